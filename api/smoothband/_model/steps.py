"""The steps that a working response goes through before the grid. Pilots take them too."""

from dataclasses import replace
from math import prod

import numpy as np

from smoothband._core.errors.base import Observed
from smoothband._model.bandwidth import BandwidthRule
from smoothband._model.side import RegressionSide, Side
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.terms.coefficients import coefficients_of
from smoothband._model.working import Working


def _periods(working: Working) -> tuple[float, ...]:
    return tuple(period for term in working.terms for period in term.periods)


def regress_on_terms(working: Working) -> Adjustment:
    """Regress the working response on its terms as they stand, beside any curve in x."""
    rows = working.sample
    regressors = [regressor for term in working.terms for regressor in term.regressors(rows)]
    starts = working.domain.as_given(np.array([side.rows.lowest for side in working.sides]))
    return Adjustment(rows, regressors, np.sort(starts), max(_periods(working), default=None))


def _adjusted(working: Working) -> Working:
    adjustment, sides = regress_on_terms(working), list[Side]()
    for side, rows in zip(working.sides, working.domain.split(adjustment.sample), strict=True):
        assert isinstance(side, RegressionSide)
        noise = replace(side.noise, inflation=adjustment.noise_inflation)
        sides.append(replace(side, rows=rows, noise=noise))
    return replace(working, sample=adjustment.sample, sides=sides, adjustment=adjustment)


def hold_linear_terms(working: Working) -> Working:
    """Take the linear terms out of y. A season tries harmonics until they are settled."""
    if working.adjustment or not working.terms:
        return working
    while not all(term.settled for term in working.terms):
        trial = estimate_errors(_adjusted(working))
        revised = tuple(term.revised(trial.coefficients) for term in working.terms)
        if all(old.same_columns(new) for old, new in zip(working.terms, revised, strict=True)):
            return replace(trial, terms=revised)
        working = replace(working, terms=revised)
    return _adjusted(working)


def estimate_errors(working: Working) -> Working:
    """Find which rows share their noise, and what that does to the terms' coefficients."""
    if working.coefficients:
        return working
    sides = [side.rows for side in working.sides]
    inflation = prod(term.memory_inflation for term in working.terms)
    observed = Observed(working.sample, sides, _periods(working), inflation)
    errors = working.errors.estimated_from(observed)
    coefficients = coefficients_of(working.adjustment, errors) if working.adjustment else None
    return replace(working, errors=errors, coefficients=coefficients)


def with_terms_and_errors(working: Working) -> Working:
    """Take both steps, as a pilot must before it climbs the ladder."""
    return estimate_errors(hold_linear_terms(working))


def select_bandwidth(rule: BandwidthRule, working: Working) -> Working:
    """Find the bandwidth of each side, unless the caller gave it."""
    if working.selectors or not rule.selects:
        return working
    return replace(working, selectors=rule.select(working))
