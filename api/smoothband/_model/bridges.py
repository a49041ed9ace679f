"""Join the curve across gaps that no window may span, as those between a few doses.

A polynomial that reaches across such a gap swings between the values, and misses them. So the curve
is fitted at the rows, and joined by a monotone cubic, which invents no peak or dip.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.curve import Curve, Windows
from smoothband._core.domain import Places
from smoothband._core.uncertainty import Uncertainty
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.data import status
from smoothband_engine.data.rungs import interpolate
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.segments import Segments
from smoothband_engine.runtime.jit import Floats, Ints, Mask

#: The most values of a planned design, such as doses, visits or ages.
FEW_VALUES = 64
#: A point this near to a value, as a share of the gap, is that value but for rounding.
_ROUNDING = 1e-9
#: The slope of a stretch of rows is taken over this share of the bandwidth.
_BESIDE = 0.4
#: Every so many values are looked at first.
_STRIDE = 64


@dataclass(frozen=True)
class BridgeTuning(Tuning):
    """Which gaps are bridged, and what that does to the interval."""

    #: A gap is bridged if the bandwidth at one of its ends is under this many times its length.
    least_gaps_per_h: float = 2.3
    #: Once a planned design has a bridge, so have its gaps that are this many times shorter.
    beside_bridge: float = 2.0
    #: Few values make a planned design if they hold this many draws on average.
    least_draws: float = 2.0
    #: In any other sample, both ends of a gap must have this many rows close by.
    rows_at_ends: int = 8
    #: Those rows lie within this share of the gap.
    close_share: float = 0.23
    #: The doubt in a gap is this share of the distance between the cubic and a straight line.
    doubt: float = 0.2
    #: A point is ``interpolated`` where that distance is over this many errors.
    flagged_bend: float = 0.75
    #: The doubt widens the interval by at most this factor, unless the point is extrapolated.
    most_wider: float = 1.45


BRIDGES = BridgeTuning()


class FewValues(NamedTuple):
    """Whether a side's rows repeat a few values of x. For segments, with a line for each."""

    #: Its first values, which are all of them if it is planned.
    values: Floats
    planned: Mask

    @classmethod
    def of(cls, side: Sample, draws_a_row: float = 1.0) -> "FewValues":
        """Look at the rows of one turn, if they lie on a circle."""
        values = side.once.first_values(FEW_VALUES + 1)
        count = 1 + (values[..., 1:] > values[..., :-1]).sum(axis=-1, keepdims=True)
        filled = side.once.n * draws_a_row >= BRIDGES.least_draws * count
        return cls(values[..., :-1], (count <= FEW_VALUES) & filled)


def _long_gaps(part: Part, longer: float) -> Floats:
    """Return the (2, gaps) ends of some gaps, between one before the part and one after it."""
    x = part.distinct
    # Where the values are dense, a few of them show that there is none.
    may_be = x.size < _STRIDE**2 or np.diff(x[::_STRIDE], append=x[-1]).max() > longer
    left = np.flatnonzero(x[1:] - x[:-1] > longer) if may_be else np.empty(0, np.int64)
    return np.array([np.append(x[left], x[-1]), np.append(x[0], x[left + 1])])


def _gaps(side: Sample, longer: float) -> Floats:
    """Return the (2, gaps) ends of every gap that is longer than some length, and of a few more."""
    left, right = np.hstack(side.once.each(_long_gaps, longer))
    if isinstance(side, Ring):
        return np.array([left, np.append(right[1:], right[0] + side.period)])
    return np.array([left[:-1], right[1:]])


def _too_long(rows: Sample, ends: Floats, h: Floats, planned: Mask) -> Mask:
    """Tell which gaps need a bridge, from their (2, gaps) ends and the bandwidths there."""
    length, points = ends[1] - ends[0], ends.T.ravel()
    filled = rows.nearest(points, BRIDGES.rows_at_ends).reshape(-1, 2).max(axis=1)
    long = h.min(axis=0) < BRIDGES.least_gaps_per_h * length
    return long & (planned | (filled < BRIDGES.close_share * length))


