"""`family=`."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import smoothband as sb
from smoothband._model.responses.link import response
from support import assert_close, assert_matches, flagged, recorded

POINTS = np.linspace(0.1, 0.9, 5)
KERNELS = {
    "epanechnikov": lambda u: (1 - u * u).clip(0),
    "triangular": lambda u: (1 - abs(u)).clip(0),
    "gaussian": lambda u: np.exp(-u * u / 2),
}


def draw(family, n=2000, seed=0, effect=0.0, level=0.0):
    random = np.random.default_rng(seed)
    x, w, exposure = random.random(n), random.normal(size=n), random.uniform(0.5, 3, n)
    linear = level + np.sin(5 * x) + effect * w
    if family == "binomial":
        return 1.0 * (random.random(n) < expit(linear)), x, w, {}
    return random.poisson(exposure * np.exp(linear)), x, w, {"exposure": exposure}


def glm(y, design, weights, offset, family):
    """Return the coefficients of a weighted GLM, and their variance under the family."""
    beta = np.zeros(design.shape[1])
    for _ in range(30):
        mean = (expit if family == "binomial" else np.exp)(design @ beta + offset)
        variance = mean * (1 - mean) if family == "binomial" else mean
        bread = np.linalg.inv(design.T * (weights * variance) @ design)
        beta += bread @ design.T @ (weights * (y - mean))
    return beta, bread @ (design.T * (weights**2 * variance) @ design) @ bread


@pytest.mark.parametrize(
    ("n", "kernel"), [(2000, "gaussian"), (2000, "epanechnikov"), (150_000, "triangular")]
)
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_fit_is_a_weighted_glm_in_each_window(family, n, kernel):
    (y, x, w, options), h = draw(family, n), 0.1 if kernel == "gaussian" else 0.25
    weights, offset = np.exp(w / 4), np.log(options.get("exposure", np.ones(n)))
    fit = sb.smooth(
        y, x, family=family, h=h, kernel=kernel, weights=weights, eval=POINTS[::2], **options
    )
    inverse = expit if family == "binomial" else np.exp
    for k, point in enumerate(POINTS[::2]):
        local = weights * KERNELS[kernel]((x - point) / h)
        for terms, (name, se) in enumerate([("estimate", "se"), ("estimate_bc", "se_rbc")], 2):
            rows = local > 1e-20
            design = np.vander(x[rows] - point, terms, increasing=True)
            beta, cov = glm(y[rows], design, local[rows], offset[rows], family)
            assert_close(fit[name][k], mean := inverse(beta[0]))
            if family == "binomial":
                assert_close(fit[se][k], mean * (1 - mean) * np.sqrt(cov[0, 0]))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_controls_act_on_the_scale_of_the_link(family):
    y, x, w, options = draw(family, 6000, effect=0.8)
    fit = sb.smooth(y, x, family=family, controls=w + 5, eval=POINTS, **options)
    design = np.column_stack([w, np.polynomial.legendre.legvander(2 * x - 1, 8)])
    beta, cov = glm(y, design, np.ones(y.size), np.log(options.get("exposure", 1)), family)
    assert abs(fit.control_effect[0] - beta[0]) < 0.5 * np.sqrt(cov[0, 0])
    assert abs(fit.control_effect_se[0] / np.sqrt(cov[0, 0]) - 1) < 0.15
    truth = (expit if family == "binomial" else np.exp)(np.sin(5 * POINTS) + 0.8 * w.mean())
    assert (abs(fit.estimate_bc - truth) < 3 * fit.se_rbc).all()


def test_a_few_shares_of_many_trials_are_not_taken_for_a_few_trials():
    x, trials = np.linspace(-5, 5, 25), np.resize([200, 400, 300], 25)
    shares = np.random.default_rng(0).binomial(trials, expit(x)) / trials
    fit = sb.smooth(shares, x, weights=trials, family="binomial", eval=[-4, -2, 0, 2, 4])
    truth = expit(fit.eval_point)
    assert ((fit.ci_rbc[:, 0] < truth) & (truth < fit.ci_rbc[:, 1])).all()
    np.testing.assert_allclose(fit.estimate, truth, atol=0.025)


def test_amounts_follow_their_units():
    random = np.random.default_rng(0)
    x = random.random(400)
    y = np.exp(np.sin(6 * x)) * random.gamma(4, 1 / 4, x.size)
    large, small = (sb.smooth(unit * y, x, family="poisson", neval=9) for unit in (1e3, 1e-4))
    for name in ("estimate", "se_rbc"):
        assert_close(1e7 * small[name], large[name], 1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_fitted_values_have_the_controls_and_the_exposure(family):
    y, x, w, options = draw(family, effect=0.8)
    data = {"y": y, "x": x, "w": w, **options}
    fit = sb.smooth("y ~ x + w", data=data, family=family, **{name: name for name in options})
    curve, shift = fit.smoothband.predict(x).values, float(fit.control_effect[0]) * (w - w.mean())
    expected = (
        expit(logit(curve) + shift)
        if family == "binomial"
        else curve * np.exp(shift) * options["exposure"]
    )
    assert_close(fit.smoothband.fitted(data), expected)
    assert_close(fit.smoothband.residuals(data), y - expected)


@pytest.mark.parametrize("options", [{}, {"h": 0.1}, {"cluster": np.arange(2000) % 50}], ids=list)
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_stretch_without_events_has_a_finite_interval(family, options, quiet):
    y, x, _, _ = draw(family)
    y = np.where(x < 0.4, 0, np.where(x > 0.7, np.maximum(y, 1), y))
    fit = sb.smooth(y, x, family=family, band=True, neval=40, **options)
    assert not flagged(fit, "not_converged").any()
    assert (fit.band_rbc >= 0).all() and (fit.band_rbc <= (1 if family == "binomial" else 10)).all()
    upper = fit.ci_rbc.sel(bound="upper", eval_point=slice(0.1, 0.25))
    assert (upper > 1 / 800).all() and (upper < 0.1).all()


@pytest.mark.parametrize(("family", "y"), [("binomial", 0), ("binomial", 1), ("poisson", 0)])
def test_a_constant_outcome_is_bounded(family, y):
    fit = sb.smooth(np.full(500, y), draw(family, 500)[1], family=family, eval=POINTS)
    assert (abs(fit.ci_rbc - y) < 0.1).all() and (fit.se_rbc > 0).all()


def test_overdispersion_widens_the_interval():
    y, x, _, options = draw("poisson", level=1)
    plain, fivefold = (
        sb.smooth(k * y, x, family="poisson", h=0.2, eval=POINTS, **options) for k in (1, 5)
    )
    assert_close(fivefold.estimate, 5 * plain.estimate)
    assert (abs(fivefold.se_rbc / plain.se_rbc - 5) < 0.5).all()


def test_memory_in_counts_is_found():
    random = np.random.default_rng(0)
    slow = np.convolve(random.normal(0, 0.15, 1040), 0.8 ** np.arange(41), "valid")
    y, x = random.poisson(30 * np.exp(slow)), np.arange(1000)
    fit = sb.smooth(y, x, family="poisson", h=150, eval=[500])
    plain = sb.smooth(y, x, family="poisson", h=150, eval=[500], errors="independent")
    assert fit.attrs["errors"] == "serial" and fit.se_rbc > 2 * plain.se_rbc


def test_groups_sides_and_circles_are_their_own_fits(quiet):
    (y, x, _, _), group = draw("binomial", 4000), np.arange(4000) % 2
    options = {"family": "binomial", "eval": POINTS, "h": 0.3}
    fit = sb.smooth(y, x, by=group, cutoff=0.6, **options).isel(group=1, eval_point=slice(3))
    rows = (group == 1) & (x < 0.6)
    own = sb.smooth(y[rows], x[rows], **options).isel(eval_point=slice(3))
    assert_matches(fit, own[["estimate", "estimate_bc", "se_rbc"]].data_vars)
    assert_close(fit.jump_estimate, fit.side_estimate.diff("side"))
    circle = sb.smooth(y, x, family="binomial", period=1)
    assert_close(circle.ci_rbc[0], circle.ci_rbc[-1])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_relative_to_gives_ratios(family):
    y, x, _, options = draw(family)
    fit = sb.smooth(y, x, family=family, eval=POINTS, cov=True, **options)
    ratio, odds = fit.smoothband.relative_to(POINTS[1]), fit.estimate_bc.values
    odds = odds / (1 - odds) if family == "binomial" else odds
    assert_close(ratio.estimate_bc, odds / odds[1])
    assert_close(ratio.ci_rbc.prod("bound"), ratio.estimate_bc**2)
    assert_close(ratio.smoothband.confint(), ratio.ci_rbc)


def test_levels_without_events_are_dropped_with_their_count():
    (y, x, _, _), firm = draw("poisson"), np.arange(2000) % 20
    options = {"family": "poisson", "eval": POINTS}
    fit, (message,) = recorded(sb.smooth, y * (firm > 0), x, controls=firm.astype(str), **options)
    assert "Dropped 100 of 2,000 rows" in message
    rest = firm > 0
    of_rest = sb.smooth(y[rest], x[rest], controls=firm[rest].astype(str), **options)
    assert_matches(fit, of_rest[["control_effect", "control_effect_se", "h"]])
    assert_matches(fit, 0.95 * of_rest[["estimate", "estimate_bc"]])


def test_a_control_that_settles_the_outcome_gets_a_status(monkeypatch):
    monkeypatch.setattr(response, "_MOST_ROUNDS", 12)
    _, x, w, _ = draw("binomial", 500)
    fit, messages = recorded(sb.smooth, w > 0, x, controls=w, family="binomial", eval=POINTS)
    assert flagged(fit, "not_converged").all() and "tell the events" in messages[0]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_linear_fit_that_leaves_the_range_names_the_family(family):
    y, x, w, _ = draw(family, 300, effect=1, level=-3)
    _, messages = recorded(sb.smooth, y, x, controls=w)
    assert any(f'family="{family}"' in message for message in messages)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"y": np.arange(50) % 5, "family": "binomial"}, "30 of 50 rows do not, such as 2"),
        ({"y": np.arange(50) - 3, "family": "poisson"}, "3 of 50 rows do not, such as -3"),
        ({"family": "poisson", "exposure": np.arange(50)}, "1 of 50 rows do not, such as 0"),
        ({"family": "binomial", "exposure": np.ones(50)}, "pass trials="),
        ({"exposure": np.ones(50)}, 'pass family="poisson"'),
        ({"family": "gamma"}, "'binomial', 'poisson'"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        sb.smooth(**{"y": np.arange(50) % 2, "x": np.arange(50.0)} | options)


@pytest.mark.parametrize("deriv", [1, 2])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_derivative_is_that_of_the_local_glm_with_the_delta_methods_error(family, deriv):
    (y, x, _, options), h, point = draw(family, 20_000), 0.3, 0.45
    fit = sb.smooth(y, x, family=family, deriv=deriv, h=h, eval=[point], **options)
    offset, local = np.log(options.get("exposure", 1)), KERNELS["epanechnikov"]((x - point) / h)

    def derivative(beta):
        mean = (expit if family == "binomial" else np.exp)(beta[0])
        first, second = (mean * (1 - mean), 1 - 2 * mean) if family == "binomial" else (mean, 1)
        return first * (beta[1] if deriv == 1 else 2 * beta[2] + second * beta[1] ** 2)

    for terms, (name, se) in enumerate([("estimate", "se"), ("estimate_bc", "se_rbc")], deriv + 2):
        beta, cov = glm(y, np.vander(x - point, terms, increasing=True), local, offset, family)
        assert_close(fit[name], derivative(beta), 1e-7)
        steps = 1e-6 * np.eye(terms)
        gradient = [(derivative(beta + step) - derivative(beta - step)) / 2e-6 for step in steps]
        # The error takes its weights from the pilot, and for counts has a dispersion.
        assert_close(fit[se], np.sqrt(gradient @ cov @ gradient), 0.04)


def test_trials_are_so_many_rows_of_0_and_1():
    random = np.random.default_rng(0)
    x, trials = random.random(800), random.integers(1, 9, 800)
    successes = random.binomial(trials, expit(np.sin(5 * x)))
    options = {"family": "binomial", "h": 0.2, "eval": POINTS}
    fit = sb.smooth(successes, x, trials=trials, **options)
    each = np.concatenate([np.arange(n) < k for n, k in zip(trials, successes, strict=True)])
    rows = sb.smooth(each, x.repeat(trials), errors="independent", **options)
    assert_matches(fit, rows[["estimate", "estimate_bc"]])
    assert (fit.se_rbc >= rows.se_rbc * (1 - 1e-9)).all()
    assert (fit.se_rbc < 1.15 * rows.se_rbc).all()


def test_successes_that_vary_more_than_trials_allow_get_wider_intervals():
    random = np.random.default_rng(0)
    x, trials, options = random.random(800), np.full(800, 30), {"family": "binomial", "h": 0.2}
    chances = 0.5, random.beta(5, 5, 800)
    plain, varying = (
        sb.smooth(random.binomial(trials, p), x, trials=trials, **options) for p in chances
    )
    assert_close((varying.se_rbc / plain.se_rbc).median(), np.sqrt(1 + 29 / 11), 0.15)


@pytest.mark.parametrize(
    ("successes", "trials", "message"),
    [
        (5, 4, "must lie between 0 and trials"),
        (0.5, 4, "multiply a share by its trials"),
        (0, 0, "Leave out the rows without trials"),
        (1, 2.5, "trials must hold whole numbers"),
    ],
)
def test_a_row_that_is_no_count_of_successes_is_refused(successes, trials, message):
    y, sizes = np.append(np.arange(99) % 3, successes), np.append(np.full(99, 4), trials)
    with pytest.raises(ValueError, match=message):
        sb.smooth(y, np.arange(100.0), family="binomial", trials=sizes)


def test_a_season_multiplies_a_rate():
    day, week = np.arange(1400.0), np.array([0.5, 0.3, 0.2, 0.1, 0.0, -0.4, -0.7])
    trend = 3 + np.sin(day / 200)
    counts = np.random.default_rng(0).poisson(np.exp(trend + np.resize(week, day.size)))
    fit = sb.smooth(counts, day, family="poisson", season=7, eval=day[100::200])
    assert (abs(fit.season - week) < 3 * fit.season_se).all()
    assert (abs(fit.estimate_bc - np.exp(trend[100::200])) < 3 * fit.se_rbc).all()
    assert fit.season.attrs["long_name"] == "season of the log of y"


def test_a_table_of_large_counts_is_not_held_to_a_window_of_many_rows():
    age, trials = np.arange(18.0, 48), np.full(30, 2000)
    truth = 0.05 + 0.25 * np.exp(-(((age - 28) / 4) ** 2) / 2)
    births = np.random.default_rng(0).binomial(trials, truth)
    fit = sb.smooth(births, age, family="binomial", trials=trials, eval=age)
    assert (abs(fit.estimate_bc - truth) < 3 * fit.se_rbc).all()


def test_independent_counts_of_an_epidemic_do_not_wander():
    days = pd.date_range("2020-02-01", periods=120)
    mean = 900 * np.exp(-0.5 * (np.log(np.arange(1, 121) / 75) / 0.28) ** 2)
    for seed in range(8):
        counts = np.random.default_rng(seed).poisson(mean)
        assert not sb.smooth(counts, days, family="poisson", neval=20).status.any()


def test_counts_that_do_wander_mostly_say_so(quiet):
    days, wandering = pd.date_range("2020", periods=600), []
    for random in map(np.random.default_rng, range(10)):
        counts = random.poisson(500 * np.exp(random.normal(0, 0.05, 600).cumsum()))
        wandering.append(flagged(sb.smooth(counts, days, family="poisson"), "wandering").all())
    assert sum(wandering) > 5
