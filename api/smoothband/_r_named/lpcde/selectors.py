"""Rule-of-thumb bandwidths of the conditional density, from the model y = m(x) + normal noise."""

from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.polynomial import polynomial

from smoothband._base.errors import DataError
from smoothband._input.quantiles import quantiles
from smoothband._input.table import Table
from smoothband._r_named.lpcde.cloud import Cloud, covariate, response
from smoothband._r_named.lpcde.design import Design, local_basis
from smoothband._r_named.lpcde.settings import ConditionalSettings
from smoothband._select.bandwidths import Selection
from smoothband._select.constants import kappa, leakage, roughness
from smoothband._select.normal import (
    bernoulli_variance,
    normal_derivative,
    turning_point,
)
from smoothband_engine.data import status
from smoothband_engine.fit.factor import fold
from smoothband_engine.runtime.jit import Floats, Mask

_MOST_POWERS = 4
_PIECE = 4096


def _some_values(table: Table) -> list[Floats]:
    """Return enough distinct values of each column to tell how many powers it supports."""
    out = []
    for column in table.columns["x"]:
        values = np.unique(column.values[:_PIECE])
        out.append((values if values.size > _MOST_POWERS else np.unique(column.values))[:5])
    return out


@dataclass
class _Mean:
    """An additive polynomial in the standardized columns, for the standardized y."""

    centre: Floats
    sd: Floats
    powers: list[int]
    #: The constant, then each column's coefficients from power 1 up.
    coefficients: Floats

    def factor(self, table: Table) -> Floats:
        """Return the triangular factor of the design with y."""
        size = sum(self.powers) + 2
        r = np.zeros((size, size))
        for start in range(0, table.n, _PIECE):
            piece = slice(start, start + _PIECE)
            y = (response(table)[piece] - self.centre[0]) / self.sd[0]
            design, line = np.empty((size, y.size)), 1
            design[0], design[-1] = 1.0, y
            for k, count in enumerate(self.powers):
                design[line] = (covariate(k, table)[piece] - self.centre[k + 1]) / self.sd[k + 1]
                for higher in range(line + 1, line + count):
                    np.multiply(design[higher - 1], design[line], out=design[higher])
                line += count
            if "weights" in table:
                design *= np.sqrt(table.get("weights")[piece])
            fold(r, design)
        return r

    def by_column(self) -> list[Floats]:
        """Return each column's coefficients."""
        return np.split(self.coefficients[1:], np.cumsum(self.powers)[:-1])

    def at(self, x: list[Floats] | Floats) -> Floats:
        """Return the fit in the units of y, less y's mean."""
        total = self.coefficients[0]
        for k, own in enumerate(self.by_column()):
            z = (x[k] - self.centre[k + 1]) / self.sd[k + 1]
            total = total + z * polynomial.polyval(z, own)
        return total * self.sd[0]

    def residuals(self, table: Table) -> Floats:
        """Return y less the fit."""
        out = response(table) - self.centre[0]
        for start in range(0, table.n, 4 * _PIECE):
            piece = slice(start, start + 4 * _PIECE)
            out[piece] -= self.at([column.values[piece] for column in table.columns["x"]])
        return out


def _padded(z: Floats, j: int) -> Floats:
    """Return the size of phi's j-th derivative, padded so that it has no zero."""
    return np.sqrt(normal_derivative(z, j + 1) ** 2 + j * normal_derivative(z, max(j, 1)) ** 2 / 4)


def least_widths(cloud: Cloud, settings: ConditionalSettings, x0: Floats, scales: Floats) -> Floats:
    """Return the least hx, in proportion to ``scales``, that the corrected fit in x needs."""
    q, d = settings.q, x0.size
    return 1.05 * cloud.reach(x0, scales, 20 + 5 * comb(d + q + 1, d), q + 2)


