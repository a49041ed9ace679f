"""A surface at new places, from the four points of its grid around each."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import listing, warn
from smoothband._input.clock import MICROSECOND
from smoothband._input.columns import in_units_of
from smoothband._input.raw import Raw, as_frame, find, is_dask, is_frame, known_labels, split
from smoothband._results.plane import COVARIATE, plane_axes, x_names
from smoothband._results.status import as_flags
from smoothband._views.axis import column_of
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Floats, Ints, Mask, Matrix

#: A step of the grid may span this share of the bandwidth.
_LONGEST_STEP = 0.75


def grid_axes(result: xr.Dataset, purpose: str) -> list[str]:
    """Return the two dimensions of a surface, or refuse one that lies on no grid."""
    names = plane_axes(result.attrs)
    if not all(name in result.indexes and result.sizes[name] for name in names):
        raise ValueError(
            f"{purpose} needs a grid on the dimensions {listing(names)}, and this result has "
            "scattered points, or has lost one of those. Fit without eval, or with a dict of axes."
        )
    return names


def places_of(result: xr.Dataset, raws: list[Raw]) -> Matrix:
    """Return two columns on the scales that a surface was fitted on."""
    axes = (column_of(result[name]) for name in plane_axes(result.attrs))
    places = list(map(in_units_of, axes, raws))
    if places[0].size != places[1].size:
        raise ValueError("The two columns must have the same length.")
    return np.array(places)


class Within(NamedTuple):
    """Where some rows lie on a grid, whose points are counted with the second column fastest."""

    #: (4, rows) the points around each row, and the weight of each.
    corners: Ints
    shares: Matrix
    #: Whether a row lies beyond the grid, and so was moved onto its edge.
    outside: Mask
    #: (rows, 2) the sides of the cell that holds it, or 0 where it lies on a line of the grid.
    steps: Matrix
    #: Whether that cell is too large for the bandwidth, once that is known.
    coarse: Mask

    @classmethod
    def of(cls, result: xr.Dataset, places: Matrix) -> "Within":
        """Locate some rows. One with a missing value gets NaN as its weights."""
        ends, shares, steps, outside = [], [], [], np.zeros(places.shape[1], bool)
        names = grid_axes(result, "A prediction")
        for name, x in zip(names, places, strict=True):
            axis = column_of(result[name])
            points, first = np.unique(axis.values, return_index=True)
            slack = MICROSECOND if axis.clock else 1e-12 * np.abs(points).max()
            outside |= (x < points[0] - slack) | (x > points[-1] + slack)
            high = np.searchsorted(points, x).clip(max=points.size - 1)
            low = np.maximum(high - 1, 0)
            step = points[high] - points[low]
            share = np.divide(x - points[low], step, 0 * x, where=step > 0).clip(0, 1)
            ends.append(first[[low, high]])
            shares.append(np.array([1 - share, share]))
            steps.append(step * ((share > 0) & (share < 1)))
        corners = (ends[0][:, None] * result.sizes[names[1]] + ends[1]).reshape(4, -1)
        weights = (shares[0][:, None] * shares[1]).reshape(4, -1)
        return cls(corners, weights, outside, np.column_stack(steps), np.zeros(outside.size, bool))

    def take(self, rows: Ints | slice) -> "Within":
        """Return some of the rows."""
        corners, shares, outside, steps, coarse = self
        return Within(corners[:, rows], shares[:, rows], outside[rows], steps[rows], coarse[rows])

    def line(self, values: Floats, *, straight_on: bool = True) -> Floats:
        """Interpolate along the first axis. Beyond the grid a surface is level in any case."""
        shares = self.shares.reshape(4, -1, *[1] * (values.ndim - 1))
        return np.where(shares == 0, 0.0, shares * values[self.corners]).sum(axis=0)

    @property
    def nearest(self) -> Ints:
        """The point that weighs most for each row."""
        return np.take_along_axis(self.corners, self.shares.argmax(axis=0)[None], 0)[0]

    def flags(self, of_points: Ints) -> Ints:
        """Return the flags of the nearest point, and ``extrapolated`` outside."""
        return of_points[self.nearest] | self.outside * status.EXTRAPOLATED

    def judged(self, result: xr.Dataset, group: dict) -> "Within":
        """Mark the rows whose cell is too large for one surface's bandwidths."""
        if "h" not in result.data_vars or COVARIATE not in result["h"].dims or result["h"].chunks:
            return self
        h = result["h"].variable.isel(group).transpose(*plane_axes(result.attrs), COVARIATE, ...)
        least = np.fmin.reduce(h.values.reshape(h.shape[0] * h.shape[1], 2, -1), axis=2)
        return self._replace(coarse=(self.steps > _LONGEST_STEP * least[self.nearest]).any(axis=1))


