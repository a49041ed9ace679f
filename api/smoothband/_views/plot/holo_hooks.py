"""What HoloViews has no option for, done to the figure of each back end once it is built."""

from typing import Any

import numpy as np

from smoothband._views.plot.marks import MOST_VECTOR_DOTS
from smoothband._views.plot.text import COMMAS_FROM, LARGEST_IN_FULL, SMALLEST_IN_FULL

#: The least width of a column of a matplotlib layout, in inches.
_PANEL_INCHES = 4.5
#: The ticks that a bokeh axis aims at, and the pixels that each should have to itself.
_USUAL_TICKS, _TICK_PIXELS = 6, 55
#: `tick_numbers` for the browser, where zooming makes new ticks.
_NUMBERS = f"""
const top = Math.max(...ticks.map(Math.abs)), least = log ? Math.min(...ticks) : top || 1;
const exact = (value) => Math.abs(value) < 1e-12 * top && !log ? 0 : +value.toPrecision(13);
if (top >= {LARGEST_IN_FULL} || least < {SMALLEST_IN_FULL})
    return exact(tick) ? exact(tick).toExponential().replace("+", "") : "0";
const decimals = (value) => {{
    let k = 0;
    while (k < 20 && +value.toFixed(k) != value) k++;
    return k;
}};
const digits = Math.max(...(log ? [tick] : ticks).map(exact).map(decimals));
return (exact(tick) + 0).toLocaleString("en-US", {{
    minimumFractionDigits: digits, maximumFractionDigits: digits, useGrouping: top >= {COMMAS_FROM}
}}).replace("-", "\\u2212");
"""


def _bokeh_dates() -> Any:
    """Return a formatter that writes the part of a time that changes, and the rest under it."""
    from bokeh.models import DatetimeTickFormatter

    forms: dict[str, Any] = dict.fromkeys(("seconds", "minsec"), "%H:%M:%S")
    forms |= dict.fromkeys(("minutes", "hourmin", "hours"), "%H:%M")
    under: dict[str, Any] = dict.fromkeys(("microseconds", "milliseconds", *forms), "%b %d, %Y")
    context = DatetimeTickFormatter(**under, days="%Y", months="", years="")
    return DatetimeTickFormatter(**forms, days="%b %d", months="%b %Y", context=context)


def _format_bokeh_ticks(axis: Any) -> None:
    """Write the ticks of an axis or a colour bar our way, unless the caller has chosen another."""
    from bokeh import models

    formatter = axis.formatter
    log = isinstance(formatter, models.LogTickFormatter)
    if isinstance(formatter, models.DatetimeTickFormatter):
        if not formatter.properties_with_values(include_defaults=False):
            axis.formatter = _bokeh_dates()
    elif log or formatter == "auto" or isinstance(formatter, models.BasicTickFormatter):
        axis.formatter = models.CustomJSTickFormatter(code=_NUMBERS, args={"log": log})


