import inspect
import os
import signal
import sys
import threading
import time
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import smoothband as sb
from naive.npqreg import Model
from npqreg_support import make_objective
from smoothband._base import progress
from smoothband._r_named.npqreg.model.settings import QuantileSettings
from smoothband._r_named.npqreg.search import direct, objective
from support import assert_close, assert_matches, flagged, recorded

FRAME = sb.datasets.mixed(160).assign(w=np.random.default_rng(1).lognormal(0, 0.5, 160))
FORMULA, BW = "y ~ x + g + o", [0.3, 0.2, 0.3, 0.5]
ROWS = pd.DataFrame({"x": [0.3, 0.55, 0.8], "g": ["a", "c", "b"], "o": [2, 5, 3]})
CODES = [(0.3, 0, 1), (0.55, 2, 4), (0.8, 1, 2)]
EXACT = {"tol": 1e-13, "small": 1e-13}
MODELS = [
    {},
    {"degree": 1, "oxkertype": "racineliyan"},
    {"degree": 2, "cxkertype": "epanechnikov", "cykertype": "epanechnikov"},
    {"cxkerorder": 4, "oxkertype": "wangvanryzin"},
    {"cxkertype": "uniform", "cykertype": "uniform"},
    {"cykerbound": "range", "degree": 1},
    {"bwtype": "generalized_nn", "bw": [25, 40, 0.3, 0.5], "cykerbound": "range"},
    {"bwtype": "adaptive_nn", "bw": [25, 40, 0.3, 0.5], "degree": 1},
    {"weights": "w", "degree": 1},
    {"weights": "w", "bwtype": "adaptive_nn", "bw": [25, 40, 0.3, 0.5]},
]


def ours(options):
    return {"bw": BW} | options | ({"regtype": "lp"} if "degree" in options else {})


@pytest.mark.parametrize(
    "options", [*MODELS, {"vce_rbc": "pooled"}, {"vce_rbc": "pooled", "weights": "w"}], ids=str
)
def test_quantiles_equal_plain_numpy(options, quiet):
    model = Model(FRAME, **{"bw": BW} | options)
    fit = sb.npqreg(FORMULA, data=FRAME, eval=ROWS, tau=0.4, cov=True, **EXACT, **ours(options))
    q, psi, corrected, psi_rbc = map(
        np.array, zip(*(model.npqreg(r, 0.4) for r in CODES), strict=True)
    )
    assert_matches(fit, {"estimate": q, "se": np.linalg.norm(psi, axis=1), "cov": psi @ psi.T})
    has_correction = not {"bwtype", "cxkerorder", "cykerbound"} & set(options)
    assert ("ci_rbc" in fit) == has_correction
    if has_correction:
        assert_matches(fit, {"estimate_bc": corrected, "cov_rbc": psi_rbc @ psi_rbc.T})


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_the_objective_equals_plain_numpy(options):
    grid = np.linspace(-1, 2, 7)
    got = sb.npcdistbw(FORMULA, data=FRAME, search=False, gydat=grid, **ours(options))
    assert_close(got.objective, Model(FRAME, **{"bw": BW} | options).objective(grid))


def test_a_singular_row_uses_its_local_constant():
    frame = FRAME.assign(x=np.r_[FRAME.x[:-2], 3.0, 3.1])
    options, grid = {"degree": 1, "cxkertype": "epanechnikov"}, np.linspace(-1, 2, 7)
    got = sb.npcdistbw(FORMULA, data=frame, search=False, gydat=grid, **ours(options))
    assert_close(got.objective, Model(frame, BW, **options).objective(grid))


@pytest.mark.parametrize(
    ("formula", "options"),
    [(FORMULA, own) for own in MODELS[:4] + MODELS[5:6]]
    + [
        (FORMULA, {"do_full_integral": True}),
        ("y ~ g + o", {}),
        ("y ~ o + g", {"uxkertype": "liracine"}),
    ],
    ids=str,
)
def test_the_gradient_is_exact(formula, options):
    options = {name: value for name, value in ours(options).items() if name != "bw"}
    score, degree = make_objective(formula, FRAME[:45], **options), (options.get("degree", 0),)
    bw = np.array(BW if "x" in formula else [0.3, 0.3, 0.5])
    degree, logs = degree[: bw.size - 3], np.arange(bw.size) < bw.size - 2
    moves = 1e-6 * np.eye(bw.size) * np.where(logs, bw, 1)
    slopes = [(score(bw + move, degree)[0] - score(bw - move, degree)[0]) / 2e-6 for move in moves]
    assert_close(score(bw, degree)[1], slopes, 1e-6)


