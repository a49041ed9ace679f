"""Many small fits: the series of a cube, and the groups of a table."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from statsmodels.nonparametric.smoothers_lowess import lowess

import smoothband as sb
from benchmarks.measure import Row, best, costs, duration, once
from replication.designs import arma, wave


def _cube(series: int, phi: float) -> xr.DataArray:
    noise = arma([phi])(np.random.default_rng(0), 365 * series).reshape(series, 365)
    days = pd.date_range("2001-01-01", periods=365)
    return xr.DataArray(wave(np.linspace(0, 1, 365)) + noise, {"time": days}, ("cell", "time"))


def _beside_lowess(call: str, cube: xr.DataArray, target: float, **options: str) -> Row:
    """Compare the time for each series. lowess takes a hundred of them."""
    fit, x = partial(sb.smooth, dim="time", **options), np.arange(365.0)
    fit(cube[:200])
    ours = once(partial(fit, cube)) / len(cube)
    theirs = best(lambda: [lowess(y, x, it=0) for y in cube.values[:100]]) / 100
    detail = f"{duration(ours)}; {duration(theirs)} a series"
    return Row(call, theirs / ours, "x as fast as lowess", target, False, detail)


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    call = '10,000 series of 365 days, `errors="independent"`'
    yield _beside_lowess(call, _cube(10_000, 0.0), 10, errors="independent")
    yield _beside_lowess("1,000 of them with memory, by default", _cube(1000, 0.7), 5)
    frame = sb.datasets.fan_gijbels(1_000_000)
    y, x, group = frame["y"].to_numpy(), frame["x"].to_numpy(), np.arange(len(frame)) % 1000
    for function, data in ((sb.smooth, (y, x)), (sb.density, (y,))):
        function(*(column[:5000] for column in data))
        own, call = once(partial(function, *data, by=group)), f"`{function.__name__}`"
        yield costs(f"{call} in 1,000 groups", own, best(partial(np.argsort, x)), "argsort", 40)
