"""`additive`, its accessor, its files and its regressor."""

import pickle

import dask
import dask.dataframe as dd
import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh.models import Plot
from matplotlib.figure import Figure
from scipy.special import logit
from sklearn.utils.estimator_checks import estimator_checks_generator

import saved
import smoothband as sb
from replication import additive as study
from smoothband.sklearn import AdditiveRegressor
from support import assert_close, assert_matches, recorded

FORMULA = "y ~ s(a) + s(log(b)) + s(hour, period=24) + w + kind"


def sample(n=1500, seed=0):
    random = np.random.default_rng(seed)
    a = random.random(n)
    frame = pd.DataFrame(
        {"a": a, "b": np.exp(a + random.random(n)), "hour": random.uniform(0, 24, n)}
    )
    frame = frame.assign(
        w=random.normal(size=n),
        kind=random.choice(list("uvw"), n),
        arm=random.choice(["<b>", "c"], n),
        firm=random.integers(60, size=n),
        size=random.integers(1, 9, n),
    )
    terms = np.sin(6 * a) + np.log(frame.b) + np.cos(frame.hour * np.pi / 12) / 2
    frame["link"] = terms + frame.w / 2 + (frame.kind == "v") - 1.3
    return frame.assign(
        y=frame.link + random.normal(size=n) / 3,
        events=random.poisson(frame["size"] * np.exp(frame.link)),
        yes=random.random(n) < 1 / (1 + np.exp(-frame.link)),
    ).set_axis(3 * frame.index)


FRAME = sample()


@pytest.fixture(scope="module")
def model():
    return sb.additive(FORMULA, data=FRAME)


def test_each_term_is_smooth_with_the_others_as_controls(model):
    assert list(model.children) == ["a", "b", "hour"]
    want = sb.smooth("y ~ log(b) + s(a) + s(hour, period=24) + w + kind", data=FRAME, cov=True)
    xr.testing.assert_identical(model["b"].to_dataset(), want)
    xr.testing.assert_identical(
        model["b"].smoothband.relative_to(2), want.smoothband.relative_to(2)
    )


def test_the_order_of_the_formula_changes_nothing(model):
    other = sb.additive("y ~ kind + s(hour, period=24) + w + s(log(b)) + s(a)", data=FRAME)
    assert_matches(*(m.smoothband.predict(FRAME[:20], interval=True) for m in (model, other)))


def test_the_parts_add_up(model):
    parts, fitted = model.smoothband.components(FRAME), model.smoothband.fitted(FRAME)
    assert list(parts) == ["intercept", "a", "b", "hour", "controls", "remainder"]
    assert parts.index.equals(FRAME.index)
    assert_close(parts.sum(axis=1), FRAME.y)
    assert_close(parts["remainder"], model.smoothband.residuals(FRAME))
    assert_close(fitted, model.smoothband.predict(FRAME.drop(columns="y")))
    assert parts.drop(columns="intercept").mean().abs().max() < 0.01
    assert (fitted - FRAME.link).std() < 0.07


def test_few_points_leave_the_height_of_predictions(quiet, model):
    points = {"a": [0.2, 0.3, 0.35], "hour": [3, 4]}
    few, row = sb.additive(FORMULA, data=FRAME, eval=points), FRAME[:1].assign(a=0.3, hour=3)
    assert abs(few.smoothband.predict(row) - model.smoothband.predict(row)) < 0.04


def test_one_term_predicts_as_its_curve_does():
    model = sb.additive("y ~ s(a)", data=FRAME, eval=[0.2, 0.6])
    rows = model.smoothband.predict({"a": [0.2, 0.6]}, interval=True)
    assert_matches(rows, model["a"].to_dataset()[["estimate", "se_rbc", "ci_rbc"]])


def test_the_error_of_a_prediction_is_that_of_least_squares_where_all_is_straight():
    random = np.random.default_rng(1)
    a, w = random.random((2, 4000))
    frame = pd.DataFrame({"a": a, "w": w + 2 * a, "y": random.normal(size=4000)})
    model = sb.additive("y ~ s(a) + w", data=frame, h=100)
    new = pd.DataFrame({"a": [0.1, 0.1, 0.9], "w": [0.7, 2.5, 0.3]})
    design, rows = (np.column_stack([np.vander(f.a, 3), f.w]) for f in (frame, new))
    want = np.einsum("nk,kn->n", rows, np.linalg.solve(design.T @ design, rows.T)) ** 0.5
    assert_close(model.smoothband.predict(new, interval=True).se_rbc, want, 0.07)


