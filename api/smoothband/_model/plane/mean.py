"""The mean of y on the plane: a local plane, corrected by a local quadratic."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from smoothband._core.curve import Curve, Fit, Windows
from smoothband._core.errors.clustered import Clustered
from smoothband._core.estimate import LinearEstimate
from smoothband._core.uncertainty import Wanted
from smoothband._model.plane.ladder import PLANE_LADDER
from smoothband._model.plane.lattice import Tiles
from smoothband._model.plane.noise import PLANE_NOISE, KnownNoise, with_noise
from smoothband._model.plane.scores import PlaneBends, PlaneScores, bend_weights, window_sums
from smoothband._model.plane.surface import Surface
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.terms.coding import Coding
from smoothband._model.working import Working
from smoothband_engine.data import status
from smoothband_engine.fit.part import Clustering, Part
from smoothband_engine.plane import part as of_part
from smoothband_engine.plane.boxes import BoxedRows, ProductKernel
from smoothband_engine.plane.moments import DEGREE, moments_of, sums
from smoothband_engine.plane.part import RESPONSE, WEIGHT, cloud_of, values_of
from smoothband_engine.plane.passes import Polynomials, by_row
from smoothband_engine.plane.polynomials import PLANE, QUADRATIC, WindowBasis, of_terms
from smoothband_engine.plane.sites import TileSites
from smoothband_engine.runtime.jit import Floats, Matrix
from smoothband_engine.runtime.threads import serial_blas
from smoothband_engine.sums.splines import add

#: A window with fewer rows than this is thin.
_THIN = QUADRATIC + 1
#: The share of a window's rows that the corrected estimate's squared weights amount to.
_WEIGHING = 0.25
#: The share of those rows' freedom that the planes through their neighbours leave.
_BESIDE_PLANES = 0.75
#: The noise that the rows of a cluster share is measured at so many places.
_PLACES = 100
#: An error this small, next to the estimate, is rounding.
_ROUNDING = 1e-11


def _smoothed_terms(
    part: Part, coding: Coding, batch: list[Polynomials], kernel: ProductKernel
) -> Floats:
    """Return the (estimates, points, terms) sums of each linear term times the rows' weights."""
    numbers, splines = [read(part) for read in coding.numbers], coding.spline_rows(part)
    size, out = coding.numeric_count + (splines.size if splines else 0), []
    for scores in batch:
        dense = np.zeros((len(scores.windows), size))
        weights = by_row(cloud_of(part), scores, kernel, values_of(part, WEIGHT))
        with serial_blas:
            for reached, rows, lines in weights if size else ():
                columns = [line[:, rows].T for line in numbers]
                if splines:
                    columns.append(np.zeros((lines.shape[1], splines.size)))
                    add(splines.rows(rows), np.eye(splines.size), columns[-1])
                dense[reached] += lines @ np.hstack(columns)
        levels = [
            of_part.totals(part, scores, kernel, f(part), f.present.size) for f in coding.factors
        ]
        numeric, smooth = np.hsplit(dense, [coding.numeric_count])
        out.append(np.hstack([numeric, *levels, smooth]))
    return np.array(out)


def pulls_of(adjustment: Adjustment, scores: PlaneScores) -> Floats:
    """Return how far an error in each coefficient moves both estimates: (2, points, terms)."""
    batch = [Polynomials.of(scores.windows, weights) for weights in scores.weights]
    smoothed = scores.rows.each(_smoothed_terms, adjustment.model.coding, batch, scores.kernel)
    return np.nan_to_num(np.sum(smoothed, axis=0) - adjustment.held_at)


