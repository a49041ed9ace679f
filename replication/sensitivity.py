"""What each tuned constant buys: move it down and up, and refit the same samples.

``python -m replication.sensitivity [RULE...]`` prints the tables of some rules, such as ``MEMORY``.
"""

import pkgutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import xarray as xr

import smoothband as sb
from replication.calm import turns
from replication.plane import peaks
from replication.study import header, line, on_every_core
from replication.unseen import UNSEEN, Unseen
from smoothband._base.tuning import Tuning

#: The factor by which a constant is moved.
FACTOR = 2.0
#: The most seeds of one design.
_MOST_SEEDS = 60
#: The samples for each constant, as a share of those that the other studies take.
_SHARE_OF_SAMPLES = 0.016
_COLUMNS = (
    "constant",
    "value",
    "designs",
    "changed",
    "coverage",
    "error",
    "length",
    "turns",
    "flags",
)


class Constant(NamedTuple):
    """One field of one rule."""

    rule: str
    field: str

    @property
    def value(self) -> Any:
        """Its value at present."""
        return getattr(rules()[self.rule], self.field)


class Outcome(NamedTuple):
    """How one fit did, on average over its points."""

    coverage: float
    squared_error: float
    length: float
    turns: float
    #: The share of its points that have a status.
    flagged: float
    #: What else a constant may change: the warnings, and the size of the grid.
    warnings: float
    points: float


@cache
def rules() -> dict[str, Tuning]:
    """Return every instance of `Tuning` in the library, by its name."""
    named: dict[str, Tuning] = {}
    for module in pkgutil.walk_packages(sb.__path__, "smoothband."):
        if not module.name.startswith(("smoothband._views", "smoothband.sklearn", "smoothband.__")):
            for name, value in vars(import_module(module.name)).items():
                if isinstance(value, Tuning) and named.setdefault(name, value) is not value:
                    raise ValueError(f"Two rules are called {name}.")
    return dict(sorted(named.items(), key=lambda item: type(item[1]).__module__))


def constants(rule: str) -> list[Constant]:
    """Return the fields of a rule."""
    tuning: Any = rules()[rule]
    return [Constant(rule, field.name) for field in fields(tuning)]


def moved(value: float, factor: float) -> float:
    """Scale a constant: a share by its odds, and a ratio under 2 by its excess over 1."""
    if isinstance(value, int):
        return max(round(value * factor), min(value - 1, 1))
    if 0 < value < 1:
        return value * factor / (1 - value + value * factor)
    return 1 + (value - 1) * factor if 1 < value < 2 else value * factor


def _forget_cached_values(*names: str) -> None:
    """Empty the caches in the modules of some rules."""
    for name in names:
        for function in vars(sys.modules[type(rules()[name]).__module__]).values():
            if callable(getattr(function, "cache_clear", None)):
                function.cache_clear()


@contextmanager
def set_to(constant: Constant, value: float) -> Iterator[None]:
    """Give a constant another value for a while."""
    with patch.dict(vars(rules()[constant.rule]), {constant.field: value}):
        _forget_cached_values(constant.rule)
        yield
    _forget_cached_values(constant.rule)


def _judged(design: Unseen, fit: xr.Dataset) -> tuple[Any, ...]:
    """Return the estimate, the ends of its interval and its status, where the truth is known."""
    if fit.attrs["method"] == "trend":
        return fit["estimate"].values, *fit["ci"].values.T, fit["status"].values
    if design.points is None:
        ends = fit.smoothband.jump()["ci_rbc"].values.ravel()
        return fit["jump_estimate"].values, *ends, fit["jump_status"].values
    if "plane" in fit.attrs:
        a, b = (("place", column) for column in design.points.T)
        at = fit[["estimate", "ci_rbc"]].interp(a=a, b=b)
        return at["estimate"].values, *at["ci_rbc"].values.T, fit["status"].values
    grid, lines = fit["eval_point"].values, (fit["estimate"].values, *fit["ci_rbc"].values.T)
    return *(np.interp(design.points, grid, values) for values in lines), fit["status"].values


def outcome(name: str, seed: int) -> Outcome:
    """Fit one sample of a design. A point with no interval is a miss."""
    design = UNSEEN[name]
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", sb.SmoothbandWarning)
        fit = design.fit(np.random.default_rng(seed))
    estimate, low, high, status = _judged(design, fit)
    return Outcome(
        float(np.mean((low <= design.truth) & (design.truth <= high))),
        float(np.mean(np.nan_to_num(estimate - design.truth) ** 2)),
        float(np.median(np.nan_to_num(high - low))),
        peaks(fit) if "plane" in fit.attrs else turns(fit) if "eval_point" in fit.dims else 0,
        float(np.mean(status != 0)),
        len(warned),
        fit["estimate"].size,
    )


