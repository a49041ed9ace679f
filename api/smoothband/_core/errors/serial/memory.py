"""Weigh many models of a series' noise by how well they explain its spectrum.

Trend and memory cannot be told apart without an assumption. Ours is that the trend is smooth, with
a power that falls like the fourth of the frequency, and that the noise is stationary.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.cycles import Cycle
from smoothband._core.errors.serial.shapes import Shapes
from smoothband._core.errors.serial.spectrum import Bands, shapes_for
from smoothband_engine.runtime.jit import Floats, Mask, Matrix
from smoothband_engine.runtime.lazy import lazy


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
    """Kinds of noise, each a sum of white noise and some shapes. Series may be a first axis."""

    #: (models, 1 + shapes) their variances, up to a factor.
    sizes: Floats
    prior: Floats
    #: The longest memory in each, in steps.
    memory: Floats

    @classmethod
    def joined(cls, *families: "Models") -> "Models":
        """Return the models of several families."""
        sizes, prior, memory = zip(*families, strict=True)
        return cls(np.concatenate(sizes, -2), np.concatenate(prior, -1), np.concatenate(memory, -1))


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

    @lazy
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


def _beside(base: Floats, which: Mask, expected: Matrix, shapes: Shapes, prior: Floats) -> Models:
    """Return the models that add one of some shapes to a base, from a trace of it to nearly all.

    They share the ``prior`` evenly. It and the base may have a first axis of series.
    """
    columns, levels = 1 + np.flatnonzero(which), MEMORY.levels
    lowest, highest = (np.divide.outer(base @ e, e[columns]) for e in expected.T[[0, -1]])
    least = MEMORY.weakest * lowest
    growth = np.maximum(3 * highest / least, 2)[..., None] ** (np.arange(levels) / (levels - 1))
    count, columns = columns.size * levels, columns.repeat(levels)
    sizes = base[..., None, :].repeat(count, axis=-2)
    sizes[..., np.arange(count), columns] += (least[..., None] * growth).reshape(sizes.shape[:-1])
    even = np.multiply.outer(prior, np.full(count, 1 / count))
    return Models(sizes, even, np.broadcast_to(shapes.memory[columns - 1], even.shape))


def _fixed_models(expected: Matrix, shapes: Shapes, cells: int) -> Models:
    """List the models that every series is weighed against, independent errors first."""
    alone, count = np.eye(len(expected)), shapes.rate.size
    odds = np.interp([cells], (50, 400), (MEMORY.short_odds, MEMORY.long_odds))
    return Models.joined(
        Models(alone[:1], odds, np.zeros(1)),
        Models(alone[1:], np.full(count, MEMORY.alone_share / count), shapes.memory),
        _beside(alone[0], np.ones(count, bool), expected, shapes, np.array(1 - MEMORY.alone_share)),
    )


def _short_memories(bands: Bands, expected: Matrix, shapes: Shapes, cells: int) -> Matrix:
    """Return the sizes of white noise and the short shapes, fitted freely to the higher bands.

    They are 0 for a series that has too few such bands.
    """
    from scipy.optimize import nnls

    high, sizes = bands.frequency * cells > 50, np.zeros((len(bands.power), len(expected)))
    short = np.append(True, shapes.memory < MEMORY.short_share * cells)
    if short.sum() < 3:
        return sizes
    power, df = bands.power[:, high], bands.df[:, high]
    usable = np.flatnonzero(((df > 0).sum(axis=1) >= 6) & ((power > 0) == (df > 0)).all(axis=1))
    if not usable.size:
        return sizes
    unit, root_df = expected[:, high].max(axis=1), np.sqrt(df[usable])
    design, power = expected[:, high].T / unit, power[usable] / power[usable].mean(axis=1)[:, None]
    # A band's standard deviation is proportional to its mean, which the first fit estimates.
    fitted = np.where(power > 0, power, 1.0)
    for _ in range(2):
        weight = root_df / fitted
        problems = zip(design * weight[..., None], power * weight, strict=True)
        solutions = np.array([nnls(*problem, maxiter=5000)[0] for problem in problems])
        fitted = solutions @ design.T
    sizes[usable] = solutions / unit * short
    return sizes


def _mixtures(bands: Bands, expected: Matrix, shapes: Shapes, cells: int) -> Models:
    """List each series' free mixture of short memories, alone and with each long AR(1).

    Their prior is 0 for a series that shows no short memory.
    """
    base = _short_memories(bands, expected, shapes, cells)
    longest = (shapes.memory * (base[:, 1:] > 0)).max(axis=1)
    prior = np.exp(-MEMORY.price * np.count_nonzero(base, axis=1)) * (longest > 0)
    base[longest == 0, 0] = 1.0
    long = (shapes.rate.imag == 0) & (shapes.memory >= MEMORY.short_share * cells)
    alone = Models(base[:, None], prior[:, None], longest[:, None])
    return Models.joined(alone, _beside(base, long, expected, shapes, prior))


class _Whittle:
    """Whittle's likelihood of some bands, on average over the sizes that the trend may have."""

    def __init__(self, bands: Bands) -> None:
        # A trend is placed by the band in which its power has fallen to that of the noise.
        logs, white = np.log(bands.frequency), bands.expected[0]
        crossings = np.arange(logs[0] - 1, logs[-1], np.log(2) / MEMORY.trends_per_octave)
        at = np.interp(crossings, logs, np.arange(logs.size)).round().astype(np.int64)
        trends = np.exp(4 * (crossings - logs[:, None])) * white[:, None] / white[at]
        #: (bands * trends, bands) takes the spectrum of a noise to that of noise and trend.
        self._with_trends = np.eye(logs.size)[:, None] + trends[..., None] * np.eye(logs.size)[at]
        self._with_trends = self._with_trends.reshape(-1, logs.size)
        self._df, self._terms = bands.df, bands.df.sum(axis=1)[:, None, None]
        self._weighted_power = bands.df * bands.power / self._terms[:, 0]

    def __call__(self, spectra: Matrix, series: slice) -> tuple[Matrix, Matrix]:
        """Return the (series, models) log likelihoods of (bands, models), and the best factors."""
        df, (bands, models) = self._df[series], spectra.shape
        inverse = (self._with_trends @ spectra).reshape(bands, -1)
        np.divide(1.0, inverse, out=inverse)
        factor = (self._weighted_power[series] @ inverse).reshape(len(df), -1, models)
        fit = (df @ np.log(inverse, out=inverse)).reshape(factor.shape)
        fit -= self._terms[series] * np.log(factor)
        best = fit.max(axis=1)
        fit -= best[:, None]
        # The floor keeps exp from denormal numbers, which are slow.
        likelihood = np.exp(np.maximum(fit, -200, out=fit) / 2)
        total = likelihood.sum(axis=1)
        return best / 2 + np.log(total), np.einsum("stm,stm->sm", likelihood, factor) / total


