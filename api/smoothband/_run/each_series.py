"""Lay the fits of a cube's series into one result, at once or in dask's chunks."""

import json
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base.errors import listing, muted, warn
from smoothband._base.progress import Advance, progress
from smoothband._input.cube import Cube
from smoothband._results import schema
from smoothband._results.schema import Fields
from smoothband._results.status import warn_of
from smoothband._run.result import FOLLOW_THE_ROWS, Result
from smoothband_engine.runtime.jit import Ints
from smoothband_engine.runtime.threads import even_blocks, serial_blas_off_main_thread

#: The most bytes of result that one task makes.
_TASK_BYTES = 1 << 26
#: The most series that are fitted together.
_MOST_SERIES = 1024
#: The most bytes in their columns and results. Their fits hold some tens of times as many.
_BLOCK_BYTES = 1 << 25
#: The variables that a series lacks if it has no memory, no atoms, or no levels to drop.
_ZERO_IF_ABSENT = ("autocorrelation", "atom_total", "dropped_shift")
#: Attributes that describe one series' rows, and not the call.
_OF_ONE_SERIES = ("n_dropped", "n_clusters", "n_clusters_2")


class Read(NamedTuple):
    """The rows of one series, or of several, which are known by their places in a block."""

    series: int | Ints
    rows: int | Ints
    #: Those with a missing value.
    dropped: int | Ints
    warnings: Sequence[str] = ()


class Fitted(NamedTuple):
    """The result of some series, whose variables have those along their first axis."""

    series: Ints
    result: Result
    #: What ``attrs["errors"]`` calls each one's noise; "" for one that failed.
    errors: Sequence[str]


class Failure(NamedTuple):
    """A series that cannot be fitted."""

    series: int
    reason: str


#: Fits a block: one (series, rows) array for each column that differs by series.
BlockFit = Callable[[Sequence[np.ndarray]], Iterable[Read | Fitted | Failure]]


@dataclass
class _Tally:
    """What became of each series of a cube in memory."""

    rows: Ints
    dropped: Ints
    errors: np.ndarray
    advance: Advance
    failures: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, str] = field(default_factory=dict)

    def add(self, start: int, report: Read | Fitted | Failure) -> None:
        """Enter a report on the block that starts at some series."""
        at: Any = start + report.series
        if isinstance(report, Failure):
            self.failures[at] = report.reason
        elif isinstance(report, Fitted):
            self.errors[at] = report.errors
        else:
            self.rows[at], self.dropped[at] = report.rows, report.dropped
            self.warnings |= {at: " ".join(report.warnings)} if report.warnings else {}


