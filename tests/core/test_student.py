"""Student's quantiles of a large result."""

import numpy as np
import pytest
from scipy import stats

from smoothband._core.student import upper_quantile
from support import assert_close


@pytest.mark.parametrize("tail", [1e-5, 1e-3, 0.025, 0.3])
def test_they_are_scipys(tail):
    df = np.append(np.geomspace(1, 1e9, 5000), [np.inf, np.nan])
    want = stats.t.isf(tail, df)
    # Before SciPy 1.17, its own quantiles are off by more than rounding.
    noise = np.nanmax(np.abs(stats.t.sf(want, df) / tail - 1))
    ones = np.where(np.isnan(df), np.nan, 1)
    assert_close(upper_quantile(df, tail) / want, ones, max(1e-11, 10 * noise))
