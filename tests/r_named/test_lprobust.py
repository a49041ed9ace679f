import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import smoothband as sb
from naive import regression as naive
from smoothband._input.index import sorted_part
from smoothband._input.table import Neighbours
from smoothband._r_named.lprobust.edgeworth import Expansion
from smoothband_engine.fit import factor, part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.sums import gaussian, overlaps
from support import DESIGNS, assert_close, assert_matches, draw, flagged, recorded

VCES = ["nn", "hc0", "hc1", "hc2", "hc3", "cr1", "cr2", "cr3", "nncluster"]
CLUSTERED = VCES[5:]
FRAME = sb.datasets.fan_gijbels(400).assign(g=np.arange(400) % 20, w=1 + np.arange(400) % 3)


def compare(design, n, seed=0, offset=0.0, ratio=1.0, weighted=False, **options):
    y, x, w, cluster = draw(design, n, seed)
    h = 0.8 * x.std()
    options |= {"h": h, "b": h * ratio, "eval": np.quantile(x, [0, 0.1, 0.45, 0.8, 0.95])}
    options |= {"weights": w} if weighted else {}
    options |= {"cluster": cluster} if options.get("vce") in CLUSTERED else {}
    y = y + offset
    got, want = (
        sb.lprobust(y, x, cov=True, influence=True, **options),
        naive.lprobust(y, x, **options),
    )
    if not options.get("deriv"):  # or the offset would hide every error
        for name in ("estimate", "estimate_bc"):
            assert_close(got[name] - offset, want.pop(name) - offset, name=name)
    assert_matches(got, want)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("vce", ["nn", "hc1", "hc3", "cr1"])
def test_the_tree_equals_plain_numpy(design, vce, quiet):
    compare(design, 6000, offset=1e6, vce=vce)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "gaussian"},
        {"kernel": "gaussian", "weighted": True, "p": 2, "deriv": 1, "vce": "hc1"},
        {"kernel": "triangular", "ratio": 1.6, "weighted": True},
        {"kernel": "uniform", "ratio": 0.7, "nnmatch": 9},
    ],
    ids=str,
)
def test_gaussian_sums_and_covariances_from_the_tree_equal_plain_numpy(
    design, options, monkeypatch, quiet
):
    monkeypatch.setattr(gaussian, "LEAST_ROWS", 0)
    monkeypatch.setattr(overlaps, "_LEAST_ROWS", 0)
    compare(design, 4000, offset=1e6, **options)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("share", [0.003, 0.05, 2])
def test_on_many_rows_the_tree_equals_a_pass_over_them(design, share, monkeypatch, quiet):
    y, x, w, _ = draw(design, 100_000)
    points = np.append(np.quantile(x, np.linspace(0, 1, 12)), x.max() + share * x.std())
    options = {"eval": points, "h": share * x.std()}

    def fits():
        return (
            sb.lprobust(y, x, kernel="gaussian", weights=w, **options),
            sb.lprobust(y, x, cov=True, **options),
            sb.kdrobust(x, cov=True, **options),
        )

    by_tree = fits()
    monkeypatch.setattr(gaussian, "LEAST_ROWS", np.inf)
    monkeypatch.setattr(overlaps, "_LEAST_ROWS", np.inf)
    for got, want in zip(by_tree, fits(), strict=True):
        assert_matches(got, want)


def test_clean_data_need_no_pass_over_the_rows_for_either(monkeypatch, quiet):
    y, x, _, _ = draw("uniform", 50_000)
    monkeypatch.setattr(factor, "_from_rows", lambda *_: pytest.fail("factored the rows"))
    monkeypatch.setattr(part, "scatter", lambda *_: pytest.fail("scored the rows"))
    assert sb.lprobust(y, x, kernel="gaussian", h=0.05).se.notnull().all()
    assert sb.lprobust(y, x, cov=True, h=0.05).cov.notnull().all()


