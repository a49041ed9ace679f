"""`smooth` and `additive` as scikit-learn regressors, with the extra ``smoothband[sklearn]``."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from smoothband._api.additive import additive
from smoothband._api.smooth import smooth
from smoothband._base import checks
from smoothband._base.errors import listing, muted, warn
from smoothband._base.types import AnyKernel, ErrorsName
from smoothband._input.columns import as_series, in_units_of
from smoothband._input.default_grid import SIZE
from smoothband._input.expression import quoted
from smoothband._input.raw import Raw, is_frame, split
from smoothband._model.terms.splines.knots import LEAST_VALUES
from smoothband._views.axis import numeric_axis

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.linear_model import LinearRegression
    from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data
except ImportError as error:
    message = 'smoothband.sklearn needs scikit-learn 1.6 or later: install "smoothband[sklearn]".'
    raise ImportError(message) from error

__all__ = ["AdditiveRegressor", "SmoothRegressor"]

#: A column is a curve only if there are so many rows for each such column.
_ROWS_A_CURVE = 15
#: A column that keeps less than this share of its spread is a sum of earlier ones.
_DEPENDENT = 1e-7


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


@contextmanager
def _unfitted_if_refused(estimator: BaseEstimator) -> Iterator[None]:
    """Leave no attribute behind that scikit-learn takes for the sign of a fit."""
    try:
        yield
    except Exception:
        for name in [name for name in vars(estimator) if name.endswith("_")]:
            delattr(estimator, name)
        raise


def _weights(sample_weight: ArrayLike | None, rows: int) -> Any:
    weights: Any = None if sample_weight is None else np.asarray(sample_weight, float)
    if weights is not None and (weights.shape != (rows,) or np.isnan(weights).any()):
        raise ValueError("sample_weight must hold one number for each row of X.")
    return weights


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
        with _unfitted_if_refused(self):
            self.result_ = self._smooth(X, y, sample_weight)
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
                "as with ColumnTransformer, or use AdditiveRegressor."
            )
        checks.positive("adjust", self.adjust)
        name = str(getattr(self, "feature_names_in_", ["x"])[0])
        weights = _weights(sample_weight, response.size)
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


def _independent(rows: NDArray[np.float64]) -> list[int]:
    """Return the columns that are neither constant nor a linear function of earlier ones."""
    kept, basis = list[int](), np.empty((len(rows), 0))
    for number, column in enumerate((rows - rows.mean(axis=0)).T):
        left = column - basis @ (column @ basis)
        if np.ptp(rows[:, number]) and np.linalg.norm(left) > _DEPENDENT * np.linalg.norm(column):
            kept, basis = [*kept, number], np.column_stack([basis, left / np.linalg.norm(left)])
    return kept


class AdditiveRegressor(RegressorMixin, BaseEstimator):
    """A sum of curves, one for each column, with bandwidths that adapt to the data.

    A column with under four values, such as a dummy, is a linear term. One that is constant or a
    linear function of earlier ones is left out, with a warning. With under 15 rows for each curve,
    all terms are linear, with a warning too. Beyond the data a curve soon goes level.

    Parameters
    ----------
    p : int, default 1
        The order of the local polynomial.
    kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
    adjust : float, default 1
        Multiplies each selected bandwidth.
    errors : {"auto", "independent"}
        As in `smooth`.

    Attributes
    ----------
    model_ : xarray.DataTree or None
        The result of `additive`, with its summary and its plot; or None if no term is a curve.

    Examples
    --------
    >>> import smoothband as sb
    >>> from smoothband.sklearn import AdditiveRegressor
    >>> df = sb.datasets.fan_gijbels(2000).assign(z=[k % 50 for k in range(2000)])
    >>> regressor = AdditiveRegressor().fit(df[["x", "z"]].values, df["y"] + df["z"] / 10)
    >>> regressor.predict([[0.5, 30]]).round()
    array([5.])
    """

    def __init__(
        self,
        *,
        p: int = 1,
        kernel: AnyKernel = "epanechnikov",
        adjust: float = 1.0,
        errors: ErrorsName = "auto",
    ) -> None:
        self.p, self.kernel, self.adjust, self.errors = p, kernel, adjust, errors

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "AdditiveRegressor":
        """Fit the curves to X, which holds numbers. ``sample_weight`` holds sampling weights."""
        with _unfitted_if_refused(self):
            rows, response = validate_data(
                self, X, y, dtype=float, y_numeric=True, ensure_min_samples=2
            )
            checks.positive("adjust", self.adjust)
            weights = _weights(sample_weight, response.size)
            if weights is not None and ((weights < 0).any() or not weights.any()):
                raise ValueError("sample_weight must not be negative, nor all zero.")
            self.model_ = self._additive(rows, response.astype(float), weights)
        return self

    def _columns(self, rows: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(rows.shape[1])])
        # A formula cannot quote a backquote.
        return {name.replace("`", "'"): column for name, column in zip(names, rows.T, strict=True)}

    def _additive(self, rows: NDArray[np.float64], y: Any, weights: Any) -> xr.DataTree | None:
        counted, columns = rows if weights is None else rows[weights > 0], self._columns(rows)
        names = list(columns)
        kept = {
            names[k]: np.unique(counted[:, k]).size >= LEAST_VALUES for k in _independent(counted)
        }
        if not (curves := sum(kept.values())) or len(counted) < _ROWS_A_CURVE * curves + len(kept):
            if curves:
                warn(
                    f"{len(counted)} rows are too few for {curves} curves, so all terms are linear."
                )
            self._line = LinearRegression().fit(rows, y, weights)
            return None
        if dropped := [name for name in names if name not in kept]:
            warn(f"Left out {listing(dropped)}: constant, or a linear function of other columns.")
        terms = (f"s({quoted(name)})" if smooth else quoted(name) for name, smooth in kept.items())
        outcome = next(name for k in range(len(names) + 1) if (name := "y" + "_" * k) not in names)
        options: dict[str, Any] = self.get_params() | {"weights": weights, "cov": False}
        return additive(f"{outcome} ~ {' + '.join(terms)}", data=columns | {outcome: y}, **options)

    def predict(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the sum of the terms at X."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=float, reset=False)
        if self.model_ is None:
            return self._line.predict(rows)
        with muted():
            return self.model_.smoothband.predict(self._columns(rows)).values
