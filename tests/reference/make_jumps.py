"""Write jumps.json from the rdrobust and rddensity packages, which are run as black boxes."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np


def sample(seed, decimals=15):
    """Return y, x and weights, with a jump in the mean and in the density at 0.2."""
    random = np.random.default_rng(seed)
    x = random.standard_normal(3000)
    x = np.where((x < 0.2) & (random.random(3000) < 0.15), 0.4 - x, x).round(decimals)
    y = np.sin(2 * x) + 0.7 * (x >= 0.2) + random.standard_normal(3000) / 2
    return y, x, random.uniform(0.5, 2, 3000)


REGRESSIONS = [
    {"kernel": "triangular", "h": 0.5},
    {"kernel": "epanechnikov", "h": 0.3, "weights": True},
    {"kernel": "uniform", "h": 0.805, "p": 2, "decimals": 2},
    {"kernel": "triangular", "h": [0.4, 0.9], "p": 2, "deriv": 1},
]
DENSITIES = [
    {"kernel": "triangular", "h": 0.6},
    {"kernel": "epanechnikov", "h": 1.0},
    {"kernel": "uniform", "h": [0.5, 0.8]},
]

FUZZY = [
    {"kernel": "triangular", "h": 0.5},
    {"kernel": "epanechnikov", "h": [0.4, 0.9], "weights": True},
    {"kernel": "triangular", "h": 0.6, "cluster": True},
    {"kernel": "uniform", "h": 0.805, "cluster": True, "weights": True, "decimals": 2},
    {"kernel": "triangular", "h": 0.9, "p": 2, "deriv": 1},
]


def fuzzy_sample(seed, case):
    """Return y, x, and the options of a case, with clusters that keep to one side."""
    options, random = dict(case), np.random.default_rng(100 + seed)
    y, x, w = sample(seed, options.pop("decimals", 15))
    right = x >= 0.2
    taken = 1.0 * (random.random(3000) < 0.2 + right * (0.3 + 0.3 * np.minimum(x - 0.2, 1)))
    clusters = random.integers(40, size=3000) + 40 * right
    options["weights"] = w if options.get("weights") else None
    options["cluster"] = clusters if options.get("cluster") else None
    return y + taken, x, options | {"fuzzy": taken}


def main():
    from rddensity import rddensity
    from rdrobust import rdrobust

    out = {"made_with": {name: version(name) for name in ("rdrobust", "rddensity")}}
    out["regressions"], out["densities"] = [], []
    for seed, case in enumerate(REGRESSIONS):
        options = dict(case)
        y, x, w = sample(seed, options.pop("decimals", 15))
        options["weights"] = w if options.get("weights") else None
        fit = rdrobust(y, x, c=0.2, b=options["h"], **options)
        out["regressions"].append(fit.coef.to_numpy().ravel()[:2].tolist())
    out["fuzzy"] = []
    for seed, case in enumerate(FUZZY):
        y, x, options = fuzzy_sample(seed, case)
        fit = rdrobust(y, x, c=0.2, b=options["h"], **options)
        out["fuzzy"].append([*fit.coef.to_numpy()[:2, 0], *fit.se.to_numpy()[[0, 2], 0]])
    for seed, case in enumerate(DENSITIES):
        fit = rddensity(sample(seed)[1], c=0.2, **case)
        out["densities"].append([float(fit.hat["diff"]), float(fit.sd_jk["diff"])])
    Path(__file__).with_name("jumps.json").write_text(json.dumps(out, indent=1) + "\n")


if __name__ == "__main__":
    main()
