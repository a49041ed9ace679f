"""A term such as ``log(price)`` in place of a density's column."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

from smoothband._base.errors import show, suggest
from smoothband._input.columns import Column
from smoothband._input.expression import Factor, Unsupported
from smoothband._input.raw import as_frame, known_labels
from smoothband._input.scales import SCALES
from smoothband._input.terms import column_and_scale, with_terms


def _term_in(x: Any, data: Any) -> Factor | None:
    """Return the term that x spells, or None if x holds values or is meant as a column's name."""
    if data is None or not isinstance(x, str) or "(" not in x:
        return None
    if x in (labels := known_labels(as_frame(data))):
        return None
    try:
        term = Factor.read(x)
    except Unsupported as advice:
        raise ValueError(
            f"x={show(x)} is not a column of data.{suggest(x, labels)} Nor is it a term: {advice}"
        ) from None
    if term.cast or term.smooth:
        raise ValueError(f"A density needs a numeric x, not {x}. Fit groups with by=.")
    return term


def read_sample(data: Any, x: Any, period: Any) -> tuple[Any, Any, tuple[str | None, ...]]:
    """Return data that hold x, the column or pair that x means, and the scale of each."""
    if isinstance(x, list | tuple) and len(x) == 2 and any(_term_in(own, data) for own in x):
        data, first, of_first = read_sample(data, x[0], period)
        data, second, of_second = read_sample(data, x[1], period)
        return data, [first, second], (*(of_first or [None]), *(of_second or [None]))
    if not (term := _term_in(x, data)):
        return data, x, ()
    x, scale = column_and_scale(term, data)
    if scale and period is not None:
        raise ValueError(
            f"period makes x a circle, which has no {scale} scale. For a period in "
            f"{term.text} itself, write I({term.text})."
        )
    return with_terms(data, [x]), x, (scale,)


def reachable_bounds(x: Column, bounds: Any) -> Any:
    """Return bounds without a lower end that x's scale puts at minus infinity, as log does 0."""
    pair = bounds.tolist() if hasattr(bounds, "tolist") else bounds
    if not x.scale or not isinstance(pair, Sequence) or len(pair) != 2:
        return bounds
    at_pole = isinstance(pair[0], Real) and pair[0] == SCALES[x.scale.name].pole
    return (None, pair[1]) if at_pole else bounds
