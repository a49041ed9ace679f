"""Ticks, legends, limits and facets, on matplotlib axes and on both of hvplot's back ends."""

import logging
import warnings
from functools import cache
from itertools import combinations

import holoviews as hv
import hvplot
import numpy as np
import pandas as pd
import pytest
from bokeh import models
from matplotlib import ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import smoothband as sb
from smoothband._views.plot.text import tick_numbers
from support import assert_close

pytestmark = pytest.mark.usefixtures("quiet")
RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": RANDOM.uniform(0, 1, 3000),
        "size": RANDOM.lognormal(5, 1.5, 3000),
        "noise": RANDOM.normal(size=3000),
        "g": np.resize(list("abcde"), 3000),
    }
).assign(y=lambda rows: 300_000 + 50_000 * (np.sin(20 * rows.x) + rows.noise))
ON_MATPLOTLIB = pytest.mark.parametrize("way", ["ax", "matplotlib"])


@pytest.fixture(autouse=True)
def back_to_bokeh():
    yield
    if hv.Store.current_backend != "bokeh":
        hvplot.extension("bokeh")


def use(backend):
    if hv.Store.current_backend != backend or backend not in hv.Store.loaded_backends():
        hvplot.extension(backend)


def laid_out(figure):
    FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    return figure.axes[0]


def drawn(fit, way="ax", inches=6.0, layout="constrained", **options):
    """Return the matplotlib axes of a plot, once their ticks and their legend are in place."""
    if way == "ax":
        ax = Figure((inches, 3), layout=layout).subplots()
        return laid_out(fit.smoothband.plot(ax=ax, **options).figure)
    use("matplotlib")
    return laid_out(hv.render(fit.smoothband.plot(width=int(100 * inches), **options)))


def labels(axis):
    low, high = sorted(axis.get_view_interval())
    pairs = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
    return [label for at, label in pairs if low <= at <= high]


def texts(axis):
    return [label.get_text() for label in labels(axis)]


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@cache
def wavy(by=None):
    return sb.smooth("y ~ x", data=FRAME, by=by, neval=60)


@ON_MATPLOTLIB
def test_dates_never_collide_on_a_narrow_panel(way):
    start = pd.Timestamp("1900-12-30 20:00")
    ax = drawn(sb.smooth(FRAME.y, start + pd.to_timedelta(FRAME.x, "D"), neval=9), way, 3.4)
    first, _ = ax.get_xlim()
    for days in np.geomspace(0.01, 200_000, 25):
        ax.set_xlim(first, first + days)
        shown = labels(ax.xaxis)
        assert len(shown) >= 2, days
        # The line of context under a label is clear of the next label that has one.
        for lines in (1, 2):
            alike = [own for own in shown if own.get_text().count("\n") + 1 == lines]
            boxes = [own.get_window_extent() for own in alike]
            assert not any(a.overlaps(b) for a, b in combinations(boxes, 2)), days


def test_hours_are_those_of_the_zone_and_limits_may_be_text():
    times = pd.Series(pd.date_range("2024-03-01", periods=3000, freq="min", tz="Asia/Tokyo"))
    fit, hours = sb.smooth(FRAME.y, times, neval=9), ("2024-03-01 06:00", "2024-03-01 12:00")
    for way in ("ax", "matplotlib"):
        shown = texts(drawn(fit, way, xlim=hours).xaxis)
        assert (shown[0], shown[-1]) == ("06:00\nMar 01, 2024", "12:00")


@pytest.mark.parametrize(
    ("ticks", "log", "want"),
    [
        ([0, 150_000, 300_000], False, "0 150,000 300,000"),
        ([1990, 2000], False, "1990 2000"),
        ([-0.1, 1e-17, 0.1 + 0.05], False, "-0.10 0.00 0.15"),
        ([0.01, 1, 10_000], True, "0.01 1 10,000"),
        ([0, 2.5e-14], False, "0 2.5e-14"),
    ],
)
def test_numbers_are_written_in_full(ticks, log, want):
    assert tick_numbers(ticks, log) == want.split()


@ON_MATPLOTLIB
def test_a_formula_with_a_log_has_a_log_axis_and_plain_numbers(way):
    fit = sb.smooth("y ~ log(size)", data=FRAME, neval=20)
    ax = drawn(fit, way, data=FRAME)
    assert ax.get_xscale() == "log" and {"10", "100"} <= set(texts(ax.xaxis))
    assert "300,000" in texts(ax.yaxis) and ax.bbox.width > ax.bbox.height
    assert drawn(fit, way, logx=False).get_xscale() == "linear"


