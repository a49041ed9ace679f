import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from decimal import Decimal
from itertools import pairwise

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import smoothband as sb
from smoothband._input.partitioned import rounds
from smoothband._input.partitioned.sample import PartitionedSample
from smoothband._input.quantiles import quantiles
from smoothband._input.reader import read_table
from smoothband._input.table import find_columns
from smoothband._r_named.lpcde import cloud
from support import assert_matches, at_points, every

pytestmark = pytest.mark.usefixtures("quiet")

N = 6000
_random = np.random.default_rng(0)
FRAME = sb.datasets.fan_gijbels(N).assign(
    w=_random.integers(0, 4, N),
    firm=_random.integers(40, size=N).astype(str),
    z=_random.standard_normal(N),
    tied=lambda f: np.where(f.index % 3 == 0, 0.5, f.x.round(2)),
    few=lambda f: np.where(f.index % 50 == 0, f.x, f.x.round(1)),
    when=lambda f: (
        pd.Timestamp("2020", tz="Europe/Paris") + pd.to_timedelta((f.x * 9000).round(), "h")
    ),
    high=lambda f: f.y > 1,
    stretch=lambda f: (30 * f.x).astype(int),
    # The first site appears late, one has a single row, and some rows have none.
    site=lambda f: pd.Series(np.select([f.index == 99, f.index > 4000], ["c", "a"], "b")).mask(
        f.index % 97 == 0
    ),
    clipped=lambda f: f.z.clip(-1, 2),
    y=lambda f: f.y.mask(f.index % 17 == 0) + 1e4,
    x=lambda f: f.x.mask(f.index < 10),
)


def partitioned(frame=FRAME, edges=(0, 10, 10, 2500, 2503, 5000, N)):
    """Cut a frame unevenly. One partition is empty, and one has no complete row."""
    pieces = [dask.delayed(frame.iloc[a:b]) for a, b in pairwise(edges)]
    return dd.from_delayed(pieces, meta=frame.iloc[:0], verify_meta=False)


@contextlib.contextmanager
def local_cluster(workers=2):
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=workers, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_cluster() as client:
        yield client


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    if request.param == "threads":
        yield
    else:
        with dask.config.set(
            {"scheduler": request.getfixturevalue("client"), "dataframe.shuffle.method": "p2p"}
        ):
            yield


class Counting:
    """A scheduler that counts computations."""

    def __init__(self):
        self.count = 0

    def __call__(self, graph, keys, **options):
        self.count += 1
        return dask.get(graph, keys, **options)


ADAPTIVE = {"bwselect": "adaptive"}
CALLS = [
    ("smooth", ("y", "x"), {"band": True}),
    ("smooth", ("y", "few"), {"weights": "w", "deriv": 1}),
    ("smooth", ("high", "when"), {"cluster": "stretch", "cov": True, "neval": 20}),
    ("density", ("z",), {"weights": "w", "band": True}),
    ("density", ("tied",), {"weights": "w", "cov": True}),
    ("density", ("clipped",), {"cov": True}),
    ("density", ("few",), {}),
    ("lpbwselect", ("y", "tied"), {"cluster": "firm", "vce": "cr1", **ADAPTIVE}),
    ("kdrobust", ("tied",), ADAPTIVE),
    ("lpdensity", ("x",), {"weights": "w", "cweights": "few", "p": 3, **ADAPTIVE}),
    ("lpcde", ("y", ["x", "z"]), ADAPTIVE),
    ("lprobust", ("y", "x"), {}),
    ("lprobust", ("y", "tied"), {"weights": "w", "kernel": "tri", "band": True}),
    ("lprobust", ("y", "few"), {"nnmatch": 30, "h": 0.3, "b": 0.4, "bwcheck": 900}),
    ("lprobust", ("y", "when"), {"vce": "hc0", "kernel": "uni", "deriv": 1}),
    ("lprobust", ("y", "x"), {"vce": "hc1", "rho": 0, "cov": True}),
    ("lprobust", ("y", "tied"), {"vce": "hc2", "bwselect": "ce-rot"}),
    ("lprobust", ("y", "x"), {"vce": "hc3", "kernel": "gau", "eval": [0.5, 3]}),
    ("lprobust", ("y", "x"), {"cluster": "firm", "cov": True}),
    ("lpbwselect", ("y", "x"), {"p": 2, "diagnostics": True}),
    ("lpbwselect", ("y", "tied"), {"bwselect": "imse-rot"}),
    ("kdrobust", ("tied",), {"cov": True}),
    ("kdbwselect", ("x",), {"bwselect": "all"}),
    ("lpdensity", ("tied",), {"weights": "w", "cweights": "few", "cov": True}),
    ("lpdensity", ("x",), {"deriv": 0, "masspoints": False, "cov": True}),
    ("lpbwdensity", ("few",), {"bwselect": "all"}),
    ("lpcde", ("y", ["x", "z"]), {"cov": True}),
    ("lpbwcde", ("y", "tied"), {"given": [0.2, 0.5]}),
    ("lprobust", ("y", "when"), {"by": ["high", "site"], "cluster": "firm"}),
    ("smooth", ("y", "x"), {"by": "site", "weights": "w"}),
    ("density", ("clipped",), {"by": "site"}),
    ("lpdensity", ("z",), {"by": "high"}),
    ("kdrobust", ("z",), {"by": "high", "weights": "w"}),
    ("lpcde", ("y", "x"), {"by": "site", "weights": "w"}),
    ("smooth", ("y", "x"), {"cutoff": 0.4, "cluster": "firm", "cov": True, "neval": 9}),
    ("density", ("z",), {"cutoff": 0.4, "weights": "w", "cov": True, "neval": 9}),
    ("density", ("tied",), {"cluster": "firm", "by": "high", "neval": 9}),
    ("lpdensity", ("z",), {"cluster": "firm", "deriv": 0, "h": 1}),
]


