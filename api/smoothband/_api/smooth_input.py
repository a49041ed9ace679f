"""The data arguments of `smooth`, in any of their forms, as one table for each outcome."""

from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from smoothband._base.errors import listing
from smoothband._input.columns import as_labels
from smoothband._input.raw import Raw, own_axis
from smoothband._input.reader import read_table, require_in_memory
from smoothband._input.table import Table, find_columns
from smoothband._input.terms import FormulaColumns, read_model

#: The arguments whose rows must lie in memory.
_IN_MEMORY = ("controls", "fuzzy", "exposure")


def _model(y: Any, x: Any, data: Any, controls: Any) -> tuple[FormulaColumns, Any]:
    """Return the columns that y and x mean, and the controls."""
    if x is None and isinstance(y, pd.Series | xr.DataArray):
        x = own_axis(y)
    if x is not None:
        return FormulaColumns(data, y, x, None, [], set()), controls
    model = read_model(y, data)
    if model.controls and controls is not None:
        raise ValueError(
            f"The formula names the controls {listing(model.controls)}, so leave controls= out."
        )
    return model, model.controls or controls


def read_tables(
    y: Any, x: Any, data: Any, *, local: list[str], controls: Any = None, **others: Any
) -> list[Table]:
    """``local`` names whatever else than a column needs the rows in memory."""
    model, controls = _model(y, x, data, controls)
    if isinstance(controls, list | tuple) and not controls:
        controls = None
    columns = {"y": model.y, "x": model.x, "controls": controls, **others}
    raws: dict[str, list[Raw]] = find_columns(model.data, False, ("y", "cluster"), **columns)
    if (ways := len(raws.get("cluster", ()))) > 2:
        raise ValueError(f"cluster must be one column, or two for two ways; got {ways}.")
    needing = [*local, *(f"{arg}=" for arg in _IN_MEMORY if arg in raws)]
    for what in needing + ["A second column of cluster"] * (ways == 2):
        require_in_memory(raws, what)
    raws["x"] = [replace(raws["x"][0], scale=model.scale)]
    if model.labels:
        raws["controls"] = [
            as_labels(raw) if raw.name in model.labels else raw for raw in raws["controls"]
        ]
    return [read_table(raws | {"y": [outcome]}) for outcome in raws["y"]]
