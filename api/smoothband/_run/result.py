"""A result as plain variables, which can be joined to others before any Dataset is built."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.grid import Grid
from smoothband._input.period import wrapped
from smoothband._results.schema import CUTOFF, LEVEL, PHASE, POINT, POINT_2

#: The dimensions whose labels follow from the rows, and so may differ between two fits of a call.
FOLLOW_THE_ROWS = ("control", LEVEL, PHASE, CUTOFF)
#: Two phases are one if they differ by less than this, which is the rounding of a lattice's start.
_SAME_PHASE = 3e-4


def places_among(
    dim: Hashable, labels: np.ndarray, present: np.ndarray, period: float | None = None
) -> np.ndarray:
    """Return where each of some labels of a dimension lies among those ``present``, or -1."""
    # Phases lie on a circle. So may cutoffs, and two fits may start their turns apart.
    turn = 1.0 if dim == PHASE else period if dim == CUTOFF else None
    if turn is None:
        return pd.Index(present).get_indexer(pd.Index(labels))
    gaps = np.abs(wrapped((labels[:, None] - present).astype(float), -turn / 2, turn))
    return np.where((gaps.min(axis=1) <= _SAME_PHASE) | (dim == CUTOFF), gaps.argmin(axis=1), -1)


@dataclass(frozen=True)
class Result:
    """The variables, coordinates and attributes of a Dataset."""

    variables: dict[Hashable, xr.Variable]
    #: In any form that ``xarray.Dataset`` takes.
    coords: dict[Hashable, Any]
    attrs: dict[str, Any]

    def labels(self, dim: Hashable) -> np.ndarray:
        """Return the labels along a dimension, or none if the result lacks it."""
        coordinate = self.coords.get(dim, [])
        return np.asarray(coordinate[1] if isinstance(coordinate, tuple) else coordinate)

    def onto(self, labels: Mapping[Any, np.ndarray]) -> "Result":
        """Return the variables at other labels, and NaN at those that this result lacks."""
        variables = self.variables
        for dim, wanted in labels.items():
            if not wanted.ndim or np.array_equal(self.labels(dim), wanted):
                continue
            places = places_among(dim, wanted, self.labels(dim), self.attrs.get("period"))
            variables = {name: _taken(old, dim, places) for name, old in variables.items()}
        return replace(self, variables=variables)

    def to_dataset(self, grid: Grid) -> xr.Dataset:
        """Return the Dataset, without any points that a default grid repeats, in its chunks."""
        result = xr.Dataset(self.variables, self.coords, self.attrs)
        if grid.distinct is None:
            lazy = result.variables["status"].chunks is not None
            return result.chunk({POINT: grid.chunks}) if grid.chunks and not lazy else result
        result = result.isel({POINT: grid.distinct, POINT_2: grid.distinct}, missing_dims="ignore")
        return result.chunk({POINT: grid.chunks[0]}) if grid.chunks else result


def _taken(variable: xr.Variable, dim: Hashable, places: np.ndarray) -> xr.Variable:
    if dim not in variable.dims:
        return variable
    if (places < 0).any():
        variable = variable.pad({dim: (0, 1)}, keep_attrs=True)
    return variable.isel({dim: places})
