"""Estimates that are sums of terms."""

import numpy as np
import pytest

from smoothband._core.errors.base import Source
from smoothband._core.estimate import LinearEstimate
from smoothband._core.uncertainty import Uncertainty, Wanted
from support import assert_close


class Explicit(Source):
    """Noise whose scores are written out, as (2, points, units)."""

    def __init__(self, name):
        self.name = name

    def uncertainty(self, scores, wanted):
        return [
            Uncertainty(
                np.linalg.norm(lines, axis=1),
                lines @ lines.T if joint else None,
                loadings={self.name: lines} if wanted.loadings else {},
            )
            for lines, joint in zip(scores, wanted.cov, strict=True)
        ]


@pytest.mark.parametrize("joint", [False, True])
def test_sums_of_estimates_have_the_errors_of_their_summed_scores(joint):
    random, total, dense = np.random.default_rng(0), None, np.zeros((2, 5, 2, 7))
    for source, positions, factor in (
        (0, [0, 3], 1),
        (0, [1, 2, 4], 2),
        (0, [2, 3], 1),
        (1, [0, 4], 3),
    ):
        scores = random.normal(size=(2, len(positions), 7))
        term = LinearEstimate.of(scores.sum(axis=-1), Explicit(str(source)), scores)
        term = term.placed(np.array(positions), 5).inflated(factor)
        total = term if total is None else total + term
        dense[:, positions, source] += factor * scores
    for part, lines in zip(
        total.uncertainty(Wanted((joint, joint))), dense.reshape(2, 5, -1), strict=True
    ):
        assert_close(part.se, np.linalg.norm(lines, axis=1))
        if joint:
            assert_close(part.cov, lines @ lines.T)
