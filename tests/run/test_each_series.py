"""`dim=`."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import smoothband as sb
from replication.designs import arma, wave
from smoothband._model.side import RegressionSide
from support import assert_close, assert_matches, flagged, recorded

DAYS = pd.date_range("2001-01-01", periods=150)


def cube(seed=0, phi=0.0, shape=(3, 2), x=DAYS):
    random, n = np.random.default_rng(seed), len(x)
    noise = [arma([phi])(random, n) for _ in range(np.prod(shape))]
    values = np.reshape(noise, (*shape, n)) + wave(np.linspace(0, 1, n))
    coords = {
        "time": x,
        "lat": 10.0 * np.arange(shape[0]),
        "name": ("lat", list("abcdef")[: shape[0]]),
    }
    heat = xr.DataArray(values, coords, ("lat", "lon", "time"), "heat", {"units": "K"})
    return heat.transpose("time", ...).copy()


def assert_each_is_its_own_fit(fit, heat, call):
    for i, j in np.ndindex(heat.shape[1:]):
        own, cell = call(heat[:, i, j], eval=fit.eval_point), fit.isel(lat=i, lon=j)
        assert_matches(cell, own.drop_dims("atom", errors="ignore").data_vars)


def with_holes(heat, random):
    heat[40:70, 0] = np.nan
    heat[:, 1, 0] = heat[:, 1, 0].where(random.random(len(heat)) < 0.7)
    heat[:25, 1, 1] = np.nan
    return heat


AXES = {
    "days": lambda random: DAYS,
    "falling": lambda random: np.arange(150.0)[::-1],
    "uneven": lambda random: random.lognormal(0, 1, 150),
    "clumps": lambda random: random.normal(size=150) + 40 * (np.arange(150) % 3),
    "ties": lambda random: np.sort(random.integers(40, size=150)),
}


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("errors", ["auto", "independent"])
def test_each_series_equals_its_own_fit(axis, errors, quiet):
    random = np.random.default_rng(1)
    heat = with_holes(cube(phi=0.6, x=AXES[axis](random)), random)
    heat[:, 2, 0] *= np.linspace(0.1, 3, 150)
    fit = sb.smooth(heat, dim="time", errors=errors, level=0.9)
    assert_each_is_its_own_fit(
        fit, heat, lambda y, **at: sb.smooth(y, errors=errors, level=0.9, **at)
    )


@given(st.integers(0, 999), st.sampled_from([0, 0.8]), st.integers(1, 3), st.integers(-40, 40))
def test_chunks_and_units_change_nothing(quiet, seed, phi, size, power):
    heat = with_holes(cube(seed, phi), np.random.default_rng(seed)) * 2.0**power
    whole = sb.smooth(heat, dim="time", neval=12)
    parts = sb.smooth(heat.chunk(lat=size, lon=1, time=50), dim="time", neval=12)
    assert_matches(parts.compute(), whole.data_vars)
    assert_matches(
        whole.isel(lat=1, lon=0), sb.smooth(heat[:, 1, 0], eval=whole.eval_point).data_vars
    )


def test_plain_series_are_fitted_together(monkeypatch):
    climb, ladders = RegressionSide.climb, []
    monkeypatch.setattr(RegressionSide, "climb", lambda *args: ladders.append(1) or climb(*args))
    fit = sb.smooth(cube(phi=0.6), dim="time")
    assert len(ladders) == 1
    assert fit.attrs["errors"] == "serial"
    assert (abs(fit.autocorrelation - 0.6) < 0.25).all()


def test_series_of_other_kinds_equal_their_own_fits(quiet):
    heat = cube()
    heat[:, 0, 0], heat[:, 0, 1] = heat[:, 0, 0] > 0, 3.0
    heat[:90, 1, 0], heat[:, 1, 1] = 0.0, np.arange(150)
    fit = sb.smooth(heat, dim="time")
    assert flagged(fit.isel(lat=0, lon=1), "constant_response").all()
    assert_each_is_its_own_fit(fit, heat, sb.smooth)


@pytest.mark.parametrize(
    "options",
    [
        {"season": "week"},
        {"deriv": 1, "band": True},
        {"cutoff": "2001-03-01", "adjust": [1, 2]},
        {"h": "20D", "kernel": "tri"},
        {"period": "week"},
        {"weights": 1 + DAYS.day % 3, "cluster": DAYS.day, "controls": DAYS.day % 2},
        {"by": DAYS.day % 2},
    ],
    ids=lambda options: next(iter(options)),
)
def test_every_option_reaches_each_series(options, quiet):
    heat = with_holes(cube(shape=(2, 2)), np.random.default_rng(0))
    fit = sb.smooth(heat, dim="time", neval=7, **options)
    assert_each_is_its_own_fit(fit, heat, lambda y, **at: sb.smooth(y, **options, **at))


def test_columns_may_differ_from_series_to_series(quiet):
    data = xr.Dataset({"heat": cube(), "x": cube(1), "w": abs(cube(2)), "z": cube(3)[:, :, 0]})
    fit = sb.smooth("heat ~ x + z", data=data, weights="w", dim="time", neval=5)
    one = data.isel(lat=1, lon=1)
    own = sb.smooth("heat ~ x + z", data=one, weights="w", eval=fit.eval_point)
    assert_matches(fit.isel(lat=1, lon=1), own.data_vars)


def test_densities_equal_their_own_and_total_their_atoms(quiet):
    rain = cube().clip(0).round(3)
    fit = sb.density(rain, dim="time", bounds=(0, None))
    assert_each_is_its_own_fit(fit, rain, lambda x, **at: sb.density(x, bounds=(0, None), **at))
    assert_close(fit.atom_total, (rain == 0).mean("time"))
    lazy = sb.density(rain.chunk(lat=1), dim="time", bounds=(0, None), eval=fit.eval_point)
    assert_matches(lazy.compute(), fit.data_vars)


def test_the_result_keeps_coordinates_and_survives_a_file(tmp_path):
    fit = sb.smooth(cube(), dim="time")
    assert fit.estimate.dims == ("lat", "lon", "eval_point")
    assert (fit.name.values.tolist(), fit.estimate.units) == (list("abc"), "K")
    fit.to_netcdf(tmp_path / "fit.nc")
    assert str(xr.load_dataset(tmp_path / "fit.nc").smoothband.summary())


def test_a_dataset_adds_the_dimension_outcome():
    data = xr.Dataset({"a": cube(), "b": cube(1)})
    fit = sb.smooth(data, dim="time")
    assert_matches(fit.sel(outcome="b"), sb.smooth(data.b, dim="time").data_vars)
    assert fit.smoothband.residuals(data).sizes == {"outcome": 2, **data.sizes}
    with pytest.warns(sb.SmoothbandWarning, match="'crs' do not lie along"):
        sb.smooth(data.assign(crs=0), dim="time")


def test_land_is_silent_and_other_trouble_is_told_once():
    heat = cube()
    heat[:, 0] = np.nan
    fit, messages = recorded(sb.smooth, heat, dim="time")
    assert not messages
    assert flagged(fit.isel(lat=0), "group_failed").all()
    assert fit.estimate[0].isnull().all()
    assert fit.estimate[1:].notnull().all()
    heat[3:, 1, 0], heat[50, 2] = np.nan, np.nan
    fit, (failed, dropped) = recorded(sb.smooth, heat, dim="time")
    assert "1 of 6 series cannot be fitted" in failed
    assert "Too few rows" in failed
    assert dropped == "Dropped 2 missing values from 2 series."
    assert (fit.attrs["n"], fit.attrs["n_dropped"]) == (448, 2)


def test_building_a_lazy_result_computes_nothing():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    shape, chunks = (1000, 1000, 150), (500, 500, 10)
    heat = xr.DataArray(dask.array.zeros(shape, chunks=chunks), {"time": DAYS}, ("y", "x", "time"))
    with dask.config.set(scheduler=refuse):
        fits = sb.smooth(heat, dim="time"), sb.density(heat, dim="time", eval=[0, 1])
    for fit in fits:
        assert all(own.chunks for own in fit.data_vars.values())
        assert fit.nbytes / fit.estimate.data.npartitions < 1 << 26


def test_a_lazy_cube_runs_in_other_processes():
    heat = cube(shape=(2, 1))
    lazy = sb.smooth(heat.chunk(lat=1), dim="time", errors="independent")
    whole = sb.smooth(heat, dim="time", errors="independent")
    xr.testing.assert_allclose(lazy.compute(scheduler="processes", num_workers=1), whole)


def test_fitted_values_and_residuals_are_cubes():
    heat = cube()
    fit = sb.smooth(heat, dim="time", season="week")
    fitted, residuals = fit.smoothband.fitted(heat), fit.smoothband.residuals(heat)
    xr.testing.assert_allclose(fitted + residuals, heat)
    assert residuals.std() == pytest.approx(1, abs=0.1)
    ax = fit.isel(lat=0, lon=1).smoothband.plot(data=heat, ax=Figure().subplots())
    assert len(ax.lines[0].get_xdata()) == 150


def test_series_that_share_clusters_are_not_contrasted(quiet):
    fit = sb.smooth(cube()[:, :, 0], dim="time", cluster=DAYS.day, neval=3)
    with pytest.raises(ValueError, match="A cluster spans both groups"):
        fit.smoothband.contrast(0, 10)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda c: sb.smooth(c, dim="tim"), ValueError, "Did you mean 'time'"),
        (lambda c: sb.smooth(c.values, dim="time"), TypeError, "DataArray or a Dataset"),
        (lambda c: sb.smooth(c, dim="time", chunks=5), ValueError, "the cube's chunks"),
        (lambda c: sb.smooth(c, dim="time", weights=c.lat), ValueError, "must lie along 'time'"),
        (lambda c: sb.smooth(c, dim="time", weights=[1, 2]), ValueError, "each of the 150 steps"),
        (lambda c: sb.smooth(c, dim="time", by=c > 0), ValueError, "along 'time' alone"),
        (lambda c: sb.smooth(c, dim="time", kernel="box"), ValueError, "kernel must be"),
        (lambda c: sb.smooth(c * np.nan, dim="time"), ValueError, "Every value"),
        (lambda c: sb.smooth(c * np.inf, dim="time"), ValueError, "No series can be fitted"),
        (lambda c: sb.smooth(c.rename(lon="h"), dim="time"), ValueError, "'h' is a name in"),
        (lambda c: sb.density(c.chunk(), dim="time"), ValueError, "pass eval"),
    ],
)
def test_what_a_cube_cannot_serve_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(cube())


def test_zones_categories_and_few_rows_reach_each_series(quiet):
    hours = pd.date_range("2021-03-25", periods=150, freq="h", tz="Europe/Berlin")
    heat, options = cube(shape=(1, 2), x=hours), {"controls": pd.Categorical(hours.day % 2)}
    fit = sb.smooth(heat, dim="time", season="day", **options)
    assert fit.eval_point.timezone == "Europe/Berlin"
    assert_each_is_its_own_fit(
        fit, heat, lambda y, **at: sb.smooth(y, season="day", **options, **at)
    )
    fit = sb.density(heat[:60], dim="time", cutoff=1.5, atoms=False)
    assert fit.jump_estimate.notnull().all()


@pytest.mark.parametrize(
    "options",
    [
        {"family": "poisson", "exposure": "size"},
        {"family": "binomial", "trials": "size"},
        {"cutoff": "2001-03-01", "fuzzy": "taken"},
        {"cluster": ["day", "week"]},
    ],
    ids=lambda options: list(options)[-1],
)
def test_counts_treatments_and_two_ways_of_clusters_reach_each_series(options, quiet):
    random, like = np.random.default_rng(0), cube(shape=(1, 2))
    size = like.copy(data=random.integers(1, 9, like.shape))
    data = xr.Dataset(
        {
            "wins": like.copy(data=random.binomial(size, 0.4)),
            "size": size,
            "taken": (like > 0) | (like.time >= np.datetime64("2001-03-01")),
            "day": ("time", DAYS.day),
            "week": ("time", np.arange(150) // 7),
        }
    )
    fit = sb.smooth("wins ~ time", data=data, dim="time", neval=5, **options)
    own = sb.smooth("wins ~ time", data=data.isel(lat=0, lon=1), eval=fit.eval_point, **options)
    assert_matches(fit.isel(lat=0, lon=1), own.data_vars)
