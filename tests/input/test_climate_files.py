"""Cubes as climate files have them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb

MONTHS = pd.date_range("2000-01-01", periods=144, freq="MS")
CUBE = xr.DataArray(
    np.sin(MONTHS.month.to_numpy())[:, None, None]
    + 0.1 * np.random.default_rng(0).normal(size=(144, 2, 2)),
    {"time": MONTHS, "lat": [0.0, 1], "lon": [0.0, 1]},
    name="sst",
)


@pytest.mark.parametrize("function", [sb.smooth, sb.quantiles])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_bounds_of_cells_are_no_outcomes(function, lazy, quiet):
    data = CUBE.to_dataset().copy(deep=True)
    data["time_bnds"] = ("time", "bnds"), np.c_[MONTHS, MONTHS + pd.offsets.MonthBegin()]
    data["lat_bnds"] = ("lat", "bnds"), [[-0.5, 0.5], [0.5, 1.5]]
    data["time"].attrs["bounds"], data["lat"].encoding["bounds"] = "time_bnds", "lat_bnds"
    fit = function(data.chunk(lat=1) if lazy else data, dim="time", neval=5)
    assert fit["outcome"].values.tolist() == ["sst"] and fit["estimate"].notnull().all()


def test_coordinates_may_have_chunks_of_their_own(quiet):
    area = xr.ones_like(CUBE.isel(time=0, drop=True)).chunk(lon=1)
    cube = CUBE.chunk(lat=1, time=50).assign_coords(area=area)
    fit = sb.smooth(cube, dim="time", season="year")
    assert fit.chunks and fit.smoothband.residuals(cube).std(skipna=False) < 0.12


@pytest.mark.parametrize("option", ["cluster", "by", "controls"])
def test_parts_of_dates_can_be_named(option, quiet):
    options = {"dim": "time", "period": "year", "neval": 12}
    named = sb.smooth(CUBE, **options, **{option: "time.year"})
    given = sb.smooth(CUBE, **options, **{option: CUBE["time.year"]})
    np.testing.assert_array_equal(named["se_rbc"], given["se_rbc"])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_quarterly_station_keeps_its_season(lazy, quiet):
    cube = CUBE.where((CUBE["lon"] == 0) | (CUBE["time.month"] % 3 == 2))
    fit = sb.smooth(cube.chunk(lon=1) if lazy else cube, dim="time", season="year")
    assert (fit["season"].sel(lon=1).count("phase") == 4).all()
    assert fit.smoothband.residuals(cube).count() == cube.count()


def test_land_cells_stay_quiet():
    sea = CUBE.where(CUBE["lon"] == 0)
    view = sb.smooth(sea, dim="time", season="year", band=True).smoothband
    answers = (
        view.test("constant").p_value,
        view.average().estimate,
        view.relative_to("2005").se_rbc,
    )
    for answer in (*answers, view.fitted(sea), view.residuals(sea)):
        assert answer.sel(lon=1).isnull().all() and answer.sel(lon=0).notnull().all()
