"""Columns as real files have them: any label, Arrow types, fields, calendars, counts and labels."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import smoothband as sb
from support import assert_close, assert_matches, at_points, every, flagged, recorded

pytestmark = pytest.mark.usefixtures("quiet")

FRAME = sb.datasets.fan_gijbels(480).assign(a=np.arange(480) % 2, c=list("pqr") * 160)
Y, X = FRAME.y.to_numpy(), FRAME.x.to_numpy()
WITH_COUNTS = every(lambda estimator: estimator.weights)


@every(lambda estimator: estimator.takes_y)
def test_columns_of_one_name_each_drop_their_missing_rows(estimator):
    y, x = FRAME.y.mask(FRAME.index == 3).rename("p"), FRAME.x.mask(FRAME.index == 9).rename("p")
    kept, options = ~FRAME.index.isin([3, 9]), at_points(estimator, Y, X)
    got = estimator(y, x, **options)
    assert got.attrs["n_dropped"] == 2
    assert_matches(got, estimator(Y[kept], X[kept], **options))


@every()
@pytest.mark.parametrize(
    "labels",
    [(0, 1), (("y", "mean"), ("x", "mean")), (2.5, 1e3), tuple(pd.to_datetime(["2020", "2021"]))],
    ids=["integers", "tuples", "floats", "dates"],
)
def test_any_label_names_a_column(estimator, labels):
    frame, options = (
        pd.DataFrame(dict(zip(labels, (Y, X), strict=True))),
        at_points(estimator, Y, X),
    )
    got = estimator(*frame.columns.to_numpy(object), data=frame, **options)
    assert_matches(got, estimator(Y, X, **options))
    if estimator.name in ("smooth", "density", "npqreg"):
        assert len(got.smoothband.plot(data=frame)) > len(got.smoothband.plot())


@pytest.mark.parametrize(
    "several", [[1, 2], range(1, 3), pd.Index([1, 2]), np.array([1, 2])], ids=repr
)
def test_any_list_of_labels_names_several(several):
    frame = pd.DataFrame(np.column_stack([Y, X, np.cos(9 * X)]))
    assert_matches(sb.lpcde(0, several, data=frame), sb.lpcde(Y, frame[[1, 2]]))


@every()
def test_by_takes_several_columns(estimator):
    options = at_points(estimator, Y, X) | ({"given": 0.5} if estimator.axis == "y" else {})
    got, rows = (
        estimator("y", "x", data=FRAME, by=["a", "c"], **options),
        FRAME.query("a == 1 and c == 'q'"),
    )
    assert got.h.dims[:2] == ("a", "c")
    alone = estimator("y", "x", data=rows, **options)
    assert_matches(got.sel(a=1, c="q"), alone[[name for name in alone if "profile" not in name]])
    assert str(got.smoothband.summary())


def test_two_columns_of_by_in_contrasts_selectors_and_files(tmp_path):
    options = {"data": FRAME, "by": ["a", FRAME.c], "eval": [0.3, 0.6], "cluster": FRAME.index // 2}
    sb.lprobust("y", "x", h=sb.lpbwselect("y", "x", **options), **options).to_netcdf(
        tmp_path / "f.nc"
    )
    fit = xr.load_dataset(tmp_path / "f.nc")
    assert_matches(fit, sb.lprobust("y", "x", bwselect="mse-dpi", **options))
    assert fit.smoothband.contrast(1, 0).se.notnull().all()
    with pytest.raises(ValueError, match="cluster spans"):
        fit.drop_vars(["group_cov", "group_cov_rbc"]).smoothband.contrast(1, 0)
    fit = sb.smooth("y ~ x", data=FRAME, by=["a", "c"], eval=[0.3, 0.6])
    twice = fit.smoothband.contrast("p", "r").smoothband.contrast(1, 0)
    assert_close(twice.estimate, fit.estimate.sel(c=["r", "p"]).diff("a").diff("c"))
    assert sum(type(layer).__name__ == "Curve" for layer in fit.smoothband.plot()) == 6
    empty = sb.smooth("y ~ x", data=FRAME.query("a == 0 or c != 'r'"), by=["a", "c"], eval=0.5)
    assert flagged(empty, "group_failed").ravel().tolist() == [False] * 5 + [True]


@every(lambda estimator: estimator.takes_y)
def test_an_xarray_y_is_fitted_once_for_each_of_its_other_dimensions(estimator):
    coords = {"lat": [10, 20], "t": X[:80], "member": list("uvw")}
    y = xr.DataArray(Y.reshape(2, 80, 3), coords, name="heat")
    options = at_points(estimator, Y, X) | ({"given": 0.5} if estimator.axis == "y" else {})
    got, alone = estimator(y, y.t, **options), estimator(y.values[1, :, 2], X[:80], **options)
    assert_matches(
        got.sel(lat=20, member="w"), alone[[name for name in alone if "profile" not in name]]
    )
    assert_matches(estimator("heat", "t", data=y.to_dataset(), **options), got)


@every(lambda estimator: estimator.axis == "x" and not estimator.mixed)
def test_fields_are_paired_by_their_dimensions(estimator):
    y, x = (xr.DataArray(own.reshape(20, 24), dims=("lat", "lon")) for own in (Y, X))
    area = xr.DataArray(np.linspace(1, 2, 20), dims="lat")
    weights = ({"weights": w} if estimator.weights else {} for w in (area, area.values.repeat(24)))
    got = estimator(y.T, x, **next(weights))
    assert_matches(got, estimator(Y, X, **next(weights)))
    if estimator.name == "density":
        assert got.smoothband.plot(data=x)


@every(lambda estimator: estimator.takes_y)
def test_variables_on_different_dimensions_are_refused(estimator):
    data = xr.Dataset({"y": ("lat", Y), "x": ("lon", X), "z": (("lat", "t"), np.ones((480, 2)))})
    for y in ("y", "z", data.y):
        with pytest.raises(ValueError, match="cannot be paired"):
            estimator(y, "x", data=data)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
@pytest.mark.parametrize("name", ["smooth", "lprobust", "density", "npqreg"])
def test_a_climate_models_calendar(calendar, name, tmp_path):
    times = xr.date_range("2000", periods=480, freq="7D", calendar=calendar, use_cftime=True)
    y = xr.DataArray(Y, {"time": times}, name="heat")
    options = {"bw": [0.3, 200]} if name == "npqreg" else {}
    columns = slice(name == "density", None)
    got = getattr(sb, name)(*(y, y.time)[columns], eval=["2001-01-01", times[200]], **options)
    days = [365 if calendar == "noleap" else 360, 1400]
    assert_matches(got, getattr(sb, name)(*(Y, 7 * np.arange(480))[columns], eval=days, **options))
    got.to_netcdf(tmp_path / "fit.nc")
    back = xr.load_dataset(tmp_path / "fit.nc")
    assert back.eval_point.values[1] == times[200]
    assert "2001-01-01" in str(back.smoothband.summary())
    assert back.smoothband.plot(data=y.to_dataset()).range("eval_point")[0] < 2001


@every(lambda estimator: estimator.takes_y)
def test_durations_as_y_are_fitted_in_days(estimator):
    y = pd.to_timedelta(Y + 9, "D").round("s")
    days = np.asarray(y / pd.Timedelta(days=1))
    options = at_points(estimator, days, X)
    assert_matches(estimator(y, X, **options), estimator(days, X, **options), 1e-6)


@pytest.mark.parametrize(
    ("wrap", "one"),
    [
        (lambda v: pd.Categorical(v, ["yes", "no"]), "no"),
        (lambda v: pd.Categorical(v, ["no", "unsure", "yes"], ordered=True), "yes"),
        (lambda v: v, "yes"),
        (lambda v: pl.Series(v, dtype=pl.Categorical), "yes"),
    ],
)
def test_a_response_of_two_labels_says_which_is_one(wrap, one):
    answers = np.where(Y > 1, "yes", "no")
    fit = sb.smooth("smokes ~ x", data={"smokes": wrap(answers), "x": X})
    assert_matches(fit, sb.smooth(answers == one, X))
    assert f"share with smokes = {one}" in str(fit.smoothband.summary())
    assert fit.smoothband.plot(data={"smokes": wrap(answers), "x": X})


@WITH_COUNTS
def test_counts_give_the_result_of_the_repeated_rows(estimator):
    counts = pd.Series(np.arange(480) % 4).mask(FRAME.index == 5)
    rows = FRAME.loc[FRAME.index.repeat(counts.fillna(0))]
    got = estimator("y", "x", data=FRAME.assign(n=counts), fweights="n", weights="x", by="a")
    assert_matches(got, estimator("y", "x", data=rows, weights="x", by="a"))
    assert (got.attrs["n"], got.attrs["n_dropped"], got.attrs["fweights"]) == (len(rows), 1, "n")


@WITH_COUNTS
@pytest.mark.parametrize(
    ("count", "words"), [(-1, "negative"), (1.5, "whole"), (0, "sum to zero"), (1e9, "limit")]
)
def test_counts_must_be_counts(estimator, count, words):
    with pytest.raises(ValueError, match=words):
        estimator(Y, X, fweights=np.full(480, count))


ARROW = {
    "array": lambda array: array,
    "chunked": lambda array: pa.chunked_array([array]),
    "table": lambda array: pa.table({"v": array}),
    "batch": lambda array: pa.record_batch({"v": array}),
    "pandas": lambda array: pd.Series(pd.arrays.ArrowExtensionArray(array)),
}


@pytest.mark.parametrize("wrap", ARROW.values(), ids=ARROW)
def test_arrow_columns_keep_their_order_zone_and_digits(wrap):
    grade = pd.Categorical.from_codes((3 * X).astype(int), ["low", "mid", "high"], ordered=True)
    got, want = (
        sb.npcdistbw(Y, own, bw=[0.3, 0.4], search=False) for own in (wrap(pa.array(grade)), grade)
    )
    assert_matches(got, want)
    assert "unordered" not in got.attrs["variable_types"]
    times = pd.Series(
        pd.Timestamp("2020", tz="Asia/Tokyo") + pd.to_timedelta((900 * X).round(), "h")
    )
    assert sb.smooth(Y, wrap(pa.array(times))).eval_point.attrs["timezone"] == "Asia/Tokyo"
    firms = wrap(pa.array([None, *(2**60 + k % 40 for k in range(479))]))
    assert sb.smooth(Y, X, cluster=firms).attrs["n_clusters"] == 40


@pytest.mark.parametrize(
    "zone",
    ["dateutil/Europe/Paris", "dateutil/UTC", datetime.timezone(datetime.timedelta(hours=1), "CET"),
     datetime.timezone(datetime.timedelta(hours=-5.5), "local"), "+03:00"],
    ids=str,
)  # fmt: skip
def test_any_time_zone_comes_back_with_its_own_clock_times(zone):
    times = pd.Timestamp("2020", tz=zone) + pd.to_timedelta((8000 * X).round(), "h")
    fit = sb.smooth(Y, times, eval=times[:30])
    shown = fit.smoothband.to_frame().eval_point
    assert (shown.dt.tz_localize(None) == times[:30].tz_localize(None)).all()
    assert "zoneinfo" not in fit.eval_point.attrs["timezone"]


@pytest.mark.parametrize(
    ("name", "options"), [("lpdensity", {}), ("kdrobust", {}), ("lpcde", {"spacing": "quantile"})]
)
def test_a_default_grid_repeats_no_point(name, options):
    columns = (Y.round(), X)[: 1 + (name == "lpcde")]
    fit = getattr(sb, name)(*columns, cov=True, **options)
    assert fit.indexes["eval_point"].is_unique
    assert fit.indexes["eval_point_2"].equals(fit.indexes["eval_point"])
    assert_matches(getattr(sb, name)(*columns, chunks=2, **options), fit[["estimate", "h"]])


def test_npcdist_reads_y_from_eval():
    options = {"data": FRAME, "bw": [0.2, 0.1]}
    got = sb.npcdist("y ~ x", eval=FRAME[:5].assign(y=0.5), **options)
    assert_matches(got, sb.npcdist("y ~ x", eval=X[:5], eval_y=0.5, **options))


DATES = pd.Series(pd.Timestamp("2000") + pd.to_timedelta((3000 * X).round(), "D"))
LABELLED = pd.Categorical(np.where(X > 0.9, "89 or older", (50 * X).astype(int).astype(str)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sb.smooth(Y, LABELLED), "convert_categoricals=False"),
        (lambda: sb.smooth(Y, X, by=Y), "looks continuous.*pd.qcut"),
        (lambda: sb.smooth(DATES, X), "subtract a start"),
        (lambda: sb.smooth(Y, DATES, h="180"), "no unit.*180D"),
        (lambda: sb.npqreg(Y, DATES, bw=[0.3, "180"]), "no unit"),
        (
            lambda: sb.npqreg(np.arange(2100), pd.date_range("2000", periods=2100).astype(str)),
            "pd.to_datetime",
        ),
        (lambda: sb.lprobust(Y, X, controls=X), "smooth takes controls"),
        (lambda: sb.boundary.local_linear_fit(X, Y, 1, fweights=X), "repeat the rows"),
        (
            lambda: sb.density(np.str_("one"), data=FRAME.assign(one=1)),
            r"\(column 'one'\) is constant",
        ),
    ],
)
def test_a_refusal_names_its_cause_and_a_remedy(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: sb.npqreg("y ~ x + a", data=FRAME, bw=[0.3, 0.2, 0.3], eval=FRAME[:2]),
            "factor(a)",
        ),
        (lambda: sb.npcdistbw(Y, DATES.astype(str), bw=[0.3, 0.5], search=False), "pd.to_datetime"),
        (lambda: sb.lprobust(Y, X, standardize=False), "standardize has no effect"),
        (
            lambda: sb.lpbwselect(Y, X, bwselect="mse-rot", weights=X, vce="hc1"),
            "vce, weights have no",
        ),
        (lambda: sb.kdbwselect(X, bwselect="imse-rot", bwcheck=5), "bwcheck has no effect"),
        (lambda: sb.kdbwselect(X, compat=True), "compat has no effect"),
        (
            lambda: sb.npcdistbw(Y, X, bw=[0.3, 0.2], search=False, oxkertype="wangvanryzin"),
            "no ordered",
        ),
        (
            lambda: sb.npqreg(Y, X, bw=[0.3, 0.2], regtype="lp", degree=1, basis="tensor"),
            "basis has no",
        ),
        (lambda: sb.npqreg(Y, X, bw=[0.3, 0.2], seed=1), "seed has no effect"),
        (lambda: sb.density(X, seed=1), "seed has no effect"),
    ],
)
def test_a_warning_names_what_was_misread_or_idle(call, words):
    assert sum(words in message for message in recorded(call)[1]) == 1
