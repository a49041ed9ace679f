"""The data behind a curve are drawn from partitions as from memory, and as plain NumPy has them."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import expit

import smoothband as sb
from smoothband._views.plot.pieces import Pieces, order_statistics
from support import assert_close

pytestmark = pytest.mark.usefixtures("quiet")
RANDOM, N = np.random.default_rng(0), 4000
X, Z = RANDOM.uniform(1, 9, N), RANDOM.normal(size=N)
FRAME = pd.DataFrame(
    {
        "x": X,
        "age": X.round(1),
        "day": pd.Timestamp("2020") + pd.to_timedelta(X.round(2) * 100, unit="D"),
        "z": Z,
        "y": np.sin(X) + Z + RANDOM.normal(size=N),
        "sick": RANDOM.random(N) < expit(np.sin(X) + 2 * Z),
        "pay": RANDOM.lognormal(size=N) * (RANDOM.random(N) < 0.8),
        "w": RANDOM.uniform(0.5, 2, N),
        "arm": np.sort(RANDOM.choice(["a", "b"], N)),
    }
)
FITS = {
    "groups": lambda: sb.smooth("y ~ log(x) + z", data=FRAME, by="arm", weights="w", cutoff=[3, 6]),
    "dates": lambda: sb.smooth("y ~ day", data=FRAME, errors="independent", cutoff="2021-01-01"),
    "odds": lambda: sb.smooth("sick ~ age + z", data=FRAME, family="binomial", neval=20),
    "quantiles": lambda: sb.quantiles("y ~ x + z", data=FRAME, tau=[0.25, 0.5], weights="w"),
    "outcomes": lambda: sb.smooth(["y", "z"], "x", data=FRAME, neval=20),
    "lprobust": lambda: sb.lprobust("y", "x", data=FRAME, eval=[4, 5]),
    "atoms": lambda: sb.density("pay", data=FRAME, by="arm", weights="w"),
    "rounded": lambda: sb.density("age", data=FRAME, cutoff=5),
    "term": lambda: sb.density("log(x)", data=FRAME),
}


def drawn(fit, data, **options):
    """Return the corners of all lines, dots and areas."""
    axes = Figure().subplots(1, fit.sizes.get("outcome", 1), squeeze=False).ravel()
    fit.smoothband.plot(data=data, ax=axes, **options)
    lines = [line.get_xydata() for ax in axes for line in ax.lines]
    return lines + [path.vertices for ax in axes for c in ax.collections for path in c.get_paths()]


def partitions():
    parts = dd.from_pandas(pd.concat([FRAME, FRAME.assign(w=-1.0)], ignore_index=True), 6)
    return parts[parts["w"] > 0]


@pytest.mark.parametrize("name", FITS)
def test_partitions_give_the_picture_of_their_rows(name):
    fit = FITS[name]()
    for got, expected in zip(drawn(fit, partitions()), drawn(fit, FRAME), strict=True):
        assert_close(got, expected, 1e-9)


def test_the_same_rows_are_taken_at_random(monkeypatch):
    monkeypatch.setattr("smoothband._views.plot.dots._MOST_DOTS", 500)
    fit = FITS["dates"]()
    dots, expected = (drawn(fit, data, bins=0)[0] for data in (partitions(), FRAME))
    assert len(dots) == 500
    assert_close(dots, expected)


@pytest.mark.parametrize("name", ["groups", "quantiles", "term"])
def test_no_answer_holds_the_rows(name):
    fit, sizes = FITS[name](), []
    many = dd.concat(
        [dd.from_pandas(pd.concat([FRAME] * 10).assign(x=RANDOM.uniform(1, 9, 10 * N)), 1)] * 2
    )

    def measured(graph, keys, **options):
        answers = dask.get(graph, keys, **options)
        sizes.append(len(pickle.dumps(answers)))
        return answers

    with dask.config.set(scheduler=measured):
        drawn(fit, many, bins=10)
    # One column of these rows is 640,000 bytes.
    assert 0 < max(sizes) < 80_000 and len(sizes) < 15


@pytest.mark.parametrize("bins", [1, 7, 40, 200])
def test_bins_are_those_of_the_mean_ranks(bins):
    fit = FITS["odds"]()
    expected = []
    for _, rows in FRAME.groupby(np.ceil(FRAME["age"].rank() * bins / N)):
        shift = float(fit.control_effect[0]) * (rows["z"] - Z.mean())
        odds = brentq(lambda o, s, y: (expit(o + s) - y).sum(), -50, 50, (shift, rows["sick"]))
        expected.append([rows["age"].mean(), expit(odds)])
    assert_close(drawn(fit, FRAME, bins=bins)[0], expected)


@given(st.integers(0, 999), st.integers(1, 5), st.sampled_from([0, 2, 9]), st.booleans())
def test_order_statistics_are_numpys_weighted_quantiles(seed, pieces, digits, ordered):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame({"cell": random.integers(2, size=3000), "w": random.lognormal(0, 2, 3000)})
    rows["y"] = random.standard_cauchy(3000).round(digits)
    rows = rows.sort_values("y") if ordered else rows
    cells, levels = np.repeat([0, 1], 4), np.tile([1e-9, 0.3, 0.9, 1.0], 2)
    found = order_statistics(
        Pieces([rows.iloc[at] for at in np.array_split(np.arange(3000), pieces)]),
        lambda piece: (piece["cell"].to_numpy(), piece["y"].to_numpy(), piece["w"].to_numpy()),
        cells,
        levels * rows.groupby("cell")["w"].sum().to_numpy()[cells],
    )
    for cell, level, value, below, tied in zip(cells, levels, *found, strict=True):
        y, w = rows.loc[rows["cell"] == cell, ["y", "w"]].to_numpy().T
        assert value == np.quantile(y, level, weights=w, method="inverted_cdf")
        assert_close([below, tied], [w[y < value].sum(), w[y == value].sum()])


def test_a_dask_series_and_an_index_serve_as_in_memory():
    series = FRAME.set_index("day")["y"].sort_index()
    trend, parts = sb.smooth(series, errors="independent"), dd.from_pandas(series, 3)
    for data in (parts, parts.to_frame()):
        assert_close(trend.smoothband.residuals(data).compute(), trend.smoothband.residuals(series))
        assert_close(drawn(trend, data)[0], drawn(trend, series)[0])
    density = sb.density(series)
    assert_close(drawn(density, parts)[-2], drawn(density, series)[-2])
