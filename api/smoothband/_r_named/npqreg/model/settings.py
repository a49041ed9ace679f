"""The options that `npcdistbw` defines and the two estimators share."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, Literal, NamedTuple, ParamSpec

import numpy as np
import xarray as xr

from smoothband._base import checks, limits
from smoothband._base.errors import show, warn
from smoothband._base.settings import Settings, option
from smoothband._base.types import Bandwidth, MixedKernel, Orders, Positions

P = ParamSpec("P")

BwMethod = Literal["cv.ls", "normal-reference"]
BwType = Literal["fixed", "generalized_nn", "adaptive_nn"]
BoundType = Literal["none", "range", "fixed"]
UnorderedKernel = Literal["aitchisonaitken", "liracine"]
OrderedKernel = Literal["liracine", "wangvanryzin", "racineliyan"]
RegType = Literal["lc", "ll", "lp"]
Basis = Literal["glp", "additive", "tensor"]
DegreeSelect = Literal["manual", "coordinate", "exhaustive"]
SearchEngine = Literal["nomad+powell", "nomad", "cell"]
MixedVce = Literal["sandwich", "asymptotic"]
RobustVce = Literal["pooled", "hc3"]


def _kernel_order(name: str, value: Any) -> int:
    if (order := checks.integer(name, value)) not in (2, 4, 6, 8):
        raise ValueError(f"{name} must be 2, 4, 6 or 8; got {order}.")
    return order


def _orders(name: str, value: Any) -> Orders:
    return tuple(checks.order(name, order) for order in np.ravel(np.array(value, dtype=object)))


@dataclass(frozen=True)
class QuantileSettings(Settings):
    """Every shared option.

    An option's part is the model, which a result passed as ``bw`` brings along; the start of the
    search; the objective; the search; the search of degrees; or only the record.
    """

    bw: Bandwidth | None = option(None, None, "start")
    search: bool = option(checks.flag, True, "start")
    bwmethod: BwMethod = option(checks.among(BwMethod), "cv.ls", "start")
    bwtype: BwType = option(checks.among(BwType), "fixed", "model")
    bwscaling: bool = option(checks.flag, False, "start")
    cxkertype: MixedKernel = option(checks.kernel_among(MixedKernel), "gaussian", "model")
    cykertype: MixedKernel = option(checks.kernel_among(MixedKernel), "gaussian", "model")
    cxkerorder: int = option(_kernel_order, 2, "model")
    cykerorder: int = option(_kernel_order, 2, "model")
    cxkerbound: BoundType = option(checks.among(BoundType), "none", "model")
    cykerbound: BoundType = option(checks.among(BoundType), "none", "model")
    cxkerlb: Positions | None = option(None, None, "model")
    cxkerub: Positions | None = option(None, None, "model")
    cykerlb: Positions | None = option(None, None, "model")
    cykerub: Positions | None = option(None, None, "model")
    uxkertype: UnorderedKernel = option(checks.among(UnorderedKernel), "aitchisonaitken", "model")
    uykertype: UnorderedKernel = option(checks.among(UnorderedKernel), "aitchisonaitken", "model")
    oxkertype: OrderedKernel = option(checks.among(OrderedKernel), "liracine", "model")
    oykertype: OrderedKernel = option(checks.among(OrderedKernel), "liracine", "model")
    regtype: RegType = option(checks.among(RegType), "lc", "model")
    degree: Orders | None = option(_orders, None, "start")
    basis: Basis = option(checks.among(Basis), "glp", "model")
    bernstein_basis: bool = option(checks.flag, False, "model")
    ngrid: int = option(partial(checks.integer, least=2), 100, "objective")
    gydat: Positions | None = option(None, None, "objective")
    do_full_integral: bool = option(checks.flag, False, "objective")
    nmulti: int = option(checks.count, 2, "search")
    scale_factor_init: float = option(checks.positive, 0.5, "search")
    scale_factor_init_lower: float = option(checks.positive, 0.1, "search")
    scale_factor_init_upper: float = option(checks.positive, 2.0, "search")
    scale_factor_search_lower: float = option(checks.positive, 0.1, "search")
    ftol: float = option(checks.positive, 1.490116e-7, "search")
    tol: float = option(checks.positive, 1.490116e-4, "search")
    small: float = option(checks.positive, 1.490116e-5, "search")
    itmax: int = option(checks.count, 10000, "search")
    nomad: bool = option(checks.flag, False, "search")
    nomad_nmulti: int = option(checks.integer, 0, "degrees")
    degree_select: DegreeSelect = option(checks.among(DegreeSelect), "manual", "search")
    degree_min: Orders = option(_orders, 0, "degrees")
    degree_max: Orders = option(_orders, 10, "degrees")
    degree_start: Orders | None = option(_orders, None, "degrees")
    degree_verify: bool = option(checks.flag, False, "degrees")
    search_engine: SearchEngine = option(checks.among(SearchEngine), "nomad+powell", "record")
    progress: bool = option(checks.flag, True, "record")

    @property
    def searches_degree(self) -> bool:
        """Whether degrees are searched with the bandwidths."""
        return self.degree_select != "manual"


#: Past this many rows, the normal reference does not pay for the objective.
_SCORED_ROWS = 20_000
_BOUNDS = ("cxkerlb", "cxkerub", "cykerlb", "cykerub")
_NOMAD: dict[str, Any] = {
    "regtype": "lp",
    "degree_select": "coordinate",
    "bernstein_basis": True,
    "bwtype": "fixed",
}


def _brought_by(result: xr.Dataset, passed: dict[str, Any]) -> dict[str, Any]:
    """Return the model that a result was made with, where the caller does not overrule it."""
    if "variable" not in result.dims or "degree" not in result or "bwtype" not in result.attrs:
        raise ValueError("bw must be a list, or a result of npcdistbw, npqreg or npcdist.")
    if passed.get("bwtype", result.attrs["bwtype"]) != result.attrs["bwtype"]:
        raise ValueError(f"bw was made for bwtype={result.attrs['bwtype']!r}; leave bwtype out.")
    model = QuantileSettings.names("model")
    brought = {name: result.attrs[name] for name in model if name in result.attrs}
    for name in set(_BOUNDS) & set(brought):
        overruled = passed.get(f"{name[:5]}bound", "fixed") != "fixed"
        brought[name] = None if overruled else json.loads(brought[name])
    if passed.get("nomad") or "degree" in passed:
        brought["regtype"] = "lp"
    return brought


def with_implied(function: Callable[P, xr.Dataset]) -> Callable[P, xr.Dataset]:
    """Pass on the options that ``bw`` or ``nomad`` imply, unless the caller passed them too.

    Only here can an option that was left out be told from one passed at its default.
    """

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> xr.Dataset:
        shared = [name for name in kwargs if name in QuantileSettings.declared()]
        checked = {name: QuantileSettings.check(name, kwargs[name]) for name in shared}
        passed = {name: value for name, value in checked.items() if value is not None}
        implied = dict(_NOMAD) if passed.get("nomad") else {}
        if isinstance(passed.get("bw"), xr.Dataset):
            implied |= _brought_by(passed["bw"], passed)
        kwargs.update({name: value for name, value in implied.items() if name not in passed})
        return function(*args, **kwargs)

    return call


def _check_degrees(settings: QuantileSettings) -> None:
    what = "nomad=True" if settings.nomad else f"degree_select={settings.degree_select!r}"
    if settings.nomad and (settings.bwtype != "fixed" or not settings.searches_degree):
        clash = "degree_select" if settings.bwtype == "fixed" else "bwtype"
        raise ValueError(f"{what} cannot go with {clash}={getattr(settings, clash)!r}.")
    if settings.searches_degree:
        if settings.degree is not None:
            raise ValueError(f"{what} searches the degree, so give degree_start, not degree.")
        if settings.regtype != "lp":
            raise ValueError(f"{what} needs regtype='lp'; got regtype={settings.regtype!r}.")
    elif settings.regtype == "lp":
        if settings.degree is None and not isinstance(settings.bw, xr.Dataset):
            raise ValueError("regtype='lp' needs a degree, or nomad=True to search for one.")
    elif settings.degree is not None and set(np.ravel(settings.degree)) != {
        int(settings.regtype == "ll")
    }:
        raise ValueError(f"degree={show(settings.degree)} needs regtype='lp'.")


def _check_combinations(settings: QuantileSettings) -> None:
    for side in "xy":
        bounds = [n for n in _BOUNDS if n[1] == side and getattr(settings, n) is not None]
        if bounds and getattr(settings, f"c{side}kerbound") != "fixed":
            raise ValueError(f"{bounds[0]} needs c{side}kerbound='fixed'.")
    if settings.gydat is not None and settings.do_full_integral:
        warn("do_full_integral has no effect when gydat is given.")
    if settings.scale_factor_init_lower > settings.scale_factor_init_upper:
        raise ValueError("scale_factor_init_lower must not exceed scale_factor_init_upper.")
    if settings.bwscaling and settings.bwtype != "fixed":
        raise ValueError("bwscaling=True needs bwtype='fixed': neighbour counts have no scale.")
    if settings.bw is None and not settings.search and settings.bwmethod == "cv.ls":
        raise ValueError("search=False needs bw, the bandwidths to evaluate.")
    if settings.bwmethod != "cv.ls" and (settings.bw is not None or settings.searches_degree):
        raise ValueError("bwmethod='normal-reference' cannot go with bw or a search of degrees.")
    limits.check("ngrid", settings.ngrid, limits.IMSE_POINTS, "The default of 100 is enough.")


def _normal_reference(settings: QuantileSettings) -> QuantileSettings:
    plain = {"bwtype": "fixed", "cxkertype": "gaussian", "cykertype": "gaussian"}
    if any(getattr(settings, name) != value for name, value in plain.items()):
        warn(
            "bwmethod='normal-reference' holds for fixed gaussian kernels, so it switches to them."
        )
    return replace(settings, **plain)  # type: ignore[arg-type]


def reconciled(settings: QuantileSettings) -> QuantileSettings:
    """Refuse options that clash, and switch to the kernels that the rule of thumb needs."""
    _check_degrees(settings)
    _check_combinations(settings)
    return _normal_reference(settings) if settings.bwmethod == "normal-reference" else settings


class SearchPlan(NamedTuple):
    """What a call does to get its bandwidths."""

    searches: bool
    #: Whether it reports the objective.
    scores: bool

    @classmethod
    def of(cls, settings: QuantileSettings, n: int, selector: bool) -> "SearchPlan":
        """Return the plan for n rows. A selector starts from ``bw``, and an estimator uses it."""
        if settings.bwmethod == "normal-reference":
            return cls(False, n <= _SCORED_ROWS)
        searches = settings.search and (selector or settings.bw is None)
        return cls(searches, searches or selector)


def warn_of_unused(settings: QuantileSettings, plan: SearchPlan, spared: tuple[str, ...]) -> None:
    """Warn of the options of a search or an objective that this call does not run."""
    runs = {"objective": plan.scores, "search": plan.searches}
    runs["degrees"] = plan.searches and settings.searches_degree
    idle = {name for part, ran in runs.items() if not ran for name in settings.names(part)}
    names = [name for name in settings.declared() if name in idle and name not in spared]
    settings.warn_of_unused("since this call runs no search that uses it", *names)
    if settings.bw is None or isinstance(settings.bw, xr.Dataset):
        settings.warn_of_unused("unless bw is a list", "bwscaling")


def warn_of_missing_columns(settings: QuantileSettings, kinds: list[str]) -> None:
    """Warn of the options of a type of column that x lacks. ``kinds`` are its columns' types."""
    # The order of the continuous kernel also sets the rate at which every bandwidth shrinks.
    continuous = "cxkertype", "cxkerbound", "cxkerlb", "cxkerub"
    for kind, names in {
        "continuous": continuous,
        "unordered": ("uxkertype",),
        "ordered": ("oxkertype",),
    }.items():
        if kind not in kinds:
            settings.warn_of_unused(f"since x has no {kind} column", *names)
    if settings.regtype != "lp" or kinds.count("continuous") < 2:
        settings.warn_of_unused("without regtype='lp' and several continuous columns", "basis")