@dataclass(frozen=True)
class _Layout:
    """Fits blocks of a cube, and gives every series the variables of one template."""

    fit: BlockFit
    template: Result

    def _store(self, arrays: dict[Hashable, np.ndarray], fitted: Fitted) -> None:
        template, sound = self.template, np.array(fitted.errors) != ""
        labels = {dim: template.labels(dim) for dim in FOLLOW_THE_ROWS if dim in template.coords}
        variables = fitted.result.onto(labels).variables
        if unknown := {name for name in variables.keys() - arrays if not _is_optional(name)}:
            raise RuntimeError(f"The model's template lacks {listing(sorted(map(str, unknown)))}.")
        series, which = fitted.series[sound], slice(None) if sound.all() else sound
        for name, array in arrays.items():
            if name in variables:
                array[series] = variables[name].data[which]
            elif name in _ZERO_IF_ABSENT:
                array[series] = 0.0

    def __call__(self, *columns: np.ndarray, tally: _Tally | None = None) -> tuple[np.ndarray, ...]:
        """Return each variable for some series. One that cannot be fitted is NaN, with a status."""
        columns = tuple(np.broadcast_arrays(*columns))
        cells, blanks = columns[0].shape[:-1], self.template.variables
        arrays = {
            name: np.broadcast_to(blank.data, (prod(cells), *blank.shape)).copy()
            for name, blank in blanks.items()
        }
        each = _bytes_of_series(self.template, len(columns), columns[0].shape[-1])
        with np.errstate(all="ignore"), serial_blas_off_main_thread(), muted():
            for block in even_blocks(prod(cells), min(_BLOCK_BYTES // each + 1, _MOST_SERIES)):
                places = np.unravel_index(np.arange(block.start, block.stop), cells or (1,))
                of_block = {name: array[block] for name, array in arrays.items()}
                for report in self.fit([np.atleast_2d(column)[places] for column in columns]):
                    if isinstance(report, Fitted):
                        self._store(of_block, report)
                    if tally:
                        tally.add(block.start, report)
                if tally:
                    tally.advance(block.stop - block.start)
        return tuple(array.reshape(cells + array.shape[1:]) for array in arrays.values())


def _is_optional(name: Hashable) -> bool:
    """Tell a covariance of groups, which a result leaves out if it would be too large."""
    return "group_cov" in str(name) or str(name).startswith("key_of_")


def _bytes_of_series(template: Result, columns: int, steps: int) -> int:
    return sum(variable.nbytes for variable in template.variables.values()) + 8 * columns * steps


def _chunks_of_tasks(cube: Cube, template: Result) -> dict[Hashable, int]:
    """Return chunks that give each task whole series, and a result of modest size."""
    sizes = {dim: cube.values.sizes[dim] for dim in cube.others}
    for array in cube.arrays[::-1]:
        sizes |= {
            dim: max(chunks) for dim, chunks in array.variable.chunksizes.items() if dim != cube.dim
        }
    each = _bytes_of_series(template, len(cube.arrays), cube.values.shape[-1])
    for dim in cube.others:
        if (excess := prod(sizes.values()) * each / _TASK_BYTES) > 1:
            sizes[dim] = max(int(sizes[dim] / excess), 1)
    return sizes | {cube.dim: -1}


def _chunked(variable: xr.Variable, chunks: dict[Hashable, int]) -> xr.Variable:
    return variable.chunk({dim: chunks[dim] for dim in variable.dims})


def _warn_once(tally: _Tally, result: xr.Dataset, report: Callable[[Fields], None]) -> None:
    """Warn once of each kind of trouble, or refuse a cube of which nothing could be fitted."""
    fitted, failures = tally.errors != "", tally.failures
    if not fitted.any():
        if not failures:
            raise ValueError("Every value of the cube is missing.")
        raise ValueError(f"No series can be fitted. {failures[min(failures)]}")
    if failures:
        warn(
            f"{len(failures):,} of {fitted.size:,} series cannot be fitted and are NaN. "
            f"The first: {failures[min(failures)]} (status: group_failed)"
        )
    if (dropped := tally.dropped[fitted]).any():
        warn(f"Dropped {dropped.sum():,} missing values from {np.count_nonzero(dropped):,} series.")
    if warned := [message for k, message in sorted(tally.warnings.items()) if fitted[k]]:
        warn(f"In {len(warned):,} of {fitted.size:,} series, as in the first of them: {warned[0]}")
    if "jump_status" in result:
        warn_of(result["jump_status"].values.reshape(fitted.size, -1)[fitted], "jumps")
    report({str(name): (tuple(map(str, v.dims)), v.data) for name, v in result.variables.items()})
    warn_of(result["status"].values.reshape(fitted.size, -1)[fitted], method=result.attrs["method"])


def _attrs(cube: Cube, template: Result) -> dict[str, Any]:
    attrs = {name: value for name, value in template.attrs.items() if name not in _OF_ONE_SERIES}
    if dims := [*map(str, cube.others), *schema.group_dims(template.attrs)]:
        attrs["by"] = dims[0] if len(dims) == 1 else json.dumps(dims)
    if "cluster" in attrs or "design_df" in attrs:
        # Series that share their clusters are correlated, which a contrast must not overlook.
        spans = {
            str(dim): [list(map(schema.label_key, cube.values[dim].values))] for dim in cube.others
        }
        inner = json.loads(template.attrs.get("groups_sharing_clusters", "{}"))
        spans |= inner if isinstance(inner, dict) else {template.attrs["by"]: inner}
        attrs["groups_sharing_clusters"] = json.dumps(spans)
    return attrs | {"dim": str(cube.dim), "n": cube.values.size}


def _coordinates(cube: Cube, template: Result) -> dict[Hashable, xr.Variable]:
    """Return the cube's coordinates that tell its series apart."""
    names = dict.fromkeys([*cube.others, *cube.values.coords])
    coords = {name: cube.values[name].variable for name in names}
    coords = {name: variable for name, variable in coords.items() if cube.dim not in variable.dims}
    if taken := coords.keys() & {*template.variables, *template.coords}:
        raise ValueError(
            f"The cube's {listing(sorted(taken, key=str))} is a name in the result too: rename it."
        )
    return coords


def fit_cube(
    cube: Cube, fit: BlockFit, template: Result, errors: str, report: Callable[[Fields], None]
) -> xr.Dataset:
    """Return the result of all series. It is lazy if the cube, or a column of it, is.

    ``errors`` names the noise of a lazy result, and ``report`` warns of what no status tells.
    """
    coords, blanks = _coordinates(cube, template), template.variables.values()
    columns, count = [array.variable for array in cube.arrays], prod(cube.values.shape[:-1])
    if cube.is_lazy:
        chunks = _chunks_of_tasks(cube, template)
        columns = [_chunked(column, chunks) for column in columns]
        coords |= {name: _chunked(old, chunks) for name, old in coords.items() if old.chunks}
    with progress("Fitting", " series", not cube.is_lazy, total=count) as advance:
        counts = np.zeros((2, count * (not cube.is_lazy)), np.int64)
        tally = _Tally(counts[0], counts[1], np.full(counts.shape[1], "", object), advance)
        variables = xr.apply_ufunc(
            _Layout(fit, template),
            *columns,
            input_core_dims=[[cube.dim]] * len(columns),
            output_core_dims=[blank.dims for blank in blanks],
            exclude_dims={cube.dim},
            kwargs={} if cube.is_lazy else {"tally": tally},
            dask="parallelized",
            output_dtypes=[blank.dtype for blank in blanks],
            dask_gufunc_kwargs={"output_sizes": {d: n for b in blanks for d, n in b.sizes.items()}},
        )
    for variable, blank in zip(variables, blanks, strict=True):
        variable.attrs = blank.attrs
    named = dict(zip(template.variables, variables, strict=True))
    result = xr.Dataset(named, coords | template.coords, _attrs(cube, template))
    if cube.is_lazy:
        return result.assign_attrs(errors=errors)
    _warn_once(tally, result, report)
    fitted = tally.errors != ""
    kinds = set(tally.errors[fitted])
    return result.assign_attrs(
        errors=kinds.pop() if len(kinds) == 1 else "mixed",
        n=int(tally.rows[fitted].sum()),
        n_dropped=int(tally.dropped[fitted].sum()),
    )
