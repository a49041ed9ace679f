"""Noise that the rows at one value of x share."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import BaggingRegressor

import smoothband as sb
from naive.regression import smoother
from replication.designs import tied_rows, wave
from smoothband._core.errors import shared_values
from smoothband._core.errors.excess import ByValues, Excess, _Residuals
from smoothband.sklearn import SmoothRegressor
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.values import tabulate_values
from support import assert_close, assert_matches, draw

AT = np.array([0.1, 0.45, 0.5, 0.9])


def rows(shared, seed=0, values=200, each=6):
    return tied_rows(np.random.default_rng(seed), values, each, wave, shared)


@pytest.mark.parametrize("shared", [0.3, 1.0])
def test_shared_noise_is_found_and_named(shared, quiet):
    found, ignored = (sb.smooth(*rows(shared), errors=own) for own in ("auto", "independent"))
    assert (found.attrs["errors"], ignored.attrs["errors"]) == ("by value", "independent")
    assert "share part of their error" in str(found.smoothband.summary())
    assert found.h.median() > 1.5 * ignored.h.median()


def test_independent_rows_keep_their_numbers():
    assert_matches(sb.smooth(*rows(0)), sb.smooth(*rows(0), errors="independent"), 0)


@pytest.mark.simulation
@pytest.mark.parametrize(("values", "each"), [(40, 6), (300, 2)])
def test_independent_rows_are_seldom_taken_to_share(values, each, quiet):
    fits = (sb.smooth(*rows(0, seed, values, each), h=0.3, eval=0.5) for seed in range(200))
    assert np.mean([fit.attrs["errors"] == "by value" for fit in fits]) <= 0.04


def test_a_spike_and_a_step_on_a_scale_stay_signal():
    random = np.random.default_rng(0)
    x = random.integers(18, 80, 20_000)
    y = 0.5 * (x >= 65) + 0.3 * (x == 21) + random.normal(0, 0.5, x.size)
    fit = sb.smooth(y, x, eval=[21, 63, 66])
    assert fit.attrs["errors"] == "independent"
    np.testing.assert_allclose(fit.estimate_bc, [0.3, 0, 0.5], atol=0.09)


@pytest.mark.parametrize("copies", [2, 3, 6])
def test_copies_of_rows_add_no_precision(copies):
    y, x, _, _ = draw("uniform", 2000)
    once, often = (sb.smooth(y.repeat(k), x.repeat(k), h=0.2, eval=AT) for k in (1, copies))
    np.testing.assert_allclose(often.se_rbc, once.se_rbc, rtol=0.2)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_added_variance_equals_its_twin(clustered, monkeypatch):
    (y, x), random = rows(0.5), np.random.default_rng(1)
    w, cluster = random.uniform(0.5, 2, x.size), random.integers(30, size=x.size)
    known = Excess(np.array([0.0, 1.0]), np.array([0.1, 0.3]), 50.0)
    monkeypatch.setattr(shared_values, "_shared_variance", lambda sides: known)
    options = {"h": 0.2, "eval": AT, "cov": True, "cluster": cluster if clustered else None}
    fit, base = (sb.smooth(y, x, weights=w, errors=e, **options) for e in ("auto", "independent"))
    lines = [smoother(x - t, w * (1 - ((x - t) / 0.2) ** 2).clip(0), 2)[0][0] for t in AT]
    same = x == x[:, None]
    seen = np.diag(np.select([same.sum(axis=0) == k for k in (1, 2, 3)], [1, 0.7, 0.6]))
    added = (0.1 + 0.2 * x) * (same & (cluster != cluster[:, None]) if clustered else same - seen)
    assert_close(fit.cov_rbc - base.cov_rbc, np.array(lines) @ added @ np.transpose(lines))
    assert_close(fit.se_rbc**2, np.diagonal(fit.cov_rbc))


def test_the_table_of_values_equals_its_twin():
    y, x, w, _ = draw("lightly tied", 3000)
    frame = pd.DataFrame({"y": y, "x": x, "w": w}).sort_values("x")
    sample = Sample(Part(Rows(*(frame[name].to_numpy(copy=True) for name in "xyw"))))
    table, want = tabulate_values(sample, least=2), []
    for value, own in frame[frame.x.duplicated(keep=False)].groupby("x"):
        mean = np.average(own.y, weights=own.w)
        want.append(
            [value, 0, len(own), own.w.sum(), own.w @ own.w, mean, own.w @ (own.y - mean) ** 2]
        )
    for got, line in zip(table, np.transpose(want), strict=True):
        assert_close(got, line)


def test_the_residuals_of_values_equal_their_twin():
    random = np.random.default_rng(0)
    x, y, variance = np.sort(random.random(40)), random.normal(size=40), random.random(40)
    got, want = _Residuals(ByValues(x, 0 * x, y, variance, variance, 1 + 0 * x), 7, 3), []
    for k in range(3, 37):
        near = slice(k - 3, k + 4)
        line = np.eye(7)[3] - smoother(x[near] - x[k], np.ones(7), 3)[0][0]
        want.append(np.array([(line @ y[near]) ** 2, line**2 @ variance[near]]) / (line @ line))
    assert_close([got.squares, got.variance(variance)], np.transpose(want))


def test_each_group_has_its_own_kind():
    y, x = np.hstack([rows(0), rows(1)])
    fit = sb.smooth(y, x, by=np.arange(x.size) < rows(0)[0].size, eval=AT)
    assert fit.attrs["errors"] == "mixed"
    assert_matches(fit.sel(group=False), sb.smooth(*rows(1), eval=AT))


def test_shared_noise_reaches_a_jump_and_a_controls_effect():
    y, x = rows(0.8)
    control = np.sin(1e4 * x)
    found, ignored = (
        sb.smooth(y + (x > 0.5) + control, x, cutoff=0.5, controls=control, h=0.3, errors=own)
        for own in ("auto", "independent")
    )
    assert found.jump_se_rbc > 2 * ignored.jump_se_rbc
    assert found.control_effect_se > 1.5 * ignored.control_effect_se


def test_bagging_does_not_make_the_curve_follow_its_copies():
    y, x, _, _ = draw("uniform", 600)
    at = np.linspace(0.05, 0.95, 100)
    bagged = BaggingRegressor(SmoothRegressor(), n_estimators=5, random_state=0).fit(x[:, None], y)
    drawn = np.random.default_rng(0).integers(600, size=600)
    copied = SmoothRegressor().fit(x[drawn, None], y[drawn])
    assert copied.result_.attrs["errors"] == "by value"
    for model in (bagged, copied):
        assert np.std(model.predict(at[:, None]) - np.sin(2 * (at - np.median(x)) / x.std())) < 0.1


def test_an_unknown_kind_is_refused():
    with pytest.raises(ValueError, match="errors must be"):
        sb.smooth(*rows(0), errors="clustered")