def test_overlaid_plots_keep_their_ticks_and_a_legend_that_hides_nothing():
    use("matplotlib")
    both = wavy().smoothband.plot(label="a") * wavy().smoothband.plot(label="b", color="red")
    ax = laid_out(hv.render(both))
    assert "300,000" in texts(ax.yaxis) and not hidden(ax)
    use("bokeh")
    figure = hv.render(wavy().smoothband.plot(label="a") * wavy().smoothband.plot(label="b"))
    assert isinstance(figure.yaxis.formatter, models.CustomJSTickFormatter)
    assert isinstance(figure.xaxis.major_label_policy, models.NoOverlap)
    assert figure.legend[0] in figure.right


def test_the_callers_own_ticks_stay():
    ax = Figure().subplots()
    ax.yaxis.set_major_formatter(mine := ticker.EngFormatter())
    ax.set_xticks([0, 1 / 3, 1])
    wavy().smoothband.plot(ax=ax)
    assert ax.yaxis.get_major_formatter() is mine and list(ax.get_xticks()) == [0, 1 / 3, 1]
    assert texts(ax.xaxis) == ["0.0000", "0.3333", "1.0000"]
    (ax := drawn(wavy())).ticklabel_format(axis="y", style="sci", scilimits=(0, 0))
    assert laid_out(ax.figure).yaxis.get_offset_text().get_text() == "1e5"
    use("bokeh")
    figure = hv.render(wavy().smoothband.plot(yformatter="%.1e"))
    assert figure.yaxis.formatter.format == "%.1e"


def hidden(ax):
    """Count the points of the curves that lie under the legend."""
    box = ax.get_legend().get_window_extent()
    return sum(box.count_contains(ax.transData.transform(own.get_xydata())) for own in ax.lines)


@pytest.mark.parametrize(
    ("way", "inches", "layout"),
    [("ax", 3.4, "constrained"), ("ax", 3.4, None), ("ax", 7, None), ("matplotlib", 3.4, None)],
)
def test_a_legend_hides_no_curve_and_no_label(way, inches, layout):
    ax = drawn(wavy("g"), way, inches, layout)
    box = ax.get_legend().get_window_extent()
    assert not hidden(ax) and not box.overlaps(ax.xaxis.get_tightbbox())
    if way == "ax":
        assert ax.figure.bbox.padded(1).count_contains(box.corners()) == 4


def test_a_legend_takes_an_empty_corner_and_the_callers_place():
    fit = sb.smooth(FRAME.x + 0.01 * FRAME.noise, FRAME.x, neval=20)
    ax = drawn(fit)
    assert ax.bbox.count_contains(ax.get_legend().get_window_extent().corners()) == 4
    assert not hidden(ax) and hidden(drawn(fit, legend="top_right"))
    with pytest.raises(ValueError, match="legend must be"):
        drawn(fit, legend="north")


def test_in_a_layout_no_legend_lies_on_the_next_panel():
    use("matplotlib")
    plot = wavy("g").smoothband.plot(ci=None, ylim=(280_000, 320_000))
    left, right = laid_out(hv.render(plot + plot)).figure.axes
    assert not left.get_legend().get_window_extent().overlaps(right.get_tightbbox())


def test_a_narrow_bokeh_plot_has_its_legend_below():
    use("bokeh")
    figure = hv.render(wavy().smoothband.plot(width=330))
    assert figure.legend[0] in figure.below


def test_each_groups_share_of_an_atom_is_its_own():
    zeros = FRAME.g.map({"a": 1, "b": 4}) > np.arange(3000) // 5 % 10
    rows = FRAME.assign(x=FRAME.x.mask(zeros, 0.0)).query("g < 'c'")
    fit = sb.density("x", data=rows, by="g", neval=20)
    assert entries(drawn(fit))[-2:] == ["atom at 0, g = a: 10.0%", "atom at 0, g = b: 40.0%"]
    axes = fit.smoothband.plot(col="g", ax=Figure().subplots(1, 2))
    assert [ax.get_title() for ax in axes] == ["g = a\natom at 0: 10.0%", "g = b\natom at 0: 40.0%"]
    (legend,) = (ax for ax in axes if ax.get_legend())
    assert "atom at 0" in entries(legend)


def test_the_legend_counts_the_rows_in_view():
    ax = drawn(wavy(), data=FRAME, bins=0, xlim=(0, 0.5), ylim=(None, 300_000))
    count = len(FRAME.query(f"x <= 0.5 and {ax.get_ylim()[0]} <= y <= 300_000"))
    assert entries(ax)[0] == f"data ({count:,} of 3,000)"


def test_any_number_of_rows_is_thinned_and_rasterized():
    rows = sb.datasets.fan_gijbels(50_000)
    fit = sb.smooth("y ~ x", data=rows, h=0.1, neval=9)
    ax = drawn(fit, data=rows, bins=False, ylim=(-99, 99))
    assert entries(ax)[0] == "data (20,000 of 50,000)" and ax.lines[0].get_rasterized()
    assert np.isin(ax.lines[0].get_ydata(), rows.y).all()
    assert drawn(fit, "matplotlib", data=rows, bins=0).findobj(lambda own: own.get_rasterized())


