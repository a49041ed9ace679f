"""The options of `smooth` that go together, and the estimator that they mean."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from smoothband._base import checks
from smoothband._input.table import Table
from smoothband._local.regression_settings import RegressionSettings, read_vce
from smoothband._model.responses.link.estimator import Linked
from smoothband._model.responses.link.outcomes import read_family, without_certain_levels
from smoothband._model.responses.ratio import Fuzzy
from smoothband._model.smooth import COMMON, Smooth
from smoothband._model.terms.season import Seasons
from smoothband._model.terms.singletons import without_singletons

#: Options that need another, and what to say without it.
_NEEDS = {
    ("fuzzy", "cutoff"): "fuzzy is the treatment taken of a cutoff, so pass cutoff=.",
    ("exposure", "family"): (
        'exposure is what each count was counted over, so pass family="poisson".'
    ),
}
_ONE_OF_THEM, _NO_CUBE = "Leave one of them out.", "Pass a table, and fit its groups with by=."
#: Options that rule each other out, and what to do.
_EXCLUDES = {
    ("fuzzy", "dim"): _NO_CUBE,
    ("exposure", "dim"): _NO_CUBE,
    ("fuzzy", "season"): "Pass the season's terms as controls.",
    ("family", "deriv"): _ONE_OF_THEM,
    ("family", "season"): _ONE_OF_THEM,
    ("family", "fuzzy"): _ONE_OF_THEM,
}


def refuse_pairs(arguments: Mapping[str, Any]) -> None:
    """Refuse an option that lacks another, or that cannot go with it."""
    given = {name for name, value in arguments.items() if value is not None}
    if isinstance(arguments["deriv"], Real) and arguments["deriv"] == 0:
        given.remove("deriv")
    for (first, second), remedy in _EXCLUDES.items():
        if {first, second} <= given:
            raise ValueError(f"{first} cannot be combined with {second}. {remedy}")
    for (option, needed), message in _NEEDS.items():
        if option in given and needed not in given:
            raise ValueError(message)


def read_h(h: Any, *, cutoff: Any, fuzzy: Any) -> Any:
    """Return the bandwidth that a cutoff's options mean."""
    common = isinstance(h, str) and h.lower() == COMMON
    if common and cutoff is None:
        raise ValueError('h="common" serves both sides of a cutoff, so pass cutoff=.')
    return COMMON if common or (fuzzy is not None and h is None) else h


def read_settings(
    *, p: Any, deriv: Any, kernel: Any, cluster: Any, period: Any
) -> RegressionSettings:
    """Return the order, the kernel and the variance of the fit."""
    order, vce = checks.order_from("p", p, "deriv", deriv), read_vce("nn", cluster is not None)
    settings = RegressionSettings(p=order, deriv=deriv, kernel=kernel, vce=vce)
    if settings.kernel == "gaussian" and period is not None:
        raise ValueError(
            "With period the kernel must end, and the gaussian would reach round the circle."
        )
    return settings


def estimator_of(
    table: Table, settings: RegressionSettings, *, family: Any, season: Any, **options: Any
) -> tuple[Table, Smooth]:
    """Return the rows that tell something of the curve, and what fits them."""
    if family is not None:
        options["family"] = read_family(family, table)
        table = without_certain_levels(table, options["family"])
    table = without_singletons(table)
    seasons = None if season is None else Seasons(table["x"], season)
    kind = Linked if family is not None else Fuzzy if "fuzzy" in table else Smooth
    return table, kind(table, settings, seasons=seasons, **options)
