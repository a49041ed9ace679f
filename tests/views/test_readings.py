"""Peaks, crossings, monotone curves, centiles, effects, ratios and tests across groups."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit

import smoothband as sb
from replication import readings as study
from support import assert_close, assert_matches, recorded

_RANDOM, N = np.random.default_rng(0), 3000
FRAME = pd.DataFrame({"x": _RANDOM.random(N), "arm": np.resize(list("abc"), N)})
FRAME = FRAME.assign(noise=_RANDOM.normal(size=N) / 4, firm=_RANDOM.integers(80, size=N))
FRAME["y"] = 2 + np.sin(4 * FRAME.x) + FRAME.noise + (FRAME.arm == "c")
FRAME["rise"] = 2 * FRAME.x + FRAME.noise
FRAME["ill"] = _RANDOM.binomial(1, expit(4 * FRAME.x - 2 + (FRAME.arm == "b")))


@pytest.fixture(scope="module")
def fit():
    return sb.smooth(
        "y ~ x", data=FRAME, by="arm", cluster="firm", cov=True, eval=np.linspace(0.01, 0.99, 50)
    )


def holds(found, truth, name="location_ci"):
    ends = found[name]
    return bool(((ends.sel(bound="lower") <= truth) & (truth <= ends.sel(bound="upper"))).all())


def test_a_peak_is_the_top_of_the_curve_and_one_at_an_end_says_so(fit):
    top = fit.smoothband.peak()
    assert holds(top, np.pi / 8) and holds(top, top.location)
    assert holds(top, xr.DataArray([3, 3, 4], dims="arm"), "ci_rbc")
    np.testing.assert_allclose(top.estimate, fit.estimate.max("eval_point"), atol=0.002)
    assert (top.answer == "highest inside the range").all()
    low = fit.smoothband.peak("min")
    assert (low.location == 0.99).all()
    assert (low.answer == "lowest at the upper end; the interval is open at the upper end").all()
    assert "lowest at the upper end" in low.smoothband.summary()
    assert (
        fit.smoothband.peak(level=0.5).location_ci.diff("bound") < top.location_ci.diff("bound")
    ).all()


def test_a_noisy_end_is_no_peak(fit):
    one, last = fit.sel(arm="a"), 1.0 * (fit.eval_point > 0.97)
    raised = {name: one[name] + 2 * last for name in ("estimate", "estimate_bc")}
    noisy = one.assign(
        raised | {"cov_rbc": one.cov_rbc + np.diag(last), "se_rbc": one.se_rbc + last}
    )
    top = noisy.smoothband.peak()
    assert abs(top.location - np.pi / 8) < 0.05 and top.location_ci.max() < 0.6
    assert "a noisier stretch is not ruled out" in top.answer.item()


def test_crossings_lie_on_the_curve_and_their_intervals_end_on_the_ribbon(fit):
    found = fit.smoothband.crossing(2.5)
    assert found.n_crossings.values.tolist() == [2, 2, 1]
    assert found.answer.sel(arm="a").values.tolist() == ["rising", "falling"]
    assert found.location.sel(arm="c", crossing=1).isnull()
    one, first = fit.sel(arm="a"), found.sel(arm="a", crossing=0)
    assert_close(one.smoothband.predict(found.location.sel(arm="a").values), [2.5, 2.5])
    ribbon = one.ci_rbc.interp(eval_point=first.location_ci.values).values
    assert_close([ribbon[0, 1], ribbon[1, 0]], [2.5, 2.5])
    assert len(found.smoothband.to_frame().dropna()) == 5


def test_a_level_that_is_never_crossed_or_crossed_near_an_end_says_so(fit):
    one = fit.sel(arm="a")
    for level, words in (
        (9, "stays below"),
        (0, "stays above"),
        (one.estimate.max().item() + 1e-3, "reaches the level"),
    ):
        found = one.smoothband.crossing(level)
        assert found.n_crossings == 0 and found.location.isnull().all()
        assert (
            found.answer.item().startswith("never crossed") and words in found.smoothband.summary()
        )
    near_end = one.smoothband.crossing(one.estimate[-1].item() + 1e-3)
    assert near_end.answer.item() == "falling; the interval is open at the upper end"
    with pytest.raises(ValueError, match="level must be one number"):
        one.smoothband.crossing([1, 2])


def test_a_jump_crosses_at_its_cutoff():
    fit = sb.smooth(FRAME.rise + 5 * (FRAME.x >= 0.5), FRAME.x, cutoff=0.5, cov=True)
    assert_close(fit.smoothband.crossing(3).location_ci, [0.5, 0.5])


def test_on_a_circle_both_may_lie_across_the_seam():
    hour = 24 * FRAME.x
    fit = sb.smooth(np.cos(np.pi * hour / 12) + FRAME.noise, hour, period=24, cov=True)
    low, high = (top := fit.smoothband.peak(level=0.999)).location_ci.values
    assert low > 22 and high < 2 and top.answer.item() == "highest here"
    assert holds(fit.smoothband.crossing(0), xr.DataArray([6, 18], dims="crossing"))
    with pytest.raises(ValueError, match="circle"):
        fit.smoothband.monotone()


def test_places_are_in_the_terms_of_x():
    start, days = pd.Timestamp("2020-01-01", tz="Asia/Tokyo"), 1000 * FRAME.x
    frame = FRAME.assign(
        day=start + pd.to_timedelta(days, "D"), dose=np.exp(days / 100), location=FRAME.arm
    )
    options = {"data": frame, "by": "location", "cov": True, "errors": "independent"}
    want = sb.smooth("y", days, **options).smoothband.peak()
    logs = sb.smooth("y ~ log(dose)", **options).smoothband.peak()
    assert_close(100 * np.log(logs.location_ci), want.location_ci, 1e-3)
    dated = sb.smooth("y ~ day", **options)
    elapsed = (dated.smoothband.peak().location - start.to_datetime64()) / np.timedelta64(1, "D")
    assert_close(elapsed, want.location, 1e-3)
    assert dated.smoothband.crossing(9).location.isnull().all()
    assert "2020-0" in dated.smoothband.crossing(2.5).smoothband.summary()


@pytest.mark.parametrize(
    "read",
    [
        lambda fit: fit.smoothband.peak(),
        lambda fit: fit.smoothband.crossing(2.5, most=3),
        lambda fit: fit.sel(eval_point=slice(0.45, 1)).smoothband.monotone("decreasing"),
        lambda fit: fit.smoothband.predict([0.2, 0.7], interval=True, compute=False),
        lambda fit: fit.smoothband.test("parallel", compute=False),
    ],
    ids=["peak", "crossing", "monotone", "predict", "test"],
)
def test_a_saved_result_gives_a_lazy_answer_that_can_be_saved(fit, read, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", chunks={"arm": 1}) as back:
        lazy = read(back)
        assert dask.is_dask_collection(lazy)
        lazy.compute().to_netcdf(tmp_path / "answer.nc")
    want = read(fit)
    assert_matches(
        xr.load_dataset(tmp_path / "answer.nc"), want.drop_vars("answer", errors="ignore").data_vars
    )


def test_a_cube_with_a_series_that_failed(quiet):
    values = np.array([FRAME.y[:600], np.full(600, np.nan)])
    cube = xr.DataArray(values, {"x": FRAME.x[:600].values}, ("cell", "x")).chunk(cell=1)
    fit = sb.smooth(cube, dim="x", cov=True, neval=30)
    for found in (fit.smoothband.peak(), fit.smoothband.crossing(2.5).isel(crossing=0)):
        assert found.location.isnull().values.tolist() == [False, True]
        assert found.answer.values[1] == "the curve could not be fitted"
    assert fit.smoothband.monotone().estimate.isnull().all("eval_point").values.tolist() == [
        False,
        True,
    ]


@pytest.mark.parametrize(("formula", "family"), [("rise ~ x", None), ("ill ~ x", "binomial")])
def test_a_monotone_curve_lies_in_a_tighter_band_and_has_no_errors(formula, family):
    fit = sb.smooth(
        formula,
        data=FRAME[:600],
        family=family,
        by="arm",
        band=True,
        adjust=0.3,
        eval=np.linspace(0.05, 0.95, 40),
    )
    rising = fit.smoothband.monotone()
    assert (fit.estimate.diff("eval_point") < 0).any()
    for values in (rising.estimate, rising.band_rbc):
        assert (values.diff("eval_point") >= 0).all()
    assert_close(
        rising.band_rbc[..., 0], np.maximum.accumulate(fit.band_rbc[..., 0].values, axis=1)
    )
    assert holds(rising, rising.estimate, "ci_rbc") and holds(rising, rising.estimate, "band_rbc")
    drawn = rising.smoothband.plot(ax=Figure().subplots(), data=FRAME[:600])
    assert "95% band" in drawn.get_legend_handles_labels()[1]
    for call in (lambda m: m.test("zero"), lambda m: m.average(), lambda m: m.contrast("a", "b")):
        with pytest.raises(ValueError, match="not linear in y"):
            call(rising.smoothband)


def test_data_that_contradict_the_constraint_are_warned_of(fit):
    rising, (message,) = recorded(fit.smoothband.monotone)
    assert "contradict" in message and rising.contradicted.all()
    assert_close(rising.band_rbc, fit.smoothband.confint(uniform=True))


def test_centiles_follow_normal_scores_between_the_curves_and_beyond():
    taus = np.array([0.9, 0.1, 0.5])
    fit = sb.quantiles("y ~ x + arm", data=FRAME, tau=taus)
    rows = FRAME[:5].copy()
    low, middle, high = (fit.smoothband.fitted(rows)[tau].values for tau in (0.1, 0.5, 0.9))
    rows["y"] = [
        low[0],
        (middle[1] + high[1]) / 2,
        2 * high[2] - middle[2],
        3 * low[3] - 2 * middle[3],
        np.nan,
    ]
    found = fit.smoothband.centile(rows)
    assert_close(found.z_score, stats.norm.ppf(0.9) * np.array([-1, 0.5, 2, -3, np.nan]))
    assert_close(found.centile, 100 * stats.norm.cdf(found.z_score))
    assert found.extrapolated[1:].tolist() == [False, True, True, False]
    pd.testing.assert_frame_equal(fit.smoothband.centile(dd.from_pandas(rows, 2)).compute(), found)
    with pytest.raises(ValueError, match="at least two values of tau"):
        fit.sel(tau=0.5).smoothband.centile(rows)


def test_effects_are_odds_ratios_beside_their_reference():
    fit = sb.smooth("ill ~ x + arm + noise", data=FRAME, family="binomial")
    table = fit.smoothband.effects()
    assert table["reference"].to_dict() == {"arm[b]": "a", "arm[c]": "a", "noise": ""}
    assert_close(table["odds_ratio"], np.exp(fit.control_effect))
    assert_close(np.log(table["upper"] / table["lower"]), 2 * 1.96 * fit.control_effect_se, 5e-3)
    assert (table["p_value"] < 1e-6).tolist() == [True, False, False]
    assert (
        "| Term | Coefficient | SE | Odds ratio | 95% CI | p | Reference |"
        in fit.smoothband.summary().to_markdown()
    )


def test_intervals_at_the_points_are_the_fits_own():
    for options in ({}, {"cutoff": 0.5, "by": "arm"}):
        fit = sb.smooth(
            "ill ~ x", data=FRAME, family="binomial", eval=np.linspace(0.1, 0.9, 30), **options
        )
        found = fit.smoothband.predict([*fit.eval_point.values, 2], interval=True)
        assert_matches(found.isel(obs=slice(-1)), fit[["estimate", "se", "ci", "ci_rbc"]].data_vars)
        assert found.ci_rbc.isel(obs=-1).isnull().all()
    surface = sb.smooth("y ~ s(x, noise)", data=FRAME, neval=30)
    place = surface.isel(x=9, noise=12)
    found = surface.smoothband.predict(
        {"x": place.x.item(), "noise": place.noise.item()}, interval=True
    )
    assert_close(found.ci_rbc, place.ci_rbc)


def test_a_ratio_has_the_errors_of_the_delta_method(fit):
    ratio, (c, a) = (
        fit.smoothband.contrast("c", "a", ratio=True),
        (fit.sel(arm=arm) for arm in "ca"),
    )
    assert_close(ratio.estimate, c.estimate / a.estimate)
    between, values = (
        fit.group_cov_rbc.sel(arm="c", arm_2="a").values,
        (c.estimate_bc / a.estimate_bc).values,
    )
    joint = np.block([[c.cov_rbc.values, between], [between.T, a.cov_rbc.values]])
    gradient = np.hstack([np.diag(values / c.estimate_bc), -np.diag(values / a.estimate_bc)])
    assert_close(ratio.cov_rbc, gradient @ joint @ gradient.T)
    assert_close(ratio.ci_rbc.prod("bound"), values**2)
    assert ratio.smoothband.plot(ax=Figure().subplots()).get_title().startswith("Ratio of y")
    assert ratio.smoothband.test("zero").p_value < 0.001
    both = fit.smoothband.contrast(["b", "c"], "a", ratio=True)
    assert both.smoothband.test("zero").p_value.sel(arm="b") > 0.05
    signed = fit.assign(estimate=fit.estimate - 2, estimate_bc=fit.estimate_bc - 2)
    with pytest.warns(sb.SmoothbandWarning, match="not positive"):
        assert signed.smoothband.contrast("c", "a", ratio=True).estimate.isnull().any()


def test_equal_and_parallel_compare_all_groups(fit):
    assert fit.smoothband.test("equal").p_value < 0.001
    assert fit.smoothband.test("parallel").p_value > 0.05
    pair, gap = fit.sel(arm=["b", "a"]).smoothband.test("equal"), fit.smoothband.contrast("a", "b")
    assert_close(pair.statistic, gap.smoothband.test("zero").statistic, 1e-6)
    tilted = sb.smooth(
        FRAME.y + FRAME.x * (FRAME.arm == "b"), "x", data=FRAME, by="arm", cov=True, neval=20
    )
    assert tilted.smoothband.test("parallel").p_value < 0.001
    with pytest.raises(ValueError, match="several groups"):
        fit.sel(arm="a").smoothband.test("equal")


def test_exported_tables_name_no_variable(fit):
    cut = sb.smooth("y ~ x + noise", data=FRAME, cutoff=0.5, band=True)
    results = fit, cut, cut.smoothband.jump(), fit.smoothband.peak(), fit.smoothband.test("linear")
    for result in (*results, sb.additive("y ~ s(x) + arm", data=FRAME, cov=True)):
        summary = result.smoothband.summary()
        assert "_" not in summary.to_markdown() + summary.to_latex()


@pytest.mark.simulation
def test_peaks_and_crossings_cover(quiet):
    for draw, name in ((study.peak, "a bump"), (study.crossing, "a line")):
        assert np.mean([draw(name, seed)["covers"] for seed in range(40)]) >= 0.9
