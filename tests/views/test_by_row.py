"""Every row has a fitted value, or one warning says why not."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from support import assert_close, recorded

random = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": random.random(900), "a": random.normal(size=900)}).assign(
    g=random.choice(list("pqr"), 900), k=random.choice(list("uv"), 900), year=np.arange(900) % 4
)
FRAME["y"] = FRAME["x"] + 0.05 * random.normal(size=900)
NEW = pd.DataFrame({"x": 0.5, "a": 2.0, "g": ["p", "new", None], "k": "u", "year": [0, 9, None]})


@pytest.mark.parametrize("function", [sb.smooth, sb.quantiles])
def test_far_rows_are_counted_once(function):
    far = FRAME.assign(x=FRAME["x"].mask(FRAME.index < 5, 9.0))
    fit, _ = recorded(function, "y ~ x", data=far)
    residuals, (message,) = recorded(fit.smoothband.residuals, far)
    assert f"{np.isnan(residuals).to_numpy().reshape(900, -1).any(axis=1).sum()} of 900" in message


@pytest.mark.parametrize("family", [None, "poisson"])
def test_the_first_and_last_rows_of_each_group_have_residuals(family):
    frame = FRAME.assign(y=np.random.default_rng(1).poisson(20 + 9 * FRAME["x"]))
    fit = sb.smooth("y ~ x", data=frame, by="g", family=family)
    fitted = fit.smoothband.fitted(frame)
    assert np.abs(fitted - 20 - 9 * frame["x"]).max(skipna=False) < 3
    assert_close(fit.smoothband.fitted(dd.from_pandas(frame, 2)).compute(), fitted)


@pytest.mark.parametrize(
    ("rest", "named"),
    [
        ("+ g", "'new' of g"),
        ("| g", "'new' of g"),
        ("+ a + a:g", "'new' of g"),
        ("+ a:g", "'new' of g"),
        ("+ a*g", "'new' of g"),
        ("+ k + k:g", "'new' of g"),
        ("| g:k", "'new:u'"),
        ("+ a + a:C(year)", "'9' of year"),
    ],
)
def test_an_unseen_level_is_named_and_has_no_fitted_value(rest, named):
    fit = sb.smooth(f"y ~ x {rest}", data=FRAME)
    fitted, (message,) = recorded(fit.smoothband.fitted, NEW)
    assert fitted.isna().tolist() == [False, True, True] and named in message
    lazy = fit.smoothband.fitted(dd.from_pandas(NEW, 1)).compute()
    assert lazy.isna().tolist() == [False, True, True]


def test_a_cube_knows_the_levels_of_its_interactions():
    cube = xr.Dataset.from_dataframe(FRAME).assign(y=lambda ds: ds["y"].expand_dims(s=[0, 1]))
    fit = sb.smooth("y ~ x + a + a:g", data=cube, dim="index")
    changed = cube.assign(g=cube["g"].where(cube["index"] > 0, "new"))
    fitted, (message,) = recorded(fit.smoothband.fitted, changed)
    assert fitted.isnull().sum() == 2 and "'new' of g" in message


def test_an_unseen_group_is_named():
    fit = sb.smooth("y ~ x", data=FRAME, by="g")
    assert "'new' of g" in recorded(fit.smoothband.fitted, NEW)[1][0]


@pytest.mark.parametrize("level", "pq")
def test_a_level_that_one_group_lacks_is_not_taken_for_its_first(level):
    frame = FRAME[(FRAME["k"] == "v") | (FRAME["g"] != level)]
    fit, _ = recorded(sb.smooth, "y ~ x + g", data=frame, by="k")
    rows = pd.DataFrame({"x": 0.5, "g": level, "k": ["u", "v"]})
    fitted, (message,) = recorded(fit.smoothband.fitted, rows)
    assert fitted.isna().tolist() == [True, False] and f"'{level}' of g" in message
