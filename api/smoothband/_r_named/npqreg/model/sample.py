"""One group's rows, and what every bandwidth and degree on them shares."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np

from smoothband._base import limits
from smoothband._base.errors import show
from smoothband._input.columns import Column, as_series
from smoothband._input.grid import along
from smoothband._input.mixed import level_positions
from smoothband._input.table import Table, require_rows, require_varying
from smoothband._r_named.npqreg.model.settings import QuantileSettings
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.mixed.nodes import run_starts
from smoothband_engine.runtime.jit import Floats, Ints

_LEAST_TIE = 5


def least_sd(values: Floats) -> float:
    """Return the least positive one of three estimates of the standard deviation."""
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    robust = (high - low) / 1.3489795003921634, 1.4826 * np.median(np.abs(values - median))
    return float(min(size for size in (values.std(ddof=1), *robust) if size > 0))


def number_rows(columns: Iterable[np.ndarray], n: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of some columns in ascending order, and find one row of each."""
    codes, count = np.zeros(n, np.int64), 1
    for column in columns:
        values, own = np.unique(column, return_inverse=True)
        codes, count = codes * values.size + own, count * values.size
        if count > n:
            values, codes = np.unique(codes, return_inverse=True)
            count = values.size
    examples = np.full(count, -1)
    examples[codes] = np.arange(n)
    return (np.cumsum(examples >= 0) - 1)[codes], examples[examples >= 0]


def _one_for_each(name: str, values: Any, p: int) -> list[Any]:
    values = list(values) if np.ndim(values) else [values]
    if len(values) not in (1, p):
        raise ValueError(
            f"{name} must be one value, or one for each of the {p} continuous columns; "
            f"got {len(values)}."
        )
    return values * p if len(values) == 1 else values


def degrees(name: str, values: Any, p: int) -> tuple[int, ...]:
    """Return a degree for each continuous column."""
    return tuple(_one_for_each(name, values, p))


def basis_size(degree: tuple[int, ...], basis: str) -> int:
    """Count the monomials, without listing them."""
    if basis != "glp":
        return prod(d + 1 for d in degree) if basis == "tensor" else 1 + sum(degree)
    counts = np.ones(1)
    for d in degree:
        counts = np.convolve(counts, np.ones(d + 1))[: max(degree) + 1]
    return int(counts.sum())


def exponents(degree: tuple[int, ...], basis: str) -> Ints:
    """List the monomials but the constant, lower degrees first."""
    remedy = "Lower the degree, or use basis='additive'."
    limits.check(
        "The size of the polynomial basis", basis_size(degree, basis), limits.BASIS, remedy
    )
    terms: list[tuple[int, ...]] = [()]
    for d in degree:
        terms = [(*term, e) for term, e in product(terms, range(d + 1))]
        if basis != "tensor":
            terms = [
                t for t in terms if (sum(t) <= max(degree) if basis == "glp" else sum(t) == max(t))
            ]
    return np.array(sorted(terms, key=sum)[1:], np.int64).reshape(len(terms) - 1, len(degree))


def _bound(name: str, value: Any, column: Column, infinite: float) -> float:
    if value is None or (isinstance(value, float | np.floating) and value == infinite):
        return infinite
    return float(along(column, name, value)[0])


def read_bounds(settings: QuantileSettings, side: str, columns: list[Column]) -> Floats:
    """Return the lower and upper bound of each continuous column of x, or of y."""
    how, p = getattr(settings, f"c{side}kerbound"), len(columns)
    ranges = np.array([(c.values.min(), c.values.max()) for c in columns]).reshape(p, 2)
    if how == "range":
        return ranges
    bounds = np.empty((p, 2))
    for k, (name, infinite) in enumerate(((f"c{side}kerlb", -np.inf), (f"c{side}kerub", np.inf))):
        values = _one_for_each(name, getattr(settings, name), p)
        bounds[:, k] = [_bound(name, v, c, infinite) for v, c in zip(values, columns, strict=True)]
    require_enclosed(side, bounds, ranges.T, columns, "the data")
    return bounds


