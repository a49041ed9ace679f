"""The one place that decides how loops are compiled, cached and spread over threads.

``step``
    A small building block, called from compiled code. It may not allocate.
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

Numba links a callee's code into each caller and optimizes it again at every level, three more
times under ``prange``. Calling routines and workers by address avoids that, and cuts the time of
the first call by more than half.

Compiled code never raises, because an exception under ``prange`` can vanish. It writes NaN.
"""

import hashlib
import os
import re
import threading
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba import prange
from numba.core import cgutils
from numba.extending import register_jitable
from numpy.typing import NDArray

# float64 and int64 arrays. NumPy's stubs widen the results of arithmetic, so these do too.
Floats = NDArray[Any]
Ints = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

#: Work, in rough nanoseconds, below which waking threads costs more than it saves.
PARALLEL_WORK = 1_000_000
#: Shares that a parallel range is dealt into, at most.
SHARES = 256
#: Examples of the array types in a routine's signature.
VECTOR, MATRIX, CUBE = (np.empty((0,) * rank) for rank in (1, 2, 3))

# Full fastmath would break isnan and the tests at a window's edge.
_EXACT: dict[str, Any] = {"error_model": "numpy", "fastmath": False}
_REORDERED = _EXACT | {"fastmath": {"reassoc", "contract"}}
_config: Any = numba.config
intrinsic: Any = numba.extending.intrinsic
# Only a serial call lets the IndexError of a bounds check through, or runs uncompiled.
_DEBUGGING = bool(_config.BOUNDSCHECK or _config.DISABLE_JIT)
_ARGUMENTS = 6
_routines: list[tuple[str, Callable[[], None]]] = []
_forked = False


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@cache
def _sources(module: str) -> dict[str, bytes]:
    """Return the source of a module and of every engine module that it imports, at any depth."""
    path = Path(__file__).parent.parent.joinpath(*module.split(".")).with_suffix(".py")
    sources = {module: path.read_bytes() if path.exists() else b""}
    for name in re.findall(rb"(?m)^from (smoothband_engine\.[\w.]+) import", sources[module]):
        sources |= _sources(name.decode())
    return sources


def _njit(function: Any, **options: Any) -> Any:
    # Numba names cache files by __qualname__, and on its own notices neither a changed callee
    # in another file nor changed options.
    sources = b"".join(_sources(function.__module__).values())
    digest = hashlib.sha256(sources + str(_config.BOUNDSCHECK).encode()).hexdigest()
    function.__qualname__ += "_" + digest[:12]
    options |= _EXACT | {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**options)(function)


def _address(dispatcher: Any, kinds: tuple[Any, ...]) -> int:
    dispatcher.compile(kinds)
    code = dispatcher.overloads[kinds]
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


def step(function: Function) -> Function:
    """Make a function callable from compiled code, with no reference counting."""
    return cast(Function, register_jitable(_nrt=False, **_EXACT)(function))


def summing(function: Function) -> Function:
    """Like `step`, and allow additions to be reordered."""
    return cast(Function, register_jitable(_nrt=False, **_REORDERED)(function))


def fused(function: Function) -> Function:
    """Like `step`, inlined, and allow a product and a sum to be rounded as one."""
    options = _EXACT | {"fastmath": {"contract"}, "forceinline": True}
    return cast(Function, register_jitable(_nrt=False, **options)(function))


def routine(*examples: Any) -> Callable[[Function], Function]:
    """Like `step`, for a function that returns nothing and takes arguments like the examples."""

    def decorate(function: Function) -> Function:
        if _config.DISABLE_JIT:
            return function
        dispatcher = _njit(function, _nrt=False, no_cpython_wrapper=True)
        kinds = tuple(map(numba.typeof, examples))
        symbol = f"{function.__module__}.{function.__qualname__}"

        @cache
        def load() -> None:
            llvmlite.binding.add_symbol(symbol, _address(dispatcher, kinds))

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            convention = context.call_conv
            kind = convention.get_function_type(numba.none, kinds)
            callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
            given = cgutils.unpack_tuple(builder, values[0])
            outcome, _ = convention.call_function(builder, callee, numba.none, kinds, given)
            with cgutils.if_unlikely(builder, outcome.is_error):
                convention.return_status_propagate(builder, outcome)
            return context.get_dummy_value()

        @intrinsic
        def call(_: Any, arguments: Any) -> Any:
            return numba.none(numba.types.Tuple(kinds)), generate

        _routines.append((function.__module__, load))
        return cast(Function, step(lambda *arguments: call(arguments)))

    return decorate


class compiled:
    """Compile a serial function on its first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__doc__ = function.__doc__
        self._module, self._dispatcher = function.__module__, _njit(function)

    @cached_property
    def serial(self) -> Any:
        """The function, once the routines that it may call are loaded, callees first."""
        sources = _sources(self._module)
        for module, load in _routines:
            if module in sources or not sources[self._module]:
                load()
        return self._dispatcher

    def __call__(self, *args: Any) -> Any:
        return self.serial(*args)


@intrinsic
def _call_worker(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention = context.call_conv
        kinds = tuple(kind for kind in arguments if kind != numba.none)
        kind = convention.get_function_type(numba.none, kinds)
        worker = builder.inttoptr(values[0], kind.as_pointer())
        given = cgutils.unpack_tuple(builder, values[1], len(kinds))
        convention.call_function(builder, worker, numba.none, kinds, given)
        return context.get_dummy_value()

    return numba.none(address, arguments), generate


def _drive(
    worker: int, count: int, teams: int, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any
) -> None:
    # Arguments are spelt out because prange cannot take nested tuples. Shares are dealt in turn
    # because neighbouring jobs cost about the same.
    shares = min(count, SHARES)
    for team in prange(teams):
        for share in range(np.int64(team), shares, teams):
            start, stop = count * share // shares, count * (share + 1) // shares
            _call_worker(worker, (start, stop, a, b, c, d, e, f))


_threaded = _njit(_drive, parallel=True)


def threads() -> int:
    """Return how many threads the caller may use.

    The workqueue layer aborts when two threads enter it, and OpenMP does not survive a fork.
    """
    safe = not (_forked or _DEBUGGING) and threading.current_thread() is threading.main_thread()
    return numba.get_num_threads() if safe else 1


class parallel(compiled):
    """Run ``worker(start, stop, *args)`` over ``range(count)``, on threads where that is safe.

    Call it as ``f(count, work, *args)``, with ``work`` the whole job's cost in rough
    nanoseconds. Each job must write its own outputs only, and not depend on how the range is
    cut: any number of threads then gives the same bits. There are at most six arguments:
    scalars, arrays, and flat named tuples of these.
    """

    def __call__(self, count: int, work: float, *args: Any) -> None:  # type: ignore[override]
        if count > 1 and work >= PARALLEL_WORK and threads() > 1:
            worker = _address(self.serial, (numba.int64, numba.int64, *map(numba.typeof, args)))
            padding = [None] * (_ARGUMENTS - len(args))
            _threaded(worker, count, numba.get_num_threads(), *args, *padding)
        else:
            self.serial(0, count, *args)


def floats(values: Any) -> Floats:
    """Return values in the one array type that loops are compiled for, copying only if needed."""
    array = np.asarray(values, dtype=np.float64, order="C")
    return array if array.flags.writeable else array.copy()
