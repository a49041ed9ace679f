"""A result's limit counts all of it, and its refusal says what to chunk."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from smoothband._base import limits

X = np.linspace(0, 1, 3000)


def cube(series):
    values = np.broadcast_to(np.sin(np.arange(30.0) ** 2), (series, 30))
    return xr.DataArray(values, {"t": np.arange(30.0)}, ("s", "t"))


@pytest.mark.parametrize(
    ("series", "options"), [(20_000, {"band": True}), (100_000, {"neval": 10_000})]
)
def test_a_cube_counts_its_series_unless_it_is_lazy(series, options):
    with pytest.raises(ValueError, match=rf"{series:,} curves.*call \.chunk\(\) on the cube"):
        sb.smooth(cube(series), dim="t", **options)
    assert sb.smooth(cube(series).chunk(s=5000), dim="t", **options).estimate.chunks


@pytest.mark.parametrize(
    "call",
    [
        lambda **grid: sb.smooth(np.sin(9 * X), X, by=np.arange(3000) % 100, **grid),
        lambda **grid: sb.quantiles(np.sin(9 * X), X, tau=np.arange(1, 101) / 101, **grid),
        lambda **grid: sb.smooth([np.sin(k * X) for k in range(20)], X, adjust=range(1, 6), **grid),
    ],
    ids=["groups", "quantiles", "outcomes"],
)
def test_curves_times_points_are_counted(call):
    with pytest.raises(ValueError, match=r"100 curves of 2,000,000 points.*chunks="):
        call(neval=2_000_000)


def test_a_lazy_grid_is_not_held_at_once(monkeypatch, quiet):
    monkeypatch.setattr(limits, "ESTIMATES", 100)
    assert sb.smooth(np.sin(9 * X), X, neval=200, chunks=50).estimate.chunks


def test_rows_times_the_columns_of_interactions_are_counted():
    rows = np.arange(1_000_000)
    frame = pd.DataFrame({"y": 0.0, "x": rows, "z": 1.0, "state": rows % 400})
    with pytest.raises(ValueError, match=r"Rows times 400 computed columns is 400,000,000"):
        sb.smooth("y ~ x + z:C(state)", data=frame)
