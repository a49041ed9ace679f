"""The scales on which a curve is fitted, and on which its intervals are symmetric."""

from typing import Any

import numpy as np


class Link:
    """The scale of y itself. Arrays may be NumPy's or xarray's."""

    #: How a label names the ratio that a difference on this scale stands for, if it is one.
    ratio_of = ""
    #: How a label names a value on this scale.
    name = ""
    #: The coefficients of the mean and of its square in the `slope`.
    _in_mean = 0, 0

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy on a worker must be that worker's own instance.
        return _named, (next(name for name, link in LINKS.items() if link is self),)

    def forward(self, mean: Any) -> Any:
        """Take a mean to the scale."""
        return mean

    def inverse(self, values: Any) -> Any:
        """Take values on the scale back."""
        return values

    def slope(self, mean: Any) -> Any:
        """Return how fast the mean moves with its value on the scale."""
        return 1 + 0 * mean

    def taylor(self, linear: Any) -> tuple[Any, Any]:
        """Return the Taylor series in x of the mean and of its `slope`, from that on the scale.

        Each has its coefficients along the first axis. They follow from mean' = slope * linear'.
        """
        mean, slope = np.empty((2, *linear.shape))
        mean[0] = self.inverse(linear[0])
        slope[0] = self.slope(mean[0])
        for n in range(1, len(linear)):
            mean[n] = sum(k * linear[k] * slope[n - k] for k in range(1, n + 1)) / n
            square = sum(mean[k] * mean[n - k] for k in range(n + 1))
            slope[n] = self._in_mean[0] * mean[n] + self._in_mean[1] * square
        return mean, slope

    def ratio(self, difference: Any) -> Any:
        """Return a difference on the scale as it is reported."""
        return self.of_ratios.inverse(difference)

    @property
    def of_ratios(self) -> "Link":
        """The scale on which such a report is a difference."""
        return LINKS["log" if self.ratio_of else "identity"]


class _Log(Link):
    ratio_of = "ratio of "
    name = "log"
    _in_mean = 1, 0

    def forward(self, mean: Any) -> Any:
        return np.log(mean)

    def inverse(self, values: Any) -> Any:
        return np.exp(values)

    def slope(self, mean: Any) -> Any:
        return mean


class _Logit(Link):
    ratio_of = "odds ratio of "
    name = "log odds"
    _in_mean = 1, -1

    def forward(self, mean: Any) -> Any:
        return np.log(mean) - np.log1p(-mean)

    def inverse(self, values: Any) -> Any:
        return 1 / (1 + np.exp(-values))

    def slope(self, mean: Any) -> Any:
        return mean * (1 - mean)


def _named(name: str) -> Link:
    return LINKS[name]


LINKS = {"identity": Link(), "log": _Log(), "logit": _Logit()}
IDENTITY = LINKS["identity"]
#: The link of each family of `smooth`.
OF_FAMILY = {"binomial": LINKS["logit"], "poisson": LINKS["log"]}
