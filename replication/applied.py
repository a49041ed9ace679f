"""Coverage with controls, cutoffs, weights and clusters; and the size and power of the tests."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial
from scipy.stats import norm

import smoothband as sb
from replication.study import Draw, covers, header, line, simulate

POINTS = np.linspace(0.05, 0.95, 7)
NORMAL_POINTS = np.linspace(-1.5, 1.5, 7)
#: The regressions to the left and right of 0 in Calonico, Cattaneo and Titiunik (2014).
JUMPS = {
    "Lee": ([0.48, 1.27, 7.18, 20.21, 21.54, 7.33], [0.52, 0.84, -3.00, 7.99, -9.01, 3.56]),
    "Ludwig-Miller": (
        [3.71, 2.30, 3.28, 1.45, 0.23, 0.03],
        [0.26, 18.49, -54.81, 74.30, -45.02, 9.83],
    ),
    "Lee, more curved": (
        [0.48, 1.27, -3.59, 14.147, 23.694, 10.995],
        [0.52, 0.84, -0.30, -2.397, -0.901, 3.56],
    ),
}


def _curve(x: np.ndarray) -> np.ndarray:
    return np.sin(5 * x)


def _covers(fit: xr.Dataset, truth: np.ndarray | float) -> Draw:
    return {"hit": covers(fit["ci_rbc"], truth)}


def leaning_control(seed: int) -> Draw:
    """A control that x explains nine tenths of."""
    random = np.random.default_rng(seed)
    x, noise, own = random.random(2000), *random.standard_normal((2, 2000))
    w = 3 * np.square(x) + 0.3 * own
    fit = sb.smooth(_curve(x) + 2 * w + noise, x, controls=w, eval=POINTS)
    return _covers(fit, _curve(POINTS) + 2 * w.mean())


def fixed_effects(clustered: bool, seed: int) -> Draw:
    """Five hundred firms of four rows, whose effects rise with their x."""
    random, firm = np.random.default_rng(seed), np.arange(2000) % 500
    typical, effect = random.random(500), random.standard_normal(500)
    x = (typical[firm] + 0.6 * random.random(2000) - 0.3) % 1
    shift = (effect + 2 * typical)[firm]
    # Clusters are drawn from a population, whose mean effect is 1.
    mean_effect = 1.0 if clustered else shift.mean()
    y = _curve(x) + shift + random.standard_normal(2000)
    fit = sb.smooth(
        y, x, controls=firm.astype(str), cluster=firm if clustered else None, eval=POINTS
    )
    return _covers(fit, _curve(POINTS) + mean_effect)


def jump(design: str, clustered: bool, seed: int) -> Draw:
    """A sharp discontinuity. Clusters reach across it."""
    random, (left, right) = np.random.default_rng(seed), map(Polynomial, JUMPS[design])
    x, state = 2 * random.beta(2, 4, 1000) - 1, np.arange(1000) % 40
    noise = random.standard_normal(1000) + clustered * random.standard_normal(40)[state]
    y = np.where(x < 0, left(x), right(x)) + 0.1295 * noise
    fit = sb.smooth(y, x, cutoff=0, cluster=state if clustered else None, eval=[0])
    return _covers(fit.smoothband.jump(), right(0) - left(0))


def common_jump(design: str, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return y, x and the jump of one of the three designs, on the paper's 500 rows."""
    random, (left, right) = np.random.default_rng(seed), map(Polynomial, JUMPS[design])
    x = 2 * random.beta(2, 4, 500) - 1
    y = np.where(x < 0, left(x), right(x)) + 0.1295 * random.standard_normal(500)
    return y, x, right(0) - left(0)


def common(design: str, seed: int) -> Draw:
    """One bandwidth for both sides."""
    y, x, truth = common_jump(design, seed)
    return _covers(sb.smooth(y, x, cutoff=0, h="common", eval=[0]).smoothband.jump(), truth)


def beside_rdrobust(design: str, seed: int) -> Draw:
    """Return whether each default covers the jump, and the length of its interval."""
    from rdrobust import rdrobust

    y, x, truth = common_jump(design, seed)
    ours = sb.smooth(y, x, cutoff=0, h="common", eval=[0]).smoothband.jump()["ci_rbc"].values
    low, high = np.transpose([ours, rdrobust(y, x).ci.to_numpy()[2]])
    return {"hit": (low <= truth) & (truth <= high), "length": high - low}


def fuzzy(first_stage: float, interval: str, seed: int) -> Draw:
    """Those who are keen on the treatment have better outcomes anyway."""
    random = np.random.default_rng(seed)
    x, (keen, noise) = random.uniform(-1, 1, 2000), random.standard_normal((2, 2000))
    taken = 1.0 * (norm.cdf(keen) > 0.8 - 0.1 * x - first_stage * (x >= 0))
    y = np.sin(2 * x) + taken + keen + 0.5 * noise
    effect = sb.smooth(y, x, cutoff=0, fuzzy=taken, eval=[0]).smoothband.jump()
    return {"hit": covers(effect[interval], 1.0)}


