"""A result as one array, with its quantities side by side."""

from typing import Any

import xarray as xr

from smoothband._results.schema import POINT
from smoothband._views.frames import quantities, row_dims, with_points


class QuantityArray(xr.DataArray):
    """A DataArray that hvplot draws as lines, where it would take a plain one for an image."""

    __slots__ = ()

    @property
    def hvplot(self) -> Any:
        """The hvplot accessor: by default one quantity at a time, along ``eval_point``."""
        # hvplot takes seconds to import.
        from smoothband._views.plot.holo import plain

        return plain(xr.DataArray(self), kind="line", x=POINT if POINT in self.dims else None)


def quantity_array(result: xr.Dataset) -> xr.DataArray:
    """Return the quantities along ``quantity``, the estimate first."""
    result = with_points(result)
    named = dict(sorted(quantities(result).items(), key=lambda item: item[0] != "estimate"))
    named = {name: values for name, values in named.items() if values.dtype.kind in "biuf"}
    stacked = xr.Dataset(named).to_dataarray("quantity").astype(float)
    return QuantityArray(stacked.transpose(*row_dims(result), "quantity"), name="value", attrs={})
