"""One checker for each kind of option. Each returns the cleaned value, or says what it got."""

import functools
import inspect
import math
import numbers
import threading
from collections.abc import Callable, Collection, Mapping
from typing import Any, ParamSpec, TypeVar, get_args

import numpy as np
import xarray as xr

from smoothband._base import limits
from smoothband._base.errors import listing, show, suggest, warn
from smoothband_engine.data import kernels
from smoothband_engine.runtime.threads import serial_blas_off_main_thread

P = ParamSpec("P")
R = TypeVar("R")

KERNELS = {
    "epanechnikov": kernels.EPANECHNIKOV,
    "triangular": kernels.TRIANGULAR,
    "uniform": kernels.UNIFORM,
    "gaussian": kernels.GAUSSIAN,
}


#: Keywords of the R and Stata packages, and ours for the same thing, the likeliest first.
PEER_KEYWORDS = {
    "grid": ("eval",),
    "y_grid": ("eval",),
    "exdat": ("eval",),
    "newdata": ("eval",),
    "eydat": ("eval_y",),
    "ng": ("neval",),
    "grid_spacing": ("spacing",),
    "bw": ("h",),
    "bws": ("bw", "h"),
    "bandwidth": ("h", "bw"),
    "h": ("bw", "bandwidth"),
    "bw_type": ("bwselect",),
    "kernel_type": ("kernel",),
    "v": ("deriv",),
    "mu": ("deriv",),
    "nu": ("deriv_x",),
    "p_rbc": ("q",),
    "pweights": ("weights",),
    "covgrid": ("cov",),
    "cov_flag": ("cov",),
    "alpha": ("level",),
    "x_data": ("x",),
    "y_data": ("y",),
    "txdat": ("x",),
    "tydat": ("y",),
    "xdat": ("x",),
    "ydat": ("y",),
}
_CONTROLS = "smooth takes controls=. Elsewhere, fit groups with by=, or use lpcde or npqreg."
_ONE_VARIABLE = (
    "For a joint density, pass both columns to density as a list. For the density of y given x, "
    "use lpcde."
)
_WIDTH = "Pass the bandwidth itself, in the units of x, or leave it to be selected."
#: What to do instead, for keywords that a function lacks.
ADVICE = {
    "subset": "Select the rows first, as in data=df.query(...), or fit groups with by=.",
    "weights": "Every estimator but those of boundary takes sampling weights.",
    "fweights": "The regressions and densities take counts. Here, repeat the rows.",
    "cluster": "smooth, density, lprobust and lpdensity take clusters.",
    **dict.fromkeys(("survey", "strata", "fpc"), "smooth, density and quantiles take survey=."),
    "cutoff": "smooth and density take a cutoff.",
    "bwselect": "lprobust, lpdensity, kdrobust and lpcde take a selector's name.",
    **dict.fromkeys(("y", "x2", "data2"), _ONE_VARIABLE),
    "hue": "Fit groups with by=.",
    **dict.fromkeys(("controls", "covs", "covariates", "absorb"), _CONTROLS),
    **dict.fromkeys(("frac", "span", "bw_method", "bw_adjust"), _WIDTH),
}


def _unknown_keyword(function: str, keyword: str, known: Collection[str]) -> str:
    message = f"{function}() has no argument {keyword!r}."
    peers = PEER_KEYWORDS.get(keyword.lower(), ())
    for ours in (keyword.lower(), *peers):
        if ours in known:
            return f"{message} In smoothband it is called {ours!r}."
    if advice := ADVICE.get(keyword.lower()):
        return f"{message} {advice}"
    if peers:
        return f"{message} smoothband calls it {peers[0]!r}, which {function}() does not take."
    # A name of one or two letters is close to too many others.
    return message + suggest(keyword, known) * (len(keyword) > 2)


_first_call = threading.Lock()


