"""Threads for jobs that mix compiled loops with NumPy and BLAS, all of which release the GIL."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from smoothband_engine.runtime.jit import threads


@cache
def _blas_libraries(*scipy_loaded: bool) -> list[Any]:
    """Find the BLAS libraries, and again once SciPy has loaded its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> None:
    # From threadpoolctl 3.8 the public setter obeys only the first thread that calls it, and a
    # hold of ours may start on one thread and end on another.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


class _SerialBlas:
    """Keeps BLAS to one thread while any of ours wants that. The limit is the whole process's."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        #: Each library that is held, and the threads that it had, by its path.
        self._held: dict[str, tuple[Any, int]] = {}

    def __enter__(self) -> None:
        with self._lock:
            for library in _blas_libraries(
                "scipy.special" in sys.modules, "scipy.linalg" in sys.modules
            ):
                if library.filepath not in self._held:
                    self._held[library.filepath] = library, library.num_threads
                    _set_threads(library, 1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            while self._held and not self._users:
                _set_threads(*self._held.popitem()[1])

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
