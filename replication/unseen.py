"""Designs that no constant was tuned on, by family/name. Keep it so: tune on designs.py.

Each is fitted on the default grid, and judged at fixed points between which that is interpolated.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy import cos, exp, log1p, pi, sin, sqrt, tanh
from scipy import special, stats

import smoothband as sb
from replication.designs import Curve, Random, arma, bump, heavy, normal, skewed, unit

Noise = Callable[[Random, int], np.ndarray]


class Unseen(NamedTuple):
    """How to draw and fit a sample, and the truth."""

    fit: Callable[[Random], xr.Dataset]
    #: Where the curve is judged, or None if its jump or its slope is.
    points: np.ndarray | None
    truth: np.ndarray


class Mixture:
    """A mixture of laws, each given with its share."""

    def __init__(self, *parts: tuple[float, Any]) -> None:
        self.parts = parts

    def rvs(self, n: int, random_state: Random) -> np.ndarray:
        """Draw n values."""
        counts = random_state.multinomial(n, [share for share, _ in self.parts])
        laws = (law for _, law in self.parts)
        draws = [law.rvs(k, random_state=random_state) for law, k in zip(laws, counts, strict=True)]
        return random_state.permutation(np.concatenate(draws))

    def pdf(self, x: np.ndarray) -> Any:
        """Return the density."""
        return sum(share * law.pdf(x) for share, law in self.parts)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles of a large seeded sample."""
        return np.quantile(self.rvs(20_000, np.random.default_rng(0)), levels)


_LEVELS = np.linspace(0.03, 0.97, 31)


def _ripple(x: Any) -> Any:
    return exp(-2 * x) * cos(11 * x) * 2.5


def _ledge(x: Any) -> Any:
    return 1.5 * tanh(14 * (x - 0.62)) - x


def _arch(x: Any) -> Any:
    return 9 * x * (1 - x) ** 2 + x


def _mean(
    n: int,
    law: Any,
    curve: Curve,
    sd: Any,
    *,
    noise: Noise = normal,
    truth: Any = None,
    **options: Any,
) -> Unseen:
    """y = curve(x) + sd noise, where sd may depend on x."""

    def fit(random: Random) -> xr.Dataset:
        x = law.rvs(n, random_state=random).astype(float)
        return sb.smooth(
            curve(x) + (sd(x) if callable(sd) else sd) * noise(random, n), x, **options
        )

    points = np.unique(law.ppf(_LEVELS))
    return Unseen(fit, points, (truth or curve)(points))


def _weighted(random: Random) -> xr.Dataset:
    x = random.random(300)
    return sb.smooth(_arch(x) + normal(random, 300) / 2, x, weights=random.lognormal(0, 1.8, 300))


def _clusters(count: int, *, side_by_side: bool) -> Unseen:
    """Clusters of unequal sizes, which hold a third of the variance."""

    def fit(random: Random) -> xr.Dataset:
        x, edges = random.random(600), np.sort(random.random(count - 1))
        label = np.searchsorted(edges, x if side_by_side else random.random(600))
        y = _arch(x) + 0.5 * normal(random, 600) + 0.35 * normal(random, count)[label]
        return sb.smooth(y, x, cluster=label)

    return Unseen(fit, _LEVELS, _arch(_LEVELS))


def _shared(values: int, each: float, share: float, curve: Curve = _ledge) -> Unseen:
    """Values with about ``each`` rows, which have a ``share`` of their noise in common."""

    def fit(random: Random) -> xr.Dataset:
        x = (np.arange(values) + 0.8 * random.random(values)) / (values - 0.2)
        rows = np.arange(values).repeat(1 + random.poisson(each - 1, values))
        noise = sqrt(share) * heavy(random, values)[rows] / sqrt(3)
        noise += sqrt(1 - share) * normal(random, rows.size)
        return sb.smooth(curve(x[rows]) + 0.4 * noise, x[rows])

    return Unseen(fit, _LEVELS[2:-2], curve(_LEVELS[2:-2]))


