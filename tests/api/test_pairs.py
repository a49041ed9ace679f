"""Any two options work together, with every accessor method, or stand in the table of refusals.

The pairs share calls, each of a few options.
"""

import re

import numpy as np
import pytest

import smoothband as sb
from pairs import (
    ALLOWED,
    BESIDE_CONTROLS,
    FEW_OPTIONS,
    PAIRS,
    POINTS,
    REFUSED,
    VALUES,
    covering,
    options_of,
    refusal_of,
)
from smoothband._api.refusals import DEPENDENT, EXCLUSIVE
from smoothband._views.accessor import Accessor
from support import ROOT, flagged


def has_cov(pair):
    return "cov" in pair.options or "band" in pair.options


def fits_rows(pair):
    return pair.function != "density" and "deriv" not in pair.options


def lacks_covariance_of_groups(pair):
    """Tell whether clusters span groups in a way that a contrast refuses, as the manual says."""
    two_ways = isinstance(pair.options.get("cluster"), list)
    return bool({"cluster", "survey"} & pair.options.keys()) and (
        "dim" in pair.options or ("by" in pair.options and two_ways)
    )


def one_multiple(fit):
    return fit.isel(adjust=0) if "adjust" in fit.dims else fit


def plot(fit, pair):
    shown = pair.function == "density" or fits_rows(pair)
    layers = one_multiple(fit).smoothband.plot(data=pair.data() if shown else None)
    return [len(layers.traverse())]


def crossing(fit, pair):
    curve = fit.isel(dict.fromkeys(set(fit["estimate"].dims) - {"eval_point"}, 0))
    return curve.smoothband.crossing(float(curve["estimate"].mean()))["location_ci"]


#: For each method: whether it has a meaning for a call, and some numbers that it gives.
METHODS = {
    "summary": (None, lambda fit, pair: [len(str(fit.smoothband.summary()))]),
    "table": (None, lambda fit, pair: fit.smoothband.table().sel(quantity="estimate")),
    "to_frame": (None, lambda fit, pair: fit.smoothband.to_frame()["ci_rbc_upper"]),
    "confint": (None, lambda fit, pair: fit.smoothband.confint(0.8, uniform=has_cov(pair))),
    "predict": (
        None,
        lambda fit, pair: fit.smoothband.predict(POINTS[1:-1] + 3, interval=True)["ci_rbc"],
    ),
    "plot": (None, plot),
    "contrast": (
        lambda pair: "by" in pair.options or "dim" in pair.options,
        lambda fit, pair: fit.smoothband.contrast(*("ab" if "by" in pair.options else (0, 1)))[
            "se"
        ],
    ),
    "jump": (
        lambda pair: "cutoff" in pair.options,
        lambda fit, pair: fit.smoothband.jump()["ci_rbc"],
    ),
    "average": (
        lambda pair: has_cov(pair) and pair.function != "density",
        lambda fit, pair: fit.smoothband.average()["ci_rbc"],
    ),
    "relative_to": (has_cov, lambda fit, pair: fit.smoothband.relative_to(25)["ci_rbc"]),
    "test": (has_cov, lambda fit, pair: fit.smoothband.test("constant")["p_value"]),
    "peak": (has_cov, lambda fit, pair: fit.smoothband.peak()["location_ci"]),
    "crossing": (None, crossing),
    "monotone": (
        lambda pair: has_cov(pair) and "period" not in pair.options,
        lambda fit, pair: fit.smoothband.monotone()["band_rbc"],
    ),
    "centile": (
        lambda pair: "tau" in pair.options and fits_rows(pair),
        lambda fit, pair: one_multiple(fit).smoothband.centile(pair.data())["z_score"],
    ),
    "effects": (
        lambda pair: "controls" in pair.options,
        lambda fit, pair: fit.smoothband.effects()["p_value"],
    ),
    "components": (
        fits_rows,
        lambda fit, pair: one_multiple(fit).smoothband.components(pair.data())["trend"],
    ),
    # Only what a curve's tests give has p-values.
    "significant": (lambda pair: False, lambda fit, pair: fit.smoothband.significant()),
    "fitted": (fits_rows, lambda fit, pair: one_multiple(fit).smoothband.fitted(pair.data())),
    "residuals": (fits_rows, lambda fit, pair: one_multiple(fit).smoothband.residuals(pair.data())),
}


@pytest.mark.parametrize("function", [sb.smooth, sb.density, sb.quantiles])
def test_every_option_has_values_to_try(function):
    assert set(options_of(function)) <= set(VALUES)


def test_every_accessor_method_is_tried():
    assert {name for name in dir(Accessor) if not name.startswith("_")} == set(METHODS)


@pytest.mark.parametrize("pair", covering(ALLOWED, FEW_OPTIONS), ids=str)
def test_a_pair_works_with_every_method(quiet, pair):
    check_every_method(pair.fit().compute(), pair)


@pytest.mark.parametrize("pair", BESIDE_CONTROLS, ids=str)
def test_an_option_works_with_a_smooth_control(quiet, pair):
    check_every_method(pair.fit(formula="x + s(z) + kind").compute(), pair)


def check_every_method(fit, pair):
    assert (
        (np.isfinite(fit["ci_rbc"]).all("bound") & (fit["se_rbc"] > 0))
        .values[~flagged(fit, "outside_group")]
        .all()
    )
    assert (fit["status"] == 0).mean() > 0.5
    for name, (has_meaning, numbers) in METHODS.items():
        if name == "contrast" and lacks_covariance_of_groups(pair):
            with pytest.raises(ValueError, match="A cluster spans both groups"):
                numbers(fit, pair)
        elif has_meaning is None or has_meaning(pair):
            # Rows beyond the outermost points have no value, nor has a group beyond its rows.
            assert np.isfinite(np.asarray(numbers(fit, pair), float)).mean() > 0.75, name
        else:
            with pytest.raises(ValueError, match="needs"):
                numbers(fit, pair)


@pytest.mark.parametrize("pair", REFUSED, ids=str)
def test_a_refused_pair_gives_the_reason_in_the_table(pair):
    with pytest.raises(ValueError, match=re.escape(refusal_of(pair).reason)):
        pair.fit()


def test_every_row_of_the_table_is_met():
    assert {refusal_of(pair) for pair in REFUSED} == set(EXCLUSIVE)


def test_the_manual_prints_the_table():
    rows = [f"| `{row.first}` | `{row.second}` | {row.reason} |" for row in EXCLUSIVE + DEPENDENT]
    page = (ROOT / "docs/options.md").read_text().splitlines()
    assert [line for line in page if line.startswith("| `")] == rows


@pytest.mark.parametrize("row", DEPENDENT, ids=lambda row: row.first)
def test_an_option_is_refused_without_the_one_that_it_needs(row):
    name, _, value = row.first.partition("=")
    pair = next(pair for pair in PAIRS if name in pair.options)
    with pytest.raises(ValueError, match=re.escape(row.reason)):
        pair._replace(options={name: value.strip('"') or pair.options[name]}).fit()
