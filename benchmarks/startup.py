"""The first call, with and without a cache. This module must not import smoothband itself."""

import tempfile
import time
from collections.abc import Iterator

from benchmarks.measure import Row, costs, in_new_process


def first_call(name: str, n: int) -> list[float]:
    """Return the seconds to import smoothband and fit, once numba and xarray are imported."""
    import numba  # noqa: F401
    import xarray

    start = time.perf_counter()
    import smoothband as sb

    frame = sb.datasets.fan_gijbels(n)
    if name == "cube":
        values = frame["y"].to_numpy().reshape(5, -1)
        sb.smooth(xarray.DataArray(values, dims=("cell", "step")), dim="step")
    else:
        getattr(sb, name)(*("y", "x")[: 1 + (name != "density")], data=frame)
    return [time.perf_counter() - start]


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    firsts = {}
    for name in ("smooth", "density"):
        with tempfile.TemporaryDirectory() as cache:
            (first,) = in_new_process(first_call, name, 500, NUMBA_CACHE_DIR=cache)
            (large,) = in_new_process(first_call, name, 1_000_000, NUMBA_CACHE_DIR=cache)
            later = min(
                in_new_process(first_call, name, 500, NUMBA_CACHE_DIR=cache)[0] for _ in range(3)
            )
        yield costs(f"first `{name}` ever, n = 500", first, later, "a later process", 3)
        yield Row(f"first large `{name}`, which compiles", large, " s", 30)
        firsts[name] = first
    for name, call in (("quantiles", "`quantiles`"), ("cube", "cube of five series")):
        with tempfile.TemporaryDirectory() as cache:
            (first,) = in_new_process(first_call, name, 500, NUMBA_CACHE_DIR=cache)
        yield costs(f"first {call} ever, n = 500", first, firsts["smooth"], "`smooth`", 1)
