"""A season in `smooth`: Fourier terms that enter as controls do, and are held at 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smoothband._base import limits
from smoothband._base.errors import DataError, show
from smoothband._input.columns import Column
from smoothband._input.period import Period
from smoothband._model.terms.coefficients import Coefficients
from smoothband._results.schema import PHASE, Fields, on
from smoothband_engine.runtime.jit import Floats, Ints

#: The names that a season adds to a result.
SEASON_NAMES = ("season", "season_se", "season_ci", PHASE, "period")
#: The harmonics that are tried first, and the most: those of a week of hours.
_FIRST, _MOST = 8, 84
#: A harmonic is needed if its chi-squared passes this, plus twice the logarithm of its number.
_SIGNIFICANT = 8.0
#: So many times as many are kept, since those just past the last significant one are seldom 0.
_SPARE = 1.3
#: A term that keeps less than this share of its sum of squares repeats the earlier ones.
_DEPENDENT = 1e-4
#: The most phases of a lattice that a result lists; the phases otherwise; those of several periods.
_MOST_PHASES, _PHASES, _SHARED_PHASES = 400, 365, 672


def _phases(phase: Floats) -> Floats:
    """Return the lattice that some phases lie on, or else a fine grid."""
    held = np.unique(np.round(phase, 5) % 1)
    count = round(1 / np.diff(held, append=held[0] + 1).min())
    if count <= _MOST_PHASES:
        off = (held - held[0]) * count
        if np.abs(off - off.round()).max() < 0.05:
            return (
                np.arange(count) + ((held[0] * count + 0.05) % 1 - 0.05).clip(0).round(3)
            ) / count
    return np.arange(_PHASES) / _PHASES


class Seasons:
    """The periods of a call, and the phases at which its result gives their seasons."""

    def __init__(self, column: Column, season: Any) -> None:
        self.listed = isinstance(season, list | tuple | np.ndarray)
        periods = [
            Period.read(column, "season", one) for one in (season if self.listed else [season])
        ]
        if not periods or len({period.length for period in periods}) < len(periods):
            raise ValueError(f"season must list periods, each once; got {show(season)}.")
        self.periods = periods
        self.phases = np.arange(_SHARED_PHASES) / _SHARED_PHASES
        if len(periods) == 1:
            self.phases = _phases(periods[0].phase(column))

    def coords(self) -> dict[str, Any]:
        """Return the coordinates of the seasons."""
        coords: dict[str, Any] = {PHASE: (PHASE, self.phases, {"long_name": "share of the period"})}
        names = [p.label if isinstance(p.label, str) else f"{p.label:.10g}" for p in self.periods]
        return coords | ({"period": np.array(names, dtype=object)} if self.listed else {})

    def attrs(self) -> dict[str, Any]:
        """Name the periods."""
        labels = [period.label for period in self.periods]
        monthly = any(period.monthly for period in self.periods)
        return {"season": labels if self.listed else labels[0], "monthly": monthly or None}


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


@dataclass(frozen=True)
class SeasonTerms:
    """The terms of one group's seasons."""

    #: (terms, rows) in the caller's order.
    values: Floats
    #: (periods, phases, terms) what each term adds to each season. NaN where no row is near.
    curves: Floats
    #: Each term's period and harmonic.
    period: Ints
    harmonic: Ints


