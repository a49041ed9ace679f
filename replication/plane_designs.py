"""Surfaces and joint densities with a known truth, by family/name."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy import exp, log, sin, tanh
from scipy import spatial, special, stats

import smoothband as sb
from replication.designs import Random

Law = Callable[[Random, int], np.ndarray]
Mean = Callable[[Any, Any], Any]


class PlaneDesign(NamedTuple):
    """How to draw and fit a sample at some points, and the truth there."""

    fit: Callable[..., xr.Dataset]
    truth: np.ndarray


def hills(a: Any, b: Any) -> Any:
    """Franke's (1979) test function."""
    a, b = 9 * a, 9 * b
    first, second = exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4), exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
    slope, dip = exp(-((a + 1) ** 2) / 49 - (b + 1) / 10), exp(-((a - 4) ** 2) - (b - 7) ** 2)
    return 0.75 * first + 0.5 * second + 0.75 * slope - 0.2 * dip


def square(random: Random, n: int) -> np.ndarray:
    """Draw evenly over the unit square."""
    return random.random((n, 2))


def oval(random: Random, n: int) -> np.ndarray:
    """Draw two normal columns whose correlation is 0.8."""
    return random.normal(size=(n, 2)) @ [[1, 0.8], [0, 0.6]]


def _lopsided(random: Random, n: int) -> np.ndarray:
    first, second = random.normal(size=(n, 2)).T
    return np.c_[exp(0.8 * first), 18 + 60 * special.ndtr(0.3 * first + 0.95 * second)]


def _towns(random: Random, n: int) -> np.ndarray:
    centres, town = np.array([[0.25, 0.3], [0.7, 0.7], [0.75, 0.2]]), random.integers(4, size=n)
    return np.where(
        (town == 3)[:, None],
        square(random, n),
        centres[town % 3] + 0.06 * random.normal(size=(n, 2)),
    )


def _villages(random: Random, n: int) -> np.ndarray:
    return square(random, 300)[np.arange(n) % 300] + 0.005 * random.normal(size=(n, 2))


def _coarse(random: Random, n: int) -> np.ndarray:
    return np.c_[random.integers(8, size=n) / 7, random.integers(30, size=n) / 29]


def _peak(a: Any, b: Any) -> Any:
    return b + 2 * exp(-((a - 0.4) ** 2 + (b - 0.6) ** 2) / 0.0032)


def _wave(a: Any, b: Any) -> Any:
    return sin(4 * a) * np.cos(3 * b)


def _places(rows: np.ndarray, near: tuple[float, float] | None) -> np.ndarray:
    """Pick 100 of the rows but the loneliest, ten of them near any feature."""
    scaled = rows / rows.std(axis=0)
    apart = spatial.KDTree(scaled).query(scaled, 15)[0][:, -1]
    pick = np.random.default_rng(4).choice(
        np.flatnonzero(apart <= np.quantile(apart, 0.95)), 100, replace=False
    )
    if near:
        pick[:10] = np.argsort(np.hypot(*(rows - near).T))[:200:20]
    return pick


def surface(
    n: int,
    law: Law,
    mean: Mean,
    noise: float | Callable[[Random, pd.DataFrame], Any],
    *,
    near: tuple[float, float] | None = None,
    terms: str = "",
    inverse: Callable[[Any], Any] = np.asarray,
    **options: Any,
) -> PlaneDesign:
    """Return y around a mean of fixed rows. ``noise`` is its size, or gives y from their frame."""
    fixed = np.random.default_rng(3)
    frame, count = pd.DataFrame(law(fixed, n), columns=["a", "b"]), np.arange(n)
    frame = frame.assign(mean=mean(frame.a, frame.b), village=count % 300, firm=count % 12)
    # The control leans on the place, and has a mean of 0.
    z = _wave(frame.b, frame.a) + fixed.normal(size=n)
    frame = frame.assign(z=z - z.mean(), w=fixed.uniform(0.2, 3, n), t=fixed.random(n))
    pick = _places(frame[["a", "b"]].to_numpy(), near)

    def fit(random: Random, **more: Any) -> xr.Dataset:
        y = (
            noise(random, frame)
            if callable(noise)
            else frame["mean"] + noise * random.normal(size=n)
        )
        given = {"eval": frame.iloc[pick]} | options | more
        return sb.smooth(f"y ~ s(a, b){terms}", data=frame.assign(y=y), **given)

    return PlaneDesign(fit, inverse(frame["mean"].to_numpy()[pick]))


