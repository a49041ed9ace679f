"""Peaks, crossings, monotone bands, tests across groups and centiles, against a known truth."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import expit

import smoothband as sb
from replication.study import Draw, covers, header, line, simulate

_FINE = np.linspace(0, 1, 20_001)


class Curve(NamedTuple):
    """A mean on x from 0 to 1, and how its rows are drawn."""

    mean: Callable[[np.ndarray], np.ndarray]
    n: int
    #: The noise of a row; or "binomial" or "poisson".
    noise: float | str
    #: The rows of a cluster, which share half as much noise again.
    cluster: int = 0
    #: x follows a beta law with 1 and this, so that above 1 rows thin out to the right.
    thinning: float = 1.0

    def fit(self, random: np.random.Generator, **options: Any) -> xr.Dataset:
        """Draw a sample, and fit it."""
        x = random.beta(1, self.thinning, self.n)
        mean = self.mean(x)
        if isinstance(self.noise, str):
            y = random.binomial(1, mean) if self.noise == "binomial" else random.poisson(mean)
            return sb.smooth(y, x, family=self.noise, **options)
        y = mean + self.noise * random.normal(size=self.n)
        if self.cluster:
            options["cluster"] = cluster = np.arange(self.n) // self.cluster
            y += self.noise / 2 * random.normal(size=self.n)[cluster]
        return sb.smooth(y, x, **options)


def _wages(x: np.ndarray) -> np.ndarray:
    return 6 * x * np.exp(-2.5 * x)


def _bump(x: np.ndarray) -> np.ndarray:
    return np.exp(-(((x - 0.6) / 0.1) ** 2) / 2)


PEAKS = {
    "a parabola": Curve(lambda x: -4 * (x - 0.45) ** 2, 1000, 0.4),
    "the same, 20,000 rows": Curve(lambda x: -4 * (x - 0.45) ** 2, 20_000, 0.4),
    "a bump": Curve(_bump, 500, 0.3),
    "lopsided, with a thin end": Curve(_wages, 4000, 0.5, thinning=2.5),
    "very lopsided, 20,000 rows": Curve(lambda x: 20 * x * np.exp(-10 * x), 20_000, 0.3),
    "two humps": Curve(lambda x: np.sin(10 * x) + x / 2, 1000, 0.5),
    "a probability": Curve(lambda x: expit(2 * np.sin(4 * x) - 2), 3000, "binomial"),
    "clusters": Curve(lambda x: np.sin(4 * x), 2000, 0.5, cluster=20),
}
#: Each rising curve, and the level that it crosses.
RISING = {
    "a line": (Curve(lambda x: x, 500, 0.3), 0.4),
    "a step": (Curve(lambda x: expit(20 * (x - 0.5)), 1000, 0.3), 0.7),
    "half of the doses kill": (Curve(lambda x: expit(8 * (x - 0.4)), 400, "binomial"), 0.5),
    "nine in ten do": (Curve(lambda x: expit(8 * (x - 0.4)), 1500, "binomial"), 0.9),
    "a rate": (Curve(lambda x: 1 + 6 * x**2, 600, "poisson"), 3.0),
    "level, then rising, in clusters": (
        Curve(lambda x: 4 * (x - 0.4).clip(0) ** 2, 2000, 0.3, 20),
        0.5,
    ),
}


def peak(name: str, seed: int) -> Draw:
    """Find one sample's peak."""
    curve = PEAKS[name]
    found, truth = (
        curve.fit(np.random.default_rng(seed), cov=True).smoothband.peak(),
        curve.mean(_FINE),
    )
    return {
        "covers": covers(found["location_ci"], _FINE[truth.argmax()]),
        "length": np.ptp(found["location_ci"].values),
        "location": found["location"].values,
        "other": covers(found["ci_rbc"], truth.max()),
    }


