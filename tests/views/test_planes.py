"""What the accessor does with a result on a plane."""

import dask
import dask.dataframe as dd
import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import saved
import smoothband as sb
from replication.plane_designs import oval
from support import assert_close, assert_matches, flagged

_RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(oval(_RANDOM, 1500), columns=["a", "b"]).assign(
    arm=np.resize(["p", "q"], 1500), firm=np.arange(1500) // 10, t=_RANDOM.random(1500)
)
FRAME["y"] = (
    np.sin(FRAME.a) + FRAME.b + FRAME.a * (FRAME.arm == "q") + _RANDOM.normal(size=1500) / 3
)
FRAME["y"] += _RANDOM.normal(size=150)[FRAME.firm] / 2
FRAME["day"] = pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(900 * FRAME.t, "D")
FRAME["size"] = np.exp(FRAME.b)


@pytest.fixture(scope="module")
def fit():
    return sb.smooth("y ~ s(a, b)", data=FRAME, band=True, neval=(30, 25))


@pytest.fixture(scope="module")
def joint():
    return sb.density(["a", "b"], data=FRAME)


def drawn(result, panels=1, **options):
    axes = Figure().subplots(1, panels)
    return result.smoothband.plot(ax=axes, **options)


def test_predictions_are_bilinear_and_missing_beyond_the_grid(quiet, fit):
    rows = pd.concat([FRAME[["a", "b"]][:50], pd.DataFrame({"a": [9, np.nan], "b": 0})])
    want = fit.estimate.interp({name: ("obs", rows[name].values) for name in "ab"})
    for result in (fit, fit.isel(a=slice(None, None, -1)).transpose("b", ...), fit.chunk(a=7)):
        assert_close(result.smoothband.predict(rows), want)
    assert fit.chunk(a=7).smoothband.predict(rows, compute=False).chunks
    assert_close(fit.smoothband.predict(rows.values), want)


def test_predictions_warn_of_empty_places_and_of_a_coarse_grid(fit):
    with pytest.warns(sb.SmoothbandWarning, match="1 of 1 places have no rows near them"):
        fit.smoothband.predict({"a": 2.5, "b": -2.5})
    with pytest.warns(sb.SmoothbandWarning, match="too coarse"):
        fit.isel(a=[0, -1], b=[0, -1]).drop_vars("status").assign(
            h=lambda f: f.h / 4
        ).smoothband.predict({"a": 0, "b": 0})


def test_each_row_is_fitted_by_its_own_group_also_on_partitions(quiet):
    fit = sb.smooth("y ~ s(a, b) + t", data=FRAME, by="arm")
    fitted = fit.smoothband.fitted(FRAME)
    for arm, rows in FRAME.groupby("arm"):
        one = fit.sel(arm=arm)
        shift = one.control_effect.item() * (rows.t - FRAME.t.mean())
        assert_close(fitted[rows.index], one.smoothband.predict(rows).values + shift)
    lazy = fit.smoothband.residuals(dd.from_pandas(FRAME, 2))
    assert dask.is_dask_collection(lazy)
    assert_close(lazy.compute(), FRAME.y - fitted)
    masked = fit.where(fit.a < 0).smoothband.fitted(FRAME).dropna()
    assert_close(masked, fitted[masked.index])


def test_a_contrast_allows_for_shared_clusters_and_has_a_band(quiet):
    axes = {"a": [-0.5, 0, 0.5], "b": [-0.2, 0.2]}
    fit = sb.smooth("y ~ s(a, b)", data=FRAME, by="arm", cluster="firm", eval=axes, band=True)
    gap = fit.smoothband.contrast("q", "p")
    assert (gap.se < 0.9 * np.hypot(*fit.se)).all()
    assert (
        (gap.band_rbc.sel(bound="lower") < gap.a) & (gap.a < gap.band_rbc.sel(bound="upper"))
    ).all()
    assert (gap.band_rbc.diff("bound") > gap.ci_rbc.diff("bound")).all()


@pytest.mark.parametrize("held", ["a", "b"])
def test_a_slice_is_a_curve_with_its_ribbon(quiet, fit, held):
    line = fit.sel({held: 0}, method="nearest")
    ax, along = drawn(line), "ba"["ab".index(held)]
    assert ax.get_xlabel() == along and f"at {held} = " in ax.get_title() and ax.collections
    assert_close(line.smoothband.predict([0.1]), line.estimate.interp({along: 0.1}))
    assert_close(line.smoothband.to_frame()["h"], line.h.sel(covariate=along))
    assert_close(line.smoothband.confint(uniform=True), line.band_rbc)
    with pytest.raises(ValueError, match="nor a slice"):
        line.smoothband.fitted(FRAME)


def test_scattered_points_along_one_column_are_drawn_as_a_curve():
    fit = sb.smooth("y ~ s(a, b)", data=FRAME, eval=pd.DataFrame({"a": [-1, 0, 0.5], "b": 0.0}))
    assert drawn(fit).get_xlabel() == "a"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda view: view.average(), "average needs a curve"),
        (lambda view: view.relative_to(0), "relative_to needs a curve"),
        (lambda view: view.test("zero"), "test needs a curve"),
        (lambda view: view.jump(), "jump needs a curve"),
        (lambda view: view.confint(0.8, uniform=True), "band=True at that level"),
        (lambda view: view.predict([1, 2, 3]), "a frame or a dict with the columns"),
        (lambda view: view.plot(kind="lines"), "Select a slice"),
        (lambda view: view.plot(x="c"), "x must be one of"),
        (lambda view: view.plot(col="a"), "Each panel shows one surface"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit.smoothband)


