import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri
from scipy.stats import norm, truncnorm

import smoothband as sb
from naive import density as naive
from support import assert_close, assert_matches, flagged

FRAME = sb.datasets.conditional_normal(1500).assign(z=np.random.default_rng(1).normal(20, 5, 1500))


@settings(max_examples=40)
@given(
    st.sampled_from([(0,), (1,), (0, 0), (0, 1)]),
    st.integers(0, 2),
    st.sampled_from(["epanechnikov", "triangular", "uniform"]),
    st.booleans(),
    st.booleans(),
)
def test_lpcde_equals_plain_numpy(quiet, deriv_x, deriv, kernel, tied, varying):
    d, y = len(deriv_x), FRAME.y.round(1 if tied else 15).to_numpy()
    x, hx = (
        FRAME[["x", "z"][:d]].to_numpy(),
        np.outer([1, 1, 0.8, 1.2] if varying else [1] * 4, [1, 7][:d]),
    )
    options = {"given": np.array([0.2, 21][:d]), "eval": [0.4, -0.7, 0, 1.2], "h": 1.0}
    options |= {"deriv": deriv, "deriv_x": deriv_x, "kernel": kernel}
    assert_matches(sb.lpcde(y, x, hx=hx, cov=True, **options), naive.lpcde(y, x, hx=hx, **options))


def test_the_covariance_carries_across_blocks_of_rows(quiet):
    frame = sb.datasets.conditional_normal(20_000).round({"y": 2})
    options = {"data": frame, "h": 0.5, "hx": 0.6, "cov": True, "deriv": 0}
    points = np.linspace(-1, 1, 401)
    many, few = (sb.lpcde("y", "x", eval=own, **options) for own in (points, points[::100]))
    assert_close(many.cov_rbc[::100, ::100], few.cov_rbc)
    assert_close(np.diagonal(many.cov_rbc), many.se_rbc**2)


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.simulation
def test_intervals_cover_in_the_interior_and_at_the_boundary(columns, quiet):
    random, law, fits = np.random.default_rng(columns), truncnorm(-1, 1), []
    for _ in range(1000):
        # This is law.ppf, which would take longer than the fit.
        y = ndtri(ndtr(-1) + (ndtr(1) - ndtr(-1)) * random.random(2000))
        x = random.uniform(-1, 1, (2000, columns))
        fit = sb.lpcde(y, x, given=[[0.0] * columns, [1.0] * columns], eval=[0, 1])
        fits.append([np.diagonal(fit.estimate_bc), np.diagonal(fit.se_rbc)])
    estimate, se = np.moveaxis(fits, 1, 0)
    coverage = np.mean(np.abs(estimate - law.pdf([0, 1])) <= norm.ppf(0.975) * se, axis=0)
    assert np.abs(se.mean(axis=0) / estimate.std(axis=0) - 1).max() <= 0.12
    assert ((coverage >= 0.92) & (coverage <= 0.97)).all()


@pytest.mark.parametrize("bwselect", ["imse-rot", "mse-rot"])
def test_results_follow_the_units_of_each_column(bwselect, quiet):
    scale, shift = pd.Series({"y": 30, "x": 1e-3, "z": 7}), pd.Series({"y": -500, "x": 2, "z": 1e4})
    given, points = pd.Series({"x": 0.3, "z": 18}), np.array([-1, 0.2, 1])
    options = {"deriv_x": (1, 0), "bwselect": bwselect}
    base = sb.lpcde("y", ["x", "z"], data=FRAME, given=given, eval=points, **options)
    data, given = FRAME * scale + shift, (given * scale + shift).dropna()
    moved = sb.lpcde("y", ["x", "z"], data=data, given=given, eval=30 * points - 500, **options)
    assert_matches(moved * 30e-3, base[["estimate", "se", "estimate_bc", "se_rbc"]])
    assert_matches({"h": moved.h / 30, "hx": moved.hx / [1e-3, 7]}, base[["h", "hx"]])


@pytest.mark.parametrize("x", ["x", ["x", "z"]])
def test_each_given_is_treated_on_its_own(x, quiet):
    points = np.linspace([-1, 15], [1, 25], 6)[:, : len(x)]
    surface = sb.lpcde("y", x, data=FRAME, given=points, band=True, normalize=True)
    for k in (0, 4):
        alone = sb.lpcde("y", x, data=FRAME, given=points[k], band=True, normalize=True)
        assert_matches(surface.isel(given=k), alone)
    chosen = sb.lpbwcde("y", x, data=FRAME, given=points, neval=4)
    direct = sb.lpcde("y", x, data=FRAME, given=points, neval=4, bwselect="mse-rot")
    assert_matches(sb.lpcde("y", x, data=FRAME, h=chosen), direct)


def test_a_normalized_density_has_mass_one_and_no_negative_interval(quiet):
    fit = sb.lpcde("y", "x", data=FRAME, given=1, eval=np.linspace(-5, 7, 2000), normalize=True)
    assert fit.estimate.integrate("eval_point") == pytest.approx(1, abs=0.01)
    assert fit.smoothband.confint(0.999).min() == 0


def test_se_false_returns_the_same_estimates_alone(quiet):
    full, lean = (sb.lpcde("y", "x", data=FRAME, se=se) for se in (True, False))
    assert set(lean) == {"estimate", "estimate_bc", "h", "hx", "eff_n", "status"}
    assert_matches(full, lean)


def test_sparse_points_get_a_status_and_no_warning():
    fit = sb.lpcde("y", "x", data=FRAME, given=0, eval=[0, 9], h=0.8, hx=0.5, band=True)
    assert flagged(fit, "sparse").tolist() == [False, True]
    assert fit.estimate[1] == 0
    assert fit.band_rbc.isnull().values.tolist() == [[False, False], [True, True]]


def test_an_empty_x_window_is_singular():
    with pytest.warns(sb.SmoothbandWarning, match="singular"):
        fit = sb.lpcde("y", "x", data=FRAME, given=[0, 9], eval=[0], h=0.8, hx=0.5, cov=True)
    assert flagged(fit, "singular").ravel().tolist() == [False, True]
    assert fit.estimate.isnull().values.ravel().tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": [0, 1, 2]}, "given must hold 2 values"),
        ({"hx": [1, 2, 3]}, "hx must hold 2 values"),
        ({"data": FRAME.assign(z=1)}, r"'z'\) is constant"),
        ({"data": FRAME.assign(z="a")}, r"'z'\) must be numeric"),
        ({"data": FRAME.assign(y=FRAME.x)}, "no noise"),
        ({"normalize": True, "deriv": 0}, "normalize applies to a density"),
        ({"deriv_x": 1}, "one order for each"),
        ({"se": False, "band": True}, "se=False"),
        ({"p_rbc": 1}, "p_rbc must be at least p"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sb.lpcde("y", ["x", "z"], **{"data": FRAME} | options)


def test_normalizing_divides_covariances_by_the_squared_mass(quiet):
    options = {"data": sb.datasets.conditional_normal(300), "given": 0, "h": 2.5, "hx": 1}
    options |= {"eval": [-1, 0, 1], "cov": True}
    plain, normalized = (sb.lpcde("y", "x", normalize=own, **options) for own in (False, True))
    for estimate, se, cov in (("estimate", "se", "cov"), ("estimate_bc", "se_rbc", "cov_rbc")):
        mass = (plain[estimate] / normalized[estimate]).values[0]
        assert abs(mass - 1) > 1e-3
        assert_matches(normalized, {se: plain[se] / mass, cov: plain[cov] / mass**2})
