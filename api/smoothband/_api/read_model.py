"""Read the options of a call, once, into a model."""

from dataclasses import replace
from typing import Any

import numpy as np

from smoothband._api.options import Options
from smoothband._api.read_errors import read_errors, with_times_of_circle, with_times_of_control
from smoothband._api.refusals import is_given, refuse_on_plane
from smoothband._base import checks
from smoothband._base.errors import show
from smoothband._core.bands import Inference
from smoothband._core.domain import Domain
from smoothband._core.read_domain import read_domain, read_plane
from smoothband._input.columns import Column
from smoothband._input.per import Per
from smoothband._input.read_design import with_design
from smoothband._input.table import Table
from smoothband._input.two_values import two_values
from smoothband._local.density_settings import DensitySettings
from smoothband._local.regression_settings import RegressionSettings, read_vce
from smoothband._model.bandwidth import BandwidthRule, CommonBandwidth, GivenBandwidth
from smoothband._model.model import Model, Response
from smoothband._model.responses.density.atoms import read_atoms
from smoothband._model.responses.density.response import ProbabilityDensity
from smoothband._model.responses.density.rows import P
from smoothband._model.responses.line.response import Line
from smoothband._model.responses.line.robust import RobustLine
from smoothband._model.responses.line.terms import HeldSeasons
from smoothband._model.responses.link.levels import (
    DROPPED_SHIFT,
    warn_of_small_levels,
    without_certain_levels,
)
from smoothband._model.responses.link.outcomes import read_family
from smoothband._model.responses.link.response import Likelihood
from smoothband._model.responses.mean import Mean
from smoothband._model.responses.quantile.response import Quantiles
from smoothband._model.responses.ratio import Ratio
from smoothband._model.responses.robust.response import Robust
from smoothband._model.terms.base import Control, LinearTerm
from smoothband._model.terms.season import Seasons
from smoothband._model.terms.singletons import without_singletons
from smoothband._model.terms.splines.term import SmoothControls, require_values_for_curve
from smoothband._model.terms.surfaces import SurfaceControls


def read_bandwidth(options: Options) -> BandwidthRule:
    """Return the rule that ``h`` and ``adjust`` mean."""
    adjust = options.adjust
    values = np.array(adjust, dtype=object)
    if values.ndim > 1 or not values.size:
        raise ValueError(f"adjust must be a positive number or a list of them; got {show(adjust)}.")
    multiples = tuple(checks.positive("adjust", value) for value in values.ravel())
    if len(set(multiples)) < len(multiples):
        raise ValueError(f"adjust must not repeat a value; got {show(adjust)}.")
    common = is_given(options, 'h="common"') and options.method != "density"
    if options.h is not None and not common:
        return GivenBandwidth(given=options.h)
    rule = CommonBandwidth if common or options.fuzzy is not None else BandwidthRule
    return rule(multiples, listed=bool(values.ndim))


def _regression(options: Options, table: Table) -> tuple[Table, Response]:
    """Return the rows that tell something of the curve, and its response."""
    order = checks.order_from("p", options.p, "deriv", options.deriv)
    vce = read_vce("nn", "cluster" in table)
    settings = RegressionSettings(p=order, deriv=options.deriv, kernel=options.kernel, vce=vce)
    shared: dict[str, Any] = {"settings": settings, "weighted": "weights" in table}
    shared["per"] = Per.read(table["x"], options.per)
    if options.family is not None:
        family = read_family(options.family, table)
        table = without_singletons(without_certain_levels(table, family))
        warn_of_small_levels(table, family)
        sized = any(arg in table for arg in ("weights", "trials", "exposure"))
        return table, Likelihood(
            family=family, sized=sized, dropped=DROPPED_SHIFT in table, **shared
        )
    table = without_singletons(table)
    if options.method == "quantiles":
        taus = tuple(checks.probabilities("tau", options.tau).tolist())
        return table, Quantiles(taus=taus, **shared)
    if options.robust and two_values(table):
        raise ValueError(
            f"robust=True finds nothing wild in {table['y'].title}, which takes two values."
        )
    if options.method == "trend":
        return table, Line(robust=RobustLine(**shared) if options.robust else None, **shared)
    if options.robust:
        return table, Robust(**shared)
    # With linear terms, the adjusted y takes many values.
    adjusted = table.has_controls or options.season is not None
    values = None if adjusted else two_values(table)
    return table, (Ratio if "fuzzy" in table else Mean)(two_values=values, **shared)


def _density(options: Options, table: Table, domain: Domain) -> Response:
    if (atoms := read_atoms(table["x"], options.atoms)) is not None:
        atoms = np.unique(domain.inside(atoms))
    settings = DensitySettings(P, kernel=options.kernel)
    return ProbabilityDensity(
        settings=settings,
        atoms=atoms,
        weighted="weights" in table,
        has_df="cluster" in table or "time" in table,
        finds_copies=options.errors.lower() != "independent",
        in_cube=options.dim is not None,
    )


def _domain(options: Options, table: Table, at_cutoff: str) -> tuple[Table, Domain]:
    if len(table.columns["x"]) > 1:
        refuse_on_plane(options)
        return table, read_plane(table, options.bounds, options.aspect)
    if options.aspect is not None:
        raise ValueError("aspect relates the two columns of a plane, and this fit has one.")
    return read_domain(
        with_times_of_circle(options, with_times_of_control(options, table)),
        bounds=options.bounds,
        period=options.period,
        cutoff=options.cutoff,
        at_cutoff=at_cutoff,
    )


def read_model(options: Options, table: Table, at_cutoff: str) -> tuple[Table, Model]:
    """Return the rows of one outcome that are fitted, and their model."""
    inference = Inference(options.level, options.cov, options.band, options.seed)
    table = with_design(table, options.scale) if options.survey else table
    table, domain = _domain(options, table, at_cutoff)
    if options.term is not None and not domain.on_plane:
        require_values_for_curve(table)
    if options.method == "density":
        response = _density(options, table, domain)
    else:
        table, response = _regression(options, table)
    terms: list[LinearTerm] = [*Control.of_each(table)]
    if "s" in table:
        counted = isinstance(response, Likelihood) and response.family.counted
        terms.append(SmoothControls(table, of_events=counted))
    terms += [SurfaceControls.of(table)] if "surfaces" in table else []
    seasons = HeldSeasons if options.method == "trend" else Seasons
    terms += [] if options.season is None else [seasons(table, options.season)]
    return table, Model(
        response=response,
        terms=tuple(terms),
        domain=domain,
        errors=read_errors(options, table, domain),
        bandwidth=read_bandwidth(options),
        inference=inference,
    )


def with_other_y(
    options: Options, like: tuple[Table, Model], y: Column
) -> tuple[Table, Model] | None:
    """Return `read_model` for another y at the rows of an earlier table, unless it drops some.

    Only the response depends on y, so the rest of the model need not be read again.
    """
    table, model = like
    rows, response = _regression(options, replace(table, columns=table.columns | {"y": [y]}))
    if rows.n < table.n:
        return None
    return rows, model if response == model.response else replace(model, response=response)