@pytest.mark.parametrize(
    ("name", "columns", "options"), CALLS, ids=[f"{c[0]}{c[2]}" for c in CALLS]
)
def test_partitioned_data_give_the_same_result(scheduler, name, columns, options):
    got, want = (
        getattr(sb, name)(*columns, data=data, **options) for data in (partitioned(), FRAME)
    )
    assert_matches(got, want)
    xr.testing.assert_identical(got.eval_point, want.eval_point)
    assert got.attrs == want.attrs


def test_groups_share_their_rounds():
    counts = []
    for by in ("high", "w"):
        with dask.config.set(scheduler=(counter := Counting())):
            sb.lprobust("y", "x", data=partitioned(), by=by)
        counts.append(counter.count)
    assert counts == [13, 13]


def test_a_failing_job_ends_its_companions():
    def fail():
        rounds.ask_all([1], abs)
        raise KeyError("mine")

    def endless():
        try:
            while True:
                assert rounds.ask_all([-1, -2], abs) == [1, 2]
        finally:
            ended.release()

    ended = threading.Semaphore(0)
    with pytest.raises(KeyError, match="mine"):
        rounds.together(endless, lambda: rounds.together(endless, fail))
    assert ended.acquire(timeout=60) and ended.acquire(timeout=60)


def test_neighbours_reach_across_several_tiny_partitions():
    frame, options = FRAME[10:50], {"nnmatch": 7, "h": 0.6, "neval": 5}
    got = sb.lprobust("y", "x", data=dd.from_pandas(frame, npartitions=16), **options)
    assert_matches(got, sb.lprobust("y", "x", data=frame, **options))


def test_x_may_be_the_index():
    indexed = FRAME.dropna().set_index("x")
    got = sb.lprobust("y", "x", data=dd.from_pandas(indexed, npartitions=3))
    assert_matches(got, sb.lprobust("y", "x", data=indexed))


def test_dask_arrays_with_different_chunks(scheduler):
    y, x = da.from_array(FRAME.y.to_numpy(), 700), xr.DataArray(FRAME.x.to_numpy()).chunk(1900)
    assert_matches(sb.lprobust(y, x), sb.lprobust(FRAME.y, FRAME.x))


@pytest.mark.parametrize("decimals", [1, 15])
def test_quantiles_of_unsorted_partitions_are_exact(decimals):
    frame, levels = sb.datasets.fan_gijbels(60_000).round(decimals), np.linspace(0, 1, 21)
    table = read_table(find_columns(dd.from_pandas(frame, npartitions=5), False, y="y", x="x"))
    assert (
        quantiles(table, cloud.response, levels).tolist() == np.quantile(frame.y, levels).tolist()
    )


@pytest.mark.parametrize(
    ("name", "columns", "computations"),
    [
        ("smooth", "yx", 33),
        ("density", "x", 22),
        ("lprobust", "yx", 12),
        ("lpbwselect", "yx", 11),
        ("kdrobust", "x", 17),
        ("lpdensity", "x", 33),
    ],
)
@pytest.mark.parametrize("neval", [5, 300])
def test_the_number_of_rounds_is_fixed(name, columns, computations, neval):
    with dask.config.set(scheduler=(counter := Counting())):
        getattr(sb, name)(*columns, data=partitioned(), neval=neval)
    assert counter.count == computations


