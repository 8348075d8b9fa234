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

from epiforge.errors import EpiforgeError, SolverError, whole_number
from epiforge.runtime.compiled.jit.identity import source_digest
from epiforge.runtime.parallel.executors import ClusterWatch, as_executor
from epiforge.runtime.support import progress

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_MAX_THREADS = 1024  # a larger number is surely a mistake
_WAIT_SECONDS = 0.1  # the longest that the main thread waits between two reports of progress
# Dask is optional, so its errors for lost workers and connections are known here only by name.
_LOSSES_IN_DASK = ("KilledWorker", "CommClosedError", "ClosedClientError", "FutureCancelledError")


def thread_count(threads: int | None) -> int:
    """Checks the user's number of threads. The default is one for each core that this process may use."""
    if threads is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    return whole_number(threads, "threads", 1, _MAX_THREADS)


def in_threads(
    work: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    threads: int | None,
    activity: str,
    cancel: Callable[[], None],
    briefly: Callable[[_Task], _Result | None] | None = None,
) -> list[_Result]:
    """Does the work for each task, and returns the results in the order of the tasks.

    Each thread has a queue of neighbouring tasks. When that queue is empty, the thread steals from the others.

    `cancel` is called if this function is interrupted or a task fails. It must make running tasks return soon.

    `briefly` is the same work, but gives up with None rather than take long. With it, the calling thread is one of the
    workers until that happens. This matters for short jobs: a system may queue a new thread behind a busy one.
    """
    count = min(thread_count(threads), len(tasks))
    queues = [deque(range(len(tasks) * k // count, len(tasks) * (k + 1) // count)) for k in range(count)]
    results: dict[int, _Result] = {}

    def do_task(number: int) -> None:
        results[number] = work(tasks[number])

    def report() -> None:
        progress.report(activity, len(results), len(tasks))

    pool = _Threads(do_task)
    try:
        first_for_pool = 0 if briefly is None else 1
        for own in range(first_for_pool, count):
            pool.start(_claim_tasks(queues, own))
        if briefly is not None and count > 0:
            own_tasks = _claim_tasks(queues, 0)
            for number in own_tasks:
                result = briefly(tasks[number])
                if result is None:
                    # A new thread takes over from here, so that this one can hear Ctrl-C.
                    pool.start(itertools.chain([number], own_tasks))
                    break
                results[number] = result
                report()
        while not pool.wait_for_all() and not pool.errors:
            report()
        if pool.errors:
            raise pool.errors[0]
        return [results[number] for number in range(len(tasks))]
    except BaseException:
        for queue in queues:
            queue.clear()
        cancel()
        while not pool.wait_for_all():
            pass
        raise


class _Threads:
    """Bare threads. `threading` would wait for each one to start, and that can take as long as hundreds of runs."""

    def __init__(self, do_task: Callable[[int], None]) -> None:
        self.errors: list[BaseException] = []
        self._do_task = do_task
        self._started = 0
        self._ended: list[None] = []
        """An entry for each thread that has ended. Unlike adding to a number, appending is atomic."""
        self._wake_ups: SimpleQueue[None] = SimpleQueue()

    def start(self, numbers: Iterator[int]) -> None:
        """Starts a thread that does the tasks with these numbers."""
        _thread.start_new_thread(self._serve, (numbers,))
        self._started += 1

    def wait_for_all(self) -> bool:
        """Waits until a thread ends, but for a moment at most. Returns whether all threads have ended."""
        if len(self._ended) < self._started:
            with contextlib.suppress(Empty):
                self._wake_ups.get(timeout=_WAIT_SECONDS)
        return len(self._ended) >= self._started

    def _serve(self, numbers: Iterator[int]) -> None:
        try:
            for number in numbers:
                self._do_task(number)
        except BaseException as error:
            self.errors.append(error)
        self._ended.append(None)
        self._wake_ups.put(None)


def _claim_tasks(queues: list[deque[int]], own: int) -> Iterator[int]:
    """Takes tasks from the front of a thread's own queue, and then from the back of the other queues.

    Neighbouring tasks write to neighbouring memory, and two threads that touch a new page together both pay for it.
    """
    yield from _until_empty(queues[own].popleft)
    for queue in queues[own + 1 :] + queues[:own]:
        yield from _until_empty(queue.pop)


def _until_empty(pop: Callable[[], int]) -> Iterator[int]:
    # Another thread could empty the queue between a test of its length and the pop.
    with contextlib.suppress(IndexError):
        while True:
            yield pop()


class _Call(Generic[_Task, _Result]):
    """The work on one task, as it travels to an executor. It refuses to run on another version of the runtime.

    It also hides the task from Dask, which would name it by hashing all that it reaches, down to the compiled loops.
    """

    __name__ = "epiforge"

    def __init__(self, work: Callable[[_Task], _Result], task: _Task) -> None:
        self.work = work
        self.task = task
        self.runtime = source_digest()

    def __call__(self) -> _Result:
        if self.runtime != source_digest():
            raise EpiforgeError("a worker has another version of epiforge; install the same one on every machine")
        return self.work(self.task)

    def __dask_tokenize__(self) -> bytes:
        return os.urandom(16)


def on_executor(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], executor: Executor, activity: str
) -> list[_Result]:
    """Does the work for each task on the executor, and returns the results in the order of the tasks.

    The executor may be a pool of processes or a cluster, so the work and the tasks must pickle.
    """
    executor = as_executor(executor)
    watch = ClusterWatch(executor, activity)
    futures: list[Future[_Result]] = []
    try:
        for task in tasks:
            futures.append(_submit(executor, _Call(work, task), activity))
        return _await_results(futures, watch, activity)
    except Exception as error:
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ in _LOSSES_IN_DASK:
            raise SolverError(
                f"the executor lost its workers or its scheduler, or was shut down, while {activity} ({_cause(error)})"
            ) from error
        raise
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _await_results(futures: list[Future[_Result]], watch: ClusterWatch, activity: str) -> list[_Result]:
    """Waits for all the results, but raises as soon as one future fails."""
    waiting = set(futures)
    while waiting:
        done, waiting = wait(waiting, timeout=_WAIT_SECONDS, return_when="FIRST_EXCEPTION")
        # `wait` never returns the futures that a pool cancels as it shuts down.
        cancelled = [future for future in waiting if future.cancelled()]
        for future in (*done, *cancelled):
            future.result()  # raises if the future failed or was cancelled
        if not done:
            watch.check()
        progress.report(activity, len(futures) - len(waiting), len(futures))
    return [future.result() for future in futures]


def _submit(executor: Executor, call: _Call[_Task, _Result], activity: str) -> Future[_Result]:
    try:
        return executor.submit(call)
    except Exception as error:  # each kind of executor has an error of its own for this
        raise SolverError(
            f"the executor takes no work for {activity}: it is closed, shut down or broken ({_cause(error)}). "
            "Pass one that is running, or leave out 'executor'."
        ) from error


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".rstrip(": .")