def _jump(n: int, *, step: float = 0.0, heap: float = 0.0, take_up: float = 0.0) -> Unseen:
    """A jump of 1. A ``heap`` of rows with a higher mean lies on the cutoff."""

    def fit(random: Random) -> xr.Dataset:
        x = random.triangular(-1, -0.2, 1, n)
        on_cutoff = random.random(n) < heap * random.random()
        x = np.where(on_cutoff, 0, step * np.round(x / step) if step else x)
        treated = 1.0 * (random.random(n) < 0.15 + take_up * (x >= 0) if take_up else x >= 0)
        y = sin(2.5 * x) + np.abs(x) * x + treated + normal(random, n) / 2
        y += on_cutoff * random.random()
        options: dict[str, Any] = {"fuzzy": treated} if take_up else {}
        return sb.smooth(y, x, cutoff=0, **options)

    return Unseen(fit, None, np.ones(1))


def _heap_beside_cutoff(random: Random) -> xr.Dataset:
    """Whole numbers that thin out fast from a cutoff, with extra rows of a higher mean by it."""
    x = random.geometric(random.uniform(0.03, 0.25), random.integers(60, 900)) - 0.5
    x *= random.choice([-1, 1], x.size)
    extra = random.random(x.size) < 0.1 * random.random()
    x[extra] = 0.5 if random.random() < 0.7 else 0.02 * random.random()
    return sb.smooth(x / 20 + (x > 0) + extra + normal(random, x.size) / 2, x, cutoff=0)


def _bend_at_cutoff(random: Random) -> xr.Dataset:
    x = random.uniform(-1, 1, 1000)
    return sb.smooth(2 * sin(14 * x) + (x > 0) + normal(random, 1000) / 3, x, cutoff=0, h="common")


def _density(
    n: int,
    law: Any,
    record: Callable[[Random, np.ndarray], np.ndarray] | None = None,
    share: float = 1.0,
    **options: Any,
) -> Unseen:
    """``record`` rounds or repeats the values, and leaves a ``share`` of them outside atoms."""

    def fit(random: Random) -> xr.Dataset:
        x = law.rvs(n, random_state=random)
        return sb.density(record(random, x) if record else x, **options)

    points = np.linspace(*law.ppf(np.array([0.02, 0.98])), 31)
    return Unseen(fit, points, share * law.pdf(points))


def _rounded(*steps: tuple[float, float]) -> Callable[[Random, np.ndarray], np.ndarray]:
    """Round each value to one of some steps, each given with its share. A step of 0 is exact."""

    def record(random: Random, x: np.ndarray) -> np.ndarray:
        step = random.choice([step for step, _ in steps], x.size, p=[share for _, share in steps])
        return np.where(step > 0, step * np.round(x / np.where(step > 0, step, 1)), x)

    return record


def _with_codes(random: Random, x: np.ndarray) -> np.ndarray:
    """Replace 12% of the values by some of seven codes, and round the others at times."""
    x = _rounded((1, 0.7), (6, 0.3))(random, x) if random.random() < 0.5 else x
    codes = np.array([0, 24, 36, 17, 41, 29, 53])[: random.integers(2, 8)]
    shares = random.dirichlet(np.ones(codes.size))
    return np.where(random.random(x.size) < 0.12, random.choice(codes, x.size, p=shares), x)


def _repeated(step: float, extra: float) -> Callable[[Random, np.ndarray], np.ndarray]:
    """Round the values to a step, and give each ``extra`` copies on average."""
    return lambda random, x: (step * np.round(x / step)).repeat(1 + random.poisson(extra, x.size))


def _logs_of_counts(random: Random, x: np.ndarray) -> np.ndarray:
    """Round exp(x) to whole numbers, and at times repeat the rows."""
    return np.log(np.maximum(exp(x).round(), 1)).repeat(
        1 + random.poisson(random.choice([0, 1.5]), x.size)
    )


def _clustered_density(random: Random) -> xr.Dataset:
    label = random.choice(5, 500, p=[0.55, 0.2, 0.1, 0.1, 0.05])
    return sb.density(0.95 * normal(random, 500) + 0.312 * normal(random, 5)[label], cluster=label)


