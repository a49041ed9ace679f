import html
import io
import os
import re
import shutil
import subprocess

import holoviews as hv
import hvplot
import hvplot.xarray
import numpy as np
import pytest
import xarray as xr
from bokeh.models import Div, HoverTool, Legend
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import saved
import smoothband as sb
from smoothband._views.plot.colours import PALETTE
from support import assert_close, run_python

pytestmark = pytest.mark.usefixtures("quiet")
FRAME = sb.datasets.mixed(400)
BW = [0.3, 0.1, 0.2, 0.4]
HOSTILE = ["<script>alert(1)</script>", "@{x}", "a/b", "$$x$$ {label}"]
PLOTTABLE = [kind for kind in saved.results() if kind != "npcdistbw"]


def layers(plot, kind):
    return plot.traverse(lambda element: element, [kind])


def legend(figure):
    return [item.label.value for box in figure.select(Legend) for item in box.items]


@pytest.fixture
def matplotlib_backend():
    hvplot.extension("matplotlib")
    yield
    hvplot.extension("bokeh")


@pytest.mark.parametrize("kind", PLOTTABLE)
def test_every_kind_of_result_draws(kind):
    assert list(hv.render(saved.results()[kind].smoothband.plot()).select({"type": HoverTool}))


@pytest.mark.parametrize("kind", PLOTTABLE)
def test_every_kind_of_result_saves_as_png_and_pdf(kind, matplotlib_backend, tmp_path):
    plot = saved.results()[kind].smoothband.plot(ci="bars" if kind == "lprobust" else "area")
    for name, magic in (("plot.png", b"\x89PNG"), ("plot.pdf", b"%PDF")):
        hv.save(plot, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(magic)


def test_matplotlib_gets_the_same_styles(matplotlib_backend):
    axes = hv.render(sb.lprobust("y", "x", data=FRAME, by="g", band=True).smoothband.plot()).axes[0]
    assert [line.get_linestyle() for line in axes.lines] == [":"] * 6 + ["-"] * 3 + [":"]
    assert tuple(to_hex(a.get_facecolor()[0]).upper() for a in axes.collections) == PALETTE[:3]


def test_the_plot_holds_the_results_numbers_labels_and_options():
    data = xr.Dataset(
        {"y": ("row", FRAME.y, {"units": "kg"}), "x": ("row", FRAME.x, {"units": "m"})}
    )
    fit = sb.lprobust("y", "x", data=data, eval=[0.9, 0.1, 0.5, 1.5], band=True)
    plot, ordered = (
        fit.smoothband.plot(data=data, width=500, title="Mine"),
        fit.sortby("eval_point"),
    )
    *band, line = layers(plot, hv.Curve)[1:]
    assert_close(line["estimate"], ordered.estimate, 0)
    assert_close([edge["estimate"] for edge in band], ordered.band_rbc.T, 0)
    assert_close(layers(plot, hv.Area)[0]["upper"], ordered.ci_rbc[:, 1], 0)
    assert layers(plot, hv.Scatter)[-1]["eval_point"].tolist() == [1.5]
    figure = hv.render(plot)
    assert (figure.xaxis.axis_label, figure.yaxis.axis_label) == ("x (m)", "y (kg)")
    assert (figure.width, figure.title.text) == (500, "Mine")
    assert set(legend(figure)) == {"data", "95% interval", "95% band", "estimate", "doubtful"}
    hovered = " ".join(field for tool in figure.select(HoverTool) for _, field in tool.tooltips)
    assert all(f"@{{{name}}}" in hovered for name in ("estimate", "lower", "upper", "h", "eff_n"))


@pytest.mark.parametrize(
    ("ci", "counts"),
    [("area", (3, 0, 6)), ("lines", (0, 0, 9)), ("bars", (0, 3, 3)), (None, (0, 0, 3))],
)
def test_interval_styles(ci, counts):
    plot = sb.lprobust("y", "x", data=FRAME, by="g").smoothband.plot(ci=ci)
    assert tuple(len(layers(plot, kind)) for kind in (hv.Area, hv.ErrorBars, hv.Curve)) == counts
    assert legend(hv.render(plot))[:3] == ["g = a", "g = b", "g = c"]


def test_two_sides_of_a_jump_overlay_their_histograms():
    x = sb.datasets.jump().x
    sides = {"left": x[x < 0], "right": x[x > 0]}
    left, right = (
        sb.lpdensity(own, scale=len(own) / len(x)).smoothband.plot(data=own, label=name)
        for name, own in sides.items()
    )
    assert {"left", "right"} <= set(legend(hv.render(left * right)))
    histograms = [area for area in layers(left * right, hv.Area) if area.label == "data"]
    assert sum(np.trapezoid(h["estimate"], h["eval_point"]) for h in histograms) == pytest.approx(1)
    assert hv.render(left + right)


def drawn(result, **options):
    """Return fresh matplotlib axes with a result on them."""
    ax = Figure().subplots()
    assert result.smoothband.plot(ax=ax, **options) is ax
    return ax


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_many_rows_show_as_weighted_means_in_their_groups_colour():
    frame = sb.datasets.fan_gijbels(20_000).assign(g=np.arange(20_000) % 2, w=np.arange(20_000) % 3)
    frame["y"] = frame.x + 5 * frame.g + 3 * (frame.w == 2)
    plot = sb.lprobust("y", "x", data=frame, by="g", weights="w", h=0.2).smoothband.plot(data=frame)
    *groups, key = layers(plot, hv.Scatter)
    assert key.label == "data, binned means"
    for k, dots in enumerate(groups):
        assert len(dots) == 40 and dots.opts.get("style").kwargs["color"] == PALETTE[k]
        np.testing.assert_allclose(dots["estimate"] - dots["eval_point"], 2 + 5 * k, atol=0.3)


def test_each_group_has_its_own_histogram():
    steps = [own for own in drawn(sb.density("y", data=FRAME, by="g"), data=FRAME).lines[:3]]
    assert [own.get_color() for own in steps] == list(PALETTE[:3])
    assert_close([np.trapezoid(own.get_ydata(), own.get_xdata()) for own in steps], [1, 1, 1])


@pytest.mark.parametrize("kind", PLOTTABLE)
def test_every_kind_of_result_draws_on_axes(kind):
    plot = saved.results()[kind].smoothband
    count = len(layers(plot.plot(), hv.Overlay))
    axes = Figure().subplots(count, squeeze=False)
    assert plot.plot(ax=axes) is axes and all(ax.has_data() for ax in axes.ravel())
    axes[0, 0].figure.savefig(io.BytesIO(), format="png")


def test_axes_get_the_numbers_and_options_and_refuse_the_rest():
    fit = sb.smooth("y ~ x", data=FRAME, band=True, neval=20)
    ax = drawn(fit, title="Mine", ylim=(0, 9), color="red", line_dash="dashed", logx=True)
    line = ax.lines[-1]
    assert_close(line.get_xydata().T, [fit.eval_point, fit.estimate], 0)
    assert (line.get_color(), line.get_linestyle(), ax.get_xscale()) == ("red", "--", "log")
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylim()) == ("Mine", "x", (0, 9))
    assert entries(ax) == ["95% interval", "95% band", "estimate"]
    assert drawn(fit).get_title() == "Mean of y by x\n95% robust bias-corrected intervals"
    assert drawn(fit, legend=False).get_legend() is None
    with pytest.raises(TypeError, match=r"With ax, plot takes .* got 'width'"):
        drawn(fit, width=300)
    with pytest.raises(TypeError, match="ax must be matplotlib axes"):
        fit.smoothband.plot(ax="left")
    with pytest.raises(ValueError, match="has 3 panels, and ax holds 1"):
        drawn(sb.npqreg("y ~ x + g + o", data=FRAME, bw=BW))


