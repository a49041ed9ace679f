"""The density of a term is that of the computed column, at points in the column's own units."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import smoothband as sb
from support import assert_close, assert_matches

random = np.random.default_rng(0)
DATA = pd.DataFrame({"price": random.lognormal(4, 1, 1500), "area": random.uniform(1, 3, 1500)})
#: A top code that a logarithm and its inverse do not give back to the last digit.
TOP = 1000 / 3
CAPPED = DATA.assign(price=DATA.price.clip(upper=TOP))


@pytest.mark.parametrize("scale", ["log", "log10", "log1p", "sqrt"])
def test_positions_stay_in_the_columns_own_units(scale, quiet):
    forward = getattr(np, scale)
    fit = sb.density(f"{scale}(price)", data=CAPPED, cutoff=50, bounds=(0.5, 400), atoms=[TOP])
    by_hand = sb.density(
        forward(CAPPED.price),
        cutoff=forward(50),
        bounds=forward([0.5, 400]),
        atoms=[forward(TOP)],
    )
    assert_matches(fit, by_hand.data_vars)
    assert_close(forward(fit.eval_point), by_hand.eval_point)
    assert_close(fit.atom, TOP)
    assert fit.cutoff == 50 and json.loads(fit.attrs["bounds"]) == [0.5, 400]
    assert_close(fit.smoothband.predict([9, 70]), by_hand.smoothband.predict(forward([9, 70])))
    assert f"density of {scale}(price)" in str(fit.smoothband.summary())


def test_the_points_of_a_square_root_do_not_fold_back_at_0():
    fit = sb.density("sqrt(x)", data={"x": np.random.default_rng(0).exponential(size=300)})
    assert (np.diff(fit.eval_point) > 0).all()


def test_a_bound_at_0_is_no_bound_for_a_logarithm():
    fit = sb.density("log(price)", data=DATA, bounds=(0, None), neval=5)
    assert_matches(fit, sb.density("log(price)", data=DATA, neval=5).data_vars)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pd.DataFrame.to_xarray, lambda frame: dd.from_pandas(frame, 2)]
)
def test_every_kind_of_frame_takes_a_term(convert):
    fit = sb.density("log(price / area)", data=convert(DATA), eval=[10, 30])
    by_hand = sb.density(np.log(DATA.price / DATA.area), eval=np.log([10, 30]))
    assert_matches(fit, by_hand.data_vars)


def test_a_column_wins_over_a_term():
    fit = sb.density("log(price)", data=DATA.assign(**{"log(price)": DATA.area}), neval=5)
    assert_matches(fit, sb.density("area", data=DATA, neval=5).data_vars)
    assert "scale" not in fit.eval_point.attrs


@pytest.mark.parametrize(
    ("term", "options"), [("log10(price)", {"cutoff": 50}), ("log10(price / area)", {})]
)
def test_the_histogram_is_on_the_scale_of_the_curve(term, options, quiet):
    fit = sb.density(term, data=CAPPED, **options)
    ax = fit.smoothband.plot(ax=Figure().subplots(), data=CAPPED)
    (histogram,) = (area for area in ax.collections if area.get_label() == "data")
    x, height = histogram.get_paths()[0].vertices.T
    area = abs(np.trapezoid(height, np.log10(x)))
    assert ax.get_xscale() == "log"
    assert_close(area, 1 - np.sum(fit.get("atom_share", 0.0)))


@pytest.mark.parametrize(
    ("term", "options", "words"),
    [
        ("log(price - 50)", {}, "not positive"),
        ("log(prise)", {}, "Did you mean 'price'"),
        ("exp(price)", {}, r"exp\(\) is not supported"),
        ("C(price)", {}, "numeric x"),
        ("log(price)", {"period": 2}, "no log scale"),
    ],
)
def test_what_is_not_supported_is_refused_with_what_to_write(term, options, words):
    with pytest.raises(ValueError, match=words):
        sb.density(term, data=DATA.to_xarray(), **options)
