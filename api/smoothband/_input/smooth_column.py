"""The column of a smooth control as plain numbers, which any rows give in the same way."""

from dataclasses import dataclass
from typing import Any

from smoothband._input.columns import Column
from smoothband._input.period import Period, wrapped
from smoothband._input.table import Table
from smoothband_engine.runtime.jit import Floats


def holds_dates(column: Column) -> bool:
    """Tell dates from numbers and durations."""
    return bool(column.clock and column.clock.dates)


@dataclass(frozen=True)
class SmoothColumn:
    """Dates become days since 1970, and with a period every value becomes a place within that."""

    name: str
    dates: bool
    period: Period | None

    @classmethod
    def of(cls, table: Table, number: int, arg: str = "s") -> "SmoothColumn":
        """Read one of a table's smooth controls, or a column of a surface among them."""
        column, period = table.columns[arg][number], None
        if column.period is not None:
            period = Period.read(table, "period", column.period, "s", number)
        return cls(column.name, holds_dates(column), period)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "SmoothColumn":
        """Undo `stored`."""
        period = Period(stored["period"], stored["monthly"]) if "period" in stored else None
        return cls(stored["column"], stored["dates"], period)

    def stored(self) -> dict[str, Any]:
        """Return what a result keeps of it."""
        kept: dict[str, Any] = {"column": self.name, "dates": self.dates}
        if period := self.period:
            kept |= {"period": period.label, "monthly": bool(period.monthly)}
        return kept

    @property
    def label(self) -> str:
        """The term, as results and messages name it."""
        if not self.period:
            return f"s({self.name})"
        length = self.period.label
        return f"s({self.name}, period={length if isinstance(length, str) else f'{length:g}'})"

    @property
    def turn(self) -> float | None:
        """The length of its circle, if it lies on one."""
        if not self.period:
            return None
        return self.period.span if self.dates else self.period.length

    def numbers(self, column: Column) -> Floats:
        """Return the values of some rows."""
        if holds_dates(column) != self.dates and column.values.size:
            kind = "dates" if self.dates else "numbers"
            raise ValueError(f"{self.label} was fitted on {kind}, so {self.name} must hold those.")
        if not (column.clock and self.dates):
            return wrapped(column.values, 0.0, self.turn) if self.turn else column.values
        if self.period:
            return self.period.axis(column).values
        return column.values + column.clock.days_since_1970
