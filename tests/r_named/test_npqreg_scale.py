"""The quantile functions on many rows and on hard columns: each fast sum against the plain one."""

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from naive.npqreg import gaussian_objective
from npqreg_support import make_objective
from smoothband._base import limits
from smoothband._r_named.npqreg.fit import nearby, site_counts
from smoothband._r_named.npqreg.fit.site_sources import SiteSources
from smoothband._r_named.npqreg.model.kernel_cdf import KernelCdf
from smoothband._r_named.npqreg.model.sources import RowSources
from smoothband._r_named.npqreg.search import lattice_objective, objective, validation
from smoothband._run.estimator import BATCH
from support import assert_close, assert_matches


def draw(n, seed=0):
    random, frame = np.random.default_rng(seed), sb.datasets.mixed(n, seed)
    skewed = random.lognormal(0, 1.5, n)
    return frame.assign(
        skewed=skewed,
        stray=np.r_[99, -1e12, 1.3, frame.x[3:]],
        tied=np.round(20 * frame.x),
        zeros=skewed * (random.random(n) < 0.5),
        normal=random.normal(size=n),
        count=np.round(frame.y).clip(0),
        income=np.exp(2 * frame.y),
        w=random.lognormal(0, 0.7, n),
    )


@pytest.fixture
def on_the_lattice(monkeypatch):
    """Make the lattice the cheaper path, with nodes for y, on a small sample."""
    monkeypatch.setattr(objective, "_PAIR", 1e9)
    monkeypatch.setattr(lattice_objective, "_FEW_Y", 100)
    # As in a public call, a fit that fails is NaN.
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def fitted_sizes(monkeypatch):
    """List how many points each call on the pools is given."""
    sizes, original = [], nearby.NearbyEstimator.__call__

    def counted(self, rows, wanted):
        sizes.append(len(rows))
        return original(self, rows, wanted)

    monkeypatch.setattr(nearby.NearbyEstimator, "__call__", counted)
    return sizes


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    ("seed", "formula"),
    list(enumerate(["y ~ skewed", "income ~ stray", "count ~ tied", "y ~ zeros + tied",
                    "y ~ x + normal", "y ~ skewed + normal + tied"])),
)  # fmt: skip
def test_the_lattice_gives_the_plain_objective(seed, formula, degree, on_the_lattice):
    frame, random = draw(700, seed), np.random.default_rng([seed, degree])
    response, *columns = formula.replace("~", "+").split(" + ")
    w = frame.w if (seed + degree) % 2 else np.ones(700)
    score = make_objective(f"{formula} + g", frame, w, uxkertype="liracine")
    bw = score.sample.units * np.exp(random.uniform(-1, 1, len(columns) + 2))
    bw[1:-1] *= len(columns)
    degrees = (degree,) * len(columns)
    assert score.lattice(KernelCdf(score.sample, bw, degrees), False).left.size < 100
    data = frame[response].values, frame[columns].values, frame.g.cat.codes.values, np.asarray(w)
    value, slope = score(bw, degrees)
    assert_close(value, gaussian_objective(*data, bw, degree, score.target.grid), 1e-5)
    score.lattice = None
    exact = score(bw, degrees)
    assert_close(value, exact[0], 1e-5)
    assert np.abs(slope - exact[1]).max() < 2e-3 * np.abs(exact[1]).max()


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("h", [0.02, 1.0])
@pytest.mark.parametrize(("response", "sigma"), [("y", 0.3), ("y", 2), ("count", 1), ("y", 4)])
def test_pooled_weights_give_the_plain_objective(response, sigma, h, degree, on_the_lattice):
    frame, w = draw(1200), np.random.default_rng(1).lognormal(0, sigma, 1200)
    frame["few"] = np.round(2 * frame.x)
    score = make_objective(f"{response} ~ few + g", frame, w, uxkertype="liracine")
    assert score.lattice.sites.size < 400
    bw, codes = np.array([0.2, h, 0.01]), frame.g.cat.codes.values
    value, slope = score(bw, (degree,))
    if h == 1:
        data = frame[response].values, frame[["few"]].values, codes, w
        assert_close(value, gaussian_objective(*data, bw, degree, score.target.grid), 1e-5)
    score.lattice = None
    exact = score(bw, (degree,))
    assert_close(value, exact[0], 1e-5)
    assert np.abs(slope - exact[1]).max() < 2e-3 * np.abs(exact[1]).max()