@pytest.mark.parametrize("bw", [[0.3, 0.2, 0.4], [0.3, 1e-9, 1e-9], [0.1, 2 / 3, 1]])
def test_sums_within_cells_equal_the_pass_over_all_pairs(bw):
    score = make_objective("y ~ g + o", FRAME[:40])
    value, slope = score(np.array(bw), ())
    score.lattice = None
    assert_close(value, score(np.array(bw), ())[0], 1e-12)
    assert_close(slope, score(np.array(bw), ())[1], 1e-6)


def test_a_row_without_weight_makes_the_objective_infinite():
    options = {"bw": [0.3, 1e-4], "cxkertype": "epanechnikov"}
    assert sb.npcdistbw("y ~ x", data=FRAME, search=False, **options).objective == np.inf
    assert np.isfinite(sb.npcdistbw("y ~ x", data=FRAME, nmulti=1, **options).objective)


@pytest.mark.parametrize("options", [{"cxkertype": "uniform"}, {"bwtype": "adaptive_nn"}], ids=str)
def test_a_search_without_derivatives_beats_a_grid(options):
    found = sb.npcdistbw("y ~ x", data=FRAME, progress=False, **options)
    steps = np.geomspace(3, 100, 9) if "bwtype" in options else np.geomspace(0.03, 0.6, 9)
    score = make_objective("y ~ x", FRAME, **options)
    assert found.objective <= min(score(np.array([a, b]), (0,))[0] for a in steps for b in steps)


@pytest.mark.parametrize("seed", range(3))
def test_moving_one_degree_at_a_time_ends_near_the_best_of_all(seed):
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, (150, 2))
    y = x[:, 0] ** 2 + x[:, 1] + random.normal(0, 0.3, 150)
    options = {"nomad": True, "degree_max": 3, "progress": False}
    moved, every = (sb.npcdistbw(y, x, degree_verify=all_, **options) for all_ in (False, True))
    assert moved.objective <= every.objective * 1.002
    assert moved.objective < sb.npcdistbw(y, x, progress=False).objective
    assert (moved.attrs["regtype"], moved.attrs["degree_select"]) == ("lp", "coordinate")


def test_results_follow_units_and_the_names_of_levels(quiet):
    names = {"a": "z", "b": "k", "c": "b"}

    def moved(frame):
        return frame.assign(x=2000 + 50 * frame.x, g=frame.g.astype(str).map(names))

    options = {"tau": [0.3, 0.8], "regtype": "ll", "progress": False}
    base = sb.npqreg(FORMULA, data=FRAME, eval=ROWS, **options)
    other = sb.npqreg(
        FORMULA, data=moved(FRAME).assign(y=1e-4 * FRAME.y + 1), eval=moved(ROWS), **options
    )
    assert_matches((other - 1) * 1e4, base[["estimate", "estimate_bc", "ci_rbc"]], 1e-7)
    assert_matches(other, base[["scale_factor", "objective", "eff_n"]], 1e-7)


def test_a_fit_brings_its_model_and_is_never_searched_again(monkeypatch, quiet):
    model = {"regtype": "lp", "degree": 2, "cykertype": "epa", "cykerbound": "fixed", "cykerlb": -9}
    first = sb.npqreg(FORMULA, data=FRAME, eval=ROWS[:1], progress=False, **model)
    monkeypatch.setattr(objective.Objective, "__call__", lambda *_, **__: pytest.fail("searched"))
    again = sb.npqreg("y ~ o + x + g", data=FRAME, bw=first, eval=ROWS, tau=0.2)
    listed = sb.npqreg(FORMULA, data=FRAME, bw=first.h.values, eval=ROWS, tau=0.2, **model)
    assert_matches(again, listed[["estimate", "se"]])


def test_selected_bandwidths_get_the_pooled_variance_and_a_fit_keeps_its_own(quiet):
    def fit(**options):
        return sb.npqreg(FORMULA, data=FRAME, eval=ROWS, **options)

    found = fit()
    listed, pooled = fit(bw=found.h.values), fit(bw=found.h.values, vce_rbc="pooled")
    assert (found.attrs["vce_rbc"], listed.attrs["vce_rbc"]) == ("pooled", "hc3")
    assert_close(found.se_rbc, pooled.se_rbc)
    assert found.se_rbc.mean() < listed.se_rbc.mean()
    for own in (found, listed):
        assert_close(fit(bw=own).se_rbc, own.se_rbc)