@settings(max_examples=80)
@given(
    st.sampled_from(list(DESIGNS)),
    st.integers(0, 1000),
    st.sampled_from([150, 1500]),
    st.sampled_from(list(naive.KERNELS)),
    st.sampled_from(VCES),
    st.sampled_from([(0, 0), (1, 0), (1, 1), (2, 1), (3, 2)]),
    st.sampled_from([1.0, 0.7, 1.6]),
    st.booleans(),
)
def test_every_option_equals_plain_numpy(
    quiet, design, seed, n, kernel, vce, orders, ratio, weighted
):
    # The twin's cluster-sized matrices divide by the root of a Gaussian weight, which can vanish.
    kernel = "triangular" if kernel == "gaussian" and vce in ("cr2", "cr3") else kernel
    compare(
        design, n, seed, 0.0, ratio, weighted, kernel=kernel, vce=vce, p=orders[0], deriv=orders[1]
    )


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("kernel", "vce"),
    [("epanechnikov", "nn"), ("triangular", "hc1"), ("uniform", "cr2"), ("gaussian", "hc3")],
)
def test_the_plug_in_equals_plain_numpy(design, kernel, vce, quiet):
    y, x, w, cluster = draw(design, 3000)
    points = np.quantile(x, [0.02, 0.4, 0.9])
    options = {
        "kernel": kernel,
        "vce": vce,
        "weights": w,
        "cluster": cluster if vce == "cr2" else None,
    }
    want = np.array([naive.mse_dpi(y + 1e6, x, c, **options) for c in points])
    got = sb.lpbwselect(y + 1e6, x, eval=points, diagnostics=True, **options)
    assert_matches(got, {"h": want[:, 0, 0], "b": want[:, 1, 0]})
    assert_matches(got.sel(stage="h"), {"V": want[:, 0, 1], "B1": want[:, 0, 2]})


def test_the_default_call_equals_plain_numpy():
    y, x, _, _ = draw("uniform", 2000)
    grid = np.linspace(x.min(), x.max(), 30)
    _, v, b1 = np.array([naive.mse_dpi(y, x, c)[0] for c in grid]).T
    h = (v.mean() / (4 * x.size * np.mean(b1**2))) ** 0.2
    assert_matches(sb.lprobust(y, x, cov=True, influence=True), naive.lprobust(y, x, grid, h, h))


@pytest.mark.parametrize(("p", "v"), [(1, 0), (2, 1)])
def test_the_factored_edgeworth_sums_equal_the_double_sums(p, v):
    y, x, w, _ = draw("uniform", 200)
    sample = Sample(sorted_part({"y": y, "x": x, "weights": w}, 0.0, Neighbours(0))[0])
    fit, rows = sample.fit(0, np.array([0.2]), 0.4, p + 1), np.abs(x - 0.2) < 0.4
    u = (x[rows] - 0.2) / 0.4
    k = naive.KERNELS["epanechnikov"](u) * w[rows]
    got = Expansion(fit, p, v, x[rows], k, 0.4).terms(y[rows], 1.3)
    np.testing.assert_allclose(got, naive.edgeworth(u, k, y[rows], 0.4, p, v, 1.3), rtol=1e-8)


@pytest.mark.parametrize("p", [0, 1, 2])
def test_every_selector_follows_the_units(p, quiet):
    options = {"eval": np.array([0.1, 0.5]), "bwselect": "all", "p": p}
    base = sb.lpbwselect(FRAME.y, FRAME.x, **options)
    moved = sb.lpbwselect(
        1e3 * FRAME.y, FRAME.x / 50 + 2, **options | {"eval": options["eval"] / 50 + 2}
    )
    assert_matches(moved[["h", "b"]] * 50, base[["h", "b"]])


