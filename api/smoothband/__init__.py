"""Kernel smoothing with confidence intervals that hold."""

from smoothband._errors import SmoothbandWarning
from smoothband._regression.api import lpbwselect, lprobust
