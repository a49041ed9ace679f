"""From a call of `smooth`, `density` or `quantiles` to its result."""

import xarray as xr

from smoothband._api.along_dim import along_dimension
from smoothband._api.options import Options
from smoothband._api.outcome_warnings import once_for_each_cause
from smoothband._api.read_model import read_model
from smoothband._api.read_tables import read_tables
from smoothband._api.refusals import refuse_pairs
from smoothband._core.read_domain import read_at_cutoff
from smoothband._input.grid import GridRequest
from smoothband._input.missing_codes import warn_of_missing_codes
from smoothband._model.join import along_outcome
from smoothband._model.responses.link.outcomes import warn_if_out_of_range
from smoothband._model.run import run


def fit(options: Options) -> xr.Dataset:
    """Read the tables and their models, and run those."""
    refuse_pairs(options)
    at_cutoff = read_at_cutoff(options.at_cutoff, options.cutoff)
    if options.dim is not None:
        return along_dimension(options, at_cutoff)
    with once_for_each_cause() as names:
        tables = read_tables(options)
        names += [table["y"].name for table in tables if "y" in table]
        outcomes = [read_model(options, table, at_cutoff) for table in tables]
        for table, _ in outcomes if options.method != "density" else ():
            warn_of_missing_codes(table)
        table, model = outcomes[0]
        request = GridRequest(options.eval, options.neval, options.chunks, model.bandwidth.given)
        results, _, grid = run(outcomes, request)
    result = along_outcome(results).to_dataset(grid)
    plain_mean = options.method == "smooth" and options.family is None and not options.deriv
    if "controls" in table and plain_mean and len(outcomes) == 1 and not result.chunks:
        warn_if_out_of_range(table, float(result["ci_rbc"].min()), float(result["ci_rbc"].max()))
    return result
