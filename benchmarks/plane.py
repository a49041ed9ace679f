"""Surfaces beside mgcv's ``bam``, which runs in ``Rscript``, and joint densities beside KDEpy."""

import shutil
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from KDEpy import FFTKDE

import smoothband as sb
from benchmarks.additive import bam_seconds
from benchmarks.measure import Row, best, bytes_a_row, costs, duration, side_by_side
from replication.plane_designs import hills

N, SMALL = 1_000_000, 1_000
_MODEL = "y ~ te(a, b, k = c(10, 10))"


def sample(n: int) -> pd.DataFrame:
    """Return Franke's hills over a square, and two correlated normal columns."""
    random = np.random.default_rng(0)
    (a, b), (c, d) = random.random((2, n)), random.standard_normal((2, n))
    y = hills(a, b) + 0.5 * random.standard_normal(n)
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": 0.5 * c + 0.75**0.5 * d, "y": y})


def _surface(frame: pd.DataFrame) -> Callable[[], object]:
    return partial(sb.smooth, "y ~ s(a, b)", data=frame)


def _density(frame: pd.DataFrame) -> Callable[[], object]:
    return partial(sb.density, ["c", "d"], data=frame)


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    frame, small, larger = sample(N), sample(SMALL), sample(10 * N)
    call, pairs = f"a surface, n = {N:,}", np.ascontiguousarray(frame[["c", "d"]])
    yield side_by_side(
        call, _surface(frame), partial(np.argsort, frame["a"].to_numpy()), "argsort", 12.5
    )
    if shutil.which("Rscript"):
        ours, theirs = best(_surface(frame)), bam_seconds(frame, _MODEL)
        times = f"{duration(ours)}; {duration(theirs)}"
        yield Row(call, theirs / ours, "x as fast as `bam(te(), discrete=TRUE)`", 4, False, times)

    def binned() -> object:
        return FFTKDE(bw=0.1).fit(pairs).evaluate((128, 128))

    yield side_by_side(f"a joint density, n = {N:,}", _density(frame), binned, "`FFTKDE`", 2)
    # A large fit compiles the curves, which a small one would run as Python.
    sb.smooth("y ~ a", data=frame), sb.density("c", data=frame)
    curves = partial(sb.smooth, "y ~ a", data=small), partial(sb.density, "c", data=small)
    for name, fit, curve in zip(
        ("a surface", "a joint density"), (_surface, _density), curves, strict=True
    ):
        yield side_by_side(f"{name}, n = {SMALL:,}", fit(small), curve, "a curve", 20)
        yield (memory := bytes_a_row(f"{name}, n = {N:,}", fit(frame), N, 300))
        call = f"{name}, ten times the rows"
        yield costs(call, best(fit(larger), 0, 2), best(fit(frame)), "the time", 13)
        yield Row(
            call, bytes_a_row(call, fit(larger), N, 0).value / memory.value, "x the memory", 13
        )
