"""Kernel smoothing with confidence intervals that hold.

Every estimator returns an ``xarray.Dataset``, or `additive` a tree of them. Its ``.smoothband``
prints, tabulates and plots it.
"""

import sys as _sys

from smoothband import boundary, datasets
from smoothband._api.additive import additive
from smoothband._api.density import density
from smoothband._api.kdrobust import kdbwselect, kdrobust
from smoothband._api.lpcde import lpbwcde, lpcde
from smoothband._api.lpdensity import lpbwdensity, lpdensity
from smoothband._api.lprobust import lpbwselect, lprobust
from smoothband._api.npcdist import npcdist
from smoothband._api.npcdistbw import npcdistbw
from smoothband._api.npqreg import npqreg
from smoothband._api.quantiles import quantiles
from smoothband._api.smooth import smooth
from smoothband._api.survey import Survey
from smoothband._api.trend import trend
from smoothband._base.errors import SmoothbandWarning
from smoothband._base.progress import announce_compiling as _announce_compiling
from smoothband._views import accessor as _accessor  # This registers ds.smoothband.
from smoothband._views.additive import accessor as _of_models  # noqa: F401

# A pickled result names the module of its accessor, and some name this one.
_sys.modules["smoothband._results.accessor"] = _accessor

_announce_compiling()

__version__ = "0.1.0"

__all__ = [
    "SmoothbandWarning",
    "Survey",
    "additive",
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
    "quantiles",
    "smooth",
    "trend",
]
