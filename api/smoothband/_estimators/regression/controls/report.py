"""The controls in a result: a label, a coefficient and a mean for each term."""

import json
from typing import Any

import numpy as np

from smoothband._base.errors import listing, warn
from smoothband._estimators.regression.controls.adjust import Adjustment
from smoothband._estimators.regression.controls.coefficients import Coefficients
from smoothband._input.table import Table
from smoothband._results.schema import Fields, level_key, on, term_label
from smoothband_engine.runtime.jit import Floats

#: The names that controls add to a result.
CONTROL_NAMES = ("control", "control_effect", "control_effect_se", "control_mean")
#: A categorical control with more levels is absorbed: its effects get no standard errors.
_MOST_WITH_ERRORS = 100


def _means(table: Table) -> dict[str, Floats]:
    """Return each control's mean over all groups, or the share of each of its levels."""
    w, out = table.get("weights"), {}
    for column in table.columns["controls"]:
        if column.levels is None:
            out[column.name] = np.atleast_1d(np.average(column.values, weights=w))
        else:
            masses = np.bincount(column.values, w, len(column.levels))
            out[column.name] = masses / masses.sum()
    return out


class Terms:
    """The terms of all groups. A categorical control has one for each level but its first."""

    def __init__(self, table: Table) -> None:
        controls, means = table.columns["controls"], _means(table)
        self.means, self.labels = means, list[str]()
        #: For each control, its levels that have a term, and where those start.
        self._places: dict[str, tuple[np.ndarray, int]] = {}
        self._bases: dict[str, str | None] = {}
        for column in controls:
            occurring = np.flatnonzero(means[column.name])
            self._places[column.name] = occurring[1:], len(self.labels)
            if column.levels is None:
                self._bases[column.name] = None
                self.labels.append(column.name)
            else:
                self._bases[column.name], *others = map(level_key, column.levels[occurring])
                self.labels += [term_label(column.name, level) for level in others]

    def coords(self) -> dict[str, Any]:
        """Return the coordinate of the terms."""
        return {"control": np.array(self.labels, dtype=object)}

    def attrs(self) -> dict[str, Any]:
        """Name the controls, each with its first level if it is categorical."""
        return {"controls": json.dumps(self._bases)}

    def fields(self, coefficients: Coefficients) -> Fields:
        """Return one group's coefficients. Those of levels that it lacks are NaN."""
        adjustment, model = coefficients.adjustment, coefficients.model
        numeric = model.numeric[: model.season.start]
        k = len(numeric)
        effect, se, mean = np.full((3, len(self.labels)), np.nan)
        places = [self._places[column.name][1] for column in numeric]
        effect[places] = model.coefficients[:k]
        mean[places] = [self.means[column.name][0] for column in numeric]
        pulls, k = [np.eye(k, model.coefficients.size)], len(model.numeric)
        for column, held, shares, nested in zip(
            model.factors, model.held, adjustment.shares, coefficients.nested, strict=True
        ):
            (levels, start), effects = (
                self._places[column.name],
                model.coefficients[k : k + held.size],
            )
            listed = np.isin(held, levels)
            where = start + np.searchsorted(levels, held[listed])
            effect[where], mean[where] = (effects - effects[0])[listed], shares[listed]
            if held.size <= _MOST_WITH_ERRORS and not nested:
                pull = np.eye(held.size, model.coefficients.size, k)
                pulls.append((pull - pull[0])[listed])
                places += where.tolist()
            k += held.size
        if places:
            se[places] = np.sqrt(coefficients.products(np.concatenate(pulls), joint=False)[0])
        return on(("control",), control_effect=effect, control_effect_se=se, control_mean=mean)


def warn_of_lacking(adjustments: list[Adjustment]) -> None:
    """Say that the groups are not all held at the same mix of levels."""
    if names := sorted({name for group in adjustments for name in group.lacking}):
        warn(
            f"Some groups lack some levels of {listing(names)}. Each is held at the pooled shares "
            "of the levels that it has, so their curves differ by that mix too."
        )
