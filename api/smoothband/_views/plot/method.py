"""``ds.smoothband.plot``."""

from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.types import Data, Frame
from smoothband._views.plot.axes import as_instants, on_axes
from smoothband._views.plot.colours import read_colours
from smoothband._views.plot.figure import Wishes, describe_figure


class Plots(ABC):
    """The part of the accessor that draws."""

    @property
    @abstractmethod
    def _result(self) -> xr.Dataset:
        """The result, as every method reads it."""

    def plot(
        self,
        *,
        ci: Literal["area", "lines", "bars"] | None = "area",
        band: bool | None = None,
        data: Frame | Data | None = None,
        x: str | None = None,
        gradients: bool = False,
        kind: Literal["lines", "heatmap"] | None = None,
        label: str | None = None,
        row: str | None = None,
        col: str | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw the curves with their robust intervals, through hvplot or on matplotlib axes.

        Groups differ in hue, and quantiles and conditioning points in shade. Points with a
        ``status`` are faded, or alone get a diamond. Plots compose with ``*`` and ``+``.

        Parameters
        ----------
        ci : {"area", "lines", "bars", None}
            How to draw the pointwise interval.
        band : bool, optional
            Whether to draw the uniform band; by default, if the result has one.
        data : DataFrame, array_like or tuple, optional
            The data to show behind the curve: a histogram under a density, and otherwise dots,
            or binned means of over 1,000 rows. Pass the frame or Series that was fitted, x, or
            ``(y, x)``.
        x : str, optional
            With several columns in `npqreg`, the one to plot against; each in turn by default.
        gradients : bool, default False
            Draw the gradients of a fit that has them.
        kind : {"lines", "heatmap"}, optional
            For `lpcde`. The default is a heat map if there are over eight conditioning points.
        label : str, optional
            The legend entry, which tells overlaid fits apart.
        row, col : str, optional
            A dimension, such as a column of ``by`` or ``"tau"``, with a panel for each label.
        ax : matplotlib Axes or array of them, optional
            Draw there, on one for each panel, and return ``ax``. A season has a panel below its
            trend, which is left out with facets, or on one Axes.
        **options
            Passed to hvplot: ``title``, ``width``, ``xlim``, ``color`` and so on. With ``ax``,
            only those for text, limits, scales, the grid, the legend and the curves' style.

        Returns
        -------
        holoviews.Overlay
            Or a Layout, for several panels; or ``ax``.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels()
        >>> plot = sb.lprobust("y", "x", data=df, band=True).smoothband.plot(data=df, title="Fit")
        >>> type(plot).__name__
        'Overlay'
        """
        wishes = Wishes(
            ci=checks.choice("ci", ci, ("area", "lines", "bars")) if ci else None,
            band=None if band is None else checks.flag("band", band),
            data=data,
            x=x,
            gradients=checks.flag("gradients", gradients),
            kind=checks.choice("kind", kind, ("lines", "heatmap")) if kind else None,
            label=label,
            row=row,
            col=col,
            colour=read_colours(options.pop("color", None)),
            seasons=ax is None or np.size(ax) > 1,
        )
        # None asks for the default, but it takes the legend or a fixed height away.
        kept = ("legend", "height")
        options = {name: own for name, own in options.items() if own is not None or name in kept}
        if ax is not None:
            result, zone = as_instants(self._result)
            return on_axes(describe_figure(result, wishes), ax, options, zone)
        figure = describe_figure(self._result, wishes)
        # hvplot takes seconds to import.
        from smoothband._views.plot.holo import with_hvplot

        return with_hvplot(figure, options)
