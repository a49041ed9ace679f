"""Several outcomes share their reading and their sort, and are joined by their labels."""

import numpy as np
import pandas as pd
import pytest

import smoothband as sb
from smoothband._input import table
from support import assert_matches

pytestmark = pytest.mark.usefixtures("quiet")
RANDOM, MONTHS = np.random.default_rng(0), pd.date_range("2001", periods=240, freq="MS")
FRAME = pd.DataFrame(RANDOM.normal(size=(240, 3)), columns=list("abc")).assign(
    x=RANDOM.random(240).round(2), month=MONTHS, kind=RANDOM.choice(list("uvw"), 240)
)


def test_complete_outcomes_are_sorted_once(monkeypatch):
    sorts, sort_with = [], table.sort_with
    monkeypatch.setattr(table, "sort_with", lambda *c: sorts.append(c[0].size) or sort_with(*c))
    frame = FRAME.assign(c=FRAME["c"].shift())
    fit = sb.smooth(list("abc"), "x", data=frame, controls="kind", neval=5)
    assert sorts == [240, 239]
    for name in "abc":
        alone = sb.smooth(name, "x", data=frame, controls="kind", eval=fit.eval_point)
        assert_matches(fit.sel(outcome=name), alone.data_vars)


def test_outcomes_keep_their_own_levels_and_phases():
    frame = FRAME.assign(a=FRAME["a"].where((FRAME["kind"] != "v") & (MONTHS.month % 3 == 2)))
    options = {"data": frame, "controls": "kind", "season": "year", "errors": "independent"}
    fit = sb.smooth(["a", "b"], "month", neval=5, **options)
    assert fit.control.values.tolist() == ["kind[v]", "kind[w]"] and fit.sizes["phase"] == 12
    for name in "ab":
        alone = sb.smooth(name, "month", eval=fit.eval_point, **options)
        part = fit.sel(outcome=name).dropna("phase", subset=["season"])
        assert_matches(part.dropna("control", subset=["control_mean"]), alone.data_vars)
