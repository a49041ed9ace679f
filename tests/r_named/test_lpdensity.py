import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smoothband as sb
from naive import density as naive
from smoothband._select.constants import kappa, roughness
from support import DESIGNS, assert_close, assert_matches, draw, flagged, recorded

X = sb.datasets.truncated_normal(800).x.to_numpy()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kernel", ["epanechnikov", "uniform"])
@pytest.mark.parametrize("ratio", [1, 0.6, 1.7])
def test_kdrobust_equals_plain_numpy(design, kernel, ratio, quiet):
    x = draw(design, 9000)[1]
    options = {"eval": np.quantile(x, [0, 0.2, 0.3, 0.9]), "h": x.std() / 2, "kernel": kernel}
    options["b"] = ratio * options["h"]
    assert_matches(sb.kdrobust(x, cov=True, **options), naive.kdrobust(x, **options))


@settings(max_examples=50)
@given(
    st.sampled_from(list(DESIGNS)),
    st.integers(0, 1000),
    st.sampled_from([name for name in naive.KERNELS if name != "gaussian"]),
    st.sampled_from([(0, 0), (2, 0), (2, 1), (3, 2)]),
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_lpdensity_equals_plain_numpy(quiet, design, seed, kernel, orders, switches):
    y, x, w, _ = draw(design, 2500, seed)
    options = {"eval": np.quantile(x, [0, 0.2, 0.3, 0.9]), "h": x.std(), "kernel": kernel}
    options |= {"p": orders[0], "deriv": orders[1], "masspoints": switches[0]}
    options |= {"weights": w if switches[1] else None, "cweights": y + 1 if switches[2] else None}
    if design == "evenly spaced" and not any(switches[1:]):
        options["weights"] = w  # or the CDF is a line, and its curvature pure rounding
    assert_matches(sb.lpdensity(x, cov=True, **options), naive.lpdensity(x, **options))


def test_covariances_carry_across_blocks_of_rows(quiet):
    x = draw("tied", 2500)[1]
    options = {"eval": np.linspace(0, 1, 900), "h": 0.2, "deriv": 0}
    assert_matches(sb.lpdensity(x, cov=True, **options), naive.lpdensity(x, **options))


def test_kernel_constants():
    got = [
        (kappa(k, 2, 1, 3), roughness(k, 2, 1)) for k in ("triangular", "epanechnikov", "uniform")
    ]
    assert got == [(2 / 5, 26 / 35), (3 / 7, 5 / 7), (3 / 5, 3 / 5)]


def covers(fit, truth):
    return (fit.ci_rbc[:, 0] <= truth).values & (truth <= fit.ci_rbc[:, 1]).values


@pytest.mark.simulation
def test_kdrobust_covers_on_the_bimodal_design_and_compat_does_not():
    hits = {False: [], True: []}
    for seed in range(200):
        x = sb.datasets.bimodal(10_000, seed).x
        for compat, own in hits.items():
            fit = sb.kdrobust(x, neval=9, compat=compat)
            own.append(covers(fit, sb.datasets.bimodal_truth(fit.eval_point.values)))
    assert np.mean(hits[False]) >= 0.92
    assert np.mean(hits[True]) < 0.6


@pytest.mark.simulation
def test_lpdensity_covers_at_the_boundary_of_an_exponential():
    random = np.random.default_rng(0)
    fits = (sb.lpdensity(random.exponential(size=1000), eval=[0]) for _ in range(1000))
    assert np.mean([covers(fit, 1.0) for fit in fits]) >= 0.91


def test_kdrobust_flags_a_window_past_the_data():
    fit, messages = recorded(sb.kdrobust, X, eval=[0.05, 1.5])
    assert flagged(fit, "boundary").tolist() == [True, False]
    assert len(messages) == 1
    assert "lpdensity" in messages[0]


def test_a_band_with_pointwise_bandwidths_warns():
    with pytest.warns(sb.SmoothbandWarning, match="imse-dpi"):
        sb.lpdensity(X, band=True)
    assert sb.lpdensity(X, band=True, bwselect="imse-dpi").band_critical > 2.3


def test_without_a_correction_the_summary_says_so():
    fit = sb.lpdensity(X, q=0)
    assert (fit.estimate == fit.estimate_bc).all()
    assert "No bias correction" in str(fit.smoothband.summary())


def test_order_p_can_succeed_where_order_q_fails():
    fit, messages = recorded(sb.lpdensity, np.arange(100) % 10, eval=[5], h=1.5)
    assert_close(fit.estimate, 0.1)
    assert fit.estimate_bc.isnull().all()
    assert flagged(fit, "no_correction").all()
    assert len(messages) == 1


def test_rescaling_either_weight_changes_nothing(quiet):
    s, c = 1 + X % 1, 3 - X / 2
    assert_matches(
        sb.lpdensity(X, weights=7 * s, cweights=-c / 3), sb.lpdensity(X, weights=s, cweights=c)
    )


@pytest.mark.parametrize(
    ("select", "fit"), [(sb.kdbwselect, sb.kdrobust), (sb.lpbwdensity, sb.lpdensity)]
)
def test_all_selectors_and_their_reuse(select, fit, quiet):
    chosen = select(X, bwselect="all", neval=5)
    for name in chosen.bwselect.values:
        assert_matches(fit(X, h=chosen.sel(bwselect=name)), fit(X, bwselect=name, neval=5))
    with pytest.raises(ValueError, match="several selectors"):
        fit(X, h=chosen)


@pytest.mark.parametrize("function", [sb.kdrobust, sb.kdbwselect, sb.lpdensity, sb.lpbwdensity])
def test_too_few_distinct_values_are_named(function):
    with pytest.raises(ValueError, match=r"too few distinct values.*got 2"):
        function(np.arange(100) % 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cweights": np.resize([1, -1], 800)}, "cweights sum to zero"),
        ({"weights": np.zeros(800)}, "weights sum to zero"),
        ({"cweights": np.where(X > 2, -2, 1)}, "variance that is not positive"),
        ({"q": 1}, "q must be at least p"),
        ({"deriv": 3}, "p must be at least deriv"),
        ({"scale": 0}, "scale must be positive"),
        ({"kernel": "gaussian"}, "kernel must be one of"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sb.lpdensity(X, **options)