def _density_jump(random: Random) -> xr.Dataset:
    x = random.logistic(size=1200)
    x[: random.integers(40)] = random.random() / 2
    return sb.density(x, cutoff=0)


def _with_spikes(random: Random, n: int) -> np.ndarray:
    return random.laplace(size=n) + (random.random(n) < 0.08) * random.uniform(3, 30, n)


def _slopes(steps: int, noise: Noise) -> Unseen:
    """Fifty series without a trend."""

    def fit(random: Random) -> xr.Dataset:
        series = xr.DataArray([noise(random, steps) for _ in range(50)], dims=["cell", "t"])
        return sb.trend(series, dim="t")

    return Unseen(fit, None, np.zeros(50))


def _series(
    n: int,
    trend: Curve,
    noise: Noise,
    *,
    size: Curve = np.ones_like,
    extra: Curve = np.zeros_like,
    times: Callable[[Random, int], np.ndarray] | None = None,
    **options: Any,
) -> Unseen:
    """A trend on [0, 1], in noise of some ``size``. ``extra`` is a season, by the step."""

    def fit(random: Random) -> xr.Dataset:
        steps = np.arange(float(n))
        y = trend(steps / n) + size(steps / n) * noise(random, n) + extra(steps)
        x = times(random, n) if times else steps
        return sb.smooth(y[x.round().astype(int)], x, **options)

    return Unseen(fit, _LEVELS * n, trend(_LEVELS))


def _with_holes(random: Random, n: int) -> np.ndarray:
    """Return a share of the steps that differs between samples, a few of them off the lattice."""
    steps = np.flatnonzero(random.random(n) < random.uniform(0.38, 0.9)).astype(float)
    late = (random.random(steps.size) < 0.04 * random.random()) & (steps < n - 1)
    return steps + late * random.uniform(0, 0.45, steps.size)


def _in_bursts(random: Random, n: int) -> np.ndarray:
    return np.flatnonzero((np.arange(n) % 100 < 6) & (random.random(n) < 0.9)).astype(float)


def _weather(random: Random, n: int) -> np.ndarray:
    """Return a fast memory, and a slow one that is larger in the second half."""
    return arma([0.5])(random, n) + np.linspace(0.2, 0.9, n) * arma([0.96])(random, n)


def _spikes(t: Any) -> Any:
    return t + 6 * bump(t, 0.28, 0.012) - 4 * bump(t, 0.53, 0.03) + 3 * (t > 0.77)


def _sawtooth(period: float, growth: float = 0.0) -> Curve:
    return lambda step: (1 + growth * step) * 4 * ((step % period + 0.5) / period - 0.5)


def _counts(n: int, family: Any, predictor: Curve, dispersion: float = 0.0) -> Unseen:
    """Binary or counted outcomes, whose predictor is on the scale of the link."""
    inverse = special.expit if family == "binomial" else exp

    def fit(random: Random) -> xr.Dataset:
        x = random.random(n)
        mean = inverse(predictor(x))
        if dispersion:
            mean = mean * random.gamma(1 / dispersion, dispersion, n)
        y = random.random(n) < mean if family == "binomial" else random.poisson(mean)
        return sb.smooth(1.0 * y, x, family=family)

    return Unseen(fit, _LEVELS, inverse(predictor(_LEVELS)))


def _quantile(
    n: int, tau: float, law: Any, *, step: float = 0.0, floor: float = -np.inf, **options: Any
) -> Unseen:
    """Noise of some law that fans out along x. y is rounded to a ``step``, above a ``floor``."""

    def fit(random: Random) -> xr.Dataset:
        x = random.random(n)
        y = _arch(x) + (0.3 + x) * law.rvs(n, random_state=random)
        y = np.maximum(step * np.round(y / step) if step else y, floor)
        return sb.quantiles(y, x, tau=[tau], **options).isel(tau=0)

    return Unseen(fit, _LEVELS, np.maximum(_arch(_LEVELS) + (0.3 + _LEVELS) * law.ppf(tau), floor))