def _posterior(bands: Bands, expected: Matrix, shapes: Shapes, cells: int) -> tuple[Models, Matrix]:
    """Return each series' models with sizes that fit it, and their posterior probabilities."""
    fixed, whittle = _fixed_models(expected, shapes, cells), _Whittle(bands)
    mixtures, count = _mixtures(bands, expected, shapes, cells), fixed.prior.size
    shared = (np.broadcast_to(line, (len(bands.df), *line.shape)) for line in fixed)
    models = Models.joined(Models(*shared), mixtures)
    logs, factor = np.full(models.prior.shape, -np.inf), np.ones(models.prior.shape)
    logs[:, :count], factor[:, :count] = whittle(expected.T @ fixed.sizes.T, slice(None))
    for k in np.flatnonzero(mixtures.prior[:, 0]):
        spectra, one = expected.T @ mixtures.sizes[k].T, slice(k, k + 1)
        logs[one, count:], factor[one, count:] = whittle(spectra, one)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True)) * models.prior
    np.multiply(models.sizes, factor[..., None], out=models.sizes)
    return models, weights / weights.sum(axis=1, keepdims=True)


def _likely(weights: Matrix) -> Matrix:
    """Drop the least likely models. Those about as likely fade out, so that nothing jumps."""
    ascending = np.sort(weights)
    running = np.cumsum(ascending, axis=1)
    first_kept = (running > MEMORY.dropped_weight * running[:, -1:]).argmax(axis=1)
    kept = np.maximum(weights - np.take_along_axis(ascending, first_kept[:, None], 1) / 2, 0)
    return kept / kept.sum(axis=1, keepdims=True)


def weigh_models(bands: Bands, by_row: float, cells: int) -> list[Memory]:
    """Return the memory of each series. ``by_row`` mixes white noise by row into that by cell."""
    shapes = shapes_for(cells)
    bands = bands._replace(df=bands.df / (1 + bands.df / MEMORY.most_terms))
    expected = bands.expected[1:].copy()
    expected[0] = by_row * expected[0] + (1 - by_row) * bands.expected[0]
    models, posterior = _posterior(bands, expected, shapes, cells)
    slow = np.append(False, shapes.memory > MEMORY.wandering_share * cells)
    wanders = models.sizes @ (slow - MEMORY.wandering_variance) > 0
    wandering = (posterior * wanders).sum(axis=1)
    length = models.memory / (MEMORY.trend_share * cells)
    weights = _likely(posterior / (1 + length * length * length))
    mean = (weights[:, None] @ models.sizes)[:, 0]
    shape = mean @ expected / bands.expected[0]
    df = (bands.df * np.minimum(shape / shape[:, :1], 1)).sum(axis=1)
    kept, used = weights > 0, mean > 0
    used[:, 0] = True
    return [
        Memory(
            shapes.take(used[k, 1:]),
            models.sizes[k, kept[k]].compress(used[k], axis=1),
            weights[k, kept[k]],
            df=float(df[k]),
            independent=float(posterior[k, 0]),
            wandering=float(wandering[k]),
        )
        for k in range(len(weights))
    ]
