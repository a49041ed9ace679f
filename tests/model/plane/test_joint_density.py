"""Densities of two columns."""

import numpy as np
import pandas as pd
import pytest

import smoothband as sb
from naive import plane as naive
from replication import plane as study
from replication.plane_designs import oval
from support import assert_close, assert_matches, flagged, recorded

POINTS = pd.DataFrame({"a": [0.0, 0.4, 1.0], "b": [0.05, 0.5, 1.0]})
H = 0.65, 0.35
WINDOWS = np.hstack([POINTS, np.tile(H, (3, 1))])
BOUNDS = {"a": (0, None), "b": (0, 1)}


def corner(n=2000):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"a": random.exponential(size=n), "b": random.random(n)})
    return frame.assign(w=random.uniform(0.5, 1 + frame.a), firm=random.integers(300, size=n))


def normal(n=2000):
    return pd.DataFrame(oval(np.random.default_rng(0), n), columns=["a", "b"])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kernel", naive.KERNELS)
def test_a_given_bandwidth_gives_the_weighted_mean_of_the_boundary_kernel(kernel, weights):
    frame = corner()
    options = {"eval": POINTS, "h": H, "bounds": BOUNDS, "kernel": kernel, "weights": weights}
    fit = sb.density(["a", "b"], data=frame, cov=True, **options)
    shares = frame.w.values / frame.w.sum() if weights else np.full(2000, 1 / 2000)
    for names, terms in ((("estimate", "se", "cov"), 3), (("estimate_bc", "se_rbc", "cov_rbc"), 6)):
        ends, places = [(0, np.inf), (0, 1)], frame[["a", "b"]].values
        lines = np.array([naive.density_weights(places, w, terms, kernel, ends) for w in WINDOWS])
        scores = (lines - (lines @ shares)[:, None]) * shares
        want = lines @ shares, np.linalg.norm(scores, axis=1), scores @ scores.T
        assert_matches(fit, dict(zip(names, want, strict=True)))


@pytest.mark.parametrize("kernel", naive.KERNELS)
def test_a_rounded_column_is_summed_over_its_values(kernel):
    frame = corner().assign(a=lambda f: np.floor(4 * f.a) / 4)
    fit = sb.density(["a", "b"], data=frame, eval=POINTS, h=H, bounds=BOUNDS, kernel=kernel)
    places, ends = frame[["a", "b"]].values, [(0, 20), (0, 1)]
    assert_close(
        fit.estimate_bc,
        [naive.density_weights(places, w, 6, kernel, ends, (0.25, 0)).mean() for w in WINDOWS],
    )


@pytest.mark.parametrize("step", [0.25, 0.5, 1])
def test_rounding_draws_no_stripes(quiet, step):
    frame = normal(30_000).assign(a=lambda f: step * np.round(f.a / step))
    frame["b"] = np.random.default_rng(1).normal(size=len(frame))
    line = sb.density(
        ["a", "b"], data=frame, eval={"a": np.linspace(0.3, 2.5, 111), "b": [0]}
    ).estimate
    assert (line.diff("a") < 0).all()


def test_heaps_draw_no_stripes(quiet):
    frame = normal(20_000).assign(
        a=lambda f: np.where(f.index % 2, (40 + 10 * f.a).round(), 5 * (8 + 2 * f.a).round())
    )
    line = sb.density(["a", "b"], data=frame, eval={"a": np.arange(43, 60.0), "b": [0]}).estimate
    assert (line.diff("a") < 0).all()


@pytest.mark.parametrize(
    "frame", [corner(), normal(), normal(300)], ids=["corner", "normal", "small"]
)
def test_the_default_grid_holds_all_of_a_density_that_is_never_negative(frame):
    fit = sb.density(["a", "b"], data=frame)
    assert fit.estimate.dims == ("a", "b") and fit.ci_rbc.min() >= 0
    assert fit.estimate.integrate(["a", "b"]).item() == pytest.approx(1, abs=0.04)


def test_a_corner_is_found_and_nothing_lies_beyond_it():
    fit = sb.density(["a", "b"], data=corner(20_000), eval=[[0.01, 0.01], [-0.2, 0.5], [1, 1.1]])
    assert fit.estimate.values == pytest.approx([1, 0, 0], abs=0.1)
    assert flagged(fit, "sparse").tolist() == [False, True, True]


def test_the_selected_density_follows_units_and_ignores_order():
    frame, units = normal(), np.array([250, 1e-3])
    want = sb.density(["a", "b"], data=frame, eval=POINTS)
    got = sb.density((frame * units + 7)[::-1][["b", "a"]], eval=POINTS * units + 7)
    assert_close(got.h[:, ::-1], want.h * units, 1e-7)
    assert_close(got.ci_rbc, want.ci_rbc / units.prod(), 1e-7)


def test_arrays_and_terms_are_read():
    frame = normal()
    want = sb.density(["a", "b"], data=frame, eval=POINTS)
    for pair in ([frame.a.values, frame.b.values], frame.values):
        assert_close(sb.density(pair, eval=POINTS.values).estimate, want.estimate)
    logs = sb.density(
        ["a", "log(b)"], data=frame.eval("b = exp(b)"), eval=POINTS.eval("b = exp(b)")
    )
    assert_close(logs.estimate, want.estimate)


def test_a_mass_point_is_flagged():
    frame = corner().assign(a=lambda f: f.a.where(f.index % 4 > 0, 0.0))
    fit, (message,) = recorded(sb.density, ["a", "b"], data=frame, eval=[[0, 0.5], [2, 0.5]])
    assert flagged(fit, "mass_point").tolist() == [True, False]
    assert "many rows share" in message


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (["a", "b", "w"], {}, "one column, or two for a joint density; got 3"),
        (["a", "b"], {"bounds": (0, 1)}, "a pair for each column"),
        (["a", "b"], {"bounds": {"b": (0, 0.5)}}, "rows of x .column 'b'. lie outside bounds"),
        (["log(a)", "b"], {"aspect": "equal"}, "two columns in the same units"),
        ("a", {"aspect": "equal"}, "this fit has one"),
    ],
)
def test_refusals_name_their_cause(columns, options, message):
    with pytest.raises(ValueError, match=message):
        sb.density(columns, data=corner(), **options)


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["normal", "corner", "rounded", "households"])
def test_intervals_cover(quiet, name):
    draws = [study.score(f"joint/{name}", seed) for seed in range(12)]
    assert 0.92 <= np.mean([draw["ci"] for draw in draws]) <= 0.985
