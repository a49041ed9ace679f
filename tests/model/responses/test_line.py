"""`trend`: the slope of least squares, its error, and the cube's quick road to both."""

from itertools import combinations

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import smoothband as sb
from naive import line as naive
from pairs import VALUES, covering, frame, options_of, refusal_of
from pairs import Pair as Call
from smoothband._api import along_dim
from support import assert_close, assert_matches, flagged, recorded

MONTHS = pd.date_range("1980", periods=480, freq="MS")


def ar(shape, phi=0.6, seed=0):
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 100))
    return lfilter([1], [1, -phi], noise)[..., 100:]


def cube(cells, seed=0, slope=0.0):
    values = ar((cells, 480), seed=seed) + 3 * np.cos(np.arange(480) * np.pi / 6)
    coords = {"cell": np.arange(cells), "time": MONTHS}
    return xr.DataArray(values + slope * np.arange(480), coords, name="t", attrs={"units": "K"})


def test_the_slope_and_the_effects_are_those_of_least_squares():
    rows = frame().assign(step=lambda rows: 1.0 * (rows.x > 50))
    fit = sb.trend("mean ~ x + z + step + kind", data=rows, weights="weight", errors="independent")
    controls = [rows.z, rows.step, rows.kind == "v", rows.kind == "w"]
    y, x = rows["mean"].to_numpy(), rows.x.to_numpy()
    in_slope, residuals = naive.least_squares(y, x, controls, rows.weight.to_numpy())
    squares = max(np.sum((in_slope * residuals) ** 2), in_slope @ in_slope * np.mean(residuals**2))
    assert_matches(fit, {"estimate": in_slope @ y, "se": np.sqrt(squares * 720 / 714)})
    assert "eval_point" not in fit.coords and list(fit.smoothband.effects().index[:2]) == [
        "z",
        "step",
    ]


def test_a_season_of_months_is_their_dummies():
    series = cube(1)[0]
    days = ((MONTHS - MONTHS[0]).days).to_numpy(float)
    in_slope, _ = naive.least_squares(series.values, days, np.eye(12)[MONTHS.month - 1].T[1:])
    fit = sb.trend(series, season="year", per="decade")
    assert_close(fit.estimate, 3652.5 * in_slope @ series.values)
    assert fit.estimate.attrs["units"] == "K / decade"


def test_the_error_under_memory_is_that_of_dense_matrices():
    x, y = np.sort(np.random.default_rng(1).random(60)), ar((60,))
    in_slope, residuals = naive.least_squares(y, x)
    variance, df = naive.error_under_memory(residuals, x, in_slope)
    assert_matches(sb.trend(y, x, errors="serial"), {"se": np.sqrt(variance), "df": df})


def test_it_covers_under_memory_and_keeps_its_power():
    x = np.arange(480) - 239.5
    known = np.sqrt(x @ (0.6 ** np.abs(x[:, None] - x) / 0.64) @ x) / (x @ x)
    # A known variance gives this slope a power of 0.72.
    fit = sb.trend(cube(4000, slope=2.543 * known).chunk(), dim="time", season="year", per="month")
    assert fit.estimate.chunks
    fit = fit.compute()
    assert 0.93 < (abs(fit.ci - 2.543 * known).max("bound") < fit.ci.diff("bound")).mean() < 0.98
    assert (fit.p_value < 0.05).mean() > 0.6


def test_without_a_trend_few_maps_have_a_significant_cell(quiet):
    fit = sb.trend(cube(12_000, seed=1), dim="time", season="year")
    maps = (fit.isel(cell=slice(k, k + 40)) for k in range(0, 12_000, 40))
    assert np.mean([one.smoothband.significant().any() for one in maps]) <= 0.08


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"season": "year", "per": "year"},
        {"errors": "independent", "weights": 1 + np.arange(480) % 5},
    ],
    ids=str,
)
def test_a_cubes_series_equal_their_own_fits(quiet, options, monkeypatch):
    values = cube(6).isel(time=np.random.default_rng(0).permutation(480))
    values[1:3, 5:40], values[3], values[4] = np.nan, np.nan, 2.0
    at_once = sb.trend(values, dim="time", **options)
    assert at_once.p_value[4] == 1 and flagged(at_once, "constant_response")[4]
    for k in (0, 2):
        assert_matches(at_once.isel(cell=k), sb.trend(values[k], **options).data_vars)
    monkeypatch.setattr(along_dim, "is_linear_in_y", lambda *_: False)
    xr.testing.assert_allclose(sb.trend(values, dim="time", **options), at_once, rtol=1e-8)


def test_a_cube_warns_of_codes_and_robust_sets_them_aside():
    values = cube(3, slope=0.01)
    clean = sb.trend(values, dim="time", season="year")
    values[1, :30] = -99.99
    assert "exactly -99.99" in " ".join(recorded(sb.trend, values, dim="time", season="year")[1])
    robust = sb.trend(values, dim="time", season="year", robust=True)
    assert robust.n_set_aside.values.tolist() == [0, 30, 0]
    assert (abs(robust.estimate - clean.estimate) < clean.se).all()


