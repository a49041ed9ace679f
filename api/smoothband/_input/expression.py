"""A factor such as ``log(wage)``, or a product such as ``I(age**2):union``, and its values.

Python's own parser reads a term in which every name has been replaced. The tree is then walked
here, and only the operations in this module's tables are known: no text is ever executed.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any
from unicodedata import category

import numpy as np
import pandas as pd

from smoothband._base.errors import show
from smoothband._input.columns import Column, Role, as_labels, convert
from smoothband._input.raw import Raw
from smoothband._input.scales import SCALES, rescaled
from smoothband._results.schema import level_key

#: The accents and vowel signs of living scripts, such as Hindi and Thai, which ``\w`` leaves out.
_MARKS = "".join(sign for sign in map(chr, range(0x300, 0x3100)) if category(sign)[0] == "M")
NAME = rf"`[^`]+`|(?:[^\W\d]|\.(?!\d))[\w.{_MARKS}]*"
_TEXT = r"""'(?:[^']|'')*'|"[^"]*\""""
_TOKEN = re.compile(
    rf"\s*(?:(?P<name>{NAME})|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    rf"|(?P<text>{_TEXT})|(?P<sign>\*\*|[<>=!]=|[-+*/^()<>]))"
)
#: Unlike `_TOKEN`, this matches any character, so that a call can be found before it is understood.
_WORD = re.compile(rf"(?P<name>{NAME})|{_TEXT}|\d[\d.]*|\*\*|\S")
#: The functions that make labels of a column, and what each is called in `npqreg`.
CASTS = {"C": "factor", "factor": "factor", "ordered": "ordered"}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: operator.pow, ast.USub: operator.neg,
    ast.UAdd: operator.pos, ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt,
    ast.GtE: operator.ge, ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip
_MOST_TOKENS = 200
ALLOWED = (
    "Terms may use log, log2, log10, log1p, sqrt, arithmetic within I(), C() for labels, and : or "
    "* for interactions, with `backquotes` around unusual names. Compute any other column first."
)
ARITHMETIC = "Arithmetic belongs within I(), as in I(a**2) or I(a - b)."
_SPLINE_ADVICE = (
    "The first term is already a smooth curve, so write its column alone, as in y ~ x. For a "
    "curved control, write s(z), whose knots follow the data."
)
_SURFACE_ADVICE = "For a surface write s(a, b), whose two bandwidths follow the data."
#: What to write in place of the other arguments that s() has in mgcv.
_IN_PLACE_OF = {
    "by": "For a curve in each group, pass by= beside the formula.",
    "bs": "For a circle, write s(hour, period=24). For random effects, pass cluster=.",
}
#: What to write in place of the functions that other packages' formulas have.
_ADVICE = {
    **dict.fromkeys(["ns", "bs", "cr", "cc", "poly"], _SPLINE_ADVICE),
    **dict.fromkeys(["te", "ti", "t2"], _SURFACE_ADVICE),
    "s": "A smooth term stands alone, as in y ~ x + s(log(z)).",
    "offset": "For offset(log(t)), pass exposure='t' with family='poisson'. With no family, "
    "subtract the offset from y, as in I(y - t) ~ x.",
    "cbind": "For k successes in n trials, write k ~ x with family='binomial' and "
    "trials='n'. For several outcomes, pass a list as y.",
    "Surv": "For the rate of an event, write event ~ x with family='poisson', and pass the time "
    "at risk as exposure=.",
}


class Unsupported(ValueError):
    """A term cannot be read. The message says what to write."""


def _unknown_function(name: str) -> Unsupported:
    return Unsupported(f"{name}() is not supported here. {_ADVICE.get(name, ALLOWED)}")


def quoted(name: str) -> str:
    """Return a column's name as a formula has it."""
    return name if re.fullmatch(NAME, name) and "`" not in name else f"`{name}`"


def _smooth_arguments(text: str) -> tuple[list[str], str | float | None]:
    """Return the columns and any period in the brackets of ``s(a, b)`` or ``s(z, period=24)``."""
    (first, *others), period = outside_brackets(text, ","), None
    columns = [first.strip()]
    for other in others:
        if not (keyword := re.fullmatch(r"\s*([\w.]+)\s*=(?!=)\s*(.*?)\s*", other, re.DOTALL)):
            columns.append(other.strip())
            continue
        name, value = keyword.groups()
        if name != "period" or period is not None:
            advice = "The knots follow the data. To smooth more or less, pass adjust=."
            raise Unsupported(f"s() takes no further {name}=. {_IN_PLACE_OF.get(name, advice)}")
        if not (token := _TOKEN.fullmatch(value)) or token.lastgroup not in ("number", "text"):
            raise Unsupported("A period is a number, or text in quotes such as 'year' or '12h'.")
        period = float(value) if token["number"] else value[1:-1]
    if len(columns) > 2:
        raise Unsupported(
            "s() takes one column, or two for a surface. Write any other as a control, as in "
            "y ~ s(a, b) + s(z), or pass its groups as by=."
        )
    if len(columns) > 1 and period is not None:
        raise Unsupported("A surface takes no period: neither of its columns can be a circle.")
    return columns, period


