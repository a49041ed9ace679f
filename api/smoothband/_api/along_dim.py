"""`smooth`, `density`, `quantiles` and `trend` along one dimension of a cube."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from smoothband._api.options import Options
from smoothband._api.read_model import read_model, with_other_y
from smoothband._api.read_tables import find_raws
from smoothband._base.errors import muted
from smoothband._input.cube import (
    Cube,
    SeriesReader,
    coordinate_along,
    find_in_cube,
    read_cube,
    series_of,
)
from smoothband._input.default_grid import SIZE, default_grid
from smoothband._input.grid import Grid, GridRequest, default_at, load
from smoothband._input.missing_codes import may_hold_codes, warn_of_missing_codes
from smoothband._input.table import DESIGN, Table
from smoothband._model.grid import any_point, requested_points
from smoothband._model.model import Model
from smoothband._model.responses.line.alike import is_linear_in_y, slopes_of
from smoothband._model.series import fit_series
from smoothband._model.template import template
from smoothband._run.each_series import Failure, Fitted, Read, fit_cube
from smoothband_engine.runtime.jit import Ints, Mask

#: All series share one grid, with a point for every two rows, up to so many.
_MOST_POINTS = 2000


def _read_cube(options: Options) -> Cube:
    """Find the columns as for a table. An x that is left out is the coordinate."""
    main, dim = "x" if options.method == "density" else "y", options.dim
    values = getattr(options, main)
    coordinate = coordinate_along(values, options.data, dim)
    values = series_of(values, dim) if isinstance(values, xr.Dataset) else values
    is_formula = isinstance(values, str) and values not in options.data.variables
    options = replace(options, x=values) if main == "x" else replace(options, y=values)
    if options.x is None and not is_formula:
        options = replace(options, x=coordinate)
    return read_cube(find_raws(options, partial(find_in_cube, values, coordinate.size)), main, dim)


def _default_points(cube: Cube, model: Model, size: int) -> np.ndarray:
    """Return points that serve every series: round a circle, or over the x of all."""
    if turn := model.domain.turn:
        return np.linspace(*turn, size)
    if (column := cube.all_x()) is None:
        raise ValueError(
            "The points of a lazy result must be known before its data are read: pass eval."
        )
    known = column.values[~np.isnan(column.values)]
    if known.size < 2 or known.min() == known.max():
        raise ValueError("The cube needs at least two distinct values of x.")
    return default_grid(partial(np.quantile, known), known.size, size)


def _grid(cube: Cube, options: Options, table: Table, model: Model) -> Grid:
    """Return the points of all series, and refuse a result that is too large to hold."""
    if options.method == "trend":
        return any_point(table)
    request = GridRequest(load(options.eval)[0], options.neval, None, model.bandwidth.given)
    size = int(np.clip(cube.reader.steps // 2, SIZE, _MOST_POINTS))
    series = 1 if cube.is_lazy else prod(cube.values.shape[:-1])
    grid = requested_points([(table, model)], request, size, series)
    if not isinstance(grid, Grid):
        grid = default_at(table["x"], _default_points(cube, model, grid), request)
    return replace(grid, chunks=None, distinct=None)


@dataclass(frozen=True)
class _SeriesFit:
    """All that a worker needs to fit some series."""

    #: Those of the call, without its data.
    options: Options
    at_cutoff: str
    reader: SeriesReader
    #: The model of the rows that all series share, which gives the result its labels.
    shared: Model
    grid: Grid

    def _read(self, table: Table, by_rows: dict[bytes, tuple[Table, Model]]) -> tuple[Table, Model]:
        """Read a series' model. ``by_rows`` remembers those of series that differ in y alone."""
        if [raw.arg for raw in self.reader.varying] != ["y"]:
            return read_model(self.options, table, self.at_cutoff)
        rows = b"" if table.kept is None else table.kept.tobytes()
        with muted():
            if rows in by_rows and (known := with_other_y(self.options, by_rows[rows], table["y"])):
                return known
        if (read := read_model(self.options, table, self.at_cutoff))[0].n == table.n:
            by_rows[rows] = read
        return read

    def _at_once(self, y: np.ndarray, members: Ints) -> list[Read | Fitted] | None:
        """Fit some series that have the same rows by the weights of the first, if those serve."""
        try:
            table = self.reader.table([y[members[0]]])
            with muted() as messages:
                rows, model = read_model(self.options, table, self.at_cutoff)
            values = y[members][:, rows.positions()].astype(float)
            fitted = slopes_of(model, rows, values) if is_linear_in_y(model, rows) else None
        except ValueError:
            return None
        if not fitted:
            return None
        reports: list[Read | Fitted] = [Read(members, rows.n, table.n_dropped)]
        coded = members[may_hold_codes(values)].tolist()
        for k in members.tolist() if messages else coded:
            with muted() as more:
                warn_of_missing_codes(self.reader.table([y[k]]))
            reports.append(Read(k, rows.n, table.n_dropped, [*messages, *more]))
        return [*reports, Fitted(members, fitted[0], [fitted[1]] * members.size)]

    def _alike(self, blocks: Sequence[np.ndarray], left: Mask) -> Iterator[Read | Fitted]:
        """Fit the trends of series that differ in the values of y alone, and strike those off."""
        if self.options.method != "trend" or self.options.robust or len(blocks) > 1:
            return
        y, by_gaps = blocks[0], dict[bytes, list[int]]()
        gaps = np.packbits(np.isnan(y), axis=1)
        for k in np.flatnonzero(left & ~np.isinf(y).any(axis=1)).tolist():
            by_gaps.setdefault(gaps[k].tobytes(), []).append(k)
        for members in map(np.array, by_gaps.values()):
            if reports := self._at_once(y, members):
                left[members] = False
                yield from reports

    def __call__(self, blocks: Sequence[np.ndarray]) -> Iterator[Read | Fitted | Failure]:
        """Read and fit the series whose columns are the lines of some (series, rows) blocks."""
        series, by_rows = {}, dict[bytes, tuple[Table, Model]]()
        yield from self._alike(blocks, left := ~np.isnan(blocks[0]).all(axis=1))
        for k in np.flatnonzero(left).tolist():
            try:
                table = self.reader.table([block[k] for block in blocks])
                with muted() as messages:
                    series[k] = self._read(table, by_rows)
                    if "y" in table and not self.options.robust:
                        warn_of_missing_codes(table)
            except ValueError as error:
                yield Failure(k, str(error))
            else:
                yield Read(k, series[k][0].n, table.n_dropped, messages)
        yield from fit_series(series, self.shared, self.grid)


