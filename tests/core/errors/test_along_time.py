"""Memory along a time that is not x."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask import dataframe as dd

import smoothband as sb
from replication.designs import arma
from support import assert_close, assert_matches, flagged, recorded

DAYS = pd.date_range("2001", periods=3000)
AT = [8.0, 15, 22]


def weather(memory=0.8, seed=0):
    random = np.random.default_rng(seed)
    heat = 15 + 8 * arma([0.9])(random, DAYS.size)
    y = 0.01 * (heat - 15) ** 2 + arma([memory])(random, DAYS.size)
    return pd.DataFrame({"y": y, "heat": heat, "day": DAYS})


def test_the_error_is_that_of_blocks_of_time_as_clusters():
    options = {"data": weather(0.4), "eval": AT, "h": 6}
    fit = sb.smooth("y ~ heat", time="day", **options)
    blocks = sb.smooth("y ~ heat", cluster=np.arange(3000) // 60, **options)
    assert_matches(fit, blocks[["estimate_bc", "se_rbc", "df"]])
    assert (fit.attrs["errors"], fit.attrs["time"]) == ("serial", "day")
    assert float(fit.autocorrelation) == pytest.approx(0.37, abs=0.07)
    assert "Rows that are close in day share their noise" in str(fit.smoothband.summary())


def test_without_memory_time_changes_nothing():
    options = {"data": weather(0.0), "eval": AT}
    fit = sb.smooth("y ~ heat", time="day", **options)
    assert_matches(fit, sb.smooth("y ~ heat", **options).data_vars)
    assert fit.attrs["errors"] == "independent"
    assert sb.smooth("y ~ heat", time="day", errors="serial", **options).attrs["errors"] == "serial"


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: sb.smooth("y ~ heat", **options),
        lambda **options: sb.smooth("I(y > 1) ~ heat", family="binomial", **options),
        lambda **options: sb.quantiles("y ~ heat", tau=0.5, **options),
        lambda **options: sb.density("heat", **options),
    ],
)
def test_every_response_allows_for_it_in_any_order_and_on_partitions(call):
    data, options = weather(), {"eval": AT, "time": "day"}
    fit = call(data=data, **options)
    assert fit.attrs["errors"] == "serial"
    assert fit.se_rbc.mean() > 1.2 * call(data=data, eval=AT, h=fit).se_rbc.mean()
    for rows in (data.sample(frac=1, random_state=0), dd.from_pandas(data, npartitions=3)):
        assert_matches(call(data=rows, **options), fit.data_vars)


def test_a_density_takes_the_dates_of_a_series_or_of_a_cube():
    heat = weather().set_index("day")["heat"]
    fit = sb.density(heat, eval=AT)
    assert_matches(fit, sb.density(heat.values, time=DAYS, eval=AT).data_vars)
    white = np.random.default_rng(0).normal(15, 8, DAYS.size)
    cube = xr.DataArray([heat.values, white], {"day": DAYS}, ("cell", "day"))
    both = sb.density(cube, dim="day", eval=AT)
    assert_close(both.se_rbc[0], fit.se_rbc)
    assert_close(both.se_rbc[1], sb.density(white, eval=AT).se_rbc)
    assert sb.density(heat, eval=AT, errors="independent").attrs["errors"] == "independent"


def test_a_climatology_takes_its_dates():
    y = pd.Series(arma([0.9])(np.random.default_rng(0), DAYS.size), DAYS)
    fit = sb.smooth(y, period="year", neval=6, h=40)
    alone = sb.smooth(y, period="year", neval=6, h=40, errors="independent")
    assert fit.attrs["errors"] == "serial"
    assert fit.se_rbc.mean() > 2.5 * alone.se_rbc.mean()


def test_a_trend_leaves_the_mean_cycle_in_no_doubt():
    hours = pd.date_range("2021", periods=24 * 365, freq="h")
    year, noise = np.cos(np.arange(hours.size) / hours.size * 2 * np.pi), arma([0.9])
    y = 10 * year + np.sin(hours.hour * np.pi / 12) + noise(np.random.default_rng(0), hours.size)
    fit = sb.smooth(pd.Series(y, hours), period="day", eval=[6, 18])
    assert not fit.status.any() and (fit.se_rbc < 0.15).all()


def test_the_hours_of_independent_events_are_independent():
    days = np.sort(np.random.default_rng(0).uniform(0, 30, 5000))
    times = pd.Timestamp("2024") + pd.to_timedelta(days, "D")
    assert sb.density(times, period="day").attrs["errors"] == "independent"


def test_a_density_of_prices_wanders(quiet):
    prices = pd.Series(np.random.default_rng(0).normal(size=DAYS.size).cumsum(), DAYS)
    assert flagged(sb.density(prices), "wandering").any()


@pytest.mark.parametrize("unit", [1, 1 / 365.25])
def test_numbered_days_get_what_dates_get(unit):
    random, days = np.random.default_rng(0), np.arange(365).repeat(20)
    y = 3 * arma([0.6])(random, 365)[days] + random.normal(0, 10, days.size)
    dated = sb.smooth(y, DAYS[days], eval=DAYS[[50, 200]])
    assert_close(sb.smooth(y, unit * days, eval=[50 * unit, 200 * unit]).se_rbc, dated.se_rbc)
    timed = sb.smooth(y, unit * days, time=DAYS[days], eval=[50 * unit, 200 * unit])
    assert_close(timed.se_rbc, dated.se_rbc)


def test_serial_errors_along_what_is_no_time_name_the_option():
    _, messages = recorded(sb.smooth, "y ~ heat", data=weather(), errors="serial", eval=AT)
    assert "pass that column as time=" in messages[0]
    with pytest.raises(ValueError, match="pass time="):
        sb.density(weather()["heat"], errors="serial")
    with pytest.raises(ValueError, match="at least 8 distinct"):
        sb.smooth("y ~ heat", data=weather(), time=np.arange(3000) % 5, errors="serial")


def test_one_bad_day_is_no_needle_in_its_many_rows():
    random = np.random.default_rng(0)
    level = pd.Series(random.normal(100, 5, 365), DAYS[:365])
    level.iloc[100] = 300
    assert sb.smooth(level.repeat(200) + random.normal(0, 30, 365 * 200)).estimate.max() < 115


def test_every_series_of_a_dated_cube_has_degrees_of_freedom():
    values, half = np.random.default_rng(0).normal(size=(2, 400)), ("day", np.arange(400) % 2)
    cube = xr.DataArray(values, {"day": DAYS[:400], "half": half}, ("cell", "day"))
    assert np.isinf(sb.density(cube, dim="day", by="half", neval=5).df).all()