def _through_clumps(ends: Floats, lowest: float, highest: float) -> tuple[Floats, Mask]:
    """Move the ends of gaps to the middle of any short clump of rows, which shows no slope."""
    starts, stops = np.append(lowest, ends[1]), np.append(ends[0], highest)
    lengths = np.pad(ends[1] - ends[0], 1, "edge")
    short = stops - starts < BRIDGES.close_share * np.minimum(lengths[1:], lengths[:-1])
    middle, at_clump = (starts + stops) / 2, np.array([short[:-1], short[1:]])
    # The curve must reach the outermost rows.
    middle[[0, -1]] = lowest, highest
    return np.where(at_clump, [middle[:-1], middle[1:]], ends), at_clump


def need_bridges(segments: Segments, design: FewValues, knots: Floats, h: Floats) -> Mask:
    """Tell which segments have a gap that needs one, from their bandwidths at the knots."""
    values, spans = segments.distinct, segments.spans_of_values
    lengths = np.append(np.diff(values), 0.0)
    lengths[spans[:, 1] - 1] = 0
    longer = h.min(axis=1) / BRIDGES.least_gaps_per_h
    left = np.flatnonzero(lengths > longer.repeat(np.diff(spans)[:, 0]))
    needed = np.zeros(len(spans), bool)
    if left.size:
        segment = np.searchsorted(spans[:, 1], left, "right")
        ends = np.array([values[left], values[left + 1]])
        at_ends = interpolate(ends.T.ravel(), knots[segment], h[segment]).reshape(-1, 2).T
        rows = segments.of_segments(segment)
        needed[segment[_too_long(rows, ends, at_ends, design.planned[segment, 0])]] = True
    return needed


@dataclass(frozen=True)
class Bridges:
    """The gaps of one side that are bridged."""

    #: The places at which the curve is fitted: the gaps' ends, and their neighbours.
    anchors: Floats
    #: Whether the stretch after each of those is a bridged gap.
    bridged: Mask

    @classmethod
    def of(cls, side: Sample, design: FewValues, width: AdaptiveWidth) -> "Bridges | None":
        """Return them, if a bandwidth leaves any."""
        ends = _gaps(side, 0.0 if design.planned else width.h.min() / BRIDGES.least_gaps_per_h)
        if not ends.size or not (long := _too_long(side, ends, width(ends), design.planned)).any():
            return None
        if design.planned:
            # Beside a bridge the window changes fast, and would jump as it takes in a value.
            long = _too_long(side, ends, width(ends) / BRIDGES.beside_bridge, design.planned)
        ends = ends[:, long]
        values, limits, h = design.values, (side.lowest, side.highest), width(ends)
        if isinstance(side, Ring):
            turns = side.period * np.arange(-1, 2)[:, None]
            # The gap across the seam ends on the first value, and not a rounding away from it.
            left, right = ends[0], np.where(ends[1] > side.once.highest, side.once.lowest, ends[1])
            ends = np.array([left + turns, right + (turns + side.period * (right < left))])
            ends, values, h = ends.reshape(2, -1), values + turns, np.tile(h, 3)
            limits = -np.inf, np.inf
        # The slope at the end of a gap comes from the next value, or from a place among the rows.
        beside = values.ravel()
        if not design.planned:
            ends, at_clump = _through_clumps(ends, *limits)
            beside = (ends + h * [[-_BESIDE], [_BESIDE]]).clip(*limits)[~at_clump]
        in_gap = np.searchsorted(ends.T.ravel(), beside) % 2 == 1
        anchors = np.union1d(ends, beside[~in_gap])
        return cls(anchors, np.isin(anchors, ends[0]))

    def before(self, points: Floats) -> Ints:
        """Return the number of the anchor at or before each point."""
        return (np.searchsorted(self.anchors, points, "right") - 1).clip(0, self.anchors.size - 2)

    def share(self, points: Floats) -> Floats:
        """Return how far each point is on the way from that anchor to the next."""
        before = self.before(points)
        left, right = self.anchors[before], self.anchors[before + 1]
        return (points - left) / (right - left)

    def hold(self, points: Floats) -> Mask:
        """Tell which points lie in a bridged gap."""
        return self.bridged[self.before(points)] & (abs(self.share(points) - 0.5) < 0.5 - _ROUNDING)


