"""Table 2 of Calonico, Cattaneo and Farrell (2019, JSS 91), beside its published figures."""

import numpy as np

import smoothband as sb
from replication.study import Draw, covers, header, line, simulate

POINTS = np.array([0, 0.25, 0.5, 0.75, 1])
POPULATION_H = [0.347, 0.253, 0.175, 0.270, 0.491]
PAPER_SAMPLES = 5000
#: At the population bandwidths, which do not depend on any release's selectors.
PUBLISHED = {
    "absolute bias": [0.164, 0.116, 0.178, 0.095, 0.238],
    "coverage": [0.938, 0.942, 0.941, 0.938, 0.937],
    "interval length": [0.928, 0.389, 0.468, 0.380, 0.783],
}
PUBLISHED_SELECTED = {
    "mse-dpi": [0.904, 0.938, 0.943, 0.947, 0.895],
    "imse-dpi": [0.925, 0.944, 0.941, 0.946, 0.930],
    "ce-dpi": [0.910, 0.926, 0.938, 0.933, 0.917],
}


def at_population_bandwidths(seed: int) -> Draw:
    """Fit one sample."""
    fit = sb.lprobust(
        "y", "x", data=sb.datasets.fan_gijbels(500, seed), eval=POINTS, h=POPULATION_H
    )
    truth = sb.datasets.fan_gijbels_truth(POINTS)
    return {
        "absolute bias": fit["estimate"].values - truth,
        "coverage": covers(fit["ci_rbc"], truth),
        "interval length": np.diff(fit["ci_rbc"])[:, 0],
    }


def at_selected_bandwidths(seed: int) -> Draw:
    """Fit one sample with each selector."""
    frame, truth = sb.datasets.fan_gijbels(500, seed), sb.datasets.fan_gijbels_truth(POINTS)
    return {
        name: covers(sb.lprobust("y", "x", data=frame, eval=POINTS, bwselect=name)["ci_rbc"], truth)
        for name in PUBLISHED_SELECTED
    }


def compare(name: str, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return our figures, and their gaps from the paper's in standard errors of both studies."""
    ours = np.abs(draws.mean(axis=0))
    variance = draws.var(axis=0) * (1 / len(draws) + 1 / PAPER_SAMPLES)
    rounding = 1e-3**2 / 12
    return ours, (ours - PUBLISHED[name]) / np.sqrt(variance + rounding)


def report(samples: int) -> None:
    """Print the table."""
    header(f"The paper's study, {samples:,} samples", ["x", *(f"{x:g}" for x in POINTS)])
    line("population MSE bandwidth", *POPULATION_H)
    for name, draws in simulate(at_population_bandwidths, samples).items():
        ours, gaps = compare(name, draws)
        line(f"{name} there", *ours)
        line("published", *PUBLISHED[name])
        line("gap, in simulation errors", *(f"{gap:+.1f}" for gap in gaps))
    for name, draws in simulate(at_selected_bandwidths, samples).items():
        line(f"coverage with {name}", *draws.mean(axis=0))
        line("published", *PUBLISHED_SELECTED[name])
