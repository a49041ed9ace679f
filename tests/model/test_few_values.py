"""Doses, visits and clumps: the curve meets their means, and is joined between them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import smoothband as sb
from smoothband._model import checked_width
from support import assert_close, assert_matches, flagged, recorded

DOSES = np.array([0, 1, 2, 4, 8, 16, 32.0])


def root_length(dose):
    return 0.5 + 7.3 / (1 + (dose / 3) ** 3)


def trial(each=200):
    x = DOSES.repeat(each)
    return root_length(x) + np.random.default_rng(0).normal(0, 0.5, x.size), x


def test_at_doubling_doses_the_curve_is_each_doses_mean():
    y, x = trial()
    fit, rows = sb.smooth(y, x, eval=DOSES), y.reshape(DOSES.size, -1)
    np.testing.assert_allclose(fit.estimate, rows.mean(axis=1), atol=2e-3)
    np.testing.assert_allclose(fit.se_rbc, rows.std(axis=1, ddof=1) / np.sqrt(200), rtol=0.1)
    assert not fit.status.any()


@pytest.mark.parametrize("response", ["mean", "median", "rate"])
def test_between_values_the_curve_invents_nothing(response):
    y, x = trial()
    call = {
        "mean": lambda: sb.smooth(y, x),
        "median": lambda: sb.quantiles(y, x, tau=0.5).squeeze("tau"),
        "rate": lambda: sb.smooth((20 * y.clip(0)).round(), x, family="poisson") / 20,
    }[response]
    fit, messages = recorded(call)
    line = fit.estimate
    assert (np.diff(line.sel(eval_point=slice(0, 16))) <= 1e-9).all()
    assert abs(line.sel(eval_point=slice(16, 32)) - 0.53).max() < 0.15
    assert len(messages) == 1 and "status: interpolated" in messages[0]


def test_a_line_over_few_values_is_not_flagged():
    x = np.repeat([0, 1, 2, 3, 5, 10, 20, 30, 50, 100.0], 10)
    assert not sb.smooth(x / 50 + np.random.default_rng(0).normal(size=100), x).status.any()


def test_a_joined_point_has_a_covariance_and_ignores_the_other_points(quiet):
    at = np.array([0.5, 2, 5, 5.5, 16, 20])
    fit = sb.smooth(*trial(), eval=at, cov=True)
    assert_close(np.diagonal(fit.cov_rbc), fit.se_rbc**2)
    assert np.linalg.eigvalsh(fit.cov_rbc).min() > -1e-12
    assert fit.cov_rbc[2, 3] > 0.9 * fit.se_rbc[2] * fit.se_rbc[3]
    for k, point in enumerate(at):
        alone = sb.smooth(*trial(), eval=[point])
        assert_matches(fit.isel(eval_point=[k]), alone.data_vars)


def test_the_empty_night_of_a_circle_is_joined_across_the_seam(quiet):
    random = np.random.default_rng(0)
    hour = random.uniform(6, 22, 5000)
    y = 3 * np.exp((6 - hour) / 1.5) + hour / 5 + random.normal(0, 0.5, hour.size)
    fit = sb.smooth(y, hour, period=24, eval=[6.1, 21.9, 23, 23.999, 0.001, 2, 5])
    np.testing.assert_allclose(fit.estimate[:2], [4.03, 4.38], atol=0.15)
    assert (abs(fit.estimate[2:] - 4.3) < 0.3).all()
    assert abs(fit.estimate[3] - fit.estimate[4]) < 1e-3
    assert flagged(fit, "extrapolated").tolist() == [False] * 2 + [True] * 5


def test_a_group_that_needs_bridges_leaves_its_bundle(quiet):
    (y, x), group = trial(20), np.arange(140) % 2
    y = np.where(group, y, x / 30 + y - root_length(x))
    fit = sb.smooth(y, x, by=group, eval=[3, 16, 20])
    for k in (0, 1):
        alone = sb.smooth(y[group == k], x[group == k], eval=[3, 16, 20])
        assert_matches(fit.sel(group=k), alone.data_vars)


def test_a_smaller_adjust_still_leaves_a_fit(quiet):
    fit = sb.smooth(*trial(), eval=DOSES, adjust=0.5)
    assert_close(fit.estimate, sb.smooth(*trial(), eval=DOSES).estimate)
    assert flagged(fit, "bandwidth_raised").all()


def test_a_slope_that_few_values_cannot_show_is_flagged(quiet):
    assert flagged(sb.smooth(*trial(), eval=[4, 8], deriv=1), "oversmoothed").all()


def test_the_last_check_narrows_whatever_widened_the_window(monkeypatch):
    random = np.random.default_rng(0)
    x = random.random(3000)
    y = np.sin(12 * x) + random.normal(0, 0.2, x.size)

    def far_too_wide(*args):
        width = stepped_back(*args)
        return type(width)(width.knots, 5 * width.h)

    stepped_back = checked_width.stepped_back
    monkeypatch.setattr(checked_width, "stepped_back", far_too_wide)
    fit = sb.smooth(y, x, eval=np.linspace(0.02, 0.98, 25))
    assert (abs(fit.estimate_bc - np.sin(12 * fit.eval_point)) < 4.5 * fit.se_rbc).all()


@pytest.mark.parametrize("deriv", [0, 1, 2])
@pytest.mark.parametrize("function", [sb.smooth, sb.quantiles])
def test_a_point_in_a_gap_or_past_the_last_date_is_flagged(quiet, function, deriv):
    days, random = pd.date_range("2021", periods=1461), np.random.default_rng(0)
    y = pd.Series(0.1 * np.arange(1461) + random.normal(0, 5, 1461), days).drop(days[600:700])
    at = [days[300], days[650], days[-1], days[-1] + pd.Timedelta(days=3)]
    options = {"tau": 0.5} if function is sb.quantiles else {}
    fit = function(y, eval=at, deriv=deriv, **options).squeeze()
    assert flagged(fit, "extrapolated").tolist() == [False, True, False, True]


def test_six_doses_fit_alike_as_rows_as_trials_and_as_shares(quiet):
    x, dead, options = np.arange(6.0), np.array([1, 4, 9, 13, 18, 20]), {"family": "binomial"}
    ones = np.concatenate([np.arange(20) < k for k in dead]) * 1
    rows = sb.smooth(ones, x.repeat(20), eval=x, **options)
    trials = sb.smooth(dead, x, trials=np.full(6, 20), eval=x, **options)
    shares = sb.smooth(dead / 20, x, weights=np.full(6, 20), eval=x, **options)
    for fit in (trials, shares):
        np.testing.assert_allclose(fit.estimate, rows.estimate, atol=0.06)
        assert (fit.se_rbc[:5] > rows.se_rbc[:5]).all()


def test_shares_with_their_trials_as_fweights_are_warned_of():
    x = np.linspace(-3, 3, 8)
    shares = np.random.default_rng(0).binomial(50, special.expit(x)) / 50
    _, messages = recorded(sb.smooth, shares, x, family="binomial", fweights=np.full(8, 50))
    assert "pass them as weights=" in messages[0]