def test_scattered_points_predict_nothing():
    fit = sb.smooth("y ~ s(a, b)", data=FRAME, eval=FRAME[:5])
    for method in (
        fit.smoothband.predict,
        fit.smoothband.residuals,
        lambda _: fit.smoothband.plot(),
    ):
        with pytest.raises(ValueError, match="needs a grid"):
            method(FRAME)


def test_places_without_rows_are_blank_and_the_rows_are_drawn(fit):
    mesh, dots = drawn(fit, kind="heatmap", data=FRAME).collections
    assert (flagged(fit, "extrapolated") == np.ma.getmaskarray(mesh.get_array()).T).all()
    assert flagged(fit, "extrapolated").mean() > 0.2 and len(dots.get_offsets()) == len(FRAME)
    turned = drawn(fit, x="b", data=dd.from_pandas(FRAME, 2))
    assert isinstance(turned.collections[0], ContourSet) and turned.get_xlabel() == "b"
    assert_close(turned.collections[1].get_offsets(), FRAME[["b", "a"]])


@pytest.mark.parametrize(("band", "name"), [(None, "band_rbc"), (False, "ci_rbc")])
def test_crosses_mark_where_the_interval_leaves_out_a_value(fit, band, name):
    a, b = drawn(fit, stipple=0.5, band=band).collections[-1].get_offsets().data.T
    low, high = fit[name].sel(a=xr.DataArray(a), b=xr.DataArray(b)).values.T
    assert (low > 0.5).any() and (high < 0.5).any() and ((low > 0.5) | (high < 0.5)).all()


def test_a_densitys_contours_hold_their_shares(joint):
    from matplotlib.path import Path

    ax = drawn(joint)
    assert [text.get_text() for text in ax.texts] == ["25%", "50%", "75%", "95%"]
    for line, share in zip(ax.lines, (0.25, 0.5, 0.75, 0.95), strict=True):
        loops = np.split(line.get_xydata(), np.flatnonzero(np.isnan(line.get_xdata())) + 1)[:-1]
        inside = np.any(
            [Path(loop[:-1]).contains_points(FRAME[["a", "b"]]) for loop in loops], axis=0
        )
        assert inside.mean() == pytest.approx(share, abs=0.05)


def test_groups_and_terms_get_a_panel_each(quiet):
    fit = sb.smooth("y ~ s(a, b)", data=FRAME, by="arm", neval=12)
    axes = drawn(fit, 2, data=FRAME)
    assert [ax.get_title() for ax in axes] == ["arm = p", "arm = q"]
    assert [len(ax.collections[1].get_offsets()) for ax in axes] == [750, 750]
    model = sb.additive("y ~ s(a, b) + s(t)", data=FRAME, neval=12)
    assert [ax.get_title() for ax in drawn(model, 2, data=FRAME)] == ["a_b", "t"]
    assert len(hv.render(model.smoothband.plot(data=FRAME), backend="bokeh").children) == 2


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
@pytest.mark.parametrize("kind", ["contours", "heatmap"])
def test_both_back_ends_draw_numbers_dates_and_logs(quiet, fit, joint, kind, backend):
    import hvplot

    dated = sb.smooth("y ~ s(day, log(size))", data=FRAME.assign(y=FRAME.y + FRAME.t), neval=9)
    hvplot.extension(backend, logo=False)
    try:
        for result, layers in ((fit, 4), (joint, 8), (dated, 4)):
            plot = result.smoothband.plot(data=FRAME, kind=kind, stipple=0.05)
            assert len(plot) >= layers
            assert hv.render(plot, backend=backend) is not None
    finally:
        hvplot.extension("bokeh", logo=False)


@pytest.mark.parametrize("name", ["h", "df", "my lon", "$a/b$", "cutoff"])
@pytest.mark.parametrize("scattered", [False, True])
def test_any_name_of_a_column_is_saved_and_read(quiet, name, scattered, tmp_path):
    frame = FRAME.rename(columns={"a": name})
    fit = sb.smooth(
        f"y ~ s(`{name}`, b)", data=frame, **{"eval": frame[:4]} if scattered else {"neval": 9}
    )
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(back := xr.load_dataset(tmp_path / "fit.nc"), fit)
    assert name in str(back.smoothband.summary())
    assert scattered or back.smoothband.fitted(frame).notnull().all()


def test_a_surface_survives_zarr_and_a_lazy_one_equals_it(quiet, fit, tmp_path):
    lazy = sb.smooth("y ~ s(a, b)", data=FRAME, band=True, neval=(30, 25), chunks={"a": 8})
    assert lazy.estimate.chunks == ((8, 8, 8, 6), (25,))
    lazy.to_zarr(tmp_path / "fit", consolidated=False)
    back = xr.open_zarr(tmp_path / "fit", consolidated=False)
    assert_matches(back.compute(), fit.data_vars)
    assert str(back.smoothband.summary()) == str(fit.smoothband.summary())


def test_the_first_file_of_a_surface_opens_whole(quiet):
    fit, frame = xr.load_dataset(saved.FOLDER / "surface-v1.nc"), saved.surface()[1]
    assert np.corrcoef(fit.smoothband.fitted(frame), frame.y)[0, 1] > 0.5
    assert np.isfinite(fit.smoothband.contrast(True, False).band_rbc).all()
    assert len(fit.smoothband.plot(data=frame)) == 2
