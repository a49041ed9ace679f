"""The default `smooth` of many series that share an x, which share the ladder and its weights.

It takes the steps of `Smooth` with a first axis of series, and leaves to that any series for which
it would not give the same numbers.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from smoothband._base.errors import DataError
from smoothband._core.bands import Shape, intervals
from smoothband._core.curve import Curve, Windows
from smoothband._core.noise.by_row import ByRow, Observed, window_noise
from smoothband._core.noise.independent import WIDER, WIDER_ROWS, with_wider
from smoothband._core.noise.kinds import noise_of_smooth
from smoothband._core.noise.serial.noise import Serial, SharedTerms
from smoothband._core.noise.serial.series import Steps
from smoothband._core.uncertainty import Uncertainty
from smoothband._estimators.regression.adaptive import AdaptiveRegression, _floor
from smoothband._estimators.regression.settings import RegressionSettings
from smoothband._results.schema import POINT, arrays_of
from smoothband._results.status import extrapolated
from smoothband._run.cube import ERRORS, Arrays
from smoothband._select.adaptive import AdaptiveWidth, Floor, smoothed_crossings
from smoothband._select.bandwidths import Selection
from smoothband._select.gaps import across_gaps
from smoothband._select.ladder import Evidence
from smoothband._select.mean_probe import MeanProbe
from smoothband._select.steps import regression_step
from smoothband_engine.data import status
from smoothband_engine.data.kernels import EPANECHNIKOV, UNIFORM
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.batch import BatchFit, Terms, fit_all, probe_all
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks, map_on_threads
from smoothband_engine.sums.scores import Scores

_SETTINGS = RegressionSettings()
#: The fewest rows that are served, and the most, past which the tree of sums is the quicker.
_LEAST_ROWS, _MOST_ROWS = 20, 12_000
#: Series times rows that one thread takes at once, which keeps its arrays in the cache.
_ENTRIES = 24_000
#: An error this small, next to the size of y, may be that of a window in which y is constant.
_ROUNDING = 1e-9


class _Widths(AdaptiveRegression):
    """The selector, given the bandwidths that the ladder found for one series or for many."""

    def __init__(self, floor: Floor, width: Callable[[Floats], Floats]) -> None:
        self.floor, self.width, self.steady = floor, width, None  # type: ignore[assignment]


@dataclass(frozen=True)
class _Rowwise:
    """(series, knots) bandwidths, each linear between the knots."""

    knots: Floats
    h: Floats

    def __call__(self, points: Floats) -> Floats:
        right = np.searchsorted(self.knots, points).clip(1, self.knots.size - 1)
        share = (points - self.knots[right - 1]) / np.diff(self.knots)[right - 1]
        return self.h[:, right - 1] + share.clip(0, 1) * (self.h[:, right] - self.h[:, right - 1])


class _SameRows:
    """What the series that have the same rows share."""

    def __init__(self, batch: "Batch", x: Floats) -> None:
        self.batch, self.rows = batch, Rows(x, np.zeros(x.size), matches=_SETTINGS.nnmatch)
        self.sample = sample = Sample(Part(self.rows))
        self.probe = MeanProbe(_SETTINGS.q, ByRow(Observed(sample, [sample])))
        self.ladder = ladder = self.probe.ladder(sample)
        self.windows = sample.fit(UNIFORM, ladder.nodes, ladder.h, self.probe.degree + 1)
        self.terms, self.floor = Terms.of(x, self.windows), _floor(sample, _SETTINGS)
        self.serial_terms = SharedTerms(self.windows, self.probe.degree)
        inside = (batch.points >= x[0]).all() and (batch.points <= x[-1]).all()
        #: Whether no window can need widening: within even steps, a fit is always steady.
        self.even = inside and Steps.of(x).sites is None

    def _serial(self, y: Floats) -> Serial | None:
        if self.batch.errors == "independent":
            return None
        sample = Sample(Part(self.rows._replace(y=y), untied=True))
        observed = Observed(sample, [sample], timed=self.batch.timed)
        noise = noise_of_smooth(observed, self.batch.errors).noise
        return noise if isinstance(noise, Serial) else None

    def _select(self, ys: Floats, serial: dict[int, Serial]) -> Selection:
        ladder, probe, rows = self.ladder, self.probe, self.windows.factors.size
        terms, noises = probe_all(self.rows, ys, self.terms)
        variance = window_noise(ladder, rows, noises[0], noises[probe.degree :].sum(axis=0))
        for k, noise in serial.items():
            np.maximum(variance[k], self.serial_terms.variance(noise), out=variance[k])
        evidence = Evidence(probe.bend(np.moveaxis(terms * terms, 0, -1), variance), rows)
        h = smoothed_crossings(ladder, evidence, probe.threshold)
        h *= regression_step(_SETTINGS.kernel, _SETTINGS.p, 0)
        for k, noise in serial.items():
            np.minimum(h[k], noise.widest, out=h[k])
        chosen = _Widths(self.floor, _Rowwise(ladder.knots, h))(self.batch.points)
        for k in () if self.even else range(len(h)):
            one = _Widths(self.floor, AdaptiveWidth(ladder.knots, h[k]))._above_floors
            if steady := across_gaps(
                self.sample, ladder.knots, one, kernel=EPANECHNIKOV, order=_SETTINGS.q
            ):
                chosen.h[k] *= steady(self.batch.points)
        return chosen

    def _errors(
        self, ys: Floats, h: Floats, fit: BatchFit, serial: dict[int, Serial]
    ) -> tuple[Floats, Floats]:
        """Return both standard errors, and their degrees of freedom."""
        points = self.batch.points
        wide, rows = fit_all(self.rows, ys, points, WIDER * h), 1 / fit.sums[1]
        wider = np.where(np.isnan(wide.values[0]), np.inf, wide.variances[1] / wide.sums[1])
        se = np.sqrt(with_wider(fit.variances / fit.sums, rows, wider) * fit.sums)
        df = rows + WIDER_ROWS
        for k, noise in serial.items():
            for line, weights in zip(se[:, k], fit.weights, strict=True):
                scores = Scores(EPANECHNIKOV, points, h[k], h[k, :, None], weights[k, :, None])
                variance, own = noise.variance(self.sample.lowest, scores)
                np.maximum(line, np.sqrt(variance), out=line)
            np.fmin(df[k], own, out=df[k])
        return se, df

    def fit(self, ys: Floats) -> tuple[np.ndarray, Arrays]:
        """Return which series were fitted, and the variables of all."""
        batch, sound = self.batch, np.ones(len(ys), bool)
        probes = np.sort(ys[:, :: max(ys.shape[1] // 500, 1)])
        offsets, serial = probes[:, [probes.shape[1] // 2]], dict[int, Serial]()
        for k, y in enumerate(ys := ys - offsets):
            try:
                serial |= {k: noise} if (noise := self._serial(y)) else {}
            except DataError:
                sound[k] = False
        h, _, bits, _ = self._select(ys, serial)
        fit = fit_all(self.rows, ys, batch.points, h)
        se, df = self._errors(ys, h, fit, serial)
        size = np.abs(offsets) + np.abs(ys).max(axis=1, keepdims=True)
        sound &= (
            np.isfinite(fit.values[0] + se[1]) & (fit.variances[1] > (_ROUNDING * size) ** 2)
        ).all(axis=1)
        bits = (bits | extrapolated(self.sample, batch.points, h)).astype(np.int32)
        lags, errors = np.zeros(len(ys)), np.full(len(ys), ERRORS.index("independent"))
        for k, noise in serial.items():
            lags[k], errors[k] = noise.autocorrelation, ERRORS.index(noise.label)
            bits[k] |= noise.wanders * status.WANDERING
        parts = [Uncertainty(line.ravel(), df=df.ravel()) for line in se]
        windows = Windows(h.ravel(), h.ravel(), fit.rows.ravel().astype(np.int64), bits.ravel())
        curve = Curve((fit.values + offsets).reshape(2, -1), parts, windows)
        lines = arrays_of(curve.inside_ribbon(Shape(), batch.level).fields())
        variables: dict[Hashable, xr.Variable] = {
            name: xr.Variable(("series", POINT), line.reshape(h.shape))
            for name, line in lines.items()
        }
        every = variables | intervals(variables, batch.level, 0, False, Shape())
        out: Arrays = {name: variable.values for name, variable in every.items()}
        return sound, out | {"autocorrelation": lags, "errors": errors}


@dataclass(frozen=True)
class Batch:
    """A call of `smooth` with its default settings, on an x that all series share."""

    #: In the order of the series' rows, and in days if it is ``timed``.
    x: Floats
    timed: bool
    points: Floats
    errors: str
    level: float

    def _with_same_rows(self, ys: Floats) -> list[tuple[Ints, Ints]]:
        """Return each set of series that are served together, and their rows in order of x."""
        order = np.argsort(self.x, stable=True)[: np.count_nonzero(~np.isnan(self.x))]
        low, high = (end.reduce(ys, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
        # A y with two values has intervals of its own, and an infinite one is refused.
        plain = ((ys > low) & (ys < high)).any(axis=1) & ~np.isinf(ys).any(axis=1)
        sets: dict[bytes, list[int]] = {}
        for k, held in zip(np.flatnonzero(plain), ~np.isnan(ys[plain][:, order]), strict=True):
            sets.setdefault(held.tobytes(), []).append(int(k))
        found = [(np.array(own), order[np.frombuffer(held, bool)]) for held, own in sets.items()]
        return [
            (series, rows)
            for series, rows in found
            if _LEAST_ROWS <= rows.size <= _MOST_ROWS and np.diff(self.x[rows]).all()
        ]

    def __call__(self, ys: Floats) -> list[tuple[Ints, Arrays]]:
        """Return sets of those among (series, rows) that could be fitted, with their variables."""
        out = []
        for series, rows in self._with_same_rows(ys):
            shared = _SameRows(self, self.x[rows])
            pieces = [
                series[own] for own in even_blocks(series.size, max(_ENTRIES // rows.size, 8))
            ]
            blocks = [ys[piece][:, rows] for piece in pieces]
            for piece, (sound, arrays) in zip(
                pieces, map_on_threads(shared.fit, blocks), strict=True
            ):
                kept = slice(None) if sound.all() else sound
                out.append((piece[kept], {name: array[kept] for name, array in arrays.items()}))
        return out