def stored_bounds(bounds: Floats, columns: list[Column]) -> list[Any]:
    """Return one side's bounds in a form that JSON holds and `read_bounds` reads."""

    def stored(bound: float, column: Column) -> Any:
        if np.isinf(bound) or column.clock is None:
            return None if np.isinf(bound) else float(bound)
        time = as_series(column.clock.times(np.array([bound]))).iloc[0]
        return f"{time}{'+00:00' if column.clock.zone else ''}"

    return [stored(bound, column) for bound, column in zip(bounds, columns, strict=True)]


def require_enclosed(
    side: str, bounds: Floats, points: Floats, columns: list[Column], what: str
) -> None:
    """Refuse values outside the bounds."""
    outside = (points < bounds[:, 0]) | (points > bounds[:, 1])
    for row, k in np.argwhere(outside)[:1]:
        raise ValueError(
            f"The bounds c{side}kerlb and c{side}kerub of {columns[k].name!r}, {show(bounds[k])}, "
            f"must enclose {what}; got {points[row, k]:g}."
        )


@dataclass(frozen=True)
class Categorical:
    """A categorical column's kernel, between its declared levels."""

    #: Where the levels lie; None if they have no order.
    positions: Floats | None
    size: int
    kernel: str

    @classmethod
    def of(cls, column: Column, settings: QuantileSettings) -> "Categorical":
        """Return a column's kernel."""
        assert column.levels is not None
        if column.ordered:
            return cls(level_positions(column.levels), len(column.levels), settings.oxkertype)
        return cls(None, len(column.levels), settings.uxkertype)

    @property
    def most(self) -> float:
        """The lambda at which all levels weigh alike."""
        return (self.size - 1) / self.size if self.kernel == "aitchisonaitken" else 1.0

    def table(self, lam: float) -> tuple[Floats, Floats]:
        """Return L[evaluation level, data level] but for `constant`, and its slope in lambda."""
        same = np.eye(self.size, dtype=bool)
        if self.kernel == "aitchisonaitken":
            others = max(self.size - 1, 1)
            return np.where(same, 1 - lam, lam / others), np.where(same, -1, 1 / others)
        d = (
            1.0 - same
            if self.positions is None
            else np.abs(self.positions[:, None] - self.positions)
        )
        value, slope = lam**d, d * lam ** np.maximum(d - 1, 0)
        if self.kernel == "wangvanryzin":
            return np.where(same, 1, value / 2), slope / 2
        if self.kernel == "racineliyan":
            total = value.sum(axis=0)
            return value / total, (slope - value * slope.sum(axis=0) / total) / total
        return value, slope

    def constant(self, lam: float) -> float:
        """Return the factor that cancels everywhere but in np's standard errors."""
        if self.positions is None:
            return 1 / (1 + (self.size - 1) * lam) if self.kernel == "liracine" else 1.0
        factors = {"liracine": (1 - lam) / (1 + lam), "wangvanryzin": 1 - lam}
        return factors.get(self.kernel) or 1.0

    def reference(self, codes: Ints) -> tuple[Ints, Floats]:
        """Return the level that each is contrasted with, and the sign of the contrast."""
        if self.positions is None or self.size == 1:
            return np.zeros_like(codes), np.ones(codes.size)
        return np.abs(codes - 1), np.where(codes > 0, 1.0, -1.0)


