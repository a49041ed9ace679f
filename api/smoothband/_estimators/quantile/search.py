"""Minimize the cross-validation objective over the bandwidths.

The search runs on log scale factors and lambdas, so it is the same in any units. Coordinates
with a gradient go to L-BFGS-B. Neighbour counts, and the widths of a uniform kernel in x, have
none, and get a scan followed by shrinking steps.
"""

from collections.abc import Callable, Iterator
from itertools import product
from math import log
from typing import NamedTuple

import numpy as np

from smoothband._base.errors import DataError
from smoothband._estimators.quantile.objective import Objective
from smoothband._estimators.quantile.settings import QuantileSettings
from smoothband_engine.jit import Floats
from smoothband_engine.pool import serial_blas

_WIDEST = 1e6
Degree = tuple[int, ...]


class Found(NamedTuple):
    """The end of a search."""

    objective: float
    theta: Floats
    degree: Degree
    converged: bool = True


class BandwidthSearch:
    """The search on one sample."""

    def __init__(
        self,
        objective: Objective,
        settings: QuantileSettings,
        seed: int,
        step: Callable[[], object],
    ) -> None:
        self.objective, self.settings, self.step = objective, settings, step
        self.sample = sample = objective.sample
        self.random, self.counts = np.random.default_rng(seed), settings.bwtype != "fixed"
        self.width = np.isin(np.arange(sample.units.size), sample.widths)
        self.lower, self.upper = np.zeros((2, self.width.size))
        self.upper[~self.width] = [kernel.most for kernel in sample.kernels]
        ends = log(settings.scale_factor_search_lower), log(_WIDEST)
        self.lower[self.width], self.upper[self.width] = (
            (2, sample.y.size - 1) if self.counts else ends
        )
        self.rough = self.width & (self.counts or settings.cxkertype == "uniform")
        self.rough[0] = self.counts

    def bandwidths(self, theta: Floats) -> Floats:
        """Return the bandwidths at a position of the search."""
        return (
            theta if self.counts else np.where(self.width, np.exp(theta) * self.sample.units, theta)
        )

    def at_bound(self, theta: Floats) -> bool:
        """Tell whether a width ended on its lower limit. The upper one only drops a column."""
        return bool((theta <= self.lower + 1e-9)[self.width].any())

    def _start(self, widths: Floats | float, shares: Floats | float) -> Floats:
        """Return the position of some scale factors, and lambdas as shares of their range."""
        n, rate = self.sample.y.size, self.sample.units[0] / self.sample.sds[0]
        widths = np.round(np.multiply(widths, n * rate)) if self.counts else np.log(widths)
        return np.clip(np.where(self.width, widths, self.upper * shares), self.lower, self.upper)

    def _first_start(self, bw: Floats | None) -> Floats:
        if bw is None:
            return self._start(self.settings.scale_factor_init, 0.375)
        theta = bw if self.counts else np.where(self.width, np.log(bw / self.sample.units), bw)
        return np.clip(theta, self.lower, self.upper)

    def _random_starts(self, count: int) -> Iterator[Floats]:
        limits = self.settings.scale_factor_init_lower, self.settings.scale_factor_init_upper
        for _ in range(count):
            widths = self.random.uniform(*limits, self.width.size)
            yield self._start(widths, self.random.uniform(0.1, 0.9, self.width.size))

    def _evaluate(
        self, theta: Floats, degree: Degree, gradient: bool = False
    ) -> tuple[float, Floats]:
        value, slope = self.objective(self.bandwidths(theta), degree, gradient)
        self.step()
        return value, slope

    def _descend(self, theta: Floats, degree: Degree) -> Found:
        """Run L-BFGS-B on the coordinates that have a gradient."""
        from scipy.optimize import minimize

        free, n, settings = ~self.rough, self.sample.y.size, self.settings
        best = Found(np.inf, theta, degree)

        def scaled(values: Floats) -> tuple[float, Floats]:
            nonlocal best
            trial = theta.copy()
            trial[free] = values
            value, slope = self._evaluate(trial, degree, gradient=True)
            # An undefined objective becomes a wall, which the line search backs away from.
            if not np.isfinite(value + slope.sum()):
                return n * min(1.01 * best.objective, 1e6), np.zeros(values.size)
            best = Found(value, trial, degree) if value < best.objective else best
            return n * value, n * slope[free]

        limits = {"ftol": settings.ftol / 10, "gtol": settings.tol, "maxiter": settings.itmax}
        bounds = list(zip(self.lower[free], self.upper[free], strict=True))
        with serial_blas:
            result = minimize(
                scaled, theta[free], jac=True, method="L-BFGS-B", bounds=bounds, options=limits
            )
        return best._replace(converged=result.status != 1)

    def _try(self, best: Found, k: int, value: float) -> Found:
        theta = best.theta.copy()
        theta[k] = np.clip(value, self.lower[k], self.upper[k])
        objective = (
            best.objective if theta[k] == best.theta[k] else self._evaluate(theta, best.degree)[0]
        )
        return Found(objective, theta, best.degree) if objective < best.objective else best

    def _walk(self, best: Found, scan: bool) -> Found:
        """Improve the coordinates that have no gradient."""
        n, rough = self.sample.y.size, np.flatnonzero(self.rough).tolist()
        if self.counts:
            grid = np.unique(np.round(np.geomspace(2, n - 1, 8)))
            steps = 2.0 ** np.arange(max(int(np.log2(n)) - 3, 4), -1, -1)
        else:
            grid = np.linspace(self.lower[rough[0]], log(20), 32)
            steps = 0.5 ** np.arange(2, min(-np.log2(self.settings.small) / 2, 40) + 2)
        for k, value in product(rough[::-1] * 2 if scan else [], grid):
            best = self._try(best, k, value)
        for step in steps:
            for _ in range(self.settings.itmax):
                before = best
                for k, sign in product(rough, (1, -1)):
                    best = self._try(best, k, best.theta[k] + sign * step)
                if best is before:
                    break
        return best

    def _from(self, theta: Floats, degree: Degree, scan: bool = False) -> Found:
        """Search from one start, widening it first if it leaves some row without weight."""
        best = Found(np.inf, theta, degree)
        for _ in range(24):
            best = (
                Found(self._evaluate(theta, degree)[0], theta, degree)
                if self.rough.any()
                else self._descend(theta, degree)
            )
            if np.isfinite(best.objective):
                break
            wider = np.where(
                self.width, theta * 2 if self.counts else theta + 1, (theta + self.upper) / 2
            )
            theta = np.concatenate([theta[:1], np.minimum(wider, self.upper)[1:]])
        while self.rough.any() and np.isfinite(before := best.objective):
            best, scan = self._walk(best, scan), False
            if self.rough.all():
                break
            best = min(self._descend(best.theta, degree), best, key=_objective)
            if before - best.objective <= self.settings.ftol * before:
                break
        return best

    def _best(self, first: Floats, others: int, degree: Degree) -> Found:
        ends = [self._from(first, degree, scan=True)]
        ends += [self._from(start, degree) for start in self._random_starts(others)]
        return min(ends, key=_objective)

    def next_to(self, known: Found, degree: Degree) -> Found:
        """Search a degree from the bandwidths of a neighbouring one."""
        theta = known.theta.copy()
        wider = np.greater(degree, known.degree)
        columns = self.sample.widths[1:][wider]
        theta[columns] = (
            np.round(theta[columns] * 1.3) if self.counts else theta[columns] + log(1.3)
        )
        return self._best(np.minimum(theta, self.upper), self.settings.nomad_nmulti, degree)

    def run(self, bw: Floats | None, degree: Degree) -> Found:
        """Return the best end of all starts."""
        best = self._best(self._first_start(bw), self.settings.nmulti - 1, degree)
        if not np.isfinite(best.objective):
            raise DataError("No bandwidth gives every row some weight from the others; pass bw.")
        return best


def _objective(found: Found) -> float:
    return found.objective
