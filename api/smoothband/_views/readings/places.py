"""Places along each curve of a result, as a result of their own."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._input.columns import Column
from smoothband._input.coordinates import axis_coordinate
from smoothband._results import schema
from smoothband._results.schema import POINT, POINT_2
from smoothband._views.frames import level_of
from smoothband._views.linear import DROPPED
from smoothband_engine.runtime.jit import Floats

#: What is said of an interval, by whether it is open below and above.
_OPEN = {
    (False, False): "",
    (True, False): "; the interval is open at the lower end",
    (False, True): "; the interval is open at the upper end",
    (True, True): "; the interval is open at both ends",
}
NO_CURVE = "the curve could not be fitted"


def openness(low: bool, high: bool) -> str:
    """Return the clause that says where an interval runs into an end of the curve."""
    return _OPEN[bool(low), bool(high)]


def for_each_curve(
    read: Callable[..., Any],
    variables: list[xr.Variable],
    answers: dict[str, tuple[type, dict[str, int]]],
) -> dict[str, xr.Variable]:
    """Apply a function of one curve's variables to all curves, lazily if they are lazy.

    ``answers`` has the type of each value that it returns, and the sizes of its dimensions.
    """
    sizes = {dim: size for _, dims in answers.values() for dim, size in dims.items()}
    values = xr.apply_ufunc(
        # dask names its tasks by a function's name, which it takes from a partial.
        partial(read),
        *variables,
        input_core_dims=[[dim for dim in (POINT, POINT_2) if dim in v.dims] for v in variables],
        output_core_dims=[list(dims) for _, dims in answers.values()],
        vectorize=True,
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=[kind for kind, _ in answers.values()],
        dask_gufunc_kwargs={
            "allow_rechunk": True,
            "output_sizes": {dim: size for dim, size in sizes.items() if dim != POINT},
        },
    )
    return dict(zip(answers, values if len(answers) > 1 else [values], strict=True))


def _in_own_terms(places: Floats, *, axis: Column, dtype: np.dtype[Any]) -> np.ndarray:
    known = ~np.isnan(places)
    out = np.full(places.shape, "NaT" if dtype.kind in "mM" else np.nan, dtype)
    if known.any():
        out[known] = axis_coordinate(axis, places[known]).values
    return out


def as_places(
    result: xr.Dataset, axis: Column, found: dict[str, xr.Variable], **attrs: Any
) -> xr.Dataset:
    """Return some variables with the result's labels, and ``location`` in the terms of its x."""
    like, first = axis_coordinate(axis, axis.values[:1]), np.nanmin(axis.values)
    like.attrs |= {key: result[POINT].attrs[key] for key in {"units"} & result[POINT].attrs.keys()}
    for name in ("location", "location_ci"):
        places = found[name]
        if period := result.attrs.get("period"):
            places = first + (places - first) % period
        convert = partial(_in_own_terms, axis=axis, dtype=like.dtype)
        found[name] = xr.apply_ufunc(
            convert, places, dask="parallelized", output_dtypes=[like.dtype]
        )
        found[name].attrs = dict(like.attrs)
    used = {dim for variable in found.values() for dim in variable.dims}
    # A column of by may have the name of one of the variables.
    taken: dict[Hashable, str] = {name: f"{name}_" for name in found if name in result.coords}
    coords = {n: c.variable for n, c in result["estimate"].coords.items() if set(c.dims) <= used}
    arrays = {
        name: xr.DataArray(v, {n: c for n, c in coords.items() if set(c.dims) <= set(v.dims)})
        for name, v in found.items()
    }
    arrays = {
        n: a.rename({k: v for k, v in taken.items() if k in a.coords}) for n, a in arrays.items()
    }
    kept = {name: value for name, value in result.attrs.items() if name not in DROPPED}
    kept |= {"level": level_of(result), "of": result["estimate"].attrs.get("long_name", "estimate")}
    return xr.Dataset(arrays, {"bound": schema.BOUNDS}, kept | attrs)
