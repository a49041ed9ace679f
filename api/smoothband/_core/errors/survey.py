"""The errors of a survey, which come from how its units were drawn."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.units import Units
from smoothband._core.scores.base import Bends, Influence, RowScores
from smoothband._core.uncertainty import Uncertainty, Wanted, kish
from smoothband._input.design import Replicates, Strata, SurveyDesign
from smoothband_engine.data import status
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.runtime.threads import map_on_threads

#: Where more rows than this were drawn singly, the ladder leaves out what strata take off a bend.
_MANY_ROWS = 20_000


@dataclass(frozen=True)
class SurveyTuning(Tuning):
    """When a survey's interval is in doubt."""

    #: A window that rests on fewer units, by Kish's count, is flagged.
    least_units: float = 4.0


SURVEY = SurveyTuning()


@dataclass(frozen=True, kw_only=True)
class Surveyed(Errors):
    """The design's own variance, with no correction for leverage and nothing borrowed."""

    label = "survey"
    clustered = True

    design: SurveyDesign = field()
    #: The rows of the whole group, once they are known.
    group: Sample | None = None

    def estimated_from(self, observed: Observed) -> Errors:
        return replace(self, group=observed.sample)

    def units(self) -> Units:
        assert self.group is not None
        return Units(self.group.clusters, self.group.cluster_keys)

    def loadings(self, totals: Matrix) -> Matrix:
        assert self.group is not None
        return self.design.loadings(totals, self.group.cluster_keys)

    def _linearized(self, scores: RowScores, k: int, *, kept: bool) -> tuple[Floats, Matrix, Ints]:
        """Return one of a pair's variances, its loadings if ``kept``, and each point's units."""
        variances, lines, reached = [], [], []
        for where in scores.batches():
            totals, keys, units, factor = scores.by_cluster(k, where)
            # The design has its own factors, but NaN still says that no residual is left.
            loadings = self.design.loadings(totals, keys)
            loadings[np.isnan(factor)] = np.nan
            variances.append(np.einsum("mu,mu->m", loadings, loadings))
            lines.append(loadings if kept else loadings[:0].copy())
            reached.append(units)
        return np.concatenate(variances), np.concatenate(lines), np.concatenate(reached)

    @abstractmethod
    def _both(self, scores: RowScores, *, kept: bool) -> list[tuple[Floats, Matrix, Ints]]:
        """Return the same for both of a pair."""

    @abstractmethod
    def _freedom(self, scores: Influence) -> tuple[Floats, Floats]:
        """Return each point's degrees of freedom, and the units that it effectively rests on."""

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        both, parts = self._both(scores, kept=any(wanted.cov) or wanted.loadings), []
        (df, units), least = self._freedom(scores), scores.least_errors()
        bits = np.where(units < SURVEY.least_units, status.FEW_CLUSTERS, 0)
        for k, (variance, lines, reached) in enumerate(both):
            part = Uncertainty(
                np.sqrt(variance),
                cov=lines @ lines.T if wanted.cov[k] else None,
                df=df,
                loadings={self.name: lines} if wanted.loadings else {},
                status=np.where(reached == 1, status.ONE_CLUSTER, bits),
                pooled=True,
            )
            floor = least[k] * np.sqrt(self.design.unsampled)
            parts.append(part.with_se(np.maximum(part.se, floor)) if np.any(floor) else part)
        return parts

    def bend_variance(self, bends: Bends) -> Floats:
        (lower, _, _), (higher, _, reached) = self._both(bends, kept=False)
        variance = np.nan_to_num([lower, higher]).mean(axis=0)
        least = self.design.unsampled * bends.by_row()
        return np.maximum(least, bends.with_few_clusters(variance, reached))


@dataclass(frozen=True, kw_only=True)
class Stratified(Surveyed):
    """Taylor linearization: the units' total scores, about the mean of their stratum."""

    design: Strata = field()

    def _both(self, scores: RowScores, *, kept: bool) -> list[tuple[Floats, Matrix, Ints]]:
        return [self._linearized(scores, k, kept=kept) for k in (0, 1)]

    def _freedom(self, scores: Influence) -> tuple[Floats, Floats]:
        df, units = [], []
        for where in scores.batches():
            weights, keys = scores.weights_by_cluster(where)
            df.append(self.design.freedom(np.nan_to_num(weights), keys))
            units.append(kish(weights))
        return np.concatenate(df), np.concatenate(units)

    def bend_variance(self, bends: Bends) -> Floats:
        if self.design.size > _MANY_ROWS and not self.design.attrs["cluster"]:
            return self.design.unsampled * bends.by_row()
        return super().bend_variance(bends)


def _with_weights(side: Sample, rows: Ints, per_weight: Floats, replicate: Floats) -> Sample:
    weights = replicate.take(rows, mode="clip")
    weights *= per_weight
    return Sample(Part(Rows(side.x, side.y, weights)), side.offset)


@dataclass(frozen=True, kw_only=True)
class Replicated(Surveyed):
    """The estimate under each replicate's weights: refitted if it can be, and else linearized."""

    design: Replicates = field()
    #: Each side that has been asked for, and the same under every replicate.
    _sides: list[tuple[Sample, list[Sample]]] = field(
        default_factory=list, init=False, compare=False, repr=False
    )

    def _reweighted(self, side: Sample) -> list[Sample]:
        for known, replicates in self._sides:
            if known is side:
                return replicates
        rows = side.cluster_keys[side.cluster]
        under = partial(_with_weights, side, rows, side.weights / self.design.weights[rows])
        self._sides.append((side, map_on_threads(under, self.design.replicates)))
        return self._sides[-1][1]

    def _both(self, scores: RowScores, *, kept: bool) -> list[tuple[Floats, Matrix, Ints]]:
        if (refits := scores.refitted(self._reweighted)) is None:
            return [self._linearized(scores, k, kept=True) for k in (0, 1)]
        both = []
        for k, lines in enumerate(refits.moves * self.design.roots):
            # A replicate may leave a window too few rows to be fitted.
            if (failed := np.isnan(lines)).any() and isinstance(scores, Influence):
                lines = np.where(failed, self._linearized(scores, k, kept=True)[1], lines)
                failed = np.zeros(lines.shape, bool)
            squares = np.where(failed, 0.0, lines * lines).sum(axis=1)
            both.append((squares / np.mean(~failed, axis=1), lines, refits.rows))
        return both

    def _freedom(self, scores: Influence) -> tuple[Floats, Floats]:
        by_row = scores.by_row(Wanted())[1]
        rows = np.full(by_row.se.size, np.inf) if by_row.df is None else by_row.df
        return np.fmin(rows, self.design.df), rows


def errors_of(design: SurveyDesign) -> Surveyed:
    """Return the errors under a design."""
    if isinstance(design, Strata):
        return Stratified(design=design)
    assert isinstance(design, Replicates)
    return Replicated(design=design)