def _pairs():
    names = [name for name in options_of(sb.trend) if name != "dim"]
    choices = [(name, value) for name in names for value in VALUES[name]]
    calls = (Call("trend", dict(pair)) for pair in combinations(choices, 2) if len(dict(pair)) == 2)
    return [call for call in calls if not refusal_of(call)]


@pytest.mark.parametrize("call", covering(_pairs(), 6), ids=str)
def test_options_work_together_in_memory_on_partitions_and_in_a_cube(quiet, call):
    fit = sb.trend("mean", "x", data=frame(), **call.options)
    assert (
        (fit.se > 0).all()
        and fit.p_value.notnull().all()
        and "Linear trend" in fit.smoothband.summary()
    )
    if "by" in call.options and not isinstance(call.options.get("cluster"), list):
        gap = fit.smoothband.contrast("a", "b")
        assert_close(gap.estimate, fit.estimate[0] - fit.estimate[1])
        assert 0 <= gap.p_value <= 1
    stations = Call("trend", {"dim": "row"}).data()
    assert_matches(
        sb.trend("mean", "x", data=stations, dim="row", **call.options).isel(station=0),
        fit.data_vars,
    )
    if "surveys" not in str(call):
        with dask.config.set(scheduler="synchronous"):
            rows = dd.from_pandas(frame(), npartitions=3)
            assert_matches(sb.trend("mean", "x", data=rows, **call.options), fit.data_vars)


def test_a_walk_and_a_bend_are_flagged():
    for y in (
        np.random.default_rng(0).normal(size=400).cumsum(),
        np.arange(400.0) ** 2 / 1e4 + ar((400,)) / 9,
    ):
        with pytest.warns(sb.SmoothbandWarning, match="stays to one side of its line"):
            assert flagged(sb.trend(y, np.arange(400)), "wandering")


def test_two_waves_and_a_few_years_have_a_slope():
    assert_close(sb.trend([1, 2, 3, 4, 6, 8], [0, 0, 0, 2, 2, 2]).estimate, 2)
    assert sb.trend([1, 3, 2, 5, 4], np.arange(5)).attrs["errors"] == "independent"


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365)])
def test_a_year_is_as_long_as_its_calendar_says(calendar, days):
    times = xr.date_range("2000", periods=900, calendar=calendar, use_cftime=True)
    series = xr.DataArray(ar((900,)), {"time": times})
    assert_close(sb.trend(series, per="year").estimate, days * sb.trend(series).estimate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": "decade"}, "needs dates"),
        ({"per": "fortnight"}, "per must be 'century'"),
        ({"per": -1}, "per must be positive"),
        ({"data": frame()[:60], "errors": "serial"}, "Too few times"),
        ({"data": frame()[:6]}, "distinct"),
        ({"y": "mean ~ s(x, z)"}, "along one x"),
        ({"y": "mean ~ s(x, period=7)"}, "no straight line"),
    ],
)
def test_what_has_no_trend_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sb.trend(**{"y": "mean ~ x", "data": frame()} | options)


@pytest.mark.parametrize(
    "more", [{"by": "group", "cluster": "firm"}, {"fuzzy": "taken"}, {"family": "poisson"}]
)
def test_per_multiplies_a_derivative_and_all_that_follows_from_it(quiet, more):
    options = {"data": frame(), "deriv": 1, "cutoff": 50.0, "neval": 6, "band": True, "cov": True}
    y = more.get("family", "mean")
    fit = sb.smooth(y, "x", per=10, **options | more)
    rows = frame().assign(x=frame().x / 10)
    tenths = sb.smooth(y, "x", **options | more | {"data": rows, "cutoff": 5.0})
    along_x = [name for name in fit.data_vars if name in ("h", "b", "side_h", "distance_below")]
    assert_matches(fit, tenths.drop_vars(along_x).data_vars, 1e-5)
    assert fit.estimate.attrs["long_name"].endswith("per 10")


def test_a_contrast_allows_for_clusters_that_span_its_groups():
    random, firm = np.random.default_rng(0), np.arange(2000) // 40
    x = random.random(50)[firm]
    y = 5 * random.normal(size=50)[firm] + random.normal(size=2000)
    fit = sb.trend(y, x, by=np.arange(2000) % 2, cluster=firm)
    # The firms' shocks cancel, and leave the noise of the rows.
    of_rows = np.sqrt(2 / (1000 * x.var()))
    assert 0.6 < fit.smoothband.contrast(0, 1).se / of_rows < 1.5 < fit.se.min()


def test_a_robust_line_ignores_a_run_of_wild_years_and_a_far_row(quiet):
    x = np.append(np.arange(40.0), 70)
    y = x + ar((41,), 0)
    y[25:31], y[-1] = 150 + 9 * np.arange(6), 5
    fit = sb.trend(y, x, robust=True)
    assert fit.n_set_aside == 7 and abs(fit.estimate - 1) < 2 * fit.se < 0.1
