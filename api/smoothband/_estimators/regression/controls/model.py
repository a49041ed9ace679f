"""One group's coefficients, and the noise that they pass on to anything linear in them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from smoothband._base.errors import DataError
from smoothband._estimators.regression.controls.blocks import Blocks
from smoothband._input.columns import Column
from smoothband_engine.fit.part import Part, renumbered, typical
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks

if TYPE_CHECKING:
    from smoothband._estimators.regression.controls.effects import Effects

#: A control that keeps less than this share of its sum of squares is determined.
_DETERMINED = 1e-11
#: Scores that are held at once.
_ENTRIES = 1 << 19


def _refuse(column: Column, by: str) -> DataError:
    return DataError(
        f"The control {column.name!r} is determined by {by}, so its effect cannot be told apart. "
        "Leave it out."
    )


def _nested(codes: Ints, cluster: Ints) -> bool:
    """Tell whether each level lies within one cluster."""
    holder = np.empty(codes.max() + 1, cluster.dtype)
    holder[codes] = cluster
    return bool((holder[codes] == cluster).all())


class LinearPart:
    """The regression of y on the controls, within blocks of x.

    Its *terms* are the numeric controls, and then every level that occurs of each categorical one.
    """

    def __init__(
        self, part: Part, controls: list[Column], order: Ints, cutoff: float | None
    ) -> None:
        """``order`` takes the controls to the order of the part's rows."""
        self.numeric = [own for own in controls if own.levels is None]
        self.factors = [own for own in controls if own.levels is not None]
        self.cluster, blocks, k = part.cluster, Blocks(part.rows, cutoff), len(self.numeric)
        #: The numeric controls in order of x, less a typical value of each.
        self.values, self.origins = np.empty((k, order.size)), np.empty(k)
        for j, (column, line) in enumerate(zip(self.numeric, self.values, strict=True)):
            self.origins[j] = typical(column.values.take(order, out=line, mode="clip"))
            line -= self.origins[j]
        numbered = [renumbered(column.values[order]) for column in self.factors]
        #: For each categorical control, the levels that occur, and each row's place among them.
        self.held, self.codes = [own for own, _ in numbered], [own for _, own in numbered]
        self._check(blocks)
        left = np.concatenate([self.values, part.rows.y[None]])
        sizes = np.einsum("kn,kn->k", self.values, self.values)
        blocks.remove_lines(left)
        beyond_x = np.einsum("kn,kn->k", left[:k], left[:k])
        if (determined := beyond_x <= _DETERMINED * sizes).any():
            raise _refuse(self.numeric[determined.argmax()], "x")
        self.effects = self._effects(blocks)
        through = self.effects.remove(left) if self.effects else np.empty((0, k + 1))
        gram = (left * blocks.w if part.rows.w.size else left) @ left.T
        self._inverse = self._invert(gram[:k, :k], beyond_x)
        self._through = through[:, :k]
        self._left = left[:k]
        slopes = self._inverse @ gram[:k, k]
        self.coefficients = np.append(slopes, through[:, k] - self._through @ slopes)
        self._scores = (left[k] - slopes @ self._left) * blocks.w
        self._count(blocks)
        self._own = np.empty((0, k)) if self.effects else self._root()

    def _check(self, blocks: Blocks) -> None:
        for column, own in zip(
            [*self.numeric, *self.factors], [*self.values, *self.codes], strict=True
        ):
            if own.min() == own.max():
                raise DataError(f"The control {column.name!r} is constant. Leave it out.")
            if column.levels is None:
                follows = blocks.follows_x(own)
            else:
                follows = np.count_nonzero(own[1:] != own[:-1]) == own.max()
            if follows:
                raise _refuse(column, "x")

    def _effects(self, blocks: Blocks) -> "Effects | None":
        if not self.factors:
            return None
        # SciPy's sparse arrays are slow to import.
        from smoothband._estimators.regression.controls.effects import Dependent, Effects

        try:
            return Effects(blocks, self.codes)
        except Dependent as error:
            by = "x and the other controls" if len(self.factors) > 1 else "x"
            raise _refuse(self.factors[error.args[0]], f"{by}, in whole or in part") from None

    def _invert(self, gram: Floats, sizes: Floats) -> Floats:
        """Invert the numeric controls' products, and refuse the first that the others determine."""
        scale = np.outer(sizes, sizes) ** -0.5
        left = gram * scale
        for j, column in enumerate(self.numeric):
            if not left[j, j] > _DETERMINED:
                raise _refuse(column, "x and the other controls")
            left = left - np.outer(left[j], left[j]) / left[j, j]
        return np.linalg.inv(gram * scale) * scale

    def _count(self, blocks: Blocks) -> None:
        """Allow for the coefficients that were fitted."""
        n, k = blocks.t.size, len(self.numeric) + (self.effects.rank if self.effects else 0)
        if (spare := n - blocks.terms - k) < 1:
            raise DataError(
                f"Too few rows: {k:,} coefficients of controls, and {blocks.terms} for x, need "
                f"more than {n:,}."
            )
        #: The noise of y over that of the adjusted y, from which the controls have taken some.
        self.absorbed = 1 + k / spare
        #: Which categorical controls have each level within one cluster.
        self.nested = [
            self.cluster is not None and _nested(own, self.cluster) for own in self.codes
        ]
        #: The variance of the mean of y in each level of the largest of those, and which that is.
        self.unseen: tuple[int, Floats] | None = None
        if any(self.nested):
            j = int(
                np.argmax(
                    [own.size * flag for own, flag in zip(self.held, self.nested, strict=True)]
                )
            )
            squares, masses = (
                np.bincount(self.codes[j], own) for own in (self._scores**2, blocks.w)
            )
            self.unseen = j, squares / masses**2 * n / spare
            # A cluster's total score loses nothing to effects that lie within it.
            within = self.held[j].size - 1
            k, spare = k - within, spare + within
        #: The same for a standard error of the curve.
        self.inflation = 1 + k / spare
        clusters = n if self.cluster is None else int(self.cluster.max()) + 1
        self._scores *= np.sqrt((n - 1) / spare * clusters / max(clusters - 1, 1))

    def _by_rows(self, pull: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield each row's score in ``pull @ coefficients``, a piece at a time."""
        k = len(self.numeric)
        slopes = self._inverse @ (pull[:, :k] - pull[:, k:] @ self._through).T
        levels = self.effects.solve(pull[:, k:].T) if self.effects else None
        for rows in even_blocks(self._scores.size, max(_ENTRIES // len(pull), 1)):
            piece = self._left[:, rows].T @ slopes
            if self.effects:
                piece += self.effects.design[rows] @ levels
            piece *= self._scores[rows, None]
            yield rows, piece

    def _root(self) -> Floats:
        """Return the numeric controls' scores by cluster, or few rows with the same products."""
        pieces = self._by_rows(np.eye(len(self.numeric)))
        if self.cluster is not None:
            return self._totals(pieces)
        cov = np.sum([piece.T @ piece for _, piece in pieces], axis=0)
        sd = np.sqrt(np.diagonal(cov)) + np.finfo(float).tiny
        values, vectors = np.linalg.eigh(cov / sd / sd[:, None])
        return (vectors * np.sqrt(np.maximum(values, 0))).T * sd

    def _totals(self, pieces: Iterator[tuple[slice, Floats]]) -> Floats:
        from scipy import sparse

        assert self.cluster is not None
        totals = None
        for rows, piece in pieces:
            if totals is None:
                totals = np.zeros((self.cluster.max() + 1, piece.shape[1]))
            held, own = np.unique(self.cluster[rows], return_inverse=True)
            members = sparse.csr_array((np.ones(own.size), (own, np.arange(own.size))))
            totals[held] += members @ piece
        assert totals is not None
        return totals

    def noise(self, pull: Floats, joint: bool) -> tuple[Floats, Floats | None]:
        """Return the variances of ``pull @ coefficients``, or their covariance if ``joint``.

        With clusters, also return each one's total score.
        """
        totals = None
        if self.cluster is not None:
            totals = self._totals(self._by_rows(pull)) if self.effects else self._own @ pull.T
            pieces = iter([totals])
        elif self.effects:
            pieces = (piece for _, piece in self._by_rows(pull))
        else:
            pieces = iter([self._own @ pull.T])
        products = (own.T @ own if joint else np.einsum("nm,nm->m", own, own) for own in pieces)
        return np.asarray(sum(products)), totals if totals is None else totals.T
