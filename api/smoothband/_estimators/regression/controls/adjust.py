"""Hold the controls at their means: adjust y, and widen the curve's errors by theirs."""

from dataclasses import dataclass
from math import factorial

import numpy as np

from smoothband._estimators.regression.controls.model import LinearPart
from smoothband._estimators.regression.settings import RegressionSettings
from smoothband._input.table import Table
from smoothband._results.bands import Inference
from smoothband._results.schema import ESTIMATES, Fields, arrays_of
from smoothband._run.evaluation import Evaluate, concatenated
from smoothband._run.shared import LOADINGS, loadings, scaled
from smoothband._run.sides import Fit, Keys, Places
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part, normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks
from smoothband_engine.sums.scores import Scores, scatter

#: Points times terms that are held at once.
_ENTRIES = 1 << 19


def pooled_means(table: Table) -> dict[str, Floats]:
    """Return each control's mean over all groups, or the share of each of its levels."""
    w, out = table.get("weights"), {}
    for own in table.columns["controls"]:
        if own.levels is None:
            out[own.name] = np.atleast_1d(np.average(own.values, weights=w))
        else:
            masses = np.bincount(own.values, w, len(own.levels))
            out[own.name] = masses / masses.sum()
    return out


class Adjustment:
    """One group's model, and the values at which its terms are held."""

    def __init__(self, model: LinearPart, means: dict[str, Floats], sample: Sample) -> None:
        self.model, self.keys = model, sample.part.cluster_keys
        shares = [
            means[own.name][held] for own, held in zip(model.factors, model.held, strict=True)
        ]
        #: The controls of which this group lacks a level, whose share goes to the others.
        self.lacking = [
            own.name
            for own, held in zip(model.factors, model.held, strict=True)
            if held.size < np.count_nonzero(means[own.name])
        ]
        self.shares = [own / own.sum() for own in shares]
        centres = np.array([means[own.name][0] for own in model.numeric]) - model.origins
        self.held_at = np.concatenate([centres, *self.shares])
        k, y = len(model.numeric), sample.part.rows.y + self.held_at @ model.coefficients
        y -= model.coefficients[:k] @ model.values
        for codes, span in zip(
            model.codes, model.effects.spans if model.effects else (), strict=True
        ):
            y -= model.coefficients[k:][span][codes]
        self.sample = Sample(sample.part.with_response(y), sample.offset)
        self._numeric: dict[tuple[int, int], Sample] = {}

    def pull(self, side: Sample, start: int, batch: list[Scores], level: bool) -> list[Floats]:
        """Smooth each term less its mean, with the weights of a side that starts at some row."""
        rows, own, columns = side.part.rows, slice(start, start + side.n), []
        for j, values in enumerate(self.model.values):
            if (start, j) not in self._numeric:
                w = values[own] * rows.w if rows.w.size else values[own]
                self._numeric[start, j] = Sample(Part(Rows(rows.x, w=w)))
            columns.append(
                [sums[:, None] for sums in self._numeric[start, j].totals(batch, squared=False)]
            )
        for codes, held in zip(self.model.codes, self.model.held, strict=True):
            columns.append(
                [scatter(rows, normalized(scores), 0, codes[own], held.size) for scores in batch]
            )
        return [np.hstack(pieces) - level * self.held_at for pieces in zip(*columns, strict=True)]

    @property
    def unseen(self) -> float:
        """The variance of the curve's level that effects within clusters hide from the clusters."""
        if self.model.unseen is None:
            return 0.0
        j, variances = self.model.unseen
        return float(self.shares[j] ** 2 @ variances)

    def widened(
        self, fit: Fit, sides: list[Sample], settings: RegressionSettings, keys: Keys
    ) -> Fit:
        """Return a fit whose errors include those of the coefficients."""

        def ready(places: Places, inference: Inference) -> Evaluate:
            own, shares = self.own_keys(keys)(inference), keys(inference) is not None
            evaluate = fit(places, inference)
            return _Widened(evaluate, self, sides, settings, places, own, shares, inference.joint)

        return ready

    def own_keys(self, keys: Keys) -> Keys:
        """Ask for loadings in any case if effects lie within clusters."""
        if self.model.unseen is None:
            return keys
        return lambda inference: self.keys if keys(inference) is None else keys(inference)


@dataclass(frozen=True)
class _Widened:
    evaluate: Evaluate
    adjustment: Adjustment
    sides: list[Sample]
    settings: RegressionSettings
    places: Places
    keys: Ints | None
    #: Whether the loadings are wanted beyond here.
    shares: bool
    joint: bool

    def _pulls(self, places: Places, h: Floats) -> Floats:
        """Return how far an error in each coefficient moves each of the two estimates."""
        s, out = self.settings, np.zeros((2, h.size, self.adjustment.held_at.size))
        for side, start, own in zip(
            self.sides, (0, self.sides[0].n), (~places.right, places.right), strict=False
        ):
            if own.any():
                fit = side.fit(s.code, places.points[own], h[own], s.q)
                batch = [fit.scores(fit.weights(order, s.deriv, fit.h)) for order in (s.p, s.q)]
                out[:, own] = self.adjustment.pull(side, start, batch, s.deriv == 0)
        out *= (factorial(s.deriv) / h**s.deriv)[:, None]
        return np.nan_to_num(out, copy=False)

    def _batch(self, where: slice) -> Fields:
        fields, adjustment, model = self.evaluate(where), self.adjustment, self.adjustment.model
        own = arrays_of(fields)
        unseen = adjustment.unseen * (self.settings.deriv == 0)
        for k, pull in enumerate(self._pulls(self.places.take(where), own["h"])):
            _, se, cov = ESTIMATES[k]
            added, totals = model.noise(pull, cov in own)
            local = own[se] * np.sqrt(model.inflation)
            if totals is not None and self.keys is not None and adjustment.keys is not None:
                ((_, theirs),) = loadings(k, totals, adjustment.keys, self.keys).values()
                ours = scaled(own[LOADINGS[k]], local)
                if model.unseen is None:
                    own[LOADINGS[k]] = np.hstack([ours, theirs])
                else:
                    # Effects within clusters tie the coefficients' errors to the curve's own.
                    cross = ours @ theirs.T if cov in own else np.einsum("mg,mg->m", ours, theirs)
                    added = added - cross - cross.T
                    own[LOADINGS[k]] = np.hstack([ours - theirs, np.zeros_like(ours)])
            if cov in own:
                own[cov], added = model.inflation * own[cov] + added + unseen, np.diagonal(added)
            own[se] = np.sqrt(local**2 + added + unseen)
        kept = (name for name in fields if self.shares or name not in LOADINGS)
        return {name: (fields[name][0], own[name]) for name in kept}

    def __call__(self, where: slice) -> Fields:
        clusters = 0 if self.adjustment.keys is None else self.adjustment.keys.size
        width, size = max(self.adjustment.held_at.size, clusters), where.stop - where.start
        batches = even_blocks(size, size if self.joint else max(_ENTRIES // width, 1))
        return concatenated(
            [self._batch(slice(where.start + own.start, where.start + own.stop)) for own in batches]
        )
