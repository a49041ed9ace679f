"""The parallel sort against NumPy's stable one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smoothband as sb
from smoothband_engine.data import sorting
from smoothband_engine.data.sorting import LEAST_ROWS, count_up_to, sort_with

HUGE = np.finfo(float).max
HARD = {
    "uniform": lambda r, n: r.random(n),
    "both signs": lambda r, n: r.standard_normal(n),
    "two values": lambda r, n: 1.0 * (r.random(n) < 0.3),
    "heavy ties": lambda r, n: r.integers(-20, 20, n) / 7,
    "light ties": lambda r, n: r.integers(0, n // 3 + 1, n) / 7,
    "one value and a few": lambda r, n: np.where(r.random(n) < 0.999, 5.0, r.normal(5, 1, n)),
    "signed zeros": lambda r, n: r.choice([-0.0, 0.0, -5e-324, 5e-324, 1.0], n),
    "heavy tails": lambda r, n: r.standard_cauchy(n) ** 5,
    "every exponent": lambda r, n: r.choice([-1, 1], n) * 2.0 ** r.uniform(-1074, 1023, n),
    "a stray": lambda r, n: r.permutation(np.append(r.random(n - 1), 1e300)),
    "the ends of the floats": lambda r, n: r.choice([-HUGE, HUGE, 0.5], n),
    "tight clumps": lambda r, n: r.integers(0, 300, n) + 1e-11 * r.random(n),
    "clumps in clumps": lambda r, n: sum(r.integers(0, 3, n) * 1e-3**k for k in range(6)),
    "neighbouring floats": lambda r, n: 1 + r.integers(0, 900, n) * 2.0**-52,
    "sorted": lambda r, n: np.sort(r.random(n).round(4)),
    "reversed": lambda r, n: np.sort(r.random(n).round(4))[::-1],
    "sorted but for the last": lambda r, n: np.append(np.arange(n - 1.0), -1),
    "periodic": lambda r, n: np.arange(n) % 4096 + r.random(n),
}


@pytest.mark.parametrize("design", HARD)
@settings(max_examples=4)
@given(st.integers(0, 1000), st.integers(0, 100_000))
def test_the_sort_is_numpys_stable_sort(design, seed, more):
    for n in (LEAST_ROWS + more, 2 + more % 3000):
        x = HARD[design](np.random.default_rng(seed), n)
        before, want = x.copy(), np.argsort(x, kind="stable")
        ordered, order = sort_with(x, np.arange(n))
        np.testing.assert_array_equal(order, want)
        assert ordered.tobytes() == x[want].tobytes()
        np.testing.assert_array_equal(sort_with(x)[0], x[want])
        assert x.tobytes() == before.tobytes() and x.flags.writeable
        assert not np.shares_memory(ordered, x)


@pytest.mark.parametrize("design", HARD)
def test_counts_up_to_a_point_are_numpys(design):
    x = HARD[design](np.random.default_rng(0), LEAST_ROWS + 77)
    ordered, points = np.sort(x), np.r_[x[:700], x[:700] * 0.99, -np.inf, np.inf]
    want = np.searchsorted(ordered, points, "right")
    np.testing.assert_array_equal(count_up_to(ordered, points), want)


def test_sorted_x_skips_the_sort(monkeypatch, quiet):
    frame = sb.datasets.fan_gijbels(2 * LEAST_ROWS)
    want = sb.lprobust("y", "x", data=frame)
    monkeypatch.setattr(sorting, "_probes", lambda _: pytest.fail("sorted again"))
    got = sb.lprobust("y", "x", data=frame.sort_values("x"))
    np.testing.assert_allclose(got.estimate, want.estimate, rtol=1e-10)


def test_any_column_is_sorted_by_the_same_compiled_code():
    x = np.random.default_rng(0).random(2 * LEAST_ROWS + 1)
    fixed, shifted = x.copy(), np.frombuffer(b" " + x.tobytes(), offset=1)
    fixed.flags.writeable = False
    for own in (x, fixed, shifted, x[::2]):
        np.testing.assert_array_equal(sort_with(own, own)[1], np.sort(own))
    assert len(sorting._distribute.serial.signatures) == 1
