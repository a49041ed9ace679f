"""``s(z)`` as a control."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import BSpline

import smoothband as sb
from replication.designs import arma
from support import assert_close, assert_matches, recorded

POINTS = np.linspace(0.1, 0.9, 5)


def sample(n=900, seed=0):
    random = np.random.default_rng(seed)
    x = random.random(n)
    frame = pd.DataFrame({"x": x, "z": (x + random.random(n)) / 2, "v": random.lognormal(size=n)})
    frame = frame.assign(
        w=random.normal(size=n),
        kind=random.choice(list("abc"), n),
        firm=random.integers(45, size=n),
        hour=random.integers(24, size=n),
        weight=random.uniform(0.5, 2, n),
        day=pd.Timestamp("2020-01-01", tz="Europe/Paris")
        + pd.to_timedelta(random.permutation(n), "D"),
    )
    frame["others"] = np.sin(9 * frame.z) + np.log(frame.v) / 2 + frame.w / 2
    frame["y"] = x**2 + frame.others + random.normal(size=n) / 4
    return frame.assign(count=random.poisson(np.exp(x + frame.others / 2)))


FRAME = sample()


def with_basis(fit, frame):
    """Return the frame with the fit's splines as plain columns, and those as a formula's terms."""
    columns = {}
    for label in fit.smooth_control.values:
        knots, name = fit.spline_knots.sel(smooth_control=label).dropna("knot").values, label[2:-1]
        basis = BSpline.design_matrix(frame[name], np.pad(knots, 3, "edge"), 3).toarray()
        columns |= {f"{name}{k}": column for k, column in enumerate(basis.T[1:])}
    return frame.assign(**columns), " + ".join(columns)


@pytest.mark.parametrize(
    ("rest", "options"),
    [
        ("", {}),
        ("+ w", {"weights": "weight", "kernel": "triangular", "cov": True}),
        ("+ w + kind | firm", {"cov": True}),
        ("+ kind", {"deriv": 1, "cutoff": 0.45}),
        ("| firm", {"cluster": "firm"}),
    ],
)
def test_a_spline_is_its_basis_as_numeric_controls(quiet, rest, options):
    options = {"eval": POINTS, "h": 0.2} | options
    fit = sb.smooth(f"y ~ x + s(z) + s(v) {rest}", data=FRAME, **options)
    frame, basis = with_basis(fit, FRAME)
    want = sb.smooth(f"y ~ x + {basis} {rest}", data=frame, **options)
    shared = want.sel(control=fit.control) if "control" in fit.dims else want.drop_dims("control")
    assert_matches(fit, shared, 1e-7)
    if not options.get("deriv"):
        assert_close(
            *(recorded(f.smoothband.fitted, frame)[0].fillna(0) for f in (fit, want)), 1e-7
        )


def test_knots_follow_a_spike_and_spare_a_line():
    frame = sample(20_000).assign(
        y=lambda f: f.y - f.others + 3 * np.exp(-(((f.z - 0.4) / 0.01) ** 2)) + f.v
    )
    fit = sb.smooth("y ~ x + s(z) + s(v)", data=frame, eval=POINTS)
    spike, line = (knots[~np.isnan(knots)] for knots in fit.spline_knots.values)
    assert np.count_nonzero(abs(spike - 0.4) < 0.03) >= 8
    assert line.size <= 6
    truth = POINTS**2 + (frame.y - frame.x**2).mean()
    assert (abs(fit.estimate_bc - truth) < 3.5 * fit.se_rbc).all()


@pytest.mark.parametrize("values", [4, 5, 8])
@pytest.mark.parametrize("period", ["", ", period=12"])
def test_few_values_get_an_effect_each(values, period):
    frame = FRAME.assign(k=FRAME.firm % values, y=FRAME.y + 3 * (FRAME.firm % values == 2))
    fit = sb.smooth(f"y ~ x + s(k{period})", data=frame, eval=POINTS, h=0.2)
    want = sb.smooth("y ~ x + C(k)", data=frame, eval=POINTS, h=0.2)
    assert_matches(fit, want[["estimate", "se_rbc"]])


@pytest.mark.parametrize("far", [1e3, 1e5, 1e7, -1e9])
@pytest.mark.parametrize("rows", [1, 5])
def test_far_codes_in_a_smooth_control_leave_the_curve(far, rows):
    coded = FRAME.assign(v=FRAME.v.where(FRAME.index >= rows, far))
    fit, want = (
        sb.smooth("y ~ x + s(z) + s(v) + w", data=f, eval=POINTS, h=0.2) for f in (coded, FRAME)
    )
    assert (abs(fit.estimate - want.estimate) < want.se).all()


def test_a_faint_season_that_x_shares_is_held_equal():
    days, hits, at = np.arange(2200), [], np.linspace(-1.2, 1.2, 5)
    season = np.cos(2 * np.pi * days / 365.25)
    for random in map(np.random.default_rng, range(6)):
        x = 0.4 * arma([0.7])(random, days.size) - season
        y = x * x / 3 + 0.25 * season + arma([0.3])(random, days.size)
        time = pd.date_range("2001", periods=days.size) if len(hits) % 2 else days
        fit = sb.smooth("y ~ x + s(t)", data={"y": y, "x": x, "t": time}, eval=at)
        assert fit.spline_knots.count() > 24
        hits.append(abs(fit.estimate_bc - at * at / 3) < 2 * fit.se_rbc)
    assert fit.attrs["time"] == "t"
    assert np.mean(hits) > 0.8


def test_a_spline_in_a_column_of_the_clusters_leaves_their_noise_in_the_height():
    random = np.random.default_rng(0)
    frame = FRAME.assign(k=FRAME.firm % 12, y=FRAME.x + random.normal(size=900))
    options = {"data": frame, "eval": POINTS, "h": 0.5, "cluster": "k", "cov": True}
    error = sb.smooth("y ~ x + s(k)", **options).smoothband.average
    plain = sb.smooth("y ~ x", **options).smoothband.average
    assert 0.6 < recorded(error)[0].se_rbc / recorded(plain)[0].se_rbc < 1.6


def test_a_stretch_without_events_leaves_the_height_in_doubt_and_not_the_shape():
    frame = sample(3000)
    chance = np.where(frame.z < 0.3, 0, 0.3)
    frame["event"] = 1 * (np.random.default_rng(1).random(3000) < chance)
    fit = sb.smooth("event ~ w + s(z)", data=frame, family="binomial", eval=[-1, 0, 1], cov=True)
    assert not fit.status.any()
    # Nearly all the doubt is common to the points.
    assert (fit.cov_rbc / np.outer(fit.se_rbc, fit.se_rbc) > 0.85).all()
    odds = fit.smoothband.relative_to(0).ci_rbc
    assert 0.7 < odds.min() < 1 < odds.max() < 1.4


def test_quantiles_hold_a_smooth_control_equal():
    frame = sample(4000)
    fit = sb.quantiles("y ~ x + s(z) + s(log(v)) + w", data=frame, tau=[0.5, 0.8], eval=POINTS)
    truth = POINTS**2 + frame.others.mean() + np.array([[0], [0.8416 / 4]])
    assert (abs(fit.estimate_bc - truth) < 3.5 * fit.se_rbc).all()
    assert fit.se_rbc.max() < 0.05


def test_units_and_the_order_of_rows_change_nothing():
    formula = "y ~ x + s(z) + s(hour, period=24) + s(day)"
    fit = sb.smooth(formula, data=FRAME, eval=POINTS)
    other = FRAME.assign(
        z=1e3 * FRAME.z - 77, hour=FRAME.hour - 48, day=FRAME.day.dt.tz_convert("UTC")
    )
    again = sb.smooth(formula, data=other.sample(frac=1, random_state=0), eval=POINTS)
    assert_matches(again, fit[["estimate", "ci_rbc", "spline_coefficients"]], 1e-6)


@pytest.mark.parametrize(
    ("rows", "function", "formula", "options"),
    [
        (
            7000,
            "smooth",
            "y ~ x + s(z) + s(day) + s(hour, period=24) + w + kind",
            {"weights": "weight"},
        ),
        (
            900,
            "smooth",
            "count ~ x + s(log(v))",
            {"family": "poisson", "cluster": "firm", "by": "kind"},
        ),
        (500, "quantiles", "y ~ x + s(z)", {"tau": 0.5}),
    ],
)
def test_partitions_give_the_fit_in_memory(quiet, rows, function, formula, options):
    frame, fit = sample(rows), getattr(sb, function)
    with dask.config.set(scheduler="synchronous"):
        parts = dd.from_pandas(frame, npartitions=2)
        got, want = (fit(formula, data=data, eval=POINTS, **options) for data in (parts, frame))
        lazy = got.smoothband.residuals(parts).compute()
    assert_matches(got, want, 1e-7)
    assert_close(lazy.fillna(0), want.smoothband.residuals(frame).fillna(0), 1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_each_series_of_a_cube_gets_its_own_spline(quiet, lazy):
    frames = [sample(400, seed).assign(x=FRAME.x[:400]) for seed in (1, 2)]
    cube = xr.Dataset({name: (("site", "row"), [f[name] for f in frames]) for name in "yz"})
    cube = cube.assign(x=("row", frames[0].x.values))
    fit = sb.smooth(
        "y ~ x + s(z)", data=cube.chunk(site=1) if lazy else cube, dim="row", eval=POINTS
    )
    for k, frame in enumerate(frames):
        want = sb.smooth("y ~ x + s(z)", data=frame, eval=POINTS)
        assert_matches(fit.isel(site=k).compute(), want)
        rows = fit.smoothband.fitted(cube)[k].values
        assert_close(np.nan_to_num(rows), want.smoothband.fitted(frame).fillna(0))


def test_groups_are_held_at_the_mean_of_all_rows():
    frame = sample(6000).assign(arm=lambda f: f.z + f.w / 4 > 0.5)
    fit = sb.smooth("y ~ x + s(z) + s(log(v)) + w", data=frame, by="arm", eval=POINTS[1:-1])
    gap = fit.smoothband.contrast(True, False)
    assert (abs(gap.estimate_bc) < 3.5 * gap.se_rbc).all()
    with pytest.warns(sb.SmoothbandWarning, match="lack part of the range of 'v'"):
        sb.smooth("y ~ x + s(v)", data=frame, by=frame.v > 1, eval=POINTS)


def test_a_row_beyond_a_smooth_control_has_no_fitted_value():
    fit = sb.smooth("y ~ x + s(z) + s(day)", data=FRAME)
    with pytest.warns(sb.SmoothbandWarning, match="1 of 2 rows are NaN, since their z is beyond"):
        rows = fit.smoothband.fitted(FRAME[:2].assign(z=[FRAME.z[0], 9]))
    assert_close(rows[0], fit.smoothband.fitted(FRAME)[0])
    with pytest.raises(ValueError, match="fitted on dates"):
        fit.smoothband.fitted(FRAME.assign(day=1.0))


def test_the_first_term_may_have_s_and_a_period():
    fit = sb.smooth("y ~ s(hour, period=24) + w", data=FRAME)
    xr.testing.assert_identical(fit, sb.smooth("y ~ hour + w", data=FRAME, period=24))
    xr.testing.assert_identical(
        *(sb.smooth(f"y ~ {x}", data=FRAME) for x in ("s(log(v))", "log(v)"))
    )


def test_an_interaction_with_a_smooth_control_leaves_out_its_first_level():
    fit = sb.smooth("y ~ x + s(z) + kind + z:kind", data=FRAME, eval=POINTS)
    assert fit.sizes["control"] == 4


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + s(I(firm > 9))", r"at least 4 distinct values; got 2\. Write C\("),
        ("y ~ x + s(log(x))", r"'s\(log\(x\)\)' is determined by x"),
        ("y ~ x + s(z) + z", "names 'z' twice"),
        ("y ~ x + s(z) + I(z**2)", "determined by x and the other controls"),
        ("y ~ x + s(kind)", "must be numeric"),
        ("y ~ x + s(zz)", "'zz' is not a column"),
        ("y ~ x + s(z, k=5)", "knots follow the data"),
        ("y ~ x + s(z, by=kind)", "pass by="),
        ("y ~ x + s(z, bs='cc')", "period=24"),
        ("y ~ x + s(z, v, x)", "takes one column"),
        ("y ~ x + s(z, period=year)", "text in quotes"),
        ("y ~ x + s(z, period='year')", "needs dates"),
        ("y ~ x + s(z, period=0)", "positive"),
        ("y ~ x + s(z):kind", "a term of its own"),
        ("y ~ x | s(z)", "a term of its own"),
        ("s(y) ~ x", "a term of its own"),
        ("y ~ x + log(s(z))", "stands alone"),
        ("y ~ x + ns(z, 3)", r"write s\(z\)"),
    ],
)
def test_refusals_say_what_to_write(formula, message):
    with pytest.raises(ValueError, match=message):
        sb.smooth(formula, data=FRAME)
