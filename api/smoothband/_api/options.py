"""The arguments of `smooth`, `density`, `quantiles` or `trend`, as they were passed."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Options:
    """One call. An option that a function lacks keeps the default under which it does nothing."""

    #: The name of the function.
    method: str

    y: Any = None
    x: Any
    data: Any
    by: Any
    dim: Hashable
    weights: Any
    fweights: Any
    cluster: Any
    #: The caller's `Survey`; or True, once its fields have been set here and above.
    survey: Any
    strata: Any = None
    fpc: Any = None
    replicates: Any = None
    scale: Any = None

    family: Any = None
    exposure: Any = None
    trials: Any = None
    fuzzy: Any = None
    robust: Any = False
    tau: Any = None
    atoms: Any = "auto"

    controls: Any = None
    #: In an additive model, the number of the formula's smooth term that is the curve.
    term: int | None = None
    season: Any = None

    cutoff: Any = None
    at_cutoff: Any = "right"
    period: Any = None
    bounds: Any = None
    aspect: Any = None

    errors: Any
    time: Any

    deriv: Any = 0
    per: Any = None
    p: Any = None
    kernel: Any
    h: Any
    adjust: Any = 1.0

    eval: Any = None
    neval: Any = None
    chunks: Any = None
    level: Any
    band: Any = False
    cov: Any = False
    seed: Any = 0
