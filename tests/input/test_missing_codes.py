"""A far value that repeats exactly is named, and ordinary extremes are not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from support import recorded

MONTHS = pd.date_range("2000", periods=144, freq="MS")
RANDOM = np.random.default_rng(0)
CARBON = np.linspace(315, 400, 144) + 3 * np.sin(np.arange(144) * np.pi / 6)
CARBON += 0.3 * RANDOM.normal(size=144)


def told_of_codes(function, *columns, **options):
    return [m for m in recorded(function, *columns, **options)[1] if "missing reading" in m]


@pytest.mark.parametrize("code", [-99.99, -9999, 999.9, 0, 1e20])
@pytest.mark.parametrize("function", [sb.smooth, sb.quantiles])
def test_a_code_is_named(function, code):
    y = np.where(np.isin(np.arange(144), [3, 7, 70]), code, CARBON)
    (message,) = told_of_codes(function, pd.Series(y, MONTHS))
    assert f"exactly {code:g} in 3 of 144 rows" in message


def test_a_code_in_a_cube_is_named():
    cube = xr.DataArray([CARBON, CARBON], {"time": MONTHS}, ("station", "time"))
    cube[1, 5] = -999
    assert len(told_of_codes(sb.smooth, cube, dim="time")) == 1


def test_wild_values_neither_wander_nor_hide_the_season(quiet):
    y = np.where(np.isin(np.arange(144), [3, 7, 70]), 250, CARBON)
    fit = sb.smooth(pd.Series(y, MONTHS), season="year")
    assert not fit.status.any()
    assert abs(fit.season - 3 * np.sin(np.arange(12) * np.pi / 6)).median() < 3


@pytest.mark.parametrize(
    "y",
    [
        RANDOM.standard_cauchy(2000),
        RANDOM.poisson(0.01, 2000),
        RANDOM.lognormal(3, 1, 2000).round().clip(max=99),
        RANDOM.normal(1000, 50, 2000) * (np.arange(2000) % 7 > 0),
    ],
    ids=["heavy tails", "rare events", "a top code", "closed on Sundays"],
)
def test_ordinary_extremes_are_not(y):
    assert not told_of_codes(sb.smooth, y, RANDOM.random(2000))