class _Joins(NamedTuple):
    """How each of some points follows from a curve at those points and at anchors."""

    #: The positions in that curve of the two ends of its gap. Both are its own, if it is in none.
    left: Ints
    right: Ints
    share: Floats

    def line(self, values: Floats) -> Floats:
        """Interpolate along the first axis."""
        share = self.share.reshape(-1, *[1] * (values.ndim - 1))
        return np.where(
            share > 0,
            (1 - share) * values[self.left] + share * values[self.right],
            values[self.left],
        )

    def uncertainty(self, part: Uncertainty, se: Floats) -> Uncertainty:
        """Return one with the correlations of a straight line between the ends."""
        cov = None if part.cov is None else self.line(self.line(part.cov).T)
        loadings = {source: self.line(lines) for source, lines in part.loadings.items()}
        df = None if part.df is None else np.minimum(part.df[self.left], part.df[self.right])
        of_line = se if cov is None else np.sqrt(np.diagonal(cov))
        return replace(part, se=of_line, cov=cov, df=df, loadings=loadings, status=0).with_se(se)


def _monotone_cubic(anchors: Floats, values: Floats, points: Floats) -> Floats:
    """Interpolate as Fritsch and Butland do, but leave the two ends without a bend."""
    from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

    known = np.isfinite(values).all(axis=0)
    if np.count_nonzero(known) < 2:
        return np.full((len(values), points.size), np.nan)
    anchors, values = anchors[known], values[:, known]
    slopes = PchipInterpolator(anchors, values, axis=1)(anchors, 1)
    secants = np.diff(values) / np.diff(anchors)
    slopes[:, [0, -1]] = (3 * secants[:, [0, -1]] - slopes[:, [1, -2]]) / 2
    return CubicHermiteSpline(anchors, values, slopes, axis=1)(points)


def bridged(
    bridges: list[Bridges | None],
    places: Places,
    inside: Callable[[Floats], Floats],
    curve_at: Callable[[Places], Curve],
) -> Curve:
    """Return a curve at some places, joined across the gaps of each side.

    ``inside`` takes a position to where it is fitted, as `Domain.inside` does.
    """
    size, sides = places.points.size, []
    points, side_of = [places.points], [places.side]
    for number, at in places.by_side().items():
        if (of_side := bridges[number]) and (at := at[of_side.hold(places.points[at])]).size:
            around = of_side.before(places.points[at]) + np.arange(-1, 3)[:, None]
            needed = np.unique(around.clip(0, of_side.anchors.size - 1))
            sides.append((of_side, at, needed, sum(map(len, points)) + np.arange(needed.size)))
            points.append(inside(of_side.anchors[needed]))
            side_of.append(np.full(needed.size, number))
    if not sides:
        return curve_at(places)
    fitted = curve_at(Places(np.concatenate(points), np.concatenate(side_of), None))

    joins = _Joins(np.arange(size), np.arange(size), np.zeros(size))
    values = fitted.values[:, :size].copy()
    for of_side, at, needed, positions in sides:
        first = positions[np.searchsorted(needed, of_side.before(places.points[at]))]
        joins.left[at], joins.right[at] = first, first + 1
        joins.share[at] = of_side.share(places.points[at])
        anchors = of_side.anchors[needed]
        values[:, at] = _monotone_cubic(anchors, fitted.values[:, positions], places.points[at])
    straight = joins.line(fitted.values.T).T
    values = np.where(np.isnan(straight), np.nan, values)

    h, b, eff_n, bits = fitted.windows
    in_gap, far = joins.share > 0, bits[:size] & status.EXTRAPOLATED
    bend, se = np.abs(values[1] - straight[1]), joins.line(fitted.uncertainties[1].se)
    unsure = (bend > BRIDGES.flagged_bend * se) & in_gap & (far == 0)
    bits = bits[joins.left] | bits[joins.right] | unsure * status.INTERPOLATED | far
    parts = []
    for part, doubt in zip(fitted.uncertainties, BRIDGES.doubt * (values - straight), strict=True):
        se = joins.line(part.se)
        room = np.sqrt(BRIDGES.most_wider**2 - 1) * se
        doubt = np.where((far > 0) | ~(room > 0), doubt, room * np.tanh(doubt / room))
        parts.append(joins.uncertainty(part, np.where(in_gap, np.hypot(se, doubt), se)))
    return Curve(
        values, parts, Windows(h[:size], None if b is None else b[:size], eff_n[:size], bits)
    )
