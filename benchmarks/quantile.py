"""Quantiles on mixed data. R's np is not on PyPI, so the baseline P is one matrix product.

Set ITALY_CSV to np's Italy panel to time that. Otherwise a simulated panel of its shape stands in.
"""

import os
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import smoothband as sb
from benchmarks.measure import Row, best, costs, faster, in_new_process, peak_megabytes

FORMULA = "y ~ x + g + o"
search = partial(sb.npcdistbw, progress=False)


def _panel() -> tuple[str, pd.DataFrame]:
    if "ITALY_CSV" in os.environ:
        return "Italy", pd.read_csv(os.environ["ITALY_CSV"])
    year = np.repeat(np.arange(1951, 1999), 21)
    gdp = (6 + 0.4 * (year - 1951)) * np.random.default_rng(0).lognormal(0, 0.25, year.size)
    return "a simulated panel", pd.DataFrame({"year": year, "gdp": gdp})


def search_memory() -> list[float]:
    """Return the peak memory of a process whose first call is a large search."""
    search(FORMULA, data=sb.datasets.mixed(20_000), nmulti=1)
    return [peak_megabytes()]


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

    random, frame = np.random.default_rng(0), sb.datasets.mixed(2000)
    product = best(partial(np.matmul, random.random((2000, 2000)), random.random((2000, 100))))
    yield costs(
        "search, n = 2000, three kinds of column",
        best(partial(search, FORMULA, data=frame)),
        product,
        "P",
        200,
    )
    fit = partial(
        sb.npqreg, FORMULA, data=frame, bw=search(FORMULA, data=frame), tau=[0.25, 0.5, 0.75]
    )
    yield costs("`npqreg` there, every row, three taus", best(fit), product, "P", 100)
    name, panel = _panel()
    ours = partial(search, "gdp ~ ordered(year)", data=panel)
    yield costs(f"search on {name}", best(ours), product, "P", 10)
    peer = partial(KDEMultivariateConditional, [panel["gdp"]], [panel["year"]], "c", "o", "cv_ml")
    yield faster(f"search on {name}", ours, peer, "statsmodels", 50)
    own, tenth = (
        best(partial(search, "y ~ g + o", data=sb.datasets.mixed(n))) for n in (100_000, 10_000)
    )
    yield costs("search, categorical columns only, n = 100,000", own, tenth, "n = 10,000", 12)
    yield Row("search, n = 20,000, whole process", *in_new_process(search_memory), " MB", 500)