@pytest.mark.parametrize(
    ("formula", "bw", "options"),
    [
        ("y ~ skewed", [0.15, 0.2], {}),
        ("income ~ stray", [0.5, 0.05], {"regtype": "ll"}),
        ("count ~ tied + o", [0.1, 0.25, 0.1], {"weights": "w"}),
        ("y ~ zeros + g", [0.15, 0.3, 0], {"vce": "asymptotic", "regtype": "ll"}),
        ("y ~ g + o", [0.1, 0.1, 0.1], {"cykertype": "epanechnikov"}),
    ],
    ids=str,
)
def test_pooled_rows_give_the_fit_on_all_rows(formula, bw, options, monkeypatch, quiet):
    frame, (response, first, *_) = draw(3000), formula.replace("~", "+").split(" + ")
    options = options | {"data": frame, "bw": bw, "tau": [0.1, 0.5], "gradients": True}
    some = np.r_[:50, frame[first].argsort().values[-30:]]
    fast = sb.npqreg(formula, vce_rbc="pooled", **options).isel(eval_point=some)
    cdf = {name: value for name, value in options.items() if name != "tau"}
    fast_cdf = sb.npcdist(formula, eval=frame.iloc[some], **cdf)
    monkeypatch.setattr(nearby, "LARGE", np.inf)
    rows = {"eval": frame.iloc[some], "tol": 1e-10, "small": 1e-10}
    plain = sb.npqreg(formula, vce_rbc="pooled", **options | rows)
    plain_cdf = sb.npcdist(formula, eval=frame.iloc[some], **cdf)
    for got, want, unit in ((fast, plain, frame[response].std()), (fast_cdf, plain_cdf, 1)):
        np.testing.assert_array_equal(got.status, want.status)
        for name in {"estimate", "estimate_bc"} & set(want):
            np.testing.assert_allclose(got[name], want[name], 0, 1e-6 * unit, err_msg=name)
        for name in {"se", "se_rbc", "eff_n", "gradient", "gradient_se"} & set(want):
            np.testing.assert_allclose(got[name], want[name], 1e-4, 1e-6 * unit, err_msg=name)


@pytest.mark.parametrize(
    ("options", "filled"), [({}, 0.04), ({"regtype": "ll"}, 0.3), ({"weights": "w"}, 1)], ids=str
)
def test_boxes_of_two_columns_give_the_fit_on_all_rows(options, filled, monkeypatch, quiet):
    monkeypatch.setattr(site_counts, "_FILLED", filled)
    frame = draw(8000).assign(wide=lambda f: np.log1p(f.skewed))
    rows = frame.iloc[np.r_[:20, frame.wide.argsort().values[-10:]]]
    options = options | {"data": frame, "bw": [0.15, 0.12, 0.3], "eval": rows, "vce_rbc": "pooled"}
    pools, original = [], SiteSources.of
    monkeypatch.setattr(SiteSources, "of", lambda *args: pools.append(original(*args)) or pools[-1])
    fast = sb.npqreg("y ~ x + wide", **options)
    assert pools[0].cell.size < 4000
    monkeypatch.setattr(nearby, "LARGE", np.inf)
    plain = sb.npqreg("y ~ x + wide", tol=1e-10, small=1e-10, **options)
    np.testing.assert_array_equal(fast.status, plain.status)
    for name in ("estimate", "estimate_bc"):
        np.testing.assert_allclose(fast[name], plain[name], 0, 1e-6 * frame.y.std())
    for name in ("se", "se_rbc"):
        np.testing.assert_allclose(fast[name], plain[name], 0.01 if "weights" in options else 1e-4)


def test_a_box_is_not_pooled_if_its_y_needs_a_node_for_each_row():
    frame, bw = draw(8000), np.array([0.15, 0.12, 0.5])
    for kernel, pooled_rows in (("gaussian", True), ("epanechnikov", False)):
        sample = make_objective("y ~ x + normal", frame, np.ones(8000), cykertype=kernel).sample
        assert (SiteSources.of(sample, bw) is not None) == pooled_rows


def test_a_mesh_of_points_is_interpolated_along_both_columns(fitted_sizes):
    x, normal = (own.ravel() for own in np.mgrid[0.4:0.45:60j, 0:0.3:60j])
    options = {"data": draw(3000), "bw": [0.3, 0.2, 1.0]}
    mesh = sb.npqreg("y ~ x + normal", eval={"x": x, "normal": normal}, **options)
    few = sb.npqreg("y ~ x + normal", eval={"x": x[::47], "normal": normal[::47]}, **options)
    assert max(fitted_sizes) == 4 * 21 * 21
    assert np.abs(mesh.estimate.values[::47] - few.estimate.values).max() < 1e-6
    assert np.abs(mesh.se.values[::47] / few.se.values - 1).max() < 1e-4


