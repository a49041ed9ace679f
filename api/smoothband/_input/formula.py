"""The formula interface. A formula is matched against a small grammar and never evaluated."""

import re
from typing import NamedTuple

from smoothband._base.errors import show

_NAME = r"`[^`]+`|(?:[^\W\d]|\.)[\w.]*"
_RESPONSE = re.compile(rf"\s*({_NAME})\s*~")
_TERM = re.compile(rf"\s*(?:(ordered|factor)\s*\(\s*({_NAME})\s*\)|({_NAME}))\s*(\+|\Z)")


class Formula(NamedTuple):
    """The columns that a formula names."""

    y: str
    x: list[str]
    #: For each of x, "ordered", "factor" or None.
    casts: list[str | None]


def parse(text: object) -> Formula:
    """Read ``y ~ a + factor(b) + ordered(`c d`)``, passed in place of y and x."""
    if not isinstance(text, str):
        raise TypeError("Pass y and x, or a formula such as 'y ~ x' with data=.")

    def malformed(position: int) -> ValueError:
        rest = text[position:].strip()
        return ValueError(
            f"The formula {show(text)} is malformed at {show(rest) if rest else 'its end'}. Write "
            "it as 'y ~ a + factor(b) + ordered(c)', with `backquotes` around unusual names. "
            "Nothing else is allowed: compute transformed columns first."
        )

    if not (match := _RESPONSE.match(text)):
        raise malformed(0)
    formula, more = Formula(match[1].strip("`"), [], []), True
    while more:
        position = match.end()
        if not (match := _TERM.match(text, position)):
            raise malformed(position)
        name, more = (match[2] or match[3]).strip("`"), bool(match[4])
        if name == formula.y or name in formula.x:
            raise ValueError(f"The formula {show(text)} names {name!r} twice.")
        formula.x.append(name)
        formula.casts.append(match[1])
    return formula
