"""On odd designs, a point with status 0 stays near the mean of every well-filled value."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import special, stats

import smoothband as sb

RESPONSES = ("mean", "poisson", "table", "binomial", "quantile")


class Drawn(NamedTuple):
    """A fit at a design's values, and what each value's own rows say."""

    fit: object
    own: np.ndarray
    se: np.ndarray
    filled: np.ndarray


def uneven_values(random):
    """Return 3 to 30 values from 0 to 1: crowded at one end, at random, or beside a gap."""
    count = random.integers(3, 31)
    gaps = [
        random.uniform(1.1, 2.2) ** np.arange(count - 1.0) ** random.uniform(0.6, 1),
        random.exponential(size=count - 1) + 0.05,
        1 + 3 * count * (np.arange(count - 1) == random.integers(count - 1)),
    ][random.integers(3)]
    return np.append(0, np.cumsum(gaps)) / gaps.sum()


def odd_curve(random, values):
    ranks = np.linspace(0, 1, values.size)
    return [
        np.exp(-values / random.choice(values[1:])),
        np.sin(random.uniform(3, 12) * values),
        np.sin(random.uniform(3, 9) * ranks),
        1.0 * (values >= random.choice(values[1:])),
        1.0 * (values == random.choice(values)),
    ][random.integers(5)] * random.uniform(0.5, 3)


def drawn(response, seed, *, clean=False):
    random = np.random.default_rng([seed, RESPONSES.index(response)])
    values = uneven_values(random)
    circle = random.random() < 0.25
    line = values * random.normal() * (not circle)
    curve = line if clean else odd_curve(random, values)
    each = random.integers(20, 20 * random.choice([2, 15]), values.size)
    which, size = np.arange(values.size).repeat(each), 10 ** random.uniform(-2, 4)
    options = {"eval": values, "period": random.uniform(1.1, 2.5) if circle else None}

    def means(y):
        return np.bincount(which, y) / each

    if response == "table":
        trials = np.full(values.size, 50 * random.integers(1, 100))
        events = random.binomial(trials, chance := special.expit(curve - 1))
        if values.size < 4:
            return drawn(response, seed + 10_000, clean=clean)
        fit = sb.smooth(events, values, family="binomial", trials=trials, **options)
        se = np.sqrt(chance * (1 - chance) / trials)
        return Drawn(fit, events / trials, se, trials * chance * (1 - chance) > 20)
    if response == "poisson":
        y = random.poisson((rate := size * np.exp(curve))[which])
        fit = sb.smooth(y, values[which], family="poisson", **options)
        return Drawn(fit, means(y), np.sqrt(rate / each), rate * each > 20)
    if response == "binomial":
        y = 1 * (random.random(which.size) < (chance := special.expit(curve - 1))[which])
        fit, variance = (
            sb.smooth(y, values[which], family="binomial", **options),
            chance * (1 - chance),
        )
        return Drawn(fit, means(y), np.sqrt(variance / each), variance * each > 10)
    sd = size**-0.25
    y = curve[which] + sd * random.normal(size=which.size)
    if response == "mean":
        return Drawn(sb.smooth(y, values[which], **options), means(y), sd / each**0.5, each > 0)
    tau = random.choice([0.25, 0.5, 0.9])
    fit = sb.quantiles(y, values[which], tau=tau, **options).squeeze("tau")
    own = np.array([np.quantile(y[which == k], tau) for k in range(values.size)])
    se = sd * np.sqrt(tau * (1 - tau) / each) / stats.norm.pdf(stats.norm.ppf(tau))
    return Drawn(fit, own, se, each * min(tau, 1 - tau) >= 5)


def errors_off(response, seed):
    """Return how far each sound point lies from its value's own estimate, in errors."""
    fit, own, se, filled = drawn(response, seed)
    sound = filled & (fit["status"].values == 0)
    return (np.abs(fit["estimate"].values - own) / np.maximum(se, fit["se_rbc"].values))[sound]


@pytest.mark.parametrize("response", RESPONSES)
def test_no_sound_point_is_five_errors_from_a_well_filled_value(quiet, response):
    off = {seed: errors_off(response, seed) for seed in range(60)}
    assert {seed: z.max() for seed, z in off.items() if not (z < 5).all()} == {}
    assert sum(z.size for z in off.values()) > 300


def test_clean_designs_are_seldom_flagged(quiet):
    fits = [drawn(response, seed, clean=True) for response in RESPONSES for seed in range(40)]
    flagged = [(fit["status"].values[filled] != 0).any() for fit, _, _, filled in fits]
    assert np.mean(flagged) <= 0.02
