"""Designs with a known truth that resemble what users bring, by family/name."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy import cos, exp, log, pi, sin, sqrt, tanh
from scipy import optimize, signal, special, stats

Random = np.random.Generator
Curve = Callable[[Any], Any]
#: The data arguments of a call, and its options.
Drawn = tuple[tuple[np.ndarray, ...], dict[str, Any]]


class Design(NamedTuple):
    """How to draw a sample, and the truth at the points that its options ask for."""

    draw: Callable[[Random], Drawn]
    truth: Callable[[], np.ndarray]


def normal(random: Random, n: int) -> np.ndarray:
    """Draw standard normal noise."""
    return random.normal(size=n)


def skewed(random: Random, n: int) -> np.ndarray:
    """Draw lognormal noise of mean 0."""
    return random.lognormal(0, 0.7, n) - exp(0.245)


def heavy(random: Random, n: int) -> np.ndarray:
    """Draw Student's noise with 3 degrees of freedom."""
    return random.standard_t(3, n)


def bump(x: Any, centre: float, width: float) -> Any:
    """Return a bell of height 1."""
    return exp(-(((x - centre) / width) ** 2))


def wave(x: Any) -> Any:
    """Return about one cycle over the unit interval."""
    return 2 * sin(7 * x)


def regression(
    n: int,
    law: Any,
    curve: Curve,
    sd: Curve | float | None = 1.0,
    *,
    noise: Callable[[Random, int], np.ndarray] = normal,
    ends: bool = False,
    slope: Curve | None = None,
    stray: float | None = None,
) -> Design:
    """y = curve(x) + sd noise, or binary if sd is None. ``stray`` replaces one x."""
    at = np.unique(law.ppf(np.linspace(0, 1, 25) if ends else np.linspace(0.02, 0.98, 25)))

    def draw(random: Random) -> Drawn:
        x = law.rvs(n, random_state=random).astype(float)
        if sd is None:
            y = 1.0 * (random.random(n) < curve(x))
        else:
            y = curve(x) + (sd(x) if callable(sd) else sd) * noise(random, n)
        if stray is not None:
            x[0] = stray
        return (y, x), {"eval": at, "deriv": int(slope is not None)}

    return Design(draw, lambda: (slope or curve)(at))


def clustered(n: int, clusters: int, curve: Curve) -> Design:
    """Half of the noise is shared by a cluster, and x leans on the cluster too."""
    at = np.linspace(0.2, 0.8, 13)

    def draw(random: Random) -> Drawn:
        label = random.integers(clusters, size=n)
        x = 0.8 * random.random(n) + 0.2 * random.random(clusters)[label]
        y = curve(x) + 0.3 * (normal(random, n) + normal(random, clusters)[label])
        return (y, x), {"eval": at, "cluster": label}

    return Design(draw, lambda: curve(at))


def arma(ar: Any = (), ma: Any = (), white: float = 0.0) -> Callable[[Random, int], np.ndarray]:
    """Return a noise of variance 1, of which the share ``white`` is independent."""
    top, bottom = np.append(1, ma), np.append(1, np.negative(ar))
    sd = np.linalg.norm(signal.lfilter(top, bottom, np.eye(1, 2000)[0]))

    def draw(random: Random, n: int) -> np.ndarray:
        serial = signal.lfilter(top, bottom, normal(random, n + 500))[500:] / sd
        return sqrt(1 - white) * serial + sqrt(white) * normal(random, n)

    return draw


def warming(t: Any) -> Any:
    """Return a slow swing, and then a rise that gathers speed."""
    return 17 * np.maximum(t - 0.4, 0) ** 2 + 0.6 * sin(7 * t)


def yearly(days: pd.DatetimeIndex) -> np.ndarray:
    """Return a season with two harmonics."""
    angle = 2 * pi * days.day_of_year.to_numpy() / 365.25
    return 4 * sin(angle) + sin(2 * angle)


