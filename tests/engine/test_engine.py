"""The engine's parts against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import smoothband as sb
from naive import npqreg, regression
from smoothband._input.index import sorted_part
from smoothband._input.table import Neighbours
from smoothband_engine.cdf import functional
from smoothband_engine.data.kernels import UNIFORM, windows
from smoothband_engine.data.neighbours import ROUNDING, neighbour_residuals
from smoothband_engine.data.rows import NOTHING, Rows
from smoothband_engine.fit import factor
from smoothband_engine.fit.minimize import argmin
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.mixed.kernel import make_kernel, radii
from smoothband_engine.mixed.response import SLOPE, ResponseKernel, cdf_lines
from smoothband_engine.sums.scores import Scores, scatter
from smoothband_engine.sums.tree import NEIGHBOURS
from support import DESIGNS, assert_close, draw

designs, seeds = st.sampled_from(list(DESIGNS)), st.integers(0, 1000)


def flat(c, h, power=0, residual=0):
    """Return the score ((x - c) / h)^power on a closed window."""
    weight = np.array([[[c, h, *[0.0] * power, 2.0]]])
    return Scores(UNIFORM, np.array([c]), np.array([h]), np.array([[h]]), weight, residual)


@given(designs, seeds, st.integers(1, 5000), st.floats(0.001, 1), st.integers(0, 14))
def test_window_sums_are_exact(design, seed, n, width, power):
    _, x, w, _ = draw(design, n + 1, seed)
    part, _ = sorted_part({"x": x, "weights": w}, 0.0, Neighbours(0))
    c, h = x[0], width * np.ptp(x) or 1.0
    terms = (w * ((x - c) / h) ** power)[np.abs(x - c) <= h]
    (got,) = Sample(part).totals([flat(c, h, power)], squared=False)
    assert abs(got[0] - terms.sum()) <= 1e-12 * max(np.abs(terms).sum(), 1)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("matches", [1, 3, 40])
def test_neighbour_residuals_follow_the_window(design, matches):
    y, x, _, _ = draw(design, 2500)
    part, order = sorted_part({"y": y, "x": x}, 0.0, Neighbours(matches), keep_order=True)
    for h in np.ptp(x) * np.array([0.02, 0.3, 2]):
        rows, scores = np.abs(x - x[0]) <= h, flat(x[0], h, residual=NEIGHBOURS)
        want = regression.neighbour_residuals(y[rows], x[rows], matches)
        assert_close(scatter(part.rows, scores, 0, order, x.size)[0, rows], want, 1e-12)
        assert_close(Sample(part).totals([scores]), want @ want, 1e-12)


@pytest.mark.parametrize(("code", "name"), list(enumerate(regression.KERNELS)))
def test_a_window_is_the_rows_of_positive_weight(code, name):
    x, h = np.arange(-300, 301) / 10, np.arange(1, 200) / 100
    lo, hi = windows(x, code, np.full(h.size, 0.3), h)
    want = regression.KERNELS[name]((x - 0.3) / h[:, None]) > 0
    assert (hi - lo).tolist() == want.sum(axis=1).tolist()


@given(designs, seeds, st.integers(1, 400))
def test_order_statistics(design, seed, k):
    x = draw(design, 300, seed)[1]
    sample, levels = Sample(Part(Rows(np.sort(x)))), np.linspace(0, 1, 23)
    points = np.append(x[:5], [x.min() - 1, x.mean()])
    assert sample.quantiles(levels).tolist() == np.quantile(x, levels).tolist()
    for values, distinct in ((x, False), (np.unique(x), True)):
        want = np.sort(np.abs(values - points[:, None]))[:, min(k, values.size) - 1]
        assert sample.nearest(points, k, distinct=distinct).tolist() == want.tolist()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "options",
    [{}, {"kernel": "epa", "deriv": 0, "p": 1}, {"kernel": "uni", "masspoints": False, "p": 4}],
    ids=str,
)
@pytest.mark.parametrize("weighted", [False, True])
def test_a_densitys_variance_by_blocks_is_that_by_rows(
    design, options, weighted, monkeypatch, quiet
):
    _, x, w, _ = draw(design, 20_000)
    options = options | {"eval": np.quantile(x, [0, 0.1, 0.5, 0.99]), "h": x.std() / 2}
    by_blocks = sb.lpdensity(x, weights=w if weighted else None, **options)
    monkeypatch.setattr(functional, "LEAST_ROWS", np.inf)
    by_rows = sb.lpdensity(x, weights=w if weighted else None, **options)
    for name in ("se", "se_rbc"):
        np.testing.assert_allclose(by_blocks[name], by_rows[name], rtol=1e-9)


def test_clean_data_need_no_pass_over_the_rows(monkeypatch):
    monkeypatch.setattr(factor, "_from_rows", lambda *_: pytest.fail("fell back to the rows"))
    y, x, _, _ = draw("far from zero", 20_000)
    fit = Sample(sorted_part({"y": y, "x": x}, 0.0, Neighbours(0))[0]).fit(
        0, np.sort(x)[::999].copy(), 1.0, 6
    )
    assert (fit.rank == 7).all()


def test_an_ill_conditioned_window_falls_back_to_the_rows():
    random = np.random.default_rng(0)
    x = np.concatenate([random.normal(0, 1e-3, 2000), random.normal(1, 1e-3, 2000)])
    y = x**4 + x**3 - x
    fit = Sample(sorted_part({"y": y, "x": x}, 0.0, Neighbours(0))[0]).fit(
        0, np.array([0.5]), 1.0, 4
    )
    assert_close([fit.coefficient(4, k) for k in range(5)], [-0.3125, 0.25, 3, 3, 1])


@given(st.floats(0.1, 50), st.floats(-50, 50), st.floats(1e-6, 1e-2))
def test_argmin_ends_where_scipys_brent_does(b1, b2, v):
    def objective(h):
        return h**2 * (b1 + h * b2) ** 2 + v / h

    want = minimize_scalar(objective, bounds=(0, 1), method="bounded", options={"xatol": 3e-12}).x
    assert_close(argmin([(b1 * b1, 2), (2 * b1 * b2, 3), (b2 * b2, 4), (v, -1)]), want, 1e-6)


def lines(name, order, u):
    response = ResponseKernel(
        -u, make_kernel(name, order), 1.0, NOTHING, 0, NOTHING, -np.inf, np.inf
    )
    return [line[0] for line in cdf_lines(response, np.zeros(1), SLOPE)]


def test_the_vectorized_normal_is_exact_to_rounding():
    u = np.linspace(-45, 45, 200_001)
    cdf, density = lines("gaussian", 2, u)
    assert np.abs(cdf - norm.cdf(u)).max() < 4e-15
    np.testing.assert_allclose(density, norm.pdf(u), rtol=1e-14, atol=1e-305)


@pytest.mark.parametrize("name", ["gaussian", "epanechnikov"])
@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_kernels_have_their_order_and_integral(name, order):
    u, step = np.linspace(-12, 12, 240_001, retstep=True)
    cdf, density = lines(name, order, u)
    moments = [np.sum(u**k * density) * step for k in range(order + 1)]
    np.testing.assert_allclose(moments[:-1], np.arange(order) == 0, atol=1e-5)
    assert abs(moments[-1]) > 0.1
    np.testing.assert_allclose(np.cumsum(density) * step, cdf, atol=1e-4)


def test_radii_pass_over_ties_and_stretch_past_the_sample():
    x = np.array([0.0, 0, 0, 1, 3, 7])
    assert radii(x, x, 2).tolist() == [npqreg.radius(x, at, 2) for at in x]
    assert radii(x, x, 3, own_rows=True).tolist() == [1, 1, 1, 1, 3, 7]
    assert radii(x, x[:1], 10).tolist() == [3 * 10 / 5]


@pytest.mark.parametrize("each", [1, 2])
def test_with_slack_rounding_decides_no_neighbour(each):
    steps = np.arange(300.0).repeat(each)
    y = np.random.default_rng(0).normal(size=steps.size)
    part, _ = sorted_part({"y": y, "x": 2000 + steps / 12}, 0.0, Neighbours(3, ROUNDING))
    got = np.empty(y.size)
    neighbour_residuals(part.rows, 0, UNIFORM, 2000.0, np.inf, got, np.empty(y.size))
    np.testing.assert_allclose(got, regression.neighbour_residuals(y, steps, 3), atol=1e-12)
