"""`quantiles`: its exact fits, its laws, and what it does with awkward y."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

import smoothband as sb
from naive.quantiles import local_quantile
from support import DESIGNS, assert_close, assert_matches, flagged, recorded

RANDOM = np.random.default_rng(0)
X = RANDOM.random(1500)
Y = np.sin(5 * X) + (0.2 + X) * RANDOM.normal(size=X.size)
POINTS, TAUS = np.linspace(0.05, 0.95, 7), [0.1, 0.5, 0.75]
FEW = {"tau": TAUS, "eval": POINTS}
ERRORS = ["estimate", "estimate_bc", "se", "se_rbc", "df", "h"]
RESPONSES = {
    "continuous": lambda y: y,
    "whole": np.round,
    "atom": lambda y: np.maximum(y, 0),
    "outliers": lambda y: np.where(np.arange(y.size) % 40 == 0, 1e9 * y, y),
}


@pytest.mark.parametrize("design", ["uniform", "tied", "skewed", "far from zero"])
@pytest.mark.parametrize("response", RESPONSES)
def test_at_a_given_h_it_minimizes_the_check_loss(design, response, quiet):
    random = np.random.default_rng(1)
    x, w = DESIGNS[design](random, 900), random.lognormal(size=900)
    y = RESPONSES[response](np.sin(5 * (x - x.min())) + random.normal(size=900))
    points, h = np.quantile(x, [0, 0.6]), 0.47
    for tau in (0.07, 0.5):
        fit = sb.quantiles(y, x, tau=tau, weights=w, eval=points, h=h)
        for name, order in (("estimate", 1), ("estimate_bc", 2)):
            want = [local_quantile(y, x, w, point, h, tau, order) for point in points]
            np.testing.assert_allclose(fit[name][0], want, rtol=1e-6, atol=1e-6)


def test_a_large_window_is_solved_as_exactly():
    random = np.random.default_rng(2)
    x = random.random(12_000)
    y = np.sin(9 * x) + (0.02 + x) * random.standard_t(2, x.size)
    fit = sb.quantiles(y, x, tau=0.9, eval=[0.4], h=0.5)
    for name, order in (("estimate", 1), ("estimate_bc", 2)):
        assert_close(fit[name], local_quantile(y, x, np.ones(x.size), 0.4, 0.5, 0.9, order), 1e-7)


def test_the_smooth_curve_lies_near_the_exact_one_at_its_h():
    fit = sb.quantiles(Y, X, **FEW)
    for k, tau in enumerate(TAUS):
        own = fit.isel(tau=k)
        exact = sb.quantiles(Y, X, tau=tau, eval=POINTS, h=own.h.values).isel(tau=0)
        assert (abs(exact.estimate_bc - own.estimate_bc) < 1.2 * own.se_rbc).all()
        assert_close(exact.se_rbc, own.se_rbc)


def test_it_takes_the_bandwidths_of_an_earlier_result():
    fit = sb.quantiles(Y, X, **FEW)
    assert_close(sb.quantiles(Y, X, h=fit, **FEW).h, fit.h)
    assert_close(sb.quantiles(Y, X, h=fit, tau=0.5, eval=POINTS).h, fit.h.sel(tau=0.5))
    with pytest.raises(ValueError, match=r"tau=0\.2"):
        sb.quantiles(Y, X, h=fit, tau=0.2, eval=POINTS)


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("x", [X, np.round(X * 30) / 30], ids=["untied", "tied"])
def test_it_follows_shifts_and_units_and_ignores_row_order_and_the_grid(x, response, quiet):
    y, w = RESPONSES[response](Y), 1 + np.arange(X.size) % 3
    fit, order = sb.quantiles(y, x, weights=w, **FEW), RANDOM.permutation(X.size)
    same = sb.quantiles(y[order], x[order], weights=7 * w[order], tau=TAUS, eval=POINTS[::2])
    moved = sb.quantiles(4 * y + 9, 8 * x - 2, weights=w, tau=TAUS, eval=8 * POINTS - 2)
    se = fit.se_rbc + 1e-6
    assert (abs(same.estimate - fit.estimate[:, ::2]) < 1e-4 * se[:, ::2]).all()
    assert (abs((moved.estimate.values - 9) / 4 - fit.estimate) < 1e-4 * se).all()
    assert (abs(moved.se_rbc.values / 4 - fit.se_rbc) < 1e-4 * se).all()


def test_frequency_weights_are_repeated_rows():
    counts = 1 + np.arange(X.size) % 2
    repeated = sb.quantiles(Y.repeat(counts), X.repeat(counts), **FEW)
    assert_matches(sb.quantiles(Y, X, fweights=counts, **FEW), repeated[ERRORS])


def test_sampling_weights_move_the_quantile():
    fit = sb.quantiles(Y, X, weights=np.where(np.sin(5 * X) < Y, 3.0, 1), tau=0.25, eval=POINTS)
    assert (abs(fit.estimate_bc - np.sin(5 * POINTS)) < 3 * fit.se_rbc).all()


@pytest.mark.parametrize("options", [{}, {"h": 0.15}, {"adjust": 0.5}], ids=str)
def test_curves_never_cross_in_any_order_of_tau(options, quiet):
    taus = [0.52, 0.1, 0.5, 0.95, 0.48, 0.9]
    fit = sb.quantiles(Y[:120], X[:120], tau=taus, **options)
    assert fit.tau.values.tolist() == taus and fit.estimate.dims == ("tau", "eval_point")
    for name in ("estimate", "estimate_bc"):
        assert (fit[name].sortby("tau").diff("tau") >= 0).all()
    if "h" not in options:
        assert ((fit.ci_rbc[..., 0] <= fit.estimate) & (fit.estimate <= fit.ci_rbc[..., 1])).all()


def test_a_tau_too_far_out_is_flagged_once():
    fit, (message,) = recorded(sb.quantiles, Y[:200], X[:200], tau=[0.5, 0.99, 0.9999], eval=POINTS)
    assert flagged(fit, "few_beyond").all(axis=1).tolist() == [False, True, True]
    assert "At 14 of 21 points" in message and np.isfinite(fit.ci_rbc).all()
    narrow, _ = recorded(sb.quantiles, Y, X, tau=[0.5, 0.95], eval=POINTS, h=0.02)
    assert flagged(narrow, "few_beyond").all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tau": 1}, "strictly between 0 and 1"),
        ({"tau": [10, 50]}, "strictly between 0 and 1"),
        ({"tau": []}, "strictly between 0 and 1"),
        ({"tau": [0.5, 0.5]}, "must not repeat"),
        ({"h": 0.1, "adjust": 2}, "either h or adjust"),
        ({"errors": "serial", "cluster": "g"}, "cannot be combined with cluster"),
    ],
)
def test_what_it_cannot_serve_is_refused(options, words):
    data = {"y": Y, "x": X, "g": np.arange(X.size) % 9}
    with pytest.raises(ValueError, match=words):
        sb.quantiles(**{"y": "y ~ x", "data": data} | options)


def test_too_few_rows_are_refused():
    with pytest.raises(ValueError, match="at least 10"):
        sb.quantiles(Y[:9], X[:9])


def test_a_quantile_on_an_atom_is_the_atom():
    noise = np.random.default_rng(3).normal(size=X.size)
    y = np.maximum(X + noise, 0)
    fit, (message,) = recorded(sb.quantiles, y, X, tau=[0.05, 0.9], eval=POINTS)
    assert "step function" in message
    np.testing.assert_allclose(fit.estimate[0], 0, atol=1e-9)
    assert flagged(fit, "mass_point").tolist() == [[True] * 7, [False] * 7]
    assert (abs(fit.estimate[1] - POINTS - stats.norm.ppf(0.9)) < 3 * fit.se_rbc[1]).all()


@pytest.mark.parametrize("mean", [0.5, 3, 40])
def test_a_counts_quantile_is_covered_or_flagged(mean, quiet):
    random = np.random.default_rng(4)
    x, points = random.random(20_000), np.linspace(0.02, 0.98, 60)
    fit = sb.quantiles(random.poisson(mean * (1 + x)), x, tau=TAUS, eval=points)
    truth = stats.poisson.ppf(np.array(TAUS)[:, None], mean * (1 + points))
    covered = (fit.ci_rbc[..., 0] <= truth) & (truth <= fit.ci_rbc[..., 1])
    assert (covered | flagged(fit, "mass_point")).mean() > 0.93
    assert fit.estimate.min() >= 0 and flagged(fit, "mass_point").any() == (mean < 40)


@pytest.mark.parametrize("y", [0 * X + 3, 2 * X, 1.0 * (X > 0.5)], ids=["constant", "line", "step"])
def test_a_y_without_noise_is_its_own_quantile(y, quiet):
    fit = sb.quantiles(y, X, tau=TAUS, eval=[0.1, 0.9])
    want = np.interp([0.1, 0.9], np.sort(X), y[np.argsort(X)])
    np.testing.assert_allclose(fit.estimate, np.tile(want, (3, 1)), atol=1e-6)


def test_between_two_atoms_the_curve_is_flagged(quiet):
    x = np.arange(600) % 3
    fit = sb.quantiles((x == 2) ^ (np.arange(600) % 40 == 0), x, tau=0.5)
    assert flagged(fit, "mass_point").all()


def test_each_group_and_each_series_of_a_cube_is_its_own_fit():
    pytest.importorskip("dask")
    noise = np.random.default_rng(5).normal(size=(2, 300))
    cube = xr.DataArray(noise, {"site": ["a", "b"], "t": np.arange(300.0)}, name="y")
    options = {"tau": [0.2, 0.7], "eval": [30.0, 200.0]}
    lazy = sb.quantiles(cube.chunk(site=1), dim="t", **options)
    grouped = sb.quantiles("y ~ t", data=cube.to_dataframe().reset_index(), by="site", **options)
    assert lazy.estimate.chunks and lazy.estimate.dims == ("site", "tau", "eval_point")
    for site in "ab":
        own = sb.quantiles(cube.sel(site=site), **options)[ERRORS]
        assert_matches(lazy.sel(site=site), own)
        assert_matches(grouped.sel(site=site), own)
    assert sb.quantiles(cube, dim="t", tau=TAUS).smoothband.residuals(cube).dims == (
        "tau",
        "site",
        "t",
    )


def test_chunks_and_adjust_change_only_what_they_should(quiet):
    pytest.importorskip("dask")
    fit = sb.quantiles(Y, X, **FEW)
    assert_matches(sb.quantiles(Y, X, chunks=3, **FEW), fit[ERRORS])
    both = sb.quantiles(Y, X, adjust=[1, 4], **FEW)
    assert_matches(both.sel(adjust=1), fit[ERRORS])
    assert_close(both.h.sel(adjust=4), 4 * fit.h)
    assert flagged(both, "oversmoothed").any(axis=(1, 2)).tolist() == [False, True]


def test_on_a_circle_the_curves_meet_themselves():
    y = np.sin(2 * np.pi * X) + np.random.default_rng(6).normal(size=X.size)
    fit = sb.quantiles(y, 360 * X, period=360, tau=TAUS, band=True, neval=25)
    assert_close(fit.estimate[:, 0], fit.estimate[:, -1])
    truth = np.sin(np.radians(fit.eval_point.values)) + stats.norm.ppf(TAUS)[:, None]
    assert (abs(fit.estimate_bc - truth) < 3.5 * fit.se_rbc).all()


def test_memory_and_clusters_widen_the_intervals():
    random = np.random.default_rng(7)
    series = pd.Series(signal.lfilter([1], [1, -0.8], random.normal(size=1500)))
    options = {"tau": [0.5, 0.9], "eval": [500, 900], "h": 300}
    plain, serial = (sb.quantiles(series, errors=own, **options) for own in ("independent", "auto"))
    assert serial.attrs["errors"] == "serial" and serial.autocorrelation > 0.6
    assert (serial.se_rbc > 1.6 * plain.se_rbc).all()
    label = np.arange(X.size) % 30
    y = Y + random.normal(size=30)[label]
    plain, clustered = (sb.quantiles(y, X, cluster=own, h=0.3, **FEW) for own in (None, label))
    assert clustered.attrs["errors"] == "clustered"
    assert (clustered.se_rbc / plain.se_rbc).mean() > 1.5


def test_a_contrast_allows_for_clusters_in_both_groups():
    random = np.random.default_rng(8)
    label, arm = np.arange(X.size) // 2 % 40, np.arange(X.size) % 2
    y = arm + random.normal(size=40)[label] + 0.3 * random.normal(size=X.size)
    fit = sb.quantiles(y, X, by=arm, cluster=label, band=True, **FEW)
    gap = fit.smoothband.contrast(1, 0)
    assert gap.band_rbc.dims == ("tau", "eval_point", "bound")
    assert (gap.se_rbc / np.hypot(*fit.se_rbc.values)).mean() < 0.8
    assert (abs(gap.estimate_bc - 1) < 3.5 * gap.se_rbc).all()


def test_the_accessor_serves_each_quantile():
    frame = pd.DataFrame({"y": Y, "x": X}, index=np.arange(X.size) * 2)
    fit = sb.quantiles("y ~ x", data=frame, tau=TAUS, band=True)
    assert str(fit.smoothband.summary()).startswith("Local polynomial quantiles: y on x")
    assert fit.smoothband.predict([0.2, 0.4]).dims == ("tau", "obs")
    residuals = fit.smoothband.residuals(frame)
    assert residuals.index.equals(frame.index) and residuals.columns.tolist() == TAUS
    np.testing.assert_allclose((residuals < 0).mean(), TAUS, atol=0.025)
    assert_close(fit.sel(tau=0.5).smoothband.fitted(frame), Y - residuals[0.5])
    assert (fit.smoothband.test("linear").p_value < 0.001).all()
    assert_close(fit.smoothband.average().estimate, fit.smoothband.fitted(frame).mean(), 1e-6)
    assert fit.smoothband.relative_to(0.5).estimate.dims == ("tau", "eval_point")


@pytest.mark.parametrize("deriv", [0, 1, 2])
@pytest.mark.parametrize("kernel", ["epanechnikov", "triangular", "uniform", "gaussian"])
def test_every_kernel_and_derivative_minimizes_the_check_loss(kernel, deriv):
    h = 0.12 if kernel == "gaussian" else 0.3
    fit = sb.quantiles(Y, X, tau=0.3, eval=[0.1, 0.6], h=h, kernel=kernel, deriv=deriv)
    for order, name in enumerate(("estimate", "estimate_bc"), deriv + 1):
        want = [
            local_quantile(Y, X, np.ones(X.size), point, h, 0.3, order, deriv, kernel)
            for point in (0.1, 0.6)
        ]
        assert_close(fit[name], want, 1e-6)


def test_the_slopes_of_quantiles_are_not_sorted():
    y = (1.2 - X) * np.random.default_rng(3).normal(size=X.size)
    low, high = sb.quantiles(y, X, tau=[0.1, 0.9], deriv=1, eval=[0.5]).estimate.values.ravel()
    assert low > 0.5
    assert high < -0.5


@pytest.mark.parametrize("noise", [stats.norm, stats.cauchy, stats.expon], ids=lambda d: d.name)
def test_each_quantile_has_its_own_effect_of_a_control(noise):
    random = np.random.default_rng(4)
    x, w, taus = random.random(6000), random.random(6000), [0.2, 0.5, 0.8]
    y = np.sin(5 * x) + 30 * w + (0.3 + w) * noise.rvs(size=x.size, random_state=random)
    fit, level = sb.quantiles(y, x, controls=w, tau=taus, eval=POINTS), noise.ppf(taus)
    assert (abs(fit.control_effect[:, 0] - 30 - level) < 3 * fit.control_effect_se[:, 0]).all()
    truth = np.sin(5 * POINTS) + 30 * w.mean() + (0.3 + w.mean()) * level[:, None]
    assert (abs(fit.estimate_bc - truth) < 3.5 * fit.se_rbc).all()


def test_at_a_given_h_the_check_loss_is_that_of_y_less_its_controls():
    w = np.random.default_rng(5).normal(size=X.size)
    fit = sb.quantiles(Y + w, X, controls=w, tau=0.7, eval=[0.4], h=0.3)
    adjusted = Y + w - fit.control_effect.item() * (w - w.mean())
    assert_close(fit.estimate, local_quantile(adjusted, X, np.ones(X.size), 0.4, 0.3, 0.7, 1), 1e-6)


def test_each_quantile_has_its_own_season_and_jump():
    random, step, taus = np.random.default_rng(6), np.arange(4800.0), [0.1, 0.9]
    wave, level = np.cos(2 * np.pi * step / 12), stats.norm.ppf(taus)
    y = wave + (1 + wave / 2 + (step >= 2400)) * random.normal(size=step.size)
    fit = sb.quantiles(y, step, tau=taus, season=12, cutoff=2400, neval=5)
    assert (abs(fit.season - np.outer(1 + level / 2, wave[:12])) < 4 * fit.season_se).all()
    assert (abs(fit.jump_estimate_bc - level) < 3 * fit.jump_se_rbc).all()


def test_a_tail_with_few_rows_for_each_coefficient_is_warned_of():
    labels = (np.arange(X.size) % 100).astype(str)
    _, (message,) = recorded(sb.quantiles, Y, X, controls=labels, **FEW | {"tau": [0.1, 0.5]})
    assert message.startswith("For tau = 0.1, under 5 rows lie beyond the quantile")
