"""What the three functions on mixed data share: reading a call, and assembling its result."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband import _limits, _options
from smoothband._driver import Group, Run
from smoothband._input.grid import Grid
from smoothband._quantile.bandwidths import Chosen, choose, plan
from smoothband._quantile.estimates import Wanted
from smoothband._quantile.evaluate import Estimator, Evaluator
from smoothband._quantile.layout import Layout
from smoothband._quantile.model import Model
from smoothband._quantile.options import Options, read_options, warn_of_unused
from smoothband._quantile.profiles import as_profile, profile_rows
from smoothband._quantile.sample import MixedSample, read_bounds, require_enclosed, stored_bounds
from smoothband._results.bands import Inference
from smoothband._results.schema import Quantity, on
from smoothband_engine.mixed.weights import block_size

INVERSION = ("tol", "small", "itmax")


class Call:
    """The options and data of one call."""

    def __init__(self, method: str, arguments: dict[str, Any]) -> None:
        self.method, self.arguments = method, arguments
        self.options = options = read_options(arguments["options"])
        self.seed = _options.integer("seed", arguments["seed"])
        if method == "npqreg" and options.cykerorder > 2:
            raise ValueError(
                f"npqreg needs cykerorder=2, since a CDF from order {options.cykerorder} is not "
                "monotone. npcdist allows it."
            )
        self.layout = layout = Layout.read(*(arguments[name] for name in ("y", "x", "data", "by")))
        self.smooth = [layout.columns[k] for k in layout.continuous]
        self.bounds = {
            "x": read_bounds(options, "x", self.smooth),
            "y": read_bounds(options, "y", [layout.table["y"]]),
        }
        self.searches, scores = plan(options, layout.table.n, method == "npcdistbw")
        warn_of_unused(options, self.searches, scores, INVERSION if method == "npqreg" else ())
        self.run = Run(layout.table, self._prepare)

    def _prepare(self, table: Any) -> MixedSample:
        # Leaving bw behind keeps a whole earlier result out of every chunk's task.
        options = replace(self.options, bw=None, gydat=None)
        return MixedSample.of(table, options, self.bounds["x"], self.bounds["y"][0])

    def choose(self, sample: MixedSample, group: Group | None) -> Chosen:
        """Return one group's bandwidths."""
        options = self.options
        if self.method == "npqreg":
            options = replace(options, **{name: getattr(Options, name) for name in INVERSION})
        return choose(sample, self.layout, group, options, self.seed, self.method == "npcdistbw")

    def _attrs(self) -> dict[str, Any]:
        attrs = {option.name: getattr(self.options, option.name) for option in fields(Options)}
        for side, columns in (("x", self.smooth), ("y", [self.layout.table["y"]])):
            fixed = attrs[f"c{side}kerbound"] == "fixed" and columns
            for end, bounds in zip(("lb", "ub"), self.bounds[side].T, strict=True):
                attrs[f"c{side}ker{end}"] = stored_bounds(bounds, columns) if fixed else None
        if self.options.gydat is not None:
            attrs["gydat"] = np.ravel(np.asarray(self.options.gydat, dtype=float))
        attrs |= {"bw": None, "progress": None, "search": self.searches, "seed": self.seed}
        if self.options.bw is not None and not self.searches:
            attrs["bwmethod"] = "manual"
        return {"method": self.method, **attrs, "variable_types": self.layout.labels()[1]}

    def bandwidths(self) -> xr.Dataset:
        """Return the selector's result."""

        def settle(sample: MixedSample, group: Group | None) -> Any:
            chosen = self.choose(sample, group)
            return lambda _: chosen.fields(sample) | on((), status=np.array(chosen.status))

        coords = self.layout.labels()[0]
        return self.run.result(
            settle, Grid(np.zeros(1), {}), self._attrs(), coords=coords, axis=None
        )

    def grid(self) -> Grid:
        """Return the evaluation rows."""
        if self.arguments["eval"] is None and self.smooth:
            what, remedy = "The number of rows evaluated at every row", "Pass eval."
            _limits.check(what, self.layout.table.n, _limits.QUADRATIC_ROWS, remedy)
        grid = self.layout.grid(self.arguments["eval"], self.arguments["chunks"])
        points = grid.points[:, self.layout.continuous]
        require_enclosed("x", self.bounds["x"], points, self.smooth, "the points of eval")
        return grid

    def estimates(
        self,
        grid: Grid,
        make: Callable[[MixedSample, Chosen, Wanted], Estimator],
        quantity: Quantity,
        taus: np.ndarray | None = None,
        corrected: bool = False,
    ) -> xr.Dataset:
        """Return an estimator's result: quantiles at ``taus``, or without them the CDF."""
        given, layout = self.arguments, self.layout
        inference = Inference.read(*(given[name] for name in ("level", "cov", "band", "seed")))
        vce = _options.choice("vce", given["vce"], ("sandwich", "asymptotic"))
        wanted = Wanted(_options.flag("gradients", given["gradients"]), vce == "asymptotic", False)
        coords, curves = layout.labels()[0], 1 if taus is None else taus.size
        covariances = {"cov": "psi"} if inference.cov or (inference.band and not corrected) else {}
        if inference.joint:
            covariances |= {"cov_rbc": "psi_rbc"} if corrected else {}
            inference.check_size(grid.size, curves * len(self.run.tables))
            what, remedy = "Points times rows times taus, with cov or band,", "Use fewer points."
            _limits.check(what, grid.size * layout.table.n * curves, _limits.ENTRIES, remedy)
        columns, names, profile = list(layout.columns), [c.name for c in layout.columns], None
        if taus is None:
            columns, names = [*columns, layout.table["y"]], [*names, coords["variable"][0]]
        else:
            coords["tau"] = taus
        if len(columns) > 1:
            profile, described = profile_rows(columns, names)
            coords |= described

        def settle(sample: MixedSample, group: Group | None) -> Evaluator:
            chosen = self.choose(sample, group)
            block = block_size(Model(sample, chosen.bw, chosen.degree, corrected).covariates)
            build = partial(make, sample, chosen)
            dims, fixed = () if taus is None else ("tau",), chosen.fields(sample)
            plain = Evaluator(
                sample, build(wanted), block, dims, grid.points, {}, fixed, chosen.status
            )
            if profile is not None:
                fixed |= as_profile(plain.at(profile))
            if not covariances:
                return plain
            return replace(
                plain, estimator=build(replace(wanted, influence=True)), covariances=covariances
            )

        attrs = self._attrs() | {"vce": vce, "gradients": wanted.gradients}
        return self.run.result(settle, grid, attrs, quantity, inference, coords=coords, axis=None)
