"""Weigh many models of a series' noise by how well they explain its spectrum.

Trend and memory cannot be told apart without an assumption. Ours is that the trend is smooth, with
a power that falls like the fourth of the frequency, and that the noise is stationary.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.shapes import Shapes
from smoothband._core.errors.serial.signal import Cycle
from smoothband._core.errors.serial.spectrum import Bands, shapes_for
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import even_blocks

#: So many models are weighed at once, which keeps the work in the cache.
_MODELS_AT_ONCE = 24


@dataclass(frozen=True)
class MemoryTuning(Tuning):
    """The prior over models of the noise, and how their likelihoods are weighed."""

    #: The prior odds on independent errors in a series of 50 steps, which can show little.
    short_odds: float = 1.6
    #: The prior odds on independent errors from 400 steps on.
    long_odds: float = 4.0
    #: The share of the prior on memory that goes to one shape with no white noise beside it.
    alone_share: float = 0.6
    #: A memory wanders if it is longer than this share of the series.
    wandering_share: float = 1 / 16
    #: A model wanders if such a memory holds this share of its variance.
    wandering_variance: float = 0.8
    #: A memory of over this share of the series is taken for trend, and its model fades out.
    trend_share: float = 1 / 22
    #: No model fits a real spectrum exactly, so a band counts as at most this many terms.
    most_terms: float = 300.0
    #: A memory under this share of the series is known well enough to be fitted beforehand.
    short_share: float = 1 / 200
    #: The log likelihood that each shape costs which is fitted beforehand.
    price: float = 1.5
    #: The sizes that are tried for a shape beside other noise.
    levels: int = 7
    #: A shape beside other noise adds at least this many times its power at the lowest frequency.
    weakest: float = 1.5
    #: The least likely models, with this much weight in all, are dropped.
    dropped_weight: float = 0.02
    #: A cycle counts as noise if it has under this share of the variance of the slower noise.
    faint_share: float = 0.5
    #: The sizes of trend that are tried, for each octave of the frequency at which it meets the
    #: noise.
    trends_per_octave: float = 2.5


MEMORY = MemoryTuning()


class Models(NamedTuple):
    """Kinds of noise, each a sum of white noise and some shapes."""

    #: (models, 1 + shapes) their variances, up to a factor.
    sizes: Floats
    prior: Floats
    #: The longest memory in each, in steps.
    memory: Floats


@dataclass(frozen=True)
class Memory:
    """The likely models of a series' noise."""

    shapes: Shapes
    #: (models, 1 + shapes) the variance of the white noise and of each shape.
    sizes: Floats
    #: Their weights, which add up to 1.
    weights: Floats
    #: The terms that tell of the slowest noise, which limit the freedom even if the model is known.
    df: float
    #: The weights of independent errors, and of a memory too long to tell from a trend.
    independent: float
    wandering: float

    @property
    def mean(self) -> Floats:
        """The mean of the sizes."""
        return self.weights @ self.sizes

    @property
    def length(self) -> float:
        """The steps over which the shapes together stay alike, by their share of a long mean."""
        long_run = self.mean[1:] * self.shapes.lags(1, 10**9)[:, 0]
        if not long_run.any():
            return 0.0
        return float(np.exp(long_run @ np.log(self.shapes.memory) / long_run.sum()))

    def with_faint(self, cycles: list[Cycle], unwanted: list[Cycle]) -> "Memory":
        """Count as noise the cycles that a curve could follow only by following far more noise.

        So are the ``unwanted`` ones, whatever their size.
        """
        faint: list[Cycle] = []
        for cycle in sorted(cycles, key=lambda cycle: -cycle.variance):
            # The means of a third of its period keep about as much noise as a fit to it would.
            block = max(round(2 / cycle.frequency), 1)
            followed = self.mean[1:] @ self.shapes.lags(1, block)[:, 0]
            known = any(abs(np.log(cycle.frequency / other.frequency)) < 0.03 for other in faint)
            if cycle in unwanted or (cycle.variance < MEMORY.faint_share * followed and not known):
                faint.append(cycle)
        if not faint:
            return self
        frequencies, variances = np.transpose(faint)
        sizes = np.hstack([self.sizes, np.tile(variances, (len(self.sizes), 1))])
        return replace(self, shapes=self.shapes.with_cycles(frequencies), sizes=sizes)


def _beside(base: Floats, which: np.ndarray, expected: Floats, shapes: Shapes) -> Models:
    """Return the models that add one of some shapes to a base, from a trace of it to nearly all."""
    lowest, highest = expected[:, 0], expected[:, -1]
    least = MEMORY.weakest * (base @ lowest) / lowest[1:][which]
    most = np.maximum(3 * (base @ highest) / highest[1:][which], 2 * least)
    added = least[:, None] * (most / least)[:, None] ** (
        np.arange(MEMORY.levels) / (MEMORY.levels - 1)
    )
    sizes = np.tile(base, (*added.shape, 1))
    sizes[np.arange(len(added)), :, 1 + np.flatnonzero(which)] += added
    count = added.size
    return Models(
        sizes.reshape(count, -1),
        np.full(count, 1 / count),
        shapes.memory[which].repeat(MEMORY.levels),
    )


