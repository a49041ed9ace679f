"""Estimate at many points, each from no more sources than it needs."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from smoothband._estimators.quantile.estimates import Arrays, Wanted
from smoothband._estimators.quantile.local import COARSE, NARROW
from smoothband._estimators.quantile.pools import Pool, RowPool, SitePool
from smoothband._estimators.quantile.sample import MixedSample, number_rows
from smoothband._estimators.quantile.sites import gaussian_x
from smoothband._estimators.quantile.windows import Vicinity, Windows, tiles
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.pool import even_blocks, map_on_threads

#: Rows from which a fit looks for fewer sources than all of them.
LARGE = 3000
#: Points that share the work of cutting out a window.
_JOB = 256


class Estimator(Protocol):
    """The CDF or the quantiles of one model."""

    @property
    def block(self) -> int:
        """The most points to weigh at once."""

    def over(self, pool: Pool, window: Vicinity) -> "Estimator":
        """Return the same estimator on the sources in a window."""

    def __call__(self, x: Floats, levels: Ints, rows: Floats, wanted: Wanted) -> Arrays:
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


class Nearby:
    """One group's estimator, with the pools that it may draw on, the cheapest first."""

    def __init__(self, sample: MixedSample, bw: Floats, estimator: Estimator) -> None:
        self.sample, self.estimator, self.h = sample, estimator, bw[sample.widths[1:]]
        self.pools: list[tuple[Pool, Windows]] = []
        if sample.y.size >= LARGE and gaussian_x(sample):
            pools = SitePool.of(sample, bw), RowPool.of(sample)
            self.pools = [(pool, Windows(pool.x, sample.y.size)) for pool in pools if pool]

    def _blocks(self, estimator: Estimator, rows: Floats, wanted: Wanted) -> Arrays:
        x = rows[:, self.sample.continuous]
        levels = rows[:, self.sample.categorical].astype(np.int64)
        pieces = map_on_threads(
            lambda own: estimator(x[own], levels[own], rows[own], wanted),
            even_blocks(len(rows), estimator.block),
        )
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def _tile(self, rows: Floats, wanted: Wanted) -> Arrays:
        """Widen the window where it is too narrow, and take the rows where sites are too coarse."""
        parts, left = [], np.arange(len(rows))
        for pool, windows in self.pools:
            coarse = left[:0]
            for window in windows.around(rows[left][:, self.sample.continuous], self.h):
                estimator = self.estimator.over(pool.take(window.rows), window)
                parts.append((left, self._blocks(estimator, rows[left], wanted)))
                shortfall = parts[-1][1]["shortfall"]
                coarse = np.append(coarse, left[shortfall & COARSE > 0])
                if not (left := left[shortfall == NARROW]).size:
                    break
            if not (left := coarse).size:
                break
        return in_order(parts, len(rows))

    def __call__(self, rows: Floats, wanted: Wanted) -> Arrays:
        """Return the arrays at distinct rows. Influence vectors need every row of the sample."""
        if wanted.influence or not self.pools:
            arrays = self._blocks(self.estimator, rows, wanted)
        else:
            near = tiles(rows[:, self.sample.continuous], self.h)
            # Rows of one cell have like quantiles, which narrows the products of their block.
            cell = number_rows(rows[:, self.sample.categorical].T, len(rows))[0]
            near = [tile[np.argsort(cell[tile], stable=True)] for tile in near]
            jobs = [tile[block] for tile in near for block in even_blocks(tile.size, _JOB)]
            pieces = map_on_threads(lambda job: self._tile(rows[job], wanted), jobs)
            arrays = in_order(zip(jobs, pieces, strict=True), len(rows))
        del arrays["shortfall"]
        return arrays
