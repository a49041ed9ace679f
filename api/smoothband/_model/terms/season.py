"""A season in `smooth`: Fourier terms that enter as controls do, and are set to 0."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from smoothband._base import limits
from smoothband._base.errors import DataError, show
from smoothband._base.tuning import Tuning
from smoothband._input.columns import Column
from smoothband._input.period import Period
from smoothband._input.quantiles import quantiles
from smoothband._input.table import Table
from smoothband._model.terms.base import LinearTerm, Regressor
from smoothband._model.terms.coefficients import Coefficients
from smoothband._results.schema import PHASE, Fields, on
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.values import count_values
from smoothband_engine.runtime.jit import Floats, Ints, Mask
from smoothband_engine.runtime.threads import even_blocks

#: The names that a season adds to a result.
SEASON_NAMES = ("season", "season_se", "season_ci", PHASE, "period")
#: A term that keeps less than this share of its sum of squares repeats the earlier ones.
_DEPENDENT = 1e-4
#: The data must span two periods, to the rounding of a calendar.
_LEAST_REPEATS = 1.99
#: A period must span two steps of x, likewise.
_LEAST_STEPS = 1.9
#: The usual step may be this much longer than the mean one, as a month of 31 days is.
_LONG_STEP = 1.025
#: The most phases of a lattice that a result lists.
_MOST_PHASES = 400
#: The phases that it lists where rows lie on no such lattice.
_PHASES = 365
#: The phases that it lists for several periods: the quarter hours of a week.
_SHARED_PHASES = 672
#: Phases that differ by less are one, but for their rounding.
_SAME_PHASE = 1e-4
#: Rows whose waves stay in the processor's cache.
_IN_CACHE = 1 << 12


@dataclass(frozen=True)
class SeasonTuning(Tuning):
    """How many harmonics a season gets, and at which phases it is reported."""

    #: The harmonics that are tried first. They double while the upper half is needed.
    first_harmonics: int = 8
    #: The most harmonics: those of a week of hours.
    most_harmonics: int = 84
    #: Each harmonic needs this many rows, which is two for each coefficient.
    rows_per_harmonic: float = 4.0
    #: The first harmonic is needed if its Wald statistic, of 2 degrees of freedom, passes this.
    critical_wald: float = 8.0
    #: Harmonic k must pass that by this times log(k), since many are tested.
    penalty: float = 2.0
    #: This many times the needed harmonics are kept, since the next few are seldom 0.
    spare_multiple: float = 1.3
    #: The fewest harmonics that are kept. Three give each day of a week its own value.
    least_harmonics: int = 3
    #: A stretch of the period without rows has no season, if chance cannot leave it empty and it is
    #: over this share of the period.
    least_hole: float = 0.03


SEASON = SeasonTuning()


def _rounded(phase: Floats, digits: int) -> Floats:
    """Return the distinct phases, to so many digits."""
    steps = np.rint(phase * 10**digits).astype(np.int64)
    return np.flatnonzero(np.bincount(steps)) / 10**digits


def _phases_in_table(table: Table, period: Period) -> Floats:
    return _rounded(period.phase(table["x"]), 5)


def _phases(table: Table, period: Period) -> Floats:
    """Return the lattice that a table's phases lie on, or else a fine grid."""
    if np.isnan(table.get("x")[:1]).any():  # A lazy cube's x is not known yet.
        return np.arange(_PHASES) / _PHASES
    observed = np.unique(np.concatenate(table.each(_phases_in_table, period)) % 1)
    count = round(1 / np.diff(observed, append=observed[0] + 1).min())
    if count <= _MOST_PHASES:
        off = (observed - observed[0]) * count
        if np.abs(off - off.round()).max() < 0.05:
            return (
                np.arange(count) + ((observed[0] * count + 0.05) % 1 - 0.05).clip(0).round(3)
            ) / count
    return np.arange(_PHASES) / _PHASES


def _waves(phase: Floats, harmonics: Sequence[int]) -> Floats:
    """Return the cosine and the sine of each harmonic."""
    out, first = np.empty((len(harmonics), 2, phase.size)), np.exp(2j * np.pi * phase)
    wave, reached = np.ones(phase.size, complex), 0
    for line, harmonic in zip(out, harmonics, strict=True):
        for _ in range(harmonic - reached):
            wave *= first
        line[0], line[1], reached = wave.real, wave.imag, harmonic
    return out.reshape(-1, phase.size)


