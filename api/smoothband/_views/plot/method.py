"""``ds.smoothband.plot``."""

from abc import ABC, abstractmethod
from typing import Any, Literal

import xarray as xr

from smoothband._base import checks
from smoothband._base.types import Data, Frame
from smoothband._views.plane.slices import sliced
from smoothband._views.plot.axes import on_axes, read_axes
from smoothband._views.plot.colours import read_colours
from smoothband._views.plot.figure import describe_terms
from smoothband._views.plot.positions import as_instants, zone_of
from smoothband._views.plot.wishes import AxisWishes, Kind, Wishes, read_bins, read_stipple


class Plots(ABC):
    """The part of the accessor that draws."""

    @abstractmethod
    def _drawn(self, x: str | None) -> tuple[dict[str, xr.Dataset], str | None]:
        """Return the result or the terms of a model, by name, and what is left to do of ``x``."""

    def plot(
        self,
        *,
        ci: Literal["area", "lines", "bars"] | None = "area",
        band: bool | None = None,
        data: Frame | Data | None = None,
        bins: int | None = None,
        x: str | None = None,
        gradients: bool = False,
        kind: Kind | None = None,
        fill: bool = False,
        stipple: bool | float | xr.DataArray | None = None,
        label: str | None = None,
        row: str | None = None,
        col: str | None = None,
        col_wrap: int | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw the curves with their robust intervals, through hvplot or on matplotlib axes.

        Groups differ in hue, and quantiles and conditioning points in shade. Points with a
        ``status`` are faded, or alone get a diamond, and on a map a cross. A cube is a map with a
        slider, `quantiles` are a fan, and a `jump`, an `average` or a `trend` is dots with bars.
        Plots compose with ``*`` and ``+``.

        Parameters
        ----------
        ci : {"area", "lines", "bars", None}
            How to draw the pointwise interval.
        band : bool, optional
            Whether to draw the uniform band; by default, if the result has one.
        data : DataFrame, array_like or tuple, optional
            The data to show behind the curve: a histogram under a density, and otherwise dots,
            or binned means of over 1,000 rows. Pass the frame or Series that was fitted, x, or
            ``(y, x)``. A dask frame is summed up in its partitions.
        bins : int, optional
            How many bins the histogram has, or each curve's binned means. 0 or False draws the
            rows themselves: of over 20,000, that many taken at random.
        x : str, optional
            With several columns in `npqreg`, the one to plot against; each in turn by default.
            For a heat map, a `jump` or an `average`, the dimension along the horizontal axis;
            on a plane, the column along it.
            Of an additive model, the one term to draw; a panel for each by default.
        gradients : bool, default False
            Draw the gradients of a fit that has them.
        kind : {"lines", "heatmap", "contours", "ridge", "violin"}, optional
            The default is a heat map for over eight cells of a cube, or conditioning points of
            `lpcde`. Each dimension beyond its two gets a slider. A surface or a joint density has
            filled contours by default, and is blank where no rows lie near. "ridge" stacks the
            densities of groups one above another, and "violin" stands them side by side.
        fill : bool, default False
            Shade the area under each density.
        stipple : bool, float or DataArray, optional
            On a map, mark the places where the interval leaves out this value, or where an array
            is True. True marks the p-values that are `significant`, or else stands for no effect.
            On a plane the band serves if the result has one, unless ``band=False``.
        label : str, optional
            The legend entry, which tells overlaid fits apart.
        row, col : str, optional
            A dimension, such as a column of ``by`` or ``"tau"``, with a panel for each label.
        col_wrap : int, optional
            How many panels stand in a row; three of ``col`` by default.
        ax : matplotlib Axes or array of them, optional
            Draw there, on one for each panel, and return ``ax``. A season has a panel below its
            trend, if there is room. In place of a slider, several axes get evenly spread maps.
        **options
            Passed to hvplot: ``title``, ``width``, ``xlim``, ``color`` and so on. With ``ax``,
            only those for text, limits, scales, the grid, the legend and the curves' style.

        Returns
        -------
        holoviews.Overlay
            Or a Layout, for several panels; a DynamicMap, with a slider; or ``ax``.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels()
        >>> plot = sb.lprobust("y", "x", data=df, band=True).smoothband.plot(data=df, title="Fit")
        >>> type(plot).__name__
        'Overlay'
        """
        # None asks for the default, but it takes the legend or a fixed height away.
        kept = ("legend", "height")
        options = {name: own for name, own in options.items() if own is not None or name in kept}
        if options.pop("loglog", False):
            options |= {"logx": True, "logy": True}
        (results, x), axes = self._drawn(x), None if ax is None else read_axes(ax)
        for name in "xy":
            if axes and getattr(axes[0], f"get_{name}scale")() == "log":
                options.setdefault(f"log{name}", True)
        results = {name: sliced(result, also_constant=True) for name, result in results.items()}
        wishes = Wishes(
            ci=checks.choice("ci", ci, ("area", "lines", "bars")) if ci else None,
            band=None if band is None else checks.flag("band", band),
            data=data,
            bins=read_bins(bins),
            x=x,
            gradients=checks.flag("gradients", gradients),
            kind=checks.among(Kind)("kind", kind) if kind else None,
            fill=checks.flag("fill", fill),
            stipple=read_stipple(stipple),
            label=str(label or ""),
            row=row,
            col=col,
            col_wrap=checks.count_or_none("col_wrap", col_wrap),
            colour=read_colours(options.pop("color", None)),
            title=str(options.pop("title")) if "title" in options else None,
            horizontal=AxisWishes.taken_from(options, "x"),
            vertical=AxisWishes.taken_from(options, "y"),
            shared=bool(options.get("shared_axes", True)),
            room=None if axes is None else len(axes),
            zone=next(filter(None, map(zone_of, results.values())), None),
        )
        if axes is not None:
            results = {name: as_instants(result) for name, result in results.items()}
            on_axes(describe_terms(results, wishes), axes, options, wishes)
            return ax
        figure = describe_terms(results, wishes)
        # hvplot takes seconds to import.
        from smoothband._views.plot.holo import with_hvplot

        return with_hvplot(figure, options)
