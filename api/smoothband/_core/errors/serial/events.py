"""Set aside the spikes and steps of a stretch of a series, which would pass for memory.

This serves only to estimate the noise. An event is fitted whole, since much of it lies in the
widest scales, where nothing can stand out. All series are screened together.
"""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.terms import Transform, regress, usual_power
from smoothband_engine.runtime.jit import Floats, Ints, Matrix

#: The widths that are tried for an event, in multiples of its scale.
_WIDTHS = np.array([0.1, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8])


@dataclass(frozen=True)
class EventTuning(Tuning):
    """Which local features are events, such as spikes and steps."""

    #: An event stands out by at least this many robust standard deviations at some scale.
    critical_z: float = 4.1
    #: The widest scale, as a share of the stretch.
    widest_share: float = 1 / 24
    #: The robust deviation at a scale allows for events that fill this many times that scale.
    filled_scales: int = 60
    #: The most events that are fitted.
    most_fitted: int = 6
    #: It also passes the largest deviation of pure noise, sqrt(2 log n), by this much.
    margin: float = 0.3
    #: A wide scale has few independent values, so its threshold is multiplied by 1 + this times its
    #: share of the stretch.
    wide_penalty: float = 4.0


EVENTS = EventTuning()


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


def _deviations(terms: Matrix, scale: Matrix, filled: Ints) -> Floats:
    """Return the (series, scales, blocks) differences of smooths, in robust standard deviations."""
    from scipy import fft

    size = terms.shape[1]
    bands, shares, normal = _bands(size)
    observed = sizes = fft.idct(terms[:, None] * bands, norm="ortho", overwrite_x=True)
    np.abs(sizes, out=sizes)
    sizes /= scale[:, None]
    if filled.size < size:
        # Where rows are sparse, a smooth holds fewer of them, and is noisier.
        gaps = np.diff(filled)
        local = np.divide(*(np.convolve(line, np.ones(7), "same") for line in (gaps**2, gaps)))
        local = np.interp(np.arange(size), filled[1:] - gaps / 2, local)
        sizes /= np.sqrt(np.minimum(local, 2.0 ** np.arange(1, len(bands) + 1)[:, None]))
        observed = sizes[..., filled]
    ranks = (shares * filled.size).astype(np.int64)
    usual = np.transpose([np.partition(observed[:, j], k)[:, k] for j, k in enumerate(ranks)])
    sizes /= np.maximum(usual / normal, 1e-100)[..., None]
    return sizes


def _fitted_event(
    terms: Floats, weight: Floats, place: int, scale: int, transform: Transform
) -> Floats:
    """Return the bell or the step that fits best near a place."""
    from scipy import fft

    angle = np.arange(terms.size) * np.pi / terms.size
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
    _, (event,) = regress(terms[None], transform(fft.idct([lines])), weight[None])
    return event


def without_events(terms: Matrix, scale: Matrix, transform: Transform) -> Matrix:
    """Return (series, terms) less whatever stands out in one place, next to the noise there."""
    terms, active, size = terms.copy(), np.arange(len(terms)), terms.shape[1]
    critical = max(EVENTS.critical_z, np.sqrt(2 * np.log(size)) + EVENTS.margin)
    for _ in range(min(EVENTS.most_fitted, 1 + size // 50)):
        sizes = _deviations(terms[active], scale[active], transform.filled).reshape(active.size, -1)
        eventful = sizes.max(axis=1) > critical
        if not (active := active[eventful]).size:
            break
        weights = 1 / usual_power(np.square(terms[active]))
        for k, weight, clearest in zip(
            active, weights, sizes[eventful].argmax(axis=1), strict=True
        ):
            octave, place = divmod(int(clearest), size)
            terms[k] -= _fitted_event(terms[k], weight, place, 2**octave, transform)
    return terms
