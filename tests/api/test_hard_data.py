"""Awkward data: a sound result, with a status and one warning a cause where it is doubtful."""

import numpy as np
import pandas as pd
import pytest

import smoothband as sb
from support import assert_close, assert_matches, at_points, every, flagged, recorded

_random = np.random.default_rng(11)
U, NOISE = _random.random(400), _random.standard_normal(400)
SHAPES = {
    "zero IQR": np.where(np.arange(400) < 240, 0.5, U),
    "90% on one value": np.where(np.arange(400) < 360, 0.0, U),
    "five values": np.floor(5 * U) / 5,
    "eight values": np.floor(8 * U) / 8,
    "wide gap": U + 20 * (U > 0.5),
    "outlier": np.r_[U[1:], 1e6 * U.std()],
    "10 rows": U[:10],
    "17 rows": U[:17],
    "30 rows": U[:30],
}


def assert_sound(result, messages):
    """No infinity, no NaN without a status, no status without a word, and no word twice."""
    for name in {"estimate", "se", "estimate_bc", "se_rbc", "h"} & set(result):
        values = result[name]
        assert not np.isinf(values).any(), name
        if "variable" not in values.dims:
            assert not (values.isnull() & (result.status == 0)).any(), name
    if "se" in result:
        assert not (result.se < 0).any()
    assert len(set(messages)) == len(messages)
    assert any("atom_share" in message for message in messages) == ("atom_share" in result)
    assert any("atom_share" not in message for message in messages) == bool(
        (result.status.values.astype(bool) & ~flagged(result, "sparse")).any()
        or flagged(result, "sparse").all()
    )


@every()
@pytest.mark.parametrize("shape", SHAPES)
def test_awkward_x(estimator, shape):
    x = SHAPES[shape]
    y = np.sin(3 * np.minimum(x, 2)) + NOISE[: x.size] / 4
    result, messages = recorded(estimator, y, x)
    assert_sound(result, messages)
    assert np.isfinite(result["estimate" if estimator.units else "h"]).any()
    assert str(result.smoothband.summary())


@every(lambda estimator: estimator.takes_y)
@pytest.mark.parametrize("shape", SHAPES)
def test_awkward_y(estimator, shape):
    y = SHAPES[shape]
    assert_sound(*recorded(estimator, y, NOISE[: y.size]))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "options",
    [{"vce": "hc3"}, {"kernel": "gau"}, {"p": 2, "band": True}, {"bwselect": "ce-dpi"},
     {"bwselect": "mse-rot"}, {"vce": "cr2"}, {"bwcheck": None, "rho": 0, "bwselect": "mse-dpi"}],
    ids=str,
)  # fmt: skip
def test_awkward_x_under_other_options(shape, options):
    x = SHAPES[shape]
    cluster = np.arange(x.size) % 5 if options.get("vce") == "cr2" else None
    assert_sound(*recorded(sb.lprobust, NOISE[: x.size], x, cluster=cluster, **options))


@pytest.mark.parametrize("shape", ["outlier", "five values", "90% on one value"])
def test_the_curve_is_still_found(shape, quiet):
    x = SHAPES[shape]
    fit = sb.lprobust(np.sin(3 * np.minimum(x, 2)) + NOISE / 20, x, eval=[0.2, 0.6])
    np.testing.assert_allclose(fit.estimate, np.sin([0.6, 1.8]), atol=0.15)


@pytest.mark.parametrize("vce", ["hc0", "hc3", "nn"])
@pytest.mark.parametrize(("p", "curve"), [(1, [5.0]), (1, [2.0, -3.0]), (3, [1.0, 0.0, -2.0, 4.0])])
def test_a_noise_free_polynomial_is_reproduced(vce, p, curve):
    fit, messages = recorded(sb.lprobust, np.polyval(curve, U), U, p=p, vce=vce)
    assert_sound(fit, messages)
    for name in ("estimate", "estimate_bc"):
        assert_close(fit[name], np.polyval(curve, fit.eval_point.values), 1e-10)
    assert fit.se.max() < (0.01 if vce == "nn" else 1e-10)


@every(lambda estimator: estimator.takes_y)
def test_constant_y_is_fitted_where_it_has_a_meaning(estimator):
    if estimator.name in ("lprobust", "lpbwselect"):
        result, messages = recorded(estimator, np.full(400, 0.1), U)
        assert_sound(result, messages)
        assert flagged(result, "bandwidth_fallback").all()
    elif estimator.name == "smooth":
        result, _ = recorded(estimator, np.full(400, 0.1), U)
        assert flagged(result, "constant_response").all()
        assert_close(result.ci_rbc, np.full((200, 2), 0.1), 1e-14)
    else:
        with pytest.raises(ValueError, match="y is constant"):
            estimator(np.full(400, 0.1), U)


@every(lambda estimator: estimator.units)
@pytest.mark.parametrize("far", [1.6, 1e4])
def test_a_point_outside_the_data_has_a_status(estimator, far):
    where = "given" if estimator.axis == "y" else "eval"
    options = at_points(estimator, U + NOISE, U, [0.5]) | {where: [0.5, far]}
    result, messages = recorded(estimator, U + NOISE, U, **options)
    assert_sound(result, messages)
    assert result.status.values.ravel()[1] != 0
    assert np.isfinite(result.se.values.ravel()[0])


def test_singleton_clusters_give_hc1():
    options = {"h": 0.2, "cov": True}
    clustered = sb.lprobust(NOISE, U, cluster=np.arange(400), **options)
    assert_matches(clustered, sb.lprobust(NOISE, U, vce="hc1", **options))


@pytest.mark.parametrize("vce", ["cr1", "cr2", "cr3", "nncluster"])
def test_one_cluster_in_a_window_has_no_standard_error(vce):
    cluster = np.where(U < 0.5, 0, np.arange(400))
    options = {"cluster": cluster, "vce": vce, "h": 0.2, "eval": [0.2, 0.8], "band": True}
    fit, messages = recorded(sb.lprobust, NOISE, U, **options)
    assert flagged(fit, "one_cluster").tolist() == fit.se.isnull().values.tolist() == [True, False]
    assert fit.estimate.notnull().all() & fit.band_rbc[1].notnull().all()
    assert len(messages) == 1


@every()
@pytest.mark.parametrize("trouble", ["empty", "constant", "all missing", "two rows"])
def test_one_bad_group_spares_the_others(estimator, trouble, quiet):
    extra = {
        "empty": [],
        "constant": [0.5] * 50,
        "all missing": [np.nan] * 50,
        "two rows": [0.1, 0.2],
    }
    x = np.r_[U, extra[trouble]]
    y, by = (
        np.resize(U + NOISE, x.size),
        pd.Categorical.from_codes(np.arange(x.size) // 400, ["a", "b"]),
    )
    options = at_points(estimator, y[:400], U) | ({"given": 0.5} if estimator.axis == "y" else {})
    result, messages = recorded(estimator, y, x, by=by, **options)
    assert flagged(result.sel(group="b"), "group_failed").all()
    assert result.h.sel(group="b").isnull().all()
    assert sum("'b'" in message for message in messages) == 1
    alone = estimator(y[:400], U, **options)
    assert_matches(result.sel(group="a"), alone[[name for name in alone if "profile" not in name]])
    assert "group_failed" in str(result.smoothband.summary())
