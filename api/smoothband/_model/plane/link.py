"""A probability or a rate on the plane: a local likelihood, with a working response's errors."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.curve import Curve
from smoothband._core.uncertainty import Wanted
from smoothband._input.table import Table
from smoothband._model.model import Model
from smoothband._model.plane.lattice import Tiles
from smoothband._model.plane.mean import MeanSurface
from smoothband._model.plane.noise import KnownNoise, nearby_sums
from smoothband._model.responses.link.counts import (
    EXPOSURE,
    OUTCOME,
    SHIFT,
    WEIGHT,
    Counts,
    row_variances,
)
from smoothband._model.responses.link.outcomes import Family
from smoothband._model.responses.link.response import Likelihood, LikelihoodPilot, dropped_shift
from smoothband._model.steps import (
    regress_on_terms,
    with_terms_and_errors,
)
from smoothband._model.working import Working
from smoothband_engine.data import status
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.plane.boxes import BoxedRows, ProductKernel
from smoothband_engine.plane.moments import moments_of, sums
from smoothband_engine.plane.part import cloud_of
from smoothband_engine.plane.passes import PlaneEvents, Polynomials, likelihood_sums
from smoothband_engine.plane.polynomials import PLANE, QUADRATIC, WindowBasis, of_terms
from smoothband_engine.runtime.jit import Floats, Mask, Matrix, floats

#: The pilot has converged once its terms move the link by this, in root mean square.
_CONVERGED = 1e-4
#: The fewest and the most rounds of the pilot, and the most steps of a local likelihood.
_LEAST_ROUNDS, _MOST_ROUNDS, _MOST_STEPS = 3, 40, 25
#: A local likelihood has converged once its last step was this short, and the next is its square.
_LAST_STEP = 1e-5
#: One step moves the link by at most this, and the pilot lies at most so far from the overall link.
_LONGEST_MOVE, _FARTHEST = 2.0, 12.0


@dataclass(frozen=True)
class PlaneFamilyTuning(Tuning):
    """How many events a fit with a family needs on the plane."""

    #: The first pilot is the rate in the least square that holds so many events.
    first_events: float = 10.0
    #: A row counts in full towards a window's size once it expects so many events.
    whole_row: float = 0.35


PLANE_FAMILY = PlaneFamilyTuning()


def _events(part: Part, logit: bool) -> PlaneEvents:
    size = part.rows.x.size
    lines = (OUTCOME, 0.0), (EXPOSURE, 1.0), (SHIFT, 0.0), (WEIGHT, 1.0)
    counts, sizes, shifts, weights = (
        floats(part.columns[name]) if name in part.columns else np.full(size, usual)
        for name, usual in lines
    )
    return PlaneEvents(counts, sizes, shifts, weights, logit)


def _by_tile(part: Part, lattice: Tiles, lines: list[Floats]) -> Matrix:
    tile = part.rows.x.astype(np.int64)
    return np.column_stack([np.bincount(tile, line, lattice.numbers.size) for line in lines])


def _totals(part: Part, lattice: Tiles) -> Matrix:
    counts, sizes, _, weights, _ = _events(part, False)
    return _by_tile(part, lattice, [weights * counts, weights * sizes])


def _working_totals(part: Part, lattice: Tiles) -> Matrix:
    adjusted = part.rows.y - part.columns.get(SHIFT, 0.0)
    return _by_tile(part, lattice, [part.rows.w, part.rows.w * adjusted])


def _first_pilot(rows: Sample, lattice: Tiles, family: Family) -> Floats:
    """Return the link of each tile, from the events and the exposure around it."""
    totals = np.sum(rows.each(_totals, lattice), axis=0)
    events, sizes = totals.T
    rarer = sizes - events if family.logit and 2 * events.sum() > sizes.sum() else events
    # Half an event keeps the start finite. Shares and rates have no events, so a row stands in.
    half = 0.5 if family.counted else 0.5 * rarer.sum() / rows.n
    held = np.where(sizes > 0, rarer / (2 * half) + 1e-6, 0.0)
    events, sizes = nearby_sums(lattice, totals, held, PLANE_FAMILY.first_events).T
    return np.nan_to_num(
        family.link.forward((events + half) / (sizes + 2 * half * family.logit)), posinf=0
    )


def _likelihood_sums(part: Part, planes: Polynomials, kernel: ProductKernel, logit: bool) -> Floats:
    return likelihood_sums(cloud_of(part), _events(part, logit), planes, kernel)


@dataclass(frozen=True, kw_only=True)
class LinkSurface(MeanSurface):
    """The mean of y through a link."""

    family: Family

    @classmethod
    def piloted(
        cls, model: Model, table: Table, rows: Sample, lattice: Tiles, **fields: Any
    ) -> "LinkSurface":
        """Fit a pilot and the linear terms in turn, and return their working response."""
        response = model.response
        assert isinstance(response, Likelihood)
        family, flat = response.family, Counts.flat(response.family, rows, model.domain, 1)
        dispersion = (float(family.counted), 1.0 if family.yes_or_no else np.inf)
        known = KnownNoise(row_variances, dispersion, PLANE_FAMILY.whole_row * family.counted)

        def of(working: Working) -> "LinkSurface":
            return cls.of(working, lattice, known, family=family, **fields)

        links = _first_pilot(flat.rows, lattice, family)
        counts = Counts(family, flat.rows, partial(lattice.at_rows, links))
        first = of(with_terms_and_errors(response.as_working(model, counts.working()))).selected()
        terms, tiles = first.working.terms, np.flatnonzero(lattice.counts(rows))
        points, usual = first.places(first.sites), np.median(links[tiles])
        assert first.width
        windows, cloud, moved = (
            np.hstack([points, first.width(points)]),
            BoxedRows.of(*points.T),
            0.0,
        )
        for number in range(_MOST_ROUNDS):
            if terms:
                working = response.as_working(model, counts.working(with_steps=False), terms=terms)
                counts, moved = counts.shifted_towards(regress_on_terms(working).shifts)
            totals = np.sum(counts.working(with_steps=False).each(_working_totals, lattice), axis=0)
            design, of_y = (
                sums(cloud, moments_of(cloud, line, first.kernel, 2), first.kernel, windows)
                for line in totals[tiles].T
            )
            links, step = (
                links.copy(),
                WindowBasis.of(design).solve(PLANE, of_terms(of_y))[:, 0] - links[tiles],
            )
            links[tiles] += step.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
            counts = replace(
                counts,
                curve=partial(
                    lattice.at_rows, links := links.clip(usual - _FARTHEST, usual + _FARTHEST)
                ),
            )
            if number + 1 >= _LEAST_ROUNDS and moved < _CONVERGED:
                break
        last = with_terms_and_errors(response.as_working(model, counts.working(), terms=terms))
        shift = table.each(dropped_shift)[0] if response.dropped else 0.0
        return of(replace(last, pilot=LikelihoodPilot([], moved < _CONVERGED, shift, flat.curve)))

    def _maximized(self, windows: Matrix, planes: Matrix) -> tuple[Floats, Mask]:
        """Take Newton's steps from some planes. Return their heights, and where they converged."""
        planes, converged = planes.copy(), np.zeros(len(planes), bool)
        left = np.flatnonzero(np.isfinite(planes[:, 0]))
        for _ in range(_MOST_STEPS):
            if not left.size:
                break
            request = Polynomials.of(windows[left], planes[left]), self.kernel, self.family.logit
            information, scores = np.sum(self.rows.each(_likelihood_sums, *request), axis=0)
            step = (basis := WindowBasis.of(information)).solve(PLANE, of_terms(scores))
            length = np.abs(step).sum(axis=1)
            planes[left] += (
                step * np.minimum(1, _LONGEST_MOVE / np.maximum(length, _LAST_STEP))[:, None]
            )
            converged[left] = basis.determined(PLANE) & (length < _LAST_STEP)
            left = left[basis.determined(PLANE) & (length >= _LAST_STEP)]
        return planes[:, 0], converged

    def fit(self, windows: Matrix, wanted: Wanted) -> Curve:
        """Maximize the plane's likelihood. The quadratic takes one step, so it stays finite."""
        fit, link = self.linear_fit(windows), self.family.link
        curve, planes = fit.measured(wanted), fit.estimate.terms[0].scores.fitted[0].copy()
        planes[:, 0] += self.rows.offset
        heights, converged = self._maximized(windows, planes.reshape(-1, QUADRATIC))
        linear = np.array([np.where(converged, heights, curve.values[0]), curve.values[1]])
        means = link.inverse(linear + self.working.pilot.shift)
        # The errors are those at the plane's mean, and move to those at each estimate's own.
        factors = np.sqrt(link.slope(means) * link.slope(means[0]))
        parts = [
            part.times(factor) for part, factor in zip(curve.uncertainties, factors, strict=True)
        ]
        failed = (~converged & np.isfinite(means[0])) | (not self.working.pilot.converged)
        return Curve(means, parts, curve.windows).flagged(failed * status.NOT_CONVERGED)