def series(
    n: int, trend: Curve, noise: Any, *, kept: float = 1.0, each: int = 1, seasonal: bool = False
) -> Design:
    """Days, with a trend on [0, 1]. A share of them is ``kept``, with ``each`` rows a day."""
    days, k = pd.date_range("2001-01-01", periods=n), np.arange(25)
    at = np.round((n - 1) * (0.02 + 0.04 * k + 0.01 * sin(k**2))).astype(int)

    def draw(random: Random) -> Drawn:
        y = trend(np.linspace(0, 1, n)) + noise(random, n) + seasonal * yearly(days)
        rows = np.flatnonzero(random.random(n) < kept).repeat(each)
        y = y[rows] + (each > 1) * normal(random, rows.size)
        return (y, days[rows].to_numpy()), {"eval": days[at]} | (
            {"season": "year"} if seasonal else {}
        )

    return Design(draw, lambda: trend(at / (n - 1)))


def circle(law: Any, curve: Curve | None = None) -> Design:
    """A thousand angles in degrees. With no curve, their density is estimated."""
    at = np.arange(0.0, 360, 20)

    def draw(random: Random) -> Drawn:
        x = np.degrees(law.rvs(1000, random_state=random)) % 360
        columns = (curve(np.radians(x)) + normal(random, 1000), x) if curve else (x,)
        return columns, {"eval": at, "period": 360}

    return Design(
        draw, lambda: curve(np.radians(at)) if curve else np.radians(law.pdf(np.radians(at)))
    )


def quantile(
    n: int, law: Any, centre: Curve, spread: Curve, noise: Any, *, tau: float, shared: Any = None
) -> Design:
    """y = centre(x) + spread(x) noise. ``shared`` is a memory, or a number of clusters."""
    at = np.unique(law.ppf(np.linspace(0.03, 0.97, 15)))

    def draw(random: Random) -> Drawn:
        x, options = law.rvs(n, random_state=random).astype(float), {"eval": at, "tau": tau}
        errors = noise.rvs(n, random_state=random)
        if callable(shared):
            x, errors = np.linspace(0, 1, n), shared(random, n)
        elif shared:
            label = options["cluster"] = random.integers(shared, size=n)
            errors = (errors + normal(random, shared)[label]) / sqrt(2)
        return (centre(x) + spread(x) * errors, x), options

    return Design(draw, lambda: centre(at) + spread(at) * noise.ppf(tau))


def changing_shape(tau: float) -> Design:
    """y is gamma, and goes from very skewed to nearly normal along x."""
    at = np.linspace(0.03, 0.97, 15)

    def draw(random: Random) -> Drawn:
        x = random.random(2000)
        return (random.gamma(0.7 + 8 * x * x), x), {"eval": at, "tau": tau}

    return Design(draw, lambda: stats.gamma.ppf(tau, 0.7 + 8 * at * at))