@dataclass(frozen=True, kw_only=True)
class MeanSurface(Surface):
    """The local mean of a working response."""

    #: The values of y, if it has only two.
    two_values: tuple[float, float] | None = None
    #: Whether the noise is estimated, and so has degrees of freedom.
    noise_unknown: bool = True
    #: As in `PlaneScores`, once the bandwidths are selected.
    shared_variance: Mapping[Clustering, float] = field(default_factory=dict)

    @classmethod
    def of(cls, working: Working, lattice: Tiles, known: KnownNoise, **fields: Any) -> Self:
        """Estimate the noise of a working response whose terms are held equal."""
        inflation = working.adjustment.noise_inflation if working.adjustment else 1.0
        rows, sites, _ = with_noise(working.sample, lattice, known, inflation)
        unknown = known.dispersion[0] < known.dispersion[1]
        return cls(
            working=working,
            rows=rows,
            lattice=lattice,
            sites=sites,
            noise_unknown=unknown,
            **fields,
        )

    @property
    def rounding_error(self) -> float:
        means = np.abs(self.sites.total).sum() / self.sites.weight.sum()
        return float(_ROUNDING * (means + abs(self.rows.offset)))

    def selected(self) -> Self:
        surface, errors = self._select(PLANE_LADDER.step_back), self.working.errors
        ways = [way for way in errors.ways()[:2] or [errors] if isinstance(way, Clustered)]
        if not ways:
            return surface
        assert surface.width
        points = self.among_rows(_PLACES)
        scores = self.scores(np.hstack([points, surface.width(points)]))
        return replace(
            surface, shared_variance={w.clustering: scores.variance_of_a_cluster(w) for w in ways}
        )

    def _solved(self, windows: Matrix) -> tuple[WindowBasis, Matrix]:
        """Return each window's basis, and its totals of y times the terms."""
        design, totals = self.rows.together(
            partial(window_sums, self.rows, WEIGHT, self.kernel, DEGREE, windows),
            partial(window_sums, self.rows, RESPONSE, self.kernel, 2, windows),
        )
        return WindowBasis.of(design), of_terms(totals)

    def bends(self, windows: Matrix) -> PlaneBends:
        basis, totals = self._solved(windows)
        weights = bend_weights(basis)
        fitted = np.array([basis.solve(QUADRATIC, totals)] * 2)
        return PlaneBends(
            rows=self.rows, kernel=self.kernel, windows=windows, weights=weights, fitted=fitted
        )

    def weights_of_sites(self, cloud: BoxedRows, sites: TileSites, windows: Matrix) -> Matrix:
        moments = moments_of(cloud, sites.weight, self.kernel, DEGREE)
        return WindowBasis.of(sums(cloud, moments, self.kernel, windows)).weights(QUADRATIC)

    def scores(self, windows: Matrix, df: Floats | None = None) -> PlaneScores:
        """Fit the working response in some windows."""
        basis, totals = self._solved(windows)
        known = np.array([basis.determined(terms) for terms in (PLANE, QUADRATIC)])
        weights = np.array([basis.weights(terms) for terms in (PLANE, QUADRATIC)])
        fitted = np.array([basis.solve(terms, totals) for terms in (PLANE, QUADRATIC)])
        weights[~known] = fitted[~known] = np.nan
        return PlaneScores(
            rows=self.rows,
            kernel=self.kernel,
            windows=windows,
            weights=weights,
            fitted=fitted,
            df=df,
            shared_variance=self.shared_variance,
        )

    def linear_fit(self, windows: Matrix) -> Fit:
        """Return the same as an estimate, with the errors of any terms among its own."""
        count, df = self.count(windows), np.full(len(windows), self.rows.n - 1.0)
        if self.noise_unknown:
            df = np.minimum(PLANE_NOISE.pooled_rows + _WEIGHING * count, df) * _BESIDE_PLANES
        scores = self.scores(windows, df)
        values = scores.fitted[..., 0] + self.rows.offset
        estimate = LinearEstimate.of(values, self.working.errors, scores)
        if coefficients := self.working.coefficients:
            estimate = coefficients.added_to(estimate, partial(pulls_of, coefficients.adjustment))
        bits = np.where(count < PLANE, status.TOO_FEW_POINTS, (count < _THIN) * status.THIN_WINDOW)
        return Fit(estimate, Windows(windows[:, 2:], None, count, bits))

    def fit(self, windows: Matrix, wanted: Wanted) -> Curve:
        fit = self.linear_fit(windows)
        if self.two_values and self.width:
            fit = fit._replace(estimate=fit.estimate.clipped(*self.two_values))
        curve = fit.measured(wanted)
        level = (
            np.abs(fit.estimate.terms[0].scores.fitted[1, :, 1:]).max(axis=1)
            + curve.uncertainties[1].se
        )
        return curve.flagged(
            (level <= _ROUNDING * np.abs(curve.values[1])) * status.CONSTANT_RESPONSE
        )
