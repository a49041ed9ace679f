"""The fit and its robust bias correction, at given bandwidths."""

from dataclasses import dataclass
from functools import partial
from math import factorial
from typing import NamedTuple

import numpy as np

from smoothband._estimators.regression.few_clusters import few_clusters
from smoothband._estimators.regression.settings import RegressionSettings
from smoothband._estimators.regression.small_sample import Bounds, steady
from smoothband._estimators.regression.variance import Sandwich, influence, variances
from smoothband._results.bands import Inference
from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Fields, on
from smoothband._results.status import extrapolated
from smoothband._run.bandwidths import Bandwidths
from smoothband._run.shared import loadings
from smoothband_engine.data import status
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores

_ENOUGH_ROWS = 15
_ROUNDING = 1e-11


class Estimates(NamedTuple):
    """The conventional and the bias-corrected estimate, and what their variances need."""

    estimate: Floats
    estimate_bc: Floats
    conventional: Sandwich
    robust: Sandwich
    status: Ints


def _times(polynomial: Floats, factor: Floats | float) -> Floats:
    polynomial[:, 2:] *= np.reshape(factor, (-1, 1))
    return polynomial


def estimates(
    sample: Sample, settings: RegressionSettings, points: Floats, h: Floats, b: Floats, same: bool
) -> Estimates:
    """Fit order p at h, and correct it with order q at b. ``same`` says that b is h."""
    p, q, v, kernel = settings.p, settings.q, settings.deriv, settings.code
    main = sample.fit(kernel, points, h, q) if same else sample.fit(kernel, points, h, p, extra=1)
    pilot = main if same else sample.fit(kernel, points, b, q)
    scale = factorial(v) / h**v
    estimate = scale * main.coefficient(p, v, h)
    linear = _times(main.weights(p, v, h), scale)
    # With b = h, the corrected estimate is the fit of order q.
    if same:
        corrected = scale * main.coefficient(q, v, h)
        robust = main.scores(_times(main.weights(q, v, h), scale))
    else:
        bias = scale * main.leak(p, v, q, h)
        corrected = estimate - bias * pilot.coefficient(q, q, h)
        terms = np.pad(linear, ((0, 0), (0, 1))), _times(pilot.weights(q, q, h), -bias)
        robust = Scores(
            kernel, points, np.maximum(h, b), np.column_stack([h, b]), np.stack(terms, 1)
        )
    size = np.maximum(main.factors.size, pilot.factors.size)
    thin = np.minimum(main.factors.distinct, pilot.factors.distinct) < p + 5
    return Estimates(
        estimate,
        corrected,
        Sandwich(main.scores(linear)._replace(reach=robust.reach), size, main, p, (main, p)),
        Sandwich(robust, size, pilot, q, (main, p)),
        np.where(main.rank > p, thin * status.THIN_WINDOW, main.status(p)),
    )


def _constant_response(fit: LocalFit, se: Floats) -> Ints:
    """Flag the windows whose error and whose slope are mere rounding, next to their mean of y."""
    total, terms = fit.factors.r[:, 0, 0], np.abs(fit.factors.r[:, :, -1])
    rounding = _ROUNDING * terms[:, 0] / total
    return ((se <= rounding) & (terms[:, 1] / total <= rounding)) * status.CONSTANT_RESPONSE


@dataclass(frozen=True)
class Regression:
    """Evaluates one group's regression on a slice of the grid."""

    sample: Sample
    settings: RegressionSettings
    points: Floats
    bandwidths: Bandwidths
    inference: Inference
    #: The length of the influence function, or 0 for none.
    n_influence: int = 0
    diagnostics: bool = False
    #: Whether to steady the variances, and give degrees of freedom.
    small_sample: bool = False
    #: The two values of y, if it has no others.
    bounds: Bounds | None = None
    #: Whether to flag windows in which y is constant, or that hold few clusters.
    judged: bool = False
    #: The clusters on which to give loadings, if any.
    shared: Ints | None = None

    def __call__(self, where: slice) -> Fields:
        sample, vce, points = self.sample, self.settings.variance, self.points[where]
        h, b, bits, diagnostics = self.bandwidths.at(sample, points, where, self.settings.bwcheck)
        fit, outside = sample.together(
            partial(estimates, sample, self.settings, points, h, b, self.bandwidths.equal),
            partial(extrapolated, sample, points, h),
        )
        joint = [self.inference.wants(name) for name in ("cov", "cov_rbc")]
        sandwiches = [fit.conventional, fit.robust]
        both, extra = variances(sample, vce, sandwiches, joint, self.shared is not None), {}
        bits = bits | fit.status | outside
        if self.small_sample:
            both, extra["df"] = steady(sample, self.settings, sandwiches, both, self.bounds)
            # Few distinct values are no cause for doubt when each holds many rows.
            bits = np.where(fit.robust.size >= _ENOUGH_ROWS, bits & ~status.THIN_WINDOW, bits)
        conventional, robust = both
        if conventional.clusters is not None:
            bits |= ((conventional.clusters == 1) & np.isnan(robust.variance)) * status.ONE_CLUSTER
        if self.judged:
            bits |= _constant_response(
                fit.robust.fit, np.sqrt(robust.variance) * h**self.settings.deriv
            )
        if self.judged and robust.clusters is not None and not self.small_sample:
            bits |= few_clusters(sample, fit.conventional.fit, self.settings.p, robust.clusters)
        fields = on(
            estimate=fit.estimate,
            se=np.sqrt(conventional.variance),
            estimate_bc=fit.estimate_bc,
            se_rbc=np.sqrt(robust.variance),
            h=h,
            b=b,
            eff_n=fit.robust.size,
            status=bits,
            **extra,
        )
        if self.bounds and self.bandwidths.selector and not self.settings.deriv:
            fields |= on(
                **{n: fields[n][1].clip(*self.bounds) for n in ("estimate", "estimate_bc")}
            )
        for k, ((_, _, name), own) in enumerate(zip(ESTIMATES, both, strict=True)):
            if own.cov is not None:
                fields[name] = (POINT, POINT_2), own.cov
            if own.totals is not None and self.shared is not None:
                fields |= loadings(k, own.totals, sample.cluster_keys, self.shared)
        if self.n_influence:
            fields["influence"] = (
                (POINT, "obs"),
                influence(sample, vce, fit.robust, self.n_influence),
            )
        return fields | diagnostics if self.diagnostics and diagnostics else fields
