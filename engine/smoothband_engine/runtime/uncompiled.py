"""When loops that are not compiled yet run as plain Python.

A small fit takes about a second that way, and compiling for it takes twenty. So a process may spend
a few seconds on such fits before it compiles, which then pays for itself in every later process.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

#: The most rows of a curve that may run uncompiled, and the seconds that a process may spend so.
MOST_ROWS, _SECONDS = 2000, 4.0
#: The most curves of one fit, and the most rows in all of them. Each curve takes about 0.3 s.
_MOST_CURVES, _MOST_IN_ALL = 25, 6000

_spent = 0.0
#: The time that the process may have spent by the end of the fit under way.
_allowance = ContextVar("allowance", default=0.0)


@contextmanager
def if_small(rows: int, curves: int = 1) -> Iterator[None]:
    """Let some curves, with so many rows in all, run uncompiled if small and time is left."""
    small = rows <= min(curves * MOST_ROWS, _MOST_IN_ALL) and curves <= _MOST_CURVES
    # A fit that has begun may overrun, since compiling its last loops would waste what it spent.
    token = _allowance.set(2 * _SECONDS if small and _spent < _SECONDS else 0.0)
    try:
        yield
    finally:
        _allowance.reset(token)


def allowed() -> bool:
    """Tell whether a loop may run uncompiled now."""
    return _spent < _allowance.get()


def run(function: Callable[..., Any], *args: Any) -> Any:
    """Run a loop as plain Python, and count its time."""
    global _spent
    start = time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            return function(*args)
    finally:
        _spent += time.perf_counter() - start
