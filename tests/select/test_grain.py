"""The grain of a large sample is noise, and a fine curve is not."""

import numpy as np
import pytest

import smoothband as sb
from replication.calm import turns
from replication.study import covers


def list_prices(seed):
    random = np.random.default_rng(seed)
    x = np.round(300 + random.lognormal(np.log(1800), 1.3, 54_000))
    listed = np.unique(random.integers(326, 1000, 150))
    cheap = (x < 1000) & (random.random(x.size) < 0.6)
    x[cheap] = listed[np.abs(x[cheap][:, None] - listed).argmin(axis=1)]
    return x


@pytest.mark.parametrize("seed", range(4))
def test_list_prices_give_a_curve_that_adjust_only_calms(quiet, seed):
    fit = sb.density(list_prices(seed), adjust=[1, 2, 5])
    counts = [turns(fit.sel(adjust=adjust)) for adjust in (1, 2, 5)]
    assert counts == sorted(counts, reverse=True) and counts[0] <= 5


def test_the_summary_says_what_was_counted_as_noise_and_how_to_get_it_back(quiet):
    text = str(sb.density(list_prices(0)).smoothband.summary())
    assert "The data have a grain" in text and 'pass errors="independent"' in text
    followed = sb.density(list_prices(0), errors="independent")
    assert "grain" not in followed.attrs and turns(followed) > 50


def test_two_instruments_that_round_differently_hide_no_mode(quiet):
    random = np.random.default_rng(0)
    celsius = random.normal(random.choice([4, 22], 26_000), 6.5)
    by = random.choice(3, celsius.size, p=[0.89, 0.1, 0.01])
    recorded = np.choose(by, [(celsius * 1.8).round() / 1.8, celsius.round(), celsius]).round(1)
    assert turns(sb.density(recorded)) == 3


def test_runs_of_rows_that_share_their_noise_give_a_calm_curve_that_covers(quiet):
    random = np.random.default_rng(0)
    x, at = np.sort(random.random(40_000)), np.linspace(0.03, 0.97, 40)
    runs = np.cumsum(random.random(x.size) < 1 / 25)
    fit = sb.smooth(
        2 * x + random.normal(size=runs[-1] + 1)[runs] + random.normal(size=x.size), x, eval=at
    )
    assert "grain" in fit.attrs and turns(fit) <= 2
    assert covers(fit.ci_rbc, 2 * at).mean() > 0.8


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize(
    "curve",
    [
        lambda x: 0.4 * np.sin(120 * np.pi * x),
        lambda x: 4 * np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05)),
        lambda x: np.floor(10 * x),
        lambda x: 2 * (15 * x % 1),
    ],
    ids=["ripple", "doppler", "stairs", "saw"],
)
def test_a_fine_curve_is_no_grain(quiet, curve, rounded):
    random, at = np.random.default_rng(0), np.arange(3, 398) / 400
    x = random.random(30_000)
    x = (400 * x).round() / 400 if rounded else x
    fit = sb.smooth(curve(x) + random.normal(0, 0.7, x.size), x, eval=at)
    assert "grain" not in fit.attrs
    assert covers(fit.ci_rbc, curve(at)).mean() > 0.87
