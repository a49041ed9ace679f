"""Numba's traps: threads, forks, caches and types."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import smoothband as sb
import smoothband_engine
from smoothband_engine.fit import factor
from smoothband_engine.runtime import jit
from smoothband_engine.runtime.threads import serial_blas
from smoothband_engine.sums import totals, tree
from support import run_python

EVERYTHING = """
import hashlib, warnings
import numba, numpy as np
import smoothband as sb
from smoothband_engine.runtime import jit

warnings.simplefilter("ignore")
jit.PARALLEL_WORK = 0
big, mixed = sb.datasets.fan_gijbels(40_000), sb.datasets.mixed(400)

def digest(_=None):
    results = [
        sb.lprobust("y", "x", data=big, neval=200, band=True),
        sb.lprobust("y", "x", data=big, kernel="gau"),
        sb.lprobust("y", "x", data=big, by=big.index % 8),
        sb.lprobust("y", "x", data=big, vce="hc3", kernel="gau", neval=4, influence=True),
        sb.kdrobust("x", data=big),
        sb.lpdensity("x", data=big),
        sb.lpcde("y", "x", data=big[:5000], given=[0.2, 0.5]),
        sb.npqreg("y ~ x + g", data=mixed, progress=False),
    ]
    arrays = (v.values.tobytes() for result in results for v in result.values())
    return hashlib.sha256(b"".join(arrays)).hexdigest()
"""
THREADS_AND_FORKS = """
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

digests = [digest()]
assert jit._threaded().signatures or jit._DEBUGGING
with ThreadPoolExecutor(4) as pool:
    pending = pool.map(digest, range(4))
    digests += [digest(), *pending]
if "fork" in multiprocessing.get_all_start_methods():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        digests.append(pool.apply_async(digest).get(300))
numba.set_num_threads(1)
print(len({*digests, digest()}))
"""


@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_any_threads_and_a_forked_child_give_the_same_bits(layer):
    # BLAS keeps to one thread, since its own count is not the library's to promise.
    settings = {
        "NUMBA_THREADING_LAYER": layer,
        "NUMBA_NUM_THREADS": "2",
        "OPENBLAS_NUM_THREADS": "1",
    }
    assert run_python(EVERYTHING + THREADS_AND_FORKS, **settings).strip() == "1"


def test_no_input_compiles_a_second_signature(quiet):
    frame = sb.datasets.fan_gijbels(2000)
    for x in (frame.x, frame.x.astype(np.float32), np.repeat(frame.x.to_numpy(), 2)[::2]):
        for options in ({}, {"vce": "hc2", "h": 1, "b": 0.4}, {"bwselect": "ce-dpi", "p": 3}):
            sb.lprobust(frame.y, x, weights=x, eval=frame.x[:3], **options)
        sb.lpdensity(x)
        sb.kdrobust(x)
    for loop in (factor._from_sums, totals._totals, tree._build_level):
        assert len(loop.serial.signatures) == 1


AFTER_COMPILE = """
import runpy, sys, warnings
import numpy as np
from smoothband_engine.runtime import caching

made, cached_njit = [], caching.cached_njit
caching.cached_njit = lambda *a, **k: made.append(cached_njit(*a, **k)) or made[-1]
sys.argv[1:] = ["--compile"]
runpy.run_module("smoothband", run_name="__main__")

def compiled():
    return {(own.py_func.__name__, kinds) for own in made for kinds in own.signatures}

from support import ESTIMATORS, draw
before = compiled()
warnings.simplefilter("ignore")
for n in (300, 200_000):
    y, x, w, _ = draw("lightly tied", n)
    for estimator in ESTIMATORS:
        rows = slice(1000 if estimator.mixed else n)
        estimator(y[rows], x[rows], **({"weights": w[rows]} if estimator.weights else {}))
print(sorted(name for name, _ in compiled() - before))
"""


def test_the_compile_command_leaves_nothing_to_compile():
    *ready, left = run_python(AFTER_COMPILE).splitlines()
    assert len(ready) == 5 and left == "[]"


UNCOMPILED = """
import warnings
import numpy as np, smoothband as sb

