"""Warnings and refusals that name the right cause, once."""

import numpy as np
import pandas as pd
import pytest

import smoothband as sb
from support import recorded

WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 6)), columns=list("abcdef"))


@pytest.mark.parametrize("function", [sb.smooth, sb.quantiles])
def test_several_outcomes_warn_once_for_each_cause(function):
    wide = WIDE.mask(np.arange(300)[:, None] < [100, 90, 80, 70, 0, 0])
    wide["date"] = pd.date_range("2021", periods=300)
    _, said = recorded(function, list("abcdef"), "date", data=wide)
    (dropped,) = (message for message in said if "Dropped" in message)
    assert "in a." in dropped and "'b', 'c', 'd'" in dropped
    assert sum("extrapolated" in message for message in said) == 1


@pytest.mark.parametrize("function", [sb.density, sb.kdrobust, sb.lpdensity])
def test_a_second_variable_of_a_density_is_not_taken_for_by(function):
    with pytest.raises(TypeError, match="For a joint density, pass both"):
        function(x="a", y="b", data=WIDE)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("cbind(a, b - a) ~ c", "trials="),
        ("cbind(a,b)~c+d", "trials="),
        ("Surv(a, b) ~ c", "exposure="),
        ("Surv(a, b == 1) ~ c | d", "exposure="),
        ("a ~ b + (1 | c)", "cluster="),
        ("a ~ b + (1 + b | c)", "cluster="),
        ("a ~ b + (b || c)", "cluster="),
        ("a ~ b + (1|c/d)", "cluster="),
        ("a ~ b + offset(log(c))", "exposure="),
        ("a ~ offset(c) + b", "exposure="),
        ("a ~ b | c^d", "a:b"),
        ("a ~ b | e + c^d^f", "a:b"),
    ],
)
@pytest.mark.parametrize("function", [sb.smooth, sb.quantiles])
def test_other_packages_formulas_get_their_own_advice(function, formula, words):
    with pytest.raises(ValueError, match=words):
        function(formula, data=WIDE)


@pytest.mark.parametrize("name", ["आयु", "อายุ", "年齢", "возраст", "வயது", "a\u0302ge"])
@pytest.mark.parametrize("formula", ["a ~ {}", "{} ~ a", "a ~ c + I({}**2)", "a ~ c + d*{}"])
def test_names_in_other_scripts_are_read(name, formula, quiet):
    fit = sb.smooth(formula.format(name), data=WIDE.rename(columns={"b": name}), neval=3)
    plain = sb.smooth(formula.format("b"), data=WIDE, neval=3)
    np.testing.assert_array_equal(fit.estimate, plain.estimate)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(sb.SmoothbandWarning, match="extrapolated") as caught:
        sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(), eval=[0.5, 3.0])
    assert {warning.filename for warning in caught} == {__file__}
