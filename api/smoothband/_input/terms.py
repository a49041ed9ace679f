"""From a formula to named columns, which are added to a copy of the caller's data."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import product
from math import prod
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import limits
from smoothband._base.errors import listing, show, warn
from smoothband._input import formula
from smoothband._input.columns import Role, convert
from smoothband._input.expression import Factor, Product, Unsupported, labels_of
from smoothband._input.formula import Term, column_of
from smoothband._input.raw import Raw, as_frame, column_names, find, is_dask, known_labels
from smoothband._input.scales import SCALES

#: Columns in one block of an interaction, since each is dense.
_MOST_DUMMIES = 500
#: Categorical factors in one term. Coding looks at every subset of them.
_MOST_CATEGORICAL = 8


def _in_memory(frame: Any, term: Product) -> Any:
    raws = {name: find("formula", name, frame)[0] for name in term.columns}
    index = next((raw.index for raw in raws.values() if raw.index is not None), None)
    return term(raws) if index is None else pd.Series(term(raws), index, name=term.text)


def _of_partition(frame: pd.DataFrame, term: Product, kind: Any) -> pd.Series:
    column = _in_memory(frame, term)
    return column.cat.set_categories(kind.categories) if term.pairs_labels else column


def _of_arrays(*arrays: np.ndarray, term: Product) -> np.ndarray:
    arrays = np.broadcast_arrays(*arrays)
    columns = (
        Raw("formula", a.ravel(), name) for a, name in zip(arrays, term.columns, strict=True)
    )
    return np.asarray(term(dict(zip(term.columns, columns, strict=True)))).reshape(arrays[0].shape)


def _computed(frame: Any, term: Product) -> Any:
    """Return a term's column, in the kind of array that the frame holds."""
    if isinstance(frame, xr.Dataset) and set(term.columns) <= set(frame.variables):
        arrays = [frame[name] for name in term.columns]
        options: dict[str, Any] = {"dask": "parallelized", "output_dtypes": [float]}
        return xr.apply_ufunc(
            _of_arrays, *arrays, kwargs={"term": term}, keep_attrs=False, **options
        )
    if is_dask(frame) and set(term.columns) <= set(known_labels(frame)):
        columns, kind = frame[term.columns], float
        if term.pairs_labels:
            # No one partition can tell which cells there are.
            cells = _in_memory(columns.drop_duplicates().compute(), term)
            kind = cells.dtype
        return columns.map_partitions(_of_partition, term, kind, meta=(term.text, kind))
    return _in_memory(frame, term)


def _rows_in_memory(frame: Any, term: Product, known: set[Any]) -> int:
    """Return how many values of a term are held at once, which for lazy data are none."""
    if not term.columns or not known.issuperset(term.columns):
        return 0
    if isinstance(frame, xr.Dataset):
        used = [frame.variables[name] for name in term.columns]
        sizes = {dim: size for variable in used for dim, size in variable.sizes.items()}
        return 0 if any(variable.chunks for variable in used) else prod(sizes.values())
    return (
        0
        if is_dask(frame)
        else len(frame[term.columns[0]] if isinstance(frame, Mapping) else frame)
    )


def with_terms(data: Any, names: Iterable[Any], *, where_possible: bool = False) -> Any:
    """Return a frame that also has those of some names that are terms, and no columns of it.

    ``where_possible`` leaves out the terms whose columns it lacks.
    """
    frame, added = as_frame(data), {}
    known = set(known_labels(frame))
    for name in (name for name in names if isinstance(name, str) and name not in known):
        with suppress(Unsupported):
            term = Product(name)
            if term.columns != [name] and (known.issuperset(term.columns) or not where_possible):
                added[name] = term
    entries = sum(_rows_in_memory(frame, term, known) for term in added.values())
    remedy = "Interact fewer levels, write fixed effects of pairs as | a:b, or pass a dask frame."
    limits.check(f"Rows times {len(added):,} computed columns", entries, limits.ENTRIES, remedy)
    columns = {name: _computed(frame, term) for name, term in added.items()}
    if not columns:
        return data
    if isinstance(frame, xr.Dataset):
        return frame.assign(columns)
    if isinstance(frame, pd.DataFrame) or is_dask(frame):
        frame = frame.copy(deep=False)
        for name, column in columns.items():
            frame[name] = column
        return frame
    originals = frame if isinstance(frame, Mapping) else {n: frame[n] for n in column_names(frame)}
    return {**originals, **columns}


class FormulaColumns(NamedTuple):
    """The columns that a formula means, by their names in ``data``."""

    data: Any
    y: str
    #: One column, or the two of a plane.
    x: Any
    #: For each, the transformation on whose scale it is fitted.
    scales: tuple[str | None, ...]
    controls: list[str]
    #: Those of the controls that are labels, whatever their type.
    labels: set[str]
    #: The levels of each column that an interaction has spelt out as dummies.
    interacted_levels: Mapping[str, list[str]] = MappingProxyType({})
    #: The column of each smooth control, and any period.
    smooth: tuple[tuple[str, str | float | None], ...] = ()
    #: The two columns of each surface among the controls, one pair after another.
    surfaces: tuple[str, ...] = ()