@functools.cache
def _let_xarray_import() -> None:
    """Make xarray import dask, as its first array does. Threads that race to do so break it."""
    xr.Dataset({"a": ("x", np.zeros(1))}, {"x": [0.0]})


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Explain unknown keywords, and leave reports of undefined numbers to ``status``."""
    known = frozenset(inspect.signature(function).parameters)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        for keyword in kwargs:
            if keyword not in known:
                raise TypeError(_unknown_keyword(function.__name__, keyword, known))
        if not _let_xarray_import.cache_info().currsize:
            with _first_call:
                _let_xarray_import()
        with np.errstate(all="ignore"), serial_blas_off_main_thread():
            return function(*args, **kwargs)

    return call


def choice(
    name: str, value: Any, options: Collection[str], aliases: Mapping[str, str] | None = None
) -> str:
    """Return one of the options, ignoring case."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, one of {listing(options)}; got {show(value)}.")
    word = (aliases or {}).get(value.lower(), value.lower())
    if word not in options:
        raise ValueError(
            f"{name} must be one of {listing(options)}; got {value!r}.{suggest(value, options)}"
        )
    return word


def among(choices: Any) -> Callable[[str, Any], str]:
    """Return the checker of a ``Literal`` of words."""
    return functools.partial(choice, options=get_args(choices))


def kernel_among(choices: Any) -> Callable[[str, Any], str]:
    """Return the checker of a ``Literal`` of kernels, which gives a kernel's full name."""
    names = [name for name in get_args(choices) if name in KERNELS]
    return functools.partial(choice, options=names, aliases={name[:3]: name for name in names})


def flag(name: str, value: Any) -> bool:
    """Return True or False. Integers 0 and 1 do too, since attrs store flags that way."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False; got {show(value)}.")
    return bool(value)


def real(name: str, value: Any) -> float:
    """Return a finite number."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {show(value)}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value}.")
    return float(value)


def positive(name: str, value: Any, *, zero: bool = False) -> float:
    """Return a number above 0, or with ``zero`` at least 0."""
    number = real(name, value)
    if number < 0 or (number == 0 and not zero):
        raise ValueError(f"{name} must be {'0 or more' if zero else 'positive'}; got {number:g}.")
    return number


def integer(name: str, value: Any, least: int = 0) -> int:
    """Return a whole number of at least ``least``."""
    number = real(name, value)
    if not number.is_integer() or number < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {number:g}.")
    return int(value)


def order(name: str, value: Any) -> int:
    """Return a polynomial order."""
    whole = integer(name, value)
    remedy = "Use a lower order, with a smaller bandwidth if the curve needs it."
    limits.check(f"The polynomial order {name}", whole, limits.ORDER, remedy)
    return whole


def at_least(name: str, value: int, other: str, least: int) -> None:
    """Refuse an order that is below another."""
    if value < least:
        raise ValueError(
            f"{name} must be at least {other}; got {name}={value} and {other}={least}."
        )


def order_from(name: str, value: Any, other: str, least: Any) -> int:
    """Return an order of at least the option ``other``, and by default one more."""
    least = order(other, least)
    whole = least + 1 if value is None else order(name, value)
    at_least(name, whole, other, least)
    return whole


def level(name: str, value: Any) -> float:
    """Return a confidence level as a probability, reading 95 as 0.95."""
    number = real(name, value)
    if not (0 < number < 1 or 10 <= number < 100):
        raise ValueError(
            f"level must be a probability between 0 and 1, such as 0.95, or a percentage from 10 "
            f"to under 100; got {number:g}."
        )
    return number if number < 1 else number / 100


def unused(reason: str, **were_set: bool) -> None:
    """Warn of the options that were set though they can have no effect."""
    if names := [name for name, was_set in were_set.items() if was_set]:
        warn(f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect {reason}.")


def count(name: str, value: Any) -> int:
    """Return a whole number of at least 1."""
    return integer(name, value, 1)


def count_or_none(name: str, value: Any) -> int | None:
    """Return a `count`, or None."""
    return None if value is None else count(name, value)


def imsegrid(name: str, value: Any) -> int:
    """Return the number of points that an integrated MSE averages over."""
    size = count(name, value)
    limits.check(name, size, limits.IMSE_POINTS, "A few dozen points are enough.")
    return size


def probabilities(name: str, value: Any) -> np.ndarray:
    """Return one or more distinct numbers strictly between 0 and 1."""
    values = np.array([real(name, own) for own in np.ravel(np.array(value, dtype=object))])
    if not values.size or not ((values > 0) & (values < 1)).all():
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, such as 0.5 for the median; "
            f"got {show(value)}."
        )
    if np.unique(values).size < values.size:
        raise ValueError(f"{name} must not repeat a value; got {show(value)}.")
    return values
