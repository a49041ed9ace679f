"""Options as data. A frozen dataclass declares each with its default and its checker."""

from collections.abc import Callable
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import cache
from typing import Any

import numpy as np

from smoothband._base import checks

#: Takes an option's name and value, and returns the cleaned value or raises.
Check = Callable[[str, Any], Any]


def option(check: Check | None, default: Any = MISSING, part: str = "") -> Any:
    """Declare an option. ``part`` names the step that reads it, where not every call runs all."""
    return field(default=default, metadata={"check": check, "part": part})


@dataclass(frozen=True)
class Settings:
    """Options that are checked and cleaned when the object is made."""

    def __post_init__(self) -> None:
        for name in self.declared():
            object.__setattr__(self, name, self.check(name, getattr(self, name)))

    @classmethod
    @cache
    def declared(cls) -> dict[str, Field[Any]]:
        """Return the options by name."""
        return {declared.name: declared for declared in fields(cls)}

    @classmethod
    def check(cls, name: str, value: Any) -> Any:
        """Return one option's cleaned value. The default needs no check."""
        declared = cls.declared()[name]
        check = declared.metadata["check"]
        return value if check is None or value is declared.default else check(name, value)

    @classmethod
    def names(cls, part: str) -> list[str]:
        """List the options that one step reads."""
        return [name for name, own in cls.declared().items() if own.metadata["part"] == part]

    def values(self) -> dict[str, Any]:
        """Return the options' values by name, for a result's attributes."""
        return {name: getattr(self, name) for name in self.declared()}

    def warn_of_unused(self, reason: str, *names: str) -> None:
        """Warn of those of the named options that were changed, since none can have an effect."""

        def changed(name: str) -> bool:
            value, default = getattr(self, name), self.declared()[name].default
            return (
                value is not None if default is None else bool(np.any(value != np.array(default)))
            )

        checks.unused(reason, **{name: changed(name) for name in names})
