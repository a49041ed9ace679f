"""Averages, comparisons, tests and effects, for each response under each kind of errors.

Every sample has two groups and a control. Its noise is a normal draw that is turned into the
response by its quantile, so whatever the rows share, each row's own law is known exactly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit
from scipy.stats import norm, poisson

import smoothband as sb
from replication.designs import arma
from replication.study import Draw, covers, header, line, simulate

ROWS, EFFECT, TAU = 1500, 0.4, 0.75
POINTS = np.linspace(0, 1, 21)
#: The points that are judged, and the one that they are set against.
JUDGED, REFERENCE = [2, 6, 14, 18], 10


def _link(group: Any, x: Any) -> Any:
    """The first group's curve is a line on the scale of the link, and the second's a wave."""
    return np.where(group, 0.8 * np.sin(5 * x), x - 0.5)


class Response(NamedTuple):
    """How y follows from its link and its noise, and the curve from the link."""

    draw: Callable[[Any, Any], Any]
    curve: Callable[[Any], Any]
    options: dict[str, Any]


RESPONSES = {
    "mean": Response(np.add, lambda link: link, {}),
    "probability": Response(
        lambda link, noise: 1 * (norm.cdf(noise) < expit(link)), expit, {"family": "binomial"}
    ),
    "rate": Response(
        lambda link, noise: poisson.ppf(norm.cdf(noise), 3 * np.exp(link)),
        lambda link: 3 * np.exp(link),
        {"family": "poisson"},
    ),
    "quantile": Response(np.add, lambda link: link + norm.ppf(TAU), {"tau": TAU}),
}


def _with_shared(random: Generator, *labels: np.ndarray) -> np.ndarray:
    """Return standard noise, of which each kind of label holds a fifth."""
    shared = sum(random.standard_normal(ROWS)[label] for label in labels)
    return np.sqrt(0.2) * shared + np.sqrt(1 - 0.2 * len(labels)) * random.standard_normal(ROWS)


def _rows(errors: str, random: Generator) -> pd.DataFrame:
    """Draw one group's x, control and noise."""
    row = np.arange(ROWS)
    firm, year, x, z = row // 25, row % 25, random.random(ROWS), random.standard_normal(ROWS)
    if errors == "by value":
        x = random.random(ROWS // 10)[row // 10]
    elif errors == "serial":
        x = row / (ROWS - 1)
    elif errors == "along time":
        x = norm.cdf(arma([0.8])(random, ROWS))
    shared = {"clusters": [firm], "two ways": [firm, year], "by value": [row // 10]}
    if errors in ("serial", "along time"):
        noise = arma([0.6])(random, ROWS)
    else:
        noise = _with_shared(random, *shared.get(errors, []))
    return pd.DataFrame({"x": x, "z": z, "noise": noise, "firm": firm, "year": year, "row": row})


ERRORS: dict[str, dict[str, Any]] = {
    "independent": {},
    "clusters": {"cluster": "firm"},
    "two ways": {"cluster": ["firm", "year"]},
    "by value": {},
    "serial": {},
    "along time": {"time": "row"},
}
PARTS = "`average`", "`relative_to`", "`contrast`", "effect", "`test` rejects a true null"


def score(response: str, errors: str, seed: int) -> Draw:
    """Tell which analyses of one sample hold their truth."""
    random, (draw, curve, options) = np.random.default_rng(seed), RESPONSES[response]
    data = pd.concat([_rows(errors, random).assign(group=group) for group in (0, 1)])
    data[["firm", "year"]] += ROWS * data[["group"]].to_numpy()
    data["y"] = draw(_link(data["group"], data["x"]) + EFFECT * data["z"], data["noise"])
    function = sb.quantiles if "tau" in options else sb.smooth
    fit = function(
        "y ~ x + z", data=data, by="group", eval=POINTS, cov=True, **options, **ERRORS[errors]
    ).squeeze()

    def truth(group: int, x: Any) -> Any:
        return curve(_link(group, x) + EFFECT * data["z"].mean())

    averages = [truth(group, rows["x"]).mean() for group, rows in data.groupby("group")]
    wave, apart = truth(1, POINTS), truth(1, POINTS) - truth(0, POINTS)
    relative = fit.sel(group=1).smoothband.relative_to(POINTS[REFERENCE])
    if "family" in options:
        wave = wave / (1 - wave) if options["family"] == "binomial" else wave
    compared = wave / wave[REFERENCE] if "family" in options else wave - wave[REFERENCE]
    miss = np.abs(fit["control_effect"] - EFFECT) / fit["control_effect_se"]
    test = fit.sel(group=0).smoothband.test("linear", "link" if "family" in options else None)
    held = (
        covers(fit.smoothband.average()["ci_rbc"], averages),
        covers(relative["ci_rbc"], compared)[JUDGED],
        covers(fit.smoothband.contrast(1, 0)["ci_rbc"], apart)[JUDGED],
        miss.values < norm.ppf(0.975),
        test["p_value"].values < 0.05,
    )
    return dict(zip(PARTS, held, strict=True))


def report(samples: int) -> None:
    """Print the table, from a twenty-fifth of the samples that the other studies take."""
    samples = max(samples // 25, 2)
    header(f"Analyses, {samples:,} samples", ["response", "errors", *PARTS])
    for response in RESPONSES:
        for errors in ERRORS:
            draws = simulate(score, samples, response, errors)
            line(response, errors, *(draws[part].mean() for part in PARTS))
