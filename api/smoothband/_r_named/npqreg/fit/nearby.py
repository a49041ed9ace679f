"""Estimate at many points, each from no more sources than it needs."""

from collections.abc import Iterable, Iterator
from itertools import count
from threading import current_thread, main_thread
from typing import Protocol

import numpy as np

from smoothband._base.progress import Advance, progress
from smoothband._r_named.npqreg.fit.estimates import Arrays, Outputs
from smoothband._r_named.npqreg.fit.local import COARSE, NARROW
from smoothband._r_named.npqreg.fit.site_sources import SiteSources
from smoothband._r_named.npqreg.model.sample import MixedSample, number_rows
from smoothband._r_named.npqreg.model.sites import gaussian_x
from smoothband._r_named.npqreg.model.sources import RowSources, Sources
from smoothband._r_named.npqreg.model.windows import Vicinity, WindowFinder
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks, map_on_threads

#: Rows from which a fit looks for fewer sources than all of them.
LARGE = 3000
#: Points that share the work of cutting out a window.
_JOB = 256


class Estimand(Protocol):
    """The CDF or the quantiles of one model."""

    @property
    def block(self) -> int:
        """The most points to weigh at once."""

    def over(self, sources: Sources, window: Vicinity) -> "Estimand":
        """Return the same estimator on the sources in a window."""

    def __call__(self, x: Floats, levels: Ints, rows: Floats, wanted: Outputs) -> Arrays:
        """Estimate at a block, from its continuous values, its levels, and its whole rows.

        ``shortfall`` tells where the sources do not serve.
        """


def in_order(parts: Iterable[tuple[Ints, Arrays]], size: int) -> Arrays:
    """Put together arrays that each belong to some positions. A later one overrules an earlier."""
    out: Arrays = {}
    for positions, arrays in parts:
        out = out or {n: np.empty((size, *own.shape[1:]), own.dtype) for n, own in arrays.items()}
        for name, values in arrays.items():
            out[name][positions] = values
    return out


class NearbyEstimator:
    """One group's estimator, with the sets of sources that it may draw on, the cheapest first."""

    def __init__(self, sample: MixedSample, bw: Floats, target: Estimand) -> None:
        self.sample, self.target, self.h = sample, target, bw[sample.widths[1:]]
        self.candidates: list[tuple[Sources, WindowFinder]] = []
        if sample.y.size >= LARGE and gaussian_x(sample):
            candidates = SiteSources.of(sample, bw), RowSources.of(sample)
            self.candidates = [
                (sources, WindowFinder(sources.x, sample.y.size))
                for sources in candidates
                if sources
            ]

    def _blocks(self, target: Estimand, rows: Floats, wanted: Outputs, advance: Advance) -> Arrays:
        x = rows[:, self.sample.continuous]
        levels = rows[:, self.sample.categorical].astype(np.int64)

        def estimate(own: slice) -> Arrays:
            arrays = target(x[own], levels[own], rows[own], wanted)
            advance(own.stop - own.start)
            return arrays

        pieces = map_on_threads(estimate, even_blocks(len(rows), target.block))
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def _attempt(
        self,
        sources: Sources,
        windows: WindowFinder,
        attempt: int,
        rows: Floats,
        wanted: Outputs,
        advance: Advance,
    ) -> Arrays:
        """Estimate from windows of one size."""
        x, cell = rows[:, self.sample.continuous], rows[:, self.sample.categorical]
        # Rows of one cell have like quantiles, which narrows the products of their block.
        order = np.argsort(number_rows(cell.T, len(rows))[0], stable=True)
        near = [order[tile] for tile in windows.tiles(x[order], self.h, attempt)]
        jobs = [tile[block] for tile in near for block in even_blocks(tile.size, _JOB)]

        def estimate(job: Ints) -> Arrays:
            window = windows.for_fit(x[job], self.h, attempt)
            target = self.target.over(sources.take(window.rows), window)
            return self._blocks(target, rows[job], wanted, advance)

        return in_order(zip(jobs, map_on_threads(estimate, jobs), strict=True), len(rows))

    def _parts(
        self, rows: Floats, wanted: Outputs, advance: Advance
    ) -> Iterator[tuple[Ints, Arrays]]:
        """Widen the window where it is too narrow, and take the rows where sites are too coarse."""
        coarse = np.ones(len(rows), bool)
        for sources, windows in self.candidates:
            left, coarse = np.flatnonzero(coarse), np.zeros(len(rows), bool)
            for attempt in count():
                if not left.size:
                    break
                arrays = self._attempt(sources, windows, attempt, rows[left], wanted, advance)
                yield left, arrays
                coarse[left] = arrays["shortfall"] & COARSE
                left = left[arrays["shortfall"] == NARROW]

    def __call__(self, rows: Floats, wanted: Outputs) -> Arrays:
        """Return the arrays at distinct rows. Influence vectors need every row of the sample."""
        # The tasks of a lazy result, which run on other threads, leave progress to dask.
        shown = self.sample.settings.progress and current_thread() is main_thread()
        with progress("Fit", " points", shown) as advance:
            if wanted.influence or not self.candidates:
                arrays = self._blocks(self.target, rows, wanted, advance)
            else:
                arrays = in_order(self._parts(rows, wanted, advance), len(rows))
        del arrays["shortfall"]
        return arrays
