"""Adaptive bandwidths of the conditional density, and the verdict on the rule of thumb.

Each column's window widens until the law of y bends along that column. The density's ladder then
runs on the y of the rows in the window.
"""

from collections.abc import Iterator
from math import pi

import numpy as np

from smoothband._core.scores.density import DrawnRows
from smoothband._r_named.lpcde.cloud import Cloud, Slab
from smoothband._r_named.lpcde.design import local_basis
from smoothband._r_named.lpcde.selectors import Reference, least_widths
from smoothband._r_named.lpcde.settings import ConditionalSettings
from smoothband._select.adaptive import VERDICT, AdaptiveWidth, Floor
from smoothband._select.bandwidths import Selection
from smoothband._select.density_probe import DensityProbe, density_verdict
from smoothband._select.steps import density_step, regression_step
from smoothband_engine.data import status
from smoothband_engine.data.rows import Rows
from smoothband_engine.data.rungs import first_crossing
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, floats

#: The law of y in a window is summed up by the shares of this many bins of equal count.
_BINS = 8
#: Rows in the narrowest window that is probed.
_LEAST_ROWS = 10 * _BINS
#: A bend is significant this many standard deviations above its mean.
_THRESHOLD = 4.0
#: A verdict needs this many times as much.
_STRICTNESS = 2.0
#: A window is lopsided once doubling it multiplies its rows by less than this.
_LEAST_GROWTH = 1.3
#: Rows that a window in y must reach.
_WINDOW_ROWS = 30
#: A verdict probes at most this many windows along each column.
_HALVINGS = 10


