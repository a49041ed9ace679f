"""A survey's errors: exact at a given h, within the whole design, and sound at the selected one."""

import dask.dataframe as dd
import numpy as np
import pytest
import xarray as xr

import smoothband as sb
from naive import survey as naive
from replication import surveys as study
from replication.surveys import TAYLOR, with_replicates
from support import assert_close, assert_matches, flagged, recorded

POINTS, H = np.array([0.1, 0.4, 0.55, 0.9]), 0.25
GIVEN = {"eval": POINTS, "h": H}


def sample(*shape):
    return study.sample(np.random.default_rng(0), *shape or (8, 3, 30))


def scores(frame, inside=True, order=2, deriv=0):
    x, y, w = frame[["x", "y", "w"]].fillna(0).to_numpy().T
    return naive.mean_scores(x, y, w * inside, POINTS, H, order, deriv)


@pytest.mark.parametrize("deriv", [0, 1])
@pytest.mark.parametrize("fpc", [None, "size", "share"])
def test_strata_give_the_variance_of_their_units_totals(fpc, deriv):
    sizes = 3 + np.arange(8)
    frame = sample().assign(size=lambda f: sizes[f.stratum], share=lambda f: 3 / f["size"])
    design = sb.Survey(weights="w", cluster="psu", strata="stratum", fpc=fpc)
    fit = sb.smooth("y ~ x", data=frame, survey=design, cov=True, deriv=deriv, **GIVEN)
    for name, order in (("cov", deriv + 1), ("cov_rbc", deriv + 2)):
        lines = scores(frame, order=order, deriv=deriv)
        assert_close(fit[name], naive.stratified(lines, frame.stratum, frame.psu, fpc and sizes))
    assert (fit.attrs["errors"], fit.attrs["design_df"], fit.attrs["n_clusters"]) == (
        "survey",
        16,
        24,
    )
    assert ((fit.df > 4) & (fit.df <= 16)).all()


@pytest.mark.parametrize("columns", [{}, {"strata": "stratum"}, {"cluster": "stratum"}], ids=str)
def test_without_clusters_rows_are_units_and_without_strata_there_is_one(columns):
    frame = sample()
    fit = sb.smooth(
        "y ~ x", data=frame, survey=sb.Survey(weights="w", **columns), cov=True, **GIVEN
    )
    strata, units = (
        frame.stratum * ("strata" in columns),
        frame.get(columns.get("cluster"), frame.index),
    )
    assert_close(fit.cov_rbc, naive.stratified(scores(frame), strata, units))


def test_groups_and_missing_values_are_subpopulations_of_the_whole_design():
    frame = sample()
    # One unit has no y, one has no weight, and each group lacks whole units.
    frame["y"] = frame.y.mask((frame.stratum == 0) & (frame.psu == 0))
    frame["w"] = frame.w.mask((frame.stratum == 1) & (frame.psu == 2), 0)
    frame["arm"] = np.where(frame.psu == 0, "a", "b")
    fit, (message,) = recorded(
        sb.smooth, "y ~ x", data=frame, survey=TAYLOR, by="arm", cov=True, **GIVEN
    )
    assert "30 " in message
    a, b = (scores(frame, frame.y.notnull().values & (frame.arm == arm).values) for arm in "ab")
    assert_close(fit.cov_rbc.sel(arm="a"), naive.stratified(a, frame.stratum, frame.psu))
    gap = fit.smoothband.contrast("a", "b")
    assert_close(gap.cov_rbc, naive.stratified(a - b, frame.stratum, frame.psu))


def test_a_jump_has_the_variance_of_the_difference_of_its_sides():
    frame = sample()
    x, y, w = frame[["x", "y", "w"]].to_numpy().T
    left, right = (naive.mean_scores(x, y, w * side, [0.5], H, 2) for side in (x < 0.5, x >= 0.5))
    jump = sb.smooth("y ~ x", data=frame, survey=TAYLOR, cutoff=0.5, h=H).smoothband.jump()
    assert_close(jump.se_rbc**2, naive.stratified(right - left, frame.stratum, frame.psu))


