"""The power of a series' noise in bands of frequency, and what each kind of noise would give.

High frequencies come from a few stretches of cells, and low ones from the means of blocks. That
bounds the work on a long series, and bridges long gaps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.series import Series
from smoothband._core.errors.serial.shapes import Shapes, quadratic_forms
from smoothband._core.errors.serial.signal import (
    Cycle,
    cosines,
    without_cycles,
    without_events,
    without_line,
)
from smoothband._core.uncertainty import kish
from smoothband_engine.runtime.jit import Floats, Ints

#: The most cells that are taken whole; and otherwise so many stretches of so many.
_WHOLE, _STRETCHES, _STRETCH = 4096, 3, 1024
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
    """Bands of frequency, from any number of stretches."""

    #: In radians a step.
    frequency: Floats
    #: The mean square of each band's terms, and their number.
    power: Floats
    df: Floats
    #: (2 + shapes, bands) what noise of size 1 gives: by cell, by row, and of each shape.
    expected: Floats


@dataclass(frozen=True)
class BlockMeans:
    """The means of equal blocks of cells, in a whole side or in a stretch of it."""

    block: int
    y: Floats
    #: The cells with rows in each block, and the variance of its mean under unit noise by row.
    counts: Floats
    by_row: Floats
    scale: Floats

    @classmethod
    def of(cls, series: Series, scale: Floats | None, block: int, cells: slice) -> "BlockMeans":
        """Average some cells, less any that are left over."""
        count = series.y[cells].size // block

        def sums(line: Floats) -> Floats:
            return line[cells][: count * block].reshape(count, block).sum(axis=1)

        own = series.own_share(cells)
        counts = np.full(count, float(block))
        by_row = 1 / counts
        if own is not None:
            own = own[: count * block].reshape(count, block)
            counts = np.count_nonzero(own, axis=1).astype(float)
            by_row = own.sum(axis=1) / np.maximum(counts, 1) ** 2
        size = np.ones(count) if scale is None else sums(scale) / block
        return cls(block, sums(series.y) / np.maximum(counts, 1), counts, by_row, size)

    def take(self, which: slice) -> "BlockMeans":
        """Return some of them."""
        return BlockMeans(
            self.block, *(a[which] for a in (self.y, self.counts, self.by_row, self.scale))
        )

    def stretches(self) -> list["BlockMeans"]:
        """Cut at the gaps that are too long to bridge, and put the longest stretch first."""
        if not (held := np.flatnonzero(self.counts)).size:
            return []
        longest = max(6 * self.y.size / held.size, np.sqrt(self.y.size) / 2)
        runs = np.split(held, np.flatnonzero(np.diff(held) > longest) + 1)
        runs = sorted((run for run in runs if run.size >= LEAST_CELLS), key=len, reverse=True)
        return [self.take(slice(run[0], run[-1] + 1)) for run in runs[: 2 * _STRETCHES]]


class _Bridge:
    """Fills the empty blocks of a stretch by straight lines."""

    def __init__(self, counts: Floats) -> None:
        self.held, every = np.flatnonzero(counts), np.arange(counts.size)
        self.whole = self.held.size == counts.size
        after = np.searchsorted(self.held, every).clip(1)
        self._before, self._after = self.held[after - 1], self.held[after]
        self._share = (every - self._before) / (self._after - self._before)

    def as_observed(self, lines: Floats) -> Floats:
        """Return lines with their gaps bridged, less their mean and slope."""
        if not self.whole:
            before, after = lines[..., self._before], lines[..., self._after]
            lines = before + self._share * (after - before)
        return without_line(lines)

    def weights(self, terms: Floats) -> Floats:
        """Return the weights on the blocks that give some cosine terms of what was observed."""
        size = self._share.size
        angles = np.outer(terms, (np.arange(size) + 0.5) * np.pi / size)
        lines = without_line(np.sqrt(2 / size) * np.cos(angles))
        if self.whole:
            return lines
        ends, shares = np.append(self._before, self._after), [1 - self._share, self._share]
        return np.array([np.bincount(ends, (line * shares).ravel(), size) for line in lines])

    @property
    def terms(self) -> float:
        """How many of the terms hold something of their own."""
        gaps = np.diff(self.held, prepend=-1, append=self._share.size)
        return float(kish(1.0 * gaps[1:] + gaps[:-1]))


@lru_cache(32)
def _expected(
    counts: bytes, terms: tuple[int, ...], block: int, cells: int
) -> tuple[Floats, Floats]:
    """Return the squared weights of some terms, and their variances under each shape."""
    held, shapes = np.frombuffer(counts), shapes_for(cells)
    weights, lags = _Bridge(held).weights(np.array(terms)), shapes.lags(held.size, block)
    squares = weights * weights
    # A block that lacks some cells has the variance of a random choice among them, on top.
    lacking = np.einsum("bn,n", squares, 1 / np.maximum(held, 1) - 1 / block)
    within = (1 - lags[:, 0]) * block / max(block - 1, 1)
    return squares, quadratic_forms(weights, lags).T + np.outer(within, lacking)


def _bands_of(
    stretch: BlockMeans, first: int, cells: int
) -> tuple[Bands, float, list[Cycle]] | None:
    """Return the bands from some term on, the frequency at which they end, and any cycles."""
    size, bridge = stretch.y.size, _Bridge(stretch.counts)
    if (stop := min(round(bridge.terms), size)) <= first:
        return None
    terms = cosines(bridge.as_observed(stretch.y))
    terms, whole, cycles = without_cycles(terms, bridge.as_observed)
    terms = without_events(terms, stretch.scale, bridge.held, bridge.as_observed)
    count = max(int(SPECTRUM.bands_per_octave * np.log2(stop / first)), 1)
    edges: Ints = np.unique(np.geomspace(first, stop, count + 1).round().astype(np.int64))
    df = np.add.reduceat(1.0 * whole[:stop], edges[:-1])
    power = np.add.reduceat((terms * terms * whole)[:stop], edges[:-1]) / np.maximum(df, 1)
    middles = np.sqrt(edges[:-1] * (edges[1:] - 1)).round().astype(np.int64)
    squares, by_shape = _expected(stretch.counts.tobytes(), tuple(middles), stretch.block, cells)
    white = np.array([1 / np.maximum(stretch.counts, 1), stretch.by_row])
    expected = np.vstack([np.einsum("bn,kn->kb", squares, white), by_shape])
    noise, unit = np.square(stretch.scale), np.pi / (size * stretch.block)
    bands = Bands(middles * unit, power / noise.mean(), df * kish(noise) / size, expected)
    cycles = [Cycle(frequency / stretch.block, size / noise.mean()) for frequency, size in cycles]
    return bands, stop * unit, [cycle for cycle in cycles if cycle.frequency > (first - 1) * unit]


def _levels(series: Series, scale: Floats | None) -> Iterator[list[BlockMeans]]:
    """Yield the stretches at ever coarser blocks, until one stretch spans much of the side."""
    block = 1
    while (count := series.size // block) >= LEAST_CELLS:
        cuts = [slice(0, None)]
        if count > _WHOLE:
            starts = (count - _STRETCH) * (np.arange(_STRETCHES) + 0.5) // _STRETCHES
            cuts = [slice(int(k) * block, (int(k) + _STRETCH) * block) for k in starts]
        found = [
            part for cut in cuts for part in BlockMeans.of(series, scale, block, cut).stretches()
        ]
        if found:
            yield found
        if count > _WHOLE:
            block = min(block * _STRETCH // _FIRST_TERM, -(-series.size // _WHOLE))
        elif found and 3 * found[0].y.size > count:
            return
        else:
            block *= 4


def spectrum(series: Series, scale: Floats | None, cells: int) -> tuple[list[Bands], list[Cycle]]:
    """Return the bands of one side of a group of so many cells, and its cycles."""
    bands, cycles, covered = list[Bands](), list[Cycle](), 0.0
    for stretches in reversed(list(_levels(series, scale))):
        reached = covered
        for stretch in stretches:
            first = round(covered * stretch.y.size * stretch.block / np.pi)
            if found := _bands_of(stretch, max(first, 4 if covered else 2), cells):
                bands.append(found[0])
                reached, cycles = max(reached, found[1]), cycles + found[2]
        covered = reached
    return bands, cycles


def pooled(pieces: list[Bands]) -> Bands:
    """Join the bands of several stretches, and merge those of nearly one frequency."""
    frequency, power, df, expected = (np.concatenate(a, axis=-1) for a in zip(*pieces, strict=True))
    kept = df > 0
    frequency, power, df, expected = frequency[kept], power[kept], df[kept], expected[:, kept]
    if len(pieces) == 1:
        return Bands(frequency, power, df, expected)
    _, band = np.unique(
        np.round(SPECTRUM.bands_per_octave * np.log2(frequency)), return_inverse=True
    )
    # In units of white noise, stretches with different blocks and gaps are alike.
    shares = (band == np.arange(band.max() + 1)[:, None]) * df
    total, white = shares.sum(axis=1), expected[0]
    lines = (
        np.einsum("kb,mb->km", np.vstack([frequency, power / white, expected / white]), shares)
        / total
    )
    return Bands(lines[0], lines[1], total, lines[2:])