def bend(rows: Slab, column: int, degree: int) -> float:
    """Return how the law of y bends along a column, in the terms of one degree and the next.

    The result is 1 at the threshold of significance, and 0 at the mean of a law that has no bend.
    """
    y, u = rows.y, rows.x[column]
    cuts = np.searchsorted(y, y[np.arange(_BINS) * y.size // _BINS])
    starts = np.unique(cuts)
    shares = np.diff(starts, append=y.size) / y.size
    if starts.size < 2 or u.min() == u.max():
        return 0.0
    powers = np.empty((degree + 2, u.size))
    powers[0], powers[1] = 1.0, (u - u.mean()) / u.std()
    for k in range(2, degree + 2):
        np.multiply(powers[k - 1], powers[1], out=powers[k])
    weighted = powers if rows.w is None else powers * rows.w
    if rows.w is not None:
        shares = np.add.reduceat(rows.w**2, starts) / rows.w.sum()
    gram, sums = np.einsum("in,jn->ij", weighted, powers), np.add.reduceat(weighted, starts, axis=1)
    # Gram-Schmidt on the sums, which stops at the first power that the values of u cannot carry.
    statistic, freedom, lengths = 0.0, 0, np.diagonal(gram).copy()
    for k in range(degree + 2):
        if gram[k, k] <= 1e-9 * lengths[k]:
            break
        if k >= degree:
            statistic += np.sum(sums[k] ** 2 / shares) / gram[k, k]
            freedom += starts.size - 1
        along = gram[k] / gram[k, k]
        gram, sums = gram - np.outer(along, gram[k]), sums - np.outer(along, sums[k])
    return max(statistic - freedom, 0.0) / (_THRESHOLD * np.sqrt(2 * freedom)) if freedom else 0.0


def _response_sample(rows: Slab, x0: Floats, hx: Floats, kernel: int) -> Sample | None:
    """Return the y of an x-window, weighted by the kernel; None if it has too few values."""
    weight, _ = local_basis(rows, x0, hx, kernel, 0)
    y, weight = rows.y[weight > 0], weight[weight > 0]
    return Sample(Part(Rows(y), mass=weight)) if y.size and y[0] < y[-1] else None


class ConditionalSelector:
    """The adaptive bandwidths of one group."""

    def __init__(self, cloud: Cloud, settings: ConditionalSettings) -> None:
        self.cloud, self.settings = cloud, settings
        # One column needs no scale, and several are weighed as the rule of thumb weighs them.
        self.reference = Reference(cloud, settings) if cloud.sd.size > 2 else None

    def _windows(self, x0: Floats, k: int, pilot: Floats) -> Iterator[tuple[float, Slab]]:
        """Yield ever wider windows along column k, with the other columns held to the pilot."""
        widths, width, gathered = pilot.copy(), pilot[k] * pi / 3, 0.0
        if self.reference:
            width /= 8
        while True:
            # One pass over all rows gathers enough for several rungs.
            if width > gathered:
                widths[k] = gathered = 6 * width
                rows = self.cloud.window(x0, widths)
            widths[k] = width
            yield width, rows.narrowed(x0, widths)
            width *= np.sqrt(2)

    def _crossing(self, x0: Floats, k: int, pilot: Floats) -> float:
        cloud, ratios, counts = self.cloud, [0.0], [0, 0]
        top = 2 * max(cloud.highest[k + 1] - x0[k], x0[k] - cloud.lowest[k + 1])
        for width, rows in self._windows(x0, k, pilot):
            ratio, size = 0.0, rows.y.size
            if size >= _LEAST_ROWS:
                ratio = bend(rows, k, self.settings.q + 1)
                ratio = max(ratio, _LEAST_GROWTH * counts[-2] / size)
            ratios, counts = [ratios[-1], ratio], [counts[-1], size]
            if ratio >= 1:
                widths = width * np.array([np.sqrt(0.5), 1])
                return min(first_crossing(widths, np.array(ratios)[:, None])[0], top)
            if width > top:
                break
        return top

    def widths(self, x0: Floats) -> Floats:
        """Return hx."""
        s, cloud = self.settings, self.cloud
        if self.reference:
            least, pilot = self.reference.pilot(x0)
        else:
            least = least_widths(cloud, s, x0, cloud.sd[1:])
            pilot = cloud.reach(x0, cloud.sd[1:], _LEAST_ROWS, s.q + 2)
        steps = [regression_step(s.kernel, s.q, order) for order in s.deriv_x]
        return np.maximum(
            [step * self._crossing(x0, k, pilot) for k, step in enumerate(steps)], least
        )

    def select(self, x0: Floats, t: Floats, hx: Floats | None = None) -> Selection:
        """Return h for each t, and in place of b the hx: the caller's, or one for all t."""
        s = self.settings
        hx = self.widths(x0)[None] if hx is None else hx
        h, bits = np.full(t.size, np.nan), np.full(t.size, status.SINGULAR)
        widths, which = np.unique(hx, axis=0, return_inverse=True)
        for k, width in enumerate(widths):
            sample = _response_sample(self.cloud.window(x0, width), x0, width, s.code)
            if sample:
                own = slice(None) if len(widths) == 1 else which.ravel() == k
                step = density_step(s.kernel, s.p, s.deriv)
                probe = DensityProbe.of(DrawnRows(sample), max(s.p, 1))
                adaptive = AdaptiveWidth.climb(sample, probe, step, deriv=max(s.deriv - 1, 0))
                floor = Floor(sample, _WINDOW_ROWS, s.p + 3)
                h[own], bits[own] = np.maximum(adaptive(t[own]), floor(floats(t[own]))), 0
        return Selection(h, hx, bits)


class ConditionalJudge:
    """The verdict on selected bandwidths at one conditioning point, from its widest x-window."""

    def __init__(
        self, rows: Slab, settings: ConditionalSettings, x0: Floats, widest: Floats
    ) -> None:
        sample = _response_sample(rows, x0, widest, settings.code)
        self.in_y = sample and density_verdict(DrawnRows(sample), settings.kernel, settings.p)
        #: For each column, the least hx that is too wide.
        self.too_wide = np.full(x0.size, np.inf)
        for k in range(x0.size):
            widths, inner = widest.copy(), rows
            for width in widest[k] / 2.0 ** np.arange(_HALVINGS):
                widths[k] = width / VERDICT.tolerance
                if (inner := inner.narrowed(x0, widths)).y.size < _LEAST_ROWS:
                    break
                if bend(inner, k, settings.q + 2) > _STRICTNESS:
                    self.too_wide[k] = width

    def __call__(self, t: Floats, h: Floats, hx: Floats) -> Ints:
        bits = np.where((hx >= self.too_wide).any(axis=1), status.OVERSMOOTHED, 0)
        return bits | self.in_y(t, h) if self.in_y else bits
