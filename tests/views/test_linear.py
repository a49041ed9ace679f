"""`average` and `relative_to`."""

import numpy as np
import pandas as pd
import pytest

import smoothband as sb
from support import assert_close, recorded

random = np.random.default_rng(0)
X, W = random.beta(2, 3, 3000), random.uniform(0.5, 2, 3000)
Y = np.sin(5 * X) + (X >= 0.5) + random.normal(0, 0.5, 3000)


def hats(grid, x):
    return np.array([np.interp(x, grid, line) for line in np.eye(grid.size)])


@pytest.mark.parametrize("weights", [None, W], ids=["plain", "weighted"])
@pytest.mark.parametrize("step", [1, 7])
def test_an_average_on_short_steps_is_the_mean_prediction_over_the_rows(weights, step, quiet):
    grid = np.linspace(X.min(), X.max(), 50)
    fit = sb.smooth(Y, X, weights=weights, eval=grid, h=0.05 * step, cov=True).isel(
        eval_point=slice(None, None, -step)
    )
    share = np.average(hats(grid[::step], X), axis=1, weights=weights)[::-1]
    mean, cov = fit.smoothband.average(), fit.cov_rbc.sel(eval_point_2=fit.eval_point.values).values
    assert_close(mean.estimate, share @ fit.estimate.values)
    assert_close(mean.se_rbc, np.sqrt(share @ cov @ share))
    assert (
        len(mean.smoothband.to_frame()) == 1
        and "Average over all rows" in mean.smoothband.summary()
    )


def test_a_range_takes_the_rows_on_its_ends_and_groups_their_own(quiet):
    x, group = np.round(10 * X), np.arange(3000) % 2
    fit = sb.smooth(Y, x + group, by=group, eval=np.arange(12.0), band=True)
    mean = fit.smoothband.average(over=(3, 6))
    for k in (0, 1):
        own = (x + k)[(group == k) & (x + k >= 3) & (x + k <= 6)]
        assert_close(mean.estimate[k], fit.estimate[k].sel(eval_point=own).mean())
    assert "se" not in mean


def test_no_line_crosses_a_cutoff():
    fit = sb.smooth(X + 100 * (X >= 0.5) + Y / 100, X, cutoff=0.5, cov=True, neval=60)
    assert abs(fit.smoothband.average().estimate - np.mean(X + 100 * (X >= 0.5) + Y / 100)) < 1e-3
    assert abs(fit.smoothband.relative_to(0.4999).estimate[0] + 0.5) < 0.05


def test_rows_beyond_the_points_are_counted():
    fit = sb.smooth(Y, X, eval=np.linspace(0.2, 0.9, 30), cov=True)
    _, (message,) = recorded(fit.smoothband.average)
    assert f"leaves out {np.mean((X < 0.2) | (X > 0.9)):.1%}" in message
    assert not recorded(fit.smoothband.average, over=(0.2, 0.9))[1]


@pytest.mark.parametrize("over", [None, (0.2, 0.45), (0.36, 0.41)])
@pytest.mark.parametrize("neval", [6, 10])
def test_an_average_on_few_points_follows_the_bends_between_them(neval, over):
    x = np.linspace(0, 1, 4001)
    y = np.exp(3 * x) + 0.3 * np.random.default_rng(1).normal(size=x.size)
    mean, said = recorded(sb.smooth(y, x, cov=True, neval=neval).smoothband.average, over)
    low, high = over or (0, 1)
    assert abs(mean.estimate_bc - np.exp(3 * x[(x >= low) & (x <= high)]).mean()) < 3 * mean.se_rbc
    assert len(said) == 1 and "larger neval" in said[0]


def test_a_peak_between_the_windows_of_an_average_is_warned_of():
    x = np.linspace(0, 1, 2001)
    y = np.exp(-(((x - 0.25) / 0.02) ** 2)) + np.random.default_rng(1).normal(0, 0.1, x.size)
    fit = sb.smooth(y, x, eval=[0, 0.5, 1], h=0.05, cov=True)
    assert "larger neval" in recorded(fit.smoothband.average)[1][0]


