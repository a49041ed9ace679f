"""The loop over the smooth terms of an additive model."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr

from smoothband._api.fit import checked, fit_tables
from smoothband._api.options import Options
from smoothband._base import checks
from smoothband._base.errors import listing, muted, show, suggest, warn
from smoothband._input.expression import Factor
from smoothband._input.formula import curve_of, smooth_terms
from smoothband._input.raw import is_dask
from smoothband._input.terms import column_and_scale
from smoothband._model.joint import joint_errors
from smoothband._model.plane.shape_tests import with_p_values
from smoothband._results.schema import Fields
from smoothband._views.additive.tree import as_tree

#: The options that may differ by term, each with its value for a term that a dict leaves out.
_BY_TERM = {"eval": None, "neval": None, "h": None, "adjust": 1.0}


def _names(terms: list[Factor], data: Any) -> list[str]:
    """Name each term by its columns. Of two on one column, that on a circle adds its period."""
    columns = ["_".join(column_and_scale(x, data)[0] for x in term.inners) for term in terms]
    names = list[str]()
    for term, column in zip(terms, columns, strict=True):
        if columns.count(column) > 1 and term.period is not None:
            column += f"_{term.period if isinstance(term.period, str) else f'{term.period:g}'}"
        names.append(column + "_" * (column in names))
    return names


def _check_by_term(options: Options, names: list[str]) -> None:
    for option in _BY_TERM:
        value = getattr(options, option)
        by_name = isinstance(value, Mapping) and not isinstance(value, xr.Dataset)
        for name in value.keys() - set(names) if by_name else ():
            raise ValueError(
                f"{option} names {show(name)}, which is no smooth term.{suggest(name, names)} The "
                f"terms are {listing(names)}."
            )
        if option == "eval" and value is not None and not by_name and len(names) > 1:
            raise ValueError(f"eval must be a dict of points by term, as {{{names[0]!r}: [...]}}.")


def _of_term(options: Options, number: int, name: str, *, surface: bool) -> Options:
    changes: dict[str, Any] = {
        option: value.get(name, default)
        for option, default in _BY_TERM.items()
        if isinstance(value := getattr(options, option), Mapping)
        and not isinstance(value, xr.Dataset)
    }
    options = replace(options, term=number, aspect=options.aspect if surface else None, **changes)
    if np.ndim(options.adjust):
        raise ValueError("adjust must be one number for each term. To compare several, fit again.")
    if is_dask(options.eval):
        raise ValueError("An additive model is not lazy, so call .compute() on its eval.")
    return options


def _fit_term(
    options: Options, name: str, *, first: bool
) -> tuple[xr.Dataset, Fields | None, bool]:
    """Return a term's result, its joint errors if it may be the anchor, and if it has a series'."""
    # A surface keeps its two p-values in place of a covariance, which would be too large.
    surface = curve_of(options.y, options.term).second is not None
    tested = surface and checks.flag("cov", options.cov)
    try:
        with muted() as messages:
            result, model, groups, grid = fit_tables(
                *checked(replace(options, cov=False) if tested else options)
            )
    except ValueError as error:
        # The caller knows this x by its name alone.
        named = (
            re.sub(r"(?<=determined by )x\b", lambda _: show(name), str(a)) for a in error.args
        )
        error.args = tuple(named)
        raise
    for message in messages:
        if not (tested and message.startswith("seed")):
            warn(message)
    result = with_p_values(result, cast(Any, groups)) if tested else result
    in_time = any(group.curves[0].errors.modelled for group in groups.fitted())
    points = grid.points if grid.distinct is None else grid.points[grid.distinct]
    joint = joint_errors(result, model, groups, points) if first or in_time else None
    return result, joint, in_time


def _warn(by_term: dict[str, list[str]]) -> None:
    """Give each warning once, and name its terms unless all have it."""
    for message in dict.fromkeys(m for messages in by_term.values() for m in messages):
        names = [name for name, messages in by_term.items() if message in messages]
        warn(message if len(names) == len(by_term) else f"In the term {listing(names)}: {message}")


def fit_each_term(options: Options) -> xr.DataTree:
    """Fit every smooth term, with the others as controls.

    One of them, the *anchor*, also gives the linear terms and the errors of predictions. It is the
    first curve by name, or else the time of a series, whose model of the memory serves all
    coefficients.
    """
    if not isinstance(options.y, str):
        raise TypeError("additive takes a formula, such as 'y ~ s(a) + s(b)', with data=.")
    if not (terms := smooth_terms(options.y)):
        raise ValueError(f"The formula {show(options.y)} has no smooth term. Write one as s(x).")
    _check_by_term(options, names := _names(terms, options.data))
    surfaces = {name for name, term in zip(names, terms, strict=True) if term.second}
    if options.aspect is not None and not surfaces:
        raise ValueError("aspect relates the two columns of a surface, and this model has none.")
    each = {
        name: _of_term(options, k, name, surface=name in surfaces) for k, name in enumerate(names)
    }
    results, messages, candidates = dict[str, xr.Dataset](), dict[str, list[str]](), []
    for name in sorted(names, key=lambda name: (name in surfaces, name)):
        with muted() as messages[name]:
            results[name], joint, in_time = _fit_term(each[name], name, first=not results)
        candidates += [(not in_time, name, joint)] if joint is not None else []
    _warn(messages)
    _, anchor, joint = min(candidates, key=lambda candidate: candidate[:2])
    by_name = {name: results[name] for name in names}
    return as_tree(options.y, by_name, anchor, joint)
