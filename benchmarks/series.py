"""Serial errors beside independent ones, and a season beside statsmodels' STL."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.seasonal import STL

import smoothband as sb
from benchmarks.measure import Row, bytes_a_row, faster, side_by_side
from replication.designs import arma, wave, yearly


def _series(n: int) -> tuple[np.ndarray, np.ndarray]:
    x = np.arange(float(n))
    return wave(x / n) + arma([0.7])(np.random.default_rng(0), n), x


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    million, longer = (partial(sb.smooth, *_series(n)) for n in (10**6, 10**7))
    call = "`smooth` of 1,000,000 steps with memory"
    yield side_by_side(call, million, partial(million, errors="independent"), "independent", 3)
    same_grid = partial(million, neval=200)
    independent = partial(same_grid, errors="independent")
    yield side_by_side("the same, both on 200 points", same_grid, independent, "independent", 3)
    yield side_by_side("10,000,000 steps", longer, million, "a tenth of them", 13)
    tenth = bytes_a_row("1,000,000 steps, memory", million, 10**6, 100)
    yield tenth
    yield bytes_a_row("10,000,000 steps, memory", longer, 10**7, round(1.3 * tenth.value))
    days = pd.date_range("1991", "2020-12-31")
    heat = pd.Series(_series(days.size)[0] + yearly(days), days)
    ours, theirs = partial(sb.smooth, heat, season="year"), STL(heat, period=365).fit
    yield faster('`season="year"` on 30 years of days', ours, theirs, "STL", 10)
