"""Numba's cache of compiled code, kept in step with the sources.

Numba names cache files by ``__qualname__``, and on its own notices neither a changed callee in
another file nor changed options. So each name here carries a hash of the sources behind it.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

_PACKAGE = "smoothband_engine"
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rf"(?m)^from ({_PACKAGE}[\w.]*) import (\([^)]*\)|.*)")
_DIGEST = re.compile(r"_([0-9a-f]{12})[a-z_]*-\d+\.")


@cache
def sources(module: str) -> dict[str, str]:
    """Return the source of a module and of every engine module that it imports, at any depth.

    It is empty if there is no file to read, as in a zipped install.
    """
    path = _ROOT.parent.joinpath(*module.split(".")).with_suffix(".py")
    if not path.is_file():
        return {}
    found = {module: path.read_text(encoding="utf-8")}
    for parent, names in _IMPORT.findall(found[module]):
        for name in (parent, *(f"{parent}.{child}" for child in re.findall(r"\w+", names))):
            found |= sources(name)
    return found


@cache
def digest(module: str) -> str:
    """Return a hash of a module's `sources`.

    The driver in `jit` is compiled for the types of every loop. Numba cannot read an index that
    names a type which has since gone, so that module's hash covers the whole engine.
    """
    texts = list(sources(module).values())
    if module == f"{_PACKAGE}.runtime.jit":
        texts += [path.read_text("utf-8") for path in sorted(_ROOT.rglob("*.py"))]
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:12]


@cache
def _remove_outdated(folder: str, module: str) -> None:
    """Delete what other versions of a module's sources left in its cache folder."""
    for path in Path(folder).glob(f"{module.rpartition('.')[2]}.*.nb[ic]"):
        if (match := _DIGEST.search(path.name)) and match[1] != digest(module):
            with suppress(OSError):
                path.unlink()


def cached_njit(function: Callable[..., Any], variant: str, **options: Any) -> Any:
    """Return ``njit(function)``, cached wherever a changed source would be noticed.

    ``variant`` tells apart the ways in which one source is compiled.
    """
    module = function.__module__
    named = FunctionType(function.__code__, function.__globals__, function.__name__)
    named.__qualname__ = f"{function.__qualname__}_{digest(module)}{variant}"
    if sources(module):
        with suppress(RuntimeError):  # Numba found no folder that it can write to.
            dispatcher = numba.njit(cache=True, **options)(named)
            if hasattr(dispatcher, "stats"):  # It has none when compilation is switched off.
                _remove_outdated(dispatcher.stats.cache_path, module)
            return dispatcher
    return numba.njit(**options)(named)


def is_cached(function: Callable[..., Any]) -> bool:
    """Tell whether the cache holds a function, for its present sources."""
    if (stats := getattr(cached_njit(function, ""), "stats", None)) is None or not stats.cache_path:
        return False
    module = function.__module__
    name = f"{module.rpartition('.')[2]}.{function.__qualname__}_{digest(module)}"
    return any(Path(stats.cache_path).glob(f"{name}*.nbi"))
