"""How often the default picture draws noise as signal."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal, stats

import smoothband as sb
from replication.designs import DOUBLING, Random, arma, heaped, tied_rows, unit, wave
from replication.study import Draw, header, line, simulate


def turns(fit: xr.Dataset) -> int:
    """Count the peaks and dips that stand out by an eighth of the ribbon's usual width."""
    curve, least = fit["estimate"].values, np.nanmedian(np.diff(fit["ci_rbc"].values))
    curve = curve[~np.isnan(curve)]
    return sum(
        signal.find_peaks(sign * curve, prominence=float(least) / 8)[0].size for sign in (1, -1)
    )


def horns(fit: xr.Dataset) -> int:
    """Count the places where the ribbon is 1.6 times as wide as it is nearby on both sides."""
    widths = np.diff(fit["ci_rbc"])[:, 0]
    return int(signal.find_peaks(np.log(widths), prominence=np.log(1.6), wlen=41)[0].size)


def _inner(law: Any) -> np.ndarray:
    return np.linspace(*law.ppf([0.02, 0.98]), 200)


def _regression(n: int, law: Any, curve: Any, sd: float) -> Callable[[Random], xr.Dataset]:
    def fit(random: Random) -> xr.Dataset:
        x = law.rvs(n, random_state=random)
        return sb.smooth(curve(x) + sd * random.normal(size=n), x, eval=_inner(law))

    return fit


def _density(n: int, law: Any, steps: Any = None) -> Callable[[Random], xr.Dataset]:
    def fit(random: Random) -> xr.Dataset:
        x = law.rvs(n, random_state=random)
        return sb.density(heaped(random, x, steps) if steps else x, eval=_inner(law))

    return fit


def _copies(random: Random) -> xr.Dataset:
    return sb.smooth(*tied_rows(random, 300, 3, wave, 1.0), eval=_inner(unit))


def _series(n: int, noise: Any) -> Callable[[Random], xr.Dataset]:
    x = np.arange(n)
    return lambda random: sb.smooth(8 * x / n + noise(random, n), x, eval=n * _inner(unit))


def _doubling(random: Random) -> xr.Dataset:
    dose = np.repeat(DOUBLING, 50)
    return sb.smooth(7.3 / (1 + (dose / 3) ** 2) + 0.3 * random.normal(size=dose.size), dose)


#: How each picture is drawn, and the turns that its truth has.
PICTURES = {
    "a line, n = 300": (_regression(300, unit, lambda x: 2 * x, 1), 0),
    "a line, n = 2,000": (_regression(2000, unit, lambda x: 2 * x, 1), 0),
    "a line, n = 50,000": (_regression(50_000, unit, lambda x: 2 * x, 1), 0),
    "a wave, n = 500": (_regression(500, unit, wave, 1), 2),
    "a logarithm of skewed x, n = 2,000": (_regression(2000, stats.lognorm(0.6), np.log, 0.5), 0),
    "a wave, with copies of 300 rows": (_copies, 2),
    "a response to seven doubling doses": (_doubling, 0),
    "a rising series of 500 steps": (_series(500, arma()), 0),
    "one of 1,000, with autocorrelation 0.7": (_series(1000, arma([0.7])), 0),
    "a normal density, n = 500": (_density(500, stats.norm()), 1),
    "a lognormal density, n = 5,000": (_density(5000, stats.lognorm(0.6)), 1),
    "ages heaped on fives, n = 5,000": (_density(5000, stats.norm(45, 14), {5: 0.3, 1: 0.7}), 1),
}


def blemishes(name: str, seed: int) -> Draw:
    """Tell whether one sample's picture has a turn too many, and whether it has a horn."""
    draw, true_turns = PICTURES[name]
    fit = draw(np.random.default_rng(seed))
    return {"turn": np.array(turns(fit) > true_turns), "horn": np.array(horns(fit) > 0)}


def report(samples: int) -> None:
    """Print the table, from a tenth of the samples that the other studies take."""
    samples = max(samples // 10, 2)
    header(f"The picture, {samples:,} samples", ["truth", "a false turn", "a horn", "either"])
    for name in PICTURES:
        draws = simulate(blemishes, samples, name)
        line(name, *(own.mean() for own in (*draws.values(), draws["turn"] | draws["horn"])))
