"""Every status, on both sides of its threshold."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import smoothband as sb
from smoothband._core.errors.independent import Independent
from smoothband._core.scores.mean import RowNoise
from smoothband._input.index import sorted_part
from smoothband._input.table import Neighbours
from smoothband._local.regression import LocalRegression
from smoothband._local.regression_bandwidth import RegressionJudge
from smoothband._local.regression_settings import RegressionSettings
from smoothband._results.status import FLAGS
from smoothband_engine.fit.sample import Sample
from support import assert_close, flagged

pytestmark = pytest.mark.usefixtures("quiet")

STEPS = np.arange(101.0)
NOISE = np.random.default_rng(0).standard_normal(4000)
#: For each status, pairs of results: the first just has it, and the second just has not.
PAIRS = []


def threshold(meaning):
    def add(function):
        PAIRS.append(pytest.param(meaning, function, id=f"{meaning}-{function.__name__}"))
        return function

    return add


def holding(values, function=sb.lprobust, **options):
    """Fit at the lower end of whole numbers, with a window that holds so many of them."""
    columns = (STEPS,) if function is sb.lpdensity else (NOISE[:101], STEPS)
    floor = {} if function is sb.lpdensity else {"bwcheck": None}
    return function(*columns, eval=0, h=values - 0.5, **floor, **options)


def quantile(y=NOISE[:101], x=STEPS, eval=50, bw=(0.3, 5), **options):
    return sb.npqreg(y, x, eval=eval, bw=list(bw), **options)


def conditional(y, **options):
    """Fit at x = 0.5, with every row in the x-window."""
    x = np.random.default_rng(1).random(len(y))
    return sb.lpcde(y, x, **{"given": 0.5, "hx": 2} | options)


@threshold("too_few_points")
def distinct_values_for_the_order():
    return holding(2, p=2), holding(3, p=2)


@threshold("singular")
def nearly_equal_values():
    def fit(gap):
        x = np.r_[0, 1, 1 + gap, 9].repeat(2)
        return sb.lprobust(NOISE[:8], x, p=2, eval=0.5, h=2, bwcheck=None)

    return fit(1e-13), fit(1e-9)


@threshold("no_correction")
def distinct_values_for_the_next_order():
    return holding(2), holding(3)


@threshold("no_variance")
def rows_left_for_a_residual():
    return holding(3, vce="hc1"), holding(4, vce="hc1")


@threshold("thin_window")
def distinct_values_of_lprobust():
    return holding(6, p=2), holding(7, p=2)


@threshold("thin_window")
def distinct_values_of_lpdensity():
    return holding(6, sb.lpdensity), holding(7, sb.lpdensity)


@threshold("thin_window")
def distinct_values_of_kdrobust():
    return [sb.kdrobust(STEPS, eval=at, h=2.2, bwcheck=None) for at in (50.5, 50)]


@threshold("thin_window")
def rows_of_smooth():
    def fit(rows):
        x = np.r_[np.resize([0, 1, 2], rows), np.full(2000, 9)]
        return sb.smooth(np.r_[NOISE[:rows], 99 + NOISE[:2000]], x, eval=1)

    return fit(14), fit(15)


@threshold("thin_window")
def rows_of_rounded_data():
    return [sb.density(np.r_[STEPS, [100] * 4], eval=at, h=4.8) for at in (50, 50.5)]


@threshold("thin_window")
def rows_of_lpcde():
    return [conditional(STEPS, eval=at, h=14.8) for at in (50, 50.5)]


@threshold("thin_window")
def effective_rows_of_a_quantile():
    # Kish's size of a Gaussian kernel on whole numbers is 2 sqrt(pi) h.
    return [quantile(bw=(0.3, size / (2 * np.sqrt(np.pi)))) for size in (4.95, 5.05)]


@threshold("extrapolated")
def a_tenth_of_a_bandwidth_below():
    return [sb.lprobust(NOISE[:101], STEPS, eval=at, h=30) for at in (-3.03, -2.97)]


@threshold("extrapolated")
def a_tenth_of_a_bandwidth_above():
    return [sb.lpdensity(STEPS, eval=at, h=30) for at in (103.03, 102.97)]


@threshold("extrapolated")
def half_a_bandwidth_into_a_gap():
    x = STEPS + 60 * (STEPS > 50)
    return [sb.lprobust(NOISE[:101], x, eval=at, h=50) for at in (75.2, 74.8)]


@threshold("extrapolated")
def a_quantile_outside_the_data():
    return quantile(eval=100.51), quantile(eval=100.49)


@threshold("extrapolated")
def a_conditioning_point_outside_the_data():
    return [sb.lpcde(NOISE[:101], STEPS, given=at, eval=0, h=2, hx=80) for at in (100.01, 100)]


@threshold("boundary")
def a_window_past_the_data():
    return [sb.kdrobust(STEPS, eval=at, h=20) for at in (19.99, 20)]


@threshold("bandwidth_fallback")
def a_response_that_never_varies():
    return [sb.lprobust(1 + size * NOISE[:101], STEPS, eval=50) for size in (0, 1e-9)]


@threshold("bandwidth_raised")
def the_rows_of_bwcheck():
    return [sb.lprobust(NOISE[:101], STEPS, eval=50, h=h) for h in (9.99, 10)]


@threshold("one_cluster")
def clusters_in_the_window():
    return [holding(rows, cluster=STEPS // 10) for rows in (10, 11)]


@threshold("sparse")
def rows_in_the_window_of_lpcde():
    return [conditional(STEPS, eval=at, h=2.8) for at in (50, 50.5)]


@threshold("sparse")
def rows_all_to_one_side():
    return [conditional(STEPS, eval=at, h=40) for at in (-10.1, -9.9)]


@threshold("sparse")
def rows_missing_from_a_stretch():
    # Evenly spaced rows have density 1 in rows, and a standard error of about a fifth of that.
    return [sb.density(np.arange(2000.0), eval=at) for at in (-12.1, -10)]


@threshold("no_mass")
def rows_to_normalize():
    return [conditional(STEPS, eval=50, h=h, normalize=True) for h in (2.4, 3.1)]


@threshold("clamped")
def a_tau_below_the_least_row():
    lowest = sb.npcdist(NOISE[:101], STEPS, eval=50, eval_y=NOISE[:101].min(), bw=[1, 50])
    return [quantile(bw=(1, 50), tau=share * lowest.estimate.item()) for share in (0.99, 1.01)]


@threshold("several_crossings")
def negative_weights_that_bend_the_cdf_back():
    # At the end of x a local line gives the far rows, whose y is 1, negative weight.
    y = np.where(STEPS < 4, 0, np.where(STEPS < 12, 2, 1)) + NOISE[:101] / 100
    return [quantile(y, eval=0, bw=(0.05, 10), regtype="ll", tau=tau) for tau in (0.6, 0.2)]


@threshold("not_converged")
def steps_of_an_inversion():
    return [quantile(itmax=itmax) for itmax in (1, 30)]


@threshold("not_converged")
def steps_of_a_search():
    frame = sb.datasets.mixed(100)
    return [sb.npcdistbw("y ~ x", data=frame, itmax=itmax, progress=False) for itmax in (1, 100)]


@threshold("missing_point")
def a_missing_value_in_eval():
    return quantile(eval=[np.nan]), quantile(eval=[50.0])


@threshold("group_failed")
def rows_of_a_group():
    fits = (sb.lprobust(NOISE[:101], STEPS, by=rows > STEPS, eval=1, h=9) for rows in (2, 3))
    return [fit.sel(group=True) for fit in fits]


@threshold("oversmoothed")
def the_widest_bandwidth_that_the_data_allow():
    x = np.linspace(0, 1, 4000)
    y = np.sin(40 * x) + NOISE
    sample = Sample(sorted_part({"x": x, "y": y}, 0.0, Neighbours(3))[0])
    judge = RegressionJudge(
        LocalRegression(sample, RegressionSettings(), RowNoise(), Independent())
    )
    widest = 1 / np.interp(0.5, judge.by_rows.knots, judge.by_rows.inverse)
    assert 0.3 < widest / (2 * np.pi / 40) < 1  # between a third of a cycle and a whole one
    chosen = sb.lpbwselect(y, x, eval=0.5)
    return [sb.lprobust(y, x, h=chosen.assign(h=0 * chosen.h + k * widest)) for k in (1.01, 0.99)]


@threshold("mass_point")
def a_window_that_reaches_a_cutoff_among_heaps():
    x = np.where(np.arange(4000) % 2, NOISE, (4 * NOISE).round() / 4)
    return [sb.density(x, cutoff=0.1, h=0.5, eval=at) for at in (0.59, 0.61)]


@threshold("outside_group")
def the_range_of_a_group():
    fits = (sb.smooth(NOISE[:101], STEPS, by=STEPS > 50, eval=at) for at in (50.01, 50))
    return [fit.sel(group=False) for fit in fits]


@threshold("mass_point")
def rows_a_value_of_lpdensity():
    # A window of D = 11 values with r rows each is doubtful once (r - 1)^2 exceeds r D.
    return [sb.lpdensity(STEPS.repeat(rows), eval=50, h=5.5) for rows in (13, 12)]


@threshold("mass_point")
def rows_a_value_of_kdrobust():
    return [sb.kdrobust(STEPS.repeat(rows), eval=50, h=5.5) for rows in (86, 85)]


@threshold("mass_point")
def rows_a_value_of_lpcde():
    return [conditional(STEPS.repeat(rows), eval=50, h=5.5) for rows in (13, 12)]


@threshold("mass_point")
def an_atom_in_the_window():
    return [sb.lpdensity(np.r_[NOISE, [0] * 50], eval=at, h=0.5) for at in (0.49, 0.51)]


@threshold("mass_point")
def a_jump_in_the_cdf_of_a_quantile():
    def fit(rows):
        y = np.where(np.arange(400) < rows, 0, NOISE[:400])
        return quantile(y, NOISE[400:800], eval=0, bw=(0.2, 1e6))

    return fit(21), fit(19)


@threshold("few_clusters")
def the_number_of_clusters():
    return [sb.lprobust(NOISE[:101], STEPS, cluster=STEPS % g, eval=50, h=50) for g in (9, 10)]


@threshold("few_clusters")
def the_share_of_one_cluster():
    x, rank = STEPS.repeat(20), np.arange(2020) % 20
    clusters = (np.where(rank < rows, -1, np.arange(2020)) for rows in (9, 8))
    return [sb.lprobust(NOISE[:2020], x, cluster=own, eval=50, h=30) for own in clusters]


@threshold("at_bound")
def the_lower_limit_of_a_search():
    options = {"data": sb.datasets.mixed(100), "progress": False}
    least = sb.npcdistbw("y ~ x", **options).scale_factor.min().item()
    return [
        sb.npcdistbw("y ~ x", scale_factor_search_lower=k * least, **options) for k in (1.1, 0.9)
    ]


@threshold("at_bound")
def a_bandwidth_far_past_the_range():
    chosen = sb.lpbwselect(NOISE[:101], STEPS, eval=50)
    return [
        sb.lprobust(NOISE[:101], STEPS, h=chosen.assign(h=0 * chosen.h + h)) for h in (401, 399)
    ]


@threshold("at_bound")
def the_floor_of_a_far_point():
    return [sb.lpbwdensity(NOISE, eval=[-1, 0, 1, far], bwselect="imse-rot") for far in (4.5, 3)]


@threshold("constant_response")
def one_row_that_differs():
    return [sb.lprobust((first <= STEPS) * 1e-3 + 7, STEPS, eval=20, h=20) for first in (40, 39)]


@threshold("dominant_weight")
def the_effective_rows_of_a_window():
    # Forty rows of weight 1 and one of weight w count as (40 + w)^2 / (40 + w^2) rows.
    weights = (np.where(STEPS == 50, w, 1) for w in (32, 31))
    return [sb.smooth(NOISE[:101], STEPS, weights=w, eval=50, h=20.5) for w in weights]


@threshold("dominant_weight")
def the_effective_rows_of_a_whole_density():
    return [
        sb.lpdensity(STEPS, weights=np.where(STEPS == 1, w, 1), eval=50, h=20) for w in (80, 78)
    ]


@threshold("wandering")
def a_memory_as_long_as_the_series():
    return [sb.smooth(lfilter([1], [1, -phi], NOISE), np.arange(NOISE.size)) for phi in (1, 0.7)]


@threshold("heap_at_cutoff")
def the_mean_of_the_rows_on_a_cutoff():
    x = STEPS.repeat(40)[:4000]
    y = NOISE - NOISE.reshape(-1, 40).mean(axis=1).repeat(40)
    fits = (sb.smooth(y + shift * (x == 50), x, cutoff=50, h=20.5, eval=9) for shift in (0.75, 0.6))
    return [fit.smoothband.jump() for fit in fits]


@threshold("oversmoothed")
def a_bend_among_the_last_rows():
    x = np.linspace(0, 1, 4000)
    chosen = sb.lpbwselect(NOISE, x, eval=0).assign(h=lambda own: 0 * own.h + 0.5)
    return [sb.lprobust(NOISE + height * (x < 0.01), x, h=chosen) for height in (2.0, 0.5)]


@threshold("few_beyond")
def the_rows_beyond_a_quantile():
    return [sb.quantiles(NOISE[:n], NOISE[-n:], tau=0.9, eval=0) for n in (49, 50)]


@threshold("interpolated")
def a_point_between_two_statuses():
    fit = sb.lprobust(NOISE[:101], STEPS, eval=[-9, 10, 50], h=30)
    frames = (fit.interp(eval_point=[at]).smoothband.to_frame() for at in (1, 11))
    return [fit.status[:1].copy(data=frame.status).to_dataset() for frame in frames]


@pytest.mark.parametrize(("meaning", "pair"), PAIRS)
def test_a_status_starts_at_its_threshold(meaning, pair):
    assert [bool(flagged(result, meaning).any()) for result in pair()] == [True, False]


def test_every_status_has_a_pair():
    assert {pair.values[0] for pair in PAIRS} == {flag.meaning for flag in FLAGS}


def test_an_atom_holds_five_times_its_neighbours_and_five_more():
    assert ["atom" in sb.density(np.r_[NOISE, [0.5] * k]).dims for k in (10, 9)] == [True, False]


def test_a_failed_selector_falls_back_on_its_pilot():
    x = NOISE[:500]
    scale = min(x.std(ddof=1), np.subtract(*np.quantile(x, [0.75, 0.25])) / 1.349)
    fit = sb.lpbwselect(np.ones(500), x, eval=0)
    assert flagged(fit, "bandwidth_fallback").all()
    assert_close([fit.h, fit.b], [2.34 * scale * 500**-0.2] * 2)
    # Far from the data a kernel density has neither variance nor bias to weigh.
    fit = sb.kdbwselect(x, eval=50, bwcheck=None)
    assert flagged(fit, "bandwidth_fallback").all()
    assert_close(fit.h, 2.34 * x.std(ddof=1) * 500**-0.2)
    # The normal reference has no density there either, so the 23 nearest rows stand in.
    fit = sb.lpbwdensity(x, eval=50, bwselect="mse-rot", regularize=False)
    assert flagged(fit, "bandwidth_fallback").all()
    assert_close(fit.h, np.sort(50 - x)[22])


def test_a_contrast_has_the_flags_of_either_group_and_adds_their_variances():
    frame = pd.DataFrame(
        {"y": NOISE[:202], "x": np.r_[STEPS, STEPS + 50], "g": np.arange(202) // 101}
    )
    fit = sb.npqreg("y ~ x", data=frame, by="g", bw=[0.5, 20], eval=[25, 75, 125], gradients=True)
    gap = fit.smoothband.contrast(1, 0)
    assert flagged(gap, "extrapolated").ravel().tolist() == [True, False, True]
    for name in ("se", "se_rbc", "gradient_se"):
        assert_close(gap[name], np.sqrt((fit[name] ** 2).sum("g")))
    assert_close(gap.gradient, fit.gradient.diff("g"))
