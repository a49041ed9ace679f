"""The memory of the noise about a straight line, and what it does to the line's slope.

Beside a curve, slow noise may be trend. Beside a line all that is left is noise, so its slowest
part can be measured. Consecutive rows are averaged in blocks, and each model of those blocks' noise
is weighed by its restricted likelihood. Many series with the same times take that step at once.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smoothband._base.errors import DataError
from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.clustered import Clustered
from smoothband._core.errors.search import Search, Unestimated
from smoothband._core.errors.serial.series import LEAST_TIMES
from smoothband._core.uncertainty import kish
from smoothband_engine.fit.part import Part
from smoothband_engine.runtime.jit import Floats, Ints, Mask, Matrix
from smoothband_engine.runtime.threads import serial_blas

#: The most blocks. Any shorter memory is then within a block, or between two neighbours.
_BLOCKS = 128
#: The fewest longer blocks that serve the coefficients of any controls as clusters.
_CLUSTERS = 24
#: The memories that are tried, and the shares of the variance that each may hold.
_MEMORIES, _SHARES = 12, (0.05, 0.12, 0.25, 0.5, 0.75, 1.0)
#: The memory, in blocks, of a quick noise that may lie beside a slow one.
_QUICK = 0.7


@dataclass(frozen=True)
class AboutLineTuning(Tuning):
    """The prior over models of the noise about a line."""

    #: The prior odds on independent blocks.
    odds: float = 0.7
    #: The share of the prior on memory that goes to an AR(1) with no white noise beside it.
    alone_share: float = 0.87
    #: The prior of a memory falls as this power of its length.
    falling: float = 0.9
    #: A slow memory is this many times as likely beside a quick one as beside white noise.
    beside_quick: float = 1.0
    #: Noise is larger towards the ends only by what passes this many standard errors of that ratio.
    by_chance: float = 0.7
    #: A model wanders if its memory is over this share of the series.
    wandering_share: float = 1 / 8
    #: A series wanders if such models have this much weight.
    wandering_weight: float = 0.4


ABOUT_LINE = AboutLineTuning()


class _Models(NamedTuple):
    """Pairs of a quick noise and a slower AR(1), in which the second holds each of some shares."""

    #: (pairs, blocks, blocks) what makes both diagonal, for the data and for weights on them.
    of_data: Floats
    of_weights: Floats
    #: (pairs, blocks, shares) those diagonals, and the (pairs, shares) log determinants.
    values: Floats
    determinants: Matrix
    #: (2, pairs) both memories, in blocks. White noise has none.
    memories: Matrix


@lru_cache(8)
def _models(blocks: int) -> _Models:
    from scipy.linalg import eigh, toeplitz

    lengths = np.geomspace(0.35, blocks / 2, _MEMORIES).tolist()
    pairs = [(0.0, slow) for slow in (0.0, *lengths)]
    pairs += [(_QUICK, slow) for slow in lengths if slow > 4 * _QUICK]
    lags, solved = np.arange(blocks), []
    for pair in pairs:
        quick, slow = (toeplitz(np.exp(-lags / max(memory, 1e-9))) for memory in pair)
        with serial_blas:
            values, vectors = eigh(slow, quick)
        values = 1 + np.outer(values - 1, _SHARES)
        determinants = np.log(values).sum(axis=0) + np.linalg.slogdet(quick)[1]
        solved.append((vectors, quick @ vectors, values, determinants))
    return _Models._make([*map(np.array, zip(*solved, strict=True)), np.transpose(pairs)])


def _log_prior(quick: Floats, slow: Floats) -> Matrix:
    tuned, count = ABOUT_LINE, len(_SHARES)
    lengths = np.append(0.0, slow[1:] ** -tuned.falling)
    beside = np.append(np.full(count - 1, (1 - tuned.alone_share) / (count - 1)), 1e-9)
    prior = np.outer(lengths / lengths[quick == 0].sum(), beside)
    prior[quick == 0, -1] = tuned.alone_share * lengths[quick == 0] / lengths[quick == 0].sum()
    prior[quick > 0] *= tuned.beside_quick
    prior[0] = tuned.odds / count
    return np.log(prior)


class SlopeError(NamedTuple):
    """For each series."""

    variance: Floats
    df: Floats
    wanders: Mask


def slope_error(means: Matrix, scores: Matrix, x: Floats, weights: Floats) -> SlopeError:
    """Return the errors of the slopes of some series.

    ``means`` and ``scores`` are each (series, blocks): the mean residual, and the total score.
    ``x`` holds the mean time of each block, and ``weights`` its weight in the slope.
    """
    blocks = x.size
    vectors, of_weights, values, determinants, (quick, memory) = _models(blocks)
    inverse, line = 1 / values, np.array([np.ones(blocks), (x - x.mean()) / x.std()])
    size = np.sqrt(np.mean(means * means, axis=1, keepdims=True))
    means = np.divide(means, size, out=np.resize([1.0, -1.0], means.shape), where=size > 0)
    with serial_blas:
        turned, of_line = means @ vectors, line @ vectors
        gram = np.einsum("jab,jcb,jbs->jsac", of_line, of_line, inverse, optimize=True)
        whitened = np.linalg.solve(
            np.linalg.cholesky(gram), np.einsum("jab,jbs->jsab", of_line, inverse)
        )
        fitted = turned @ whitened.reshape(memory.size, -1, blocks).swapaxes(1, 2)
        fitted = np.square(fitted).reshape(*fitted.shape[:2], -1, 2).sum(axis=-1)
        squares = np.maximum(np.square(turned, out=turned) @ inverse - fitted, 1e-12)
        of_slope = np.einsum("jb,jbs->js", np.square(weights @ of_weights), values)
    # The axes are now pairs, series and shares.
    determinants = determinants + np.linalg.slogdet(gram)[1]
    logs = (_log_prior(quick, memory) - determinants / 2)[:, None] - (blocks - 2) / 2 * np.log(
        squares
    )
    posterior = np.exp(logs - logs.max(axis=(0, 2), keepdims=True))
    posterior /= posterior.sum(axis=(0, 2), keepdims=True)
    variances = np.log(squares * of_slope[:, None] / (blocks - 2))
    usual = np.einsum("jms,jms->m", posterior, variances)
    doubt = np.einsum("jms,jms->m", posterior, np.square(variances - usual[:, None]))
    # Noise that is larger towards the ends of a series moves the slope more than a model says.
    known = min(float(kish(weights**2)), blocks - 2)
    by_chance = 1 + ABOUT_LINE.by_chance * np.sqrt(2 / known - 2 / blocks)
    at_ends = np.square(scores).sum(axis=1) / (weights @ weights) / by_chance
    # Under Student's t with v degrees of freedom, the log of the variance is 1 / v above that of
    # the squared error, and has the variance 2 / v.
    variance = np.exp(usual - doubt / 2) * np.maximum(at_ends, size[:, 0] ** 2)
    df = 1 / (doubt / 2 + 1 / known)
    # The prior keeps long memories from widening every interval, but must not hide one.
    evidence = posterior.sum(axis=2).T * np.maximum(memory, 1) ** ABOUT_LINE.falling
    wandering = evidence @ (memory > ABOUT_LINE.wandering_share * blocks) / evidence.sum(axis=1)
    return SlopeError(variance, df, wandering > ABOUT_LINE.wandering_weight)


@dataclass(frozen=True)
class BlockOfX:
    """Gives each row's block."""

    #: The least x of each block but the first.
    starts: tuple[float, ...]

    def __call__(self, part: Part) -> Ints:
        return np.searchsorted(self.starts, part.rows.x, "right")


@dataclass(frozen=True, kw_only=True)
class AboutLine(Clustered):
    """Errors that may have memory along x. The coefficients of controls take blocks as clusters."""

    label = "serial"

    blocks: BlockOfX


@dataclass(frozen=True, kw_only=True)
class SearchAboutLine(Unestimated):
    """Allows for memory wherever a group has enough times to show it."""

    search: Search

    def estimated_from(self, observed: Observed) -> Errors:
        rows = observed.sample
        starts = rows.first_values(_BLOCKS + 1)
        if starts[-1] > starts[-2]:
            starts = rows.at_ranks(np.arange(_BLOCKS) * rows.n // _BLOCKS)
        if (starts := np.unique(starts)).size < LEAST_TIMES:
            if self.search.memory == "required":
                raise DataError(
                    f'Too few times: errors="serial" needs at least {LEAST_TIMES} distinct values '
                    "of x."
                )
            return Search(base=self.search.base).estimated_from(observed)
        longer = starts[:: max(starts.size // _CLUSTERS, 1)]
        blocks, clusters = (BlockOfX(tuple(firsts[1:].tolist())) for firsts in (starts, longer))
        return AboutLine(blocks=blocks, clustering=clusters).estimated_from(observed)
