"""Times and awkward names in the tables."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smoothband as sb

pytestmark = pytest.mark.usefixtures("quiet")
Y = np.random.default_rng(0).normal(size=1461)
TIMES = {
    "days": pd.date_range("2021", periods=1461),
    "zoned": pd.date_range("2021", periods=1461, tz="Europe/Paris"),
    "hours": pd.date_range("2021-10-01", periods=1461, freq="h", tz="Europe/Paris"),
    "durations": pd.to_timedelta(np.arange(1461), "D"),
    "noleap": xr.date_range("2021", periods=1461, calendar="noleap", use_cftime=True).to_numpy(),
}


def exports(summary):
    return str(summary), summary.to_markdown(), summary.to_latex(), summary._repr_html_()


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_a_table_shows_no_fractions_of_a_second_for_slow_data(times):
    for text in exports(sb.smooth(Y, times).smoothband.summary()):
        assert not re.search(r"\d\d:\d\d:\d\d\.\d", text)


def test_chosen_times_and_fast_data_keep_their_digits():
    chosen = sb.smooth(Y, TIMES["days"], eval=["2021-03-15 12:30", "2023-03-15 00:00"])
    assert "2021-03-15 12:30" in chosen.smoothband.summary()
    fast = sb.smooth(Y, pd.date_range("2021", periods=1461, freq="ms")).smoothband.summary()
    assert fast.tables[0].iloc[:, 0].is_unique


@pytest.mark.parametrize("odd", ["\r", "\r\n", "\n", "\t", "\x0c", "\x85", "\u2028"])
def test_no_name_or_label_breaks_a_line(odd):
    def summary(mark):
        frame = sb.datasets.fan_gijbels(300).assign(g=[f"a{mark}b", "c"] * 150, z=Y[:300])
        frame = frame.add_suffix(mark)
        y, x, g, z = (name + mark for name in "yxgz")
        return sb.smooth(y, x, by=g, controls=z, data=frame, neval=3).smoothband.summary()

    for text, plain in zip(exports(summary(odd)), exports(summary(" ")), strict=True):
        assert len(text.splitlines()) == len(plain.splitlines()) and "\t" not in text
