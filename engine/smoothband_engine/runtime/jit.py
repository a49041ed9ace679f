"""The one place that decides how loops are compiled, cached and spread over threads.

``step``
    A small building block, called from compiled code. It may neither allocate nor return an array.
``summing``
    A ``step`` that is a plain sum, which the compiler may reorder to vectorize it.
``fused``
    A ``step`` on one number, inlined so that the loop around it vectorizes.
``routine``
    A large ``step`` with one signature, compiled once however many callers it has.
``compiled``
    A serial function that Python calls.
``parallel``
    A worker ``f(start, stop, ...)`` over a range of independent jobs.

Routines and workers are called `by_address`, which compiles faster but needs Numba's private API.
So the decorators only take note of a function. The first call tries that API, and if it fails,
everything is compiled by plain ``njit``.

Every loop is also valid Python, and runs as such while `uncompiled` allows it.

Compiled code never raises, because an exception under ``prange`` can vanish. It writes NaN.
"""

import inspect
import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import prange
from numba.extending import overload
from numpy.typing import NDArray

from smoothband_engine.runtime import by_address, caching, uncompiled
from smoothband_engine.runtime.by_address import call_at

#: Real numbers, as the loops take them.
Floats = NDArray[np.float64]
#: Positions, codes and counts. Statuses are narrower than the others.
Ints = NDArray[np.integer[Any]]
#: Real numbers on two axes.
Matrix = Floats
Mask = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

#: Work, in rough nanoseconds, below which waking threads costs more than it saves.
PARALLEL_WORK = 1_000_000
#: Nanoseconds that one compiled call should last at most, and the most jobs in the first.
_STRETCH, _FIRST_JOBS = 100_000_000, 512
_LEAST_JOBS = 2 * numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
#: Shares that a parallel range is dealt into, at most.
SHARES = 256
#: Examples of the array types in a routine's signature.
VECTOR, MATRIX, CUBE = (np.empty((0,) * rank) for rank in (1, 2, 3))

# Full fastmath would break isnan and the tests at a window's edge.
_EXACT: dict[str, Any] = {"error_model": "numpy", "fastmath": False}
_REORDERED = _EXACT | {"fastmath": {"reassoc", "contract"}}
_config: Any = numba.config
# Only a serial call lets the IndexError of a bounds check through, or runs uncompiled.
_DEBUGGING = bool(_config.BOUNDSCHECK or _config.DISABLE_JIT)
_ARGUMENTS = 6
#: What is left to do for each decorated function, with its module and its name, in the order of
#: definition.
_waiting: list[tuple[str, Callable[[], None], str]] = []
_starting = threading.RLock()


def _lost_its_threads() -> bool:
    """Tell whether OpenMP was started before this import, in a process that has forked since."""
    try:
        if numba.threading_layer() != "omp":
            return False
    except ValueError:  # No layer has been started.
        return False
    with suppress(OSError):
        # Linux marks a process that has forked and run no new program. No threads survive a fork.
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        if flags & 0x40 or len(os.listdir("/proc/self/task")) == 1:
            return True
    return multiprocessing.parent_process() is not None


_forked = _lost_its_threads()
#: The thread whose every job goes through the threads.
_always_threaded: threading.Thread | None = None


def _note_fork() -> None:
    global _forked, _starting
    _forked, _starting = True, threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def _variant(fast: bool = True) -> str:
    return "_checked" * bool(_config.BOUNDSCHECK) + "_plain" * (not fast)


def _njit(function: Any, fast: bool, **options: Any) -> Any:
    options |= _EXACT | {"nogil": True} | (by_address.NO_C_WRAPPER if fast else {})
    return caching.cached_njit(function, _variant(fast), **options)


def _implement(function: Callable[..., Any], body: Callable[..., Any], **options: Any) -> None:
    """Make compiled code run ``body`` where it calls ``function``."""
    overload(function, jit_options=cast(Any, options), strict=False)(lambda *_, **__: body)


def _link(function: Callable[..., Any], kinds: tuple[Any, ...]) -> None:
    """Compile a routine on its own, and make compiled code call it by address."""
    symbol = f"{function.__module__}.{function.__qualname__}"
    bare = by_address.NO_COUNTING | by_address.NO_PYTHON_WRAPPER
    by_address.publish(symbol, _njit(function, True, **bare), kinds)
    _implement(function, by_address.caller(symbol, kinds), **_EXACT, **by_address.NO_COUNTING)


