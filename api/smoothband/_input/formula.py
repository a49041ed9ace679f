"""The formula interface. A formula is matched against a small grammar and never evaluated."""

import re
from itertools import combinations
from typing import NamedTuple

from smoothband._base.errors import show
from smoothband._input.expression import Factor, Unsupported, outside_brackets

#: The factors of an interaction, or one alone.
Term = tuple[Factor, ...]
_MOST_CROSSED = 6


class Formula(NamedTuple):
    """What a formula says."""

    y: Factor
    terms: list[Term]
    #: The terms after the bar.
    effects: list[Term]


class Plain(NamedTuple):
    """The columns that a formula without transformations names."""

    y: str
    x: list[str]
    #: For each of x, "ordered", "factor" or None.
    casts: list[str | None]


def _malformed(text: str, position: int, advice: object) -> ValueError:
    rest = text[position:].strip()
    return ValueError(
        f"The formula {show(text)} is malformed at {show(rest) if rest else 'its end'}. Write it "
        f"as 'y ~ a + factor(b)'. {advice}"
    )


def _factor(piece: str) -> Factor:
    if not piece.strip():
        raise Unsupported("A term is missing.")
    if re.fullmatch(r"\s*[01]\s*|.*-\s*1\s*", piece):
        raise Unsupported("The curve holds the intercept, so leave 0, 1 and -1 out.")
    if piece.strip().startswith("("):
        raise Unsupported("Write the terms out without brackets, as in a*c + b*c.")
    return Factor.read(piece)


def _crossed(piece: str) -> list[Term]:
    """Return the terms of ``a*b:c``: each of those between stars, and all their interactions."""
    parts = [
        tuple(_factor(own) for _, own in outside_brackets(part, ":"))
        for _, part in outside_brackets(piece, "*")
    ]
    if len(parts) > _MOST_CROSSED:
        raise Unsupported(f"At most {_MOST_CROSSED} terms may be crossed with *.")
    sets = (own for size in range(len(parts)) for own in combinations(parts, size + 1))
    return [tuple(dict.fromkeys(factor for part in own for factor in part)) for own in sets]


def column_of(factor: Factor) -> str:
    """Return the name of a factor's column, whether or not it is cast to labels."""
    return factor.inner.text if factor.cast else factor.text


def read(text: object) -> Formula:
    """Read ``log(y) ~ x + C(a)*b | firm``, passed in place of y and x."""
    if not isinstance(text, str):
        raise TypeError("Pass y and x, or a formula such as 'y ~ x' with data=.")
    (_, response), *right = outside_brackets(text, "~")
    start, sides, written = 0, list[list[Term]](), list[str]()
    try:
        if len(right) != 1:
            raise Unsupported("It needs one ~.")
        y, ((offset, rest),) = _factor(response), right
        for first, side in outside_brackets(rest, "|"):
            start = offset + first
            if len(sides) == 2:
                raise Unsupported("It may have one |, with the fixed effects after it.")
            sides.append([])
            for position, piece in outside_brackets(side, "+"):
                start = offset + first + position
                sides[-1] += (terms := _crossed(piece))
                written += [column_of(terms[0][0])] * (len(terms) == len(terms[0]) == 1)
    except Unsupported as advice:
        raise _malformed(text, start, advice) from None
    for k, name in enumerate(written):
        if name == y.text or name in written[:k]:
            raise ValueError(f"The formula {show(text)} names {name!r} twice.")
    return Formula(y, sides[0], sides[1] if len(sides) > 1 else [])


def parse(text: object) -> Plain:
    """Read ``y ~ a + factor(b) + ordered(`c d`)``, which may hold nothing else."""
    y, terms, effects = read(text)
    factors = [term[0] for term in terms]
    columns = [y, *(factor.inner if factor.cast else factor for factor in factors)]
    if effects or max(map(len, terms)) > 1 or any(column.function for column in columns):
        first = next((own.text for own in columns if own.function), None)
        position = str(text).find(first or "~")
        advice = "Only columns, factor() and ordered() are allowed: compute transformed ones first."
        raise _malformed(str(text), max(position, 0), advice)
    return Plain(y.text, [own.text for own in columns[1:]], [factor.cast for factor in factors])
