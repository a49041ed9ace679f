"""A polynomial in a window's frame, as its Taylor series at the window's point."""

from smoothband_engine.runtime.jit import Floats, step


@step
def write_taylor(polynomial: Floats, at: float, scale: float, out: Floats) -> None:
    """Write the first Taylor coefficients in x, at t = ``at``, where t grows by 1 over ``scale``.

    This is Horner's scheme, repeated. It overwrites the polynomial's coefficients.
    """
    for k in range(out.size):
        for j in range(polynomial.size - 2, k - 1, -1):
            polynomial[j] += at * polynomial[j + 1]
        out[k] = polynomial[k] / scale**k