def at_points(result: xr.Dataset, name: str, group: dict) -> np.ndarray:
    """Return one group's values of a variable, with the points of any plane as one first axis."""
    variable, names = result[name].variable.isel(group), plane_axes(result.attrs)
    if not names or names[0] not in variable.dims:
        return variable.values
    values = variable.transpose(*names, ...).values
    return values.reshape(-1, *values.shape[2:])


def warn_of_coarse(coarse: Mask) -> None:
    """Say that some rows lie in cells that are too large."""
    if coarse.any():
        warn(
            f"At {np.count_nonzero(coarse):,} of {coarse.size:,} places the grid is too coarse for "
            "the bandwidths, so the surface may lie elsewhere between its points. Fit with a "
            "larger neval, or with these places as eval."
        )


def _columns_of(result: xr.Dataset, x: Any) -> list[Raw]:
    names = x_names(result.attrs)
    if is_dask(x):
        raise ValueError("predict needs its places in memory. For a dask frame, use fitted.")
    if not is_frame(x):
        if np.ndim(x) not in (1, 2) or np.shape(x)[-1] != 2:
            raise ValueError(
                f"On a plane, predict takes a frame or a dict with the columns {listing(names)}."
            )
        return split("x", np.atleast_2d(x))
    frame = as_frame(x)
    if isinstance(frame, dict):
        frame = {name: v if np.ndim(v) else [v] for name, v in frame.items()}
    labels = {str(label): label for label in known_labels(frame)}
    return [find("x", labels.get(name, name), frame)[0] for name in names]


def _interpolated(surfaces: Floats, *, within: Within) -> Floats:
    values = within.line(np.moveaxis(surfaces.reshape(*surfaces.shape[:-2], -1), -1, 0))
    return np.where(within.outside, np.nan, np.moveaxis(values, 0, -1))


def predict_on_plane(result: xr.Dataset, x: Any, compute: Any) -> xr.DataArray:
    """Return every surface at new places, along ``obs``."""
    names = grid_axes(result, "predict")
    within = Within.of(result, places_of(result, _columns_of(result, x)))
    result = result[[name for name in ("estimate", "h", "status") if name in result]]
    result = result.compute() if checks.flag("compute", compute) else result
    if not result["estimate"].chunks:
        warn_of_coarse(within.judged(result, {}).coarse & ~within.outside)
    if "status" in result and not result["status"].chunks:
        flags = as_flags(at_points(result, "status", {}))[within.nearest] & status.EXTRAPOLATED
        if far := np.count_nonzero(flags.reshape(len(flags), -1).any(axis=1) & ~within.outside):
            warn(
                f"{far:,} of {len(flags):,} places have no rows near them, so their values are "
                "extrapolated."
            )
    return xr.apply_ufunc(
        _interpolated,
        result["estimate"],
        kwargs={"within": within},
        input_core_dims=[names],
        output_core_dims=[["obs"]],
        keep_attrs=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True, "output_sizes": {"obs": within.outside.size}},
    )


def surface_of_rows(result: xr.Dataset, raws: list[Raw], groups: dict[str, Ints]) -> Floats:
    """Return at each row the surface of its group, given its place along their dimensions."""
    within = Within.of(result, places_of(result, raws))
    surfaces = result["estimate"].transpose(*groups, *plane_axes(result.attrs)).values
    corners = surfaces.reshape(*surfaces.shape[:-2], -1)[(*groups.values(), within.corners)]
    warn_of_coarse(within.judged(result, {}).coarse & ~within.outside)
    heights = np.where(within.shares == 0, 0.0, within.shares * corners).sum(axis=0)
    return np.where(within.outside, np.nan, heights)