def test_new_rows_outside_the_data_are_flagged(model):
    new = FRAME[:4].assign(a=[0.5, 7, np.nan, 0.5], hour=[30, 1, 1, 1], kind=["u", "u", "u", "new"])
    rows, messages = recorded(model.smoothband.predict, new, interval=True)
    assert (rows.status.values == [0, 32, 32768, 32768]).all()
    assert (np.isfinite(rows.ci_rbc).all("bound").values == [True, True, False, False]).all()
    assert len(messages) == 2
    assert "'new' of kind" in str(messages[0])
    assert "1 of 4 rows lie outside the data, or the points, of 'a'" in str(messages[1])


def test_the_summary_tests_each_term_and_lists_the_linear_ones(model):
    smooth, linear = model.smoothband.summary().tables
    assert smooth["p_effect"].tolist() == ["<0.001"] * 3
    assert smooth["p_bend"][[0, 2]].tolist() == ["<0.001", ""]
    assert float(smooth["p_bend"][1]) > 0.01
    assert linear["control"].tolist() == ["w", "kind[v]", "kind[w]"]
    effects = model.smoothband.effects(0.999)
    assert ((effects["lower"] < [0.5, 1, 0]) & (effects["upper"] > [0.5, 1, 0])).all()
    assert effects["reference"].tolist() == ["", "u", "u"]
    assert "cov=True" in sb.additive(FORMULA, data=FRAME, cov=False).smoothband.summary()


@pytest.mark.parametrize(
    ("y", "options", "link"),
    [
        ("events", {"family": "poisson", "exposure": "size"}, np.log),
        ("yes", {"family": "binomial"}, logit),
    ],
)
def test_a_family_adds_up_on_its_link(y, options, link):
    model = sb.additive(FORMULA.replace("y", y, 1), data=FRAME, **options)
    mean = model.smoothband.predict(FRAME)
    assert_close(model.smoothband.components(FRAME).sum(axis=1), link(mean))
    assert (link(mean) - FRAME.link.values).std() < 0.4
    assert model.smoothband.fitted(FRAME).mean() == pytest.approx(FRAME[y].mean(), rel=0.02)
    effect = model.smoothband.effects().loc["w"]
    assert effect["lower"] < np.exp(effect["effect"]) == effect.iloc[2] < effect["upper"]


@pytest.mark.parametrize(
    "options",
    [
        {"by": "arm", "cluster": "firm", "band": True},
        {"by": ["arm", "kind"], "weights": "size", "cov": False},
        {"cluster": ["firm", "size"], "kernel": "gaussian", "level": 0.9},
        {"fweights": "size", "p": 2, "neval": {"a": 50}},
        {"time": "firm", "errors": "serial", "h": {"a": 0.1}, "adjust": {"b": 0.8}},
    ],
    ids=lambda options: " ".join(options),
)
def test_options_work_with_every_method(quiet, options):
    model = sb.additive("y ~ s(a) + s(b) + w", data=FRAME, **options)
    rows = model.smoothband.predict(FRAME, interval=True)
    assert ((rows.ci_rbc[:, 0] <= rows.estimate) & (rows.estimate <= rows.ci_rbc[:, 1])).all()
    assert (abs(rows.estimate - rows.estimate_bc) < 2 * rows.se_rbc).mean() > 0.9
    assert abs(model.smoothband.residuals(FRAME).mean()) < 0.03
    assert model.smoothband.effects()["se"].notnull().all()
    assert "<b>" not in model.smoothband.summary()._repr_html_()
    assert len(model.smoothband.plot(data=FRAME)) == 2
    if options.get("by") == "arm":
        one, mine = model.sel(arm="c"), FRAME.arm == "c"
        assert_close(
            one.smoothband.predict(FRAME[mine], interval=True).ci_rbc, rows.ci_rbc[mine.values]
        )
        assert len(one.smoothband.summary().tables[0]) == 2


