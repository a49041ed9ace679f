import numpy as np
import pandas as pd
import pytest

from smoothband import datasets

DESIGNS = [name for name in datasets.__all__ if not name.endswith("_truth")]


@pytest.mark.parametrize("name", DESIGNS)
def test_designs_are_seeded(name):
    draw = getattr(datasets, name)
    pd.testing.assert_frame_equal(draw(50, seed=4), draw(50, seed=4))
    assert len(draw(50)) == 50
    assert not draw(50, seed=4).equals(draw(50, seed=5))


@pytest.mark.parametrize("name", ["bimodal", "truncated_normal", "jump"])
def test_true_densities_match_the_draws(name):
    edges = np.linspace(-3, 3, 61)
    counts, _ = np.histogram(getattr(datasets, name)(400_000).x, edges)
    truth = getattr(datasets, f"{name}_truth")(edges[1:] - 0.05)
    np.testing.assert_allclose(counts / 40_000, truth, atol=0.012)


@pytest.mark.parametrize("name", ["conditional_normal", "conditional_truncated"])
def test_true_conditional_densities_match_the_draws(name):
    rows, edges = getattr(datasets, name)(600_000).query("0.7 < x < 0.9"), np.linspace(-1, 1, 11)
    truth = getattr(datasets, f"{name}_truth")(edges[1:] - 0.1, 0.8)
    np.testing.assert_allclose(np.histogram(rows.y, edges)[0] / len(rows) / 0.2, truth, atol=0.02)


def test_true_curves_match_the_draws():
    rows = datasets.mixed(100_000)
    assert np.mean(rows.y <= datasets.mixed_truth(rows, 0.8)) == pytest.approx(0.8, abs=0.005)
    rows = datasets.fan_gijbels(100_000)
    assert (rows.y - rows.truth).std() == pytest.approx(1, abs=0.01)