def test_bins_counts_the_means_and_the_bars():
    want = FRAME.groupby(pd.qcut(FRAME.x, 6), observed=True)[["x", "y"]].mean()
    assert_close(drawn(wavy(), data=FRAME, bins=6).lines[0].get_xydata(), want)
    use("bokeh")
    density = sb.density("x", data=FRAME, neval=9).smoothband
    (bars,) = (own for own in density.plot(data=FRAME, bins=7) if own.label == "data")
    assert_close(bars["estimate"][::2], np.histogram(FRAME.x, 7, density=True)[0])
    with pytest.raises(ValueError, match="bins of 1 or more"):
        density.plot(data=FRAME, bins=0)
    with pytest.raises(ValueError, match="bins must be an integer"):
        density.plot(data=FRAME, bins=2.5)


def test_a_thin_tail_is_cut_off_with_a_word():
    bulk, furthest = FRAME["size"].quantile([0.95, 1.0])
    line = sb.smooth(FRAME["size"] + 500 * FRAME.noise, FRAME["size"])
    for fit in (sb.density("size", data=FRAME), line):
        for way in ("ax", "matplotlib"):
            ax = drawn(fit, way)
            assert bulk < ax.get_xlim()[1] < furthest / 2 and "thin tail to" in ax.get_xlabel()
    assert ax.get_ylim()[1] < furthest / 2
    use("bokeh")
    assert hv.render(line.smoothband.plot()).x_range.end == pytest.approx(ax.get_xlim()[1])
    ax = drawn(line, xlim=(0, None))
    assert ax.get_xlim()[1] > furthest and ax.get_xlabel() == "size"


def test_points_that_crowd_among_even_rows_make_no_tail():
    points = np.union1d(np.linspace(0, 1, 50), np.linspace(0, 0.05, 200))
    for fit in (
        sb.smooth("y ~ x", data=FRAME, eval=points),
        sb.smooth(FRAME.y, (21 * FRAME.x).round().clip(upper=20).replace(19, 20)),
        sb.density("size", data=FRAME, eval=np.linspace(0, 20_000, 100)),
    ):
        low, high = drawn(fit).get_xlim()
        assert low < fit.eval_point.min() and fit.eval_point.max() < high


def test_col_wrap_lays_out_the_panels_and_hides_spare_axes():
    use("bokeh")
    assert wavy("g").smoothband.plot(col="g", col_wrap=2, ci=None).shape == (3, 2)
    axes = wavy("g").smoothband.plot(col="g", ax=Figure().subplots(2, 3), title="Mine")
    assert [ax.get_visible() for ax in axes.flat] == [True] * 5 + [False]
    assert (axes[0, 0].figure.get_suptitle(), axes[1, 1].get_title()) == ("Mine", "g = e")


def test_facets_may_have_their_own_heights():
    fit = sb.smooth(FRAME.noise + 99 * (FRAME.g == "b"), FRAME.x, by=FRAME.g, neval=9).isel(
        g=[0, 1]
    )
    options = {"col": "g", "shared_axes": False}
    assert fit.smoothband.plot(ax=Figure().subplots(2), **options)[0].get_ylim()[1] < 1
    use("matplotlib")
    assert hv.render(fit.smoothband.plot(**options)).axes[0].get_ylim()[1] < 1
    use("bokeh")
    panels = hv.render(fit.smoothband.plot(**options)).select({"type": models.Plot})
    assert min(own.y_range.end for own in panels) < 1


@pytest.mark.parametrize(
    ("backend", "options", "words"),
    [
        ("bokeh", {"widht": 300}, "widht has no effect on curves. Did you mean 'width'"),
        ("bokeh", {"cmap": "magma"}, "cmap has no effect on curves"),
        ("bokeh", {"bins": 5}, "bins has no effect without data"),
        ("bokeh", {"col": None, "col_wrap": 2}, "col_wrap has no effect on one panel"),
        ("matplotlib", {"tools": ["tap"]}, "tools has no effect with matplotlib"),
        ("ax", {"col_wrap": 1}, "col_wrap has no effect with ax"),
    ],
)
def test_an_option_that_cannot_apply_is_warned_of_once(backend, options, words, caplog):
    fit = wavy("g").isel(g=[0, 1])
    use("bokeh" if backend == "ax" else backend)
    ax = Figure().subplots(1, 2) if backend == "ax" else None
    logging.getLogger("param").addHandler(caplog.handler)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sb.SmoothbandWarning)
            fit.smoothband.plot(ax=ax, **{"col": "g"} | options)
    finally:
        logging.getLogger("param").removeHandler(caplog.handler)
    (said,) = (str(own.message) for own in caught if own.category is sb.SmoothbandWarning)
    assert words in said and not caplog.records
