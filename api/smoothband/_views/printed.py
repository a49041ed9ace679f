"""Tables as text, HTML, Markdown and LaTeX, in which users' names stay text."""

import html
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smoothband._views import headings
from smoothband._views.frames import distinct_text
from smoothband._views.times import rounded_times

_LATEX = {own: f"\\{own}" for own in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
}  # fmt: skip


#: Line breaks of any system, tabs and the other control characters.
_CONTROLS = re.compile(r"\r\n|[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def one_line(text: object) -> str:
    """Return a text with a space for each character that would break its line."""
    return _CONTROLS.sub(" ", str(text))


def _on_lines(table: pd.DataFrame) -> pd.DataFrame:
    cleaned = table.map(lambda cell: one_line(cell) if isinstance(cell, str) else cell)
    return cleaned.rename(columns=one_line)


def _in_latex(text: object) -> str:
    text = one_line(text).translate(str.maketrans(_LATEX))
    return re.sub(r"(?<![\w)])-(?=\d)", "$-$", text)


def _in_markdown(text: object) -> str:
    return re.sub(r"([\\`*<>|$&~#]|\](?=[(\[:])|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", one_line(text))


@dataclass(frozen=True, repr=False)
class Summary:
    """A result's table: text when printed, HTML in a notebook."""

    title: str
    #: Some attributes of the result.
    settings: Mapping[str, object]
    tables: tuple[pd.DataFrame, ...]
    notes: tuple[str, ...]

    #: The headings that are the caller's own names.
    labels: frozenset[str] = frozenset()

    @property
    def facts(self) -> str:
        """The line under the title."""
        return ", ".join(f"{name} = {value}" for name, value in self.settings.items())

    def _for_readers(self) -> list[str]:
        """Return that line and the notes, without the names of variables."""
        facts = ", ".join(f"{headings.fact(name)} = {v}" for name, v in self.settings.items())
        return [facts, *filter(None, map(headings.note, self.notes))]

    def _cells(self, table: pd.DataFrame, escape: Callable[[object], str]) -> list[list[str]]:
        head = [name if name in self.labels else headings.heading(name) for name in table.columns]
        return [[escape(cell) for cell in line] for line in (head, *table.to_numpy())]

    def __repr__(self) -> str:
        tables = [
            t.to_string(index=False) if len(t) else " ".join(t) for t in map(_on_lines, self.tables)
        ]
        head, notes = (
            "\n".join(map(one_line, lines)) for lines in ((self.title, self.facts), self.notes)
        )
        return "\n\n".join([head, *tables, notes]).rstrip()

    def __contains__(self, text: str) -> bool:
        return text in str(self)

    def to_markdown(self) -> str:
        """Return the title, the tables and the notes as Markdown, with a journal's headings.

        Examples
        --------
        >>> import smoothband as sb
        >>> summary = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels()).smoothband.summary()
        >>> summary.to_markdown().splitlines()[0]
        '**Local polynomial regression: y on x**'
        """
        facts, *notes = self._for_readers()
        blocks = [f"**{_in_markdown(self.title)}**", _in_markdown(facts)]
        for table in self.tables:
            head, *body = self._cells(table, _in_markdown)
            lines = (head, ["---:"] * len(head), *body)
            blocks.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
        return "\n\n".join(filter(None, [*blocks, *map(_in_markdown, notes)])) + "\n"

    def to_latex(self) -> str:
        """Return a LaTeX ``table``, with a journal's headings. It needs the package booktabs.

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
            head, *body = (" & ".join(line) + r" \\" for line in self._cells(table, _in_latex))
            lines += [
                rf"\begin{{tabular}}{{{'r' * table.shape[1]}}}",
                r"\toprule",
                head,
                r"\midrule",
            ]
            lines += [*body, r"\bottomrule", r"\end{tabular}\par\medskip"]
        notes = " ".join(_in_latex(text).removesuffix(".") + "." for text in self._for_readers())
        return "\n".join([*lines, rf"\parbox{{\linewidth}}{{{notes}}}", r"\end{table}", ""])

    def _repr_html_(self) -> str:
        tables = "".join(
            _on_lines(table).to_html(index=False, escape=True, border=0) for table in self.tables
        )
        title, facts, *lines = (
            html.escape(one_line(text)) for text in (self.title, self.facts, *self.notes)
        )
        head, notes = f"<p><strong>{title}</strong><br>{facts}</p>", "<br>".join(lines)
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
    text = number_text(rounded_times(values))
    return text if text.nunique() >= values.nunique() else distinct_text(values)


def p_value_text(values: pd.Series) -> pd.Series:
    """Format p-values as papers do."""
    return values.map(lambda p: "<0.001" if p < 0.001 else f"{p:.3f}")