def joint(
    n: int, shares: list[float], *laws: Any, step: float = 0.0, copies: int = 1, **options: Any
) -> PlaneDesign:
    """Return a mixture, judged at 60 points of the region that holds 90% of it."""

    def draw(random: Random, size: int) -> np.ndarray:
        counts = random.multinomial(size, shares)
        return np.vstack(
            [law.rvs(k, random_state=random) for law, k in zip(laws, counts, strict=True)]
        )

    def pdf(rows: np.ndarray) -> np.ndarray:
        return np.average([law.pdf(rows) for law in laws], axis=0, weights=shares)

    many = draw(np.random.default_rng(0), 20_000)
    inner = many[pdf(many) > np.quantile(pdf(many), 0.1)]
    points = inner[np.random.default_rng(1).choice(len(inner), 60)]

    def fit(random: Random, **more: Any) -> xr.Dataset:
        rows = draw(random, n // copies).repeat(copies, axis=0)
        rows = rows + 0.03 * random.normal(size=rows.shape) * (copies > 1)
        frame = pd.DataFrame(step * np.round(rows / step) if step else rows, columns=["a", "b"])
        frame = frame.assign(household=frame.index // copies, w=random.uniform(0.2, 3, len(frame)))
        return sb.density(["a", "b"], data=frame, **{"eval": points} | options | more)

    return PlaneDesign(fit, pdf(points))


class _Corner:
    """An exponential and a uniform, which are independent."""

    def rvs(self, n: int, random_state: Random) -> np.ndarray:
        return np.c_[random_state.exponential(size=n), random_state.random(n)]

    def pdf(self, rows: np.ndarray) -> np.ndarray:
        return exp(-rows[:, 0])


def _shared(column: str, random: Random, frame: pd.DataFrame) -> Any:
    return frame["mean"] + 0.4 * (
        random.normal(size=300)[frame[column]] + random.normal(size=len(frame))
    )


def _beside_controls(random: Random, frame: pd.DataFrame) -> Any:
    others = frame.z + sin(7 * frame.t) + frame.firm / 6
    return frame["mean"] + others - others.mean() + 0.5 * random.normal(size=len(frame))


normal = stats.multivariate_normal
_TILTED = normal([0, 0], [[1, 0.5], [0.5, 1]])
#: The designs that the constants were chosen on.
PLAIN = {
    "surface/hills": surface(1000, square, hills, 0.1),
    "surface/small": surface(150, square, lambda a, b: sin(3 * a) * b, 0.15),
    "surface/plane": surface(800, square, lambda a, b: a - 2 * b, 1.0),
    "surface/one-axis": surface(1500, square, lambda a, b: sin(12 * a), 0.5),
    "surface/peak": surface(8000, square, _peak, 0.4, near=(0.4, 0.6)),
    "surface/ridge": surface(3000, square, lambda a, b: tanh(12 * (a - b)), 0.4),
    "surface/oval": surface(2000, oval, lambda a, b: sin(1.5 * a) + 0.4 * a * b, 0.5),
    "surface/skewed": surface(
        4000, _lopsided, lambda a, b: log(a) * (1 + b / 80) - ((b - 50) / 20) ** 2, 0.5
    ),
    "surface/towns": surface(3000, _towns, hills, 0.1),
    "joint/normal": joint(1000, [1], _TILTED),
    "joint/geyser": joint(
        300,
        [0.36, 0.64],
        normal([2, 54.5], [[0.07, 0.44], [0.44, 34]]),
        normal([4.3, 80], [[0.17, 0.94], [0.94, 36]]),
    ),
    "joint/spot": joint(10_000, [0.85, 0.15], normal([0, 0]), normal([0.8, 0.5], 0.05)),
    "joint/corner": joint(3000, [1], _Corner()),
}
#: Those with other options, or with awkward rows.
WITH_OPTIONS = {
    "surface/rounded": surface(2000, _coarse, _wave, 0.5),
    "surface/uneven noise": surface(
        2000, square, _wave, lambda r, f: f["mean"] + (0.1 + f.a**2) * r.standard_t(5, len(f))
    ),
    "surface/weights": surface(2000, square, _wave, 0.5, weights="w"),
    "surface/300 villages": surface(
        3000, _villages, _wave, partial(_shared, "village"), cluster="village"
    ),
    "surface/12 firms": surface(2000, square, _wave, partial(_shared, "firm"), cluster="firm"),
    "surface/controls": surface(2000, square, _wave, _beside_controls, terms=" + z + s(t) | firm"),
    "surface/probability": surface(
        3000,
        square,
        lambda a, b: 1.5 * _wave(a, b) - 1,
        lambda r, f: r.binomial(1, special.expit(f["mean"] + f.z / 2)),
        terms=" + z",
        inverse=special.expit,
        family="binomial",
    ),
    "surface/rare events": surface(
        4000,
        square,
        lambda a, b: _wave(a, b) - 3.3,
        lambda r, f: r.poisson(f.w * exp(f["mean"])),
        inverse=exp,
        family="poisson",
        exposure="w",
    ),
    "surface/overdispersed": surface(
        1500,
        square,
        lambda a, b: _wave(a, b) + 2,
        lambda r, f: r.poisson(r.gamma(4, exp(f["mean"]) / 4)),
        inverse=exp,
        family="poisson",
    ),
    "joint/rounded": joint(3000, [1], _TILTED, step=0.25),
    "joint/weights": joint(1500, [1], _TILTED, weights="w"),
    "joint/households": joint(3000, [1], _TILTED, copies=4, cluster="household"),
}
DESIGNS = PLAIN | WITH_OPTIONS