class _Variable(NamedTuple):
    """A factor as the coding sees it: ``g`` and ``C(g)`` are the same if g holds text."""

    column: str
    categorical: bool


class _Controls:
    """Spells out the terms after x as columns, each under a label that says how to compute it."""

    def __init__(
        self, data: Any, terms: list[Term], effects: tuple[Term, ...], smooth: list[str]
    ) -> None:
        """``smooth`` names the columns whose lines a spline already spans."""
        self._data, self._categorical = data, dict[Factor, bool]()
        self._terms, self._effects = terms, effects
        self._absorbed = [
            frozenset(_Variable(column_of(factor), True) for factor in term) for term in effects
        ]
        self._absorbed += [frozenset([_Variable(column, False)]) for column in smooth]
        self._margins = {frozenset(map(column_of, term)) for term in (*terms, *effects)}
        lone = [term[0] for term in terms if len(term) == 1 and term[0].cast]
        lone += [term[0] for term in effects if len(term) == 1]
        #: The controls that are labels, whatever their type.
        self.labels = set(map(column_of, lone))
        self.interacted_levels: dict[str, list[str]] = {}

    def _column(self, factor: Factor) -> Raw:
        """Return a factor's column. Of a dask frame that is each of its values once."""
        frame = as_frame(with_terms(self._data, [name := column_of(factor)]))
        in_dataset = isinstance(frame, xr.Dataset) and name in frame.variables
        if in_dataset and is_dask(frame[name]):
            raise ValueError("controls cannot run on partitioned (dask) data: call .compute().")
        if in_dataset:
            return Raw("controls", frame[name].values.ravel(), name)
        raw = find("controls", name, frame)[0]
        if is_dask(raw.values):
            return Raw("controls", raw.values.drop_duplicates().compute(), name)
        return raw

    def is_categorical(self, factor: Factor) -> bool:
        """Tell whether a factor before the bar holds labels. A lazy cube's numbers stay unread."""
        if factor.cast:
            return True
        if factor not in self._categorical:
            frame = as_frame(self._data)
            if factor.text not in known_labels(frame):
                numeric = bool(factor.function)
            else:
                lazy = isinstance(frame, xr.Dataset) or is_dask(frame)
                numeric = lazy and frame[factor.text].dtype.kind in "biuf"
            self._categorical[factor] = (
                not numeric and convert(self._column(factor), Role.CONTROL).levels is not None
            )
        return self._categorical[factor]

    def _variables(self, term: Term) -> dict[_Variable, Factor]:
        return {_Variable(column_of(part), self.is_categorical(part)): part for part in term}

    def _is_one_column(self, term: Term) -> bool:
        """Tell whether a term needs no dummies: a factor alone, or labels that have no margin."""
        if len(term) == 1:
            return True
        columns = frozenset(map(column_of, term))
        has_margin = any(columns - {column} in self._margins for column in columns)
        return not has_margin and all(map(self.is_categorical, term))

    def _levels(self, factor: Factor) -> np.ndarray:
        codes, labels = labels_of(self._column(factor))
        return labels[np.unique(codes[codes >= 0])]

    def _spans(self) -> list[frozenset[_Variable]]:
        """Return the terms in the order of coding, and with them the terms that they imply.

        Fixed effects come first, since they keep all their levels. ``C(year)`` implies a numeric
        ``year``, which it spans; and a numeric column of two values implies its labels.
        """
        ordered = sorted(self._terms, key=lambda term: (not self._is_one_column(term), len(term)))
        spans = self._absorbed + [frozenset(self._variables(term)) for term in ordered]
        used, implied = frozenset().union(*spans), list[frozenset[_Variable]]()
        for term in self._terms:
            as_labels = _Variable(column_of(term[0]), True)
            if len(term) == 1 and as_labels in used and len(self._levels(term[0])) == 2:
                implied.append(frozenset([as_labels]))
        for span in spans:
            what = "The number of categorical factors in one interaction"
            count = sum(variable.categorical for variable in span)
            limits.check(what, count, _MOST_CATEGORICAL, "Combine some into one column first.")
            forms = [sorted({part, _Variable(part.column, False)} & used) for part in sorted(span)]
            implied += [span, *map(frozenset, product(*forms))]
        return list(dict.fromkeys(implied))

    def _coding(self) -> dict[frozenset[_Variable], list[dict[_Variable, bool]]]:
        """Return each term's blocks of columns, which say whose first level is left out."""
        from smoothband._input.algebra import code

        spans = self._spans()
        names = {part: f"v{k}" for k, part in enumerate(sorted(frozenset().union(*spans)))}
        variables = {name: variable for variable, name in names.items()}
        coded = code(
            tuple(tuple(names[variable] for variable in sorted(span)) for span in spans),
            frozenset(name for variable, name in names.items() if variable.categorical),
        )
        return {
            span: [{variables[name]: block[name] for name in block} for block in blocks]
            for span, blocks in zip(spans, coded, strict=True)
        }

    def _dummies(self, factor: Factor, without_first: bool) -> list[str]:
        """Return a test for each level."""
        inner = factor.inner if factor.cast else factor
        self.interacted_levels[column_of(factor)] = every = self._levels(factor).tolist()
        levels = every[int(without_first) :]
        if inner.function:
            return [f"I({inner.source} == {float(level)!r})" for level in levels]
        return [f"I({inner.source} == '{level.replace(chr(39), 2 * chr(39))}')" for level in levels]

    def _products(self, term: Term, block: dict[_Variable, bool]) -> list[str]:
        """Return the labels of one block of an interaction's columns."""
        columns = [
            self._dummies(factor, block[variable]) if variable.categorical else [factor.source]
            for variable, factor in self._variables(term).items()
            if variable in block
        ]
        what = f"The number of columns of {':'.join(factor.text for factor in term)}"
        remedy = "Interact fewer levels, or write fixed effects of pairs after a |, as in | a:b."
        limits.check(what, prod(map(len, columns)), _MOST_DUMMIES, remedy)
        return list(map(":".join, product(*columns)))

    def names(self) -> list[str]:
        """Return the labels of the columns, in the order of the formula."""
        coding = {} if all(map(self._is_one_column, self._terms)) else self._coding()
        names = []
        for term in self._terms:
            if self._is_one_column(term):
                names.append(_one_column(term))
            elif (span := frozenset(self._variables(term))) not in self._absorbed:
                names += [name for block in coding[span] for name in self._products(term, block)]
        return list(dict.fromkeys([*names, *map(_one_column, self._effects)]))


