"""A small first fit runs its loops uncompiled."""

import pickle

import numba
import pytest
import xarray as xr

import smoothband as sb
from smoothband_engine.runtime import uncompiled
from support import run_python

FITS = """
frame = sb.datasets.fan_gijbels(300)
fits = [sb.density("y", data=frame), sb.smooth("y ~ x", data=frame)]
cube = frame["y"].to_numpy().reshape(3, 100)
fits += [sb.smooth(xr.DataArray(cube, dims=("cell", "step")), dim="step", neval=9)]
fits += [sb.quantiles("y ~ x", data=frame, tau=[0.3, 0.6], neval=9)]
"""


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="Nothing is ever compiled.")
def test_it_gives_the_later_numbers_and_leaves_nothing_behind(tmp_path):
    code = f"""
import pickle, sys, threading, psutil, smoothband as sb, xarray as xr
from smoothband_engine.runtime import uncompiled
uncompiled._SECONDS = 600
{FITS}
pickle.dump(fits, open("fits.pickle", "wb"))
print(threading.active_count(), len(psutil.Process().children()))
"""
    printed = run_python(code, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert printed.split() == ["1", "0"]
    # Only plain sums are compiled, after the trial of calls by address.
    assert 0 < len([path for path in tmp_path.rglob("*.nbi") if "_trial_" not in path.name]) <= 5
    later = {"sb": sb, "xr": xr}
    sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(uncompiled.MOST_ROWS + 1))
    exec(FITS, later)
    firsts = pickle.loads((tmp_path / "fits.pickle").read_bytes())
    for first, again in zip(firsts, later["fits"], strict=True):
        xr.testing.assert_allclose(first, again, rtol=1e-12, atol=1e-14)


def test_only_small_fits_run_uncompiled_and_only_for_a_while(monkeypatch):
    monkeypatch.setattr(uncompiled, "_spent", 0.0)
    assert not uncompiled.allowed()
    with uncompiled.if_small(uncompiled.MOST_ROWS + 1):
        assert not uncompiled.allowed()
    with uncompiled.if_small(500):
        assert uncompiled.allowed()
    for rows, curves, allowed in ((2500, 5, True), (10_000, 5, False), (2000, 100, False)):
        with uncompiled.if_small(rows, curves):
            assert uncompiled.allowed() == allowed
    monkeypatch.setattr(uncompiled, "_spent", 5.0)
    with uncompiled.if_small(500):
        assert not uncompiled.allowed()
