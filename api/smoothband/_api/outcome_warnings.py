"""One warning for each cause, however many outcomes a call has."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from smoothband._base.errors import listing, muted, show, warn

#: What differs between two warnings of one cause: lists of columns, and numbers.
_PARTICULARS = re.compile(r"(?:(?:\w+ \(column .*?\)|\b[xy]\b)(?:, )?)+|-?\d[\d,.]*(?:e[-+]\d+)?")


def _merged(messages: list[str], outcomes: list[str]) -> list[str]:
    """Return the first message of each cause, with a note on the others."""
    by_cause: dict[str, list[str]] = {}
    for message in messages:
        by_cause.setdefault(_PARTICULARS.sub("", message), []).append(message)
    merged = []
    for first, *others in by_cause.values():
        differing = " ".join(message for message in others if message != first)
        named = [name for name in outcomes if show(name) in differing and show(name) not in first]
        if named:
            first += f" The same goes for {listing(named)}, whose numbers may differ."
        elif differing:
            first += " The same goes for other outcomes, whose numbers differ."
        merged.append(first)
    return merged


@contextmanager
def once_for_each_cause() -> Iterator[list[str]]:
    """Hold warnings back until the end. The caller adds its outcomes' names to the list."""
    outcomes, messages = list[str](), list[str]()
    try:
        with muted() as messages:
            yield outcomes
    finally:
        for message in _merged(messages, outcomes) if len(outcomes) > 1 else messages:
            warn(message)
