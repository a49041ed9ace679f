"""``s(a, b)`` as a control, and as a term of an additive model."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import NdBSpline

import smoothband as sb
from replication.plane_designs import hills
from smoothband._core.spline import Spline
from smoothband._core.tensor import Tensor
from support import assert_close, assert_matches

POINTS = np.linspace(0.2, 0.8, 4)


def sample(n=1500, seed=0):
    """Return an x that leans on the place, and so is confounded by it."""
    random = np.random.default_rng(seed)
    a, b, draw, noise = *random.random((3, n)), random.normal(size=n)
    frame = pd.DataFrame(
        {"a": a, "b": b, "x": (hills(a, b) + 2 * draw) / 3, "w": random.normal(size=n)}
    )
    frame["place"] = 2 * (hills(a, b) - hills(a, b).mean())
    frame["mean"] = np.sin(4 * frame.x) + frame.place + frame.w / 2
    return frame.assign(y=frame["mean"] + noise / 4, site=np.resize(["p", "q"], n))


def test_the_tensor_is_scipys():
    knots, random = (np.array([0, 0.2, 0.7, 1]), np.array([0, 0.5, 1.0])), np.random.default_rng(0)
    coefficients, pairs = random.normal(size=(6, 5)), random.random((2, 50))
    want = NdBSpline(tuple(np.pad(k, 3, "edge") for k in knots), coefficients, 3)(pairs.T)
    tensor = Tensor(*map(Spline, knots))
    assert_close(tensor.at(pairs, coefficients.ravel()), want)
    assert_close(
        tensor.products(pairs, want), (tensor.design(pairs).T * want) @ tensor.design(pairs)
    )


def test_a_surface_among_the_controls_removes_the_confounding():
    frame = sample()
    fit, confounded = (
        sb.smooth(f"y ~ x + w{s}", data=frame, eval=POINTS) for s in (" + s(a, b)", "")
    )
    truth = np.sin(4 * POINTS) + frame.w.mean() / 2
    assert (abs(fit.estimate_bc - truth) < 3 * fit.se_rbc).all()
    assert (abs(confounded.estimate_bc - truth) > 5 * fit.se_rbc).any()
    assert "s(a, b)" in str(fit.smoothband.summary())
    assert sb.smooth("y ~ x + w + s(a, b)", data=frame).smoothband.residuals(frame).std() < 0.26


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (sb.smooth, {"by": "site"}),
        (sb.smooth, {"cutoff": 0.5, "season": 0.05}),
        (sb.smooth, {"family": "poisson"}),
        (sb.quantiles, {"tau": 0.5}),
    ],
    ids=["by", "cutoff and season", "family", "quantile"],
)
def test_it_serves_beside_other_options_and_on_partitions(quiet, function, options):
    frame = sample(900)
    frame["y"] = np.random.default_rng(1).poisson(np.exp(frame["mean"]))
    fit = function("y ~ x + s(a, b) + s(w)", data=frame, eval=POINTS, **options)
    assert np.isfinite(fit.ci_rbc).all()
    with dask.config.set(scheduler="synchronous"):
        parts = function(
            "y ~ x + s(a, b) + s(w)", data=dd.from_pandas(frame, 2), eval=POINTS, **options
        )
    assert_matches(parts, fit[["estimate", "se_rbc"]], 1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + s(a, b)", "names 'a' twice"),
        ("y ~ s(a, a)", "names 'a' twice"),
        ("y ~ x + s(a, I(2 * a))", "lie on one line"),
        ("y ~ x + s(a, b, w)", "or two for a surface"),
        ("y ~ x + s(a, b, period=1)", "takes no period"),
        ("y ~ te(a, b)", r"write s\(a, b\)"),
        ("y ~ s(a, b) + a:site", "cannot be in an interaction"),
    ],
)
def test_refusals_say_what_to_write(formula, message):
    with pytest.raises(ValueError, match=message):
        sb.smooth(formula, data=sample(300))


def test_a_cube_takes_no_surface_as_a_control():
    with pytest.raises(ValueError, match="Pass the series as groups"):
        sb.smooth("y ~ x + s(a, b)", data=sample(300).to_xarray(), dim="index")


@pytest.mark.parametrize("terms", ["s(a, b) + s(x) + w", "s(a, b) + x + I(x**2) + I(x**3) + w"])
def test_an_additive_model_has_a_surface_as_a_term(quiet, terms, tmp_path):
    frame = sample()
    model = sb.additive(f"y ~ {terms}", data=frame)
    assert model["a_b"].estimate.dims == ("a", "b")
    assert model.smoothband.summary().tables[0].iloc[0].tolist()[:3] == ["a_b", "<0.001", "<0.001"]
    assert (model.smoothband.components(frame)["a_b"] - frame.place).abs().mean() < 0.06
    rows = model.smoothband.predict(frame, interval=True)
    assert (
        0.92
        < np.mean(
            (rows.ci_rbc[:, 0] < frame["mean"].values) & (frame["mean"].values < rows.ci_rbc[:, 1])
        )
        < 0.995
    )
    model.to_netcdf(tmp_path / "model.nc")
    back = xr.open_datatree(tmp_path / "model.nc")
    assert_matches(back.smoothband.predict(frame, interval=True), rows.data_vars)


@pytest.mark.simulation
def test_a_surface_that_is_a_plane_is_seldom_found_to_bend(quiet):
    def p_values(seed):
        frame = sample(400, seed).eval("y = y - mean + a - b")
        term = sb.additive("y ~ s(a, b)", data=frame, neval=3)["a_b"]
        return term["p_effect"], term["p_bend"]

    effect, bend = np.array([p_values(seed) for seed in range(30)]).T
    assert effect.max() < 0.001
    assert np.mean(bend < 0.05) <= 0.1
