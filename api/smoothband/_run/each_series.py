"""Fit every series of a cube, at once or in dask's chunks, into one result."""

import json
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base.errors import listing, muted, warn
from smoothband._base.progress import Advance, progress
from smoothband._input.cube import SEVERAL, Cube
from smoothband._results import schema
from smoothband._results.status import warn_of
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks, serial_blas_off_main_thread

#: What ``attrs["errors"]`` may call one series' noise. A series that failed has none.
ERRORS = ("", "independent", "serial", "by value", "clustered")
#: The most bytes of result that one task makes, and the series that are fitted together.
_TASK_BYTES, _TOGETHER = 1 << 26, 1024
#: Attributes that describe one series' rows, and not the call.
_OF_ONE_SERIES = (
    "n_dropped",
    "n_clusters",
    "step",
    "heaps",
    "cycles",
    "group_ranges",
    "upper_bound",
)

#: Variables by name, each with a first axis of series. "errors" holds places in `ERRORS`.
Arrays = dict[Hashable, np.ndarray]
#: Fits those of some (series, rows) that it can, and returns sets of them with their variables.
Together = Callable[[Floats], list[tuple[Ints, Arrays]]]


def _on_every_series(result: xr.Dataset) -> xr.Dataset:
    """Replace the atoms, which differ from series to series, by their total share."""
    if "atom_share" not in result:
        return result
    return result.assign(atom_total=result["atom_share"].sum("atom", skipna=False)).drop_dims(
        "atom"
    )


@dataclass(frozen=True)
class SeriesFit:
    """All that a worker needs to fit some series."""

    #: The public function, which is given one series and `options`.
    fit: Callable[..., xr.Dataset]
    options: dict[str, Any]
    #: The argument and the name of each column that differs from series to series.
    varying: list[tuple[str, Hashable]]
    #: The result of one series.
    like: xr.Dataset
    together: Together | None

    def one(self, values: Floats, columns: list[np.ndarray]) -> xr.Dataset:
        """Return the result of one series."""
        options = dict(self.options)
        for (arg, name), column in zip(self.varying, columns, strict=True):
            own = xr.DataArray(column, name=name)
            options[arg] = [*options.get(arg, []), own] if arg in SEVERAL else own
        with muted():
            return _on_every_series(self.fit(values, **options))

    def _blank(self, count: int) -> Arrays:
        out: Arrays = {"errors": np.zeros(count, np.int8)}
        for name, like in self.like.data_vars.items():
            failed = status.GROUP_FAILED if str(name).endswith("status") else 0
            blank = np.nan if like.dtype.kind == "f" else failed
            out[name] = np.full((count, *like.shape), blank, like.dtype)
        return out

    def _store(self, out: Arrays, k: int, result: xr.Dataset) -> None:
        if not all(result.indexes[dim].equals(own) for dim, own in self.like.indexes.items()):
            blanks = {name: line[k].flat[0] for name, line in out.items()}
            result = result.reindex_like(self.like, fill_value=blanks)
        for name in self.like.data_vars:
            out[name][k] = result.variables[name].data if name in result.variables else 0
        errors = result.attrs["errors"]
        out["errors"][k] = ERRORS.index(errors) if errors in ERRORS else len(ERRORS)

    def many(
        self, values: np.ndarray, columns: list[np.ndarray], advance: Advance | None = None
    ) -> Arrays:
        """Fit (series, rows). One that cannot be fitted is NaN, with a status."""
        out = self._blank(len(values))
        with np.errstate(all="ignore"), serial_blas_off_main_thread():
            for batch in even_blocks(len(values), _TOGETHER):
                block = values[batch].astype(float)
                left = ~np.isnan(block).all(axis=1)
                for done, arrays in self.together(block) if self.together else ():
                    for name in arrays.keys() & out.keys():
                        out[name][batch.start + done] = arrays[name]
                    left[done] = False
                if advance:
                    advance(len(block) - int(left.sum()))
                for k in batch.start + np.flatnonzero(left):
                    with suppress(ValueError):
                        self._store(out, k, self.one(values[k], [own[k] for own in columns]))
                    if advance:
                        advance(1)
        return out

    def __call__(
        self, *blocks: np.ndarray, advance: Advance | None = None
    ) -> tuple[np.ndarray, ...]:
        """Fit a block of the cube, and return "errors" and then each variable."""
        values, *columns = np.broadcast_arrays(*blocks)
        flat = (-1, values.shape[-1])
        out = self.many(values.reshape(flat), [own.reshape(flat) for own in columns], advance)
        return tuple(line.reshape(values.shape[:-1] + line.shape[1:]) for line in out.values())


