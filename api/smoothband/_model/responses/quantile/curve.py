"""One quantile: `smooth` of a working response, whose local mean it is to first order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smoothband._core.circle import Circle
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Places
from smoothband._core.errors.by_row import ByRow, Observed
from smoothband._core.errors.kinds import KINDS
from smoothband._core.errors.residuals import under_unit_noise
from smoothband._core.uncertainty import Wanted
from smoothband._input.table import Table
from smoothband._local.regression_bandwidth import AdaptiveRegression
from smoothband._model.front_door import Plan
from smoothband._model.responses.quantile.noise import OfKnownSize, with_memory
from smoothband._model.responses.quantile.pilot import (
    LEAST_DF,
    NORMAL,
    Pilot,
    Sparsity,
    Width,
    sparsity_between,
    sparsity_step,
)
from smoothband._model.responses.quantile.spread import Spread
from smoothband._model.responses.quantile.ties import TiedValues
from smoothband._model.smooth import Responses, Smooth
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.data import status
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: A selected window holds at least so many rows, and so many beyond its quantile.
_LEAST_ROWS, _LEAST_BEYOND = 16, 2
#: A bandwidth is at most this many times the one that the centre of y calls for.
_MOST_WIDER = 1.25
#: Under shared noise it is at least this share of the one that the centre or the scale calls for.
_LEAST_IF_SHARED = 0.9
#: With fewer rows than this beyond it, a quantile is in doubt.
_FEW_BEYOND = 5
#: A row's side of the pilot is blurred over this share of Hall and Sheather's step.
_BLUR = 0.5
#: The least sparsity, over the scale. It is 0 on an atom.
_LEAST_SPARSITY = 1e-9
#: Noise under this share of the usual scale is none.
#: A window with this share of such rows lies on an atom, or at its edge.
_NO_NOISE, _MANY_KNOWN = 1e-6, 0.1
#: A tied value is a mass point if it stands for this many standard deviations of the noise.
_COARSE = 0.35


class Guess(NamedTuple):
    """The pilot of the standard noise at each row, or at all."""

    #: Its quantile, and one over its density there.
    level: Floats
    sparsity: Floats
    #: Hall and Sheather's step in probability.
    step: Floats | float


@dataclass(frozen=True)
class Working(Responses):
    """One group's working response."""

    #: The rows, with the weights under which unit noise gives a fit's variance.
    sizes: Sample
    #: That of y, in its own units.
    sparsity: Sparsity
    #: The rows with their own y and weights, and its tied values.
    exact: Pilot
    ties: TiedValues
    #: The x of the rows whose response has no noise.
    known: Floats


