"""The stats for ``seaborn.objects`` draw the library's own fits."""

import numpy as np
import pandas as pd
import pytest
import seaborn.objects as so
from matplotlib import dates
from matplotlib.figure import Figure

import smoothband as sb
from smoothband.seaborn import Density, Smooth
from support import assert_close

ROWS = sb.datasets.fan_gijbels(800).assign(g=["a", "b"] * 400, w=[1.0, 2, 3, 4] * 200)


def axes_of(plot):
    plot.on(figure := Figure()).plot()
    return figure.axes


def test_each_group_gets_its_weighted_curve_and_interval():
    plot, stat = so.Plot(ROWS, x="x", y="y", color="g"), Smooth(level=0.8)
    (ax,) = axes_of(plot.add(so.Line(), stat, weight="w").add(so.Band(), stat, weight="w"))
    fit = sb.smooth("y ~ x", data=ROWS[ROWS.g == "b"], weights="w", level=0.8)
    assert_close(ax.lines[1].get_xydata().T, [fit.eval_point, fit.estimate])
    assert_close(np.unique(ax.patches[1].get_xy()[:, 1]), np.unique(fit.ci_rbc))


def test_dates_stay_dates():
    days = pd.date_range("2020", periods=800)
    rows = ROWS.assign(day=days, y=ROWS.y + 5 * (days.day_of_week > 4))
    (ax,) = axes_of(so.Plot(rows, x="day", y="y").add(so.Line(), Smooth(season="week")))
    fit = sb.smooth("y ~ day", data=rows, season="week")
    assert_close(ax.lines[0].get_xydata().T, [dates.date2num(fit.eval_point), fit.estimate], 1e-6)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_density_lies_along_either_axis_and_follows_its_scale(axis):
    plot = so.Plot(ROWS.assign(v=10**ROWS.y), **{axis: "v"}).scale(**{axis: "log"})
    (ax,) = axes_of(plot.add(so.Line(), Density()))
    fit = sb.density("y", data=ROWS)
    points = ax.lines[0].get_xydata().T[:: 1 if axis == "x" else -1]
    assert_close(points, [10**fit.eval_point, fit.estimate], 1e-6)


def test_what_a_stat_cannot_take_is_refused():
    with pytest.raises(TypeError, match="takes its rows from the plot"):
        Smooth(cluster="g")
    with pytest.raises(ValueError, match="got labels"):
        axes_of(so.Plot(ROWS, x="g", y="y").add(so.Line(), Smooth()))
    with pytest.raises(ValueError, match="not both"):
        axes_of(so.Plot(ROWS, x="x", y="y").add(so.Line(), Density()))