def _quantile_with_control(random: Random) -> xr.Dataset:
    """A control that is skewed and moves the spread, in 30 clusters that share some noise."""
    x, label, control = random.random(400), random.integers(30, size=400), 2 * skewed(random, 400)
    noise = 0.8 * normal(random, 400) + 0.6 * normal(random, 30)[label]
    y = _arch(x) + control - control.mean() + (1 + 0.4 * (control - control.mean())) * noise
    return sb.quantiles(y, x, tau=[0.75], controls=control, cluster=label).isel(tau=0)


_ISLANDS = Mixture(
    (0.5, stats.uniform(0, 0.3)), (0.04, stats.uniform(0.45, 0.02)), (0.46, stats.uniform(0.7, 0.3))
)
_CLUMPS = Mixture(*[(0.2, stats.norm(centre, 0.012)) for centre in (0.05, 0.2, 0.45, 0.6, 0.95)])
_SHOULDER = Mixture((0.7, stats.norm(0, 1)), (0.3, stats.norm(1.8, 0.35)))
_APART = Mixture((0.6, stats.uniform(0, 1)), (0.4, stats.norm(3, 0.25)))
_MONTHS = stats.gamma(5, scale=7)


def _planned(values: list[float], each: int, curve: Curve, sd: float, **options: Any) -> Unseen:
    """A few values of x. The curve is judged at them, and midway between them."""
    x, at = np.repeat(values, each), np.union1d(values, np.convolve(values, [0.5, 0.5], "valid"))
    function = sb.quantiles if "tau" in options else sb.smooth

    def fit(random: Random) -> xr.Dataset:
        return function(curve(x) + sd * normal(random, x.size), x, **options).squeeze()

    return Unseen(fit, at, curve(at))


def _table(x: np.ndarray, exposure: np.ndarray, rate: Curve, frailty: float) -> Unseen:
    """Counts over some exposures, with a noise of some variance on their log."""

    def fit(random: Random) -> xr.Dataset:
        noise = exp(sqrt(frailty) * normal(random, x.size) - frailty / 2)
        counts = random.poisson(exposure * rate(x) * noise)
        return sb.smooth(counts, x, family="poisson", exposure=exposure)

    return Unseen(fit, _LEVELS, rate(_LEVELS))


def _along_time(n: int, memory: float, *, of_density: bool = False) -> Unseen:
    """An x and errors that each have memory along a time."""
    law = stats.norm(0.5, 0.3)

    def fit(random: Random) -> xr.Dataset:
        x, time = 0.5 + 0.3 * arma([memory])(random, n), np.arange(n)
        if of_density:
            return sb.density(x, time=time)
        return sb.smooth(_ledge(x) + arma([memory])(random, n), x, time=time)

    return Unseen(fit, _LEVELS, law.pdf(_LEVELS) if of_density else _ledge(_LEVELS))


def _in_runs(n: int, run: float, share: float) -> Unseen:
    """A large sample whose runs of neighbours along x share part of their noise."""

    def fit(random: Random) -> xr.Dataset:
        x, runs = np.sort(random.random(n)), np.cumsum(random.random(n) < 1 / run)
        shared = sqrt(share) * normal(random, runs[-1] + 1)[runs]
        return sb.smooth(_ledge(x) + shared + sqrt(1 - share) * normal(random, n), x)

    return Unseen(fit, _LEVELS, _ledge(_LEVELS))


def _in_clumps(random: Random) -> xr.Dataset:
    """A large sample of a beta law, whose rows come in clumps."""
    centres = stats.beta(2, 3).rvs(1500, random_state=random)
    x = centres.repeat(random.geometric(1 / 8, centres.size))
    return sb.density(x + 2e-4 * normal(random, x.size))


def _beside_curve(n: int, values: int, control: Curve, family: str | None = None) -> Unseen:
    """A curve with a related smooth control, which has so many values."""
    common, own = np.random.default_rng(n).normal(size=(2, n))
    x, z = special.ndtr(common), np.floor(values * special.ndtr(common / 2 + 0.87 * own)) / values
    link, mean = _arch(x) / 2 + control(z), np.exp if family else np.asarray

    def fit(random: Random) -> xr.Dataset:
        y = random.poisson(mean(link)) if family else link + 0.5 * random.normal(size=n)
        options: dict[str, Any] = {"data": {"y": y, "x": x, "z": z}, "family": family}
        return sb.smooth("y ~ x + s(z)", **options)

    return Unseen(fit, _LEVELS, mean(_arch(_LEVELS) / 2 + control(z).mean()))


