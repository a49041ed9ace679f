"""Real data in: every estimator gives the result of clean float64 input."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import smoothband as sb
from support import assert_close, assert_matches, at_points, every, recorded

pytestmark = pytest.mark.usefixtures("quiet")

N = 240
_random = np.random.default_rng(5)
# Whole numbers, which every type holds exactly.
X = _random.permutation(3000)[:N].astype(float)
Y = np.round(300 * np.sin(X / 500) + 150 * _random.standard_normal(N))
SMOOTH = sb.datasets.fan_gijbels(N, seed=2)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


FORMS = {
    "list": lambda v: v.tolist(),
    "tuple of int": lambda v: tuple(map(int, v)),
    "int16": lambda v: v.astype(np.int16),
    "float32": lambda v: v.astype(np.float32),
    "big-endian": lambda v: v.astype(">f8"),
    "object": lambda v: v.astype(object),
    "decimal": lambda v: [decimal.Decimal(int(k)) for k in v],
    "Int64": lambda v: pd.Series(v).astype("Int64"),
    "Float32": lambda v: pd.array(v, "Float32"),
    "Arrow dtype": lambda v: pd.Series(v, dtype="double[pyarrow]"),
    "Arrow array": pa.array,
    "chunked Arrow array": lambda v: pa.chunked_array([v[:9], v[9:]]),
    "Index": pd.Index,
    "masked": np.ma.array,
    "read-only": read_only,
    "strided": lambda v: np.repeat(v[::-1], 2)[::-2],
    "column": lambda v: v[:, None],
    "one-column frame": pd.DataFrame,
    "polars": pl.Series,
    "one-column polars frame": pl.DataFrame,
    "DataArray": xr.DataArray,
}
FRAMES = {
    "pandas": pd.DataFrame,
    "indexed by x": lambda columns: pd.DataFrame(columns).set_index("x"),
    "polars": pl.DataFrame,
    "Arrow": pa.table,
    "dict": dict,
    "Dataset": lambda columns: xr.Dataset({"y": ("x", columns["y"])}, {"x": columns["x"]}),
}


def holed(values, holes, marker):
    return [marker[k % len(marker)] if k in holes else value for k, value in enumerate(values)]


GAPS = {
    "NaN": lambda v, holes: np.array(holed(v, holes, [np.nan])),
    "every marker": lambda v, holes: holed(v, holes, [None, np.nan, pd.NA, pd.NaT]),
    "Int64": lambda v, holes: pd.array(holed(v, holes, [pd.NA]), "Int64"),
    "Arrow null and NaN": lambda v, holes: pd.arrays.ArrowExtensionArray(
        pa.array(holed(v, holes, [None, np.nan]))
    ),
    "polars null": lambda v, holes: pl.Series(holed(v.astype(int).tolist(), holes, [None])),
    "masked": lambda v, holes: np.ma.array(v.astype(int), mask=np.isin(np.arange(N), holes)),
}


@every()
def test_every_container_and_type(estimator):
    options = at_points(estimator, Y, X)
    want = estimator(Y, X, **options)
    for form in FORMS.values():
        assert_matches(estimator(form(Y), form(X), **options), want, 0)
    for frame in FRAMES.values():
        assert_matches(estimator("y", "x", data=frame({"y": Y, "x": X}), **options), want, 0)


@every(lambda estimator: estimator.takes_y)
def test_booleans_as_y(estimator):
    y = Y > 0
    options = at_points(estimator, y.astype(float), X)
    want = estimator(y.astype(float), X, **options)
    for form in (y, y.tolist(), pd.array(y, "boolean"), pl.Series(y)):
        assert_matches(estimator(form, X, **options), want, 0)


@every()
@pytest.mark.parametrize("gap", GAPS)
def test_any_missing_value_drops_its_row_with_one_warning(estimator, gap):
    in_y, in_x = ([0, 5, 6, 7], [7, 8, 9, 10]) if estimator.takes_y else ([], [7, 8, 9, 10])
    kept, options = ~np.isin(np.arange(N), in_y + in_x), at_points(estimator, Y, X)
    got, messages = recorded(estimator, GAPS[gap](Y, in_y), GAPS[gap](X, in_x), **options)
    assert_matches(got, estimator(Y[kept], X[kept], **options), 0)
    assert (got.attrs["n"], got.attrs["n_dropped"]) == (kept.sum(), N - kept.sum())
    assert sum("missing" in message for message in messages) == 1


@every()
def test_inputs_are_never_written_to(estimator):
    y, x, options = Y.copy(), X.copy(), at_points(estimator, Y, X)
    result = estimator(y, x, **options)
    assert (y == Y).all() & (x == X).all()
    given = [y, x, *options.values()]
    assert not any(np.shares_memory(v.values, a) for v in result.variables.values() for a in given)


@pytest.mark.parametrize("function", [sb.lprobust, sb.lpbwselect])
def test_cluster_labels_of_any_kind(function):
    codes = np.arange(N) % 12
    texts = np.array(list("lkjihgfedcba"))[codes]
    want = function(Y, X, cluster=codes)
    forms = texts, texts.tolist(), pd.Categorical(texts, list("abcdefghijklz")), pl.Series(texts)
    for labels in (*forms, [(k, str(k))[k % 2] for k in codes], pl.Series(codes + 2**60)):
        assert_matches(function(Y, X, cluster=labels), want, 1e-12)
    gapped = function(Y, X, cluster=holed(texts.tolist(), [0, 1, 2], [None, np.nan, pd.NA]))
    assert_matches(gapped, function(Y[3:], X[3:], cluster=codes[3:]), 1e-12)


@every()
@settings(max_examples=4)
@given(seed=st.integers(0, 10_000))
def test_row_order_never_matters(estimator, seed):
    y, x = SMOOTH.y.round(1).to_numpy(), SMOOTH.x.round(2).to_numpy()
    order, options = np.random.default_rng(seed).permutation(N), at_points(estimator, y, x)
    weights = {"weights": (1 + np.arange(N) % 4)} if estimator.weights else {}
    shuffled = {name: value[order] for name, value in weights.items()}
    want = estimator(y, x, **options, **weights)
    assert_matches(estimator(y[order], x[order], **options, **shuffled), want)


@every(lambda estimator: estimator.weights)
@settings(max_examples=4)
@given(weight=st.just(1.0) | st.floats(1e-9, 1e9))
def test_equal_weights_are_no_weights(estimator, weight):
    got = estimator(SMOOTH.y, SMOOTH.x, weights=np.full(N, weight))
    assert_matches(got, estimator(SMOOTH.y, SMOOTH.x))


def assert_follows(estimator, scales, shifts, rtol):
    y, x = SMOOTH.y.to_numpy(), SMOOTH.x.to_numpy()
    new_y, new_x = (
        (v + shift * v.std()) * s for v, s, shift in zip((y, x), scales, shifts, strict=True)
    )
    want = estimator(y, x, **at_points(estimator, y, x))
    got = estimator(new_y, new_x, **at_points(estimator, new_y, new_x))
    assert_close(
        got.h / (scales if estimator.mixed else scales[int(estimator.axis == "x")]), want.h, rtol
    )
    assert (got.status.values == want.status.values).all()
    if estimator.units:
        factor = np.prod(np.power(scales, estimator.units))
        shift = shifts[0] * y.std() * (estimator.units == (1, 0))
        for name in {"estimate", "estimate_bc", "se", "se_rbc"} & set(want):
            assert_close(got[name] / factor - shift * ("estimate" in name), want[name], rtol, name)


@every()
@settings(max_examples=5)
@given(powers=st.tuples(*[st.sampled_from([-12.0, 12.0]) | st.floats(-12, 12)] * 2))
def test_results_follow_any_scale(estimator, powers):
    assert_follows(estimator, 10.0 ** np.array(powers), (0, 0), 1e-8)


@every()
@pytest.mark.parametrize("shifts", [(1e6, 0), (0, -1e6), (-1e6, 1e6)])
def test_results_follow_a_shift(estimator, shifts):
    # The shift itself rounds the data at 1e-10 of their spread.
    assert_follows(estimator, np.ones(2), shifts, 1e-7)


@every(lambda estimator: estimator.units)
def test_eval_may_be_unsorted_repeated_or_one_number(estimator):
    options = at_points(estimator, Y, X)
    fixed = {"bw": [60, 200]} if estimator.mixed else {"h": 200 if estimator.axis == "y" else 600}
    want = estimator(Y, X, **options, **fixed)[["estimate", "se"]]
    for picks in ([2, 0, 0, 1], 1):
        own = {name: values[picks] for name, values in options.items()}
        assert_matches(estimator(Y, X, **own, **fixed), want.isel(eval_point=picks), 1e-12)


START = pd.Timestamp("2015-03-01")
TIMES = {
    "dates": lambda days: START + pd.to_timedelta(days, unit="D"),
    "datetime64[D]": lambda days: np.datetime64("1500-01-01") + days.astype(int),
    "date objects": lambda days: [START.date() + datetime.timedelta(k) for k in days],
    "zoned": lambda days: START.tz_localize("Asia/Tokyo") + pd.to_timedelta(days, unit="D"),
    "zoned polars": lambda days: pl.Series(TIMES["zoned"](days).to_series()),
    "Arrow": lambda days: pd.Series(TIMES["dates"](days)).astype("timestamp[s][pyarrow]"),
    "durations": lambda days: pd.to_timedelta(days, unit="D"),
}


@every()
@pytest.mark.parametrize("kind", TIMES)
def test_times_are_fitted_in_days(estimator, kind):
    days, convert, options = (
        np.array([800.0, 1500.0, 2100.0]),
        TIMES[kind],
        at_points(estimator, Y, X),
    )
    where = "given" if estimator.axis == "y" else "eval"
    numeric, timed = ({where: own} if estimator.has_grid else {} for own in (days, convert(days)))
    got = estimator(Y, convert(X), **options | timed)
    assert_matches(got, estimator(Y, X, **options | numeric))
    if estimator.has_grid:
        name = "given" if where == "given" else "eval_point"
        assert got[name].dtype.kind in "mM"
        assert set(got.smoothband.to_frame()[name]) == set(
            pd.Series(np.array(list(convert(days)))).map(
                pd.Timedelta if kind == "durations" else pd.Timestamp
            )
        )


def test_bandwidths_and_points_for_dates():
    dates = pd.Series(TIMES["dates"](X)).mask(np.arange(N) == 0)
    want = sb.lprobust(Y[1:], X[1:], h=400, eval=[365])
    for h in (
        400,
        pd.Timedelta(days=400),
        np.timedelta64(9600, "h"),
        datetime.timedelta(400),
        "400D",
    ):
        assert_matches(sb.lprobust(Y, dates, h=h, eval="2016-02-29"), want)
    default = sb.lprobust(Y, dates)
    assert (
        default.eval_point[[0, -1]].values.tolist()
        == dates.agg(["min", "max"]).to_numpy("M8[us]").tolist()
    )
    assert_matches(sb.lprobust(Y, dates, h=sb.lpbwselect(Y, dates, bwselect="imse-dpi")), default)


def test_a_time_zone_is_never_guessed():
    zoned = TIMES["zoned"](X)
    fit = sb.lprobust(Y, zoned, neval=3)
    assert_matches(sb.lprobust(Y, zoned, eval=fit.eval_point), fit)
    with pytest.raises(ValueError, match="time zone"):
        sb.lprobust(Y, zoned, eval="2016-01-01")
    with pytest.raises(ValueError, match="eval must be dates"):
        sb.lprobust(Y, zoned, eval=400)


def test_names_and_units_become_attributes():
    y = xr.DataArray(Y, name="p", attrs={"long_name": "price", "units": "EUR"})
    x = xr.DataArray(X, name="area", attrs={"units": "m"})
    fit = sb.lprobust(y, x, deriv=1)
    assert fit.estimate.attrs == {"long_name": "d price / d area", "units": "EUR / m"}
    assert fit.eval_point.attrs == {"long_name": "area", "units": "m"}
    assert sb.lpdensity(x).se.attrs["units"] == "1 / m"
