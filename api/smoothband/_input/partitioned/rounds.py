"""One round trip to every partition."""

from collections.abc import Callable, Sequence
from typing import Any

import dask
import numpy as np

from smoothband_engine.pool import serial_blas_off_main_thread


class _Question:
    """A function with its arguments, opaque to dask so that it neither searches nor hashes them."""

    def __init__(self, ask: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.ask, self.args = ask, args

    def put_to(self, partition: Any) -> Any:
        with np.errstate(all="ignore"), serial_blas_off_main_thread():
            return self.ask(partition, *self.args)


def tasks(partitions: Sequence[Any], ask: Callable[..., Any], *args: Any) -> list[Any]:
    """Return the delayed ``ask(partition, *args)`` of each delayed partition."""
    question = dask.delayed(_Question(ask, args), pure=False, traverse=False)
    put = dask.delayed(_Question.put_to, pure=False)
    return [put(question, partition) for partition in partitions]


def ask_all(partitions: Sequence[Any], ask: Callable[..., Any], *args: Any) -> list[Any]:
    """Compute those answers together."""
    return list(dask.compute(*tasks(partitions, ask, *args)))
