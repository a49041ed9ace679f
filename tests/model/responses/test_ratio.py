"""Fuzzy cutoffs, one bandwidth for both sides, several outcomes, and the table of a jump."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from reference.make_jumps import FUZZY, fuzzy_sample
from support import ROOT, assert_close, assert_matches, recorded

ESTIMATES = "estimate", "estimate_bc", "se", "se_rbc"


def study(seed=0, n=3000, first_stage=0.5):
    random = np.random.default_rng(seed)
    x, age, keen = random.uniform(-1, 1, n), *random.normal(size=(2, n))
    taken = 1.0 * (random.random(n) < 0.25 + first_stage * (x >= 0) + 0.05 * keen)
    y = np.sin(2 * x) + 2 * taken + age + 0.5 * keen + random.normal(0, 0.5, n)
    labels = {"state": np.arange(n) % 40, "arm": np.arange(n) // 40 % 2}
    return pd.DataFrame({"y": y, "x": x, "taken": taken, "age": age} | labels)


def jump(formula="y ~ x", data=None, **options):
    data = study() if data is None else data
    return sb.smooth(formula, data=data, **{"cutoff": 0, "neval": 5} | options).smoothband.jump()


@pytest.mark.parametrize("seed", range(len(FUZZY)))
def test_the_effect_matches_rdrobust(seed, quiet):
    y, x, options = fuzzy_sample(seed, FUZZY[seed])
    if isinstance(options["h"], list):
        options["h"] = dict(zip(("left", "right"), options["h"], strict=True))
    found = sb.smooth(y, x, cutoff=0.2, eval=[0], errors="independent", **options).smoothband.jump()
    expected = json.loads((ROOT / "tests/reference/jumps.json").read_text())["fuzzy"][seed]
    assert_close([found[name] for name in ESTIMATES], expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"controls": "age"}, {"cluster": "state"}, {"cluster": ["state", "arm"]}, {"by": "arm"}],
    ids=str,
)
def test_the_stages_are_the_jumps_of_their_columns(options, quiet):
    effect = jump(fuzzy="taken", h=0.5, **options)
    for stage, column in (("reduced_form", "y"), ("first_stage", "taken")):
        own = jump(f"{column} ~ x", h=0.5, **options)
        assert_close(effect[stage], own.estimate)
        assert_close(effect[f"{stage}_bc"], own.estimate_bc)
    assert_close(effect.estimate, effect.reduced_form / effect.first_stage)
    assert (abs(effect.estimate_bc - 2) < 3 * effect.se_rbc).all()


def test_the_ends_of_ci_ar_are_just_significant():
    data = study(first_stage=0.35)
    effect = jump(data=data, fuzzy="taken", h=0.7)
    critical = float(effect.ci_rbc.diff("bound")[0] / effect.se_rbc / 2)
    for end in effect.ci_ar.values:
        net = jump(data=data.assign(y=data.y - end * data.taken), fuzzy="taken", h=0.7)
        assert_close(abs(net.reduced_form_bc) / net.reduced_form_se_rbc, critical)


def test_a_sharp_treatment_gives_the_sharp_jump():
    data = study().assign(taken=lambda own: np.where(own.x >= 0, "yes", "no"))
    effect, sharp = jump(data=data, fuzzy="taken", h=0.5), jump(data=data, h=0.5)
    assert_matches(effect, sharp[["estimate", "estimate_bc"]].data_vars)
    assert_close(effect.ci_ar, effect.ci_rbc)


def test_an_absent_first_stage_is_named_and_its_interval_unbounded():
    effect, (message,) = recorded(jump, data=study(first_stage=0), fuzzy="taken")
    assert "first stage is weak or absent" in message and "ci_ar" in message
    assert effect.ci_ar.values.tolist() == [-np.inf, np.inf]
    assert "unbounded" in effect.smoothband.summary()


def test_the_effect_follows_the_units_of_both_columns():
    data = study()
    other = jump(data=data.assign(y=1e6 * data.y + 3, taken=5 - data.taken / 100), fuzzy="taken")
    effect = jump(fuzzy="taken")
    assert_close(other.h, effect.h)
    assert_close(other.estimate, -1e8 * effect.estimate)
    assert_close(other.ci_ar[::-1], -1e8 * effect.ci_ar)


def test_groups_that_share_clusters_are_contrasted():
    data = pd.concat(
        [study().assign(arm=0), study().assign(arm=1, y=lambda own: own.y + own.taken)]
    )
    fit = sb.smooth("y ~ x", data=data, cutoff=0, fuzzy="taken", by="arm", cluster="state", h=0.5)
    gap = fit.smoothband.contrast(1, 0).smoothband.jump()
    assert_close(gap.estimate, 1)
    assert gap.se_rbc < 1e-6


@pytest.mark.parametrize("options", [{"h": "common"}, {"fuzzy": "taken"}])
def test_both_sides_have_one_bandwidth_which_adjust_multiplies(options, quiet):
    found = jump(adjust=[0.5, 1], **options)
    assert_close(found.h, np.outer([0.5, 1], [1, 1]) * float(found.h[1, 0]))
    assert found.attrs["bwselect"] == "common"
    again = jump(**options | {"h": float(found.h[1, 0])})
    assert_close(again.estimate_bc, found.estimate_bc[1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fuzzy": "taken", "cutoff": None}, "pass cutoff="),
        ({"h": "common", "cutoff": None}, "pass cutoff="),
        ({"fuzzy": np.ones(3000)}, "no first stage"),
        ({"cluster": ["state", "arm", "taken"]}, "two for two ways"),
    ],
)
def test_what_has_no_meaning_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        jump(**options)


def test_each_outcome_is_its_own_fit(quiet, tmp_path):
    data = study()
    data.loc[::7, "age"] = np.nan
    names, options = ["y", "age", "taken"], {"data": data, "cutoff": 0, "by": "arm"}
    sb.smooth(names, "x", **options).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.n.values.tolist() == [3000, 2571, 3000]
    for name in names:
        one, own = fit.sel(outcome=name), sb.smooth(name, "x", eval=fit.eval_point, **options)
        assert_matches(one, own.data_vars)
        assert_close(one.smoothband.confint(0.8), own.smoothband.confint(0.8))
        assert_close(one.smoothband.residuals(data), own.smoothband.residuals(data))


def test_the_table_of_any_jumps_has_their_numbers(quiet):
    placebos = [
        sb.smooth(["y", "age"], "x", data=study(), cutoff=at, neval=3).smoothband.jump()
        for at in (-0.5, 0.0, 0.5)
    ]
    jumps = xr.concat(placebos, "cutoff")
    frame, summary = jumps.smoothband.to_frame(), jumps.smoothband.summary()
    assert len(frame) == len(summary.tables[0]) == 6
    assert_close(frame["p_value"], jumps.p_value.values.ravel())
    assert_close(frame["h_left"], jumps.h.sel(side="left").values.ravel())
    for text in (str(summary), summary.to_latex(), summary.to_markdown(), summary._repr_html_()):
        assert f"{abs(frame['estimate'][2]):#.4g}" in text and str(frame["eff_n_right"][2]) in text
