"""Several quantile curves on one grid, which never cross."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base.errors import listing, warn
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Places
from smoothband._core.errors.base import Errors
from smoothband._core.uncertainty import Wanted
from smoothband._input.index import Needs
from smoothband._input.table import Table
from smoothband._local.regression_bandwidth import window_of
from smoothband._model.model import Model
from smoothband._model.plan import Plan
from smoothband._model.responses.mean import Regression
from smoothband._model.responses.quantile.guess import count_noiseless
from smoothband._model.responses.quantile.order import in_order
from smoothband._model.responses.quantile.pilot import NORMAL, Pilot
from smoothband._model.responses.quantile.rows import further_columns, less, settled
from smoothband._model.responses.quantile.spread import Spread, pilot_settings
from smoothband._model.responses.quantile.tuning import SPARSITY, TIES
from smoothband._model.responses.quantile.working import Linearization, QuantilePilot
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.working import PreparedGroup, Working
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Mask

#: Fewer rows cannot show how y spreads.
_LEAST_ROWS = 10
#: With fewer rows than this beyond it, a quantile is in doubt.
_FEW_BEYOND = 5
#: With fewer rows than this beyond it for each coefficient of the terms, a quantile is biased.
_FEW_FOR_EACH = 5


@dataclass(frozen=True, kw_only=True)
class Quantiles(Regression):
    """Local polynomial quantiles, each at its own adaptive bandwidth."""

    method = "quantiles"

    taus: tuple[float, ...]

    @property
    def layers(self) -> tuple[str, Floats]:
        return "tau", np.array(self.taus)

    def needs(self, model: Model) -> Needs:
        return Needs(_LEAST_ROWS, self.settings.q + 1, "a quantile curve")

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        return further_columns(table)

    def working(self, model: Model, table: Table, rows: Sample) -> list[Working]:
        """Find the centre and scale of y, and from them each quantile's working response."""
        rows = settled(rows)
        of_y = Pilot.of(rows, self.checked_sides(model, table, rows), model.domain)
        mean = replace(self, settings=pilot_settings(self.settings)).as_working(model, rows)
        spread = Spread.of(of_y, mean, self.settings)
        return [Linearization(self, model, spread, tau).working() for tau in self.taus]

    def reported_errors(self, group: PreparedGroup) -> Errors:
        return group.curves[0].pilot.assumed

    def given_bandwidth(self, h: Any, curve: int) -> Any:
        """Return one quantile's part of an earlier result. Any other bandwidth serves them all."""
        if not isinstance(h, xr.Dataset | xr.DataArray) or "tau" not in h.dims:
            return h
        if (tau := self.taus[curve]) not in h.indexes["tau"]:
            raise ValueError(f"h has no bandwidth for tau={tau:g}; pick one with .sel(tau=...).")
        return h.sel(tau=tau)

    def finish(self, plan: Plan, places: Places, fit: Fit, wanted: Wanted) -> Curve:
        """Minimize the check loss if h was given, and allow for the sparsity's error and ties."""
        curve, pilot, settings = plan.measured(fit, wanted), plan.working.pilot, self.settings
        values, h, tail = curve.values.copy(), fit.windows.h, min(pilot.tau, 1 - pilot.tau)
        least, (effective, sparsity_df, blur) = np.empty(values.shape), np.empty((3, h.size))
        coarse = np.empty(h.size, bool)
        for (number, at), term in zip(places.by_side().items(), fit.estimate.terms, strict=True):
            (exact, noise, sparsity), points = pilot.sides[number], places.points[at]
            rows = exact.side.once.n if plan.width else fit.windows.eff_n[at]
            if not plan.width:
                if adjustment := plan.working.adjustment:
                    adjusted = exact.domain.split(less(pilot.rows, adjustment.shifts))
                    exact = replace(exact, side=adjusted[number])
                values[:, at] = exact.exact(points, h[at], pilot.tau, settings)
            elif not settings.deriv:
                values[:, at] = values[:, at].clip(*exact.range_of_y)
            effective[at], sparsity_df[at] = rows * exact.efficiency, sparsity.df_at(points)
            scores = term.scores
            least[:, at] = noise.variances(scores.weights)
            of_level = noise.variances(scores.level_weights)[1] if settings.deriv else least[1, at]
            windows = points, h[at] * window_of(settings), fit.windows.eff_n[at]
            heights = scores.conventional.fit.coefficient(settings.p, 0) - exact.side.offset
            blur[at], coarse[at] = _tied(pilot, number, windows, heights, np.sqrt(of_level))
            blur[at] *= np.sqrt(least[1, at] / of_level) if settings.deriv else 1.0

        # Rows that share their noise tell as much less of the sparsity as they do of the quantile.
        robust = curve.uncertainties[-1]
        df = sparsity_df * np.fmin(least[1] / robust.se**2, 1)
        df = np.fmin(robust.df, np.maximum(df, SPARSITY.least_df))
        # A value that stands for a cell leaves the quantile unknown by half of that to each side.
        parts = [
            replace(part.with_se(np.sqrt(np.maximum(part.se**2, known) + (blur / 4) ** 2)), df=df)
            for part, known in zip(
                curve.uncertainties, least * plan.working.errors.unsampled, strict=True
            )
        ]
        failed = (np.isnan(values) & np.isfinite(curve.values)).any(axis=0)
        bits = curve.windows.status & ~status.CONSTANT_RESPONSE | failed * status.NOT_CONVERGED
        bits |= (effective * tail < _FEW_BEYOND - 1e-9) * status.FEW_BEYOND
        return Curve(
            values, parts, curve.windows._replace(status=bits | coarse * status.MASS_POINT)
        )

    def arrange(self, curves: list[Curve], level: float | None) -> list[Curve]:
        # The slopes of quantiles have no order.
        if self.settings.deriv:
            return super().arrange(curves, level)
        return in_order(curves, np.array(self.taus), level)

    def describe(self, model: Model, groups: Groups[PreparedGroup]) -> Description:
        biased = {
            tau
            for group in groups.fitted()
            for tau, working in zip(self.taus, group.curves, strict=True)
            if working.adjustment and _has_too_many_coefficients(tau, working.adjustment)
        }
        if biased:
            warn(
                f"For tau = {listing(sorted(biased))}, under {_FEW_FOR_EACH} rows lie beyond the "
                "quantile for each coefficient of the controls and seasons. Those fit part of the "
                "noise, which draws the quantile towards the median. Use fewer terms or levels."
            )
        return super().describe(model, groups)


