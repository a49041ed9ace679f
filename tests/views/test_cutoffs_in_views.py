"""Every view of a result with several cutoffs, or with a cutoff on a circle."""

from functools import cache

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import smoothband as sb
from support import assert_close

pytestmark = pytest.mark.usefixtures("quiet")
RANDOM = np.random.default_rng(0)
X, NOISE = RANDOM.uniform(0, 24, 4000), RANDOM.normal(size=4000)
TAKEN = 1.0 * (RANDOM.random(4000) < 0.2 + 0.6 * ((X >= 6) & (X < 15)))
FRAME = pd.DataFrame(
    {
        "x": X,
        "y": X / 4 + 5 * (X >= 6) - 8 * (X >= 15) + NOISE / 3,
        "taken": TAKEN,
        "g": np.resize(["a", "b"], 4000),
        "school": RANDOM.integers(0, 50, 4000),
        "year": RANDOM.integers(0, 40, 4000),
    }
)
#: The options of a fit, and where its curve breaks.
CASES = {
    "several": ({"cutoff": [15, 6]}, [6, 15]),
    "several, left": ({"cutoff": [6, 15], "at_cutoff": "left"}, [6, 15]),
    "circle": ({"cutoff": 15, "period": 24}, [15]),
    "seam": ({"cutoff": [0, 6, 15], "period": 24}, [0, 6, 15, 24]),
    "seam, left": ({"cutoff": [0, 6, 15], "period": 24, "at_cutoff": "left"}, [0, 6, 15, 24]),
}
every_case = pytest.mark.parametrize("case", CASES)


@cache
def fitted(case, method="smooth", **options):
    model = "x" if method == "density" else "y ~ x"
    options |= {"tau": [0.25, 0.75]} if method == "quantiles" else {}
    return getattr(sb, method)(model, data=FRAME, neval=25, cov=True, **CASES[case][0] | options)


def drawn(fit, **options):
    ax = Figure().subplots()
    fit.smoothband.plot(ax=ax, **options)
    return ax


def curves_in(ax):
    lines = (line for line in ax.lines if line.get_linestyle() != "None")
    return [line.get_xydata() for line in lines if len(line.get_xdata()) > 2]


def assert_no_line_crosses(ax, breaks):
    curves = curves_in(ax)
    assert curves
    for x, y in (curve.T for curve in curves):
        joined = np.isfinite(y[1:] + y[:-1])
        for at in breaks:
            assert not (joined & (x[:-1] < at) & (x[1:] > at)).any()
            assert not (joined & (x[:-1] == at) & (x[1:] == at) & (abs(np.diff(y)) > 1e-6)).any()


@every_case
def test_a_prediction_meets_each_limit_from_its_own_side(case):
    fit = fitted(case)
    at, limits = np.ravel(fit.cutoff), fit.side_estimate.values.reshape(-1, 2)
    assert_close(fit.smoothband.predict(at - 1e-7), limits[:, 0], 1e-5)
    assert_close(fit.smoothband.predict(at + 1e-7), limits[:, 1], 1e-5)
    assert_close(fit.smoothband.predict(at), limits[:, int("left" not in case)])


def test_a_turn_that_starts_elsewhere_has_the_same_breaks():
    options = {"cutoff": [0, 6, 15], "period": 24, "h": 3}
    usual, turned = (
        sb.smooth("y ~ x", data=FRAME, eval=np.arange(24) + start, **options)
        for start in (0.5, -11.5)
    )
    x = np.linspace(-30, 30, 241)
    assert_close(turned.smoothband.predict(x), usual.smoothband.predict(x))
    assert_no_line_crosses(drawn(turned), [-9, 0, 6])


@pytest.mark.parametrize("case", [case for case in CASES if case != "circle"])
def test_residuals_hold_no_jump_and_the_average_is_that_of_the_rows(case):
    view = fitted(case).smoothband
    assert view.residuals(FRAME).abs().max() < 1.6
    assert_close(view.average().estimate, view.fitted(FRAME).mean(), 0.01)
    between = FRAME[(X >= 6) & (X < 15)]
    assert_close(view.average((6, 15)).estimate, between["y"].mean(), 0.01)


def test_an_average_tells_of_a_side_that_has_no_point():
    fit = sb.smooth("y ~ x", data=FRAME, cutoff=[6, 15], eval=[0, 5, 16, 24], cov=True)
    with pytest.warns(sb.SmoothbandWarning, match=f"leaves out {np.mean((X >= 6) & (X < 15)):.1%}"):
        fit.smoothband.average()


