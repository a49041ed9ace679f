"""`smooth` as a scikit-learn regressor. It needs the extra: ``smoothband[sklearn]``."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from smoothband._api.smooth import smooth
from smoothband._base import checks
from smoothband._base.types import AnyKernel, ErrorsName
from smoothband._input.columns import as_series, in_units_of
from smoothband._input.default_grid import SIZE
from smoothband._input.raw import Raw, is_frame, split
from smoothband._views.axis import numeric_axis

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data
except ImportError as error:
    message = 'smoothband.sklearn needs scikit-learn 1.6 or later: install "smoothband[sklearn]".'
    raise ImportError(message) from error

__all__ = ["SmoothRegressor"]


def _times(X: Any) -> pd.Series | None:
    """Return X's one column if it holds dates or durations, which scikit-learn does not take."""
    if not (isinstance(X, np.ndarray) or is_frame(X)) or getattr(X, "shape", ())[1:] != (1,):
        return None
    column = as_series(split("X", X)[0].values)
    if column.dtype.kind not in "mM":
        return None
    if column.isna().any():
        raise ValueError("X must hold a time in every row, but contains NaT.")
    return column.reset_index(drop=True)


class SmoothRegressor(RegressorMixin, BaseEstimator):
    """A local polynomial regression on one column, with a bandwidth that adapts to the data.

    The curve is fitted on a grid, and predictions follow straight lines between its points. Beyond
    the grid they keep the value at its nearer end, so that every row gets a number. X may hold
    dates or durations, and ``h`` is then in days.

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
        errors: ErrorsName = "auto",
    ) -> None:
        self.h, self.p, self.kernel, self.neval = h, p, kernel, neval
        self.adjust, self.errors = adjust, errors

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "SmoothRegressor":
        """Fit the curve to X, of one column. ``sample_weight`` holds sampling weights."""
        try:
            self.result_ = self._smooth(X, y, sample_weight)
        except Exception:
            # scikit-learn takes any of these for the sign of a fit.
            for name in ("result_", "n_features_in_", "feature_names_in_"):
                self.__dict__.pop(name, None)
            raise
        return self

    def _smooth(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None) -> xr.Dataset:
        if (times := _times(X)) is None:
            rows, response = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2)
        else:
            validate_data(self, X, y, skip_check_array=True)
            rows, response = check_X_y(np.zeros((times.size, 1)), y, y_numeric=True)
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
        x = pd.Series(rows[:, 0] if times is None else times, name=name)
        return smooth(response, x, weights=weights, **options)

    def predict(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the curve at X, of one column."""
        check_is_fitted(self)
        times = _times(X)
        rows = validate_data(self, X, reset=False, skip_check_array=times is not None)
        curve = self.result_[["estimate"]].dropna("eval_point")
        if not curve["estimate"].size:
            raise ValueError("No point of the curve could be fitted: widen h.")
        axis = numeric_axis(curve, "A prediction")
        x = in_units_of(axis, Raw("X", rows[:, 0] if times is None else times))
        return np.interp(x, axis.values, curve["estimate"].values)
