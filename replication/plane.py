"""Surfaces and joint densities: their coverage, and how often a plane gets a false peak."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import smoothband as sb
from replication.plane_designs import DESIGNS, Law, oval, square
from replication.study import Draw, covers, header, line, simulate

#: For false peaks: the rows and their law.
PLANES: dict[str, tuple[int, Law]] = {
    "300 rows on a square": (300, square),
    "3,000 on a square": (3000, square),
    "2,000 on an oval": (2000, oval),
}


def score(name: str, seed: int) -> Draw:
    """Tell where one sample's intervals hold the truth."""
    design = DESIGNS[name]
    fit = design.fit(np.random.default_rng(100 + seed), band=True)
    inside, banded = (covers(fit[ends], design.truth) for ends in ("ci_rbc", "band_rbc"))
    return {"ci": inside, "band": banded.all(), "flagged": np.mean(fit["status"].values != 0)}


def peaks(fit: xr.Dataset) -> int:
    """Count the points that are drawn and lie above their eight neighbours, or below them."""
    values, around = (
        fit["estimate"].where(fit["status"] == 0).values,
        np.pad([[False]], 1, constant_values=True),
    )
    count = 0
    for heights in (values, -values):
        known = np.nan_to_num(heights, nan=np.inf)
        count += np.sum(
            heights > ndimage.maximum_filter(known, footprint=around, mode="constant", cval=np.inf)
        )
    return int(count)


def peak_on_plane(name: str, seed: int) -> Draw:
    """Fit a tilted plane with noise, on the default grid."""
    (n, law), random = PLANES[name], np.random.default_rng(seed)
    a, b = law(random, n).T
    frame = pd.DataFrame({"a": a, "b": b, "y": 0.3 * (a - b) + random.normal(size=n)})
    return {"peak": np.array(peaks(sb.smooth("y ~ s(a, b)", data=frame)) > 0)}


def report(samples: int) -> None:
    """Print both tables, from a fiftieth of the samples that the other studies take."""
    samples = max(samples // 50, 2)
    header(f"On the plane, {samples} samples", ["design", "`ci_rbc`", "worst", "band", "flagged"])
    for name in DESIGNS:
        draws = simulate(score, samples, name)
        at_points = draws["ci"].mean(axis=0)
        line(name, at_points.mean(), at_points.min(), draws["band"].mean(), draws["flagged"].mean())
    header("False peaks", ["a plane with noise", "has a peak or a pit"])
    for name in PLANES:
        line(name, simulate(peak_on_plane, samples, name)["peak"].mean())