warnings.simplefilter("ignore", sb.SmoothbandWarning)
random = np.random.default_rng(0)
data = sb.datasets.fan_gijbels(120).assign(firm=np.arange(120) % 9, z=random.normal(size=120))
data["skewed"], options = np.exp(2 * data.z), {"data": data, "neval": 4}
fits = [
    sb.smooth("y", "skewed", cluster="firm", **options),
    sb.smooth("y", "x", cluster="firm", cutoff=0.5, controls="z", cov=True, **options),
    sb.density("skewed", cluster="firm", **options),
    sb.lprobust("y", "x", h=0.004, bwcheck=None, **options),
    sb.lprobust("y", "x", kernel="gau", vce="hc3", bwselect="ce-dpi", **options),
    sb.lpdensity("x", cov=True, **options),
    sb.kdrobust("x", **options),
    sb.lpcde("y", "x", **options),
    sb.npqreg("y", "x", bw=[0.3, 0.1], search=False, regtype="ll", **options),
]
print(*np.concatenate([fit[name].values.ravel() for fit in fits for name in ("estimate", "se")]))
"""


def test_the_library_gives_the_same_numbers_uncompiled():
    plain, compiled = (run_python(UNCOMPILED, NUMBA_DISABLE_JIT=flag).split() for flag in "10")
    np.testing.assert_allclose(np.array(plain, float), np.array(compiled, float), rtol=1e-7)


def test_only_a_person_is_told_of_compiling(tmp_path):
    code = (
        "import sys, smoothband; from smoothband_engine.data.kernels import kernel_array, np\n"
        "sys.stderr = sys.stdout\n"
        "smoothband._base.progress._watched = lambda: {}\n"
        "kernel_array(0, np.ones(1), 0, 1)"
    )

    def told(watched, cache):
        return run_python(code.format(watched), NUMBA_CACHE_DIR=str(tmp_path / cache))

    assert told(True, "first").count("is compiling") == 1
    assert told(True, "first") == told(False, "second") == ""


def test_importing_neither_compiles_nor_loads_the_slow_libraries():
    code = (
        "import sys, smoothband, smoothband_engine.sums.totals as t\n"
        "slow = {'hvplot', 'holoviews', 'dask'}\n"
        "print(vars(t._totals).get('serial', []), slow & set(sys.modules))"
    )
    assert run_python(code).strip() == "[] set()"


@pytest.fixture
def installed(tmp_path):
    """A copy of both packages, with no cache."""
    for package in (sb, smoothband_engine):
        source = Path(package.__file__).parent
        shutil.copytree(
            source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
        )
    return tmp_path


KERNEL = (
    "import numpy as np; from smoothband_engine.data import kernels\n"
    "from smoothband_engine.mixed.kernel import radii\n"
    "print(radii(np.arange(9.0), np.array([4.0]), 3)[0], kernels.__file__)"
)


def test_the_cache_notices_a_changed_callee_in_another_file(installed):
    def radius():
        return run_python(
            KERNEL, PYTHONPATH=str(installed), NUMBA_CACHE_DIR=str(installed / "cache")
        ).split()[0]

    assert radius() == "1.0"
    before = set((installed / "cache").rglob("kernel.*.nb?"))
    assert before
    callee = installed / "smoothband_engine/data/kernels.py"
    callee.write_text(callee.read_text().replace("lo, hi = 0, x.size - k", "lo, hi = 0, 0"))
    assert radius() == "4.0"
    after = set((installed / "cache").rglob("kernel.*.nb?"))
    assert len(after) == len(before)
    assert not after & before


def test_a_zipped_install_runs_its_own_code(installed, tmp_path_factory):
    folder, callee = (
        tmp_path_factory.mktemp("zipped"),
        installed / "smoothband_engine/data/kernels.py",
    )

    def radius():
        archive = shutil.make_archive(str(folder / "site"), "zip", installed)
        settings = {"PYTHONPATH": archive, "XDG_CACHE_HOME": str(folder), "HOME": str(folder)}
        value, path = run_python(KERNEL, folder, **settings).split()
        assert path.startswith(archive)
        return value

    assert radius() == "1.0"
    callee.write_text(callee.read_text().replace("lo, hi = 0, x.size - k", "lo, hi = 0, 0"))
    assert radius() == "4.0"


WITHOUT_PRIVATE_API = """
import warnings
import smoothband as sb
from smoothband_engine.runtime import by_address
from smoothband_engine.runtime import jit

