"""A map of trends beside least squares with HAC errors, and a robust fit beside a plain one."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import xarray as xr
from scipy.signal import lfilter

import smoothband as sb
from benchmarks.measure import Row, best, duration, side_by_side

N, MONTHS = 1_000_000, 480
#: The peer's time is that of so many cells, scaled up to the map.
PEER_CELLS = 500


def _map() -> Row:
    random, month = np.random.default_rng(0), np.arange(MONTHS)
    values = lfilter([1], [1, -0.6], random.normal(size=(180, 360, MONTHS)))
    values += 3 * np.cos(month * np.pi / 6)
    times = pd.date_range("1980", periods=MONTHS, freq="MS")
    cube = (
        xr.DataArray(values, {"time": times}, ("lat", "lon", "time")).transpose("time", ...).copy()
    )
    design = np.column_stack([month, np.eye(12)[month % 12]])

    def peer() -> list[float]:
        fits = (sm.OLS(y, design) for y in values.reshape(-1, MONTHS)[:PEER_CELLS])
        return [fit.fit(cov_type="HAC", cov_kwds={"maxlags": 12}).pvalues[0] for fit in fits]

    ours = best(partial(sb.trend, cube, dim="time", season="year", per="decade"))
    theirs = best(peer) * 180 * 360 / PEER_CELLS
    call, times_taken = "trend of a one-degree map", f"{duration(ours)}; {duration(theirs)}"
    return Row(call, theirs / ours, "x as fast as OLS with HAC errors", 2, False, times_taken)


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    yield _map()
    frame, random = sb.datasets.fan_gijbels(N), np.random.default_rng(0)
    wild = frame.y + 30 * (random.random(N) < 0.03) * random.normal(size=N)
    for name, y in (("clean rows", frame.y), ("3% wild rows", wild)):
        fit = partial(sb.smooth, y, frame.x)
        call = f"robust=True, n = {N:,}, {name}"
        yield side_by_side(call, partial(fit, robust=True), fit, "a plain fit", 6)
