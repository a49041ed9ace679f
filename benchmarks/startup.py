"""The first call, with and without a cache. This module must not import smoothband itself."""

import tempfile
import time
from collections.abc import Iterator

from benchmarks.measure import Row, in_new_process


def first_call(n: int) -> list[float]:
    """Return the seconds to import smoothband and fit, once numba and xarray are imported."""
    import numba  # noqa: F401
    import xarray  # noqa: F401

    start = time.perf_counter()
    import smoothband as sb

    sb.smooth("y", "x", data=sb.datasets.fan_gijbels(n))
    return [time.perf_counter() - start]


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    for n in (500, 1_000_000):
        with tempfile.TemporaryDirectory() as cache:
            for call, target in (("first `smooth` ever", 20), ("first in a later process", 1.5)):
                (seconds,) = in_new_process(first_call, n, NUMBA_CACHE_DIR=cache)
                yield Row(f"{call}, n = {n:,}", seconds, " s", target)
