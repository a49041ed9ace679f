"""The controls in a result: a label, a coefficient and a mean for each term."""

import json
from typing import Any, NamedTuple

import numpy as np

from smoothband._base.errors import listing, warn
from smoothband._core.errors.units import Holders, holders, within_units
from smoothband._input.table import Table
from smoothband._model.terms.base import Control
from smoothband._model.terms.coefficients import Coefficients
from smoothband._results.schema import LEVEL, Fields, level_key, on, term_label
from smoothband_engine.runtime.jit import Floats, Ints

#: The names that controls add to a result.
CONTROL_NAMES = (
    "control",
    "control_effect",
    "control_effect_se",
    "control_mean",
    LEVEL,
    f"{LEVEL}_effect",
)
#: A categorical control with more levels is absorbed: its effects get no standard errors.
_MOST_WITH_ERRORS = 100


def _groups_of_levels(table: Table, number: int) -> Holders | None:
    return holders(table.columns["controls"][number].values, table.group_codes())


def _lies_within_groups(table: Table, number: int, occurring: Ints) -> bool:
    """Tell whether a control has many levels, each of them in one group only."""
    if "by" not in table or occurring.size <= _MOST_WITH_ERRORS:
        return False
    by_partition = table.each(_groups_of_levels, number)
    held = within_units(by_partition)
    return held is not None and bool(np.ptp(held[1]) > 0)


class _Place(NamedTuple):
    """Where a control's terms lie among the labels."""

    #: The levels that have a term, and the position of the first.
    levels: Ints
    start: int

    def of(self, levels: Ints) -> Ints:
        """Return the positions of some of those levels."""
        return self.start + np.searchsorted(self.levels, levels)


class _Reported(NamedTuple):
    """One group's terms."""

    #: (3, terms) the coefficients, their errors and the means.
    values: Floats
    #: The controls with some effect that is not identified.
    overlapping: list[str]
    #: The positions of the terms whose errors rest on one cluster.
    in_one_cluster: Ints
    #: The positions of all terms that were given errors, and their pulls on the coefficients.
    places: list[int]
    pull: Floats


