"""The densities and the boundary toolkit."""

from collections.abc import Iterator
from functools import partial

import diff_diff
import lpdensity
import nprobust
import numpy as np

import smoothband as sb
from benchmarks.measure import Row, best, bytes_a_row, costs, faster


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    large = np.random.default_rng(0).standard_normal(10_000_000)
    x, frame = large[:100_000], sb.datasets.fan_gijbels(100_000)
    dose = frame["x"].to_numpy(), frame["y"].to_numpy()
    for ours, peer, name, data, target in (
        (sb.kdrobust, nprobust.kdrobust, "nprobust-pkg", (x,), 70),
        (sb.lpdensity, lpdensity.lpdensity, "lpdensity", (x,), 200),
        (
            sb.boundary.bias_corrected_local_linear,
            diff_diff.bias_corrected_local_linear,
            "diff-diff",
            dose,
            100,
        ),
    ):
        call = f"`{ours.__name__}`, n = 100,000"
        yield faster(call, partial(ours, *data), partial(peer, *data), name, target)
    own, sort = best(partial(sb.kdrobust, large)), best(partial(np.sort, large))
    yield costs("`kdrobust`, n = 10,000,000", own, sort, "sort", 3)
    own, tenth = (best(partial(sb.lpdensity, own)) for own in (large, large[:1_000_000]))
    yield costs("`lpdensity`, n = 10,000,000", own, tenth, "n = 1,000,000", 12)
    for points in (19, 500):
        fit = partial(sb.lpdensity, large, neval=points)
        yield bytes_a_row(f"the same at {points} points", fit, large.size, 80)