@cache
def baseline(name: str, seed: int) -> tuple[Outcome, set[Constant]]:
    """Fit one sample with the constants as they are, and also return those that it read."""
    names, read = {id(rule): name for name, rule in rules().items()}, set[Constant]()

    def noting(rule: Tuning, field: str) -> Any:
        read.add(Constant(names[id(rule)], field))
        return object.__getattribute__(rule, field)

    _forget_cached_values(*rules())
    with patch.object(Tuning, "__getattribute__", noting):
        return outcome(name, seed), read


def _differs(first: Any, second: Any) -> Any:
    return ~np.isclose(first, second, rtol=1e-6, atol=0).all(axis=-1)


def trials(constant: Constant, samples: int) -> dict[str, np.ndarray]:
    """Return each design's (samples, 3) outcomes: as the constant is, lower, and higher.

    Only samples whose fit reads the constant are refitted. Once a third of them are spent, the
    rest go to the designs on which it has changed something, if there are any.
    """
    outcomes, names, spent = dict[str, list[list[Outcome]]](), list(UNSEEN), 0
    for seed in range(_MOST_SEEDS):
        for name in names:
            unmoved, read = baseline(name, seed)
            if constant in read:
                outcomes.setdefault(name, []).append([unmoved])
                for factor in (1 / FACTOR, FACTOR):
                    with set_to(constant, moved(constant.value, factor)):
                        outcomes[name][-1].append(outcome(name, seed))
                spent += 1
        arrays = {name: np.array(rows) for name, rows in outcomes.items()}
        if spent >= samples / 3:
            moving = [name for name, a in arrays.items() if _differs(a[:, :1], a[:, 1:]).any()]
            names = moving or list(outcomes)
        if spent >= samples:
            break
    return {name: array for name, array in arrays.items() if name in names}


def changes(outcomes: np.ndarray) -> np.ndarray:
    """Return the (samples, 2, 5) changes that both moves make in one design's fits.

    Error and length are in percent of the design's mean, and shares in percentage points.
    """
    usual = Outcome(*outcomes[:, 0].mean(axis=0))
    units = np.array([0.01, usual.squared_error / 100, usual.length / 100, 1, 0.01])
    return (outcomes[:, 1:] - outcomes[:, :1])[..., : units.size] / units


def _mean_change(differences: np.ndarray, digits: int) -> str:
    """Write a mean, in bold if it is over 2.5 standard errors."""
    mean, error = differences.mean(), differences.std() / np.sqrt(max(differences.size - 1, 1))
    if not round(mean, digits):
        return "0"
    return f"**{mean:+.{digits}f}**" if abs(mean) > 2.5 * error else f"{mean:+.{digits}f}"


def row(samples: int, constant: Constant) -> list[str]:
    """Return the cells of one constant's row, each with the move down and the move up."""
    value, designs = constant.value, list(trials(constant, samples).values())
    values = f"{value:.3g} ({moved(value, 1 / FACTOR):.3g} / {moved(value, FACTOR):.3g})"
    cells = [f"`{constant.field}`", values, str(len(designs))]
    if not designs:
        return cells + [""] * (len(_COLUMNS) - len(cells))
    every = np.concatenate(designs)
    changed = np.ceil(100 * _differs(every[:, :1], every[:, 1:]).mean(axis=0))
    by_measure = np.concatenate([changes(design) for design in designs]).T
    cells.append("{:.0f} / {:.0f}".format(*changed))
    for both_moves, digits in zip(by_measure, (1, 0, 0, 2, 0), strict=True):
        cells.append(" / ".join(_mean_change(move, digits) for move in both_moves))
    return cells


def report(samples: int, names: list[str] | None = None) -> None:
    """Print a table for each rule, or for those that are named."""
    each = max(round(samples * _SHARE_OF_SAMPLES), 1)
    for name in names or rules():
        rule = type(rules()[name])
        path = rule.__module__.removeprefix("smoothband.").replace(".", "/")
        about = (rule.__doc__ or "").splitlines()[0].replace("``", "`")
        header(f"### {name}\n\n{about} In `{path}.py`.", _COLUMNS)
        for cells in on_every_core(partial(row, each), constants(name)):
            line(*cells)


if __name__ == "__main__":
    report(5000, sys.argv[1:])
