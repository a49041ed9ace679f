"""Linear trends under memory, and robust curves among wild values, against a known truth."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import cholesky, toeplitz

import smoothband as sb
from replication.designs import Curve, Random, arma, bump, normal, wave
from replication.study import Draw, covers, header, line, simulate

#: A slope of this many true errors has a power of 0.72, if the variance is known.
_ERRORS = 2.543
_CELLS_OF_A_MAP = 100


def _ar(steps: int, phi: float) -> np.ndarray:
    return toeplitz(phi ** np.arange(steps))


def _fractional(steps: int, hurst: float) -> np.ndarray:
    powers = np.abs(np.arange(-1, steps + 1)) ** (2 * hurst)
    return toeplitz(np.diff(powers, 2) / 2)


_FADING, _WALK = np.linspace(3, 1, 480), np.minimum.outer(*[np.arange(1.0, 481)] * 2)
#: The covariance of each kind of noise.
NOISES = {
    "480 months, independent": _ar(480, 0),
    "480 months, AR(1) at 0.3": _ar(480, 0.3),
    "480 months, AR(1) at 0.6": _ar(480, 0.6),
    "the same, in noise that fades to a third": _ar(480, 0.6) * np.outer(_FADING, _FADING),
    "480 months, AR(1) at 0.9": _ar(480, 0.9),
    "a fifth at 0.95, the rest at 0.5": _ar(480, 0.95) + 4 * _ar(480, 0.5),
    "long memory, H = 0.8": _fractional(480, 0.8),
    "a random walk": _WALK,
    "a faint one, under AR(1) at 0.6": _WALK / 40 + _ar(480, 0.6),
    "40 years, independent": _ar(40, 0),
    "40 years, AR(1) at 0.3": _ar(40, 0.3),
    "40 years, AR(1) at 0.6": _ar(40, 0.6),
    "12 years, independent": _ar(12, 0),
}


def _slopes(name: str, maps: int) -> None:
    """Print how the slopes of so many maps without a trend do."""
    cov, random = NOISES[name], np.random.default_rng(0)
    noise = random.normal(size=(maps, _CELLS_OF_A_MAP, len(cov))) @ cholesky(cov)
    season = {"season": 12} if len(cov) == 480 else {}
    with warnings.catch_warnings(action="ignore"):
        fit = sb.trend(xr.DataArray(noise, dims=["map", "cell", "t"]), dim="t", **season)
    x = np.arange(len(cov)) - (len(cov) - 1) / 2
    slope = _ERRORS * np.sqrt(x @ cov @ x) / (x @ x)
    marked = [fit.isel(map=k).smoothband.significant().any() for k in range(maps)]
    # Adding a slope moves the estimate, and changes no residual.
    power, flagged = 1 - covers(fit["ci"], -slope).mean(), (fit["status"].values > 0).mean()
    line(name, covers(fit["ci"], 0).mean(), power, np.mean(marked), flagged)


class Wild(NamedTuple):
    """A curve on x from 0 to 1, of whose rows a share are wild."""

    n: int
    curve: Curve
    noise: Callable[[Random, int], np.ndarray]
    share: float
    #: The size of the noise along x.
    size: Curve = np.ones_like
    options: dict[str, Any] | None = None


_AT = np.linspace(0.03, 0.97, 20)
WILD = {
    "clean": Wild(500, wave, normal, 0),
    "Student's t with 2 df": Wild(500, wave, lambda random, n: random.standard_t(2, n), 0),
    "a narrow peak, 3% wild": Wild(1000, lambda x: 3 * bump(x, 0.5, 0.04), normal, 0.03),
    "15% wild": Wild(500, wave, normal, 0.15),
    "40 rows, 5% wild": Wild(40, lambda x: np.sin(4 * x), normal, 0.05),
    "noise that grows tenfold, 5% wild": Wild(800, wave, normal, 0.05, lambda x: 0.2 + 1.8 * x),
    "a slope, 5% wild": Wild(1000, wave, normal, 0.05, options={"deriv": 1}),
}


def wild_curve(name: str, seed: int) -> Draw:
    """Fit one sample robustly, and plainly once its wild rows are taken out."""
    (n, curve, noise, share, size, options), random = WILD[name], np.random.default_rng(seed)
    x, wild = random.random(n), random.random(n) < share
    y = curve(x) + size(x) * noise(random, n) / 2 + wild * random.uniform(8, 40, n)
    truth = (curve(_AT + 1e-6) - curve(_AT - 1e-6)) / 2e-6 if options else curve(_AT)
    fit = sb.smooth(y, x, robust=True, eval=_AT, **options or {})
    known = sb.smooth(y[~wild], x[~wild], eval=_AT, **options or {})
    errors = [np.mean((one["estimate"].values - truth) ** 2) for one in (fit, known)]
    return {"covers": covers(fit["ci_rbc"], truth), "errors": np.array(errors)}


def wild_series(phi: float, seed: int) -> Draw:
    """Fit 480 months with a season and 3% wild values, as STL does too."""
    from statsmodels.tsa.seasonal import STL

    random, step = np.random.default_rng(seed), np.arange(480)
    trend = step / 240 + np.sin(step / 96)
    y = trend + 3 * np.cos(step * np.pi / 6) + arma([phi])(random, 480) / 2
    y += (random.random(480) < 0.03) * random.choice([-1, 1], 480) * random.uniform(5, 20, 480)
    months = pd.date_range("1980", periods=480, freq="MS")
    fit = sb.smooth(pd.Series(y, months), season="year", robust=True, eval=months)
    trends = fit["estimate"].values, STL(y, 12, robust=True).fit().trend
    errors = [np.mean((estimate - trend) ** 2) for estimate in trends]
    return {"covers": covers(fit["ci_rbc"], trend), "errors": np.array(errors)}


def _robust(name: str, draws: Draw) -> None:
    ours, other = draws["errors"].mean(axis=0)
    line(name, draws["covers"].mean(), draws["covers"].mean(axis=0).min(), f"{ours / other:.2f}")


def report(samples: int) -> None:
    """Print the tables. Each takes a small share of the other studies' samples."""
    maps, samples = max(samples // 10, 1), max(samples // 25, 2)
    columns = ["noise", "covers", "power", "maps marked", "flagged"]
    header(f"Linear trends, {maps} maps of {_CELLS_OF_A_MAP} cells", columns)
    for name in NOISES:
        _slopes(name, maps)
    header(f"Robust curves, {samples} samples", ["design", "covers", "worst", "error / other's"])
    for name in WILD:
        _robust(name, simulate(wild_curve, samples, name))
    for phi in (0.0, 0.6):
        _robust(f"a seasonal series, AR(1) at {phi:g}", simulate(wild_series, samples, phi))
