"""The options that `npcdistbw` defines and the two estimators share."""

import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from smoothband import _limits, _options
from smoothband._errors import show, warn

Function = TypeVar("Function", bound=Callable[..., Any])
Check = Callable[[str, Any], Any]


def _among(*words: str) -> Check:
    return lambda name, value: _options.choice(name, value, words)


def _kernel(name: str, value: Any) -> str:
    return _options.kernel(value, ("gaussian", "epanechnikov", "uniform"), name)


def _kernel_order(name: str, value: Any) -> int:
    if (order := _options.integer(name, value)) not in (2, 4, 6, 8):
        raise ValueError(f"{name} must be 2, 4, 6 or 8; got {order}.")
    return order


def _orders(name: str, value: Any) -> tuple[int, ...]:
    return tuple(_options.order(name, order) for order in np.ravel(np.array(value, dtype=object)))


def _as_given(_: str, value: Any) -> Any:
    return value


def _option(default: Any, check: Check = _as_given, part: str = "model") -> Any:
    """Declare an option. Its part is the model, which a result brings along, or a search."""
    return field(default=default, metadata={"check": check, "part": part})


_searching = partial(_option, part="search")
_degree_search = partial(_option, part="degrees")
_count = partial(_options.integer, least=1)
_BOUND = _among("none", "range", "fixed")
_UNORDERED = _among("aitchisonaitken", "liracine")
_ORDERED = _among("liracine", "wangvanryzin", "racineliyan")


@dataclass(frozen=True)
class Options:
    """Every shared option, checked."""

    bw: Any = _option(None, part="start")
    search: bool = _option(True, _options.flag, "start")
    bwmethod: str = _option("cv.ls", _among("cv.ls", "normal-reference"), "start")
    bwtype: str = _option("fixed", _among("fixed", "generalized_nn", "adaptive_nn"))
    bwscaling: bool = _option(False, _options.flag, "start")
    cxkertype: str = _option("gaussian", _kernel)
    cykertype: str = _option("gaussian", _kernel)
    cxkerorder: int = _option(2, _kernel_order)
    cykerorder: int = _option(2, _kernel_order)
    cxkerbound: str = _option("none", _BOUND)
    cykerbound: str = _option("none", _BOUND)
    cxkerlb: Any = _option(None)
    cxkerub: Any = _option(None)
    cykerlb: Any = _option(None)
    cykerub: Any = _option(None)
    uxkertype: str = _option("aitchisonaitken", _UNORDERED)
    uykertype: str = _option("aitchisonaitken", _UNORDERED)
    oxkertype: str = _option("liracine", _ORDERED)
    oykertype: str = _option("liracine", _ORDERED)
    regtype: str = _option("lc", _among("lc", "ll", "lp"))
    degree: Any = _option(None, _orders, "start")
    basis: str = _option("glp", _among("glp", "additive", "tensor"))
    bernstein_basis: bool = _option(False, _options.flag)
    ngrid: int = _option(100, partial(_options.integer, least=2), "objective")
    gydat: Any = _option(None, part="objective")
    do_full_integral: bool = _option(False, _options.flag, "objective")
    nmulti: int = _searching(2, _count)
    scale_factor_init: float = _searching(0.5, _options.positive)
    scale_factor_init_lower: float = _searching(0.1, _options.positive)
    scale_factor_init_upper: float = _searching(2.0, _options.positive)
    scale_factor_search_lower: float = _searching(0.1, _options.positive)
    ftol: float = _searching(1.490116e-7, _options.positive)
    tol: float = _searching(1.490116e-4, _options.positive)
    small: float = _searching(1.490116e-5, _options.positive)
    itmax: int = _searching(10000, _count)
    nomad: bool = _searching(False, _options.flag)
    nomad_nmulti: int = _degree_search(0, _options.integer)
    degree_select: str = _searching("manual", _among("manual", "coordinate", "exhaustive"))
    degree_min: Any = _degree_search(0, _orders)
    degree_max: Any = _degree_search(10, _orders)
    degree_start: Any = _degree_search(None, _orders)
    degree_verify: bool = _degree_search(False, _options.flag)
    search_engine: str = _option("nomad+powell", _among("nomad+powell", "nomad", "cell"), "record")
    progress: bool = _option(True, _options.flag, "record")

    @property
    def searches_degree(self) -> bool:
        """Whether degrees are searched with the bandwidths."""
        return self.degree_select != "manual"


_FIELDS = {option.name: option for option in fields(Options)}
_BOUNDS = ("cxkerlb", "cxkerub", "cykerlb", "cykerub")
_NOMAD: dict[str, Any] = {
    "regtype": "lp",
    "degree_select": "coordinate",
    "bernstein_basis": True,
    "bwtype": "fixed",
}


