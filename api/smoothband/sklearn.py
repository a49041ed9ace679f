"""`smooth` as a scikit-learn regressor. It needs the extra: ``smoothband[sklearn]``."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smoothband._api.smooth import smooth
from smoothband._base import checks
from smoothband._base.types import AnyKernel
from smoothband._core.noise.kinds import Errors
from smoothband._input.default_grid import SIZE

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    message = 'smoothband.sklearn needs scikit-learn 1.6 or later: install "smoothband[sklearn]".'
    raise ImportError(message) from error

__all__ = ["SmoothRegressor"]


class SmoothRegressor(RegressorMixin, BaseEstimator):
    """A local polynomial regression on one column, with a bandwidth that adapts to the data.

    The curve is fitted on a grid, and predictions follow straight lines between its points. Beyond
    the grid they keep the value at its nearer end, so that every row gets a number.

    Parameters
    ----------
    h : float, optional
        The bandwidth. By default it adapts along x.
    p : int, default 1
        The order of the local polynomial.
    kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
    neval : int, default 200
        The size of the grid. The default gains points wherever the bandwidth needs them.
    adjust : float, default 1
        Multiplies the selected bandwidth.
    errors : {"auto", "independent"}
        As in `smooth`. By default the copies of rows that bagging makes are not taken for signal.

    Attributes
    ----------
    result_ : xarray.Dataset
        The result of `smooth`, with its intervals and its plot.

    Examples
    --------
    >>> import smoothband as sb
    >>> from smoothband.sklearn import SmoothRegressor
    >>> df = sb.datasets.fan_gijbels(2000)
    >>> SmoothRegressor().fit(df[["x"]].values, df["y"]).predict([[0.5]]).round()
    array([2.])
    """

    def __init__(
        self,
        *,
        h: float | None = None,
        p: int = 1,
        kernel: AnyKernel = "epanechnikov",
        neval: int = SIZE,
        adjust: float = 1.0,
        errors: Errors = "auto",
    ) -> None:
        self.h, self.p, self.kernel, self.neval = h, p, kernel, neval
        self.adjust, self.errors = adjust, errors

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "SmoothRegressor":
        """Fit the curve to X, of one column. ``sample_weight`` holds sampling weights."""
        rows, response = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2)
        if rows.shape[1] != 1:
            raise ValueError(
                f"SmoothRegressor fits one column, and X has {rows.shape[1]} features. Pick one, "
                "as with ColumnTransformer."
            )
        checks.positive("adjust", self.adjust)
        name = str(getattr(self, "feature_names_in_", ["x"])[0])
        weights: Any = None if sample_weight is None else np.asarray(sample_weight, float)
        if weights is not None and (weights.shape != response.shape or np.isnan(weights).any()):
            raise ValueError("sample_weight must hold one number for each row of X.")
        options: dict[str, Any] = {
            "h": self.h,
            "p": self.p,
            "kernel": self.kernel,
            "neval": None if self.neval == SIZE else self.neval,
            "adjust": self.adjust,
            "errors": self.errors,
        }
        self.result_ = smooth(
            response, pd.Series(rows[:, 0], name=name), weights=weights, **options
        )
        return self

    def predict(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the curve at X, of one column."""
        check_is_fitted(self)
        rows = validate_data(self, X, reset=False)
        curve = self.result_["estimate"].dropna("eval_point")
        if not curve.size:
            raise ValueError("No point of the curve could be fitted: widen h.")
        return np.interp(rows[:, 0], curve["eval_point"].values, curve.values)
