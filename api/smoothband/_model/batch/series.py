"""The series of a cube, which share one ladder if they share their rows."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from smoothband._base.errors import DataError
from smoothband._core.bands import Shape, intervals
from smoothband._core.domain import Domain
from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.search import Search
from smoothband._core.errors.serial.errors import Serial, SharedTerms
from smoothband._core.errors.serial.series import Steps
from smoothband._input.columns import Column
from smoothband._local.regression_bandwidth import AdaptiveRegression, floor_of
from smoothband._model.bandwidth import BandwidthRule
from smoothband._model.batch import steps
from smoothband._model.batch.steps import SETTINGS
from smoothband._model.model import Model
from smoothband._model.responses.mean import Mean
from smoothband._results.schema import POINT, arrays_of
from smoothband._results.status import extrapolated
from smoothband._run.batch import LEAST_ROWS, MOST_ROWS, at_once
from smoothband._run.each_series import Fitted, Read
from smoothband._run.result import Result
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import Selection
from smoothband._select.mean_probe import MeanProbe
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.stack import Stack
from smoothband_engine.runtime.jit import Floats, Ints, floats
from smoothband_engine.runtime.threads import even_blocks, map_on_threads


class _SameRows:
    """What the series that have the same rows share."""

    def __init__(self, batch: "SharedAxisBatch", x: Floats) -> None:
        self.batch, self.rows = batch, Rows(x, np.zeros(x.size), matches=SETTINGS.nnmatch)
        self.sample = sample = Sample(Part(self.rows))
        self.probe = MeanProbe(SETTINGS.q)
        self.ladder = ladder = self.probe.ladder(sample)
        windows = sample.fit(UNIFORM, ladder.nodes, ladder.h, self.probe.degree + 1)
        self.terms = SharedTerms(windows, self.probe.degree)
        inside = (batch.points >= x[0]).all() and (batch.points <= x[-1]).all()
        #: Whether no window can need widening: within even steps, a fit is always steady.
        self.even = inside and Steps.of(x).sites is None

    def _errors(self, ys: Floats) -> list[Errors | DataError]:
        samples = (Sample(Part(self.rows._replace(y=y), untied=True)) for y in ys)
        search = Search.of(self.batch.errors, timed=self.batch.timed)
        return search.estimated_from_each([Observed(sample, [sample]) for sample in samples])

    def _select(self, width: AdaptiveWidth) -> Selection:
        sample, points = self.sample, self.batch.points
        h, _, bits, _ = AdaptiveRegression(floor_of(sample, SETTINGS), width)(points)
        for k in () if self.even else range(len(h)):
            own = AdaptiveRegression.at(sample, AdaptiveWidth(width.knots, width.h[k]), SETTINGS)
            h[k] *= own.steady(points) if own.steady else 1.0
        return Selection(h, None, bits | extrapolated(sample, points, h))

    def fit(self, ys: Floats) -> Fitted:
        """Return the variables of all series, and no label of errors for those not fitted."""
        batch, (count, size) = self.batch, ys.shape
        probes = np.sort(ys[:, :: max(size // 500, 1)])
        offsets, serial = probes[:, [probes.shape[1] // 2]], dict[int, Serial]()
        stack = Stack(
            self.rows.x[None], floats(ys - offsets), np.full(count, size), self.rows.matches
        )
        studied = np.ones(count, bool)
        for k, noise in enumerate(() if batch.errors == "independent" else self._errors(stack.y)):
            studied[k] = not isinstance(noise, DataError)
            if isinstance(noise, Serial):
                serial[k] = noise
        climbed, width = steps.climb(stack, self.probe, self.ladder, serial, self.terms)
        sound, curve = steps.fit(
            stack, offsets, batch.points, self._select(width), serial=serial, level=batch.level
        )
        variables: dict[Hashable, xr.Variable] = {
            name: xr.Variable(("series", POINT), line.reshape(count, -1))
            for name, line in arrays_of(curve.fields()).items()
        }
        every = variables | intervals(variables, batch.level, 0, False, Shape())
        lags, errors = np.zeros(count), np.full(count, "independent", object)
        for k, noise in serial.items():
            lags[k], errors[k] = noise.autocorrelation, noise.label
        errors[~(studied & climbed & sound.all(axis=1))] = ""
        every["autocorrelation"] = xr.Variable("series", lags)
        if batch.errors == "independent":
            del every["autocorrelation"]
        return Fitted(np.arange(count), Result(every, {}, {}), errors.tolist())


@dataclass(frozen=True)
class SharedAxisBatch:
    """A call of `smooth` with its default settings, on an x that all series share."""

    #: In the order of the series' rows, and in days if it is ``timed``.
    x: Floats
    timed: bool
    points: Floats
    errors: str
    level: float

    @classmethod
    def of(cls, model: Model, x: Column, points: Floats, errors: str) -> "SharedAxisBatch | None":
        """Return the batch for a call on y and a shared x alone, if it has no other options."""
        plain = model.response == Mean(settings=SETTINGS) and type(model.bandwidth) is BandwidthRule
        plain = plain and model.bandwidth == BandwidthRule()
        if not plain or model.terms or model.domain != Domain() or model.inference.joint:
            return None
        return cls(x.values, x.clock is not None, points, errors.lower(), model.inference.level)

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
            if LEAST_ROWS <= rows.size <= MOST_ROWS and np.diff(self.x[rows]).all()
        ]

    def __call__(self, ys: Floats) -> Iterator[Read | Fitted]:
        """Yield the rows and the results of those among (series, rows) that it serves."""
        for series, rows in self._with_same_rows(ys):
            pieces = [series[own] for own in even_blocks(series.size, at_once(rows.size))]
            blocks = [ys[piece][:, rows] for piece in pieces]
            fits = map_on_threads(_SameRows(self, self.x[rows]).fit, blocks)
            for piece, fitted in zip(pieces, fits, strict=True):
                yield fitted._replace(series=piece)
                yield Read(piece[np.array(fitted.errors) != ""], rows.size, self.x.size - rows.size)
