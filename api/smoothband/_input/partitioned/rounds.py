"""Round trips to every partition, which independent jobs can share."""

import threading
from collections.abc import Callable, Iterable, Sequence
from contextvars import copy_context
from functools import partial
from itertools import islice
from queue import SimpleQueue
from typing import Any

import dask
import numpy as np
from dask.base import get_scheduler

from smoothband_engine.runtime.threads import serial_blas_off_main_thread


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


#: A task, and whether its result stays where it is computed.
_Request = tuple[Any, bool]
_local = threading.local()


class _Stopped(BaseException):
    """Unwinds a job whose companion has failed."""


class _Strand:
    """A job that pauses whenever it needs a round. Its thread runs only while the caller waits."""

    def __init__(self, job: Callable[[], Any]) -> None:
        self.requests: list[_Request] | None = []
        self.result: Any = None
        self.error: BaseException | None = None
        self._answers: SimpleQueue[list[Any] | None] = SimpleQueue()
        self._paused = threading.Semaphore(0)
        threading.Thread(target=copy_context().run, args=(self._run, job), daemon=True).start()

    def _run(self, job: Callable[[], Any]) -> None:
        _local.strand = self
        try:
            self._wait()
            self.result = job()
        except BaseException as error:
            self.error = error
        self.requests = None
        self._paused.release()

    def _wait(self) -> list[Any]:
        if (answers := self._answers.get()) is None:
            raise _Stopped
        return answers

    def ask(self, requests: list[_Request]) -> list[Any]:
        """Pause, on the job's own thread, until the answers come."""
        self.requests = requests
        self._paused.release()
        return self._wait()

    def resume(self, answers: list[Any]) -> None:
        """Run the job until it needs another round, or ends."""
        self._answers.put(answers)
        self._paused.acquire()
        if self.error:
            raise self.error

    def stop(self) -> None:
        """End the job where it next waits."""
        self._answers.put(None)


def _persist(*delayed: Any) -> Sequence[Any]:
    """Leave results on the workers, where dask 2025.7 fetches them unless its client is default."""
    client: Any = getattr(get_scheduler(), "__self__", None)
    return client.persist(delayed) if hasattr(client, "persist") else dask.persist(*delayed)


def _round(requests: list[_Request]) -> list[Any]:
    if strand := getattr(_local, "strand", None):
        return strand.ask(requests)
    done = {}
    for stays, run in ((True, _persist), (False, dask.compute)):
        if own := [task for task, kind in requests if kind == stays]:
            done[stays] = iter(run(*own))
    return [next(done[stays]) for _, stays in requests]


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """Return the results of independent jobs, in as many rounds as the longest of them takes."""
    if len(jobs) == 1:
        return [jobs[0]()]
    strands: list[_Strand] = []
    try:
        strands.extend(map(_Strand, jobs))
        waiting, answers = strands, iter(list[Any]())
        while waiting:
            for strand in waiting:
                strand.resume(list(islice(answers, len(strand.requests or ()))))
            if waiting := [strand for strand in waiting if strand.requests is not None]:
                answers = iter(_round([r for strand in waiting for r in strand.requests or ()]))
    finally:
        for strand in strands:
            strand.stop()
    return [strand.result for strand in strands]


def for_each(step: Callable[..., Any], items: Iterable[Any], *args: Any) -> list[Any]:
    """Return ``step(item, *args)`` for each item, as jobs that run `together`."""
    return together(*(partial(step, item, *args) for item in items))


def ask_all(partitions: Sequence[Any], ask: Callable[..., Any], *args: Any) -> list[Any]:
    """Compute the answers of all partitions."""
    return _round([(task, False) for task in tasks(partitions, ask, *args)])


def keep(delayed: Sequence[Any]) -> list[Any]:
    """Compute some tasks, and leave their results where they lie."""
    return _round([(task, True) for task in delayed])