#: The levels of both columns at which a plane is judged.
_PAIRS = np.column_stack([_LEVELS, _LEVELS[np.arange(31) * 12 % 31]]) * 0.8 + 0.1


def _surface(n: int, mean: Callable[..., Any], sd: float, decimals: int = 15) -> Unseen:
    """Return a surface on rows that thin out towards the edges. Without ``sd``, y is a count."""

    def fit(random: Random) -> xr.Dataset:
        a, b = random.beta(2, 2, n).round(decimals), random.beta(1.5, 2, n)
        y = mean(a, b) + sd * random.normal(size=n) if sd else random.poisson(exp(mean(a, b)))
        return sb.smooth(
            "y ~ s(a, b)", data={"a": a, "b": b, "y": y}, family=None if sd else "poisson"
        )

    return Unseen(fit, _PAIRS, mean(*_PAIRS.T) if sd else exp(mean(*_PAIRS.T)))


def _joint(n: int, first: Any, second: Any, heaps: int = 0, zeros: float = 0.0) -> Unseen:
    """Return two independent columns, of which the first may have heaps or zeros."""

    def fit(random: Random) -> xr.Dataset:
        a, b, lot = (
            first.rvs(n, random_state=random),
            second.rvs(n, random_state=random),
            random.random(n),
        )
        a = (
            np.where(lot < 0.4, heaps * np.round(a / heaps), a.round())
            if heaps
            else a * (lot >= zeros)
        )
        return sb.density(["a", "b"], data={"a": a, "b": b})

    a, b = first.ppf(_PAIRS[:, 0]), second.ppf(_PAIRS[:, 1])
    return Unseen(fit, np.column_stack([a, b]), (1 - zeros) * first.pdf(a) * second.pdf(b))


def _beside_surface(random: Random) -> xr.Dataset:
    a, b, draw = random.random((3, 1200))
    place, x = sin(7 * a) * cos(5 * b), np.clip(draw + 0.15 * sin(7 * a) * cos(5 * b), 0, 1)
    y = _arch(x) + place - place.mean() + 0.4 * random.normal(size=1200)
    return sb.smooth("y ~ x + s(a, b)", data={"a": a, "b": b, "x": x, "y": y})


def _survey_along_x(random: Random) -> xr.Dataset:
    """Draw 16 units that each lie in a stretch of x, so that a window rests on few."""
    unit = np.arange(16).repeat(40)
    x = (unit + 3 * random.random(unit.size) - 1) / 16
    y = _arch(x) + 0.05 * random.normal(size=16)[unit] + 0.3 * random.normal(size=unit.size)
    return sb.smooth(y, x, survey=sb.Survey(cluster=unit, strata=unit % 4))


