"""The loops of a ladder of windows, whose rules are in the library's ``_select.ladder``.

Values at the nodes are laid out rung after rung, the narrowest first. They may have a first axis of
segments, each with a ladder of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.runtime.jit import Floats, Ints, compiled, floats, step, summing


class Rungs(NamedTuple):
    """Where the nodes of each rung lie among the knots. Every array has a first axis of ladders."""

    widths: Floats
    #: At each knot, the half-width that a usable window exceeds.
    reach: Floats
    #: Each rung's first node, and then the number of all.
    starts: Ints
    #: (ladders, rungs, knots) each knot's place among the nodes.
    position: Floats


class Nodes(NamedTuple):
    """The windows of a ladder. Those of a ladder with fewer than the others end in empty ones."""

    centre: Floats
    h: Floats
    #: How many nodes of its rung lie to the left of each, and to the right.
    left: Floats
    right: Floats


def _as_lines(values: Floats) -> Floats:
    return floats(values).reshape(-1, values.shape[-1])


@step
def _space(knots: Floats, reach: Floats, width: float, least_share: float, out: Floats) -> None:
    """Write how many nodes of a rung lie before each knot."""
    for k in range(1, knots.size):
        wanted = 2 * (knots[k] - knots[k - 1]) / width
        usable = width > reach[k] or width > reach[k - 1]
        between = min(wanted, 1.0, max(4 / wanted, least_share)) if usable else 0.0
        # The trace of even spacing keeps positions ascending through unusable stretches.
        out[k] = out[k - 1] + (between + 1e-9 * min(wanted, 1.0))


@compiled
def _place(every: Floats, least_share: Floats, rungs: Rungs, nodes: Floats) -> None:
    for s in range(every.shape[0]):
        for r in range(rungs.widths.shape[1]):
            knots, position, first = every[s], rungs.position[s, r], rungs.starts[s, r]
            _space(knots, rungs.reach[s], rungs.widths[s, r], least_share[s], position)
            size = math.ceil(position[-1] + 0.01)
            rungs.starts[s, r + 1], scale, k = first + size, size / position[-1], 1
            for j in range(size):
                at = (j + 0.5) / scale
                while position[k] < at:
                    k += 1
                share = (at - position[k - 1]) / (position[k] - position[k - 1])
                nodes[0, s, first + j] = knots[k - 1] + share * (knots[k] - knots[k - 1])
                nodes[1, s, first + j] = rungs.widths[s, r]
                nodes[2, s, first + j], nodes[3, s, first + j] = j, size - 1 - j
            for k in range(knots.size):
                position[k] = first + min(max(position[k] * scale - 0.5, 0.0), size - 1.0)


def place_nodes(
    knots: Floats, widths: Floats, reach: Floats, least_share: Floats
) -> tuple[Rungs, Nodes]:
    """Set nodes half a rung apart, but no closer than the knots, where windows are usable.

    A rung far narrower than the knots' spacing keeps ``least_share`` of a node for each.
    """
    ladders, height, count = len(_as_lines(widths)), widths.shape[-1], knots.shape[-1]
    starts, position = np.zeros((ladders, height + 1), np.int64), np.zeros((ladders, height, count))
    rungs = Rungs(_as_lines(widths), _as_lines(reach), starts, position)
    nodes = np.zeros((4, ladders, height * (count + 1)))
    _place(_as_lines(knots), floats(least_share).ravel(), rungs, nodes)
    return rungs, Nodes(*nodes[:, :, : starts[:, -1].max()].reshape(4, *knots.shape[:-1], -1))


@summing
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@compiled
def _mean_nearby(every: Ints, values: Floats, reach: int, out: Floats) -> None:
    for s in range(values.shape[0]):
        starts = every[s]
        for r in range(starts.size - 1):
            for j in range(starts[r], starts[r + 1]):
                # Differences of running sums would lose the small values that follow large ones.
                run = values[s][max(j - reach, starts[r]) : min(j + reach + 1, starts[r + 1])]
                out[s, j] = _total(run) / run.size


def mean_nearby(rungs: Rungs, values: Floats, reach: int) -> Floats:
    """Average over the nodes of the same rung, up to ``reach`` of them to each side."""
    lines = floats(values).reshape(len(rungs.starts), -1)
    out = np.zeros(lines.shape)
    _mean_nearby(rungs.starts, lines, reach, out)
    return out.reshape(values.shape)


@step
def _first_crossing(widths: Floats, reach: float, position: Floats, k: int, ratio: Floats) -> float:
    below = 0.0
    for r in range(widths.size):
        if widths[r] > reach:
            j = int(position[r, k])
            share, here = position[r, k] - j, ratio[j]
            here += share * (ratio[j + 1] - here) if share else 0.0
            if here >= 1:
                # A bend grows like a high power of the width, so its fourth root is nearly linear.
                low, high = np.sqrt(np.sqrt(below)), np.sqrt(np.sqrt(here))
                return widths[r] / (widths[1] / widths[0]) ** ((high - 1) / (high - low))
            below = here
    return np.inf


@compiled
def _crossings(rungs: Rungs, ratio: Floats, out: Floats) -> None:
    for s in range(ratio.shape[0]):
        widths, position = rungs.widths[s], rungs.position[s]
        for k in range(out.shape[1]):
            out[s, k] = _first_crossing(widths, rungs.reach[s, k], position, k, ratio[s])


def crossings(rungs: Rungs, ratio: Floats) -> Floats:
    """Return the half-width at which a ratio at the nodes first reaches 1 at each knot, or inf."""
    out = np.empty((*ratio.shape[:-1], rungs.reach.shape[1]))
    _crossings(rungs, _as_lines(ratio), _as_lines(out))
    return out


def first_crossing(widths: Floats, ratio: Floats, least: Floats | float = 0.0) -> Floats:
    """Return the same for a ratio on (..., widths, knots), among the widths above ``least``."""
    widths, series, (height, count) = _as_lines(widths), ratio.shape[:-2], ratio.shape[-2:]
    position = np.empty((len(widths), height, count))
    position[:] = np.arange(height * count).reshape(height, count)
    reach, starts = np.zeros((len(widths), count)) + least, np.zeros((1, 1), np.int64)
    return crossings(Rungs(widths, reach, starts, position), ratio.reshape(*series, -1))


@summing
def _faded_mean(at: float, heard: float, knots: Floats, lines: Floats) -> float:
    values, share, spoken = lines[0], lines[1], lines[2]
    total = weights = 0.0
    for j in range(knots.size):
        square = (knots[j] - at) * (knots[j] - at)
        fading = (1 + square * spoken[j]) * (1 + square * heard)
        weight = share[j] / (fading * fading)
        total, weights = total + weight * values[j], weights + weight
    return total / weights


@compiled
def _faded_means(every: Floats, lines: Floats, out: Floats) -> None:
    for s in range(out.shape[0]):
        knots = every[s]
        for k in range(knots.size):
            out[s, k] = _faded_mean(knots[k], lines[s, 3, k], knots, lines[s])


def faded_means(
    knots: Floats, values: Floats, *, share: Floats, spoken: Floats, heard: Floats
) -> Floats:
    """Return at each knot i the weighted mean of the values at all knots j, a distance d away.

    The weight is share[j] / ((1 + d^2 spoken[j]) (1 + d^2 heard[i]))^2.
    """
    out, lines = np.empty(values.shape), np.stack([values, share, spoken, heard], axis=-2)
    _faded_means(_as_lines(knots), floats(lines).reshape(-1, 4, knots.shape[-1]), _as_lines(out))
    return out


@compiled
def _interpolate(points: Floats, every: Floats, values: Floats, out: Floats) -> None:
    for s in range(out.shape[0]):
        line, knots, k = points[s], every[s], 0
        for j in range(line.size):
            # Points mostly ascend, so the search starts from the last one's place.
            while k > 0 and line[j] < knots[k - 1]:
                k -= 1
            while k < knots.size and line[j] >= knots[k]:
                k += 1
            out[s, j] = values[s, max(k - 1, 0)] if line[j] == line[j] else np.nan
            if 0 < k < knots.size:
                share = (line[j] - knots[k - 1]) / (knots[k] - knots[k - 1])
                out[s, j] += share * (values[s, k] - values[s, k - 1])


def interpolate(points: Floats, knots: Floats, values: Floats) -> Floats:
    """Return ``np.interp``. With a line of knots for each segment, the points are dealt evenly."""
    if values.ndim == 1:
        return np.interp(points, knots, values)
    out = np.empty((len(values), points.size // len(values)))
    _interpolate(floats(points).reshape(out.shape), floats(knots), floats(values), out)
    return out.reshape(points.shape)