class OneQuantile(Smooth):
    """`smooth` of the quantile ``tau``."""

    def __init__(self, table: Table, *args: Any, tau: float, **options: Any) -> None:
        super().__init__(table, *args, **options)
        self.tau, self.tail = tau, min(tau, 1 - tau)

    def from_spread(self, table: Table, spread: Spread) -> Working:
        """Select h from a pilot of constant shape, and then let the shape follow x at that h."""
        tau, rows, standard = self.tau, spread.rows, spread.of_standard
        effective = rows.n * standard.efficiency
        step = float(sparsity_step(tau, effective))
        low, level, high = map(standard.overall, (tau - step, tau, tau + step))
        overall = sparsity_between(tau, step, low, high)
        first, _ = self._responses(table, spread, Guess(level, overall, step), spread.width)
        first.selectors.append(self._selector(first, spread))
        width = self.width_of(first)

        level = standard.curve(width, tau, order=1, level_ends=True)
        residuals = standard.with_response(spread.standard - level)
        sparsity = residuals.sparsity(width, tau).steadied(overall, effective * step)
        points = sparsity.points
        steps = sparsity_step(tau, standard.rows(points, width))
        guess = Guess(level, *(standard.at_rows(points, own) for own in (sparsity.values, steps)))
        last, sizes = self._responses(table, spread, guess, width)

        scale = np.interp(points, rows.part.rows.x, spread.scale)
        sparsity = sparsity._replace(values=sparsity.values * scale)
        x, size = sizes.part.rows.x, sizes.part.rows.w
        working = Working(
            **last.held(),
            sizes=sizes,
            sparsity=sparsity,
            exact=spread.of_y,
            ties=spread.ties,
            known=x[size < _NO_NOISE * last.sides[0].part.rows.w * spread.scale.mean()],
        )
        working.selectors.extend(first.selectors)
        return working

    def _responses(
        self, table: Table, spread: Spread, guess: Guess, width: Width
    ) -> tuple[Responses, Sample]:
        """Return the working response with its noise, and the rows with the size of that."""
        tau, rows, sparsity = self.tau, spread.rows, np.maximum(guess.sparsity, _LEAST_SPARSITY)
        below = (guess.level - spread.standard) / (2 * _BLUR * guess.step * sparsity) + 0.5
        standard = guess.level + sparsity * (tau - below.clip(0, 1))
        response = spread.centre + spread.scale * standard
        if (atoms := spread.ties.atoms).size:
            # A quantile that lies on an atom is known without error.
            flat = spread.of_y.curve(width, tau, order=1, level_ends=True)
            response = np.where(known := np.isin(flat, atoms), flat, response)
            sparsity = np.where(known, _LEAST_SPARSITY, sparsity)
        sample = rows.with_response(response, spread.weights, offset=rows.offset)
        sizes = spread.scale * (sparsity * np.sqrt(tau * (1 - tau)))
        weighted = Sample(Part(Rows(rows.part.rows.x, w=spread.weights * sizes)))
        (side,) = self.domain.split(table, weighted, self.needs)
        kind: Callable[[Observed], ByRow] = partial(OfKnownSize, sizes=side)
        errors = self.errors if spread.shares_noise else "independent"
        if spread.noise.noise.modelled:
            # The memory is known, so the response is searched for nothing more.
            found, errors = [own.noise for own in spread.found], "independent"
            kind = partial(with_memory, base=kind, sizes=sizes, found=found, tau=tau)
        kinds = KINDS | {"independent": kind}
        return self.responses(table, sample, kinds=kinds, errors=errors), side

    def _selector(self, prepared: Responses, spread: Spread) -> AdaptiveRegression:
        """Climb the ladder, stay near the centre's bandwidth, and keep some rows in the tail."""
        (side,), tau = prepared.sides, self.tau
        width = self.selector(side, prepared).width
        # Every quantile has the centre's bends, which the noise in a tail may hide. Under normal
        # noise this is the ratio of their best bandwidths (Yu and Jones).
        ratio = (tau * (1 - tau) / NORMAL.pdf(NORMAL.inv_cdf(tau)) ** 2) ** 0.2
        h = np.minimum(width.h, _MOST_WIDER * ratio * spread.width(width.knots))
        if spread.shares_noise:
            # Rows that share noise pass a far quantile together, which looks like a bump.
            h = np.maximum(h, _LEAST_IF_SHARED * spread.narrowest(width.knots))
        rows = max(_LEAST_ROWS, _LEAST_BEYOND / self.tail)
        least = side.nearest(width.knots, int(min(rows + 0.01, side.once.n)))
        wider = AdaptiveWidth(width.knots, np.maximum(h, least))
        return AdaptiveRegression.at(side, wider, self.settings)

    def measure(self, fit: Fit, plan: Plan[Responses], places: Places, wanted: Wanted) -> Curve:
        """Minimize the check loss if h was given, and allow for the sparsity's error and ties."""
        working, points, (h, _, rows, _) = plan.prepared, places.points, fit.windows
        assert isinstance(working, Working)
        curve, exact = super().measure(fit, plan, places, wanted), working.exact
        values, bits = curve.values, curve.windows.status & ~status.CONSTANT_RESPONSE
        if self.h is None:
            values, rows = values.clip(*exact.range_of_y), np.full(h.size, exact.side.once.n)
        else:
            values = np.array([exact.at(points, h, self.tau, order) for order in (1, 2)])
            values += exact.side.offset
            failed = (np.isnan(values) & np.isfinite(curve.values)).any(axis=0)
            bits |= failed * status.NOT_CONVERGED
        bits |= (rows * exact.efficiency * self.tail < _FEW_BEYOND - 1e-9) * status.FEW_BEYOND

        scores = fit.estimate.terms[0].scores
        least = working.sizes.totals([under_unit_noise(own.weights) for own in scores.sandwiches])
        blur, coarse = self._tied(working, points, curve, np.sqrt(least[1]))
        # Rows that share their noise tell as much less of the sparsity as they do of the quantile.
        robust = curve.uncertainties[-1]
        df = working.sparsity.df_at(points) * np.fmin(least[1] / robust.se**2, 1)
        df = np.fmin(robust.df, np.maximum(df, LEAST_DF))
        # A value that stands for a cell leaves the quantile unknown by half of that to each side.
        parts = [
            replace(part.with_se(np.sqrt(np.maximum(part.se**2, known) + (blur / 4) ** 2)), df=df)
            for part, known in zip(curve.uncertainties, least, strict=True)
        ]
        bits |= coarse * status.MASS_POINT
        return Curve(values, parts, curve.windows._replace(status=bits))

    def _tied(
        self, working: Working, points: Floats, curve: Curve, se: Floats
    ) -> tuple[Floats, np.ndarray]:
        """Return the stretch of y that a tied value on the curve stands for, and if it is long."""
        h, _, rows, _ = curve.windows
        windows = np.column_stack([points - h, points + h])[:, None]
        if isinstance(self.domain, Circle):
            windows = windows + self.domain.length * np.arange(-1, 2)[:, None]
        heights = curve.values[0] - working.sample.offset
        cells, held = working.ties.around(heights, 2 * se, windows)
        sparsity = working.sparsity.at(points)
        share = np.maximum(held / rows, np.nan_to_num(cells / sparsity))
        coarse = (share > _COARSE * NORMAL.pdf(NORMAL.inv_cdf(self.tau))) & (held > 0)
        known = np.diff(np.searchsorted(working.known, [points - h, points + h]), axis=0)[0]
        coarse |= known > _MANY_KNOWN * rows
        return np.maximum(cells, held / rows * sparsity), coarse
