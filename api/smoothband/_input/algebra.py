"""What formulaic does for a formula: it expands the operators, and codes the interactions.

formulaic can run Python that it finds in a formula. So it sees only names that the library made up,
such as ``v0``, and never a word of the caller's. It is slow to import, so callers import this
module only when they have an operator other than ``+``.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import formulaic
import pandas as pd
from formulaic.errors import FormulaParsingError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet

from smoothband._input.expression import Unsupported

#: The made-up names of a term's factors.
Names = tuple[str, ...]
#: Products that one operator may form. Their number is exponential in the length of a formula.
_MOST_PRODUCTS = 10_000
#: Distinct terms among those products. Each becomes at least one dense column.
_MOST_TERMS = 500


def _crossing_order(term: Any) -> tuple[int, list[int]]:
    """Order ``a*b*c`` as R does: a, b, c, a:b, a:c, b:c, a:b:c. An operand ``d:e`` counts once."""
    tokens = [factor.token for factor in term.factors]
    operands = sum(not token.source.endswith(": ", 0, token.source_start) for token in tokens)
    return operands, [token.source_start for token in tokens]


def _apply(symbol: str, operate: Callable[..., Any], left: Any, right: Any) -> Any:
    """Apply one of formulaic's operators, unless it would ignore an operand without a word."""
    if symbol == "-" and not set(right) <= set(left):
        raise Unsupported(
            "A - removes a term, and this one is not among the terms before it. A difference "
            "belongs within I(), as in I(log(a) - log(b))."
        )
    products = len(left) * len(right) if symbol in "*/:" else 0
    if symbol == "^":
        if len(left) == 1:
            raise Unsupported(
                "A power crosses several terms, as in (a + b + c)**2. The power of a column "
                "belongs within I(), as in I(a**2)."
            )
        products = len(left) ** int(str(next(iter(right))))
    if products > _MOST_PRODUCTS:
        raise Unsupported(f"It multiplies out to over {_MOST_PRODUCTS:,} products. Cross fewer.")
    terms = operate(left, right)
    if products and len(terms) > _MOST_TERMS:
        raise Unsupported(f"It multiplies out to over {_MOST_TERMS} terms. Cross fewer.")
    return OrderedSet(sorted(terms, key=_crossing_order)) if symbol == "*" else terms


class _CheckedOperators(DefaultOperatorResolver):
    """formulaic's binary operators, each run through `_apply`."""

    @property
    def operators(self) -> list[Operator]:
        binary = [operator for operator in super().operators if operator.arity == 2]
        return [
            Operator(
                operator.symbol,
                arity=2,
                precedence=operator.precedence,
                associativity=operator.associativity,
                to_terms=partial(_apply, operator.symbol, operator.to_terms),
            )
            for operator in binary
        ]


_PARSER = DefaultFormulaParser(operator_resolver=_CheckedOperators(), include_intercept=False)


def expand(outline: str) -> list[Names]:
    """Return the terms of ``( v0 + v1 ) * v2``, in the order in which they were written."""
    try:
        terms: Any = formulaic.Formula(outline, _parser=_PARSER, _ordering="none")
    except FormulaParsingError:
        raise Unsupported(
            "Join the terms with +, close every bracket, and put `backquotes` around a name that "
            "has spaces or signs in it."
        ) from None
    return [tuple(factor.expr for factor in term.factors) for term in terms]


@lru_cache
def code(terms: tuple[Names, ...], categorical: frozenset[str]) -> list[list[dict[str, bool]]]:
    """Return the blocks of columns by which each term adds to an intercept and the terms before it.

    A block is a product of factors. It maps each to whether its first level is left out. The coding
    depends only on which factors are categorical, so two rows stand in for the data, and no factor
    with many levels is ever made dense.
    """
    stand_in = pd.DataFrame({name: [0.0, 1.0] for term in terms for name in term})
    stand_in = stand_in.astype({name: "category" for name in stand_in if name in categorical})
    formula = formulaic.Formula(" + ".join(map(":".join, terms)), _ordering="none")
    matrix: Any = formula.get_model_matrix(stand_in, context={})
    _intercept, *structure = matrix.model_spec.structure
    return [
        [{part.factor.expr: part.reduced for part in block.factors} for block in term.scoped_terms]
        for term in structure
    ]
