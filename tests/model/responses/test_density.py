"""`density` on values as people record them: heaps, copies, tails, bounds and named atoms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smoothband as sb
from replication.calm import turns
from replication.designs import heaped
from support import assert_close, assert_matches, flagged, recorded

RANDOM = np.random.default_rng(0)
AGES, NORMAL, WAITING = (
    RANDOM.normal(45, 14, 20_000),
    RANDOM.normal(size=1000),
    RANDOM.exponential(size=2000),
)


@pytest.mark.parametrize("unit", [1, 2.54, 1e-3])
@pytest.mark.parametrize(
    "steps", [{5: 0.3, 1: 0.7}, {10: 0.2, 5: 0.3, 1: 0.5}, {5: 0.5, 0.001: 0.5}], ids=str
)
def test_heaps_give_the_density_before_rounding(steps, unit):
    x = heaped(np.random.default_rng(1), AGES, steps)
    fit = sb.density(unit * x, eval=unit * np.linspace(20, 70, 101))
    truth = stats.norm.pdf(fit.eval_point, 45 * unit, 14 * unit)
    assert np.abs(fit.estimate - truth).max() < 0.05 * truth.max()
    assert turns(fit) == 1
    assert fit.attrs["step"] == pytest.approx(unit * max(steps))
    assert "before rounding" in str(fit.smoothband.summary())
    assert "atom_share" not in fit


@pytest.mark.parametrize("scale", [np.asarray, np.log, np.sqrt, lambda x: np.sinh(x / 40 - 3)])
def test_a_plain_or_a_transformed_scale_has_no_heaps(scale):
    fit = sb.density(scale(np.round(120 + AGES / 2 - 22)))
    assert "heaps" not in fit.attrs
    assert fit.attrs["errors"] == "independent"


def test_copies_are_not_taken_for_peaks():
    at, counts = np.linspace(-1.5, 1.5, 50), []
    for random in map(np.random.default_rng, range(20)):
        x, sizes = random.normal(size=400), random.integers(5, 60, 400)
        fit, weighted = sb.density(x.repeat(sizes), eval=at), sb.density(x, weights=sizes, eval=at)
        assert fit.attrs["errors"] == "by value"
        assert "atom_share" not in fit
        assert 0.7 < (fit.se_rbc / weighted.se_rbc).median() < 1.4
        counts.append(turns(fit))
    assert counts.count(1) >= 18


def test_tails_come_down_by_themselves():
    ends = sb.density(NORMAL, eval=[NORMAL.min(), NORMAL.max()])
    assert (ends.estimate > 0).all()
    assert (ends.ci_rbc[:, 1] > stats.norm.pdf(ends.eval_point)).all()
    fit = sb.density(NORMAL)
    assert fit.eval_point[0] < NORMAL.min()
    assert (fit.estimate[[0, -1]] < 0.01).all()
    assert np.trapezoid(fit.estimate, fit.eval_point) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("bounds", [None, (0, None), (0, np.inf)])
def test_a_density_keeps_its_height_at_a_bound(bounds):
    fit = sb.density(WAITING, bounds=bounds)
    assert fit.eval_point[0] == (0 if bounds else WAITING.min())
    assert fit.ci_rbc[0, 0] < 1 < fit.ci_rbc[0, 1] < 1.3


def test_there_is_nothing_beyond_a_bound():
    fit = sb.density(WAITING, bounds=(0, None), eval=[-0.01, 0], h=0.5)
    assert fit.ci_rbc[0].values.tolist() == [0, 0]
    assert flagged(fit, "sparse").tolist() == [True, False]
    assert fit.estimate[1] == pytest.approx(1, abs=0.15)


def test_bounds_may_be_dates():
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(10 * WAITING, "D")
    fit = sb.density(dates, bounds=("2020-01-01", None))
    assert fit.eval_point[0] == np.datetime64("2020-01-01")
    assert_close(10 * fit.estimate, sb.density(WAITING, bounds=(0, None)).estimate, 1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": (0, 1)}, "3 of the 6 rows .* 1 below 0.0 and 2 above 1.0"),
        ({"bounds": 0}, "must be a pair"),
        ({"bounds": (5, -5)}, "lower end first"),
        ({"bounds": (np.nan, 5)}, "bounds"),
        ({"atoms": True}, "atoms must be"),
        ({"atoms": "none"}, "atoms must be"),
    ],
)
def test_bad_bounds_and_atoms_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        sb.density([-1, 0, 0.5, 1, 2, 3], **options)


def test_atoms_may_be_named_or_turned_off():
    x = np.r_[NORMAL, np.full(200, 0.5), np.full(3, 1.0)]
    found, (message,) = recorded(sb.density, x)
    assert "mass point at 0.5" in message
    assert_matches(sb.density(x, atoms=[0.5]), found)
    assert_close(sb.density(x, atoms=[1, 0.5]).atom_share, np.array([200, 3]) / x.size)
    kept = recorded(sb.density, x, atoms=False)[0]
    assert "atom_share" not in kept
    assert kept.estimate.max() > 2 * found.estimate.max()
    with pytest.raises(ValueError, match=r"atoms names 7\.0, which no row"):
        sb.density(x, atoms=[7])