def crossing(name: str, seed: int) -> Draw:
    """Find one sample's first crossing, and its monotone band."""
    curve, level = RISING[name]
    fit = curve.fit(np.random.default_rng(seed), band=True)
    found = fit.smoothband.crossing(level).isel(crossing=0)
    band = fit.smoothband.monotone()["band_rbc"]
    return {
        "covers": covers(found["location_ci"], _FINE[np.abs(curve.mean(_FINE) - level).argmin()]),
        "length": np.ptp(found["location_ci"].values),
        "location": found["location"].values,
        "other": covers(band, curve.mean(fit["eval_point"].values)).all(),
    }


#: For the tests: the groups, how far their levels differ, and further options.
GROUPS: dict[str, tuple[int, float, dict[str, Any]]] = {
    "equal, two groups": (2, 0, {}),
    "equal, four groups": (4, 0, {}),
    "parallel, three groups": (3, 0.5, {}),
    "equal, in 60 shared clusters": (3, 0, {"cluster": "cluster"}),
    "parallel, in a survey": (2, 0.5, {"survey": sb.Survey(cluster="cluster", strata="stratum")}),
    "parallel log odds": (2, 0.8, {"family": "binomial"}),
    "linear log odds": (1, 0, {"family": "binomial"}),
}


def rejects(name: str, seed: int) -> Draw:
    """Test the true null that a design's name starts with."""
    (groups, apart, options), random = GROUPS[name], np.random.default_rng(seed)
    rows = np.arange(1000 * groups)
    frame = pd.DataFrame({"x": random.random(rows.size), "group": rows % groups})
    frame = frame.assign(cluster=rows * 60 // rows.size, stratum=rows * 20 // rows.size)
    y = (np.sin(5 * frame.x) if groups > 1 else 3 * frame.x - 2) + apart * frame.group
    if "family" in options:
        y = random.binomial(1, expit(y))
    else:
        y += (
            random.normal(size=rows.size) / 2
            + bool(options) * random.normal(size=60)[frame.cluster] / 2
        )
    fit = sb.smooth(y, "x", data=frame, by="group", cov=True, neval=40, **options)
    null, scale = name.replace(",", "").split()[0], "link" if "family" in options else None
    return {"rejects": fit.smoothband.test(null, scale)["p_value"].values < 0.05}


def _children(random: np.random.Generator, n: int, skewed: bool) -> pd.DataFrame:
    age, z = 18 * random.random(n), random.normal(size=n)
    spread = np.expm1(0.3 * z) / 0.3 if skewed else z
    return pd.DataFrame({"age": age, "weight": 4 + 12 * np.sqrt(age) + (0.5 + age / 3) * spread})


def centiles(skewed: bool, seed: int) -> Draw:
    """Score 300 new children on the curves of 6,000."""
    random, taus = np.random.default_rng(seed), [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]
    fit = sb.quantiles("weight ~ age", data=_children(random, 6000, skewed), tau=taus)
    shares = fit.smoothband.centile(_children(random, 300, skewed))["centile"].dropna() / 100
    return {"rejects": np.array(stats.kstest(shares, "uniform").pvalue < 0.05)}


def _places(
    title: str, other: str, draw: Callable[..., Draw], names: list[str], samples: int
) -> None:
    header(f"{title}, {samples} samples", ["design", "covers", "length", other])
    for name in names:
        draws = simulate(draw, samples, name)
        central = np.ptp(np.nanquantile(draws["location"], [0.025, 0.975]))
        length = f"{np.nanmedian(draws['length']) / central:.2f}"
        line(name, draws["covers"].mean(), length, draws["other"].mean())


def report(samples: int) -> None:
    """Print the tables. Crossings take a fifth of the other studies' samples, the rest fewer."""
    many, samples = max(samples // 5, 2), max(samples * 3 // 50, 2)
    _places("Peaks", "height", peak, list(PEAKS), samples)
    _places("Crossings", "monotone band", crossing, list(RISING), many)
    header(f"Tests of a true null, {samples} samples", ["null", "rejected"])
    for name in GROUPS:
        line(name, simulate(rejects, samples, name)["rejects"].mean())
    for name, skewed in (("uniform centiles", False), ("the same, skewed", True)):
        line(name, simulate(centiles, max(samples // 5, 2), skewed)["rejects"].mean())
