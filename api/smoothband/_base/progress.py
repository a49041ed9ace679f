"""A progress bar and a notice of compiling, which show to a person and never in a log."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from numba.core import event

#: Seconds before a bar appears.
DELAY = 2.0

#: Moves a bar by so many steps.
Advance = Callable[[int], object]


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
def progress(title: str, unit: str, wanted: bool, total: int | None = None) -> Iterator[Advance]:
    """Yield a function that advances a bar by so many steps."""
    if not (wanted and _watched()):
        yield lambda _: None
        return
    with _bar()(desc=title, unit=unit, total=total, leave=False, miniters=0, delay=DELAY) as bar:
        yield bar.update


class _CompileNotice(event.Listener):
    """Explains the first wait for one of our loops. Loading one from the cache is no such event."""

    told = False

    def on_start(self, started: Any) -> None:
        function = getattr(started.data["dispatcher"], "py_func", None)
        ours = str(getattr(function, "__module__", "")).startswith("smoothband_engine")
        if ours and not self.told and _watched():
            self.told = True
            print(
                "smoothband is compiling for this machine, which takes some seconds. The result is "
                "kept for later runs. To compile everything now: python -m smoothband --compile",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, _: Any) -> None:
        """Say nothing more."""


def announce_compiling() -> None:
    """Start to listen for Numba's compiling."""
    event.register("numba:compile", _CompileNotice())