class Reference:
    """The reference model of one sample: one scale for y and one for each column."""

    def __init__(self, cloud: Cloud, settings: ConditionalSettings) -> None:
        self.cloud, self.settings = cloud, settings
        table, n, d = cloud.table, cloud.table.n, cloud.sd.size - 1
        distinct = [
            np.unique(np.concatenate(v)).size for v in zip(*table.each(_some_values), strict=True)
        ]
        powers = [max(1, min(_MOST_POWERS, count - 1, n // (10 * d))) for count in distinct]
        self.mean = _Mean(cloud.mean, cloud.sd, powers, np.empty(0))
        r = np.concatenate(table.each(self.mean.factor))
        if "weights" in table:
            r *= np.sqrt(n / np.square(r[:, 0]).sum())
        self.mean.coefficients = np.linalg.lstsq(r[:, :-1], r[:, -1], rcond=1e-13)[0]
        squares = np.sum((r[:, -1] - r[:, :-1] @ self.mean.coefficients) ** 2)
        sigma = cloud.sd[0] * np.sqrt(squares / (n - 1 - sum(powers)))
        low, high = quantiles(table, self.mean.residuals, np.array([0.25, 0.75]))
        robust = (high - low) / 1.349
        self.sigma = min(sigma, robust) if robust > 1e-8 * sigma else sigma
        if self.sigma <= 1e-12 * cloud.sd[0] + 1e-15 * max(-cloud.lowest[0], cloud.highest[0]):
            raise DataError(
                f"{table['y'].title} is an exact function of x, with no noise, so it has no "
                "conditional density to select a bandwidth for."
            )
        # A column's slope is a polynomial in the same powers, so the factor gives its mean square.
        slopes = np.zeros((sum(powers) + 1, d))
        for k, own in enumerate(self.mean.by_column()):
            lines = [0, *range(1 + sum(powers[:k]), sum(powers[: k + 1]))]
            slopes[lines, k] = own * np.arange(1, own.size + 1)
        rho = np.linalg.norm(r[:, :-1] @ slopes, axis=0) / np.sqrt(n) * cloud.sd[0] / self.sigma
        self.scales = cloud.sd[1:] / np.hypot(1, rho)
        self.drift = np.maximum(rho / np.hypot(1, rho), 0.5)

    def pilot(self, x0: Floats) -> tuple[Floats, Floats]:
        """Return the least hx at x0, and a first guess at hx."""
        least = least_widths(self.cloud, self.settings, x0, self.scales)
        return least, np.maximum(
            2 * self.cloud.table.n ** (-1 / (x0.size + 5)) * self.scales, least
        )

    def _design(self, x0: Floats) -> tuple[Floats, float]:
        """Return the least hx at x0, and the variance factor W; NaN if the pilot is singular."""
        q, (least, pilot) = self.settings.q, self.pilot(x0)
        basis = local_basis(self.cloud.window(x0, pilot, False), x0, pilot, self.settings.code, q)
        design = Design(*basis, q, self.settings)
        if design.singular:
            return least, np.nan
        return least, np.square(design.b(*basis)).sum() * np.prod(pilot / self.scales)

    def select(self, x0: Floats, t: Floats, name: str) -> Selection:
        """Return h, and in place of b the hx, for each t or for all."""
        s, cloud = self.settings, self.cloud
        deriv, total = s.deriv, sum(s.deriv_x)
        # A symmetric kernel cancels odd terms, so the bias comes from the first even one left out.
        power_y, power_x = s.p + 1 + (s.p + 1 - deriv) % 2, s.q + 1 + (s.q + 1 - total) % 2
        least, design = self._design(x0)
        centre = self.mean.at(np.clip(x0, cloud.lowest[1:], cloud.highest[1:]))
        z = np.clip((t - cloud.mean[0] - centre) / self.sigma, -3, 3)

        # At a common multiple c of all scales, the MSE is
        # (bias_y c^rate_y + bias_x c^rate_x)^2 + variance / c^rate_variance.
        exponents, leaks = leakage(s.kernel, s.q, s.deriv_x, power_x)
        leak_y = abs(kappa(s.kernel, s.p, deriv, power_y)) / np.prod(np.arange(1.0, power_y + 1))
        bias_y = leak_y * np.prod(self.drift**s.deriv_x) * _padded(z, power_y + total - 1)
        leak_x = abs(leaks @ np.prod(self.drift**exponents, axis=1))
        bias_x = leak_x * _padded(z, deriv + power_x - 1)
        if deriv:
            noise = roughness(s.kernel, s.p, deriv) * normal_derivative(z, 1)
        else:
            noise = bernoulli_variance(z)
        terms = np.array([bias_y * bias_y, bias_y * bias_x, bias_x * bias_x, design * noise])
        yy, yx, xx, variance = terms if name == "mse-rot" else terms.sum(axis=1, keepdims=True)
        rate_y, rate_x = power_y - deriv, power_x - total
        rate_variance = max(2 * deriv - 1, 0) + x0.size + 2 * total

        def rising(c: Floats) -> Mask:
            half_slope = (
                rate_y * yy * c ** (2 * rate_y)
                + (rate_y + rate_x) * yx * c ** (rate_y + rate_x)
                + rate_x * xx * c ** (2 * rate_x)
            )
            return 2 * half_slope * c**rate_variance >= rate_variance * variance

        if rate_y == rate_x:
            ratio = rate_variance * variance / (2 * rate_y * (yy + 2 * yx + xx))
            c = ratio ** (1 / (2 * rate_y + rate_variance))
        else:
            c = turning_point(rising, np.where(np.isnan(variance), np.nan, 1e3))
        hx = np.maximum(np.outer(c, self.scales), least)
        return Selection(c * self.sigma, hx, np.isnan(c) * status.SINGULAR)