def _one_column(term: Term) -> str:
    """Return the label of a factor alone, or of the cells that several categorical ones form."""
    if len(term) == 1:
        return column_of(term[0])
    return ":".join(factor.source if factor.cast else f"C({factor.source})" for factor in term)


def column_and_scale(x: Factor, data: Any) -> tuple[str, str | None]:
    """Return the column that an x is a function of, and that function if it can be undone."""
    if x.function in SCALES and x.text not in known_labels(as_frame(data)):
        return x.inner.text, x.function
    return x.text, None


def read_model(text: Any, data: Any, number: int | None = None) -> FormulaColumns:
    """Return a formula's columns. Its curve is its first term, or the smooth one of a number."""
    (y, every, effects, nested), curve = formula.read(text), formula.curve_of(text, number)
    if data is None:
        raise TypeError(f"The formula {show(text)} names columns, so pass the frame as data=.")
    xs, others = curve.inners if curve.smooth else (curve,), [t for t in every if t != (curve,)]
    smooth = [term[0] for term in others if term[0].smooth and not term[0].second]
    surfaces = tuple(own.text for term in others if term[0].second for own in term[0].inners)
    terms = [term for term in others if not term[0].smooth]
    if casts := [f"{x.cast}({x.inner.text})" for x in xs if x.cast] + [y.text] * bool(y.cast):
        raise ValueError(f"A curve needs a numeric x and y, not {casts[0]}. Fit groups with by=.")
    if mixed := [term for term in [*terms, *effects] if len(term) > 1 and set(xs) & set(term)]:
        crossed = listing(column_of(factor) for factor in mixed[0] if factor not in xs)
        first = curve.text if curve.second else xs[0].text
        subject = f"The first term, {first!r}, is the" if number is None else f"{curve.text} is a"
        raise ValueError(
            f"{subject} curve, and cannot be in an interaction. For a curve in each group of "
            f"{crossed}, pass by=. A product or a ratio belongs within I()."
        )
    splines = tuple((factor.inner.text, factor.period) for factor in smooth)
    on_lines = [name for name, period in splines if period is None]
    controls = _Controls(data, terms, effects, [*on_lines, *surfaces])
    x_names, scales = zip(*(column_and_scale(x, data) for x in xs), strict=True)
    names = controls.names()
    for outer, inner in nested:
        if not (controls.is_categorical(outer) or controls.is_categorical(inner)):
            a, b = outer.source, inner.source
            warn(
                f"In a formula, {a}/{b} does not divide: it means {a} + {a}:{b}. Write that, or "
                f"I({a} / {b}) for the ratio."
            )
    data = with_terms(data, [y.text, *x_names, *names, *dict(splines), *surfaces])
    x = list(x_names) if curve.second else x_names[0]
    described = controls.labels, controls.interacted_levels
    return FormulaColumns(data, y.text, x, scales, names, *described, splines, surfaces)
