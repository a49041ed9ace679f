"""A survey's design beside the clustered fit and the weighted one."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import smoothband as sb
from benchmarks.measure import Row, side_by_side

N, STRATA, UNITS, REPLICATES = 1_000_000, 500, 4, 80


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    random = np.random.default_rng(0)
    unit, weights = random.integers(STRATA * UNITS, size=N), random.uniform(0.5, 2, N)
    frame = sb.datasets.fan_gijbels(N).assign(unit=unit, stratum=unit // UNITS, psu=unit % UNITS)
    fit = partial(sb.smooth, "y ~ x", data=frame)
    design = sb.Survey(weights=weights, cluster="psu", strata="stratum")
    yield side_by_side(
        f"{STRATA} strata of {UNITS} units, n = {N:,}",
        partial(fit, survey=design),
        partial(fit, weights=weights, cluster="unit"),
        "a clustered fit",
        2,
    )
    replicates = [weights * random.choice([0.3, 1.0, 1.7], N) for _ in range(REPLICATES)]
    design = sb.Survey(weights=weights, replicates=replicates, scale=4 / REPLICATES)
    yield side_by_side(
        f"{REPLICATES} replicate weights, n = {N:,}",
        partial(fit, survey=design),
        partial(fit, weights=weights),
        "a weighted fit",
        25,
    )
