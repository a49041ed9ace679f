"""The factor of a short window's fit, up to a cubic, written out so that it stays in registers."""

import numpy as np

from smoothband_engine.runtime.jit import Floats, step
from smoothband_engine.sums.short import FIT_TERMS
from smoothband_engine.sums.tree import MAGNIFICATION


@step
def cubic_cholesky(sums: tuple[float, ...], r: Floats, inverse: Floats) -> bool:
    """Write the factor of some `kernel_sums` and its inverse, and tell if they can be trusted.

    The factor of a lower order is the leading rows of the cubic's, and needs none of the others.
    """
    m0, m1, m2, m3, m4, m5, m6, b0, b1, b2, b3 = sums
    i00 = 1.0 / np.sqrt(m0)
    r01, r02, r03, y0 = m1 * i00, m2 * i00, m3 * i00, b0 * i00
    d1 = m2 - r01 * r01
    i11 = 1.0 / np.sqrt(d1)
    r12, r13, y1 = (m3 - r01 * r02) * i11, (m4 - r01 * r03) * i11, (b1 - r01 * y0) * i11
    d2 = m4 - r02 * r02 - r12 * r12
    i22 = 1.0 / np.sqrt(d2)
    r23, y2 = (m5 - r02 * r03 - r12 * r13) * i22, (b2 - r02 * y0 - r12 * y1) * i22
    d3 = m6 - r03 * r03 - r13 * r13 - r23 * r23
    i33 = 1.0 / np.sqrt(d3)
    y3 = (b3 - r03 * y0 - r13 * y1 - r23 * y2) * i33
    i01, i12, i23 = -r01 * i11 * i00, -r12 * i22 * i11, -r23 * i33 * i22
    i02, i13 = -(r01 * i12 + r02 * i22) * i00, -(r12 * i23 + r13 * i33) * i11
    i03 = -(r01 * i13 + r02 * i23 + r03 * i33) * i00
    factor = (
        m0 * i00,
        r01,
        r02,
        r03,
        0.0,
        d1 * i11,
        r12,
        r13,
        0.0,
        0.0,
        d2 * i22,
        r23,
        0.0,
        0.0,
        0.0,
        d3 * i33,
    )
    inverted = (i00, i01, i02, i03, 0.0, i11, i12, i13, 0.0, 0.0, i22, i23, 0.0, 0.0, 0.0, i33)
    gross, response, magnification = (m0, m2, m4, m6), (y0, y1, y2, y3), 0.0
    for i in range(FIT_TERMS):
        for k in range(FIT_TERMS):
            if i < r.shape[0] and k < r.shape[1] - 1:
                r[i, k] = factor[FIT_TERMS * i + k]
            if i < r.shape[0] and k < r.shape[0]:
                inverse[i, k] = inverted[FIT_TERMS * i + k]
                magnification += gross[i] * inverse[i, k] * inverse[i, k]
        if i < r.shape[0]:
            r[i, -1] = response[i]
    return magnification <= MAGNIFICATION