@pytest.mark.parametrize("method", ["jackknife", "fay"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {}),
        ("y ~ x", {"deriv": 1, "kernel": "triangular"}),
        ("y ~ x", {"period": 1, "kernel": "uniform"}),
        ("ill ~ x", {"family": "binomial"}),
        ("ill ~ x", {"family": "poisson", "deriv": 1}),
    ],
    ids=str,
)
def test_replicates_are_refits_at_the_same_bandwidth(quiet, formula, options, method):
    frame, options = sample(6, 2, 300), options | {"eval": POINTS[1:], "h": H}
    design = with_replicates(frame, method)

    def estimate(weights):
        return sb.smooth(formula, data=frame, weights=weights, **options).estimate_bc.values

    fit = sb.smooth(formula, data=frame, survey=design, cov=True, **options)
    assert_close(
        fit.cov_rbc, naive.replicated(estimate, frame.w, design.replicates, design.scale), 1e-5
    )
    assert 2 < fit.df.max() <= 6


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: sb.density("error", **options),
        lambda **options: sb.quantiles("y ~ x", tau=0.4, **options),
        lambda **options: sb.smooth("y ~ x + z + rare", **options),
        lambda **options: sb.smooth("ill ~ x", family="binomial", **options),
        lambda **options: sb.smooth("y ~ s(x, z)", **options | {"eval": study.PLACES, "h": 0.4}),
        lambda **options: sb.density(["x", "z"], **options | {"eval": study.PLACES, "h": 0.4}),
        lambda **options: sb.additive("y ~ s(x) + s(z)", **options | {"eval": {"z": POINTS}})[
            "z"
        ].to_dataset(),
    ],
    ids=["density", "quantile", "controls", "logit", "surface", "joint density", "additive"],
)
def test_half_samples_and_strata_agree(call):
    frame = sample(15, 2, 200)
    first, second = (
        call(data=frame, survey=s, **GIVEN) for s in (TAYLOR, with_replicates(frame, "fay"))
    )
    assert_close(first.estimate, second.estimate, 0.02)
    np.testing.assert_allclose(first.se_rbc, second.se_rbc, rtol=0.1)


def test_a_replicate_that_empties_a_window_is_linearized_there():
    frame = sample(4, 2, 40).assign(x=lambda f: np.where(f.index < 40, f.x / 5, 0.15 + f.x))
    design = with_replicates(frame, "jackknife")
    flipped = sb.Survey(
        weights="w", replicates=2 * frame[["w"]].values - design.replicates, scale=1
    )
    assert np.isfinite(
        sb.smooth("y ~ x", data=frame, survey=flipped, eval=[0.05], h=0.09).se_rbc
    ).all()


def test_strata_that_differ_shorten_an_interval_and_a_census_leaves_none():
    frame, options = sample(30, 2, 50), {"eval": POINTS, "cov": True}
    fit = sb.smooth("y ~ x", data=frame, survey=TAYLOR, **options)
    clustered = sb.smooth(
        "y ~ x", data=frame, weights="w", cluster=2 * frame.stratum + frame.psu, **options
    )
    assert (fit.se_rbc < 0.9 * clustered.se_rbc).mean() >= 0.75
    census = sb.Survey(weights="w", cluster="psu", strata="stratum", fpc=np.full(len(frame), 2))
    assert not sb.smooth("y ~ x", data=frame, survey=census, **GIVEN).se_rbc.any()
    assert not sb.quantiles("y ~ x", data=frame, survey=census, **GIVEN).se_rbc.any()


def test_a_window_that_few_units_carry_has_less_freedom_and_is_flagged():
    frame = sample(10, 2, 50).assign(x=lambda f: (f.index + f.x) / len(f))
    fit, (message,) = recorded(sb.smooth, "y ~ x", data=frame, survey=TAYLOR, eval=[0.5], h=0.07)
    assert fit.df.item() < 3 and flagged(fit, "few_clusters").all() and "few_clusters" in message


def test_a_stretch_without_events_keeps_an_interval(quiet):
    frame = sample().assign(ill=lambda f: f.ill * (f.x > 0.5))
    for family in (None, "binomial"):
        fit = sb.smooth("ill ~ x", data=frame, survey=TAYLOR, family=family, eval=[0.2], h=0.2)
        assert fit.ci_rbc.sel(bound="upper").item() > 0.005


@pytest.mark.parametrize("formula", ["y ~ x + z", "ill ~ x"])
def test_partitions_give_the_fit_in_memory(quiet, formula):
    frame = sample().assign(stratum=lambda f: "s" + f.stratum.astype(str), size=9)
    frame["x"] = frame.x.mask(frame.index < 30)
    design = sb.Survey(weights="w", cluster="psu", strata="stratum", fpc="size")
    options = {
        "survey": design,
        "by": "rare",
        "cov": True,
        "family": "binomial" if "ill" in formula else None,
    }
    want = sb.smooth(formula, data=frame, **options | GIVEN)
    got = sb.smooth(formula, data=dd.from_pandas(frame, 5), **options | GIVEN)
    assert_matches(got, want[["estimate", "cov_rbc", "group_cov_rbc", "df"]], 1e-7)
    with pytest.raises(ValueError, match="On partitioned data a Survey needs cluster"):
        sb.smooth(formula, data=dd.from_pandas(frame, 5), survey=sb.Survey(weights="w"))


