"""A cube's arguments are read as a table's are, and as climate files have them."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from support import assert_close, assert_matches, flagged, recorded

MONTHS = pd.date_range("2001", periods=144, freq="MS")
RANDOM = np.random.default_rng(0)
DATA = xr.Dataset(
    {name: (("station", "time"), RANDOM.normal(size=(2, 144))) for name in ("y", "y2")}
    | {name: ("time", RANDOM.normal(size=144)) for name in ("z", "u")}
    | {"dose": (("station", "time"), RANDOM.lognormal(size=(2, 144)))}
    | {"code": ("time", RANDOM.integers(3, size=144))},
    {"time": MONTHS, "station": ["a", "b"]},
)


def assert_second_is_its_own_fit(function, *columns, data=DATA, **options):
    fit = function(*columns, data=data, dim="time", **options)
    options |= {"eval": fit.eval_point, "neval": None}
    alone = function(*columns, data=data.isel(station=1).compute(), **options)
    assert_matches(fit.isel(station=1), alone.data_vars)
    return fit


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ time + z*u",
        "y ~ time + C(code)",
        "y ~ time + z | code",
        "log(dose) ~ z",
        "y ~ log(dose)",
    ],
)
def test_a_formula_means_what_it_does_for_one_series(formula, quiet):
    fit = assert_second_is_its_own_fit(sb.smooth, formula, neval=4)
    lazy = sb.smooth(formula, data=DATA.chunk(station=1), dim="time", eval=fit.eval_point)
    assert_matches(lazy.compute(), fit.data_vars)


def test_a_density_takes_a_term(quiet):
    fit = assert_second_is_its_own_fit(sb.density, "log(dose)", neval=6)
    assert fit.eval_point.scale == "log"


@pytest.mark.parametrize(
    "options",
    [
        {"controls": np.column_stack([DATA.z, DATA.u])},
        {"controls": ["z", DATA.u.values]},
        {"controls": list(MONTHS.month_name())},
        {"cluster": "time.year", "period": "year"},
        {"cluster": ["time.year", "time.month"]},
        {"by": "time.season"},
    ],
    ids=["matrix", "mixed list", "labels", "year", "year and month", "season"],
)
def test_columns_come_in_the_forms_of_a_table(options, quiet):
    if isinstance(options.get("controls", [None])[0], str) and len(options["controls"]) > 2:
        fit = sb.smooth(DATA.y, dim="time", neval=4, **options)
        alone = sb.smooth(DATA.y[1], eval=fit.eval_point, **options)
        assert_matches(fit.isel(station=1), alone.data_vars)
    else:
        assert_second_is_its_own_fit(sb.smooth, "y", "time", neval=4, **options)


def test_parts_of_dates_are_named_as_in_groupby(quiet):
    named = sb.smooth(DATA.y, dim="time", by="time.season", neval=4)
    assert_close(
        named.estimate, sb.smooth(DATA.y, dim="time", by=DATA["time.season"], neval=4).estimate
    )
    assert (
        sb.smooth(DATA.y, dim="time", by="time.season").smoothband.residuals(DATA.y).count() > 270
    )


def test_a_list_of_outcomes_is_a_dataset_of_them():
    listed = sb.smooth(["y", "y2"], data=DATA, dim="time", neval=4)
    xr.testing.assert_identical(listed, sb.smooth(DATA[["y", "y2"]], dim="time", neval=4))


def test_the_bounds_of_times_are_no_outcome():
    ends = np.column_stack([MONTHS, MONTHS + pd.offsets.MonthBegin()])
    data = DATA[["y"]].assign(time_bnds=(("time", "bnds"), ends))
    data = data.assign_coords(time=data.time.assign_attrs(bounds="time_bnds"))
    assert sb.smooth(data, dim="time").outcome.values.tolist() == ["y"]


def test_lazy_coordinates_are_chunked_as_the_result_is():
    coords = {"time": MONTHS, "lat": (("y", "x"), da.zeros((200, 200), chunks=100))}
    values = da.zeros((144, 200, 200), chunks=(144, 100, 100))
    fit = sb.smooth(xr.DataArray(values, coords, ("time", "y", "x")), dim="time")
    assert fit.lat.chunks == (fit.chunks["y"], fit.chunks["x"])


def test_a_quarterly_station_keeps_its_season(quiet):
    data = DATA.assign(y=(DATA.y / 9 + np.sin(DATA["time.month"])))
    data["y"][1, MONTHS.month % 3 != 2] = np.nan
    fit = sb.smooth(data.y, dim="time", season="year")
    alone = sb.smooth(data.y[1], season="year", eval=fit.eval_point)
    assert_close(fit.season[1].dropna("phase"), alone.season)
    parts = alone.smoothband.predict(MONTHS[1::3]).values + np.resize(alone.season, 48)
    assert_close(fit.smoothband.fitted(data.y)[1, 1::3], parts)


def test_series_may_start_their_circles_apart(quiet):
    angle = DATA.y.copy(data=RANDOM.uniform([[0], [-180]], [[360], [180]], (2, 144)))
    data = DATA.assign(angle=angle)
    options = {"period": 360, "cutoff": [-90, 90], "at_cutoff": "drop"}
    fit = sb.smooth("y ~ angle", data=data, dim="time", neval=8, **options)
    alone = sb.smooth("y ~ angle", data=data.isel(station=1), eval=fit.eval_point, **options)
    assert_close(fit.jump_estimate[1].sel(cutoff=[270, 90]), alone.jump_estimate)
    lazy = sb.smooth("y ~ angle", data=data.chunk(station=1), dim="time", neval=8, **options)
    assert_matches(lazy.compute(), fit.data_vars)
    centred = sb.density(angle[1:], dim="time", period=360, neval=5)
    assert centred.eval_point.values.tolist() == [-180, -90, 0, 90, 180]


def test_dates_may_differ_from_series_to_series(quiet):
    late = DATA.time + xr.DataArray(pd.to_timedelta([0, 9], unit="D"), {"station": DATA.station})
    data = DATA.assign(seen=late)
    fit = assert_second_is_its_own_fit(sb.smooth, "y ~ seen", data=data, neval=5)
    lazy = sb.smooth("y ~ seen", data=data.chunk(station=1), dim="time", eval=fit.eval_point)
    assert_matches(lazy.compute(), fit.data_vars)
    for days in ([0, 9], [0, 0]):
        seen = DATA.time + xr.DataArray(pd.to_timedelta(days, unit="D"), {"station": DATA.station})
        data = DATA.assign(seen=seen)
        seasonal = sb.smooth("y ~ seen", data=data, dim="time", season="year")
        assert seasonal.smoothband.residuals(data).count() > 280
    assert_second_is_its_own_fit(sb.smooth, "y ~ seen", data=data, season="year", neval=5)
    options = {"data": data.chunk(station=1), "season": "year", "eval": seasonal.eval_point}
    assert_close(sb.smooth("y ~ seen", dim="time", **options).season.max("phase") > 0, [1, 1])


def test_a_bad_value_fails_its_own_series_only():
    weights = DATA.dose.copy()
    weights[0, 3] = -1
    fit, (message,) = recorded(sb.smooth, DATA.y, dim="time", weights=weights, neval=4)
    assert "1 of 2 series" in message and "must not be negative" in message
    assert flagged(fit, "group_failed").all(axis=1).tolist() == [True, False]


def test_rows_that_a_model_leaves_out_are_told_of():
    levels = np.where(
        np.arange(144) == 5, "lone", DATA.code.values.astype(str).astype(object) + "x"
    )
    fit, messages = recorded(sb.smooth, DATA.y, dim="time", controls=levels, neval=4)
    assert any("In 2 of 2 series" in text and "singletons" in text for text in messages)
    assert fit.attrs["n"] == 286


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": "1990-01-01"}, "outside the data"),
        ({"season": "3000D"}, "two whole periods"),
        ({"h": [300.0, 400.0]}, "one for each of the"),
        ({"controls": DATA.y.astype(str)}, "must lie along 'time' alone"),
    ],
)
def test_what_no_series_could_serve_is_refused_before_any_is_read(options, message):
    with pytest.raises(ValueError, match=message):
        sb.smooth(DATA.y.chunk(station=1), dim="time", **options)


def test_a_cube_without_dim_is_told_of_it():
    with pytest.raises(ValueError, match="dim="):
        sb.smooth(DATA.y)


def test_a_series_without_the_first_level_has_its_own_fitted_values(quiet):
    data = DATA.assign(y=DATA.y.where((DATA.code > 0) | (DATA.station == "a")))
    fit = sb.smooth("y ~ time + C(code)", data=data, dim="time")
    one = data.isel(station=1)
    alone = sb.smooth("y ~ time + C(code)", data=one, eval=fit.eval_point)
    assert_close(fit.smoothband.residuals(data)[1], alone.smoothband.residuals(one))


def test_series_with_the_same_rows_may_differ_in_their_response_and_its_drops(quiet):
    counts = RANDOM.poisson(2.0, (4, 144)).astype(float)
    counts[1, DATA.code == 1], counts[2] = 0, counts[2] + 0.5
    cube = xr.DataArray(counts, {"time": MONTHS}, ("cell", "time"))
    options = {"family": "poisson", "controls": pd.Categorical(DATA.code.values)}
    fit = sb.smooth(cube, dim="time", neval=4, **options)
    for k in range(4):
        alone = sb.smooth(cube[k], eval=fit.eval_point, **options)
        assert_matches(fit.isel(cell=k), alone[["estimate", "se_rbc", "ci_rbc"]])
