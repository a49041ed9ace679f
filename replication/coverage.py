"""Coverage of every estimator's intervals and band, with bandwidths selected in each sample."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import smoothband as sb
from replication.study import Draw, header, line, score, simulate
from smoothband import datasets


def regression(seed: int) -> Draw:
    """Fit the paper's design at 11 points from end to end."""
    points = np.linspace(0, 1, 11)
    fit = sb.lprobust("y", "x", data=datasets.fan_gijbels(500, seed), eval=points, band=True)
    return score(fit, datasets.fan_gijbels_truth(points))


def kernel_density(n: int, seed: int) -> Draw:
    """Fit the bimodal design at 9 points across both modes."""
    points = np.linspace(-2, 2, 9)
    fit = sb.kdrobust("x", data=datasets.bimodal(n, seed), eval=points, band=True)
    return score(fit, datasets.bimodal_truth(points))


def density(bwselect: str, seed: int) -> Draw:
    """Fit the truncated normal at 7 points from its boundary."""
    points, frame = np.linspace(0, 3, 7), datasets.truncated_normal(1000, seed)
    fit = sb.lpdensity("x", data=frame, eval=points, bwselect=bwselect, band=True)
    return score(fit, datasets.truncated_normal_truth(points))


def conditional_density(seed: int) -> Draw:
    """Fit the truncated design at 5 values of y, ends included, for a central, near and edge x."""
    points, given = np.linspace(-1, 1, 5), np.array([0, 0.8, 1])
    frame = datasets.conditional_truncated(2000, seed)
    fit = sb.lpcde("y", "x", data=frame, given=given, eval=points, band=True)
    return score(fit, datasets.conditional_truncated_truth(points, given[:, None]))


def quantiles(mixed: bool, options: dict[str, Any], seed: int) -> Draw:
    """Fit three quantiles at 5 rows, with all three kinds of column or with x alone."""
    frame, taus = datasets.mixed(500, seed), [0.25, 0.5, 0.9]
    rows = pd.DataFrame({"x": np.linspace(0.1, 0.9, 5), "g": list("abcab"), "o": [3, 2, 4, 3, 2]})
    if not mixed:
        frame["y"] += datasets.mixed_truth(frame.assign(g="a", o=3)) - frame["truth"]
        rows = rows.assign(g="a", o=3)
    formula = "y ~ x + g + o" if mixed else "y ~ x"
    fit = sb.npqreg(formula, data=frame, eval=rows, tau=taus, band=True, progress=False, **options)
    return score(fit, np.column_stack([datasets.mixed_truth(rows, tau) for tau in taus]))


def _alone(**options: Any) -> tuple[Callable[..., Draw], tuple[object, ...], int]:
    return quantiles, (False, options), 10


#: Each study's draw, its arguments, and by how much its slow search divides the samples.
STUDIES = {
    "`lprobust`, n = 500": (regression, (), 1),
    "`kdrobust`, n = 2000": (kernel_density, (2000,), 1),
    "`kdrobust`, n = 50,000": (kernel_density, (50_000,), 1),
    "`lpdensity`, imse-dpi, n = 1000": (density, ("imse-dpi",), 1),
    "`lpdensity`, mse-dpi": (density, ("mse-dpi",), 1),
    "`lpcde`, n = 2000": (conditional_density, (), 1),
    "`npqreg`, mixed, n = 500": (quantiles, (True, {}), 5),
    "`npqreg`, x alone": _alone(),
    "with degree 2": _alone(regtype="lp", degree=2),
    "with degree 3": _alone(regtype="lp", degree=3),
    "with Epanechnikov kernels": _alone(cxkertype="epanechnikov", cykertype="epanechnikov"),
    "with a uniform kernel in y": _alone(cykertype="uniform"),
    "mixed, with liracine and wangvanryzin": (
        quantiles, (True, {"uxkertype": "liracine", "oxkertype": "wangvanryzin"}), 10,
    ),
}  # fmt: skip


def _spread(values: np.ndarray, digits: int = 3) -> str:
    low, mean, high = (f"{own:.{digits}f}" for own in (values.min(), values.mean(), values.max()))
    return mean if values.size == 1 else f"{mean} ({low} to {high})"


def report(samples: int) -> None:
    """Print the table."""
    columns = ["study", "samples", "`ci`", "`ci_rbc`", "`band_rbc`", "se_rbc / true SD"]
    header("Coverage at a nominal 0.95: mean (range) over points or curves", columns)
    for name, (draw, args, divisor) in STUDIES.items():
        draws = simulate(draw, count := max(samples // divisor, 2), *args)
        ratio = np.nanmean(draws["se_rbc"], axis=0) / np.nanstd(draws["estimate_bc"], axis=0)
        shares = (_spread(draws[own].mean(axis=0)) for own in ("ci", "ci_rbc", "band"))
        line(name, f"{count:,}", *shares, _spread(ratio, 2))
