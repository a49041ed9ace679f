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


def _limit_this_thread(library: Any, count: int) -> int | None:
    """Set the calling thread's own limit and return the last, or None if the library has none.

    Whether threadpoolctl's setter reaches one thread or all depends on its version, so this
    calls the functions that are known to reach one.
    """
    if setter := getattr(library.dynlib, "MKL_Set_Num_Threads_Local", None):
        # It returns 0 for a thread that follows the process's limit, and takes 0 to mean that.
        return int(setter(count))
    if getattr(library, "threading_layer", None) == "openmp" and (
        setter := getattr(library.dynlib, "omp_set_num_threads", None)
    ):
        before = int(library.dynlib.omp_get_max_threads())
        setter(count)
        return before
    return None


class _Holds(threading.local):
    """How many holds one thread is inside, and the limits of its own that they replaced."""

    def __init__(self) -> None:
        self.depth = 0
        self.held: dict[str, tuple[Any, int]] = {}


class _SerialBlas:
    """Keeps BLAS to one thread on each thread that is inside it.

    MKL and OpenMP builds have a limit for each thread. Other builds have one for the whole
    process, which is held until the last thread leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._thread = threading.Lock(), 0, _Holds()
        #: Each library that is held for the process, and the threads that it had, by its path.
        self._held: dict[str, tuple[Any, int]] = {}

    def __enter__(self) -> None:
        with self._lock:
            for library in _blas_libraries(
                "scipy.special" in sys.modules, "scipy.linalg" in sys.modules
            ):
                if library.filepath not in self._held and library.filepath not in self._thread.held:
                    self._hold(library)
            self._users += 1
            self._thread.depth += 1

    def _hold(self, library: Any) -> None:
        if (before := _limit_this_thread(library, 1)) is not None:
            self._thread.held[library.filepath] = library, before
        else:
            self._held[library.filepath] = library, library.num_threads
            _set_threads(library, 1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            self._thread.depth -= 1
            while self._thread.held and not self._thread.depth:
                _limit_this_thread(*self._thread.held.popitem()[1])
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

    def on_one_core(job: Any) -> Any:
        with serial_blas:
            return function(job)

    with serial_blas:
        if len(jobs) < 2 or threads() == 1:
            return [function(job) for job in jobs]
        errors = np.geterr()
        pool = ThreadPoolExecutor(threads(), initializer=lambda: np.seterr(**errors))
        try:
            results = list(pool.map(on_one_core, jobs))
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
