"""Copies of dataclasses, on paths that every one of many groups takes."""

from typing import Any, TypeVar

Instance = TypeVar("Instance")


def changed(instance: Instance, **changes: Any) -> Instance:
    """Return `dataclasses.replace` in a fifth of its time.

    The class must check nothing when it is made, and cache nothing that the changes outdate.
    """
    copy = object.__new__(type(instance))
    vars(copy).update(vars(instance), **changes)
    return copy
