"""Threads for jobs that mix compiled loops with NumPy and BLAS, all of which release the GIL."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache
from typing import Any

import numpy as np

from smoothband_engine.jit import threads


@cache
def _controller(scipy_loaded: bool) -> Any:
    """Find the BLAS libraries, and again once SciPy has loaded its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SerialBlas:
    """Keeps BLAS to one thread while any of ours wants that. The limit is the whole process's."""

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, ExitStack()
        self._held: Any = None

    def __enter__(self) -> None:
        with self._lock:
            controller = _controller("scipy.linalg" in sys.modules)
            if self._users == 0 or controller is not self._held:
                self._limits.enter_context(controller.limit(limits=1, user_api="blas"))
            self._users, self._held = self._users + 1, controller

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limits.close()

    def after_fork(self) -> None:
        """Replace a lock that another thread may have held."""
        self._lock = threading.Lock()


#: BLAS's idle threads spin, which halves the speed of ours and of the caller's.
serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.after_fork)


def serial_blas_off_main_thread() -> AbstractContextManager[None]:
    """Keep a call on another thread to one core, as its compiled loops are."""
    return nullcontext() if threading.current_thread() is threading.main_thread() else serial_blas


def map_on_threads(function: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
    """Return the results of independent jobs, in order."""
    with serial_blas:
        if len(jobs) < 2 or threads() == 1:
            return [function(job) for job in jobs]
        errors = np.geterr()
        pool = ThreadPoolExecutor(threads(), initializer=lambda: np.seterr(**errors))
        try:
            results = list(pool.map(function, jobs))
        except BaseException:
            # After Ctrl-C, the jobs under way end on their own.
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()
        return results


def even_blocks(count: int, most: int) -> list[slice]:
    """Cut a range into blocks of nearly equal size, the same for any number of threads."""
    blocks = -(-count // most)
    return [slice(count * k // blocks, count * (k + 1) // blocks) for k in range(blocks)]
