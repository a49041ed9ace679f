"""Two ways of clustering."""

import numpy as np
import pandas as pd
import pytest

import smoothband as sb
from support import assert_close, assert_matches

POINTS = np.linspace(0.1, 0.9, 5)


def panel(repeats=1):
    random = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(900 * repeats) % 900, 30)
    x, w, noise = random.random(firm.size), *random.normal(size=(2, firm.size))
    y = np.sin(4 * x) + w + random.normal(size=30)[firm] + random.normal(size=30)[year] + noise
    return pd.DataFrame({"y": y, "x": x, "w": w, "firm": firm, "year": year})


@pytest.mark.parametrize("repeats", [1, 2])
def test_the_variance_is_that_of_each_way_less_that_of_the_pairs(repeats):
    data, options = panel(repeats), {"h": 0.3, "eval": POINTS}
    fit = sb.smooth("y ~ x", data=data, cluster=["firm", "year"], **options)
    a, b = (sb.smooth("y ~ x", data=data, cluster=way, **options) for way in ("firm", "year"))
    pairs = {"cluster": 30 * data.firm + data.year} if repeats > 1 else {"vce": "hc1"}
    both = sb.lprobust("y", "x", data=data, b=0.3, **pairs, **options)
    for se in ("se", "se_rbc"):
        variance = a[se] ** 2 + b[se] ** 2 - both[se] ** 2
        assert_close(fit[se] ** 2, np.maximum(variance, np.maximum(a[se], b[se]) ** 2))
    assert_close(fit.df, np.minimum(a.df, b.df))
    assert (fit.attrs["cluster_2"], fit.attrs["n_clusters_2"]) == ("year", 30)


@pytest.mark.parametrize("terms", ["", "+ w", "+ w | firm + year"])
def test_the_order_of_the_ways_changes_nothing(terms, quiet):
    data, options = panel(), {"cutoff": 0.5, "eval": POINTS, "cov": True}
    fit = sb.smooth(f"y ~ x {terms}", data=data, cluster=["firm", "year"], **options)
    other = sb.smooth(f"y ~ x {terms}", data=data, cluster=[data.year, data.firm], **options)
    assert_matches(fit, other.data_vars)
    assert_close(np.diagonal(fit.cov_rbc), fit.se_rbc**2)
    assert np.linalg.eigvalsh(fit.cov_rbc).min() > -1e-12


def test_groups_that_share_either_way_are_not_contrasted(quiet):
    data = panel().assign(large=lambda own: own.firm >= 15)
    fit = sb.smooth("y ~ x", data=data, cluster=["firm", "year"], by="large", eval=POINTS)
    with pytest.raises(ValueError, match="A cluster spans both groups"):
        fit.smoothband.contrast(True, False)