def test_limits_follow_the_sound_points_and_doubtful_runs_fade():
    fit = sb.lprobust(FRAME.y > 1, FRAME.x, eval=np.linspace(0, 1.5, 31), h=0.6, p=3)
    assert abs(fit.ci_rbc).max() > 1000
    ax, figure = drawn(fit), hv.render(fit.smoothband.plot())
    assert ax.get_ylim() == (figure.y_range.start, figure.y_range.end)
    sound = fit.estimate[fit.status == 0]
    assert -2 < ax.get_ylim()[0] < sound.min() and sound.max() < ax.get_ylim()[1] < 3
    faded, solid, _ = ax.lines
    assert (
        faded.get_alpha() < 0.5
        and np.isnan(solid.get_ydata()).tolist() == (fit.status > 0).values.tolist()
    )
    assert entries(ax)[-1] == "doubtful (faded)"
    stray = FRAME.assign(y=FRAME.y.mask(FRAME.index == 0, 1e4))
    assert drawn(sb.smooth("y ~ x", data=FRAME), data=stray).get_ylim()[1] < 10


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
def test_one_plots_limits_do_not_cut_off_another(backend):
    wild = sb.lprobust(FRAME.y > 1, FRAME.x, eval=np.linspace(0, 1.5, 31), h=0.6, p=3)
    high = sb.smooth(FRAME.y + 50, FRAME.x)
    hvplot.extension(backend)
    try:
        for first, second in ((wild, high), (high, wild)):
            figure = hv.render(first.smoothband.plot() * second.smoothband.plot())
            if backend == "bokeh":
                low, top = figure.y_range.start, figure.y_range.end
            else:
                low, top = figure.axes[0].get_ylim()
            assert -10 < low < 0 and high.estimate.max() < top < 60
    finally:
        hvplot.extension("bokeh")


