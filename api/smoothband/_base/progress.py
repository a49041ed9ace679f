"""A progress bar that shows only to a person, and leaves the process as it found it."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

#: Seconds before a bar appears.
DELAY = 2.0


def _watched() -> bool:
    """Tell whether standard error is a terminal or a notebook, and not a log, closed or absent."""
    with suppress(AttributeError, OSError, ValueError):
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    return False


@cache
def _bar() -> Any:
    from tqdm import tqdm

    # tqdm's own lock would fix multiprocessing's start method, and its monitor is a lasting thread.
    return type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})


@contextmanager
def progress(title: str, unit: str, wanted: bool) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar by so many steps."""
    if not (wanted and _watched()):
        yield lambda _: None
        return
    with _bar()(desc=title, unit=unit, leave=False, miniters=0, delay=DELAY) as bar:
        yield bar.update
