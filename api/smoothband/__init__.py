"""Kernel smoothing with confidence intervals that hold.

Every estimator returns an ``xarray.Dataset``; ``ds.smoothband`` prints, tabulates and plots it.
"""

import sys as _sys

from smoothband import boundary, datasets
from smoothband._base.errors import SmoothbandWarning
from smoothband._base.progress import announce_compiling as _announce_compiling
from smoothband._estimators.conditional_density.api import lpbwcde, lpcde
from smoothband._estimators.density.api import lpbwdensity, lpdensity
from smoothband._estimators.density.front import density
from smoothband._estimators.kernel_density.api import kdbwselect, kdrobust
from smoothband._estimators.quantile.npcdist import npcdist
from smoothband._estimators.quantile.npcdistbw import npcdistbw
from smoothband._estimators.quantile.npqreg import npqreg
from smoothband._estimators.regression.api import lpbwselect, lprobust
from smoothband._estimators.regression.front import smooth
from smoothband._views import accessor as _accessor  # This registers ds.smoothband.

# A pickled result names the module of its accessor, and some name this one.
_sys.modules["smoothband._results.accessor"] = _accessor

_announce_compiling()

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
