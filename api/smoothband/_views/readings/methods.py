"""The accessor's methods that read a paper's numbers from a curve."""

from typing import Literal

import pandas as pd
import xarray as xr

from smoothband._base.types import Data, Frame
from smoothband._views.effects import effects_of_fit
from smoothband._views.plane.slices import refuse_on_plane
from smoothband._views.readings.centile import centile
from smoothband._views.readings.crossing import crossing
from smoothband._views.readings.monotone import monotone
from smoothband._views.readings.peak import peak


class Readings:
    """Each gives a lazy answer on a lazy result, but for the table of `effects`."""

    @property
    def _result(self) -> xr.Dataset:
        raise NotImplementedError

    def peak(self, kind: Literal["max", "min"] = "max", level: float | None = None) -> xr.Dataset:
        """Return where each curve is highest, and its height. It needs ``cov`` or ``band``.

        A noisy end of the curve is not taken for the peak merely because it lies higher.

        Parameters
        ----------
        kind : {"max", "min"}
            With "min", where it is lowest.
        level : float, optional
            The confidence level; that of the fit by default.

        Returns
        -------
        xarray.Dataset
            ``location`` with ``location_ci``, the height as ``estimate`` with ``ci_rbc``, and
            ``status``. ``answer`` says in words whether the peak lies at an end of the curve, and
            whether its interval is open there. On a circle the interval may cross the seam.

        Examples
        --------
        >>> import smoothband as sb
        >>> top = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(4000), cov=True).smoothband.peak()
        >>> round(float(top.location), 1), top.answer.item()
        (0.5, 'highest inside the range')
        """
        advice = "Fit the curve in one column, with the other as a smooth control."
        return peak(refuse_on_plane(self._result, "peak", advice), kind, level)

    def crossing(self, level: float, *, most: int | None = None) -> xr.Dataset:
        """Return where each curve passes a level, such as the dose that kills half.

        The interval holds the places around it at which ``ci_rbc`` holds the level.

        Parameters
        ----------
        level : float
            The height to be crossed, in the units of the estimate.
        most : int, optional
            Keep only the first so many crossings. A lazy result keeps four unless this is given.

        Returns
        -------
        xarray.Dataset
            ``location``, ``location_ci``, ``status`` and ``answer`` along ``crossing``, and
            ``n_crossings``. ``answer`` says whether the curve rises or falls there, whether the
            interval is open at an end of the curve, or that the level is never crossed.

        Examples
        --------
        >>> import smoothband as sb
        >>> fit = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(4000))
        >>> fit.smoothband.crossing(5).answer.item()
        'never crossed: the curve stays below'
        """
        advice = "A slice, by sel, has crossings."
        return crossing(refuse_on_plane(self._result, "crossing", advice), level, most)

    def monotone(self, direction: Literal["increasing", "decreasing"] = "increasing") -> xr.Dataset:
        """Return the nearest monotone curve, with a tighter band. It needs ``cov`` or ``band``.

        Parameters
        ----------
        direction : {"increasing", "decreasing"}
            Which way the true curve is known to run.

        Returns
        -------
        xarray.Dataset
            A result with ``estimate``, ``ci_rbc`` and ``band_rbc``. It is not linear in y, so it
            has no errors or covariance, and no `test`, `average` or `contrast`. If no monotone
            curve lies within the band, it warns, and ``contradicted`` is True.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000)
        >>> fit = sb.smooth(df["y"] + 30 * df["x"], df["x"], band=True).smoothband.monotone()
        >>> bool((fit.estimate.diff("eval_point") >= 0).all())
        True
        """
        advice = "Fit the curve in one column, with the other as a smooth control."
        return monotone(refuse_on_plane(self._result, "monotone", advice), direction)

    def centile(self, data: Frame | Data) -> pd.DataFrame | xr.Dataset:
        """Return where each row's y lies among the curves of a fit of `quantiles`.

        Parameters
        ----------
        data : DataFrame, Dataset, dict, Series or DataArray
            Rows with the columns of the fit, y among them.

        Returns
        -------
        pandas.DataFrame or xarray.Dataset
            The ``centile``, from 0 to 100, and its normal ``z_score``. ``extrapolated`` marks the
            rows beyond the outermost curves. A cube keeps its dimensions.

        Examples
        --------
        >>> import smoothband as sb
        >>> fit = sb.quantiles("y ~ x", data=sb.datasets.fan_gijbels(4000), tau=[0.1, 0.5, 0.9])
        >>> fit.smoothband.centile({"x": [0.5, 0.5], "y": [2, 5]}).z_score.round().abs().tolist()
        [0.0, 3.0]
        """
        return centile(self._result, data)

    def effects(self, level: float | None = None) -> pd.DataFrame:
        """Return the linear terms as a table.

        Parameters
        ----------
        level : float, optional
            The confidence level; that of the fit by default.

        Returns
        -------
        pandas.DataFrame
            A row for each term of each group: its ``effect`` and ``se``, the ``lower`` and
            ``upper`` end of its interval, its ``p_value``, and the ``reference`` level. With a
            family it has the ``odds_ratio`` or ``rate_ratio``, whose interval that then is.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(4000).assign(arm=["a", "b"] * 2000)
        >>> df["y"] += 2 * (df["arm"] == "b")
        >>> sb.smooth("y ~ x + arm", data=df).smoothband.effects()["effect"].round().to_dict()
        {'arm[b]': 2.0}
        """
        return effects_of_fit(self._result, level)
