"""Many groups, unequal facets, and axes that matplotlib or pandas also work on."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import smoothband as sb

pytestmark = pytest.mark.usefixtures("quiet")
FRAME = sb.datasets.fan_gijbels(2400)


@pytest.mark.parametrize("count", [12, 24, 40])
def test_a_legend_names_every_group_or_counts_the_others(count):
    fit = sb.smooth("y ~ x", data=FRAME.assign(g=np.arange(2400) % count), by="g", h=0.3)
    legend = fit.smoothband.plot(ax=Figure().subplots(), ci=None).get_legend()
    texts = [text.get_text() for text in legend.get_texts()]
    named = sum(text.startswith("g = ") for text in texts)
    assert named == count if count <= 24 else f"and {count - named} between these" in texts


@pytest.mark.parametrize("function", [sb.smooth, lambda *a, **k: sb.quantiles(*a, tau=0.5, **k)])
@pytest.mark.parametrize("small", ["a", "z"])
def test_a_small_facet_does_not_flatten_the_others(function, small):
    random = np.random.default_rng(0)
    x = random.uniform(5, 23, 20_600)
    frame = pd.DataFrame({"x": x, "y": x + random.exponential(40, x.size)})
    frame["g"] = ["big"] * 20_000 + [small] * 600
    fit, axes = function("y ~ x", data=frame, by="g"), Figure().subplots(1, 2)
    fit.smoothband.plot(data=frame, col="g", ax=axes)
    assert np.ptp(axes[0].get_ylim()) < 5 * float(fit.estimate.max() - fit.estimate.min())


@pytest.mark.parametrize("kind", ["linear", "log", "dates"])
def test_locator_params_works_on_our_axes(kind):
    x = {
        "linear": FRAME["x"],
        "log": 1e4 ** FRAME["x"],
        "dates": pd.date_range("2020", periods=2400),
    }
    fit = sb.smooth(FRAME["y"], x[kind])
    ax = fit.smoothband.plot(ax=Figure().subplots(), logx=kind == "log")
    ax.locator_params(nbins=2)
    assert 0 < len(ax.get_xticks()) <= 3 and 0 < len(ax.get_yticks()) <= 3
    ax.set_ylim(0, 3)
    ax.locator_params(axis="y", nbins=20, integer=True)
    assert (np.array(ax.get_yticks()) % 1 == 0).all()


@pytest.mark.parametrize("freq", ["YS", "YE", "QS", "ME", "W", "B", "D", "h", "5min"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_curve_over_a_pandas_plot_runs_through_its_rows(freq, zone):
    times = pd.date_range("1990", periods=30, freq=freq, tz=zone)
    series = pd.Series(np.arange(30) + FRAME["y"].to_numpy()[:30] / 9, times, name="v")
    ax = sb.smooth(series).smoothband.plot(ax=series.plot(ax=Figure().subplots()))
    rows = ax.lines[0].get_xydata()[:, 0]
    x = max((line.get_xydata()[:, 0] for line in ax.lines[1:]), key=len)
    assert (np.diff(x) >= 0).all() and np.unique(x).size > 100
    np.testing.assert_allclose(x[[0, -1]], rows[[0, -1]], rtol=0, atol=0.05)
