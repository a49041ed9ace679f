"""Tests of a whole curve's shape, by its largest t statistic."""

from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import warn
from smoothband._core.bands import band_sources, tail_probability
from smoothband._core.links import IDENTITY, Link
from smoothband._core.paths import chance_beyond, varying
from smoothband._results.schema import POINT, POINT_2
from smoothband._views.across_groups import (
    covariance_between,
    dims_of_groups,
    joint_covariance,
    terms_of_null,
)
from smoothband._views.axis import numeric_axis
from smoothband._views.frames import is_ratio
from smoothband._views.inference import computed, incomplete, link_of, with_covariance
from smoothband_engine.runtime.jit import Floats, Ints, Matrix

Null = Literal[
    "zero", "constant", "linear", "quadratic", "nonnegative", "nonpositive", "equal", "parallel"
]
Scale = Literal["link", "response"]
#: The coefficients that a null leaves free.
_FREE = {"constant": 1, "linear": 2, "quadratic": 3}
#: The nulls that compare all groups.
_ACROSS = "equal", "parallel"
#: A point that keeps less of its variance than this says nothing against the polynomial.
_ROUNDING = 1e-9


def _free_terms(x: Floats, null: str) -> Matrix:
    """Return the columns that a null leaves free. Across groups, x holds them already."""
    if null in _ACROSS:
        return x[:, x.any(axis=0)]
    x, free = (
        (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1),
        _FREE.get(null, 0),
    )
    # On a plane, a line has a slope along each of two columns.
    return (
        np.vander(x, free) if x.ndim == 1 else np.insert(x, 0, 1, axis=1)[:, : max(2 * free - 1, 0)]
    )


def _residuals(curve: Floats, cov: Floats, terms: Matrix) -> tuple[Floats, Floats, Ints]:
    """Return a curve less its fit on some terms, the covariance of that, and the points left."""
    from scipy.linalg import orth

    sd = np.sqrt(np.diagonal(cov))
    curve, cov = curve / sd, cov / sd / sd[:, None]
    if not terms.size:
        return curve, cov, np.arange(sd.size)
    terms = terms / sd[:, None]
    basis = orth(terms / np.abs(terms).max(axis=0).clip(np.finfo(float).tiny))
    keep = np.eye(sd.size) - basis @ basis.T
    curve, cov = keep @ curve, keep @ cov @ keep
    own = np.flatnonzero(np.diagonal(cov) > _ROUNDING)
    return curve[own], cov[np.ix_(own, own)], own


def largest_t(
    curve: Floats,
    cov: Floats,
    df: Floats,
    h: Floats,
    *,
    x: Floats,
    null: str,
    link: Link,
    seed: int,
) -> tuple[float, float]:
    """Return the statistic of one curve against a null, and its p-value."""
    from scipy.special import ndtri

    with np.errstate(all="ignore"):
        # The delta method.
        slope = link.slope(curve)
        curve, cov = link.forward(curve), cov / slope / slope[:, None]
    own, free = varying(cov), _FREE.get(null, 0)
    own = own[np.isfinite(curve[own])]
    if np.unique(x[own]).size <= free or np.isnan(cov[np.ix_(own, own)]).any():
        return np.nan, np.nan
    curve, cov, kept = _residuals(curve[own], cov[np.ix_(own, own)], _free_terms(x[own], null))
    if not curve.size:
        return np.nan, np.nan
    t = curve / np.sqrt(np.diagonal(cov))
    t = {"nonnegative": -t, "nonpositive": t}.get(null, np.abs(t))
    own = own[kept]
    tail = tail_probability(t, df[own])
    # A window that the data made narrow was picked from as many more places as it is narrower.
    places = np.maximum(np.median(h[own]) / h[own], 1)
    normal = -ndtri(np.minimum(tail * places, np.maximum(tail, 0.5)))
    return float(t.max()), chance_beyond(cov, normal.max(), seed, not null.startswith("non"))