def test_each_distinct_row_of_a_long_sample_is_fitted_once(fitted_sizes):
    fit = sb.npqreg("y ~ tied", data=draw(3 * BATCH), bw=[0.2, 0.5])
    assert fit.sizes["eval_point"] == 3 * BATCH
    assert fitted_sizes == [21]


def test_a_fit_at_every_row_is_refused_before_the_search(monkeypatch, quiet):
    monkeypatch.setattr(limits, "QUADRATIC_ROWS", 100)
    monkeypatch.setattr(limits, "BOXED_ROWS", 500)
    options = {"data": draw(200)}
    assert sb.npqreg("y ~ x + normal", bw=[0.3, 0.2, 1], **options).estimate.notnull().all()
    with pytest.raises(ValueError, match=r"combinations of the other columns is 600"):
        sb.npqreg("y ~ x + normal + g", **options)
    with pytest.raises(ValueError, match=r"not a fixed Gaussian.* is 200"):
        sb.npqreg("y ~ x", cxkertype="uniform", **options)


def test_labels_at_every_row_share_their_strings():
    labels = sb.npqreg("y ~ g + o", data=draw(300), bw=[0.3, 0.1, 0.1]).g.values
    assert len({id(label) for label in labels}) == 3


def test_weights_along_a_continuous_column_move_only_the_errors(monkeypatch, quiet):
    options = {"data": draw(3000), "weights": "w", "bw": [0.15, 0.1], "neval": 30, "tol": 1e-9}
    fast = sb.npqreg("y ~ x", **options)
    monkeypatch.setattr(nearby, "LARGE", np.inf)
    plain = sb.npqreg("y ~ x", **options)
    assert np.abs(fast.estimate - plain.estimate).max() < 1e-6
    assert np.abs(fast.se / plain.se - 1).max() < 0.01


@pytest.mark.parametrize("sigma", [1, 2])
def test_heavy_rows_stay_apart_and_leave_the_others_on_nodes(sigma, monkeypatch, quiet):
    frame, weights = draw(4000), np.random.default_rng(1).lognormal(0, sigma, 4000)
    options = {"data": frame, "weights": weights, "bw": [0.2, 0.05], "vce_rbc": "pooled"}
    options |= {"eval": np.linspace(0.1, 0.9, 40), "tau": [0.1, 0.5], "gradients": True}
    with monkeypatch.context() as patch:
        patch.delattr(RowSources, "take")
        fast = sb.npqreg("y ~ x", **options)
    monkeypatch.setattr(nearby, "LARGE", np.inf)
    plain = sb.npqreg("y ~ x", tol=1e-10, small=1e-10, **options)
    np.testing.assert_array_equal(fast.status, plain.status)
    for name in ("estimate", "estimate_bc"):
        np.testing.assert_allclose(fast[name], plain[name], 0, 1e-6 * frame.y.std())
    for name in ("se", "se_rbc", "eff_n", "gradient_se"):
        np.testing.assert_allclose(fast[name], plain[name], 2e-3, err_msg=name)


def test_a_crowd_of_points_is_interpolated_however_it_is_cut(fitted_sizes):
    options = {"data": draw(3000), "bw": [0.2, 0.1]}
    whole = sb.npqreg("y ~ x", **options)
    assert sum(fitted_sizes) < 600
    cut = sb.npqreg("y ~ x", chunks=1600, **options).compute(scheduler="synchronous")
    assert_matches(cut, whole[["estimate", "se", "se_rbc"]], 1e-10)


