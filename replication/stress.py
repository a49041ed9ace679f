"""The adaptive bandwidths beside the papers' selectors, on designs like those that users bring."""

from functools import partial
from typing import Any

import numpy as np

import smoothband as sb
from replication.designs import DESIGNS
from replication.study import Draw, covers, header, line, simulate

#: For each family, the adaptive call and any with R's default selector to set beside it.
CALLS: dict[str, tuple[Any, ...]] = {
    "regression": (sb.smooth, sb.lprobust),
    "ties": (sb.smooth, sb.lprobust),
    "series": (sb.smooth, sb.lprobust),
    "density": (sb.density, sb.lpdensity),
    "heaps": (sb.density, sb.lpdensity),
    "conditional": (partial(sb.lpcde, bwselect="adaptive"), sb.lpcde),
    **dict.fromkeys(("link", "doses", "tables", "timed"), (sb.smooth,)),
    "dated": (sb.density,),
    "quantile": (sb.quantiles,),
}


def score(name: str, papers: bool, seed: int) -> Draw:
    """Fit one sample of a design, adaptively or as the papers do."""
    columns, options = DESIGNS[name].draw(np.random.default_rng(seed))
    if papers:
        options = {arg: value for arg, value in options.items() if arg not in ("season", "period")}
    fit = CALLS[name.partition("/")[0]][papers](*columns, band=True, **options)
    fit = fit.squeeze("tau") if "tau" in fit.dims else fit
    truth, flags = DESIGNS[name].truth(), fit["status"].attrs
    mask = flags["flag_masks"][flags["flag_meanings"].split().index("oversmoothed")]
    return {
        "covered": covers(fit["ci_rbc"], truth),
        "band": covers(fit["band_rbc"], truth).all(),
        "error": (fit["estimate"].values - truth) ** 2,
        "length": np.diff(fit["ci_rbc"])[:, 0],
        "warned": (fit["status"].values & mask).any(),
    }


def coverage(draws: Draw) -> tuple[float, float, float]:
    """Return the intervals' coverage on average and at the worst point, and the band's."""
    rates = draws["covered"].mean(axis=0)
    return rates.mean(), rates.min(), draws["band"].mean()


def holds(draws: Draw) -> bool:
    """Tell whether nominal 95% intervals and bands cover well enough, and not needlessly more."""
    mean, worst, band = coverage(draws)
    return 0.92 <= mean <= 0.985 and worst >= 0.85 and band >= 0.85


def _beside_papers(name: str, ours: Draw, samples: int) -> list[str]:
    """Return the cells that compare a design with R's default, if R has that estimator."""
    if len(CALLS[name.partition("/")[0]]) == 1:
        return [""] * 5
    theirs = simulate(score, samples, name, True)
    mean, _, band = coverage(theirs)
    error = ours["error"].mean() / np.nanmean(theirs["error"])
    length = np.nanmedian(ours["length"], 0).mean() / np.nanmedian(theirs["length"], 0).mean()
    return [f"{value:.2f}" for value in (mean, band, theirs["warned"].mean(), error, length)]


def report(samples: int) -> None:
    """Print the table, from a tenth of the samples that the other studies take."""
    samples = max(samples // 10, 2)
    columns = ["design", "`ci_rbc`", "worst", "band", "R's `ci_rbc`", "R's band", "R's warns"]
    header(f"Ordinary data, {samples:,} samples", [*columns, "error / R's", "length / R's"])
    for name in DESIGNS:
        ours = simulate(score, samples, name, False)
        cells = [f"{value:.2f}" for value in coverage(ours)]
        line(name + " (short)" * (not holds(ours)), *cells, *_beside_papers(name, ours, samples))
