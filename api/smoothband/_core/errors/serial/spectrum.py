"""The power of a series' noise in bands of frequency, and what each kind of noise would give.

High frequencies come from a few stretches of cells, and low ones from the means of blocks. That
bounds the work on a long series, and bridges long gaps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import add
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.cycles import Cycle, without_cycles
from smoothband._core.errors.serial.events import without_events
from smoothband._core.errors.serial.series import SideCells
from smoothband._core.errors.serial.shapes import Shapes, quadratic_forms
from smoothband._core.errors.serial.terms import Transform
from smoothband._core.uncertainty import kish
from smoothband_engine.runtime.jit import Floats, Ints, Matrix

#: The most cells that are taken whole.
_WHOLE = 4096
#: The stretches that stand for a longer series.
_STRETCHES = 3
#: The cells in each of those.
_STRETCH = 1024
#: The fewest cells with rows that a stretch needs.
LEAST_CELLS = 10
#: Coarser blocks serve the terms of a stretch below this one.
_FIRST_TERM = 16


@dataclass(frozen=True)
class SpectrumTuning(Tuning):
    """How finely the spectrum and the shapes of memory are resolved."""

    #: The bands of frequency in each octave.
    bands_per_octave: int = 3
    #: The memories that are tried in each octave.
    shapes_per_octave: float = 2.0


SPECTRUM = SpectrumTuning()


@lru_cache(64)
def shapes_for(cells: int) -> Shapes:
    """Return the autocorrelations that are tried on a series of some length."""
    rough = np.geomspace(
        0.4, cells, int(np.clip(SPECTRUM.shapes_per_octave * np.log2(cells / 0.4), 12, 26))
    )
    longest = max(cells / 150, min(cells / 25, 3.0))
    return Shapes.of(
        rough, np.geomspace(0.8, max(longest, 1), min(2 + int(2 * np.log2(max(longest, 1))), 12))
    )


class Bands(NamedTuple):
    """Bands of frequency, from any number of stretches of series that share their cells."""

    #: In radians a step.
    frequency: Floats
    #: The terms in each band.
    width: Floats
    #: (series, bands) the mean square of the terms that no cycle took, and their effective number.
    power: Matrix
    df: Matrix
    #: (2 + shapes, bands) what noise of size 1 gives: by cell, by row, and of each shape.
    expected: Matrix

    def take(self, series: Ints) -> "Bands":
        """Return the bands of some of the series."""
        return self._replace(power=self.power[series], df=self.df[series])


@dataclass(frozen=True)
class BlockMeans:
    """The means of equal blocks of cells, in a whole side or in a stretch of it."""

    block: int
    #: (series, blocks) the mean of y, and the size of the noise over the usual.
    y: Matrix
    scale: Matrix
    #: The cells with rows in each block, and the variance of its mean under unit noise by row.
    counts: Floats
    by_row: Floats

    @classmethod
    def of(
        cls, side: SideCells, y: Matrix, scales: Sequence[Floats | None], block: int, cells: slice
    ) -> "BlockMeans":
        """Average some cells, less any that are left over."""
        count = side.x[cells].size // block

        def sums(lines: Floats) -> Floats:
            lines = lines[..., cells][..., : count * block]
            return lines if block == 1 else lines.reshape(*lines.shape[:-1], count, block).sum(-1)

        counts = np.full(count, float(block))
        by_row = 1 / counts
        if (variance := side.unit_variance(cells)) is not None:
            variance = variance[: count * block].reshape(count, block)
            counts = np.count_nonzero(variance, axis=1).astype(float)
            by_row = variance.sum(axis=1) / np.maximum(counts, 1) ** 2
        sizes = np.ones((len(y), count))
        for k, scale in enumerate(scales):
            if scale is not None:
                sizes[k] = sums(scale) / block
        return cls(block, sums(y) / np.maximum(counts, 1), sizes, counts, by_row)

    @property
    def size(self) -> int:
        """The number of blocks."""
        return self.counts.size

    def take(self, which: slice) -> "BlockMeans":
        """Return some of the blocks."""
        lines = (self.y, self.scale, self.counts, self.by_row)
        return BlockMeans(self.block, *(line[..., which] for line in lines))

    def stretches(self) -> list["BlockMeans"]:
        """Cut at the gaps that are too long to bridge, and put the longest stretch first."""
        if not (filled := np.flatnonzero(self.counts)).size:
            return []
        longest = max(6 * self.size / filled.size, np.sqrt(self.size) / 2)
        runs = np.split(filled, np.flatnonzero(np.diff(filled) > longest) + 1)
        runs = sorted((run for run in runs if run.size >= LEAST_CELLS), key=len, reverse=True)
        return [self.take(slice(run[0], run[-1] + 1)) for run in runs[: 2 * _STRETCHES]]


@lru_cache(32)
def _expected(
    counts: bytes, terms: tuple[int, ...], block: int, cells: int
) -> tuple[Floats, Floats]:
    """Return the squared weights of some terms, and their variances under each shape."""
    filled, shapes = np.frombuffer(counts), shapes_for(cells)
    weights, lags = Transform(filled).weights(np.array(terms)), shapes.lags(filled.size, block)
    squares = weights * weights
    # A block that lacks some cells has the variance of a random choice among them, on top.
    lacking = np.einsum("bn,n", squares, 1 / np.maximum(filled, 1) - 1 / block)
    within = (1 - lags[:, 0]) * block / max(block - 1, 1)
    return squares, quadratic_forms(weights, lags).T + np.outer(within, lacking)


@lru_cache(64)
def _band_edges(first: int, stop: int) -> Ints:
    count = max(int(SPECTRUM.bands_per_octave * np.log2(stop / first)), 1)
    return np.unique(np.geomspace(first, stop, count + 1).round().astype(np.int64))


def _bands_of(
    stretch: BlockMeans, first: int, cells: int
) -> tuple[Bands, float, list[list[Cycle]]] | None:
    """Return the bands from some term on, the frequency at which they end, and any cycles."""
    size, block, transform = stretch.size, stretch.block, Transform(stretch.counts)
    if (stop := min(round(transform.informative_terms), size)) <= first:
        return None
    terms, whole, cycles = without_cycles(transform(stretch.y), transform)
    terms = without_events(terms, stretch.scale, transform)
    edges = _band_edges(first, stop)
    df = np.add.reduceat(1.0 * whole[:, :stop], edges[:-1], axis=1)
    squares = np.add.reduceat((terms * terms * whole)[:, :stop], edges[:-1], axis=1)
    middles = np.sqrt(edges[:-1] * (edges[1:] - 1)).round().astype(np.int64)
    weights, by_shape = _expected(stretch.counts.tobytes(), tuple(middles), block, cells)
    white = np.array([1 / np.maximum(stretch.counts, 1), stretch.by_row])
    expected = np.vstack([np.einsum("bn,kn->kb", weights, white), by_shape])
    noise, unit = np.square(stretch.scale), np.pi / (size * block)
    mean_noise = noise.mean(axis=1)
    power = squares / np.maximum(df, 1) / mean_noise[:, None]
    bands = Bands(middles * unit, np.diff(edges), power, df * kish(noise)[:, None] / size, expected)
    in_cells = [
        [
            Cycle(frequency / block, variance / usual)
            for frequency, variance in of_series
            if frequency / block > (first - 1) * unit
        ]
        for of_series, usual in zip(cycles, mean_noise, strict=True)
    ]
    return bands, stop * unit, in_cells


def _levels(
    side: SideCells, y: Matrix, scales: Sequence[Floats | None]
) -> Iterator[list[BlockMeans]]:
    """Yield the stretches at ever coarser blocks, until one stretch spans much of the side."""
    block = 1
    while (count := side.size // block) >= LEAST_CELLS:
        cuts = [slice(0, None)]
        if count > _WHOLE:
            starts = (count - _STRETCH) * (np.arange(_STRETCHES) + 0.5) // _STRETCHES
            cuts = [slice(int(k) * block, (int(k) + _STRETCH) * block) for k in starts]
        means = (BlockMeans.of(side, y, scales, block, cut) for cut in cuts)
        if stretches := [stretch for blocks in means for stretch in blocks.stretches()]:
            yield stretches
        if count > _WHOLE:
            block = min(block * _STRETCH // _FIRST_TERM, -(-side.size // _WHOLE))
        elif stretches and 3 * stretches[0].size > count:
            return
        else:
            block *= 4


def spectra(
    side: SideCells, y: Matrix, scales: Sequence[Floats | None], cells: int
) -> tuple[list[Bands], list[list[Cycle]]]:
    """Return the bands of one side of series of so many cells, and each series' cycles."""
    bands, cycles, covered = list[Bands](), [list[Cycle]() for _ in y], 0.0
    for stretches in reversed(list(_levels(side, y, scales))):
        reached = covered
        for stretch in stretches:
            first = round(covered * stretch.size * stretch.block / np.pi)
            if spectrum := _bands_of(stretch, max(first, 4 if covered else 2), cells):
                new_bands, highest, new_cycles = spectrum
                bands.append(new_bands)
                reached, cycles = max(reached, highest), list(map(add, cycles, new_cycles))
        covered = reached
    return bands, cycles


def pooled(pieces: list[Bands]) -> Bands:
    """Join the bands of several stretches, and merge those of nearly one frequency."""
    if len(pieces) == 1:
        return pieces[0]
    frequency, width, power, df, expected = map(np.hstack, zip(*pieces, strict=True))
    steps = np.round(SPECTRUM.bands_per_octave * np.log2(frequency))
    member = 1.0 * (steps[:, None] == np.unique(steps))
    # In units of white noise, stretches with different blocks and gaps are alike.
    white, total_width, total_df = expected[0], width @ member, df @ member
    shares = width[:, None] * member / total_width
    power = (df * power / white) @ member / np.where(total_df > 0, total_df, 1.0)
    return Bands(frequency @ shares, total_width, power, total_df, (expected / white) @ shares)