def test_any_number_of_threads_gives_the_same_bits(quiet):
    def fit(threads):
        numba.set_num_threads(threads)
        return sb.npqreg("y ~ tied + g", data=draw(3000), nmulti=1)

    before = numba.get_num_threads()
    try:
        xr.testing.assert_identical(fit(1), fit(numba.config.NUMBA_NUM_THREADS))
    finally:
        numba.set_num_threads(before)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x + g + o", {}), ("y ~ x + g", {"regtype": "ll"}), ("count ~ x + g", {"weights": "w"})],
)
def test_a_pilot_on_fewer_rows_leads_to_the_same_bandwidths_sooner(formula, options, monkeypatch):
    sizes, original = [], objective.Objective.__call__

    def counted(self, *args):
        sizes.append(self.rows.size)
        return original(self, *args)

    monkeypatch.setattr(objective.Objective, "__call__", counted)
    frame = draw(8000)
    plain = sb.npcdistbw(formula, data=frame, **options)
    needed = len(sizes)
    monkeypatch.setattr(validation, "PILOT_SITES", 8000)
    piloted = sb.npcdistbw(formula, data=frame, **options)
    assert set(sizes[needed:]) == {1000, 8000}
    assert sizes[needed:].count(8000) < needed
    assert piloted.objective == pytest.approx(plain.objective.item(), rel=1e-6)
    assert piloted.h[1] == pytest.approx(plain.h[1].item(), rel=0.02)
    assert "subset_scored" not in piloted.attrs


@pytest.mark.parametrize("curve", [lambda x: 0.12 * x, lambda x: 0.4 * np.sin(70 * x)])
def test_what_a_pilot_has_missed_is_still_found(curve, monkeypatch):
    random = np.random.default_rng(0)
    x = random.random(4000)
    y = curve(x) + random.normal(size=4000)
    plain = sb.npcdistbw(y, x)
    monkeypatch.setattr(validation.CrossValidation, "_pilot", lambda *_: np.array([0.1, 1e4]))
    assert sb.npcdistbw(y, x).h[1] == pytest.approx(plain.h[1].item(), rel=0.02)


@pytest.mark.parametrize("neighbours", [1200, 600])
def test_without_a_lattice_a_seeded_subset_is_scored(neighbours, monkeypatch):
    def search(**options):
        return sb.npcdistbw("y ~ x + g", data=frame, cxkertype="epanechnikov", nmulti=1, **options)

    frame = draw(1200)
    best = search()
    for name, value in {"ALL_PAIRS": 500, "SCORED": 400, "NEIGHBOURS": neighbours}.items():
        monkeypatch.setattr(validation, name, value)
    found = search()
    assert (found.attrs["subset_scored"], found.attrs["subset_rows"]) == (400, neighbours)
    assert "subset_scored" not in best.attrs
    assert search().objective == found.objective != search(seed=1).objective
    scored = sb.npcdistbw("y ~ x + g", data=frame, bw=found, search=False)
    assert scored.objective < 1.005 * best.objective


def test_a_lattice_that_is_too_large_gives_way_to_a_subset(monkeypatch):
    monkeypatch.setattr(validation, "ALL_PAIRS", 500)
    monkeypatch.setattr(validation, "SCORED", 300)
    assert "subset_scored" not in sb.npcdistbw("y ~ x", data=draw(700), nmulti=1).attrs
    monkeypatch.setattr(lattice_objective, "_MOST_NODES", 30)
    assert sb.npcdistbw("y ~ x", data=draw(700), nmulti=1).attrs["subset_scored"] == 300


@pytest.mark.parametrize("far", [5, 99, 1e15])
@pytest.mark.parametrize(
    "options", [{}, {"regtype": "ll"}, {"cxkertype": "epanechnikov"}, {"cxkerorder": 4}], ids=str
)
def test_one_far_x_leaves_the_curve_alone(far, options):
    random, points = np.random.default_rng(0), np.array([0.1, 0.4, 0.9])
    x = random.random(300)
    y = np.sin(4 * x) + random.normal(0, 0.3, 300)
    fit = sb.npqreg(y, np.r_[far, x[1:]], eval=points, nmulti=1, **options)
    assert np.abs(fit.estimate[:, 0] - np.sin(4 * points)).max() < 0.2


def test_a_heavily_skewed_column_is_fitted(quiet):
    random = np.random.default_rng(0)
    x = random.lognormal(0, 6, 400)
    y = np.minimum(x, 3) + random.normal(0, 0.3, 400)
    fit = sb.npqreg(y, x, eval=[0.01, 1, 5], nmulti=1)
    assert np.abs(fit.estimate[:, 0] - [0, 1, 3]).max() < 0.4


def test_tied_y_is_not_oversmoothed(quiet):
    random = np.random.default_rng(0)
    group = random.integers(2, size=4000)
    level = random.random(4000) + 0.1 * group
    weeks = np.select([level < 0.5, level > 0.85], [0, 52], random.integers(1, 52, 4000))
    fit = sb.npqreg(weeks, pd.Categorical(group), tau=[0.3, 0.9], eval=[0, 1])
    assert fit.h[0] < 2
    assert np.abs(fit.estimate.values - [0, 52]).max() < 1
