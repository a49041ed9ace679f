"""The scale on which `test` judges a rate, a probability or a ratio."""

import numpy as np
import pytest

import smoothband as sb

pytestmark = pytest.mark.usefixtures("quiet")


def straight_on_the_link(family, slope, **options):
    random = np.random.default_rng(0)
    x = random.uniform(-3, 3, 3000)
    odds = 2 * np.exp(slope * x)
    y = random.poisson(odds) if family == "poisson" else random.binomial(1, odds / (1 + odds))
    return sb.smooth(y, x, family=family, cov=True, neval=30, **options)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("scale", [None, "link", "response"])
def test_no_effect_is_a_ratio_of_one(family, scale):
    flat = straight_on_the_link(family, 0).smoothband.relative_to(0).smoothband
    for null in ("zero", "nonpositive", "nonnegative", "constant"):
        assert flat.test(null, scale).p_value > 0.01
    ratio = straight_on_the_link(family, 0.5).smoothband.relative_to(0)
    rising = ratio.sel(eval_point=slice(0, None)).smoothband
    assert rising.test("nonpositive", scale).p_value < 0.001
    assert rising.test("nonnegative", scale).p_value > 0.01


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_shape_is_judged_on_the_scale_that_the_result_names(family):
    fit = straight_on_the_link(family, 1)
    on_link, usual = fit.smoothband.test("linear", scale="link"), fit.smoothband.test("linear")
    assert on_link.p_value > 0.01 and on_link.attrs["scale"] == "link"
    assert usual.p_value < 0.001 and usual.attrs["scale"] == "response"
    of_ratio = fit.smoothband.relative_to(0).smoothband.test("linear")
    assert of_ratio.p_value > 0.01 and "log of the ratio" in of_ratio.smoothband.summary()
    lazy = fit.chunk().smoothband.test("linear", "link", compute=False)
    assert lazy.p_value.compute() == on_link.p_value


def test_a_scale_that_the_curve_lacks_is_refused():
    with pytest.raises(ValueError, match="needs the curve of a fit with a family"):
        straight_on_the_link("poisson", 1, deriv=1).smoothband.test("zero", scale="link")
    with pytest.raises(ValueError, match="scale must be one of"):
        straight_on_the_link("poisson", 1).smoothband.test("zero", scale="log")
