"""Find variance that belongs to values of x, beyond what the noise of single rows explains.

Each value gives one number, such as its mean of y or its count. Its residual from a cubic
through its neighbours holds no smooth curve, and is compared with what independent rows leave.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.uncertainty import kish
from smoothband_engine.runtime.jit import Floats, Ints

#: The degree of the polynomial whose residuals are tested.
_DEGREE = 3
#: The median of a squared standard normal.
MEDIAN_SQUARE = 0.455


@dataclass(frozen=True)
class ExcessTuning(Tuning):
    """The test for variance that belongs to the values of x."""

    #: From this many values, the cubic is fitted to 7 of them and not 5. A wider fit leaves
    #: residuals that overlap less, and lets more of a curve through.
    values_for_seven: int = 30
    #: From this many values, the cubic is fitted to 9 of them.
    values_for_nine: int = 100
    #: With fewer residuals than this, a curve cannot be told from noise.
    least_residuals: int = 10
    #: The level of the F test: the chance that independent rows are taken to share noise.
    false_alarm: float = 0.004
    #: A smaller ratio of the variance to that of independent rows does not matter.
    least_ratio: float = 1.15
    #: A squared residual this many times its usual size is a spike or a step.
    event_ratio: float = 20.0
    #: The most spikes and steps that are set aside. More are taken for noise.
    most_events: int = 5
    #: Noise leaves residuals of one size at every degree. Those of a curve fall below this share.
    white_share: float = 0.17
    #: A local mean reaches at least this many values to each side.
    least_reach: int = 35
    #: The share of the local mean square in a residual's weight, which keeps that finite for
    #: copies.
    level_share: float = 0.05


EXCESS = ExcessTuning()


class ByValues(NamedTuple):
    """One number for each of some values, and its variance."""

    #: Where the values lie, in ascending order. Fits stay within one run.
    position: Floats
    run: Floats
    numbers: Floats
    #: The variance under independence: an unbiased estimate, and a steadier one.
    variance: Floats
    usual_variance: Floats
    #: What the excess is proportional to.
    basis: Floats


class Excess(NamedTuple):
    """The excess variance over its basis, along x."""

    knots: Floats
    size: Floats
    #: The degrees of freedom of that estimate.
    df: float


class LocalMeans:
    """Local means over a sequence, at a few evenly spaced places."""

    def __init__(self, size: int) -> None:
        self.reach, self._index = (
            max(EXCESS.least_reach, 1.5 * np.sqrt(size), size / 20),
            np.arange(size),
        )
        self.centres = np.linspace(0, size - 1, int(2 * size / self.reach) + 2)
        # A place near an end looks further inwards, so that every mean rests on as many entries.
        edge = np.minimum(self.centres, size - 1 - self.centres)
        reach = np.maximum(self.reach, 2 * self.reach - 2 * edge)[:, None]
        self.weights = np.maximum(1 - np.square((self._index - self.centres[:, None]) / reach), 0)

    def ratio(self, top: Floats, bottom: Floats) -> Floats:
        """Return the local sum of one line over that of another, at the places."""
        above, below = (np.einsum("cn,n", self.weights, line) for line in (top, bottom))
        return np.divide(above, below, out=np.zeros(above.size), where=below > 0)

    def median(self, line: Floats) -> Floats:
        """Return the local medians at the places."""
        return np.array([np.median(line[weights > 0]) for weights in self.weights])

    def spread(self, at_places: Floats) -> Floats:
        """Return a line over the whole sequence."""
        return np.interp(self._index, self.centres, at_places)


class _Residuals:
    """Each value less a polynomial through its neighbours, scaled to the variance of one value."""

    def __init__(self, values: ByValues, width: int, degree: int) -> None:
        self.width = width
        self.first: Ints = np.flatnonzero(values.run[width - 1 :] == values.run[: 1 - width])
        self.centres = self.first + width // 2
        x = self._stencils(values.position)
        t = (x - x[width // 2]) / (x[-1] - x[0])
        weights, basis = np.zeros(x.shape), [np.full(x.shape, width**-0.5)]
        for _ in range(degree):
            line = t * basis[-1]
            for earlier in (*basis, *basis):
                line -= earlier * np.einsum("kn,kn->n", earlier, line)
            # Beside a stray value the others may coincide to rounding, and carry no more powers.
            length = np.linalg.norm(line, axis=0)
            basis.append(np.where(length > 1e-9, line / length, 0.0))
        weights[width // 2] = 1
        for line in basis:
            weights -= line * line[width // 2]
        self._weights = np.nan_to_num(weights / np.linalg.norm(weights, axis=0))
        numbers = self._stencils(values.numbers)
        squares = np.einsum("kn,kn->n", self._weights, numbers) ** 2
        self.squares = np.where(squares > 1e-18 * np.square(numbers).max(axis=0), squares, 0.0)

    def _stencils(self, line: Floats) -> Floats:
        return line[self.first + np.arange(self.width)[:, None]]

    def variance(self, of_numbers: Floats) -> Floats:
        """Return the variance of each residual, from that of each number."""
        return np.einsum("kn,kn->n", self._weights**2, self._stencils(of_numbers))

    def overlap(self) -> float:
        """Return how many residuals tell as much of a variance as one independent draw does."""
        w, lags = self._weights, range(1, self.width)
        products = (np.einsum("kn,kn->n", w[lag:, :-lag], w[:-lag, lag:]) for lag in lags)
        return 1 + 2 * sum(float(np.square(line).sum()) for line in products) / self.first.size


def _without_events(
    residuals: _Residuals, expected: Floats, usual: Floats, nearby: LocalMeans
) -> np.ndarray:
    """Tell which residuals are left once a few real spikes and steps are set aside."""
    squares, reach = residuals.squares, residuals.width // 2
    excess = nearby.spread(np.maximum(nearby.median(squares / MEDIAN_SQUARE - usual), 0))
    # Where rows are copies, a wild value is one observation, and so no evidence of a spike.
    sizes = np.where(usual > 1e-9 * squares, squares / (np.maximum(expected, usual) + excess), 0)
    kept = np.ones(squares.size, bool)
    for _ in range(min(EXCESS.most_events, squares.size // (2 * residuals.width))):
        worst = int(np.argmax(sizes * kept))
        if sizes[worst] * kept[worst] < EXCESS.event_ratio:
            break
        kept[max(worst - reach, 0) : worst + reach + 1] = False
    return kept


def _is_white(values: ByValues, residuals: _Residuals, weight: Floats) -> bool:
    """Tell whether a quintic leaves about as much excess as these residuals and a parabola's do."""
    means = []
    for others in (_Residuals(values, 7, 5), _Residuals(values, 5, 2), residuals):
        weights = np.interp(others.centres, residuals.centres, weight)
        means.append(weights @ (others.squares - others.variance(values.variance)) / weights.sum())
    return bool(means[0] > EXCESS.white_share * max(means[1:]))


