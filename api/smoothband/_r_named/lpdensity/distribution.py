"""The empirical CDF of one group, as `lpdensity` and its selectors take it."""

from dataclasses import dataclass

import numpy as np

from smoothband._base.errors import DataError
from smoothband._core.errors.base import Errors
from smoothband._core.errors.clustered import Clustered
from smoothband._core.errors.independent import Independent
from smoothband._core.scores.density import DrawnRows, SharesOfGroup
from smoothband._input.index import index, require_distinct
from smoothband._input.table import Table
from smoothband._local.density_settings import DensitySettings
from smoothband_engine.cdf.empirical import mass_totals, share_among_ties, with_cdf
from smoothband_engine.fit.sample import Sample


@dataclass(frozen=True)
class Distribution:
    """A sample whose response is its empirical CDF."""

    sample: Sample
    mean_weight: float
    drawn: DrawnRows
    errors: Errors

    @classmethod
    def of(cls, table: Table, settings: DensitySettings, *, selects: bool) -> "Distribution":
        """Sort a group and accumulate its CDF."""
        least, purpose = settings.p + 1, f"a fit of order p={settings.p}"
        if selects:
            least, purpose = settings.p + 2, f"selecting a bandwidth for p={settings.p}"
        sample = index(table, max(least, 2), purpose)
        require_distinct(table, sample, least, purpose)
        totals, sizes, weights = np.array(sample.each(mass_totals), dtype=float).T
        if abs(totals.sum()) <= 1e-14 * sizes.sum():
            what = table["cweights"].title + " times weights" * ("weights" in table)
            raise DataError(f"{what} sum to zero, so they define no CDF.")
        clusters = SharesOfGroup(sample) if "cluster" in table else {}
        sample = sample.rebuilt(with_cdf, totals, share_among_ties if settings.masspoints else None)
        errors = Clustered(group=sample) if "cluster" in table else Independent()
        return cls(sample, weights.sum() / sample.n, DrawnRows(sample, clusters=clusters), errors)
