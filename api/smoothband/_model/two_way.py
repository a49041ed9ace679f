"""The noise and the coefficients of one group whose rows are clustered in two ways."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from smoothband._core.errors.by_cluster import ByCluster
from smoothband._core.errors.by_row import ByRow, Observed
from smoothband._core.errors.residuals import VCES
from smoothband._core.errors.two_way import TwoWay
from smoothband._core.uncertainty import Uncertainty, in_two_ways
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.terms.coefficients import Coefficients
from smoothband_engine.fit.part import renumbered
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints


def two_way_noise(
    observed: Observed,
    second: Ints,
    split: Callable[[Sample], list[Sample]],
    kind: Callable[[Observed], ByRow],
) -> TwoWay:
    """Return the noise of rows whose ``second`` clusters are given in order of x."""
    part = observed.sample.part
    assert part.cluster is not None

    def clustered_by(codes: Ints) -> Observed:
        keys, cluster = renumbered(codes)
        sample = Sample(replace(part, cluster=cluster, cluster_keys=keys), observed.sample.offset)
        return observed._replace(sample=sample, sides=split(sample))

    pairs, held = pd.factorize(part.cluster * (second.max() + 1) + second)
    alone = held.size == pairs.size
    both = ByRow(observed._replace(vce=VCES["hc1"])) if alone else ByCluster(clustered_by(pairs))
    return TwoWay(observed, [kind(observed), kind(clustered_by(second)), both])


class TwoWayCoefficients(Coefficients):
    """The errors of the controls' coefficients under two ways of clustering."""

    def __init__(self, adjustment: Adjustment, noise: TwoWay) -> None:
        self._ways = [Coefficients(adjustment, own) for own in noise.noises]
        vars(self).update(vars(self._ways[0]))
        first, second, _ = self._ways
        self.nested = [a or b for a, b in zip(first.nested, second.nested, strict=True)]
        self.df = min(first.df, second.df)

    def ways(self) -> Sequence[Coefficients]:
        return self._ways

    @property
    def batch_size(self) -> int:
        return min(way.batch_size for way in self._ways)

    def products(self, pull: Floats, *, joint: bool) -> tuple[Floats, Floats | None]:
        found = [way.products(pull, joint=joint)[0] for way in self._ways]
        parts = [
            Uncertainty(np.diagonal(v) ** 0.5, v) if joint else Uncertainty(v**0.5) for v in found
        ]
        both = in_two_ways(*parts)
        return both.cov if joint else both.se**2, None

    def rests_on_one_cluster(self, pull: Floats) -> np.ndarray:
        first, second = (way.rests_on_one_cluster(pull) for way in self._ways[:2])
        return first | second
