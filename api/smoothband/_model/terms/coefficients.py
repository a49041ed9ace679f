"""The errors of the controls' coefficients, as one more source of noise in a curve."""

from collections.abc import Callable, Sequence
from functools import partial
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from smoothband._core.errors.base import Errors, Source
from smoothband._core.errors.units import Holders, Units, holders, within_units
from smoothband._core.estimate import LinearEstimate
from smoothband._core.uncertainty import ROWS, Uncertainty, Wanted, in_two_ways
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.terms.coding import Coding
from smoothband._model.terms.design import Pieces
from smoothband._model.terms.hidden_level import hidden_by_splines
from smoothband_engine.fit.part import Part
from smoothband_engine.runtime.jit import Floats, Matrix
from smoothband_engine.runtime.threads import serial_blas

#: Points times terms, or times units, that are held at once.
_ENTRIES = 1 << 19
#: More points than this gain little from sharing a pass over the rows.
_AT_ONE_PASS = 32
#: With at most so many levels, one pass over the rows gives the covariance of all coefficients.
_FEW_LEVELS = 32
#: Nor may the clusters times the coefficients of splines be more than this.
_MOST_LOADINGS = 1 << 24
#: The share of a coefficient's squared weights that one cluster may hold.
_MOST_IN_ONE = 0.7
#: The blocks are taken to leave the units this many degrees of freedom, at the least.
_LEAST_FREEDOM = 4


class Pulls(NamedTuple):
    """How far an error in each coefficient moves the two estimates."""

    #: (2, m, terms)
    pulls: Floats
    #: (2, m) how far an error in the mean of y moves them.
    levels: Floats


def _holders(part: Part, coding: Coding, units: Units) -> list[Holders | None]:
    keys, unit = units.of(part)
    return [holders(codes(part), keys[unit]) for codes in coding.factors]


def _effects_by_cluster(adjustment: Adjustment, held: list[Holders | None], units: Units) -> Floats:
    """Return how far each cluster's own effects move the mean effect, at which the curve is held.

    Other clusters would have brought other effects, so the curve is that of their population.
    """
    assert units.keys is not None
    model, totals = adjustment.model, np.zeros(units.size)
    effects = model.coefficients[len(model.numeric) :]
    for levels, span, shares in zip(held, model.coding.spans, adjustment.shares, strict=True):
        if levels is not None:
            moves = shares * (effects[span] - shares @ effects[span])
            totals += np.bincount(np.searchsorted(units.keys, levels[1]), moves, units.size)
    return totals * np.sqrt(units.size / max(units.size - 1, 1))


def _unit_totals(
    part: Part, pieces: Pieces, units: Units, squared: bool = False
) -> tuple[np.ndarray, Matrix]:
    """Return what identifies the units of one part, and their total scores or squared scores."""
    from scipy import sparse

    (keys, unit), totals = units.of(part), np.empty(0)
    for rows, piece in pieces:
        totals = totals if totals.size else np.zeros((keys.size, piece.shape[1]))
        present, place = np.unique(unit[rows], return_inverse=True)
        members = sparse.csr_array((np.ones(place.size), (place, np.arange(place.size))))
        totals[present] += members @ (piece * piece if squared else piece)
    return keys, totals


def _products(scores: Matrix, joint: bool) -> Floats:
    return scores.T @ scores if joint else np.einsum("nm,nm->m", scores, scores)


def _products_within(part: Part, pieces: Pieces, units: Units | None, joint: bool) -> Floats:
    """Return the products of one part's scores, by row or by units that no other part has."""
    if units:
        return _products(_unit_totals(part, pieces, units)[1], joint)
    return np.asarray(sum(_products(piece, joint) for _, piece in pieces))


