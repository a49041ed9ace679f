"""Columns as Arrow, polars, dask, scikit-learn and untidy files hand them over."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.exceptions import NotFittedError

import smoothband as sb
from smoothband.sklearn import SmoothRegressor
from support import assert_close, assert_matches

FRAME = sb.datasets.fan_gijbels(300).assign(g=["a", "b"] * 150)
FIXED = {"h": 0.3, "eval": [0.3, 0.6]}


@pytest.mark.parametrize("ordered", [False, True])
def test_a_dictionary_of_string_views(ordered):
    codes, labels = pa.array(np.arange(300, dtype="i4") % 2), pa.array(["a", "b"], pa.string_view())
    g = pa.DictionaryArray.from_arrays(codes, labels, ordered=ordered)
    got = sb.smooth("y ~ x", data=pa.table({"y": FRAME.y, "x": FRAME.x, "g": g}), by="g", **FIXED)
    assert_matches(got, sb.smooth("y ~ x", data=FRAME, by="g", **FIXED))


def test_integers_of_128_bits():
    frame = pl.DataFrame({"y": FRAME.y.values, "x": np.arange(300), "g": np.arange(300) % 2})
    wide = frame.cast({"x": pl.Int128, "g": pl.Int128})
    assert_matches(*(sb.smooth("y ~ x", data=own, by="g", neval=3) for own in (wide, frame)))


def test_two_labels_on_partitions_that_each_hold_one():
    frame = FRAME.assign(y=np.where(FRAME.y > 1, "yes", "no")).sort_values("y", ignore_index=True)
    got = sb.smooth("y ~ x", data=dd.from_pandas(frame, 3), **FIXED)
    assert_matches(got, sb.smooth("y ~ x", data=frame, **FIXED))
    assert got.attrs["y_levels"] == '["no", "yes"]'


def test_text_labels_beside_a_dask_array():
    options = FIXED | {"cluster": np.resize(np.array(list("abcdefghijklm"), object), 300)}
    got = sb.lprobust(da.from_array(FRAME.y.values, 100), FRAME.x.values, **options)
    assert_matches(got, sb.lprobust(FRAME.y, FRAME.x, **options))


@pytest.mark.parametrize("usual", ["2020-01-31", "1,234.5"])
def test_a_row_of_totals_is_named(usual):
    with pytest.raises(ValueError, match="text such as 'Total'"):
        sb.smooth(FRAME.y, [usual] * 299 + ["Total"])


def test_a_regressor_is_not_fitted_after_a_refusal():
    model = SmoothRegressor().fit(FRAME[["x"]], FRAME.y).set_params(h=-1)
    with pytest.raises(ValueError, match="h must be positive"):
        model.fit(FRAME[["x"]], FRAME.y)
    with pytest.raises(NotFittedError):
        model.predict(FRAME[["x"]])


@pytest.mark.parametrize("start", ["2020-01-01", "2020-01-01T00:00+09:00", None])
def test_a_regressor_takes_times(start):
    times = pd.to_timedelta(FRAME.x, "D")
    X = (times + pd.Timestamp(start) if start else times).to_frame()
    got = SmoothRegressor(h=0.2).fit(X, FRAME.y).predict(X)
    assert_close(got, SmoothRegressor(h=0.2).fit(FRAME[["x"]], FRAME.y).predict(FRAME[["x"]]), 1e-5)
