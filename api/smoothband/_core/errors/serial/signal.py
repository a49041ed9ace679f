"""Set aside the cycles and events of a stretch of a series, which would pass for memory.

This serves only to estimate the noise: the curve is fitted to the data as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband_engine.runtime.jit import Floats, Ints


@dataclass(frozen=True)
class EventTuning(Tuning):
    """Which local features are events, such as spikes and steps."""

    #: An event stands out by this many robust standard deviations at some scale.
    critical_z: float = 3.8
    #: The widest scale, as a share of the stretch.
    widest_share: float = 1 / 24
    #: The robust deviation at a scale allows for events that fill this many times that scale.
    filled_scales: int = 60
    #: The most events that are fitted whole.
    most_fitted: int = 6
    #: An event is fitted whole if it passes the largest deviation of pure noise by this much.
    fitted_margin: float = 0.3
    #: A wide scale has few independent values, so its threshold is multiplied by 1 + this times its
    #: share of the stretch.
    wide_penalty: float = 4.0
    #: At this many of the finest scales, skewed noise stands out too.
    finest_scales: int = 2
    #: At those scales, events must lie together within this share of the stretch.
    together_share: float = 0.06


EVENTS = EventTuning()


@dataclass(frozen=True)
class CycleTuning(Tuning):
    """Which peaks of the spectrum are cycles."""

    #: A cycle repeats at least this often in its stretch.
    least_repeats: float = 3.0
    #: The most cycles that are looked for.
    most_cycles: int = 14
    #: A cycle's power exceeds that around it by a factor of this plus the log of the terms tried.
    critical_ratio: float = 6.0
    #: At term k that factor is multiplied by 1 + this / k, since few terms show the power around
    #: it.
    low_penalty: float = 14.0


CYCLES = CycleTuning()


#: The widths that are tried for an event, in multiples of its scale.
_WIDTHS = np.array([0.1, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8])


class Cycle(NamedTuple):
    """A sharp line of the spectrum."""

    #: In radians a step.
    frequency: float
    variance: float


def cosines(lines: Floats) -> Floats:
    """Return the orthonormal cosine transform. Term k makes k / 2 cycles."""
    from scipy import fft

    return fft.dct(lines, norm="ortho")


def without_line(lines: Floats) -> Floats:
    """Take the mean and the slope out, along the last axis."""
    t = np.linspace(-1, 1, lines.shape[-1])
    slope = np.einsum("...n,n->...", lines, t) / np.einsum("n,n", t, t)
    return lines - lines.mean(axis=-1, keepdims=True) - slope[..., None] * t


@lru_cache(16)
def _octaves(size: int) -> Ints:
    edges = np.unique(np.geomspace(4, size, max(int(np.log2(size)) - 2, 3)).round())
    return np.append(1, edges[1:]).astype(np.int64)


def _surroundings(power: Floats) -> Floats:
    """Return the usual power near each frequency, which a sharp peak does not raise."""
    edges = _octaves(power.size)
    # The lower three quarters of a band say more than its median, and as little of a peak. Their
    # mean is 0.368 of that of all, for squared normals.
    lower = [np.sort(power[lo:hi])[: (3 * (hi - lo) + 3) // 4].mean() for lo, hi in pairwise(edges)]
    logs = np.log(np.maximum(lower, 1e-30 * power.max()) / 0.368)
    # Noise has no less power at a lower frequency, to speak of.
    logs[:-1] = np.maximum(logs[:-1], np.minimum(logs[1:], np.append(logs[2:], np.inf)))
    centres = np.log(edges[:-1] * edges[1:]) / 2
    return np.exp(np.interp(np.log(np.maximum(np.arange(power.size), 1)), centres, logs))


def _sharpest(terms: Floats, usual: Floats, free: np.ndarray) -> int | None:
    """Return the term that most clearly belongs to a cycle, if any does."""
    ratio = np.convolve(terms * terms / usual, np.full(3, 0.5), "same")
    k = np.maximum(np.arange(terms.size), 1)
    ratio *= free / ((CYCLES.critical_ratio + np.log(terms.size)) * (1 + CYCLES.low_penalty / k))
    return int(ratio.argmax()) if ratio.max() > 1 else None


def _regress(terms: Floats, basis: Floats, weight: Floats) -> Floats:
    """Return the coefficients of a few lines, by weighted least squares."""
    weighted = basis * weight
    gram = np.einsum("in,jn", weighted, basis)
    gram += np.diag(1e-10 * np.diagonal(gram) + np.finfo(float).tiny)
    return np.linalg.solve(gram, np.einsum("in,n", weighted, terms))


def _fitted_cycle(
    terms: Floats, weight: Floats, near: int, as_observed: Callable[[Floats], Floats]
) -> tuple[float, Floats]:
    """Return the frequency of a cycle in terms, and the cycle, whose size may grow or shrink."""
    t = (np.arange(terms.size) + 0.5) / terms.size - 0.5
    around = np.arange(max(near - 2, 1), min(near + 3, terms.size))
    k = float(around @ terms[around] ** 2 / (terms[around] @ terms[around]))
    for _ in range(3):
        cos, sin = np.cos(np.pi * k * t), np.sin(np.pi * k * t)
        basis = cosines(as_observed(np.array([cos, sin, t * cos, t * sin])))
        a, b, c, d = found = _regress(terms, basis, weight)
        shift = (b * c - a * d) / (np.pi * (a * a + b * b))
        if not 0.01 < abs(shift) < 1.5:
            break
        k += shift
    return k, np.einsum("i,in", found, basis)


def without_cycles(
    terms: Floats, as_observed: Callable[[Floats], Floats]
) -> tuple[Floats, np.ndarray, list[Cycle]]:
    """Return cosine terms less their cycles, which terms are left whole, and the cycles.

    ``as_observed`` does to a line what was done to the stretch.
    """
    whole, cycles = np.ones(terms.size, bool), list[Cycle]()
    free = np.arange(terms.size) >= 2 * CYCLES.least_repeats
    while len(cycles) < CYCLES.most_cycles and terms.any():
        usual = _surroundings(terms * terms)
        if (near := _sharpest(terms, usual, free)) is None:
            break
        weight = 1 / np.maximum(usual, np.where(np.arange(terms.size) < near / 2, terms * terms, 0))
        k, cycle = _fitted_cycle(terms, weight, near, as_observed)
        terms, apart = terms - cycle, np.abs(np.arange(terms.size) - k)
        whole, free = whole & (apart > 2), free & (apart > 1) & (np.arange(terms.size) != near)
        cycles.append(Cycle(np.pi * k / terms.size, np.square(cycle).mean()))
    return terms, whole, cycles


@lru_cache(16)
def _bands(size: int) -> tuple[Floats, Floats, Floats]:
    """Return differences of Gaussian smooths; and for each, a level and its normal quantile."""
    scales = 2.0 ** np.arange(max(int(np.log2(size * EVENTS.widest_share)), 0) + 1)
    smooths = np.exp(
        -0.5 * np.square(np.outer(np.append(0, scales), np.arange(size) * np.pi / size))
    )
    shares = np.clip(1 - EVENTS.filled_scales * scales / size, 0.5, 0.99)
    normal = np.array([NormalDist().inv_cdf((1 + share) / 2) for share in shares])
    return -np.diff(smooths, axis=0), shares, normal / (1 + EVENTS.wide_penalty * scales / size)


def _details(terms: Floats, scale: Floats, held: Ints) -> tuple[Floats, Floats]:
    """Return the differences of smooths at each scale, and their sizes in robust deviations."""
    from scipy import fft

    bands, shares, normal = _bands(terms.size)
    details = fft.idct(terms * bands, norm="ortho")
    sizes = np.abs(details) / scale
    if held.size < terms.size:
        # Where rows are sparse, a smooth holds fewer of them, and is noisier.
        gaps = np.diff(held)
        local = np.divide(*(np.convolve(line, np.ones(7), "same") for line in (gaps**2, gaps)))
        local = np.interp(np.arange(terms.size), held[1:] - gaps / 2, local)
        sizes /= np.sqrt(np.minimum(local, 2.0 ** np.arange(1, len(sizes) + 1)[:, None]))
    observed = sizes[:, held]
    ranks = (shares * observed.shape[1]).astype(np.int64)
    usual = [np.partition(line, rank)[rank] for line, rank in zip(observed, ranks, strict=True)]
    return details, sizes / np.maximum(usual / normal, 1e-100)[:, None]


def _fitted_event(
    terms: Floats, place: int, scale: int, as_observed: Callable[[Floats], Floats]
) -> Floats:
    """Return the bell or the step that fits best near a place."""
    from scipy import fft

    weight, angle = 1 / _surroundings(terms * terms), np.arange(terms.size) * np.pi / terms.size
    angle[0], weight[:2] = angle[1], 0.0
    bells = np.exp(-0.5 * np.square(np.outer(scale * _WIDTHS, angle)))
    shapes = np.array([bells, bells / angle])
    near = slice(max(place - 2 * scale, 0), place + 2 * scale + 1)
    matched = shapes * (terms * weight)
    # A step's terms are sines, and its place lies between two cells.
    alike = np.array(
        [
            fft.idct(matched[0])[:, near],
            np.pad(fft.dst(matched[1, :, 1:], 1), ((0, 0), (0, 1)))[:, near] / (2 * terms.size),
        ]
    )
    gain = np.square(alike) / np.einsum("swn,n->sw", shapes * shapes, weight)[..., None]
    step, width, at = np.unravel_index(gain.argmax(), gain.shape)
    phase = angle * (near.start + at + 0.5 + 0.5 * step) - step * np.pi / 2
    cos, sin = shapes[step, width] * [np.cos(phase), np.sin(phase)]
    # A shift and a change of width would only fit the noise beside a lone value.
    lines = [cos, angle * sin, angle**2 * cos] if scale * _WIDTHS[width] > 1 else [cos]
    basis = cosines(as_observed(fft.idct(lines)))
    return np.einsum("i,in", _regress(terms, basis, weight), basis)


def without_events(
    terms: Floats, scale: Floats, held: Ints, as_observed: Callable[[Floats], Floats]
) -> Floats:
    """Return cosine terms less whatever stands out in one place, next to the noise there.

    The clearest events are fitted whole, since much of each lies in the widest scales, where
    nothing can stand out. The others are cut out of the scales at which they do.
    """
    details, sizes = _details(terms, scale, held)
    for _ in range(min(EVENTS.most_fitted, 1 + terms.size // 50)):
        j, place = np.unravel_index(sizes.argmax(), sizes.shape)
        if (
            sizes[j, place]
            <= max(EVENTS.critical_z, np.sqrt(2 * np.log(terms.size))) + EVENTS.fitted_margin
        ):
            break
        terms = terms - _fitted_event(terms, int(place), 2 ** int(j), as_observed)
        details, sizes = _details(terms, scale, held)
    events = np.zeros(terms.size)
    for j in np.flatnonzero(sizes.max(axis=1) > EVENTS.critical_z):
        hits, reach = np.flatnonzero(sizes[j] > EVENTS.critical_z), 2 ** (j + 1)
        if j >= EVENTS.finest_scales or (
            hits.size > 3
            and np.ptp(np.quantile(hits, [0.1, 0.8])) < EVENTS.together_share * terms.size
        ):
            starts, stops = (
                np.bincount(ends.clip(0, terms.size), minlength=terms.size + 1)
                for ends in (hits - reach, hits + reach + 1)
            )
            events += details[j] * (np.cumsum(starts - stops)[:-1] > 0)
    return terms - cosines(events) if events.any() else terms
