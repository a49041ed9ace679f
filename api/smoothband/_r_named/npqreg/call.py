"""What the three functions on mixed data share: reading a call's options, data and points."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks, limits
from smoothband._base.types import Chunks, Data, Frame, Records
from smoothband._input.columns import Column
from smoothband._input.grid import Grid
from smoothband._input.mixed import Layout, kind
from smoothband._input.table import Table
from smoothband._r_named.npqreg.fit.profiles import rows_along
from smoothband._r_named.npqreg.model.boxes import MOST_RICH
from smoothband._r_named.npqreg.model.sample import (
    MixedSample,
    number_rows,
    read_bounds,
    require_enclosed,
    stored_bounds,
)
from smoothband._r_named.npqreg.model.settings import (
    QuantileSettings,
    SearchPlan,
    reconciled,
    warn_of_missing_columns,
    warn_of_unused,
)
from smoothband._r_named.npqreg.model.sites import gaussian_kernel
from smoothband._r_named.npqreg.search.bandwidths import choose
from smoothband._r_named.npqreg.search.validation import ValidatedBandwidths
from smoothband._run.grouping import Group

INVERSION = ("tol", "small", "itmax")


class QuantileCall:
    """The options and data of one call."""

    def __init__(
        self,
        method: str,
        settings: QuantileSettings,
        seed: int,
        y: Data,
        x: Data | None,
        data: Frame | None,
        weights: Data | None,
        by: Data | None,
    ) -> None:
        self.method, self.seed = method, checks.integer("seed", seed)
        self.settings = settings = reconciled(settings)
        if method == "npqreg" and settings.cykerorder > 2:
            raise ValueError(
                f"npqreg needs cykerorder=2, since a CDF from order {settings.cykerorder} is not "
                "monotone. npcdist allows it."
            )
        self.layout = layout = Layout.read(y, x, data, weights, by)
        self.smooth = [layout.columns[k] for k in layout.continuous]
        self.bounds = {
            "x": read_bounds(settings, "x", self.smooth),
            "y": read_bounds(settings, "y", [layout.table["y"]]),
        }
        self.plan = SearchPlan.of(settings, layout.table.n, method == "npcdistbw")
        warn_of_unused(settings, self.plan, INVERSION if method == "npqreg" else ())
        if not isinstance(settings.bw, xr.Dataset):
            warn_of_missing_columns(settings, [kind(column) for column in layout.columns])
        if method == "npcdistbw":
            checks.unused("without a search", seed=self.seed != 0 and not self.plan.searches)

    def sample(self, table: Table) -> MixedSample:
        """Return one group's rows."""
        # Leaving bw behind keeps a whole earlier result out of every chunk's task.
        settings = replace(self.settings, bw=None, gydat=None)
        return MixedSample.of(table, settings, self.bounds["x"], self.bounds["y"][0])

    def choose(self, sample: MixedSample, group: Group | None) -> ValidatedBandwidths:
        """Return one group's bandwidths."""
        settings = self.settings
        if self.method == "npqreg":
            settings = replace(
                settings, **{name: getattr(QuantileSettings, name) for name in INVERSION}
            )
        return choose(sample, self.layout, group, settings, self.seed, self.plan)

    def attrs(self) -> dict[str, Any]:
        """Return the options, as a result stores them."""
        attrs = self.settings.values()
        for side, columns in (("x", self.smooth), ("y", [self.layout.table["y"]])):
            fixed = attrs[f"c{side}kerbound"] == "fixed" and columns
            for end, bounds in zip(("lb", "ub"), self.bounds[side].T, strict=True):
                attrs[f"c{side}ker{end}"] = stored_bounds(bounds, columns) if fixed else None
        if self.settings.gydat is not None:
            attrs["gydat"] = np.ravel(np.asarray(self.settings.gydat, dtype=float))
        attrs |= {"bw": None, "progress": None, "search": self.plan.searches, "seed": self.seed}
        if self.settings.bw is not None and not self.plan.searches:
            attrs["bwmethod"] = "manual"
        return {"method": self.method, **attrs, "variable_types": self.layout.labels()[1]}

    def _check_every_row(self) -> None:
        """Refuse a fit at every row that would weigh too many pairs of them."""
        n, columns = self.layout.table.n, self.layout.columns
        if n <= limits.QUADRATIC_ROWS or not self.smooth:
            return
        if gaussian_kernel(self.settings):
            richest = sorted(self.smooth, key=lambda column: -np.unique(column.values).size)

            def combinations(but: list[Column]) -> int:
                others = [c.values for c in columns if not any(c is own for own in but)]
                return number_rows(others, n)[1].size

            if combinations(richest[:1]) > n // 10:
                what = (
                    "With two columns that seldom repeat a value, the number of rows evaluated "
                    "times the combinations of the other columns"
                )
                size = n * combinations(richest[:MOST_RICH])
                limits.check(what, size, limits.BOXED_ROWS, "Pass eval or neval.")
            return
        what = "With a kernel in x that is not a fixed Gaussian, the number of rows evaluated"
        limits.check(what, n, limits.QUADRATIC_ROWS, "Pass eval or neval.")

    def grid(self, eval: Records | None, neval: int | None, chunks: Chunks | None) -> Grid:
        """Return the evaluation rows."""
        checks.unused("when eval is given", neval=eval is not None and neval is not None)
        if eval is None and neval is not None:
            grid = self.layout.at_rows(rows_along(self.layout.columns, neval), chunks)
        else:
            if eval is None:
                self._check_every_row()
            grid = self.layout.grid(eval, chunks)
        points = grid.points[:, self.layout.continuous]
        require_enclosed("x", self.bounds["x"], points, self.smooth, "the points of eval")
        return grid