def test_whole_weights_give_the_estimates_of_repeated_rows(quiet):
    counts = np.arange(len(FRAME)) % 4
    options = {"bw": BW, "eval": ROWS, "gradients": True, "regtype": "ll"} | EXACT
    weighted = sb.npqreg(FORMULA, data=FRAME, weights=counts * 1e200, **options)
    repeated = sb.npqreg(FORMULA, data=FRAME.loc[FRAME.index.repeat(counts)], **options)
    assert_matches(weighted, repeated[["estimate", "estimate_bc", "gradient"]])


def test_a_dominant_weight_is_flagged(quiet):
    weights = np.where(np.abs(FRAME.x - 0.2) == np.abs(FRAME.x - 0.2).min(), 1e3, 1)
    fit = sb.npqreg("y ~ x", data=FRAME, weights=weights, bw=[0.3, 0.1], eval=[0.2, 0.8])
    assert flagged(fit, "dominant_weight").ravel().tolist() == [True, False]


def test_neval_runs_along_the_first_continuous_column(quiet):
    frame = FRAME.assign(x=np.r_[99, FRAME.x[1:]])
    options = {"data": frame, "bw": [0.3, 0.3, 0.2, 0.5]}
    fit = sb.npqreg("y ~ g + x + o", neval=7, **options)
    assert (fit.x.size, fit.x.min(), fit.x.max()) == (7, frame.x.min(), frame.x[1:].max())
    held = {"x": fit.x.values, "g": frame.g.mode()[0], "o": int(frame.o.astype(int).median())}
    assert_matches(fit, sb.npqreg("y ~ g + x + o", eval=held, **options)[["estimate", "se"]])
    cdf = sb.npcdist("y ~ g + x + o", neval=7, eval_y=fit.estimate.values[:, 0], **options)
    assert_close(cdf.estimate, [0.5] * 7, 1e-6)
    with pytest.raises(ValueError, match="neval needs eval_y"):
        sb.npcdist("y ~ g + x + o", neval=7, **options)
    with pytest.raises(ValueError, match="neval needs a continuous column"):
        sb.npqreg("y ~ g", data=frame, neval=7)


def test_the_cdf_at_a_quantile_is_tau():
    q = sb.npqreg(FORMULA, data=FRAME, bw=BW, eval=ROWS, tau=0.35, **EXACT).estimate[:, 0]
    cdf = sb.npcdist(FORMULA, data=FRAME, bw=BW, eval=ROWS, eval_y=q, band=True)
    assert_close(cdf.estimate, [0.35] * 3)
    assert {"ci", "band"} <= set(cdf)
    assert not any("rbc" in name for name in cdf)


def test_rows_keep_their_order_and_a_missing_one_gives_nan():
    frame = FRAME.assign(x=FRAME.x.mask(FRAME.index == 7))
    fit, messages = recorded(sb.npqreg, FORMULA, data=frame, bw=BW)
    assert np.flatnonzero(fit.estimate.isnull()).tolist() == [7]
    assert np.flatnonzero(flagged(fit, "missing_point")).tolist() == [7]
    assert fit.g.values.tolist() == FRAME.g.tolist()
    assert sum("missing" in message for message in messages) == 1


def test_statuses_of_the_inversion(quiet):
    def fit(**options):
        return sb.npqreg("y ~ x", data=FRAME, **{"bw": [0.5, 0.05], "eval": [0.7]} | options)

    clamped, stopped = fit(tau=1e-6), fit(itmax=3)
    assert flagged(clamped, "clamped").all()
    assert (clamped.estimate == FRAME.y.min()) & clamped.se.isnull()
    assert flagged(stopped, "not_converged").all() & stopped.estimate.isnull().all()
    assert flagged(fit(eval=[50]), "too_few_points").all()
    wild = fit(bw=[0.02, 0.05], regtype="lp", degree=2, eval=[1.05])
    assert flagged(wild, "several_crossings").all() & flagged(wild, "extrapolated").all()


def test_the_formula_casts_and_quotes():
    frame = FRAME.rename(columns={"y": "the y"}).assign(o=FRAME.o.astype(int), g=FRAME.g.cat.codes)
    fit = sb.npcdistbw("`the y`~x+factor( g ) + ordered(`o`)", data=frame, bw=BW, search=False)
    assert fit.objective == sb.npcdistbw(FORMULA, data=FRAME, bw=BW, search=False).objective
    text = str(fit.smoothband.summary())
    assert all(word in text for word in ("the y", "continuous", "unordered", " ordered", "0.5"))