def test_a_peak_that_is_merely_oversmoothed_stays_in_view():
    x = np.random.default_rng(0).lognormal(0, 1, 5000)
    fit = sb.kdrobust(x, eval=np.linspace(0, 8, 100))
    assert fit.status[int(fit.estimate.argmax("eval_point"))] > 0
    assert drawn(fit).get_ylim()[1] > fit.estimate.max()


def test_a_second_fit_on_the_same_axes_keeps_the_first_in_view():
    ax = drawn(sb.smooth(FRAME.y + 50, FRAME.x), label="high")
    sb.smooth(FRAME.y, FRAME.x).smoothband.plot(ax=ax, label="low", color="black")
    assert entries(ax) == ["high", "low"] and ax.get_ylim()[0] < 1 < 51 < ax.get_ylim()[1]


def test_groups_by_quantiles_neither_overflow_the_legend_nor_reuse_colours():
    taus = [0.9, 0.1, 0.5, 0.3, 0.7]
    fit = sb.npqreg("y ~ x", data=FRAME, by="g", tau=taus, bw=[0.3, 0.2], eval=[0.3, 0.5, 0.7])
    ax = drawn(fit)
    assert entries(ax)[:8] == [f"g = {g}" for g in "abc"] + [f"tau = {tau}" for tau in sorted(taus)]
    colours = [to_rgb(line.get_color()) for line in ax.lines if np.isfinite(line.get_ydata()).all()]
    assert len(set(colours)) == 15 and (np.diff(np.sum(colours[:5], axis=1)) < 0).all()
    many = drawn(sb.lprobust("y", "x", data=FRAME, by=FRAME.index % 14, h=2, neval=3))
    assert len({line.get_color() for line in many.lines}) == len(entries(many)) == 14


def test_facets_share_their_limits_and_show_their_own_rows():
    frame = FRAME.assign(arm=FRAME.index % 2)
    fit = sb.lprobust("y", "x", data=frame, by=["g", "arm"], h=0.5)
    axes = fit.smoothband.plot(row="arm", col="g", data=frame, ax=Figure().subplots(2, 3))
    assert (
        axes[1, 2].get_title() == "arm = 1, g = c" and len({ax.get_ylim() for ax in axes.flat}) == 1
    )
    assert_close(axes[1, 2].lines[0].get_ydata(), frame.query("arm == 1 and g == 'c'").y, 0)
    assert fit.smoothband.plot(row="arm", col="g").shape == (2, 3)
    assert fit.smoothband.plot(row="g").shape == (3, 1)
    with pytest.raises(ValueError, match=r"col='am' must name a dimension.*Did you mean 'arm'"):
        fit.smoothband.plot(col="am")


def test_labels_are_dodged_and_a_contrast_has_its_zero():
    fit = sb.npqreg("y ~ g", data=FRAME, tau=[0.3, 0.7], bw=[0.3, 0.1])
    ax = drawn(fit)
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abc")
    assert_close([line.get_xdata() for line in ax.lines], np.add.outer([-0.125, 0.125], [0, 1, 2]))
    gap = sb.smooth(FRAME.y + 9 * (FRAME.g == "a"), FRAME.x, by=FRAME.g).smoothband.contrast(
        "a", "b"
    )
    assert drawn(gap).lines[-1].get_ydata().tolist() == [0, 0] and drawn(gap).get_ylim()[0] < 0


