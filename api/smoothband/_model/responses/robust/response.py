"""``robust=True``: the local mean of the rows that are not wild, with the far ones drawn in."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smoothband._base.errors import warn
from smoothband._input.index import Needs
from smoothband._input.missing_codes import missing_codes
from smoothband._input.table import Table
from smoothband._model.bandwidth import climb
from smoothband._model.model import Model
from smoothband._model.responses.mean import Regression
from smoothband._model.responses.quantile.pilot import Pilot
from smoothband._model.responses.quantile.rows import further_columns, settled
from smoothband._model.responses.quantile.spread import pilot_settings
from smoothband._model.responses.robust.pilots import Centre, first_centre, next_centre
from smoothband._model.responses.robust.taming import CENTRE, SCALE, Tamed, WildScale, least_scale
from smoothband._model.responses.robust.tuning import ROBUST
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.working import PreparedGroup, Working
from smoothband._results.schema import Fields, on
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: Fewer rows cannot show which of them are wild.
_LEAST_ROWS = 10
#: A larger share of wild rows is a part of the distribution, and is warned of.
_MANY = 0.15


class Judgement(NamedTuple):
    """What a result says of a group's wild rows."""

    #: The rows that were kept, with their working response before any terms are taken out.
    kept: Sample
    set_aside: int
    scale: WildScale


def _without(part: Part, values: Floats) -> Part | None:
    return part.take(~np.isin(part.rows.y, values))


def _large_moves(part: Part, centre: Centre) -> float:
    """Add up how far beyond one scale a new pilot lies from the rows' last."""
    moves = np.abs(centre(part) - part.columns[CENTRE]) / part.columns[SCALE]
    return (moves[moves > 1] - 1).sum()


class Robust(Regression):
    """An M-estimate of the curve, by Newton's steps from local medians."""

    def needs(self, model: Model) -> Needs:
        needs = super().needs(model)
        return Needs(max(needs.rows, _LEAST_ROWS), max(needs.values, 3), "a robust fit")

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        return further_columns(table)

    def reserved(self, model: Model) -> tuple[str, ...]:
        return *super().reserved(model), "n_set_aside", "wild_beyond"

    def point_names(self, model: Model) -> tuple[str, ...]:
        return *super().point_names(model), "wild_beyond"

    def total_names(self, model: Model) -> tuple[str, ...]:
        return ("n_set_aside",)

    def _of_rows(self, model: Model, table: Table, rows: Sample) -> Working:
        sides = [self.side_of(side) for side in self.checked_sides(model, table, rows)]
        return self.as_working(model, rows, sides)

    def first_centre(self, rows: Pilot, mean: Working) -> Centre:
        """Return a pilot on which wild rows have no pull."""
        return first_centre(rows, mean)

    def refitted(self, rows: Pilot, tamed: Working) -> tuple[Working, Centre]:
        """Take some tamed rows through the steps before the grid, and return their fit too."""
        tamed = with_terms_and_errors(tamed)
        tamed = replace(tamed, climbed=climb(tamed))
        return tamed, next_centre(rows, tamed)

    def working(self, model: Model, table: Table, rows: Sample) -> list[Working]:
        """Tame the rows by a pilot and fit them, until the fit leaves that pilot where it was."""
        count, rows = rows.n, settled(rows)
        # A long run of a code for missing readings would pass for a feature of the curve.
        if codes := [*missing_codes(table)]:
            rows = rows.subset(_without, np.array(codes) - rows.offset) or rows
        pilot = replace(self, settings=pilot_settings(self.settings))
        mean, least = pilot._of_rows(model, table, rows), least_scale(rows)
        sides = Pilot.of(rows, [side.rows for side in mean.sides], model.domain)
        centre = self.first_centre(sides, mean)
        for _ in range(ROBUST.most_fits):
            kept, scale = Tamed.of(rows, sides, centre, least)
            working, centre = self.refitted(sides, pilot._of_rows(model, table, kept))
            if sum(kept.each(_large_moves, centre)) <= ROBUST.settled:
                break
        if self.settings != pilot.settings:
            working = self._of_rows(model, table, kept)
        return [replace(working, pilot=Judgement(kept, count - kept.n, scale))]

    def fitted_rows(self, rows: Sample, curves: list[Working]) -> Sample:
        return curves[0].pilot.kept

    def at_points(self, group: PreparedGroup, points: Floats) -> Fields:
        return on(wild_beyond=ROBUST.wild_beyond * group.curves[0].pilot.scale.at(points))

    def describe(self, model: Model, groups: Groups[PreparedGroup]) -> Description:
        return with_wild_rows(super().describe(model, groups), groups)


def with_wild_rows(description: Description, groups: Groups[PreparedGroup]) -> Description:
    """Add each group's count of the rows that were set aside, and warn if that is large."""
    counts = [group.curves[0].pilot.set_aside if group else np.nan for group in groups.prepared]
    shares = [n / (n + g.sample.n) for n, g in zip(counts, groups.prepared, strict=True) if g]
    if (most := max(shares, default=0)) > _MANY:
        warn(
            f"robust=True set aside {most:.0%} of the rows{' of a group' * (len(groups) > 1)}. So "
            "many are a part of the data, and the fit describes the others only. For all of a "
            "skewed y, use quantiles or its logarithm."
        )
    fields = groups.grouping.stack([on((), n_set_aside=np.array(float(n))) for n in counts])
    return replace(description, attrs={**description.attrs, "robust": True}, fields=fields)
