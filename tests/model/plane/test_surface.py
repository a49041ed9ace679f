"""Surfaces: exact at a given h, and sound at the selected one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import smoothband as sb
from naive import plane as naive
from replication import plane as study
from replication.plane_designs import DESIGNS, hills, oval, square
from support import assert_close, assert_matches, flagged, recorded

POINTS = pd.DataFrame({"a": [0.02, 0.3, 0.5, 0.8], "b": [0.97, 0.2, 0.5, 0.6]})
H = 0.3, 0.4
WINDOWS = np.hstack([POINTS, np.tile(H, (4, 1))])


def sample(n=1200, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(square(random, n), columns=["a", "b"])
    frame = frame.assign(w=random.uniform(0.5, 2, n), firm=random.integers(150, size=n))
    frame["z"] = np.sin(5 * frame.a * frame.b) + random.normal(size=n)
    return frame.assign(y=hills(frame.a, frame.b) + 0.1 * random.normal(size=n))


def surface(data, terms="", **options):
    return sb.smooth(f"y ~ s(a, b){terms}", data=data, **options)


@pytest.mark.parametrize("kernel", naive.KERNELS)
@pytest.mark.parametrize("n", [300, 50_001])
def test_a_given_bandwidth_gives_the_weighted_least_squares_fit(n, kernel):
    frame = sample(n)
    fit = surface(frame, eval=POINTS, h=H, weights="w", kernel=kernel)
    places = frame[["a", "b"]].values
    for name, terms in (("estimate", 3), ("estimate_bc", 6)):
        lines = [naive.solver(places, frame.w.values, w, terms, kernel)[0] for w in WINDOWS]
        assert_close(fit[name], lines @ frame.y.values)
    assert fit.eff_n.values.tolist() == [(naive.frame(places, w)[1] > 0).sum() for w in WINDOWS]


def test_the_errors_and_the_covariance_are_those_of_the_weights():
    frame = sample(20_000)
    lines = np.array(
        [naive.solver(frame[["a", "b"]].values, frame.w.values, w, 6)[0] for w in WINDOWS]
    )
    # A corner's noise is estimated from few rows, so the covariances of some samples are averaged.
    noises = np.random.default_rng(1).normal(size=(8, len(frame)))
    fits = [surface(frame.assign(y=y), eval=POINTS, h=H, weights="w", cov=True) for y in noises]
    got = np.mean([fit.cov_rbc for fit in fits], axis=0)
    np.testing.assert_allclose(got, lines @ lines.T, rtol=0.08, atol=2e-6)
    assert_close(np.diagonal(fits[0].cov_rbc), fits[0].se_rbc ** 2)


def test_clusters_give_the_sandwich_of_each_windows_residuals():
    frame = sample(30_000).assign(firm=lambda f: f.index % 400)
    frame["y"] += np.random.default_rng(1).normal(size=400)[frame.firm]
    fit, places = surface(frame, eval=POINTS[1:], h=H, cluster="firm"), frame[["a", "b"]].values
    for se, window in zip(fit.se_rbc.values, WINDOWS[1:], strict=True):
        solver = naive.solver(places, 1.0, window, 6)
        residuals = frame.y.values - naive.frame(places, window)[0] @ (solver @ frame.y.values)
        # The corrections for the number of clusters and for their leverage are all that differ.
        assert 1 < se / np.linalg.norm(np.bincount(frame.firm, solver[0] * residuals)) < 1.01


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_family_maximizes_the_local_likelihood(family):
    frame, random, logit = sample(), np.random.default_rng(1), family == "binomial"
    frame["size"], link = random.integers(1, 6, len(frame)), 2 * frame.a * frame.b - 1
    frame["y"] = (
        random.binomial(frame["size"], expit(link))
        if logit
        else random.poisson(frame["size"] * np.exp(link))
    )
    fit = surface(
        frame, eval=POINTS, h=H, family=family, **{"trials" if logit else "exposure": "size"}
    )
    rows = frame[["a", "b"]].values, frame.y.values, frame["size"].values
    assert_close(fit.estimate, [naive.likelihood(*rows, window, logit) for window in WINDOWS])
    assert (fit.ci_rbc > 0).all()


def test_controls_are_held_at_their_means():
    frame = sample(3000)
    plain, others = (
        surface(frame, eval=POINTS, h=H),
        2 * frame.z + frame.firm % 3 + np.sin(4 * frame.w),
    )
    fit = surface(
        frame.assign(y=frame.y + others - others.mean(), kind=frame.firm % 3),
        " + z + C(kind) + s(w)",
        eval=POINTS,
        h=H,
    )
    assert (abs(fit.control_effect - [2, 1, 2]) < 3 * fit.control_effect_se).all()
    np.testing.assert_allclose(fit.estimate, plain.estimate, atol=0.003)
    np.testing.assert_allclose(fit.se_rbc, plain.se_rbc, rtol=0.05)


def test_a_control_that_the_place_nearly_determines_widens_the_interval():
    frame = sample()
    frame["z"] = np.sin(3 * frame.a) + 0.01 * np.random.default_rng(1).normal(size=len(frame))
    assert (
        surface(frame, " + z", eval=POINTS, h=H).se_rbc[:1]
        > 5 * surface(frame, eval=POINTS, h=H).se_rbc[:1]
    ).all()
    with pytest.raises(ValueError, match="'z' is determined by"):
        surface(frame.assign(z=frame.a - 2 * frame.b), " + z")


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "firm"}, {"terms": " + z"}, {"weights": "w"}], ids=str
)
@pytest.mark.parametrize("decimals", [15, 1])
def test_the_selected_fit_follows_units_and_ignores_order(quiet, decimals, options):
    frame = sample().round({"a": decimals})
    want = surface(frame, eval=POINTS, **options)

    def moved(rows):
        return rows.assign(a=1e4 + 250 * rows.a, b=rows.b / 1e3 - 0.2)

    rows, terms = (
        moved(frame).assign(y=3 - 40 * frame.y).sample(frac=1, random_state=0),
        options.get("terms", ""),
    )
    others = {name: value for name, value in options.items() if name != "terms"}
    got = sb.smooth(f"y ~ s(b, a){terms}", data=rows, eval=moved(POINTS), **others)
    assert_close(got.h.sel(covariate=["a", "b"]), want.h * [250, 1e-3], 1e-7)
    assert_close(got.estimate, 3 - 40 * want.estimate, 1e-7)
    assert_close(got.se_rbc, 40 * want.se_rbc, 1e-7)


def test_a_value_does_not_depend_on_the_other_points():
    frame = sample()
    whole = surface(frame)
    some = whole.isel(a=[3, 20], b=[0, 7, 30])
    assert_matches(surface(frame, eval={"a": some.a, "b": some.b}), some.data_vars, 1e-12)
    assert_matches(surface(frame, h=whole), whole[["estimate_bc", "se_rbc"]], 1e-12)


def test_the_bandwidths_narrow_at_a_peak_and_widen_along_a_column_that_does_not_matter():
    random, far = np.random.default_rng(0), [[0.4, 0.6], [0.9, 0.1]]
    peak, away = DESIGNS["surface/peak"].fit(random, eval=far).h.values
    assert (away > 2.5 * peak).all()
    across, up = DESIGNS["surface/one-axis"].fit(random).h.median("eval_point")
    assert up > 8 * across


def test_one_bandwidth_serves_both_columns_of_a_map():
    h = surface(sample().eval("b = 3 * b"), aspect="equal", neval=9).h
    assert (h.sel(covariate="a") == h.sel(covariate="b")).all()


def test_adjust_multiplies_the_bandwidths_and_the_data_contradict_a_large_one():
    fit, (message,) = recorded(surface, sample(), adjust=[1, 4], neval=12)
    assert_close(fit.h.sel(adjust=4), 4 * fit.h.sel(adjust=1))
    assert "oversmoothed" in message
    assert flagged(fit, "oversmoothed")[1].mean() > 0.1


def test_points_without_rows_near_them_are_flagged_and_only_scattered_ones_warn():
    frame = pd.DataFrame(oval(np.random.default_rng(0), 2000), columns=["a", "b"])
    frame.loc[0] = 3, -3
    frame["y"] = np.sin(frame.a) + np.random.default_rng(1).normal(size=2000)
    grid = surface(frame, eval={"a": [-2, 0, 3], "b": [-3, 0, 2.5]})
    assert flagged(grid, "extrapolated").tolist() == [
        [False, False, True],
        [True, False, False],
        [True, True, False],
    ]
    with pytest.warns(sb.SmoothbandWarning, match="At 1 of 2 points .* no rows lie near"):
        surface(frame, eval=[[0, 0], [3, -3]])


def test_a_window_that_is_given_too_narrow_is_missing():
    fit, (message,) = recorded(surface, sample(100), eval=POINTS[2:3], h=0.001)
    assert fit.estimate.isnull().all() and "too_few_points" in message


def test_a_coarse_column_draws_no_stripes():
    frame = sample(20_000).round({"a": 1})
    frame["y"] = frame.a**2 + frame.b + np.random.default_rng(1).normal(size=len(frame)) / 10
    fit = surface(frame, eval={"a": np.linspace(0, 1, 101), "b": [0.3, 0.7]})
    assert not fit.status.any()
    assert (fit.estimate.diff("a")[10:] > 0).all()
    assert abs(fit.estimate - fit.a**2 - fit.b).max() < 0.02


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.assign(a=f.a.where(f.index > 0, 1e12)),
        lambda f: f.assign(a=f.a + 1e9, y=f.y + 1e9),
        lambda f: f.assign(b=f.b * 1e-60, y=f.y * 1e60),
        lambda f: f.assign(a=f.a.where(f.index % 3 > 0, 0.0)),
        lambda f: f.assign(a=np.exp(8 * f.a)),
        lambda f: pd.concat([f[:150]] * 8),
        lambda f: f[:20],
    ],
    ids=["a stray", "offsets", "units", "zeros", "skewed", "copies", "20 rows"],
)
def test_hard_rows_are_fitted(quiet, change):
    frame = change(sample())
    fit = surface(frame, band=True, neval=25)
    assert np.isfinite(fit.band_rbc).all()
    residuals = surface(frame).smoothband.residuals(frame)
    assert residuals.notnull().mean() > 0.99
    assert residuals.std() < 0.75 * frame.y.std()


def test_a_plane_without_noise_is_returned_and_a_constant_is_flagged():
    frame = sample(300)
    fit = surface(frame.assign(y=1 + frame.a - 2 * frame.b), eval=POINTS)
    assert_close(fit.estimate, 1 + POINTS.a - 2 * POINTS.b)
    with pytest.warns(sb.SmoothbandWarning, match="constant_response"):
        assert (surface(frame.assign(y=7.0), band=True).estimate == 7).all()


def test_a_group_that_cannot_be_fitted_spoils_no_other():
    frame = sample().assign(site=lambda f: np.where(f.index < 5, "tiny", "large"))
    fit, (message,) = recorded(surface, frame, by="site", eval=POINTS, band=True)
    assert "'tiny'" in message and fit.estimate.sel(site="tiny").isnull().all()
    assert_matches(fit.sel(site="large"), surface(frame[5:], eval=POINTS, band=True).data_vars)


def test_dates_and_logs_keep_their_own_units():
    frame, start = sample(), pd.Timestamp("2021-03-01", tz="Asia/Tokyo")

    def recoded(rows):
        return rows.assign(
            a=start + pd.to_timedelta((1000 * rows.a).round(), "D"), b=np.exp(rows.b)
        )

    want = surface(frame.assign(a=(1000 * frame.a).round()), eval=POINTS * [1000, 1])
    got = sb.smooth("y ~ s(a, log(b))", data=recoded(frame), eval=recoded(POINTS))
    assert_matches(got, want[["estimate", "se_rbc", "h"]], 1e-7)
    assert got.smoothband.to_frame()["a"].tolist() == recoded(POINTS).a.tolist()
    given = sb.smooth("y ~ s(a, log(b))", data=recoded(frame), h={"a": "200D", "b": 0.3}, neval=4)
    assert (given.h == [200, 0.3]).all()


def test_a_field_is_read_by_its_coordinates():
    lon, lat = (
        xr.DataArray(np.linspace(0, 1, n), dims=d, name=d) for n, d in ((40, "a"), (30, "b"))
    )
    field = (hills(lon, lat) + np.random.default_rng(0).normal(size=(40, 30)) / 10).assign_coords(
        a=lon, b=lat
    )
    fit = surface(data := field.to_dataset(name="y"))
    assert_matches(fit, surface(data.to_dataframe().reset_index()).data_vars)
    assert fit.smoothband.residuals(data).std().item() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.assign(b=3 - 2 * f.a), {}, "a and b lie on one line"),
        (lambda f: f.assign(b=np.log(f.a)), {}, "lie on one line or curve"),
        (lambda f: f.assign(b=f.firm % 3), {}, "'b'.* too few distinct values.* by="),
        (lambda f: f[:19], {}, "Too few rows"),
        (None, {"neval": 1001}, "points on the plane is 1,002,001"),
        (None, {"neval": {"a": 10**7}}, "points on the plane"),
        (None, {"eval": [0.1, 0.2, 0.3]}, "a dict of two axes"),
        (None, {"eval": {"A": [0.1]}}, "Did you mean 'a'"),
        (None, {"eval": POINTS[["a"]]}, "lacks the column 'b'"),
        (None, {"h": {"a": 0.1}}, "must have both columns"),
        (None, {"h": (0.1, -1)}, "must be positive"),
        (None, {"h": ([0.1, 0.2], 0.1)}, "one for each point"),
        (None, {"cov": True}, "Pass the points as a frame"),
        (None, {"aspect": "square"}, "aspect"),
    ],
)
def test_refusals_name_their_cause(change, options, message):
    with pytest.raises(ValueError, match=message):
        surface(change(sample()) if change else sample(), **options)


@pytest.mark.simulation
@pytest.mark.parametrize(
    "name",
    ["hills", "ridge", "uneven noise", "300 villages", "12 firms", "controls", "overdispersed"],
)
def test_intervals_cover(quiet, name):
    draws = [study.score(f"surface/{name}", seed) for seed in range(12)]
    assert 0.92 <= np.mean([draw["ci"] for draw in draws]) <= 0.985
    assert np.mean([draw["band"] for draw in draws]) >= 0.8


@pytest.mark.simulation
def test_a_plane_with_noise_seldom_gets_a_peak(quiet):
    assert (
        np.mean([study.peak_on_plane("300 rows on a square", k)["peak"] for k in range(50)]) <= 0.08
    )


def test_a_band_from_the_sites_agrees_with_one_from_the_covariance():
    a, b = np.meshgrid(*[np.linspace(0.02, 0.98, 18)] * 2)
    fit = surface(sample(), eval=np.c_[a.ravel(), b.ravel()], band=True, cov=True)
    from_cov = fit.smoothband.confint(uniform=True)
    np.testing.assert_allclose(fit.band_rbc.diff("bound"), from_cov.diff("bound"), rtol=0.02)
