"""Fixed effects as panels have them: singletons, overlaps, missing levels and lone clusters."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from support import assert_close, assert_matches, flagged, recorded

N = 1200
ROW, _random = np.arange(N), np.random.default_rng(0)
FRAME = pd.DataFrame({"x": _random.random(N), "g": ROW % 2, "year": _random.integers(6, size=N)})
FRAME["y"] = np.sin(4 * FRAME.x) + _random.normal(0, 0.3, N)
FIXED = {"h": 0.25, "eval": np.linspace(0, 1, 21)}


@pytest.mark.parametrize("in_cache", [10, 10**6])
def test_the_compiled_variances_are_those_of_the_rows_scores(in_cache, monkeypatch):
    monkeypatch.setattr("smoothband._model.terms.design._LEVELS_IN_CACHE", in_cache)
    random = np.random.default_rng(0)
    x, z, w, noise = random.random((4, 5000))
    person, firm = (pd.Categorical(random.integers(k, size=x.size)) for k in (300, 40))
    frame = pd.DataFrame({"y": x + z + noise, "x": x, "z": z, "person": person, "firm": firm})
    options = {"data": frame, "weights": w, "neval": 7}
    # A covariance is summed from each row's scores in NumPy.
    by_rows = sb.smooth("y ~ x + z | person + firm", cov=True, **options)
    fit = sb.smooth("y ~ x + z | person + firm", **options)
    np.testing.assert_allclose(fit.se_rbc**2, np.diagonal(by_rows.cov_rbc), rtol=1e-10)


def test_singletons_are_dropped_until_none_is_left():
    # Row 0 is alone in its firm. Without it, row 1 is alone in its year.
    frame = FRAME.assign(firm=np.where(ROW == 0, -1, ROW // 10), year=FRAME.year.mask(ROW < 2, 9))
    formula = "y ~ x + factor(firm) + factor(year)"
    fit, (message,) = recorded(sb.smooth, formula, data=frame, **FIXED)
    assert "Dropped 2 of 1,200 rows as singletons" in message and fit.attrs["n"] == N - 2
    assert_matches(fit, sb.smooth(formula, data=frame[2:], **FIXED))


def test_singletons_are_counted_within_groups():
    frame = FRAME.assign(year=FRAME.year.mask(ROW < 2, 9))
    fit, messages = recorded(sb.smooth, "y ~ x + factor(year)", data=frame, by="g", **FIXED)
    assert "Dropped 2 of" in messages[0] and fit.attrs["n"] == N - 2


@pytest.mark.parametrize("kind", ["nested", "unconnected"])
def test_overlapping_effects_do_not_depend_on_their_order(kind):
    firm = np.random.default_rng(1).integers(6, size=N) + 6 * FRAME.g
    frame = FRAME.assign(
        firm=firm, other=firm // 3 if kind == "nested" else FRAME.year + 6 * FRAME.g
    )
    frame["y"] += frame.firm % 4 + frame.other % 3
    fits = []
    for terms in permutations(["factor(firm)", "factor(other)"]):
        fit, (message,) = recorded(sb.smooth, "y ~ x + " + " + ".join(terms), data=frame, **FIXED)
        assert "not identified" in message
        fits.append(fit.sortby("control"))
    assert_matches(*fits)
    errors = fit.control_effect_se
    assert errors.sel(control="firm[1]") > 0 and errors.sel(control="firm[7]").isnull()
    assert 0.27 < fit.smoothband.residuals(frame).std() < 0.33
    if kind == "nested":
        alone = sb.smooth("y ~ x + factor(firm)", data=frame, **FIXED)
        assert_matches(fit, alone[["estimate", "se_rbc"]])


def test_many_levels_within_groups_are_listed_once(tmp_path, quiet):
    frame = FRAME.assign(g=ROW // 300, firm=ROW // 6, y=FRAME.y + ROW // 6 % 5)
    sb.smooth("y ~ x + factor(firm)", data=frame, by="g", **FIXED).to_netcdf(tmp_path / "fit.nc")
    fit, own = xr.load_dataset(tmp_path / "fit.nc"), frame[frame.g == 2]
    assert fit.control_level_effect.shape == (200,) and not fit.control_effect.size
    want = sb.smooth("y ~ x + factor(firm)", data=own, **FIXED).smoothband.residuals(own)
    inner = own.index[own.x.between(0.05, 0.95)]
    assert_close(fit.smoothband.residuals(frame)[inner], want[inner])
    assert "Held at their means: firm" in fit.smoothband.summary()


@pytest.mark.parametrize("mark", [".", "", "n/a", ".a"])
def test_numbers_that_one_mark_made_text_are_refused(mark):
    frame = FRAME.assign(educ=(ROW % 17).astype(str)).astype({"educ": object})
    frame.loc[[5, 6], "educ"] = mark
    with pytest.raises(ValueError, match=r"'educ'.* has made it text"):
        sb.smooth("y ~ x + educ", data=frame)
    assert sb.smooth("y ~ x + factor(educ)", data=frame, **FIXED).sizes["control"] == 17


def test_numbers_with_decimal_commas_are_warned_of_and_codes_are_not():
    with pytest.warns(sb.SmoothbandWarning, match="looks like numbers, but is text such as '0,5'"):
        sb.smooth("y ~ x + c", data=FRAME.assign(c=[f"{k % 17},5" for k in ROW]), **FIXED)
    assert sb.smooth("y ~ x + c", data=FRAME.assign(c=[f"0{k % 17}" for k in ROW]), **FIXED)


@pytest.mark.parametrize("effects", ["", " + factor(state)"])
def test_a_control_that_varies_in_one_cluster_has_no_error(effects):
    state = ROW % 20
    frame = FRAME.assign(state=state, law=(state == 0) * (ROW > 600), wide=ROW > 300)
    formula = "y ~ x + law + wide" + effects
    fit, (message,) = recorded(
        sb.smooth, formula, data=frame.astype(float), cluster="state", **FIXED
    )
    assert "'law' rests on one cluster" in message
    assert fit.control_effect_se[:2].isnull().values.tolist() == [True, False]


def test_giants_at_the_ends_of_x_do_not_make_a_control_a_function_of_it():
    size = np.random.default_rng(1).lognormal(size=N)
    size[[FRAME.x.idxmin(), FRAME.x.idxmax()]] = 1e5
    fit = sb.smooth(FRAME.y + 2 * size, FRAME.x, controls=size, **FIXED)
    assert_close(fit.control_effect, 2, 1e-3)


@pytest.mark.parametrize(("period", "term"), [(4, "factor(q)"), (12, "factor(q)"), (7, "first")])
def test_a_control_that_repeats_along_a_discrete_x_is_fitted(period, term):
    random = np.random.default_rng(0)
    x = random.integers(-40, 40, 8000)
    frame = pd.DataFrame({"x": x, "q": x % period, "first": x % period == 0, "bend": np.sin(x / 9)})
    frame["y"] = np.sin(x / 20) + (x >= 0) + 0.5 * frame["first"] + random.normal(0, 0.3, x.size)
    fit = sb.smooth(f"y ~ x + {term}", data=frame, cutoff=0, neval=5)
    assert abs(fit.jump_estimate - 1) < 0.1
    assert (abs(abs(fit.control_effect) - 0.5) < 4 * fit.control_effect_se).all()
    with pytest.raises(ValueError, match="'bend' is determined by x"):
        sb.smooth(f"y ~ x + {term} + bend", data=frame, cutoff=0)


def test_a_window_that_one_cluster_dominates_is_flagged(quiet):
    state = np.where((FRAME.x > 0.6) & (ROW % 100 > 0), 0, 1 + ROW % 39)
    options = {"data": FRAME, "cluster": state, "h": 0.1, "eval": [0.1, 0.9]}
    for fit in (sb.smooth("y ~ x", **options), sb.density("x", **options)):
        assert flagged(fit, "few_clusters").tolist() == [False, True]