def test_a_group_that_fails_spoils_no_other():
    frame = FRAME.assign(arm=np.where(np.arange(1500) < 3, "few", "many"))
    model, _ = recorded(sb.additive, "y ~ s(a) + s(b) + w", data=frame, by="arm")
    rows, _ = recorded(model.smoothband.predict, frame, interval=True)
    assert (np.isnan(rows.se_rbc).values == (frame.arm == "few")).all()
    assert "group_failed" in model.smoothband.summary()


def test_slopes_are_tested_and_predict_nothing():
    slopes = sb.additive("y ~ s(a) + s(w) + s(log(b))", data=FRAME, deriv=1)
    assert abs(slopes["w"]["estimate"].median() - 0.5) < 0.06
    assert slopes.smoothband.summary().tables[0]["p_effect"][1] == "<0.001"
    with pytest.raises(ValueError, match="without deriv"):
        slopes.smoothband.fitted(FRAME)


@pytest.mark.parametrize("season", ["s(day, period='year')", "s(doy, period=365.25)", "s(month)"])
def test_a_trend_is_told_from_its_season(quiet, season):
    days, random = pd.date_range("2001", periods=2200, tz="UTC"), np.random.default_rng(0)
    frame = pd.DataFrame({"day": days, "doy": days.day_of_year, "month": days.month})
    trend, cycle = np.linspace(-1, 1, days.size), np.cos((days.month - 1) * np.pi / 6)
    frame["y"] = trend + cycle + random.normal(size=days.size) / 2
    model = sb.additive(f"y ~ s(day) + {season}", data=frame)
    parts = model.smoothband.components(frame)
    assert (parts["day"] - trend).std() < 0.05
    assert (parts.iloc[:, 2] - cycle).std() < 0.15
    assert model.smoothband.predict(frame[::100], interval=True).se_rbc.max() < 0.2
    assert len(model.smoothband.plot(data=frame)) == 2


def test_the_plot_has_a_panel_for_each_term_with_its_own_axis(model):
    axes = Figure().subplots(1, 3)
    model.smoothband.plot(data=FRAME, ax=axes)
    assert [ax.get_title() for ax in axes] == ["a", "b", "hour"]
    assert len({ax.get_ylim() for ax in axes}) == 1
    figures = hv.render(model.smoothband.plot(data=FRAME)).select({"type": Plot})
    assert len({id(figure.x_range) for figure in figures}) == 3
    assert isinstance(model.smoothband.plot(x="b", xlim=(2, 3)), hv.Overlay)
    with pytest.raises(ValueError, match="choose that with x="):
        model.smoothband.plot(xlim=(2, 3))


def assert_same_answers(back, model, frame):
    assert str(back.smoothband.summary()) == str(model.smoothband.summary())
    assert_matches(*(m.smoothband.predict(frame, interval=True) for m in (back, model)))
    assert len(back.smoothband.plot(data=frame)) == len(model.children)


@pytest.mark.parametrize("store", ["netcdf", "zarr", "pickle"])
def test_a_model_opens_whole(quiet, store, tmp_path):
    (model, frame), path = saved.additive(), tmp_path / "model"
    if store == "pickle":
        back = pickle.loads(pickle.dumps(model))
    elif store == "zarr":
        model.to_zarr(path, consolidated=False)
        back = xr.open_datatree(path, engine="zarr", consolidated=False, chunks={})
    else:
        model.to_netcdf(path, engine="netcdf4")
        back = xr.open_datatree(path, engine="netcdf4")
    xr.testing.assert_identical(back.compute(), model)
    assert_same_answers(back, model, frame)


def test_the_first_file_of_a_model_opens_whole(quiet):
    model, frame = xr.open_datatree(saved.FOLDER / "additive-v1.nc"), saved.additive()[1]
    rows = model.smoothband.predict(frame, interval=True)
    assert np.isfinite(rows.ci_rbc).all()
    assert np.corrcoef(rows.estimate, frame.y)[0, 1] > 0.5
    assert model.smoothband.summary().tables[0]["p_effect"].all()
    assert model["x"].smoothband.fitted(frame).notnull().mean() > 0.95