def _trial_routine(out: Floats) -> None:
    out[0] += 1.0


def _trial_worker(out: Floats) -> None:
    _trial_routine(out)


def _trial_driver(worker: int, out: Floats) -> None:
    call_at(worker, (out, None))


@cache
def calls_by_address() -> bool:
    """Tell whether calls by address work with this Numba, by making one of each kind."""
    if _config.DISABLE_JIT:
        return False
    out = np.zeros(1)
    try:
        _link(_trial_routine, (numba.typeof(out),))
        worker = _njit(_trial_worker, True, **by_address.INLINED)
        _njit(_trial_driver, True)(by_address.address(worker, (numba.typeof(out),)), out)
        failure = None if out[0] == 1.0 else "a wrong answer"
    except Exception as error:
        failure = type(error).__name__
    if failure:
        warnings.warn(
            f"smoothband's quick way to compile fails with Numba {numba.__version__} ({failure}). "
            "Results are unaffected, but a first call compiles for longer.",
            stacklevel=2,
        )
    return not failure


def _postpone(function: Function, action: Callable[[], None]) -> Function:
    # The sources are read now, since an upgrade may replace them before the first call.
    caching.sources(function.__module__)
    _waiting.append((function.__module__, action, function.__name__))
    return function


def _make_ready(wanted: Callable[[str, str], bool]) -> None:
    """Do what is left for the decorated functions of some modules and names, callees first."""
    with _starting:
        for entry in [entry for entry in _waiting if wanted(entry[0], entry[2])]:
            entry[1]()
            _waiting.remove(entry)


def _names_reached(function: Callable[..., Any]) -> set[str]:
    """Name the functions that one calls, and those that they call in turn."""
    names = set()
    for name in function.__code__.co_names:
        if inspect.isfunction(callee := function.__globals__.get(name)):
            names |= {callee.__name__, *_names_reached(inspect.unwrap(callee))}
    return names


def _building_block(function: Function, options: dict[str, Any], **private: Any) -> Function:
    def register() -> None:
        extra = by_address.NO_COUNTING | private if calls_by_address() else {}
        _implement(function, inspect.unwrap(function), **options, **extra)

    return _postpone(function, register)


def step(function: Function) -> Function:
    """Make a function callable from compiled code, with no reference counting."""
    return _building_block(function, _EXACT)


def summing(function: Function) -> Function:
    """Like `step`, and allow additions to be reordered.

    An uncompiled loop calls it compiled, since the order of additions decides the last bits.
    """

    @cache
    def alone() -> Any:
        imported, called = caching.sources(function.__module__), _names_reached(function)
        _make_ready(lambda module, name: name in called and (module in imported or not imported))
        return caching.cached_njit(function, _variant(), **_REORDERED)

    @wraps(function)
    def from_python(*args: Any) -> Any:
        return alone()(*args)

    return _building_block(cast(Function, from_python), _REORDERED)


def fused(function: Function) -> Function:
    """Like `step`, inlined, and allow a product and a sum to be rounded as one."""
    return _building_block(function, _EXACT | {"fastmath": {"contract"}}, **by_address.INLINED)


def routine(*examples: Any) -> Callable[[Function], Function]:
    """Like `step`, for a function that returns nothing and takes arguments like the examples."""

    def register(function: Function) -> None:
        if calls_by_address():
            _link(function, tuple(map(numba.typeof, examples)))
        else:
            _implement(function, function, **_EXACT)

    return lambda function: _postpone(function, partial(register, function))


