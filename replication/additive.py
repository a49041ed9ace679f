"""Additive models: the coverage of terms and predictions, and the size of the summary's tests."""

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

#: The terms: a wave, a line, and one with no effect.
CURVES: dict[str, Callable[[Any], Any]] = {
    "a": lambda a: 0.8 * np.sin(6 * a),
    "b": lambda b: b - 0.5,
    "c": lambda c: 0 * c,
}
EFFECT, POINTS = 0.4, np.linspace(0.04, 0.96, 24)
#: For each family: y from its link and a normal noise, and its mean from the link.
FAMILIES: dict[str | None, tuple[Callable[..., Any], Callable[[Any], Any]]] = {
    None: (np.add, lambda link: link),
    "binomial": (lambda link, noise: 1 * (norm.cdf(noise) < expit(link)), expit),
    "poisson": (lambda link, noise: poisson.ppf(norm.cdf(noise), np.exp(link)), np.exp),
}


class Design(NamedTuple):
    """A sample's size, the correlation of its columns, its family and what its rows share."""

    rows: int
    related: float = 0.0
    family: str | None = None
    shared: str = ""


DESIGNS = {
    "independent columns": Design(500),
    "related columns": Design(800, 0.7),
    "a probability": Design(1500, 0.4, "binomial"),
    "a rate": Design(800, 0.4, "poisson"),
    "60 clusters": Design(1200, 0.4, shared="cluster"),
    "a rate, 60 clusters": Design(1200, 0.4, "poisson", "cluster"),
    "memory along `time`": Design(1500, 0.4, shared="time"),
    "memory, a trend and a season": Design(1826, 0.4, shared="trend"),
    "the same, a rate": Design(1826, 0.4, "poisson", "trend"),
    "seasonal columns, and `s(time)` alone": Design(1826, 0.6, shared="season"),
}


def _normal(design: Design, random: Generator) -> np.ndarray:
    """Return standard normal draws, which rows share as the design says."""
    n = design.rows
    if design.shared == "cluster":
        return 0.5 * random.normal(size=60)[np.arange(n) % 60] + 0.75**0.5 * random.normal(size=n)
    return arma([0.6])(random, n) if design.shared else random.normal(size=n)


def _sample(design: Design, random: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the columns, and what each term adds to the link."""
    n = design.rows
    season = np.cos(2 * np.pi * np.arange(n) / 365.25)
    common = season * 2**0.5 if design.shared == "season" else _normal(design, random)
    common = design.related**0.5 * common
    frame = pd.DataFrame(
        {
            name: norm.cdf(common + (1 - design.related) ** 0.5 * _normal(design, random))
            for name in CURVES
        }
    )
    frame["w"], frame["cluster"] = random.normal(size=n), np.arange(n) % 60
    frame["time"] = pd.date_range("2001-01-01", periods=n)
    parts = pd.DataFrame({name: curve(frame[name]) for name, curve in CURVES.items()})
    parts["w"] = EFFECT * frame["w"]
    if design.shared in ("trend", "season"):
        parts["time"] = np.sin(3 * np.arange(n) / n) + 0.3 * season
    return frame, parts


def score(name: str, seed: int) -> Draw:
    """Tell which intervals of one sample hold their truth, and which true nulls are rejected."""
    design, random = DESIGNS[name], np.random.default_rng(seed)
    (frame, parts), (draw, mean) = _sample(design, random), FAMILIES[design.family]
    link = parts.sum(axis=1).to_numpy()
    frame["y"] = draw(link, _normal(design, random))
    options: dict[str, Any] = {"family": design.family, "eval": dict.fromkeys(CURVES, POINTS)}
    options |= {key: key for key in ("cluster", "time") if design.shared == key}
    formula = "y ~ s(a) + s(b) + s(c) + w"
    formula += " + s(time)" * ("time" in parts)
    formula += " + s(time, period='year')" * (design.shared == "trend")
    model = sb.additive(formula, data=frame, **options)
    truths = {k: mean(link.mean() + curve(POINTS) - parts[k].mean()) for k, curve in CURVES.items()}
    inside = np.flatnonzero(frame[list(CURVES)].sub(0.5).abs().max(axis=1) < 0.46)[::10][:40]
    predicted = model.smoothband.predict(frame.iloc[inside], interval=True)
    effect, scale = model.smoothband.effects().loc["w"], "link" if design.family else None
    ratio = np.exp(EFFECT) if design.family else EFFECT
    return {
        "terms": np.array([covers(model[k]["ci_rbc"], truth) for k, truth in truths.items()]),
        "predictions": covers(predicted["ci_rbc"], mean(link[inside])).mean(),
        "effect": np.array(effect["lower"] <= ratio <= effect["upper"]),
        "no effect": model["c"].smoothband.test("constant", scale)["p_value"].values < 0.05,
        "no bend": model["b"].smoothband.test("linear", scale)["p_value"].values < 0.05,
    }


def report(samples: int) -> None:
    """Print the table, from a twentieth of the samples that the other studies take."""
    samples, names = max(samples // 20, 2), ["predictions", "effect", "no effect", "no bend"]
    header(f"Additive models, {samples:,} samples", ["design", "terms", "worst", *names])
    for name in DESIGNS:
        draws = simulate(score, samples, name)
        terms = draws["terms"].mean(axis=0)
        line(name, terms.mean(), terms.min(), *(draws[key].mean() for key in names))
