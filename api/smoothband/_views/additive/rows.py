"""What each term of an additive model adds to some rows."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base.errors import listing, warn
from smoothband._input.raw import as_frame
from smoothband._results.plane import x_names
from smoothband._results.status import as_flags
from smoothband._views.additive.tree import Additive
from smoothband._views.axis import numeric_axis
from smoothband._views.by_row import linear_shift, own_groups, warn_of_unfitted, x_columns
from smoothband._views.cube_rows import as_rows, as_variables
from smoothband._views.inference import link_of
from smoothband._views.periodic import closed, on_own_axis
from smoothband._views.plane.between import Within, at_points, places_of
from smoothband._views.predict import long_steps
from smoothband._views.splines import Places, rows_by_group
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Floats, Ints, Mask

#: Beyond its points a curve goes straight on for this share of its bandwidth, and is then level.
_STRAIGHT_ON = 0.1


class Between(NamedTuple):
    """Where some rows lie among the points of one curve."""

    #: The points to each side, and the share of the way from one to the other.
    low: Ints
    high: Ints
    share: Floats
    #: Whether the row lies over a step beyond them, or in a step that is too long for a line.
    outside: Mask
    coarse: Mask

    @classmethod
    def of(cls, term: xr.Dataset, grid: Floats, group: dict, x: Floats) -> "Between | None":
        """Return it, unless that group has no curve."""
        h = term["h"].variable.isel(group).values
        known = np.flatnonzero(np.isfinite(term["estimate"].variable.isel(group).values))
        if not known.size:
            return None
        points, first = np.unique(grid[known], return_index=True)
        points, places = closed(term, points, known[first].astype(float))
        known = places.astype(np.int64)
        if points.size == 1:
            there = np.full(x.size, known[0])
            return cls(there, there, 0 * x, x != points[0], np.zeros(x.size, bool))
        h, steps = h[known], np.diff(points)
        slack = np.minimum(steps, h[1:])[[0, -1]] * [-1, 1]
        reach = points[[0, -1]] + slack * np.maximum(_STRAIGHT_ON * h[[0, -1]] / abs(slack), 1)
        outside = (x < points[0] + slack[0]) | (x > points[-1] + slack[1])
        step = np.searchsorted(points[1:-1], x)
        share = (x.clip(*reach) - points[step]) / steps[step]
        coarse = long_steps(points, h)[step] & (share > 0) & (share < 1)
        return cls(known[step], known[step + 1], share, outside, coarse)

    def take(self, rows: slice) -> "Between":
        """Return some of the rows."""
        return Between._make(line[rows] for line in self)

    def line(self, values: Floats, *, straight_on: bool = True) -> Floats:
        """Interpolate along the first axis."""
        share = self.share if straight_on else self.share.clip(0, 1)
        low = values[self.low]
        return low + share.reshape(-1, *[1] * (values.ndim - 1)) * (values[self.high] - low)

    def flags(self, of_points: Ints) -> Ints:
        """Return the flags of the nearer point, and ``extrapolated`` outside."""
        nearer = np.where(self.share > 0.5, self.high, self.low)
        return of_points[nearer] | self.outside * status.EXTRAPOLATED


def on_link(term: xr.Dataset, name: str, group: dict) -> Floats:
    """Return one group's estimates on the scale on which the terms add up."""
    with np.errstate(all="ignore"):
        return link_of(term).forward(at_points(term, name, group))


class NewRows(NamedTuple):
    """Some data, as a model reads them."""

    frame: Any
    #: Their index, or an array of their shape.
    like: Any
    size: int
    places: Places
    #: Whether each row's group is in the model.
    known: Mask

    @classmethod
    def of(cls, model: Additive, data: Any) -> "NewRows":
        """Compute the formula's terms, and find each row's group."""
        for term in model.terms.values():
            data = as_variables(term, data)
        named = model.anchor
        if isinstance(data, xr.Dataset) and named.attrs["y_name"] not in data.variables:
            names = (name for term in model.terms.values() for name in x_names(term.attrs))
            columns = xr.broadcast(*(data[name] for name in names))
            data = data.assign({named.attrs["y_name"]: np.nan * xr.zeros_like(columns[0], float)})
        frame, like = as_rows(named, data)
        x = x_columns(named, frame := as_frame(frame))[0]
        places, known = own_groups(named, frame)
        size = len(x.values)
        return cls(
            frame, x.index if like is None else like, size, places, np.broadcast_to(known, size)
        )

    def along(self, term: xr.Dataset) -> Iterator[tuple[dict, Ints, Between | Within]]:
        """Yield each group's place, its rows, and where those lie on a term's curve or surface."""
        raws, groups = (
            x_columns(term, self.frame),
            rows_by_group(term["estimate"], self.places, self.size),
        )
        groups = ((group, rows[self.known[rows]]) for group, rows in groups)
        if "plane" in term.attrs:
            within = Within.of(term, places_of(term, raws))
            for group, rows in groups:
                if np.isfinite(at_points(term, "estimate", group)).any():
                    yield group, rows, within.take(rows).judged(term, group)
            return
        x = on_own_axis(term, axis := numeric_axis(term, "A prediction"), raws[0])
        for group, rows in groups:
            if between := Between.of(term, axis.values, group, x[rows]):
                yield group, rows, between

    def of_groups(self, values: xr.DataArray) -> Floats:
        """Give each row the value of its group."""
        at_rows = values.transpose(*self.places).values[tuple(self.places.values())]
        return np.where(self.known, at_rows, np.nan)


class Parts(NamedTuple):
    """What adds up to each row's mean, on the scale of the link."""

    intercept: Floats
    #: Each smooth term's curve less its mean, and the same of all linear terms together.
    smooth: dict[str, Floats]
    linear: Floats
    status: Ints

    @property
    def total(self) -> Floats:
        """Their sum."""
        return sum(self.smooth.values(), self.intercept + self.linear)


def parts_of(model: Additive, rows: NewRows) -> Parts:
    """Return the parts, and warn of the rows that the model's own do not speak for."""
    root, flags = model.root, np.zeros(rows.size, np.int32)
    smooth, outside, coarse = dict[str, Floats](), list[str](), list[str]()
    for number, name in enumerate(json.loads(root.attrs["terms"])):
        term, heights = model.terms[name], np.full(rows.size, np.nan)
        for group, at, between in rows.along(term):
            heights[at] = between.line(on_link(term, "estimate", group))
            of_rows = between.flags(as_flags(at_points(term, "status", group)))
            flags[at] |= of_rows
            outside += [name] * bool((of_rows & status.EXTRAPOLATED).any())
            coarse += [name] * bool(between.coarse.any())
        smooth[name] = heights - rows.of_groups(root["term_mean"].isel(smooth_term=number))
    linear = np.where(rows.known, linear_shift(root, rows.frame, rows.places), np.nan)
    parts = Parts(rows.of_groups(root["intercept"]), smooth, linear, flags)
    if (lacking := np.isnan(parts.total)).any():
        flags[lacking] = status.MISSING_POINT
        warn_of_unfitted(model.anchor, rows.frame, lacking)
    if count := np.count_nonzero(flags & status.EXTRAPOLATED):
        warn(
            f"{count:,} of {rows.size:,} rows lie outside the data, or the points, of "
            f"{listing(dict.fromkeys(outside))}. The curve is continued there by a guess. "
            "predict(interval=True) gives those rows the status extrapolated."
        )
    if coarse:
        warn(
            f"The points of {listing(dict.fromkeys(coarse))} are too far apart for the bandwidth, "
            "so straight lines between them may miss the curve. Fit without eval and neval."
        )
    return parts
