"""Formulas mean the columns that one would make by hand, and their text is never executed."""

import builtins
import os
import re
import sys

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import smoothband as sb
from smoothband._input.terms import read_model
from support import assert_close, assert_matches, run_python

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
    "1 + age*class - age": [union, DATA.age * union],
    "sex/age": [DATA.sex, (1 - male - other) * DATA.age, male * DATA.age, other * DATA.age],
    "(age + class)**2": [DATA.age, union, DATA.age * union],
    "age:sex + age:C(class)": [DATA.age, male * DATA.age, other * DATA.age, union * DATA.age],
    "class + C(class):sex": [union, *(a * b for a in (1 - union, union) for b in (male, other))],
    "sex:`my year` | `my year`": [male * DATA["my year"], other * DATA["my year"], year],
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
        ("wage ~ size + poly(age, 2)", r"poly\(\) is not supported.*write s\(z\)"),
        ("wage ~ ns(size, df=4) + age", "write its column alone"),
        ("wage ~ size + bs(age, knots=[30, 40])", r"write s\(z\)"),
        ("wage ~ te(size, age)", "For a surface write"),
        ("cbind(class, firm - class) ~ age", "family='binomial'"),
        ("Surv(age, class) ~ size", "exposure="),
        ("wage ~ size + offset(log(age))", "exposure="),
        ("wage ~ size + (1 | firm)", "cluster="),
        ("wage ~ size | firm^sex", "Write a:b"),
        ("wage ~ log(size) - log(age)", r"removes a term.*within I\(\)"),
        ("wage ~ log(size)/log(age)", r"ratio belongs within I\(\)"),
        ("wage ~ size + age - size", "'size', cannot be removed"),
        ("wage ~ size + 1/age", r"within I\(\)"),
        ("wage ~ size + 2:age", r"within I\(\)"),
        ("wage ~ size + age:-firm", "A term is missing"),
        ("wage ~ size | -firm", "A term is missing"),
        ("wage ~ 1", "A term is missing"),
        ("wage ~ my year", "backquotes"),
        ("wage ~ size + log(age", "not closed"),
        ("wage ~ size + (age + firm", "close every bracket"),
        ("wage ~ size + (age + firm + sex)**99", "Cross fewer"),
        ("wage ~ 0 + size", "intercept"),
        ("wage ~ size + exp(age)", r"exp\(\) is not supported"),
        ("wage ~ size - 1", "intercept"),
        ("wage ~ size*sex", "pass by="),
        ("wage ~ size | firm | sex", r"one \|"),
        ("wage ~ size + log(agee)", "Did you mean 'age'"),
    ],
)
def test_what_is_not_supported_is_refused_with_what_to_write(formula, words):
    with pytest.raises(ValueError, match=words):
        sb.smooth(formula, data=DATA)


def test_a_slash_between_numbers_says_that_it_does_not_divide():
    with pytest.warns(sb.SmoothbandWarning, match=r"I\(age / firm\) for the ratio"):
        assert read_model("wage ~ size + age/firm", DATA).controls == ["age", "age:firm"]


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("age*class + firm", ["age", "class", "age:class", "firm"]),
        ("age:firm*class", ["age:firm", "class", "age:firm:class"]),
        ("age + sex:age", ["age", "I(sex == 'm'):age", "I(sex == 'o'''):age"]),
        ("I(age ^ 2) | firm:`my year`", ["I(age ^ 2)", "C(firm):C(`my year`)"]),
    ],
)
def test_labels_keep_the_spelling_and_the_order_of_the_formula(terms, labels):
    assert read_model(f"wage ~ size + {terms}", DATA).controls == labels


def test_arithmetic_on_calls_is_not_read_as_one_call(quiet):
    fit = sb.smooth("log(wage) - log(age) ~ size", data=DATA, neval=5)
    by_hand = sb.smooth("I(log(wage) - log(age)) ~ size", data=DATA, neval=5)
    assert_matches(fit, by_hand.data_vars)
    assert_close(fit.smoothband.residuals(DATA), by_hand.smoothband.residuals(DATA))


