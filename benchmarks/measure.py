"""Timers, memory gauges, and the rows of the printed table."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    """One measured figure against its target."""

    call: str
    value: float
    #: What the value counts, such as "x argsort".
    unit: str
    target: float
    #: Whether the target is a ceiling rather than a floor.
    at_most: bool = True
    detail: str = ""

    def __str__(self) -> str:
        met = self.value <= self.target if self.at_most else self.value >= self.target
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        target = f"{'<=' if self.at_most else '>='} {self.target:g}{'' if met else ', missed'}"
        return f"| {self.call} | {value}{self.unit} | {target} | {self.detail} |"


def once(call: Callable[[], object]) -> float:
    """Return the seconds of one call."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def best(call: Callable[[], object], seconds: float = 1.5, least: int = 3) -> float:
    """Return the least time of repeated calls. The first, which may compile, is never the least."""
    times = [once(call)]
    while len(times) < least or sum(times[1:]) < seconds:
        times.append(once(call))
    return min(times)


def duration(seconds: float) -> str:
    """Format a time."""
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def faster(
    call: str, ours: Callable[[], object], peer: Callable[[], object], name: str, target: float
) -> Row:
    """Compare with a peer. One that takes over five seconds runs once."""
    theirs = once(peer)
    theirs = theirs if theirs > 5 else best(peer)
    own = best(ours)
    return Row(
        call,
        theirs / own,
        f"x as fast as {name}",
        target,
        False,
        f"{duration(own)}; {duration(theirs)}",
    )


def costs(call: str, own: float, baseline: float, name: str, target: float) -> Row:
    """Compare two of our own times."""
    return Row(
        call, own / baseline, f"x {name}", target, True, f"{duration(own)}; {duration(baseline)}"
    )


def side_by_side(
    call: str,
    ours: Callable[[], object],
    baseline: Callable[[], object],
    name: str,
    target: float,
    seconds: float = 3,
) -> Row:
    """Compare two calls that are timed in turns, so that a slow spell of the host hits both."""
    turns = [(best(ours, seconds / 10, 2), best(baseline, seconds / 10, 2))]
    if max(turns[0]) < 2:
        turns += [(best(ours, seconds / 10, 2), best(baseline, seconds / 10, 2)) for _ in range(3)]
    own, other = map(min, zip(*turns, strict=True))
    return costs(call, own, other, name, target)


def bytes_a_row(name: str, call: Callable[[], object], n: int, target: float) -> Row:
    """Measure the peak of what NumPy and Numba allocate during a call."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Row(name, peak / n, " bytes a row", target)


def peak_megabytes() -> float:
    """Return the most memory that this process has held since it started, on Linux."""
    with open("/proc/self/status") as status:
        return (
            next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
        )


def in_new_process(
    function: Callable[..., list[float]], *args: object, **environment: str
) -> list[float]:
    """Call a function of this package in a fresh interpreter, and return its numbers."""
    code = f"import {function.__module__} as m; print(*m.{function.__name__}(*{args!r}))"
    command, settings = [sys.executable, "-W", "ignore", "-c", code], os.environ | environment
    printed = subprocess.run(command, env=settings, check=True, stdout=subprocess.PIPE, text=True)
    return [float(word) for word in printed.stdout.splitlines()[-1].split()]
