"""The sort beside NumPy's, on the inputs that are hard for it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.measure import Row, side_by_side
from smoothband_engine.data.sorting import sort_with

N = 1_000_000


def _with_numpy(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(x)
    return x[order], y[order]


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    u, y = np.random.default_rng(0).random((2, N))
    designs = {
        "uniform": u,
        "two values": u.round(),
        "100 values": u.round(2),
        "heavy tails": np.tan(np.pi * u) ** 3,
        "one stray value": np.append(u[1:], 1e300),
        "tight clumps": (3000 * u).round() + 1e-9 * y,
        "sorted": np.sort(u),
        "reversed": np.sort(-u) * -1,
    }
    for name, x in designs.items():
        ours, theirs = partial(sort_with, x, y), partial(_with_numpy, x, y)
        yield side_by_side(f"{name}, with y", ours, theirs, "argsort and gathers", 2, 0.5)
        ours, theirs = partial(sort_with, x), partial(np.sort, x)
        yield side_by_side(f"{name}, alone", ours, theirs, "`np.sort`", 2, 0.5)
