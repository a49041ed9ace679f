"""The levels of a fixed effect that a family cannot fit, or fits with a bias."""

from dataclasses import replace
from functools import partial

import numpy as np

from smoothband._base.errors import listing, warn
from smoothband._input.columns import Column
from smoothband._input.table import Table
from smoothband._model.responses.link.outcomes import Family, sizes_of
from smoothband._model.terms.cells import EffectCells, cells_of, without_cells
from smoothband_engine.runtime.jit import Floats, Mask

#: The column and the variable that hold what the dropped levels add to the curve's link.
DROPPED_SHIFT = "dropped_shift"
#: A logit's effects are too large by about one over the trials of a level. That counts under these.
_FEW_TRIALS = 10
#: With fewer levels than this, so small a sample has larger errors than that.
_MANY_LEVELS = 10


def _events_and_sizes(table: Table) -> Floats:
    """Return the weighted events of each group, and its trials or exposure."""
    sizes, weights = sizes_of(table), table.get("weights") if "weights" in table else 1.0
    lines = table.get("y"), np.ones(table.n) if sizes is None else sizes.values
    groups = int(np.prod(table.group_shape))
    return np.array([np.bincount(table.group_codes(), weights * v, groups) for v in lines], float)


def _with_shift(shifts: Floats, table: Table) -> Table:
    column = Column(DROPPED_SHIFT, shifts[table.group_codes()], None, DROPPED_SHIFT)
    return replace(table, columns=table.columns | {DROPPED_SHIFT: [column]})


def without_certain_levels(table: Table, family: Family) -> Table:
    """Drop the rows of each level of a fixed effect whose own effect would be infinite.

    The others have more events than all rows do. So each row is given the shift of the link that
    takes their mean to that of all rows of its group.
    """

    def one_sided(events: np.ndarray, trials: np.ndarray) -> Mask:
        return (events == 0) | (family.logit & (events == trials))

    def certain(cells: EffectCells, number: int) -> Mask:
        groups = cells.groups(table, number)
        # A group with no events at all has a curve, near 0.
        flat = one_sided(np.bincount(groups, cells.totals), np.bincount(groups, cells.trials))
        return one_sided(cells.totals, cells.trials) & ~flat[groups]

    left, culprits = without_cells(table, certain)
    if not culprits:
        return table
    what = f"level of {listing(culprits)} has no events{', or only events' * family.logit}"
    if not left.n:
        raise ValueError(f"Every row's {what}, which leaves nothing for the curve.")
    warn(
        f"Dropped {table.n - left.n:,} of {table.n:,} rows whose {what}: its effect is "
        "infinite. The curve's height still counts them."
    )
    with np.errstate(all="ignore"):
        of_all, of_left = (
            family.link.forward(np.divide(*np.sum(rows.each(_events_and_sizes), axis=0)))
            for rows in (table, left)
        )
        shifts = np.nan_to_num(of_all - of_left, posinf=0, neginf=0)
    return left.changed(partial(_with_shift, shifts))


def warn_of_small_levels(table: Table, family: Family) -> None:
    """Warn if a logit has an effect for every few trials, as matched sets give it."""
    controls = table.columns.get("controls", []) if family.logit else []
    numbers = [number for number, column in enumerate(controls) if column.levels is not None]
    # A share stands for many trials.
    if not numbers or not family.counted:
        return
    for number, cells in zip(numbers, cells_of(table, numbers, {}), strict=True):
        trials = cells.trials.mean()
        if cells.keys.size >= _MANY_LEVELS and 1 < trials < _FEW_TRIALS:
            warn(
                f"The levels of {controls[number].name!r} hold {trials:.2g} trials on average. "
                "With so few rows for each effect a logit is biased: its log odds ratios, and the "
                f"curve's slope, are about {trials / (trials - 1):.2g} times too large. For "
                "matched sets use a conditional logit; or leave out family, or pass the sets as "
                "cluster."
            )
            return
