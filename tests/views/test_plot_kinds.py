"""The plots of cubes, jumps, averages, families, several outcomes and quantiles."""

from functools import cache

import holoviews as hv
import hvplot
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import expit

import smoothband as sb
from support import assert_close

pytestmark = pytest.mark.usefixtures("quiet")
RANDOM = np.random.default_rng(0)
X, Z, NOISE = RANDOM.uniform(-1, 1, 6000), *RANDOM.normal(size=(2, 6000))
FRAME = pd.DataFrame({"x": X, "z": Z, "y": X + (X > 0) + NOISE, "g": np.resize(list("abc"), 6000)})


def drawn(fit, panels=1, **options):
    return fit.smoothband.plot(ax=Figure().subplots(1, panels), **options)


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def mesh_of(plot):
    (mesh,) = plot.traverse(lambda own: own, [hv.QuadMesh, hv.Image])
    return mesh.dimension_values("estimate", flat=False)


@cache
def series():
    coords = {
        "time": pd.date_range("2020", periods=60),
        "lon": [0.0, 10, 20, 30],
        "lat": [5.0, 0, -5],
    }
    return xr.DataArray(NOISE[:720].reshape(60, 4, 3), coords, name="heat")


@cache
def cube():
    return sb.smooth(series(), dim="time", neval=5, h="20D", errors="independent")


def as_map(fit):
    return fit.estimate.sortby("lat").transpose("lat", "lon")


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
def test_a_cube_is_a_map_with_a_slider_and_one_scale_of_colours(backend):
    hvplot.extension(backend)
    try:
        plot = cube().smoothband.plot()
        assert hv.render(plot)
        (slider,) = plot.kdims
        assert (slider.label, slider.pprint_value(4)) == ("time", "2020-02-29")
        for k in (0, 4):
            assert_close(mesh_of(plot[k]), as_map(cube().isel(eval_point=k)), 0)
        assert plot[0].range("estimate") == plot[4].range("estimate")
    finally:
        hvplot.extension("bokeh")


def test_x_turns_a_cube_and_dynamic_draws_every_frame():
    plot = cube().smoothband.plot(x="time", dynamic=False)
    assert type(plot) is hv.HoloMap and len(plot) == 3
    assert_close(mesh_of(plot[1]), cube().estimate.isel(lat=1), 0)


def test_the_labels_of_a_slider_stay_text():
    name = "<b>bold</b>"
    fit = cube().assign_coords(lat=("lat", [name, "b", "c"], {"long_name": name}))
    (slider,) = fit.smoothband.plot(x="time").kdims
    assert slider.label == slider.pprint_value(0) == "&lt;b&gt;bold&lt;/b&gt;"


def test_axes_get_maps_in_place_of_a_slider_or_the_remedy():
    with pytest.raises(ValueError, match=r"has a slider.*\.isel\(eval_point=0\).*up to 5 axes"):
        drawn(cube())
    for ax, k in zip(drawn(cube(), 3), (0, 2, 4), strict=True):
        assert_close(ax.collections[0].get_array(), as_map(cube().isel(eval_point=k)), 0)
    assert ax.get_title() == "time = 2020-02-29" and len(ax.figure.axes) == 4
    one = drawn(cube().isel(eval_point=0))
    assert (one.get_title(), one.get_xlabel()) == ("Mean of heat\ntime = 2020-01-01", "lon")
    first, _ = drawn(cube().isel(eval_point=[1, 3]), 2, col="time")
    assert_close(first.collections[0].get_array(), as_map(cube().isel(eval_point=1)), 0)


def test_hundreds_of_curves_are_a_few_layers():
    many = xr.concat([cube()] * 48, "copy", data_vars="all")
    plot = many.smoothband.plot(kind="lines")
    heights = np.concatenate([own["estimate"] for own in plot if isinstance(own, hv.Curve)])
    assert len(plot) < 12 and np.isnan(heights).sum() == 576
    assert_close(np.sort(heights)[:-576], np.sort(many.estimate.values.ravel()), 0)