@dataclass(frozen=True)
class MixedSample:
    """One group's rows. Bandwidth vectors hold y first, then the columns of x in their order."""

    settings: QuantileSettings
    y: Floats
    #: (p, n)
    x: Floats
    #: Sampling weights with a mean of 1, or none.
    weights: Floats
    #: Each row's cell, and (cells, categorical columns) the levels of each cell.
    cell: Ints
    cells: Ints
    #: Where the continuous and the categorical columns stand in x.
    continuous: Ints
    categorical: Ints
    kernels: list[Categorical]
    x_bounds: Floats
    y_bounds: Floats

    @classmethod
    def of(
        cls, table: Table, settings: QuantileSettings, x_bounds: Floats, y_bounds: Floats
    ) -> "MixedSample":
        """Sort a group by y."""
        require_rows(table.n, 3, "a conditional CDF")
        columns, order = table.columns["x"], np.argsort(table.get("y"))
        smooth = np.array([column.levels is None for column in columns])
        numbers = [c for c in columns if c.levels is None]
        labels = [c for c in columns if c.levels is not None]
        for column in (table["y"], *numbers):
            require_varying(column, column.values.min(), column.values.max())
        cell, first = number_rows([column.values for column in labels], table.n)
        weights = NOTHING
        if "weights" in table:
            weights = table.get("weights")[order] / table.get("weights").max()
            weights = weights / weights.mean() if weights.min() < 1 else NOTHING
        return cls(
            settings,
            table.get("y")[order],
            np.array([c.values[order] for c in numbers]).reshape(len(numbers), table.n),
            weights,
            cell[order],
            np.array([c.values[first] for c in labels], np.int64)
            .reshape(len(labels), first.size)
            .T,
            np.flatnonzero(smooth),
            np.flatnonzero(~smooth),
            [Categorical.of(column, settings) for column in labels],
            x_bounds,
            y_bounds,
        )

    def take(self, rows: Ints) -> "MixedSample":
        """Return some of the rows, in the given order."""
        weights = self.weights[rows] if self.weights.size else NOTHING
        x = self.x.take(rows, axis=1)
        return replace(self, y=self.y[rows], x=x, weights=weights, cell=self.cell[rows])

    def reordered(self, order: Ints) -> "MixedSample":
        """Return all rows in another order, which spares sorting the columns again."""
        sample = self.take(order)
        vars(sample)["ordered"] = self.ordered
        return sample

    @cached_property
    def ranges(self) -> Floats:
        """The range of each continuous column."""
        return np.ptp(self.x, axis=1)

    @cached_property
    def ordered(self) -> Floats:
        """y and each continuous column, sorted on its own."""
        return np.sort(np.vstack([self.y, self.x]), axis=1)

    @cached_property
    def atoms(self) -> Floats:
        """The values of y that several rows share."""
        first = run_starts(self.ordered[0])
        return self.ordered[0, first[np.diff(first, append=self.y.size) >= _LEAST_TIE]]

    @cached_property
    def typical(self) -> Floats:
        """What turns each row's weight into that at which its leverage is taken; or none.

        Rows with the same x share one leverage, so that they can be one site. Each counts in it as
        it does in a variance.
        """
        if not self.weights.size:
            return NOTHING
        site, w = number_rows([self.cell, *self.x], self.y.size)[0], self.weights
        largest = np.zeros(site.max() + 1)
        np.maximum.at(largest, site, w)
        w = w / largest[site]
        return (np.bincount(site, w**3) / np.bincount(site, w**2))[site] / w

    @cached_property
    def widths(self) -> Ints:
        """Where y and the continuous columns stand in a bandwidth vector."""
        return np.concatenate([[0], 1 + self.continuous])

    @cached_property
    def sds(self) -> Floats:
        """The `least_sd` of y and of each continuous column."""
        return np.array([least_sd(values) for values in self.ordered])

    @property
    def varies(self) -> bool:
        """Whether y and each continuous column take several values."""
        return bool(np.ptp(self.y) and self.ranges.all())

    @property
    def rate(self) -> float:
        """The power of the number of rows at which a width shrinks."""
        return self.y.size ** (-1 / (2 * self.settings.cxkerorder + len(self.x) + 1))

    @cached_property
    def units(self) -> Floats:
        """What a scale factor multiplies, for each variable."""
        units = np.full(1 + len(self.x) + len(self.kernels), self.rate**2)
        units[self.widths] = self.sds * self.rate
        return units
