"""The default picture: calm, inside its ribbon, on a fine enough grid, and smoother on request."""

import numpy as np
import pytest

import smoothband as sb
from replication.calm import blemishes, turns
from support import assert_close, assert_matches, draw, flagged, recorded

Y, X, _, _ = draw("uniform", 4000)
CYCLES = np.sin(600 * X) + Y / 10
both = pytest.mark.parametrize(
    ("function", "columns"), [(sb.smooth, (Y, X)), (sb.density, (Y,))], ids=["smooth", "density"]
)


@pytest.mark.simulation
@pytest.mark.parametrize(
    "name", ["a line, n = 300", "a wave, with copies of 300 rows", "a normal density, n = 500"]
)
def test_few_pictures_have_a_blemish(name, quiet):
    assert np.mean([any(blemishes(name, seed).values()) for seed in range(200)]) <= 0.08


def test_the_default_grid_of_a_small_sample_leaves_out_two_strays(quiet):
    x = np.append(np.linspace(0, 1, 48), [6, 30])
    assert sb.smooth(np.random.default_rng(0).normal(size=50), x).eval_point.max() == 1


@pytest.mark.parametrize(("tail", "last"), [(np.arange(1, 16), 15), ([1, 2, 3, 5, 8, 9999], 8)])
def test_the_default_grid_shows_the_tail_beside_one_crowded_value(tail, last, quiet):
    x = np.append(np.zeros(1000), tail)
    fit = sb.smooth(np.random.default_rng(0).normal(size=x.size), x)
    assert fit.eval_point.values[[0, -1]].tolist() == [0, last]


def test_a_real_spike_is_kept():
    noise = np.random.default_rng(0).standard_normal(X.size)
    fit = sb.smooth(2 * X + 4 * np.exp(-(((X - 0.4) / 0.006) ** 2)) + noise, X)
    assert fit.estimate.sel(eval_point=0.4, method="nearest") > 3.8
    assert turns(fit) <= 5


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_line_stays_inside_its_ribbon(level, quiet):
    jumps = (Y + 5 * (X > 0.3), X)
    for fit in (sb.smooth(*jumps, level=level), sb.density(np.exp(3 * Y), level=level)):
        assert ((fit.ci_rbc[:, 0] <= fit.estimate) & (fit.estimate <= fit.ci_rbc[:, 1])).all()


def test_clumps_of_x_are_joined_and_not_extrapolated_from(quiet):
    random = np.random.default_rng(0)
    x = (np.arange(8)[:, None] + random.normal(0, 0.01, (8, 15))).ravel()
    fit = sb.smooth(np.sin(x) + random.normal(0, 0.05, x.size), x)
    assert np.abs(fit.estimate - np.sin(fit.eval_point)).max() < 0.15


def test_the_default_grid_follows_the_bandwidth(quiet):
    fit = sb.smooth(CYCLES, X)
    assert fit.eval_point.size > 600
    assert (
        np.diff(fit.eval_point) <= np.minimum(fit.h[1:].values, fit.h[:-1].values) / 2.999
    ).all()
    assert np.nanstd(fit.smoothband.predict(X) - np.sin(600 * X) - np.sin(7 * X - 3.5) / 10) < 0.1
    assert sb.smooth(CYCLES, X, neval=200).eval_point.size == 200
    assert sb.smooth(CYCLES, X, band=True).eval_point.size <= 1000
    assert_matches(sb.smooth(CYCLES, X, h=fit.h.values), fit[["estimate_bc", "h"]])


def test_predictions_from_a_coarse_grid_warn():
    frame = {"y": CYCLES, "x": X}
    fit = sb.smooth("y ~ x", data=frame, neval=50)
    for method, argument in ((fit.smoothband.predict, X), (fit.smoothband.residuals, frame)):
        (message,) = recorded(method, argument)[1]
        assert "the grid is too coarse" in message
    assert_close(fit.smoothband.predict(fit.eval_point.values), fit.estimate)


@both
def test_adjust_multiplies_h_and_a_list_adds_a_dimension(function, columns, quiet):
    at = np.quantile(columns[-1], [0.2, 0.5, 0.7])
    several = function(*columns, adjust=[1, 0.5, 2], eval=at, band=True)
    assert several.adjust.values.tolist() == [1, 0.5, 2]
    assert_close(several.h, several.adjust * several.h.sel(adjust=1))
    for adjust in (1, 0.5, 2):
        one = function(*columns, adjust=adjust, eval=at, band=True)
        assert_matches(several.sel(adjust=adjust), one)
    assert one.attrs["adjust"] == 2


@both
def test_a_bandwidth_that_adjust_makes_too_wide_is_flagged(function, columns):
    fit, messages = recorded(function, *columns, adjust=6)
    assert flagged(fit, "oversmoothed").any()
    assert "lower adjust" in messages[0]


def test_a_line_may_be_as_smooth_as_one_likes():
    assert not sb.smooth(X + np.random.default_rng(0).normal(size=X.size), X, adjust=6).status.any()


@both
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adjust": 2, "h": 0.1}, "either h or adjust"),
        ({"adjust": 0}, "adjust must be"),
        ({"adjust": []}, "adjust must be"),
        ({"adjust": [1, np.nan]}, "adjust must be"),
        ({"adjust": [1, 1]}, "must not repeat"),
    ],
)
def test_a_bad_adjust_is_refused(function, columns, options, words):
    with pytest.raises(ValueError, match=words):
        function(*columns, **options)


def test_a_given_h_is_raised_only_where_no_fit_is_possible(quiet):
    x = np.r_[np.arange(100.0), 110, 120, 130]
    fit = sb.smooth(Y[: x.size], x, h=3.5, eval=[50, 120])
    assert fit.h[0] == 3.5
    assert flagged(fit, "bandwidth_raised").tolist() == [False, True]
    assert np.isfinite(fit.ci_rbc).all()
