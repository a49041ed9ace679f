"""What is assumed of the errors: which rows may share their noise.

A kind of errors combines the rows' scores into a covariance and degrees of freedom. It knows
nothing of how the scores were made, and so serves means, densities and quantiles alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from smoothband._base.errors import DataError
from smoothband._core.errors.units import Units
from smoothband._core.scores.base import Bends, Influence, products
from smoothband._core.uncertainty import ROWS, Uncertainty, Wanted
from smoothband._input.design import SurveyDesign
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Matrix

ScoresT = TypeVar("ScoresT")


class Source(ABC, Generic[ScoresT]):
    """Something random that moves an estimate."""

    #: Two terms of an estimate can be correlated only if their sources have one name.
    name = ROWS

    @abstractmethod
    def uncertainty(self, scores: ScoresT, wanted: Wanted) -> list[Uncertainty]:
        """Return the uncertainty of the conventional estimate, and of the corrected one."""

    def ways(self) -> Sequence["Source[ScoresT]"]:
        """Return, under two ways of clustering, this source by each way and by their pairs."""
        return ()

    def between(self, scores: ScoresT, first: Floats, second: Floats) -> Floats:
        """Return the (..., a, b) covariances of points with (..., a or b, units) loadings."""
        return products(first, second)

    def correlation(self, first: ScoresT, second: ScoresT, k: int) -> Matrix | None:
        """Return the correlations of estimate k at two sets of points, if there are no units."""
        return None


class Observed(NamedTuple):
    """One group's rows, from which its errors are estimated."""

    sample: Sample
    #: The same rows, cut where the curve may jump.
    sides: Sequence[Sample]
    #: The periods of the seasons that were taken out of y.
    seasons: tuple[float, ...] = ()
    #: How many times as large slow noise is as what those seasons left of it.
    memory_inflation: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Errors(Source[Influence]):
    """A kind of errors. It decides the bandwidth as well as the intervals."""

    #: What ``attrs["errors"]`` calls it.
    label = "independent"
    #: Whether some rows share their noise.
    shared = True
    #: Whether the caller's clusters are its units.
    clustered = False
    #: Whether variances come from a model of the noise, by `covariance_of`, and not from units.
    modelled = False
    #: The widest bandwidth that may be selected.
    widest = np.inf
    autocorrelation = 0.0
    #: Whether it is a rule that may find serial errors.
    may_have_memory = False

    #: A survey's design, whose loadings are the same for all groups and terms.
    design: SurveyDesign | None = None
    #: The periods of the cycles that a search for memory came upon.
    cycles: tuple[float, ...] = ()
    #: Whether the rows are a series too long to be gathered from partitions for that search.
    unexamined: bool = False
    #: Whether the ladder may count the grain of a large sample as noise.
    may_have_grain: bool = False

    @property
    def unsampled(self) -> float:
        """The share of the population that was not drawn, which scales any floor on a variance."""
        return self.design.unsampled if self.design else 1.0

    def estimated_from(self, observed: Observed) -> "Errors":
        """Return the errors of one group, with whatever must be learnt from its rows."""
        return self

    def estimated_from_each(self, groups: Sequence[Observed]) -> list["Errors | DataError"]:
        """Return the errors of each of many groups in memory, or why its rows give none."""
        errors: list[Errors | DataError] = []
        for group in groups:
            try:
                errors.append(self.estimated_from(group))
            except DataError as error:
                errors.append(error)
        return errors

    @property
    def kind(self) -> Hashable:
        """What the errors of groups must share to be `joined`. By default no two do."""
        return id(self)

    def joined(self, each: Sequence["Errors"]) -> "Errors":
        """Return errors that serve some groups of this `kind`, whose points come in equal runs."""
        return self

    @abstractmethod
    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        """Return the uncertainty of the conventional estimate, and of the corrected one."""

    @abstractmethod
    def bend_variance(self, bends: Bends) -> Floats:
        """Return the variance of a term that the ladder probes, in each of its windows."""

    def uncertainty(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        return scores.checked(self.combine(scores, wanted))

    def ways(self) -> Sequence["Errors"]:
        return ()

    def units(self) -> Units | None:
        """Return the sets of rows whose noise is independent; None if each row's is."""
        return None

    def loadings(self, totals: Matrix) -> Matrix:
        """Turn (estimates, units) total scores into lines whose products are covariances."""
        return totals

    def covariance_of(self, over_weights: Callable[..., list[Any]]) -> Matrix:
        """Return the modelled covariance of m weighted sums of the rows.

        ``over_weights(reduce, *args)`` gives ``reduce(part, pieces, *args)`` for every part. Each
        piece is a slice of the part's rows, with their (rows, m) weights.
        """
        raise NotImplementedError
