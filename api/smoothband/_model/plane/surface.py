"""One group on the plane, with its bandwidths selected and ready to be fitted at any points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.bands import Shape
from smoothband._core.curve import Curve
from smoothband._core.paths import critical_value, critical_value_of_loadings
from smoothband._core.uncertainty import Wanted
from smoothband._model.plane.ladder import RUNG, Room, pooled
from smoothband._model.plane.lattice import Tiles
from smoothband._model.plane.scores import PlaneBends
from smoothband._model.plane.width import PlaneWidth
from smoothband._model.working import Working
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.plane import part as of_part
from smoothband_engine.plane.boxes import BoxedRows, ProductKernel
from smoothband_engine.plane.passes import Polynomials, by_row
from smoothband_engine.plane.sites import PooledSites, TileSites
from smoothband_engine.runtime.jit import Floats, Ints, Matrix

#: The design effect of a rung is judged in so many windows.
_PROBES = 40
#: Rounding must not decide whether the rows on a probe's edge bring their clusters into it.
_INSIDE = 1 - 1e-9
#: A band over at most so many points is drawn from their correlations, and else from the sites.
_FEW_POINTS = 256
#: The sites that a band is drawn from lie so many to the narrowest bandwidth.
_SITES_A_BANDWIDTH = 4.0


@dataclass(frozen=True)
class PlaneFlagTuning(Tuning):
    """When a point on the plane is in doubt."""

    #: A point needs a row within half its bandwidth, or else within this share of each range.
    near_share: float = 0.04
    #: In a small sample that share is this over the root of the rows.
    near_spacings: float = 1.5
    #: However wide the bandwidth, the share is at most this; in a tiny sample, twice this.
    most_share: float = 0.1
    #: It also needs `company` rows within this many times that distance.
    wider: float = 2.0
    #: So a lone row, far from all others, vouches for no point.
    company: int = 3
    #: A window is suspect if its two estimates lie this many errors apart.
    suspect_errors: float = 2.0
    #: It is then fitted again at this share of its bandwidths.
    witness: float = 0.55
    #: It is too wide if that moves the corrected estimate by this many of the new errors.
    most_errors: float = 3.5


PLANE_FLAGS = PlaneFlagTuning()


@dataclass(frozen=True, kw_only=True)
class Surface(ABC):
    """What surfaces and joint densities share."""

    #: The group's terms and errors, as the steps of every model leave them.
    working: Working
    #: Its rows, with their noise.
    rows: Sample
    lattice: Tiles
    sites: TileSites
    #: The kernel's code, and whether one bandwidth serves both columns.
    code: int
    equal: bool
    shape: Shape
    width: PlaneWidth | None = None

    @property
    def kernel(self) -> ProductKernel:
        """The kernel, as the engine takes it."""
        return ProductKernel.of(self.code)

    @property
    def sample(self) -> Sample:
        """The rows, under the name that `Groups` asks for."""
        return self.rows

    @property
    def curves(self) -> list[Working]:
        """Its one working response, where the description of any model looks for it."""
        return [self.working]

    @property
    def rounding_error(self) -> float:
        """How far apart two estimates may lie where y has no noise."""
        return 0.0

    @abstractmethod
    def selected(self) -> Self:
        """Return it with its `width`."""

    @abstractmethod
    def fit(self, windows: Matrix, wanted: Wanted) -> Curve:
        """Return both estimates in some windows, with their errors."""

    @abstractmethod
    def bends(self, windows: Matrix) -> PlaneBends:
        """Return the scores of the bends in some windows."""

    @abstractmethod
    def weights_of_sites(self, cloud: BoxedRows, sites: TileSites, windows: Matrix) -> Matrix:
        """Return the polynomials that weigh some sites in the corrected estimates."""

    def places(self, sites: TileSites) -> Matrix:
        """Return where some sites lie, in the units of the columns."""
        return np.column_stack(sites[:2]) * self.lattice.spread + self.lattice.centre

    def among_rows(self, count: int) -> Matrix:
        """Return so many places that lie as the rows do. Some may repeat."""
        filled = self.sites.take(self.sites.size > 0)
        running, levels = np.cumsum(filled.size), (np.arange(count) + 0.5 - 1e-7) / count
        return self.places(filled.take(np.searchsorted(running, running[-1] * levels)))

    def count(self, windows: Matrix) -> Ints:
        """Count the rows in each window."""
        return np.sum(self.rows.each(of_part.count, self.kernel, windows), axis=0)

    def _select(self, step_back: float, density_limits: Floats | None = None) -> Self:
        effect = self._design_effect if self.working.errors.clustered else None
        width = PlaneWidth.select(
            self.sites,
            self.lattice,
            kernel=self.code,
            equal=self.equal,
            step_back=step_back,
            design_effect=effect,
            density_limits=density_limits,
        )
        return replace(self, width=width)

    def _design_effect(self, room: Room) -> Callable[[float], float]:
        """Return how many times the rows' noise a bend has by cluster, by a window's area."""
        points, h = self.among_rows(_PROBES), room.widest
        areas: list[float] = []
        effects: list[float] = []
        while True:
            bends = self.bends(
                np.hstack(
                    [points, np.broadcast_to(_INSIDE * h * self.lattice.spread, points.shape)]
                )
            )
            ratios = self.working.errors.bend_variance(bends) / bends.by_row()
            ratios = ratios[~np.isnan(ratios)]
            effect = float(np.quantile(ratios, 0.6, method="higher")) if ratios.size else 1.0
            if areas and not np.isfinite(effect):
                return partial(_interpolated, areas, effects, areas[0] - 1e-9)
            areas, effects = (
                [np.log(h.prod()), *areas],
                [np.log(min(effect, self.rows.n)), *effects],
            )
            if (h <= room.narrowest).all():
                return partial(_interpolated, areas, effects, -np.inf)
            h = np.maximum(h / RUNG, room.narrowest)

    def doubts(self, windows: Matrix) -> Ints:
        """Flag the points that have no row near them, or only a lone one."""
        spacing = PLANE_FLAGS.near_spacings / np.sqrt(self.rows.n)
        least = np.clip(spacing, PLANE_FLAGS.near_share, 2 * PLANE_FLAGS.most_share)
        points, axes = windows[:, :2], self.lattice.axes
        # A window that was widened for want of rows brings its point no nearer to them.
        h = self.width.of_ladder(points) if self.width else windows[:, 2:]
        ranges = np.array([np.ptp(axis.bulk) for axis in axes])
        near = np.fmax(np.minimum(h / 2, PLANE_FLAGS.most_share * ranges), least * ranges)
        # The whole gap between two values of a coarse column counts as near them.
        near = np.maximum(near, [0.6 * np.median(np.diff(axis.tally.values)) for axis in axes])
        near = near.max(axis=1, keepdims=True).repeat(2, axis=1) if self.equal else near
        count = self.count(np.hstack([points, near]))
        if (few := np.flatnonzero((count > 0) & (count < PLANE_FLAGS.company))).size:
            count[few] = self.count(np.hstack([points[few], PLANE_FLAGS.wider * near[few]]))
        return (count < PLANE_FLAGS.company) * status.EXTRAPOLATED

    def _contradicted(self, windows: Matrix, curve: Curve) -> Ints:
        """Flag the points where a narrower window puts the corrected estimate elsewhere."""
        se, bits = (
            np.maximum(*(part.se for part in curve.uncertainties)),
            np.zeros(len(windows), int),
        )
        se = np.maximum(se, self.rounding_error)
        apart = np.abs(np.subtract(*curve.values)) > PLANE_FLAGS.suspect_errors * se
        if (suspects := np.flatnonzero(apart & (curve.windows.status == 0))).size:
            narrower = windows[suspects] * [1, 1, PLANE_FLAGS.witness, PLANE_FLAGS.witness]
            assert self.width
            narrower[:, 2:] = np.maximum(narrower[:, 2:], self.width.least(narrower[:, :2]))
            witness = self.fit(narrower, Wanted())
            moved = np.abs(witness.values[1] - curve.values[1, suspects])
            errors = np.maximum(witness.uncertainties[1].se, se[suspects])
            bits[suspects] = (moved > PLANE_FLAGS.most_errors * errors) & (
                witness.windows.status == 0
            )
        return bits * status.OVERSMOOTHED

    def curve(self, windows: Matrix, wanted: Wanted, multiple: float | None, level: float) -> Curve:
        """Fit in some windows: a ``multiple`` of the selected ones, or else the caller's."""
        curve = self.fit(windows, wanted).flagged(self.doubts(windows))
        if multiple is None:
            return curve
        curve = curve.flagged(self._contradicted(windows, curve))
        return (curve.around_line(multiple) if multiple > 1 else curve).inside_ribbon(
            self.shape, level
        )

    def band_critical(self, windows: Matrix, level: float, seed: int) -> float:
        """Return the critical value of a band, from draws of independent noise at the sites."""
        narrowest = np.nanquantile(windows[:, 2:], 0.02, axis=0) / self.lattice.spread
        sites = self.sites.take(self.sites.size > 0)
        sites = PooledSites.of(
            sites, np.minimum(narrowest / _SITES_A_BANDWIDTH, pooled(sites, narrowest).sides)
        ).sites
        cloud = BoxedRows.of(*self.places(sites).T)
        scores = Polynomials.of(
            windows, np.nan_to_num(self.weights_of_sites(cloud, sites, windows))
        )
        pieces = by_row(cloud, scores, self.kernel, np.sqrt(sites.noise))
        if len(windows) > _FEW_POINTS:
            return critical_value_of_loadings(pieces, len(windows), level, seed)
        cov = np.zeros((len(windows),) * 2)
        for reached, _, loadings in pieces:
            cov[np.ix_(reached, reached)] += loadings @ loadings.T
        return critical_value(cov, level, seed)


def _interpolated(areas: list[float], effects: list[float], least: float, area: float) -> float:
    return (
        float(np.exp(np.interp(np.log(area), areas, effects))) if np.log(area) >= least else np.inf
    )
