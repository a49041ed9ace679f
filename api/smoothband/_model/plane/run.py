"""The run of a model on the plane, with the linear terms, errors and intervals of any model."""

import json
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from smoothband._core.bands import Shape, band_at
from smoothband._core.plane import Plane
from smoothband._input.grid import Grid, GridRequest
from smoothband._input.index import index
from smoothband._input.table import Table
from smoothband._model.describe import reserved_names, with_model
from smoothband._model.evaluate import fields_of_terms
from smoothband._model.groups import carried_columns
from smoothband._model.join import along_adjust, along_outcome
from smoothband._model.model import Model
from smoothband._model.plane.default_axes import default_axes
from smoothband._model.plane.density import JointDensity
from smoothband._model.plane.grid import PlaneGrid, PlaneRequest, check_size
from smoothband._model.plane.lattice import LEAST_ROWS, Tiles, axis_columns, in_order
from smoothband._model.plane.link import LinkSurface
from smoothband._model.plane.mean import MeanSurface
from smoothband._model.plane.noise import KnownNoise
from smoothband._model.plane.surface import Surface
from smoothband._model.responses.density.response import ProbabilityDensity
from smoothband._model.responses.link.response import Likelihood
from smoothband._model.responses.mean import Regression
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.working import Working
from smoothband._results import schema
from smoothband._results.plane import COVARIATE
from smoothband._results.schema import POINT, Fields, Quantity, length_units, on
from smoothband._results.status import warn_of
from smoothband._run.dataset import labelled
from smoothband._run.estimator import BATCH, Batch, Description, Evaluated
from smoothband._run.groups import Groups
from smoothband._run.on_grid import GroupFit, evaluate_groups, kept_status
from smoothband._run.result import Result
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Matrix


def run_on_plane(
    outcomes: list[tuple[Table, Model]], request: GridRequest
) -> tuple[xr.Dataset, list[Groups[Any]], Grid]:
    """Return the result, each outcome's groups as `Surface`s, and their points as one list."""
    table, model = outcomes[0]
    curves = len(outcomes) * prod(table.group_shape) * len(model.bandwidth.adjust)
    wanted, taken = (
        PlaneRequest.read(table.columns["x"], request, curves),
        reserved_names(model, len(outcomes)),
    )
    if model.inference.cov and not wanted.scattered:
        raise ValueError(
            "cov cannot be combined with a grid on the plane, whose covariance has four "
            "dimensions. Pass the points as a frame in eval. A band needs no cov."
        )
    groups = [_surfaces(table, model, taken) for table, model in outcomes]
    grid = PlaneGrid.of(
        wanted, default_axes(wanted, [s for of_y in groups for s in of_y.fitted()]), taken
    )
    check_size(grid.flat.size, curves)
    replace(model.inference, band=False).check_size(grid.flat.size, curves)
    results = []
    for (_, model), surfaces in zip(outcomes, groups, strict=True):
        rules = model.bandwidth.at_each_multiple()
        each = [evaluated(replace(model, bandwidth=rule), surfaces, grid) for rule in rules]
        results.append(along_adjust(each, model.bandwidth))
    return grid.dataset(along_outcome(results)), groups, grid.flat


def _surfaces(table: Table, model: Model, taken: tuple[str, ...]) -> Groups[Surface]:
    lattices = Groups(table, Tiles.of, taken)
    tables = table.changed(partial(in_order, lattices.prepared)).groups()
    return lattices.after(partial(_surface, model), tables)


def _carried(model: Model, table: Table) -> dict[str, Any]:
    return carried_columns(model.response, model.terms, table) | axis_columns(table)


def _surface(model: Model, lattice: Tiles, table: Table) -> Surface:
    """Sort one group's rows, hold its terms equal, find its errors, and select its bandwidths."""
    response, plane = model.response, model.domain
    assert isinstance(plane, Plane) and isinstance(response, Regression | ProbabilityDensity)
    rows = index(table, LEAST_ROWS, "a fit on a plane", carried=partial(_carried, model))
    lattice.require_area(lattice.counts(rows), table.columns["x"][1:])
    shared = {"code": response.settings.code, "equal": plane.equal, "shape": response.shape}
    surface: Surface
    if isinstance(response, ProbabilityDensity):
        working = Working(sample=rows, sides=[], domain=plane, terms=(), errors=model.errors)
        lines = [line for _, line in plane.axes]
        surface = JointDensity.of(with_terms_and_errors(working), lattice, lines, **shared)
    elif isinstance(response, Likelihood):
        surface = LinkSurface.piloted(model, table, rows, lattice, **shared)
    else:
        working = with_terms_and_errors(response.as_working(model, rows))
        surface = MeanSurface.of(
            working, lattice, KnownNoise(), two_values=response.two_values, **shared
        )
    return surface.selected() if model.bandwidth.given is None else surface