@dataclass(frozen=True)
class Factor:
    """A column, or a function of some columns."""

    #: As it was written; for a plain column, its name.
    text: str
    #: The outermost function, and the text of its argument.
    function: str | None = None
    argument: str = ""
    #: For a smooth term on a circle, the length of that.
    period: str | float | None = None
    #: For a surface, the text of its second argument.
    second: str | None = None

    @classmethod
    def read(cls, text: str) -> "Factor":
        """Read a name, or one function of an expression."""
        text = text.strip()
        if re.fullmatch(NAME, text):
            return cls(text.strip("`"))
        if not (call := re.fullmatch(rf"({NAME})\s*\((.*)\)", text, re.DOTALL)):
            raise Unsupported(f"{ARITHMETIC} An unusual name needs `backquotes`.")
        if len(pieces(text)) > 1:
            # In log(a) - log(b), the last bracket does not close the first.
            function, argument = "I", text
        else:
            function, argument = call[1].removeprefix("np."), call[2].strip()
        if function not in _ARGUMENT_READERS:
            raise _unknown_function(function)
        arguments, period = _smooth_arguments(argument) if function == "s" else ([argument], None)
        for argument in arguments:
            _ARGUMENT_READERS[function](argument)
        return cls(text, function, arguments[0], period, *arguments[1:])

    @property
    def smooth(self) -> bool:
        """Whether it is a curve in its `inner`."""
        return self.function == "s"

    @property
    def cast(self) -> str | None:
        """How it makes labels of its `inner`, if it does."""
        return CASTS.get(self.function or "")

    @property
    def inner(self) -> "Factor":
        """The argument of its function."""
        return _as_factor(self.argument)

    @property
    def inners(self) -> tuple["Factor", ...]:
        """The same; and for a surface, the second too."""
        return (self.inner,) if self.second is None else (self.inner, _as_factor(self.second))

    @property
    def source(self) -> str:
        """The text that reads as this factor."""
        return self.text if self.function else quoted(self.text)


def _as_factor(argument: str) -> Factor:
    try:
        return Factor.read(argument)
    except Unsupported:
        return Factor.read(f"I({argument})")


class Expression:
    """Arithmetic on columns."""

    def __init__(self, text: str) -> None:
        self.text, self._values, words, position = text, list[Any](), list[str](), 0
        while text[position:].strip():
            if not (token := _TOKEN.match(text, position)) or len(words) > _MOST_TOKENS:
                raise Unsupported(ALLOWED)
            position, word = token.end(), token[token.lastgroup or 0]
            if token.lastgroup == "sign":
                words.append("**" if word == "^" else word)
            else:
                words.append(f"_{len(self._values)}")
                self._values.append(self._read(token.lastgroup, word))
        try:
            self._tree = ast.parse(" ".join(words), mode="eval").body
        except SyntaxError:
            raise Unsupported(ALLOWED) from None
        #: The names of the columns that it needs.
        self.columns = list(dict.fromkeys(self._check(self._tree)))
        if not self.columns:
            raise Unsupported("A term must name a column.")

    @staticmethod
    def _read(kind: str | None, word: str) -> Any:
        if kind == "text":
            return word[1:-1].replace("''", "'") if word[0] == "'" else word[1:-1]
        return np.float64(word) if kind == "number" else Factor(word.strip("`"))

    def _leaf(self, node: ast.expr) -> Any:
        return self._values[int(node.id[1:])] if isinstance(node, ast.Name) else None

    def _parts(self, node: ast.expr) -> tuple[Any, list[ast.expr]]:
        """Return a node's operator, or the name of its function, and its operands."""
        if isinstance(node, ast.Call) and isinstance(called := self._leaf(node.func), Factor):
            name = called.text.removeprefix("np.")
            if name in (*SCALES, "I") and len(node.args) == 1 and not node.keywords:
                return name, node.args
            raise _unknown_function(name)
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return type(node.op), [node.left, node.right]
        if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            return type(node.op), [node.operand]
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            return type(node.ops[0]), [node.left, *node.comparators]
        raise Unsupported(ALLOWED)

    def _label_test(self, node: ast.expr) -> tuple[str, str] | None:
        """Return the column and the label of a test such as ``sex == 'female'``."""
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            column, label = map(self._leaf, self._parts(node)[1])
            if isinstance(column, Factor) and isinstance(label, str):
                return column.text, label
        return None

    def _check(self, node: ast.expr) -> list[str]:
        if test := self._label_test(node):
            return [test[0]]
        if isinstance(leaf := self._leaf(node), str):
            raise Unsupported("Text may only be compared with a column, as in I(sex == 'female').")
        if leaf is not None:
            return [leaf.text] if isinstance(leaf, Factor) else []
        return [name for operand in self._parts(node)[1] for name in self._check(operand)]

    def __call__(self, columns: Mapping[str, Raw]) -> np.ndarray:
        """Return its values, which are NaN where a column is missing."""
        with np.errstate(all="ignore"):
            values = self._value(self._tree, columns)
        known = [~as_missing(columns[name]) for name in self.columns]
        if (bad := np.count_nonzero(np.all(known, axis=0) & ~np.isfinite(values))) > 0:
            raise ValueError(
                f"{show(self.text)} is infinite or undefined in {bad:,} of {values.size:,} rows. "
                "Leave those rows out, or change the term."
            )
        return np.where(np.all(known, axis=0), values, np.nan)

    def _value(self, node: ast.expr, columns: Mapping[str, Raw]) -> Any:
        if (leaf := self._leaf(node)) is not None:
            return (
                convert(columns[leaf.text], Role.NUMBER).values
                if isinstance(leaf, Factor)
                else leaf
            )
        how, operands = self._parts(node)
        if test := self._label_test(node):
            codes, labels = labels_of(columns[test[0]])
            return 1.0 * np.append(_OPERATORS[how](labels, test[1]), False)[codes]
        values = [self._value(operand, columns) for operand in operands]
        if how in SCALES:
            return rescaled(how, np.asarray(values[0]), show(self.text))
        return values[0] if how == "I" else 1.0 * _OPERATORS[how](*values)


