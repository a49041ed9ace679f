"""Controls and effects that belong to whole clusters."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import smoothband as sb
from replication.study import covers
from support import assert_close, recorded


def schools(seed, count, size=15):
    random, school = np.random.default_rng(seed), np.arange(count).repeat(size)
    x, z, shared = random.random(count), *random.normal(size=(2, count))
    y = (np.sin(6 * x) + z + 0.5 * shared)[school] + 0.5 * random.normal(size=school.size)
    return pd.DataFrame({"y": y, "x": x[school], "z": z[school], "school": school})


@pytest.mark.simulation
@pytest.mark.parametrize("count", [30, 100])
def test_the_effect_of_a_control_of_whole_clusters_has_an_honest_error(quiet, count):
    options = {"cluster": "school", "eval": [0.5], "h": 0.3}
    fits = [sb.smooth("y ~ x + z", data=schools(seed, count), **options) for seed in range(120)]
    z = np.array([(fit.control_effect.item() - 1) / fit.control_effect_se.item() for fit in fits])
    assert 0.85 < z.std() < 1.2


def subjects(seed):
    random = np.random.default_rng(seed)
    subject, day = np.arange(40).repeat(10), np.tile(np.arange(10.0), 40)
    y = 250 + 10 * day + random.normal(0, 35, 40)[subject] + random.normal(0, 25, 400)
    return pd.DataFrame({"y": y, "day": day, "id": subject})


def test_subjects_as_effects_and_clusters_give_the_curve_of_their_population():
    options = {"data": subjects(0), "cluster": "id", "eval": [2, 4], "h": 4, "cov": True}
    fit, pooled = (sb.smooth(formula, **options) for formula in ("y ~ day | id", "y ~ day"))
    np.testing.assert_allclose(fit.se_rbc, pooled.se_rbc, rtol=0.05)
    change, pooled_change = (one.smoothband.relative_to(2).se_rbc[1] for one in (fit, pooled))
    np.testing.assert_allclose(change, pooled_change, rtol=0.1)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_levels_without_events_still_count_in_the_height(family):
    random, rates = np.random.default_rng(0), np.repeat([0.03, 0.08], 5000)
    data = pd.DataFrame({"x": random.random(10_000), "y": random.binomial(1, rates), "arm": rates})
    data["g"] = np.arange(10_000) // 10
    fit, messages = recorded(
        sb.smooth, "y ~ x | g", data=data, by="arm", family=family, eval=[0.01, 0.5, 0.99]
    )
    assert covers(fit.ci_rbc[:, 1], [0.03, 0.08]).all()
    assert "height still counts them" in messages[0]
    kept = data[data.groupby("g")["y"].transform("sum") > 0]
    fitted = recorded(fit.smoothband.fitted, kept)[0]
    assert fitted.mean() == pytest.approx(kept["y"].mean(), rel=0.05)


def test_matched_pairs_are_told_of_their_bias():
    random = np.random.default_rng(0)
    x, z = random.normal(size=(2, 600, 2))
    first = random.random(600) < special.expit(0.5 * (x + z) @ [1, -1])
    rows = {"x": x.ravel(), "z": z.ravel(), "y": np.c_[first, ~first].ravel() * 1}
    rows["pair"] = np.arange(1200) // 2
    _, messages = recorded(sb.smooth, "y ~ x + z | pair", data=rows, family="binomial", eval=[0])
    assert "about 2 times too large" in messages[0]


@pytest.mark.parametrize("control", ["d", "C(d)", "I(2 * d + w) + w"])
def test_a_treatment_among_the_controls_is_refused(control):
    random = np.random.default_rng(0)
    x, w = random.uniform(-1, 1, (2, 3000))
    d = 1.0 * (random.random(3000) < 0.6 * (x >= 0))
    data = {"x": x, "d": d, "w": w, "y": x + 2 * d + random.normal(size=3000)}
    with pytest.raises(ValueError, match="leave it out of the controls"):
        sb.smooth(f"y ~ x + {control}", data=data, cutoff=0, fuzzy="d")


def test_a_shift_of_y_leaves_the_errors_of_counted_rows():
    random = np.random.default_rng(3)
    x, options = random.random(200), {"fweights": random.integers(1, 4, 200), "h": 0.2, "neval": 5}
    y = np.sin(6 * x) + 0.5 * random.normal(size=200)
    assert_close(sb.smooth(y + 10, x, **options).se_rbc, sb.smooth(y, x, **options).se_rbc)
