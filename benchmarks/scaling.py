"""Partitioned data on two workers of 2 GB each, and a lazy grid."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import smoothband as sb
from benchmarks.measure import Row, costs, duration, in_new_process, once, peak_megabytes

ROWS_A_FILE = 2_000_000


def _on_cluster(work: Any, folder: str, files: int) -> list[float]:
    """Return the warm time of work on the first files, and the client's and a worker's peak."""
    import dask.dataframe as dd
    from distributed import Client

    paths = sorted(map(str, Path(folder).glob("*.parquet")))
    options = {"memory_limit": "2GB", "dashboard_address": None, "silence_logs": logging.ERROR}
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", **options) as client:
        work(dd.read_parquet(paths[:2]))
        seconds = once(lambda: work(dd.read_parquet(paths[:files])))
        return [seconds, peak_megabytes(), max(client.run(peak_megabytes).values())]


def fit(folder: str, files: int) -> list[float]:
    """Time the default regression."""
    return _on_cluster(lambda frame: sb.lprobust("y", "x", data=frame), folder, files)


def sort(folder: str, files: int) -> list[float]:
    """Time dask's own sort."""
    from distributed import wait

    def work(frame: Any) -> None:
        wait(frame.sort_values("x").persist())

    return _on_cluster(work, folder, files)


def lazy_grid(folder: str) -> list[float]:
    """Return the time and peak memory of writing a large grid to Zarr."""
    result = sb.lprobust(
        "y", "x", data=sb.datasets.fan_gijbels(1_000_000), neval=5_000_000, chunks="auto"
    )
    return [once(lambda: result.to_zarr(Path(folder, "grid.zarr"))), peak_megabytes()]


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
