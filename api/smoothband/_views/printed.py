"""Tables as text, HTML, Markdown and LaTeX, in which users' names stay text."""

import html
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smoothband._views.frames import distinct_text

_LATEX = {own: f"\\{own}" for own in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "\n": " ",
}  # fmt: skip


def _in_latex(text: object) -> str:
    text = str(text).translate(str.maketrans(_LATEX))
    return re.sub(r"(?<![\w)])-(?=\d)", "$-$", text)


def _in_markdown(text: object) -> str:
    return re.sub(
        r"([\\`*<>|$&~#]|\](?=[(\[:])|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", str(text)
    ).replace("\n", " ")


def _cells(table: pd.DataFrame, escape: Callable[[object], str]) -> list[list[str]]:
    return [[escape(cell) for cell in line] for line in (table.columns, *table.to_numpy())]


@dataclass(frozen=True, repr=False)
class Summary:
    """A result's table: text when printed, HTML in a notebook."""

    title: str
    facts: str
    tables: tuple[pd.DataFrame, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        tables = [
            t.to_string(index=False) if len(t) else " ".join(map(str, t)) for t in self.tables
        ]
        return "\n\n".join([f"{self.title}\n{self.facts}", *tables, "\n".join(self.notes)]).rstrip()

    def __contains__(self, text: str) -> bool:
        return text in str(self)

    def to_markdown(self) -> str:
        """Return the title, the tables and the notes as Markdown.

        Examples
        --------
        >>> import smoothband as sb
        >>> summary = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels()).smoothband.summary()
        >>> summary.to_markdown().splitlines()[0]
        '**Local polynomial regression: y on x**'
        """
        blocks = [f"**{_in_markdown(self.title)}**", _in_markdown(self.facts)]
        for table in self.tables:
            head, *body = _cells(table, _in_markdown)
            lines = (head, ["---:"] * len(head), *body)
            blocks.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
        return "\n\n".join(filter(None, [*blocks, *map(_in_markdown, self.notes)])) + "\n"

    def to_latex(self) -> str:
        """Return a LaTeX ``table``, with its caption and notes. It needs the package booktabs.

        Examples
        --------
        >>> import smoothband as sb
        >>> summary = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels()).smoothband.summary()
        >>> "caption{Local polynomial regression: y on x}" in summary.to_latex()
        True
        """
        lines = [
            r"\begin{table}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{_in_latex(self.title)}}}",
        ]
        for table in self.tables:
            head, *body = (" & ".join(line) + r" \\" for line in _cells(table, _in_latex))
            lines += [
                rf"\begin{{tabular}}{{{'r' * table.shape[1]}}}",
                r"\toprule",
                head,
                r"\midrule",
            ]
            lines += [*body, r"\bottomrule", r"\end{tabular}\par\medskip"]
        notes = " ".join(
            _in_latex(own).removesuffix(".") + "." for own in (self.facts, *self.notes)
        )
        return "\n".join([*lines, rf"\parbox{{\linewidth}}{{{notes}}}", r"\end{table}", ""])

    def _repr_html_(self) -> str:
        tables = "".join(table.to_html(index=False, escape=True, border=0) for table in self.tables)
        notes = "<br>".join(map(html.escape, self.notes))
        head = f"<p><strong>{html.escape(self.title)}</strong><br>{html.escape(self.facts)}</p>"
        # The classes keep MathJax from reading dollar signs in names as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{head}{tables}<p>{notes}</p></div>'


def number_text(values: pd.Series, sound: np.ndarray | None = None) -> pd.Series:
    """Format a column, with as many digits as it takes to tell its ``sound`` numbers apart."""
    if values.dtype.kind != "f":
        return values.astype(str).fillna("NaN")
    finite = np.isfinite(values.to_numpy())
    typical = values[finite & sound if sound is not None and (finite & sound).any() else finite]
    size = typical.abs().max() if len(typical) else 0.0
    spread = (typical.max() - typical.min() or size) if size else 1.0
    decimals = 3 - int(np.floor(np.log10(min(spread, size or 1.0))))
    decimals = max(min(decimals, 11 - int(np.floor(np.log10(size or 1.0)))), 0)
    fixed = size == 0 or 1e-4 <= size < 1e12

    def written(value: float) -> str:
        plain = fixed and not abs(value) > 100 * size
        return "NaN" if np.isnan(value) else f"{value:.{decimals}f}" if plain else f"{value:.4g}"

    return values.map(written).astype(str)


def label_text(values: pd.Series) -> pd.Series:
    """Format a coordinate, so that labels that differ never print alike."""
    text = number_text(values)
    return text if text.nunique() >= values.nunique() else distinct_text(values)
