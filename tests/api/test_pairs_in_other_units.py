"""No two options let units, shifts, the order of the rows or a time zone decide a number.

The x of the pairs lies on even steps, and some of them repeat their rows by fweights.
"""

import numpy as np
import pandas as pd
import pytest

from pairs import CALLS, POINTS, frame

#: Months as fractional years. The shift is a whole number of both periods.
SCALE, SHIFT = 1 / 12, 2100
PLACES, LENGTHS = ("eval", "cutoff", "bounds"), ("h", "season", "period", "per")


def assert_same(got, want, factor=1.0, shift=0.0):
    """Compare to a ten-thousandth of an error, as far as an iteration is taken."""
    se = want["se_rbc"].values
    for name in ("estimate", "estimate_bc", "se_rbc"):
        back = (got[name].values - shift * (name != "se_rbc")) / factor
        np.testing.assert_allclose(
            back / se, want[name].values / se, rtol=0, atol=1e-4, err_msg=name
        )
    np.testing.assert_array_equal(got["status"], want["status"])


def mapped(options, place, length):
    """Return the options that lie along x, in other units."""
    changed = {name: place(options[name]) for name in PLACES if name in options}
    lengths = (name for name in LENGTHS if not isinstance(options.get(name, ""), str))
    return changed | {name: length(options[name]) for name in lengths}


def with_points(call):
    return call.options if "neval" in call.options else {"eval": POINTS} | call.options


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_units_shifts_and_the_order_of_rows_change_nothing(quiet, call):
    data, want = frame().sample(frac=1, random_state=0), call.fit().compute()
    x = "draw" if call.function == "density" else "x"
    data[x] = SHIFT + SCALE * data[x]
    options = mapped(with_points(call), lambda v: SHIFT + SCALE * np.array(v), lambda v: SCALE * v)
    deriv = call.options.get("deriv", int(call.function == "density"))
    factor, shift = 1.0 if "per" in options else SCALE**-deriv, 0.0
    if call.outcome == "mean":
        data["mean"] = 3 * data["mean"] + 10
        factor, shift = 3 * factor, 10.0 * (not deriv)
    assert_same(call.fit(data, **options).compute(), want, factor, shift)


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_a_time_zone_changes_nothing_on_its_own_clock(quiet, call):
    def fit(zone):
        start = pd.Timestamp("2021-01-04", tz=zone)

        def dates(days):
            return start + pd.to_timedelta(list(days) if np.ndim(days) else days, "D")

        x = "draw" if call.function == "density" else "x"
        data = frame().assign(**{x: dates(frame()[x].round(6)), "day": dates(frame()["day"])})
        on_circle = "period" in call.options
        options = {} if on_circle else mapped(with_points(call), dates, lambda v: v)
        return call.fit(data, **options).compute()

    assert_same(fit("Asia/Kolkata"), fit(None))
