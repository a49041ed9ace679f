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
def test_an_average_is_the_mean_prediction_over_the_rows(weights, step, quiet):
    grid = np.linspace(X.min(), X.max(), 50)
    fit = sb.smooth(Y, X, weights=weights, eval=grid, cov=True).isel(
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