def test_many_given_draw_a_heat_map_and_few_draw_lines():
    many = sb.lpcde("y", "x", data=FRAME, given=np.linspace(0, 1, 12))
    (mesh,) = layers(many.smoothband.plot(), hv.QuadMesh)
    assert_close(mesh.dimension_values("estimate", flat=False), many.estimate.T, 0)
    assert hv.render(many.smoothband.plot())
    assert "x = 0" in legend(hv.render(many.isel(given=[0, 5]).smoothband.plot()))


def test_quantiles_are_drawn_along_one_column_with_the_others_held():
    options = {"data": FRAME, "bw": BW, "tau": [0.25, 0.75], "gradients": True}
    fit = sb.npqreg("y ~ x + g + o", **options)
    assert len(fit.smoothband.plot(data=FRAME)) == 3
    assert f"at g = {FRAME.g.mode()[0]}, o = 3" in drawn(fit, x="x").get_title()
    held = {"g": FRAME.g.mode()[0], "o": 3, "x": np.linspace(FRAME.x.min(), FRAME.x.max(), 30)}
    want = sb.npqreg("y ~ x + g + o", eval=held, **options).sel(tau=0.75, covariate="x")
    for gradients, name in ((False, "estimate"), (True, "gradient")):
        plot = fit.smoothband.plot(x="x", gradients=gradients)
        assert_close(layers(plot, hv.Curve)[-1]["estimate"], want[name])
        assert legend(hv.render(plot))[:2] == ["tau = 0.25", "tau = 0.75"]


def test_profiles_survive_dates_and_a_contrast():
    when = np.datetime64("2020-01-01") + (FRAME.x.to_numpy() * 500).astype(int)
    frame = FRAME.assign(when=when, arm=FRAME.index % 2)
    fit = sb.npqreg("y ~ when + g", data=frame, bw=[0.3, "40D", 0.2], by="arm")
    *_, first, second = layers(fit.smoothband.plot(x="when"), hv.Curve)
    *_, difference, _zero = layers(
        fit.smoothband.contrast(0, 1).smoothband.plot(x="when"), hv.Curve
    )
    assert_close(difference["estimate"], first["estimate"] - second["estimate"])
    assert difference["eval_point"][0] == when.min()


def test_a_plot_is_never_blank_without_a_word():
    fit = sb.lprobust("y", "x", data=FRAME, eval=[7, 8], h=0.1, bwcheck=None)
    with pytest.warns(sb.SmoothbandWarning, match="Nothing to draw"):
        assert "too_few_points" in hv.render(fit.smoothband.plot()).title.text


def test_plain_hvplot_labels_its_axes():
    fit = sb.lprobust("wage", "age", data={"wage": FRAME.y, "age": FRAME.x})
    figure = hv.render(fit.estimate.hvplot())
    assert (figure.xaxis.axis_label, figure.yaxis.axis_label) == ("age", "wage")
    table = fit.smoothband.table()
    assert_close(table.hvplot()["estimate"]["value"], fit.estimate, 0)
    chosen = table.sel(quantity=["estimate", "ci_rbc_lower"]).hvplot(by="quantity")
    assert legend(hv.render(chosen)) == ["estimate", "ci_rbc_lower"]


def hostile_fit(name, function=sb.lprobust):
    frame = {name: FRAME.y, f"{name} x": FRAME.x, f"{name} by": np.resize([name, "plain"], 400)}
    return function(name, f"{name} x", by=f"{name} by", data=frame)


@pytest.mark.parametrize("name", HOSTILE)
def test_names_stay_text_and_still_save(name, tmp_path):
    fit = hostile_fit(name)
    page = fit.smoothband.summary()._repr_html_()
    assert f"<td>{html.escape(name)}</td>" in page
    assert "<script" not in page
    figure = hv.render(fit.smoothband.plot(title=name))
    shown = [figure.yaxis.axis_label, figure.title.text, *legend(figure)]
    assert {name, f"{name} by = {name}"} <= {text.replace("\u2060", "") for text in shown}
    assert not any("$$" in text for text in shown)
    assert not any(name in field for tool in figure.select(HoverTool) for _, field in tool.tooltips)
    columns = {"y": FRAME.y, name: FRAME.x, "g": np.resize([name, "b"], 400)}
    quantiles = sb.npqreg("y", [name, "g"], data=columns, bw=BW[:3])
    assert hv.render(quantiles.smoothband.plot())
    for k, result in enumerate([fit, quantiles]):
        result.to_netcdf(tmp_path / f"{k}.nc")
        result.to_zarr(tmp_path / f"{k}.zarr", consolidated=False)
        xr.testing.assert_identical(xr.load_dataset(tmp_path / f"{k}.nc"), result)
        xr.testing.assert_identical(
            xr.open_zarr(tmp_path / f"{k}.zarr", consolidated=False).load(), result
        )


