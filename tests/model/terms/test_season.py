"""`season=`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import smoothband as sb
from replication.designs import arma
from support import assert_close, assert_matches


def shape(phase):
    return 3 * np.sin(2 * np.pi * phase) + np.cos(4 * np.pi * phase)


def seasonal(index, phase, sd=0.1, seed=0):
    noise = sd * np.random.default_rng(seed).normal(size=len(index))
    return pd.Series(
        10 + np.linspace(0, 2, len(index)) ** 2 + shape(np.asarray(phase)) + noise, index, name="y"
    )


def monthly(n=120, **options):
    index = pd.date_range("1990", periods=n, freq="MS")
    return seasonal(index, (index.month - 1) / 12, **options)


def assert_separated(y, fit, within=0.05):
    np.testing.assert_allclose(fit.season, shape(fit.phase), atol=within)
    np.testing.assert_allclose(fit.estimate[[0, -1]], [10, 14], atol=3 * within)
    assert fit.smoothband.residuals(y).std() < 0.11


def test_beside_a_slope_the_season_keeps_the_name_and_units_of_y():
    days = pd.date_range("2001", periods=1500)
    noise = np.random.default_rng(0).normal(size=days.size)
    heat = xr.DataArray(noise, {"time": days}, name="heat", attrs={"units": "K"})
    fit = sb.smooth(heat, season="year", deriv=1, neval=3)
    assert fit.estimate.attrs["units"] == "K / day"
    assert (fit.season.attrs["long_name"], fit.season.attrs["units"]) == ("season of heat", "K")


def test_months_get_one_value_each():
    fit = sb.smooth(y := monthly(600), season="year")
    assert_close(fit.phase, np.arange(12) / 12)
    assert_separated(y, fit)
    assert abs(fit.season.mean()) < 1e-12
    assert ((fit.season_ci[:, 0] < fit.season) & (fit.season < fit.season_ci[:, 1])).all()
    assert "The curve is the trend" in str(fit.smoothband.summary())
    ends = y.set_axis(y.index + pd.offsets.MonthEnd(0))
    np.testing.assert_allclose(sb.smooth(ends, season="year").season, fit.season, atol=1e-3)


def test_the_season_equals_least_squares_on_its_terms():
    x = np.arange(30)
    y = seasonal(x, x / 12, sd=0.01).to_numpy()
    fit = sb.smooth(y, x, season=12, errors="independent")
    waves = [f(2 * np.pi * k * x / 12) for k in (1, 2, 3) for f in (np.cos, np.sin)]
    design = np.column_stack([*waves, np.vander(x / 30, 4)])
    lines = design[:12, :6] @ np.linalg.pinv(design)[:6]
    assert_close(fit.season, lines @ y)
    residuals = y - design @ np.linalg.lstsq(design, y)[0]
    assert_close(fit.season_se, np.sqrt(lines**2 @ residuals**2 * 30 / 20))


def test_a_year_follows_leap_years():
    days = pd.date_range("1901", "2000-12-31", freq="3D")
    y = seasonal(days, (days.day_of_year - 1) / (365 + days.is_leap_year))
    assert_separated(y, sb.smooth(y, season="year"), 0.02)


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "standard"])
def test_a_year_follows_a_models_calendar(calendar):
    days = xr.date_range("1850", periods=1500, freq="5D", calendar=calendar, use_cftime=True)
    length = xr.DataArray(days).dt.days_in_year.values
    y = seasonal(days, (xr.DataArray(days).dt.dayofyear.values - 1) / length)
    assert_separated(y, sb.smooth(y, season="year"))


@pytest.mark.parametrize("season", ["day", "24h", pd.Timedelta(days=1), 1])
def test_a_day_follows_the_clock_across_summer_time(season):
    hours = pd.date_range("2021-03-01", "2021-05-01", freq="h", tz="Europe/Berlin")
    fit = sb.smooth(y := seasonal(hours, hours.hour / 24), season=season)
    assert fit.sizes["phase"] == 24
    assert_separated(y, fit)


def test_a_week_of_working_days_has_no_weekend():
    days, effects = pd.bdate_range("2020", periods=500), np.array([2, -1, 0, -2, 1])
    noise = 0.1 * np.random.default_rng(0).normal(size=500)
    fit = sb.smooth(pd.Series(5 + effects[days.day_of_week] + noise, days), season="week")
    np.testing.assert_allclose(fit.season, [*effects, np.nan, np.nan], atol=0.04)
    np.testing.assert_allclose(fit.estimate, 5, atol=0.05)


def test_several_seasons_lie_on_period():
    hours = pd.date_range("2021-01-04", periods=24 * 70, freq="h")
    week = np.arange(hours.size) / 168
    y = seasonal(hours, hours.hour / 24) + np.cos(2 * np.pi * week)
    fit = sb.smooth(y, season=["week", "day"])
    np.testing.assert_allclose(fit.season.sel(period="day"), shape(fit.phase), atol=0.05)
    np.testing.assert_allclose(
        fit.season.sel(period="week"), np.cos(2 * np.pi * fit.phase), atol=0.05
    )
    assert fit.smoothband.residuals(y).std() < 0.11
    assert len(fit.smoothband.plot(data=y)) == 3


def test_a_sharp_season_gets_more_harmonics_than_a_smooth_one():
    x = np.arange(3000)
    peak = 5 * np.exp(-(((x % 300 - 150) / 6) ** 2))
    fit = sb.smooth(peak + 0.2 * np.random.default_rng(0).normal(size=3000), x, season=300)
    np.testing.assert_allclose(fit.season, peak[:300] - peak.mean(), atol=0.2)
    smooth = sb.smooth(seasonal(x, x / 300, sd=0.2), season=300)
    assert smooth.season_se.mean() < fit.season_se.mean() / 2


def test_a_season_that_grows_stays_out_of_the_trend():
    y = monthly(240)
    y += shape((y.index.month - 1) / 12) * np.linspace(-0.6, 0.6, 240)
    assert sb.smooth(y, season="year").h.min() > 700


def test_it_works_with_controls_groups_weights_and_a_cutoff(quiet):
    random = np.random.default_rng(1)
    frame = pd.concat(
        {g: monthly(seed=g) * (1 + g) for g in (0, 1)}, names=["g", "t"]
    ).reset_index()
    frame["w"], frame["shop"] = random.normal(size=240), random.choice(list("abc"), 240)
    frame["y"] += 2 * frame.w + (frame.shop == "b") + 3 * (frame.t >= "1996")
    options = {"season": "year", "cutoff": "1996-01-01", "weights": random.uniform(1, 2, 240)}
    fit = sb.smooth("y ~ t + w + shop", data=frame, by="g", **options)
    np.testing.assert_allclose(fit.control_effect, [[2, 1, 0]] * 2, atol=0.15)
    np.testing.assert_allclose(fit.season, np.outer([1, 2], shape(fit.phase)), atol=0.2)
    np.testing.assert_allclose(fit.jump_estimate, 3, atol=0.4)
    assert fit.smoothband.residuals(frame).std() < 0.2
    assert_matches(
        sb.smooth(
            "y ~ t + w + shop",
            data=frame[::-1],
            by="g",
            **options | {"weights": options["weights"][::-1]},
        ),
        fit,
        1e-6,
    )


@pytest.mark.simulation
def test_trend_and_season_cover_under_memory(quiet):
    random, x, hits = np.random.default_rng(0), np.arange(240), []
    for _ in range(40):
        y = x / 100 + shape(x / 12) + arma([0.6])(random, 240)
        fit = sb.smooth(y, x, season=12, neval=12)
        pairs = (fit.ci_rbc, fit.eval_point / 100), (fit.season_ci, shape(fit.phase))
        hits.append([((ends[:, 0] < truth) & (truth < ends[:, 1])).mean() for ends, truth in pairs])
    assert np.mean(hits, axis=0).min() > 0.9


def test_the_plot_shows_both_unless_there_is_room_for_one():
    fit = sb.smooth(y := monthly(), season="year")
    trend, season = fit.smoothband.plot(data=y, ax=Figure().subplots(2))
    assert (trend.get_title()[:10], season.get_title()) == ("Trend of y", "Season of a year")
    assert_close(season.lines[0].get_xydata(), np.column_stack([np.arange(1, 13), fit.season]))
    assert np.ptp(trend.lines[0].get_ydata()) < 4.5
    assert fit.smoothband.plot(data=(y.values, y.index), ax=Figure().subplots()).lines
    assert len(fit.where(fit.status == 0).smoothband.plot()) == 2


@pytest.mark.parametrize(
    ("y", "season", "message"),
    [
        (monthly(23), "year", "two whole periods of data, or it cannot be told from the trend"),
        (monthly(), "week", "at least two values of x in a period"),
        (monthly(), "fortnight", "a duration or a number"),
        (monthly(), True, "a duration or a number"),
        (monthly(), -12, "must be positive"),
        (monthly(), [], "must list periods"),
        (monthly(), ["year", "year"], "each once"),
        (monthly().reset_index(drop=True), "year", "needs dates"),
    ],
)
def test_a_season_that_cannot_be_fitted_is_refused(y, season, message):
    with pytest.raises(ValueError, match=message):
        sb.smooth(y, season=season)


def test_a_control_that_repeats_with_it_and_partitions_are_refused():
    y = monthly()
    with pytest.raises(ValueError, match="season cannot be told apart"):
        sb.smooth(y, season="year", controls=y.index.month.astype(str))


def test_monthly_dates_get_a_season_that_alternates():
    truth, months = (-1.0) ** np.arange(1, 13), pd.date_range("2000", periods=144, freq="MS")
    y = np.linspace(0, 3, 144) + np.tile(truth, 12) + np.random.default_rng(0).normal(0, 0.1, 144)
    np.testing.assert_allclose(
        sb.smooth(pd.Series(y, months), season="year").season, truth, atol=0.15
    )


@pytest.mark.parametrize("step", ["D", "W", "MS"])
@pytest.mark.parametrize("missing", [[1, 2], [7]])
def test_months_that_never_have_rows_have_no_season(quiet, step, missing):
    dates = pd.date_range("2010", "2020", freq=step)
    dates = dates[~dates.month.isin(missing)]
    y = np.sin(dates.day_of_year / 58) + np.random.default_rng(0).normal(size=dates.size)
    season = sb.smooth(pd.Series(y, dates), season="year").season
    for month in range(1, 13):
        phase = (month - 1 + 0.5 * (step != "MS")) / 12
        assert np.isnan(season.sel(phase=phase, method="nearest")) == (month in missing)


def test_a_weekly_season_does_not_ring_between_the_days():
    days = pd.date_range("2021", periods=1461)
    y = np.random.default_rng(0).normal(100, 2, 1461) - 80 * (days.day_of_week >= 5)
    fit = sb.smooth(series := pd.Series(y, days, name="y"), season=["week", "year"])
    assert np.ptp(fit.season.sel(period="week").values) == pytest.approx(80, abs=1)
    assert fit.smoothband.residuals(series).std() < 2.05


def test_three_outliers_do_not_flatten_a_peak(quiet):
    days, held = pd.date_range("2021", periods=1461), []
    day = days.day_of_year.values
    season = 20 * np.sin(2 * np.pi * day / 365.25) + 60 * np.exp(-0.5 * ((day - 352) / 6) ** 2)
    for seed in range(10):
        random = np.random.default_rng(seed)
        y = 100 + season + random.normal(0, 15, 1461)
        y[random.choice(1461, 3)] *= 8
        low, high = sb.smooth(pd.Series(y, days), season="year").season_ci[351].values
        held.append(low <= season[351] - season.mean() <= high)
    assert np.mean(held) >= 0.8
