"""Groups that `smooth` and `density` fit as the segments of one sample."""

import numba
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import smoothband as sb
from smoothband._model import groups
from smoothband._model.responses.density.side import DensitySide
from smoothband._model.side import RegressionSide
from smoothband_engine.data.rungs import interpolate
from support import assert_close, assert_matches, flagged

AXES = {
    "normal": lambda random, n: random.normal(size=n),
    "uniform": lambda random, n: random.random(n),
    "skewed": lambda random, n: random.lognormal(0, 2, n),
    "clumps": lambda random, n: 1e4 + random.integers(3, size=n) + random.normal(0, 0.05, n),
}


def table(axis="normal", seed=0, sizes=(5, 400)):
    random = np.random.default_rng(seed)
    group = np.arange(24).repeat(random.integers(*sizes, 24))
    x = AXES[axis](random, group.size) + group / 100
    return 100 + np.sin(2 * x) + random.normal(0, 0.3, x.size), x, group


@pytest.mark.parametrize("axis", AXES)
@given(seed=st.integers(0, 999))
def test_each_group_equals_its_own_fit(quiet, axis, seed):
    y, x, group = table(axis, seed)
    x[group == 1] = x[group == 1].round(2)
    x[group == 2] = np.linspace(x.min(), x.max(), np.sum(group == 2))
    y[group == 3] = y[group == 3] > 100
    y[::17], y[group == 4] = np.nan, 7.0
    fit = sb.smooth(y, x, by=group, neval=25, level=0.9)
    for k in np.flatnonzero(~flagged(fit, "group_failed").all(axis=1))[:9]:
        if k != 3:
            inside = fit.isel(group=k, eval_point=~flagged(fit, "outside_group")[k])
            rows, points = group == k, inside.eval_point.values
            if points.size:
                assert_matches(
                    inside, sb.smooth(y[rows], x[rows], eval=points, level=0.9).data_vars
                )


def regression(y, x, group, **options):
    return sb.smooth(y, x, by=group, **options)


def density(_, x, group, **options):
    return sb.density(np.where(group == 1, x.round(1), x), by=group, **options)


def rounded(y, x, group, **options):
    """Half of the groups share noise at each value."""
    x = x.round(1)
    return sb.smooth(y + group % 2 * np.sin(99 * x), x, by=group, **options)


def binary(y, x, group, **options):
    return sb.smooth(y > 100, x, by=group, **options)


def series(y, _, group, **options):
    steps = np.concatenate([np.arange(size) for size in np.bincount(group)]) / 100
    remembered = np.convolve(np.random.default_rng(0).normal(size=y.size), np.ones(6), "same")
    return sb.smooth(y + group % 2 * remembered, steps, by=group, **options)


def assert_bundles_change_nothing(monkeypatch, call, columns, options):
    together = call(*columns, **options)
    monkeypatch.setattr(groups, "bundles_of", lambda *_: [])
    alone = call(*columns, **options)
    assert together.attrs == alone.attrs and together.dtypes == alone.dtypes
    assert_close(together.eval_point, alone.eval_point)
    assert_matches(together, alone.data_vars)


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("call", [regression, density])
@pytest.mark.parametrize("options", [{}, {"adjust": [1, 2]}, {"neval": 9, "chunks": 4}], ids=str)
def test_bundles_change_nothing_on_any_axis(quiet, monkeypatch, axis, call, options):
    assert_bundles_change_nothing(monkeypatch, call, table(axis, seed=len(options)), options)


@pytest.mark.parametrize("call", [regression, density, rounded, binary, series])
@pytest.mark.parametrize("option", ["weights", "h", "adjust", "kernel", "deriv", "gaussian"])
def test_bundles_change_nothing_under_any_option(quiet, monkeypatch, call, option):
    columns = table(sizes=(5, 700))
    options = {
        "weights": {"weights": np.random.default_rng(1).lognormal(0, 2, columns[0].size)},
        "h": {"h": 0.4},
        "adjust": {"adjust": [0.4, 3]},
        "kernel": {"kernel": "uniform"},
        "deriv": {"bounds": (-9, 9), "h": 1} if call is density else {"deriv": 2},
        "gaussian": {"bounds": (-9, 9)} if call is density else {"kernel": "gaussian"},
    }[option]
    assert_bundles_change_nothing(monkeypatch, call, columns, options | {"neval": 15})


@pytest.mark.parametrize("call", [regression, rounded, series])
@pytest.mark.parametrize("more", [{}, {"deriv": 1}, {"adjust": 3}], ids=str)
def test_each_group_of_a_bundle_has_its_own_coefficients(quiet, monkeypatch, call, more):
    (y, x, group), random = table(sizes=(120, 500)), np.random.default_rng(1)
    controls = [random.normal(size=y.size), random.choice(list("abc"), y.size)]
    options = {"season": 0.07} if call is series else {"controls": controls}
    columns = y + group * controls[0] / 10, x, group
    assert_bundles_change_nothing(monkeypatch, call, columns, options | more | {"neval": 15})


@pytest.mark.parametrize(
    ("side", "function"), [(RegressionSide, sb.smooth), (DensitySide, sb.density)]
)
def test_many_groups_take_each_step_once(quiet, monkeypatch, side, function):
    (y, x, group), calls = table(sizes=(30, 600)), []
    for name in ("climb", "fit"):
        step = getattr(side, name)
        monkeypatch.setattr(side, name, lambda *args, step=step: calls.append(step) or step(*args))
    fit = function(*[y, x][side is DensitySide :], by=group, weights=1 + group % 3 + x * x)
    assert len(calls) == 2
    assert (fit.estimate.notnull() != flagged(fit, "outside_group")).all()


@pytest.mark.parametrize("call", [regression, density])
def test_threads_change_no_bit(quiet, call):
    columns = table(sizes=(30, 600))
    fit, threads = call(*columns), numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        xr.testing.assert_identical(fit, call(*columns))
    finally:
        numba.set_num_threads(threads)


def test_interpolation_is_numpys_for_each_segment():
    random = np.random.default_rng(0)
    knots, values = np.sort(random.random((3, 9))), random.random((3, 9))
    points = random.uniform(-0.2, 1.2, (3, 30))
    assert_close(interpolate(points, knots, values), list(map(np.interp, points, knots, values)))
