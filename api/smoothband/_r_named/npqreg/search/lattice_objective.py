"""Score the leave-one-out CDF of all rows in near-linear time, by kernel sums on a lattice.

With z the monomials in the distances from a site, T the kernel sum of z z' over the other rows
and R that of z G, the fit is b' R where T b = (1, 0, ...). The sites at which the lattice cannot
give that accurately, in sparse tails, are left to direct sums.
"""

from collections.abc import Callable
from functools import partial
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from smoothband._r_named.npqreg.model.kernel_cdf import KernelCdf
from smoothband._r_named.npqreg.model.sample import MixedSample
from smoothband._r_named.npqreg.model.sites import smooth_y
from smoothband._r_named.npqreg.search import axes
from smoothband._r_named.npqreg.search.axes import Ruler, rung
from smoothband._r_named.npqreg.search.direct import Target
from smoothband._r_named.npqreg.search.scored_sites import ScoredSites
from smoothband_engine.mixed.lattice import KernelSums, LatticeAxis, Term
from smoothband_engine.mixed.moments import Factored
from smoothband_engine.mixed.response import STRETCH, ResponseKernel, cdf_lines
from smoothband_engine.mixed.stencils import (
    SiteCounts,
    SiteFits,
    Stencils,
    read_lattice,
    score_sites,
    spread,
    spread_rows,
)
from smoothband_engine.runtime.jit import Floats, Ints, floats, threads
from smoothband_engine.runtime.threads import even_blocks, map_on_threads

#: Up to this many distinct values, y is not interpolated. Past it, a piece has so many nodes.
_FEW_Y, _Y_ORDER = 1500, 4
#: Entries of the counts for earlier widths that are kept.
_KEPT_COUNTS = 3_500_000
#: The order of the splines, and the values up to which a column needs none: for one or two
#: continuous columns, and for more.
_SPLINES = (8, 128), (6, 32)
#: The lattice serves a site if its own row would weigh less than this many times all the others:
#: with splines, and with rounding as the only error.
_LONELY, _LONELY_EXACT = 30.0, 1e6
#: The least pivot of T as a share of its diagonal entry, with splines and without; and that of a
#: monomial in a column with splines, as a share of T's first entry.
_PIVOT, _PIVOT_EXACT, _PIVOT_SPLINE = 1e-3, 1e-6, 0.02
#: Grid points in one job, the entries that one array of a job should hold, and the most nodes.
_CHANNELS, _ENTRIES, _MOST_NODES = 52, 1 << 19, 1 << 20


class Scored(NamedTuple):
    """The weighted squared errors of most rows, then half their gradient; and the other rows."""

    sums: Floats
    left: Ints


class _Lattice(NamedTuple):
    """The kernel at one set of bandwidths."""

    stencils: Stencils
    axes: list[LatticeAxis]
    size: int
    terms: list[Term]


