"""`cutoff=`, and the clusters and weights of densities."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from naive import applied as naive
from reference.make_jumps import DENSITIES, REGRESSIONS, sample
from support import assert_close, assert_matches, flagged, recorded

PEERS = json.loads((Path(__file__).parent.parent / "reference/jumps.json").read_text())
Y, X, W = (own[:900] for own in sample(9))
CLUSTER = np.arange(900) % 45
POINTS = np.array([0.9, -0.8, 0.2, 0.19])


def options_of(case):
    h = (
        case["h"]
        if np.ndim(case["h"]) == 0
        else dict(zip(("left", "right"), case["h"], strict=True))
    )
    return {k: v for k, v in case.items() if k not in ("decimals", "weights")} | {"h": h}


@pytest.mark.parametrize(("seed", "case"), list(enumerate(REGRESSIONS)))
def test_the_jump_equals_rdrobusts(seed, case):
    y, x, w = sample(seed, case.get("decimals", 15))
    weights = w if case.get("weights") else None
    jump = sb.smooth(
        y, x, cutoff=0.2, weights=weights, eval=[0], **options_of(case)
    ).smoothband.jump()
    assert_close([jump.estimate, jump.estimate_bc], PEERS["regressions"][seed])


@pytest.mark.parametrize(("seed", "case"), list(enumerate(DENSITIES)))
def test_the_densitys_jump_is_rddensitys(seed, case):
    jump = sb.density(sample(seed)[1], cutoff=0.2, eval=[0], **options_of(case)).smoothband.jump()
    want, se = PEERS["densities"][seed]
    assert abs(jump.estimate_bc - want) < 0.02 * se
    assert abs(jump.se_rbc / se - 1) < 0.02


@pytest.mark.parametrize("options", [{}, {"h": 0.5, "deriv": 1}])
def test_each_side_is_its_own_fit(options):
    fit = sb.smooth(Y, X, cutoff=0.2, eval=POINTS, cov=True, **options)
    limits = []
    for rows, points in ((X < 0.2, [-0.8, 0.19]), (X >= 0.2, [0.9, 0.2])):
        want = sb.smooth(Y[rows], X[rows], eval=[*points, 0.2], cov=True, **options)
        own = fit.sel(eval_point=points, eval_point_2=points)
        curve = want.drop_vars(["share_below", "distance_below"])  # These count the rows of both.
        assert_matches(own, curve.isel(eval_point=[0, 1], eval_point_2=[0, 1]))
        limits.append(want.isel(eval_point=2))
    assert fit.cov_rbc.sel(eval_point=0.2, eval_point_2=0.19) == 0
    jump = fit.smoothband.jump()
    assert_close(jump.estimate_bc, limits[1].estimate_bc - limits[0].estimate_bc)
    assert_close(jump.se_rbc, np.hypot(limits[0].se_rbc, limits[1].se_rbc))
    lazy = sb.smooth(Y, X, cutoff=0.2, eval=POINTS, chunks=1, **options)
    assert_matches(fit, lazy.compute())


def test_the_p_value_is_the_level_at_which_the_interval_touches_zero():
    fit = sb.smooth(Y - 0.5 * (X >= 0.2), X, cutoff=0.2, h=0.6, eval=[0])
    ends = fit.smoothband.jump(1 - float(fit.smoothband.jump().p_value)).ci_rbc
    assert abs(ends).min() < 1e-9


def test_a_shock_to_a_cluster_cancels_in_its_jump():
    x, y = (
        np.tile(X[:200], 20),
        np.tile(Y[:200], 20) + np.random.default_rng(1).normal(size=4000) / 9,
    )
    cluster = np.arange(4000) // 200
    options = {"cutoff": 0.2, "cluster": cluster, "h": 1, "eval": [0]}
    calm, shocked = (
        sb.smooth(y + size * cluster, x, **options, errors="independent") for size in (0, 1)
    )
    assert shocked.se_rbc > 10 * shocked.jump_se_rbc > 5 * calm.jump_se_rbc


@pytest.mark.parametrize("cluster", [None, CLUSTER])
@pytest.mark.parametrize("cutoff", [None, 0.2])
def test_a_densitys_noise_is_that_of_its_rows_influences(cluster, cutoff):
    fit = sb.density(X, weights=W, cluster=cluster, cutoff=cutoff, eval=POINTS, h=0.7, cov=True)
    for order, (estimate, cov) in ((2, ("estimate", "cov")), (3, ("estimate_bc", "cov_rbc"))):
        points = [*POINTS, np.nextafter(0.2, 0)]
        want, rows = naive.density_influences(X, W, points, 0.7, order, cutoff or -np.inf)
        if cluster is not None:
            rows = np.array([np.bincount(cluster, own) for own in rows]) * np.sqrt(45 / 44)
        assert_matches(fit, {estimate: want[:4], cov: rows[:4] @ rows[:4].T})
    if cutoff:
        want = {"estimate_bc": want[2] - want[4], "se_rbc": np.linalg.norm(rows[2] - rows[4])}
        assert_matches(fit.smoothband.jump(), want)


@pytest.mark.parametrize(
    ("name", "x", "options"),
    [
        ("lpdensity", X, {"deriv": 0, "cweights": W}),
        ("lpdensity", X.round(2), {"deriv": 2}),
        ("density", X.round(1), {"weights": W}),
        ("density", np.maximum(X, -1), {"cutoff": 0.2}),
    ],
)
def test_clusters_of_one_row_give_the_plain_errors(name, x, options, quiet):
    plain, own = (
        getattr(sb, name)(x, eval=POINTS, h=0.7, cluster=c, **options)
        for c in (None, np.arange(900))
    )
    assert_matches(own, {"estimate": plain.estimate, "se_rbc": plain.se_rbc * np.sqrt(900 / 899)})


def test_repeated_rows_in_one_cluster_leave_the_selectors_where_they_were(quiet):
    twice = {"x": np.tile(X, 8) + np.arange(7200) * 1e-9, "cluster": np.arange(7200) % 900}
    for bwselect in ("mse-dpi", "adaptive"):
        once, clustered, naively = (
            sb.lpbwdensity(**own, eval=POINTS, bwselect=bwselect).h.mean()
            for own in ({"x": X}, twice, {"x": twice["x"]})
        )
        assert abs(np.log(clustered / once)) < abs(np.log(naively / once))


def test_few_clusters_in_a_density():
    assert sb.density(X, cluster=CLUSTER % 5, eval=[0]).df <= 4
    fit, _ = recorded(sb.lpdensity, X, cluster=CLUSTER % 5, eval=[0])
    assert flagged(fit, "few_clusters").all()
    fit, _ = recorded(sb.density, X, cluster=CLUSTER * 0, eval=[0])
    assert flagged(fit, "one_cluster").all() and fit.se.isnull().all()


def test_a_weighted_kernel_density_equals_plain_numpy():
    fit = sb.kdrobust(X, weights=W, eval=POINTS, h=0.5, cov=True)
    values = 0.75 * np.maximum(1 - ((X - POINTS[:, None]) / 0.5) ** 2, 0) / 0.5
    want = values @ W / W.sum()
    rows = W * (values - want[:, None]) / W.sum()
    assert_matches(
        fit, {"estimate": want, "cov": rows @ rows.T, "se": np.linalg.norm(rows, axis=1)}
    )


@pytest.mark.parametrize(
    ("name", "columns", "options"),
    [
        ("kdbwselect", (X,), {"bwselect": "all"}),
        ("kdrobust", (X,), {"bwselect": "adaptive", "cov": True}),
        ("lpbwcde", (Y, X), {"bwselect": "all"}),
        ("lpcde", (Y, X), {"bwselect": "adaptive", "cov": True}),
    ],
)
def test_equal_weights_change_nothing_and_others_reach_the_selectors(name, columns, options, quiet):
    plain, equal, unequal = (
        getattr(sb, name)(*columns, weights=w, **options) for w in (None, np.full(900, 7.0), W**3)
    )
    assert_matches(equal, plain)
    assert not np.allclose(unequal.h, plain.h, rtol=1e-3)


def test_a_weighted_conditional_cdf_is_that_of_the_repeated_rows(quiet):
    counts, options = (
        1 + (Y > 0.5) * 3,
        {"given": 0.5, "eval": [0.5, 1.5], "h": 0.3, "hx": 0.6, "deriv": 0},
    )
    weighted, repeated = (
        sb.lpcde(Y, X, **options, **{name: counts}) for name in ("weights", "fweights")
    )
    # They share the CDF, and smooth it over other rows.
    assert (abs(weighted.estimate - repeated.estimate) < repeated.se).all()
    assert (weighted.se > 1.2 * repeated.se).all()


@pytest.mark.parametrize(
    "function", [lambda **k: sb.smooth(Y, X, **k), lambda **k: sb.density(X, **k)]
)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": 9}, "cutoff=9.0 lies outside the data"),
        ({"cutoff": X.min()}, "rows on both sides"),
        ({"cutoff": np.sort(X)[2]}, "To the left of cutoff=.*Too few rows"),
        ({"cutoff": np.sort(X)[-2]}, "To the right of cutoff=.*Too few rows"),
        ({"cutoff": [0, 0]}, "cutoff names 0.* more than once"),
        ({"cutoff": np.nan}, "cutoff must be finite"),
        ({"cutoff": 0, "h": {"left": 1}}, "each of 'left' and 'right'"),
    ],
)
def test_a_bad_cutoff_is_named(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(**options)


def test_a_gap_at_the_cutoff_is_flagged():
    far = np.abs(X - 0.2) > 0.3
    fit, messages = recorded(sb.smooth, Y[far], X[far], cutoff=0.2, h=0.5, eval=[1])
    assert "1 of 1 jumps the estimate is extrapolated" in messages[0]
    assert "(extrapolated)" in fit.smoothband.summary()
    with pytest.raises(ValueError, match="needs a fit with cutoff"):
        sb.smooth(Y, X).smoothband.jump()


def test_a_cutoff_in_time_with_groups_and_controls_survives_a_file(tmp_path):
    start = pd.Timestamp("2020-06-01", tz="Europe/Paris")
    frame = pd.DataFrame({"when": start + pd.to_timedelta((100 * (X - 0.2)).round(3), "D"), "w": W})
    frame = frame.assign(side=np.arange(900) % 2, c=CLUSTER)
    frame["y"] = Y + 3 * W + frame.side * (X >= 0.2)
    fit, _ = recorded(
        sb.smooth,
        "y ~ when + w",
        data=frame,
        cutoff=start,
        by="side",
        cluster="c",
        band=True,
        neval=40,
    )
    fit.to_netcdf(tmp_path / "fit.nc")
    back = xr.load_dataset(tmp_path / "fit.nc")
    xr.testing.assert_identical(back.smoothband.jump(), fit.smoothband.jump())
    assert "Jump at 2020-06-01 00:00:00+02:00, side_ = 1" in back.smoothband.summary()
    gap = back.smoothband.contrast(1, 0)
    assert abs(gap.smoothband.jump().estimate - 1) < 2 * gap.smoothband.jump().se
    around = back.smoothband.predict([start - pd.Timedelta("1ms"), start])
    assert_close(around, back.side_estimate, 1e-5)
    assert_matches(back.where(back.status == 0).smoothband.jump(), fit.smoothband.jump())
    assert back.smoothband.plot(data=frame) and gap.smoothband.plot()


def test_the_plot_breaks_at_the_cutoff_and_no_bin_crosses_it():
    fit = sb.smooth(Y, X, cutoff=0.2)
    layers = {layer.label: layer for layer in fit.smoothband.plot(data=(Y, X))}
    line = layers["estimate"].dframe().query("eval_point == 0.2").estimate
    assert_close(line, [fit.side_estimate[0], np.nan, fit.side_estimate[1]])
    assert layers["cutoff"].dimension_values(0).tolist() == [0.2, 0.2]
    assert (layers["data, binned means"].dimension_values(0) < 0.2).sum() == 20
    bars = next(iter(sb.density(X, cutoff=0.2).smoothband.plot(data=X)))
    assert np.isclose(bars.dimension_values(0), 0.2).sum() == 2


@pytest.mark.parametrize("name", ["density", "lpdensity", "kdrobust"])
def test_a_contrast_of_the_two_sides_points_to_cutoff(name):
    fit, _ = recorded(getattr(sb, name), X, by=X >= 0, eval=[0])
    with pytest.warns(sb.SmoothbandWarning, match="do not overlap in x.*cutoff="):
        fit.smoothband.contrast(True, False)
