"""A curve that may jump at a cutoff: its two sides are fitted apart, and joined on one grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base.errors import DataError, listing, show
from smoothband._input.columns import Column
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.grid import Grid, along, per_point
from smoothband._input.table import Table
from smoothband._results.bands import Inference, pooled_freedom
from smoothband._results.schema import ESTIMATES, POINT_2, SIDES, Fields, arrays_of, on
from smoothband._run.evaluation import Evaluate, evaluate_range, with_constants
from smoothband._run.groups import Group
from smoothband._run.shared import LOADINGS, SOURCE, scaled
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: What a result keeps of each side's limit.
_LIMITS = ("estimate", "estimate_bc", "se_rbc", "df", "h", "eff_n")


class Places(NamedTuple):
    """Where to evaluate, on which side of the cutoff, and with which of the caller's bandwidths."""

    points: Floats
    right: np.ndarray
    h: Floats | None

    def take(self, which: Any) -> "Places":
        """Return some of the points."""
        return Places(
            self.points[which], self.right[which], None if self.h is None else self.h[which]
        )


#: Readies one fit for some places.
Fit = Callable[[Places, Inference], Evaluate]
#: Gives the clusters on which a fit must give loadings, if any.
Keys = Callable[[Inference], Ints | None]


@dataclass(frozen=True)
class Cutoff:
    """The caller's ``cutoff`` on a table's x. Without one, a curve has a single side."""

    table: Table
    at: float | None

    @classmethod
    def of(cls, table: Table, value: Any) -> "Cutoff":
        """Read the option."""
        if value is None:
            return cls(table, None)
        if (places := along(table["x"], "cutoff", value)).size > 1:
            raise ValueError(f"cutoff must be one value; got {places.size}.")
        return cls(table, float(places[0]))

    @property
    def column(self) -> Column:
        """The column that is cut."""
        return self.table["x"]

    @property
    def names(self) -> tuple[str, ...]:
        """The names that the cutoff takes in a result, and that a column might have."""
        return () if self.at is None else ("cutoff", "side")

    def keys(self, sample: Sample, shared: Ints | None) -> Keys:
        """Return the clusters of a group's loadings: the call's, or its own to join its sides."""

        def keys(inference: Inference) -> Ints | None:
            clustered = "cluster" in self.table and self.at is not None
            return (
                sample.cluster_keys if shared is None and clustered and inference.joint else shared
            )

        return keys

    def _label(self, x: float) -> str:
        value = axis_coordinate(self.column, np.array([x])).to_index()[0]
        return str(value) if self.column.clock else show(value)

    def split(self, sample: Sample, check: Callable[[Sample], object]) -> list[Sample]:
        """Return the rows of each side, which ``check`` may refuse."""
        if self.at is None:
            check(sample)
            return [sample]
        if not sample.lowest < self.at <= sample.highest:
            raise DataError(
                f"cutoff={self._label(self.at)} lies outside the data: {self.column.title} runs "
                f"from {self._label(sample.lowest)} to {self._label(sample.highest)}, and there "
                "must be rows on both sides."
            )
        sides = []
        for name, ends in zip(SIDES, ((-np.inf, self.at), (self.at, np.inf)), strict=True):
            side = sample.subset(Part.between, *ends)
            assert side is not None
            try:
                check(side)
            except DataError as error:
                raise DataError(
                    f"To the {name} of cutoff={self._label(self.at)}: {error}"
                ) from None
            sides.append(side)
        return sides

    def coords(self) -> dict[str, Any]:
        """Return the coordinates that the cutoff adds to a result."""
        if self.at is None:
            return {}
        return {"cutoff": axis_coordinate(self.column, np.array([self.at]))[0], "side": SIDES}

    def _places(self, grid: Grid, h: Any, group: Group | None) -> tuple[Places, Places]:
        """Return the grid's places, and the two limits."""
        right = grid.points >= (np.inf if self.at is None else self.at)
        own = limits = None
        if self.at is not None and isinstance(h, Mapping) and not isinstance(h, xr.Dataset):
            if set(h) != set(SIDES) or any(map(np.ndim, h.values())):
                raise ValueError(
                    f"h must hold one number for each of 'left' and 'right'; got {listing(h)}."
                )
            limits = np.concatenate(
                [along(self.column, "h", h[side], length=True) for side in SIDES]
            )
            own = limits[right.astype(int)]
        elif h is not None:
            own = np.broadcast_to(per_point("h", h, self.column, grid, group), right.shape)
            if self.at is not None:
                # Each limit takes the bandwidth of the nearest point, on its own side if it can.
                distance = np.abs(grid.points - self.at)
                limits = own[[np.lexsort([distance, other])[0] for other in (right, ~right)]]
        return Places(grid.points, right, own), Places(
            np.full(2, self.at, float), SIDES == "right", limits
        )

    def settle(
        self, fit: Fit, grid: Grid, h: Any, group: Group | None, inference: Inference
    ) -> Evaluate:
        """Return one group's curve, with its limits and its jump."""
        places, limits = self._places(grid, h, group)
        if self.at is None:
            return fit(places, inference)
        both = evaluate_range(fit(limits, replace(inference, cov=True)), 0, 2)
        return with_constants(fit(places, inference), _jump(both))


