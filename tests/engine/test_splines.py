"""The sums over splines' rows, beside a dense design from SciPy."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.interpolate import BSpline

from smoothband._core.spline import Spline, spline_rows
from smoothband_engine.data import kernels, pieces
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part, normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.sums import splines
from smoothband_engine.sums.scores import scatter
from support import assert_close


def dense(spline, values):
    knots, count = spline.knots, spline.pieces
    if not spline.on_circle:
        padded = np.pad(knots, 3, "edge")
        return BSpline.design_matrix(values.clip(*knots[[0, -1]]), padded, 3).toarray()
    turn = np.ptp(knots)
    padded = np.concatenate([knots[-4:-1] - turn, knots, knots[1:4] + turn])
    design = BSpline.design_matrix((values - knots[0]) % turn + knots[0], padded, 3).toarray()
    design[:, :3] += design[:, count:]
    return design[:, :count]


@pytest.fixture(params=[300, 20_000])
def case(request):
    n, random = request.param, np.random.default_rng(1)
    columns = [random.lognormal(0, 2, n), random.integers(24, size=n) * 1.0, random.normal(size=n)]
    each = [
        Spline(np.quantile(columns[0], np.linspace(0, 1, 9))),
        Spline(np.array([2.0, 5, 11, 12, 20, 26]), on_circle=True),
        Spline(np.array([-1.0, 1])),
    ]
    return spline_rows(each, columns), np.hstack(list(map(dense, each, columns))), random


def test_sums_equal_those_of_the_dense_design(case):
    rows, design, random = case
    n, lines = len(design), random.random((2, len(design)))
    assert_close(splines.gram(rows, lines[0]), design.T * lines[0] @ design)
    assert_close(splines.totals(rows, lines), lines @ design)
    cuts, codes = np.array([0, 7, 7, n // 2, n]), random.integers(5, size=n)
    runs = [lines[:, a:b] @ design[a:b] for a, b in pairwise(cuts)]
    assert_close(splines.by_run(rows, lines, cuts), runs)
    assert_close(splines.by_level(rows, lines[0], codes, 5), np.eye(5)[codes].T * lines[0] @ design)
    for width in (1, 3):
        out, coefficients = np.ones((n, width)), random.normal(size=(rows.size, width))
        splines.add(rows, coefficients, out)
        assert_close(out, 1 + design @ coefficients)


@pytest.mark.parametrize("kernel", ["EPANECHNIKOV", "TRIANGULAR", "UNIFORM", "GAUSSIAN"])
def test_smoothed_columns_equal_the_sum_over_rows(case, kernel):
    rows, design, random = case
    x = np.sort(random.integers(200, size=len(design)) / 8)
    sample = Sample(Part(Rows(x, x.copy(), random.random(x.size))))
    fit = sample.fit(
        getattr(kernels, kernel), np.array([0, 3.0, 11.1, 24]), np.array([2, 1.5, 30, 3]), 3
    )
    batch = [normalized(fit.scores(fit.weights(order, 1))) for order in (2, 3)]
    want = [scatter(sample.rows, scores, 0, np.arange(x.size), x.size) @ design for scores in batch]
    assert_close(splines.smoothed(sample.rows, rows, batch), want, 1e-7)


def test_rows_are_pooled_between_marks():
    random = np.random.default_rng(0)
    values, (weights, scores) = random.lognormal(0, 3, 900).round(1), random.random((2, 900))
    marks, cuts = np.unique(values)[::3], np.arange(0, 901, 100)
    mark, want = np.searchsorted(marks, values, "right") - 1, np.zeros((4, marks.size, 3))
    lines = np.column_stack([weights, weights * (values - marks[mark]), scores])
    np.add.at(want, (np.arange(900) // 100 % 4, mark), lines)
    assert_close(pieces.pooled(values, marks, cuts, 4, weights, scores), want)


def test_a_line_has_no_bends():
    spline, values = Spline(np.array([0, 1, 5, 5.5, 9])), np.linspace(0, 9, 30)
    line = np.linalg.lstsq(spline.design(values), 3 - 2 * values)[0]
    assert np.abs(spline.bends() @ line).max() < 1e-12
    assert np.linalg.matrix_rank(spline.bends()) == spline.size - 2
