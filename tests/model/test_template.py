"""The shape that a model declares is that of its fits, and series with one model share a run."""

import numpy as np
import pytest
import xarray as xr

import smoothband as sb
from smoothband._model import series
from support import assert_matches

pytestmark = pytest.mark.usefixtures("quiet")
RANDOM, STEPS = np.random.default_rng(0), np.arange(300)
DATA = xr.Dataset(
    {
        "y": (("cell", "step"), RANDOM.normal(size=(2, 300))),
        "z": ("step", RANDOM.normal(size=300)),
        "kind": ("step", RANDOM.choice(list("uvw"), 300)),
        "arm": ("step", STEPS % 2),
        "firm": ("step", RANDOM.integers(40, size=300)),
        "taken": ("step", RANDOM.random(300) < 0.1 + 0.8 * (STEPS // 100 == 1)),
    },
    {"step": STEPS},
)
JOINT = {"by": "arm", "cluster": "firm", "cov": True, "band": True}


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (sb.smooth, {"cutoff": [100, 200], "fuzzy": "taken", "adjust": [1, 2], **JOINT}),
        (sb.smooth, {"controls": ["z", "kind"], "season": [7, 10], "band": True, "cutoff": 100}),
        (sb.quantiles, {"tau": [0.4, 0.6], "controls": "z", "cutoff": [100, 200], **JOINT}),
        (sb.density, {"cutoff": 0.0, **JOINT}),
        (sb.density, {}),
    ],
)
def test_a_lazy_cube_has_the_variables_and_labels_of_a_plain_fit(function, options):
    columns = ["y"] if function is sb.density else ["y", "step"]
    options = options | {"eval": [-1, 0.5, 1] if function is sb.density else [50, 150, 250]}
    lazy = function(*columns, data=DATA.chunk(cell=1), dim="step", **options).isel(
        cell=1, drop=True
    )
    alone = function(*columns, data=DATA.isel(cell=1, drop=True), **options)
    lazy = lazy.drop_vars({"autocorrelation", "atom_total"} - set(alone), errors="ignore")
    xr.testing.assert_allclose(lazy, alone, rtol=1e-8)
    for name, variable in alone.variables.items():
        assert lazy[name].dtype == variable.dtype
        np.testing.assert_equal(lazy[name].attrs, variable.attrs)
    differing = {name for name in alone.attrs if lazy.attrs.get(name) != alone.attrs[name]}
    of_rows = {"n", "n_dropped", "n_clusters", "errors", "by", "groups_sharing_clusters"}
    assert differing <= of_rows


@pytest.mark.parametrize("function", [sb.smooth, sb.density])
def test_many_series_are_groups_of_one_run_that_reach_past_their_own_rows(function, monkeypatch):
    runs, run = [], series.run
    monkeypatch.setattr(series, "run", lambda *call: runs.append(1) or run(*call))
    y, x = (
        xr.DataArray(values, dims=("cell", "step")) for values in RANDOM.normal(size=(2, 20, 90))
    )
    columns = (y, x) if function is sb.smooth else (x,)
    fit = function(*columns, dim="step", eval=np.linspace(-6, 6, 25))
    assert len(runs) == 1
    for k in range(20):
        alone = function(*(column[k] for column in columns), eval=fit.eval_point)
        assert_matches(fit.isel(cell=k), alone.data_vars)
