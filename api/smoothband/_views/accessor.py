"""``ds.smoothband``: what can be done with any result."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, overload

import pandas as pd
import xarray as xr

from smoothband._base import checks
from smoothband._base.types import Data, Frame, Records
from smoothband._results.schema import SCHEMA_VERSION
from smoothband._views import frames, inference, linear
from smoothband._views.by_row import PerRow
from smoothband._views.components import components
from smoothband._views.contrast import contrast
from smoothband._views.fitted import fitted, residuals
from smoothband._views.jump import jump_at_cutoff
from smoothband._views.overview import Explained, Overview, next_steps
from smoothband._views.plane.between import predict_on_plane
from smoothband._views.plane.slices import refuse_on_plane, sliced
from smoothband._views.plot.method import Plots
from smoothband._views.predict import predict
from smoothband._views.printed import Summary
from smoothband._views.quantities import quantity_array
from smoothband._views.readings.intervals_at import with_intervals_at
from smoothband._views.readings.methods import Readings
from smoothband._views.shape import Null, Scale, shape_test
from smoothband._views.significant import significant
from smoothband._views.summary import summary


def readable(result: xr.Dataset) -> xr.Dataset:
    """Return a result as every method reads it, unless a later release wrote it."""
    if (version := result.attrs.get("schema_version", SCHEMA_VERSION)) > SCHEMA_VERSION:
        raise ValueError(
            f"This result has schema_version {version}, and this smoothband reads up to "
            f"{SCHEMA_VERSION}. Upgrade smoothband."
        )
    return sliced(frames.tidied(result))


@xr.register_dataset_accessor("smoothband")
class Accessor(Plots, Readings, Explained):
    """Tables, intervals and plots of a result, reached as ``ds.smoothband``.

    It works after ``sel``, ``where``, ``reindex``, ``interp``, ``concat``, or a round trip to
    netCDF or Zarr. A surface with one of its columns selected is a curve along the other.

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.lprobust("y", "x", data=sb.datasets.fan_gijbels())
    >>> len(fit.sel(eval_point=slice(0.5, None)).smoothband.to_frame())
    15
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._dataset = result

    @property
    def _result(self) -> xr.Dataset:
        return readable(self._dataset)

    def _drawn(self, x: str | None) -> tuple[dict[str, xr.Dataset], str | None]:
        return {"": self._result}, x

    def _overview(self) -> Overview:
        lazy = any(variable.chunks for variable in self._dataset.data_vars.values())
        return Overview.of(self.summary, lambda: next_steps(self._result), lazy=lazy)

    def summary(self) -> Summary:
        """Return the table that the papers print: text in a terminal, HTML in a notebook.

        Examples
        --------
        >>> import smoothband as sb
        >>> fit = sb.lprobust("y", "x", data=sb.datasets.fan_gijbels(), neval=3)
        >>> str(fit.smoothband.summary()).splitlines()[0]
        'Local polynomial regression: y on x'
        """
        return summary(self._result)

    def table(self) -> xr.DataArray:
        """Return the quantities as one array, on ``eval_point`` and ``quantity``.

        Intervals appear as ``ci_rbc_lower``, ``ci_rbc_upper`` and so on.

        Examples
        --------
        >>> import smoothband as sb
        >>> sb.lprobust("y", "x", data=sb.datasets.fan_gijbels()).smoothband.table().dims
        ('eval_point', 'quantity')
        """
        return quantity_array(self._result)

    def to_frame(self) -> pd.DataFrame:
        """Return a tidy frame: a row for each point of each curve, a column for each quantity.

        Examples
        --------
        >>> import smoothband as sb
        >>> frame = sb.lprobust("y", "x", data=sb.datasets.fan_gijbels()).smoothband.to_frame()
        >>> list(frame.columns[:5])
        ['eval_point', 'h', 'b', 'eff_n', 'estimate']
        """
        return frames.to_frame(self._result)

    def confint(self, level: float | None = None, uniform: bool = False) -> xr.DataArray:
        """Return robust intervals, or the uniform band, at any level and with no refit.

        Parameters
        ----------
        level : float, optional
            The confidence level; that of the fit by default.
        uniform : bool, default False
            Return the band over the result's points. It needs a fit with ``cov`` or ``band``.

        Returns
        -------
        xarray.DataArray
            With a last dimension ``bound``, and named ``ci_rbc``, ``band_rbc`` or, for a result
            without bias correction, ``ci``.

        Examples
        --------
        >>> import smoothband as sb
        >>> fit = sb.lprobust("y", "x", data=sb.datasets.fan_gijbels(), cov=True)
        >>> fit.smoothband.confint(0.9, uniform=True).shape
        (30, 2)
        """
        return inference.confint(self._result, level, uniform)

    def contrast(self, a: Hashable | list[Any], b: Hashable, ratio: bool = False) -> xr.Dataset:
        """Return group ``a`` less group ``b`` of a ``by=`` fit, as a result of its own.

        It has a uniform band if the fit had ``cov`` or ``band``, and a `jump` if it had a
        ``cutoff``. Its errors allow for clusters that span both groups.

        Parameters
        ----------
        a, b : label
            Two groups. With several columns of ``by``, two labels of one of them. A list as ``a``
            compares each of its groups with ``b``, along the dimension of ``by``.
        ratio : bool, default False
            Return ``a`` over ``b``, with intervals that are symmetric in its log. Of probabilities
            that is the risk ratio. It is NaN where a curve is not positive, and has no `jump`.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000).assign(arm=[0, 1] * 1000)
        >>> df["y"] += 3 * df["arm"]
        >>> fit = sb.lprobust("y", "x", data=df, by="arm", eval=[0.3, 0.6])
        >>> fit.smoothband.contrast(1, 0).estimate.values.round()
        array([3., 3.])
        """
        return contrast(self._result, a, b, ratio)

    def jump(self, level: float | None = None) -> xr.Dataset:
        """Return the right limit less the left, for a fit with ``cutoff`` or a contrast of one.

        Parameters
        ----------
        level : float, optional
            The confidence level; that of the fit by default.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``se``, ``ci``, ``estimate_bc``, ``se_rbc``, ``ci_rbc``, ``status``, and
            the ``p_value`` of no jump. ``limit``, ``h`` and ``eff_n`` lie along ``side``. With
            ``fuzzy`` the estimate is the effect, beside its ``first_stage`` and ``reduced_form``,
            their ``_se``, and ``ci_ar``, which holds even if the first stage is weak. Several
            cutoffs give the dimension ``cutoff``.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(5000)
        >>> df["y"] += 2 * (df["x"] >= 0.8)
        >>> jump = sb.smooth("y ~ x", data=df, cutoff=0.8).smoothband.jump()
        >>> round(float(jump.estimate)), bool(jump.p_value < 0.001)
        (2, True)
        """
        return jump_at_cutoff(refuse_on_plane(self._result, "jump", "It has no cutoff."), level)

    def average(
        self, over: Any = None, level: float | None = None, *, compute: bool = True
    ) -> xr.Dataset:
        """Return the mean of each curve over its rows' x. It needs a fit with ``cov`` or ``band``.

        With ``deriv=1`` that is the average marginal effect. The rows' x are taken as given, with
        their weights. With a ``family``, the curve at the controls' means does not average to the
        mean of y, and a warning says so.

        Parameters
        ----------
        over : pair, optional
            Average over the rows from one x to another. Either may be None. On a circle the range
            may cross the seam, as (22, 2) does.
        level : float, optional
            The confidence level; that of the fit by default.
        compute : bool, default True
            With False, a lazy result gives a lazy answer, which warns of nothing.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``estimate_bc``, ``se_rbc``, ``ci_rbc``, ``status``, and the ``p_value``
            of a mean of 0. With ``cov=True``, also ``se`` and ``ci``.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000)
        >>> mean = sb.smooth("y ~ x", data=df, cov=True).smoothband.average()
        >>> bool(abs(mean.estimate - df["y"].mean()) < mean.se)
        True
        """
        advice = "For the mean over the rows, average what fitted() gives."
        return linear.average(
            refuse_on_plane(self._result, "average", advice), over, level, compute
        )

    def relative_to(self, x: Any) -> xr.Dataset:
        """Return each curve less its value at x, as a result with intervals and a band.

        It needs a fit with ``cov`` or ``band``. With a ``family`` and no ``deriv`` it is the odds
        ratio, or the ratio of rates.

        Parameters
        ----------
        x : float or date
            A position between the result's first and last point.

        Examples
        --------
        >>> import smoothband as sb
        >>> fit = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(2000), eval=[0.25, 0.5], cov=True)
        >>> fit.smoothband.relative_to(0.25).estimate.values.round()
        array([0., 2.])
        """
        advice = "Compare points by their cov_rbc, from a fit with cov=True at a frame of them."
        return linear.relative_to(refuse_on_plane(self._result, "relative_to", advice), x)

    def test(self, null: Null, scale: Scale | None = None, *, compute: bool = True) -> xr.Dataset:
        """Test the shape of each curve over the result's points. It needs ``cov`` or ``band``.

        Parameters
        ----------
        null : str
            What the true curve is: "zero", "constant", "linear", "quadratic", "nonnegative" or
            "nonpositive". The last two test monotonicity on a fit with ``deriv=1``, and convexity
            with ``deriv=2``. On a ratio, 1 takes the place of 0. "equal" and "parallel" test that
            the curves of all groups are one, or differ by constants alone.
        scale : {"link", "response"}, optional
            With a ``family``, whether to test the log odds or the log rate, or the curve itself.
            The default is "response", and "link" for a ratio from `relative_to`.
        compute : bool, default True
            With False, a lazy result gives a lazy answer, which warns of nothing.

        Returns
        -------
        xarray.Dataset
            The largest t ``statistic`` along each curve, and its ``p_value``. That comes from
            20,000 draws, and so is at least 0.00005. With a ``family``, the attribute ``scale``
            says which was tested.

        Examples
        --------
        >>> import smoothband as sb
        >>> fit = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(2000), cov=True)
        >>> bool(fit.smoothband.test("linear").p_value < 0.001)
        True
        """
        advice = "The summary of additive tests whether a surface is level, or a plane."
        return shape_test(refuse_on_plane(self._result, "test", advice), null, scale, compute)

    def significant(self, fdr: float = 0.05) -> xr.DataArray:
        """Tell which of a result's p-values pass Benjamini and Hochberg's rule.

        It serves `trend`, and what `test`, `average` and `jump` give. All of the result's p-values
        count as one family, so select a region or an outcome first. A lazy result gives a lazy
        answer.

        Parameters
        ----------
        fdr : float, default 0.05
            The share of the cells that pass which may, on average, be false discoveries.

        Returns
        -------
        xarray.DataArray
            True or False, in the shape of ``p_value``. A cell without one is False, and does not
            count. One with a ``status`` counts as any other.

        Examples
        --------
        >>> import numpy as np, xarray as xr, smoothband as sb
        >>> cube = xr.DataArray(np.random.default_rng(0).normal(size=(3, 200)), dims=["cell", "t"])
        >>> cube[2] += np.arange(200) / 50
        >>> sb.trend(cube, dim="t").smoothband.significant().values
        array([False, False,  True])
        """
        return significant(self._result, fdr)

    @overload
    def predict(
        self, x: Records, *, interval: Literal[False] = False, compute: bool = True
    ) -> xr.DataArray: ...
    @overload
    def predict(
        self, x: Records, *, interval: Literal[True], compute: bool = True
    ) -> xr.Dataset: ...
    def predict(
        self, x: Records, *, interval: bool = False, compute: bool = True
    ) -> xr.DataArray | xr.Dataset:
        """Return ``estimate`` at new x, along straight lines between the result's points.

        It is NaN outside those points, and no line crosses a cutoff. Controls are at their means.

        Parameters
        ----------
        x : array_like
            Positions along ``eval_point``, in any order. On a plane, a frame or a dict with both
            columns, whose rows are the places.
        interval : bool, default False
            Return a Dataset that also has the errors, ``ci_rbc`` and ``ci``. They are those of the
            curve, and not of a new row's y, for which see `quantiles`.
        compute : bool, default True
            With False, a lazy result gives a lazy answer, which warns of nothing.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            Every curve, along ``obs``, or along the dimensions of x if it is a DataArray.

        Examples
        --------
        >>> import smoothband as sb
        >>> fit = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(2000))
        >>> fit.smoothband.predict([0.5, 7]).values.round()
        array([ 2., nan])
        """
        result = self._result
        at_x = partial(
            predict_on_plane if "plane" in result.attrs else predict, x=x, compute=compute
        )
        return (
            with_intervals_at(result, at_x) if checks.flag("interval", interval) else at_x(result)
        )

    def fitted(self, data: Frame | Data) -> PerRow:
        """Return each row's own group's curve, with any season, controls, exposure or trials.

        It takes and returns what `residuals` does.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000)
        >>> sb.smooth("y ~ x", data=df).smoothband.fitted(df).shape
        (2000,)
        """
        return fitted(self._result, data)

    def residuals(self, data: Frame | Data) -> PerRow:
        """Return each row's y less `fitted`.

        Parameters
        ----------
        data : DataFrame, Dataset, dict, Series or DataArray
            The rows that were fitted, or new ones with the same columns. A dask frame or a lazy
            cube gives a lazy answer.

        Returns
        -------
        pandas.Series or xarray.DataArray
            A cube keeps its dimensions. NaN, with a warning, beyond the curve and for a group or a
            level of a control that was not fitted. Several quantiles give a DataFrame with a column
            for each, or the dimension ``tau``.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000)
        >>> round(float(sb.smooth("y ~ x", data=df).smoothband.residuals(df).std()), 1)
        1.0
        """
        return residuals(self._result, data)

    def components(self, data: Frame | Data) -> pd.DataFrame | xr.Dataset:
        """Return each row's y in parts that add up to it, on the data's own axis.

        Parameters
        ----------
        data : DataFrame, Dataset, dict, Series or DataArray
            The rows that were fitted, or new ones. A dask frame or a lazy cube gives a lazy answer.

        Returns
        -------
        pandas.DataFrame or xarray.Dataset
            The curve as ``trend``; the ``season``, or ``season_week`` and so on for a list of them;
            the ``controls`` together; and the ``remainder``. A robust fit adds whether the row is
            ``wild``. With a ``family`` the parts are on the scale of the link, with no remainder.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000)
        >>> list(sb.smooth("y ~ x", data=df, robust=True).smoothband.components(df))
        ['trend', 'remainder', 'wild']
        """
        return components(self._result, data)
