"""From a call of `smooth`, `density` or `quantiles` to its result."""

from dataclasses import replace

import xarray as xr

from smoothband._api.along_dim import along_dimension
from smoothband._api.options import Options
from smoothband._api.outcome_warnings import once_for_each_cause
from smoothband._api.read_model import read_model
from smoothband._api.read_tables import read_tables, with_period_of_formula
from smoothband._api.refusals import refuse_on_plane, refuse_pairs
from smoothband._api.survey import with_columns_of_survey
from smoothband._base import checks
from smoothband._core.read_domain import read_at_cutoff
from smoothband._input.formula import curve_of, smooth_terms
from smoothband._input.grid import Grid, GridRequest
from smoothband._input.missing_codes import warn_of_missing_codes
from smoothband._model.grid import any_point
from smoothband._model.join import along_outcome
from smoothband._model.model import Model
from smoothband._model.plane.run import run_on_plane
from smoothband._model.responses.link.outcomes import warn_if_out_of_range
from smoothband._model.run import run
from smoothband._model.working import PreparedGroup
from smoothband._run.groups import Groups


def checked(options: Options) -> tuple[Options, str]:
    """Refuse what does not go together. Return the options, and where rows on a cutoff go."""
    options = replace(options, robust=checks.flag("robust", options.robust))
    refuse_pairs(options := with_period_of_formula(options))
    return with_columns_of_survey(options), read_at_cutoff(options.at_cutoff, options.cutoff)


def fit_tables(
    options: Options, at_cutoff: str
) -> tuple[xr.Dataset, Model, Groups[PreparedGroup], Grid]:
    """Read the tables and their models, and run those. Also return the first outcome's run."""
    with once_for_each_cause() as names:
        tables = read_tables(options)
        names += [table["y"].name for table in tables if "y" in table]
        outcomes = [read_model(options, table, at_cutoff) for table in tables]
        for table, _ in outcomes if options.method != "density" and not options.robust else ():
            warn_of_missing_codes(table)
        table, model = outcomes[0]
        request = GridRequest(options.eval, options.neval, options.chunks, model.bandwidth.given)
        if model.domain.on_plane:
            result, groups, grid = run_on_plane(outcomes, request)
        else:
            results, groups, grid = run(
                outcomes, request, any_point(table) if options.method == "trend" else None
            )
            result = along_outcome(results).to_dataset(grid)
    plain_mean = options.method == "smooth" and options.family is None and not options.deriv
    if table.has_controls and plain_mean and len(outcomes) == 1 and not result["ci_rbc"].chunks:
        warn_if_out_of_range(table, float(result["ci_rbc"].min()), float(result["ci_rbc"].max()))
    return result, model, groups[0], grid


def _refuse_surfaces_along_dim(options: Options) -> None:
    if options.x is not None or not isinstance(options.y, str) or "~" not in options.y:
        return
    if curve_of(options.y, None).second:
        refuse_on_plane(options)
    if surfaces := [term.text for term in smooth_terms(options.y) if term.second]:
        raise ValueError(
            f"dim cannot be combined with the control {surfaces[0]}, whose knots follow all rows "
            "together. Pass the series as groups, with by=."
        )


def fit(options: Options) -> xr.Dataset:
    """Return the result of a call, along a dimension or not."""
    options, at_cutoff = checked(options)
    if options.dim is not None:
        _refuse_surfaces_along_dim(options)
        return along_dimension(options, at_cutoff)
    return fit_tables(options, at_cutoff)[0]
