"""The scales on which a curve is fitted, and on which its intervals are symmetric."""

from typing import Any

import numpy as np


class Link:
    """The scale of y itself. Arrays may be NumPy's or xarray's."""

    #: How a label names the ratio that a difference on this scale stands for, if it is one.
    ratio_of = ""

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

    def ratio(self, difference: Any) -> Any:
        """Return a difference on the scale as it is reported."""
        return self.of_ratios.inverse(difference)

    @property
    def of_ratios(self) -> "Link":
        """The scale on which such a report is a difference."""
        return LINKS["log" if self.ratio_of else "identity"]


class _Log(Link):
    ratio_of = "ratio of "

    def forward(self, mean: Any) -> Any:
        return np.log(mean)

    def inverse(self, values: Any) -> Any:
        return np.exp(values)

    def slope(self, mean: Any) -> Any:
        return mean


class _Logit(Link):
    ratio_of = "odds ratio of "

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
