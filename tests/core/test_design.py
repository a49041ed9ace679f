"""The design's promises: a kind of noise is one class, and a traceback names each step."""

import numpy as np
import pytest

import smoothband as sb
from smoothband._core.errors.base import Source
from smoothband._core.errors.independent import Independent
from smoothband._core.errors.kinds import KINDS
from smoothband._core.estimate import LinearEstimate
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._select.ladder import Ladder
from support import assert_close, assert_matches, draw


class Tripled(Independent):
    """Noise that is three times as large as neighbours show it."""

    def bend_variance(self, windows):
        return 9 * super().bend_variance(windows)

    def uncertainty(self, scores, wanted):
        return [part.times(3.0) for part in super().uncertainty(scores, wanted)]


def test_a_kind_of_noise_reaches_the_bandwidth_the_interval_the_band_and_a_jump(monkeypatch):
    y, x, _, _ = draw("uniform", 3000)
    y, options = y + np.sin(30 * x), {"cutoff": 0.5, "band": True, "neval": 20}
    selected, given = (sb.smooth(y, x, h=h, **options) for h in (None, 0.1))
    monkeypatch.setitem(KINDS, "independent", Tripled)
    assert (sb.smooth(y, x, **options).h > 1.2 * selected.h).all()
    tripled = sb.smooth(y, x, h=0.1, **options)
    assert_matches(tripled, given[["estimate", "estimate_bc", "df"]])
    for new, old in ((tripled, given), (tripled.smoothband.jump(), given.smoothband.jump())):
        assert_close(new.ci_rbc.diff("bound"), 3 * old.ci_rbc.diff("bound"))
    assert_close(tripled.band_rbc.diff("bound"), 3 * given.band_rbc.diff("bound"))


@pytest.mark.parametrize("options", [{}, {"cutoff": 0.5, "by": np.arange(500) % 2}], ids=len)
@pytest.mark.parametrize("function", [sb.smooth, sb.density])
def test_a_traceback_from_the_selector_names_each_step(function, options, monkeypatch):
    monkeypatch.setattr(Ladder, "runs", None)
    y, x, _, _ = draw("uniform", 500)
    with pytest.raises(TypeError) as caught:
        function(*((y, x) if function is sb.smooth else (x,)), **options)
    names = [entry.frame.code.raw.co_qualname for entry in caught.traceback]
    steps = names[names.index(function.__name__) :]
    assert not [name for name in steps if "<" in name]
    assert {"Run.grid", "FrontDoor.selectors"} < set(steps)
    assert steps[-2:] == ["AdaptiveWidth.climb", "smoothed_crossings"]


class Explicit(Source):
    """Noise whose scores are written out, as (2, points, units)."""

    def __init__(self, name):
        self.name = name

    def uncertainty(self, scores, wanted):
        return [
            Uncertainty(
                np.linalg.norm(lines, axis=1),
                lines @ lines.T if joint else None,
                loadings={self.name: lines} if wanted.loadings else {},
            )
            for lines, joint in zip(scores, wanted.cov, strict=True)
        ]


@pytest.mark.parametrize("joint", [False, True])
def test_sums_of_estimates_have_the_errors_of_their_summed_scores(joint):
    random, total, dense = np.random.default_rng(0), None, np.zeros((2, 5, 2, 7))
    for source, positions, factor in (
        (0, [0, 3], 1),
        (0, [1, 2, 4], 2),
        (0, [2, 3], 1),
        (1, [0, 4], 3),
    ):
        scores = random.normal(size=(2, len(positions), 7))
        term = LinearEstimate.of(scores.sum(axis=-1), Explicit(str(source)), scores)
        term = term.placed(np.array(positions), 5).inflated(factor)
        total = term if total is None else total + term
        dense[:, positions, source] += factor * scores
    for part, lines in zip(
        total.uncertainty(Wanted((joint, joint))), dense.reshape(2, 5, -1), strict=True
    ):
        assert_close(part.se, np.linalg.norm(lines, axis=1))
        if joint:
            assert_close(part.cov, lines @ lines.T)
