"""Plots with the axes, colours and options that users bring."""

import holoviews as hv
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cycler import cycler
from matplotlib import colors, dates
from matplotlib.figure import Figure

import smoothband as sb
from support import assert_close

pytestmark = pytest.mark.usefixtures("quiet")
FRAME = sb.datasets.fan_gijbels(300).assign(g=["a", "b"] * 150)


def drawn(fit, **options):
    return fit.smoothband.plot(ax=Figure().subplots(), **options)


def test_zoned_times_lie_where_matplotlib_draws_them():
    times = pd.Series(pd.date_range("2024-03-30", periods=300, freq="10min", tz="Europe/Paris"))
    ax = drawn(sb.smooth(FRAME.y, times), data=(FRAME.y, times.dt.tz_convert("Asia/Tokyo")))
    for line in ax.lines:
        x = line.get_xydata()[:, 0]
        assert_close([x.min(), x.max()], dates.date2num(times.iloc[[0, -1]]), 1e-9)
    assert str(ax.xaxis.get_units()) == "Europe/Paris" and "Europe/Paris" in ax.get_xlabel()


def test_inverted_axes_stay_inverted():
    ax = Figure().subplots()
    ax.plot(FRAME.x, FRAME.y, ".")
    ax.invert_xaxis(), ax.invert_yaxis()
    sb.smooth("y ~ x", data=FRAME).smoothband.plot(ax=ax)
    assert ax.xaxis_inverted() and ax.yaxis_inverted()


@pytest.mark.parametrize(
    ("colour", "codes"),
    [
        ((0.2, 0.4, 0.6), {"#336699"}),
        ((51, 102, 153), {"#336699"}),
        ("tab:blue", {"#1f77b4"}),
        ([(1, 0, 0), "k"], {"#ff0000", "#000000"}),
        (hv.Cycle(["red", "blue"]), {"#ff0000", "#0000ff"}),
        (cycler(color=["red", "blue"]), {"#ff0000", "#0000ff"}),
    ],
    ids=["rgb", "bytes", "name", "list", "holoviews", "cycler"],
)
def test_colours_in_any_form(colour, codes):
    ax = drawn(sb.smooth("y ~ x", data=FRAME, by="g", eval=[0.4, 0.6]), color=colour)
    assert {colors.to_hex(line.get_color()) for line in ax.lines} == codes


def test_what_is_no_colour_is_refused():
    with pytest.raises(TypeError, match="color must be a name"):
        drawn(sb.smooth("y ~ x", data=FRAME), color=3)


def test_none_asks_for_the_default():
    fit, nothing = sb.smooth("y ~ x", data=FRAME), dict.fromkeys(["title", "xlabel", "ylim"])
    ax, usual = drawn(fit, **nothing), drawn(fit)
    assert (ax.get_title(), ax.get_xlabel()) == (usual.get_title(), "x")
    plot = hv.render(fit.smoothband.plot(width=None, responsive=True, **nothing), backend="bokeh")
    assert plot.title.text.startswith("Mean of y") and plot.sizing_mode == "stretch_width"


def test_a_label_that_is_passed_stays_text():
    plot = sb.smooth("y ~ x", data=FRAME).smoothband.plot(xlabel="$$a$$")
    label = hv.render(plot, backend="bokeh").xaxis.axis_label
    assert label.replace("\u2060", "") == "$$a$$" != label


def test_a_lazy_frame_must_be_collected():
    with pytest.raises(TypeError, match="collect"):
        drawn(sb.smooth("y ~ x", data=FRAME), data=pl.LazyFrame({"y": np.ones(3), "x": np.ones(3)}))


def test_the_outer_bins_of_heaped_values_end_with_the_rows(quiet):
    random = np.random.default_rng(0)
    x = random.integers(1, 48, 5000)
    x = np.where((random.random(x.size) < 0.4) & (x > 5) & (x < 45), (x + 5) // 10 * 10, x)
    fit = sb.density(x)
    assert "heaps" in fit.attrs
    bars = next(layer for layer in fit.smoothband.plot(data=x) if layer.label == "data")
    assert bars.range(0) == (0.5, 47.5)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_point_on_the_cutoff_is_drawn_with_its_own_side(side):
    x = np.random.default_rng(0).uniform(-1, 1, 500)
    y = 9 * (x > 0) + np.random.default_rng(1).normal(size=x.size)
    fit = sb.smooth(y, x, cutoff=0, at_cutoff=side, eval=np.arange(-4, 5) / 5)
    line = next(layer for layer in fit.smoothband.plot() if layer.label == "estimate")
    heights = line.dimension_values(1)
    (gap,) = np.flatnonzero(np.isnan(heights))
    assert heights[:gap].max() < 2 and heights[gap + 1 :].min() > 7
