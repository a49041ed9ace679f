"""Partitioned data on two workers of 2 GB each, a lazy grid and a lazy cube."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import smoothband as sb
from benchmarks.measure import Row, costs, duration, in_new_process, once, peak_megabytes

ROWS_A_FILE = 2_000_000


def _cluster(workers: int = 2) -> Any:
    from distributed import Client

    options = {"memory_limit": "2GB", "dashboard_address": None, "silence_logs": logging.ERROR}
    return Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **options)


def on_cluster(work: Any, folder: str, files: int, workers: int = 2) -> list[float]:
    """Return the warm time of work on the first files, and the client's and a worker's peak."""
    import dask.dataframe as dd

    paths = sorted(map(str, Path(folder).glob("*.parquet")))
    with _cluster(workers) as client:
        work(dd.read_parquet(paths[:2]))
        seconds = once(lambda: work(dd.read_parquet(paths[:files])))
        return [seconds, peak_megabytes(), max(client.run(peak_megabytes).values())]


def fit(folder: str, files: int) -> list[float]:
    """Time the default regression."""
    return on_cluster(lambda frame: sb.lprobust("y", "x", data=frame), folder, files)


def sort(folder: str, files: int) -> list[float]:
    """Time dask's own sort."""
    from distributed import wait

    def work(frame: Any) -> None:
        wait(frame.sort_values("x").persist())

    return on_cluster(work, folder, files)


def lazy_grid(folder: str) -> list[float]:
    """Return the time and peak memory of writing a large grid to Zarr."""
    result = sb.lprobust(
        "y", "x", data=sb.datasets.fan_gijbels(1_000_000), neval=5_000_000, chunks="auto"
    )
    return [once(lambda: result.to_zarr(Path(folder, "grid.zarr"))), peak_megabytes()]


def lazy_cube(cells: int) -> list[float]:
    """Return the time of fitting a map of yearly series, and the client's and a worker's peak."""
    import dask.array as da

    noise = da.random.default_rng(0).normal(size=(cells // 1000, 1000, 60), chunks=(20, 1000, 60))
    years = np.arange(1961, 2021)
    cube = xr.DataArray(noise + np.sin(years / 10), {"year": years}, ("lat", "lon", "year"))
    with _cluster() as client:
        fit = sb.smooth(cube, dim="year", neval=30, errors="independent")
        seconds = once(fit[["estimate", "ci_rbc"]].mean(["lat", "lon"]).compute)
        return [seconds, peak_megabytes(), max(client.run(peak_megabytes).values())]


def _computations(**options: object) -> int:
    import dask
    import dask.dataframe as dd

    graphs = []

    def counting(graph: Any, keys: Any, **settings: Any) -> Any:
        graphs.append(None)
        return dask.get(graph, keys, **settings)

    frame = sb.datasets.fan_gijbels(100_000).assign(group=lambda own: own.index % 10)
    with dask.config.set(scheduler=counting):
        sb.lprobust("y", "x", data=dd.from_pandas(frame, npartitions=8), **options)
    return len(graphs)


def rows() -> Iterator[Row]:
    """Yield this suite's figures."""
    yield Row("partitioned `lprobust`", _computations(), " computations", 12)
    yield Row("the same by 10 groups", _computations(by="group"), " computations", 13)
    with tempfile.TemporaryDirectory() as folder:
        for k in range(50):
            sb.datasets.fan_gijbels(ROWS_A_FILE, seed=k)[["y", "x"]].to_parquet(
                f"{folder}/{k:02}.parquet"
            )
        (own, client, worker), call = (
            in_new_process(fit, folder, 50),
            "`lprobust`, 100,000,000 rows",
        )
        yield costs(call, own, in_new_process(sort, folder, 50)[0], "dask's sort", 2)
        yield costs(call, own, in_new_process(fit, folder, 5)[0], "10,000,000 rows", 12)
        yield Row("the same, client with scheduler", client, " MB", 500)
        yield Row("the same, fuller worker", worker, " MB", 2000)
        seconds, peak = in_new_process(lazy_grid, folder)
        yield Row(
            "5,000,000 points to Zarr, n = 1,000,000", peak, " MB", 1000, detail=duration(seconds)
        )
    seconds, client, worker = in_new_process(lazy_cube, 1_000_000)
    detail = f"{duration(seconds)}; client {client:.0f} MB"
    yield Row(
        "1,000,000 lazy series of 60 years, fuller worker", worker, " MB", 2000, detail=detail
    )
