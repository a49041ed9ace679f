"""Large samples: default calls beside a sort and the binned tools, and what options add.

The last rows fit 50,000,000 rows of Parquet on a cluster, which takes half an hour.
"""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from fastlowess import Lowess
from KDEpy import FFTKDE

import smoothband as sb
from benchmarks.measure import Row, bytes_a_row, duration, in_new_process, side_by_side
from benchmarks.scaling import on_cluster

FILES, ROWS_A_FILE = 100, 500_000


def _binned_density(x: np.ndarray) -> object:
    return FFTKDE(bw="ISJ").fit(x).evaluate()


def _sample(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    frame = sb.datasets.fan_gijbels(n)
    return frame["y"].to_numpy(), frame["x"].to_numpy(), np.random.default_rng(0).normal(size=n)


def _defaults(n: int, lprobust: float, smooth: float) -> Iterator[Row]:
    y, x, normal = _sample(n)
    for function, target in ((sb.lprobust, lprobust), (sb.smooth, smooth)):
        call, fit = f"`{function.__name__}`, n = {n:,}", partial(function, y, x)
        yield side_by_side(call, fit, partial(np.argsort, x), "argsort", target)
        yield bytes_a_row(call, fit, n, 64)
    call, fit = f"`density`, n = {n:,}", partial(sb.density, normal)
    yield side_by_side(call, fit, partial(_binned_density, normal), "KDEpy", 1)
    yield bytes_a_row(call, fit, n, 64)


def _options() -> Iterator[Row]:
    y, x, normal = _sample(1_000_000)
    default, small = partial(sb.lprobust, y, x), partial(sb.lprobust, y[:500], x[:500])
    density, band = partial(sb.lpdensity, normal), {"band": True, "neval": 200}
    for call, base, options, target in (
        ("`lpdensity`, 500 points", density, {"neval": 500}, 1.5),
        ("`lprobust`, 10,000 points", default, {"neval": 10_000}, 2),
        ("Gaussian kernel", default, {"kernel": "gaussian"}, 8),
        ("a band on 200 points", default, band, 3),
        ("the same, n = 500", small, band, 6),
    ):
        yield side_by_side(call, partial(base, **options), base, "the default", target)
    presorted = partial(sb.lprobust, y[np.argsort(x)], np.sort(x))
    yield side_by_side("x already sorted", presorted, default, "the default", 1)
    groups = partial(default, by=np.random.default_rng(0).integers(1000, size=x.size))
    yield side_by_side("`by=` with 1,000 groups", groups, partial(np.argsort, x), "argsort", 40)
    lowess = partial(Lowess().fit, x, y)
    yield side_by_side("`smooth`", partial(sb.smooth, y, x), lowess, "fastlowess", 1)


def write_parquet(folder: str, files: int) -> None:
    """Write twenty years of events, with a trend, a season, two controls and a skewed amount."""
    for k in range(files):
        random, n = np.random.default_rng(k), ROWS_A_FILE
        years, z, region = (
            random.uniform(0, 20, n),
            random.normal(size=n),
            random.integers(8, size=n),
        )
        trend = np.sin(years / 3) / 2
        link = trend + 0.3 * np.cos(2 * np.pi * years) + 0.4 * z + (region - 4) / 10
        columns = {"years": years, "z": z, "region": region}
        columns["event"] = random.random(n) < 1 / (1 + np.exp(-link))
        columns["amount"] = trend + (1 + years / 20) * random.gamma(4, 0.5, n)
        pd.DataFrame(columns).to_parquet(f"{folder}/{k:03}.parquet")


#: Each call, and its workers. Those of the first hold all their rows, and the others spill.
MODELS = {
    "binomial with controls and a season": (
        partial(sb.smooth, "event ~ years + z + C(region)", family="binomial", season=1),
        8,
    ),
    "five quantiles": (partial(sb.quantiles, "amount ~ years", tau=[0.1, 0.25, 0.5, 0.75, 0.9]), 4),
}


def fit_parquet(model: str, folder: str, files: int) -> list[float]:
    """Return the time of one of the models, and the client's and the fullest worker's peak."""
    fit, workers = MODELS[model]
    return on_cluster(lambda frame: fit(data=frame), folder, files, workers)


def _partitioned() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        write_parquet(folder, FILES)
        for model, (_, workers) in MODELS.items():
            seconds, client, worker = in_new_process(fit_parquet, model, folder, FILES)
            call = f"{model}, {FILES * ROWS_A_FILE:,} rows, fullest of {workers} workers"
            yield Row(
                call, worker, " MB", 2000, detail=f"{duration(seconds)}; client {client:.0f} MB"
            )


def rows() -> Iterator[Row]:
    """Yield this suite's figures. Rows that name no n have 1,000,000."""
    yield from _defaults(1_000_000, 1.2, 2)
    yield from _defaults(10_000_000, 0.5, 0.65)
    yield from _options()
    yield from _partitioned()