def _space_bokeh_ticks(axis: Any, span: Any, pixels: int) -> None:
    """Give an axis as many ticks as its length has room for, and drop any label that collides."""
    from bokeh import models

    if isinstance(axis.ticker, models.FixedTicker):
        return
    axis.major_label_policy = models.NoOverlap(min_distance=4)
    if isinstance(axis.ticker, models.LogTicker) and 4 * span.start < span.end < 300 * span.start:
        # Over so few powers of ten, bokeh's ticks are evenly spaced and miss the low end.
        powers = np.arange(np.log10(span.start) // 1 - 1, np.log10(span.end) + 1)
        axis.ticker = models.FixedTicker(ticks=np.outer(10**powers, [1, 2, 5]).ravel().tolist())
    elif axis.ticker.desired_num_ticks == _USUAL_TICKS:
        axis.ticker.desired_num_ticks = min(max(pixels // _TICK_PIXELS, 3), _USUAL_TICKS)


def finish_bokeh(plot: Any, _: Any) -> None:
    """Write numbers in full and dates briefly, and let no two ticks collide."""
    figure = plot.state
    bars = [plot.handles["colorbar"]] if "colorbar" in plot.handles else []
    for axis in (*figure.xaxis, *figure.yaxis, *bars):
        _format_bokeh_ticks(axis)
    width = figure.frame_width or (figure.width or 720) - 100
    for axis in figure.xaxis:
        _space_bokeh_ticks(axis, figure.x_range, width)
    for axis in figure.yaxis:
        _space_bokeh_ticks(axis, figure.y_range, _USUAL_TICKS * _TICK_PIXELS)


def close_seams(plot: Any, _: Any) -> None:
    """Outline each cell of a bokeh mesh in its own colour, or the background shows between."""
    glyph = plot.handles["glyph"]
    glyph.update(line_color=glyph.fill_color, line_alpha=1, line_width=1)


def _place_legend(ax: Any) -> None:
    """Move a legend that the caller did not place to where it hides nothing."""
    from smoothband._views.plot import mpl_legend as legends

    legend = ax.get_legend()
    # matplotlib has no public way to ask where a legend is. Its code for "best" is 0.
    if legend is None or not legend.get_visible() or getattr(legend, "_loc", 0) != 0:
        return
    texts = legend.get_texts()
    entries = legends.Entries(
        legend.legend_handles, [own.get_text() for own in texts], texts[0].get_size()
    )
    legend.set_loc("upper left")
    if legends.inside(ax, entries):
        return
    cell = ax.get_subplotspec()
    alone = cell is None or (cell.is_last_row() and cell.get_gridspec().ncols == 1)
    if alone and ax.bbox.width < legends.NARROW * ax.figure.dpi:
        legends.below(ax, entries)
        return
    taken = legends.beside(ax, entries).get_window_extent().width / ax.bbox.width
    if cell is not None and not cell.is_last_col():
        grid = cell.get_gridspec()
        grid.update(wspace=max(grid.wspace or 0, 0.35 + 1.5 * taken))


def _stand_heading_on(ax: Any) -> None:
    """Put the title of a layout just above those of its panels, which it would hang into."""
    from matplotlib import transforms

    canvas = ax.figure
    lines = max(own.get_title().count("\n") + 1 for own in canvas.axes)
    lift = transforms.ScaledTranslation(0, 0.19 * (lines + 1), canvas.dpi_scale_trans)
    # Any height that HoloViews gives the title later comes to the top of the axes.
    to_top = transforms.Affine2D().scale(1, 1e-9).translate(0, 1) + ax.transAxes + lift
    for heading in canvas.texts:
        if heading.get_text() == canvas.get_suptitle():
            heading.set_transform(transforms.blended_transform_factory(canvas.transFigure, to_top))
            heading.set_verticalalignment("bottom")


class _BeforeDrawing:
    """Finishes matplotlib axes when they are first asked where they lie.

    A hook on an overlay is lost when it is overlaid again, and one on a layer runs before the
    overlay has set the scales and made the legend. A locator of axes runs after both.
    """

    def __init__(self, aspect: Any) -> None:
        self.aspect = 1.0 if aspect == "square" else aspect

    def __call__(self, ax: Any, _: Any) -> Any:
        from smoothband._views.plot.mpl_ticks import tidy_ticks

        ax.set_axes_locator(None)
        tidy_ticks(ax.xaxis)
        tidy_ticks(ax.yaxis)
        if isinstance(self.aspect, int | float) and "log" in (ax.get_xscale(), ax.get_yscale()):
            # HoloViews shapes axes through the ratio of their units, and gets it wrong for logs.
            ax.set_aspect("auto")
            ax.set_box_aspect(1 / self.aspect)
        ax.apply_aspect()
        _place_legend(ax)
        if ax is ax.figure.axes[0]:
            _stand_heading_on(ax)
        for own in ax.collections:
            if len(own.get_offsets()) > MOST_VECTOR_DOTS:
                own.set_rasterized(True)
        return ax.get_position(original=True)


def finish_matplotlib(plot: Any, _: Any) -> None:
    """Give matplotlib axes our ticks, and a legend that hides nothing."""
    from smoothband._views.plot.mpl_ticks import tidy_ticks

    plot.handles["axis"].set_axes_locator(_BeforeDrawing(plot.aspect))
    if "cax" in plot.handles:
        tidy_ticks(plot.handles["cax"].yaxis)


def make_room(plot: Any, _: Any) -> None:
    """Keep the panels of a matplotlib layout apart, whoever put it together."""
    axes = plot.handles["axis"]
    if (grid := axes.get_gridspec()) is not None and grid.ncols * grid.nrows > 1:
        lines = axes.get_title().count("\n") + 1
        grid.update(hspace=max(grid.hspace or 0, 0.12 + 0.17 * lines))
        inches = axes.figure.get_size_inches()
        axes.figure.set_size_inches(inches * max(_PANEL_INCHES * grid.ncols / inches[0], 1))