def average(deriv: int, seed: int) -> Draw:
    """The mean of a curve or of its slope, over a skewed x."""
    x = (random := np.random.default_rng(seed)).beta(2, 3, 1000)
    y = _curve(x) + (0.5 + x) * random.standard_normal(1000)
    mean = sb.smooth(y, x, deriv=deriv, cov=True, neval=60).smoothband.average()
    return _covers(mean, np.mean(5 * np.cos(5 * x) if deriv else _curve(x)))


def relative(seed: int) -> Draw:
    """A curve less its value at one of the points."""
    x, noise = (random := np.random.default_rng(seed)).random(1000), random.standard_normal(1000)
    gap = sb.smooth(_curve(x) + noise, x, cov=True, eval=POINTS).smoothband.relative_to(POINTS[2])
    return {"hit": np.delete(covers(gap["ci_rbc"], _curve(POINTS) - _curve(POINTS[2])), 2)}


def two_ways(seed: int) -> Draw:
    """Thirty firms in thirty years, each with a shock, and an x that leans on both."""
    random, (firm, year) = np.random.default_rng(seed), np.divmod(np.arange(900), 30)
    x, noise = (
        random.standard_normal(30)[firm] + random.standard_normal(30)[year] + 2 * own
        for own in random.standard_normal((2, 900))
    )
    x = norm.cdf(x / np.sqrt(6))
    fit = sb.smooth(_curve(x) + noise / 2, x, cluster=[firm, year], eval=POINTS)
    return _covers(fit, _curve(POINTS))


def shared_clusters(seed: int) -> Draw:
    """Forty states that hold both groups, with a shock to each state and to each group in it."""
    random = np.random.default_rng(seed)
    x, state, group = random.random(4000), random.integers(40, size=4000), np.arange(4000) % 2
    shocks = random.standard_normal(40)[state] + 0.3 * random.standard_normal((40, 2))[state, group]
    y = _curve(x) + group * x + shocks + random.standard_normal(4000)
    fit = sb.smooth(y, x, by=group, cluster=state, eval=POINTS)
    return _covers(fit.smoothband.contrast(1, 0), POINTS)


def clustered_density(function: Callable[..., xr.Dataset], decimals: int, seed: int) -> Draw:
    """A hundred villages of thirty, which share three tenths of the variance."""
    random, village = np.random.default_rng(seed), np.arange(3000) % 100
    x = np.sqrt(0.3) * random.standard_normal(100)[village] + np.sqrt(0.7) * random.standard_normal(
        3000
    )
    fit = function(x.round(decimals), cluster=village, eval=NORMAL_POINTS)
    return _covers(fit, norm.pdf(NORMAL_POINTS))


