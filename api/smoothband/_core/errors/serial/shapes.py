"""Autocovariances that die out exponentially, of single cells and of the means of blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import serial_blas


class Shapes(NamedTuple):
    """Several autocorrelations, each the real part of amplitude * exp(-rate * lag)."""

    rate: np.ndarray
    amplitude: np.ndarray

    @classmethod
    def of(cls, rough: Floats, smooth: Floats) -> "Shapes":
        """Return an AR(1) for each of some memories in steps, and an AR(2) for each of others.

        The AR(2) is the smoothest whose spectrum has no peak. It also stands for moving averages.
        """
        rate = np.append(1 / rough, (1 + 0.85j) / smooth)
        root = np.exp(-rate[rough.size :])
        at_one = 2 * root.real / (1 + np.abs(root) ** 2)
        return cls(rate, np.append(np.ones(rough.size), 1 + 1j * (root.real - at_one) / root.imag))

    @classmethod
    def stacked(cls, of_series: Sequence["Shapes"]) -> "Shapes":
        """Return (series, shapes), padded with shapes of amplitude 0."""
        size = len(of_series), max(shapes.rate.size for shapes in of_series)
        stacked = cls(np.ones(size, complex), np.zeros(size, complex))
        for k, (rate, amplitude) in enumerate(of_series):
            stacked.rate[k, : rate.size], stacked.amplitude[k, : rate.size] = rate, amplitude
        return stacked

    def with_cycles(self, frequencies: Floats) -> "Shapes":
        """Add a cycle for each frequency, which keeps its phase for about ten periods."""
        rates = frequencies * (1 / 60 + 1j)
        # This amplitude leaves the cycle no power at the frequency 0.
        total = 1 / np.tanh(rates / 2)
        amplitudes = 1 + 1j * total.real / np.minimum(total.imag, -0.1)
        return Shapes(np.append(self.rate, rates), np.append(self.amplitude, amplitudes))

    @property
    def memory(self) -> Floats:
        """The steps within which each falls by a factor e."""
        return 1 / self.rate.real

    def take(self, which: np.ndarray) -> "Shapes":
        """Return some of them."""
        return Shapes(self.rate[which], self.amplitude[which])

    def _first_lags(self, block: int) -> np.ndarray:
        """Return the (3, shapes) variance of a block's mean, its next lag, and the later ratio."""
        if block == 1:
            root = np.exp(-self.rate)
            return np.array([np.ones(root.shape), root, root])
        root, step, whole = np.exp(-self.rate), -np.expm1(-self.rate), -np.expm1(-block * self.rate)
        at_zero = (1 + root - 2 * root * whole / (block * step)) / (block * step)
        at_one = root * np.square(whole / (block * step))
        return np.array([at_zero, at_one, np.exp(-block * self.rate)])

    def decays(self, block: int) -> Floats:
        """Return the covariances of means of blocks, as `decaying_sums` takes them."""
        at_zero, at_one, ratio = self._first_lags(block)
        at_zero, at_one = self.amplitude * at_zero, self.amplitude * at_one
        return np.stack([at_zero.real, at_one.real, at_one.imag, ratio.real, ratio.imag], axis=-2)

    def lags(self, count: int, block: int = 1) -> Floats:
        """Return the (shapes, count) covariances of means of blocks, so many blocks apart."""
        rate, out = (
            self.rate[:, None],
            self._first_lags(block).T.take(np.minimum(np.arange(count), 2), 1),
        )
        # Products that have died out would go on as denormal numbers, which are slow.
        out[:, 2:] *= np.arange(2, count) * block * rate.real < 100
        np.cumprod(out[:, 1:], axis=1, out=out[:, 1:])
        return (self.amplitude[:, None] * out).real


def quadratic_forms(weights: Floats, lags: Floats) -> Floats:
    """Return the variance of each of (m, L) weighted sums, under each of (K, L) autocovariances."""
    from scipy import fft

    # With as many zeros again, a circular convolution is the plain one.
    size = fft.next_fast_len(weights.shape[1], real=True)
    spectra = fft.dct(lags, 1, size + 1) / size
    spectra[:, [0, -1]] /= 2
    power = np.square(fft.rfft(weights, 2 * size).view(float))
    with serial_blas:
        return power @ spectra.repeat(2, axis=1).T


def times_covariance(weights: Floats, lags: Floats) -> Floats:
    """Multiply (..., L) weights by the covariance matrix of L cells, from one autocovariance."""
    from scipy import fft

    size = weights.shape[-1]
    length = 2 * fft.next_fast_len((size + lags.size + 1) // 2, real=True)
    spectrum = fft.dct(lags, 1, length // 2 + 1)
    return fft.irfft(fft.rfft(weights, length) * spectrum, length)[..., :size]
