"""Every pair of options of `smooth`, `density` and `quantiles`, generated from their signatures."""

import inspect
from functools import cache
from itertools import combinations
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd

import smoothband as sb
from smoothband._api.refusals import EXCLUSIVE, is_given

ROWS, PERIOD = 720, 120
POINTS = np.linspace(6, 114, 7)
REPLICATES = [f"replicate_{k}" for k in range(12)]

#: The arguments that hold the data, which every call has.
DATA_ARGUMENTS = {"y", "x", "data"}
#: For each option, the values that take different roads.
VALUES = {
    "by": ["group"],
    "dim": ["row"],
    "tau": [[0.3, 0.6]],
    "controls": [["z", "kind"]],
    "family": ["binomial", "poisson"],
    "exposure": ["size"],
    "trials": ["size"],
    "robust": [True],
    "cutoff": [50.0, [40.0, 80.0]],
    "at_cutoff": ["left"],
    "fuzzy": ["taken"],
    "season": [7],
    "period": [PERIOD],
    "bounds": [(0, ROWS)],
    "atoms": [False],
    "weights": ["weight"],
    "fweights": ["copies"],
    "cluster": ["firm", ["firm", "region"]],
    "survey": [
        sb.Survey(weights="weight", cluster="region", strata="stratum"),
        sb.Survey(weights="weight", replicates=REPLICATES, scale=1 / 3),
    ],
    "errors": ["serial", "independent"],
    "time": ["day"],
    "eval": [POINTS],
    "neval": [9],
    "deriv": [1],
    "per": [10],
    "p": [2],
    "h": [18.0, "common"],
    "adjust": [[0.8, 1.2]],
    "kernel": ["uniform", "gaussian"],
    # It needs two columns, and so is tried with the pairs on a plane.
    "aspect": [],
    "level": [0.9],
    "band": [True],
    "cov": [True],
    "seed": [3],
    "chunks": [4],
}
#: The values that a function does not have.
LACKING = {"density": [("kernel", "gaussian"), ("h", "common")]}
#: What some option or value is nothing without. A pair gets it, unless it has that option itself.
NEEDS = {
    "exposure": {"family": "poisson"},
    "trials": {"family": "binomial"},
    "fuzzy": {"cutoff": 50.0},
    "at_cutoff": {"cutoff": 50.0},
    "common": {"cutoff": 50.0},
    "seed": {"band": True},
    "per": {"deriv": 1},
}


def options_of(function):
    return [name for name in inspect.signature(function).parameters if name not in DATA_ARGUMENTS]


