"""`components`, `significant`, and what a result shows of itself."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from support import assert_close

pytestmark = pytest.mark.usefixtures("quiet")

DAYS, _random = pd.date_range("2020", periods=900), np.random.default_rng(0)
WEEK = np.array([1, 0, 0, 0, 1, -1, -1.0])[DAYS.day_of_week]
ROWS = pd.DataFrame({"day": DAYS, "z": _random.normal(size=900)}, index=np.arange(900) + 5)
ROWS["y"] = WEEK + np.cos(np.arange(900) / 58.13) + ROWS.z + _random.normal(size=900) / 5
CUBE = xr.DataArray(
    WEEK + _random.normal(size=(3, 900)),
    {"cell": list("abc"), "day": DAYS},
    name="y",
    attrs={"units": "K"},
)


def never(*_, **__):
    raise AssertionError("something was computed")


def test_the_parts_are_the_true_ones_and_add_up():
    fit = sb.smooth("y ~ day + z", data=ROWS, season=["week", "year"])
    parts = fit.smoothband.components(ROWS)
    assert list(parts) == ["trend", "season_week", "season_year", "controls", "remainder"]
    assert parts.index.equals(ROWS.index)
    assert_close(parts.sum(axis=1), ROWS.y)
    assert np.abs(parts.season_week - WEEK).max() < 0.06
    assert np.abs(parts.controls - ROWS.z + ROWS.z.mean()).max() < 0.1
    assert list(fit.smoothband.components(ROWS.drop(columns="y"))) == list(parts)[:-1]
    lazy = fit.smoothband.components(dd.from_pandas(ROWS, npartitions=2))
    pd.testing.assert_frame_equal(lazy.compute(scheduler="synchronous"), parts)


@pytest.mark.parametrize("robust", [False, True])
def test_a_lazy_cube_gives_lazy_parts_in_its_own_shape(robust):
    options = {"dim": "day", "season": "week", "robust": robust}
    parts = sb.smooth(CUBE, **options).smoothband.components(CUBE)
    xr.testing.assert_allclose(parts.trend + parts.season + parts.remainder, CUBE)
    assert parts.season.attrs["units"] == "K" and ("wild" in parts) == robust
    with dask.config.set(scheduler=never):
        lazy = sb.smooth(CUBE.chunk(cell=2), **options).smoothband.components(CUBE.chunk(cell=2))
    xr.testing.assert_allclose(lazy.compute(scheduler="synchronous"), parts)


def test_a_familys_parts_add_up_on_its_link():
    counts = pd.Series(np.random.default_rng(1).poisson(20 * np.exp(WEEK / 2)), DAYS)
    view = sb.smooth(counts, family="poisson", season="week").smoothband
    parts = view.components(counts)
    assert list(parts) == ["trend", "season"]
    assert_close(np.exp(parts.sum(axis=1)), view.fitted(counts))


def test_a_trend_has_no_parts():
    with pytest.raises(ValueError, match="a trend is a slope alone"):
        sb.trend("y ~ day", data=ROWS).smoothband.components(ROWS)


def test_significant_is_benjamini_and_hochbergs_step_up_rule():
    p_values = [[0.03, np.nan, 0.9], [0.001, 0.029, 0.2]]
    tests = xr.Dataset({"p_value": (("a", "b"), p_values)})
    wanted = [[True, False, False], [True, True, False]]
    assert tests.smoothband.significant(0.051).values.tolist() == wanted
    assert tests.smoothband.significant(0.04).sum() == 1
    with dask.config.set(scheduler=never):
        lazy = tests.chunk(a=1).smoothband.significant(0.051)
    assert lazy.chunksizes["a"] == (1, 1) and lazy.values.tolist() == wanted
    with pytest.raises(ValueError, match="between 0 and 1"):
        tests.smoothband.significant(5)


def test_the_accessor_shows_the_summary_and_the_methods_that_apply():
    name = "<b>y</b>"
    view = sb.smooth(
        name, "day", data=ROWS.rename(columns={"y": name}), cutoff=DAYS[400]
    ).smoothband
    assert repr(view).startswith(str(view.summary()))
    assert "jump()" in repr(view) and "contrast(" not in repr(view)
    assert "<code>jump()</code>" in view._repr_html_() and name not in view._repr_html_()
    assert "significant()" in repr(sb.trend(CUBE, dim="day").smoothband)
    assert "effects()" in sb.additive("y ~ s(z)", data=ROWS).smoothband._repr_html_()


def test_showing_it_neither_computes_nor_fails():
    with dask.config.set(scheduler=never):
        assert "lazy" in repr(sb.trend(CUBE.chunk(), dim="day").smoothband)
    assert "no result of smoothband" in repr(xr.Dataset({"other": ("t", [1, 2])}).smoothband)
    assert "No summary" in repr(xr.DataTree().smoothband)
