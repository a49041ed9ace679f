"""The data arguments of a call, in any of their forms, as one table for each outcome."""

from dataclasses import replace
from itertools import cycle
from typing import Any

import pandas as pd
import xarray as xr

from smoothband._api.options import Options
from smoothband._api.read_errors import dates_of, wants_own_times
from smoothband._base.errors import listing
from smoothband._input.columns import as_labels
from smoothband._input.formula import curve_of
from smoothband._input.raw import Raw, find, own_axis
from smoothband._input.reader import read_outcomes, read_table
from smoothband._input.sample_term import read_sample
from smoothband._input.table import DESIGN, Finder, Table, find_columns
from smoothband._input.terms import FormulaColumns, read_model

#: The arguments that name columns, beside y, x and the controls.
_COLUMNS = "by", *DESIGN, "fweights", "fuzzy", "exposure", "trials", "time"


def with_period_of_formula(options: Options) -> Options:
    """Return the options with the period of a curve such as ``s(hour, period=24)``."""
    if options.x is not None or not isinstance(options.y, str) or "~" not in options.y:
        return options
    if (curve := curve_of(options.y, options.term)).period is None:
        return options
    if options.period is not None:
        raise ValueError(f"The formula gives the period in {curve.text}, so leave period= out.")
    return replace(options, period=curve.period)


def _formula(options: Options) -> tuple[FormulaColumns, Any]:
    """Return the columns that y and x mean, and the controls."""
    y, x, controls = options.y, options.x, options.controls
    if isinstance(controls, list | tuple) and not controls:
        controls = None
    if x is None and isinstance(y, pd.Series | xr.DataArray):
        x = own_axis(y)
    if options.method == "density":
        data, x, scales = read_sample(options.data, x, options.period)
        return FormulaColumns(data, "", x, scales, [], set()), None
    if x is not None:
        return FormulaColumns(options.data, y, x, (), [], set()), controls
    formula = read_model(y, options.data, options.term)
    if formula.controls and options.controls is not None:
        raise ValueError(
            f"The formula names the controls {listing(formula.controls)}, so leave controls= out."
        )
    return formula, formula.controls or controls


def find_raws(options: Options, find_one: Finder = find) -> dict[str, list[Raw]]:
    """Return the columns of every data argument, as the caller holds them."""
    formula, controls = _formula(options)
    columns: dict[str, Any] = {} if options.method == "density" else {"y": formula.y}
    columns |= {"x": formula.x, "controls": controls, "s": [*dict(formula.smooth)] or None}
    columns |= {"surfaces": [*formula.surfaces] or None}
    columns |= {name: getattr(options, name) for name in _COLUMNS}
    several = "y", "cluster", *["x"] * (options.method == "density" or len(formula.scales) > 1)
    raws = find_columns(formula.data, False, several, find_one, **columns)
    if (ways := len(raws.get("cluster", ()))) > 1 and options.survey:
        raise ValueError("A Survey's cluster must be one column: the units of its first stage.")
    if ways > 2:
        raise ValueError(f"cluster must be one column, or two for two ways; got {ways}.")
    # With dim, several columns of a density are as many samples, and otherwise one on the plane.
    if (count := len(raws["x"]) if options.dim is None else 1) > 2:
        raise ValueError(f"x must be one column, or two for a joint density; got {count}.")
    scales = zip(raws["x"], cycle(formula.scales or [None]))
    raws["x"] = [replace(raw, scale=scale) for raw, scale in scales]
    if options.method == "density" and count == 1 and wants_own_times(options):
        raws |= dates_of(raws["x"][0], options.dim)
    if formula.smooth:
        found = dict(zip(dict(formula.smooth), raws["s"], strict=True))
        raws["s"] = [replace(found[name], period=period) for name, period in formula.smooth]
    if formula.labels:
        raws["controls"] = [
            as_labels(raw) if raw.name in formula.labels else raw for raw in raws["controls"]
        ]
    if levels := formula.interacted_levels:
        raws["controls"] = [replace(raw, interacted_levels=levels) for raw in raws["controls"]]
    return raws


def read_tables(options: Options) -> list[Table]:
    """Return the complete rows of each outcome, or for a density of x."""
    raws = find_raws(options)
    return read_outcomes(raws) if "y" in raws else [read_table(raws)]