@pytest.mark.parametrize("name", [*HOSTILE, r"$\bad{$", "_x"])
def test_names_stay_text_in_matplotlib(name, matplotlib_backend):
    figure = hv.render(hostile_fit(name).smoothband.plot())
    figure.canvas.draw()
    assert len(figure.axes[0].get_legend().get_texts()) >= 2
    ax = drawn(hostile_fit(name))
    ax.figure.savefig(io.BytesIO(), format="png")
    assert len(entries(ax)) >= 2


COUNT_INK = """
<script>
function canvases(root) {
  return [...root.querySelectorAll("*")].flatMap(
    (e) => e.tagName == "CANVAS" ? [e] : e.shadowRoot ? canvases(e.shadowRoot) : []);
}
window.alert = () => console.error("a name ran as a script");
setTimeout(() => {
  let ink = 0;
  for (const canvas of canvases(document)) {
    const image = canvas.getContext("2d")?.getImageData(0, 0, canvas.width, canvas.height);
    const pixels = image?.data ?? [];
    for (let i = 0; i < pixels.length; i += 4) ink += pixels[i + 2] > pixels[i] + 60;
  }
  console.log("ink", ink);
}, 5000);
</script>
"""


def open_offline(page):
    """Open a page in Chromium with no network; return its blue pixels and other console lines."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("needs Chromium")
    head, tail = page.read_text().rsplit("</body>", 1)
    page.write_text(f"{head}{COUNT_INK}</body>{tail}")
    flags = [
        "--headless", "--disable-gpu", "--disable-3d-apis", "--disable-quic", "--no-first-run",
        "--disable-sync",
        "--disable-background-networking", "--disable-component-update", "--enable-logging=stderr",
        "--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=20000", "--dump-dom",
        f"--user-data-dir={page.parent / 'profile'}",
    ]  # fmt: skip
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    done = subprocess.run(
        [browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=180
    )
    console = re.findall(r'CONSOLE[^"]*"(.*)", source', done.stderr)
    (ink,) = [int(line.split()[1]) for line in console if line.startswith("ink ")]
    routine = ("ink ", "setting log level", "document idle", "WebGL is not supported")
    return ink, [line for line in console if not any(words in line for words in routine)]


def test_the_demonstration_prints_its_table_and_its_plot_opens_offline(tmp_path):
    printed = run_python(
        "import runpy; runpy.run_module('smoothband', run_name='__main__')", tmp_path
    )
    assert "95% ci_rbc" in printed
    ink, errors = open_offline(tmp_path / "smoothband-demo.html")
    assert ink > 500
    assert not errors


def test_a_saved_plot_with_hostile_names_draws_and_runs_nothing(tmp_path):
    plot = hostile_fit(HOSTILE[0]).smoothband.plot() + hostile_fit(HOSTILE[1]).smoothband.plot()
    facets = hostile_fit(HOSTILE[0]).smoothband.plot(col=f"{HOSTILE[0]} by")
    (heading,) = hv.render(facets).select({"type": Div})
    assert "<script" not in heading.text and "&lt;script" in heading.text
    hvplot.save(plot, tmp_path / "plot.html", resources="inline")
    ink, errors = open_offline(tmp_path / "plot.html")
    assert ink > 500
    assert not errors


def test_a_heat_map_says_that_it_draws_no_interval():
    frame = sb.datasets.conditional_normal(3000)
    fit = sb.lpcde("y", "x", data=frame, given=[-0.2, 0.2], eval=[0, 0.5])
    with pytest.warns(sb.SmoothbandWarning, match="ci has no effect on a heat map"):
        fit.smoothband.plot(kind="heatmap", ci="lines")
