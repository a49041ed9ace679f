"""Fit series that have a table and a model each. Those with one model are groups of one run."""

import json
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from smoothband._input.grid import Grid, GridRequest
from smoothband._input.table import Table, as_groups
from smoothband._model.model import Model
from smoothband._model.run import run
from smoothband._model.terms.season import Seasons
from smoothband._results.schema import PHASE, term_label
from smoothband._run.each_series import Failure, Fitted
from smoothband._run.result import Result, places_among

#: A level whose share of the rows is less than this has none, but for rounding.
_NO_SHARE = 1e-12


def _with_one_model(
    series: Mapping[int, tuple[Table, Model]], shared: Model
) -> list[tuple[Model, list[int]]]:
    """Return the sets of series that can be groups of one table, each with its model.

    A model holds what was read from the rows, such as the means of the controls and whether y has
    two values, so the series of one call may differ in it.
    """
    sets: dict[bytes | int, tuple[Model, list[int]]] = {}
    seen: dict[int, tuple[Model, bytes]] = {}
    for k, (table, as_read) in series.items():
        if id(as_read) not in seen:
            model = _on_phases_of(shared, as_read)
            # The bandwidth's rule follows from the options alone, and a given h may be large.
            parts = [part for part in vars(model).values() if part is not model.bandwidth]
            seen[id(as_read)] = model, pickle.dumps(parts)
        model, key = seen[id(as_read)]
        # A series with groups of its own has covariances and means that pool just those.
        sets.setdefault(k if "by" in table else key, (model, []))[1].append(k)
    return list(sets.values())


def _with_first_levels(result: Result) -> Result:
    """Give the first level of each fixed effect a term with its share, and with no effect.

    The cube lists that level if it has an earlier one, which this series lacks.
    """
    labels = result.labels("control")
    firsts = json.loads(result.attrs.get("controls", "{}")).items()
    added = {term_label(name, first): name for name, first in firsts if first is not None}
    if not added:
        return result
    every = np.array([*labels, *added], object)
    wider = result.onto({"control": every})
    mean = wider.variables["control_mean"]
    for k, name in enumerate(added.values(), labels.size):
        others = np.flatnonzero([label.startswith(f"{name}[") for label in labels])
        share = 1 - mean.isel(control=others).sum("control")
        mean[{"control": k}] = share.where(share > _NO_SHARE)
    return replace(wider, coords=wider.coords | {"control": every})


def _with_total_of_atoms(result: Result) -> Result:
    """Replace the atoms, which differ from series to series, by their total share."""
    variables = dict(result.variables)
    if (shares := variables.pop("atom_share", None)) is not None:
        variables["atom_total"] = shares.sum("atom", skipna=False)
    return replace(result, variables=variables)


def _series_first(variable: xr.Variable, dim: str | None) -> xr.Variable:
    if dim is None:
        return xr.Variable(("/series", *variable.dims), variable.data[None])
    return variable if variable.dims[0] == dim else variable.transpose(dim, ...)


def _fit_set(
    series: Mapping[int, tuple[Table, Model]], model: Model, members: list[int], grid: Grid
) -> Iterator[Fitted | Failure]:
    table = series[members[0]][0]
    if pooled := "by" not in table:
        table = as_groups([series[k][0] for k in members])
    try:
        (result,), (groups,), _ = run([(table, model)], GridRequest(None, None, None), grid)
    except ValueError as error:
        if len(members) == 1:
            yield Failure(members[0], str(error))
        for k in members if len(members) > 1 else ():
            yield from _fit_set(series, model, [k], grid)
        return
    dim, labels = None, [result.attrs["errors"]]
    if pooled:
        (dim,), errors_of = groups.grouping.coords, model.response.reported_errors
        labels = [
            "" if k in groups.failures else errors_of(group).label
            for k, group in enumerate(groups.prepared)
        ]
        yield from (Failure(members[k], str(error)) for k, error in groups.failures.items())
    result = _with_first_levels(_with_total_of_atoms(result))
    variables = {name: _series_first(old, dim) for name, old in result.variables.items()}
    yield Fitted(np.array(members), replace(result, variables=variables), labels)


def _on_phases_of(shared: Model, model: Model) -> Model:
    """Return a series' model with the cube's season, if the cube's phases lack some of its own."""
    terms = list(model.terms)
    for k, (term, of_cube) in enumerate(zip(terms, shared.terms, strict=True)):
        if isinstance(term, Seasons) and isinstance(of_cube, Seasons):
            among = np.array_equal(term.phases, of_cube.phases)
            among = among or bool((places_among(PHASE, term.phases, of_cube.phases) >= 0).all())
            terms[k] = term if among and term.cycles == of_cube.cycles else of_cube
    return replace(model, terms=tuple(terms)) if terms else model


def fit_series(
    series: Mapping[int, tuple[Table, Model]], shared: Model, grid: Grid
) -> Iterator[Fitted | Failure]:
    """Yield the results of some series, which are known by number, and why others have none."""
    for model, members in _with_one_model(series, shared):
        yield from _fit_set(series, model, members, grid)
