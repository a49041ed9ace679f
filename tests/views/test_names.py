"""Columns that are named as something in a result is."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import saved
import smoothband as sb
from smoothband._results import schema
from support import assert_close

pytestmark = pytest.mark.usefixtures("quiet")

ROW = np.arange(240)
FRAME = sb.datasets.fan_gijbels(240).assign(
    g=ROW % 2, w=np.random.default_rng(0).normal(size=240), c=ROW // 2 % 20
)
FIXED = {"h": 0.4, "eval": [0.2, 0.4, 0.8], "cutoff": 0.5, "cov": True}
ROLES = ("y", "x", "g", "w", "c")


def fit_with(**names):
    y, x, g, w, c = (names.get(role, role) for role in ROLES)
    frame = FRAME.rename(columns=names)
    return sb.smooth(y, x, data=frame, by=g, controls=w, cluster=c, **FIXED), frame


def used_names():
    """Return the variables, dimensions and columns of every kind of result and view."""
    fit, _ = fit_with()
    results = [*saved.results().values(), fit, fit.smoothband.jump(), fit.smoothband.test("zero")]
    names = {name for result in results for name in (*result.variables, *result.dims)}
    names |= {*fit.smoothband.to_frame(), *schema.RESERVED, *schema._VARIABLES}
    # These are columns of the frames behind a plot or a table, or arguments of xarray's methods.
    names |= {"group", "level", "order", "lower", "upper", "flags", "weight", "value", "label"}
    names |= {"source", "method", "drop", "dim", "adjust", "phase", "period", "outcome", "atom"}
    return sorted(names - set(ROLES))


def numbers(**names):
    fit, frame = fit_with(**names)
    own, gap = fit.smoothband, fit.smoothband.contrast(1, 0)
    tables = own.summary().tables
    parts = [fit.ci_rbc, fit.control_effect, gap.se_rbc, gap.smoothband.jump().p_value]
    parts += [own.jump().p_value, own.residuals(frame), own.predict([0.3]), own.table()]
    parts += [own.to_frame().to_numpy(float), [table.size for table in tables]]
    ax = own.plot(ax=Figure().subplots(), data=frame)
    parts += [own.test("zero").statistic, *(line.get_ydata() for line in ax.lines)]
    return np.concatenate([np.ravel(part) for part in parts])


@cache
def expected():
    return numbers()


@cache
def names_in_turn():
    names = used_names()
    return [[names[(k + shift) % len(names)] for shift in range(5)] for k in range(len(names))]


@pytest.mark.parametrize("part", range(4))
def test_any_name_serves_for_any_column(part):
    # Each fit gives all five columns such a name, and each name takes every role once.
    for names in names_in_turn()[part::4]:
        got = numbers(**dict(zip(ROLES, names, strict=True)))
        assert_close(got, expected(), name=str(names))


def plain_numbers(name):
    """Return the numbers of fits that reserve few names, since they have few options."""
    frame, parts = FRAME.rename(columns={"g": name}), []
    options = {"data": frame, "by": name, "h": 0.4, "eval": [0.2, 0.8]}
    for fit in (sb.lprobust("y", "x", **options), sb.density("x", **options)):
        own = fit.smoothband
        ax = own.plot(ax=Figure().subplots(), data=frame)
        parts += [own.to_frame().to_numpy(float), own.contrast(1, 0).ci_rbc, own.confint(0.9)]
        parts += [own.summary().tables[0].size, *(line.get_ydata() for line in ax.lines)]
    return np.concatenate([np.ravel(part) for part in parts])


def test_a_group_may_take_a_name_that_only_other_results_use():
    want = plain_numbers("g")
    for name in used_names():
        if name not in schema.RESERVED:
            assert_close(plain_numbers(name), want, name=name)


def test_a_repeated_label_of_a_cube_is_refused():
    time = np.linspace(0, 1, 80)
    heat = xr.DataArray(FRAME.y.values.reshape(3, 80), {"station": list("aba"), "time": time})
    with pytest.raises(ValueError, match="labels of 'station' must be unique, but 'a'"):
        sb.smooth(heat, heat.time)


def test_underscores_stay_in_markdown():
    fit, _ = fit_with(x="__x__", g="my_group")
    page = fit.smoothband.summary().to_markdown()
    assert r"| my_group | \_\_x\_\_ |" in page


def test_a_slope_in_time_is_per_day():
    fit = sb.smooth(FRAME.y.values, pd.date_range("2020", periods=240), deriv=1, neval=3)
    assert fit.estimate.attrs["long_name"] == "d y / d x, per day"
