"""A local polynomial quantile, by linear programming."""

import numpy as np
from scipy.optimize import linprog


def local_quantile(y, x, w, point, h, tau, order):
    """Solve the dual of the check loss, whose multipliers are the polynomial's coefficients."""
    weight = w * np.maximum(1 - ((x - point) / h) ** 2, 0)
    y, x, weight = (line[weight > 0] for line in (y, x, weight))
    design = np.vander((x - point) / h, order + 1, increasing=True)
    bounds = np.column_stack([(tau - 1) * weight, tau * weight])
    return -linprog(-y, A_eq=design.T, b_eq=np.zeros(order + 1), bounds=bounds).eqlin.marginals[0]
