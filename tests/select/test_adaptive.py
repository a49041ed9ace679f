"""The adaptive bandwidths: their plain twins, their laws, and their verdict on other selectors."""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smoothband as sb
from naive import adaptive as naive
from replication.designs import DESIGNS as STRESS
from replication.designs import heaped, tied_rows, wave
from smoothband._r_named.lpcde.adaptive import bend
from smoothband._r_named.lpcde.cloud import Slab
from smoothband._select import steps
from support import DESIGNS, assert_matches, draw, flagged, recorded

ADAPTIVE = {"bwselect": "adaptive"}
designs, seeds = st.sampled_from(list(DESIGNS)), st.integers(0, 10**6)
close = partial(np.testing.assert_allclose, rtol=1e-7)

#: Each selector as a function of y, the column that h lies along, weights and options.
SELECTORS = {
    "lpbwselect": lambda y, x, w, **own: sb.lpbwselect(y, x, weights=w, **ADAPTIVE, **own),
    "lpbwdensity": lambda y, x, w, **own: sb.lpbwdensity(x, weights=w, **ADAPTIVE, **own),
    "kdbwselect": lambda y, x, w, **own: sb.kdbwselect(x, **ADAPTIVE, **own),
    "lpbwcde": lambda y, x, w, **own: sb.lpbwcde(x, y, **ADAPTIVE, **own),
    "smooth": lambda y, x, w, **own: sb.smooth(y, x, weights=w, **own),
    "density": lambda y, x, w, **own: sb.density(x, weights=w, **own),
}
selectors = pytest.mark.parametrize("select", SELECTORS.values(), ids=SELECTORS)


def points(x):
    return np.linspace(x.min(), x.max(), 17)


def test_the_steps_back_are_the_mse_ratios_of_the_textbook():
    assert steps.regression_step("epanechnikov", 1, 0) == pytest.approx((2 / 3 / 5.3) ** 0.2)
    ratio = steps.regression_step("epanechnikov", 1, 0) / steps.regression_step("gaussian", 1, 0)
    assert ratio == pytest.approx(2.214, abs=1e-3)
    # The variance constant over the squared bias constant is 1170 / 7, 140 and 60.
    for kernel, constant in (("triangular", 1170 / 7), ("epanechnikov", 140), ("uniform", 60)):
        assert steps.density_step(kernel, 2, 1) == pytest.approx((constant / 90 / 9.5) ** 0.2)
    assert steps.kernel_density_step("uniform") == pytest.approx((18 / 90 / 9.5) ** 0.2)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("p", "deriv", "kernel", "weighted"),
    [(1, 0, "epanechnikov", False), (2, 1, "triangular", True), (0, 0, "uniform", False)],
)
def test_the_regression_equals_its_twin(design, p, deriv, kernel, weighted, quiet):
    y, x, w, _ = draw(design, 300)
    w, step = w if weighted else None, steps.regression_step(kernel, p, deriv)
    options = {"eval": points(x), "p": p, "deriv": deriv, "kernel": kernel, "weights": w}
    got = sb.lpbwselect(y, x, **ADAPTIVE, **options)
    close(got.h, naive.regression(y, x, points(x), step, p, deriv, w, kernel))


@given(designs, seeds, st.booleans())
def test_the_densities_equal_their_twin(design, seed, weighted):
    _, x, w, _ = draw(design, 700, seed)
    w, at = w if weighted else None, points(x)
    got = sb.lpbwdensity(x, eval=at, weights=w, **ADAPTIVE)
    want = naive.density(x, at, steps.density_step("triangular", 2, 1), w)
    floors = [naive.nearest(np.unique(x), t, 23) for t in at]
    close(got.h, np.clip(want, floors, np.maximum(at - x.min(), x.max() - at)), rtol=1e-6)
    want = naive.density(x, at, steps.kernel_density_step("epanechnikov"), cut=False)
    floors = [max(naive.nearest(x, t, 21), naive.nearest(np.unique(x), t, 7) * 3.2 / 3) for t in at]
    close(sb.kdbwselect(x, eval=at, **ADAPTIVE).h, np.maximum(want, floors), rtol=1e-6)


@given(designs, seeds, st.integers(1, 3))
def test_the_conditional_bend_equals_its_twin(design, seed, degree):
    y, x, _, _ = draw(design, 400, seed)
    y = y.round(1)
    order = np.argsort(y)
    close(
        bend(Slab(y[order], x[None, order]), 0, degree),
        naive.conditional_bend(y, x, degree),
        atol=1e-9,
    )