@pytest.mark.parametrize("name", ["lprobust", "lpdensity"])
def test_no_round_brings_the_rows_back(name, monkeypatch):
    frame, sizes, compute = sb.datasets.fan_gijbels(400_000), [], dask.compute

    def measured(*tasks):
        answers = compute(*tasks)
        sizes.append(len(pickle.dumps(answers)))
        return answers

    monkeypatch.setattr(rounds.dask, "compute", measured)
    getattr(sb, name)(*"yx"[name == "lpdensity" :], data=dd.from_pandas(frame, npartitions=4))
    assert 0 < max(sizes) < frame.x.nbytes / 20


def test_lpcde_gathers_only_its_x_window(monkeypatch):
    gathered, window = [], cloud._window

    def measured(*args):
        gathered.append((rows := window(*args)).shape[1])
        return rows

    monkeypatch.setattr(cloud, "_window", measured)
    sb.lpcde("y", "x", data=partitioned(), given=0.5, h=1, hx=0.05)
    assert sum(gathered) == ((FRAME.x - 0.5).abs().le(0.05) & FRAME.y.notna()).sum()


@pytest.mark.parametrize(
    "call",
    [
        lambda data: sb.lprobust("y", "x", data=data, influence=True),
        lambda data: sb.lprobust("y", "x", data=data, cluster="firm", vce="cr3"),
        lambda data: sb.lpbwselect("y", "x", data=data, bwselect="all"),
        lambda data: sb.lpdensity("x", data=data, weights="w", masspoints=False),
        lambda data: sb.npqreg("y ~ x", data=data),
        lambda data: sb.boundary.local_linear_fit(data.x, data.y, 0.1),
    ],
)
def test_what_cannot_run_partitioned_says_so_and_computes_nothing(call):
    with (
        dask.config.set(scheduler=(counter := Counting())),
        pytest.raises(ValueError, match="lprobust, "),
    ):
        call(partitioned())
    assert counter.count == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda data: (data.y, data.firm), "holds text"),
        (lambda data: (data.y, data.x * 0), "constant"),
        (lambda data: (data.y, data.x[data.w > 0]), "same length"),
        (lambda data: (data.y, FRAME.x), "not partitioned alike"),
        (lambda data: (data.y * np.nan, data.x), "No rows are left"),
    ],
)
def test_bad_partitioned_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sb.lprobust(*arguments(partitioned()))


@every(lambda estimator: estimator.has_grid)
def test_chunking_never_changes_a_number(scheduler, estimator):
    frame = FRAME.dropna()[:600]
    options = at_points(estimator, frame.y, frame.x, np.linspace(0.05, 0.95, 11))
    options |= {"data": frame, "by": frame.w > 1}
    want = estimator("y", "x", **options)
    for lazy in ({"chunks": 5}, {"eval": da.from_array(options["eval"], 5)}):
        got = estimator("y", "x", **options | lazy)
        assert got.status.chunksizes["eval_point"] == (5, 5, 1)
        xr.testing.assert_identical(got.compute(), want)


def test_a_lazy_result_holds_its_sample_once_and_writes_in_one_pass(tmp_path):
    with dask.config.set(scheduler=(counter := Counting())):
        lazy = sb.lprobust("y", "x", data=FRAME, neval=1000, chunks=100)
        lazy.smoothband.confint(0.5)
        assert counter.count == 0
        lazy.to_zarr(tmp_path / "fit.zarr", consolidated=False)
        assert counter.count == 1
    assert sum("sample" in str(key) for key in lazy.__dask_graph__()) == 1
    back = xr.open_zarr(tmp_path / "fit.zarr", consolidated=False)
    assert back.estimate.chunks == ((100,) * 10,)
    xr.testing.assert_identical(back.compute(), sb.lprobust("y", "x", data=FRAME, neval=1000))


def test_chunks_go_with_a_band_and_with_partitions():
    want = sb.lprobust("y", "x", data=FRAME, band=True)
    for data in (FRAME, partitioned()):
        got = sb.lprobust("y", "x", data=data, band=True, chunks=7)
        assert got.band_rbc.chunks
        assert_matches(got, want)