def _orthonormal(gram: Floats) -> tuple[Floats, Ints]:
    """Return the mixtures that make some terms orthonormal in their order, and which have one."""
    mixtures, kept = np.zeros((0, len(gram))), list[int]()
    for j, term in enumerate(np.eye(len(gram))):
        for _ in range(2):
            term = term - (mixtures @ (gram @ term)) @ mixtures
        if (left := term @ gram @ term) > _DEPENDENT:
            mixtures, kept = np.vstack([mixtures, term / np.sqrt(left)]), [*kept, j]
    return mixtures, np.array(kept, np.int64)


def _near(observed: Floats, grid: Floats, harmonics: int) -> Mask:
    """Tell which phases of a grid have rows near them."""
    observed = np.concatenate([observed[-1:] - 1, observed, observed[:1] + 1])
    short, usual, long = np.quantile(np.diff(observed), [0.2, 0.5, 0.8])
    by_chance = 1.5 if long < 1.2 * short else 1.5 * (np.log(observed.size) + 4)
    hole = min(max(by_chance * usual, SEASON.least_hole), 0.505 / max(harmonics, 3))
    after = np.searchsorted(observed, grid).clip(1, observed.size - 1)
    below, above = grid - observed[after - 1], observed[after] - grid
    return (below + above <= hole) | (np.minimum(below, above) < 0.6 / grid.size)


def _waves_on_grid(observed: Floats, grid: Floats, harmonics: Sequence[int]) -> Floats:
    """Return the waves, joined by lines if rows have few phases. Between those they would ring."""
    on_grid = _waves(grid, harmonics)
    if 4 * observed.size > grid.size or 4 * max(harmonics) < observed.size:
        return on_grid
    # The two phases of the grid around each that rows have keep their values.
    after = np.searchsorted(grid, observed - _SAME_PHASE)
    between = np.abs(grid[after % grid.size] - observed % 1) > _SAME_PHASE
    kept = np.union1d(after, after[between] - 1) % grid.size
    return np.array([np.interp(grid, grid[kept], line[kept], period=1) for line in on_grid])


def _highest(part: Part) -> float:
    return part.rows.x[-1]


def _gaps(highest: Floats, part: Part) -> Floats:
    """Return the distance from each distinct x to the one before, given each part's greatest."""
    return np.diff(np.append(highest[: part.number][-1:], part.distinct))


def _usual_step(rows: Sample) -> float:
    """Return the median distance between adjacent values of x."""
    highest, distinct = rows.together(partial(rows.each, _highest), partial(count_values, rows))
    return float(
        quantiles(rows, partial(_gaps, np.array(highest)), np.array([0.5]), distinct - 1)[0]
    )


class Seasons(LinearTerm):
    """The periods of a call, and the phases at which its result gives their seasons."""

    settled = False
    #: Whether a result holds the seasons.
    reported = True

    def __init__(self, table: Table, season: Any) -> None:
        self.listed = isinstance(season, list | tuple | np.ndarray)
        periods = [
            Period.read(table, "season", one) for one in (season if self.listed else [season])
        ]
        if not periods or len({period.length for period in periods}) < len(periods):
            raise ValueError(f"season must list periods, each once; got {show(season)}.")
        self.column, self.cycles = table["x"].without_rows(), periods
        self.phases = np.arange(_SHARED_PHASES) / _SHARED_PHASES
        if len(periods) == 1:
            self.phases = _phases(table, periods[0])

    def coords(self) -> dict[str, Any]:
        """Return the coordinates of the seasons."""
        coords: dict[str, Any] = {PHASE: (PHASE, self.phases, {"long_name": "share of the period"})}
        names = [p.label if isinstance(p.label, str) else f"{p.label:.10g}" for p in self.cycles]
        return coords | ({"period": np.array(names, dtype=object)} if self.listed else {})

    def attrs(self) -> dict[str, Any]:
        """Name the periods."""
        labels = [period.label for period in self.cycles]
        monthly = any(period.monthly for period in self.cycles)
        return {"season": labels if self.listed else labels[0], "monthly": monthly or None}

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        return {f"phase {k}": period.phase(table["x"]) for k, period in enumerate(self.cycles)}

    def for_rows(self, rows: Sample) -> "Harmonics":
        """Return the first few harmonics, unless the rows are too few or too far apart."""
        column, step = self.column, _usual_step(rows)
        span, lengths = rows.range + step, np.array([period.length for period in self.cycles])
        for period, length in zip(self.cycles, lengths, strict=True):
            if span / length < _LEAST_REPEATS:
                raise DataError(
                    f"season={show(period.label)} needs two whole periods of data, or it cannot be "
                    f"told from the trend; {column.title} spans {span / length:.3g}."
                )
            if length < _LEAST_STEPS * step:
                raise DataError(
                    f"season={show(period.label)} needs at least two values of x in a period, but "
                    f"those of {column.title} lie {step:.3g}{' days' * bool(column.clock)} apart."
                )
        affordable = rows.n / SEASON.rows_per_harmonic / lengths.size
        most = np.minimum(
            _LONG_STEP * lengths / step / 2 + 0.1, min(SEASON.most_harmonics, affordable)
        )
        most = np.maximum(most, 1).astype(np.int64)
        repeats = span / lengths.max()
        basis = Basis.of(self, rows, np.minimum(most, SEASON.first_harmonics), repeats)
        return Harmonics(self, rows, repeats, most, basis)

    def regressors(self, rows: Sample) -> list[Regressor]:
        return self.for_rows(rows).regressors(rows)


