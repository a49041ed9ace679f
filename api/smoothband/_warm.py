"""Calls that between them compile every loop, for ``python -m smoothband --compile``."""

import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np

import smoothband as sb
from smoothband_engine.runtime.jit import always_threaded

#: Large samples take other paths, such as the parallel sort.
_SMALL, _LARGE = 400, 40_000


def _regressions(y: np.ndarray, x: np.ndarray) -> None:
    clusters = np.arange(x.size) % 50
    sb.smooth(y, x, band=True, neval=5)
    sb.smooth(y, x, cluster=clusters, neval=5)
    sb.smooth(y, x, controls=(clusters % 7).astype(str), neval=5)
    sb.smooth(y, np.arange(x.size), errors="serial", neval=5)
    sb.smooth(
        "y ~ x + s(z) + C(g)", data={"y": y, "x": x, "z": clusters, "g": x[::-1] > 0.5}, neval=5
    )
    sb.quantiles(y, x, tau=0.5, neval=5)
    sb.smooth(y, x, robust=True, neval=5)
    sb.smooth(y > 1, x, family="binomial", neval=5)
    sb.lprobust(y, x.round(2), vce="hc3", cov=True)
    sb.lprobust(y, x, kernel="gaussian")
    sb.lprobust(y, x, bwselect="ce-dpi", neval=3)
    sb.lprobust(y, np.append(x[1:], 1e6), h=2e6, p=3)


def _densities(_: np.ndarray, x: np.ndarray) -> None:
    sb.density(x, cov=True, neval=5)
    sb.density(x, cutoff=0.5, neval=5)
    sb.density(x, by=np.arange(x.size) % 16, neval=5)
    sb.lpdensity(x, weights=1 + x, neval=5)
    sb.kdrobust(x, cov=True)


def _planes(y: np.ndarray, x: np.ndarray) -> None:
    columns = {"y": y, "event": y > 1, "a": x, "b": np.arange(x.size) % 50}
    sb.smooth("y ~ s(a, b)", data=columns, cluster="b", band=True, neval=5)
    sb.smooth("event ~ s(a, b)", data=columns, family="binomial", neval=5)


def _conditional_densities(y: np.ndarray, x: np.ndarray) -> None:
    sb.lpcde(y, x, cov=True, neval=5)


def _quantiles(y: np.ndarray, x: np.ndarray) -> None:
    columns = {"y": y, "x": x, "group": np.arange(x.size) % 3}
    for regtype in ("lc", "ll") if x.size == _SMALL else ("lc",):
        sb.npqreg("y ~ x + factor(group)", data=columns, regtype=regtype, nmulti=1, progress=False)


def warm() -> Iterator[tuple[str, float]]:
    """Compile each family of estimators, and yield its name and the seconds that it took."""
    families: dict[str, Callable[[np.ndarray, np.ndarray], None]] = {
        "regression": _regressions,
        "densities": _densities,
        "surfaces and joint densities": _planes,
        "conditional densities": _conditional_densities,
        "quantiles": _quantiles,
    }
    for name, calls in families.items():
        start = time.perf_counter()
        with warnings.catch_warnings(), always_threaded():
            warnings.simplefilter("ignore", sb.SmoothbandWarning)
            for n in (_SMALL, _LARGE // 4 if calls is _quantiles else _LARGE):
                frame = sb.datasets.fan_gijbels(n)
                calls(frame["y"].to_numpy(), frame["x"].to_numpy())
        yield name, time.perf_counter() - start
