"""From ``errors``, ``time`` and ``cluster`` to the rule that finds a group's errors."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._api.options import Options
from smoothband._base import checks
from smoothband._base.errors import warn
from smoothband._base.types import ErrorsName
from smoothband._core.circle import Periodic
from smoothband._core.domain import Domain
from smoothband._core.errors.along_time import AlongTime
from smoothband._core.errors.base import Errors
from smoothband._core.errors.clustered import Clustered
from smoothband._core.errors.independent import Independent
from smoothband._core.errors.search import Search
from smoothband._core.errors.serial.series import Steps
from smoothband._core.errors.survey import errors_of
from smoothband._core.errors.two_way import TwoWay
from smoothband._input.period import Period
from smoothband._input.raw import Raw
from smoothband._input.smooth_column import holds_dates
from smoothband._input.table import Table
from smoothband_engine.runtime.jit import Floats

#: An x that has this correlation with the time is a time itself.
_ALONG_X = 0.98
#: Rows are in the order of their times if this share of their steps go one way.
_IN_ORDER = 0.8


def _name(options: Options) -> str:
    return checks.among(ErrorsName)("errors", options.errors)


def wants_own_times(options: Options) -> bool:
    """Tell whether memory is to be looked for along times that the caller did not name."""
    known = options.time, options.cluster, options.survey
    return all(option is None for option in known) and _name(options) != "independent"


def dates_of(sample: Raw, dim: Hashable) -> dict[str, list[Raw]]:
    """Return as the time the dates that index a sample of numbers, or that lie along ``dim``."""
    values, index = sample.values, sample.index
    if isinstance(values, xr.DataArray):
        index = values.indexes.get(dim)
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | xr.CFTimeIndex)
    if index is None or not dated or index.hasnans or values.dtype.kind not in "biuf":
        return {}
    return {"time": [Raw("time", pd.Series(index), index.name)]}


def _x_as_time(turn: float | None, table: Table) -> Table:
    """Return the table with x as its time, or with the number of each row's ``turn``."""
    x = table["x"]
    values = x.values if turn is None else np.floor(x.values / turn + 1e-9)
    return replace(table, columns=table.columns | {"time": [replace(x, arg="time", values=values)]})


def _ends(table: Table) -> tuple[float, float]:
    return table.get("x").min(), table.get("x").max()


def with_times_of_circle(options: Options, table: Table) -> Table:
    """Keep as the time the dates that ``period`` will fold, or under "serial" the numbers."""
    serial, x = _name(options) == "serial", table["x"]
    if options.period is None or "time" in table or not wants_own_times(options):
        return table
    if not (x.clock or serial):
        return table
    length = Period.read(table, "period", options.period).length
    if np.ptp(table.each(_ends)) <= length:
        return table
    # Within a turn, the events of a density follow each other by their very order.
    return table.changed(partial(_x_as_time, length if options.method == "density" else None))


def _control_as_time(number: int, table: Table) -> Table:
    time = replace(table.columns["s"][number], arg="time")
    return replace(table, columns=table.columns | {"time": [time]})


def with_times_of_control(options: Options, table: Table) -> Table:
    """Take the dates of a smooth control as the time, if no other column holds any."""
    controls = enumerate(table.columns.get("s", ()))
    dated = {column.name: number for number, column in controls if holds_dates(column)}
    if len(dated) != 1 or holds_dates(table["x"]) or not wants_own_times(options):
        return table
    return table.changed(partial(_control_as_time, max(dated.values())))


def _products(table: Table) -> Floats:
    lines = np.array([table.get("x"), table.get("time")])
    return np.array([table.n, *lines.mean(axis=1), *np.cov(lines, ddof=0).ravel()])


def _time_follows_x(table: Table) -> bool:
    """Tell whether x is the time in other units, as the number of a day is."""
    lines = np.array(table.each(_products))
    sizes, means = lines[:, 0], lines[:, 1:3]
    cov = np.average(lines[:, 3:], axis=0, weights=sizes).reshape(2, 2)
    cov = cov + np.cov(means.T, ddof=0, aweights=sizes)
    return bool(cov[0, 1] ** 2 > _ALONG_X**2 * cov[0, 0] * cov[1, 1])


def _could_be_times(table: Table) -> bool:
    """Tell whether x runs one way along the rows, or fills a lattice about evenly."""
    steps = np.diff(x := table.get("x"))
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if np.isnan(x).any() or max(rising, falling) >= _IN_ORDER * (rising + falling):
        return True
    values, counts = np.unique(x, return_counts=True)
    few, usual = np.quantile(counts, [0.1, 0.5])
    return Steps.of(values).regular and bool(few >= usual / 3)


def read_errors(options: Options, table: Table, domain: Domain) -> Errors:
    """Return the rule for the errors of a table, whose x may have been placed on a circle."""
    name, ways, x = _name(options), len(table.columns.get("cluster", ())), table["x"]
    if table.design:
        return errors_of(table.design)
    base, of_density = (Independent(), Clustered(), TwoWay())[ways], options.method == "density"
    if name == "independent" or domain.on_plane:
        return base
    if ways > 1 or of_density:
        # A density tells copies from its own ties, and two ways hold all that rows share.
        without_memory: Errors = replace(base, may_have_grain=True)
    else:
        without_memory = Search(base=base)
    on_line = not (ways or of_density or options.period is not None)
    if "time" in table and not (on_line and _time_follows_x(table)):
        turn = None
        if isinstance(domain, Periodic) and options.time is None and not of_density:
            turn = domain.of_dates.length if domain.of_dates else domain.length
        return AlongTime(
            otherwise=without_memory, required=name == "serial", of_density=of_density, turn=turn
        )
    if not on_line:
        if name == "serial":
            raise ValueError(
                'errors="serial" needs the time of each row, so pass time=. Here x is '
                f"{'the sample' if of_density else 'a place within one period'}, and no time."
            )
        return without_memory
    timed = x.clock is not None or "time" in table
    if name == "serial" and not timed and not any(table.each(_could_be_times)):
        warn(
            f'errors="serial" looks for memory along {x.title}, which does not look like a time. '
            "For memory from one row or day to the next, pass that column as time=."
        )
    return Search.of(name, timed=timed)