def bars(collection):
    return np.array(collection.get_segments())[..., 1]


def test_jumps_are_dots_with_bars_on_any_dimensions():
    jumps = [
        sb.smooth("y ~ x", data=FRAME, by="g", cutoff=at, h=0.3, neval=3).smoothband.jump()
        for at in (-0.5, 0.0, 0.25, 0.5)
    ]
    joined = xr.concat(jumps, "cutoff", data_vars="all")
    ax = drawn(joined)
    assert [own.get_text() for own in ax.get_xticklabels()] == ["-0.5", "0", "0.25", "0.5"]
    assert entries(ax) == ["g = a", "g = b", "g = c"] and ax.lines[-1].get_ydata()[0] == 0
    assert_close([own.get_ydata() for own in ax.lines[:3]], joined.estimate.T, 0)
    assert_close(bars(ax.collections[1]), joined.ci_rbc.sel(g="b"), 0)
    assert_close(drawn(joined, x="g").lines[0].get_ydata(), jumps[0].estimate, 0)
    assert drawn(joined, 3, col="g")[2].get_title() == "g = c"
    alone = jumps[1].sel(g="a")
    assert drawn(alone).get_title().startswith("Jump in y at x = 0\n")
    unlabelled = xr.concat([alone, alone], "try", data_vars="all")
    assert all(hv.render(own.smoothband.plot()) for own in (joined, alone, unlabelled))
    with pytest.raises(ValueError, match="another scale"):
        drawn(alone, data=FRAME)


def test_curves_with_several_cutoffs_each_break_at_their_own():
    options = {"data": FRAME, "h": 0.3, "eval": [-0.9, 0.2, 0.9]}
    fits = [sb.smooth("y ~ x", cutoff=at, **options) for at in (0.0, 0.5)]
    _, *curves, _, _ = drawn(xr.concat(fits, "cutoff", data_vars="all"), data=FRAME).lines
    assert [own.get_xdata()[np.isnan(own.get_ydata())].tolist() for own in curves] == [[0], [0.5]]


def test_an_average_has_no_line_at_zero_unless_it_is_a_slope():
    options = {"data": FRAME.assign(y=FRAME.y + 50), "by": "g", "cov": True, "neval": 9, "h": 0.5}
    mean = sb.smooth("y ~ x", **options).smoothband.average()
    ax = drawn(mean)
    assert_close(bars(ax.collections[0]), mean.ci_rbc, 0)
    assert ax.get_ylim()[0] > 50
    assert drawn(sb.smooth("y ~ x", deriv=1, **options).smoothband.average()).get_ylim()[0] < 0


@pytest.mark.parametrize("controls", ["", " + z"])
def test_the_dots_of_a_rate_are_rates(controls):
    rows = FRAME.assign(years=RANDOM.uniform(1, 400, 6000))
    rate = 0.05 * np.exp(rows.x + bool(controls) * (rows.z - rows.z.mean()))
    rows["y"] = np.random.default_rng(1).poisson(rows.years * rate)
    fit = sb.smooth(f"y ~ x{controls}", data=rows, family="poisson", exposure="years", neval=9)
    x, y = drawn(fit, data=rows, bins=10).lines[0].get_xydata().T
    np.testing.assert_allclose(y, 0.05 * np.exp(x), rtol=0.06)
    x, y = drawn(fit, data=rows, bins=0).lines[0].get_xydata().T
    assert np.mean(y / np.exp(x)) == pytest.approx(0.05, rel=0.05)
    with pytest.raises(TypeError, match="must be the frame that was fitted"):
        drawn(fit, data=(rows.y, rows.x))


def test_controls_are_taken_off_the_log_odds():
    chance = expit(X - 2 + 2 * (Z - Z.mean()))
    rows = FRAME.assign(y=1.0 * (np.random.default_rng(1).random(6000) < chance))
    fit = sb.smooth("y ~ x + z", data=rows, family="binomial", neval=9, cov=True)
    x, y = drawn(fit, data=rows, bins=4).lines[0].get_xydata().T
    np.testing.assert_allclose(y, expit(x - 2), atol=0.03)
    assert rows.y.mean() > y.mean() + 0.08
    odds = fit.smoothband.relative_to(0)
    ax = drawn(odds)
    assert ax.get_yscale() == "log" and list(ax.lines[-1].get_ydata()) == [1, 1]
    with pytest.raises(ValueError, match="another scale"):
        drawn(odds, data=rows)


