"""The search over polynomial degrees, with a search of bandwidths for each candidate."""

from itertools import product
from math import prod

from smoothband._base import limits
from smoothband._r_named.npqreg.model.sample import basis_size, degrees
from smoothband._r_named.npqreg.search.descent import BandwidthSearch, Degree, SearchResult
from smoothband_engine.runtime.jit import Floats

#: A gain below this share of the objective is a tie, which the lower degree wins.
_TIE = 1e-8
#: A sweep tries this many degrees of a column: a symmetric curve gains nothing from one more.
_LOOK_AHEAD = 4


def _distance(a: Degree, b: Degree) -> int:
    return sum(abs(i - j) for i, j in zip(a, b, strict=True))


class DegreeSearch:
    """The degrees tried so far, each started from the bandwidths of its nearest predecessor."""

    def __init__(self, search: BandwidthSearch) -> None:
        self.search, settings, p = search, search.settings, len(search.sample.x)
        least = degrees("degree_min", settings.degree_min, p)
        most = degrees("degree_max", settings.degree_max, p)
        self.start = degrees("degree_start", settings.degree_start or least, p)
        self.ranges = [range(a, b + 1) for a, b in zip(least, most, strict=True)]
        if any(d not in span for d, span in zip(self.start, self.ranges, strict=True)):
            raise ValueError(
                f"Degrees must satisfy degree_min <= degree_start <= degree_max; got {least}, "
                f"{self.start} and {most}."
            )
        self.exhaustive = p == 1 or settings.degree_select == "exhaustive" or settings.degree_verify
        if self.exhaustive:
            what, remedy = "The number of candidate degrees", "Lower degree_max."
            limits.check(what, prod(map(len, self.ranges)), limits.CANDIDATES, remedy)
        self.tried: dict[Degree, SearchResult] = {}

    def _better(self, best: SearchResult, degree: Degree) -> SearchResult:
        """Try a degree, unless it was tried or has too many monomials for the rows."""
        largest = min(limits.BASIS, self.search.sample.y.size // 2)
        if degree in self.tried or basis_size(degree, self.search.settings.basis) > largest:
            return best
        near = min(self.tried.values(), key=lambda f: (_distance(f.degree, degree), f.objective))
        found = self.tried[degree] = self.search.next_to(near, degree)
        margin = _TIE if sum(degree) >= sum(best.degree) else -_TIE
        return found if found.objective < best.objective * (1 - margin) else best

    def _sweep(self, before: SearchResult) -> SearchResult:
        best = before
        for k, span in enumerate(self.ranges):
            nearest = sorted(span, key=lambda d: abs(d - best.degree[k]))
            for d in nearest[1 : 1 + _LOOK_AHEAD]:
                best = self._better(best, (*best.degree[:k], d, *best.degree[k + 1 :]))
        # Slopes in two columns can help together where neither does alone.
        for rise in (1, 2) if best is before else ():
            pairs = zip(before.degree, self.ranges, strict=True)
            best = self._better(best, tuple(min(d + rise, span[-1]) for d, span in pairs))
        return best

    def run(self, bw: Floats | None) -> SearchResult:
        """Return the best degree found, with its bandwidths."""
        best = self.tried[self.start] = self.search.run(bw, self.start)
        if self.exhaustive:
            for degree in sorted(product(*self.ranges), key=lambda d: _distance(d, self.start)):
                best = self._better(best, degree)
            return best
        while (after := self._sweep(best)) is not best:
            best = after
        return best