def _distinct_harmonics(lengths: Floats, k: int, count: int, repeats: float) -> list[int]:
    """List the first harmonics of period k, less any that a shorter period has."""
    ratios = lengths[k] / lengths[lengths < lengths[k]]
    every = np.arange(1, count + 1)
    turns = every[:, None] / ratios
    # Two frequencies are told apart once they differ by a cycle over the whole series.
    apart = np.abs(turns - np.maximum(turns.round(), 1)) * ratios * repeats >= 0.5
    return every[apart.all(axis=1)].tolist()


def _wave_sums(part: Part, harmonics: list[list[int]]) -> list[tuple[Floats, Floats, Floats]]:
    """Return for each period the sums of its waves and of their products, and its phases."""
    sums = []
    for k, of_period in enumerate(harmonics):
        phase, size = part.columns[f"phase {k}"], 2 * len(of_period)
        totals, products = np.zeros(size), np.zeros((size, size))
        for rows in even_blocks(phase.size, _IN_CACHE):
            waves = _waves(phase[rows], of_period)
            totals += waves.sum(axis=1)
            products += waves @ waves.T
        sums.append((totals, products, _rounded(phase, 4)))
    return sums


@dataclass
class _BasisValues:
    """Gives the (terms, rows) values of a basis at any part."""

    #: For each period: its harmonics, their mixtures, and what is subtracted from those.
    periods: list[tuple[list[int], Floats, Floats]]
    #: Whether the latest values are kept. On partitions they would outweigh the rows.
    remembers: bool
    #: The phases behind those values, and the values.
    _latest: tuple[Floats, Floats] | None = field(default=None, repr=False)

    def __call__(self, part: Part) -> Floats:
        if self._latest and self._latest[0] is part.columns["phase 0"]:
            return self._latest[1]
        sizes = [len(mixtures) for _, mixtures, _ in self.periods]
        values = np.empty((sum(sizes), part.rows.x.size))
        for k, lines in enumerate(np.split(values, np.cumsum(sizes)[:-1])):
            (harmonics, mixtures, centres), phase = self.periods[k], part.columns[f"phase {k}"]
            for rows in even_blocks(phase.size, _IN_CACHE):
                np.subtract(mixtures @ _waves(phase[rows], harmonics), centres, out=lines[:, rows])
        if self.remembers:
            self._latest = part.columns["phase 0"], values
        return values


