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
_MEMORIES, _SHARES = 14, (0.05, 0.12, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class AboutLineTuning(Tuning):
    """The prior over models of the noise about a line."""

    #: The prior odds on independent blocks.
    odds: float = 0.5
    #: The share of the prior on memory that goes to an AR(1) with no white noise beside it.
    alone_share: float = 0.7
    #: The prior of a memory falls as this power of its length.
    falling: float = 0.6
    #: A model wanders if its memory is over this share of the series.
    wandering_share: float = 1 / 8
    #: A series wanders if such models have this much weight.
    wandering_weight: float = 0.5


ABOUT_LINE = AboutLineTuning()


class _Models(NamedTuple):
    """Each memory at each share, and then white noise. Those of one memory share eigenvectors."""

    #: (memories, blocks, blocks), and the (memories, blocks, shares) eigenvalues.
    vectors: Floats
    values: Floats
    #: (memories,) in blocks. White noise has none.
    memory: Floats


@lru_cache(8)
def _models(blocks: int) -> _Models:
    memory, places = np.append(np.geomspace(0.35, 2 * blocks, _MEMORIES), 0.0), np.arange(blocks)
    correlations = np.exp(-1 / np.maximum(memory, 1e-9))[:, None] ** places
    values, vectors = np.linalg.eigh(correlations[:, np.abs(places[:, None] - places)])
    return _Models(vectors, 1 + (values[..., None] - 1) * _SHARES, memory)


def _log_prior(memory: Floats) -> Matrix:
    tuned, beside = ABOUT_LINE, len(_SHARES) - 1
    lengths = memory[:-1] ** -tuned.falling
    shares = np.append(np.full(beside, (1 - tuned.alone_share) / beside), tuned.alone_share)
    white = np.full(len(_SHARES), tuned.odds / len(_SHARES))
    return np.log(np.vstack([np.outer(lengths / lengths.sum(), shares), white]))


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
    vectors, values, memory = _models(blocks)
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
        of_slope = np.einsum("jb,jbs->js", np.square(weights @ vectors), values)
    # The axes are now memories, series and shares.
    determinants = np.log(values).sum(axis=1) + np.linalg.slogdet(gram)[1]
    logs = (_log_prior(memory) - determinants / 2)[:, None] - (blocks - 2) / 2 * np.log(squares)
    posterior = np.exp(logs - logs.max(axis=(0, 2), keepdims=True))
    posterior /= posterior.sum(axis=(0, 2), keepdims=True)
    variances = np.log(squares * of_slope[:, None] / (blocks - 2))
    usual = np.einsum("jms,jms->m", posterior, variances)
    doubt = np.einsum("jms,jms->m", posterior, np.square(variances - usual[:, None]))
    # Noise that is larger towards the ends of a series moves the slope more than a model says.
    spread = np.maximum(np.square(scores).sum(axis=1) / (weights @ weights), size[:, 0] ** 2)
    df = 1 / (doubt / 2 + 1 / min(kish(weights * weights), blocks - 2))
    wandering = posterior[memory > ABOUT_LINE.wandering_share * blocks].sum(axis=(0, 2))
    return SlopeError(np.exp(usual) * spread, df, wandering > ABOUT_LINE.wandering_weight)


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
