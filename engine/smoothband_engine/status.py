"""Bits of the ``status`` variable, one set for every method. Saved results fix their values."""

TOO_FEW_POINTS = 1 << 0
SINGULAR = 1 << 1
NO_CORRECTION = 1 << 2
NO_VARIANCE = 1 << 3
THIN_WINDOW = 1 << 4
EXTRAPOLATED = 1 << 5
BOUNDARY = 1 << 6
BANDWIDTH_FALLBACK = 1 << 7
BANDWIDTH_RAISED = 1 << 8
ONE_CLUSTER = 1 << 9
SPARSE = 1 << 10
NO_MASS = 1 << 11
CLAMPED = 1 << 12
SEVERAL_CROSSINGS = 1 << 13
NOT_CONVERGED = 1 << 14
MISSING_POINT = 1 << 15
GROUP_FAILED = 1 << 16
OVERSMOOTHED = 1 << 17
MASS_POINT = 1 << 18
OUTSIDE_GROUP = 1 << 19
