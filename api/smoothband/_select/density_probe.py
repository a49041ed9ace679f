"""The probe of a density: how the masses of a window's bins bend away from a polynomial."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Errors
from smoothband._core.errors.independent import Independent
from smoothband._core.scores.density import DensityBends, DrawnRows
from smoothband._select.adaptive import Verdict
from smoothband._select.ladder import Evidence, Ladder, Threshold
from smoothband._select.steps import density_step, kernel_density_step
from smoothband_engine.cdf.tally import running
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True)
class DensityProbeTuning(Tuning):
    """The bend of a density that is significant. `Threshold` says how these combine."""

    #: The significant bend in a window that holds all rows. Without any bend its mean is 2.
    base: float = 7.0
    #: What the significant bend gains for each factor e in the number of windows.
    penalty: float = 1.5
    #: The most that it gains on top where windows are many, since one then fails by chance.
    surcharge: float = 5.0
    #: The standard errors by which the mean bend of a run of windows must exceed its null.
    run: float = 6.0
    #: A probed window holds this many rows more than twice the degree.
    spare_rows: int = 6


DENSITY_PROBE = DensityProbeTuning()


@cache
def _contrasts(degree: int) -> Floats:
    """Return polynomials of this degree and the next on equal bins, of mean square 1."""
    bins = 2 * (degree + 2)
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, bins), degree + 1)
    return np.linalg.qr(powers)[0][:, degree:] * np.sqrt(bins)


class Amounts(Protocol):
    """Rows, or the cells of rounded data."""

    def running(self, points: Floats) -> Floats:
        """Return the rows, mass and squared mass up to each point."""


class RowAmounts(NamedTuple):
    """The amounts of a sample's rows."""

    sample: Sample

    def running(self, points: Floats) -> Floats:
        return running(self.sample, points)


@dataclass(frozen=True)
class DensityProbe:
    """Probes the terms of one degree and the next in a density."""

    amounts: Amounts
    degree: int
    errors: Errors = Independent()
    #: The rows, for errors that add them up by cluster.
    drawn: DrawnRows | None = None
    #: Where windows are cut off, for an estimator that adapts to the ends of the data.
    ends: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)
    #: The distinct values that a window needs, beyond the degree.
    spare_values: int = 3

    @property
    def threshold(self) -> Threshold:
        """The bend that is significant."""
        tuned = DENSITY_PROBE
        return Threshold(tuned.base, tuned.penalty, tuned.surcharge, tuned.run)

    @classmethod
    def of(cls, drawn: DrawnRows, degree: int, errors: Errors | None = None) -> "DensityProbe":
        """Return the probe of a sample's rows, with windows that end where they do."""
        ends = drawn.rows.lowest, drawn.rows.highest
        return cls(RowAmounts(drawn.rows), degree, errors or Independent(), drawn, ends)

    def ladder(self, sample: Sample, *, coarse: bool = False) -> Ladder:
        """Return the windows that are large enough for this probe."""
        rows = 2 * self.degree + DENSITY_PROBE.spare_rows
        return Ladder(sample, rows, self.degree + self.spare_values, coarse=coarse)

    def evidence(self, ladder: Ladder) -> Evidence:
        """Return the bend in each window."""
        contrasts = _contrasts(self.degree)
        left, right = np.clip([ladder.nodes - ladder.h, ladder.nodes + ladder.h], *self.ends)
        edges = np.linspace(left, right, len(contrasts) + 1, axis=-1)
        rows, mass, squares = self.amounts.running(edges)
        terms = np.einsum("...b,bk->...k", np.diff(mass), contrasts)
        squared_mass = squares[..., -1] - squares[..., 0]
        bends = DensityBends(self.drawn, left, right, self.degree, squared_mass)
        variance = self.errors.bend_variance(bends)
        bend = np.where(variance > 0, np.square(terms).sum(axis=-1) / variance, 0.0)
        inside, total = rows[..., -1] - rows[..., 0], mass[..., -1] - mass[..., 0]
        return Evidence(bend, inside, np.fmax(variance * inside / total**2, 1))


def density_window(kernel: str) -> float:
    """Return the half-width of the Epanechnikov kernel that smooths as a fit to F does at 1."""
    return kernel_density_step("epanechnikov") / density_step(kernel, 2, 1)


def density_verdict(drawn: DrawnRows, kernel: str, p: int, errors: Errors | None = None) -> Verdict:
    """Return the judge of the papers' selectors, for a fit of order p to the CDF."""
    probe = DensityProbe.of(drawn, max(p, 1) + 1, errors)
    return Verdict.of(probe.ladder(drawn.rows, coarse=True), probe, density_window(kernel))
