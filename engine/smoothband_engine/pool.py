"""Threads for jobs that mix compiled loops with NumPy and BLAS, all of which release the GIL."""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from smoothband_engine.jit import threads


@cache
def _controller(scipy_loaded: bool) -> Any:
    """Find the BLAS libraries, and again once SciPy has loaded its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread while ours are in use: its idle threads spin, and halve our speed."""
    if threads() == 1:
        return nullcontext()
    return _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


def map_on_threads(function: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
    """Return the results of independent jobs, in order."""
    with serial_blas():
        if len(jobs) < 2 or threads() == 1:
            return [function(job) for job in jobs]
        errors = np.geterr()
        with ThreadPoolExecutor(threads(), initializer=lambda: np.seterr(**errors)) as pool:
            return list(pool.map(function, jobs))


def even_blocks(count: int, most: int) -> list[slice]:
    """Cut a range into blocks of nearly equal size, the same for any number of threads."""
    blocks = -(-count // most)
    return [slice(count * k // blocks, count * (k + 1) // blocks) for k in range(blocks)]
