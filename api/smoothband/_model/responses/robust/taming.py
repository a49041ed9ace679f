"""From a pilot to the rows that are not wild, each with a y whose pull is bounded."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smoothband._model.broken_line import BrokenLine
from smoothband._model.responses.quantile.pilot import NORMAL, Pilot
from smoothband._model.responses.quantile.ranks import probes
from smoothband._model.responses.robust.pilots import Centre
from smoothband._model.responses.robust.tuning import ROBUST
from smoothband_engine.data.influence import redescending
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.check_loss import local_quantile
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: The columns that hold each row's pilot, its residual from that, its scale and its pull.
CENTRE, _RESIDUAL, SCALE, _PULL, _SLOPE = "centre", "residual", "scale", "pull", "slope of pull"
#: Noise under this share of the spread of y is rounding.
_ROUNDING = 1e-7
#: A value of y that this share of the rows have is a step of a scale.
_TIED = 0.02


def least_scale(rows: Sample) -> float:
    """Return half of any step in which y is counted. Most rows may then lie on the pilot."""
    values, counts = np.unique(some := probes(rows), return_counts=True)
    tied = counts >= max(_TIED * some.size, 3)
    steps = np.diff(values)[tied[1:] & tied[:-1]]
    if steps.size:
        return float(steps.min() / 2)
    spread = some[~(some.size // 4)] - some[some.size // 4] or abs(rows.offset) or np.ptp(some)
    return float(_ROUNDING * spread or 1.0)


def _distances(part: Part, centre: Centre) -> Part:
    residuals = part.rows.y - (expected := centre(part))
    rows = part.rows._replace(y=np.abs(residuals))
    return replace(part, rows=rows).with_columns({CENTRE: expected, _RESIDUAL: residuals})


def _usual_distances(side: Sample) -> tuple[Floats, Floats]:
    """Return a quantile of the distances in windows of equally many rows, which overlap by half."""
    once = side.once
    half = min(ROBUST.scale_rows * once.n**0.4, once.n - 1) / 2
    ranks = np.linspace(0, once.n - 1, int(once.n / half) + 1).astype(np.int64)
    points = np.unique(once.at_ranks(ranks))
    middle = side.count_below(np.array([points, np.nextafter(points, np.inf)])).mean(axis=0)
    first = np.floor(middle - half).clip(0, side.n - 1 - int(2 * half)).astype(np.int64)
    low, high = side.at_ranks(np.array([first, first + int(2 * half)]))
    # The margin keeps the rows on both edges inside.
    h = (high - low) / 2 + 1e-9 * side.range
    tau = ROBUST.scale_quantile
    return points, local_quantile(side, (low + high) / 2, h, tau=tau, order=0, kernel=UNIFORM)


class WildScale(NamedTuple):
    """The unit in which a row's distance from the pilot is judged."""

    noise: BrokenLine
    doubt: BrokenLine

    def at(self, x: Floats) -> Floats:
        """Return it at some places."""
        return np.maximum(self.noise.at(x), self.doubt.at(x))


def _judged(part: Part, scale: WildScale) -> Part:
    scales = scale.at(part.rows.x)
    limits = ROBUST.whole_within, ROBUST.wild_beyond
    pull, slope = redescending(part.columns[_RESIDUAL], scales, *limits)
    return part.with_columns({SCALE: scales, _PULL: pull, _SLOPE: slope})


def _is_kept(part: Part) -> np.ndarray:
    return part.rows.y < ROBUST.wild_beyond * part.columns[SCALE]


def _slopes(part: Part) -> tuple[float, float]:
    """Return the weighted sum of the slopes of the pulls, and the weight of the kept rows."""
    slopes, kept, w = part.columns[_SLOPE], _is_kept(part), part.rows.w
    if not w.size:
        return slopes.sum(), int(np.count_nonzero(kept))
    return np.einsum("i,i", w, slopes), w[kept].sum()


def _tamed(part: Part, mean_slope: float) -> Part | None:
    """Return the kept rows, each at Newton's step from its pilot."""
    columns, kept = dict(part.columns), _is_kept(part)
    del columns[_RESIDUAL], columns[_SLOPE]
    y = columns[CENTRE] + columns.pop(_PULL) / mean_slope
    part = replace(part, rows=part.rows._replace(y=y), columns=columns)
    return part.with_response(y) if kept.all() else part.take(kept)


class Tamed(NamedTuple):
    """The rows that are not wild."""

    #: They carry their `CENTRE` and their `SCALE`.
    rows: Sample
    scale: WildScale

    @classmethod
    def of(cls, rows: Sample, sides: Pilot, centre: Centre, least: float) -> "Tamed":
        """Judge some rows by a pilot. Their scale is at least so much."""
        distances = rows.rebuilt(_distances, centre)
        by_side = rows.for_each(_usual_distances, sides.whole.domain.split(distances))
        to_sd = centre.absorbed / NORMAL.inv_cdf((1 + ROBUST.scale_quantile) / 2)
        noise = sides.joined([(at, np.fmax(to_sd * usual, least)) for at, usual in by_side])
        judged = distances.rebuilt(_judged, scale := WildScale(noise, centre.doubt))
        slopes, weight = np.sum(judged.each(_slopes), axis=0)
        kept = judged.subset(_tamed, slopes / weight)
        assert kept is not None
        return cls(kept, scale)
