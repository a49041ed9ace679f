"""Formulas mean the columns that one would make by hand, and their text is never executed."""

import builtins
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import smoothband as sb
from support import assert_close, assert_matches

random = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "size": random.lognormal(3, 1, 1500),
        "age": random.uniform(20, 60, 1500),
        "class": random.integers(2, size=1500),
        "sex": random.choice(["f", "m", "o'"], 1500),
        "firm": random.integers(30, size=1500),
        "my year": random.integers(2000, 2004, 1500),
    }
).assign(wage=lambda own: own["size"] ** 0.3 * np.exp(own.age / 50 + random.normal(0, 0.3, 1500)))
NUMBERS = ["estimate", "estimate_bc", "se", "se_rbc", "h", "df"]
male, other, union = 1.0 * (DATA.sex == "m"), 1.0 * (DATA.sex == "o'"), DATA["class"]
firm, year = DATA.firm.astype(str), DATA["my year"].astype(str)
BY_HAND = {
    "age + I(age**2)": [DATA.age, DATA.age**2],
    "I(age^2 / 100 - class) + np.sqrt(age)": [DATA.age**2 / 100 - union, np.sqrt(DATA.age)],
    "log(age + 1) + I(age >= 40)": [np.log(DATA.age + 1), 1.0 * (DATA.age >= 40)],
    "age*class": [DATA.age, union, DATA.age * union],
    "C(sex)*class": [DATA.sex, union, male * union, other * union],
    "sex:age": [(1 - male - other) * DATA.age, male * DATA.age, other * DATA.age],
    "C(sex)*C(class)": [DATA.sex, union.astype(str), male * union, other * union],
    "C(sex):C(class)": [DATA.sex + union.astype(str)],
    "I(sex != 'm')": [1 - male],
    "age | firm + `my year`": [DATA.age, firm, year],
    "age | firm:`my year`": [DATA.age, firm + year],
}


@pytest.mark.parametrize("terms", BY_HAND)
def test_a_formula_gives_the_fit_of_columns_made_by_hand(terms, quiet):
    points = np.array([5.0, 10, 20, 77.7])
    fit = sb.smooth(f"log(wage) ~ log(size) + {terms}", data=DATA, eval=points)
    controls = pd.concat(BY_HAND[terms], axis=1, keys=map(str, range(len(BY_HAND[terms]))))
    frame = controls.assign(y=np.log(DATA.wage), x=np.log(DATA["size"]))
    by_hand = sb.smooth("y", "x", data=frame, controls=list(controls), eval=np.log(points))
    assert_matches(fit, by_hand[NUMBERS].data_vars)
    assert fit.eval_point.values.tolist() == points.tolist()
    assert_close(fit.smoothband.residuals(DATA), by_hand.smoothband.residuals(frame))
    assert_close(fit.smoothband.fitted(DATA.drop(columns="wage")), by_hand.smoothband.fitted(frame))


@pytest.mark.parametrize("scale", ["log", "log2", "log10", "log1p", "sqrt"])
def test_positions_stay_in_the_columns_own_units(scale, quiet):
    forward = getattr(np, scale)
    fit = sb.smooth(f"wage ~ {scale}(size)", data=DATA, cutoff=30)
    by_hand = sb.smooth(DATA.wage, forward(DATA["size"]), cutoff=forward(30))
    assert_matches(fit, by_hand.data_vars)
    assert_close(forward(fit.eval_point), by_hand.eval_point)
    assert fit.cutoff == 30 and fit.eval_point.attrs == {"long_name": "size", "scale": scale}
    at = np.append(DATA["size"], 30)
    assert_close(fit.smoothband.predict(at), by_hand.smoothband.predict(forward(at)))


@pytest.mark.parametrize(
    "held", [pl.from_pandas, pd.DataFrame.to_xarray, dict, lambda own: dd.from_pandas(own, 3)]
)
def test_every_kind_of_frame_takes_terms(held, quiet):
    data, formula = DATA[["wage", "size", "age"]], "log(wage) ~ log(size / age)"
    expected = sb.smooth(formula, data=data, neval=5)
    assert_matches(sb.smooth(formula, data=held(data), neval=5), expected.data_vars)
    assert list(data) == ["wage", "size", "age"]


def test_a_string_that_names_a_column_is_that_column(quiet):
    data = DATA.assign(**{"log(wage)": DATA.age, "log(size)": DATA.firm})
    expected = sb.smooth("age ~ firm", data=data)
    assert_matches(sb.smooth("log(wage) ~ log(size)", data=data), expected.data_vars)


def test_a_missing_value_drops_its_row_in_any_term():
    data = DATA.assign(sex=DATA.sex.mask(DATA.index < 9), age=DATA.age.mask(DATA.index > 1495))
    with pytest.warns(sb.SmoothbandWarning, match="Dropped 13 of 1,500 rows"):
        sb.smooth("wage ~ log(size) + I(sex == 'f') + I(age > 40)", data=data, eval=[20])


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("log(class) ~ age", f"not positive: {np.sum(union == 0)} of 1,500"),
        ("wage ~ log(firm)", f"not positive: {np.sum(DATA.firm == 0)} of 1,500"),
        ("wage ~ age + I(1 / class)", f"undefined in {np.sum(union == 0)} of 1,500 rows"),
        ("wage ~ size + age**2", r"within I\(\)"),
        ("wage ~ size + age^2", r"within I\(\)"),
        ("wage ~ size + poly(age, 2)", "Compute any other column first"),
        ("wage ~ size + exp(age)", r"exp\(\) is not supported"),
        ("wage ~ size - 1", "intercept"),
        ("wage ~ size + (age + firm)*class", "without brackets"),
        ("wage ~ size*sex", "pass by="),
        ("wage ~ size | firm | sex", r"one \|"),
        ("wage ~ size + log(agee)", "Did you mean 'age'"),
    ],
)
def test_what_is_not_supported_is_refused_with_what_to_write(formula, words):
    with pytest.raises(ValueError, match=words):
        sb.smooth(formula, data=DATA)


PIECES = [
    "__import__('os').getcwd()", "trap()", "np.trap", "I(", "log(", "C(", ")", "`", "'", '"', "age",
    "age.__class__", "lambda: trap()", "[trap() for _ in age]", "+", ":", "*", "|", "{", "}", " ",
    "(x := trap())", "f'{trap()}'", "9**9**9**9", "\n", "I(trap(age))", ";",
]  # fmt: skip


@pytest.fixture(scope="module")
def executed():
    """Collect the code that is run from text, while the list holds a first entry."""
    seen = []

    def listen(event, args):
        if seen and event == "exec" and getattr(args[0], "co_filename", "<")[0] == "<":
            seen.extend(name for name in args[0].co_names if name in ("trap", "__import__", "age"))

    sys.addaudithook(listen)
    return seen


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join))
def test_no_text_is_ever_executed(executed, monkeypatch, quiet, text):
    monkeypatch.setattr(builtins, "trap", lambda *_: executed.append("trap"), raising=False)
    data = DATA[:60]
    saved = xr.Dataset.from_dict(sb.smooth("wage ~ age", data=data, neval=3).to_dict())
    saved = saved.assign_attrs(y_name=text)
    saved["eval_point"].attrs["scale"] = text
    executed[:] = ["listening"]
    for call in (
        lambda: sb.smooth(f"wage ~ size + {text}", data=data, neval=3),
        lambda: sb.smooth(text, "age", data=data.assign(**{text: data.wage}), neval=3),
        lambda: saved.smoothband.residuals(data),
    ):
        try:
            call()
        except ValueError as error:
            assert str(error)
    assert executed == ["listening"]
    executed.clear()