class ControlTable:
    """The terms of all groups. A categorical control has one for each level but its first.

    Many levels that each lie in one group have a list of their own, since a table of all groups by
    all levels would be nearly empty, and would grow as the square of the data.
    """

    def __init__(self, table: Table, controls: list[Control]) -> None:
        self.means = {control.column.name: control.held_at for control in controls}
        self.labels, self.levels = list[str](), list[str]()
        self._places: dict[str, _Place] = {}
        self._within_groups: dict[str, _Place] = {}
        self._bases: dict[str, str | None] = {}
        for number, column in enumerate(table.columns["controls"]):
            name, occurring = column.name, np.flatnonzero(self.means[column.name])
            keys = (
                []
                if column.levels is None
                else list(map(level_key, column.levels[occurring].tolist()))
            )
            self._bases[name], labels = (
                keys[0] if keys else None,
                [term_label(name, k) for k in keys],
            )
            if _lies_within_groups(table, number, occurring):
                self._within_groups[name] = _Place(occurring, len(self.levels))
                self.levels += labels
            else:
                self._places[name] = _Place(occurring[1:], len(self.labels))
                self.labels += labels[1:] if keys else [name]

    def coords(self) -> dict[str, Any]:
        """Return the coordinates of the terms."""
        levels = {LEVEL: np.array(self.levels, dtype=object)} if self.levels else {}
        return {"control": np.array(self.labels, dtype=object)} | levels

    def attrs(self) -> dict[str, Any]:
        """Name the controls, each with its first level if it is categorical."""
        return {
            "controls": json.dumps(self._bases),
            "controls_within_groups": list(self._within_groups) or None,
        }

    def fields(
        self, groups: list[Coefficients | None], *, warns: bool
    ) -> tuple[list[Fields], Fields]:
        """Return each group's variables and those of all, and warn of what they cannot say."""
        levels, blank = np.full(len(self.levels), np.nan), np.full((3, len(self.labels)), np.nan)
        reported = [self._of_group(group, levels) if group else None for group in groups]
        if warns:
            _warn_of_lacking([group for group in groups if group])
            self._warn_of_errors([one for one in reported if one])
        each = [
            on(("control",), control_effect=effect, control_effect_se=se, control_mean=mean)
            for effect, se, mean in (one.values if one else blank for one in reported)
        ]
        return each, on((LEVEL,), **{f"{LEVEL}_effect": levels}) if self.levels else {}

    def _of_group(self, coefficients: Coefficients, levels: Floats) -> _Reported:
        """Return one group's terms, and enter those that are its alone in ``levels``."""
        adjustment, model = coefficients.adjustment, coefficients.model
        numeric = [column for column in model.numeric if column.arg == "controls"]
        effect, se, mean = values = np.full((3, len(self.labels)), np.nan)
        places = [self._places[column.name].start for column in numeric]
        effect[places] = model.coefficients[: len(numeric)]
        mean[places] = [self.means[column.name][0] for column in numeric]
        pulls, overlapping = [np.eye(len(numeric), model.coefficients.size)], []
        for j, (column, present) in enumerate(zip(model.factors, model.present, strict=True)):
            assert model.effects
            first = len(model.numeric) + model.effects.spans[j].start
            effects, shares = model.coefficients[first : first + present.size], adjustment.shares[j]
            identified = model.effects.identified[j]
            overlapping += [column.name] * (not identified.all())
            if place := self._within_groups.get(column.name):
                levels[place.of(present)] = effects - shares @ effects
                continue
            place = self._places[column.name]
            listed = np.isin(present, place.levels)
            mean[place.of(present[listed])] = shares[listed]
            # The group's own first level is the base, even if it is not that of all groups.
            effect[place.of(present[1:])] = effects[1:] - effects[0]
            if present.size <= _MOST_WITH_ERRORS and not coefficients.nested[j]:
                pull = np.eye(present.size, model.coefficients.size, first)
                pulls.append((pull - pull[0])[1:][identified[1:]])
                places += place.of(present[1:][identified[1:]]).tolist()
        alone, pull = np.zeros(0, bool), np.concatenate(pulls)
        if places:
            alone = coefficients.rests_on_one_cluster(pull)
            se[places] = np.where(alone, np.nan, coefficients.products(pull, joint=False)[0] ** 0.5)
        return _Reported(values, overlapping, np.array(places, np.int64)[alone], places, pull)

    def pulls(self, coefficients: Coefficients, positions: Ints) -> Floats:
        """Return some terms as sums of one group's coefficients: 0 for one that has no error."""
        reported = self._of_group(coefficients, np.empty(len(self.levels)))
        return (positions[:, None] == np.array(reported.places, np.int64)) @ reported.pull

    def _warn_of_errors(self, groups: list[_Reported]) -> None:
        if names := sorted({name for group in groups for name in group.overlapping}):
            warn(
                f"Some effects of {listing(names)} are not identified: one control lies within "
                "another, or the rows fall into separate sets. The curve does not depend on them. "
                "control_effect holds one of many solutions, with no standard errors for those."
            )
        if places := sorted({place for group in groups for place in group.in_one_cluster}):
            warn(
                f"The effect of {listing(self.labels[place] for place in places)} rests on one "
                "cluster, which cannot show its own noise, so control_effect_se is NaN."
            )


def _warn_of_lacking(groups: list[Coefficients]) -> None:
    """Say that the groups are not all held at the same mix of levels."""
    if names := sorted({name for group in groups for name in group.adjustment.lacking}):
        warn(
            f"Some groups lack some levels of {listing(names)}. Each is held at the pooled shares "
            "of the levels that it has, so their curves differ by that mix too. A group that lacks "
            "the first level measures its effects from the first that it has."
        )
