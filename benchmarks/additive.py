"""`additive` beside mgcv's ``bam``, which runs in ``Rscript``: Debian's ``r-cran-mgcv``."""

import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import smoothband as sb
from benchmarks.measure import Row, best, bytes_a_row, costs, duration, side_by_side

N = 1_000_000
_MODEL = "y~s(a,k=20)+s(b,k=20)+s(c,k=20)+s(d,k=20)"
_BAM = """
suppressMessages(library(mgcv)); file <- commandArgs(TRUE)[1]
d <- as.data.frame(matrix(readBin(file, "double", file.size(file) / 8), ncol = 5, byrow = TRUE))
names(d) <- c("a", "b", "c", "d", "y")
model <- as.formula(commandArgs(TRUE)[2])
cat(min(replicate(2, system.time(bam(model, data = d, discrete = TRUE, nthreads = 2))[[3]])))
"""


def sample(n: int) -> pd.DataFrame:
    """Return a wave, a bend, a peak and a column with no effect."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({name: random.random(n) for name in "abcd"})
    a, b, c = (frame[name] for name in "abc")
    mean = 2 * np.sin(np.pi * a) + np.exp(2 * b) + 6 * np.exp(-(((c - 0.3) / 0.12) ** 2))
    return frame.assign(y=mean + 2 * random.standard_normal(n))


def _fit(frame: pd.DataFrame) -> Callable[[], object]:
    return partial(sb.additive, "y ~ s(a) + s(b) + s(c) + s(d)", data=frame)


def bam_seconds(frame: pd.DataFrame, model: str) -> float:
    """Time a model of the columns a, b, c, d and y."""
    with TemporaryDirectory() as folder:
        np.ascontiguousarray(frame).tofile(path := Path(folder, "rows"))
        command = ["Rscript", "-e", _BAM, str(path), model]
        return float(subprocess.run(command, check=True, capture_output=True).stdout)


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    fit, call = _fit(frame := sample(N)), f"four terms, n = {N:,}"
    yield side_by_side(call, fit, partial(np.argsort, frame["a"].to_numpy()), "argsort", 33)
    seconds = best(fit)
    if shutil.which("Rscript"):
        theirs, unit = bam_seconds(frame, _MODEL), "x as fast as `bam(discrete=TRUE)`"
        yield Row(
            call, theirs / seconds, unit, 3, False, f"{duration(seconds)}; {duration(theirs)}"
        )
    yield (memory := bytes_a_row(call, fit, N, 300))
    larger = _fit(sample(10 * N))
    yield costs("ten times the rows", best(larger, 0, 2), seconds, "the time", 13)
    peak = bytes_a_row(call, larger, N, 0).value
    yield Row("ten times the rows", peak / memory.value, "x the memory", 13)