def test_partitions_give_the_model_in_memory(quiet, model):
    with dask.config.set(scheduler="synchronous"):
        parts = dd.from_pandas(FRAME, npartitions=2)
        got = sb.additive(FORMULA, data=parts)
        lazy = got.smoothband.components(parts)
        assert dask.is_dask_collection(lazy)
        assert_close(lazy.compute(), model.smoothband.components(FRAME), 1e-6)
    assert_matches(*(m.smoothband.predict(FRAME[:9], interval=True) for m in (got, model)), 1e-7)


def test_a_dataset_keeps_its_shape():
    cube = xr.Dataset({name: (("i", "j"), FRAME[name].values.reshape(30, 50)) for name in "yab"})
    model = sb.additive("y ~ s(a) + s(b)", data=cube)
    parts = model.smoothband.components(cube)
    assert_close(parts.to_dataarray().sum("variable"), cube.y)
    assert model.smoothband.fitted(cube.drop_vars("y")).dims == ("i", "j")


def test_odd_names_make_nodes(tmp_path):
    frame = FRAME.rename(columns={"a": "km/h", "b": "intercept"})
    model = sb.additive("y ~ s(`km/h`) + s(intercept)", data=frame, eval={"km/h": [0.5]})
    assert list(model.children) == ["km_h", "intercept_"]
    model.to_netcdf(tmp_path / "model.nc", engine="netcdf4")


def test_columns_that_nearly_determine_each_other_are_named_once():
    frame = FRAME.assign(c=FRAME.a**2 + FRAME.w / 100)
    _, messages = recorded(sb.additive, "y ~ s(a) + s(c) + s(hour)", data=frame)
    near = [str(m) for m in messages if "nearly determine" in str(m)]
    assert len(near) == 1
    assert "'a', 'c' nearly determine each other" in near[0]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a + w", {}, "no smooth term"),
        (
            "y ~ s(a) + s(yes)",
            {},
            r"s\(yes\) needs at least 4 distinct values; got 2\. Write C\(yes\)",
        ),
        ("y ~ s(yes) + s(z)", {}, r"s\(yes\) needs at least 4"),
        ("y ~ s(three)", {}, r"s\(three\) needs at least 4"),
        ("y ~ s(a) + s(twice)", {}, r"'s\(twice\)' is determined by .*\ba\b"),
        ("y ~ s(a) + s(w) + s(z)", {}, r"s\((w|z)\)' is determined by .*'s\((w|z)\)'"),
        ("y ~ s(a) + a:kind", {}, "cannot be in an interaction"),
        ("y ~ s(a) + s(b)", {"eval": [0.5]}, "dict of points by term"),
        ("y ~ s(a) + s(b)", {"h": {"aa": 1}}, "Did you mean 'a'"),
        ("y ~ s(a) + s(b)", {"adjust": [1, 2]}, "one number"),
        ("y ~ s(a) + s(b)", {"adjust": 2, "h": {"b": 1}}, "either h or adjust"),
    ],
)
def test_refusals_name_their_cause(formula, options, message):
    frame = FRAME.assign(twice=2 * FRAME.a, z=FRAME.a + FRAME.w, three=FRAME.firm % 3)
    with pytest.raises(ValueError, match=message):
        sb.additive(formula, data=frame, **options)


def test_scikit_learns_checks(quiet):
    for estimator, check in estimator_checks_generator(AdditiveRegressor()):
        if "array_api" not in str(check):
            check(estimator)


def test_the_regressor_says_what_it_leaves_out():
    X = FRAME[["a", "b"]].assign(y=FRAME.kind == "v", again=2 * FRAME.a, one=1)
    with pytest.warns(sb.SmoothbandWarning, match="Left out 'again', 'one'"):
        regressor = AdditiveRegressor().fit(X, FRAME.y)
    assert list(regressor.model_.children) == ["a", "b"]
    want = sb.additive("y ~ s(a) + s(b) + I(kind == 'v')", data=FRAME, cov=False)
    assert_close(regressor.predict(X), want.smoothband.fitted(FRAME))


@pytest.mark.simulation
@pytest.mark.parametrize(
    "design", ["related columns", "a rate, 60 clusters", "memory, a trend and a season"]
)
def test_terms_and_predictions_cover(quiet, design):
    draws = [study.score(design, seed) for seed in range(8)]
    for part in ("terms", "predictions"):
        assert np.mean([draw[part] for draw in draws]) > 0.87
