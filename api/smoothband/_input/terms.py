"""From a formula to named columns, which are added to a copy of the caller's data."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import limits
from smoothband._base.errors import listing, show
from smoothband._input import formula
from smoothband._input.columns import Role, convert
from smoothband._input.expression import Factor, Product, Unsupported, labels_of
from smoothband._input.formula import Term, column_of
from smoothband._input.raw import Raw, as_frame, column_names, find, is_dask, known_labels
from smoothband._input.scales import SCALES

_MOST_DUMMIES = 500


def _in_memory(frame: Any, term: Product) -> Any:
    raws = {name: find("formula", name, frame)[0] for name in term.columns}
    index = next((raw.index for raw in raws.values() if raw.index is not None), None)
    return term(raws) if index is None else pd.Series(term(raws), index, name=term.text)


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
        return frame[term.columns].map_partitions(_in_memory, term, meta=(term.text, float))
    return _in_memory(frame, term)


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
    held = frame if isinstance(frame, Mapping) else {n: frame[n] for n in column_names(frame)}
    return {**held, **columns}


class FormulaColumns(NamedTuple):
    """The columns that a formula means, by their names in ``data``."""

    data: Any
    y: str
    x: str
    #: The transformation on whose scale x is fitted.
    scale: str | None
    controls: list[str]
    #: Those of the controls that are labels, whatever their type.
    labels: set[str]


class _Controls:
    """Spells out the terms after x."""

    def __init__(self, data: Any, terms: list[Term], effects: list[Term]) -> None:
        self.data, self.names, self.labels = data, list[str](), set[str]()
        self._held = {frozenset(map(column_of, term)) for term in (*terms, *effects)}
        for term in terms:
            self._add(term, all_labels=False)
        for term in effects:
            self._add(term, all_labels=True)

    def _column(self, factor: Factor) -> Raw:
        frame = as_frame(with_terms(self.data, [name := column_of(factor)]))
        if is_dask(frame):
            raise ValueError("controls cannot run on partitioned (dask) data: call .compute().")
        if isinstance(frame, xr.Dataset) and name in frame.variables:
            return Raw("controls", frame[name].values.ravel(), name)
        return find("controls", name, frame)[0]

    def _is_labels(self, factor: Factor) -> bool:
        return bool(factor.cast) or convert(self._column(factor), Role.CONTROL).levels is not None

    def _dummies(self, factor: Factor, term: Term) -> list[str]:
        """Return a test for each level. The first is left out if the rest of the term is there."""
        (codes, labels), inner = (
            labels_of(self._column(factor)),
            factor.inner if factor.cast else factor,
        )
        rest = frozenset(column_of(other) for other in term if other != factor)
        levels = labels[np.unique(codes[codes >= 0])][int(rest in self._held) :]
        if inner.function:
            return [f"I({inner.source} == {float(level)!r})" for level in levels]
        return [f"I({inner.source} == '{level.replace(chr(39), 2 * chr(39))}')" for level in levels]

    def _add(self, term: Term, *, all_labels: bool) -> None:
        if len(term) == 1:
            self.names.append(name := column_of(term[0]))
            self.labels |= {name} if all_labels or term[0].cast else set()
            return
        labels = [all_labels or self._is_labels(factor) for factor in term]
        margins = [frozenset(map(column_of, term)) - {column_of(own)} in self._held for own in term]
        if all_labels or (all(labels) and not any(margins)):
            self.names.append(
                ":".join(own.source if own.cast else f"C({own.source})" for own in term)
            )
            return
        columns = [
            self._dummies(factor, term) if is_labels else [factor.source]
            for factor, is_labels in zip(term, labels, strict=True)
        ]
        what = f"The number of columns of {':'.join(factor.text for factor in term)}"
        remedy = "Interact fewer levels, or write fixed effects of pairs after a |, as in | a:b."
        limits.check(
            what, int(np.prod([float(len(own)) for own in columns])), _MOST_DUMMIES, remedy
        )
        self.names += map(":".join, product(*columns))


def read_model(text: Any, data: Any) -> FormulaColumns:
    """Return the columns of a formula whose first term is the x of a curve."""
    y, ((x, *crossed), *terms), effects = formula.read(text)
    if data is None:
        raise TypeError(f"The formula {show(text)} names columns, so pass the frame as data=.")
    if y.cast or x.cast:
        cast = f"{x.cast}({x.inner.text})" if x.cast else y.text
        raise ValueError(f"A curve needs a numeric x and y, not {cast}. Fit groups with by=.")
    if mixed := [term for term in [(x, *crossed), *terms, *effects] if len(term) > 1 and x in term]:
        others = listing(column_of(factor) for factor in mixed[0] if factor != x)
        raise ValueError(
            f"The first term, {x.text!r}, is the curve, and cannot be in an interaction. For a "
            f"curve in each group of {others}, pass by=."
        )
    scale = (
        x.function if x.function in SCALES and x.text not in known_labels(as_frame(data)) else None
    )
    controls, x_name = _Controls(data, terms, effects), x.inner.text if scale else x.text
    names = list(dict.fromkeys(controls.names))
    return FormulaColumns(
        with_terms(data, [y.text, x_name, *names]), y.text, x_name, scale, names, controls.labels
    )
