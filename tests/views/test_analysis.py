"""Tests of shape, predictions, and contrasts across shared clusters."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator
from sklearn.utils.validation import check_is_fitted, validate_data

import smoothband as sb
from replication import applied
from smoothband._run import between_groups
from smoothband.sklearn import SmoothRegressor
from support import assert_close, assert_matches, recorded

_random = np.random.default_rng(0)
FRAME = sb.datasets.fan_gijbels(2400).assign(
    sex=_random.choice(["f", "m"], 2400),
    era=_random.integers(0, 2, 2400),
    state=_random.integers(0, 30, 2400),
)
FRAME["y"] += _random.standard_normal(30)[FRAME.state]
POINTS = [0.2, 0.5, 0.8]


def totals(fit, signs):
    """Return the clusters' scores in a sum of groups, each with cr1's factor."""
    own = fit.influence.values.reshape(len(signs), len(POINTS), -1)
    own = np.apply_along_axis(lambda line: np.bincount(FRAME.state, line), 2, own)
    own *= fit.se_rbc.values.reshape(len(signs), -1, 1) / np.linalg.norm(own, axis=2, keepdims=True)
    return np.tensordot(signs, own, 1)


@pytest.mark.parametrize("cov", [False, True])
def test_a_contrast_adds_a_clusters_scores_before_squaring(cov, monkeypatch):
    monkeypatch.setattr(between_groups, "_BATCH", 200)
    options = {
        "data": FRAME,
        "cluster": "state",
        "eval": POINTS,
        "h": 0.2,
        "influence": True,
        "cov": cov,
    }
    fit = sb.lprobust("y", "x", by="sex", **options)
    gap, want = fit.smoothband.contrast("m", "f"), totals(fit, [-1, 1])
    assert_close(gap.se_rbc, np.linalg.norm(want, axis=1))
    assert (gap.se_rbc < 0.9 * np.hypot(*fit.se_rbc.values)).all() and "sex_2" not in gap.coords
    for point in (0.5, [0.5]):
        assert_close(fit.sel(eval_point=point).smoothband.contrast("m", "f").se_rbc, gap.se_rbc[1])
    fit = sb.lprobust("y", "x", by=["sex", "era"], **options)
    gaps, want = fit.smoothband.contrast("m", "f"), totals(fit, [1, -1, -1, 1])
    assert_close(gaps.se_rbc[1], np.linalg.norm(totals(fit, [0, -1, 0, 1]), axis=1))
    assert_close(fit.sel(era=1).smoothband.contrast("m", "f").se_rbc, gaps.se_rbc[1])
    twice = gaps.smoothband.contrast(1, 0)
    assert_close(twice.se_rbc, np.linalg.norm(want, axis=1))
    if cov:
        assert_close(twice.cov_rbc, want @ want.T)


def test_densities_of_the_same_rows_differ_by_nothing():
    x, cluster = np.tile(FRAME.x, 2), np.tile(FRAME.state, 2)
    fit = sb.density(x, by=np.arange(4800) // 2400, cluster=cluster, eval=POINTS, cutoff=0.4)
    gap = fit.smoothband.contrast(1, 0)
    assert (gap.se_rbc < 1e-6 * fit.se_rbc).all() and gap.jump_se_rbc < 1e-6
    assert_close(gap.df, fit.df[0])


def test_a_lazy_fit_says_why_it_has_no_such_contrast():
    lazy = sb.smooth("y ~ x", data=FRAME, by="sex", cluster="state", eval=POINTS, chunks=2)
    with pytest.raises(ValueError, match=r"spans both groups.*without chunks"):
        lazy.smoothband.contrast("m", "f")


def independent(values):
    """Return a result whose points are independent, with errors of 1."""
    fit = sb.lprobust(
        "y", "x", data=FRAME, eval=np.linspace(0.1, 0.9, len(values)), h=0.2, cov=True
    )
    fit.estimate_bc[:], fit.se_rbc[:], fit.cov_rbc[:] = values, 1, np.eye(len(values))
    return fit.smoothband


@pytest.mark.parametrize(
    ("null", "statistic", "p_value"),
    [
        ("zero", 2.5, 1 - (1 - 2 * norm.sf(2.5)) ** 3),
        ("nonnegative", 1.0, 1 - norm.cdf(1.0) ** 3),
        ("nonpositive", 2.5, 1 - norm.cdf(2.5) ** 3),
        ("linear", 4.5 / 6**0.5, 2 * norm.sf(4.5 / 6**0.5)),
    ],
)
def test_p_values_of_independent_points(null, statistic, p_value):
    got = independent([2.5, -1, 0]).test(null)
    assert_close(got.statistic, statistic)
    assert got.p_value == pytest.approx(p_value, abs=3 * np.sqrt(p_value / 20_000))


@pytest.mark.parametrize(("null", "degree"), [("constant", 0), ("linear", 1), ("quadratic", 2)])
def test_adding_the_nulls_polynomial_changes_nothing(null, degree):
    fit = sb.smooth("y ~ x", data=FRAME, by="sex", cov=True, neval=20)
    shifted = fit.assign(estimate_bc=fit.estimate_bc + 50 * fit.eval_point**degree)
    first, second = (own.smoothband.test(null) for own in (fit, shifted))
    assert first.p_value.dims == ("sex",)
    assert_matches(first, second, 1e-7)


def test_zero_is_rejected_exactly_when_it_leaves_the_band():
    fit = sb.smooth(
        FRAME.y - FRAME.truth - 0.3, FRAME.x, cluster=FRAME.state, cov=True, neval=20, h=0.3
    )
    p_value = float(fit.smoothband.test("zero").p_value)
    for level, inside in ((1 - 0.9 * p_value, True), (1 - 1.1 * p_value, False)):
        assert bool((fit.smoothband.confint(level, uniform=True).prod("bound") < 0).all()) == inside


def test_what_cannot_be_tested_is_named():
    with pytest.raises(ValueError, match="A test needs the covariance cov_rbc"):
        sb.smooth("y ~ x", data=FRAME).smoothband.test("zero")
    with pytest.raises(ValueError, match="Did you mean 'linear'"):
        independent([1, 2]).test("liner")
    got, (message,) = recorded(independent([1, 2]).test, "linear")
    assert got.p_value.isnull() and "too few points" in message


def test_predictions_follow_the_grid_and_keep_the_shape_of_x(quiet):
    fit = sb.smooth("y ~ x", data=FRAME, by="sex", eval=[0.8, 0.2, 0.5])
    x = np.array([0.1, 0.2, 0.3, np.nan, 0.8, 0.3, 0.9])
    want = [
        np.interp(x, POINTS, own, np.nan, np.nan) for own in fit.estimate.sel(eval_point=POINTS)
    ]
    assert_close(fit.smoothband.predict(x), want)
    assert fit.smoothband.predict(0.3).dims == ("sex",)
    field = xr.DataArray(x[:6].reshape(2, 3), {"lat": [5, 6]}, ("lat", "lon"))
    assert_close(fit.smoothband.predict(field).sel(lat=5), np.array(want)[:, :3])
    with pytest.raises(ValueError, match="holds text"):
        fit.smoothband.predict(["a"])


def test_residuals_use_each_rows_own_group():
    fit = sb.smooth("y ~ x", data=FRAME, by=["sex", "era"])
    frame = FRAME.set_index(FRAME.index + 7)
    got = fit.smoothband.residuals(frame)
    rows = frame.query("sex == 'm' and era == 0")
    one = fit.sel(sex="m", era=0).smoothband
    pd.testing.assert_series_equal(
        got[rows.index], rows.y - one.predict(rows.x).values, check_names=False
    )
    assert one.residuals(frame).drop(rows.index).isna().all()
    with pytest.raises(ValueError, match="no derivative, contrast or density"):
        sb.density(FRAME.x).smoothband.residuals(FRAME)


def test_the_regressor_works_in_a_pipeline_and_a_search(quiet):
    pipeline = make_pipeline(make_column_transformer((StandardScaler(), ["x"])), SmoothRegressor())
    search = GridSearchCV(pipeline, {"smoothregressor__h": [None, 30.0]}, cv=3).fit(FRAME, FRAME.y)
    assert search.best_params_ == {"smoothregressor__h": None}
    model = SmoothRegressor().fit(FRAME[["x"]], FRAME.y, sample_weight=1 + FRAME.era)
    want = sb.smooth(FRAME.y, FRAME.x, weights=1 + FRAME.era).estimate[[0, -1]]
    assert_close(model.predict(pd.DataFrame({"x": [-5, 5]})), want)


class FirstColumn(SmoothRegressor):
    """Lets the checks, whose data have several columns, reach the regressor."""

    def fit(self, X, y):
        X, y = validate_data(self, X, y, y_numeric=True)
        self.inner_ = SmoothRegressor(h=9.0, p=0).fit(X[:, :1], y)
        return self

    def predict(self, X):
        check_is_fitted(self)
        return self.inner_.predict(validate_data(self, X, reset=False)[:, :1])

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


def checks_of(estimator):
    return [own for own in estimator_checks_generator(estimator) if "array_api" not in str(own[1])]


def test_scikit_learns_checks(quiet):
    passed = 0
    for estimator, check in checks_of(SmoothRegressor()):
        try:
            check(estimator)
            passed += 1
        except (ValueError, AssertionError) as error:
            assert "fits one column" in f"{error} {error.__context__}", check
    assert passed >= 15
    for estimator, check in checks_of(FirstColumn()):
        check(estimator)


@pytest.mark.simulation
# R's selector misses at a normal's inflection points, with clusters or without. The manual says so.
@pytest.mark.parametrize("study", sorted(applied.COVERAGE.keys() - {"`lpdensity`, clusters"}))
def test_intervals_cover(study, quiet):
    hits = [applied.COVERAGE[study](seed)["hit"] for seed in range(100 if "jump" in study else 30)]
    assert 0.88 <= np.mean(hits) <= 0.995


@pytest.mark.simulation
@pytest.mark.parametrize("null", applied.TESTS)
def test_tests_keep_their_size_and_have_power(null, quiet):
    assert np.mean([applied.TESTS[null](False, seed)["hit"] for seed in range(40)]) <= 0.15
    assert np.mean([applied.TESTS[null](True, seed)["hit"] for seed in range(10)]) >= 0.5
