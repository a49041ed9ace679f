"""The library's warning and error types, and wording that its messages share."""

import difflib
import reprlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np


class SmoothbandWarning(UserWarning):
    """Something in a call deserves a look: dropped rows, or points with a ``status``.

    Examples
    --------
    >>> import warnings, smoothband as sb
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", sb.SmoothbandWarning)
    ...     fit = sb.lprobust("y", "x", data=sb.datasets.fan_gijbels(), eval=[0.5, 9.0])
    >>> (fit.status > 0).values
    array([False,  True])
    """


SmoothbandWarning.__module__ = "smoothband"


class DataError(ValueError):
    """The rows cannot be fitted. Under ``by=`` that spoils one group only."""


#: The modules that no warning is laid at. A context manager of ours ends inside contextlib.
_PASSED_OVER = "smoothband.", "contextlib"
_muted = ContextVar[list[str] | None]("muted", default=None)


@contextmanager
def muted() -> Iterator[list[str]]:
    """Give no warnings on this thread, and list them for a caller that sums them up afterwards."""
    messages: list[str] = []
    token = _muted.set(messages)
    try:
        yield messages
    finally:
        _muted.reset(token)


def warn(message: str) -> None:
    """Warn from the first caller outside the library."""
    if (messages := _muted.get()) is not None:
        messages.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_PASSED_OVER):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SmoothbandWarning, stacklevel=level)


_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80


def show(value: Any) -> str:
    """Return a short repr, without NumPy's type names."""
    return _BRIEF.repr(value.tolist() if isinstance(value, np.generic | np.ndarray) else value)


def suggest(word: Any, known: Iterable[Any]) -> str:
    """Return a sentence that offers the nearest known word, or nothing."""
    names = {str(name).lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.65)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def listing(values: Iterable[Any], most: int = 12) -> str:
    """Return the first few values, separated by commas."""
    values = list(values)
    return ", ".join(map(show, values[:most])) + (", ..." if len(values) > most else "")
