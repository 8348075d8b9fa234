"""Long compiled work runs in threads or on an executor, so that the main thread can show progress and hear Ctrl-C."""

from __future__ import annotations

import _thread
import contextlib
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

from epiforge.errors import EpiforgeError, SolverError, SpecError
from epiforge.runtime.compiled.jit.identity import source_digest
from epiforge.runtime.parallel.executors import ClusterWatch, as_executor
from epiforge.runtime.support import progress

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

MOST_THREADS = 1024
_LOSSES_IN_DASK = ("KilledWorker", "CommClosedError", "ClosedClientError", "FutureCancelledError")


class _Call(Generic[_Task, _Result]):
    """Hides a task from Dask, which would name it by hashing all that it reaches, down to a system's compiled loops."""

    __name__ = "epiforge"

    def __init__(self, work: Callable[[_Task], _Result], task: _Task) -> None:
        self.work, self.task, self.runtime = work, task, source_digest()

    def __call__(self) -> _Result:
        if self.runtime != source_digest():
            raise EpiforgeError("a worker has another version of epiforge; install the same one on every machine")
        return self.work(self.task)

    def __dask_tokenize__(self) -> bytes:
        return os.urandom(16)


def thread_count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not hasattr(threads, "__index__") or not 1 <= threads <= MOST_THREADS:
        raise SpecError(f"'threads' must be a whole number from 1 to {MOST_THREADS}")
    return int(threads)


def in_threads(
    work: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    threads: int | None,
    activity: str,
    cancel: Callable[[], None],
    briefly: Callable[[_Task], _Result | None] | None = None,
) -> list[_Result]:
    """`cancel` is called if this is interrupted or a task fails. It must make running tasks return soon.

    `briefly` is the same work, but gives up with None rather than take long. With it, the calling thread is one of the
    workers until that happens. This matters for short jobs: a system may queue a new thread behind a busy one.
    """
    count = min(thread_count(threads), len(tasks))
    shares = [deque(range(len(tasks) * k // count, len(tasks) * (k + 1) // count)) for k in range(count)]
    results: dict[int, _Result] = {}
    helpers = _Helpers(lambda number: results.update({number: work(tasks[number])}))
    try:
        for own in range(briefly is not None, count):
            helpers.start(_claims(shares, own))
        if briefly and count:
            for number in (mine := _claims(shares, 0)):
                if (result := briefly(tasks[number])) is None:
                    helpers.start(itertools.chain([number], mine))
                    break
                results[number] = result
                progress.report(activity, len(results), len(tasks))
        while not helpers.ended() and not any(helpers.endings):
            progress.report(activity, len(results), len(tasks))
        for error in filter(None, helpers.endings):
            raise error
        return [results[number] for number in range(len(tasks))]
    except BaseException:
        for share in shares:
            share.clear()
        cancel()
        while not helpers.ended():
            pass
        raise


class _Helpers:
    """Bare threads: `threading` would wait for each to start, and that can take as long as hundreds of runs."""

    def __init__(self, work: Callable[[int], None]) -> None:
        self._work, self._started = work, 0
        self.endings: list[BaseException | None] = []
        self._bell: SimpleQueue[None] = SimpleQueue()

    def start(self, numbers: Iterator[int]) -> None:
        _thread.start_new_thread(self._serve, (numbers,))
        self._started += 1

    def ended(self) -> bool:
        """Whether all have, after a moment's wait if need be."""
        if len(self.endings) < self._started:
            with contextlib.suppress(Empty):
                self._bell.get(timeout=0.1)
        return len(self.endings) >= self._started

    def _serve(self, numbers: Iterator[int]) -> None:
        try:
            for number in numbers:
                self._work(number)
            self.endings.append(None)
        except BaseException as error:
            self.endings.append(error)
        self._bell.put(None)


def _claims(shares: list[deque[int]], own: int) -> Iterator[int]:
    """A thread's own stretch of the tasks, and then the others' from their far ends.

    Neighbouring tasks write to neighbouring memory, and two threads that touch a new page together both pay for it.
    """
    for take in shares[own].popleft, *(share.pop for share in shares[own + 1 :] + shares[:own]):
        with contextlib.suppress(IndexError):
            while True:
                yield take()


def on_executor(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], executor: Executor, activity: str
) -> list[_Result]:
    """The executor may be a pool of processes or a cluster, so the work and the tasks must pickle."""
    executor = as_executor(executor)
    watch = ClusterWatch(executor, activity)
    futures: list[Future[_Result]] = []
    try:
        for task in tasks:
            futures.append(_submitted(executor, _Call(work, task), activity))
        waiting = set(futures)
        while waiting:
            done, waiting = wait(waiting, timeout=0.1, return_when="FIRST_EXCEPTION")
            # `wait` never returns the futures that a pool cancels as it shuts down.
            for future in (*done, *(future for future in waiting if future.cancelled())):
                future.result()
            if not done:
                watch.check()
            progress.report(activity, len(futures) - len(waiting), len(futures))
        return [future.result() for future in futures]
    except Exception as error:
        # Dask is optional, so its errors for lost workers and connections are known here only by name.
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ in _LOSSES_IN_DASK:
            raise SolverError(
                f"the executor lost its workers or its scheduler, or was shut down, while {activity} ({_cause(error)})"
            ) from error
        raise
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _submitted(executor: Executor, call: _Call[_Task, _Result], activity: str) -> Future[_Result]:
    try:
        return executor.submit(call)
    except Exception as error:  # each kind of executor has an error of its own for this
        raise SolverError(
            f"the executor takes no work for {activity}: it is closed, shut down or broken ({_cause(error)}). "
            "Pass one that is running, or leave out 'executor'."
        ) from error


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".rstrip(": .")