class LatticeScores:
    """The lattice of one sample, with the nodes of the latest bandwidths."""

    def __init__(self, sample: MixedSample, target: Target, tick: Callable[[], object]) -> None:
        self.sample, self.target, self.tick = sample, target, tick
        self.sites = sites = ScoredSites(sample)
        self.weight = sites.weight
        self.groups = axes.group_columns(sample.cells)
        # This moves at each point of the grid, and again just past it.
        points, y = np.sort(target.grid), sites.distinct.y
        self._cuts = np.searchsorted(points, y) + np.searchsorted(points, y, "right")
        self._rulers: dict[int, Ruler] = {}
        self._stencils: Stencils | None = None
        self._counts: dict[float, tuple[Floats, SiteCounts]] = {}

    def _site_counts(self, h: float) -> tuple[Floats, SiteCounts]:
        """Return the nodes of y, in pieces on which the target is constant, and their counts."""
        sample, sites, spread = self.sample, self.sites, self.sample.sds[0]
        exact = sites.distinct.y.size <= _FEW_Y or not smooth_y(sample)
        width = 0.0 if exact else rung(min(h * 2 / sample.settings.cykerorder, spread), spread, 1)
        if width not in self._counts:
            while sum(own.nodes.size for _, own in self._counts.values()) > _KEPT_COUNTS:
                del self._counts[next(iter(self._counts))]
            nodes = sites.distinct.y_nodes(width, _Y_ORDER, self._cuts)
            counts = sites.on_nodes(nodes)
            indices = counts.indptr.astype(np.int64), counts.indices.astype(np.int32, copy=False)
            self._counts[width] = nodes.at, SiteCounts(*indices, counts.data)
        return self._counts[width]

    def _measure(self, model: KernelCdf) -> list[Ruler]:
        """Return the nodes of each continuous column."""
        sample, (order, few) = self.sample, _SPLINES[len(self.sample.x) > 2]
        # Along one axis, a finer step costs less than laying the sites out more often.
        rungs = 3 if len(sample.x) > 1 else 1
        for k, h in enumerate(model.bw[sample.widths[1:]]):
            spread, scale = sample.sds[1 + k], min(h, sample.ranges[k] / 4)
            # A slope must be resolved where the rows crowd, however far a few of them lie.
            step = rung(min(scale, 2 * spread) if model.degree[k] else scale, spread, rungs) / 2
            known = self._rulers.get(k)
            if known is None or (known.step != step and self.sites.columns[k][0].size > few):
                self._stencils = None
                self._rulers[k] = Ruler(self.sites, k, step, order, few)
        return list(self._rulers.values())

    def cost(self, model: KernelCdf) -> float:
        """Return the rough nanoseconds of an evaluation; infinite if the lattice cannot serve."""
        if max(model.degree, default=0) > 1:
            return np.inf
        pairs = list(zip(self._measure(model), model.bw[self.sample.widths[1:]], strict=True))
        sizes, terms = [len(g.levels) for g in self.groups], 1 + len(model.covariates.exponents)
        nodes = prod(sizes) * prod(ruler.size for ruler, _ in pairs)
        lags = max((r.reach(h) for r, h in pairs if not r.exact), default=0)
        if nodes * terms > _MOST_NODES or lags > axes.MOST_LAGS:
            return np.inf
        bands = [ruler.band(h) for ruler, h in pairs]
        products = sum(size + axes.OVERHEAD for size in sizes + bands) * (1 + terms) / 2
        stencil = prod(ruler.width for ruler, _ in pairs)
        tables = sum(ruler.size * band for (ruler, _), band in zip(pairs, bands, strict=True))
        each = 0.2 * nodes * products + self.sites.size * (2 + 0.2 * stencil * (1 + terms))
        pairs_of_cells = sum((len(g.levels) * len(g.columns)) ** 2 for g in self.groups)
        return each * self.target.size + 30 * tables * terms + 3 * pairs_of_cells

    def _lay_out(self, model: KernelCdf) -> tuple[_Lattice, Callable[[Term], Floats | float]]:
        """Return the lattice, and what one row adds to each term of its own site's sums."""
        rulers, widths = self._measure(model), model.bw[self.sample.widths[1:]]
        if self._stencils is None:
            self._stencils = axes.stencils(self.sites, self.groups, rulers)
        built = [r.axis(h, 2 * d) for r, h, d in zip(rulers, widths, model.degree, strict=True)]
        every = [group.axis(model) for group in self.groups] + [axis for axis, _ in built]
        skip = len(self.groups)
        terms = [(0,) * len(every), *((0,) * skip + tuple(e) for e in model.covariates.exponents)]

        def own(term: Term) -> Floats | float:
            factors = (each[e] for (_, each), e in zip(built, term[skip:], strict=True))
            return self.weight * prod(factors)

        return _Lattice(self._stencils, every, prod(axis.size for axis in every), terms), own

    def _unreliable(self, factored: Factored, b: Floats, terms: list[Term]) -> np.ndarray:
        """Tell at which sites the fit magnifies the lattice's errors."""
        rulers, first = list(self._rulers.values()), factored.pivots[0]
        exact = all(ruler.exact for ruler in rulers)
        good = (first > 0) & (b[0] * self.weight < (_LONELY_EXACT if exact else _LONELY))
        for a, term in enumerate(terms[1:], 1):
            good &= factored.pivots[a] > (_PIVOT_EXACT if exact else _PIVOT) * factored.diagonal[a]
            if any(e and not r.exact for r, e in zip(rulers, term[-len(rulers) :], strict=True)):
                good &= factored.pivots[a] > _PIVOT_SPLINE * first
        return ~good | np.any([ruler.lost for ruler in rulers], axis=0)

    def _slab(
        self,
        grid: _Lattice,
        response: ResponseKernel,
        site_counts: SiteCounts,
        fits: SiteFits,
        gradient: bool,
        slab: slice,
    ) -> tuple[Floats, Floats]:
        """Return the lines of `score_sites` on a slab of the grid, and the slopes through R."""
        g, stretch = cdf_lines(response, self.target.grid[slab], STRETCH)
        # Channels of zeros fill the last vector of each loop, and score nothing.
        table = np.zeros((3, response.y.size, len(g) + -len(g) % 4))
        table[:, :, : len(g)] = g.T, stretch.T, self.target.at(response.y, slab)

        def on_lattice(lines: Floats) -> Floats:
            out = np.zeros((grid.size, lines.shape[1]))
            spread_rows(grid.stencils, site_counts, self.weight, lines, out)
            return out

        summed = KernelSums(grid.axes, grid.terms, on_lattice(table[0]))
        pulls, slope = np.zeros(summed.sums.shape), np.zeros(self.sample.units.size)
        out = np.zeros((self.sites.size, 2 + len(grid.terms)))
        score_sites(grid.stencils, site_counts, fits, table, summed.sums, pulls, out)
        if gradient:
            back = summed.pull_back(pulls, slope)
            slope[0] += np.vdot(back, on_lattice(table[1]))
        self.tick()
        return out, slope

    def _errors(
        self, model: KernelCdf, grid: _Lattice, fits: SiteFits, gradient: bool
    ) -> tuple[Floats, Floats]:
        at, site_counts = self._site_counts(model.bw[0])
        job = partial(self._slab, grid, model.response_at(at), site_counts, fits, gradient)
        # Narrow slabs keep the lattice in the cache, and wide ones speed a long pass over sites.
        entries = _ENTRIES * (4 if site_counts.nodes.size > 8 * grid.size else 1)
        channels = min(max(entries // max(grid.size, at.size), 4) // 4 * 4, _CHANNELS)
        # An odd slab would run alone, while the other threads wait.
        count = 2 * ceil(self.target.size / (2 * channels))
        slabs = even_blocks(self.target.size, ceil(self.target.size / count))
        lines, slope = np.zeros((self.sites.size, 2 + len(grid.terms))), np.zeros(model.bw.size)
        # Each job returns lines for all sites, so only so many are held at once.
        for batch in even_blocks(len(slabs), max(8 * _ENTRIES // lines.size, threads())):
            for own_lines, own_slope in map_on_threads(job, slabs[batch]):
                lines += own_lines
                slope += own_slope
        return lines, slope

    def __call__(self, model: KernelCdf, gradient: bool) -> Scored:
        """Score the rows that the lattice can."""
        # Counting anew takes much memory, so it comes before the arrays of an evaluation.
        self._site_counts(model.bw[0])
        (grid, own), sites = self._lay_out(model), self.sites
        products = [[tuple(np.add(a, b)) for b in grid.terms] for a in grid.terms]
        moments = list(dict.fromkeys(term for line in products for term in line))
        place = np.array([[moments.index(term) for term in line] for line in products])
        mass, values = np.zeros((1, grid.size)), np.empty((len(moments), sites.size))
        spread(grid.stencils, (self.weight * sites.counts)[None], mass)
        summed = KernelSums(grid.axes, moments, mass.T)
        read_lattice(grid.stencils, summed.sums[..., 0], values)
        for line, term in zip(values, moments, strict=True):
            line -= own(term)
        factored = Factored(values[place])
        b = factored.solve(np.eye(len(place), 1))
        left = sites.pool_total(self._unreliable(factored, b, grid.terms)) > 0
        own_terms = np.column_stack([own(term) for term in grid.terms])
        for _ in range(2):
            fits = SiteFits(np.where(left, 0.0, self.weight), sites.rows, floats(b.T), own_terms)
            lines, slope = self._errors(model, grid, fits, gradient)
            # The direct sums cap each row's errors, which only a wild extrapolation reaches.
            excess = self.weight * (lines[:, 0] - sites.counts * self.target.size)
            if not (wild := sites.pool_total(excess) > 0).any():
                break
            left |= wild
        if gradient:
            b, pulls = np.where(left, 0.0, [b, factored.solve(lines[:, 2:].T)])
            values[:] = 0
            for (i, j), k in np.ndenumerate(place):
                values[k] -= pulls[i] * b[j]
            on_lattice = np.zeros((len(moments), grid.size))
            spread(grid.stencils, values, on_lattice)
            summed.pull_back(on_lattice[..., None], slope)
            slope[0] += lines[:, 1].sum()
        total = np.sum(self.weight * lines[:, 0])
        return Scored(np.append(total, slope), np.flatnonzero(left[sites.first]))