@pytest.mark.parametrize(
    "option",
    [
        {"p": 2}, {"deriv": 1}, {"h": 0.3}, {"b": 0.4}, {"rho": 0.5}, {"rho": 0}, {"kernel": "TRI"},
        {"bwselect": "mse-rot"}, {"bwcheck": 200}, {"bwregul": 5}, {"vce": "hc3"}, {"nnmatch": 9},
        {"cluster": "g"}, {"weights": "w"}, {"level": 90}, {"seed": 1},
    ],
    ids=str,
)  # fmt: skip
def test_each_option_has_an_effect(option, quiet):
    base = {"data": FRAME, "eval": [0.2, 0.6], "band": True, "bwselect": "mse-dpi"}
    bands = (sb.lprobust("y", "x", **base | own).band_rbc for own in ({}, option))
    assert not np.allclose(*bands, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"h": 0.3, "bwselect": "mse-dpi"}, {"h": 0.3, "b": 0.4, "rho": 2},
        {"eval": [0.5], "neval": 4},
        {"vce": "hc0", "nnmatch": 5}, {"bwselect": "mse-dpi", "imsegrid": 9},
        {"bwselect": "imse-rot", "interior": True}, {"h": 0.3, "bwregul": 0},
    ],
    ids=str,
)  # fmt: skip
def test_an_option_without_effect_is_reported(options):
    with pytest.warns(sb.SmoothbandWarning, match=f"{list(options)[-1]} has no effect"):
        sb.lprobust("y", "x", data=FRAME, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": 0}, "h must be positive"),
        ({"h": [0.1, 0.2]}, "one for each of the 30"),
        ({"b": np.nan}, "b must be finite"),
        ({"deriv": 2, "p": 1}, "p must be at least deriv"),
        ({"p": 1.5}, "p must be an integer"),
        ({"rho": -1}, "rho must be 0 or more"),
        ({"vce": "cr2"}, "needs cluster"),
        ({"weights": -FRAME.w}, "must not be negative"),
        ({"weights": 0 * FRAME.w}, "sum to zero"),
        ({"level": 1}, "level must be"),
        ({"bwselect": "all"}, "bwselect must be one of"),
        ({"eval": []}, "empty"),
        ({"data": FRAME[:5]}, "Too few rows"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sb.lprobust("y", "x", **{"data": FRAME} | options)


def test_one_unfittable_point_spares_the_others():
    options = {"data": FRAME, "h": 0.2, "bwcheck": None, "band": True}
    fit, messages = recorded(sb.lprobust, "y", "x", eval=[0.3, 5, 0.6], **options)
    assert len(messages) == 1
    assert flagged(fit, "too_few_points").tolist() == fit.estimate.isnull().values.tolist()
    assert fit.status.values.astype(bool).tolist() == [False, True, False]
    others = sb.lprobust("y", "x", eval=[0.3, 0.6], **options)
    assert_matches(fit.isel(eval_point=[0, 2], eval_point_2=[0, 2]), others)


def test_raising_a_given_bandwidth_is_reported_and_a_selected_one_is_not():
    fit, messages = recorded(sb.lprobust, "y", "x", data=FRAME, h=1e-3, eval=[0.5])
    assert fit.h == np.sort(np.abs(FRAME.x - 0.5))[20]
    assert flagged(fit, "bandwidth_raised").all()
    assert "raised" in messages[0]
    wide, _ = recorded(sb.lprobust, "y", "x", data=FRAME, bwcheck=300)
    assert not (wide.status.values.astype(bool) & ~flagged(wide, "oversmoothed")).any()
    assert not flagged(wide, "bandwidth_raised").any()


def test_clusters_change_the_variance_type():
    for vce, becomes, warned in (("nn", "cr1", 0), ("hc1", "cr1", 1), ("hc3", "cr3", 0)):
        fit, messages = recorded(sb.lprobust, "y", "x", data=FRAME, cluster="g", vce=vce)
        assert (fit.attrs["vce"], len(messages)) == (becomes, warned)


@pytest.mark.parametrize("rho", [1, 0])
@pytest.mark.parametrize("bwselect", ["mse-dpi", "imse-dpi"])
def test_a_selectors_result_serves_as_h(rho, bwselect, quiet):
    options = {"data": FRAME.assign(arm=FRAME.g % 2), "by": "arm"}
    chosen = sb.lpbwselect("y", "x", neval=5, bwselect=bwselect, **options)
    direct = sb.lprobust("y", "x", neval=5, bwselect=bwselect, rho=rho, **options)
    xr.testing.assert_allclose(sb.lprobust("y", "x", h=chosen, rho=rho, **options), direct)


def test_pointwise_bandwidths_do_not_serve_other_points():
    chosen = sb.lpbwselect("y", "x", data=FRAME, eval=[0.2, 0.4])
    with pytest.raises(ValueError, match="other points"):
        sb.lprobust("y", "x", data=FRAME, eval=[0.3, 0.5], h=chosen)


def test_influence_keeps_the_callers_rows():
    frame = FRAME.assign(y=FRAME.y.mask(FRAME.g == 3), w=FRAME.w * (FRAME.g != 4))
    options = {"weights": "w", "influence": True, "eval": [0.5]}
    with pytest.warns(sb.SmoothbandWarning, match="Dropped 20 of 400"):
        fit = sb.lprobust("y", "x", data=frame, **options)
    kept = ~FRAME.g.isin([3, 4]).to_numpy()
    assert_close(
        fit.influence[0, kept], sb.lprobust("y", "x", data=frame[kept], **options).influence
    )
    assert not fit.influence[0, ~kept].any()
    assert_close((fit.influence**2).sum(), fit.se_rbc**2)