@contextlib.contextmanager
def unsupervised_workers(client):
    """Start two worker processes that nothing restarts, and yield them by process id."""
    command = [sys.executable, "-m", "dask", "worker", client.scheduler.address, "--no-nanny"]
    command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
    workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
    try:
        while len(client.nthreads()) < 2:
            assert all(worker.poll() is None for worker in workers)
            time.sleep(0.1)
        yield {worker.pid: worker for worker in workers}
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()


def test_killing_a_worker_in_mid_run_changes_nothing(monkeypatch):
    calls, each = [], PartitionedSample.each
    with (
        local_cluster(workers=0) as own,
        unsupervised_workers(own) as workers,
        dask.config.set({"scheduler": own, "dataframe.shuffle.method": "p2p"}),
    ):

        def interrupted(self, *args):
            if len(calls) == 4:
                held = own.has_what()
                victim = max(held, key=lambda worker: len(held[worker]))
                assert held[victim]
                workers[own.run(os.getpid)[victim]].kill()
            calls.append(args)
            return each(self, *args)

        monkeypatch.setattr(PartitionedSample, "each", interrupted)
        got = sb.lprobust("y", "x", data=partitioned())
        assert len(own.nthreads()) == 1
    assert_matches(got, sb.lprobust("y", "x", data=FRAME))


@pytest.mark.parametrize("name", ["lprobust", "lpcde"])
def test_partitions_that_change_between_reads_are_refused(name):
    frame, random = sb.datasets.fan_gijbels(3000), np.random.default_rng(0)
    change = {
        "lprobust": lambda part: part[random.random(len(part)) < random.random()],
        "lpcde": lambda part: part.assign(y=random.random(len(part))),
    }
    unstable = dd.from_pandas(frame, npartitions=3).map_partitions(change[name], meta=frame[:0])
    with pytest.raises(ValueError, match="read again"):
        getattr(sb, name)("y", "x", data=unstable)


@pytest.mark.parametrize(
    "spellings",
    [
        (lambda k: Decimal(f"{k}.50"), lambda k: k + 0.5),
        (int, str),
        (lambda k: pd.Timestamp(k, tz="UTC"), lambda k: pd.Timestamp(k, tz="Asia/Tokyo")),
        (lambda k: (k, 1), lambda k: (float(k), True)),
    ],
    ids=["numbers", "a number and its text", "zones", "tuples"],
)
def test_cluster_labels_are_equal_on_partitions_as_they_are_in_memory(spellings):
    frame = sb.datasets.fan_gijbels(1000)
    frame["c"] = pd.Series([spellings[k // 500](k % 50) for k in range(1000)], dtype=object)
    with dask.config.set({"dataframe.convert-string": False}):
        parts = dd.from_pandas(frame, npartitions=2)
        got, want = (sb.lprobust("y", "x", data=own, cluster="c", h=0.2) for own in (parts, frame))
    assert_matches(got, want)
    assert got.attrs["n_clusters"] == want.attrs["n_clusters"] == frame.c.nunique()


def test_columns_of_two_datasets_are_paired(tmp_path):
    frame = sb.datasets.fan_gijbels(800)
    dd.from_pandas(frame[["y"]], npartitions=8).to_parquet(tmp_path / "y")
    wide = frame.assign(**{f"c{k}": 1.0 for k in range(12)})
    dd.from_pandas(wide, npartitions=8).to_parquet(tmp_path / "x")
    got = sb.lprobust(dd.read_parquet(tmp_path / "y").y, dd.read_parquet(tmp_path / "x").x)
    assert_matches(got, sb.lprobust(frame.y, frame.x))


def test_counts_and_a_two_level_response_on_partitions():
    frame = FRAME.assign(high=pd.Categorical(np.where(FRAME.high, "yes", "no")))
    got, want = (
        sb.smooth("high ~ when", fweights="w", cluster="firm", data=own)
        for own in (dd.from_pandas(frame, npartitions=3), frame)
    )
    assert_matches(got, want)
    assert got.attrs == want.attrs


@every(lambda estimator: estimator.has_grid)
def test_a_lazy_result_owns_what_it_was_given(estimator):
    frame = sb.datasets.fan_gijbels(300)
    y, x = frame.y.to_numpy(copy=True), frame.x.to_numpy(copy=True)
    options = at_points(estimator, y, x)
    options |= {"h": np.full(3, 0.4)} if estimator.units and not estimator.mixed else {}
    want, lazy = (estimator(y, x, chunks=chunks, **options) for chunks in (None, 2))
    for array in (y, x, *options.values()):
        array *= 0.5
    xr.testing.assert_allclose(lazy.compute(), want)
