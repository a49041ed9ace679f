"""Fits on the plane, one window at a time."""

import numpy as np
from scipy import integrate

KERNELS = {
    "epanechnikov": lambda u: np.maximum(1 - u * u, 0),
    "triangular": lambda u: np.maximum(1 - abs(u), 0),
    "uniform": lambda u: 1.0 * (abs(u) <= 1),
}
POWERS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]


def frame(places, window, kernel="epanechnikov"):
    """Return the rows' six terms in a window, and their kernel weights."""
    u, v = ((places - window[:2]) / window[2:]).T
    return np.column_stack([u**i * v**j for i, j in POWERS]), KERNELS[kernel](u) * KERNELS[kernel](
        v
    )


def sums(places, values, window, kernel, power, degree):
    u, v = ((places - window[:2]) / window[2:]).T
    weights, powers = values * frame(places, window, kernel)[1] ** power, range(degree + 1)
    return np.array([[weights @ (u**i * v**j) * (i + j <= degree) for j in powers] for i in powers])


def solver(places, weights, window, terms, kernel="epanechnikov"):
    """Return the (terms, rows) matrix that takes y to the local coefficients."""
    design, near = frame(places, window, kernel)
    root = np.sqrt(near * weights)
    return np.linalg.pinv(design[:, :terms] * root[:, None]) * root


def likelihood(places, counts, sizes, window, logit):
    """Return the mean at the centre of the plane that maximizes the local likelihood."""
    (design, near), plane = frame(places, window), np.zeros(3)
    design, counts, sizes, near = (
        design[near > 0, :3],
        counts[near > 0],
        sizes[near > 0],
        near[near > 0],
    )
    inverse = (lambda link: 1 / (1 + np.exp(-link))) if logit else np.exp
    for _ in range(60):
        mean = inverse(design @ plane)
        information = near * sizes * mean * (1 - mean * logit)
        plane += np.linalg.solve(
            (design.T * information) @ design, (near * (counts - sizes * mean)) @ design
        )
    return inverse(plane[0])


def density_weights(places, window, terms, kernel, ends, steps=(0, 0)):
    """Return what each row adds to a density. A column with a step is summed over its values."""

    def moment(axis, power):
        centre, h, (low, high), step = window[axis], window[2 + axis], ends[axis], steps[axis]

        def term(x):
            return KERNELS[kernel]((x - centre) / h) * ((x - centre) / h) ** power

        if step:
            return step * term(np.arange(low, high + step / 2, step)).sum()
        low, high = max(low, centre - h), min(high, centre + h)
        return integrate.quad(term, low, high, points=[np.clip(centre, low, high)], epsabs=1e-13)[0]

    across, up = ([moment(axis, power) for power in range(5)] for axis in range(2))
    products = [[across[i + k] * up[j + m] for i, j in POWERS[:terms]] for k, m in POWERS[:terms]]
    design, near = frame(places, window, kernel)
    return near * (design[:, :terms] @ np.linalg.inv(products)[0])


def wald(sites, window):
    """Return the statistic of the quadratic terms, from sites with weight, total and noise."""
    to_terms = solver(np.column_stack(sites[:2]), sites.weight, window, 6)[3:] / sites.weight
    bends = to_terms @ sites.total
    return bends @ np.linalg.solve((to_terms * sites.noise) @ to_terms.T, bends)
