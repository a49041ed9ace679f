"""Kernel smoothing with confidence intervals that hold.

Every estimator returns an ``xarray.Dataset``; ``ds.smoothband`` prints, tabulates and plots it.
"""

from smoothband import boundary, datasets
from smoothband._cde.api import lpbwcde, lpcde
from smoothband._density.api import lpbwdensity, lpdensity
from smoothband._density.density import density
from smoothband._errors import SmoothbandWarning
from smoothband._kde.api import kdbwselect, kdrobust
from smoothband._quantile.api import npcdist, npcdistbw, npqreg
from smoothband._regression.api import lpbwselect, lprobust
from smoothband._regression.smooth import smooth
from smoothband._results import accessor as _accessor  # noqa: F401  (registers ds.smoothband)

__version__ = "0.1.0"

__all__ = [
    "SmoothbandWarning",
    "boundary",
    "datasets",
    "density",
    "kdbwselect",
    "kdrobust",
    "lpbwcde",
    "lpbwdensity",
    "lpbwselect",
    "lpcde",
    "lpdensity",
    "lprobust",
    "npcdist",
    "npcdistbw",
    "npqreg",
    "smooth",
]
