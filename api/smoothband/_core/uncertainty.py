"""The standard errors of an estimate, with its covariance and degrees of freedom.

Two estimates are correlated through their *loadings*: how far each independent unit of a source
of noise, such as a cluster, moves the estimate at each point.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from smoothband_engine.runtime.jit import Floats, Ints

#: The source of the noise in a curve's own rows.
ROWS = "rows"


class Wanted(NamedTuple):
    """What is needed besides standard errors."""

    #: For the conventional and the corrected estimate, whether the covariance across points is.
    cov: tuple[bool, bool] = (False, False)
    loadings: bool = False


class Covariance(NamedTuple):
    """The covariance of a with b plus that of b with a."""

    at_each_point: Any
    across_points: Any = None


def kish(weights: Floats) -> Floats:
    """Return Kish's effective number of the weights along the last axis."""
    return np.abs(weights).sum(axis=-1) ** 2 / np.einsum("...n,...n->...", weights, weights)


def on_all_clusters(loadings: Floats, keys: Ints, all_keys: Ints) -> Floats:
    """Return loadings on some clusters as loadings on all, with 0 on the others."""
    if keys.size == all_keys.size:
        return loadings
    out = np.zeros((len(loadings), all_keys.size))
    out[:, np.searchsorted(all_keys, keys)] = loadings
    return out


def _scaled_to(se: Floats, loadings: Mapping[str, Floats]) -> dict[str, Floats]:
    """Give each point's loadings, over all sources, the length of its standard error."""
    if not loadings:
        return {}
    length = np.sqrt(sum(np.square(lines).sum(axis=-1) for lines in loadings.values()))
    factor = np.where(length > 0, se / length, 0.0)[:, None]
    return {source: lines * factor for source, lines in loadings.items()}


@dataclass(frozen=True)
class Uncertainty:
    """How far an estimate at m points may be off."""

    se: Any
    #: (m, m), if it was wanted.
    cov: Any = None
    #: Degrees of freedom, or None for normal intervals.
    df: Any = None
    #: For each source of noise (m, units), if they were wanted.
    loadings: Mapping[str, Floats] = field(default_factory=dict)
    #: Flags on the points whose error is in doubt.
    status: Any = 0
    #: Whether one estimate of the noise is behind all points, whose freedom then does not add up.
    pooled: bool = False

    def times(self, factor: Floats | float) -> "Uncertainty":
        """Return the uncertainty of a positive multiple, which may differ by point."""
        column = np.reshape(factor, (-1, 1))
        cov = None if self.cov is None else self.cov * (column * column.T)
        loadings = {source: lines * column for source, lines in self.loadings.items()}
        return replace(self, se=self.se * factor, cov=cov, loadings=loadings)

    def with_se(self, se: Floats) -> "Uncertainty":
        """Change the standard errors, and keep the correlations."""
        cov = None
        if self.cov is not None:
            factor = np.where(self.se > 0, se / self.se, 0.0 * se)
            cov = np.nan_to_num(self.cov) * np.outer(factor, factor)
            np.fill_diagonal(cov, se * se)
        return replace(self, se=se, cov=cov, loadings=_scaled_to(se, self.loadings))

    def flagged(self, status: Any) -> "Uncertainty":
        """Add to the status."""
        return replace(self, status=self.status | status)

    def replaced(self, mask: np.ndarray, se: Floats | float, cov: float) -> "Uncertainty":
        """Give some points another error, and one value as their covariance with all others."""
        se, matrix = np.where(mask, se, self.se), None
        if self.cov is not None:
            matrix = np.where(mask | mask[:, None], cov, self.cov)
            matrix[mask, mask] = se[mask] ** 2
        loadings = {name: np.where(mask[:, None], 0.0, old) for name, old in self.loadings.items()}
        return replace(self, se=se, cov=matrix, loadings=loadings)

    def whole_loadings(self) -> dict[str, Floats]:
        """Return finite loadings that account for all of the error, to correlate two curves."""
        scaled = _scaled_to(self.se, self.loadings)
        return {source: np.nan_to_num(lines) for source, lines in scaled.items()}

    def less(
        self, other: "Uncertainty", covariance: Covariance | None, *, shared: bool
    ) -> "Uncertainty":
        """Return the uncertainty of a difference. The arrays may be NumPy's or xarray's.

        ``shared`` says that some cluster has rows behind both estimates.
        """
        se = np.hypot(self.se, other.se)
        cov = None if self.cov is None else self.cov + other.cov
        if covariance is not None:
            se = np.maximum(se**2 - covariance.at_each_point, 0) ** 0.5
            known = cov is not None and covariance.across_points is not None
            cov = cov - covariance.across_points if known else None
        df = None
        if self.df is not None:
            df = np.minimum(self.df, other.df) if shared else self._welch(other)
        return Uncertainty(se, cov, df)

    def _welch(self, other: "Uncertainty") -> Any:
        """Return Welch and Satterthwaite's degrees of freedom for a sum of two variances."""
        first, total = self.se**2, self.se**2 + other.se**2
        # Two variances of 0 count as equal ones.
        share = (first + (total == 0)) / (total + 2 * (total == 0))
        return 1 / (share**2 / self.df + (1 - share) ** 2 / other.df)


def in_two_ways(first: Uncertainty, second: Uncertainty, both: Uncertainty) -> Uncertainty:
    """Return the uncertainty under two ways of clustering, from that under each and their pairs.

    The variance is the sum of the first two less the third, and at least the larger of those two.
    """
    a, b, shared = (part.se**2 for part in (first, second, both))
    se, cov = np.sqrt(np.fmax(a + b - shared, np.maximum(a, b))), None
    se = np.where(np.isnan(a + b), np.nan, se)
    if first.cov is not None:
        # The difference may have negative variances in some directions, which are dropped.
        scale = np.where(se > 0, se, np.inf)
        values, vectors = np.linalg.eigh(
            np.nan_to_num((first.cov + second.cov - both.cov) / np.outer(scale, scale))
        )
        products = (vectors * values.clip(0)) @ vectors.T
        np.fill_diagonal(products, np.maximum(np.diagonal(products), 1.0))
        factor = se / np.sqrt(np.diagonal(products))
        cov = products * np.outer(factor, factor)
    df = None if first.df is None else np.minimum(first.df, second.df)
    return Uncertainty(se, cov, df, status=first.status | second.status, pooled=True)