def _jump(limits: Fields) -> Fields:
    """Return the right limit less the left, and the limits themselves."""
    own, signs = arrays_of(limits), np.array([-1.0, 1.0])
    out = on(("side",), **{f"side_{name}": own[name] for name in _LIMITS if name in own})
    jump = {"status": np.bitwise_or.reduce(own["status"])}
    for (estimate, se, cov), loading in zip(ESTIMATES, LOADINGS, strict=True):
        jump[estimate] = own[estimate][1] - own[estimate][0]
        jump[se] = np.sqrt(np.maximum(signs @ own[cov] @ signs, 0))
        if loading in own:
            out[f"jump_{loading}"] = (SOURCE,), signs @ scaled(own[loading], own[se])
    if "df" in own:
        shared = "loading_rbc" in own and (own["loading_rbc"] != 0).all(axis=0).any()
        jump["df"] = pooled_freedom(np.square(own["se_rbc"]), own["df"], shared)
    return out | on((), **{f"jump_{name}": np.asarray(value) for name, value in jump.items()})


#: The covariances of the two estimates between points on the left and points on the right.
Across = Callable[[dict[str, Floats], dict[str, Floats]], list[Floats]]


def _by_loadings(left: dict[str, Floats], right: dict[str, Floats]) -> list[Floats]:
    return [
        scaled(left[name], left[se]) @ scaled(right[name], right[se]).T
        if name in left
        else np.zeros(())
        for name, (_, se, _) in zip(LOADINGS, ESTIMATES, strict=True)
    ]


@dataclass(frozen=True)
class _Joined:
    sides: list[Evaluate]
    right: np.ndarray
    across: Across

    def __call__(self, where: slice) -> Fields:
        right, before = self.right[where], self.right[: where.start]
        out: Fields = {}
        pieces = []
        for side, mask, start in zip(
            self.sides, (~right, right), (np.sum(~before), np.sum(before)), strict=True
        ):
            if not mask.any():
                continue
            fields = side(slice(start, start + mask.sum()))
            pieces.append(arrays_of(fields))
            for name, (dims, array) in fields.items():
                shape = (mask.size,) * 2 if POINT_2 in dims else (mask.size, *array.shape[1:])
                whole = out.setdefault(name, (dims, np.zeros(shape, array.dtype)))[1]
                whole[np.ix_(mask, mask) if POINT_2 in dims else mask] = array
        if len(pieces) == 2 and "cov_rbc" in out:
            for (_, _, cov), block in zip(ESTIMATES, self.across(*pieces), strict=True):
                if cov in out:
                    out[cov][1][np.ix_(~right, right)] = block
                    out[cov][1][np.ix_(right, ~right)] = block.T
        return out


def joined(sides: Sequence[Fit], across: Across | None = None) -> Fit:
    """Return the fit that uses each side at its own points.

    The sides are correlated through their loadings, unless ``across`` knows better.
    """

    def fit(places: Places, inference: Inference) -> Evaluate:
        masks = ~places.right, places.right
        own = [side(places.take(mask), inference) for side, mask in zip(sides, masks, strict=True)]
        return _Joined(own, places.right, across or _by_loadings)

    return sides[0] if len(sides) == 1 else fit
