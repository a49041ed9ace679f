"""Hold the controls at their means, by adjusting y."""

from typing import Any

import numpy as np

from smoothband._core.errors.residuals import MeanScores
from smoothband._input.columns import Column
from smoothband._model.terms.model import LinearPart, Season
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part, normalized
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import serial_blas
from smoothband_engine.sums.scores import scatter


class Adjustment:
    """One group's model, and the values at which its terms are held."""

    def __init__(
        self,
        sample: Sample,
        sides: list[Sample],
        controls: list[Column],
        means: dict[str, Floats],
        season: Season | None = None,
    ) -> None:
        """The sample's ``positions`` take the controls to the order of its rows."""
        assert sample.positions is not None
        with serial_blas:
            starts = np.array([side.lowest for side in sides])
            self.model = model = LinearPart(sample.part, controls, sample.positions, starts, season)
            factors = list(zip(model.factors, model.held, strict=True))
            #: The controls of which this group lacks a level, whose share goes to the others.
            self.lacking = [
                column.name
                for column, held in factors
                if held.size < np.count_nonzero(means[column.name])
            ]
            shares = [means[column.name][held] for column, held in factors]
            self.shares = [held / held.sum() for held in shares]
            centres = -model.origins
            centres[: model.season.start] += [
                means[c.name][0] for c in model.numeric[: model.season.start]
            ]
            self.held_at = np.concatenate([centres, *self.shares])
            self.sample = Sample(sample.part.with_response(self._adjusted(sample)), sample.offset)
        #: For a side's first row and a numeric control, that side's rows weighted by the control.
        self._weighted: dict[tuple[int, int], Sample] = {}

    @property
    def noise_inflation(self) -> float:
        """How much more noise a whole window has than neighbours show.

        The fitted coefficients take a share of the noise out of the differences between
        neighbours, and their errors add as much again to the mean of a window.
        """
        return self.model.absorbed**2

    def _adjusted(self, sample: Sample) -> Floats:
        model, k = self.model, len(self.model.numeric)
        y = sample.part.rows.y + self.held_at @ model.coefficients
        y -= model.coefficients[:k] @ model.values
        spans = model.effects.spans if model.effects else ()
        for codes, span in zip(model.codes, spans, strict=True):
            y -= model.coefficients[k:][span][codes]
        return y

    def pulls(self, scores: MeanScores) -> Floats:
        """Return how far an error in each coefficient moves both estimates: (2, m, terms).

        That is each term less its mean, smoothed with the estimate's weights.
        """
        rows, columns = scores.sample.part.rows, list[Any]()
        start = int(np.searchsorted(self.sample.part.rows.x, scores.sample.lowest))
        side = (
            scores.sample.sources
            if isinstance(scores.sample, Ring)
            else slice(start, start + rows.x.size)
        )
        batch = [sandwich.weights for sandwich in scores.sandwiches]
        for j, values in enumerate(self.model.values):
            if (start, j) not in self._weighted:
                w = values[side] * rows.w if rows.w.size else values[side]
                self._weighted[start, j] = Sample(Part(Rows(rows.x, w=w)))
            columns.append(
                np.array(self._weighted[start, j].totals(batch, squared=False))[..., None]
            )
        for codes, held in zip(self.model.codes, self.model.held, strict=True):
            columns.append(
                [scatter(rows, normalized(own), 0, codes[side], held.size) for own in batch]
            )
        pulls = np.empty((len(batch), scores.size.size, self.held_at.size))
        for k, out in enumerate(pulls):
            np.concatenate([column[k] for column in columns], axis=-1, out=out)
        pulls -= (scores.deriv == 0) * self.held_at
        # A fit that failed has no pull on any term.
        pulls[~np.isfinite(pulls.sum(axis=-1))] = 0
        return pulls
