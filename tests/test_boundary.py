import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import smoothband as sb
from smoothband import boundary
from support import assert_close

DESIGNS = json.loads((Path(__file__).parent / "reference/diff_diff.json").read_text())["designs"]
D, Y = np.array(DESIGNS[0]["d"]), np.array(DESIGNS[0]["y"])
ROBUST = {
    "estimate": "estimate_classical", "estimate_bc": "estimate_bias_corrected", "h": "h", "b": "b",
    "se": "se_classical", "se_rbc": "se_robust", "eff_n": "n_used",
    "influence": "influence_function",
}  # fmt: skip
LINEAR = {"estimate": "intercept", "eff_n": "n_effective"} | {
    name: name for name in ("slope", "residuals", "kernel_weights", "design_matrix")
}


def fixed_fit(d, y, **options):
    return boundary.local_linear_fit(d, y, **{"bandwidth": 0.3} | options)


SELECTING = [boundary.mse_optimal_bandwidth, boundary.bias_corrected_local_linear]


def assert_stages(result, want):
    for name in ("c_bw", "bw_mp2", "bw_mp3"):
        assert_close(result[name], want[name], name=name)
    for stage in result.stage.values:
        for name in ("V", "B1", "B2", "R"):
            assert_close(
                result[name].sel(stage=stage), want[f"stage_{stage}_{name}"], name=stage + name
            )


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design["kernel"])
def test_agreement_with_diff_diff(design):
    d, y, weights = (design[name] for name in ("d", "y", "weights"))
    at = {"kernel": design["kernel"], "boundary": design["boundary"]}
    assert boundary.kernel_moments(at["kernel"]) == pytest.approx(design["moments"], rel=1e-8)
    fit = boundary.local_linear_fit(d, y, 0.3, weights=weights, **at)
    for ours, theirs in LINEAR.items():
        assert_close(fit[ours], design["fit"][theirs], name=ours)
    chosen = boundary.mse_optimal_bandwidth(d, y, return_diagnostics=True, **at)
    assert_close([chosen.h, chosen.b], [design["bandwidth"][name] for name in ("h_mse", "b_mse")])
    assert_stages(chosen, design["bandwidth"])
    given = {"h": 0.3, "b": 0.45, "weights": weights, "alpha": 0.1}
    for source, options in (("user", given), ("auto", {})):
        fit = boundary.bias_corrected_local_linear(d, y, return_influence=True, **options, **at)
        for ours, theirs in ROBUST.items():
            assert_close(fit[ours], design[source][theirs], name=ours)
        assert_close(fit.ci_rbc, [design[source]["ci_low"], design[source]["ci_high"]])
        assert fit.attrs["bandwidth_source"] == source
    assert_stages(fit, design["auto"]["bandwidth_diagnostics"])


@pytest.mark.parametrize("function", [fixed_fit, *SELECTING])
def test_unit_weights_give_the_same_bits(function):
    xr.testing.assert_equal(function(D, Y, weights=np.ones(D.size)), function(D, Y))


def test_the_selectors_result_serves_as_a_bandwidth():
    chosen = boundary.mse_optimal_bandwidth(D, Y)
    assert boundary.local_linear_fit(D, Y, chosen).h == chosen.h
    given, auto = (boundary.bias_corrected_local_linear(D, Y, h=h) for h in (chosen, None))
    assert given.se_rbc == auto.se_rbc


def test_clusters_use_nncluster():
    cluster = np.arange(D.size) % 30
    fit = boundary.bias_corrected_local_linear(D, Y, cluster=cluster)
    assert fit.se_rbc == sb.lprobust(Y, D, eval=0, cluster=cluster, vce="nncluster").se_rbc


def test_rows_below_the_boundary_are_left_out():
    fit = boundary.local_linear_fit(D, Y, 0.2, boundary=0.5, kernel="uni")
    rows = (D >= 0.5) & (D <= 0.7)
    assert fit.obs.values.tolist() == np.flatnonzero(rows).tolist()
    assert_close([fit.slope, fit.estimate], np.polyfit(D[rows] - 0.5, Y[rows], 1))


@pytest.mark.parametrize("function", [fixed_fit, *SELECTING])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"d": [], "y": []}, "empty"),
        ({"y": Y[1:]}, "same length"),
        ({"y": np.r_[np.nan, Y[1:]]}, "y must be finite"),
        ({"d": np.r_[np.inf, D[1:]]}, "d must be finite"),
        ({"kernel": "gaussian"}, "kernel must be one of"),
        ({"weights": -D}, "must not be negative"),
        ({"d": np.floor(2 * D)}, "deficient rank"),
    ],
)
def test_errors_of_all_fits(function, change, message):
    with pytest.raises(ValueError, match=message):
        function(**{"d": D, "y": Y} | change)


@pytest.mark.parametrize("function", SELECTING)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"d": D - 0.1}, "must not be negative"),
        ({"boundary": 0.5}, "must be 0 or the least dose"),
        ({"d": D + 0.2}, "exceeds 5% of the median"),
        ({"d": np.maximum(D, 0.1), "boundary": 0.1}, r"mass-point design.*2SLS"),
        ({"d": np.arange(15) / 15, "y": Y[:15]}, "bwcheck must be between 1 and the 15"),
    ],
)
def test_errors_of_the_design(function, change, message):
    with pytest.raises(ValueError, match=message):
        function(**{"d": D, "y": Y} | change)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (fixed_fit, {"bandwidth": 0}, "bandwidth must be positive"),
        (fixed_fit, {"bandwidth": 1e-9}, "at least 2"),
        (SELECTING[0], {"bwcheck": 0}, "bwcheck must be"),
        (SELECTING[1], {"h": -1}, "h must be positive"),
        (SELECTING[1], {"alpha": 1}, "alpha must lie"),
        (SELECTING[1], {"b": 0.3}, "without h"),
        (SELECTING[1], {"cluster": [None] + ["a"] * (D.size - 1)}, "missing label"),
    ],
)
def test_errors_of_the_options(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(D, Y, **options)
