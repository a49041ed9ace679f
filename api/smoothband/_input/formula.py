"""The terms of a formula. Its text is never evaluated.

Each factor, such as ``log(wage)``, is read by `Factor` and replaced by a made-up name. What is left
is an *outline*, such as ``v0 + v1 * v2``, which formulaic expands into terms.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from smoothband._base.errors import show
from smoothband._input.expression import (
    ALLOWED,
    ARITHMETIC,
    NAME,
    Factor,
    Unsupported,
    outside_brackets,
    pieces,
)

#: The factors of an interaction, or one alone.
Term = tuple[Factor, ...]
#: What an outline may not hold, and what to write. The first match gives the advice.
_MISTAKES = {
    r"\|": "There are no random effects such as (1 | id). Pass cluster= for errors that are "
    "correlated within a group, or write fixed effects after a |, as in y ~ x | id.",
    r"(^|[-+] )0( [-+]|$)|- 1( [-+]|$)": "The curve holds the intercept, so leave 0 and -1 out.",
    r"\^ v": "Write a:b, not a^b, for an interaction or for fixed effects of pairs. A power "
    "belongs within I(), as in I(a**b).",
    r"(?<!\^ )\b\d|\^ (?![1-9]\d?( |$))": f"{ARITHMETIC} A name that starts with a digit needs "
    "`backquotes`.",
    r"(^|[-+*/:(] )([-+*/:^)]|$)|[-+*/:(]$": "A term is missing.",
}


class Formula(NamedTuple):
    """What a formula says."""

    y: Factor
    terms: tuple[Term, ...]
    #: The terms after the bar.
    effects: tuple[Term, ...]
    #: The factors on either side of each ``/`` before the bar, which may have been meant to divide.
    nested: tuple[tuple[Factor, Factor], ...]


class Plain(NamedTuple):
    """The columns that a formula without transformations names."""

    y: str
    x: list[str]
    #: For each of x, "ordered", "factor" or None.
    casts: list[str | None]


def _malformed(text: object, advice: object) -> ValueError:
    return ValueError(f"The formula {show(text)} is malformed. {advice}")


def column_of(factor: Factor) -> str:
    """Return the name of a factor's column, whether or not it is cast to labels or smoothed."""
    wrapped = factor.cast or (factor.smooth and factor.period is None)
    return factor.inner.text if wrapped else factor.text


def _outline(side: str) -> tuple[str, dict[str, Factor]]:
    """Return the terms before or after the bar with made-up names, and the factor behind each."""
    names, words = dict[Factor, str](), list[str]()
    without_intercept = (part for part in outside_brackets(side, "+") if part.strip() != "1")
    for piece in pieces(" + ".join(without_intercept)):
        if re.match(NAME, piece):
            words.append(names.setdefault(Factor.read(piece), f"v{len(names)}"))
        elif re.fullmatch(r"\*\*|[-+*/:^()|]|[0-9][0-9.]*", piece):
            words.append("^" if piece == "**" else piece)
        else:
            raise Unsupported(ALLOWED)
    outline = " ".join(words)
    for mistake, advice in _MISTAKES.items():
        if re.search(mistake, outline):
            raise Unsupported(advice)
    return outline, {name: factor for factor, name in names.items()}


def _terms(outline: str, factors: dict[str, Factor]) -> tuple[Term, ...]:
    if re.fullmatch(r"v\d+( \+ v\d+)*", outline):
        # A plain sum has nothing to expand, and formulaic takes longer to import than a small fit.
        return tuple((factor,) for factor in factors.values())
    from smoothband._input.algebra import expand

    return tuple(tuple(factors[name] for name in term) for term in expand(outline))


@lru_cache
def _read(text: str) -> Formula:
    response, *right = outside_brackets(text, "~")
    if len(right) != 1 or not response.strip():
        raise Unsupported("It needs one ~ between y and the terms, as in 'y ~ a + factor(b)'.")
    if len(sides := outside_brackets(right[0], "|")) > 2:
        raise Unsupported("It may have one |, with the fixed effects after it.")
    y, (outline, factors) = Factor.read(response), _outline(sides[0])
    terms = _terms(outline, factors)
    effects = _terms(*_outline(sides[1])) if len(sides) == 2 else ()
    if not terms or factors["v0"] not in terms[0]:
        raise Unsupported(f"Its first term, {factors['v0'].text!r}, cannot be removed.")
    joint = [(y,), *effects, *(term for term in terms if len(term) > 1)]
    if misplaced := [factor.text for term in joint for factor in term if factor.smooth]:
        raise Unsupported(
            f"{misplaced[0]} must be a term of its own, after the ~ and before any |. For a curve "
            "in each group, pass by=."
        )
    summands = [part for side in sides for part in outside_brackets(side, "+")]
    alone = [part for part in summands if len(pieces(part)) == 1 and part.strip() != "1"]
    columns = [y.text]
    for factor in map(Factor.read, alone):
        columns += [own.text for own in factor.inners] if factor.second else [column_of(factor)]
    if twice := [name for k, name in enumerate(columns) if name in columns[:k]]:
        raise ValueError(f"The formula {show(text)} names {twice[0]!r} twice.")
    slashes = re.findall(r"(v\d+) (?:\) )*/ (?=(?:\( )*(v\d+))", outline)
    return Formula(y, terms, effects, tuple((factors[a], factors[b]) for a, b in slashes))


def read(text: object) -> Formula:
    """Read ``log(y) ~ x + C(a)*b | firm``, passed in place of y and x."""
    if not isinstance(text, str):
        raise TypeError("Pass y and x, or a formula such as 'y ~ x' with data=.")
    try:
        return _read(text)
    except Unsupported as advice:
        raise _malformed(text, advice) from None


def smooth_terms(text: object) -> list[Factor]:
    """Return the terms of a formula that are written with ``s()``."""
    return [factor for factor, *_ in read(text).terms if factor.smooth]


def curve_of(text: object, number: int | None) -> Factor:
    """Return the term that is the curve: one of the `smooth_terms`, or else the first of all."""
    return read(text).terms[0][0] if number is None else smooth_terms(text)[number]


def parse(text: object) -> Plain:
    """Read ``y ~ a + factor(b) + ordered(`c d`)``, which may hold nothing else."""
    y, terms, effects, _ = read(text)
    factors = [term[0] for term in terms]
    columns = [y, *(factor.inner if factor.cast else factor for factor in factors)]
    if effects or max(map(len, terms)) > 1 or any(column.function for column in columns):
        advice = "Only columns, factor() and ordered() are allowed: compute transformed ones first."
        raise _malformed(text, advice)
    return Plain(y.text, [x.text for x in columns[1:]], [factor.cast for factor in factors])
