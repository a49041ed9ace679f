"""What released programs and saved files rely on. Pins may gain entries, and never lose one."""

import inspect
import json
import pickle
import shutil
from pathlib import Path

import pytest
import xarray as xr

import saved
import smoothband as sb
import smoothband.sklearn
from support import assert_matches

PINS = json.loads((Path(__file__).parent / "saved/interface.json").read_text())
KINDS = list(PINS["variables"])


def assert_usable(result):
    assert len(result.smoothband.to_frame())
    assert result.attrs["method"]
    assert str(result.smoothband.summary())
    if "se" in result:
        ends = result.smoothband.confint(uniform="band_critical" in result)
        assert_matches(result, {ends.name: ends})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("store", ["netcdf", "zarr"])
def test_every_result_survives_a_file(kind, store, tmp_path):
    result, path = saved.results()[kind], tmp_path / "result"
    if store == "zarr":
        result.to_zarr(path, consolidated=False)
        back = xr.open_zarr(path, consolidated=False)
    else:
        result.to_netcdf(path, engine="netcdf4")
        back = xr.load_dataset(path, engine="netcdf4")
    xr.testing.assert_identical(back.compute(), result)
    assert_usable(back)
    assert str(back.smoothband.summary()) == str(result.smoothband.summary())


@pytest.mark.parametrize("archive", sorted(saved.FOLDER.glob("v*.zip")), ids=lambda path: path.stem)
def test_files_of_every_schema_version_open_whole(archive, tmp_path):
    shutil.unpack_archive(archive, tmp_path)
    old = {path.stem: xr.load_dataset(path) for path in tmp_path.glob("*.nc")}
    assert old
    for result in old.values():
        assert_usable(result)
    zarr = xr.open_zarr(tmp_path / "lprobust.zarr", consolidated=False)
    assert_matches(zarr.smoothband.contrast("a", "b"), old["contrast"])
    assert old["npqreg"].smoothband.plot(gradients=True)
    frame, rows = sb.datasets.mixed(300), old["npqreg"].smoothband.to_frame()[:3]
    again = sb.npqreg("y ~ x + g + o", data=frame, bw=old["npqreg"], eval=rows, tau=[0.3, 0.6])
    assert_matches(again, old["npqreg"][["estimate", "h"]], 1e-6)


def test_the_first_files_of_smooth_and_density_open_whole(tmp_path):
    shutil.unpack_archive(saved.FOLDER / "smooth-density-v1.zip", tmp_path)
    for name, variable in (("smooth", "df"), ("density", "atom_share")):
        result = xr.load_dataset(tmp_path / f"{name}.nc")
        assert_usable(result)
        assert variable in result.smoothband.contrast(True, False)


def test_the_first_files_with_controls_and_cutoffs_open_whole(tmp_path):
    shutil.unpack_archive(saved.FOLDER / "applied-v1.zip", tmp_path)
    for name in ("applied", "density_cutoff"):
        result = xr.load_dataset(tmp_path / f"{name}.nc")
        assert_usable(result)
        assert result.smoothband.jump().p_value.notnull().all()
    assert "jump_se_rbc" in xr.load_dataset(tmp_path / "applied.nc").smoothband.contrast(
        True, False
    )


def test_a_pickle_that_names_the_accessors_first_module_loads():
    assert pickle.loads(b"csmoothband._results.accessor\nAccessor\n.") is type(
        xr.Dataset().smoothband
    )


def test_a_seed_beyond_int64_still_saves(tmp_path):
    fit = sb.lprobust("y", "x", data=sb.datasets.fan_gijbels(), band=True, seed=2**70)
    fit.to_netcdf(tmp_path / "fit.nc")
    assert_usable(xr.load_dataset(tmp_path / "fit.nc"))


def test_the_current_schema_version_has_its_files():
    assert (saved.FOLDER / f"v{saved.results()['lprobust'].attrs['schema_version']}.zip").exists()


def test_a_later_schema_is_refused():
    with pytest.raises(ValueError, match="Upgrade smoothband"):
        saved.results()["lprobust"].assign_attrs(schema_version=99).smoothband.summary()


def parameters(path):
    owner = type(xr.Dataset().smoothband) if path.startswith("accessor") else sb
    for name in path.removeprefix("accessor.").split("."):
        owner = getattr(owner, name)
    return [
        ("*" if p.kind == p.KEYWORD_ONLY else "")
        + p.name
        + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(owner).parameters.values()
    ]


@pytest.mark.parametrize("path", PINS["signatures"])
def test_public_signatures(path):
    assert " ".join(parameters(path)) == PINS["signatures"][path]


def test_every_public_function_is_pinned():
    for prefix, module in (("", sb), ("boundary.", sb.boundary), ("datasets.", sb.datasets)):
        names = [name for name in module.__all__ if inspect.isfunction(getattr(module, name))]
        assert {prefix + name for name in names} <= set(PINS["signatures"])


def described(result):
    return " ".join(
        f"{name}({','.join(own.dims)})" for name, own in sorted(result.variables.items())
    )


@pytest.mark.parametrize("kind", KINDS)
def test_result_variables(kind):
    assert described(saved.results()[kind]) == PINS["variables"][kind]


def test_status_flags():
    attrs = saved.results()["lprobust"].status.attrs
    flags = dict(zip(attrs["flag_meanings"].split(), attrs["flag_masks"].tolist(), strict=True))
    assert flags == PINS["status"]
