"""The rows of `density` as users have them: with atoms, rounding, heaps, copies and tails."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.circle import Circle
from smoothband._core.domain import Domain
from smoothband._core.errors.copies import COPIES, Copies, find_copies, with_copies
from smoothband._core.scores.density import SharesOfGroup
from smoothband._input.index import require_distinct
from smoothband._input.table import Table, require_rows
from smoothband._local.density_settings import LEAST_ROWS
from smoothband._model.responses.density.amounts import Repeated, Unheaped, Unrounded
from smoothband._model.responses.density.atoms import find_atoms
from smoothband._model.responses.density.cells import CELLS, MOST_CELLS, Cells
from smoothband._model.responses.density.heaps import Heaps, find_heaps
from smoothband._model.responses.density.support import crowded_limits
from smoothband_engine.cdf.empirical import halve_ties, mass_squares, part_masses, with_cdf
from smoothband_engine.cdf.tally import Tally, Ties, commonest, tally_at, ties
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.segments import Segments
from smoothband_engine.fit.values import MOST_VALUES, tabulate_values
from smoothband_engine.runtime.jit import Floats

#: The order of the fit to the CDF.
P = 2


@dataclass(frozen=True)
class TailTuning(Tuning):
    """How far the curve of a density is drawn past the last row."""

    #: A tail is drawn this share of the way that the least window reaches.
    window_share: float = 0.7
    #: A tail is drawn no farther than this share of the range of the rows.
    most_range_share: float = 0.2


TAILS = TailTuning()


class Masses(NamedTuple):
    """The raw mass of each side of a group, and the sum of its rows' squared masses."""

    sums: Floats
    #: All 0 for a single side, which has no use for them.
    squares: Floats
    #: The group's clusters, if it may have any.
    clusters: SharesOfGroup | None

    @classmethod
    def of(cls, clustered: Sample | None, sides: list[Sample]) -> "Masses":
        """Weigh a group. ``clustered`` holds all its rows, if they may have clusters."""
        sums = np.array([part_masses(side).sum() for side in sides])
        squares = [sum(side.each(mass_squares)) if len(sides) > 1 else 0.0 for side in sides]
        return cls(sums, np.array(squares), SharesOfGroup(clustered) if clustered else None)


class Tied(NamedTuple):
    """What the tied values of a sample are."""

    atoms: Tally
    #: The other values, if they are few enough to list.
    values: Tally | None
    heaps: Heaps | None
    copies: Copies | None
    #: All values, atoms included.
    ties: Ties

    @classmethod
    def of(
        cls, sample: Sample, named: Floats | None, *, has_ends: bool, finds_copies: bool
    ) -> "Tied":
        """Tell atoms, heaps and copies apart. ``named`` are the caller's atoms."""
        # Untied values have no cells, and so need not be listed.
        repeats = ties(sample, MOST_CELLS if not sample.in_memory or sample.has_ties else 0)
        if repeats.largest == 1 and (named is None or not named.size):
            return cls(repeats.spikes, repeats.every, None, None, repeats)
        common = repeats.every or (
            commonest(sample, MOST_CELLS) if repeats.largest >= CELLS.least_tie else repeats.spikes
        )
        counted = _counts(sample, repeats) if finds_copies else np.empty((3, 0))
        atoms = (
            repeats.spikes.take(slice(0))
            if named is None or not named.size
            else tally_at(sample, named)
        )
        heaps, copies = _patterns(common, counted, sample.n, atoms)
        if named is None and repeats.spikes.values.size:
            ends, ragged = (
                (sample.lowest, sample.highest) if has_ends else (np.nan, np.nan),
                counted[1] if copies and not heaps else None,
            )
            chosen = find_atoms(repeats, ends, heaps=heaps, ragged=ragged)
            if (atoms := repeats.spikes.take(np.isin(repeats.spikes.values, chosen))).values.size:
                heaps, copies = _patterns(common, counted, sample.n, atoms)
        return cls(
            atoms, repeats.every and repeats.every.without(atoms.values), heaps, copies, repeats
        )


