"""``robust=True``: wild rows have no pull, and all others keep theirs."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import smoothband as sb
from smoothband_engine.data.influence import redescending
from support import assert_close, assert_matches

AT = np.linspace(0.05, 0.95, 10)


def sample(n=600, seed=0, curve=lambda x: np.sin(6 * x), sd=0.3):
    random = np.random.default_rng(seed)
    x = random.random(n)
    return pd.DataFrame({"x": x, "y": curve(x) + sd * random.normal(size=n)}), random


def test_the_pull_is_its_plain_twin_and_the_slope_its_derivative():
    r, scales = np.linspace(-14, 14, 40_001), np.full(40_001, 2.0)
    weights = (1 - ((np.abs(r) / 2 - 0.8) / 3.9).clip(0, 1) ** 2) ** 2
    pull, slope = redescending(r, scales, 0.8, 4.7)
    np.testing.assert_allclose(pull, r * weights, atol=1e-14)
    np.testing.assert_allclose(slope, np.gradient(pull, r), atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"deriv": 1}, {"h": 0.2}, {"cutoff": 0.5}], ids=str)
def test_how_wild_a_row_is_changes_nothing(options):
    rows, random = sample()
    signs = np.where(random.random(600) < 0.05, random.uniform(1, 2, 600), 0) * np.resize(
        [1, -1], 600
    )
    fits = [
        sb.smooth(rows.y + size * signs, rows.x, robust=True, eval=AT, **options)
        for size in (30, 1e12)
    ]
    assert fits[0].n_set_aside == fits[1].n_set_aside == np.count_nonzero(signs)
    clean = sb.smooth("y ~ x", data=rows[signs == 0], eval=AT, **options)
    assert (abs(fits[0].estimate - fits[1].estimate) < 0.1 * clean.se).all()
    assert abs(fits[0].estimate - clean.estimate).mean() < 0.4 * clean.se.mean()


@pytest.mark.parametrize(
    "design",
    [
        {"curve": lambda x: 20 * np.exp(-(((x - 0.5) / 0.02) ** 2)), "n": 1000},
        {"curve": lambda x: 5.0 * (x > 0.5), "sd": 0.1},
        {"curve": lambda x: 100 * np.sin(12 * x), "sd": 0.1},
    ],
    ids=["peak", "step", "steep"],
)
def test_a_sharp_feature_is_not_wild(quiet, design):
    assert sb.smooth("y ~ x", data=sample(**design)[0], robust=True).n_set_aside == 0


def test_the_limit_follows_the_noise_along_x():
    rows, random = sample(2000, curve=np.zeros_like, sd=0)
    rows["y"] = np.where(rows.x < 0.5, 0.1, 2) * random.normal(size=2000)
    fit = sb.smooth("y ~ x", data=rows, robust=True, eval=[0.2, 0.8])
    np.testing.assert_allclose(fit.wild_beyond, [0.4685, 9.37], rtol=0.2)


def test_the_other_steps_of_a_coarse_scale_are_not_wild():
    rows, _ = sample(curve=np.zeros_like, sd=0.4)
    assert sb.smooth(rows.y.round(), rows.x, robust=True).n_set_aside == 0


def test_a_season_and_a_control_feel_no_pull_and_the_rows_are_named():
    random, months = np.random.default_rng(0), pd.date_range("1980", periods=480, freq="MS")
    z, season = random.normal(size=480), 3 * np.cos(np.arange(480) * np.pi / 6)
    rows = pd.DataFrame({"t": months, "z": z, "y": season + 2 * z + random.normal(size=480) / 2})
    wild = (random.random(480) < 0.03) | (np.arange(480) < 2) | (np.arange(480) // 20 == 9)
    rows.loc[wild, "y"] = -99.99
    rows.loc[300, "y"], wild[300] = rows.y[300] + 6, True
    fit = sb.smooth("y ~ t + z", data=rows, season="year", robust=True, eval=months[2:170])
    assert fit.n_set_aside == wild.sum() and f"set aside: {wild.sum()}" in fit.smoothband.summary()
    assert abs(fit.season - season[:12]).max() < 0.25 and abs(fit.control_effect - 2) < 0.08
    with pytest.warns(sb.SmoothbandWarning, match="rows are NaN"):
        assert (fit.smoothband.components(rows)["wild"] == wild).all()
    ax = fit.smoothband.plot(data=rows, ax=Figure().subplots())
    (crosses,) = (line for line in ax.lines if line.get_marker() == "x")
    assert len(crosses.get_xdata()) == wild.sum()
    assert -10 < ax.get_ylim()[0] < min(crosses.get_ydata())


def test_a_level_or_a_cluster_may_be_set_aside_whole(quiet):
    rows, _ = sample()
    rows = rows.assign(firm=np.arange(600) // 6, arm=np.arange(600) % 2)
    rows.loc[rows.firm == 99, "y"] = [-1e3, 1e3, 2e3, -2e3, 5e3, -7e3]
    fit = sb.smooth("y ~ x", data=rows, by="arm", cluster="firm", robust=True, eval=AT)
    assert fit.n_set_aside.sum() == 6 and (fit.smoothband.contrast(0, 1).se < 0.2).all()
    fit = sb.smooth("y ~ x | firm", data=rows, robust=True, eval=AT)
    assert np.ptp(fit.estimate.values - np.sin(6 * AT)) < 0.3


def test_each_term_of_an_additive_model_is_robust():
    rows, random = sample()
    rows["z"] = random.random(600)
    rows["y"] += rows.z**2 + 50 * (np.arange(600) % 25 == 0) * random.uniform(1, 2, 600)
    model = sb.additive("y ~ s(x) + s(z)", data=rows, robust=True, eval={"z": AT})
    assert model["z"].n_set_aside == model["x"].n_set_aside == 24
    assert np.ptp(model["z"].estimate.values - AT**2) < 0.15


def test_a_noiseless_line_loses_its_spikes():
    x = np.linspace(0, 1, 200)
    fit = sb.smooth(2 * x + 40 * (np.arange(200) % 70 == 5) * (1 + x), x, robust=True, eval=AT)
    assert_matches(fit, {"estimate": 2 * AT, "n_set_aside": 3.0}, 1e-6)


def test_many_wild_rows_are_warned_of_and_two_values_refused():
    rows, random = sample()
    with pytest.warns(sb.SmoothbandWarning, match="set aside 2\\d% of the rows"):
        sb.smooth(
            rows.y + (np.arange(600) % 5 == 0) * random.uniform(50, 99, 600), rows.x, robust=True
        )
    with pytest.raises(ValueError, match="takes two values"):
        sb.smooth(rows.y > 0, rows.x, robust=True)
    with pytest.raises(TypeError, match="robust"):
        sb.smooth("y ~ x", data=rows, robust="yes")


def test_on_clean_data_it_costs_little():
    rows, _ = sample(20_000)
    plain, robust = (sb.smooth("y ~ x", data=rows, h=0.1, eval=AT, robust=r) for r in (False, True))
    assert_close((robust.se / plain.se).mean(), 1.02, 0.02)