def along_dimension(options: Options, at_cutoff: str) -> xr.Dataset:
    """Return the result of every series, with the cube's other dimensions."""
    cube = _read_cube(options)
    for raw in cube.reader.varying if options.survey else ():
        if raw.arg in DESIGN:
            raise ValueError(f"With dim, a Survey's {raw.arg} must lie along {cube.dim!r} alone.")
    # Where a circle starts, and the phases of a season, follow from the x of all series.
    repeats = options.period is not None or options.season is not None
    if not (table := cube.known_rows(cube.all_x() if repeats else None)).n:
        raise ValueError("No rows are left: each has a missing value, or a weight of 0.")
    with muted():
        table, model = read_model(options, table, at_cutoff)
    grid = _grid(cube, options, table, model)
    like = template(model, table, grid)
    model.inference.warn_of_unused_seed()
    # A model needs to know of the data arguments only which were given.
    no_data: dict[str, Any] = dict.fromkeys(cube.reader.columns.keys() - {"s"}, True)
    no_data |= {"data": None, "eval": None}
    fit = _SeriesFit(replace(options, **no_data), at_cutoff, cube.reader, model, grid)
    assumed = model.errors.clustered and model.errors.label
    if options.errors.lower() != "auto":
        assumed = assumed or options.errors.lower()
    return fit_cube(cube, fit, like, assumed or "mixed", model.response.report)
