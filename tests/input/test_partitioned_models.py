"""Every model gives on partitions what it gives in memory."""

import io
import pickle
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from smoothband._base import limits
from smoothband._input.partitioned import rounds, shuffle
from smoothband_engine.fit import check_loss
from support import assert_matches, recorded

N = 3000


def _frame(n=N):
    random = np.random.default_rng(0)
    x, z, row = random.uniform(size=n), random.standard_normal(n), np.arange(n)
    day, firm, year = (random.integers(count, size=n) for count in (1100, 40, 12))
    by_firm, by_day = random.standard_normal(40)[firm], random.standard_normal(1100)
    curve = np.sin(5 * x) + 0.5 * z + 0.3 * by_firm + np.cos(2 * np.pi * day / 365.25)
    taken = random.uniform(size=n) < 0.2 + 0.6 * (x >= 0.5)
    trials, size = random.integers(1, 6, n), random.uniform(1, 3, n)
    y = curve + taken + (0.5 + x) * random.standard_normal(n)
    return pd.DataFrame(
        {
            "x": x,
            "tied": x.round(2),
            "angle": 720 * x - 100,
            "when": pd.Timestamp("2020", tz="Europe/Paris") + pd.to_timedelta(day, "D"),
            "month": pd.to_datetime({"year": 2000 + day // 120, "month": 1 + day % 12, "day": 1}),
            "y": np.where(row % 97 == 0, np.nan, y + 1e3),
            "drifting": y + np.convolve(by_day, np.ones(9) / 3, "same")[day],
            "shared": y + by_day[(100 * x).round().astype(int)],
            "rounded": np.maximum(y.round(), 0),
            "event": random.uniform(size=n) < 1 / (1 + np.exp(-curve)),
            "successes": random.binomial(trials, 1 / (1 + np.exp(-curve))),
            "trials": trials,
            "count": random.poisson(size * np.exp(curve / 2)) * (firm != 7),
            "size": size,
            "taken": np.where(taken, "yes", "no"),
            "z": z,
            "w": random.integers(0, 4, n),
            # The first firm appears late, and two have one row each.
            "firm": np.select(
                [row == 50, row == 2000, row > n - 30], ["p", "q", "-"], firm.astype(str)
            ),
            "year": year,
            "person": row // 12,
            "wave": row % 12,
            "weekday": day % 7,
            "site": np.where(row % 3 == 0, "a", "b"),
        }
    )


FRAME = _frame()


def partitioned(frame=FRAME):
    """Cut a frame unevenly. One partition is empty, and one has no complete row."""
    edges = 0, 1, 1, 1200, 1203, len(frame)
    pieces = [dask.delayed(frame.iloc[a:b]) for a, b in pairwise(edges)]
    return dd.from_delayed(pieces, meta=frame.iloc[:0], verify_meta=False)


@pytest.fixture(autouse=True)
def _three_parts_on_one_thread(monkeypatch):
    monkeypatch.setattr(shuffle, "_FEW_PARTS", 3)
    with dask.config.set(scheduler="synchronous"):
        yield


CALLS = [
    ("smooth", "y ~ x", {"cluster": ["firm", "year"], "cov": True}),
    ("smooth", "y ~ x", {"cluster": ["person", "wave"], "by": "site", "cutoff": 0.5}),
    ("density", "z", {"cluster": ["firm", "year"]}),
    ("smooth", "y ~ angle", {"period": 360, "band": True}),
    ("smooth", "y ~ when", {"period": "year", "cluster": "firm"}),
    ("smooth", "y ~ angle", {"period": 360, "cutoff": [40, 200]}),
    ("smooth", "y ~ tied", {"cutoff": [0.3, 0.6], "at_cutoff": "drop"}),
    ("density", "angle", {"period": 360, "cov": True}),
    ("density", "month", {"period": "year", "cluster": "firm"}),
    ("density", "when", {"period": "year", "cutoff": 100}),
    ("smooth", "y ~ x + z + size", {"weights": "w", "band": True}),
    ("smooth", "y ~ x + z | firm + year", {"cov": True, "cutoff": 0.5}),
    ("smooth", "y ~ x + z + C(year) | firm", {"cluster": "firm", "by": "site", "deriv": 1}),
    ("smooth", "y ~ x + z | person", {"cluster": ["firm", "year"], "by": "site", "h": 0.2}),
    ("smooth", "y ~ x + z*site + log(size) | year:site", {"kernel": "gaussian"}),
    ("smooth", "shared ~ tied + z | year", {}),
    ("smooth", "y ~ angle + z", {"period": 360, "cutoff": 40}),
    ("smooth", "y ~ when + C(weekday)", {}),
    ("smooth", "drifting ~ when + z | wave", {"season": "year"}),
    ("smooth", "y ~ when", {"season": ["year", "week"], "cluster": "firm"}),
    ("smooth", "y ~ month", {"season": "year", "by": "site"}),
    ("smooth", "y ~ x + z", {"cutoff": 0.5, "fuzzy": "taken", "cluster": "firm"}),
    ("smooth", "event ~ x", {"family": "binomial", "weights": "w", "cutoff": 0.5, "deriv": 1}),
    ("smooth", "count ~ tied + z | firm", {"family": "poisson", "exposure": "size", "by": "site"}),
    ("smooth", "count ~ angle", {"family": "poisson", "period": 360, "cov": True}),
    (
        "smooth",
        "successes ~ when + z",
        {"family": "binomial", "trials": "trials", "season": "year"},
    ),
    ("quantiles", "y ~ x", {"tau": [0.1, 0.5], "weights": "w", "cutoff": 0.5}),
    ("quantiles", "y ~ x + z | year", {"tau": 0.3, "h": 0.2, "deriv": 1}),
    ("quantiles", "rounded ~ tied", {"tau": [0.1, 0.7], "cluster": "firm"}),
    ("quantiles", "drifting ~ when", {"tau": 0.8, "season": "year"}),
    ("quantiles", "y ~ angle", {"tau": 0.5, "period": 360, "by": "site"}),
]


@pytest.mark.parametrize(("name", "formula", "options"), CALLS, ids=[f"{c}" for c in CALLS])
def test_a_model_on_partitions_equals_that_in_memory(name, formula, options):
    (got, warned), (want, expected) = (
        recorded(getattr(sb, name), formula, data=data, neval=9, **options)
        for data in (partitioned(), FRAME)
    )
    assert_matches(got, want)
    xr.testing.assert_allclose(got.coords.to_dataset(), want.coords.to_dataset(), rtol=1e-12)
    assert got.attrs == want.attrs
    assert warned == expected


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + I(x * x)", {}),
        ("y ~ x + I(x > 0.3)", {}),
        ("y ~ x + I(0 * z)", {}),
        ("y ~ x + z + I(2 * z)", {}),
        ("y ~ x | fifth", {}),
        ("y ~ x | row", {}),
        ("y ~ x + marked", {}),
        ("y ~ month + C(wave)", {"season": "year"}),
        ("y ~ x", {"season": 0.7}),
        ("y ~ w", {"period": 1}),
        ("y ~ x", {"cutoff": 0.5, "fuzzy": "one"}),
        ("count ~ x", {"family": "binomial"}),
        ("count ~ x", {"family": "binomial", "trials": "trials"}),
        ("count ~ x", {"family": "poisson", "exposure": "w"}),
    ],
    ids=str,
)
def test_bad_input_is_refused_in_the_same_words(quiet, formula, options):
    frame, messages = FRAME.assign(fifth=5 * FRAME.x // 1, row=FRAME.index, one=1), []
    frame["wave"] = frame.month.dt.month
    frame["marked"] = np.where(frame.index == 1201, "n/a", frame.year.astype(str))
    for data in (partitioned(frame), frame):
        with pytest.raises(ValueError, match=r"\w") as refusal:
            sb.smooth(formula, data=data, **options)
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize(
    ("limit", "options", "message"),
    [
        ("GATHERED_PAIRS", {"cluster": ["firm", "year"]}, "two columns of cluster on partitioned"),
        ("GATHERED_SUMS", {"controls": "firm"}, "sums that the fixed effects would gather"),
    ],
)
def test_what_would_gather_too_much_is_refused_by_name(quiet, monkeypatch, limit, options, message):
    monkeypatch.setattr(limits, limit, 100)
    assert sb.smooth("y", "x", data=FRAME, **options).estimate.notnull().all()
    with pytest.raises(ValueError, match=message):
        sb.smooth("y", "x", data=partitioned(), **options)


def test_a_control_must_have_one_type_in_all_partitions():
    frame = FRAME[1:97].assign(z=pd.Series([1.5, 2.5] * 24 + ["a", "b"] * 24, range(1, 97)))
    with dask.config.set({"dataframe.convert-string": False}):
        data = dd.from_pandas(frame, npartitions=2)
        with pytest.raises(ValueError, match="numbers in some partitions and labels in others"):
            sb.smooth("y ~ x + z", data=data)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("smooth", "event ~ when + z | year", {"family": "binomial", "season": "year"}),
        ("smooth", "count ~ x", {"family": "poisson", "period": 1, "deriv": 1}),
        ("quantiles", "y ~ x", {"tau": 0.3, "h": 0.1}),
    ],
    ids=["binomial", "poisson", "quantile"],
)
def test_many_rows_give_the_same_and_no_round_brings_them_back(
    quiet, monkeypatch, name, formula, options
):
    frame, sizes, compute = _frame(60_000), [], dask.compute
    want = getattr(sb, name)(formula, data=frame, neval=5, **options)

    class Lengths(pickle.Pickler):
        def persistent_id(self, value):
            sizes.extend(value.shape if isinstance(value, np.ndarray) else ())

    def measured(*tasks):
        Lengths(io.BytesIO()).dump(answers := compute(*tasks))
        return answers

    monkeypatch.setattr(rounds.dask, "compute", measured)
    monkeypatch.setattr(check_loss, "_ROOM", 4000)
    data = dd.from_pandas(frame, npartitions=3)
    assert_matches(getattr(sb, name)(formula, data=data, neval=5, **options), want)
    assert 0 < max(sizes) < len(frame) / 5