def storms(tau: float) -> Design:
    """A series whose noise has no memory, but whose size has, as returns do."""
    at, memory = np.linspace(0.03, 0.97, 15), arma([0.9])

    def draw(random: Random) -> Drawn:
        x = np.linspace(0, 1, 2000)
        return (x + exp(0.6 * memory(random, 2000)) * normal(random, 2000), x), {
            "eval": at,
            "tau": tau,
        }

    def truth() -> np.ndarray:
        sizes = exp(0.6 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
        return at + optimize.brentq(lambda q: stats.norm.cdf(q / sizes).mean() - tau, -9, 9)

    return Design(draw, truth)


def linked(
    n: int,
    family: str,
    curve: Curve,
    *,
    control: float = 0,
    exposed: bool = False,
    excess: float = 0,
) -> Design:
    """``curve`` is the log odds or log rate. ``excess`` is a rate's variance over its square."""
    at, mean = np.linspace(0.05, 0.95, 13), special.expit if family == "binomial" else exp

    def draw(random: Random) -> Drawn:
        x, options = random.random(n), dict[str, Any](eval=at, family=family)
        w = normal(random, n) + 2 * x
        mu = mean(curve(x) + control * (w - w.mean()))
        if control:
            options["controls"] = w
        if exposed:
            options["exposure"] = random.lognormal(0, 1, n)
            mu = mu * options["exposure"]
        if excess:
            mu = mu * random.gamma(1 / excess, excess, n)
        y = random.random(n) < mu if family == "binomial" else random.poisson(mu)
        return (1.0 * y, x), options

    return Design(draw, lambda: mean(curve(at)))


def doses(
    values: Any, each: int, curve: Curve, sd: float | None, tau: float | None = None
) -> Design:
    """A planned experiment, with ``each`` rows at every value. y is binary if sd is None."""
    at = np.array(values, dtype=float)
    x = at.repeat(each)

    def draw(random: Random) -> Drawn:
        if sd is None:
            return (1 * (random.random(x.size) < curve(x)), x), {"eval": at, "family": "binomial"}
        y = curve(x) + sd * normal(random, x.size)
        return (y, x), {"eval": at} | ({"tau": tau} if tau else {})

    return Design(draw, lambda: curve(at) + (sd * stats.norm.ppf(tau) if tau else 0))


def table(x: np.ndarray, size: int, mean: Curve, family: str) -> Design:
    """Few rows: shares of so many trials, or counts over so much exposure."""
    sizes = np.full(x.size, size)

    def draw(random: Random) -> Drawn:
        options = {"eval": x, "family": family}
        if family == "binomial":
            return (random.binomial(size, mean(x)) / size, x), options | {"weights": sizes}
        return (random.poisson(size * mean(x)), x), options | {"exposure": sizes}

    return Design(draw, lambda: mean(x))


def calibration(scores: Callable[[Random], np.ndarray], at: list[float]) -> Design:
    """A classifier whose scores are the true probabilities."""

    def draw(random: Random) -> Drawn:
        p = scores(random)
        return (1 * (random.random(p.size) < p), p), {"eval": at, "family": "binomial"}

    return Design(draw, lambda: np.array(at))


def populations(n: int) -> Design:
    """Negative binomial counts, over populations of very unequal size."""
    at = np.linspace(0.1, 0.9, 9)

    def draw(random: Random) -> Drawn:
        x, people = random.random(n), random.lognormal(6, 1.5, n)
        y = random.poisson(people * 0.02 * exp(0.4 * wave(x)) * random.gamma(5, 0.2, n))
        return (y, x), {"eval": at, "family": "poisson", "exposure": people}

    return Design(draw, lambda: 0.02 * exp(0.4 * wave(at)))


def second_derivative(n: int) -> Design:
    """The curvature of one cycle of a sine."""
    at = np.linspace(0.05, 0.95, 10)

    def draw(random: Random) -> Drawn:
        x = random.random(n)
        return (0.8 * sin(2 * pi * x) + 0.3 * normal(random, n), x), {"eval": at, "deriv": 2}

    return Design(draw, lambda: -3.2 * pi**2 * sin(2 * pi * at))


def weather(n: int) -> Design:
    """y depends on the day's temperature, and its errors have memory in time."""
    days, at = pd.date_range("2001", periods=n), np.linspace(3, 27, 13)

    def draw(random: Random) -> Drawn:
        heat = 15 + 8 * arma([0.9])(random, n)
        return (0.01 * (heat - 15) ** 2 + arma([0.8])(random, n), heat), {"eval": at, "time": days}

    return Design(draw, lambda: 0.01 * (at - 15) ** 2)


def climatology(years: int) -> Design:
    """The cycle of the year, from days whose errors have memory."""
    days, at = pd.date_range("2001", periods=int(365.25 * years)), np.arange(5.0, 365, 20)
    cycle = 8 * cos(2 * pi * (days.day_of_year.to_numpy() - 1) / (365 + days.is_leap_year))

    def draw(random: Random) -> Drawn:
        y = cycle + 3 * arma([0.9])(random, days.size)
        return (y, days.to_numpy()), {"eval": at, "period": "year"}

    return Design(draw, lambda: 8 * cos(2 * pi * at / 365.25))


def numbered_days(n: int, each: int) -> Design:
    """Days that are numbered, each with many rows."""
    days, at = np.arange(n).repeat(each), np.linspace(0.03 * n, 0.97 * n, 20).round()

    def draw(random: Random) -> Drawn:
        y = 5 * sin(days / 58) + 3 * arma([0.6])(random, n)[days] + 10 * normal(random, days.size)
        return (y, days), {"eval": at}

    return Design(draw, lambda: 5 * sin(at / 58))


def dated_sample(n: int) -> Design:
    """The density of a series with memory."""
    at = np.linspace(-1.8, 1.8, 13)
    return Design(
        lambda random: ((arma([0.9])(random, n),), {"eval": at, "time": np.arange(n)}),
        lambda: stats.norm.pdf(at),
    )


def root_length(dose: Any) -> Any:
    """Return a response that falls to a floor."""
    return 0.5 + 7.3 / (1 + (dose / 3) ** 3)


def blocks_of_time() -> Design:
    """A series of 2,000 steps whose errors have autocorrelation 0.8, in 20 clusters of time."""
    steps, at = np.arange(2000), np.linspace(0, 1999, 15)

    def draw(random: Random) -> Drawn:
        errors = np.convolve(normal(random, 2099), 0.3 * 0.8 ** np.arange(100), "valid")
        return (sin(steps / 220) + errors, steps), {"eval": at, "cluster": steps // 100}

    return Design(draw, lambda: sin(at / 220))


def tied_rows(random: Random, values: int, each: int, curve: Curve, shared: float) -> Any:
    """Draw y and x with several rows at each x, which have a share of their noise in common."""
    x, rows = random.random(values), np.arange(values).repeat(random.integers(1, 2 * each, values))
    noise = sqrt(shared) * normal(random, values)[rows]
    noise += sqrt(1 - shared) * normal(random, rows.size)
    return curve(x[rows]) + 0.5 * noise, x[rows]


def ties(values: int, each: int, curve: Curve, shared: float) -> Design:
    """Tied rows, which are copies if they share all their noise."""
    at = np.linspace(0.05, 0.95, 19)
    return Design(
        lambda random: (tied_rows(random, values, each, curve, shared), {"eval": at}),
        lambda: curve(at),
    )


def heaped(random: Random, x: np.ndarray, steps: dict[float, float]) -> np.ndarray:
    """Round each value to a step. ``steps`` gives the share of the rows for each."""
    step = random.choice(list(steps), x.size, p=list(steps.values()))
    return np.round(np.round(x / step) * step, 6)


def heaps(n: int, law: Any, steps: dict[float, float]) -> Design:
    """People report round numbers. The truth is the density before they round."""
    at = law.ppf(np.linspace(0.05, 0.95, 19))
    return Design(
        lambda random: ((heaped(random, law.rvs(n, random_state=random), steps),), {"eval": at}),
        lambda: law.pdf(at),
    )


def density(n: int, *laws: Any, shares: Any = None, at: Any = None, step: float = 0) -> Design:
    """A mixture. With ``step`` it is rounded, and the truth is a value's probability over that."""
    shares = np.full(len(laws), 1 / len(laws)) if shares is None else np.array(shares)

    def sample(random: Random, n: int) -> np.ndarray:
        sizes = zip(laws, random.multinomial(n, shares), strict=True)
        x = np.concatenate([law.rvs(size, random_state=random) for law, size in sizes])
        return np.round(x / step) * step if step else x

    @cache
    def points() -> np.ndarray:
        if at is not None:
            return at
        large, levels = sample(np.random.default_rng(0), 200_000), np.linspace(0.03, 0.97, 24)
        return np.unique(np.quantile(large, levels, method="nearest"))

    def truth() -> np.ndarray:
        t = points()
        if not step:
            return shares @ [law.pdf(t) for law in laws]
        return shares @ [law.cdf(t + step / 2) - law.cdf(t - step / 2) for law in laws] / step

    return Design(lambda random: ((sample(random, n),), {"eval": points()}), truth)


def conditional(n: int, law: Any, curve: Curve, given: float, *noises: Any) -> Design:
    """y = curve(x) + a draw from one of the noises, at random."""
    levels = np.linspace(0.05, 0.95, 12 // len(noises))
    around = np.concatenate([noise.ppf(levels) for noise in noises])

    def draw(random: Random) -> Drawn:
        x, which = law.rvs(n, random_state=random), random.integers(len(noises), size=n)
        y = curve(x) + np.choose(which, [noise.rvs(n, random_state=random) for noise in noises])
        return (y, x), {"given": given, "eval": curve(given) + around}

    return Design(draw, lambda: np.mean([noise.pdf(around) for noise in noises], 0))


unit, gauss, N = stats.uniform(), stats.norm(), stats.norm

DOUBLING = [0, 1, 2, 4, 8, 16, 32]
DESIGNS = {
    "regression/paper": regression(
        500, unit, lambda x: sin(2 * x - 1) + 2 * bump(x, 0.5, 0.25), ends=True
    ),
    "regression/line": regression(500, unit, lambda x: 2 * x, ends=True),
    "regression/flat": regression(100, gauss, lambda x: 0 * x),
    "regression/sine": regression(200, unit, lambda x: sin(2 * pi * x), 0.5, ends=True),
    "regression/square": regression(10_000, gauss, lambda x: x * x),
    "regression/income": regression(2000, stats.lognorm(1.2), lambda x: 8 * log(x), 7),
    "regression/engel": regression(
        30_000,
        stats.lognorm(1),
        lambda x: sqrt(x) + 0.2 * tanh(4 * x - 4),
        lambda x: 0.3 * sqrt(x),
    ),
    "regression/pareto": regression(3000, stats.pareto(1.5), lambda x: 1 / x + log(x), 0.3),
    "regression/dose": regression(1000, stats.expon(), lambda x: x / (x + 0.15), 0.15),
    "regression/stray": regression(
        1000, stats.uniform(18, 62), lambda x: sin(x / 8), 0.3, stray=999
    ),
    "regression/crash": regression(
        133,
        stats.uniform(2, 55),
        lambda x: 40 * bump(x, 32, 4.5) - 120 * bump(x, 21, 4.5),
        lambda x: 3 + 25 * bump(x, 30, 12),
        ends=True,
    ),
    "regression/cycles": regression(500, unit, lambda x: sin(22 * pi * x), 0.5, ends=True),
    "regression/seasons": regression(
        3000,
        stats.uniform(0, 8),
        lambda x: 0.3 * x + sin(2 * pi * x) + 0.4 * cos(4 * pi * x),
        0.6,
        ends=True,
    ),
    "regression/ripple": regression(5000, unit, lambda x: x + 0.25 * sin(18 * pi * x), ends=True),
    "regression/doppler": regression(
        2000,
        stats.uniform(0.08, 0.92),
        lambda x: sqrt(x * (1 - x)) * sin(2.1 * pi / (x + 0.05)),
        0.1,
        ends=True,
    ),
    "regression/spike": regression(
        2000, unit, lambda x: x + 2 * bump(x, 0.5, 0.03), 0.7, ends=True
    ),
    "regression/kink": regression(2000, unit, lambda x: 4 * abs(x - 0.48), 0.5, ends=True),
    "regression/years": regression(
        5000,
        stats.binom(60, 0.35),
        lambda x: np.log1p(np.maximum(x - 8, 0)),
        0.5,
        noise=skewed,
    ),
    "regression/ages": regression(
        20_000,
        stats.randint(18, 80),
        lambda x: 0.02 * x + 0.5 * (x >= 65) + 0.3 * (x == 21),
        0.5,
    ),
    "regression/binary": regression(
        2000, gauss, lambda x: 1 / (1 + exp(-2 * x - sin(3 * x))), None
    ),
    "regression/heavy": regression(1000, gauss, lambda x: sin(2 * x), 0.5, noise=heavy),
    "regression/slope": regression(
        1000,
        unit,
        lambda x: sin(2 * pi * x),
        0.5,
        slope=lambda x: 2 * pi * cos(2 * pi * x),
        ends=True,
    ),
    "regression/elasticity": regression(5000, stats.lognorm(0.8), log, 0.3, slope=lambda x: 1 / x),
    "regression/clusters5": clustered(1000, 5, lambda x: sin(4 * x)),
    "regression/clusters40": clustered(4000, 40, lambda x: sin(12 * x)),
    "regression/faint": regression(1000, unit, lambda x: 0.2 * sin(4 * pi * x), ends=True),
    "regression/rare": regression(3000, unit, lambda x: 1 / (1 + exp(5 - 4 * x)), None, ends=True),
    "regression/blocks": blocks_of_time(),
    "ties/copies": ties(300, 3, wave, 1.0),
    "ties/models": ties(40, 6, lambda x: 3 * exp(-2 * x), 0.5),
    "ties/schools": ties(200, 20, wave, 0.2),
    "ties/independent": ties(40, 6, wave, 0.0),
    "series/white": series(300, wave, arma()),
    "series/white-chirp": series(
        1000, lambda t: 10 * sqrt(t * (1 - t)) * sin(2.1 * pi / (t + 0.25)), arma()
    ),
    "series/white-spike": series(500, lambda t: 6 * bump(t, 0.5, 0.02), arma()),
    "series/white-cycles": series(1000, lambda t: 2 * t + 1.5 * sin(20 * pi * t), arma()),
    "series/short": series(50, lambda t: 2 * t, arma([0.5])),
    "series/mild": series(170, warming, arma([0.3])),
    "series/warming": series(170, warming, arma([0.6])),
    "series/flat": series(100, lambda t: 0 * t, arma([0.6])),
    "series/line": series(500, lambda t: 3 * t, arma([0.8])),
    "series/wave": series(1000, wave, arma([0.8])),
    "series/persistent": series(2000, warming, arma([0.95])),
    "series/noisy": series(2000, lambda t: sin(7 * t), arma([0.9], white=0.7)),
    "series/oscillating": series(600, warming, arma([1.2, -0.4])),
    "series/averaged": series(400, warming, arma(ma=[1, 1, 1])),
    "series/cycles": series(3650, lambda t: t + 3 * sin(20 * pi * t), arma([0.7])),
    "series/event": series(500, lambda t: 8 * bump(t, 0.5, 0.03), arma([0.5])),
    "series/gaps": series(1000, wave, arma([0.8]), kept=0.5),
    "series/panel": series(400, wave, arma([0.7]), each=8),
    "series/season": series(7300, lambda t: 1.5 * t * t, arma([0.7]), seasonal=True),
    "regression/circle": circle(stats.uniform(0, 2 * pi), lambda a: cos(a) + 0.7 * sin(2 * a)),
    "density/circle": circle(stats.vonmises(1.5)),
    "density/normal": density(500, gauss),
    "density/bimodal": density(500, N(-1.5, 0.5), N(1.5, 0.5)),
    "density/peaked": density(2000, gauss, N(0, 0.1), shares=[2 / 3, 1 / 3]),
    "density/apart": density(1000, N(0, 1), N(30, 3)),
    "density/claw": density(
        5000, gauss, *(N(k / 2, 0.1) for k in range(-2, 3)), shares=[0.5] + [0.1] * 5
    ),
    "density/income": density(2000, stats.lognorm(1)),
    "density/census": density(
        100_000, stats.lognorm(0.7), stats.lognorm(0.3, scale=4), shares=[0.8, 0.2]
    ),
    "density/heavy": density(1000, stats.t(2)),
    "density/waiting": density(1000, stats.expon(), at=np.linspace(0, 3, 19)),
    "density/stray": density(1000, gauss, N(-999, 0.01), shares=[0.998, 0.002]),
    "density/heights": density(50_000, N(170, 7), step=1),
    "density/scores": density(5000, N(24, 4), step=1),
    "density/coarse": density(3000, N(3, 1.2), step=1),
    "density/geyser": density(272, N(54, 6), N(80, 6), shares=[0.36, 0.64], step=1),
    "heaps/heights": heaps(300, N(65, 3), {1: 0.7, 0.5: 0.1, 0.01: 0.2}),
    "heaps/tips": heaps(300, stats.lognorm(0.45, scale=2.8), {1: 0.3, 0.5: 0.2, 0.01: 0.5}),
    "heaps/ages": heaps(5000, N(45, 14), {10: 0.05, 5: 0.3, 1: 0.65}),
    "heaps/pay": heaps(10_000, stats.lognorm(0.5, scale=40_000), {5000: 0.3, 1000: 0.4, 1: 0.3}),
    "conditional/normal": conditional(2000, gauss, lambda x: x, 0.5, gauss),
    "conditional/skewed": conditional(5000, gauss, lambda x: x / 2, 0.0, stats.lognorm(0.8)),
    "conditional/bimodal": conditional(5000, unit, lambda x: x, 0.5, N(-1.5, 0.4), N(1.5, 0.4)),
    "conditional/curved": conditional(5000, unit, lambda x: sin(4 * pi * x), 0.125, N(0, 0.3)),
    "conditional/income": conditional(5000, stats.lognorm(1.2), log, 0.4, N(0, 0.7)),
    "doses/large": doses(DOUBLING, 200, root_length, 0.5),
    "doses/small": doses(DOUBLING, 5, root_length, 0.5),
    "doses/line": doses([0, 1, 2, 3, 5, 10, 20, 30, 50, 100], 10, lambda x: x / 50, 1.0),
    "doses/deaths": doses(DOUBLING, 100, lambda x: (8 - root_length(x)) / 8.5, None),
    "quantile/visits90": doses(
        [0, 1, 2, 3, 6, 12, 24], 300, lambda x: 9.8 - 6.5 * exp(-x / 4.5) + x / 10, 0.8, 0.9
    ),
    "tables/ages": table(
        np.arange(18.0, 48), 2000, lambda x: 0.05 + 0.25 * bump(x, 28, 4), "binomial"
    ),
    "tables/counts": table(np.linspace(0, 100, 50), 15, lambda x: 1.2 + cos(x / 10), "poisson"),
    "tables/mortality": table(
        np.arange(90.0),
        50_000,
        lambda x: 0.005 * exp(-1.2 * x) + 2e-4 + 3e-5 * exp(x / 10.5),
        "poisson",
    ),
    "tables/forest": calibration(
        lambda r: r.binomial(20, r.beta(0.3, 0.6, 5000)) / 20, [0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9]
    ),
    "tables/confident": calibration(
        lambda r: r.beta(0.15, 0.15, 3000), [0.005, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.995]
    ),
    "tables/rare": calibration(
        lambda r: special.expit(r.normal(-5.5, 2.7, 10_000)),
        [1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.5],
    ),
    "tables/populations": populations(2000),
    "timed/weather": weather(2000),
    "timed/climatology": climatology(20),
    "timed/numbered": numbered_days(365, 20),
    "dated/density": dated_sample(3000),
    "regression/curvature": second_derivative(200),
    "link/adjusted": linked(3000, "binomial", lambda x: 1.5 * sin(5 * x) - 1, control=1.0),
    "link/rare": linked(3000, "binomial", lambda x: 3 * x * x - 4.5, control=0.5),
    "link/rates": linked(3000, "poisson", lambda x: sin(7 * x) - 1, exposed=True),
    "link/sparse": linked(300, "poisson", lambda x: 1 - 4 * x),
    "link/overdispersed": linked(
        1000, "poisson", lambda x: 2 + sin(6 * x), control=0.3, excess=0.5
    ),
}
#: The rows, the law of x, the centre, the spread and the noise of each design of quantiles.
_SPREADS = {
    "fan": (500, unit, lambda x: 2 * x, lambda x: 0.2 + x, gauss),
    "engel": (1000, stats.lognorm(0.6), lambda x: 3 * sqrt(x), lambda x: 0.4 * x, gauss),
    "growth": (
        3000,
        stats.randint(2, 20),
        lambda age: 80 + 95 / (1 + exp((9 - age) / 3.5)),
        lambda age: 3 + age / 4,
        gauss,
    ),
    "skewed": (2000, unit, lambda x: sin(6 * x), lambda x: 0.3 + 0.3 * x, stats.lognorm(0.7)),
    "bump": (2000, unit, lambda x: 3 * bump(x, 0.5, 0.06), lambda x: 0.5 + 0 * x, stats.t(3)),
    "spread": (2000, unit, lambda x: 0 * x, lambda x: 1 + 0.7 * sin(12 * x), gauss),
    "small": (100, unit, wave, lambda x: 1 + 0 * x, gauss),
}
for _tau in (0.5, 0.9):
    _designs = {name: quantile(*own, tau=_tau) for name, own in _SPREADS.items()}
    _designs["shape"] = changing_shape(_tau)
    for _name, _shared in (("memory", arma([0.7])), ("clusters", 40)):
        _designs[_name] = quantile(1500, unit, wave, np.exp, gauss, tau=_tau, shared=_shared)
    _designs["storms"] = storms(_tau)
    DESIGNS |= {f"quantile/{name}{100 * _tau:.0f}": own for name, own in _designs.items()}