class Coefficients(Source[Pulls]):
    """The sandwich of one group's coefficients, by the independent units of its noise."""

    def __init__(self, adjustment: Adjustment, errors: Errors) -> None:
        self.adjustment, self.model, self._units = adjustment, adjustment.model, errors.units()
        model, units, n = self.model, self._units, self.model.n
        #: Which categorical controls have each level within one unit, as firms in firm clusters.
        self.nested = [False] * len(model.factors)
        #: What each cluster adds to the curve's level, if its effects were drawn with it.
        self._drawn_effects: Floats | None = None
        if units and model.factors:
            by_part = adjustment.sample.each(_holders, model.coding, units)
            held = list(map(within_units, zip(*by_part, strict=True)))
            self.nested = [levels is not None for levels in held]
            if any(self.nested) and errors.label == "clustered":
                self._drawn_effects = _effects_by_cluster(adjustment, held, units)
        #: The variance of the curve's level that such effects or splines hide from the residuals.
        self._hidden_variance, fitted, residual_df = 0.0, model.fitted, model.residual_df
        if any(self.nested):
            j = int(np.argmax(np.multiply([levels.size for levels in model.present], self.nested)))
            if self._drawn_effects is None:
                self._hidden_variance = float(adjustment.shares[j] ** 2 @ model.level_variances(j))
            # A unit's total score loses nothing to effects that lie within it.
            within = model.present[j].size - 1
            fitted, residual_df = fitted - within, residual_df + within
        elif model.coding.splines and units and units.keys is not None:
            with serial_blas:
                self._hidden_variance = hidden_by_splines(model, units)
        # Effects within units tie the coefficients' errors to the curve's, and so do strata.
        self.name = ROWS if any(self.nested) or errors.design else "coefficients"
        #: What restores the curve's errors, since the coefficients took noise out of y.
        self.inflation = np.sqrt(1 + fitted / residual_df)
        self._count, self._errors = n if units is None else units.size, errors
        # Units that lie at one x each lose their freedom to the blocks' lines and to the controls.
        used = model.block_terms + len(model.numeric) if model.of_values and units else 1
        free = max(self._count - used, min(self._count - 1, _LEAST_FREEDOM), 1)
        self._scale = np.sqrt((n - 1) / residual_df * self._count / free)
        self.df: float = max(min(residual_df, free), 1)
        if errors.design:
            # A design has its own factor for the number of its units.
            assert units and units.keys is not None
            self._scale = np.sqrt((n - 1) / residual_df)
            self.df = min(self.df, errors.design.df_of(units.keys))
        #: The clusters, which may reach over several parts and be shared with other groups.
        self._clusters = units if units and units.keys is not None else None
        with serial_blas:
            many = sum(levels.size for levels in model.present) > _FEW_LEVELS
            if model.coding.splines and self._clusters:
                many |= self._count * model.coefficients.size > _MOST_LOADINGS
            self._root = None if many else self._root_of_covariance()

    @property
    def batch_size(self) -> int:
        """The most points whose pulls and loadings are of modest size."""
        units = 0 if self._units is None else self._count
        if self._errors.design and self._root is not None:
            units = self._errors.design.size
        if self._errors.modelled and self._root is None:
            units = self._count // 16
        each, rows = max(self.model.coefficients.size, units), self.model.n
        # Every batch passes over all rows, so a large sample is given as much room as they take.
        size = max(_ENTRIES // each, min(_AT_ONE_PASS, 4 * rows // each), 1)
        # The covariance of splines comes as a matrix of the points, even for their variances.
        return min(size, isqrt(_ENTRIES)) if self.model.coding.splines else size

    def added_to(
        self, estimate: LinearEstimate, pulls_of: Callable[[Any], Floats] | None = None
    ) -> LinearEstimate:
        """Return an estimate of the adjusted y, with the errors of the adjustment among its own.

        ``pulls_of`` serves scores that lie on no line, in place of `Adjustment.pulls`.
        """
        pulls = np.zeros((*estimate.values.shape, self.model.coefficients.size))
        levels = np.zeros(estimate.values.shape)
        for term in estimate.terms:
            pulls[:, term.positions] += (pulls_of or self.adjustment.pulls)(term.scores)
            levels[:, term.positions] += term.scores.level
        scores = Pulls(pulls, levels)
        errors = LinearEstimate.of(np.zeros(estimate.values.shape), self, scores)
        return estimate.inflated(self.inflation) + errors

    def uncertainty(self, scores: Pulls, wanted: Wanted) -> list[Uncertainty]:
        hidden, out = self._hidden_variance, []
        for pull, level, joint in zip(*scores, wanted.cov, strict=True):
            products, loadings = self.products(pull, joint=joint)
            if self._drawn_effects is not None and loadings is not None:
                products = products - _products(loadings.T, joint)
                loadings = loadings + np.outer(level, self._drawn_effects)
                products = products + _products(loadings.T, joint)
            variance = np.diagonal(products) if joint else products
            lines = {self.name: loadings} if wanted.loadings and loadings is not None else {}
            cov = products + hidden * np.outer(level, level) if joint else None
            out.append(Uncertainty(np.sqrt(variance + hidden * level**2), cov, loadings=lines))
        return out

    def products(self, pull: Floats, *, joint: bool) -> tuple[Floats, Floats | None]:
        """Return the variances of ``pull @ coefficients``, or their covariance if ``joint``.

        If the noise has clusters, also return the loadings on them.
        """
        products, loadings = self._sandwich(pull, joint)
        if (prior := self.model.left_to_prior(pull)) is not None:
            products = products + (prior if joint else np.diagonal(prior))
        return products, loadings

    def _sandwich(self, pull: Floats, joint: bool) -> tuple[Floats, Floats | None]:
        if self._root is not None:
            totals = self._root @ pull.T
        elif self._clusters:
            totals = self._loadings(pull)
        else:
            return self._without_clusters(pull, joint), None
        # A coefficient that is too large makes the adjusted y too small.
        return _products(totals, joint), -totals.T if self._clusters else None

    def rests_on_one_cluster(self, pull: Floats) -> np.ndarray:
        """Tell which of ``pull @ coefficients`` take nearly all their weight from one cluster.

        That cluster's residuals are then fitted away, and the sandwich leaves its noise out.
        """
        if not self._errors.clustered:
            return np.zeros(len(pull), bool)
        squares = self._by_cluster(pull, residuals=False, squared=True)
        return squares.max(axis=0) > _MOST_IN_ONE * squares.sum(axis=0)

    def _by_cluster(self, pull: Floats, *, residuals: bool, squared: bool = False) -> Matrix:
        """Return the (clusters, m) totals of the rows' scores or weights, or of their squares."""
        clusters = self._clusters
        assert clusters and clusters.keys is not None
        totals = np.zeros((clusters.size, len(pull)))
        for keys, sums in self.model.over_scores(pull, residuals, _unit_totals, clusters, squared):
            totals[np.searchsorted(clusters.keys, keys)] += sums
        return totals

    def _loadings(self, pull: Floats) -> Matrix:
        return self._errors.loadings(self._scale * self._by_cluster(pull, residuals=True).T).T

    def _without_clusters(self, pull: Floats, joint: bool) -> Floats:
        """Return the variances or the covariance: from a model, by value of x, or by row."""
        model = self.model
        if self._errors.modelled:
            cov = self._errors.covariance_of(partial(model.over_scores, pull, False))
            products = cov if joint else np.diagonal(cov)
        elif model.coding.splines and not self._units:
            cov = model.score_products(pull)
            products = cov if joint else np.diagonal(cov).clip(0)
        elif self._units or joint:
            by_part = model.over_scores(pull, True, _products_within, self._units, joint)
            products = np.sum(by_part, axis=0)
        else:
            products = model.squared_scores(pull)
        return self._scale**2 * products

    def _root_of_covariance(self) -> Floats:
        """Return the coefficients' scores by cluster, or few rows with the same products."""
        each_alone = np.eye(self.model.coefficients.size)
        if self._clusters:
            return self._loadings(each_alone)
        cov = self._without_clusters(each_alone, joint=True)
        sd = np.sqrt(np.diagonal(cov).clip(0))
        sd[sd == 0] = 1
        values, vectors = np.linalg.eigh(cov / sd / sd[:, None])
        return (vectors * np.sqrt(np.maximum(values, 0))).T * sd


class TwoWayCoefficients(Coefficients):
    """The same under two ways of clustering, from the sandwich by each way and by their pairs."""

    def __init__(self, adjustment: Adjustment, errors: Errors) -> None:
        self._ways = [Coefficients(adjustment, way) for way in errors.ways()]
        first, second, _ = self._ways
        self.adjustment, self.model, self.inflation = adjustment, first.model, first.inflation
        self.nested = [a or b for a, b in zip(first.nested, second.nested, strict=True)]
        self.df = min(first.df, second.df)

    def ways(self) -> Sequence[Coefficients]:
        return self._ways

    @property
    def batch_size(self) -> int:
        return min(way.batch_size for way in self._ways)

    def products(self, pull: Floats, *, joint: bool) -> tuple[Floats, Floats | None]:
        by_way = [way.products(pull, joint=joint)[0] for way in self._ways]
        parts = [
            Uncertainty(np.diagonal(v) ** 0.5, v) if joint else Uncertainty(v**0.5) for v in by_way
        ]
        both = in_two_ways(*parts)
        return both.cov if joint else both.se**2, None

    def rests_on_one_cluster(self, pull: Floats) -> np.ndarray:
        first, second = (way.rests_on_one_cluster(pull) for way in self._ways[:2])
        return first | second


def coefficients_of(adjustment: Adjustment, errors: Errors) -> Coefficients:
    """Return the errors of some coefficients, under those of the rows."""
    return (TwoWayCoefficients if errors.ways() else Coefficients)(adjustment, errors)
