"""The cells of a map that get a mark: those that the caller asks for, and those in doubt."""

from typing import NamedTuple

import xarray as xr

from smoothband._base.errors import listing
from smoothband._views.frames import level_of
from smoothband._views.plot.guides import no_effect
from smoothband._views.plot.wishes import Wishes
from smoothband._views.significant import significant

#: The false discovery rate of ``stipple=True``.
_FDR = 0.05


class Stippled(NamedTuple):
    """Which cells are marked, and what that says of them."""

    #: Positive at those. Its zero contour is their outline.
    margin: xr.DataArray
    meaning: str


def _given(result: xr.Dataset, cells: xr.DataArray) -> Stippled:
    estimate = result["estimate"]
    # A facet has one label of a dimension along which the caller's array may lie.
    cells = cells.sel(
        {d: result[d] for d in cells.indexes if d in result.coords and not result[d].ndim}
    )
    if extra := set(cells.dims) - set(estimate.dims):
        raise ValueError(
            f"stipple lies along {listing(extra)}, which this map lacks. Select first."
        )
    try:
        labels = {dim: estimate[dim] for dim in cells.dims if dim in cells.indexes}
        xr.align(estimate, cells := cells.sel(labels), join="exact", copy=False)
    except (KeyError, ValueError):
        raise ValueError("stipple must have a value at every cell of the map. Align it.") from None
    return Stippled(cells - 0.5, str(cells.attrs.get("long_name", "as given")))


def stippled(result: xr.Dataset, wishes: Wishes) -> Stippled:
    """Return the marks that ``stipple`` asks for."""
    if "ci_rbc" not in result and not isinstance(wishes.stipple, xr.DataArray):
        raise ValueError("stipple needs a result with intervals, or the cells as a DataArray.")
    if wishes.stipple is True and "p_value" in result:
        return _given(result, significant(result, _FDR))
    if isinstance(wishes.stipple, xr.DataArray):
        return _given(result, wishes.stipple)
    if wishes.band and "band_rbc" not in result:
        raise ValueError("There is no uniform band on this map: fit it with band=True.")
    value = (no_effect(result) or 0.0) if wishes.stipple is True else wishes.stipple or 0.0
    banded = "band_rbc" in result and wishes.band is not False
    ends = result["band_rbc" if banded else "ci_rbc"]
    low, high = (ends.isel(bound=k, drop=True) for k in (0, 1))
    margin = abs((low + high) / 2 - value) - (high - low) / 2
    kind = "band" if banded else "interval"
    return Stippled(margin, f"the {100 * level_of(result):g}% {kind} leaves out {value:g}")
