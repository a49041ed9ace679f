"""The conditional density."""

from collections.abc import Iterator
from functools import partial

import lpcde
import numpy as np

import smoothband as sb
from benchmarks.measure import Row, best, bytes_a_row, costs, faster


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    frame = sb.datasets.conditional_normal(1_000_000)
    y, x = frame["y"].to_numpy(), frame["x"].to_numpy()
    few, grid = slice(20_000), np.linspace(-1.8, 1.8, 19)
    ours = partial(sb.lpcde, y[few], x[few], given=0, eval=grid, h=0.5, cov=True)
    peer = partial(lpcde.lpcde, x[few], y[few], y_grid=grid, x=0, bw=0.5)
    yield faster("n = 20,000, `h=0.5`, 19 points, `cov=True`", ours, peer, "lpcde", 50)
    large, small = partial(sb.lpcde, y, x), partial(sb.lpcde, y[:100_000], x[:100_000])
    own, tenth, call = best(large), best(small), "default, n = 1,000,000"
    yield costs(call, own, best(partial(np.argsort, y)), "argsort", 8)
    yield costs(call, own, tenth, "n = 100,000", 12)
    yield bytes_a_row("the same at 200 points", partial(large, neval=200), y.size, 80)
    predict = best(partial(large, se=False, neval=100_000))
    yield costs("the same, `se=False` at 100,000 points", predict, own, "the default", 5)
    surface = best(partial(small, given=np.linspace(-2, 2, 100), neval=100))
    yield costs("100 `given` by 100 points, n = 100,000", surface, tenth, "the default", 100)
