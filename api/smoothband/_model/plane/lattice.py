"""The tiles of one group, and the order of the rows that keeps neighbours together."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from smoothband._base.errors import DataError
from smoothband._input.columns import Column
from smoothband._input.table import Table, require_rows
from smoothband._model.plane.axis import PlaneAxis, values_of
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.plane.part import FIRST, SECOND
from smoothband_engine.plane.tiles import Tiled, sort_keys
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.runtime.threads import map_on_threads

#: The fewest rows that tell a plane's bend from its noise.
LEAST_ROWS = 20
#: The tiles along a column of a small sample and of a large one, and the rows that make it large.
_FEW_TILES, _MANY_TILES, _LARGE = 64, 128, 20_000
#: A row's place in its tile orders it there, by these shares of its two columns.
_WITHIN = np.array([0.6180339887, 0.38])


@cache
def _hilbert(side: int) -> Ints:
    """Return each cell's place along Hilbert's curve through a square, whose side is 2^k."""
    if side == 1:
        return np.zeros((1, 1), np.int64)
    half = _hilbert(side // 2)
    return np.block(
        [[half.T, half + half.size], [half.T[::-1, ::-1] + 3 * half.size, half + 2 * half.size]]
    )


@dataclass(frozen=True)
class Tiles:
    """Tiles are numbered along Hilbert's curve, and the whole part of a row's x is its tile."""

    axes: tuple[PlaneAxis, PlaneAxis]
    edges: tuple[Floats, Floats]
    #: Whether the curve starts along the second column. It must not hang on their order.
    turned: bool

    @classmethod
    def of(cls, table: Table) -> "Tiles":
        """Return that of one group, or refuse too few rows or values."""
        require_rows(table.n, LEAST_ROWS, "a fit on a plane")
        large = table.n >= _LARGE
        if table.in_memory and large:
            first, second = map_on_threads(lambda axis: PlaneAxis.of(table, axis), [0, 1])
        else:
            first, second = PlaneAxis.of(table, 0), PlaneAxis.of(table, 1)
        tiles, names = _MANY_TILES if large else _FEW_TILES, [c.name for c in table.columns["x"]]
        return cls((first, second), (first.edges(tiles), second.edges(tiles)), names[0] > names[1])

    @property
    def shape(self) -> tuple[int, int]:
        """The tiles along each column."""
        return self.edges[0].size - 1, self.edges[1].size - 1

    @lazy
    def numbers(self) -> Ints:
        """The number of each tile, in the shape of the lattice."""
        curve = _hilbert(_MANY_TILES).T if self.turned else _hilbert(_MANY_TILES)
        places = curve[np.ix_(*(np.arange(size) * _MANY_TILES // size for size in self.shape))]
        return (np.cumsum(np.bincount(places.ravel())) - 1)[places]

    @lazy
    def places(self) -> Ints:
        """The (2, tiles) place of each tile along both columns, in the order of their numbers."""
        return np.array(np.unravel_index(np.argsort(self.numbers.ravel()), self.shape))

    @lazy
    def centre(self) -> Floats:
        """The median of each column."""
        return np.array([axis.centre for axis in self.axes])

    @lazy
    def spread(self) -> Floats:
        """The spread of each, which is the selector's unit."""
        return np.array([axis.spread for axis in self.axes])

    def keys(self, a: Floats, b: Floats) -> Floats:
        """Return the x by which some rows are sorted."""
        return sort_keys(a, b, self.edges, self.numbers, _WITHIN[:: -1 if self.turned else 1])

    def tiled(self, part: Part) -> Tiled:
        """Return a part's rows by tile."""
        tiles = np.arange(self.numbers.size + 1.0)
        cuts = part.kept(("tiles",), lambda: part.count_below(tiles))
        return Tiled(part.columns[FIRST], part.columns[SECOND], part.rows.y, cuts, self.centre)

    def at_rows(self, of_tiles: Floats, part: Part) -> Floats:
        """Give each row of a part the value of its tile."""
        return of_tiles.repeat(np.diff(self.tiled(part).cuts))

    def counts(self, rows: Sample) -> Ints:
        """Count the rows of each tile."""
        return np.diff(rows.count_below(np.arange(self.numbers.size + 1.0)))

    def require_area(self, counts: Ints, columns: list[Column]) -> None:
        """Refuse rows whose tiles lie along one rising or falling path."""
        across, up = self.places[:, counts > 0]
        if any(
            (np.diff(sign * up[np.lexsort([sign * up, across])]) >= 0).all() for sign in (1, -1)
        ):
            first, second = (column.label for column in columns)
            raise DataError(
                f"{first} and {second} lie on one line or curve, so each tells the other and they "
                "span no plane. Fit one of them alone."
            )


def axis_columns(table: Table) -> dict[str, Floats]:
    """Return the two columns of a table that is `in_order`, to be sorted with its rows."""
    return {FIRST: values_of(1, table), SECOND: values_of(2, table)}


def in_order(lattices: list[Tiles | None], table: Table) -> Table:
    """Put before the two columns an x that sorts the rows of each group by their tiles."""
    pair = [values_of(axis, table) for axis in range(2)]
    if "by" not in table and lattices[0] and table.n:
        keys = lattices[0].keys(*pair)
    else:
        codes, keys = table.group_codes(), np.zeros(table.n)
        order = np.argsort(codes, stable=True)
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if table.n else ():
            if lattice := lattices[codes[rows[0]]]:
                keys[rows] = lattice.keys(pair[0][rows], pair[1][rows])
    columns = [Column("x", keys, None, "x"), *table.columns["x"]]
    return replace(table, columns=table.columns | {"x": columns})
