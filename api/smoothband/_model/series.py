"""What a result of `smooth` says of its groups as series in time."""

from typing import Any

import numpy as np

from smoothband._base import limits
from smoothband._base.errors import warn
from smoothband._core.errors.kinds import Found
from smoothband._input.columns import Column
from smoothband._input.period import NAMED
from smoothband._model.terms.season import Seasons
from smoothband._results.schema import Fields, on

#: A cycle is a year, a week or a day if its period is within this share of one.
_NEAR = 0.04


def describe_series(
    groups: list[Found | None], column: Column, seasons: Seasons | None
) -> tuple[dict[str, Any], list[Fields]]:
    """Name the cycles that are left in the curves, and give each one's autocorrelation."""
    fitted = [found for found in groups if found]
    if any(found.unexamined for found in fitted):
        warn(
            f"{column.title} looks like time, but partitioned data with over "
            f"{limits.GATHERED_TIMES:,} distinct times are not searched for serial errors. If "
            "there are any, the intervals are too narrow. Pass blocks of time as cluster, or "
            'errors="independent" if that holds, or call .compute() on the data.'
        )
    periods = np.concatenate([found.cycles for found in fitted])
    removed = [period.length for period in seasons.periods] if seasons else []
    named = [
        name
        for name, days in NAMED.items()
        if column.clock and days not in removed and (np.abs(periods / days - 1) < _NEAR).any()
    ]
    fields = []
    if any(found.noise.modelled for found in fitted):
        lags = (found.noise.autocorrelation if found else np.nan for found in groups)
        fields = [on((), autocorrelation=np.array(lag)) for lag in lags]
    return {"cycles": named or None}, fields
