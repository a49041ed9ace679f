"""Carry sums between sites and the lattice, and score the leave-one-out CDF of each site's rows.

A site is a set of rows that share their x and their weight, or a node that stands in for the
weights of many rows at one x. The counts of such a node are fractions, and can be negative.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import add_multiple, dot, fill
from smoothband_engine.runtime.jit import Floats, Ints, compiled, step, summing


class Stencils(NamedTuple):
    """The lattice nodes that stand in for each of U sites."""

    #: (U,) each site's first node, and (order^splines,) the others' distances from it.
    first: Ints
    offsets: Ints
    #: (splines, U, order) the weights along each axis that interpolates.
    weights: Floats


class SiteCounts(NamedTuple):
    """A sparse matrix in CSR form: how many of each site's rows each node of y stands for."""

    starts: Ints
    nodes: Ints
    counts: Floats


class SiteFits(NamedTuple):
    """Row i of site u has the CDF sum over a of b[u, a] R_a(u), less own[u] times its G."""

    #: (U,) the weight of one row, 0 for a site that is not to be scored; and the number of rows.
    weight: Floats
    rows: Floats
    #: (U, terms) the coefficients, and the part of each R_a that one row's G adds to it.
    b: Floats
    self_terms: Floats


@step
def _weights(stencils: Stencils, u: int, out: Floats) -> None:
    """Write the products of a site's weights along the axes."""
    order, size = stencils.weights.shape[2], 1
    out[0] = 1.0
    for k in range(len(stencils.weights)):
        for i in range(size - 1, -1, -1):
            before = out[i]
            for j in range(order):
                out[i * order + j] = before * stencils.weights[k, u, j]
        size *= order


@step
def _scatter(stencils: Stencils, u: int, w: Floats, scale: float, line: Floats, to: Floats) -> None:
    for j in range(w.size):
        add_multiple(to[stencils.first[u] + stencils.offsets[j]], scale * w[j], line)


@step
def _collect(stencils: Stencils, u: int, w: Floats, lattice: Floats, out: Floats) -> None:
    fill(out, 0.0)
    for j in range(w.size):
        add_multiple(out, w[j], lattice[stencils.first[u] + stencils.offsets[j]])


@step
def _site_sum(site_counts: SiteCounts, u: int, table: Floats, out: Floats) -> None:
    fill(out, 0.0)
    for entry in range(site_counts.starts[u], site_counts.starts[u + 1]):
        add_multiple(out, site_counts.counts[entry], table[site_counts.nodes[entry]])


@compiled
def spread(stencils: Stencils, values: Floats, out: Floats) -> None:
    """Add (terms, U) values to (terms, nodes) lattices."""
    w = np.empty(stencils.offsets.size)
    for u in range(stencils.first.size):
        _weights(stencils, u, w)
        for a in range(len(out)):
            for j in range(w.size):
                out[a, stencils.first[u] + stencils.offsets[j]] += w[j] * values[a, u]


@compiled
def read_lattice(stencils: Stencils, lattices: Floats, out: Floats) -> None:
    """Write the (terms, U) values of (terms, nodes) lattices."""
    w = np.empty(stencils.offsets.size)
    for u in range(stencils.first.size):
        _weights(stencils, u, w)
        for a in range(len(out)):
            total = 0.0
            for j in range(w.size):
                total += w[j] * lattices[a, stencils.first[u] + stencils.offsets[j]]
            out[a, u] = total


@compiled
def spread_rows(
    stencils: Stencils, site_counts: SiteCounts, weight: Floats, table: Floats, out: Floats
) -> None:
    """Add each row's line of a table on the nodes of y, times its weight, to a lattice."""
    w, line = np.empty(stencils.offsets.size), np.empty(table.shape[1])
    for u in range(weight.size):
        _site_sum(site_counts, u, table, line)
        _weights(stencils, u, w)
        _scatter(stencils, u, w, weight[u], line, out)


@summing
def _errors(
    alpha: Floats, beta: float, count: float, table: Floats, v: int, total: Floats
) -> tuple[float, float, float]:
    """Add node v's errors to ``total``; return their products with themselves, G and D."""
    square = with_g = with_d = 0.0
    g, d, below = table[0, v], table[1, v], table[2, v]
    for i in range(alpha.size):
        error = alpha[i] - beta * g[i] - below[i]
        total[i] += count * error
        square += error * error
        with_g += error * g[i]
        with_d += error * d[i]
    return count * square, count * with_g, count * with_d


@compiled
def score_sites(
    stencils: Stencils,
    site_counts: SiteCounts,
    fits: SiteFits,
    table: Floats,
    sums: Floats,
    pulls: Floats,
    out: Floats,
) -> None:
    """Sum the squared errors of each site's rows, and take half their weighted derivatives.

    ``table`` holds G, its slope D in log h, and the indicator, each as (nodes of y, channels).
    ``sums`` holds the lattice of each R_a, and ``pulls`` gains the derivative in it. A line of
    ``out`` gains the errors, the derivative in log h through the rows' own G, and those in b.
    """
    terms, channels = len(sums), table.shape[2]
    w, r = np.empty(stencils.offsets.size), np.empty((terms, channels))
    alpha, total, single = np.empty(channels), np.empty(channels), np.empty((3, 1, channels))
    for u in range(fits.weight.size):
        weight, b = fits.weight[u], fits.b[u]
        if weight == 0.0:
            continue
        _weights(stencils, u, w)
        fill(alpha, 0.0)
        fill(total, 0.0)
        beta = square = with_g = with_d = 0.0
        for a in range(terms):
            _collect(stencils, u, w, sums[a], r[a])
            add_multiple(alpha, b[a], r[a])
            beta += b[a] * fits.self_terms[u, a]
        if fits.rows[u] == 1.0:
            # Only a lone row can have a large beta, which would magnify the error of G squared.
            for k in range(2):
                _site_sum(site_counts, u, table[k], single[k, 0])
            below = table[2, site_counts.nodes[site_counts.starts[u]]]
            for i in range(channels):
                single[2, 0, i] = below[i]
            square, with_g, with_d = _errors(alpha, beta, 1.0, single, 0, total)
        else:
            for entry in range(site_counts.starts[u], site_counts.starts[u + 1]):
                own = _errors(
                    alpha, beta, site_counts.counts[entry], table, site_counts.nodes[entry], total
                )
                square, with_g, with_d = square + own[0], with_g + own[1], with_d + own[2]
        out[u, 0] += square
        out[u, 1] -= weight * beta * with_d
        for a in range(terms):
            out[u, 2 + a] += weight * (dot(total, r[a]) - fits.self_terms[u, a] * with_g)
            _scatter(stencils, u, w, weight * b[a], total, pulls[a])