def _has_too_many_coefficients(tau: float, adjustment: Adjustment) -> bool:
    beyond = adjustment.model.n * min(tau, 1 - tau)
    return tau != 0.5 and beyond < _FEW_FOR_EACH * adjustment.model.fitted


def _tied(
    pilot: QuantilePilot,
    number: int,
    windows: tuple[Floats, Floats, Ints],
    heights: Floats,
    se: Floats,
) -> tuple[Floats, Mask]:
    """Return the stretch of y that a tied value on the curve stands for, and whether it is long.

    ``windows`` holds their centres, their bandwidths and their rows, on the side of some number.
    """
    (points, h, rows), (exact, noise, sparsity) = windows, pilot.sides[number]
    ends = np.column_stack([points - h, points + h]).clip(*exact.domain.ends_of(number))
    turns = np.ptp(turn) * np.arange(-1, 2) if (turn := exact.domain.turn) else np.zeros(1)
    cells, tied = pilot.ties.around(heights, 2 * se, ends[:, None] + turns[:, None])
    at_points = sparsity.at(points)
    share = np.maximum(tied / rows, np.nan_to_num(cells / at_points))
    coarse = (share > TIES.coarse * NORMAL.pdf(NORMAL.inv_cdf(pilot.tau))) & (tied > 0)
    coarse |= sum(noise.sizes.each(count_noiseless, ends)) > TIES.many_on_atom * rows
    return np.maximum(cells, tied / rows * at_points), coarse
