"""The empirical CDF as a response, and the masses of the rows in it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, floats


def share_among_ties(part: Part, cdf: Floats) -> Floats:
    """Give rows of equal x the running sum at the last of them."""
    starts = part.group_starts()
    if starts is None:
        return cdf
    ends = np.append(starts[1:], cdf.size)
    return np.repeat(cdf[ends - 1], ends - starts)


def halve_ties(part: Part, cdf: Floats) -> Floats:
    """Give rows of equal x the mean of the running sums that they would have with equal masses.

    That counts half of a tied value's own mass, and leaves untied rows as they are.
    """
    starts = part.group_starts()
    if starts is None:
        return cdf
    counts = np.diff(starts, append=cdf.size)
    after = cdf[starts + counts - 1]
    return np.repeat(after - np.diff(after, prepend=0.0) * (1 - 1 / counts) / 2, counts)


def _raw_mass(part: Part) -> Floats:
    """Return sampling times counterfactual weights; empty if there are neither."""
    w, mass = part.rows.w, part.mass
    return w * mass if w.size and mass.size else w if w.size else mass


def mass_totals(part: Part) -> tuple[float, float, float]:
    """Return the sums of the raw masses, of their sizes, and of the sampling weights."""
    mass, w, n = _raw_mass(part), part.rows.w, part.rows.x.size
    total, size = (mass.sum(), np.abs(mass).sum()) if mass.size else (n, n)
    return total, size, w.sum() if w.size else n


def part_masses(sample: Sample) -> Floats:
    """Return the raw mass of each part."""
    return np.array([total for total, _, _ in sample.each(mass_totals)], dtype=float)


def mass_squares(part: Part) -> float:
    """Return the sum of the squared raw masses."""
    return float(np.square(mass).sum()) if (mass := _raw_mass(part)).size else part.rows.x.size


def cluster_masses(part: Part) -> Floats:
    """Return each cluster's raw mass, as one line."""
    assert part.cluster is not None
    return floats(np.bincount(part.cluster, mass if (mass := _raw_mass(part)).size else None)[None])


def with_cdf(part: Part, totals: Floats, ties: Callable[[Part, Floats], Floats] | None) -> Part:
    """Return the part with F as its response, given each part's total of raw mass.

    ``ties`` turns running sums in row order into the F of tied rows.
    """
    x, mass, total = part.rows.x, _raw_mass(part), totals.sum()
    cdf = np.cumsum(mass) if mass.size else np.arange(1.0, x.size + 1)
    cdf = ties(part, cdf) if ties else cdf
    if part.number:
        cdf += totals[: part.number].sum()
    cdf /= total
    mass = (mass if mass.size else np.ones(1)) / total
    return replace(part, rows=part.rows._replace(y=cdf), mass=mass)


def mass_moments(part: Part, origin: float) -> tuple[float, float]:
    """Return the sums of mass times x - origin, and times its square."""
    first = second = 0.0
    for start in range(0, part.rows.x.size, 1 << 15):
        piece = slice(start, start + (1 << 15))
        distance = part.rows.x[piece] - origin
        weighted = distance * (part.mass[piece] if part.mass.size > 1 else part.mass)
        first, second = first + weighted.sum(), second + (weighted * distance).sum()
    return first, second
