"""Evaluate an estimator at rows of mixed data: each distinct row once."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from smoothband._r_named.npqreg.fit.estimates import Arrays, Outputs
from smoothband._r_named.npqreg.fit.interpolate import Interpolator
from smoothband._r_named.npqreg.fit.nearby import NearbyEstimator
from smoothband._r_named.npqreg.model.sample import number_rows
from smoothband._results.schema import POINT, POINT_2, Fields
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Floats, Ints


@dataclass(frozen=True)
class Evaluator:
    """One group's estimator, and what is wanted of it."""

    nearby: NearbyEstimator
    wanted: Outputs
    #: The dimensions of an estimate after ``eval_point``, and a typical size of its changes.
    dims: tuple[str, ...]
    unit: float


@dataclass(frozen=True)
class Extras:
    """What a grid's fields hold besides the estimates."""

    #: The covariances to return, and the influence vectors that each comes from.
    covariances: dict[str, str] = field(default_factory=dict)
    #: Fields that do not depend on the points, and the status that they bring.
    fixed: Fields = field(default_factory=dict)
    status: int = 0


class OnGrid:
    """Evaluates one group's estimator on a slice of some rows. A missing value gives NaN."""

    def __init__(self, evaluator: Evaluator, points: Floats, extras: Extras) -> None:
        self.evaluator, self.extras, nearby = evaluator, extras, evaluator.nearby
        self.missing = missing = np.isnan(points.sum(axis=1))
        if missing.any():
            stand_in = points[np.argmin(missing)] if not missing.all() else 0.0
            points = np.where(missing[:, None], stand_in, points)
        self.which, example = number_rows(points.T, len(points))
        self.rows, self.interpolator = points[example], None
        if nearby.candidates and nearby.h.size and not extras.covariances:
            h = dict(zip(nearby.sample.continuous.tolist(), nearby.h, strict=True))
            self.interpolator = Interpolator(self.rows, h, evaluator.unit)

    def _arrays(self, distinct: Ints) -> Arrays:
        wanted = replace(self.evaluator.wanted, influence=bool(self.extras.covariances))
        estimate = partial(self.evaluator.nearby, wanted=wanted)
        return (
            self.interpolator.at(estimate, distinct)
            if self.interpolator
            else estimate(self.rows[distinct])
        )

    def __call__(self, where: slice) -> Fields:
        distinct, which = np.unique(self.which[where], return_inverse=True)
        arrays, missing, dims = self._arrays(distinct), self.missing[where], self.evaluator.dims
        fields: Fields = {}
        for name, source in self.extras.covariances.items():
            psi = np.moveaxis(arrays[source], 0, -2)
            cov = np.moveaxis(psi @ psi.swapaxes(-1, -2), (-2, -1), (0, 1))[np.ix_(which, which)]
            cov[missing] = cov[:, missing] = np.nan
            fields[name] = (POINT, POINT_2, *dims), cov
        if "gradient" in arrays:
            undefined = np.isnan(arrays["gradient"] + arrays["gradient_se"]).any(axis=-1)
            arrays["status"] |= (undefined & ~np.isnan(arrays["se"])) * status.NO_VARIANCE
        own: Fields = {}
        for name in [name for name in arrays if not name.startswith("psi")]:
            values = arrays.pop(name)[which]
            values[missing] = {"status": status.MISSING_POINT, "eff_n": 0}.get(name, np.nan)
            own[name] = (POINT, *dims, "covariate")[: values.ndim], values
        own["status"][1][...] |= self.extras.status
        return own | fields | self.extras.fixed
