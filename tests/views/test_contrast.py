"""Several groups against one."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import smoothband as sb

pytestmark = pytest.mark.usefixtures("quiet")
ROWS = np.arange(1800)
FRAME = sb.datasets.fan_gijbels(1800).assign(
    arm=np.resize(list("ABC"), 1800), sex=np.resize(list("fm"), 1800), site=ROWS // 30
)


@pytest.mark.parametrize(
    "options",
    [
        {"by": "arm"},
        {"by": "arm", "cluster": "site", "band": True, "cutoff": 0.5},
        {"by": ["arm", "sex"], "cluster": "site", "cov": True},
    ],
)
def test_a_list_gives_each_of_its_contrasts(options):
    view = sb.smooth("y ~ x", data=FRAME, neval=8, **options).smoothband
    both = view.contrast(["C", "B"], "A")
    assert both["arm"].values.tolist() == ["C", "B"]
    for arm in "BC":
        xr.testing.assert_equal(both.sel(arm=arm, drop=True), view.contrast(arm, "A"))
    assert "each - A" in both.smoothband.summary()
    both.smoothband.plot(ax=Figure().subplots())
    if "cov" in options:
        twice = both.smoothband.contrast("m", "f").sel(arm="B", drop=True)
        xr.testing.assert_allclose(twice, view.contrast("B", "A").smoothband.contrast("m", "f"))


@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        ("A", ["B", "C"], "one label as b"),
        ([], "A", "distinct groups"),
        (["B", "B"], "A", "distinct groups"),
        (["A", "B"], "A", "two different groups"),
        (["B", "D"], "A", "'D' is not a group"),
    ],
)
def test_lists_that_mean_nothing_are_refused(a, b, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sb.smooth("y ~ x", data=FRAME, by="arm", neval=3).smoothband.contrast(a, b)
