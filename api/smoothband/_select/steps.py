"""How far to step back from a crossing, for any kernel, order and derivative.

A bend of degree d has a noncentrality that grows like h^(2d + 1), as the ratio of squared bias
to variance does. So the bandwidth of least mean squared error is a fixed share of the crossing.
"""

from dataclasses import dataclass
from math import comb

from smoothband._base.tuning import Tuning
from smoothband._select.constants import interior_constants, kappa, roughness


@dataclass(frozen=True)
class StepBackTuning(Tuning):
    """The noncentrality of a bend at its crossing. A greater one gives a narrower bandwidth."""

    #: The noncentrality that simulations find for a regression.
    regression: float = 5.3
    #: The noncentrality that simulations find for a density.
    density: float = 9.5


STEP_BACK = StepBackTuning()


def _share(degree: int, deriv: int, bias: float, variance: float, at_crossing: float) -> float:
    """Return the share for an estimate whose leading bias comes from the term of this degree."""
    # The integral over [-1, 1] of the squared monic Legendre polynomial.
    norm = 2 / (2 * degree + 1) * (2**degree / comb(2 * degree, degree)) ** 2
    best = norm * (2 * deriv + 1) * variance / (2 * (degree - deriv) * bias**2)
    # A derivative's crossing is held to a higher threshold only where windows are many.
    return (best * (1 + deriv) / at_crossing) ** (1 / (2 * degree + 1))


def regression_step(kernel: str, p: int, deriv: int) -> float:
    """Return the share for a local polynomial of order p."""
    # An even p - deriv has the interior weights of the next order.
    p += (p - deriv + 1) % 2
    return _share(p + 1, deriv, *interior_constants(kernel, p, deriv), STEP_BACK.regression)


def density_step(kernel: str, p: int, deriv: int) -> float:
    """Return the share for a fit of order p to the CDF. The CDF itself takes the density's."""
    deriv = max(deriv, 1)
    p = max(p, 1) + (max(p, 1) - deriv + 1) % 2
    bias, variance = kappa(kernel, p, deriv, p + 1) / (p + 1), roughness(kernel, p, deriv)
    return _share(p, deriv - 1, bias, variance, STEP_BACK.density)


def kernel_density_step(kernel: str) -> float:
    """Return the share for a kernel density."""
    return _share(2, 0, *interior_constants(kernel, 1, 0), STEP_BACK.density)
