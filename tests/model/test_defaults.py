"""`smooth` and `density`: their grid, their intervals, and rounded data and atoms."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import smoothband as sb
from naive import adaptive as naive
from replication.stress import holds, score
from support import DESIGNS, assert_close, assert_matches, draw, flagged, recorded

FRAME = sb.datasets.fan_gijbels(1200).assign(arm=[0, 1] * 600)
ESTIMATES = ["estimate", "estimate_bc"]


def mass(fit):
    return np.trapezoid(fit.estimate, fit.eval_point)


@pytest.mark.simulation
@pytest.mark.parametrize(
    "name",
    [f"regression/{name}" for name in ("income", "stray", "cycles", "binary", "slope", "clusters5")]
    + ["density/peaked", "density/waiting", "density/scores", "conditional/bimodal"]
    + ["ties/copies", "ties/models", "heaps/tips", "heaps/ages"]
    + ["quantile/fan90", "link/sparse"],
)
def test_intervals_hold_on_ordinary_data(name, quiet):
    draws = [score(name, False, seed) for seed in range(200)]
    assert holds({key: np.array([own[key] for own in draws]) for key in draws[0]})


@pytest.mark.parametrize("design", DESIGNS)
def test_smooth_is_lprobust_with_steadied_errors(design, quiet):
    y, x, w, _ = draw(design, 500)
    # In whole numbers, so that lprobust too finds which neighbours are equally near.
    x = (1500 * x).round() if "tied" in design else x
    # At rows, since smooth joins the curve across a gap.
    at = np.quantile(x, [0, 0.2, 0.7, 1], method="nearest")
    fit = sb.smooth(y, x, weights=w, eval=at, cov=True)
    papers = sb.lprobust(y, x, weights=w, eval=at, cov=True, bwselect="adaptive", bwcheck=None)
    if design == "gapped":
        # Beside a gap that is bridged, no window is widened.
        assert (fit.h <= papers.h * (1 + 1e-9)).all()
        papers = sb.lprobust(y, x, weights=w, eval=at, cov=True, h=fit.h.values, bwcheck=None)
    assert_matches(fit, papers[["estimate_bc", "h", "b", "eff_n"]])
    assert_close(fit.estimate, naive.inside_ribbon(papers.estimate, fit.estimate_bc, fit.se_rbc))
    se, df = np.transpose(
        [naive.small_sample(y, x, w, *own) for own in zip(at, fit.h.values, strict=True)]
    )
    assert_matches(fit, {"se_rbc": se, "df": df})
    ratio = se / papers.se_rbc.values
    assert_close(fit.cov_rbc, papers.cov_rbc * np.outer(ratio, ratio))
    assert_close(np.diagonal(fit.cov), fit.se**2)


@pytest.mark.parametrize("options", [{}, {"deriv": 1}, {"p": 3, "kernel": "gau"}], ids=str)
def test_a_given_h_gives_the_estimates_of_lprobust(options):
    fit = sb.smooth("y ~ x", data=FRAME, h=0.2, **options)
    papers = sb.lprobust("y", "x", data=FRAME, h=0.2, eval=fit.eval_point, **options)
    assert_matches(fit, papers[ESTIMATES], 1e-12)
    assert fit.attrs["bwselect"] == "manual"


def test_at_a_given_h_density_is_lpdensity_where_positive(quiet):
    y, _, w, _ = draw("uniform", 900)
    fit = sb.density(y, weights=w, h=0.6)
    papers = sb.lpdensity(y, weights=w, eval=fit.eval_point, h=0.6)
    assert_matches(fit, papers[[*ESTIMATES, "se", "se_rbc", "h"]].clip(0), 1e-12)


@pytest.mark.parametrize(("design", "bounds"), [("uniform", (0, 1)), ("skewed", (0, np.inf))])
def test_at_the_selected_h_density_is_the_fit_to_the_whole_cdf(design, bounds):
    _, x, w, _ = draw(design, 2000)
    fit = sb.density(x, weights=w, bounds=bounds, eval=np.quantile(x, [0, 0.02, 0.3, 0.7]))
    places = zip(fit.eval_point.values, fit.h.values, strict=True)
    estimate, se = np.transpose([naive.whole_cdf(x, w, *place, bounds) for place in places])
    # The library takes the CDF at 16 edges to each h, and the twin at a thousand.
    assert (np.abs(fit.estimate_bc - estimate) < 0.15 * se).all()
    np.testing.assert_allclose(fit.se_rbc, se, rtol=0.05)


def test_students_t_reaches_intervals_bands_and_contrasts():
    fit = sb.smooth("y ~ x", data=FRAME[:200], by="arm", eval=[0.1, 0.5, 0.9], band=True)
    for ends, centre, se in (("ci_rbc", "estimate_bc", "se_rbc"), ("ci", "estimate", "se")):
        assert_close(fit[ends][..., 1], fit[centre] + fit[se] * stats.t.ppf(0.975, fit.df))
    tail = stats.norm.cdf(fit.band_critical)[:, None]
    assert_close(fit.band_rbc[..., 0], fit.estimate_bc - fit.se_rbc * stats.t.ppf(tail, fit.df))
    half = fit.smoothband.confint(0.8).diff("bound") / 2
    assert_close(half, fit.se_rbc * stats.t.ppf(0.9, fit.df))
    assert_close(fit.smoothband.confint(uniform=True), fit.band_rbc)
    gap, variances = fit.smoothband.contrast(1, 0), fit.se_rbc**2
    assert_close(gap.df, variances.sum("arm") ** 2 / (variances**2 / fit.df).sum("arm"))
    assert_close(gap.ci_rbc[:, 1], gap.estimate_bc + gap.se_rbc * stats.t.ppf(0.975, gap.df))


def test_equal_clusters_give_cr1_and_one_degree_of_freedom_less(quiet):
    x, cluster = np.linspace(0, 1, 200).repeat(6), np.arange(1200) % 6
    y = FRAME.y.to_numpy() / 10 + cluster
    fit, papers = (
        f(y, x, cluster=cluster, h=0.2, eval=[0.1, 0.5]) for f in (sb.smooth, sb.lprobust)
    )
    assert_matches(fit, {"se_rbc": papers.se_rbc, "se": papers.se, "df": [5, 5]})


def test_blocks_of_time_lend_each_other_degrees_of_freedom():
    x = np.arange(1200.0)
    fit = sb.smooth(FRAME.y.to_numpy(), x, cluster=x // 60, h=55, eval=[0, 600], cov=True)
    assert not fit.status.any()  # though the first window holds one cluster
    assert (fit.df > [1.5, 3]).all()
    assert np.isfinite(fit.cov_rbc).all()


@pytest.mark.parametrize("name", ["df", "atom"])
def test_a_group_keeps_its_name_unless_the_result_needs_it(name):
    frame = FRAME.rename(columns={"arm": name})
    papers = sb.lprobust("y", "x", data=frame, by=name, neval=3)
    assert name in papers.dims
    assert_close(papers.smoothband.confint(), papers.ci_rbc)
    front = (
        sb.smooth("y ~ x", data=frame, by=name)
        if name == "df"
        else sb.density("x", data=frame, by=name)
    )
    assert f"{name}_" in front.dims


def test_a_two_valued_y_stays_between_its_values_even_where_it_never_varies():
    x = FRAME.x.to_numpy()
    y = (x > 0.6) & (FRAME.y > 0)
    fit = sb.smooth(y, x, band=True)
    assert fit.band_rbc.min() == 0
    assert fit.band_rbc.max() <= 1
    assert 0 <= fit.estimate.min() <= fit.estimate.max() <= 1
    # No event in N rows: the rule of three, with the exact 3.7 of a two-sided interval.
    left = fit.sel(eval_point=0.1, method="nearest")
    assert left.ci_rbc[1] * (left.df - 10) == pytest.approx(3.7, rel=0.1)
    assert_close(sb.smooth(1 + 4 * y, x).ci_rbc, 1 + 4 * fit.ci_rbc, 1e-7)
    assert_close(fit.smoothband.confint(), fit.ci_rbc)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_default_grid_has_distinct_points_over_the_data(design, quiet):
    y, x, _, _ = draw(design, 1000)
    for fit in (sb.smooth(y, x), sb.density(x)):
        at = fit.eval_point.values
        assert 200 <= at.size < 300
        assert (np.diff(at) > 0).all()
        assert x.min() - np.ptp(x) / 5 <= at[0] <= x.min()
        assert at[-1] >= np.quantile(x, 0.995)
        assert np.diff(at).max() < np.ptp(at) / 90
        assert np.mean(at <= np.median(x)) > 0.2


@pytest.mark.parametrize("strays", [[999], [-999, -999, 120]], ids=str)
def test_stray_values_do_not_stretch_the_grid(strays):
    x = np.r_[18 + 62 * FRAME.x, strays]
    for fit in (sb.smooth(np.resize(FRAME.y, x.size), x), sb.density(x)):
        assert 18 < fit.eval_point[0] < fit.eval_point[-1] < 80


@pytest.mark.parametrize("chunks", [None, 30])
def test_a_group_is_nan_outside_its_own_range(chunks):
    frame = FRAME.assign(x=FRAME.x + 0.5 * FRAME.arm)
    options = {"data": frame, "by": "arm", "chunks": chunks, "band": chunks is None}
    for fit in (sb.smooth("y ~ x", **options), sb.density("x", **options)):
        own = frame.groupby("arm").x.agg(["min", "max"]).to_xarray()
        outside = (own["min"] > fit.eval_point) | (own["max"] < fit.eval_point)
        outside = outside.transpose("arm", ...)
        assert (flagged(fit, "outside_group") == outside).all()
        assert (fit.estimate.isnull() == outside).all()
        assert (fit.smoothband.contrast(1, 0).ci_rbc.isnull() == outside.any("arm")).all()


def test_a_gap_is_bridged_and_flagged():
    y, x, _, _ = draw("gapped", 2000)
    fit, messages = recorded(sb.smooth, np.sin(40 * x) + y / 10, x, eval=[0.25, 0.7])
    assert flagged(fit, "extrapolated").tolist() == [False, True]
    assert len(messages) == 1
    assert abs(fit.estimate[1]) < 2


def test_a_density_is_zero_where_there_are_no_rows():
    x = draw("gapped", 2000)[1]
    fit = sb.density(x, eval=[-1, 0.25, 0.55, 0.8, 1.35], band=True)
    assert flagged(fit, "sparse").tolist() == [True, False, True, True, False]
    np.testing.assert_allclose(fit.estimate, [0, 1, 0, 0, 1], rtol=0.15)
    assert fit.band_rbc.min() == 0
    assert 0 < fit.ci_rbc[3, 1] < 0.01


@pytest.mark.parametrize("step", [1, 0.1, 2.54])
def test_a_coarse_scale_gives_each_values_probability_over_the_step(step):
    counts = np.array([9000, 30_000, 11_000, 24_000, 7000, 2000])
    values = 3 + step * np.arange(6)
    fit, shares = sb.density(values.repeat(counts), eval=values), counts / counts.sum()
    assert fit.attrs["step"] == pytest.approx(step)
    errors = np.sqrt(shares * (1 - shares) / counts.sum())
    assert_matches(fit, {"estimate_bc": shares / step, "se_rbc": errors / step})


@pytest.mark.parametrize(
    "values", [np.round, lambda x: np.sinh(np.round(x) / 20)], ids=["even", "uneven"]
)
def test_symmetric_rounded_data_give_a_symmetric_density(values):
    half = values(np.random.default_rng(0).normal(0, 7, 5000))
    fit = sb.density(np.r_[half, -half], eval=values(np.array([-7.0, 7.0])))
    np.testing.assert_allclose(*fit[[*ESTIMATES, "se_rbc"]].to_dataarray().values.T, rtol=1e-7)


@pytest.mark.parametrize("step", [1e-3, 1e-5])
def test_the_space_between_tied_values_is_not_taken_for_empty(step):
    x = np.exp(np.random.default_rng(0).integers(round(1 / step), size=2_000_000) * step)
    at = np.linspace(1.1, 2.6, 300)
    np.testing.assert_allclose(sb.density(x, eval=at).estimate, 1 / at, rtol=0.02)


def test_light_ties_count_half():
    half = np.random.default_rng(0).normal(size=300).repeat(3)
    fit = sb.density(np.r_[half, -half], eval=[-1, 1], h=0.7)
    np.testing.assert_allclose(*fit.estimate_bc.values, rtol=1e-9)


@pytest.mark.parametrize("n", [3000, 120_000])
def test_atoms_are_listed_and_the_rest_is_scaled_to_its_share(n):
    random = np.random.default_rng(0)
    x, w = random.normal(1, 1, n).clip(0, 2.5), random.uniform(1, 3, n)
    fit, (message,) = recorded(sb.density, x, weights=w, cov=True)
    shares = [np.average(x == value, weights=w) for value in (0, 2.5)]
    assert_matches(fit, {"atom": [0, 2.5], "atom_share": shares})
    assert "0.0 (" in message
    assert mass(fit) == pytest.approx(1 - sum(shares), abs=0.01)
    rest, share = (x > 0) & (x < 2.5), 1 - sum(shares)
    alone = sb.density(x[rest], weights=w[rest], cov=True)
    assert_close(fit.estimate_bc, share * alone.estimate_bc)
    # The share's own noise is part of the error.
    binomial = np.sum((w * (rest - share)) ** 2) / w.sum() ** 2
    assert_close(fit.se**2, (share * alone.se) ** 2 + alone.estimate**2 * binomial, 0.01)
    assert_close(np.diagonal(fit.cov_rbc), fit.se_rbc**2)
    assert "atom_share" in str(fit.smoothband.summary())
    parts = dd.from_pandas(pd.DataFrame({"x": x, "w": w}), npartitions=7)
    assert_matches(recorded(sb.density, "x", weights="w", data=parts, cov=True)[0], fit)


def test_an_atom_on_a_scale_leaves_no_hole(quiet):
    hours = np.r_[np.random.default_rng(0).normal(38, 8, 8000).round(), np.full(4000, 40)]
    fit = sb.density(hours, eval=[38, 40, 42])
    assert fit.atom_share.sel(atom=40) == pytest.approx(np.mean(hours == 40))
    np.testing.assert_allclose(fit.estimate, stats.norm.pdf([38, 40, 42], 38, 8) * 2 / 3, rtol=0.07)


def test_each_group_has_its_own_atoms(quiet):
    x = FRAME.y.where(FRAME.arm == 0, FRAME.y.clip(0))
    fit = sb.density(x, by=FRAME.arm)
    assert_close(fit.atom_share, [0, np.mean(x[FRAME.arm == 1] == 0)])
    assert_close(fit.smoothband.contrast(1, 0).atom_share, fit.atom_share[1])
    assert "atom_share" not in sb.density(FRAME.y)


def test_an_atom_is_told_from_heaps():
    random = np.random.default_rng(0)
    income = random.lognormal(10, 0.6, 20_000)
    heaped = np.where(random.random(income.size) < 0.4, income.round(-3), income)
    at = np.linspace(15_000, 50_000, 101)
    fit, messages = recorded(sb.density, np.r_[heaped, np.zeros(5000)], eval=at)
    assert fit.atom.values.tolist() == [0]
    assert fit.attrs["heaps"] == "[1000.0]"
    assert not fit.status.any()
    assert len(messages) == 1
    truth = 0.8 * stats.lognorm.pdf(at, 0.6, scale=np.exp(10))
    np.testing.assert_allclose(fit.estimate, truth, rtol=0.1)


def test_dates_in_whole_days_and_their_atom_save_and_plot(tmp_path, quiet):
    days = np.r_[np.random.default_rng(0).gamma(3, 20, 3000).round() + 5, np.zeros(500)]
    dates = pd.Series(pd.Timestamp("2020-03-01") + pd.to_timedelta(days, "D"), name="sold")
    sb.density(dates).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert (fit.attrs["step"], fit.atom.values[0]) == (1, np.datetime64("2020-03-01"))
    labels = [layer.label for layer in fit.smoothband.plot(data=dates)]
    assert "atom at 2020-03-01 00:00:00: 14.3%" in labels


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (("y",), ValueError, "malformed"),
        ((FRAME.y.to_numpy(),), TypeError, "Pass y and x, or a formula"),
        (("y ~ x + x",), ValueError, "names 'x' twice"),
        (("y ~ factor(arm)",), ValueError, "numeric x"),
        (("y ~ exp(x)",), ValueError, "malformed"),
        (("y ~ arm",), ValueError, "too few distinct values"),
    ],
)
def test_smooth_names_what_it_cannot_fit(arguments, error, words):
    with pytest.raises(error, match=words):
        sb.smooth(*arguments, data=FRAME)
