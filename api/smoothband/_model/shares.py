"""How the rows lie along x, as far as an average of the curve over them needs it."""

import numpy as np

from smoothband._core.domain import Domain
from smoothband._results.schema import CUTOFF, Fields, on
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


def _up_to(part: Part, points: Floats, origin: float) -> Floats:
    """Return the weight of the rows at or below each point, and its moment about an origin."""
    x, w = part.rows.x, part.rows.w
    ends, place = np.unique(np.append(0, part.count_up_to(points)), return_inverse=True)
    lines = np.zeros((2, ends.size))
    if ends[-1]:
        weight = w[: ends[-1]] if w.size else np.ones(ends[-1])
        for line, values in zip(lines, (weight, weight * (x[: ends[-1]] - origin)), strict=True):
            line[1:] = np.cumsum(np.add.reduceat(values, ends[:-1]))
    return lines[:, place[1:]]


def shares_below(sample: Sample, points: Floats) -> Fields:
    """Return the share of the rows at or below each point, and its product with their distance.

    Between two points, those give the share of the rows and their mean place.
    """
    origin = sample.quantiles(np.array([0.5]))[0]
    mass, moment = np.sum(sample.each(_up_to, np.append(points, np.inf), origin), axis=0)
    share, moment = mass[:-1] / mass[-1], moment[:-1] / mass[-1]
    return on(share_below=share, distance_below=share * (points - origin) - moment)


def shares_along(sample: Sample, domain: Domain, points: Floats) -> Fields:
    """Return `shares_below` on a domain. Each turn of a circle passes all of the rows once more."""
    if domain.turn is None:
        return shares_below(sample, points)
    start, end = domain.turn
    turns = np.where(points == end, 0, (points - start) // (end - start))
    inside = points - turns * (end - start)
    fields = shares_below(sample, np.append(inside, end))
    share, distance = (fields[name][1] for name in ("share_below", "distance_below"))
    # The distance is the integral of the share, so it gains that of the whole turns.
    gained = turns * (distance[-1] + (end - start) * (turns - 1) / 2 + inside - start)
    return on(share_below=share[:-1] + turns, distance_below=distance[:-1] + gained)


def share_left_of_cutoffs(sample: Sample, domain: Domain) -> Fields:
    """Return the share of the rows that lie to the left of each cutoff."""
    last = np.nextafter([cutoff.edge for cutoff in domain.cutoffs], -np.inf)
    _, shares = shares_below(sample, last)["share_below"]
    if last.size > 1:
        return on((CUTOFF,), share_left_of_cutoff=shares)
    return on((), share_left_of_cutoff=shares.reshape(()))
