"""`smooth` with controls, beside least squares."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from pyfixest import feols

import smoothband as sb
from benchmarks.measure import Row, best, bytes_a_row, duration, side_by_side

N = 1_000_000


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    frame, random = sb.datasets.fan_gijbels(N), np.random.default_rng(0)
    x, w = frame["x"].to_numpy(), random.standard_normal((N, 10))
    y = frame["y"].to_numpy() + w.sum(axis=1)
    ours, theirs = partial(sb.smooth, y, x, controls=w), partial(np.linalg.lstsq, w, y)
    yield side_by_side(f"ten numeric controls, n = {N:,}", ours, theirs, "`lstsq`", 3)
    firm = random.integers(10_000, size=N)
    y = frame["y"].to_numpy() + random.standard_normal(10_000)[firm]
    fit = partial(sb.smooth, y, x, controls=pd.Categorical(firm))
    detail = duration(best(fit, 0, 2))
    yield bytes_a_row("one effect of 10,000 levels", fit, N, 200)._replace(detail=detail)
    yield _two_effects(frame.assign(person=random.integers(100_000, size=N), firm=firm % 1000))


def _two_effects(frame: pd.DataFrame) -> Row:
    effects = np.random.default_rng(1).standard_normal(100_000)
    frame["y"] += effects[frame["person"]] + effects[frame["firm"]]
    ours, theirs = (
        partial(function, "y ~ x | person + firm", data=frame) for function in (sb.smooth, feols)
    )
    return side_by_side("two effects, of 100,000 and 1,000 levels", ours, theirs, "`feols`", 5)
