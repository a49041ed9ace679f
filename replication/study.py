"""Run a study over seeded samples on every core, and print its tables."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import Any
from warnings import simplefilter

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

import smoothband as sb

Draw = dict[str, np.ndarray]


def _one_core() -> None:
    import numba
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the limit reaches it)

    numba.set_num_threads(1)
    threadpool_limits(1)
    simplefilter("ignore", sb.SmoothbandWarning)


@cache
def _pool() -> ProcessPoolExecutor:
    """Return the workers, which all studies share since each takes seconds to start."""
    return ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=_one_core)


def on_every_core(function: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
    """Yield the result of each of a few long jobs, in their order."""
    return _pool().map(function, jobs)


def simulate(draw: Callable[..., Draw], samples: int, *args: object) -> Draw:
    """Return what ``draw(*args, seed)`` gives for seeds from 0, stacked along a first axis."""
    draws = list(_pool().map(partial(draw, *args), range(samples), chunksize=25))
    return {name: np.array([own[name] for own in draws]) for name in draws[0]}


def covers(ends: xr.DataArray, truth: ArrayLike) -> np.ndarray:
    """Tell where an interval holds the truth. One that is NaN does not."""
    return (ends.values[..., 0] <= truth) & (truth <= ends.values[..., 1])


def score(fit: xr.Dataset, truth: ArrayLike) -> Draw:
    """Return what one fit with a band adds to a study of coverage."""
    return {
        "ci": covers(fit["ci"], truth),
        "ci_rbc": covers(fit["ci_rbc"], truth),
        "band": covers(fit["band_rbc"], truth).all(axis=fit["estimate"].dims.index("eval_point")),
        "estimate_bc": fit["estimate_bc"].values,
        "se_rbc": fit["se_rbc"].values,
    }


def line(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print(
        "|",
        " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def header(title: str, cells: Iterable[object]) -> None:
    """Start a Markdown table."""
    cells = list(map(str, cells))
    print(f"\n{title}\n")
    line(*cells)
    line(*["---"] * len(cells))
