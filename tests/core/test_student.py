"""Student's quantiles of a large result."""

import numpy as np
import pytest
from scipy import stats

from smoothband._core.student import upper_quantile
from support import assert_close


@pytest.mark.parametrize("tail", [1e-5, 1e-3, 0.025, 0.3])
def test_they_are_scipys_or_nearer_to_the_root(tail):
    df = np.append(np.geomspace(1, 1e9, 5000), [np.inf, np.nan])
    ours, scipys = upper_quantile(df, tail), stats.t.isf(tail, df)
    # SciPy's own have ten digits in its older releases, and Newton's step gives the rest.
    root = scipys + (stats.t.sf(scipys, df) - tail) / stats.t.pdf(scipys, df)
    wanted = np.where(ours == scipys, scipys, root)
    assert_close(ours / wanted, np.where(np.isnan(df), np.nan, 1), 1e-11)
