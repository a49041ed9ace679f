"""An estimate that keeps its scores, so that its errors are computed once, at the end."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from smoothband._core.errors.base import Source
from smoothband._core.uncertainty import Uncertainty, Wanted, in_two_ways
from smoothband_engine.runtime.jit import Floats, Ints


class Term(NamedTuple):
    """What one source of noise adds to some points of an estimate."""

    source: Source[Any]
    #: What each row adds to each of those points, in the form that the source reads.
    scores: Any
    #: The positions of the points, in ascending order.
    positions: Ints
    #: Multiplies the term's standard error: one number, or one for each of its points.
    inflation: Floats | float = 1.0

    def uncertainty(self, wanted: Wanted) -> list[Uncertainty]:
        """Return that of each estimate."""
        parts = self.source.uncertainty(self.scores, wanted)
        if isinstance(self.inflation, float) and self.inflation == 1:
            return parts
        return [part.times(self.inflation) for part in parts]


def _add_between(cov: Floats, a: Term, b: Term, block: Floats) -> None:
    cov[np.ix_(a.positions, b.positions)] += block
    cov[np.ix_(b.positions, a.positions)] += block.T


@dataclass(frozen=True)
class LinearEstimate:
    """Values at m points, each a sum of its terms' scores."""

    #: (2, m) the conventional and the bias-corrected estimate, which share their windows.
    values: Floats
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, values: Any, source: Source[Any], scores: Any) -> "LinearEstimate":
        """Return an estimate with one source of noise."""
        values = np.asarray(values)
        return cls(values, (Term(source, scores, np.arange(values.shape[1])),))

    def __add__(self, other: "LinearEstimate") -> "LinearEstimate":
        return LinearEstimate(self.values + other.values, self.terms + other.terms)

    def placed(self, positions: Ints, size: int) -> "LinearEstimate":
        """Return an estimate at more points, which is this one at some and 0 at the others."""
        values = np.zeros((len(self.values), size))
        values[:, positions] = self.values
        terms = (term._replace(positions=positions[term.positions]) for term in self.terms)
        return LinearEstimate(values, tuple(terms))

    def inflated(self, factor: Floats | float) -> "LinearEstimate":
        """Multiply the errors, and leave the values."""
        terms = (term._replace(inflation=term.inflation * factor) for term in self.terms)
        return replace(self, terms=tuple(terms))

    def mapped(self, gradient: Floats) -> "LinearEstimate":
        """Give a local regression the scores of a function of its Taylor coefficients."""
        terms = (
            term._replace(scores=term.scores.mapped(gradient[..., term.positions]))
            for term in self.terms
        )
        return replace(self, terms=tuple(terms))

    def clipped(self, low: float, high: float) -> "LinearEstimate":
        """Keep the values within the quantity's range, and leave the errors."""
        return replace(self, values=self.values.clip(low, high))

    def uncertainty(self, wanted: Wanted) -> list[Uncertainty]:
        """Return the uncertainty of each estimate, with the covariances between its terms."""
        size = self.values.shape[1]
        if self.terms[0].source.ways():
            by_way = [self._in_one_way(k).uncertainty(wanted) for k in range(3)]
            return [in_two_ways(*parts) for parts in zip(*by_way, strict=True)]
        if len(self.terms) == 1 and self.terms[0].positions.size == size:
            return self.terms[0].uncertainty(wanted)
        pairs = self._correlated_pairs(across_points=any(wanted.cov))
        wanted = wanted._replace(loadings=wanted.loadings or bool(pairs))
        by_term = [term.uncertainty(wanted) for term in self.terms]
        return [
            self._correlated(self._independent_sum(parts), parts, pairs, k)
            for k, parts in enumerate(zip(*by_term, strict=True))
        ]

    def _in_one_way(self, k: int) -> "LinearEstimate":
        terms = (term._replace(source=term.source.ways()[k]) for term in self.terms)
        return replace(self, terms=tuple(terms))

    def _correlated_pairs(self, *, across_points: bool) -> list[tuple[int, int]]:
        """List the terms of one source that meet at a point, or in a covariance."""
        return [
            (i, j)
            for (i, a), (j, b) in combinations(enumerate(self.terms), 2)
            if a.source.name == b.source.name
            and (across_points or np.isin(a.positions, b.positions).any())
        ]

    def _independent_sum(self, parts: tuple[Uncertainty, ...]) -> Uncertainty:
        size = self.values.shape[1]
        se, df, status = np.zeros(size), np.full(size, np.inf), np.zeros(size, np.int64)
        cov = None if parts[0].cov is None else np.zeros((size, size))
        loadings: dict[str, Floats] = {}
        for term, part in zip(self.terms, parts, strict=True):
            at = term.positions
            se[at] = np.hypot(se[at], part.se)
            status[at] |= part.status
            if part.df is not None:
                df[at] = np.minimum(df[at], part.df)
            if cov is not None:
                cov[np.ix_(at, at)] += part.cov
            for name, lines in part.loadings.items():
                loadings.setdefault(name, np.zeros((size, lines.shape[1])))[at] += lines
        normal = all(part.df is None for part in parts)
        pooled = any(part.pooled for part in parts)
        return Uncertainty(se, cov, None if normal else df, loadings, status, pooled)

    def _correlated(
        self,
        total: Uncertainty,
        parts: tuple[Uncertainty, ...],
        pairs: list[tuple[int, int]],
        k: int,
    ) -> Uncertainty:
        """Add the covariances of some pairs of terms to the independent sum of estimate k."""
        added = np.zeros(total.se.size)
        for i, j in pairs:
            a, b = self.terms[i], self.terms[j]
            first, second = (parts[term].loadings.get(a.source.name) for term in (i, j))
            if first is None or second is None:
                if total.cov is not None and a.source is b.source:
                    block = a.source.correlation(a.scores, b.scores, k)
                    if block is not None:
                        _add_between(total.cov, a, b, block * np.outer(parts[i].se, parts[j].se))
                continue
            if total.cov is not None:
                _add_between(total.cov, a, b, a.source.between(a.scores, first, second))
            common, in_a, in_b = np.intersect1d(a.positions, b.positions, return_indices=True)
            at_each = a.source.between(a.scores, first[in_a, None], second[in_b, None])
            added[common] += 2 * at_each[:, 0, 0]
        return replace(total, se=np.sqrt(total.se**2 + added)) if added.any() else total
