"""Rows on a cutoff, or beside it: rounding, `at_cutoff`, and heaps."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import smoothband as sb
from support import assert_close, assert_matches, flagged, recorded

_random = np.random.default_rng(0)
SCORE = _random.integers(0, 101, 4000)
Y = SCORE / 100 + _random.normal(0, 0.3, 4000)
FRAME = pd.DataFrame({"y": Y + (SCORE > 50), "x": SCORE, "w": _random.normal(size=4000)})


def jump(function, *args, **options):
    return function(*args, neval=5, **options).smoothband.jump()


@pytest.mark.parametrize(
    ("x", "cutoff", "score"),
    [
        ((SCORE / 100).astype(np.float32), 0.7, 70),
        ((SCORE / 100).astype(np.float32).astype(float), 0.7, 70),
        (SCORE.astype(np.float32) * np.float32(0.01) - np.float32(0.3), 0, 30),
        (SCORE / 100, np.float32(0.3), 30),
        (SCORE / 100 - (0.1 + 0.2), 0, 30),
        (SCORE / 100, 0.1 + 0.2, 30),
    ],
)
@pytest.mark.parametrize("side", ["right", "left", "drop"])
def test_a_row_within_rounding_is_on_the_cutoff(x, cutoff, score, side):
    y = Y + (score < SCORE if side == "left" else score <= SCORE)
    fit = sb.smooth(y, x, cutoff=cutoff, at_cutoff=side, h=0.205)
    want = jump(sb.smooth, y, SCORE, cutoff=score, at_cutoff=side, h=20.5)
    assert_close(fit.smoothband.jump().estimate, want.estimate, 1e-5)
    assert abs(want.estimate - 1) < 0.15
    limit = fit.side_estimate.sel(side="left" if side == "left" else "right")
    assert_close(fit.smoothband.predict(x[score == SCORE][:1]), limit)


def test_a_cutoff_that_was_nudged_past_a_value_stays_past_it():
    got = jump(sb.smooth, "y ~ x", data=FRAME, cutoff=50 + 1e-9, h=20.5)
    want = jump(sb.smooth, "y ~ x", data=FRAME, cutoff=50, at_cutoff="left", h=20.5)
    assert_close(got.estimate, want.estimate, 1e-6)


@pytest.mark.parametrize(("function", "what"), [(sb.smooth, "y ~ x"), (sb.density, "x")])
def test_rows_that_go_left_mirror_rows_that_go_right(function, what):
    got = jump(function, what, data=FRAME, cutoff=50, at_cutoff="left", h=20.3)
    mirror = jump(function, what, data=FRAME.assign(x=-SCORE), cutoff=-50, h=20.3)
    assert_close(got.estimate, -mirror.estimate)
    assert got.status == 0


@pytest.mark.parametrize(
    ("function", "what", "partitions"),
    [(sb.smooth, "y ~ x + w", 0), (sb.smooth, "y ~ x", 2), (sb.density, "x", 0)],
)
def test_dropped_rows_are_as_if_absent(function, what, partitions):
    data = dd.from_pandas(FRAME, partitions) if partitions else FRAME
    got = function(what, data=data, cutoff=50, at_cutoff="drop", neval=5)
    assert_matches(got, function(what, data=FRAME[SCORE != 50], cutoff=50, neval=5))
    assert got.attrs["n"] == np.count_nonzero(SCORE != 50) and got.jump_status == 0


def test_at_cutoff_is_checked():
    with pytest.raises(ValueError, match="at_cutoff must be one of"):
        sb.smooth(Y, SCORE, cutoff=50, at_cutoff="above")
    with pytest.warns(sb.SmoothbandWarning, match="at_cutoff has no effect without cutoff"):
        sb.density(SCORE, at_cutoff="left")
    with pytest.raises(ValueError, match="rows on both sides"):
        sb.smooth(Y, SCORE, cutoff=100, at_cutoff="left")


def test_rows_on_the_wrong_side_are_named():
    found, messages = recorded(jump, sb.smooth, "y ~ x", data=FRAME, cutoff=50)
    assert flagged(found, "heap_at_cutoff") and "at_cutoff" in messages[0]


@pytest.mark.parametrize("cutoff", [1500, 1499.5, 1500.5])
def test_a_heap_of_unlike_rows_is_named_and_one_of_like_rows_is_not(cutoff, quiet):
    grams, heaped = np.random.default_rng(1).uniform(1000, 2000, 4000), np.arange(4000) < 800
    x = np.where(heaped, grams.round(-2), grams.round())
    for shift in (0.5, 0):
        found = jump(sb.smooth, x / 1000 + shift * heaped + Y - SCORE / 100, x, cutoff=cutoff)
        assert flagged(found, "heap_at_cutoff") == bool(shift)


def test_a_density_names_an_atom_and_uneven_ties_at_its_cutoff(quiet):
    random = np.random.default_rng(0)
    courses = random.integers(15, 46, 4000)
    grades = np.round(random.binomial(4 * courses, random.beta(5, 3, 4000)) / courses, 2)
    assert flagged(jump(sb.density, grades, cutoff=2), "heap_at_cutoff")
    x = np.append(random.normal(size=4000), np.zeros(200))
    assert flagged(jump(sb.density, x, cutoff=0), "heap_at_cutoff")
    assert jump(sb.density, x, cutoff=0, at_cutoff="drop").status == 0


def test_steep_counts_and_shared_noise_are_no_heaps(quiet):
    random, x = np.random.default_rng(0), SCORE // 3
    assert not flagged(jump(sb.density, random.poisson(9, 5000), cutoff=7), "heap_at_cutoff")
    fits = (jump(sb.smooth, Y + random.normal(0, 0.1, 34)[x], x, cutoff=17) for _ in range(20))
    assert sum(flagged(fit, "heap_at_cutoff") for fit in fits) <= 1


@pytest.mark.parametrize("cutoff", [10, 10.5])
def test_a_step_of_the_scale_is_no_extrapolation(cutoff):
    x = SCORE // 5
    assert jump(sb.smooth, Y + (x >= cutoff), x, cutoff=cutoff, h=4.6).status == 0


def test_the_summary_of_a_jump_shows_it():
    found = jump(sb.smooth, "y ~ x", data=FRAME, cutoff=50.5)
    summary = found.smoothband.summary()
    assert f"Jump at 50.5: {float(found.estimate):.4g}" in summary
    assert {"estimate", "95% ci_rbc", "p_value", "h_left", "h_right"} <= set(summary.tables[0])