{breakage}
jit.PARALLEL_WORK = 0
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    fit = sb.kdrobust("x", data=sb.datasets.bimodal(), h=0.3, eval=[-1.5, 1.5])
assert ["compiles for longer" in str(w.message) for w in caught] == [True], caught
assert not jit.calls_by_address()
print(*fit.se_rbc.values)
"""


@pytest.mark.parametrize(
    "breakage", ["by_address.address = None", "by_address.NO_COUNTING = {'renamed': False}"]
)
def test_plain_njit_stands_in_if_numbas_private_api_fails(breakage, tmp_path_factory):
    # The private options must be compiled, not loaded, and the two cases can share the rest.
    folder = tmp_path_factory.getbasetemp() / "plain-cache"
    for path in folder.rglob("jit.*"):
        path.unlink()
    printed = run_python(WITHOUT_PRIVATE_API.format(breakage=breakage), NUMBA_CACHE_DIR=str(folder))
    fit = sb.kdrobust("x", data=sb.datasets.bimodal(), h=0.3, eval=[-1.5, 1.5])
    np.testing.assert_allclose(np.array(printed.split(), float), fit.se_rbc, rtol=1e-12)


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX paths")
def test_it_runs_with_no_writable_cache_folder(installed):
    # A file where each cache folder would go stops root too, which permissions do not.
    for folder in [path for path in installed.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), f"{os.devnull}/cache")
    code = (
        "import smoothband as sb, smoothband_engine.sums.totals as t\n"
        "fit = sb.kdrobust('x', data=sb.datasets.bimodal(), h=0.3, neval=3)\n"
        "print(sb.__file__, t._totals.serial.stats.cache_path, fit.se_rbc.sum().item())"
    )
    path, cache, total = run_python(code, PYTHONPATH=str(installed), **nowhere).split()
    assert (Path(path).is_relative_to(installed), cache) == (True, "None")
    assert float(total) == sb.kdrobust("x", data=sb.datasets.bimodal(), h=0.3, neval=3).se_rbc.sum()


def test_a_long_loop_is_run_in_short_stretches(monkeypatch):
    stretches, clock = [], [0]

    def run(first, last, *_):
        stretches.append((first, last))
        clock[0] += (last - first) * 100_000  # a hundred times what the caller expects

    monkeypatch.setattr(jit.time, "perf_counter_ns", lambda: clock[0])
    monkeypatch.setattr(totals._totals, "_run", run)
    totals._totals(30_000, 30_000 * 1000)
    assert [first for first, _ in stretches] == [0] + [last for _, last in stretches[:-1]]
    assert (stretches[-1][1], max(last - first for first, last in stretches)) == (30_000, 1000)


@pytest.mark.parametrize("stream", ["sys.stderr = None", "sys.stderr.close()", ""])
def test_a_search_needs_no_stderr_and_leaves_the_process_alone(stream):
    code = f"""
import multiprocessing, sys, threading, smoothband as sb
from smoothband._base import progress
progress.DELAY = 0
{stream or "sys.stderr.isatty = lambda: True"}
sb.npcdistbw("y ~ x", data=sb.datasets.mixed(100))
print(multiprocessing.get_start_method(allow_none=True), threading.active_count())
"""
    assert run_python(code, timeout=120).split() == ["None", "1"]


def test_first_calls_from_several_threads_agree():
    code = """
from concurrent.futures import ThreadPoolExecutor
import smoothband as sb
data = sb.datasets.fan_gijbels()
fit = lambda k: sb.lprobust("y", "x", data=data, chunks=[None, 7][k % 2]).se.values.sum()
print(len(set(ThreadPoolExecutor(8).map(fit, range(8)))))
"""
    assert run_python(code).strip() == "1"


@pytest.mark.skipif(sys.platform != "linux", reason="GNU OpenMP is what dies after a fork")
def test_a_child_may_import_the_library_after_the_fork():
    code = """
import os, numba, numpy as np
numba.njit(parallel=True)(lambda x: (x * x).sum())(np.ones(10))
if not os.fork():
    import smoothband as sb
    sb.lprobust("y", "x", data=sb.datasets.fan_gijbels(3000), neval=200, kernel="gau", h=0.2)
    os._exit(0)
print(os.wait()[1])
"""
    assert run_python(code, NUMBA_NUM_THREADS="2").strip() == "0"


def test_blas_keeps_to_one_thread_in_calls_from_other_threads(monkeypatch):
    def blas():
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    seen, original = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: (seen.append(blas()), original(a))[1])
    fit = partial(sb.smooth, "y ~ x", data=sb.datasets.fan_gijbels(), band=True)
    fit(neval=3)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as pool:
        seen.clear()
        list(pool.map(lambda size: fit(neval=size), [5, 50, 9]))
        assert (seen, blas()) == ([{1}] * 3, {2})


def test_holds_that_overlap_leave_each_thread_its_blas():
    # With MKL or OpenMP each thread has its own limit, and otherwise they share one.
    def blas():
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before = other.submit(blas).result()
        with serial_blas:
            other.submit(serial_blas.__enter__).result()
            assert blas() == {1}
        assert other.submit(blas).result() == {1}
        other.submit(serial_blas.__exit__).result()
        assert (blas(), other.submit(blas).result()) == ({2}, before)