def test_each_series_of_a_cube_is_a_subpopulation(quiet, tmp_path):
    frame = sample()
    second = frame.error.mask(frame.index < 60)
    cube = frame.to_xarray().assign(y=(("wave", "index"), [frame.y, second]))
    fit = sb.smooth("y ~ x", data=cube.chunk(wave=1), dim="index", survey=TAYLOR, eval=POINTS)
    want = sb.smooth("y ~ x", data=frame.assign(y=second), survey=TAYLOR, eval=POINTS)
    fit.to_netcdf(tmp_path / "fit.nc")
    assert_matches(
        back := xr.load_dataset(tmp_path / "fit.nc").isel(wave=1), want[["se_rbc", "df"]]
    )
    assert "survey's design" in back.smoothband.summary()


COLUMNS = {"weights": "w", "cluster": "psu", "strata": "stratum"}
PAIR = {"weights": "w", "replicates": ["w", "v"], "scale": 0.5}


@pytest.mark.parametrize(
    ("change", "design", "message"),
    [
        (lambda f: f[60:], COLUMNS, "Stratum 0 of .*'stratum'.* only one unit.* Merge it"),
        (lambda f: f.assign(psu=0), {"cluster": "psu"}, "one unit alone"),
        *(
            (
                lambda f, name=name: f.assign(**{name: f[name].mask(f.index == 7)}),
                COLUMNS,
                f"'{name}'.* missing",
            )
            for name in COLUMNS.values()
        ),
        (
            lambda f: f.assign(n=2),
            COLUMNS | {"fpc": "n"},
            "smaller than its sample: 2 units, where 3",
        ),
        (lambda f: f.assign(n=1), COLUMNS | {"fpc": "n"}, "smaller than its sample"),
        (lambda f: f.assign(n=9 + f.psu), COLUMNS | {"fpc": "n"}, "'n'.* varies within stratum"),
        (None, {"cluster": ["psu", "stratum"]}, "must be one column"),
        (None, {}, "needs weights, cluster"),
        (None, COLUMNS | {"scale": 1}, "scale"),
        (None, PAIR | {"scale": None}, r"needs scale.*\(R - 1\) / R.*4 / 80"),
        (None, PAIR | {"scale": -1}, "scale must be"),
        (None, PAIR | {"strata": "stratum"}, "cannot be combined with strata"),
        (None, PAIR | {"weights": None}, "needs weights"),
        (lambda f: f.assign(v=f.w), PAIR, "all equal the weights"),
        (lambda f: f.assign(v=f.z), PAIR | {"scale": [1, 1, 1]}, "one for each of the 2"),
        (lambda f: f.assign(v=f.z.mask(f.index == 3)), PAIR, "'v'.* missing"),
        (lambda f: f.assign(v=f.z, w=f.w * (f.index > 0)), PAIR, "'v' weighs a row"),
        (lambda f: f.assign(w=1000), PAIR | {"replicates": ["x", "z"]}, "must be whole weights"),
    ],
)
def test_refusals_name_their_cause(quiet, change, design, message):
    with pytest.raises(ValueError, match=message):
        sb.smooth(
            "y ~ x", data=change(sample()) if change else sample(), survey=sb.Survey(**design)
        )


def test_a_unit_that_was_certain_may_be_alone_and_a_design_must_be_a_survey():
    frame = sample()[60:].assign(size=lambda f: np.where(f.stratum, 50, 1)).reset_index()
    fit = sb.smooth("y ~ x", data=frame, survey=sb.Survey(fpc="size", **COLUMNS), cov=True, **GIVEN)
    assert_close(
        fit.cov_rbc, naive.stratified(scores(frame), frame.stratum, frame.psu, [1] + [50] * 7)
    )
    with pytest.raises(TypeError, match="must be a Survey"):
        sb.smooth("y ~ x", data=frame, survey=COLUMNS)


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["15 pairs of units", "a contrast", "a density"])
def test_intervals_cover(quiet, name):
    assert 0.92 <= np.mean([study.score(name, seed)["ci"] for seed in range(30)]) <= 0.985
