"""Minimize the cross-validation objective over the bandwidths.

The search runs on log scale factors and lambdas, so it is the same in any units. Coordinates
with a gradient go to L-BFGS-B. Neighbour counts, and the widths of a uniform kernel in x, have
none, and get a scan followed by shrinking steps.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from math import log
from typing import NamedTuple

import numpy as np

from smoothband._r_named.npqreg.model.settings import QuantileSettings
from smoothband._r_named.npqreg.search.objective import Objective
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import serial_blas

_WIDEST = 1e6
#: The longest first move of a coordinate, and the least lambda of a descent over its unit.
_FIRST_STEP, _NEAR_ZERO = 1.0, 1e-4
#: A descent that comes this close to the end of an earlier one, and no lower, would end there.
_SAME_END = 0.15
Degree = tuple[int, ...]


class SearchResult(NamedTuple):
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
        if not self.counts:
            spans = np.append(np.ptp(sample.y), sample.ranges) / sample.units[sample.widths]
            self.upper[self.width] = np.log(np.maximum(_WIDEST, 100 * spans))
        self.rough = self.width & (self.counts or settings.cxkertype == "uniform")
        self.rough[0] = self.counts
        self._ends: list[SearchResult] = []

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
        n, rate = self.sample.y.size, self.sample.rate
        place = np.round(np.multiply(widths, n * rate)) if self.counts else np.log(widths)
        return np.clip(np.where(self.width, place, self.upper * shares), self.lower, self.upper)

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
        return np.inf if np.isnan(value) else value, slope

    def _descend(self, theta: Floats, degree: Degree) -> SearchResult:
        """Run L-BFGS-B on the coordinates that have a gradient.

        It moves a lambda by the log of its sum with its unit, since a thin cell makes the
        objective steep near 0. For the same reason it stops just short of 0, which is tried last.
        """
        from scipy.optimize import minimize

        free, settings = ~self.rough, self.settings
        shares, offset = ~self.width[free], self.sample.units[free]
        upper = self.upper[free]
        lower = np.where(shares, np.minimum(_NEAR_ZERO * offset, upper), self.lower[free])

        def warp(values: Floats) -> Floats:
            return np.where(shares, np.log(np.abs(values) + offset), values)

        ends, best = (warp(lower), warp(upper)), SearchResult(np.inf, theta, degree)

        @cache
        def at(position: tuple[float, ...]) -> tuple[float, Floats]:
            nonlocal best
            trial, stretch = theta.copy(), np.where(shares, np.exp(position), 1.0)
            values = np.where(shares, stretch - offset, position)
            trial[free] = np.select(np.equal(position, ends), (lower, upper), values)
            value, slope = self._evaluate(trial, degree, gradient=True)
            value = value if np.isfinite(value + slope.sum()) else np.inf
            best = SearchResult(value, trial, degree) if value < best.objective else best
            return value, slope[free] * stretch

        start = np.clip(warp(theta[free]), *ends)
        value, slope = at(tuple(start))
        if value == np.inf:
            return best
        # The first step is the gradient itself, and a long one lands in a far, flat corner.
        scale = _FIRST_STEP / max(np.abs(slope).max(), 1e-12)

        def scaled(position: Floats) -> tuple[float, Floats]:
            value, slope = at(tuple(position))
            # An undefined objective becomes a wall, which the line search backs away from.
            if value == np.inf:
                return scale * 1.01 * best.objective, np.zeros(position.size)
            return scale * value, scale * slope

        options = {"ftol": settings.ftol / 10, "maxiter": settings.itmax, "maxcor": 20}
        options["gtol"] = settings.tol * scale / self.sample.y.size
        known = [end for end in self._ends if end.degree == degree]

        def stop_at_known_end(position: Floats) -> None:
            for end in known:
                close = np.abs(position - warp(end.theta[free])).max() < _SAME_END
                if close and best.objective > end.objective:
                    raise StopIteration

        run = partial(minimize, jac=True, method="L-BFGS-B", callback=stop_at_known_end)
        with serial_blas:
            result = run(scaled, start, bounds=np.transpose(ends), options=options)
        if any(end.objective < best.objective for end in known):
            return best
        for k in np.flatnonzero(free)[shares & (best.theta[free] == lower)]:
            best = self._try(best, k, 0.0)
        self._ends += [best] if free.all() else []
        return best._replace(converged=result.status != 1)

    def _try(self, best: SearchResult, k: int, value: float) -> SearchResult:
        theta = best.theta.copy()
        theta[k] = np.clip(value, self.lower[k], self.upper[k])
        objective = (
            best.objective if theta[k] == best.theta[k] else self._evaluate(theta, best.degree)[0]
        )
        return SearchResult(objective, theta, best.degree) if objective < best.objective else best

    def _walk(self, best: SearchResult, scan: bool) -> SearchResult:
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

    def _from(self, theta: Floats, degree: Degree, scan: bool = False) -> SearchResult:
        """Search from one start, widening it first if it leaves some row without weight."""
        best = SearchResult(np.inf, theta, degree)
        for _ in range(24):
            best = (
                SearchResult(self._evaluate(theta, degree)[0], theta, degree)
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

    def _best(self, first: Floats, others: int, degree: Degree) -> SearchResult:
        ends = [self._from(first, degree, scan=True)]
        ends += [self._from(start, degree) for start in self._random_starts(others)]
        return min(ends, key=_objective)

    def next_to(self, known: SearchResult, degree: Degree) -> SearchResult:
        """Search a degree from the bandwidths of a neighbouring one."""
        theta = known.theta.copy()
        wider = np.greater(degree, known.degree)
        columns = self.sample.widths[1:][wider]
        theta[columns] = (
            np.round(theta[columns] * 1.3) if self.counts else theta[columns] + log(1.3)
        )
        return self._best(np.minimum(theta, self.upper), self.settings.nomad_nmulti, degree)

    def near(self, bw: Floats, degree: Degree) -> SearchResult:
        """Search from the bandwidths that fewer rows suggest.

        Those rows may have missed a faint effect, so no kernel starts so wide that it has no
        gradient. They may have missed fine structure, so kernels in x that end wider than the first
        start are tried at its width, and searched again if that is better or leads narrower.
        """
        widest = self._start(self.settings.scale_factor_init_upper, 1.0)
        best = self._from(np.minimum(self._first_start(bw), widest), degree)
        usual = self._first_start(None)
        wide = [k for k in self.sample.widths[1:] if best.theta[k] > usual[k]]
        if wide:
            narrow = best.theta.copy()
            narrow[wide] = usual[wide]
            value, slope = self._evaluate(narrow, degree, gradient=True)
            if value < best.objective or (slope[wide] > 0).any():
                return min(best, self._from(narrow, degree), key=_objective)
        return best

    def run(self, bw: Floats | None, degree: Degree) -> SearchResult:
        """Return the best end of all starts."""
        return self._best(self._first_start(bw), self.settings.nmulti - 1, degree)


def _objective(found: SearchResult) -> float:
    return found.objective
