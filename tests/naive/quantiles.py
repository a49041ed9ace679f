"""A local polynomial quantile, by linear programming."""

from math import factorial

import numpy as np
from scipy.optimize import linprog

from naive.regression import KERNELS


def local_quantile(y, x, w, point, h, tau, order, deriv=0, kernel="epanechnikov"):
    """Solve the dual of the check loss, whose multipliers are the polynomial's coefficients."""
    weight = w * KERNELS[kernel]((x - point) / h)
    y, x, weight = (line[weight > 1e-14] for line in (y, x, weight))
    design = np.vander((x - point) / h, order + 1, increasing=True)
    bounds = np.column_stack([(tau - 1) * weight, tau * weight])
    dual = linprog(-y, A_eq=design.T, b_eq=np.zeros(order + 1), bounds=bounds)
    return -dual.eqlin.marginals[deriv] * factorial(deriv) / h**deriv
