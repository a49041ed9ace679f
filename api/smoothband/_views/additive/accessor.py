"""``model.smoothband``: what can be done with an additive model."""

import json
from typing import Any

import pandas as pd
import xarray as xr

from smoothband._base.errors import listing, show, suggest
from smoothband._base.types import Frame
from smoothband._views.accessor import Accessor, readable
from smoothband._views.additive import predictions
from smoothband._views.additive.predictions import by_partition
from smoothband._views.additive.summary import summary
from smoothband._views.additive.tree import Additive
from smoothband._views.effects import effects
from smoothband._views.overview import OF_A_MODEL, Explained, Overview
from smoothband._views.plot.method import Plots
from smoothband._views.printed import Summary


class AdditiveAccessor(Plots, Explained):
    """Tables, plots and predictions of an additive model, reached as ``model.smoothband``.

    On one of its terms, ``model["age"].smoothband`` is that of any other result.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.fan_gijbels(2000).assign(z=[k % 50 for k in range(2000)])
    >>> model = sb.additive("y ~ s(x) + s(z)", data=df)
    >>> len(model.smoothband.plot(data=df))
    2
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    @property
    def _model(self) -> Additive:
        tree = self._tree
        if tree.attrs.get("method") != "additive":
            raise ValueError("This tree is no result of additive, nor one of its terms.")
        names = [name for name in json.loads(tree.attrs["terms"]) if name in tree.children]
        terms = {name: readable(tree.children[name].to_dataset()) for name in names}
        return Additive(readable(tree.to_dataset()), terms)

    def _drawn(self, x: str | None) -> tuple[dict[str, xr.Dataset], str | None]:
        terms = self._model.terms
        if x is not None and x not in terms:
            raise ValueError(
                f"x={show(x)} is no smooth term.{suggest(x, terms)} They are {listing(terms)}."
            )
        return terms if x is None else {x: terms[x]}, None

    def _overview(self) -> Overview:
        return Overview.of(self.summary, OF_A_MODEL.copy, lazy=False)

    def summary(self) -> Summary:
        """Return each smooth term's p-values for any effect and for a bend, and the linear terms.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000).assign(z=[k % 50 for k in range(2000)])
        >>> summary = sb.additive("y ~ s(x) + s(z)", data=df).smoothband.summary()
        >>> summary.tables[0]["p_bend"][0]
        '<0.001'
        """
        return summary(self._model)

    def effects(self, level: float | None = None) -> pd.DataFrame:
        """Return the linear terms, with their intervals, p-values and reference levels.

        Parameters
        ----------
        level : float, optional
            The confidence level; that of the fit by default.

        Returns
        -------
        pandas.DataFrame
            ``effect``, ``se``, ``lower``, ``upper``, ``p_value`` and ``reference``. With a
            ``family`` it also has ``odds_ratio`` or ``rate_ratio``, and the interval is of that.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000).assign(z=[k % 50 for k in range(2000)])
        >>> df["y"] += 0.2 * df["z"]
        >>> sb.additive("y ~ s(x) + z", data=df).smoothband.effects()["effect"].round(1).to_dict()
        {'z': 0.2}
        """
        return effects(self._model.root, level)

    def predict(self, data: Frame, *, interval: bool = False) -> xr.DataArray | xr.Dataset:
        """Return the mean of y at new rows. With a ``family`` that is a probability or a rate.

        Beyond the data a curve goes on for a tenth of its bandwidth, and is then level. Such rows
        get a warning, and the status ``extrapolated``.

        Parameters
        ----------
        data : DataFrame, Dataset or dict
            The formula's columns and those of ``by``. y is not needed.
        interval : bool, default False
            Return a Dataset, which also has ``estimate_bc``, ``se_rbc``, ``ci_rbc`` and ``status``.
            The interval is that of the mean, and not of a single new y.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            Along ``obs``.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000).assign(z=[k % 50 for k in range(2000)])
        >>> model = sb.additive("y ~ s(x) + s(z)", data=df)
        >>> model.smoothband.predict({"x": [0.5], "z": [20]}, interval=True).ci_rbc.values.round()
        array([[2., 2.]])
        """
        return predictions.predict(self._model, data, interval)

    def fitted(self, data: Frame) -> Any:
        """Return `predict` times any exposure or trials, as a Series or in the shape of a cube.

        A dask frame gives a lazy answer.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000).assign(z=[k % 50 for k in range(2000)])
        >>> sb.additive("y ~ s(x) + s(z)", data=df).smoothband.fitted(df).shape
        (2000,)
        """
        return by_partition(predictions.fitted, self._model, data)

    def residuals(self, data: Frame) -> Any:
        """Return each row's y less `fitted`.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000).assign(z=[k % 50 for k in range(2000)])
        >>> model = sb.additive("y ~ s(x) + s(z)", data=df)
        >>> round(float(model.smoothband.residuals(df).std()), 1)
        1.0
        """
        return by_partition(predictions.residuals, self._model, data)

    def components(self, data: Frame) -> Any:
        """Return what each term adds to each row, on the scale of any link.

        Parameters
        ----------
        data : DataFrame, Dataset or dict
            The rows that were fitted, or new ones. A dask frame gives a lazy answer.

        Returns
        -------
        pandas.DataFrame or xarray.Dataset
            The ``intercept``, each smooth term less its mean, and the linear terms together as
            ``controls``. Without a ``family``, the ``remainder`` makes them add up to y.

        Examples
        --------
        >>> import smoothband as sb
        >>> df = sb.datasets.fan_gijbels(2000).assign(z=[k % 50 for k in range(2000)])
        >>> list(sb.additive("y ~ s(x) + s(z)", data=df).smoothband.components(df))
        ['intercept', 'x', 'z', 'remainder']
        """
        return by_partition(predictions.components, self._model, data)


@xr.register_datatree_accessor("smoothband")
def _of_node(node: xr.DataTree) -> Accessor | AdditiveAccessor:
    """The accessor of an additive model, or on one of its terms that of any result."""
    return Accessor(node.to_dataset()) if "estimate" in node.data_vars else AdditiveAccessor(node)
