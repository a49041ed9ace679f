"""Evaluate an estimator at rows of mixed data: each distinct row once, a block at a time."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from smoothband._estimators.quantile.estimates import Arrays, Wanted
from smoothband._estimators.quantile.sample import MixedSample
from smoothband._results.schema import POINT, POINT_2, Fields
from smoothband_engine import status
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.pool import even_blocks, map_on_threads


class Estimator(Protocol):
    """The CDF or the quantiles of one model."""

    @property
    def block(self) -> int:
        """The most points to weigh at once."""

    def __call__(self, x: Floats, levels: Ints, rows: Floats, wanted: Wanted) -> Arrays:
        """Estimate at a block, from its continuous values, its levels, and its whole rows."""


@dataclass(frozen=True)
class Evaluator:
    """Evaluates one group's estimator at any rows."""

    sample: MixedSample
    estimator: Estimator
    wanted: Wanted
    #: The dimensions of an estimate after ``eval_point``.
    dims: tuple[str, ...]

    def _distinct(self, rows: Floats, wanted: Wanted) -> Arrays:
        x, levels = (
            rows[:, self.sample.continuous],
            rows[:, self.sample.categorical].astype(np.int64),
        )
        blocks = even_blocks(len(rows), self.estimator.block)
        pieces = map_on_threads(
            lambda own: self.estimator(x[own], levels[own], rows[own], wanted), blocks
        )
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def at(self, points: Floats, covariances: dict[str, str] | None = None) -> Fields:
        """Return the fields at any rows. One with a missing value gives NaN.

        ``covariances`` names those to return, and the influence vectors that each comes from.
        """
        missing = np.isnan(points.sum(axis=1))
        stand_in = points[np.argmin(missing)] if not missing.all() else np.zeros(points.shape[1])
        rows, which = np.unique(
            np.where(missing[:, None], stand_in, points), axis=0, return_inverse=True
        )
        wanted = replace(self.wanted, influence=bool(covariances))
        arrays, which, fields = self._distinct(rows, wanted), which.ravel(), {}
        for name, source in (covariances or {}).items():
            psi = np.moveaxis(arrays[source], 0, -2)
            cov = np.moveaxis(psi @ psi.swapaxes(-1, -2), (-2, -1), (0, 1))[np.ix_(which, which)]
            cov[missing] = cov[:, missing] = np.nan
            fields[name] = (POINT, POINT_2, *self.dims), cov
        if "gradient" in arrays:
            undefined = np.isnan(arrays["gradient"] + arrays["gradient_se"]).any(axis=-1)
            arrays["status"] |= (undefined & ~np.isnan(arrays["se"])) * status.NO_VARIANCE
        own: Fields = {}
        for name, distinct in arrays.items():
            if not name.startswith("psi"):
                values = distinct[which]
                values[missing] = {"status": status.MISSING_POINT, "eff_n": 0}.get(name, np.nan)
                own[name] = (POINT, *self.dims, "covariate")[: values.ndim], values
        return own | fields


@dataclass(frozen=True)
class OnGrid:
    """Evaluates one group's estimator on a slice of the grid."""

    evaluator: Evaluator
    points: Floats
    covariances: dict[str, str]
    #: Fields that do not depend on the points, and the status that they bring.
    fixed: Fields
    status: int

    def __call__(self, where: slice) -> Fields:
        fields = self.evaluator.at(self.points[where], self.covariances)
        dims, bits = fields["status"]
        return fields | {"status": (dims, bits | self.status)} | self.fixed
