import numpy as np

from naive.regression import KERNELS, smoother


def autocovariance(memory, lags):
    shapes = zip(memory.mean[1:], *memory.shapes, strict=True)
    return sum(size * (amplitude * np.exp(-rate * lags)).real for size, rate, amplitude in shapes)


def covariance(study, step):
    """Return the dense covariance of the rows, from the step of time at which each lies."""
    memory, scale = study.memory, np.ones(step.max() + 1)
    for side, own in zip(study.timeline.sides, study.scales, strict=True):
        scale[side.first : side.first + side.size] = 1 if own is None else own
    lags = np.abs(step - step[:, None])
    white = study.by_row * np.eye(step.size) + (1 - study.by_row) * (lags == 0)
    by_lag = autocovariance(memory, np.arange(lags.max() + 1))
    return (by_lag[lags] + memory.mean[0] * white) * np.outer(scale[step], scale[step])


def weights(x, w, points, h, order, deriv=0, kernel="epanechnikov", cutoff=-np.inf):
    """Return the (points, rows) weights of a fit."""
    out = []
    for t in points:
        u, own = (x - t) / h, (x >= cutoff) == (t >= cutoff)
        out.append(smoother(u, KERNELS[kernel](u) * w * own, order)[0][deriv] / h**deriv)
    return np.array(out)