def test_fixed_effects_of_many_levels_stay_one_column():
    data = DATA.assign(worker=np.arange(1500) // 2)
    model = read_model("wage ~ size + C(worker):C(firm) + age*sex | worker:class", data)
    assert len(model.controls) == 6 and "C(worker):C(class)" in model.controls


def test_a_lazy_cube_takes_an_interaction(quiet):
    columns = {name: ("size", DATA[name][:100].to_numpy()) for name in ("age", "class")}
    wages = {"wage": (("town", "size"), DATA.wage[:200].to_numpy().reshape(2, 100))}
    cube = xr.Dataset(wages | columns, {"size": np.arange(100.0)})
    lazy, eager = (
        sb.smooth("wage ~ size + age*class", data=data, dim="size", neval=3)
        for data in (cube.chunk(town=1), cube)
    )
    assert_close(lazy.estimate, eager.estimate)


def test_a_plain_sum_does_not_import_formulaic():
    code = (
        "import sys; from smoothband._input.terms import read_model;"
        "read_model('y ~ log(x) + C(a) | b', dict.fromkeys('yxab', [1, 2]));"
        "print('formulaic' in sys.modules)"
    )
    path = os.pathsep.join(sys.path)
    assert run_python(code, PYTHONPATH=path).strip() == "False"


#: Every cell of the labels has rows, so that a design's rank is that of its formula.
CROSSED = pd.DataFrame(
    {name: random.uniform(1, 3, 400) for name in ("y", "x", "a", "b", "c")}
    | {
        name: pd.Categorical(random.choice(list("pqr")[:k], 400))
        for name, k in (("g", 3), ("k", 2))
    }
    | {"year": random.integers(3, size=400)}
)
FACTORS = ["a", "log(b)", "I(c**2)", "g", "k", "C(year)"]


def generated_terms(random, depth):
    """Return terms with random operators, and with brackets around some of them."""
    if not depth or random.random() < 0.15:
        return str(random.choice(FACTORS))
    left, right = (generated_terms(random, depth - 1) for _ in range(2))
    first, second = random.choice(FACTORS, 2, replace=False)
    forms = [f"{left} {sign} {right}" for sign in "++*::/"]
    forms += [f"({left} + {first} + {second})**2", f"({left} + {first}*{second} - {first})"]
    return str(random.choice(["{}", "({})"])).format(random.choice(forms))


def rank(*blocks):
    return np.linalg.matrix_rank(np.column_stack(blocks))


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
def test_generated_formulas_span_the_columns_of_formulaics_model_matrix(quiet):
    random, compared = np.random.default_rng(1), 0
    for _ in range(120):
        terms = generated_terms(random, random.integers(1, 4))
        effects = str(random.choice(["", "", "g", "g:k", "k + C(year)"]))
        try:
            model = read_model(f"y ~ x + {terms}" + f" | {effects}" * bool(effects), CROSSED)
        except ValueError as error:
            assert "twice" in str(error) or "A power crosses several" in str(error)
            continue
        columns = model.data[model.controls].astype(dict.fromkeys(model.labels, "category"))
        numbers = columns.select_dtypes("number")
        labels = columns.drop(columns=list(numbers)).assign(intercept="all")
        dummies = pd.get_dummies(labels, dtype=float)
        theirs = formulaic.model_matrix(
            f"{terms} + {effects or 1}", CROSSED, context={}, output="numpy"
        )
        assert rank(dummies, numbers) == rank(theirs) == rank(dummies, numbers, theirs), terms
        # Fixed effects may overlap, but a numeric column that the others determine is refused.
        assert rank(dummies, numbers) == rank(dummies) + numbers.shape[1], terms
        compared += 1
    assert compared >= 80


PIECES = [
    "__import__('os').getcwd()", "trap()", "np.trap", "I(", "log(", "C(", ")", "`", "'", '"', "age",
    "age.__class__", "lambda: trap()", "[trap() for _ in age]", "+", ":", "*", "|", "{", "}", " ",
    "(x := trap())", "f'{trap()}'", "9**9**9**9", "\n", "I(trap(age))", ";",
    "{trap()}", "`trap()`", "-", "/", "**2", "(", "Q('trap')", "age[trap()]", "%in%", "v0",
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
        lambda: read_model(f"wage ~ size + sex*{text}", data),
        lambda: read_model(f"wage ~ size + sex*`{text}`", data.assign(**{text: data.age})),
        lambda: read_model("wage ~ size + age*sex", data.assign(sex=data.sex.replace("f", text))),
        lambda: sb.density(f"log({text})", data=data, neval=3),
    ):
        try:
            call()
        except ValueError as error:
            assert str(error)
    assert executed == ["listening"]
    executed.clear()


def test_formulaic_sees_only_made_up_names(monkeypatch):
    texts, parse = [], formulaic.Formula
    monkeypatch.setattr(
        formulaic, "Formula", lambda text, **options: texts.append(text) or parse(text, **options)
    )
    data = DATA.assign(**{"trap()": DATA.age})
    read_model("wage ~ size + (`trap()` + log(firm + 1) + sex + C(class))**2 - sex", data)
    assert len(texts) == 2
    assert all(re.fullmatch(r"(v\d+|[-+*/:^() 2])+", text) for text in texts)
