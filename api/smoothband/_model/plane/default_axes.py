"""The default grid of a plane: over the rows of all groups, and fine enough for their h."""

from functools import partial

import numpy as np

from smoothband._input.default_grid import default_grid
from smoothband._input.grid import Grid
from smoothband._model.plane.axis import PlaneAxis
from smoothband._model.plane.density import JointDensity
from smoothband._model.plane.grid import PlaneRequest
from smoothband._model.plane.surface import Surface
from smoothband_engine.runtime.jit import Floats, Matrix

#: The fewest and the most points of an axis, and how many a narrow bandwidth should span.
_LEAST, _MOST, _A_BANDWIDTH = 41, 81, 3.0
#: The bandwidths are looked up at about so many sites, and this share of those count as narrow.
_PROBES, _NARROW = 200, 0.05
#: A density's grid runs on into a tail for this share of its usual bandwidth.
_INTO_TAIL = 0.8


def _pooled_quantiles(axes: list[PlaneAxis], levels: Floats) -> Floats:
    if len(axes) == 1:
        return axes[0].quantiles(levels)
    values = np.concatenate([axis.values for axis in axes])
    rows = np.concatenate([axis.n * np.gradient(axis.levels) for axis in axes])
    return np.quantile(values, levels, weights=rows, method="inverted_cdf")


def _probed(surface: Surface) -> tuple[Matrix, Matrix]:
    """Return some places among the rows, and their bandwidths, or NaN if none was selected."""
    points = surface.among_rows(_PROBES)
    return points, surface.width.of_ladder(points) if surface.width else np.nan * points


def _ends(surfaces: list[Surface], k: int, h: Floats) -> tuple[float, float] | None:
    """Return how far the densities of some groups reach along a column."""
    ends = []
    for surface in (surface for surface in surfaces if isinstance(surface, JointDensity)):
        axis, limits = surface.lattice.axes[k], surface.supports[k].limits
        reach = _INTO_TAIL * (np.median(h) if np.isfinite(h).all() else axis.spread / 2)
        ends.append(
            np.where(np.isfinite(limits), 0, [-reach, reach])
            + np.array([axis.lowest, axis.highest])
        )
    return (float(np.min(ends)), float(np.max(ends))) if ends else None


def default_axes(request: PlaneRequest, surfaces: list[Surface]) -> list[Floats | None]:
    """Return the points of each axis that the caller left open."""
    if all(isinstance(axis, Grid) for axis in request.axes):
        return [None, None]
    places, h = map(np.vstack, zip(*map(_probed, surfaces), strict=True))
    lines: list[Floats | None] = []
    for k, size in enumerate(request.axes):
        if isinstance(size, Grid):
            lines.append(None)
            continue
        axes = [surface.lattice.axes[k] for surface in surfaces]
        spaced = partial(
            default_grid, partial(_pooled_quantiles, axes), sum(axis.n for axis in axes)
        )
        ends = _ends(surfaces, k, h[:, k])
        if size is None:
            least = spaced(_LEAST, ends)
            spanned = h[:, k] / np.interp(places[:, k], least, np.gradient(least))
            needed = _LEAST * _A_BANDWIDTH / np.quantile(spanned, _NARROW)
            size = int(np.clip(np.nan_to_num(needed, nan=_MOST / 2), _LEAST, _MOST))
        lines.append(spaced(size, ends))
    return lines
