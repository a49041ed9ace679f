"""Bad input gets a quick error that names the cause and the remedy."""

import inspect
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import smoothband as sb
from support import every, run_python

FRAME = sb.datasets.fan_gijbels(100).rename(columns={"y": "wage", "x": "tenure"})


def accepts(estimator, name):
    return name in inspect.signature(getattr(sb, estimator.name)).parameters


@every()
@pytest.mark.parametrize("text", ["1,5", "12%", "n/a"])
@pytest.mark.parametrize("library", [pd, pl])
def test_numbers_held_as_text(estimator, text, library):
    # For mixed data, text in x is a category.
    column = "wage" if estimator.mixed else "tenure"
    texts = [text if k == 40 else str(value) for k, value in enumerate(FRAME[column])]
    with pytest.raises(ValueError, match=f"'{column}'.*'{text}'.*to_numeric"):
        estimator("wage", "tenure", data=library.DataFrame(FRAME.to_dict("list") | {column: texts}))


@every(lambda estimator: estimator.mixed)
@pytest.mark.parametrize("form", ["{:.3f}", "1,{:.0f}", "{:.0f}%"])
def test_many_numbers_as_text_do_not_become_categories(estimator, form, quiet):
    texts = (100 * FRAME.tenure).map(form.format)
    with pytest.raises(ValueError, match=r"'tenure'\) holds numbers as text, such as"):
        estimator(FRAME.wage, texts)
    assert estimator(FRAME.wage, texts.astype("category")).h.size == 2


@every()
@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        (np.ones(100), ValueError, "x is constant"),
        (np.r_[np.inf, np.arange(99)], ValueError, "x must be finite, but row 0"),
        (np.full(100, np.nan), ValueError, "No rows are left"),
        (np.ones((100, 2, 2)), ValueError, "one value a row"),
        (np.arange(100) * 1j, TypeError, "complex"),
        (None, TypeError, "array, list|formula"),
        ({1, 2}, TypeError, "must be an array"),
        ("tenure", TypeError, "pass the frame as data="),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_x(estimator, x, error, message):
    with pytest.raises(error, match=message):
        estimator(FRAME.wage.to_numpy(), x)


@every()
def test_empty_and_tiny_samples(estimator):
    with pytest.raises(ValueError, match="empty"):
        estimator([], [])
    with pytest.raises(ValueError, match="Too few rows"):
        estimator([1.0], [1.0])


@every()
def test_rows_that_do_not_correspond(estimator):
    by = FRAME.index.to_series() % 2
    with pytest.raises(ValueError, match=r"same length; got 100 and 99"):
        estimator(FRAME.wage, FRAME.tenure, by=by[1:])
    with pytest.raises(ValueError, match=r"indexes of .* differ.*to_numpy"):
        estimator(FRAME.wage, FRAME.tenure.sort_values(), by=by)


@every()
def test_a_misspelling_gets_the_nearest_word(estimator):
    with pytest.raises(ValueError, match="Did you mean 'tenure'"):
        estimator("wage", "Tenur", data=FRAME)
    name = "cxkertype" if estimator.mixed else "kernel"
    with pytest.raises(ValueError, match="Did you mean 'uniform'"):
        estimator("wage", "tenure", data=FRAME, **{name: "unifrom"})
    with pytest.raises(TypeError, match=f"Did you mean '{name}'"):
        estimator("wage", "tenure", data=FRAME, **{name[:-1]: "uniform"})


@every()
@pytest.mark.parametrize(
    ("theirs", "ours"),
    {"grid": "eval", "bw": "h", "v": "deriv", "mu": "deriv", "y_grid": "eval",
     "Pweights": "weights", "covgrid": "cov", "subset": "query", "exdat": "eval",
     "bws": "bw|h"}.items(),
)  # fmt: skip
def test_a_peers_keyword_is_answered_with_ours(estimator, theirs, ours):
    if accepts(estimator, theirs):
        theirs, ours = ours, theirs
    with pytest.raises(TypeError, match=rf"no argument '{theirs}'.*\b({ours})\b"):
        estimator("wage", "tenure", data=FRAME, **{theirs: 1})


PAST_LIMITS = """
import resource
import numpy as np
import smoothband as sb

random = np.random.default_rng(0)
y, x, wide = random.random(200_000), random.random(200_000), random.random((300, 12))
few, many = (y[:300], x[:300]), np.linspace(0, 1, 100_000)
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
for call in [
    lambda: sb.lprobust(*few, p=10**6),
    lambda: sb.lpbwselect(*few, deriv=500),
    lambda: sb.lpdensity(x, q=10**6),
    lambda: sb.lpcde(*few, q=10**6),
    lambda: sb.npqreg(*few, regtype="lp", degree=10**6),
    lambda: sb.lpcde(y[:300], wide, q=9),
    lambda: sb.npqreg(y[:300], wide, regtype="lp", degree=9, basis="tensor"),
    lambda: sb.npcdistbw(y[:300], wide, nomad=True, degree_select="exhaustive"),
    lambda: sb.lprobust(*few, neval=10**11),
    lambda: sb.lprobust(*few, imsegrid=10**11),
    lambda: sb.lprobust(*few, neval=10**8, cov=True),
    lambda: sb.lprobust(y, x, eval=many, cov=True),
    lambda: sb.kdrobust(x, eval=many, band=True),
    lambda: sb.lpdensity(x, eval=many, cov=True),
    lambda: sb.lpcde(y, x, eval=many, band=True),
    lambda: sb.lpcde(*few, given=many, neval=100, cov=True),
    lambda: sb.npqreg(*few, eval=many, cov=True),
    lambda: sb.npcdist(*few, eval=many, eval_y=0.5, band=True),
    lambda: sb.lprobust(y, x, eval=many, influence=True),
    lambda: sb.lprobust(*few, neval=10**8, influence=True),
    lambda: sb.lprobust(y, x, neval=5000, cluster=np.arange(x.size), cov=True),
    lambda: sb.npqreg(*few, neval=10**11),
    lambda: sb.npqreg(y, np.column_stack([x, y * x, y + x])),
    lambda: sb.npqreg(y, x, bw=[0.1, 0.1], cxkertype="epanechnikov"),
    lambda: sb.npcdistbw(y[:50_000], x[:50_000], do_full_integral=True),
    lambda: sb.npcdistbw(y[:5000], np.arange(5000).astype(str)),
]:
    try:
        call()
    except ValueError as error:
        print(error)
    else:
        print("accepted")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_requests_past_a_limit_are_refused_before_allocating():
    lines = run_python(PAST_LIMITS, OPENBLAS_NUM_THREADS="1").splitlines()
    assert len(lines) == PAST_LIMITS.count("lambda")
    assert all("over the limit" in line for line in lines), lines