class GroupSeasons:
    """Chooses the harmonics of one group."""

    def __init__(self, seasons: Seasons, column: Column, x: Floats) -> None:
        """``x`` holds the column's values in ascending order."""
        self.seasons, lengths = seasons, np.array([period.length for period in seasons.periods])
        gaps = np.diff(x)
        step, self.longest = float(np.median(gaps[gaps > 0])), float(lengths.max())
        #: How often the longest period fits into the data.
        self.repeats = (x[-1] - x[0] + step) / self.longest
        for period, length in zip(seasons.periods, lengths, strict=True):
            if (repeats := self.repeats * self.longest / length) < 1.99:
                raise DataError(
                    f"season={show(period.label)} needs two whole periods of data, or it cannot be "
                    f"told from the trend; {column.title} spans {repeats:.3g}."
                )
            if length < 1.9 * step:
                raise DataError(
                    f"season={show(period.label)} needs at least two values of x in a period, but "
                    f"those of {column.title} lie {step:.3g}{' days' * bool(column.clock)} apart."
                )
        self._phases, self.lengths = [period.phase(column) for period in seasons.periods], lengths
        most = np.minimum(lengths / step / 2 + 0.1, min(_MOST, x.size / 4 / lengths.size))
        self._most, self._n = np.maximum(most, 1).astype(np.int64), x.size
        #: The harmonics of each period that are fitted now, and whether that choice is final.
        self.counts, self._settled = np.minimum(self._most, _FIRST), False

    def _harmonics(self, k: int) -> list[int]:
        """List those of one period, less any that a shorter period has."""
        ratios = self.lengths[k] / self.lengths[self.lengths < self.lengths[k]]
        every = np.arange(1, self.counts[k] + 1)
        turns = every[:, None] / ratios
        # Two frequencies are told apart once they differ by a cycle over the whole series.
        apart = np.abs(turns - np.maximum(turns.round(), 1)) * ratios * self.repeats >= 0.5
        return every[apart.all(axis=1)].tolist()

    def terms(self) -> SeasonTerms:
        """Return the terms of the present harmonics."""
        remedy, grid = "Average the rows over a longer step first.", self.seasons.phases
        size = 2 * int(self.counts.sum()) * self._n
        limits.check("Rows times terms of the season", size, limits.ENTRIES, remedy)
        values, curves, labels = [], [], []
        for k, phase in enumerate(self._phases):
            if not (harmonics := self._harmonics(k)):
                raise DataError(
                    "The periods of season are too alike to be told apart: list only one."
                )
            waves, on_grid = _waves(phase, harmonics), _waves(grid, harmonics)
            mean = waves.mean(axis=1)
            mixtures, kept = _orthonormal(waves @ waves.T / self._n - np.outer(mean, mean))
            if not kept.size:
                raise DataError(
                    f"Every row falls at one place in season={show(self.seasons.periods[k].label)}."
                )
            near, whole = _near(phase, grid, 0.505 / max(self.counts[k], 3))
            centre = 0.0 if whole else on_grid[:, near].mean(axis=1, keepdims=True)
            values.append(mixtures @ (waves - centre))
            curves.append(np.where(near, mixtures @ (on_grid - centre), np.nan))
            labels += [(k, harmonics[j // 2]) for j in kept]
        period, harmonic = np.transpose(labels)
        apart = np.zeros((len(curves), grid.size, period.size))
        for k, curve in enumerate(curves):
            apart[k][:, period == k] = curve.T
        return SeasonTerms(np.concatenate(values), apart, period, harmonic)

    def revise(self, terms: SeasonTerms, coefficients: Coefficients) -> bool:
        """Try more harmonics, or drop the needless. Tell whether they must be fitted again."""
        if self._settled:
            return False
        pull = coefficients.model.season_pull(np.eye(terms.period.size))
        variances = coefficients.products(pull, joint=False)[0]
        squares = np.square(pull @ coefficients.model.coefficients) / variances
        last = np.ones(self.counts.size, np.int64)
        for k in range(last.size):
            own = terms.period == k
            evidence = np.bincount(terms.harmonic[own], np.nan_to_num(squares[own]))
            needed = evidence > _SIGNIFICANT + 2 * np.log(np.maximum(np.arange(evidence.size), 1))
            last[k] = np.flatnonzero(needed).max(initial=1)
        before, more = self.counts, np.minimum(2 * self.counts, self._most)
        more = np.where(2 * last > before, more, before)
        if (more > before).any() and 2 * more.sum() * self._n <= limits.ENTRIES // 4:
            self.counts = more
        else:
            self.counts, self._settled = (
                np.minimum(np.ceil(_SPARE * last), before).astype(np.int64),
                True,
            )
        return bool((self.counts != before).any())


def _near(phase: Floats, grid: Floats, gap: float) -> tuple[np.ndarray, bool]:
    """Tell which phases of a grid have rows near them, and whether the rows leave no wide gap."""
    held = np.unique(np.round(phase, 4))
    held = np.concatenate([held[-1:] - 1, held, held[:1] + 1])
    after = np.searchsorted(held, grid).clip(1, held.size - 1)
    below, above = grid - held[after - 1], held[after] - grid
    near = (below + above <= gap) | (np.minimum(below, above) < 0.6 / grid.size)
    return near, bool(near.all())


def season_fields(
    seasons: Seasons, terms: SeasonTerms, coefficients: Coefficients, level: float
) -> Fields:
    """Return one group's seasons, with their errors and intervals."""
    from scipy.special import stdtrit

    curves, model = terms.curves.reshape(-1, terms.period.size), coefficients.model
    pull = model.season_pull(np.eye(terms.period.size))
    cov = coefficients.products(pull, joint=True)[0]
    shape = terms.curves.shape[not seasons.listed : 2]
    season = (curves @ (pull @ model.coefficients)).reshape(shape)
    se = np.sqrt(np.einsum("pi,ij,pj->p", curves, cov, curves, optimize=True)).reshape(shape)
    half = stdtrit(coefficients.df, (1 + level) / 2) * se
    dims = ("period", PHASE)[not seasons.listed :]
    ends = np.stack([season - half, season + half], axis=-1)
    return on(dims, season=season, season_se=se) | on((*dims, "bound"), season_ci=ends)