@cache
def frame(seed=0):
    """Return a series of 120 steps with six rows at each, which every option can read."""
    random = np.random.default_rng(seed)
    x, z = 1.0 * (np.arange(ROWS) // 6), random.normal(size=ROWS)
    size, linear = random.integers(3, 9, ROWS), np.sin(2 * np.pi * x / PERIOD) / 2 + z / 5
    chance = 1 / (1 + np.exp(-linear))
    taken = 1.0 * (random.random(ROWS) < 0.1 + 0.4 * (x >= 40) + 0.4 * (x >= 80) * 1.0)
    taken = np.where((x >= 50) & (x < 80), 1.0 * (random.random(ROWS) < 0.9), taken)
    columns = {"x": x, "z": z, "size": size, "taken": taken, "draw": random.uniform(0, 120, ROWS)}
    columns |= {"mean": linear + random.normal(size=ROWS) / 2}
    columns |= {"binomial": random.binomial(1, chance), "trials": random.binomial(size, chance)}
    columns |= {"poisson": random.poisson(4 * np.exp(linear))}
    columns |= {"exposure": random.poisson(size * np.exp(linear))}
    columns |= {"weight": random.uniform(0.5, 2, ROWS), "copies": random.integers(1, 3, ROWS)}
    columns |= {"firm": random.integers(0, 90, ROWS), "region": random.integers(0, 60, ROWS)}
    columns |= {"kind": random.choice(list("uvw"), ROWS), "group": np.resize(list("ab"), ROWS)}
    # The days run across x.
    columns |= {"day": np.arange(ROWS) * 7 % 181}
    columns |= {"stratum": columns["region"] % 10}
    factors = random.choice([0.5, 1.5], (len(REPLICATES), 60))[:, columns["region"]]
    columns |= dict(zip(REPLICATES, columns["weight"] * factors, strict=True))
    return pd.DataFrame(columns).rename_axis("row")


class Pair(NamedTuple):
    """One call."""

    function: str
    options: dict

    def __str__(self):
        shown = (
            f"{name}={value}"
            if isinstance(value, str)
            else name + "s" * isinstance(getattr(value, "replicates", value), list)
            for name, value in self.options.items()
        )
        return f"{self.function}({', '.join(shown)})"

    @property
    def outcome(self):
        """The column that is fitted."""
        if self.function == "density":
            return "draw"
        sized = [name for name in ("trials", "exposure") if name in self.options]
        return sized[0] if sized else self.options.get("family", "mean")

    def other_outcome(self):
        """Return another draw of that column, which suits the same rows."""
        return (
            frame()["size"] - frame()["trials"]
            if "trials" in self.options
            else frame(1)[self.outcome]
        )

    def data(self):
        """Return the frame; or with ``dim`` a cube of two stations, which share their x."""
        if "dim" not in self.options:
            return frame()
        cube = frame().to_xarray()
        stations = [frame()[self.outcome], self.other_outcome()]
        return cube.assign({self.outcome: (("station", "row"), np.array(stations))})

    def fit(self, data=None, formula=None, **more):
        """Make the call, on few points unless it names its grid. A formula has the controls."""
        options = {"tau": 0.4} if self.function == "quantiles" else {}
        options |= {} if "neval" in self.options else {"eval": POINTS}
        columns = [self.outcome] + ["x"] * (self.function != "density")
        if formula:
            columns, more = [f"{self.outcome} ~ {formula}"], more | {"controls": None}
        data = self.data() if data is None else data
        return getattr(sb, self.function)(*columns, data=data, **options | self.options | more)


def _choices(function):
    lacking = LACKING.get(function, [])
    return [
        (name, value)
        for name in options_of(getattr(sb, function))
        for value in VALUES.get(name, [])
        if not (isinstance(value, str) and (name, value) in lacking)
    ]


def pairs_of(function):
    """Return a call for each two values of two options, with what they need, each call once."""
    calls = {}
    for first, second in combinations(_choices(function), 2):
        if first[0] != second[0]:
            options = dict([first, second])
            for name, value in (first, second):
                needs = NEEDS.get(value if isinstance(value, str) else name) or NEEDS.get(name, {})
                options |= {key: need for key, need in needs.items() if key not in options}
            # Memory needs a time, which neither a density's x nor one within a period is.
            timeless = function == "density" or "period" in options
            if timeless and options.get("errors") == "serial" and "cluster" not in options:
                options.setdefault("time", "day")
            pair = Pair(function, dict(sorted(options.items())))
            calls[str(pair)] = pair
    return list(calls.values())


PAIRS = [pair for function in ("smooth", "density", "quantiles") for pair in pairs_of(function)]


def refusal_of(pair):
    """Return the first row of the table that a call meets, if it meets any."""
    call = SimpleNamespace(**dict.fromkeys(VALUES) | {"deriv": 0, "adjust": 1} | pair.options)
    met = (row for row in EXCLUSIVE if is_given(call, row.first) and is_given(call, row.second))
    return next(met, None)


ALLOWED = [pair for pair in PAIRS if not refusal_of(pair)]
REFUSED = [pair for pair in PAIRS if refusal_of(pair)]
BESIDE_CONTROLS = [pair for pair in ALLOWED if "controls" in pair.options]
#: The options that one call may have, where calls are slow; and where they are quick.
MOST_OPTIONS, FEW_OPTIONS = 8, 5


def joined(first, second, most):
    """Return the call with the options of two, unless they do not go together."""
    if first.function != second.function or len(first.options.keys() | second.options) > most:
        return None
    call, shared = first._replace(options=first.options | second.options), second.options.items()
    agree = all(first.options.get(name, value) is value for name, value in shared)
    return call if agree and not refusal_of(call) else None


def covering(pairs, most=MOST_OPTIONS):
    """Return few calls, among whose options each pair is found."""
    calls = []
    for pair in pairs:
        options = [(k, call) for k, old in enumerate(calls) if (call := joined(old, pair, most))]
        if options:
            k, call = min(options, key=lambda o: len(o[1].options) - len(calls[o[0]].options))
            calls[k] = call
        else:
            calls.append(pair)
    return calls


#: Neither a cube nor replicate weights run on partitions.
CALLS = covering([p for p in ALLOWED if "dim" not in p.options and "surveys" not in str(p)])
