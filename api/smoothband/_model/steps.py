"""The steps that a working response goes through before the grid. Pilots take them too."""

from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from smoothband._base.errors import DataError
from smoothband._core.errors.base import Errors, Observed
from smoothband._model.bandwidth import BandwidthRule
from smoothband._model.side import RegressionSide, Side
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.terms.coefficients import coefficients_of
from smoothband._model.terms.patches import Patches
from smoothband._model.terms.wild import tamed
from smoothband._model.working import Working

#: A curve, or the reason why it cannot be fitted. One that fails spoils no other.
Attempt = Working | DataError
#: A step that takes many curves at once.
Step = Callable[[list[Attempt]], list[Attempt]]


def _attempt(step: Callable[..., Working], first: Any, *others: Any) -> Attempt:
    """Take a step, unless its first argument is already an error."""
    try:
        return first if isinstance(first, DataError) else step(first, *others)
    except DataError as error:
        return error


def _periods(working: Working) -> tuple[float, ...]:
    return tuple(period for term in working.terms for period in term.periods)


def regress_on_terms(working: Working) -> Adjustment:
    """Regress the working response on its terms as they stand, beside any curve in x."""
    rows = working.sample
    regressors = [regressor for term in working.terms for regressor in term.regressors(rows)]
    starts = working.domain.as_given(np.array([side.rows.lowest for side in working.sides]))
    cut = Patches if working.domain.on_plane else working.blocks
    period = max(_periods(working), default=None)
    return Adjustment(rows, regressors, np.sort(starts), period, cut)


def _adjusted(working: Working) -> Working:
    if working.adjustment or not working.terms:
        return working
    adjustment, sides = regress_on_terms(working), list[Side]()
    for side, rows in zip(working.sides, working.domain.split(adjustment.sample), strict=True):
        assert isinstance(side, RegressionSide)
        noise = replace(side.noise, inflation=adjustment.noise_inflation)
        sides.append(replace(side, rows=rows, noise=noise))
    return replace(working, sample=adjustment.sample, sides=sides, adjustment=adjustment)


def _refined(working: Working) -> Working:
    if working.adjustment or not any(term.provisional for term in working.terms):
        return working
    trial = regress_on_terms(working).model
    return replace(working, terms=tuple(term.refined(trial) for term in working.terms))


def _revised(trial: Working, working: Working) -> Working:
    """Return a trial whose terms need no other columns, or else the curve with new terms."""
    assert trial.adjustment is not None
    trials = [trial.coefficients]
    if rows := tamed(working.sample, trial.adjustment.model):
        trials.append(alone(estimate_errors, _adjusted(replace(working, sample=rows))).coefficients)
    revised = tuple(term.revised(trials) for term in working.terms)
    same = all(old.same_columns(new) for old, new in zip(working.terms, revised, strict=True))
    return replace(trial if same else working, terms=revised)


def _unsettled(curve: Attempt) -> bool:
    if isinstance(curve, DataError) or curve.adjustment:
        return False
    return not all(term.settled for term in curve.terms)


def hold_linear_terms(curves: list[Attempt]) -> list[Attempt]:
    """Take the linear terms out of each y. Splines first place knots, and seasons try harmonics."""
    curves = [_attempt(_refined, curve) for curve in curves]
    while unsettled := [k for k, curve in enumerate(curves) if _unsettled(curve)]:
        trials = estimate_errors([_attempt(_adjusted, curves[k]) for k in unsettled])
        for k, trial in zip(unsettled, trials, strict=True):
            curves[k] = _attempt(_revised, trial, curves[k])
    return [_attempt(_adjusted, curve) for curve in curves]


def _observed(working: Working) -> Observed:
    inflation = prod(term.memory_inflation for term in working.terms)
    sides = [side.rows for side in working.sides]
    return Observed(working.sample, sides, _periods(working), inflation)


def _with_errors(errors: Errors, working: Working) -> Working:
    coefficients = coefficients_of(working.adjustment, errors) if working.adjustment else None
    return replace(working, errors=errors, coefficients=coefficients)


def estimate_errors(curves: list[Attempt]) -> list[Attempt]:
    """Find which rows share their noise, and what that does to the terms' coefficients."""
    curves, by_rule = list(curves), dict[int, dict[int, Working]]()
    for k, curve in enumerate(curves):
        if isinstance(curve, Working) and not curve.coefficients:
            by_rule.setdefault(id(curve.errors), {})[k] = curve
    for members in by_rule.values():
        rule = next(iter(members.values())).errors
        estimated = rule.estimated_from_each(list(map(_observed, members.values())))
        for (k, curve), errors in zip(members.items(), estimated, strict=True):
            curves[k] = _attempt(_with_errors, errors, curve)
    return curves


def succeeded(curve: Attempt) -> Working:
    """Return a curve, or raise the error that stands in its place."""
    if isinstance(curve, DataError):
        raise curve
    return curve


def alone(step: Step, working: Working) -> Working:
    """Take a single curve through a step that takes many."""
    return succeeded(*step([working]))


def with_terms_and_errors(working: Working) -> Working:
    """Take both steps, as a pilot must before it climbs the ladder."""
    return alone(estimate_errors, alone(hold_linear_terms, working))


def select_bandwidth(rule: BandwidthRule, working: Working) -> Working:
    """Find the bandwidth of each side, unless the caller gave it."""
    if working.selectors or not rule.selects:
        return working
    return replace(working, selectors=rule.select(working))
