"""Cross-validate on all rows where that is affordable, and otherwise on a seeded subset."""

from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._base.errors import DataError
from smoothband._base.progress import Advance
from smoothband._r_named.npqreg.model.sample import MixedSample
from smoothband._r_named.npqreg.model.settings import QuantileSettings
from smoothband._r_named.npqreg.search.degrees import DegreeSearch
from smoothband._r_named.npqreg.search.descent import BandwidthSearch, Degree
from smoothband._r_named.npqreg.search.objective import Objective
from smoothband._results.schema import Fields, on
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Floats

#: Up to this many rows, a search may weigh all pairs of them.
ALL_PAIRS = 5_000
#: Past that, where no lattice serves, it scores so many rows, against at most so many.
SCORED, NEIGHBOURS = 2_000, 50_000
#: A search that was refused widths within this factor of its end may have been held back.
_CLOSE = 1.5
#: From this many distinct rows of x, the starts are first searched on one row in so many.
PILOT_SITES, _PILOT_STEP = 50_000, 8


class ValidatedBandwidths(NamedTuple):
    """Bandwidths, y first, and the degree of each continuous column."""

    bw: Floats
    degree: Degree
    objective: float | None = None
    status: int = 0
    #: If the objective is that of a subset: the rows scored, and those they were fitted from.
    subset: tuple[int, int] | None = None

    def fields(self, sample: MixedSample) -> Fields:
        """Return the variables that every result holds."""
        degree = np.zeros(self.bw.size - 1, np.int64)
        degree[sample.continuous] = self.degree
        fields = on(("variable",), h=self.bw) | on(("covariate",), degree=degree)
        if sample.settings.bwtype == "fixed":
            fields |= on(("variable",), scale_factor=self.bw / sample.units)
        return (
            fields
            if self.objective is None
            else fields | on((), objective=np.array(self.objective))
        )


class CrossValidation:
    """One group's objective and its search. ``advance`` moves a progress bar by some steps."""

    def __init__(
        self,
        sample: MixedSample,
        grid: Floats | None,
        settings: QuantileSettings,
        seed: int,
        advance: Advance,
    ) -> None:
        self.sample, self.settings, self.seed = sample, settings, seed
        self._objective = partial(Objective, grid=grid, tick=partial(advance, 0))
        self._step, self._random = partial(advance, 1), np.random.default_rng(seed)

    def _on_subset(self, sample: MixedSample) -> Objective:
        return self._objective(sample, subset=self._random.permutation(sample.y.size)[:SCORED])

    def score(self, bw: Floats, degree: Degree) -> ValidatedBandwidths:
        """Return given bandwidths with their objective."""
        value = self._objective(self.sample)(bw, degree, gradient=False)[0]
        if not np.isnan(value):
            return ValidatedBandwidths(bw, degree, value)
        value = self._on_subset(self.sample)(bw, degree, gradient=False)[0]
        return ValidatedBandwidths(bw, degree, value, subset=(SCORED, self.sample.y.size))

    def _pilot(self, objective: Objective, degree: Degree) -> Floats | None:
        """Return the bandwidths that a share of the rows suggests, if it costs far less to ask."""
        sample, lattice = objective.sample, objective.lattice
        if not (lattice and len(sample.x) and lattice.sites.size >= PILOT_SITES):
            return None
        part = sample.take(np.argsort(sample.y, stable=True)[_PILOT_STEP // 2 :: _PILOT_STEP])
        chosen = self._from_all(part, None, degree) if part.varies else None
        if chosen is None or chosen.objective == np.inf:
            return None
        return self._rescaled(chosen.bw, part, sample)

    def _minimize(
        self, objective: Objective, bw: Floats | None, degree: Degree
    ) -> ValidatedBandwidths:
        search = BandwidthSearch(objective, self.settings, self.seed, self._step)
        if self.settings.searches_degree:
            found = DegreeSearch(search).run(bw)
        elif bw is None and (guess := self._pilot(objective, degree)) is not None:
            found = search.near(guess, degree)
        else:
            found = search.run(bw, degree)
        bits = 0 if found.converged else status.NOT_CONVERGED
        bits |= search.at_bound(found.theta) * status.AT_BOUND
        return ValidatedBandwidths(
            search.bandwidths(found.theta), found.degree, found.objective, bits
        )

    def _from_all(
        self, sample: MixedSample, bw: Floats | None, degree: Degree
    ) -> ValidatedBandwidths | None:
        """Search with every row scored, unless that costs too much near the best bandwidths."""
        objective = self._objective(sample, most_rows=ALL_PAIRS)
        lattice = objective.lattice and max(degree, default=0) <= 1
        if not (objective.affordable or (lattice and not self.settings.searches_degree)):
            return None
        chosen, columns = self._minimize(objective, bw, degree), sample.widths[1:]
        for refused in objective.refused:
            ratios = refused[columns] / chosen.bw[columns]
            if chosen.objective == np.inf or (np.abs(np.log(ratios)) < np.log(_CLOSE)).all():
                return None
        return chosen

    def _rescaled(self, bw: Floats, source: MixedSample, target: MixedSample) -> Floats:
        """Carry bandwidths to a sample of another size. A column that was smoothed out stays so."""
        ratio = target.rate / source.rate
        most = np.array([kernel.most for kernel in source.kernels])
        out, lambdas = bw * ratio, bw[1 + source.categorical]
        if self.settings.bwtype != "fixed":
            out = np.round(out * target.y.size / source.y.size).clip(1)
        scaled = np.minimum(lambdas * ratio**2, most)
        out[1 + source.categorical] = np.where(lambdas < most, scaled, most)
        return out

    def _from_subset(self, bw: Floats | None, degree: Degree) -> ValidatedBandwidths:
        whole = self.sample
        part = whole.take(np.sort(self._random.permutation(whole.y.size)[:NEIGHBOURS]))
        part = part if part.varies else whole
        start = None if bw is None else self._rescaled(bw, whole, part)
        chosen = self._minimize(self._on_subset(part), start, degree)
        bw = self._rescaled(chosen.bw, part, whole)
        return chosen._replace(bw=bw, subset=(SCORED, part.y.size))

    def search(self, bw: Floats | None, degree: Degree) -> ValidatedBandwidths:
        """Return the best bandwidths found, and degrees if they are searched too."""
        chosen = self._from_all(self.sample, bw, degree) or self._from_subset(bw, degree)
        if chosen.objective == np.inf:
            raise DataError("No bandwidth gives the rows some weight from one another; pass bw.")
        return chosen
