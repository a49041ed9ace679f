"""Where a curve is highest or lowest, with an interval. docs/methods/readings.md has the method."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._core.bands import Shape, band_sources, tail_probability
from smoothband._core.links import Link
from smoothband._core.student import upper_quantile
from smoothband._results import schema
from smoothband._results.schema import Quantity
from smoothband._views.cutoffs import side_of
from smoothband._views.frames import level_of
from smoothband._views.inference import link_of
from smoothband._views.linear import in_order
from smoothband._views.predict import long_steps
from smoothband._views.readings.places import NO_CURVE, as_places, for_each_curve, openness
from smoothband_engine.runtime.jit import Floats, Ints, Mask, Matrix
from smoothband_engine.runtime.threads import serial_blas

#: The paths that calibrate the interval, and about how many places lie on each.
_DRAWS, _PLACES = 1000, 400
#: A peak is sought where the curve less so many of its errors is highest.
_CAUTION = 2.0
#: A separate stretch joins the interval unless its errors are so many times the peak's.
_NOISIER = 2.0
#: The error of a half-corrected curve's slope, as a share of the corrected one's.
_HALF_CORRECTED = 0.78


class _Finer(NamedTuple):
    """Places between a curve's points, which a cubic spline on each unbroken piece reaches."""

    x: Floats
    #: (places, points) the spline's weights.
    weights: Matrix
    #: Whether each place and the next lie on one piece.
    joined: Mask

    @classmethod
    def of(cls, x: Floats, pieces: Ints) -> "_Finer":
        from scipy.interpolate import CubicSpline
        from scipy.linalg import block_diag

        each, places, blocks = max(_PLACES // x.size, 2), [], []
        for points in np.split(x, np.flatnonzero(np.diff(pieces)) + 1):
            ranks = np.arange((points.size - 1) * each + 1) / each
            places.append(np.interp(ranks, np.arange(points.size), points))
            alone = np.eye(points.size)
            blocks.append(CubicSpline(points, alone)(places[-1]) if points.size > 1 else alone)
        piece = np.repeat(np.arange(len(places)), [line.size for line in places])
        return cls(np.concatenate(places), block_diag(*blocks), np.diff(piece) == 0)


def _summits(curves: Matrix, se: Floats, joined: Mask) -> Ints:
    """Return where each curve peaks: uphill from where it is most surely high."""
    start = (curves - _CAUTION * se).argmax(axis=1)[:, None]
    steps, places = np.diff(curves, axis=1) * joined, np.arange(curves.shape[1])
    stops_right = np.pad(steps <= 0, ((0, 0), (0, 1)), constant_values=True) & (places >= start)
    stops_left = np.pad(steps >= 0, ((0, 0), (1, 0)), constant_values=True) & (places <= start)
    right, left = stops_right.argmax(axis=1), places[-1] - stops_left[:, ::-1].argmax(axis=1)
    each = np.arange(len(curves))
    return np.where(curves[each, right] >= curves[each, left], right, left)


def _ratio(gaps: Floats, errors: Floats) -> Floats:
    return np.divide(gaps, errors, np.zeros(gaps.shape), where=errors > 0)


@dataclass(frozen=True, eq=False)
class _PeakSearch:
    """What is the same for all the curves of a result."""

    x: Floats
    sides: Ints
    period: float | None
    #: 1 for a peak, and -1 for a trough.
    sign: int
    link: Link
    shape: Shape
    level: float
    seed: int

    def _points(self, surely: Floats) -> tuple[Ints, Floats, Ints]:
        """Return the usable points, their x and their pieces. A circle is cut opposite its peak."""
        order, x = np.arange(self.x.size), self.x
        if self.period:
            top = x[np.nanargmax(surely)]
            x = top + (x - top + self.period / 2) % self.period - self.period / 2
            order = np.unique(np.round((x - top) / self.period, 9), return_index=True)[1]
        known = np.isfinite(surely[order])
        pieces = np.cumsum(~known | (np.diff(self.sides[order], prepend=0) != 0))
        return order[known], x[order[known]], pieces[known]

    def _accepted(
        self, plain: Floats, corrected: Floats, root: Matrix, joined: Mask, top: int, df: float
    ) -> Mask:
        """Tell which places are not significantly below the highest."""
        from scipy.special import ndtri

        se, draws = np.linalg.norm(root, axis=1), np.random.default_rng(self.seed)
        paths = plain + draws.standard_normal((_DRAWS, root.shape[1])) @ root.T
        highest, each = _summits(paths, se, joined), np.arange(_DRAWS)
        gaps = paths[each, highest] - paths[:, top]
        critical = np.quantile(
            _ratio(gaps, np.linalg.norm(root - root[top], axis=1)[highest]), self.level
        )
        # Around a clean parabola that is half a normal's critical value, and else it is more.
        normal = ndtri((1 + self.level) / 2)
        critical = max(critical, normal / 2) * upper_quantile(df, tail_probability(normal)) / normal
        # Bias moves a peak far less than it lowers it, so half of the correction is enough.
        curve = (plain + corrected) / 2
        (best,) = _summits(curve[None], se, joined)
        below = _ratio(curve[best] - curve, np.linalg.norm(root - root[best], axis=1))
        accepted = below <= _HALF_CORRECTED * critical
        accepted[min(top, best) : max(top, best) + 1] = True
        return accepted

    def _answer(self, top: int, accepted: Mask, low: int, high: int) -> str:
        """Say where the peak lies, whose interval runs from one place to another."""
        last, word = accepted.size - 1, "highest" if self.sign > 0 else "lowest"
        if self.period:
            answer = f"{word} here" if high - low < last else f"no place is surely the {word}"
        else:
            where = {0: "at the lower end", last: "at the upper end"}.get(top, "inside the range")
            answer = f"{word} {where}{openness(low == 0, high == last)}"
        elsewhere = accepted[:low].any() or accepted[high + 1 :].any()
        return answer + "; a noisier stretch is not ruled out" * bool(elsewhere)

    def _height(self, both: Floats, se: float, df: float) -> tuple[float, Floats]:
        """Return the height and its interval, from both estimates as the search sees them."""
        heights, critical = (
            self.link.inverse(self.sign * both),
            upper_quantile(df, (1 - self.level) / 2),
        )
        around_plain, ends = self.shape.ends(heights, se * self.link.slope(heights), critical)
        # The highest place tends to have high noise, so the interval reaches down from both.
        end = int(self.sign < 0)
        ends[end] = self.sign * min(self.sign * ends[end], self.sign * around_plain[end])
        return heights[0], ends

    def of_curve(
        self, estimate: Floats, centre: Floats, cov: Matrix, df: Floats, h: Floats, bits: Ints
    ) -> tuple[Any, ...]:
        """Return the values of `_ANSWERS` for one curve."""
        with np.errstate(all="ignore"):
            slope, plain = self.link.slope(centre), self.sign * self.link.forward(estimate)
            se = np.sqrt(np.diagonal(cov)) / slope
            surely = plain - _CAUTION * se + 0 * self.link.forward(centre)
        if np.count_nonzero(np.isfinite(surely)) < 2:
            return np.nan, np.full(2, np.nan), np.nan, np.full(2, np.nan), bits.max(), NO_CURVE
        at, x, pieces = self._points(surely)
        finer = _Finer.of(x, pieces)
        with serial_blas:
            values, vectors = np.linalg.eigh(
                np.nan_to_num(cov[np.ix_(at, at)] / slope[at] / slope[at, None])
            )
            kept = values > 1e-10 * values[-1]
            root = finer.weights @ (vectors[:, kept] * np.sqrt(values[kept]))
            plain, se = finer.weights @ plain[at], np.linalg.norm(root, axis=1)
            corrected = finer.weights @ (self.sign * self.link.forward(centre[at]))
            (top,) = _summits(plain[None], se, finer.joined)
            near = at[np.abs(x - finer.x[top]).argmin()]
            accepted = self._accepted(plain, corrected, root, finer.joined, top, df[near])
        stretch = np.cumsum(~accepted)
        counted = accepted & ((stretch == stretch[top]) | (se <= _NOISIER * se[top]))
        low, high = np.flatnonzero(counted)[[0, -1]]
        answer = self._answer(top, accepted, low, high)
        step = np.searchsorted(x, finer.x[top]).clip(1, x.size - 1) - 1
        answer += "; the grid is too coarse" * bool(long_steps(x, h[at])[step])
        beyond = finer.x[[max(low - 1, 0), min(high + 1, finer.x.size - 1)]]
        height = self._height(np.array([plain[top], corrected[top]]), se[top], df[near])
        return finer.x[top], (beyond + finer.x[[low, high]]) / 2, *height, bits[near], answer


_ANSWERS: dict[str, tuple[type, dict[str, int]]] = {
    "location": (float, {}),
    "location_ci": (float, {"bound": 2}),
    "estimate": (float, {}),
    "ci_rbc": (float, {"bound": 2}),
    "status": (np.int32, {}),
    "answer": (object, {}),
}


def peak(result: xr.Dataset, kind: Any, level: Any) -> xr.Dataset:
    """Return the peak or the trough of each curve."""
    kind, level = checks.choice("kind", kind, ("max", "min")), level_of(result, level)
    result, axis = in_order(result, "A peak")
    _, centre, _, cov = band_sources(result)
    search = _PeakSearch(
        axis.values,
        side_of(result, axis, axis.values),
        result.attrs.get("period"),
        1 if kind == "max" else -1,
        link_of(result),
        Shape.of(result.attrs),
        level,
        int(result.attrs.get("seed", 0)),
    )
    like = result["estimate"].variable
    df, h = (
        result[name].variable
        if name in result.data_vars and set(result[name].dims) == set(like.dims)
        else xr.full_like(like, np.inf)
        for name in ("df", "h")
    )
    variables = [
        like,
        result[centre].variable,
        result[cov].variable,
        df,
        h,
        result["status"].variable,
    ]
    found = for_each_curve(search.of_curve, variables, _ANSWERS)
    quantity = Quantity(like.attrs.get("long_name", "estimate"), like.attrs.get("units"))
    for name in ("estimate", "ci_rbc", "status"):
        found[name].attrs = schema.describe(name, quantity, None)
    return as_places(result, axis, found, peak=kind, level=level)
