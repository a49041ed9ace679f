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
"""


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="Nothing is ever compiled.")
def test_it_gives_the_later_numbers_and_leaves_nothing_behind(tmp_path):
    code = f"""
import pickle, sys, threading, psutil, smoothband as sb
from smoothband_engine.runtime import uncompiled
uncompiled._SECONDS = 600
{FITS}
pickle.dump(fits, open("fits.pickle", "wb"))
print(threading.active_count(), len(psutil.Process().children()))
"""
    printed = run_python(code, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert printed.split() == ["1", "0"]
    assert 0 < len(list(tmp_path.rglob("*.nbi"))) <= 5
    later = {"sb": sb}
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
    monkeypatch.setattr(uncompiled, "_spent", 5.0)
    with uncompiled.if_small(500):
        assert not uncompiled.allowed()
