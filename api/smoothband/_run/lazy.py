"""A lazy result: one task for each chunk of the grid, all reading one prepared sample."""

from itertools import accumulate, pairwise
from typing import Any
from uuid import uuid4

from smoothband._results.schema import POINT, Fields
from smoothband._run.evaluation import Evaluation

try:
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph
except ModuleNotFoundError as error:
    message = 'chunks= needs dask: install smoothband with its extra, "smoothband[dask]".'
    raise ImportError(message) from error


def _pick(fields: Fields, position: int) -> Any:
    return list(fields.values())[position][1]


def lazy_fields(evaluation: Evaluation, chunks: tuple[int, ...]) -> Fields:
    """Return the fields as dask arrays."""
    # One point gives names, shapes and types, and builds the trees that every chunk will share.
    fields, token = evaluation.fields(0, 1), uuid4().hex
    sample, fit = f"smoothband-sample-{token}", f"smoothband-fit-{token}"
    ranges = pairwise(accumulate(chunks, initial=0))
    layers: dict[str, Any] = {
        sample: {sample: evaluation},
        fit: {(fit, k): (Evaluation.fields, sample, *ends) for k, ends in enumerate(ranges)},
    }
    for position, (name, (dims, like)) in enumerate(fields.items()):
        if POINT not in dims:
            continue
        key = f"smoothband-{name}-{token}"
        tasks: Any = {
            (key, *(k if dim == POINT else 0 for dim in dims)): (_pick, (fit, k), position)
            for k in range(len(chunks))
        }
        graph = HighLevelGraph(layers | {key: tasks}, {sample: set(), fit: {sample}, key: {fit}})
        sizes = [
            chunks if dim == POINT else (size,) for dim, size in zip(dims, like.shape, strict=True)
        ]
        fields[name] = dims, da.Array(graph, key, tuple(sizes), dtype=like.dtype)
    return fields
