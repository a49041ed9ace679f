"""The accessor after xarray has masked, reindexed, interpolated or emptied a result, and units."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import saved
import smoothband as sb
from support import assert_close, assert_matches, every

pytestmark = pytest.mark.usefixtures("quiet")

FRAME = sb.datasets.fan_gijbels(600).assign(arm=["a", "b"] * 300)
CHANGES = {
    "where": lambda fit: fit.where(fit.status == 0),
    "masked": lambda fit: fit.where(fit.eval_point != fit.eval_point[-1]),
    "dropped": lambda fit: fit.where(fit.eval_point != fit.eval_point[-1], drop=True),
    "reindex": lambda fit: fit.reindex(
        eval_point=[*fit.eval_point.values[:2], fit.eval_point.values[-1] * 9]
    ),
    "empty": lambda fit: fit.isel(eval_point=slice(0)),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "kind",
    ["smooth", "density", "lprobust", "lpdensity", "lpcde", "lpbwselect", "npqreg", "npcdist"],
)
def test_the_accessor_gives_the_numbers_that_are_left(kind, change):
    fit = saved.results()[kind]
    fit = fit.drop_duplicates(list({"eval_point", "eval_point_2"} & set(fit.dims)))
    changed = CHANGES[change](fit)
    frame, main = changed.smoothband.to_frame(), "h" if "estimate" not in fit else "estimate"
    assert_close(np.sort(frame[main]), np.sort(changed[main].values.ravel()))
    assert frame.status.dtype.kind == "i"
    assert (
        str(changed.smoothband.summary()).splitlines()[0]
        == str(fit.smoothband.summary()).splitlines()[0]
    )
    assert changed.smoothband.table().sizes["eval_point"] == changed.sizes["eval_point"]
    if "se" in fit:
        ends = changed.smoothband.confint()
        assert_close(ends, changed[ends.name])
        assert (changed.smoothband.confint(uniform=True).isnull() == ends.isnull()).all()
    if "by" in fit.attrs:
        by = fit.attrs["by"]
        gap, whole = (own.smoothband.contrast(*fit[by].values[:2]) for own in (changed, fit))
        assert_close(gap.se, whole.se.reindex_like(gap).where(gap.se.notnull()))
    if change == "empty":
        with pytest.raises(ValueError, match="no evaluation points"):
            changed.smoothband.plot()
    else:
        assert changed.smoothband.plot()


def test_an_interpolated_result_has_intervals_but_no_band():
    fit = sb.smooth("y ~ x", data=FRAME, by="arm", band=True).interp(eval_point=[0.3, 0.5])
    assert_close(fit.smoothband.confint(), fit.ci_rbc, 1e-4)
    assert_close(fit.smoothband.contrast("b", "a").estimate, fit.estimate.diff("arm"))
    assert fit.smoothband.plot()
    with pytest.raises(ValueError, match="fit them in one call"):
        fit.smoothband.confint(uniform=True)


@pytest.mark.parametrize(
    "labels", [(1000001.0, 1000002.0), (1, "1"), (1.0, 1 + 1e-12, 7.0)], ids=str
)
def test_labels_that_look_alike_stay_apart(labels):
    by = pd.Series(list(labels) * (600 // len(labels)), name="firm")
    fit = sb.lprobust("y", "x", data=FRAME, by=by, neval=2)
    assert sum(type(layer).__name__ == "Curve" for layer in fit.smoothband.plot()) == len(labels)
    assert fit.smoothband.summary().tables[0]["firm"].nunique() == len(labels)


def test_wild_rows_leave_the_others_their_digits():
    fit = sb.lprobust(0.55 + FRAME.y / 100, FRAME.x, eval=[0.5, 900], h=1e3, bwcheck=None)
    printed = fit.smoothband.summary().tables[0]["estimate_bc"].astype(float)
    assert_close(printed, fit.estimate_bc, 1e-3)


@every(lambda estimator: estimator.has_grid)
@pytest.mark.parametrize("units", ["days since 2000-01-01", "years since diagnosis", "sincerity"])
def test_units_with_since_survive_a_file(estimator, units, tmp_path):
    y, x = (xr.DataArray(FRAME[name].values[:150], attrs={"units": units}) for name in "yx")
    fit = estimator(y, x)
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), fit)


def test_an_error_is_in_units_without_an_origin():
    y = xr.DataArray(FRAME.y.values, attrs={"units": "days since 2000-01-01"})
    fit = sb.smooth(y, y.copy(data=FRAME.x.values))
    units = [fit[name].attrs["units"] for name in ("estimate", "eval_point", "se", "h")]
    assert units == ["days after 2000-01-01"] * 2 + ["day"] * 2


def test_a_file_with_since_in_its_units_opens_without_decoding_times(tmp_path):
    fit = saved.results()["lprobust"].copy(deep=True)
    fit.estimate.attrs["units"], fit.se.attrs["units"] = "days since 2000-01-01", "years since then"
    fit.to_netcdf(tmp_path / "fit.nc")
    opened = xr.load_dataset(tmp_path / "fit.nc", decode_times=False)
    assert_matches(opened, fit)
    assert opened.smoothband.to_frame().equals(fit.smoothband.to_frame())


def test_a_zone_stored_as_dateutil_describes_it_still_shows():
    fit = saved.results()["dates"].copy(deep=True)
    fit.eval_point.attrs["timezone"] = "tzfile('/any/zoneinfo/Europe/Paris')"
    assert fit.smoothband.to_frame().equals(saved.results()["dates"].smoothband.to_frame())
