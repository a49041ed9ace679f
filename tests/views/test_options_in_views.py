"""The views of a family, trials or quantiles beside seasons, slopes and controls."""

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit, logit

import smoothband as sb
from support import assert_close

pytestmark = pytest.mark.usefixtures("quiet")
RANDOM = np.random.default_rng(0)
DAY, Z = np.arange(2100.0), RANDOM.normal(size=2100)
WEEKLY, TREND = np.sin(2 * np.pi * DAY / 7), np.sin(DAY / 500)
TRIALS = RANDOM.integers(1, 60, 2100)
FRAME = pd.DataFrame(
    {
        "day": DAY,
        "z": Z,
        "trials": TRIALS,
        "count": RANDOM.poisson(np.exp(3 + TREND + WEEKLY)),
        "wins": RANDOM.binomial(TRIALS, expit(TREND + 2 * WEEKLY)),
        "y": TREND + 3 * WEEKLY + 4 * Z + RANDOM.normal(size=2100),
    }
)
OPTIONS = {"data": FRAME, "errors": "independent", "neval": 40}


def dots_and_legend(fit, **options):
    assert hv.render(fit.smoothband.plot(data=FRAME, **options))
    ax = Figure().subplots()
    fit.smoothband.plot(data=FRAME, ax=ax, **options)
    return *ax.lines[0].get_data(), [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_season_of_counts_multiplies_their_trend():
    fit = sb.smooth("count ~ day", family="poisson", season=7, **OPTIONS)
    assert np.abs(np.log(fit.smoothband.fitted(FRAME)) - (3 + TREND + WEEKLY)).max() < 0.15
    assert "in the log of the rate" in fit.smoothband.summary()
    x, y, legend = dots_and_legend(fit)
    assert np.abs(np.log(y / fit.smoothband.predict(x).values)).max() < 0.12
    assert "adjusted data, binned means" in legend


def test_successes_are_fitted_as_counts_and_drawn_as_shares():
    fit = sb.smooth("wins ~ day", family="binomial", trials="trials", season=7, **OPTIONS)
    chance = fit.smoothband.fitted(FRAME) / TRIALS
    assert np.abs(logit(chance) - (TREND + 2 * WEEKLY)).max() < 0.25
    assert_close(fit.smoothband.residuals(FRAME), FRAME["wins"] - chance * TRIALS)
    assert "trials = trials" in fit.smoothband.summary()
    x, y, legend = dots_and_legend(fit)
    assert np.abs(y - fit.smoothband.predict(x).values).max() < 0.06
    assert "adjusted data, binned shares" in legend
    plain = sb.smooth("wins ~ day", family="binomial", trials="trials", **OPTIONS)
    assert_close(dots_and_legend(plain, bins=1)[1], FRAME["wins"].sum() / TRIALS.sum())
    assert_close(dots_and_legend(plain, bins=0)[1], FRAME["wins"] / TRIALS)
    with pytest.raises(TypeError, match="over its trials"):
        plain.smoothband.plot(data=(FRAME["wins"], DAY))


def test_the_slope_of_a_rate_is_compared_by_its_difference():
    fit = sb.smooth("count ~ day", family="poisson", deriv=1, season=7, cov=True, **OPTIONS)
    relative = fit.smoothband.relative_to(float(fit.eval_point[10]))
    assert_close(relative.estimate, fit.estimate - fit.estimate[10])
    assert_close(fit.smoothband.confint(), fit.ci_rbc)
    assert fit.smoothband.test("nonnegative").p_value < 0.01
    with pytest.raises(ValueError, match="no derivative"):
        fit.smoothband.fitted(FRAME)


def test_each_quantile_has_its_own_controls_and_season():
    taus = [0.2, 0.5, 0.8]
    fit = sb.quantiles("y ~ day + z", tau=taus, season=7, cov=True, **OPTIONS | {"neval": 20})
    assert np.abs((fit.smoothband.residuals(FRAME) < 0).mean() - taus).max() < 0.03
    assert fit.smoothband.average().estimate.dims == ("tau",)
    assert fit.smoothband.summary().tables[1]["tau"].astype(float).tolist() == taus
    _, y, legend = dots_and_legend(fit, bins=1)
    adjusted = fit.smoothband.residuals(FRAME).to_numpy() + fit.smoothband.predict(DAY).values.T
    own = [np.quantile(adjusted[:, k], tau, method="inverted_cdf") for k, tau in enumerate(taus)]
    assert_close(y, own)
    assert "adjusted data, binned quantiles" in legend


def test_slopes_of_quantiles_are_no_fan():
    fit = sb.quantiles("y ~ day", tau=[0.2, 0.8], deriv=1, **OPTIONS)
    ax = fit.smoothband.plot(ax=Figure().subplots(), ci=None)
    assert not ax.collections and "of the percentiles" in ax.get_title()


def test_a_fuzzy_jump_with_a_season_has_residuals_without_it():
    taken = 1.0 * (RANDOM.random(2100) < 0.2 + 0.6 * (DAY >= 1000))
    frame = FRAME.assign(taken=taken, y=FRAME["y"] + taken)
    options = OPTIONS | {"data": frame}
    fit = sb.smooth("y ~ day + z", cutoff=1000, fuzzy="taken", season=7, **options)
    assert fit.smoothband.residuals(frame).std() < 1.15
    assert "Fuzzy jump at 1000" in fit.smoothband.jump().smoothband.summary()
    assert hv.render(fit.smoothband.plot(data=frame))
