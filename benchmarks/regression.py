"""`lprobust` beside nprobust-pkg."""

from collections.abc import Iterator
from functools import partial

import nprobust
import numpy as np

import smoothband as sb
from benchmarks.measure import Row, faster


def sample(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return y and x of the paper's design."""
    frame = sb.datasets.fan_gijbels(n)
    return frame["y"].to_numpy(), frame["x"].to_numpy()


def _beside_peer(call: str, n: int, target: float, **options: object) -> Row:
    ours, peer = (partial(own.lprobust, *sample(n), **options) for own in (sb, nprobust))
    return faster(f"{call}, n = {n:,}", ours, peer, "nprobust-pkg", target)


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    yield _beside_peer("default", 500, 130)
    yield _beside_peer("default", 50_000, 1000)
    yield _beside_peer("hc3", 50_000, 50, vce="hc3")
    yield _beside_peer(
        "cr1, 1,000 clusters", 50_000, 50, vce="cr1", cluster=np.arange(50_000) % 1000
    )
    n = 10_000  # at 50,000 the peer needs minutes for these
    yield _beside_peer("gaussian kernel", n, 50, kernel="gau")
    yield _beside_peer("ce-dpi", n, 50, bwselect="ce-dpi")