@pytest.mark.parametrize("over", [(22, 26), (22, 2), (-2, 2), (46, 50)])
@pytest.mark.parametrize(
    "options",
    [{}, {"cutoff": [6, 23]}, {"eval": np.linspace(-12, 12, 97)}, {"eval": np.arange(5, 53, 0.25)}],
    ids=["default", "cutoffs", "centred", "two turns"],
)
def test_an_average_wraps_round_a_circle(over, options):
    hour = 24 * np.random.default_rng(2).random(3000)
    y = np.sin(hour * np.pi / 12 + 0.5) + Y / 50
    view = sb.smooth(y, hour, period=24, cov=True, **options).smoothband
    assert abs(view.average(over).estimate_bc - y[(hour > 22) | (hour < 2)].mean()) < 0.01
    assert abs(view.average((3, 27)).estimate_bc - y.mean()) < 0.002


def test_whole_hours_on_the_ends_of_a_night_count_once(quiet):
    times = pd.date_range("2020", periods=2400, freq="h")
    y = pd.Series(np.sin(times.hour * np.pi / 12) + Y[:2400] / 50, times)
    view = sb.smooth(y, period="day", cov=True).smoothband
    for over, hours in [((22, 2), [22, 23, 0, 1, 2]), ((22, 24), [22, 23, 0]), ((0, 1), [0, 1])]:
        assert abs(view.average(over).estimate - y[times.hour.isin(hours)].mean()) < 0.01


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_an_average_with_a_family_is_the_mean_of_y_or_says_that_it_is_not(family):
    draw = np.random.default_rng(3)
    x, z = draw.random(3000), draw.normal(size=3000)
    odds = np.exp(np.sin(6 * x) - 2 + z)
    y = draw.poisson(odds) if family == "poisson" else draw.binomial(1, odds / (1 + odds))
    plain = sb.smooth(y, x, family=family, cov=True, neval=40).smoothband.average()
    assert float(plain.estimate) == pytest.approx(y.mean(), rel=0.05)
    held = sb.smooth(y, x, controls=z, family=family, cov=True, neval=40)
    mean, (message,) = recorded(held.smoothband.average)
    assert "not the mean of y" in message
    assert "with the controls at their means" in mean.smoothband.summary()


def test_a_curve_less_its_value_has_the_covariance_of_differences(quiet):
    fit = sb.smooth(Y, X, by=np.arange(3000) % 2, eval=np.linspace(0.1, 0.8, 8), cov=True)
    gap = fit.smoothband.relative_to(0.33)
    change = np.eye(8) - hats(fit.eval_point.values, 0.33)
    assert_close(gap.estimate_bc, fit.estimate_bc.values @ change.T)
    assert_close(gap.cov_rbc, change @ fit.cov_rbc.values @ change.T)
    assert (gap.band_rbc.diff("bound") > gap.ci_rbc.diff("bound")).all()
    at_point = fit.smoothband.relative_to(0.1).isel(eval_point=0)
    assert_close(at_point.band_rbc, np.zeros((2, 2)))


def test_dates_serve_as_positions(quiet):
    days = pd.date_range("2020-01-01", periods=300)
    fit = sb.smooth(pd.Series(Y[:300], days), cov=True, eval=days[::13])
    assert_close(fit.smoothband.relative_to("2020-01-14").estimate[1], 0)
    assert fit.smoothband.average(over=("2020-02-01", None)).estimate.notnull()


@pytest.mark.parametrize(
    ("options", "call", "words"),
    [
        ({}, lambda fit: fit.average(), "cov=True"),
        ({}, lambda fit: fit.relative_to(0.5), "cov=True"),
        ({"cov": True}, lambda fit: fit.relative_to(7), "among the result's points"),
        ({"cov": True}, lambda fit: fit.average(over=(5, 6)), "No rows"),
        ({"cov": True}, lambda fit: fit.average(over=0.5), "two values"),
    ],
)
def test_refusals(options, call, words, quiet):
    with pytest.raises(ValueError, match=words):
        call(sb.smooth(Y, X, neval=10, **options).smoothband)
