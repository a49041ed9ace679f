"""Coverage of options that are used together, each on a design with a known truth."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.signal import lfilter
from scipy.special import expit
from scipy.stats import norm

import smoothband as sb
from replication.study import Draw, covers, header, line, simulate

POINTS = np.linspace(0.05, 0.95, 7)
TAUS = np.array([0.15, 0.5, 0.85])
LEVELS = norm.ppf(TAUS)[:, None]
WEEK = np.array([0.3, 0.2, 0.15, 0.1, 0.05, -0.3, -0.5])
DAYS = np.arange(1092.0)
CUTOFFS = np.array([0.3, 0.7])


def _curve(fit: xr.Dataset, truth: ArrayLike) -> Draw:
    return {"curve": covers(fit["ci_rbc"], truth).ravel()}


def _jumps(fit: xr.Dataset, truth: ArrayLike) -> Draw:
    return {"jump": covers(fit.smoothband.jump()["ci_rbc"], truth).ravel()}


def _season(fit: xr.Dataset, truth: ArrayLike) -> Draw:
    return {"season": covers(fit["season_ci"], truth).ravel()}


def _effects(fit: xr.Dataset, truth: ArrayLike) -> Draw:
    miss = np.abs(fit["control_effect"].values - truth)
    return {"effect": np.ravel(miss <= norm.ppf(0.975) * fit["control_effect_se"].values)}


def _events(random: Generator, family: str, linear: np.ndarray) -> np.ndarray:
    return (
        random.poisson(np.exp(linear)) if family == "poisson" else random.binomial(1, expit(linear))
    )


def _memory(random: Generator, size: int, autocorrelation: float) -> np.ndarray:
    """Return AR(1) noise with a variance of 1."""
    shocks = random.standard_normal(size + 100) * np.sqrt(1 - autocorrelation**2)
    return lfilter([1], [1, -autocorrelation], shocks)[100:]


def _steps(x: np.ndarray) -> np.ndarray:
    return 0.8 * (x >= CUTOFFS[0]) - 0.5 * (x >= CUTOFFS[1])


def family_and_season(family: str, random: Generator) -> Draw:
    """Three years of daily counts, or of days with an event, with a weekly season."""
    trend = np.sin(5 * DAYS / DAYS.size) + 2 * (family == "poisson")
    y, at = _events(random, family, trend + np.resize(WEEK, DAYS.size)), (POINTS * 1092).astype(int)
    fit = sb.smooth(y, DAYS, family=family, season=7, eval=DAYS[at])
    return _curve(fit, (np.exp if family == "poisson" else expit)(trend[at])) | _season(fit, WEEK)


def family_and_slope(family: str, random: Generator) -> Draw:
    """The slope of a rate, or of a probability."""
    x, linear = random.random(2000), np.sin(5 * POINTS)
    fit = sb.smooth(_events(random, family, np.sin(5 * x)), x, family=family, deriv=1, eval=POINTS)
    slope = np.exp(linear) if family == "poisson" else expit(linear) * expit(-linear)
    return _curve(fit, slope * 5 * np.cos(5 * POINTS))


def trials(correlation: float, random: Generator) -> Draw:
    """Four hundred rows of 1 to 40 trials, whose successes may go together."""
    x, sizes = random.random(400), random.integers(1, 41, 400)
    chance = expit(np.sin(5 * x) - 1)
    if correlation:
        chance = random.beta(*np.array([chance, 1 - chance]) * (1 / correlation - 1))
    fit = sb.smooth(random.binomial(sizes, chance), x, family="binomial", trials=sizes, eval=POINTS)
    return _curve(fit, expit(np.sin(5 * POINTS) - 1))


def fuzzy_and_season(random: Generator) -> Draw:
    """A rule that raises the daily share of the treated by a half, under a weekly season."""
    noise, week = random.standard_normal((2, DAYS.size)), np.resize(WEEK, DAYS.size)
    taken = 0.2 + 0.5 * (DAYS >= 600) + 0.1 * week + 0.1 * noise[0]
    y = np.sin(DAYS / 300) + 2 * taken + 3 * week + 0.3 * (noise[0] + noise[1])
    return _jumps(sb.smooth(y, DAYS, cutoff=600, fuzzy=taken, season=7, eval=[600]), 2)


def circle_and_cutoffs(random: Generator) -> Draw:
    """The hours of a day, with a step up at 7 and down at 22."""

    def truth(hour: np.ndarray) -> np.ndarray:
        return np.cos(hour * np.pi / 12) + ((hour >= 7) & (hour < 22))

    hour, points = 24 * random.random(2000), 24 * np.append(POINTS, 0)
    y = truth(hour) + 0.5 * random.standard_normal(hour.size)
    fit = sb.smooth(y, hour, period=24, cutoff=[7, 22], eval=points)
    return _curve(fit, truth(points)) | _jumps(fit, [1, -1])


def density_on_cut_circle(random: Generator) -> Draw:
    """A density that rises evenly round a circle, and falls back at one cutoff."""
    x = (np.sqrt(1 + 8 * random.random(3000)) - 1) / 2
    fit = sb.density((x + 0.3) % 1, period=1, cutoff=0.3, eval=POINTS)
    return _curve(fit, 0.5 + (POINTS - 0.3) % 1) | _jumps(fit, -1)


def two_cutoffs(random: Generator) -> Draw:
    """Two breaks in a mean, with forty clusters that reach across both."""
    x, state = random.random(2000), np.arange(2000) % 40
    noise = random.standard_normal(2000) + 0.5 * random.standard_normal(40)[state]
    y = np.sin(5 * x) + _steps(x) + 0.4 * noise
    fit = sb.smooth(y, x, cutoff=CUTOFFS, cluster=state, eval=POINTS)
    return _curve(fit, np.sin(5 * POINTS) + _steps(POINTS)) | _jumps(fit, [0.8, -0.5])


def density_with_two_cutoffs(random: Generator) -> Draw:
    """A normal density that is half as high between two cutoffs."""
    x, cutoffs, points = random.standard_normal(4000), np.array([-0.5, 0.8]), 3 * POINTS - 1.4

    def kept(x: np.ndarray) -> np.ndarray:
        return 1 - 0.5 * ((x >= cutoffs[0]) & (x < cutoffs[1]))

    total = 1 - 0.5 * np.diff(norm.cdf(cutoffs))
    fit = sb.density(x[random.random(x.size) < kept(x)], cutoff=cutoffs, eval=points)
    jumps = _jumps(fit, norm.pdf(cutoffs) * [-0.5, 0.5] / total)
    return _curve(fit, norm.pdf(points) * kept(points) / total) | jumps


def density_in_two_ways(random: Generator) -> Draw:
    """Sixty firms in fifty years, each of which shifts its rows."""
    firm, year = np.divmod(np.arange(3000), 50)
    x = 0.4 * (random.standard_normal(60)[firm] + random.standard_normal(50)[year])
    x, points = x + np.sqrt(0.68) * random.standard_normal(3000), 3 * POINTS - 1.5
    return _curve(sb.density(x, cluster=[firm, year], eval=points), norm.pdf(points))


def _quantiles_of(x: np.ndarray) -> np.ndarray:
    return np.sin(5 * x) + (0.3 + 0.4 * x) * LEVELS


def _fanning(random: Generator, size: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    x = random.random(size)
    return np.sin(5 * x) + (0.3 + 0.4 * x) * random.standard_normal(size), x


def quantiles_and_control(random: Generator) -> Draw:
    """A control that leans on x, and that moves both the centre of y and its spread."""
    x, other, noise = random.random(2000), random.random(2000), random.standard_normal(2000)
    w = (x + 2 * other) / 3
    y = np.sin(5 * x) + 3 * w + (0.2 + 0.6 * w) * noise
    fit = sb.quantiles(y, x, controls=w, tau=TAUS, eval=POINTS)
    truth = np.sin(5 * POINTS) + 3 * w.mean() + (0.2 + 0.6 * w.mean()) * LEVELS
    return _curve(fit, truth) | _effects(fit, 3 + 0.6 * LEVELS)


def quantiles_and_effects(random: Generator) -> Draw:
    """Ten regions, under skewed noise."""
    x, region, effects = random.random(2000), np.arange(2000) % 10, np.linspace(0, 2, 10)
    y = np.sin(5 * x) + effects[region] + 0.5 * random.standard_exponential(2000)
    fit = sb.quantiles(y, x, controls=region.astype(str), tau=TAUS, eval=POINTS)
    truth = np.sin(5 * POINTS) + 1 - 0.5 * np.log1p(-TAUS)[:, None]
    return _curve(fit, truth) | _effects(fit, effects[1:])


def quantiles_and_season(random: Generator) -> Draw:
    """A week that moves both the centre and the spread, under AR(1) noise at 0.4."""
    week, at = np.resize(WEEK, DAYS.size), (POINTS * 1092).astype(int)
    trend = np.sin(5 * DAYS / DAYS.size)
    y = trend + 2 * week + (0.6 + 0.4 * week) * _memory(random, DAYS.size, 0.4)
    fit = sb.quantiles(y, DAYS, season=7, tau=TAUS, eval=DAYS[at])
    return _curve(fit, trend[at] + 0.6 * LEVELS) | _season(fit, (2 + 0.4 * LEVELS) * WEEK)


def quantiles_and_slope(random: Generator) -> Draw:
    """The slopes of quantiles that fan out."""
    fit = sb.quantiles(*_fanning(random), deriv=1, tau=TAUS, eval=POINTS)
    return _curve(fit, 5 * np.cos(5 * POINTS) + 0.4 * LEVELS)


def quantiles_and_kernel(kernel: str, random: Generator) -> Draw:
    """The same quantiles, under another kernel."""
    fit = sb.quantiles(*_fanning(random), kernel=kernel, tau=TAUS, eval=POINTS)
    return _curve(fit, _quantiles_of(POINTS))


def quantiles_and_cutoffs(random: Generator) -> Draw:
    """The same with two breaks, and a control."""
    (y, x), w = _fanning(random, 3000), random.standard_normal(3000)
    fit = sb.quantiles(y + _steps(x) + w, x, controls=w, cutoff=CUTOFFS, tau=TAUS, eval=POINTS)
    truth = _quantiles_of(POINTS) + _steps(POINTS) + w.mean()
    return _curve(fit, truth) | _jumps(fit, [0.8, -0.5]) | _effects(fit, 1)


DESIGNS: dict[str, Callable[[Generator], Draw]] = {
    '`family="poisson"`, `season`': partial(family_and_season, "poisson"),
    '`family="binomial"`, `season`': partial(family_and_season, "binomial"),
    '`family="poisson"`, `deriv`': partial(family_and_slope, "poisson"),
    '`family="binomial"`, `deriv`': partial(family_and_slope, "binomial"),
    "`trials`": partial(trials, 0.0),
    "`trials`, overdispersed": partial(trials, 0.1),
    "`fuzzy`, `season`": fuzzy_and_season,
    "`period`, two cutoffs": circle_and_cutoffs,
    "two cutoffs, `cluster`": two_cutoffs,
    "`density`: `period`, `cutoff`": density_on_cut_circle,
    "`density`: two cutoffs": density_with_two_cutoffs,
    "`density`: two ways of clustering": density_in_two_ways,
    "`quantiles`: a control": quantiles_and_control,
    "`quantiles`: fixed effects": quantiles_and_effects,
    "`quantiles`: `season`, memory": quantiles_and_season,
    "`quantiles`: `deriv`": quantiles_and_slope,
    '`quantiles`: `kernel="triangular"`': partial(quantiles_and_kernel, "triangular"),
    '`quantiles`: `kernel="gaussian"`': partial(quantiles_and_kernel, "gaussian"),
    "`quantiles`: two cutoffs, a control": quantiles_and_cutoffs,
}
PARTS = "curve", "jump", "season", "effect"


def score(name: str, seed: int) -> Draw:
    """Tell which intervals of one sample hold their truth."""
    return DESIGNS[name](np.random.default_rng(seed))


def report(samples: int) -> None:
    """Print the table, from a tenth of the samples that the other studies take."""
    samples = max(samples // 10, 2)
    header(f"Options together, {samples:,} samples", ["options", *PARTS, "worst of the curve"])
    for name in DESIGNS:
        draws = simulate(score, samples, name)
        rates = [draws[part].mean() if part in draws else "" for part in PARTS]
        line(name, *rates, draws["curve"].mean(axis=0).min() if "curve" in draws else "")
