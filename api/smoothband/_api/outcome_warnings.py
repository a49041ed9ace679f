"""One warning for each cause, however many outcomes a call has."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from smoothband._base.errors import listing, muted, show, warn

#: What differs between two warnings of one cause: the columns that they name, and their numbers.
_PARTICULARS = re.compile(
    r"(?<=missing value in ).*(?=\.$)|(?<=\(column )[^)]*|-?\d[\d,.]*(?:e[-+]\d+)?", re.DOTALL
)


def _named_in(message: str, outcomes: list[str]) -> list[str]:
    words = {word for found in _PARTICULARS.findall(message) for word in found.split(", ")}
    return [name for name in outcomes if words & {name, show(name)}]


def _merged(messages: list[str], outcomes: list[str]) -> list[str]:
    """Return the first message of each cause, with a note on the others."""
    by_cause: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        by_cause.setdefault(_PARTICULARS.sub("", message), []).append(message)
    merged = []
    for first, *others in by_cause.values():
        named = dict.fromkeys(name for other in others for name in _named_in(other, outcomes))
        whom = listing(name for name in named if name not in _named_in(first, outcomes))
        note = f" The same goes for {whom or 'other outcomes'}, whose numbers may differ."
        merged.append(first + note * bool(others))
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
