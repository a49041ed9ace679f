"""The parsed options of a regression, and the variance types as data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from smoothband import _options
from smoothband._errors import warn
from smoothband_engine.tree import FITTED, NEIGHBOURS

SELECTORS = ("mse-dpi", "imse-dpi", "mse-rot", "imse-rot", "ce-dpi", "ce-rot")
PILOT_CONSTANTS = {"epanechnikov": 2.34, "triangular": 2.576, "uniform": 1.843, "gaussian": 1.06}


class Vce(NamedTuple):
    """How residuals are made and added up."""

    residual: int
    #: Residuals are divided by 1 - leverage to this power.
    power: float = 0.0
    #: Whether squared residuals are multiplied by N / (N - k), when taken row by row.
    rescaled: bool = False
    clustered: bool = False


VCES = {
    "nn": Vce(NEIGHBOURS),
    "hc0": Vce(FITTED),
    "hc1": Vce(FITTED, rescaled=True),
    "hc2": Vce(FITTED, 0.5),
    "hc3": Vce(FITTED, 1.0),
    "cr1": Vce(FITTED, rescaled=True, clustered=True),
    "cr2": Vce(FITTED, 0.5, clustered=True),
    "cr3": Vce(FITTED, 1.0, clustered=True),
    "nncluster": Vce(NEIGHBOURS, clustered=True),
}
_WITH_CLUSTERS = {"nn": "cr1", "hc0": "cr1", "hc1": "cr1", "hc2": "cr2", "hc3": "cr3"}


def _read_vce(value: Any, clustered: bool) -> str:
    vce = _options.choice("vce", value, VCES)
    if VCES[vce].clustered and not clustered:
        raise ValueError(f"vce={vce!r} needs cluster=, the label of each row's cluster.")
    if clustered and vce in ("hc0", "hc1"):
        warn(f"With cluster, vce={vce!r} becomes 'cr1'.")
    return _WITH_CLUSTERS.get(vce, vce) if clustered else vce


@dataclass(frozen=True)
class Settings:
    """Options that the fit and its selectors share."""

    p: int
    deriv: int
    kernel: str
    bwcheck: int | None
    bwregul: float
    imsegrid: int
    vce: str
    nnmatch: int
    interior: bool
    standardize: bool

    @classmethod
    def read(cls, given: dict[str, Any]) -> "Settings":
        """Check the caller's values, given by name."""
        deriv = _options.order("deriv", given["deriv"])
        p = _options.order("p", deriv + 1 if given["p"] is None else given["p"])
        _options.at_least("p", p, "deriv", deriv)
        settings = cls(
            p=p,
            deriv=deriv,
            kernel=_options.kernel(given["kernel"]),
            bwcheck=_options.bwcheck(given["bwcheck"]),
            bwregul=_options.positive("bwregul", given["bwregul"], zero=True),
            imsegrid=_options.imsegrid(given["imsegrid"]),
            vce=_read_vce(given["vce"], given["cluster"] is not None),
            nnmatch=_options.integer("nnmatch", given["nnmatch"], 1),
            interior=_options.flag("interior", given["interior"]),
            standardize=_options.flag("standardize", given["standardize"]),
        )
        needless = settings.nnmatch != 3 and not settings.matches
        _options.unused(f"with vce={settings.vce!r}", nnmatch=needless)
        return settings

    @classmethod
    def plain(
        cls, p: Any, deriv: Any, kernel: Any, clustered: bool, bwcheck: int | None
    ) -> "Settings":
        """Check the few options of `smooth`."""
        given = {"p": p, "deriv": deriv, "kernel": kernel, "cluster": clustered or None}
        fixed = {"bwregul": 1, "imsegrid": 30, "vce": "nn", "nnmatch": 3, "bwcheck": bwcheck}
        return cls.read(given | fixed | {"interior": False, "standardize": True})

    @property
    def q(self) -> int:
        """The order of the bias correction."""
        return self.p + 1

    @property
    def code(self) -> int:
        """The engine's number for the kernel."""
        return _options.KERNELS[self.kernel]

    @property
    def variance(self) -> Vce:
        """The variance type."""
        return VCES[self.vce]

    @property
    def matches(self) -> int:
        """The neighbours that a residual seeks, or 0 if residuals come from the fit."""
        return self.nnmatch if self.variance.residual == NEIGHBOURS else 0
