"""Segments, and the sums of short windows, against each sample alone and against the tree."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smoothband._input.finer import finer
from smoothband_engine.cdf.tally import counted, running
from smoothband_engine.data.kernels import EPANECHNIKOV, GAUSSIAN, TRIANGULAR, UNIFORM
from smoothband_engine.data.rows import NOTHING, Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.segments import Segments
from smoothband_engine.sums import short
from smoothband_engine.sums.tree import NEIGHBOURS, UNIT_NOISE
from support import DESIGNS, assert_close


def sample_of(random, design, n, weighted):
    x = np.sort(DESIGNS[design](random, n))
    w = random.uniform(0.2, 3, n) if weighted else NOTHING
    rows = Rows((x - x[0]) / np.ptp(x), NOTHING, w, 3)
    return Sample(Part(rows).with_response(random.normal(size=n)), random.normal())


def answers(sample, kernel, points, h):
    fit = sample.fit(kernel, points, h, 2)
    weights = [fit.scores(fit.weights(order, 0)) for order in (0, 1, 2)]
    batch = [one._replace(residual=kind) for one in weights for kind in (NEIGHBOURS, UNIT_NOISE)]
    counts = [sample.count(kernel, points, h), sample.count_distinct(kernel, points, h, 9)]
    amounts = [*running(sample, points), *counted(sample, points)]
    return [
        fit.coefficient(2, 0),
        *sample.totals(batch),
        *counts,
        *sample.reach(points, 7, 4),
        *amounts,
    ]


@pytest.mark.parametrize("kernel", [EPANECHNIKOV, TRIANGULAR, UNIFORM, GAUSSIAN])
@given(seed=st.integers(0, 999), weighted=st.booleans())
def test_each_segment_answers_as_it_does_alone_from_its_tree(kernel, seed, weighted):
    random, sizes = np.random.default_rng(seed), (40, 300, 2600, 700)
    designs = random.choice(["uniform", "tied", "lightly tied", "evenly spaced"], 4)
    samples = [sample_of(random, *pair, weighted) for pair in zip(designs, sizes, strict=True)]
    points, h = random.uniform(-0.05, 1.05, (4, 12)), np.exp(random.uniform(-1.3, 0.3, (4, 12)))
    together = answers(Segments.joined(samples), kernel, points.ravel(), h.ravel())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(short, "SMALL_SAMPLE", 0)
        alone = [answers(samples[k], kernel, points[k], h[k]) for k in range(4)]
    for got, *wanted in zip(together, *alone, strict=True):
        assert_close(got, np.concatenate(wanted))


def test_amounts_are_sums_over_the_rows():
    random = np.random.default_rng(0)
    sample, points = sample_of(random, "tied", 200, True), random.uniform(-0.1, 1.1, 50)
    x, lines = sample.x, sample.weights ** np.arange(3)[:, None]
    assert_close(counted(sample, points), lines @ (x[:, None] <= points))
    halfway = lines @ ((x[:, None] < x) + (x[:, None] == x) / 2)
    assert_close(running(sample, points), [np.interp(points, x, line) for line in halfway])


@pytest.mark.parametrize("most", [12, 40, 1000])
def test_each_line_of_points_is_made_as_fine_as_it_is_alone(most):
    lines = np.sort(np.random.default_rng(0).random((5, 6)) * np.arange(1, 6)[:, None] ** 2)
    lines[0, 3:] = lines[0, 3]
    together = finer(lines, lambda x: 0.1 + x / 5, per_h=2, most=most)
    for line, cut in zip(lines, together, strict=True):
        alone = finer(line, lambda x: 0.1 + x / 5, per_h=2, most=most)
        assert_close(np.unique(cut), alone)
        assert alone.size <= most
        if most == 1000:
            assert (np.diff(alone) <= (0.1 + alone[:-1] / 5) / 2 * (1 + 1e-5)).all()
