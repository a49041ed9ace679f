"""Atoms: values that hold far more rows than their neighbours, as zeros or a top code do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smoothband._base.errors import show, warn
from smoothband._base.tuning import Tuning
from smoothband._input.columns import Column
from smoothband._input.grid import along
from smoothband._model.responses.density.heaps import Heaps
from smoothband_engine.cdf.tally import Ties
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True)
class AtomTuning(Tuning):
    """Which spikes are atoms."""

    #: More spikes than this are part of a pattern.
    most_atoms: int = 5
    #: Within a pattern, an atom has this many times the rows of the other spikes.
    towering_ratio: float = 3.0
    #: A scale with fewer other values than this has no atoms: every value is a cell of it.
    least_other_values: int = 10


ATOMS = AtomTuning()


def read_atoms(column: Column, atoms: Any) -> Floats | None:
    """Return the values that the caller names as atoms, or None if they are to be found."""
    if isinstance(atoms, str) and atoms.lower() == "auto":
        return None
    if atoms is False or atoms is np.False_ or (isinstance(atoms, list | tuple) and not atoms):
        return np.empty(0)
    if (
        atoms is None
        or isinstance(atoms, bool | np.bool_)
        or (isinstance(atoms, str) and not column.clock)
    ):
        raise ValueError(f'atoms must be "auto", False or a list of values; got {show(atoms)}.')
    return np.unique(along(column, "atoms", atoms))


def find_atoms(
    ties: Ties, ends: tuple[float, float], *, heaps: Heaps | None, ragged: Floats | None
) -> Floats:
    """Return the spikes that neither heaps nor copies explain.

    ``ragged`` holds the counts of the values, if copies make them so.
    """
    spikes = ties.spikes
    heaped = np.isin(spikes.values, heaps.values.values if heaps else ())
    atom = np.full(
        heaped.size, ties.distinct - np.count_nonzero(~heaped) >= ATOMS.least_other_values
    )
    peers = spikes.counts[~heaped] if ragged is None else ragged
    if peers.size > ATOMS.most_atoms:
        atom = spikes.counts >= ATOMS.towering_ratio * np.sort(peers)[-ATOMS.most_atoms - 1]
        atom |= np.isin(spikes.values, ends)
    if heaps:
        atom[heaped] = heaps.stand_out(spikes.take(heaped), ends)
    return spikes.values[atom]


def warn_of_atoms(name: str, atoms: Any, shares: Floats) -> None:
    """Say that some rows were set aside."""
    largest = np.argsort(-shares, stable=True)[:5]
    listed = ", ".join(f"{atoms[k]} ({shares[k]:.1%})" for k in largest)
    warn(
        f"{name} has a mass point at {listed}{', ...' * (shares.size > 5)}. "
        "Such atoms have no density: see atom_share. The curve is that of the other rows, and "
        "integrates to their share."
    )
