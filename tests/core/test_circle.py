"""`period=`."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import smoothband as sb
from naive.regression import KERNELS, smoother
from support import assert_close, assert_matches

AT = np.array([0, 10, 100, 200, 350])


def rows(n=600, seed=0):
    random = np.random.default_rng(seed)
    x = np.degrees(random.vonmises(0.3, 1, n)) % 360
    return 3 * np.cos(np.radians(x)) + random.normal(size=n), x


def around(x, t):
    return (x - t + 180) % 360 - 180


def weights(x, h, order):
    return np.array(
        [smoother(u, KERNELS["epanechnikov"](u), order)[0][0] for u in around(x, AT[:, None]) / h]
    )


def correlation(cov):
    sd = np.sqrt(np.diagonal(cov))
    return cov / np.outer(sd, sd)


@pytest.mark.parametrize("h", [40, 180])
def test_a_regression_equals_its_twin(h):
    y, x = rows(4000)
    fit, lines = sb.smooth(y, x, period=360, h=h, eval=AT, cov=True), weights(x, h, 2)
    assert_close(fit.estimate, weights(x, h, 1) @ y)
    assert_close(fit.estimate_bc, lines @ y)
    np.testing.assert_allclose(
        correlation(fit.cov_rbc.values), correlation(lines @ lines.T), atol=0.07
    )


@pytest.mark.parametrize("extra", ["none", "cluster", "controls", "ties"])
def test_the_seam_is_a_place_like_any_other(extra, quiet):
    (y, x), random = rows(), np.random.default_rng(1)
    options = {
        "cluster": {"cluster": np.arange(600) % 40},
        "controls": {"controls": random.normal(size=600)},
    }.get(extra, {})
    if extra == "ties":
        y, x = y.repeat(3), x.repeat(3)
    fit, turned = (
        sb.smooth(y, x + turn, period=360, h=40, eval=AT[[0, 1, 4]] + turn, cov=True, **options)
        for turn in (0, 180)
    )
    # Controls and shared noise are estimated along one turn, wherever that starts.
    rtol = {"controls": 0.02, "ties": 0.5}.get(extra, 1e-8)
    assert_close(fit.estimate, turned.estimate.values, rtol)
    assert_close(fit.cov_rbc, turned.cov_rbc.values, rtol)


@pytest.mark.parametrize("step", [0, 10])
@pytest.mark.parametrize(
    "fit", [lambda y, x, **o: sb.smooth(y, x, **o), lambda y, x, **o: sb.density(x, **o)]
)
def test_the_curve_meets_itself(fit, step, quiet):
    y, x = rows()
    x = np.round(x / step) * step if step else x
    whole = fit(y, x, period=360, band=True)
    assert (whole.eval_point[0], whole.eval_point[-1]) == (0, 360)
    assert whole.h.max() <= 180
    assert not whole.status.any()
    seam = fit(y, x, period=360, eval=[1e-7, 360 - 1e-7, 720, -360])
    for name in ("estimate", "h", "se_rbc"):
        np.testing.assert_allclose(seam[name], whole[name].values[0], 1e-5)
    assert_matches(fit(y, x + 360 * (np.arange(600) % 3), period=360, band=True), whole, 1e-6)


@pytest.mark.parametrize("step", [0, 10])
@pytest.mark.parametrize("clustered", [False, True])
def test_a_density_and_its_covariance_follow_the_equivalent_kernel(step, clustered):
    x = rows(20_000)[1]
    x = np.round(x / step) * step if step else x
    cluster = np.arange(x.size) if clustered else None
    fit = sb.density(x, period=360, h=60, eval=AT, cov=True, cluster=cluster)
    u = np.abs(around(x, AT[:, None]) / 60).clip(max=1)
    each = (1 - 3 * u**2 + 2 * u**3) / 60
    np.testing.assert_allclose(fit.estimate, each.mean(axis=1), 0.01)
    np.testing.assert_allclose(
        fit["cov"], np.cov(each) / x.size, atol=0.03 * fit["cov"].values.max()
    )


def test_a_density_integrates_to_one_and_finds_a_mode_on_the_seam():
    x = np.degrees(np.random.default_rng(0).vonmises(0, 4, 3000))
    for angles, start in ((x, -180), (x % 360, 0)):
        fit = sb.density(angles, period=360)
        assert fit.eval_point[0] == start
        assert fit.estimate.integrate("eval_point") == pytest.approx(1, abs=0.02)
        truth = np.radians(stats.vonmises(4).pdf(np.radians(fit.eval_point)))
        np.testing.assert_allclose(fit.estimate, truth, atol=0.08 * truth.max())


def test_north_is_one_value_and_calms_can_be_an_atom():
    x = np.append(np.round(rows(3000)[1], -1), np.zeros(1500))
    fit = sb.density(x, period=360, atoms=[360])
    assert_close(fit.atom_share, [np.mean(x % 360 == 0)])


def test_dates_are_placed_within_the_period():
    times = pd.date_range("2021-03-01", periods=2000, freq="h", tz="America/New_York")
    y = pd.Series(
        np.cos(np.pi * times.hour / 12) + np.random.default_rng(0).normal(size=2000), times
    )
    fit = sb.smooth(y, period="day")
    assert_matches(fit, sb.smooth(y.values, times.hour, period=24))
    assert_close(fit.smoothband.predict(times[:5]), fit.smoothband.predict(times.hour[:5]))
    assert fit.smoothband.plot(data=y, ax=Figure().subplots()).get_xlim()[1] < 26


def test_predictions_go_round_only_where_the_points_do(quiet):
    y, x = rows()
    fit = sb.smooth(y, x, period=360, eval=np.arange(0, 360, 10))
    between = fit.estimate[[0, -1]].mean()
    assert_close(fit.smoothband.predict([355, -5, 715]), np.full(3, between))
    assert fit.isel(eval_point=slice(9)).smoothband.predict(200).isnull()
    assert_close(*(fit.smoothband.residuals({"y": y, "x": x + turn}) for turn in (0, 360)))


def test_a_group_has_a_curve_all_the_way_round(quiet):
    y, x = rows()
    assert sb.smooth(y, x, period=360, by=np.arange(600) % 3).estimate.notnull().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, x: sb.smooth(y, x, period=360, cutoff=[90, 450]), "more than once"),
        (lambda y, x: sb.smooth(y, x, period=360, season=30), "has no season"),
        (lambda y, x: sb.density(x, period=360, bounds=(0, 360)), "has no bounds"),
        (lambda y, x: sb.smooth(y, x, period=360, kernel="gaussian"), "round the circle"),
        (lambda y, x: sb.density(x, period=360, h=200), "at most half the period"),
        (lambda y, x: sb.density(x, period=0), "must be positive"),
        (lambda y, x: sb.density(x, period=[1, 2]), "a duration or a number"),
        (lambda y, x: sb.density(x.round(), period=1), "falls at one place"),
    ],
)
def test_what_a_circle_cannot_serve_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(*rows())
