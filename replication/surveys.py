"""The coverage of a survey's intervals, for each kind of estimate and of design."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import expit

import smoothband as sb
from replication.study import Draw, covers, header, line, simulate

POINTS = np.linspace(0.05, 0.95, 15)
PLACES = np.array([(a, b) for a in (0.2, 0.5, 0.8) for b in (0.2, 0.5, 0.8)])
#: The noise that a unit's rows share, and that of each row.
_SHARED, _OF_ROW = 0.2, 0.6
TAYLOR = sb.Survey(weights="w", cluster="psu", strata="stratum")


def _levels(strata: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each stratum's level, whose weighted mean is 0, and its weight."""
    weights, levels = 1.0 + np.arange(strata) % 4, np.cos(2.4 * np.arange(strata))
    return levels - np.average(levels, weights=weights), weights


def sample(
    random: np.random.Generator, strata: int = 30, units: int = 2, each: int = 50
) -> pd.DataFrame:
    """Draw some units from each stratum, and rows from each unit."""
    (levels, weights), unit = _levels(strata), np.arange(strata * units).repeat(each)
    stratum, (x, z) = unit // units, random.random((2, unit.size))
    error = levels[stratum] + _SHARED * random.normal(size=strata * units)[unit]
    error += _OF_ROW * random.normal(size=unit.size)
    frame = pd.DataFrame({"stratum": stratum, "psu": unit % units, "w": weights[stratum]})
    frame = frame.assign(x=x, z=z, error=error, y=np.sin(5 * x) + error)
    # The chance of an event varies by stratum, but its weighted mean is the curve's.
    chance = expit(3 * x - 3) * (1 + levels[stratum] / 2)
    return frame.assign(ill=random.binomial(1, chance), rare=random.random(unit.size) < 0.2)


def with_replicates(frame: pd.DataFrame, method: str) -> sb.Survey:
    """Return the jackknife or Fay's half-samples of a design with two units to a stratum."""
    from scipy.linalg import hadamard

    sign, strata = 1 - 2 * frame["psu"].to_numpy()[:, None], frame["stratum"].to_numpy()
    if method == "jackknife":
        factors, scale = 1 + sign * np.eye(strata.max() + 1)[strata], 1.0
    else:
        count = 1 << int(strata.max() + 1).bit_length()
        factors, scale = 1 + 0.7 * sign * hadamard(count)[1 + strata], 1 / (count * 0.7**2)
    return sb.Survey(weights="w", replicates=frame[["w"]].to_numpy() * factors, scale=scale)


def _of_errors(function: str, at: np.ndarray) -> np.ndarray:
    levels, weights = _levels(30)
    law = stats.norm(levels, np.hypot(_SHARED, _OF_ROW))
    return getattr(law, function)(at[:, None]) @ weights / weights.sum()


class Case(NamedTuple):
    """A call on a sample, and what it estimates."""

    fit: Callable[[pd.DataFrame], xr.Dataset]
    truth: np.ndarray
    #: The strata, the units of each and the rows of each unit.
    shape: tuple[int, int, int] = (30, 2, 50)


def _smooth(frame: pd.DataFrame, formula: str = "y ~ x", **options: object) -> xr.Dataset:
    usual = {"survey": TAYLOR, "eval": POINTS, "band": True}
    return sb.smooth(formula, data=frame, **usual | options)


_CURVE, _VALUES, _GRID = np.sin(5 * POINTS), 3 * POINTS - 1.5, np.linspace(-5, 5, 2001)
CASES = {
    "15 pairs of units": Case(_smooth, _CURVE, (15, 2, 150)),
    "40 strata of 3": Case(_smooth, _CURVE, (40, 3, 30)),
    "rows drawn singly": Case(
        lambda f: _smooth(f, survey=sb.Survey(weights="w", strata="stratum")), _CURVE, (30, 60, 1)
    ),
    "the jackknife": Case(lambda f: _smooth(f, survey=with_replicates(f, "jackknife")), _CURVE),
    "Fay's method": Case(lambda f: _smooth(f, survey=with_replicates(f, "fay")), _CURVE),
    "a subpopulation": Case(lambda f: _smooth(f, by="rare").sel(rare=True), _CURVE),
    "a contrast": Case(
        lambda f: _smooth(f, by="rare").smoothband.contrast(True, False), 0 * _CURVE
    ),
    "a control": Case(lambda f: _smooth(f, "y ~ x + s(z)"), _CURVE),
    "a probability": Case(
        lambda f: _smooth(f, "ill ~ x", family="binomial"), expit(3 * POINTS - 3)
    ),
    "a median": Case(
        lambda f: sb.quantiles(
            "y ~ x", data=f, tau=0.5, survey=TAYLOR, eval=POINTS, band=True
        ).isel(tau=0),
        _CURVE + np.interp(0.5, _of_errors("cdf", _GRID), _GRID),
    ),
    "a density": Case(
        lambda f: sb.density("error", data=f, survey=TAYLOR, eval=_VALUES, band=True),
        _of_errors("pdf", _VALUES),
    ),
    "the same, by Fay's method": Case(
        lambda f: sb.density(
            "error", data=f, survey=with_replicates(f, "fay"), eval=_VALUES, band=True
        ),
        _of_errors("pdf", _VALUES),
    ),
    "a surface": Case(lambda f: _smooth(f, "y ~ s(x, z)", eval=PLACES), np.sin(5 * PLACES[:, 0])),
}


def score(name: str, seed: int) -> Draw:
    """Tell where one sample's intervals hold the truth."""
    fit, truth, shape = CASES[name]
    result = fit(sample(np.random.default_rng(seed), *shape))
    inside, banded = (covers(result[ends], truth) for ends in ("ci_rbc", "band_rbc"))
    return {"ci": inside, "band": banded.all()}


def report(samples: int) -> None:
    """Print the table, from a twenty-fifth of the samples that the other studies take."""
    samples = max(samples // 25, 2)
    header(f"Surveys, {samples} samples", ["design", "`ci_rbc`", "worst", "band"])
    for name in CASES:
        draws = simulate(score, samples, name)
        line(name, draws["ci"].mean(), draws["ci"].mean(axis=0).min(), draws["band"].mean())
