"""One side of a density, whose working response is the CDF of its rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.curve import Fit
from smoothband._core.domain import Limit
from smoothband._core.errors.base import Errors
from smoothband._local.density import CdfFit, order_floor
from smoothband._local.density_settings import DensitySettings
from smoothband._model.responses.density.adaptive import AdaptiveDensity, contradicted, verdict_on
from smoothband._model.responses.density.histogram import FittedCdf, as_recorded, histogram
from smoothband._model.responses.density.rows import P, RecordedRows
from smoothband._model.side import Side
from smoothband._select.bandwidths import Selection, Selector
from smoothband._select.doubts import DominantWeights, Judge
from smoothband._select.ties_at_cutoff import EndTies
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.lazy import lazy


@dataclass(frozen=True)
class DensityFlagsTuning(Tuning):
    """When a window of a density is put in doubt."""

    #: A window of a width that the caller chose is thin with fewer rows than this.
    thin_rows: int = 10
    #: An atom is beside a cutoff within this share of the bandwidth.
    beside_cutoff: float = 0.25


DENSITY_FLAGS = DensityFlagsTuning()


def _narrowest(selector: AdaptiveDensity, factor: float, most: float, points: Floats) -> Floats:
    return np.minimum(factor * selector.width(points), most)


@dataclass(frozen=True)
class DensitySide(Side):
    """A local polynomial fit to the CDF, whose slope is the density."""

    #: The rows that are no atoms.
    rows: Sample
    recorded: RecordedRows
    #: Where its windows are cut off.
    limits: Floats
    settings: DensitySettings
    #: Whether the caller gave weights, and bounds.
    weighted: bool
    bounded: bool
    #: What is fitted, once the bandwidth is known.
    cdf: FittedCdf | None = None
    #: The selected bandwidth, if the fit is at that very one, and so checks itself.
    checked: AdaptiveDensity | None = None

    @lazy
    def ends(self) -> tuple[float, float]:  # type: ignore[override]
        return self.recorded.drawn(self.limits)

    @property
    def kind(self) -> Hashable:
        return DensitySide if self.recorded.is_plain else None

    def joined(self, sides: Sequence["DensitySide"]) -> Side:
        recorded = RecordedRows.joined([side.recorded for side in sides])
        limits = np.array([side.limits for side in sides])
        return replace(self, rows=recorded.rows, recorded=recorded, limits=limits)

    def climb(self, errors: Errors) -> AdaptiveDensity:
        return AdaptiveDensity(self.recorded, errors, self.limits, self.settings)

    def verdict(self, errors: Errors) -> Judge:
        return verdict_on(self.recorded, errors, self.limits, self.settings)

    def ready(
        self, errors: Errors, selector: Selector | None, multiple: float, given: Floats | None
    ) -> Side:
        """Count the rows in cells far narrower than h. At a given h, fit as `lpdensity` does."""
        recorded = self.recorded
        if given is not None and not (recorded.tied.heaps or self.bounded or recorded.circle):
            return replace(self, cdf=as_recorded(recorded))
        selector = selector or self.climb(errors)
        assert isinstance(selector, AdaptiveDensity)
        if given is None:
            widest = multiple * selector(recorded.outer).h
            h_at = partial(_narrowest, selector, min(multiple, 1), np.inf)
        else:
            widest = np.full(2, np.nanmax(given))
            h_at = partial(_narrowest, selector, 1, np.nanmin(given))
        cdf = histogram(recorded, self.limits, selector.width.knots, h_at=h_at, widest=widest)
        checks_itself = given is None and multiple <= 1 and not selector.grain
        return replace(self, cdf=cdf, checked=selector if checks_itself else None)

    def fit(self, errors: Errors, points: Floats, chosen: Selection, multiple: float | None) -> Fit:
        """Fit the CDF at the orders 2 and 3, and keep its slope from being negative."""
        assert self.cdf is not None
        (sample, drawn, fine), rows, step = self.cdf, self.rows, self.recorded.step
        if multiple is not None and step:
            inside = points.clip(sample.lowest, sample.highest)
            h = np.maximum(chosen.h, order_floor(sample, self.settings, inside))
            raised = (h > chosen.h) & (multiple < 1)
            chosen = Selection(h, None, chosen.status | raised * status.BANDWIDTH_RAISED)
        cdf_fit = CdfFit(self.settings, P + 1, step=step)
        estimate, windows = cdf_fit.at(sample, points, chosen, drawn, errors)
        h, _, eff_n, bits = windows
        if self.weighted:
            bits |= DominantWeights(rows, overall=True)(points, h)
        if fine or self.recorded.cells:
            eff_n = rows.count(UNIFORM, points, h)
            thin = (eff_n < DENSITY_FLAGS.thin_rows) & (multiple is None or multiple < 1)
            lines = rows.by_segment(points)
            thin &= not fine or ((lines >= rows.lowest) & (lines <= rows.highest)).ravel()
            bits = bits & ~status.THIN_WINDOW | thin * status.THIN_WINDOW
        if self.checked:
            recorded, excess, density = self.recorded, self.checked.excess, estimate.values[1]
            apart = contradicted(recorded, excess, self.limits, points, h, density=density)
            bits |= apart * status.OVERSMOOTHED
        bits |= self.recorded.heap_at_cutoff(points, h) * status.MASS_POINT
        return Fit(estimate.clipped(0, np.inf), windows._replace(eff_n=eff_n, status=bits))

    def has_heap_at(self, limit: Limit, errors: Errors, h: float, se: float) -> bool:
        """Look for heaps, for atoms beside the cutoff, and for values that chance cannot fill."""
        recorded = self.recorded
        if (
            recorded.tied.heaps
            or (np.abs(recorded.atoms - limit.at) < DENSITY_FLAGS.beside_cutoff * h).any()
        ):
            return True
        if recorded.tied.copies:
            # Copies make every value uneven. Only on a scale do they hide rounding too.
            return bool(recorded.step)
        ties = EndTies.of(limit, self.rows)
        return ties is not None and ties.heaped
