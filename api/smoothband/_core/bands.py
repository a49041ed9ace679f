"""Pointwise intervals and uniform bands, from estimates, standard errors and covariances."""

from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass
from math import prod
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks, limits
from smoothband._base.settings import Settings, option
from smoothband._core.links import IDENTITY, LINKS, Link
from smoothband._core.paths import critical_value
from smoothband._core.student import upper_quantile
from smoothband._results.schema import POINT, POINT_2


@dataclass(frozen=True)
class Inference(Settings):
    """The options that every estimator shares."""

    level: float = option(checks.level, 0.95)
    cov: bool = option(checks.flag, False)
    band: bool = option(checks.flag, False)
    seed: int = option(checks.integer, 0)

    def warn_of_unused_seed(self) -> None:
        """Warn of a seed from which nothing will be drawn. A covariance may give a band later."""
        if not self.joint:
            self.warn_of_unused("without band or cov", "seed")

    @property
    def joint(self) -> bool:
        """Whether the covariance across points is needed."""
        return self.cov or self.band

    def wants(self, name: str) -> bool:
        """Tell whether the result holds ``cov``, or ``cov_rbc``."""
        return self.cov if name == "cov" else self.joint

    def check_clusters(self, points: int, clusters: int) -> None:
        """Refuse cluster totals that are too many to hold for a covariance."""
        if self.joint:
            what, remedy = "Points times clusters, with cov or band,", "Use a coarser grid."
            limits.check(what, points * clusters, limits.ENTRIES, remedy)

    def check_size(self, points: int, curves: int = 1) -> None:
        """Refuse a covariance that is too large."""
        if self.joint:
            remedy = "Use a coarser grid, or leave out cov and band."
            what = "The number of evaluation points with cov or band"
            limits.check(what, points, limits.COVARIANCE_POINTS, remedy)
            limits.check("The size of cov", curves * points**2, limits.ENTRIES, remedy)


def band_critical(cov: xr.Variable, level: float, seed: int) -> xr.Variable:
    """Return the critical value of each curve."""
    cov = cov.transpose(..., POINT, POINT_2)
    matrices = cov.values.reshape(prod(cov.shape[:-2]), *cov.shape[-2:])
    values = [critical_value(matrix, level, seed) for matrix in matrices]
    return xr.Variable(cov.dims[:-2], np.reshape(values, cov.shape[:-2]), {"level": level})


@dataclass(frozen=True)
class Shape:
    """What a result's attributes say of the shape of its intervals."""

    #: Lower ends are raised to 0.
    nonneg: bool = False
    #: The quantity lies between these, and its variance falls to 0 at each.
    lower: float = -np.inf
    upper: float = np.inf
    #: The scale on which intervals are symmetric.
    link: Link = IDENTITY

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Shape":
        """Read the attributes."""
        bounds = attrs.get("lower_bound", cls.lower), attrs.get("upper_bound", cls.upper)
        return cls(bool(attrs.get("nonneg")), *bounds, LINKS[attrs.get("link", "identity")])

    def attrs(self) -> dict[str, float]:
        """Return the bounds that are finite, as attributes."""
        bounds = {"lower_bound": self.lower, "upper_bound": self.upper}
        return {name: bound for name, bound in bounds.items() if np.isfinite(bound)}

    def ends(self, centre: Any, se: Any, critical: Any) -> Any:
        """Return the ends of an interval, along a new last axis."""
        if self.link is not IDENTITY:
            half = (
                np.stack([-se * critical, se * critical], -1) / self.link.slope(centre)[..., None]
            )
            return self.link.inverse(self.link.forward(centre)[..., None] + half)
        if self == Shape() and isinstance(centre, np.ndarray):
            # In place, since intervals are the largest arrays of a result.
            ends = se[..., None] * np.stack([-critical, critical], axis=-1)
            ends += centre[..., None]
            return ends
        half = se * critical
        if self.lower == -np.inf:
            low = np.maximum(centre - half, 0.0) if self.nonneg else centre - half
            return np.stack([low, centre + half], axis=-1)
        # Near a bound the estimate is like a count, whose cube root is close to normal. These
        # are the ends of the interval for that root, cubed.
        centre = np.clip(centre, self.lower, self.upper)
        below, above = (np.maximum(room, se) for room in (centre - self.lower, self.upper - centre))
        # A value that is known to lie on a bound has neither room nor error.
        below, above = (np.maximum(room, np.finfo(float).tiny) for room in (below, above))
        skew = half / below - half / above
        shift, half = half * skew / 3, half * (1 + skew * skew / 27)
        ends = np.stack([centre + shift - half, centre + shift + half], axis=-1)
        return np.clip(ends, self.lower, self.upper)


def critical_values(
    like: xr.Variable, level: float, df: xr.Variable | None, of_band: xr.Variable | None = None
) -> Any:
    """Return the errors that an interval spans to each side, laid out like an estimate.

    It is pointwise, unless a band's normal critical value is given. With ``df``, the value is
    Student's of the same tail probability.
    """
    value: Any = NormalDist().inv_cdf((1 + level) / 2)
    if of_band is not None:
        value = of_band.set_dims(like.dims).data
    if df is None:
        return value
    from scipy.special import ndtr

    return upper_quantile(df.transpose(*like.dims).data, ndtr(-value))


def interval(
    centre: xr.Variable, se: xr.Variable, level: float, shape: Shape, critical: Any
) -> xr.Variable:
    """Return an interval on a last dimension ``bound``, from its `critical_values`."""
    ends = shape.ends(centre.data, se.transpose(*centre.dims).data, critical)
    return xr.Variable((*centre.dims, "bound"), ends, {"level": level})


def tail_probability(t: Any, df: Any = None) -> Any:
    """Return the chance of a larger t: Student's, or without ``df`` the normal's."""
    from scipy.special import ndtr, stdtr

    return ndtr(-t) if df is None else stdtr(df, -t)


def band_sources(variables: Container[Hashable]) -> tuple[str, str, str, str]:
    """Name the band, and its centre, error and covariance: the robust ones, if there are any."""
    if "se_rbc" in variables or "band_rbc" in variables:
        return "band_rbc", "estimate_bc", "se_rbc", "cov_rbc"
    return "band", "estimate", "se", "cov"


def intervals(
    variables: Mapping[Hashable, xr.Variable], level: float, seed: int, band: bool, shape: Shape
) -> dict[Hashable, xr.Variable]:
    """Return every interval that the variables allow, and with ``band`` the uniform band."""
    out: dict[Hashable, xr.Variable] = {}
    df, pointwise = variables.get("df"), None
    for name, centre, se in (("ci_rbc", "estimate_bc", "se_rbc"), ("ci", "estimate", "se")):
        if se in variables:
            like = variables["estimate"]
            pointwise = critical_values(like, level, df) if pointwise is None else pointwise
            own = variables[centre].transpose(*like.dims)
            out[name] = interval(own, variables[se], level, shape, pointwise)
    if band:
        critical = band_critical(variables[band_sources(variables)[3]], level, seed)
        out |= band_at(variables, critical, level, shape)
    return out


def band_at(
    variables: Mapping[Hashable, xr.Variable], critical: xr.Variable, level: float, shape: Shape
) -> dict[Hashable, xr.Variable]:
    """Return the band with some normal critical values, and those."""
    name, centre, se, _ = band_sources(variables)
    spans = critical_values(variables[centre], level, variables.get("df"), critical)
    ends = interval(variables[centre], variables[se], level, shape, spans)
    return {"band_critical": critical, name: ends}
