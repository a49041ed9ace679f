"""What a study adds to `smooth`: a fuzzy cutoff, several outcomes, a family, and quantiles."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import expit

import smoothband as sb
from benchmarks.measure import Row, best, bytes_a_row, costs, side_by_side

N = 1_000_000


def _binomial(n: int) -> partial:
    x, chance = np.random.default_rng(0).random((2, n))
    return partial(sb.smooth, 1.0 * (chance < expit(np.sin(5 * x))), x, family="binomial")


def _quantiles(n: int) -> partial:
    frame = sb.datasets.fan_gijbels(n)
    return partial(sb.quantiles, frame["y"].to_numpy(), frame["x"].to_numpy())


def _beside_smooth(call: str, of_size: Callable[[int], partial], target: float) -> Iterator[Row]:
    fit, large = of_size(N), of_size(10 * N)
    plain = partial(sb.smooth, *_quantiles(N).args)
    yield side_by_side(call, fit, plain, "the default `smooth`", target)
    yield costs(f"{call}, ten times the rows", best(large, 0, 2), best(fit), "the time", 13)
    memory = [bytes_a_row("", own, N, 0).value for own in (large, fit)]
    yield Row(
        "the same", memory[0] / memory[1], "x the memory", 13, True, f"{memory[1]:.0f} bytes a row"
    )


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    random = np.random.default_rng(0)
    x, outcomes = random.uniform(-1, 1, N), list(random.standard_normal((10, N)))
    taken = 1.0 * (random.random(N) < 0.2 + 0.5 * (x >= 0))
    outcomes = [np.sin(3 * x) + taken + noise for noise in outcomes]
    sharp = partial(sb.smooth, outcomes[0], x, cutoff=0)
    yield side_by_side("fuzzy cutoff", partial(sharp, fuzzy=taken), sharp, "a sharp one", 2.5)
    yield side_by_side("ten outcomes", partial(sb.smooth, outcomes, x, cutoff=0), sharp, "one", 5)
    yield from _beside_smooth('`family="binomial"`', _binomial, 8)
    yield from _beside_smooth("`quantiles`, five of them", _quantiles, 25)
