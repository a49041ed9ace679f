"""Serial errors."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb
from naive import serial as naive
from replication.designs import arma, bump, wave
from smoothband._base import limits
from smoothband._base.errors import DataError
from smoothband._core.errors.base import Observed
from smoothband._core.errors.independent import Independent
from smoothband._core.errors.search import Search
from smoothband._core.errors.serial.errors import Serial
from smoothband._core.errors.serial.shapes import Shapes, quadratic_forms, times_covariance
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from support import assert_close, assert_matches, flagged, recorded

MEMORY = arma([0.7])


def series(n=600, seed=0, noise=MEMORY):
    y = wave(np.linspace(0, 1, n)) + noise(np.random.default_rng(seed), n)
    return pd.Series(y, pd.date_range("2001-01-01", periods=n), name="heat")


@pytest.fixture
def studies(monkeypatch):
    found, start = [], Serial.of

    def record(observed, study):
        found.append(study)
        return start(observed, study)

    monkeypatch.setattr(Serial, "of", record)
    return found


def steps_of(kind, n, random):
    every = np.arange(n)
    return {
        "even": every,
        "gaps": every[(random.random(n) < 0.6) | (every == 0)],
        "hole": np.delete(every, slice(n // 3, n // 2)),
        "weekdays": every[every % 7 < 5],
        "panel": every.repeat(random.integers(1, 4, n)),
    }[kind]


def rows_at(step, random):
    n = step.max() + 1
    noise = (MEMORY(random, n) * np.linspace(0.5, 2, n))[step]
    return wave(step / n) + noise + 0.3 * random.normal(size=step.size)


@pytest.mark.parametrize("kind", ["even", "gaps", "hole", "weekdays", "panel"])
@pytest.mark.parametrize(
    ("deriv", "kernel", "weighted", "cutoff"),
    [(0, "epanechnikov", False, None), (1, "triangular", True, 350), (0, "gaussian", False, 350)],
)
def test_the_covariance_equals_its_twin(kind, deriv, kernel, weighted, cutoff, studies, quiet):
    random = np.random.default_rng(0)
    step = steps_of(kind, 600, random)
    y, w = rows_at(step, random), random.uniform(1, 3 if weighted else 1, step.size)
    at = np.array([0, 100, 349.5, 350, 400, 599])
    options = {
        "deriv": deriv,
        "kernel": kernel,
        "cutoff": cutoff,
        "weights": w if weighted else None,
    }
    fit = sb.smooth(y, step, errors="serial", h=80, eval=at, cov=True, **options)
    rows = naive.covariance(studies[0], step)
    for name, order in (("cov", deriv + 1), ("cov_rbc", deriv + 2)):
        lines = naive.weights(step, w, at, 80, order, deriv, kernel, cutoff or -np.inf)
        assert_close(fit[name], lines @ rows @ lines.T, 1e-7, name)
    if cutoff:
        limits = naive.weights(step, w, [350 - 1e-9, 350], 80, deriv + 2, deriv, kernel, 350)
        jump = limits[1] - limits[0]
        assert_close(fit.jump_se_rbc, np.sqrt(jump @ rows @ jump), 1e-7)


@pytest.mark.parametrize("kind", ["even", "gaps"])
def test_a_window_cut_into_blocks_is_within_half_a_percent(kind, studies, quiet):
    random = np.random.default_rng(1)
    step, at = steps_of(kind, 3003, random), np.array([0, 1000, 1500, 3002])
    fit = sb.smooth(rows_at(step, random), step, errors="serial", h=2500, eval=at, cov=True)
    lines = naive.weights(step, 1, at, 2500, 2)
    cov = lines @ naive.covariance(studies[0], step) @ lines.T
    np.testing.assert_allclose(fit.se_rbc, np.sqrt(np.diagonal(cov)), 5e-3)
    np.testing.assert_allclose(fit.cov_rbc, cov, atol=5e-3 * cov.max())


def test_blocks_and_quadratic_forms_equal_their_twins():
    shapes = Shapes.of(np.array([0.5, 30.0]), np.array([3.0])).with_cycles(np.array([0.3, 3.0]))
    lags = np.abs(np.arange(60) - np.arange(60)[:, None])
    dense = (shapes.amplitude[:, None, None] * np.exp(-shapes.rate[:, None, None] * lags)).real
    assert np.linalg.eigvalsh(dense).min() > -1e-12
    assert_close(shapes.lags(12, 5), dense.reshape(-1, 12, 5, 12, 5).mean(axis=(2, 4))[:, 0])
    lines = np.random.default_rng(0).normal(size=(3, 60))
    assert_close(
        quadratic_forms(lines, dense[:, 0]), np.einsum("mi,kij,mj->mk", lines, dense, lines)
    )
    assert_close(times_covariance(lines, dense[1, 0]), lines @ dense[1])


def test_memory_is_found_named_and_calms_the_curve(quiet):
    found, ignored = (sb.smooth(series(), errors=own) for own in ("auto", "independent"))
    assert (found.attrs["errors"], ignored.attrs["errors"]) == ("serial", "independent")
    assert found.autocorrelation == pytest.approx(0.7, abs=0.1)
    assert "autocorrelation" not in ignored
    assert "Errors have memory" in str(found.smoothband.summary())
    assert found.h.median() > 4 * ignored.h.median()
    assert not found.status.any()


def test_independent_series_keep_their_numbers():
    white = series(noise=arma())
    assert_matches(sb.smooth(white), sb.smooth(white, errors="independent"), 0)
    assert sb.smooth(white, errors="serial").attrs["errors"] == "serial"


WHITE = {
    "normal": lambda random, n: random.normal(size=n),
    "rain": lambda random, n: (random.random(n) < 0.2) * random.exponential(5, n),
    "cycles": lambda random, n: 2 * np.sin(np.arange(n) / 4) + random.normal(size=n),
    "spike": lambda random, n: 6 * bump(np.arange(n), n / 2, n / 40) + random.normal(size=n),
    "step": lambda random, n: 4 * (np.arange(n) > 0.4 * n) + random.normal(size=n),
}


@pytest.mark.simulation
@pytest.mark.parametrize(("kind", "n"), [("normal", 40), *((kind, 300) for kind in WHITE)])
def test_independent_series_are_seldom_taken_for_serial(kind, n, quiet):
    random, x = np.random.default_rng(0), np.arange(n)
    fits = (sb.smooth(WHITE[kind](random, n), x, h=n, eval=5) for _ in range(80))
    assert np.mean([fit.attrs["errors"] == "serial" for fit in fits]) <= 0.1


@pytest.mark.simulation
def test_a_true_line_and_a_true_lack_of_a_jump_are_seldom_rejected(quiet):
    random, x, rejected = np.random.default_rng(0), np.arange(500), []
    for _ in range(100):
        y = x / 200 + MEMORY(random, 500)
        line = sb.smooth(y, x, cov=True, neval=20).smoothband.test("linear")
        jump = sb.smooth(y, x, cutoff=250, eval=0).smoothband.jump()
        rejected.append([line.p_value < 0.05, jump.p_value < 0.05])
    assert np.mean(rejected, axis=0).max() <= 0.08


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("1950", periods=600, freq="MS"),
        pd.date_range("1950", periods=600, freq="QE"),
        pd.period_range("1950", periods=600, freq="M"),
        pd.date_range("2020-03-01", periods=600, tz="Europe/Paris"),
        pd.timedelta_range(0, periods=600, freq="250ms"),
        xr.date_range("0850", periods=600, freq="MS", calendar="360_day", use_cftime=True),
        pd.Index((1950 + np.arange(600) / 12).round(3)),
        pd.RangeIndex(600),
    ],
    ids=["months", "quarters", "periods", "zoned", "durations", "cftime", "years", "range"],
)
def test_every_calendar_gives_the_memory_of_even_steps(index):
    fit = sb.smooth(series().set_axis(index))
    assert_close(fit.autocorrelation, sb.smooth(series()).autocorrelation)


def test_row_order_units_and_the_grid_change_nothing():
    heat = series().drop(series().index[::9])
    fit = sb.smooth(heat, neval=9)
    at = fit.eval_point.values
    assert_matches(sb.smooth(heat.sample(frac=1, random_state=0), eval=at), fit)
    assert_close(sb.smooth(1e6 - 1e3 * heat, eval=at).se_rbc, 1e3 * fit.se_rbc, 1e-6)
    assert_close(sb.smooth(heat, eval=at[4:5]).se_rbc, fit.se_rbc[4:5])
    assert_matches(sb.smooth(heat, eval=at, chunks=2).compute(), fit)


def test_numbers_count_as_times_only_on_an_evenly_filled_lattice(quiet):
    y, random = series().to_numpy(), np.random.default_rng(0)
    years, uneven = 1400 + np.arange(600), np.sort(random.random(600))
    kept = random.random(600) < 0.8
    assert sb.smooth(y[kept], years[kept]).attrs["errors"] == "serial"
    assert sb.smooth(y, uneven).attrs["errors"] == "independent"
    assert sb.smooth(y, years // 2).attrs["errors"] == "serial"
    assert sb.smooth(y, years // 30).attrs["errors"] != "serial"
    assert sb.smooth(y, np.sort(random.normal(0, 30, 600)).round()).attrs["errors"] != "serial"
    assert sb.smooth(y, uneven, errors="serial").attrs["errors"] == "serial"
    assert sb.smooth(y, years, cluster=years // 30).attrs["errors"] == "clustered"


@pytest.mark.parametrize("curve", [np.sin, np.abs, np.sign, np.exp, np.ones_like])
def test_a_curve_without_noise_has_no_memory(curve, quiet):
    x = np.linspace(-5, 7, 300)
    assert sb.smooth(curve(x), x).attrs["errors"] == "independent"
    with pytest.raises(ValueError, match="needs noise in y"):
        sb.smooth(curve(x), x, errors="serial")


def test_a_price_gets_a_curve_a_status_and_one_warning():
    price = series(1500, noise=lambda random, n: random.normal(size=n).cumsum())
    fit, messages = recorded(sb.smooth, price)
    assert len(messages) == 1
    assert "no interval for its trend can be trusted" in messages[0]
    assert flagged(fit, "wandering").all()
    assert fit.smoothband.residuals(price).std() < price.std() / 2


def test_a_cycle_stays_in_the_curve_and_the_summary_names_it():
    heat = series(3000)
    cycle = 4 * np.sin(2 * np.pi * heat.index.day_of_year / 365.25)
    fit = sb.smooth(heat + cycle)
    assert fit.smoothband.residuals(heat + cycle).std() < 1.1
    assert 'pass season="year"' in str(fit.smoothband.summary())


def test_a_cycle_far_weaker_than_the_weather_is_not_followed():
    heat = series(6000, noise=lambda random, n: 5 * arma([0.98])(random, n))
    fit = sb.smooth(heat + 1.5 * np.sin(2 * np.pi * np.arange(6000) / 24))
    assert fit.h.min() > 200


def test_groups_have_their_own_noise():
    frame = pd.concat({"a": series(), "b": series(noise=arma())}, names=["g", "day"]).reset_index()
    fit = sb.smooth("heat ~ day", data=frame, by="g", neval=5, adjust=[1, 0.5])
    assert fit.attrs["errors"] == "mixed"
    assert fit.autocorrelation.dims == ("g",)
    assert_close(fit.autocorrelation, [sb.smooth(series()).autocorrelation, 0])
    gap = fit.smoothband.contrast("a", "b")
    assert_close(gap.se_rbc, np.hypot(*fit.se_rbc.transpose("g", ...)))


@pytest.mark.parametrize("as_labels", [False, True])
def test_a_control_with_memory_gets_a_wider_error(as_labels, quiet):
    w = 1.0 * (arma([0.8])(np.random.default_rng(5), 600) > 0)
    controls, heat = w.astype(str) if as_labels else w, series() + w
    fit, ignored = (sb.smooth(heat, controls=controls, errors=e) for e in ("auto", "independent"))
    assert_close(fit.control_effect_se, sb.smooth(heat, controls=w).control_effect_se, 1e-6)
    assert 1.15 < fit.control_effect_se / ignored.control_effect_se < 2


def test_a_long_series_has_the_error_of_its_true_model():
    n, phi = 200_000, 0.9
    y = arma([phi])(np.random.default_rng(0), n)
    fit, white = (
        sb.smooth(y, np.arange(n), h=5000, eval=n / 2, errors=e) for e in ("auto", "independent")
    )
    (line,) = naive.weights(np.arange(n), 1, [n / 2], 5000, 2)
    assert fit.se_rbc == pytest.approx(np.sqrt(line @ line * (1 + phi) / (1 - phi)), rel=0.1)
    assert fit.se_rbc > 10 * white.se_rbc


def test_partitions_give_the_same_or_say_that_they_cannot(monkeypatch):
    frame = series().rename_axis("day").reset_index().sample(frac=1, random_state=0)
    parts = dd.from_pandas(frame, npartitions=3, sort=False)
    options = {"neval": 5, "band": True, "cutoff": "2001-09-01"}
    assert_matches(*(sb.smooth("heat ~ day", data=own, **options) for own in (parts, frame)), 1e-6)
    monkeypatch.setattr(limits, "GATHERED_TIMES", 100)
    with pytest.warns(sb.SmoothbandWarning, match="not searched for serial errors"):
        sb.smooth("heat ~ day", data=parts, neval=5)
    with pytest.raises(ValueError, match="on partitioned data, the number of distinct times"):
        sb.smooth("heat ~ day", data=parts, errors="serial")


def test_a_series_or_a_dataarray_is_fitted_on_its_own_axis():
    heat = series()
    fit = sb.smooth(heat)
    assert (fit.attrs["y_name"], fit.attrs["x_name"]) == ("heat", "time")
    assert_matches(sb.smooth(heat, heat.index), fit, 0)
    array = heat.rename_axis("day").to_xarray().assign_attrs(units="K")
    assert_matches(sb.smooth(array), fit, 0)
    assert sb.smooth(array).estimate.units == "K"
    assert fit.smoothband.residuals(heat).index.equals(heat.index)
    assert_close(fit.smoothband.residuals(array), fit.smoothband.residuals(heat))
    assert "Scatter" in repr(fit.smoothband.plot(data=heat))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: sb.smooth(y, errors="serial", cluster=y.index.month), "combined with cluster"),
        (lambda y: sb.smooth(y, y.index.day, errors="serial", period=31), "pass time="),
        (lambda y: sb.smooth(y[:15], errors="serial"), "at least 20 distinct"),
        (lambda y: sb.smooth(pd.concat({"a": y, "b": y})), "has the levels"),
        (lambda y: sb.smooth(y.to_xarray().expand_dims(run=2)), "pass its coordinate"),
    ],
)
def test_what_cannot_be_served_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(series())


def test_many_windows_of_any_length_equal_their_twin(studies, quiet):
    random = np.random.default_rng(2)
    step, at = steps_of("gaps", 700, random), np.linspace(0, 699, 70)
    h = random.uniform(20, 500, at.size)
    fit = sb.smooth(rows_at(step, random), step, errors="serial", h=h, eval=at)
    lines = np.vstack(
        [naive.weights(step, 1, [t], width, 2) for t, width in zip(at, h, strict=True)]
    )
    modelled = np.sqrt(np.einsum("mi,ij,mj->m", lines, naive.covariance(studies[0], step), lines))
    assert_close(fit.se_rbc, modelled, 1e-7)


def of_every_kind(step, random):
    """Return series that between them take each branch of the search."""
    n, t = step.max() + 1, step / step.max()
    signals = [
        0 * t,
        3 * np.sin(step / 3) + 2 * np.sin(step / 7),
        9 * bump(t, 0.3, 0.01) + 6 * (t > 0.7),
        2 * np.sin(step / 5) + 8 * bump(t, 0.8, 0.02),
    ]
    noises = [arma(), MEMORY, arma([0.9], white=0.5), arma([1.2, -0.4])]
    ys = [signal + noise(random, n)[step] for signal in signals for noise in noises]
    ys = [y + 0.2 * random.normal(size=step.size) for y in [*ys, rows_at(step, random)]]
    return [*ys, np.sin(5 * t)]


@pytest.mark.parametrize("errors", ["auto", "serial"])
@pytest.mark.parametrize("kind", ["even", "gaps", "hole", "panel"])
def test_series_that_are_searched_together_get_the_errors_of_each_alone(kind, errors):
    random, search = np.random.default_rng(3), Search.of(errors, timed=True)
    timelines = [steps_of(kind, 400, random), np.arange(150), np.arange(12)]
    rows = [Rows(1.0 * step, y) for step in timelines for y in of_every_kind(step, random)]
    samples = [Sample(Part(rows[k])) for k in random.permutation(len(rows))]
    groups = [Observed(sample, [sample]) for sample in samples]
    with np.errstate(all="ignore"):
        together = search.estimated_from_each(groups)
        apart = [search.estimated_from_each([group])[0] for group in groups]
    assert list(map(type, together)) == list(map(type, apart))
    assert {Serial, DataError if errors == "serial" else Independent} <= set(map(type, together))
    for first, second in zip(together, apart, strict=True):
        if isinstance(first, Serial):
            assert_close(first.cycles, second.cycles)
            assert_close(first.memory.mean, second.memory.mean, 1e-7)
            assert_close(first.memory.df, second.memory.df, 1e-7)
            assert (first.study.scales[0] is None) == (second.study.scales[0] is None)


def test_groups_with_seasons_equal_their_own_fits_beside_one_that_fails(quiet):
    random, step = np.random.default_rng(4), np.arange(240)
    shapes = {"plain": np.sin(step * np.pi / 12), "sharp": 4.0 * (step % 24 < 2), "none": 0 * step}
    ys = {name: season + MEMORY(random, 240) for name, season in shapes.items()}
    frames = [pd.DataFrame({"y": y, "step": step, "g": name}) for name, y in ys.items()]
    short = pd.DataFrame({"y": random.normal(size=15), "step": 4 * step[:15], "g": "short"})
    options = {"season": 24, "errors": "serial", "eval": [20, 120, 200]}
    fit = sb.smooth("y ~ step", data=pd.concat([short, *frames]), by="g", **options)
    assert flagged(fit.sel(g="short"), "group_failed").all()
    for name, y in ys.items():
        assert_close(fit.se_rbc.sel(g=name), sb.smooth(y, step, **options).se_rbc)


@pytest.mark.parametrize("kind", ["even", "gaps", "panel"])
def test_groups_on_two_timelines_equal_their_own_fits(kind, quiet):
    random, at = np.random.default_rng(5), pd.date_range("2001-01-09", periods=7, freq="30D")
    timelines = [steps_of(kind, 300, random), np.arange(210)]
    groups = [(y, step) for step in timelines for y in of_every_kind(step, random)[1:-1:3]]
    groups.append((random.normal(size=210).cumsum(), np.arange(210)))
    frames = [
        pd.DataFrame({"y": y, "day": pd.Timestamp("2001") + pd.to_timedelta(step, "D"), "g": k})
        for k, (y, step) in enumerate(groups)
    ]
    fit = sb.smooth("y ~ day", data=pd.concat(frames), by="g", eval=at)
    assert np.count_nonzero(fit.autocorrelation) >= 6
    for k, frame in enumerate(frames):
        alone = sb.smooth("y ~ day", data=frame, eval=at)
        for name in ("h", "se", "se_rbc", "df", "status"):
            assert_close(fit[name].sel(g=k), alone[name], 1e-7, name)
