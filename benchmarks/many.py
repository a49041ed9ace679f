"""Many small fits: the series of a cube, and the groups of a table."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from statsmodels.nonparametric.smoothers_lowess import lowess
from statsmodels.tsa.seasonal import STL

import smoothband as sb
from benchmarks.measure import Row, best, costs, duration, faster, once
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


def _beside_stl(series: int) -> Row:
    """Compare the time for each series of 480 months. STL takes thirty of them."""
    random, months = np.random.default_rng(0), pd.date_range("1981", periods=480, freq="MS")
    noise = arma([0.6])(random, 480 * series).reshape(series, 480)
    signal = wave(np.linspace(0, 1, 480)) + 3 * np.cos(np.arange(480) * np.pi / 6)
    cube = xr.DataArray(signal + noise, {"time": months}, ("cell", "time"))
    fit = partial(sb.smooth, dim="time", season="year")
    fit(cube[:100])
    ours = once(partial(fit, cube)) / series
    theirs = best(lambda: [STL(y, period=12).fit() for y in cube.values[:30]]) / 30
    call = f'{series:,} series of 480 months, with memory and `season="year"`'
    detail = f"{duration(ours)}; {duration(theirs)} a series"
    return Row(call, theirs / ours, "x as fast as STL", 3, False, detail)


def _in_groups() -> Iterator[Row]:
    frame = sb.datasets.fan_gijbels(1_000_000)
    y, x, group = frame["y"].to_numpy(), frame["x"].to_numpy(), np.arange(len(frame)) % 1000
    weights, sort = np.random.default_rng(0).lognormal(size=x.size), best(partial(np.argsort, x))
    calls: list[tuple[str, Callable[..., object], dict[str, Any], float]] = [
        ("`smooth`", sb.smooth, {}, 20),
        ("`density`", lambda y, x, **options: sb.density(y, **options), {}, 20),
        ("`smooth` of rounded x", sb.smooth, {"x": x.round(2)}, 30),
        ("`smooth` with `weights`", sb.smooth, {"weights": weights}, 30),
        ("`smooth` with `h`", partial(sb.smooth, h=0.1), {}, 30),
        ("`smooth` with `adjust`", partial(sb.smooth, adjust=1.5), {}, 30),
        ("`smooth` with `deriv`", partial(sb.smooth, deriv=1), {}, 30),
        ("`smooth` of 0 and 1", sb.smooth, {"y": y > 1}, 30),
        ('`family="binomial"`', partial(sb.smooth, family="binomial"), {"y": y > 1}, 120),
        ("one quantile", partial(sb.quantiles, tau=0.5), {}, 120),
    ]
    for call, function, others, target in calls:
        columns = {"y": y, "x": x, "by": group} | others
        function(**{name: column[group < 10] for name, column in columns.items()})
        seconds = once(fit := partial(function, **columns))
        seconds = min(seconds, once(fit)) if seconds < 3 else seconds
        yield costs(f"{call} in 1,000 groups", seconds, sort, "argsort", target)


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    yield from _in_groups()
    yield _beside_lowess("10,000 series of 365 days, with memory", _cube(10_000, 0.7), 5)
    call = 'the same with no memory, and `errors="independent"`'
    yield _beside_lowess(call, _cube(10_000, 0.0), 10, errors="independent")
    yield _beside_stl(1000)
    frame = sb.datasets.fan_gijbels(500)
    y, x = frame["y"].to_numpy(), frame["x"].to_numpy()
    ours, theirs = partial(sb.smooth, y, x), partial(lowess, y, x, it=0)
    yield faster("one `smooth`, n = 500", ours, theirs, "lowess", 2)
