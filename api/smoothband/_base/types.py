"""The types of the public functions' arguments.

A choice lists its usual spellings. At run time case is ignored too.
"""

import datetime
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import xarray as xr
from numpy.typing import ArrayLike


class SupportsColumns(Protocol):
    """A pandas, polars or dask frame, or an Arrow table."""

    @property
    def columns(self) -> Any:
        """Its columns, or their names."""


#: What ``data=`` takes.
Frame: TypeAlias = SupportsColumns | xr.Dataset | Mapping[Any, Any]
#: A data argument: its values, one a row, or the name of a column of ``data``.
Data: TypeAlias = ArrayLike | Sequence[Any] | Hashable | SupportsColumns
#: Positions on an axis: numbers, or times and their ISO strings.
Positions: TypeAlias = ArrayLike | datetime.date | datetime.timedelta | Sequence[Any]
#: Positions on several axes at once, by column name or in rows.
Records: TypeAlias = Positions | Frame
#: One length along an axis, one for each point, or a selector's result.
Bandwidth: TypeAlias = ArrayLike | datetime.timedelta | Sequence[Any] | xr.Dataset
#: One order, or one for each column.
Orders: TypeAlias = int | Sequence[int]
Chunks: TypeAlias = int | Literal["auto"] | Mapping[str, int]

CurvatureKernel = Literal["epanechnikov", "uniform", "epa", "uni"]
CompactKernel = Literal["epanechnikov", "triangular", "uniform", "epa", "tri", "uni"]
ErrorsName = Literal["auto", "independent", "serial"]
FamilyName = Literal["binomial", "poisson"]
AtCutoff = Literal["right", "left", "drop"]
AnyKernel = Literal[CompactKernel, "gaussian", "gau"]
MixedKernel = Literal["gaussian", "epanechnikov", "uniform", "gau", "epa", "uni"]

#: What ``bwselect`` takes, beyond the names of the papers' selectors.
AdaptiveName = Literal["adaptive"]
AllNames = Literal["all"]