def find_excess(values: ByValues, x: Floats, *, within_df: float) -> Excess | None:
    """Return the excess along ``x``, unless independent rows explain the residuals.

    ``within_df`` are the degrees of freedom behind the variances under independence.
    """
    from scipy.special import fdtrc

    width = 5 + 2 * (x.size >= EXCESS.values_for_seven) + 2 * (x.size >= EXCESS.values_for_nine)
    if (
        np.count_nonzero(values.run[width - 1 :] == values.run[: 1 - width])
        < EXCESS.least_residuals
    ):
        return None
    residuals = _Residuals(values, width, _DEGREE)
    squares, nearby, overlap = (
        residuals.squares,
        LocalMeans(residuals.first.size),
        residuals.overlap(),
    )
    expected, usual, basis = map(residuals.variance, values[3:])
    kept = _without_events(residuals, expected, usual, nearby)
    level = nearby.spread(nearby.ratio(squares * kept, 1.0 * kept))
    # Each residual counts by its size under independence, or by the local one if that is 0.
    weight = np.where(level > 0, kept / (usual + EXCESS.level_share * level), 0.0)
    ratio = (weight @ squares) / (weight @ expected)
    df = kish(weight * (expected + EXCESS.level_share * level)) / overlap
    significant = ratio > EXCESS.least_ratio and fdtrc(df, within_df, ratio) < EXCESS.false_alarm
    if not (significant and _is_white(values, residuals, weight)):
        return None
    size = np.maximum(nearby.ratio((squares - expected) * kept, basis * kept), 0)
    precision = np.nan_to_num(kept / np.square(usual + nearby.spread(size) * basis), posinf=0)
    size = np.maximum(nearby.ratio((squares - expected) * precision, basis * precision), 0)
    knots = np.interp(nearby.centres, np.arange(squares.size), x[residuals.centres])
    return Excess(knots, size, min(kept.sum(), 1.7 * nearby.reach) / overlap)
