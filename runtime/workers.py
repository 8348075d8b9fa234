"""Long compiled work runs in threads or on an executor, so that the main thread can show progress and hear Ctrl-C."""

from __future__ import annotations

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, wait
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

from epiforge.errors import SolverError, SpecError
from epiforge.runtime import progress

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

MOST_THREADS = 1024


class _Call(Generic[_Task, _Result]):
    """Hides a task from Dask, which would name it by hashing all that it reaches, down to a system's compiled loops."""

    __name__ = "epiforge"

    def __init__(self, work: Callable[[_Task], _Result], task: _Task) -> None:
        self.work, self.task = work, task

    def __call__(self) -> _Result:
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
) -> list[_Result]:
    """`cancel` is called if this is interrupted or a task fails. It must make running tasks return soon.

    Each thread works through its own stretch of the tasks, and then helps from the far end of the others'. Neighbouring
    tasks write to neighbouring memory, and two threads that touch a new page together both pay for it.
    """
    count = min(thread_count(threads), len(tasks))
    shares = [deque(range(len(tasks) * k // count, len(tasks) * (k + 1) // count)) for k in range(count)]
    results: dict[int, _Result] = {}
    endings: SimpleQueue[BaseException | None] = SimpleQueue()

    def serve(own: int) -> None:
        try:
            for take in shares[own].popleft, *(share.pop for share in shares[own + 1 :] + shares[:own]):
                while (number := _next(take)) is not None:
                    results[number] = work(tasks[number])
        except BaseException as error:
            endings.put(error)
        endings.put(None)

    try:
        for own in range(count):
            threading.Thread(target=serve, args=(own,)).start()
        while count:
            with contextlib.suppress(Empty):
                if error := endings.get(timeout=0.1):
                    raise error
                count -= 1
            progress.report(activity, len(results), len(tasks))
        return [results[number] for number in range(len(tasks))]
    except BaseException:
        for share in shares:
            share.clear()
        cancel()
        raise


def _next(take: Callable[[], int]) -> int | None:
    try:
        return take()
    except IndexError:
        return None


def on_executor(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], executor: Executor, activity: str
) -> list[_Result]:
    """The executor may be a pool of processes or a cluster, so the work and the tasks must pickle."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise SpecError(f"'executor' must be a concurrent.futures executor, not a {type(executor).__name__}")
    futures = []
    try:
        for task in tasks:
            futures.append(executor.submit(_Call(work, task)))
        waiting = set(futures)
        while waiting:
            done, waiting = wait(waiting, timeout=0.1, return_when="FIRST_EXCEPTION")
            for future in done:
                future.result()
            progress.report(activity, len(futures) - len(waiting), len(futures))
        return [future.result() for future in futures]
    except Exception as error:
        # Dask is optional, so its error for a task that outlived several workers is known here only by name.
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker":
            cause = f"{type(error).__name__}: {error}".rstrip(": ")
            raise SolverError(f"the executor lost its workers or its scheduler while {activity} ({cause})") from error
        raise
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