@pytest.mark.parametrize(
    "formula",
    ["y", "y ~", "~ x", "y ~ x +", "y ~ x * g", "y ~ log(x)", "y ~ factor(g", "y ~ x ~ g",
     "y ~ `x", "y ~ __import__('os').mkdir('ran')", "y ~ factor(open('ran', 'w'))",
     "y ~ x; open('ran', 'w')"],
)  # fmt: skip
def test_a_malformed_formula_is_refused_and_not_run(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="malformed"):
        sb.npqreg(formula, data=FRAME)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 50}, "tau must lie strictly between 0 and 1"),
        ({"eval": ROWS.assign(g="d")}, "level 'd' of 'g', unseen"),
        ({"eval": ROWS[["x", "g"]]}, "no column 'o'"),
        ({"bw": BW[:3]}, "bw must have length 4"),
        ({"bw": [0.3, 0.2, 0.9, 0.5]}, "'g' is out of range"),
        ({"bw": [0.3, 0, 0.3, 0.5]}, "'x' is out of range"),
        ({"cykerorder": 4}, "cykerorder=2"),
        ({"regtype": "lp"}, "needs a degree"),
        ({"degree": 2}, "needs regtype='lp'"),
        ({"nomad": True, "regtype": "lc"}, "nomad=True needs regtype='lp'"),
        ({"nomad": True, "degree": 1}, "searches the degree"),
        ({"nomad": True, "degree_select": "manual"}, "cannot go with degree_select"),
        ({"nomad": True, "bwtype": "adaptive_nn"}, "cannot go with bwtype"),
        ({"cykerlb": 0}, "needs cykerbound='fixed'"),
        ({"cykerbound": "fixed", "cykerlb": 0}, "must enclose the data"),
        ({"cxkerbound": "range", "eval": ROWS.assign(x=2)}, "must enclose the points"),
        ({"weights": "w", "vce": "asymptotic"}, "no formula for weights"),
        ({"weights": -FRAME.w}, "must not be negative"),
        ({"vce_rbc": "hc1"}, "vce_rbc must be one of"),
        ({"neval": 0}, "neval must be"),
        ({"uykertype": "other"}, "uykertype must be one of"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sb.npqreg(FORMULA, **{"data": FRAME, "bw": BW} | options)


def test_options_of_a_search_that_does_not_run_are_reported():
    with pytest.warns(sb.SmoothbandWarning, match="ngrid, nmulti have no effect"):
        sb.npqreg(FORMULA, data=FRAME, bw=BW, eval=ROWS, nmulti=5, ngrid=9)


def test_only_a_long_search_shows_progress(monkeypatch, capsys):
    def shown(**options):
        sb.npcdistbw("y ~ x", data=FRAME, **options)
        return "Cross-validation" in capsys.readouterr().err

    monkeypatch.setattr(progress, "DELAY", 0)
    assert not shown()  # not into a log
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    assert shown()
    monkeypatch.setattr(progress, "DELAY", 1e3)
    assert not shown()
    monkeypatch.setattr(progress, "DELAY", 0)
    assert not shown(progress=False)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_search_inside_one_evaluation(monkeypatch):
    blocks, original = [], direct.DirectScores._block

    def block(*args):
        blocks.append(threading.current_thread())
        if len(blocks) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.02)
        return original(*args)

    monkeypatch.setattr(direct.DirectScores, "_block", block)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sb.npcdistbw("y ~ x", data=sb.datasets.mixed(5000), cxkerorder=4, progress=False)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(blocks) < 5000 / 64


@pytest.mark.parametrize("function", [sb.npqreg, sb.npcdist, sb.npcdistbw])
def test_each_function_declares_and_forwards_every_shared_option(function, monkeypatch):
    declared, parameters = QuantileSettings.declared(), inspect.signature(function).parameters
    assert all(parameters[name].default == own.default for name, own in declared.items())
    monkeypatch.setattr(
        sys.modules[function.__module__], "QuantileSettings", Mock(side_effect=KeyError)
    )
    markers = {name: object() for name in declared}
    with pytest.raises(KeyError):
        inspect.unwrap(function)("y ~ x", **markers)
    sys.modules[function.__module__].QuantileSettings.assert_called_once_with(**markers)


@pytest.mark.parametrize("bwtype", ["generalized_nn", "adaptive_nn"])
def test_more_neighbours_than_rows_are_warned_of(bwtype):
    x = np.arange(9.0)
    _, messages = recorded(sb.npqreg, np.sin(x), x, bwtype=bwtype, bw=[5, 20])
    assert sum("20 neighbours among 9 rows" in message for message in messages) == 1