@every_case
@pytest.mark.parametrize("method", ["smooth", "density", "quantiles"])
def test_no_line_or_bin_crosses_a_break(case, method):
    fit, breaks = fitted(case, method), CASES[case][1]
    ax = drawn(fit, data=FRAME, bins=30)
    assert_no_line_crosses(ax, breaks)
    upright = [line.get_xdata() for line in ax.lines if len(line.get_xdata()) == 2]
    assert sorted(x[0] for x in upright) == breaks
    if method == "density":
        corners = ax.collections[0].get_paths()[0].vertices
        assert set(breaks) <= set(corners[:, 0].round(9))
        assert "period" not in fit.attrs or (corners[:, 0].min(), corners[:, 0].max()) == (0, 24)
    elif case != "circle":
        x, y = ax.lines[0].get_data()
        assert np.abs(y - (x / 4 + 5 * (x >= 6) - 8 * (x >= 15))).max() < 0.5
    assert hv.render(fit.smoothband.plot(data=FRAME))


def test_no_bin_of_rounded_values_holds_both_sides():
    ages = pd.DataFrame({"age": np.floor(X * 4)})
    ax = drawn(sb.density("age", data=ages, cutoff=[23, 62]), data=ages, bins=10)
    assert {22.5, 61.5} <= set(ax.collections[0].get_paths()[0].vertices[:, 0])


@pytest.mark.parametrize("case", ["several", "seam"])
def test_derived_curves_break_where_the_fit_does(case):
    fit, breaks = fitted(case), CASES[case][1]
    relative = fit.smoothband.relative_to(5.5)
    assert_no_line_crosses(drawn(relative), breaks)
    x = [5.9, 6.1, 14.9, 15.1]
    assert_close(np.diff(relative.smoothband.predict(x)), np.diff(fit.smoothband.predict(x)))
    assert abs(relative.smoothband.predict(5.9)) < 0.3
    groups = fitted(case, by="g", cluster="school")
    gap = groups.smoothband.contrast("a", "b")
    assert_no_line_crosses(drawn(gap), breaks)
    assert_close(gap.smoothband.jump().estimate, -groups.jump_estimate.diff("g"))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: fitted("several", by="g"),
        lambda: fitted("several", fuzzy="taken"),
        lambda: fitted("several", "quantiles"),
        lambda: fitted("several", "density", cluster=("school", "year")),
    ],
    ids=["groups", "fuzzy", "quantiles", "two-way density"],
)
def test_jumps_lie_along_cutoff_and_tables_do_not(fit):
    view = (fit := fit()).smoothband
    jump = view.jump()
    assert jump.cutoff.values.tolist() == [6, 15] and "cutoff" in jump.p_value.dims
    xr.testing.assert_allclose(jump.sel(cutoff=15), fit.sel(cutoff=15).smoothband.jump())
    assert len(view.to_frame()) == fit.estimate.size and "cutoff" not in view.table().dims
    assert_close(view.confint(), fit.ci_rbc)
    assert view.test("constant").p_value.dims == fit.estimate.dims[:-1]
    text = str(view.summary())
    assert text.count("Jump at 15") == text.count("Jump at 6") == jump.estimate.size / 2
    assert len(jump.smoothband.to_frame()) == jump.estimate.size
    assert "n = 4000" in jump.smoothband.summary()
    assert drawn(jump).has_data()


def test_fits_concatenated_along_cutoff_keep_a_curve_each():
    fits = [sb.smooth("y ~ x", data=FRAME, cutoff=at, eval=np.arange(24) + 0.5) for at in (6, 15)]
    joined = xr.concat(fits, "cutoff", data_vars="all")
    ax = drawn(joined)
    gaps = [x[np.isnan(y)] for x, y in (line.get_data() for line in ax.lines) if len(x) > 24]
    assert {6, 15} <= {gap[0] for gap in gaps if gap.size == 1}
    assert joined.smoothband.jump().estimate.dims == ("cutoff",)
    with pytest.raises(ValueError, match="select along 'cutoff'"):
        joined.smoothband.predict([3.0])


def test_dates_break_at_each_of_their_cutoffs():
    days = FRAME.assign(x=pd.Timestamp("2020") + pd.to_timedelta(X, unit="D"))
    fit = sb.smooth("y ~ x", data=days, cutoff=["2020-01-07", "2020-01-16"], errors="independent")
    assert fit.smoothband.residuals(days).abs().max() < 1.6
    assert np.isnan(curves_in(drawn(fit, data=days))[-1]).sum() >= 2
    hours = FRAME.assign(x=pd.Timestamp("2020") + pd.to_timedelta(X + 24 * FRAME["year"], unit="h"))
    fit = sb.smooth("y ~ x", data=hours, period="day", cutoff=[0, 6, 15])
    assert fit.smoothband.residuals(hours).abs().max() < 1.6
    assert_no_line_crosses(drawn(fit, data=hours), [0, 6, 15, 24])