#: The functions that a factor may have outermost, each with what reads the text in its brackets.
_ARGUMENT_READERS: dict[str, Callable[[str], object]] = dict.fromkeys(
    [*SCALES, *CASTS, "I", "s"], Expression
)


def as_missing(raw: Raw) -> np.ndarray:
    """Tell which rows of a column are missing."""
    return np.asarray(pd.isna(raw.values))


def labels_of(raw: Raw) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's code, which is -1 if it is missing, and each level as text."""
    column: Column = convert(as_labels(raw), Role.LABEL)
    assert column.levels is not None
    return column.values, np.array([level_key(level) for level in column.levels], object)


def pieces(text: str) -> list[str]:
    """Cut a text into names, numbers and signs. A call, with all its arguments, is one piece."""
    spans, depth, after_name = list[tuple[int, int]](), 0, False
    for word in _WORD.finditer(text):
        if depth or (after_name and word[0] == "("):
            depth += (word[0] == "(") - (word[0] == ")")
            spans[-1] = spans[-1][0], word.end()
        else:
            spans.append(word.span())
        after_name = bool(word["name"])
    if depth:
        raise Unsupported(f"A bracket is not closed in {show(text[spans[-1][0] :])}.")
    return [text[start:end] for start, end in spans]


def outside_brackets(text: str, sign: str) -> list[str]:
    """Cut a text wherever a sign stands outside all brackets and quotes."""
    parts, depth, start = [], 0, 0
    for word in _WORD.finditer(text):
        depth += (word[0] == "(") - (word[0] == ")")
        if not depth and word[0] == sign:
            parts.append(text[start : word.start()])
            start = word.end()
    return [*parts, text[start:]]


class Product:
    """The label of a column in a result: numbers that are multiplied, or labels that are paired."""

    def __init__(self, text: str) -> None:
        self.text = text
        factors = [Factor.read(piece) for piece in outside_brackets(text, ":")]
        self.pairs_labels = all(factor.cast for factor in factors)
        self._factors = [factor.inner if self.pairs_labels else factor for factor in factors]
        self._expressions = [Expression(factor.source) for factor in self._factors]
        self.columns = list(dict.fromkeys(n for part in self._expressions for n in part.columns))

    def __call__(self, columns: Mapping[str, Raw]) -> Any:
        """Return its values."""
        if not self.pairs_labels:
            return reduce(np.multiply, [expression(columns) for expression in self._expressions])
        codes, labels = zip(
            *(
                labels_of(
                    Raw("controls", expression(columns))
                    if factor.function
                    else columns[factor.text]
                )
                for factor, expression in zip(self._factors, self._expressions, strict=True)
            ),
            strict=True,
        )
        known, out = np.min(codes, axis=0) >= 0, np.full(codes[0].size, -1)
        cells, out[known] = np.unique(np.array(codes)[:, known], axis=1, return_inverse=True)
        names = [
            ":".join(levels[k] for levels, k in zip(labels, cell, strict=True)) for cell in cells.T
        ]
        if len(set(names)) < len(names):
            raise ValueError(f"The labels in {show(self.text)} hold colons, and pair ambiguously.")
        return pd.Categorical.from_codes(out, pd.Index(names))
