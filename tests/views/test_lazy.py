"""Views of lazy cubes and of dask frames compute nothing unasked, and equal those in memory."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from smoothband._model import series
from support import assert_close, recorded

RANDOM, DAYS = np.random.default_rng(0), pd.date_range("2020", periods=140)
HEAT = xr.DataArray(
    RANDOM.normal(size=(140, 3, 2)) + np.sin(np.arange(140) / 20)[:, None, None],
    {"time": DAYS, "lat": [10.0, 0.0, -10.0], "name": ("lat", list("abc"))},
    ("time", "lat", "lon"),
    "heat",
    {"units": "K"},
)
HEAT[:, 0, 0] = np.nan
CUBE = xr.Dataset({"heat": HEAT, "z": HEAT.copy(data=RANDOM.normal(size=HEAT.shape))})
OPTIONS = {"dim": "time", "errors": "independent", "neval": 30}


class Counting:
    """A scheduler that counts its calls."""

    def __init__(self):
        self.calls = 0

    def __call__(self, graph, keys, **options):
        self.calls += 1
        return dask.get(graph, keys, **options)


@pytest.fixture
def scheduler():
    with dask.config.set(scheduler=(counting := Counting())):
        yield counting


@pytest.mark.parametrize("method", ["fitted", "residuals"])
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (sb.smooth, {"season": "week", "cutoff": "2020-03-01"}),
        (sb.quantiles, {"tau": [0.3, 0.6]}),
    ],
)
def test_rows_of_a_lazy_cube_are_lazy(function, options, method, scheduler, quiet):
    lazy = CUBE.chunk(lat=2, time=50)
    fits = [function("heat ~ time + z", data=data, **OPTIONS | options) for data in (CUBE, lazy)]
    rows = [getattr(fit.smoothband, method)(lazy) for fit in fits]
    assert scheduler.calls == 0 and all(each.chunks for each in rows)
    expected = getattr(fits[0].smoothband, method)(CUBE)
    for each in rows:
        xr.testing.assert_allclose(each.compute(), expected)
        assert (each.name, each.attrs) == (expected.name, expected.attrs)
    scheduler.calls = 0
    xr.testing.assert_allclose(getattr(fits[1].smoothband, method)(CUBE), expected)
    assert scheduler.calls == 1


def test_a_chunk_of_residuals_fits_its_own_series_only(monkeypatch, quiet):
    fitted, run = [], series.fit_series
    monkeypatch.setattr(
        "smoothband._api.along_dim.fit_series",
        lambda tables, *rest: fitted.append(len(tables)) or run(tables, *rest),
    )
    lazy = HEAT.chunk(lat=1)
    residuals = sb.smooth(lazy, h="20D", **OPTIONS).smoothband.residuals(lazy)
    assert residuals.sel(lat=0).compute().notnull().all()
    assert sum(fitted) == 2


def test_lazy_rows_find_their_series_by_label(quiet):
    view = sb.smooth(HEAT.isel(lat=[0, 1]), **OPTIONS).smoothband
    other = HEAT.isel(lat=[2, 1, 0], time=slice(20, 90)).expand_dims(member=2)
    xr.testing.assert_allclose(view.residuals(other.chunk(lat=1, member=1)), view.residuals(other))
    one = HEAT.isel(lat=1, lon=0)
    view = sb.smooth(one).smoothband
    xr.testing.assert_allclose(view.residuals(one.chunk(time=30)), view.residuals(one))


VIEWS = {
    "predict": lambda view, **how: view.predict(DAYS[::9], **how).to_dataset(),
    "predict a field": lambda view, **how: view.predict(
        HEAT.time.broadcast_like(HEAT.lat)[::-1].chunk(time=50), **how
    ).to_dataset(),
    "average": lambda view, **how: view.average((DAYS[9], None), **how),
    "test": lambda view, **how: view.test("linear", **how),
}


@pytest.mark.parametrize("name", VIEWS)
def test_answers_are_eager_by_default_and_lazy_on_request(name, scheduler, quiet):
    options = OPTIONS | {"cov": True, "cutoff": ["2020-02-01", "2020-04-01"]}
    view = sb.smooth(HEAT.chunk(lat=1), **options).smoothband
    lazy = VIEWS[name](view, compute=False)
    assert scheduler.calls == 0 and all(each.chunks for each in lazy.data_vars.values())
    eager = VIEWS[name](view)
    assert scheduler.calls == 1 + (name == "predict a field") and not eager.chunks
    expected = VIEWS[name](sb.smooth(HEAT, **options).smoothband)
    xr.testing.assert_allclose(eager, expected)
    xr.testing.assert_identical(lazy.compute(), eager)


def test_a_lazy_covariance_with_holes_is_refused_once_it_is_read(quiet):
    fit = sb.smooth(HEAT.chunk(lat=1), cov=True, **OPTIONS)
    fit["cov_rbc"] = fit["cov_rbc"].where(fit.eval_point != fit.eval_point[3])
    for name in ("average", "test"):
        with pytest.raises(ValueError, match="needs the covariance"):
            VIEWS[name](fit.smoothband)
    assert fit.smoothband.test("zero", compute=False).p_value.isnull().all()


def test_land_is_silent_in_a_test():
    test, messages = recorded(sb.smooth(HEAT, band=True, **OPTIONS).smoothband.test, "constant")
    assert not messages and test.p_value.count() == 5


X = RANDOM.uniform(1, 9, 3000)
FRAME = pd.DataFrame(
    {
        "x": X,
        "y": np.sin(X) + RANDOM.normal(size=3000),
        "z": RANDOM.normal(size=3000),
        "kind": np.sort(RANDOM.choice(list("uvw"), 3000)),
        "arm": np.resize(["a", "b"], 3000),
        "size": RANDOM.integers(1, 9, 3000),
        "count": RANDOM.poisson(3, 3000),
        "unread": 0,
    },
    index=np.arange(3000) * 2,
)
FITS = {
    "terms": lambda: sb.smooth("y ~ log(x) + z*kind", data=FRAME, by="arm", cutoff=5, season=0.3),
    "rates": lambda: sb.smooth("count ~ x + z", data=FRAME, family="poisson", exposure="size"),
    "quantiles": lambda: sb.quantiles("y ~ x", data=FRAME, tau=[0.2, 0.7]),
}


@pytest.mark.parametrize("name", FITS)
def test_rows_of_a_dask_frame_are_lazy(name, scheduler, quiet):
    view, parts = FITS[name]().smoothband, dd.from_pandas(FRAME, npartitions=5)
    # One partition is left empty.
    parts = parts[(parts["unread"] == 0) & (parts.index.to_series() >= 1200)]
    lazy = view.fitted(parts), view.residuals(parts)
    assert scheduler.calls == 0
    for rows, expected in zip(lazy, (view.fitted(FRAME), view.residuals(FRAME)), strict=True):
        assert rows.npartitions == 5
        assert_close(rows := rows.compute(), expected[600:], 1e-12)
        assert type(rows) is type(expected) and rows.index.equals(expected.index[600:])
    with pytest.raises(ValueError, match="'x' is not a column"):
        view.fitted(parts.drop(columns="x"))