def test_each_outcome_has_its_own_panel_scale_and_rows():
    rows = FRAME[:500].assign(z=1000 + FRAME.z)
    fit = sb.smooth(["y", "z"], "x", data=rows, neval=9)
    axes = drawn(fit, 2, data=rows)
    assert [ax.get_ylabel() for ax in axes] == ["y", "z"] and axes[1].get_ylim()[0] > 990
    for lines in ([ax.lines[0] for ax in axes], drawn(fit, data=rows).lines[:2]):
        assert_close([line.get_ydata() for line in lines], [rows.y, rows.z], 0)
    assert len({line.get_color() for line in lines}) == 2


def test_several_bandwidths_share_their_groups_dots():
    fit = sb.smooth("y ~ x + z", data=FRAME, by="g", adjust=[1, 2], neval=9)
    ax = drawn(fit, data=FRAME, bins=5)
    assert sum(len(own.get_xdata()) == 5 for own in ax.lines) == 3
    assert entries(ax)[1:6] == ["g = a", "g = b", "g = c", "adjust = 1", "adjust = 2"]


def test_the_callers_axes_and_title_are_the_trends_and_not_the_seasons():
    y = pd.Series(NOISE[:200], pd.date_range("2020", periods=200), name="y")
    options = {"xlim": ("2020-02", "2020-03"), "title": "Mine", "ylim": (5, 6)}
    trend, season = drawn(sb.smooth(y, season="week", neval=9), 2, **options)
    assert np.ptp(trend.get_xlim()) == 29 and np.ptp(season.get_xlim()) < 8
    assert (trend.get_title(), season.get_title()) == ("Mine", "Season of a week")


@cache
def fans():
    return sb.quantiles("z ~ x", data=FRAME, by="g", neval=12)


def test_quantiles_are_a_fan_that_is_read_from_the_top():
    fit = fans().sel(g="a")
    plot = fit.smoothband.plot(data=FRAME, bins=2)
    outer, inner, *ribbons = (own for own in plot if isinstance(own, hv.Area))
    assert_close([outer["estimate"], inner["estimate"]], fit.estimate[:2], 0)
    assert_close([inner["upper"], outer["upper"]], fit.estimate[3:], 0)
    assert_close([own["upper"] for own in ribbons], fit.ci_rbc[::-1, :, 1], 0)
    ax = drawn(fit, data=FRAME, bins=1)
    names = [f"{rank}th percentile" for rank in (90, 75, 25, 10)]
    assert entries(ax) == ["data, binned quantiles", *names[:2], "median", *names[2:]]
    assert ax.get_title().startswith("Percentiles of z by x")
    assert_close(ax.lines[0].get_ydata(), np.quantile(Z[::3], fit.tau, method="inverted_cdf"))


def test_intervals_that_overlap_become_bars_side_by_side():
    fit = sb.quantiles("z ~ x", data=FRAME[:80], neval=100)
    found = [np.array(own.get_segments()) for own in drawn(fit).collections[2:]]
    assert len(found) == 5 and np.unique([own[:, 0, 0] for own in found]).size == 25
    assert_close(found[0][..., 1], fit.ci_rbc[-1].sel(eval_point=found[0][:, 0, 0]), 0)


def test_each_group_gets_its_own_fan_if_there_is_room():
    assert fans().smoothband.plot(ci=None).shape == (1, 3)
    assert not drawn(fans(), ci=None).collections
    assert drawn(fans().sel(tau=0.5)).get_title().startswith("Median of z")
    plot = sb.quantiles(series(), dim="time", tau=[0.25, 0.75], neval=3).smoothband.plot()
    assert {dim.label for dim in plot.kdims} == {"tau", "time"}
