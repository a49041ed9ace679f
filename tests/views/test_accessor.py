import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import smoothband as sb
from smoothband._core.paths import critical_value
from support import assert_close, assert_matches, at_points, every

pytestmark = pytest.mark.usefixtures("quiet")
FRAME = sb.datasets.fan_gijbels(600).assign(arm=np.resize(["a", "b"], 600), id=np.arange(600))


def fit(estimator, **options):
    points = at_points(estimator, FRAME.y, FRAME.x, (0.2, 0.4, 0.6, 0.8))
    return estimator("y", "x", data=FRAME, **points | options)


@every()
def test_tables_after_selection_and_concatenation(estimator):
    result = fit(estimator, by="arm")
    views = [result, result.sel(arm="a"), xr.concat([result, result], "run", data_vars="all")]
    if estimator.has_grid:
        views += [result.isel(eval_point=1), result.isel(eval_point=[3, 0]), result.transpose()]
    for view in views:
        name = "estimate" if estimator.units else "h"
        frame, table = view.smoothband.to_frame(), view.smoothband.table()
        assert sorted(frame[name]) == sorted(view[name].values.ravel())
        assert table.sel(quantity=name).values.ravel().tolist() == frame[name].tolist()
        assert "<table" in view.smoothband.summary()._repr_html_()


def test_the_summary_names_the_variables_and_the_centre():
    result = sb.lprobust(
        "wage", "age", data=FRAME.rename(columns={"y": "wage", "x": "age"}), level=90
    )
    text = str(result.smoothband.summary())
    assert all(words in text for words in ("wage on age", "90% ci_rbc", "centred on estimate_bc"))
    assert f"{result.estimate[3].item():.3f}" in text
    assert_close(result.smoothband.table().sel(quantity="ci_rbc_upper"), result.ci_rbc[:, 1], 0)
    long = sb.lprobust(FRAME.y, FRAME.x, eval=np.linspace(0, 1, 200)).smoothband.summary()
    assert "180 more rows" in long and long.tables[0]["x"].iloc[[0, -1]].astype(float).tolist() == [
        0,
        1,
    ]


def test_the_summary_exports_with_its_names_as_text():
    name = r"a_b & 5% | $x$ <i> \input{y}"
    summary = sb.smooth(
        name, "x", data=FRAME.assign(**{name: -FRAME.y}), eval=[0.5]
    ).smoothband.summary()
    latex, markdown = summary.to_latex(), summary.to_markdown().splitlines()
    assert (
        r"a\_b \& 5\% \textbar{} \$x\$ \textless{}i\textgreater{} \textbackslash{}input\{y\}"
        in latex
    )
    assert r"95\% CI \\" in latex and "& $-$" in latex
    assert r"a_b \& 5% \| \$x\$ \<i\> \\input{y}" in markdown[0]
    assert markdown[6].strip("| ").split(" | ") == summary.tables[0].iloc[0].tolist()


@every(lambda estimator: estimator.units)
def test_confint_equals_a_refit(estimator):
    result, refit = fit(estimator, cov=True, seed=3), fit(estimator, band=True, level=0.8, seed=3)
    for uniform in (False, True):
        ends = result.smoothband.confint(80, uniform=uniform)
        xr.testing.assert_allclose(ends, refit[ends.name], rtol=1e-10)
    assert ends.name == ("band" if estimator.name == "npcdist" else "band_rbc")
    narrower = result.isel(eval_point=[2, 1]).smoothband.confint(80, uniform=True)
    assert (narrower.diff("bound").values < ends.isel(eval_point=[2, 1]).diff("bound").values).all()


def test_a_band_needs_the_covariance_of_all_its_points():
    with pytest.raises(ValueError, match="cov=True"):
        sb.lprobust(FRAME.y, FRAME.x).smoothband.confint(uniform=True)
    halves = [sb.lprobust(FRAME.y, FRAME.x, eval=[c, c + 0.1], cov=True) for c in (0.1, 0.6)]
    joined = xr.concat(halves, "eval_point", join="outer", data_vars="all")
    with pytest.raises(ValueError, match="one call"):
        joined.smoothband.confint(uniform=True)


@pytest.mark.parametrize("points", [5, 30, 200, 270])
@pytest.mark.parametrize(("seed", "level"), [(0, 0.95), (7, 0.5), (1, 0.9999)])
def test_a_seed_keeps_its_band(points, seed, level):
    fit = sb.lprobust("y", "x", data=sb.datasets.fan_gijbels(500), neval=points, h=0.2, cov=True)
    cov, sd = fit.cov_rbc.values, fit.se_rbc.values
    values, vectors = np.linalg.eigh(cov / sd / sd[:, None])
    root = vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0)) @ vectors.T
    paths = np.random.default_rng(seed).standard_normal((20_000, points)) @ root
    want = np.quantile(np.abs(paths).max(axis=1), level)
    assert critical_value(cov, level, seed) == pytest.approx(want, rel=1e-10)


def test_critical_values_of_known_correlations():
    assert critical_value(np.eye(10), 0.95, 0) == pytest.approx(
        norm.ppf((1 + 0.95**0.1) / 2), rel=0.01
    )
    assert critical_value(np.ones((50, 50)), 0.95, 0) == pytest.approx(1.96, rel=0.02)


@every(lambda estimator: estimator.units)
def test_a_contrast_adds_the_variances(estimator):
    result = fit(estimator, by="arm", cov=True)
    a, b, difference = (
        result.sel(arm="a"),
        result.sel(arm="b"),
        result.smoothband.contrast("a", "b"),
    )
    assert_matches(difference, {"estimate": a.estimate - b.estimate, "se": np.hypot(a.se, b.se)})
    assert_close(difference.cov, a.cov + b.cov)
    assert_close(difference.ci.mean("bound"), difference.estimate)
    assert (difference.band_critical > 1.96).all()
    assert "arm: a - b" in str(difference.smoothband.summary())


def test_a_contrast_refuses_what_it_cannot_do():
    frame = FRAME.assign(
        arm=FRAME.id % 3, school=np.where(FRAME.id % 3 == 2, 99 + FRAME.id, FRAME.id // 6)
    )
    result = sb.lprobust("y", "x", data=frame, by="arm", cluster="school")
    assert result.smoothband.contrast(0, 2).se.notnull().all()
    for groups, message in (
        ((0, 7), "not a group"),
        ((2, 2), "different"),
    ):
        with pytest.raises(ValueError, match=message):
            result.smoothband.contrast(*groups)
    with pytest.raises(ValueError, match="by="):
        result.sel(arm=0).smoothband.contrast(0, 1)


@every(lambda estimator: estimator.has_grid and not estimator.mixed)
def test_groups_share_the_default_grid_of_all_rows(estimator):
    grouped = estimator("y", "x", data=FRAME, by=FRAME.arm.to_numpy())
    xr.testing.assert_allclose(grouped.eval_point, estimator("y", "x", data=FRAME).eval_point)
    assert grouped.group.values.tolist() == ["a", "b"]


def test_a_group_column_may_be_named_like_a_variable():
    result = sb.lprobust("y", "x", data=FRAME.rename(columns={"arm": "status"}), by="status")
    assert result.status.dims == ("status_", "eval_point")
    assert result.smoothband.contrast("a", "b").attrs["contrast"] == "status: a - b"