@dataclass(frozen=True)
class Basis:
    """The Fourier terms of one group's seasons, made orthonormal."""

    #: The harmonics of each period.
    counts: Ints
    values: _BasisValues
    #: (periods, phases, terms) what each term adds to each season. NaN where no row is near.
    curves: Floats
    #: Each term's period and harmonic.
    period: Ints
    harmonic: Ints

    @classmethod
    def of(cls, seasons: Seasons, rows: Sample, counts: Ints, repeats: float) -> "Basis":
        """Return so many harmonics of each period, made orthonormal at the rows' phases in it."""
        size, grid = 2 * int(counts.sum()) * int(rows.sizes.max()), seasons.phases
        remedy = "Average the rows over a longer step first."
        limits.check("Rows times terms of the season", size, limits.ENTRIES, remedy)
        lengths = np.array([period.length for period in seasons.cycles])
        by_period = [_distinct_harmonics(lengths, k, n, repeats) for k, n in enumerate(counts)]
        if not all(by_period):
            raise DataError("The periods of season are too alike to be told apart: list only one.")
        values, curves, labels, by_part = [], [], [], rows.each(_wave_sums, by_period)
        for k, harmonics in enumerate(by_period):
            totals, products, phases = zip(*(sums[k] for sums in by_part), strict=True)
            mean, observed = sum(totals) / rows.n, np.unique(np.hstack(phases) % 1)
            on_grid = _waves_on_grid(observed, grid, harmonics)
            mixtures, kept = _orthonormal(sum(products) / rows.n - np.outer(mean, mean))
            if not kept.size:
                raise DataError(
                    f"Every row falls at one place in season={show(seasons.cycles[k].label)}."
                )
            near = _near(observed, grid, counts[k])
            centre = on_grid[:, near].mean(axis=1, keepdims=True) * (not near.all())
            values.append((harmonics, mixtures, mixtures @ centre))
            curves.append(np.where(near, mixtures @ (on_grid - centre), np.nan))
            labels += [(k, harmonics[j // 2]) for j in kept]
        period, harmonic = np.transpose(labels)
        apart = np.zeros((len(curves), grid.size, period.size))
        for k, curve in enumerate(curves):
            apart[k][:, period == k] = curve.T
        return cls(counts, _BasisValues(values, rows.in_memory), apart, period, harmonic)


@dataclass(frozen=True)
class Harmonics(LinearTerm):
    """One group's seasons, with as many harmonics as its rows show."""

    seasons: Seasons
    #: They carry the share of each period that has passed.
    rows: Sample
    #: How often the longest period fits into the data.
    repeats: float
    #: The most harmonics of each period that the rows can tell apart.
    most: Ints
    basis: Basis
    settled: bool = False

    @property
    def periods(self) -> tuple[float, ...]:  # type: ignore[override]
        return tuple(period.length for period in self.seasons.cycles)

    @property
    def memory_inflation(self) -> float:  # type: ignore[override]
        return self.repeats / (self.repeats - 1)

    def regressors(self, rows: Sample) -> list[Regressor]:
        column = Column("season", np.empty(0), None, "season")
        return [Regressor(column, np.zeros(self.basis.period.size), self.basis.values)]

    def _last_significant(self, coefficients: Coefficients) -> Ints:
        """Return each period's highest harmonic whose Wald statistic is significant, or else 1."""
        basis, last = self.basis, np.ones(self.most.size, np.int64)
        pull = coefficients.model.season_pull(np.eye(basis.period.size))
        variances = coefficients.products(pull, joint=False)[0]
        squares = np.nan_to_num(np.square(pull @ coefficients.model.coefficients) / variances)
        for k in range(last.size):
            wald = np.bincount(basis.harmonic[basis.period == k], squares[basis.period == k])
            log_number = np.log(np.maximum(np.arange(wald.size), 1))
            needed = wald > SEASON.critical_wald + SEASON.penalty * log_number
            last[k] = np.flatnonzero(needed).max(initial=1)
        return last

    def revised(self, trials: Sequence[Coefficients]) -> "Harmonics":
        """Try twice the harmonics if the upper half is needed, and else drop the needless."""
        if self.settled:
            return self
        before, last = self.basis.counts, np.max(list(map(self._last_significant, trials)), axis=0)
        counts = np.where(2 * last > before, np.minimum(2 * before, self.most), before)
        fits = 2 * counts.sum() * self.rows.n <= limits.ENTRIES // 4
        if settled := not ((counts > before).any() and fits):
            kept = np.maximum(np.ceil(SEASON.spare_multiple * last), SEASON.least_harmonics)
            counts = np.minimum(kept, before).astype(np.int64)
        if (counts == before).all():
            return replace(self, settled=True)
        basis = Basis.of(self.seasons, self.rows, counts, self.repeats)
        return replace(self, basis=basis, settled=settled)

    def same_columns(self, other: LinearTerm) -> bool:
        return isinstance(other, Harmonics) and other.basis is self.basis

    def fields(self, coefficients: Coefficients, level: float) -> Fields:
        """Return the seasons, with their errors and intervals."""
        from scipy.special import stdtrit

        basis, model, listed = self.basis, coefficients.model, self.seasons.listed
        curves = basis.curves.reshape(-1, basis.period.size)
        pull = model.season_pull(np.eye(basis.period.size))
        cov = coefficients.products(pull, joint=True)[0]
        shape, dims = basis.curves.shape[not listed : 2], ("period", PHASE)[not listed :]
        season = (curves @ (pull @ model.coefficients)).reshape(shape)
        se = np.sqrt(np.einsum("pi,ij,pj->p", curves, cov, curves, optimize=True)).reshape(shape)
        half = stdtrit(coefficients.df, (1 + level) / 2) * se
        ends = np.stack([season - half, season + half], axis=-1)
        return on(dims, season=season, season_se=se) | on((*dims, "bound"), season_ci=ends)