def test_the_conditional_bandwidth_in_y_is_the_densitys_on_the_x_window():
    y, x, _, _ = draw("uniform", 3000)
    at = np.quantile(y, [0.3, 0.5, 0.7])
    got = sb.lpbwcde(y, x, given=0.5, eval=at, **ADAPTIVE)
    weight = 1 - ((x - 0.5) / got.hx.values[0]) ** 2
    step = steps.density_step("epanechnikov", 2, 1)
    close(got.h, naive.density(y[weight > 0], at, step, weight[weight > 0]))


@selectors
@given(designs, seeds, st.integers(-30, 30), st.integers(-999, 999))
def test_h_follows_shifts_and_units(select, quiet, design, seed, power, shift):
    y, x, w, _ = draw(design, 400, seed)
    # On this lattice the change of units is exact, so that equal gaps stay equal.
    x, unit = np.round(x * 2**20) / 2**20, 3 * 2.0**power
    moved = select(
        7 - y / unit * 2.0**power * 1e3, (x + shift) * unit, 5 * w, eval=(points(x) + shift) * unit
    )
    close(moved.h / unit, select(y, x, w, eval=points(x)).h, rtol=1e-5)


@selectors
@given(designs, seeds)
def test_h_ignores_row_order_and_the_grid(select, quiet, design, seed):
    y, x, w, _ = draw(design, 400, seed)
    order, whole = np.random.default_rng(seed).permutation(400), select(y, x, w, eval=points(x))
    close(select(y[order], x[order], w[order], eval=points(x)).h, whole.h)
    some = select(y, x, w, eval=points(x)[[9, 2]])
    assert_matches(some, whole.isel(eval_point=[9, 2]), 1e-12)
    assert_matches(select(y, x, w, eval=points(x), chunks=5).compute(), whole, 1e-12)


def assert_continuous(select, x):
    at = np.linspace(x.min() - 0.1, x.max() + 0.1, 4001)
    h = select(eval=at).h.values
    # Halving the interval of the largest change twenty times leaves nothing of it.
    k = np.abs(np.diff(h)).argmax()
    at = at[k : k + 2]
    for _ in range(2):
        at = np.linspace(*at, 1025)
        change = np.abs(np.diff(select(eval=at).h.values))
        at = at[change.argmax() : change.argmax() + 2]
    assert change.max() < 1e-6 * h[k]


@selectors
@given(designs, seeds)
def test_h_is_continuous(select, quiet, design, seed):
    y, x, w, _ = draw(design, 400, seed)
    assert_continuous(partial(select, y, x, w), x)


def shared_noise(random):
    return tied_rows(random, 150, 4, wave, 0.6)


def heaps(random):
    x = heaped(random, random.normal(40, 9, 1500), {5: 0.3, 1: 0.5, 1 / 64: 0.2})
    return np.sin(x / 5) + random.standard_normal(x.size) / 2, x


@pytest.mark.parametrize("name", ["smooth", "density"])
@given(st.sampled_from([shared_noise, heaps]), seeds, st.integers(-30, 30), st.integers(-999, 999))
def test_h_keeps_its_laws_with_ties_and_heaps(name, quiet, sample, seed, power, shift):
    random, select = np.random.default_rng(seed), SELECTORS[name]
    y, x = sample(random)
    x, unit, order = np.round(x * 2**20) / 2**20, 3 * 2.0**power, random.permutation(x.size)
    w, at = random.uniform(0.5, 2, x.size), points(x)
    whole = select(y, x, w, eval=at)
    moved = select(7 - 1e3 * y, (x + shift) * unit, 5 * w, eval=(at + shift) * unit)
    close(moved.h / unit, whole.h, rtol=1e-5)
    assert_matches(select(y[order], x[order], w[order], eval=at), whole, 1e-7)
    assert_matches(select(y, x, w, eval=at[[9, 2]]), whole.isel(eval_point=[9, 2]), 1e-12)
    assert_continuous(partial(select, y, x, w), x)


@pytest.mark.parametrize("name", ["smooth", "density"])
@pytest.mark.parametrize("sample", [shared_noise, heaps])
def test_partitions_find_the_same_ties_and_heaps(name, sample, quiet):
    y, x = sample(np.random.default_rng(0))
    frame, select = pd.DataFrame({"y": y, "x": x}).sample(frac=1, random_state=0), SELECTORS[name]
    whole, parts = (
        select("y", "x", None, data=data) for data in (frame, dd.from_pandas(frame, npartitions=5))
    )
    assert_matches(parts, whole)
    assert parts.attrs["errors"] == whole.attrs["errors"]


@pytest.mark.parametrize("stray", [999.0, -1e9, 9.97e36])
def test_a_stray_value_leaves_the_bulk_alone(stray):
    y, x, _, _ = draw("uniform", 2000)
    at = np.linspace(0.2, 0.8, 7)
    far = sb.smooth(np.r_[y, 0], np.r_[x, stray], eval=at)
    close(far.h, sb.smooth(y, x, eval=at).h, rtol=0.25)
    close(sb.density(np.r_[y, stray], eval=at).h, sb.density(y, eval=at).h, rtol=0.25)