def _across_groups(
    curves: Floats,
    within: Floats,
    df: Floats,
    h: Floats,
    between: Floats,
    *,
    null: str,
    **options: Any,
) -> tuple[float, float]:
    """Return the same for the curves of all groups together."""
    points = curves.shape[-1]
    terms = terms_of_null(curves.size // points, points, null)
    cov, h = (
        joint_covariance(within, between),
        h / np.ma.median(np.ma.masked_invalid(h), axis=-1, keepdims=True).filled(1),
    )
    return largest_t(curves.ravel(), cov, df.ravel(), h.ravel(), x=terms, null=null, **options)


def _scale_of(result: xr.Dataset, scale: Any) -> tuple[Link, dict[str, str]]:
    """Return the link on which to test, and the attributes that say so if there was a choice.

    The default is the scale on which the curve is drawn.
    """
    link = link_of(result)
    usual = "link" if is_ratio(result) else "response"
    scale = usual if scale is None else checks.choice("scale", scale, get_args(Scale))
    if link is IDENTITY and scale == "link":
        raise ValueError(
            'scale="link" needs the curve of a fit with a family, or its ratio from relative_to. '
            "A derivative and a contrast are on the scale of y."
        )
    if link is IDENTITY:
        return link, {}
    subject = "ratio" if is_ratio(result) else "curve"
    if scale == "response":
        return IDENTITY, {"scale": scale, "tested": subject + " less 1" * is_ratio(result)}
    return link, {"scale": scale, "tested": f"{link.name} of the {subject}"}


def shape_test(result: xr.Dataset, null: Any, scale: Any = None, compute: Any = True) -> xr.Dataset:
    """Test each curve of a result."""
    null = checks.choice("null", null, get_args(Null))
    result = with_covariance(result, "A test")
    _, centre, _, cov = band_sources(result)
    x = np.arange(result.sizes[POINT], dtype=float)
    if _FREE.get(null, 0) > 1:
        x = numeric_axis(result, f"A test of {null!r}").values
    df = result["df"] if "df" in result.data_vars else xr.full_like(result[centre], np.inf)
    adaptive = result.attrs.get("bwselect") == "adaptive" and "h" in result
    h = result["h"] if adaptive else xr.ones_like(result[centre])
    link, of_scale = _scale_of(result, scale)
    options: dict[str, Any] = {"null": null, "link": link, "seed": int(result.attrs.get("seed", 0))}
    # No effect is a ratio of 1, whose log is 0 already.
    curves = result[centre] - float(is_ratio(result) and link is IDENTITY)
    groups = dims_of_groups(result, null) if null in _ACROSS else []
    test, along = partial(largest_t, x=x, **options), [*groups, POINT]
    arguments = [
        (v.variable, along + [POINT_2] * (POINT_2 in v.dims)) for v in (curves, result[cov], df, h)
    ]
    if groups:
        test = partial(_across_groups, **options)
        arguments.append(covariance_between(result, groups, cov))
    statistic, p_value = xr.apply_ufunc(
        test,
        *(variable for variable, _ in arguments),
        input_core_dims=[dims for _, dims in arguments],
        output_core_dims=[[], []],
        vectorize=True,
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    statistic, p_value = (
        own.where(~incomplete(result).any(groups)) for own in (statistic, p_value)
    )
    # A series that could not be fitted, such as land in a cube of the sea, was told of then.
    untested = p_value.isnull() & result[centre].variable.notnull().any(along)
    tests = {"statistic": statistic, "p_value": p_value, "untested": untested}
    if checks.flag("compute", compute):
        result, tests = computed(result, "A test", tests)
    if not (untested := tests.pop("untested")).chunks and (count := int(untested.sum())):
        warn(
            f"{count} of {p_value.size} curves cannot be tested for {null!r}, and are NaN: they "
            "have too few points with a standard error, or are that polynomial by construction."
        )
    tests["statistic"].attrs = {"long_name": "largest t statistic"}
    coords = {
        n: c.variable for n, c in result[centre].coords.items() if not set(along) & set(c.dims)
    }
    # A column of by may have the name of one of these.
    taken = {name: f"{name}_" for name in tests if name in coords}
    out = {name: xr.DataArray(own, coords).rename(taken) for name, own in tests.items()}
    return xr.Dataset(out, attrs={"null": null} | of_scale)