def _counts(sample: Sample, repeats: Ties) -> Floats:
    """Return the values in which to look for copies, their counts, and their runs."""
    if repeats.distinct > (1 - COPIES.least_repeats) * sample.n:
        return np.empty((3, 0))
    if repeats.every and repeats.distinct <= MOST_VALUES:
        return np.array([repeats.every.values, repeats.every.counts, np.zeros(repeats.distinct)])
    table = tabulate_values(sample, least=1)
    return np.array([table.x, table.counts, table.run])


def _patterns(
    common: Tally, counted: Floats, rows: int, atoms: Tally
) -> tuple[Heaps | None, Copies | None]:
    """Return the heaps among the rows that are no atoms, and the copies among the rest."""
    heaps = find_heaps(common.without(atoms.values), rows - int(atoms.counts.sum()), atoms.values)
    kept = ~np.isin(counted[0], np.append(atoms.values, heaps.values.values if heaps else ()))
    # An atom among the other values leaves a hole, which must not pass for raggedness.
    run = counted[2] + np.cumsum(np.isin(counted[0], atoms.values))
    return heaps, find_copies(counted[0, kept], counted[1, kept], run[kept])


class RecordedRows:
    """The rows on one side of any cutoff, split into atoms and a rest that has a density."""

    def __init__(
        self,
        table: Table,
        sample: Sample,
        masses: Masses,
        *,
        number: int,
        atoms: Floats | None,
        domain: Domain,
        finds_copies: bool,
    ) -> None:
        #: The limits that the domain sets, infinite where it sets none.
        self.given = domain.ends_of(number)
        self._cutoffs = [limit.at for limit in domain.limits_of(number)]
        self.circle = circle = domain if isinstance(domain, Circle) else None
        total, others = masses.sums.sum(), np.arange(masses.sums.size) != number
        self.tied = tied = Tied.of(sample, atoms, has_ends=not circle, finds_copies=finds_copies)
        self.atoms, self.atom_shares = tied.atoms.values, tied.atoms.masses / total
        #: The share of the group that has a density here.
        self.share = masses.sums[number] / total - self.atom_shares.sum()
        rows = sample.subset(Part.without, self.atoms) if self.atoms.size else sample
        require_rows(rows.n if rows else 0, P + 2, "a density")
        assert rows is not None
        self.cells, self.clusters = (
            self._cells(total),
            {} if masses.clusters is None else masses.clusters,
        )
        require_distinct(table, rows, P + (1 if self.cells else 2), "a density")
        if masses.clusters is not None or not self.step:
            # The mass of all other rows comes last, as if it were one more part.
            totals = np.append(
                part_masses(rows), tied.atoms.masses.sum() + masses.sums[others].sum()
            )
            rows = rows.rebuilt(with_cdf, totals, halve_ties)
        #: The rows that are no atoms.
        self.rows = rows
        copies = rows.rebuilt(with_copies, tied.copies) if tied.copies and not self.step else None
        #: What a fit at a given h uses: the rows, or the edges of their cells.
        self.as_recorded = self.cells.sample() if self.cells else copies or rows
        amounts, outer = self._amounts(Unrounded(rows, copies), total)
        _, mass, squares = amounts.counted(np.array([np.inf]))[:, 0]
        self.amounts = Repeated(amounts, circle.length) if circle else amounts
        if circle:
            self.rows = Ring(rows, circle.start, circle.length)
            outer = circle.start - circle.length / 2, circle.start + 1.5 * circle.length
        #: How far the amounts reach to either side.
        self.outer = np.array(outer)
        #: The effective number of independent rows.
        self.draws = mass**2 / squares
        inflation = (
            max(squares * total**2 / masses.squares[number], 1)
            if tied.copies and others.any()
            else 1
        )
        self.left_out_squares = (
            tied.atoms.squares.sum() + inflation * masses.squares[others].sum()
        ) / total**2
        self.all_squares = inflation * masses.squares.sum() / total**2

    @classmethod
    def joined(cls, sides: Sequence["RecordedRows"]) -> "RecordedRows":
        """Return the rows of some plain groups as segments. What differs has a line for each."""
        joined = copy(sides[0])
        joined.rows = joined.as_recorded = Segments.joined([side.rows for side in sides])
        joined.amounts = Unrounded(joined.rows, None)
        joined.outer = np.array([side.outer for side in sides])
        joined.draws = np.array([[side.draws] for side in sides])
        return joined

    @property
    def is_plain(self) -> bool:
        """Whether all rows of the group have a density here, and lie where they were recorded."""
        tied = self.tied.heaps or self.tied.copies or self.cells
        return not (tied or self.left_out_squares or self.circle)

    @property
    def step(self) -> float:
        """The step of the scale that all rows were rounded to, or 0."""
        return self.cells.step if self.cells else 0.0

    def _cells(self, total: float) -> Cells | None:
        _, values, heaps, copies, repeats = self.tied
        if heaps or not (repeats.every and values and values.counts.max() >= CELLS.least_tie):
            return None
        return Cells.of(
            copies.inflated(repeats.every) if copies else repeats.every, self.atoms, total
        )

    def _amounts(
        self, rows: Unrounded, total: float
    ) -> tuple[Cells | Unrounded | Unheaped, tuple[float, float]]:
        """Return where the mass lay before any rounding, and how far it reaches."""
        heaps, copies, ends = (
            self.tied.heaps,
            self.tied.copies,
            (self.rows.lowest, self.rows.highest),
        )
        # Copies that lie on no lattice were not rounded, so they have no cells to fill.
        if self.cells and (self.step or not copies):
            return self.cells, (self.cells.edges[0], self.cells.edges[-1])
        if heaps is None:
            return rows, ends
        # A value is rounded at least to the finest step, unless some rows are not rounded at all.
        half = heaps.levels[0].step / 2 * (heaps.values.counts.sum() > 0.98 * self.rows.n)
        low, high = max(ends[0] - half, self.given[0]), min(ends[1] + half, self.given[1])
        heaps = heaps.as_shares_of(total)
        recorded = copies.inflated(heaps.values) if copies else heaps.values
        return Unheaped(rows, recorded, heaps.splines(low, high)), (low, high)

    def limits(self, *, tails: bool) -> Floats:
        """Return where windows are cut off. With ``tails``, an end may have no limit."""
        limits = self.outer
        if tails and np.isinf(self.given).any() and not self.circle:
            limits = crowded_limits(self.rows, self.amounts, self.outer, self.draws)
        # The cell of a rounded value keeps its width, even across a bound.
        given = np.array([min(self.given[0], self.outer[0]), max(self.given[1], self.outer[1])])
        return np.where(np.isinf(self.given), limits, given)

    def heap_at_cutoff(self, points: Floats, h: Floats) -> np.ndarray:
        """Tell which windows reach a cutoff that rows may have been rounded across."""
        cutoffs = self._cutoffs if self.tied.heaps else []
        return np.abs(points[:, None] - cutoffs).min(axis=1, initial=np.inf) < h

    def drawn(self, limits: Floats) -> tuple[Any, Any]:
        """Return the range of the curve: the rows, and a little more where it has yet to fall."""
        ends = np.hstack([self.rows.lowest, self.rows.highest])
        rows, values = self.rows.reach(ends, LEAST_ROWS + P, P + 2)
        reach = np.minimum(
            TAILS.window_share * np.maximum(rows, values), TAILS.most_range_share * self.rows.range
        )
        passes = np.isinf(limits) | np.isfinite(self.given)
        drawn = np.clip(ends + [-1, 1] * reach * passes, *self.given)
        # A quantity that is never negative in the data most likely cannot be.
        drawn = np.where((ends[..., :1] >= 0) & np.isinf(self.given[0]), drawn.clip(0), drawn)
        return tuple(drawn.tolist()) if drawn.ndim == 1 else (drawn[:, :1], drawn[:, 1:])