@pytest.mark.parametrize(
    ("fit", "select", "columns"),
    [
        (sb.lprobust, sb.lpbwselect, "yx"),
        (sb.kdrobust, sb.kdbwselect, "y"),
        (sb.lpdensity, sb.lpbwdensity, "y"),
        (sb.lpcde, sb.lpbwcde, "yx"),
    ],
)
def test_each_estimator_takes_the_selector_or_its_result(fit, select, columns, quiet):
    options = {"data": sb.datasets.fan_gijbels(2000).assign(g=[0, 1] * 1000), "by": "g"}
    direct = fit(*columns, **ADAPTIVE, **options)
    assert direct.attrs["bwselect"] == "adaptive"
    assert_matches(fit(*columns, h=select(*columns, **ADAPTIVE, **options), **options), direct)
    if fit is not sb.lprobust:
        assert "adaptive" not in select(*columns, bwselect="all", **options).bwselect


def test_lpcde_chooses_h_for_the_hx_that_it_is_given():
    frame, options = sb.datasets.conditional_normal(5000), {"given": 0, "eval": [0], **ADAPTIVE}
    narrow, wide = (sb.lpcde("y", "x", data=frame, hx=hx, **options) for hx in (0.03, 0.6))
    assert (narrow.hx.item(), wide.hx.item()) == (0.03, 0.6)
    assert narrow.h > wide.h


def test_clusters_of_time_keep_serial_errors_from_passing_for_signal():
    random, x = np.random.default_rng(0), np.arange(3000.0)
    y = np.convolve(random.standard_normal(3019), np.ones(20), "valid")
    assert sb.smooth(y, x, errors="independent").h.median() < 15
    assert sb.smooth(y, x, cluster=x // 100).h.median() > 300


def warns(function, design, samples):
    """Return the share of samples in which the default call is flagged, with one warning."""
    random, count = np.random.default_rng(1), 0
    for _ in range(samples):
        columns, options = STRESS[design].draw(random)
        fit, messages = recorded(function, *columns, **options if "given" in options else {})
        advice = sum('bwselect="adaptive"' in message for message in messages)
        assert advice == flagged(fit, "oversmoothed").any()
        count += advice
    return count / samples


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["income", "engel", "stray", "cycles", "seasons"])
def test_lprobust_warns_where_it_oversmooths(name):
    assert warns(sb.lprobust, f"regression/{name}", 30) >= 0.9


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["paper", "line", "flat", "sine", "kink"])
def test_lprobust_is_silent_where_it_does_not(name):
    assert warns(sb.lprobust, f"regression/{name}", 100) <= 0.05


@pytest.mark.simulation
def test_the_densities_warn_where_they_oversmooth():
    assert warns(sb.lpdensity, "density/claw", 30) >= 0.9
    assert warns(sb.lpdensity, "density/stray", 200) >= 0.9
    assert warns(sb.lpdensity, "density/waiting", 200) <= 0.05
    assert warns(sb.kdrobust, "density/apart", 30) >= 0.9
    assert warns(sb.kdrobust, "density/normal", 100) <= 0.05
    assert warns(sb.lpcde, "conditional/income", 20) >= 0.9
    assert warns(sb.lpcde, "conditional/normal", 60) <= 0.05


def test_only_a_selected_bandwidth_is_judged(quiet):
    (y, x), _ = STRESS["regression/cycles"].draw(np.random.default_rng(0))
    selected = sb.lprobust(y, x)
    assert flagged(selected, "oversmoothed").mean() > 0.8
    assert_matches(sb.lprobust(y, x, h=sb.lpbwselect(y, x, bwselect="imse-dpi")), selected)
    own = sb.lprobust(y, x, h=selected.h.values)
    assert not own.status.any()
    assert_matches(own, selected.drop_vars("status"))
    assert not sb.lprobust(y, x, **ADAPTIVE).status.any()


def test_the_verdict_allows_for_clusters(quiet):
    random, x = np.random.default_rng(0), np.arange(3000.0)
    y = random.standard_normal(3000) + random.standard_normal(100).repeat(30)
    assert flagged(sb.lprobust(y, x), "oversmoothed").any()
    assert not sb.lprobust(y, x, cluster=x // 30).status.any()


@pytest.mark.parametrize("y", [np.full(500, 0.1), 1e9 + np.arange(500) / 8], ids=["flat", "line"])
def test_rounding_is_no_evidence(y, quiet):
    assert sb.smooth(y, np.arange(500.0)).h.min() > 100
