"""Time zones in fields, and times that are finer than a second."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb

pytestmark = pytest.mark.usefixtures("quiet")
NOISE = np.random.default_rng(0).normal(size=(2000, 2))
HOURS = pd.date_range("2020-02-20", periods=720, freq="h", tz="America/New_York")
FIELD = xr.DataArray(
    np.abs(HOURS.hour.to_numpy() - 12)[:, None] + 0.1 * NOISE[:720],
    {"time": HOURS, "station": [0, 1]},
    name="v",
)
CALLS = {
    "coordinate": lambda **how: sb.smooth(FIELD, FIELD["time"], **how),
    "transposed": lambda **how: sb.smooth(FIELD.T, FIELD["time"], **how),
    "index": lambda **how: sb.smooth(FIELD, HOURS.rename("time"), **how),
    "formula": lambda **how: sb.smooth("v ~ time", data=FIELD.to_dataset(), **how),
    "dim": lambda **how: sb.smooth(FIELD, dim="time", **how),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_field_keeps_its_time_zone(call):
    daily = call(period="day")
    assert float(daily["estimate"].isel(station=0).idxmin()) == pytest.approx(12, abs=0.5)
    assert daily.smoothband.residuals(FIELD).std(skipna=False) < 0.3
    assert abs(daily.smoothband.predict(FIELD["time"]) - FIELD).mean(skipna=False) < 0.3
    trend = call(season="day")
    assert trend["eval_point"].attrs["timezone"] == "America/New_York"
    assert trend.smoothband.residuals(FIELD).std(skipna=False) < 0.3
    assert trend.smoothband.residuals(FIELD.chunk(station=1)).std(skipna=False) < 0.3


@pytest.mark.parametrize("nanoseconds", [300, 700])
@pytest.mark.parametrize("convert", [pd.to_datetime, pd.to_timedelta])
@pytest.mark.parametrize("by", [None, "g"])
def test_nanosecond_times_have_residuals_at_both_ends(nanoseconds, convert, by):
    start = 1_700_000_000 * 10**9 if convert is pd.to_datetime else 0
    times = convert(start + nanoseconds + np.arange(300) * 60 * 10**9)
    frame = pd.DataFrame({"t": times, "y": NOISE[:300, 0], "g": np.arange(300) % 2})
    assert sb.smooth("y ~ t", data=frame, by=by).smoothband.residuals(frame).notna().all()


@pytest.mark.parametrize("unit", ["s", "ms", "us"])
@pytest.mark.parametrize("option", ["period", "season"])
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_short_period_keeps_its_phases(unit, option, zone):
    steps = np.arange(2000)
    times = pd.Timestamp("2024", tz=zone) + pd.to_timedelta(steps, unit)
    wave = pd.Series(np.sin(2 * np.pi * steps / 20) + 0.1 * NOISE[:, 0], times, name="y")
    fit = sb.smooth(wave, **{option: f"20{unit}"})
    assert fit.smoothband.residuals(wave[7:]).std(skipna=False) < 0.12