class compiled:
    """Compile a serial function on its first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__doc__, self._function = function.__doc__, function
        caching.sources(function.__module__)

    @cached_property
    def serial(self) -> Any:
        """The function, once all that it may call is ready, callees first."""
        imported = caching.sources(self._function.__module__)
        with _starting:
            _make_ready(lambda module, _: module in imported or not imported)
            return _njit(self._function, calls_by_address())

    @cached_property
    def _on_disk(self) -> bool:
        return caching.is_cached(self._function)

    def _stays_uncompiled(self) -> bool:
        waits = uncompiled.allowed() and "serial" not in vars(self) and not _always_threaded
        return waits and not self._on_disk

    def __call__(self, *args: Any) -> Any:
        if self._stays_uncompiled():
            return uncompiled.run(self._function, *args)
        return self.serial(*args)


def _drive(
    worker: int, first: int, count: int, teams: int, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any
) -> None:
    # Arguments are spelt out because prange cannot take nested tuples. Shares are dealt in turn
    # because neighbouring jobs cost about the same.
    shares = min(count, SHARES)
    for team in prange(teams):
        for share in range(np.int64(team), shares, teams):
            start, stop = count * share // shares, count * (share + 1) // shares
            call_at(worker, (first + start, first + stop, a, b, c, d, e, f))


@cache
def _threaded() -> Any:
    return _njit(_drive, True, parallel=True)


@cache
def _start_threads() -> None:
    """Start Numba's threads, which fixes multiprocessing's start method, and free that again."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    numba.get_num_threads()
    multiprocessing.set_start_method(chosen, force=True)


def threads() -> int:
    """Return how many threads the caller may use.

    The workqueue layer aborts when two threads enter it, and OpenMP does not survive a fork.
    """
    safe = not (_forked or _DEBUGGING) and threading.current_thread() is threading.main_thread()
    if not safe:
        return 1
    _start_threads()
    return numba.get_num_threads()


def _types(value: Any) -> Any:
    """Return all that Numba's type of a value depends on, far sooner than Numba does."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_types, value)) if isinstance(value, tuple) else type(value)


@contextmanager
def always_threaded() -> Iterator[None]:
    """Send even small jobs through the threads, which compiles what large ones will need."""
    global _always_threaded
    _always_threaded = None if _forked or _DEBUGGING else threading.main_thread()
    try:
        yield
    finally:
        _always_threaded = None


class parallel(compiled):
    """Run ``worker(start, stop, *args)`` over ``range(count)``, on threads where that is safe.

    Call it as ``f(count, work, *args)``, with ``work`` the whole job's cost in rough
    nanoseconds. Each job must write its own outputs only, and not depend on how the range is
    cut: any number of threads then gives the same bits. There are at most six arguments:
    scalars, arrays, and flat named tuples of these.
    """

    @cached_property
    def _addresses(self) -> dict[Any, int]:
        return {}

    def __call__(self, count: int, work: float, *args: Any) -> None:  # type: ignore[override]
        # Python sees Ctrl-C only between compiled calls, so a long range is run in stretches. The
        # first is short in case the estimate of work is far off, and each sets the next's length.
        each = max(work / max(count, 1), 1.0)
        start, size = 0, min(max(int(_STRETCH / each), _LEAST_JOBS), _FIRST_JOBS)
        while start < count:
            stop, began = min(start + size, count), time.perf_counter_ns()
            self._run(start, stop, (stop - start) * each, args)
            each = max((time.perf_counter_ns() - began) / (stop - start), 1.0)
            start, size = stop, min(max(int(_STRETCH / each), _LEAST_JOBS), 8 * size)

    def _run(self, first: int, last: int, work: float, args: tuple[Any, ...]) -> None:
        if self._stays_uncompiled():
            uncompiled.run(self._function, first, last, *args)
            return
        count, serial = last - first, self.serial
        worthwhile = count > 1 and work >= PARALLEL_WORK and threads() > 1
        if not worthwhile and threading.current_thread() is not _always_threaded:
            serial(first, last, *args)
        elif calls_by_address():
            if (worker := self._addresses.get(key := _types(args))) is None:
                kinds = (numba.int64, numba.int64, *map(numba.typeof, args))
                worker = self._addresses[key] = by_address.address(serial, kinds)
            _threaded()(worker, first, count, threads(), *args, *[None] * (_ARGUMENTS - len(args)))
        else:
            shares = min(count, 4 * threads())
            cuts = [first + count * share // shares for share in range(shares + 1)]
            with ThreadPoolExecutor(threads()) as pool:
                list(pool.map(lambda start, stop: serial(start, stop, *args), cuts, cuts[1:]))


def floats(values: Any) -> Floats:
    """Return values in the one array type that loops are compiled for, copying only if needed."""
    array = np.asarray(values, dtype=np.float64, order="C")
    return array if array.flags.writeable else array.copy()
