"""`smooth` and `density` beside the estimators that they call."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import smoothband as sb
from benchmarks.measure import Row, best, costs


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    for n, target in ((500, 4), (1_000_000, 2)):
        frame, normal = sb.datasets.fan_gijbels(n), np.random.default_rng(0).standard_normal(n)
        y, x = frame["y"].to_numpy(), frame["x"].to_numpy()
        for ours, papers, what, data in (
            (sb.smooth, sb.lprobust, "", (y, x)),
            (sb.density, sb.lpdensity, " of normal x", (normal,)),
            (sb.density, sb.lpdensity, " of uniform x", (x,)),
            (sb.density, sb.lpdensity, " of rounded x", (normal.round(1),)),
        ):
            call, fit = f"`{ours.__name__}`{what}, n = {n:,}", partial(ours, *data)
            yield costs(
                call, best(fit), best(partial(papers, *data)), f"`{papers.__name__}`", target
            )