def takes_options(function: Function) -> Function:
    """Spell out ``**options`` in a signature. The function sees only those that were given."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, option in _FIELDS.items()
    ]
    function.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    return function


def _brought_by(result: xr.Dataset, given: dict[str, Any]) -> dict[str, Any]:
    """Return the model that a result was made with, where the caller does not overrule it."""
    if "variable" not in result.dims or "degree" not in result or "bwtype" not in result.attrs:
        raise ValueError("bw must be a list, or a result of npcdistbw, npqreg or npcdist.")
    if given.get("bwtype", result.attrs["bwtype"]) != result.attrs["bwtype"]:
        raise ValueError(f"bw was made for bwtype={result.attrs['bwtype']!r}; leave bwtype out.")
    model = [name for name, option in _FIELDS.items() if option.metadata["part"] == "model"]
    brought = {name: result.attrs[name] for name in model if name in result.attrs}
    for name in set(_BOUNDS) & set(brought):
        overruled = given.get(f"{name[:5]}bound", "fixed") != "fixed"
        brought[name] = None if overruled else json.loads(brought[name])
    if given.get("nomad") or "degree" in given:
        brought["regtype"] = "lp"
    return brought


def _check_degrees(options: Options, given: dict[str, Any]) -> None:
    what = "nomad=True" if options.nomad else f"degree_select={options.degree_select!r}"
    if options.nomad and (options.bwtype != "fixed" or not options.searches_degree):
        clash = "degree_select" if options.bwtype == "fixed" else "bwtype"
        raise ValueError(f"{what} cannot go with {clash}={getattr(options, clash)!r}.")
    if options.searches_degree:
        if options.degree is not None:
            raise ValueError(f"{what} searches the degree, so give degree_start, not degree.")
        if options.regtype != "lp":
            raise ValueError(f"{what} needs regtype='lp'; got regtype={options.regtype!r}.")
    elif options.regtype == "lp":
        if options.degree is None and not isinstance(options.bw, xr.Dataset):
            raise ValueError("regtype='lp' needs a degree, or nomad=True to search for one.")
    elif options.degree is not None and set(options.degree) != {int(options.regtype == "ll")}:
        raise ValueError(f"degree={show(given['degree'])} needs regtype='lp'.")


def _check_combinations(options: Options) -> None:
    for side in "xy":
        bounds = [n for n in _BOUNDS if n[1] == side and getattr(options, n) is not None]
        if bounds and getattr(options, f"c{side}kerbound") != "fixed":
            raise ValueError(f"{bounds[0]} needs c{side}kerbound='fixed'.")
    if options.gydat is not None and options.do_full_integral:
        warn("do_full_integral has no effect when gydat is given.")
    if options.scale_factor_init_lower > options.scale_factor_init_upper:
        raise ValueError("scale_factor_init_lower must not exceed scale_factor_init_upper.")
    if options.bwscaling and options.bwtype != "fixed":
        raise ValueError("bwscaling=True needs bwtype='fixed': neighbour counts have no scale.")
    if options.bw is None and not options.search and options.bwmethod == "cv.ls":
        raise ValueError("search=False needs bw, the bandwidths to evaluate.")
    if options.bwmethod != "cv.ls" and (options.bw is not None or options.searches_degree):
        raise ValueError("bwmethod='normal-reference' cannot go with bw or a search of degrees.")
    _limits.check("ngrid", options.ngrid, _limits.IMSE_POINTS, "The default of 100 is enough.")


def _normal_reference(options: Options) -> Options:
    plain = {"bwtype": "fixed", "cxkertype": "gaussian", "cykertype": "gaussian"}
    if any(getattr(options, name) != value for name, value in plain.items()):
        warn(
            "bwmethod='normal-reference' holds for fixed gaussian kernels, so it switches to them."
        )
    return replace(options, **plain)  # type: ignore[arg-type]


def read_options(given: dict[str, Any]) -> Options:
    """Check the options that were given, and fill in those that ``bw`` or ``nomad`` imply."""

    def checked(values: dict[str, Any]) -> dict[str, Any]:
        return {
            name: _FIELDS[name].metadata["check"](name, value)
            for name, value in values.items()
            if value is not None or _FIELDS[name].default is not None
        }

    given = checked(given)
    implied = (
        checked(_brought_by(given["bw"], given)) if isinstance(given.get("bw"), xr.Dataset) else {}
    )
    options = Options(**(_NOMAD if given.get("nomad") else {}) | implied | given)
    _check_degrees(options, given)
    _check_combinations(options)
    return _normal_reference(options) if options.bwmethod == "normal-reference" else options


def _differs(value: Any, default: Any) -> bool:
    return value is not None if default is None else bool(np.any(value != np.array(default)))


def warn_of_unused(
    options: Options, searches: bool, scores: bool, spared: tuple[str, ...] = ()
) -> None:
    """Warn of options of a search or an objective that this call does not run."""
    idle = {"search": not searches, "objective": not scores}
    idle["degrees"] = not (searches and options.searches_degree)
    changed = {
        name: _differs(getattr(options, name), option.default)
        for name, option in _FIELDS.items()
        if idle.get(option.metadata["part"]) and name not in spared
    }
    listed = options.bw is not None and not isinstance(options.bw, xr.Dataset)
    _options.unused("since this call runs no search that uses it", **changed)
    _options.unused("unless bw is a list", bwscaling=options.bwscaling and not listed)
