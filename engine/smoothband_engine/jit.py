"""The one place that decides how loops are compiled, cached and spread over threads.

``step``
    A building block, called from compiled code. It may not allocate.
``summing``
    A ``step`` that is a plain sum, which the compiler may reorder to vectorize it.
``compiled``
    A serial function that Python calls.
``parallel``
    A worker ``f(start, stop, ...)`` over a range of independent jobs.

Compiled code never raises, because an exception under ``prange`` can vanish. It writes NaN.
"""

import hashlib
import os
import re
import threading
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import prange
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

#: Work, in rough nanoseconds, below which waking threads costs more than it saves.
PARALLEL_WORK = 1_000_000
#: Shares that a parallel range is dealt into, at most.
SHARES = 256

# Full fastmath would break isnan and the tests at a window's edge.
_EXACT: dict[str, Any] = {"error_model": "numpy", "fastmath": False}
_REORDERED = _EXACT | {"fastmath": {"reassoc", "contract"}}
_forked = False


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@cache
def _fingerprint(module: str) -> str:
    """Hash a module's source with that of every engine module that it imports, at any depth."""
    root = Path(__file__).parent.parent
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    names = [module]
    for name in names:
        path = root.joinpath(*name.split(".")).with_suffix(".py")
        source = path.read_bytes() if path.exists() else b""
        digest.update(source)
        for found in re.findall(rb"from (smoothband_engine[\w.]+) import", source):
            if found.decode() not in names:
                names.append(found.decode())
    return digest.hexdigest()[:12]


def _njit(function: Any, **options: Any) -> Any:
    # Numba names cache files by __qualname__, and on its own notices neither a changed callee
    # in another file nor changed options.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    try:
        return numba.njit(cache=True, nogil=True, **_EXACT, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(nogil=True, **_EXACT, **options)(function)


def step(function: Function) -> Function:
    """Make a function callable from compiled code, with no reference counting."""
    return cast(Function, register_jitable(_nrt=False, **_EXACT)(function))


def summing(function: Function) -> Function:
    """Like `step`, and allow additions to be reordered."""
    return cast(Function, register_jitable(_nrt=False, **_REORDERED)(function))


def compiled(function: Function) -> Function:
    """Compile a serial function on its first call."""
    return cast(Function, _njit(function))


# Each copy of `_drive` finds its own worker, and that worker's argument count, under these names.
_worker: Any = None
_ARITY = 8


def _drive(
    count: int, threads: int, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any
) -> None:
    # Arguments are spelt out because prange cannot take nested tuples. Shares are dealt in turn
    # because neighbouring jobs cost about the same.
    shares = min(count, SHARES)
    for thread in prange(threads):
        for share in range(np.int64(thread), shares, threads):
            start, stop = count * share // shares, count * (share + 1) // shares
            _worker(start, stop, *(a, b, c, d, e, f, g, h)[:_ARITY])


class parallel:
    """Run ``worker(start, stop, *args)`` over ``range(count)``, on threads where that is safe.

    Call it as ``f(count, work, *args)``, with ``work`` the whole job's cost in rough
    nanoseconds. Each job must write its own outputs only, and not depend on how the range is
    cut: any number of threads then gives the same bits. There are at most eight arguments:
    scalars, arrays, and flat named tuples of these.
    """

    def __init__(self, worker: Callable[..., None]) -> None:
        name = worker.__qualname__
        self.__doc__ = worker.__doc__
        self.serial = _njit(worker)
        arity = worker.__code__.co_argcount - 2
        scope = globals() | {"_worker": self.serial, "_ARITY": arity, "__name__": worker.__module__}
        driver = types.FunctionType(_drive.__code__, scope)
        driver.__qualname__ = f"{name}_driver"
        self.threaded = _njit(driver, parallel=True)

    def __call__(self, count: int, work: float, *args: Any) -> None:
        # The workqueue layer aborts when two threads enter it, and OpenMP does not survive a fork.
        safe = not _forked and threading.current_thread() is threading.main_thread()
        if safe and count > 1 and work >= PARALLEL_WORK and numba.get_num_threads() > 1:
            self.threaded(count, numba.get_num_threads(), *args, *[0] * (_ARITY - len(args)))
        else:
            self.serial(0, count, *args)


def floats(values: Any) -> Floats:
    """Return values in the one array type that loops are compiled for, copying only if needed."""
    array = np.asarray(values, dtype=np.float64, order="C")
    return array if array.flags.writeable else array.copy()