UNSEEN = {
    "mean/arch, 60 rows": _mean(60, unit, _arch, 0.4),
    "mean/ripple": _mean(500, stats.beta(1.4, 2), _ripple, 0.6),
    "mean/ledge, skewed noise": _mean(400, unit, _ledge, lambda x: 0.2 + x, noise=skewed),
    "mean/flat, heavy noise": _mean(1500, stats.logistic(), np.zeros_like, 1.0, noise=heavy),
    "mean/faint waves": _mean(3000, unit, lambda x: 0.25 * sin(70 * x), 1.0),
    "mean/long tail of x": _mean(500, stats.lomax(1.5), lambda x: log1p(8 * x), 0.5),
    "mean/islands": _mean(120, _ISLANDS, _arch, 0.3),
    "mean/clumps": _mean(200, _CLUMPS, _ledge, 0.4),
    "mean/12,000 rows": _mean(12_000, unit, lambda x: bump(x, 0.4, 0.004), 0.5),
    "mean/past the ends": _mean(30, _CLUMPS, _arch, 0.2, eval=np.linspace(-0.3, 1.3, 200)),
    "mean/slope": _mean(800, unit, _arch, 0.3, truth=lambda x: 10 - 36 * x + 27 * x * x, deriv=1),
    "mean/four times too wide": _mean(500, unit, _ripple, 0.5, adjust=4),
    "mean/narrow, on few values": _mean(150, stats.randint(0, 25), sqrt, 0.5, h=1.6),
    "mean/circle": _mean(400, unit, lambda x: exp(1.5 * cos(2 * pi * x - 0.7)), 0.7, period=1),
    "mean/wild weights": Unseen(_weighted, _LEVELS, _arch(_LEVELS)),
    "clusters/7 throughout": _clusters(7, side_by_side=False),
    "clusters/25 side by side": _clusters(25, side_by_side=True),
    "ties/18 values": _shared(18, 12, 0.4, _arch),
    "ties/45 values": _shared(45, 6, 0.15),
    "ties/130 values": _shared(130, 2.5, 0.6, _spikes),
    "ties/a few copies": _shared(500, 1.04, 1.0),
    "ties/little shared": _shared(1500, 4, 0.05),
    "ties/nothing shared": _shared(60, 8, 0.0, _ripple),
    "cutoff/sharp": _jump(700),
    "cutoff/heap on it": _jump(1500, step=0.02, heap=0.04),
    "cutoff/heap beside it": Unseen(_heap_beside_cutoff, None, np.ones(1)),
    "cutoff/bend at it": Unseen(_bend_at_cutoff, None, np.ones(1)),
    "cutoff/weak first stage": _jump(1500, take_up=0.35),
    "cutoff/density": Unseen(_density_jump, None, np.zeros(1)),
    "density/shoulder": _density(700, _SHOULDER),
    "density/50 rows": _density(50, stats.gumbel_r()),
    "density/bound": _density(300, stats.halfnorm()),
    "density/apart": _density(400, _APART),
    "density/narrowed": _density(200, stats.laplace(), adjust=0.4),
    "density/5 clusters": Unseen(
        _clustered_density, 4 * _LEVELS - 2, stats.norm.pdf(4 * _LEVELS - 2)
    ),
    "rounded/one scale": _density(150, _MONTHS, _rounded((1, 1))),
    "rounded/half years": _density(900, _MONTHS, _rounded((1, 0.8), (6, 0.15), (12, 0.05))),
    "rounded/faint heaps": _density(1500, _MONTHS, _rounded((1, 0.93), (4, 0.07))),
    "rounded/some exact": _density(600, _MONTHS, _rounded((0, 0.6), (3, 0.3), (12, 0.1))),
    "rounded/codes": _density(900, _MONTHS, _with_codes, 0.88),
    "rounded/copies": _density(250, _MONTHS, _repeated(0.01, 2.0)),
    "rounded/copies on a scale": _density(300, _MONTHS, _repeated(0.5, 1.5)),
    "rounded/logs of counts": _density(500, stats.norm(3.6, 0.4), _logs_of_counts),
    "series/white, 70 steps": _series(70, _arch, arma()),
    "series/white ripple": _series(350, _ripple, skewed),
    "series/short memory": _series(140, _ledge, arma([0.45])),
    "series/long memory": _series(800, _arch, arma([0.88], white=0.3)),
    "series/near a random walk": _series(400, _arch, arma([0.97])),
    "series/smooth noise": _series(500, _ripple, arma([0.5], [0.9, 0.4])),
    "series/growing noise": _series(600, _ledge, arma([0.55]), size=lambda t: 0.3 + 1.5 * t * t),
    "series/events": _series(700, _spikes, arma([0.4])),
    "series/cycles": _series(900, lambda t: 2 * sin(45 * t) + 0.5 * sin(260 * t), arma([0.6])),
    "series/holes": _series(700, _ledge, arma([0.75]), times=_with_holes),
    "series/bursts": _series(3000, _arch, arma([0.8]), times=_in_bursts, errors="serial"),
    "series/weather": _series(5000, _arch, _weather),
    "series/weekly": _series(300, _ledge, arma([0.5]), extra=_sawtooth(7, 0.004), season=7),
    "series/sharp season": _series(600, _arch, arma([0.3]), extra=_sawtooth(150), season=150),
    "series/slipping season": _series(400, _arch, arma([0.3]), extra=_sawtooth(20.8), season=20),
    "series/two seasons of 30": _series(
        64, _arch, arma(), extra=lambda step: 5 * _sawtooth(30)(step), season=30
    ),
    "series/sawtooth": _series(600, lambda t: 5 * _sawtooth(50)(600 * t), arma([0.5])),
    "robust/spikes": _mean(300, stats.beta(1, 3), _ripple, 0.3, noise=_with_spikes, robust=True),
    "robust/ledge": _mean(500, stats.uniform(), _ledge, 0.04, noise=_with_spikes, robust=True),
    "trend/short": _slopes(55, arma([0.4])),
    "trend/two memories": _slopes(700, arma([0.93], [-0.6])),
    "link/rare events": _counts(900, "binomial", lambda x: _arch(x) - 4.2),
    "link/steep odds": _counts(400, "binomial", lambda x: 2 * _ledge(x)),
    "link/overdispersed": _counts(300, "poisson", _ripple, 0.4),
    "planned/decades": _planned([0, 0.01, 0.03, 0.1, 0.3, 1], 12, lambda x: x / (x + 0.05), 0.1),
    "planned/peak": _planned([0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.7, 1], 30, _arch, 0.3),
    "planned/medians": _planned([0, 0.1, 0.2, 0.4, 0.6, 0.65, 0.7, 1], 40, _ledge, 0.5, tau=0.5),
    "link/table": _table(np.linspace(0, 1, 14), np.full(14, 300), lambda x: exp(_ledge(x)), 0),
    "link/unequal": _table(
        np.linspace(0, 1, 400), exp(4 + 2 * sin(np.arange(400) ** 2)), lambda x: exp(_arch(x)), 0.1
    ),
    "time/faint": _along_time(400, 0.25),
    "time/long": _along_time(900, 0.93),
    "time/density": _along_time(1200, 0.7, of_density=True),
    "grain/long runs": _in_runs(12_000, 20, 0.5),
    "grain/short runs": _in_runs(20_000, 5, 0.3),
    "grain/clumps": Unseen(_in_clumps, _LEVELS[:-4], stats.beta(2, 3).pdf(_LEVELS[:-4])),
    "smooth control/ripple": _beside_curve(150, 1000, _ripple),
    "smooth control/twelve values": _beside_curve(600, 12, _ledge),
    "smooth control/rare events": _beside_curve(500, 1000, lambda z: _ripple(z) - 2, "poisson"),
    "plane/saddle": _surface(700, lambda a, b: sin(5 * a - 2) * tanh(4 * b - 2), 0.4),
    "plane/crater": _surface(2500, lambda a, b: _ripple(np.hypot(a - 0.5, b - 0.4)), 0.5),
    "plane/faint": _surface(400, lambda a, b: _arch(a) * b, 0.6, decimals=1),
    "plane/counts": _surface(900, lambda a, b: _ledge(a * b + 0.3) - 0.8, 0),
    "joint/skewed": _joint(900, stats.gamma(3), stats.t(4)),
    "joint/heaped": _joint(4000, stats.norm(40, 11), stats.beta(1, 3), heaps=5),
    "joint/zeros": _joint(1500, stats.lognorm(0.5), stats.logistic(), zeros=0.04),
    "smooth control/surface": Unseen(_beside_surface, _LEVELS, _arch(_LEVELS)),
    "survey/units along x": Unseen(_survey_along_x, _LEVELS, _arch(_LEVELS)),
    "quantile/median": _quantile(300, 0.5, stats.laplace()),
    "quantile/control": Unseen(
        _quantile_with_control, _LEVELS, _arch(_LEVELS) + stats.norm.ppf(0.75)
    ),
    "quantile/tail": _quantile(250, 0.93, stats.gumbel_r()),
    "quantile/rounded, with a floor": _quantile(400, 0.3, stats.norm(), step=0.25, floor=0.5),
}
