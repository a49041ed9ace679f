"""Stippled maps, and densities that are filled, stacked or mirrored."""

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

import smoothband as sb
from support import assert_close, flagged

pytestmark = pytest.mark.usefixtures("quiet")

_random = np.random.default_rng(0)
CUBE = xr.DataArray(
    _random.normal(size=(4, 5, 200)), {"lat": [30, 20, 10, 0], "lon": range(5), "t": range(200)}
)
CUBE[0] += np.arange(200) / 50
CUBE[3, 4] += np.arange(200) ** 2 / 500
CUBE[2, 2] = np.nan
ROWS = pd.DataFrame({"g": np.repeat(["$a$", "b", "c"], 400), "v": _random.normal(size=1200)})
ROWS["v"] = ROWS.v * np.repeat([1, 2, 1], 400) + np.repeat([0, 0, 4], 400)


def drawn(fit, **options):
    return fit.smoothband.plot(ax=Figure().subplots(), **options)


def marks(ax):
    scatters = (own for own in ax.collections if isinstance(own, PathCollection))
    return [sorted(map(tuple, own.get_offsets().tolist())) for own in scatters]


def cells(mask):
    return sorted((lon, lat) for (lat, lon), on in mask.to_series().items() if on)


def test_a_map_stipples_the_significant_cells_and_crosses_the_doubtful():
    fit = sb.trend(CUBE, dim="t")
    passing = fit.smoothband.significant()
    doubtful = passing.copy(data=flagged(fit, "wandering"))
    assert passing[0].all() and doubtful[3, 4]
    for stipple in (True, passing, passing.transpose().sortby("lat")):
        ax = drawn(fit, stipple=stipple)
        assert marks(ax) == [cells(passing), cells(doubtful)]
        assert "false discovery" in ax.get_title() and "wandering" in ax.get_title()
    assert marks(drawn(fit, stipple=0))[0] == cells(fit.p_value < 0.05)
    assert marks(drawn(fit.chunk())) == [cells(doubtful)]


def test_the_marks_follow_the_slider():
    fit = sb.smooth(CUBE, dim="t", eval=[100, 190])
    frames = fit.smoothband.plot(stipple=0, dynamic=False)
    for k in (0, 1):
        points = frames[k].traverse(specs=[hv.Points])[0].array()
        ends = fit.ci_rbc.isel(eval_point=k)
        assert sorted(map(tuple, points.tolist())) == cells(ends.prod("bound", skipna=False) > 0)


@pytest.mark.parametrize(
    ("stipple", "error", "message"),
    [
        (CUBE.mean("t"), TypeError, "True and False"),
        (CUBE > 0, ValueError, "which this map lacks"),
        (CUBE[:2, :, 0] > 0, ValueError, "every cell"),
    ],
)
def test_marks_that_do_not_fit_the_map_are_refused(stipple, error, message):
    with pytest.raises(error, match=message):
        drawn(sb.trend(CUBE, dim="t"), stipple=stipple)


def test_ridges_and_violins_are_the_densities_on_one_scale():
    fit = sb.density("v", data=ROWS, by="g", eval=np.linspace(-2, 2, 30)).isel(g=[0, 1])
    ax = drawn(fit, kind="ridge")
    heights = np.array([line.get_ydata() for line in ax.lines]) - [[1], [0]]
    assert_close(heights / heights.max(), fit.estimate / fit.estimate.max())
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$a\$", "b"]
    ax = drawn(fit, kind="violin")
    widths = np.array([line.get_xdata() for line in ax.lines]) - [[0], [0], [1], [1]]
    assert_close(widths[::2] / widths.max(), fit.estimate / fit.estimate.max())
    assert_close(widths[1::2], -widths[::2])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("g", "v") and widths.max() < 0.5


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
@pytest.mark.parametrize(
    "options", [{"kind": "ridge"}, {"kind": "violin"}, {"fill": True}], ids=str
)
def test_they_render_with_atoms_dates_logs_and_facets(backend, options):
    import hvplot

    rows = ROWS.assign(arm=np.arange(1200) % 2, floor=ROWS.v.clip(-0.5), size=np.exp(ROWS.v))
    rows["when"] = pd.Timestamp("2020") + pd.to_timedelta(ROWS.v * 50, "D")
    hvplot.extension(backend)
    try:
        for column, by in (("floor", "g"), ("when", "g"), ("log(size)", ["g", "arm"])):
            fit = sb.density(column, data=rows[:800], by=by, neval=20)
            plot = fit.smoothband.plot(col="arm" if "arm" in by else None, **options)
            assert hv.render(plot) and plot.traverse(specs=[hv.Area, hv.Polygons])
    finally:
        hvplot.extension("bokeh")


@pytest.mark.parametrize(
    "options", [{"kind": "ridge"}, {"kind": "violin"}, {"fill": True}], ids=str
)
def test_only_densities_have_them(options):
    with pytest.raises(ValueError, match="draws densities"):
        drawn(sb.smooth(ROWS.v, np.arange(1200) % 50), **options)