def _windows(model: Model, surface: Surface, points: Matrix, given: Matrix | None) -> Matrix:
    if given is None:
        assert surface.width and model.bandwidth.multiple
        given = surface.width(points, model.bandwidth.multiple)
    return np.hstack([points, given])


def _on_grid(model: Model, surface: Surface, given: Matrix | None, batch: Batch) -> Evaluated:
    windows = _windows(model, surface, batch.points, None if given is None else given[batch.where])
    curve = surface.curve(windows, batch.wanted, model.bandwidth.multiple, model.inference.level)
    return Evaluated.of(curve, on((POINT, COVARIATE), h=windows[:, 2:]))


def _group_fit(model: Model, surface: Surface, given: Matrix | None) -> GroupFit:
    coefficients = surface.working.coefficients
    of_terms = Evaluated(fields_of_terms(model, surface.working))
    size = min(BATCH, coefficients.batch_size) if coefficients else BATCH
    return GroupFit(partial(_on_grid, model, surface, given), size, lambda _: of_terms)


def _band_critical(model: Model, points: Matrix, surface: Surface, given: Matrix | None) -> Fields:
    windows, inference = _windows(model, surface, points, given), model.inference
    return on(
        (), band_critical=np.array(surface.band_critical(windows, inference.level, inference.seed))
    )


def _describe(model: Model, groups: Groups[Any], grid: PlaneGrid) -> Description:
    columns = groups.table.columns["x"]
    if isinstance(response := model.response, ProbabilityDensity):
        units = [length_units(column.units) for column in columns]
        per = f"1 / ({units[0]} {units[1]})" if all(units) else None
        attrs = {"p": 1, "q": 2, "kernel": response.settings.kernel} | response.shape.attrs()
        described = Description(
            attrs, Quantity(f"density of {columns[0].label} and {columns[1].label}", per)
        )
    else:
        described = response.describe(model, groups)
    attrs = {name: value for name, value in described.attrs.items() if name != "vce"}
    coords = {COVARIATE: np.array([column.name for column in columns], object)}
    described = replace(
        described, attrs=attrs | {"plane": json.dumps(list(grid.axes))}, coords=coords
    )
    return with_model(model, groups, described, [s and s.working.errors for s in groups.prepared])


def evaluated(model: Model, surfaces: Groups[Surface], grid: PlaneGrid) -> Result:
    """Fit every group at the points, add intervals and labels, and warn of what is in doubt."""
    h, columns, pointwise = (
        model.bandwidth.given,
        surfaces.table.columns["x"],
        replace(model.inference, band=False),
    )
    given = [
        None if h is None else grid.given(h, columns, group) for group in surfaces.grouping.groups
    ]
    fits = surfaces.each(partial(_group_fit, model), surfaces.prepared, given)
    fields = evaluate_groups(surfaces, fits, grid.flat, pointwise)
    description = _describe(model, surfaces, grid)
    model.inference.warn_of_unused_seed()
    if (bits := kept_status(fields, grid.flat)) is not None:
        # A grid has corners without rows, which are no surprise.
        expected = (bits & status.EXTRAPOLATED > 0) & (not grid.scattered)
        warn_of(np.where(expected, 0, bits), method="plane")
    result = labelled(fields, surfaces, grid.flat, pointwise, description, axis=None)
    if not model.inference.band:
        return result
    each = surfaces.each(partial(_band_critical, model, grid.flat.points), surfaces.prepared, given)
    blank = on((), band_critical=np.array(np.nan))
    ((dims, values),) = surfaces.grouping.stack([of_group or blank for of_group in each]).values()
    critical = xr.Variable(dims, values, {"level": pointwise.level})
    band = band_at(result.variables, critical, pointwise.level, Shape.of(result.attrs))
    for name, variable in band.items():
        variable.attrs |= schema.describe(str(name), description.quantity, None)
    return Result(result.variables | band, result.coords, result.attrs | {"band": 1})