def _in_tasks(cube: Cube, arrays: list[xr.DataArray], like: xr.Dataset) -> list[xr.DataArray]:
    """Chunk the arrays so that each task has whole series, and makes a result of modest size."""
    sizes = {dim: cube.values.sizes[dim] for dim in cube.others}
    for array in arrays[::-1]:
        sizes |= {dim: max(own) for dim, own in array.chunksizes.items() if dim != cube.dim}
    each = like.nbytes + 8 * len(arrays) * cube.values.shape[-1]
    for dim in cube.others:
        if (excess := prod(sizes.values()) * each / _TASK_BYTES) > 1:
            sizes[dim] = max(int(sizes[dim] / excess), 1)
    wanted = sizes | {cube.dim: -1}
    return [array.chunk({dim: wanted[dim] for dim in array.dims}) for array in arrays]


def _report(
    cube: Cube, job: SeriesFit, arrays: list[xr.DataArray], result: xr.Dataset, errors: np.ndarray
) -> int:
    """Warn once of each kind of trouble, and return the missing values of the fitted series."""
    values, fitted = cube.values.values, errors > 0
    missing = np.isnan(values).sum(axis=-1)
    if (empty := missing == values.shape[-1]).all():
        raise ValueError("Every value of the cube is missing.")
    if (failed := ~fitted & ~empty).any():
        first = tuple(np.argwhere(failed)[0])
        columns = [
            np.broadcast_to(own.variable.set_dims(cube.values.sizes).values, values.shape)[first]
            for own in arrays[1:]
        ]
        try:
            job.one(values[first], columns)
        except ValueError as error:
            if not fitted.any():
                raise ValueError(f"No series can be fitted. {error}") from None
            warn(
                f"{failed.sum():,} of {failed.size:,} series cannot be fitted and are NaN. "
                f"The first: {error} (status: group_failed)"
            )
    if dropped := int(missing[fitted].sum()):
        warn(
            f"Dropped {dropped:,} missing values from {np.count_nonzero(missing[fitted]):,} series."
        )
    if "jump_status" in result:
        warn_of(result["jump_status"].values[fitted], "jumps")
    warn_of(result["status"].values[fitted], method=result.attrs["method"])
    return dropped


def _attrs(cube: Cube, like: xr.Dataset) -> dict[str, Any]:
    attrs = {name: value for name, value in like.attrs.items() if name not in _OF_ONE_SERIES}
    if dims := [*map(str, cube.others), *schema.group_dims(like.attrs)]:
        attrs["by"] = dims[0] if len(dims) == 1 else json.dumps(dims)
    if "cluster" in attrs:
        # Series that share their clusters are correlated, which a contrast must not overlook.
        spans = {
            str(dim): [list(map(schema.label_key, cube.values[dim].values))] for dim in cube.others
        }
        inner = json.loads(like.attrs.get("groups_sharing_clusters", "{}"))
        spans |= inner if isinstance(inner, dict) else {like.attrs["by"]: inner}
        attrs["groups_sharing_clusters"] = json.dumps(spans)
    return attrs | {"dim": str(cube.dim), "n": cube.values.size}


def fit_cube(cube: Cube, job: SeriesFit) -> xr.Dataset:
    """Return the result of all series. It is lazy if the cube, or a column of it, is."""
    like, arrays = job.like, [cube.values, *(own for _, own in cube.varying)]
    kept = {name: own for name, own in cube.values.coords.items() if cube.dim not in own.dims}
    if taken := {*kept, *cube.others} & {*like.variables, *like.dims}:
        raise ValueError(
            f"The cube's {listing(sorted(taken, key=str))} is a name in the result too: rename it."
        )
    lazy = any(array.chunks for array in arrays)
    with progress("Fitting", " series", not lazy, total=prod(cube.values.shape[:-1])) as advance:
        errors, *variables = xr.apply_ufunc(
            job,
            *(array.variable for array in (_in_tasks(cube, arrays, like) if lazy else arrays)),
            input_core_dims=[[cube.dim]] * len(arrays),
            output_core_dims=[[], *(own.dims for own in like.data_vars.values())],
            exclude_dims={cube.dim},
            kwargs={} if lazy else {"advance": advance},
            dask="parallelized",
            output_dtypes=[np.int8, *(own.dtype for own in like.data_vars.values())],
            dask_gufunc_kwargs={"output_sizes": dict(like.sizes)},
        )
    for variable, own in zip(variables, like.data_vars.values(), strict=True):
        variable.attrs = own.attrs
    coords = {dim: cube.values[dim].variable for dim in cube.others} | {
        name: own.variable for name, own in kept.items()
    }
    result = xr.Dataset(
        dict(zip(like.data_vars, variables, strict=True)),
        coords | dict(like.coords.variables),
        _attrs(cube, like),
    )
    if lazy:
        settled = job.options.get("errors", "auto") != "auto" or "cluster" in like.attrs
        return result if settled else result.assign_attrs(errors="mixed")
    dropped = _report(cube, job, arrays, result, errors.values)
    kinds = [(*ERRORS, "mixed")[k] for k in np.unique(errors.values) if k]
    n = int(np.count_nonzero(errors.values)) * cube.values.shape[-1] - dropped
    return result.assign_attrs(
        errors=kinds[0] if len(kinds) == 1 else "mixed", n=n, n_dropped=dropped
    )
