"""After xarray has handled a result, the accessor gives the same numbers or says why it cannot."""

import re
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import smoothband as sb
from support import assert_close

pytestmark = pytest.mark.usefixtures("quiet")

ROW, _random = np.arange(1800), np.random.default_rng(0)
FRAME = sb.datasets.fan_gijbels(1800).assign(
    g=np.array(["a", "b", "c"])[ROW % 3],
    region=ROW // 3 % 2,
    state=_random.integers(30, size=1800),
    w=_random.normal(size=1800),
)
# Only two groups feel their state's shock, so each pair has its own covariance.
FRAME["y"] += _random.normal(size=30)[FRAME.state] * (FRAME.g != "c")


@cache
def fitted():
    options = {"by": ["g", "region"], "cluster": "state", "cutoff": 0.5, "h": 0.3, "cov": True}
    return sb.smooth("y ~ x + w", data=FRAME, eval=[0.1, 0.3, 0.6, 0.9], **options)


def through_a_file(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.to_netcdf(Path(folder) / "fit.nc")
        return xr.load_dataset(Path(folder) / "fit.nc")


def rejoined(fit, dim, **options):
    pieces = [fit.isel({dim: slice(1)}), fit.isel({dim: slice(1, None)})]
    return xr.concat(pieces, dim, coords="minimal", compat="override", join="exact", **options)


def relabelled(fit, change, dims=("g",)):
    return fit.assign_coords({dim: [change[label] for label in fit[dim].values] for dim in dims})


SWAP = {"a": "c", "b": "b", "c": "a"}
#: Each step, and what it does to the labels of g.
STEPS = {
    "sel": (lambda fit: fit.sel(region=1), {}),
    "sel and drop": (lambda fit: fit.sel(region=1, drop=True), {}),
    "isel": (lambda fit: fit.isel(g=[2, 0, 1]), {}),
    "isel of points": (lambda fit: fit.isel(eval_point=slice(None, None, -1)), {}),
    "isel of partners": (lambda fit: fit.isel(g_2=[1, 2, 0]), {}),
    "assign_coords": (lambda fit: relabelled(fit, SWAP), SWAP),
    "assign_coords to both": (lambda fit: relabelled(fit, SWAP, ("g", "g_2")), SWAP),
    "rename": (lambda fit: fit.rename(g="arm"), {}),
    "rename points": (lambda fit: fit.rename(eval_point="age"), {}),
    "rename partners": (lambda fit: fit.rename(g_2="other"), {}),
    "transpose": (lambda fit: fit.transpose(), {}),
    "concat": (lambda fit: rejoined(fit, "g", data_vars="minimal"), {}),
    "concat all": (lambda fit: rejoined(fit, "g", data_vars="all"), {}),
    "concat points": (lambda fit: rejoined(fit, "eval_point", data_vars="all"), {}),
    "file": (through_a_file, {}),
}


def _drawn(fit, _):
    ax = fit.smoothband.plot(ax=Figure().subplots())
    return np.concatenate([line.get_ydata() for line in ax.lines])


def _summary(fit, _):
    return fit.smoothband.summary().tables[0]["se_rbc"].astype(float)


def _by_row(method):
    def call(fit, names):
        rows = FRAME if "region" in fit.dims else FRAME[FRAME.region == 1]
        return getattr(fit.smoothband, method)(rows.assign(g=rows.g.map(names)))

    return call


def _contrast(fit, names):
    gap = fit.smoothband.contrast(names["a"], names["b"])
    parts = (gap.estimate, gap.se_rbc, gap.df, gap.ci_rbc, gap.smoothband.jump().p_value)
    return np.concatenate([np.ravel(part) for part in parts])


METHODS = {
    "summary": _summary,
    "table": lambda fit, _: fit.smoothband.table(),
    "to_frame": lambda fit, _: fit.smoothband.to_frame()[["estimate", "ci_rbc_lower"]],
    "confint": lambda fit, _: fit.smoothband.confint(0.8),
    "contrast": _contrast,
    "jump": lambda fit, _: fit.smoothband.jump().p_value,
    "average": lambda fit, _: fit.smoothband.average().ci_rbc,
    "relative_to": lambda fit, _: fit.smoothband.relative_to(0.2).ci_rbc,
    "test": lambda fit, _: fit.smoothband.test("linear").statistic,
    "predict": lambda fit, _: fit.smoothband.predict([0.2, 0.55]),
    "fitted": _by_row("fitted"),
    "residuals": _by_row("residuals"),
    "components": _by_row("components"),
    "peak": lambda fit, _: fit.smoothband.peak().location_ci,
    "crossing": lambda fit, _: fit.smoothband.crossing(1.0).location,
    "monotone": lambda fit, _: fit.smoothband.monotone().estimate,
    "plot": _drawn,
    "effects": lambda fit, _: fit.smoothband.effects()[["effect", "se"]],
}


def numbers(method, fit, names):
    """Return what a method gives in ascending order, since the steps reorder it."""
    return np.sort(np.ravel(METHODS[method](fit, names)).astype(float))


@cache
def expected(method, one_region):
    fit = fitted().sel(region=1) if one_region else fitted()
    return numbers(method, fit, {label: label for label in "abc"})


def check(steps):
    fit, names = fitted(), {label: label for label in "abc"}
    for step in steps:
        change, labels = STEPS[step]
        try:
            fit = change(fit)
        except (KeyError, ValueError):  # An earlier step took away the dimension.
            continue
        names = {old: labels.get(new, new) for old, new in names.items()}
    for method in METHODS:
        try:
            got = numbers(method, fit, names)
        except ValueError as error:
            assert any(step.startswith("rename") for step in steps), (method, error)
            assert "renamed" in str(error), (method, error)
        else:
            assert_close(got, expected(method, "region" not in fit.dims), 1e-7, method)


def test_every_method_is_tried():
    # These two need quantiles and p-values, and are tried beside their other tests.
    assert {*METHODS, "centile", "significant"} == {
        name for name in dir(xr.Dataset.smoothband) if name[0] != "_"
    }


@pytest.mark.parametrize("step", STEPS)
def test_one_step_keeps_the_numbers_or_is_named(step):
    check([step])


@settings(max_examples=8)
@given(st.lists(st.sampled_from(list(STEPS)), min_size=2, max_size=4))
@example(["assign_coords", "isel", "sel and drop", "file"])
def test_several_steps_keep_the_numbers_or_are_named(steps):
    check(steps)


def test_a_contrast_of_contrasts_survives_new_labels():
    fits = (fitted(), fitted().assign_coords(region=["south", "north"]))
    want = fits[0].smoothband.contrast("a", "b").smoothband.contrast(1, 0)
    got = fits[1].smoothband.contrast("a", "b").smoothband.contrast("north", "south")
    assert_close(got.se_rbc, want.se_rbc)


def test_groups_of_two_fits_have_no_covariance_to_contrast_by():
    options = {"by": "g", "cluster": "state", "eval": [0.3], "h": 0.3}
    fits = [sb.smooth("y ~ x", data=FRAME.assign(g=FRAME.g + end), **options) for end in "12"]
    both = xr.concat(fits, "g", data_vars="all", join="outer")
    assert_close(
        both.smoothband.contrast("a1", "b1").se, fits[0].smoothband.contrast("a1", "b1").se
    )
    with pytest.raises(ValueError, match="taken from another fit"):
        both.smoothband.contrast("a1", "b2")


def test_new_labels_are_refused_where_only_the_old_tell_what_is_shared():
    lazy = sb.smooth("y ~ x", data=FRAME, by="g", cluster="state", eval=[0.3], h=0.3, chunks=1)
    with pytest.raises(ValueError, match="relabelled"):
        lazy.assign_coords(g=["u", "v", "w"]).smoothband.contrast("u", "v")


def test_an_x_along_the_groups_is_paired_with_them():
    x = xr.DataArray([[0.2, 0.7], [0.4, 0.8]], {"g": ["c", "a"]}, ("g", "day"))
    got = fitted().smoothband.predict(x)
    assert got.dims == ("region", "g", "day")
    assert_close(got.sel(g="a"), fitted().sel(g="a").smoothband.predict([0.4, 0.8]))
    with pytest.raises(ValueError, match="x lies along 'g'"):
        fitted().smoothband.predict(x.assign_coords(g=["c", "z"]))


def test_new_rows_are_coded_as_the_fit_coded_its_labels():
    rows = FRAME.assign(y=np.where(FRAME.y > 1, "yes", "no"))
    fit = sb.smooth("y ~ x", data=rows.astype({"y": pd.CategoricalDtype(["yes", "no"])}))
    for own in (rows, rows[rows.y == "no"]):
        assert_close(fit.smoothband.residuals(own), (own.y == "no") - fit.smoothband.fitted(own))
    with pytest.raises(ValueError, match=re.escape("holds 'maybe'")):
        fit.smoothband.residuals(rows.assign(y="maybe"))
