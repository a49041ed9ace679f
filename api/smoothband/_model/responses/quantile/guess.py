"""A pilot of one quantile of the standard noise, and Newton's step from it at each row."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._model.broken_line import BrokenLine
from smoothband._model.responses.quantile.spread import CENTRE, SCALE, WEIGHT
from smoothband._model.responses.quantile.tuning import PILOT
from smoothband._model.terms.base import RowValues
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.runtime.jit import Floats, Ints, Mask

#: The least sparsity, over the scale. It is 0 on an atom.
_LEAST_SPARSITY = 1e-9
#: Noise under this share of the mean scale is none.
_NO_NOISE = 1e-6
#: The column that marks the rows whose working response has no noise.
_NOISELESS = "noiseless"


def _at(values: BrokenLine | float, part: Part) -> Floats | float:
    return values(part) if isinstance(values, BrokenLine) else values


@dataclass(frozen=True)
class Guess:
    """Its methods take a part of the rows of the standard noise."""

    tau: float
    #: The quantile, and one over the density there.
    level: BrokenLine | float
    sparsity: BrokenLine | float
    #: Hall and Sheather's step in probability.
    step: BrokenLine | float
    #: Each gives some of what the linear terms add to the quantile, in the units of y.
    departures: tuple[RowValues, ...] = ()
    #: A pilot of y itself, and the atoms on which it is known without error.
    of_y: BrokenLine | None = None
    atoms: Floats | None = None

    def departure(self, part: Part) -> Floats:
        """Return what the linear terms add to the quantile of the standard noise."""
        return sum(shifts(part) for shifts in self.departures) / part.columns[SCALE]

    def quantile(self, part: Part) -> Floats:
        """Return the quantile of each row's standard noise."""
        level = _at(self.level, part)
        return level + self.departure(part) if self.departures else np.asarray(level)

    def _newton_step(self, part: Part, quantile: Floats) -> Floats:
        sparsity = np.maximum(_at(self.sparsity, part), _LEAST_SPARSITY)
        below = (quantile - part.rows.y) / (2 * PILOT.blur * _at(self.step, part) * sparsity)
        return sparsity * (self.tau - (below + 0.5).clip(0, 1))

    def steps(self, part: Part) -> Part:
        """Return the rows with Newton's steps as their y, in its own units."""
        steps = part.columns[SCALE] * self._newton_step(part, self.quantile(part))
        return part.with_response(steps, part.columns[WEIGHT])

    def _on_atoms(self, part: Part) -> tuple[Mask, Floats]:
        assert self.of_y is not None and self.atoms is not None
        return np.isin(of_y := self.of_y(part), self.atoms), of_y

    def working(self, part: Part) -> Part:
        """Return the rows with the working response and its weights."""
        columns, quantile = dict(part.columns), self.quantile(part)
        centre, scale, weights = (columns.pop(name) for name in (CENTRE, SCALE, WEIGHT))
        response = centre + scale * (quantile + self._newton_step(part, quantile))
        if self.of_y:
            response = np.where(*self._on_atoms(part), response)
        return replace(part.with_response(response, weights), columns=columns)

    def sizes(self, part: Part) -> Floats:
        """Return the standard deviation of each row's working response."""
        sparsity = np.maximum(_at(self.sparsity, part), _LEAST_SPARSITY)
        if self.of_y:
            sparsity = np.where(self._on_atoms(part)[0], _LEAST_SPARSITY, sparsity)
        return part.columns[SCALE] * (sparsity * np.sqrt(self.tau * (1 - self.tau)))

    def weighted_by_sizes(self, part: Part, mean_scale: float) -> Part:
        """Return the rows whose weights are those of the working response times the `sizes`."""
        sizes = self.sizes(part)
        rows = Rows(part.rows.x, w=part.columns[WEIGHT] * sizes)
        return Part(rows, columns={_NOISELESS: sizes < _NO_NOISE * mean_scale})


def count_noiseless(part: Part, ends: Floats) -> Ints:
    """Count those of the rows `weighted_by_sizes` that have no noise, between pairs of ends."""
    return np.diff(np.searchsorted(part.rows.x[part.columns[_NOISELESS]], ends))[:, 0]
