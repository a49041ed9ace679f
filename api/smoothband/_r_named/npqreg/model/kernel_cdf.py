"""The kernel conditional CDF at given bandwidths and degrees."""

from copy import copy
from functools import cached_property
from math import sqrt

import numpy as np

from smoothband._r_named.npqreg.model.sample import MixedSample, exponents
from smoothband._r_named.npqreg.model.sources import RowSources, Sources
from smoothband._r_named.npqreg.model.windows import Vicinity
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.mixed.kernel import make_kernel, mass_between, radii
from smoothband_engine.mixed.response import ResponseKernel
from smoothband_engine.mixed.weights import Covariates, Points, block_size
from smoothband_engine.runtime.jit import Floats, Ints, floats

_NO_ROWS = np.empty(0, np.int64)


class KernelCdf:
    """What the engine needs to weigh points. ``corrected`` gives the bias correction's refit."""

    def __init__(
        self, sample: MixedSample, bw: Floats, degree: tuple[int, ...], corrected: bool = False
    ) -> None:
        self.sample, self.bw, settings = sample, bw, sample.settings
        self.adaptive = settings.bwtype == "adaptive_nn"
        self.generalized = settings.bwtype == "generalized_nn"
        self.lambdas = bw[1 + sample.categorical]
        tables = [
            kernel.table(lam) for kernel, lam in zip(sample.kernels, self.lambdas, strict=True)
        ]
        self.tables = [value**2 if corrected else value for value, _ in tables]
        self.slopes = [slope for _, slope in tables]
        self.degree = tuple(d + 2 - d % 2 for d in degree) if corrected else degree
        basis = settings.basis if settings.regtype == "lp" else "glp"
        self.covariates = self._covariates(exponents(self.degree, basis))
        self.y_kernel, h = (settings.cykertype, settings.cykerorder), float(bw[0])
        if corrected:
            self.y_kernel = ("gaussian", 4)
            h = h / sqrt(3) if settings.cykertype == "uniform" else h
        self._y_width = h
        self.response = self.response_at(sample.y)
        #: What a fit sums over, and unless that is every row, where it was cut from.
        self.sources: Sources = RowSources.of(sample)
        self.window: Vicinity | None = None

    def over(self, sources: Sources, window: Vicinity) -> "KernelCdf":
        """Return the same model on the sources in a window. Their x must share one bandwidth."""
        model, x = copy(self), floats(sources.x)
        model.sources, model.window, model.response = sources, window, self.response_at(sources.y)
        model.covariates = self.covariates._replace(
            x=x, cell=sources.cell, own=floats(x[:, :0]), factor=sources.weights
        )
        return model

    @property
    def block(self) -> int:
        """The most points to weigh at once."""
        return block_size(self.covariates, self.response.y.size)

    def _covariates(self, monomials: Ints) -> Covariates:
        sample, settings = self.sample, self.sample.settings
        kernel = make_kernel(settings.cxkertype, settings.cxkerorder)
        own = sample.x[:, :0]
        factor = sample.weights
        if self.adaptive and len(sample.x):
            columns = zip(sample.ordered[1:], sample.x, self.bw[sample.widths[1:]], strict=True)
            own = np.array([radii(*column, own_rows=True) for column in columns])
            scale = own.prod(axis=0) * self._mass(kernel, sample.x, own)
            factor = (factor if factor.size else 1) / scale
        return Covariates(
            floats(sample.x),
            sample.ranges,
            sample.cell,
            kernel,
            floats(own),
            factor,
            monomials,
        )

    def _mass(self, kernel: Floats, at: Floats, h: Floats) -> Floats:
        """Return the product kernel's mass within the bounds of x."""
        columns = zip(self.sample.x_bounds, at, h, strict=True)
        return np.prod([mass_between(kernel, a, b, x, own) for (a, b), x, own in columns], axis=0)

    def response_at(self, y: Floats) -> ResponseKernel:
        """Return the kernel of y, centred on some of its values."""
        h, ordered = self._y_width, self.sample.ordered[0].copy() if self.generalized else NOTHING
        own = (
            radii(floats(self.sample.ordered[0]), y, h, own_rows=True) if self.adaptive else NOTHING
        )
        count, h = int(h) if self.generalized else 0, float(own.max()) if self.adaptive else h
        lower, upper = map(float, self.sample.y_bounds)
        return ResponseKernel(
            floats(y), make_kernel(*self.y_kernel), h, own, count, ordered, lower, upper
        )

    def cell_weights(self, levels: Ints, differentiate: int | None = None) -> Floats:
        """Return the categorical kernel from rows of levels to the cells, or one of its slopes."""
        out = np.ones((len(levels), len(self.sample.cells)))
        for k, table in enumerate(self.tables):
            table = self.slopes[k] if k == differentiate else table
            out *= table[levels[:, k, None], self.sample.cells[:, k]]
        return out

    def points(self, x: Floats, levels: Ints, left_out: Ints = _NO_ROWS) -> Points:
        """Return a block of points, from their continuous values and their levels."""
        h = np.tile(self.bw[self.sample.widths[1:]], (len(x), 1))
        for k in range(h.shape[1] if self.generalized else 0):
            h[:, k] = radii(floats(self.sample.ordered[1 + k]), x[:, k], h[0, k])
        return Points(floats(x), h, self.cell_weights(levels), left_out)

    @cached_property
    def _constant(self) -> float:
        kernels = zip(self.sample.kernels, self.lambdas, strict=True)
        return float(np.prod([kernel.constant(lam) for kernel, lam in kernels]))

    def normalizer(self, points: Points) -> Floats | float:
        """Return what turns the engine's sum of kernels into np's, times the bandwidths."""
        mass = 1.0 if self.adaptive else self._mass(self.covariates.kernel, points.x.T, points.h.T)
        return self._constant / mass