def _short_memory(bands: Bands, expected: Floats, shapes: Shapes, cells: int) -> Floats | None:
    """Return the sizes of white noise and the short shapes, fitted freely to the higher bands."""
    from scipy.optimize import nnls

    high = bands.frequency * cells > 50
    short = np.append(True, shapes.memory < MEMORY.short_share * cells)
    if high.sum() < 6 or short.sum() < 3 or not bands.power[high].all():
        return None
    design, power, df = expected[:, high].T, bands.power[high], bands.df[high]
    fitted, unit = power, design.max(axis=0)
    for _ in range(2):
        weight = np.sqrt(df) / fitted
        sizes = nnls(
            design / unit * (weight * fitted.mean())[:, None], power * weight, maxiter=5000
        )[0]
        fitted = design @ (sizes := sizes * fitted.mean() / unit)
    return sizes * short / fitted.mean() if sizes[1:][short[1:]].any() else None


def _models(bands: Bands, expected: Floats, shapes: Shapes, cells: int) -> Models:
    """List the models, independent errors first."""
    alone, rough = np.eye(len(expected)), shapes.rate.imag == 0
    count = len(alone) - 1
    families = [
        (
            Models(alone[:1], np.ones(1), np.zeros(1)),
            np.interp(cells, (50, 400), (MEMORY.short_odds, MEMORY.long_odds)),
        ),
        (Models(alone[1:], np.full(count, 1 / count), shapes.memory), MEMORY.alone_share),
        (_beside(alone[0], np.ones(count, bool), expected, shapes), 1 - MEMORY.alone_share),
    ]
    if (base := _short_memory(bands, expected, shapes, cells)) is not None:
        price, longest = (
            np.exp(-MEMORY.price * np.count_nonzero(base)),
            shapes.memory[base[1:] > 0].max(),
        )
        long = rough & (shapes.memory >= MEMORY.short_share * cells)
        families.append((Models(base[None], np.ones(1), np.array([longest])), price))
        families.append((_beside(base, long, expected, shapes), price))
    weighted = (models._replace(prior=models.prior * share) for models, share in families)
    return Models(*map(np.concatenate, zip(*weighted, strict=True)))


def _likelihoods(bands: Bands, spectra: Floats, white: Floats) -> tuple[Floats, Floats]:
    """Return each model's Whittle likelihood and best factor, averaged over sizes of the trend."""
    # A trend is placed by the band in which its power has fallen to that of the noise.
    logs = np.log(bands.frequency)
    crossings = np.arange(logs[0] - 1, logs[-1], np.log(2) / MEMORY.trends_per_octave)
    at = np.interp(crossings, logs, np.arange(logs.size)).round().astype(np.int64)
    trends = np.exp(4 * (crossings[:, None] - logs)) * white
    fit, factor, terms = *np.empty((2, len(spectra), at.size)), bands.df.sum()
    for batch in even_blocks(len(spectra), _MODELS_AT_ONCE):
        total = (spectra[batch] / white)[:, at, None] * trends
        total += spectra[batch, None]
        ratio = np.reciprocal(total, out=total)
        factor[batch] = ratio @ (bands.df * bands.power / terms)
        fit[batch] = np.log(ratio, out=ratio) @ bands.df
    fit -= terms * np.log(factor)
    likelihood = np.exp((fit - fit.max()) / 2)
    each = likelihood.sum(axis=1)
    return each, (likelihood * factor).sum(axis=1) / np.maximum(each, np.finfo(float).tiny)


def weigh_models(bands: Bands, by_row: float, cells: int) -> Memory:
    """Return the memory of a series. ``by_row`` mixes white noise by row into that by cell."""
    shapes = shapes_for(cells)
    bands = bands._replace(df=bands.df / (1 + bands.df / MEMORY.most_terms))
    expected = bands.expected[1:].copy()
    expected[0] = by_row * expected[0] + (1 - by_row) * bands.expected[0]
    models = _models(bands, expected, shapes, cells)
    spectra = np.einsum("mk,kb->mb", models.sizes, expected)
    likelihood, factor = _likelihoods(bands, spectra, bands.expected[0])
    weights = likelihood * models.prior
    weights /= weights.sum()
    slow = models.sizes[:, 1:] @ (shapes.memory > MEMORY.wandering_share * cells)
    wandering = weights[slow > MEMORY.wandering_variance * models.sizes.sum(axis=1)].sum()
    independent = weights[0]
    weights /= 1 + (models.memory / (MEMORY.trend_share * cells)) ** 3
    weights /= weights.sum()
    order = np.argsort(weights)
    # Models that are about as likely as the last to be dropped fade out, so that nothing jumps.
    kept = (
        weights - weights[order][np.cumsum(weights[order]) > MEMORY.dropped_weight][0] / 2
    ).clip(0)
    sizes = (models.sizes * factor[:, None])[kept > 0]
    shape = np.einsum("m,mb", kept * factor, spectra) / bands.expected[0]
    used = sizes.any(axis=0)
    used[0] = True
    return Memory(
        shapes.take(used[1:]),
        sizes[:, used],
        kept[kept > 0] / kept.sum(),
        df=float(bands.df @ np.minimum(shape / shape[0], 1)),
        independent=float(independent),
        wandering=float(wandering),
    )