def _oversampled(random: np.random.Generator, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which rows a survey keeps that favours high values, and their weights."""
    chance = 0.15 + 0.85 * norm.cdf(values)
    kept = random.random(values.size) < chance
    return kept, 1 / chance[kept]


def weighted_density(bwselect: str, seed: int) -> Draw:
    """A normal sample in which high values are up to six times as likely to be kept."""
    x = (random := np.random.default_rng(seed)).standard_normal(4000)
    kept, weights = _oversampled(random, x)
    fit = sb.kdrobust(x[kept], weights=weights, eval=NORMAL_POINTS, bwselect=bwselect)
    return _covers(fit, norm.pdf(NORMAL_POINTS))


def weighted_conditional_density(bwselect: str, seed: int) -> Draw:
    """The same, for y given x."""
    x, noise = (random := np.random.default_rng(seed)).standard_normal((2, 6000))
    kept, weights = _oversampled(random, y := x / 2 + noise)
    fit = sb.lpcde(
        y[kept], x[kept], weights=weights, given=0, eval=NORMAL_POINTS, bwselect=bwselect
    )
    return _covers(fit, norm.pdf(NORMAL_POINTS))


#: For each null, a curve that meets it and one that does not.
SHAPES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], ...]] = {
    "zero": (lambda x: 0 * x, lambda x: 0.2 + 0 * x),
    "constant": (lambda x: 1 + 0 * x, lambda x: 0.6 * x),
    "linear": (lambda x: 1 + 2 * x, lambda x: 2.5 * x**2),
    "quadratic": (lambda x: 4 * x**2, lambda x: 0.4 * np.sin(9 * x)),
    "nonnegative": (lambda x: 0 * x, lambda x: x - 0.6),
    "nonpositive": (lambda x: 0 * x, lambda x: x - 0.4),
}


def shape(null: str, false: bool, seed: int) -> Draw:
    """Test a curve on 1,000 rows with noise of 1."""
    x, noise = (random := np.random.default_rng(seed)).random(1000), random.standard_normal(1000)
    fit = sb.smooth(SHAPES[null][false](x) + noise, x, cov=True, neval=30)
    return {"hit": fit.smoothband.test(null)["p_value"].values < 0.05}


def monotone(false: bool, seed: int) -> Draw:
    """Test the slope of a flat curve, or of one that falls for a third of its range."""
    x, noise = (random := np.random.default_rng(seed)).random(1000), random.standard_normal(1000)
    fit = sb.smooth(false * 6 * (x - 0.4) ** 2 + noise, x, deriv=1, cov=True, neval=30)
    return {"hit": fit.smoothband.test("nonnegative")["p_value"].values < 0.05}


def constant_gap(false: bool, seed: int) -> Draw:
    """Test the contrast of two curved groups."""
    random = np.random.default_rng(seed)
    x, group = random.random(2000), np.arange(2000) % 2
    y = _curve(x) + group * (1 + false * 1.2 * x) + random.standard_normal(2000)
    gap = sb.smooth(y, x, by=group, cov=True, neval=30).smoothband.contrast(1, 0)
    return {"hit": gap.smoothband.test("constant")["p_value"].values < 0.05}


def density_jump(false: bool, seed: int) -> Draw:
    """Cut a normal on its slope. Under the alternative, a third of the rows just below move up."""
    x = (random := np.random.default_rng(seed)).standard_normal(3000)
    moves = false & (x < 0.5) & (random.random(3000) < np.exp(x - 0.5) / 3)
    fit = sb.density(np.where(moves, 1 - x, x), cutoff=0.5, eval=[0])
    return {"hit": fit.smoothband.jump()["p_value"].values < 0.05}


COVERAGE: dict[str, Callable[[int], Draw]] = {
    "a control that leans on x": leaning_control,
    "500 fixed effects": partial(fixed_effects, False),
    "the same, clustered by effect": partial(fixed_effects, True),
    "jump, Lee": partial(jump, "Lee", False),
    "jump, Ludwig-Miller": partial(jump, "Ludwig-Miller", False),
    "jump, Lee, 40 clusters": partial(jump, "Lee", True),
    **{f"common h, {design}": partial(common, design) for design in JUMPS},
    "fuzzy jump, first stage 0.6": partial(fuzzy, 0.6, "ci_rbc"),
    "`ci_ar`, first stage 0.25": partial(fuzzy, 0.25, "ci_ar"),
    "`average()`": partial(average, 0),
    "`average()` of a slope": partial(average, 1),
    "`relative_to()`": relative,
    "two-way clusters, 30 by 30": two_ways,
    "contrast across 40 shared clusters": shared_clusters,
    "`density`, clusters": partial(clustered_density, sb.density, 12),
    "the same, rounded": partial(clustered_density, sb.density, 1),
    "`lpdensity`, clusters": partial(clustered_density, sb.lpdensity, 12),
    "`lpdensity`, clusters, adaptive": partial(
        clustered_density, partial(sb.lpdensity, bwselect="adaptive"), 12
    ),
    "`kdrobust`, weights": partial(weighted_density, "imse-dpi"),
    "`kdrobust`, weights, adaptive": partial(weighted_density, "adaptive"),
    "`lpcde`, weights": partial(weighted_conditional_density, "imse-rot"),
    "`lpcde`, weights, adaptive": partial(weighted_conditional_density, "adaptive"),
}
TESTS: dict[str, Callable[[bool, int], Draw]] = {
    **{null: partial(shape, null) for null in SHAPES},
    "nonnegative slope": monotone,
    "constant contrast": constant_gap,
    "no jump in a density": density_jump,
}


def report(samples: int) -> None:
    """Print the tables, from a fifth of the samples."""
    samples = max(samples // 5, 2)
    header(f"Coverage of `ci_rbc` in {samples:,} samples", ["study", "mean", "worst point"])
    for name, draw in COVERAGE.items():
        shares = simulate(draw, samples)["hit"].mean(axis=0)
        line(name, float(shares.mean()), float(shares.min()))
    header('`h="common"`', ["design", "covers", "`rdrobust` covers", "length over `rdrobust`'s"])
    for design in JUMPS:
        draws = simulate(beside_rdrobust, samples, design)
        ours, theirs = draws["length"].mean(axis=0)
        line(design, *draws["hit"].mean(axis=0), ours / theirs)
    header("Rejections at 0.05", ["null", "when true", "when false"])
    for name, test in TESTS.items():
        sizes = (False, samples), (True, max(samples // 4, 1))
        line(name, *(float(simulate(test, size, false)["hit"].mean()) for false, size in sizes))
