"""`controls=` in `smooth`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from naive import applied as naive
from smoothband._model.terms import effects
from support import assert_close, assert_matches, flagged, recorded

N = 1500
_random = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": _random.random(N), "b": _random.normal(1e4, 1, N)}).assign(
    a=lambda f: 3 * f.x**2 + _random.standard_normal(N),
    region=_random.choice(["east", "north", "south"], N),
    firm=_random.integers(0, 60, N),
    state=_random.integers(0, 30, N),
    w=_random.uniform(0.3, 3, N),
    tied=lambda f: (f.x * 50).round() / 50,
    y=lambda f: (
        np.sin(5 * f.x)
        + 2 * f.a
        - f.b
        + (f.region == "north")
        + f.firm % 7
        + _random.standard_normal(N)
    ),
)
POINTS = np.array([0.02, 0.3, 0.6, 0.97])


@pytest.mark.parametrize("terms", ["a + b", "region", "a + factor(firm) + b + region"])
@pytest.mark.parametrize(
    ("x", "options"),
    [
        ("x", {}),
        ("tied", {"weights": "w", "deriv": 1}),
        ("x", {"weights": "w", "cluster": "state"}),
    ],
)
def test_controls_equal_dense_least_squares(terms, x, options):
    options = options | {"h": 0.25, "eval": POINTS, "cov": True}
    got = sb.smooth(f"y ~ {x} + {terms}", data=FRAME, **options)
    names = terms.replace("factor(firm)", "firm").split(" + ")
    labels = [name for name in names if name in ("firm", "region")]
    design = pd.get_dummies(FRAME[names], columns=labels, drop_first=True, dtype=float)
    w = FRAME.w.to_numpy() if "weights" in options else np.ones(N)
    centred = design.to_numpy() - np.average(design, 0, w)
    cluster = FRAME.state.to_numpy() if "cluster" in options else None
    g, cov, factor = naive.controls(FRAME.y.to_numpy(), FRAME[x].to_numpy(), centred, w, cluster)
    own = got.sel(control=[name.replace("_", "[") + "]" * ("_" in name) for name in design])
    assert_matches(own, {"control_effect": g, "control_effect_se": np.sqrt(np.diagonal(cov))})
    want, deriv = (
        sb.smooth(FRAME.y - centred @ g, x, data=FRAME, **options),
        options.get("deriv", 0),
    )
    assert_matches(got, want[["estimate", "estimate_bc"]])
    for order, se, name in ((deriv + 1, "se", "cov"), (deriv + 2, "se_rbc", "cov_rbc")):
        rows = [
            naive.weights_of(FRAME[x].to_numpy(), w, c, 0.25, order, "epanechnikov", deriv)
            for c in POINTS
        ]
        pull = np.array(rows) @ centred
        total = factor * want[name].values + pull @ cov @ pull.T
        assert_matches(got, {name: total, se: np.sqrt(np.diagonal(total))}, 1e-7)


def test_both_ways_to_eliminate_the_largest_control_agree(monkeypatch):
    fits = []
    for cost in (0, np.inf):
        monkeypatch.setattr(effects, "_SPARSE_COST", cost)
        fits.append(sb.smooth("y ~ x + factor(firm) + region", data=FRAME, eval=POINTS))
    assert_matches(*fits)


def test_every_way_to_pass_controls_is_the_same():
    want = sb.smooth("y ~ x + a + b", data=FRAME, eval=POINTS)
    assert_close(want.control_effect, [2, -1], 0.1)
    block = FRAME[["a", "b"]]
    for controls in (["a", "b"], block, block.to_numpy(), ["a", FRAME.b], xr.DataArray(block)):
        assert_matches(sb.smooth("y", "x", data=FRAME, controls=controls, eval=POINTS), want)
    assert_matches(sb.smooth("y ~ x + a + b", data=FRAME, eval=POINTS, chunks=3), want)
    assert "control" not in sb.smooth("y ~ x", data=FRAME, controls=[], eval=POINTS).dims


def test_groups_have_their_own_effects_and_the_pooled_mean():
    frame = FRAME.assign(g=FRAME.index % 2, a=FRAME.a + 5 * (FRAME.index % 2))
    frame["y"] = frame.x + (1 + frame.g) * frame.a + 0.01 * _random.standard_normal(N)
    fit = sb.smooth("y ~ x + a", data=frame, by="g", eval=[0.5])
    assert_close(fit.control_effect, [1, 2], 1e-3)
    assert_close(fit.estimate, 0.5 + np.array([1, 2]) * frame.a.mean(), 1e-3)
    assert fit.smoothband.residuals(frame.assign(x=0.5, y=frame.y - frame.x + 0.5)).std() < 0.02


def test_a_group_that_lacks_a_level_says_so():
    frame = FRAME.assign(g=(FRAME.region != "east") & (FRAME.index % 2 == 0))
    fit, (message,) = recorded(sb.smooth, "y ~ x + region", data=frame, by="g", eval=POINTS)
    assert "lack some levels of 'region'" in message
    own = fit.sel(g=True, control="region[north]")
    assert own.control_effect.isnull() and own.control_effect_se.isnull()
    alone = sb.smooth("y ~ x + region", data=frame[frame.g], eval=POINTS)
    assert_close(fit.control_effect.sel(g=True, control="region[south]"), alone.control_effect)
    rows = frame[frame.g].assign(x=POINTS[1])
    gaps = fit.smoothband.fitted(rows).groupby(rows.region).mean().diff()
    assert_close(gaps["south"], alone.control_effect)
    assert_close(fit.control_mean.sel(g=True).sum(), 1)


def test_thousands_of_levels_are_absorbed(quiet):
    random = np.random.default_rng(1)
    x, firm = random.random(20_000), random.integers(0, 4000, 20_000)
    shift = 10 * random.standard_normal(4000)[firm]
    fit = sb.smooth(
        x + shift + random.standard_normal(20_000) / 10,
        x,
        controls=pd.Categorical(firm),
        eval=POINTS,
    )
    np.testing.assert_allclose(
        fit.estimate, POINTS + shift[np.bincount(firm)[firm] > 1].mean(), atol=0.015
    )
    assert fit.control_effect.notnull().all() and fit.control_effect_se.isnull().all()
    assert "more effects are in control_effect" in fit.smoothband.summary()


@pytest.mark.parametrize(
    ("control", "cause"),
    [
        (2 * FRAME.x + 1, "determined by x"),
        (FRAME.x**2, "determined by x"),
        (np.log(FRAME.x), "determined by x"),
        (np.sin(9 * FRAME.x), "determined by x"),
        (FRAME.x > 0.41, "determined by x"),
        (pd.cut(FRAME.x, 5), "determined by x"),
        (FRAME.x * 0, "is constant"),
        (FRAME.a - 2 * FRAME.x, "determined by x and the other controls"),
        (FRAME.firm % 5, "determined by x and the other controls"),
    ],
)
def test_a_control_that_adds_nothing_is_refused_by_name(control, cause):
    with pytest.raises(ValueError, match=f"'mine' (is )?{cause}"):
        sb.smooth("y ~ x + a + factor(firm) + mine", data=FRAME.assign(mine=control))


def test_effects_within_which_x_is_constant_are_refused():
    frame = FRAME.assign(x=FRAME.firm // 4)
    with pytest.raises(ValueError, match="'firm' is determined by x"):
        sb.smooth("y ~ x + factor(firm)", data=frame)


@pytest.mark.parametrize(
    "control",
    [np.arange(N) % 7 == 0, np.arange(N) == 39, np.random.default_rng(2).normal(size=N).cumsum()],
    ids=["weekday", "one row", "random walk"],
)
def test_controls_of_a_time_series_are_kept(control):
    fit = sb.smooth(FRAME.a + 9 * control, np.arange(N), controls=control)
    assert abs(fit.control_effect - 9) < 4 * fit.control_effect_se + 3 * (control.sum() == 1)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("y ~ x + a",), {"controls": "b"}, "leave controls= out"),
        (("y", "x"), {"controls": ["a", "regoin"]}, "Did you mean 'region'"),
        (("y", "x"), {"controls": ["regoin"]}, "Did you mean 'region'"),
        (("y", "x"), {"controls": ["a", "a"]}, "two columns named 'a'"),
        (("y", "x"), {"controls": np.arange(N).astype(str)}, "Every row is a singleton"),
    ],
)
def test_bad_controls_are_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        sb.smooth(*arguments, **{"data": FRAME} | options)


def test_a_control_that_is_constant_in_one_group_fails_that_group_only():
    frame = FRAME.assign(g=FRAME.index % 2, a=FRAME.a * (FRAME.index % 2))
    fit, (message,) = recorded(sb.smooth, "y ~ x + a", data=frame, by="g", eval=POINTS)
    assert "'a' is constant" in message
    assert flagged(fit, "group_failed").tolist() == [[True] * 4, [False] * 4]


def test_residuals_and_the_plot_take_the_controls_off(tmp_path):
    frame = FRAME.assign(firm=FRAME.firm.mask(FRAME.index == 3))
    fit, _ = recorded(sb.smooth, "y ~ x + a + b + region + factor(firm)", data=frame)
    fit.to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    residuals = fit.smoothband.residuals(frame)
    assert residuals.isna().tolist() == frame.firm.isna().tolist()
    assert 0.9 < residuals.std() < 1.05 and abs(residuals.mean()) < 0.05
    assert_close(fit.smoothband.residuals(FRAME).drop(3), residuals.drop(3))
    dots = next(own for own in fit.smoothband.plot(data=frame[:900]) if "adjusted" in own.label)
    want = residuals + fit.smoothband.predict(frame.x).values
    assert_close(dots.dimension_values(1), want[:900].dropna())
