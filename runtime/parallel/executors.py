"""Checks that an executor can take work, and that a Dask cluster still has anyone to do it."""

from __future__ import annotations

import time
from concurrent.futures import Executor
from typing import Any

from epiforge.errors import SolverError, SpecError, warn

WORKERLESS_SECONDS = 30.0  # enough for a worker process to start, or to start again after a crash
_POLL_SECONDS = 1.0  # between questions to the scheduler, which are asked only while no result comes
_ANSWER_SECONDS = 5.0  # after which a scheduler counts as silent for that question


def as_executor(given: object) -> Executor:
    """Checks the user's executor. A Dask client is turned into a concurrent.futures executor."""
    if isinstance(given, type):
        raise SpecError(f"'executor' is the class {given.__name__}. Pass an instance, as in {given.__name__}(...).")
    # With `pure=False`, Dask runs every call, and never reuses the result of an equal one.
    executor = given.get_executor(pure=False) if hasattr(given, "get_executor") else given
    if not isinstance(executor, Executor):
        raise SpecError(
            f"'executor' must be a concurrent.futures executor or a Dask client, not a {type(given).__name__}"
        )
    return executor


class ClusterWatch:
    """Notices when a Dask cluster can no longer give results.

    Dask waits for ever for workers that never come. Other executors fail by themselves, and are not watched.
    """

    def __init__(self, executor: Executor, activity: str) -> None:
        from_dask = type(executor).__module__.partition(".")[0] == "distributed"
        # Dask's executor has no public way to its client.
        self._client: Any = getattr(executor, "_client", None) if from_dask else None
        self._activity = activity
        self._last_asked = time.monotonic()
        self._workerless_since: float | None = None
        self._warned = False
        if self._client is not None:
            self._check_open()
            if self._client.asynchronous:
                raise SpecError("'executor' is an asynchronous Dask client. Make one without asynchronous=True.")

    def check(self) -> None:
        """Raises if no result can come any more. Call it while waiting."""
        if self._client is None:
            return
        self._check_open()
        if time.monotonic() - self._last_asked < _POLL_SECONDS:
            return
        workers = self._count_workers()
        self._last_asked = time.monotonic()
        # A scheduler that is connected but slow to answer may just be busy.
        may_be_busy = workers is None and self._client.status == "running"
        if workers or may_be_busy:
            self._workerless_since = None
        elif self._workerless_since is None:
            self._workerless_since = self._last_asked
        elif self._last_asked - self._workerless_since >= WORKERLESS_SECONDS:
            self._give_up(scheduler_answers=workers is not None)

    def _check_open(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise SolverError(
                f"the Dask client is closed, or has lost its scheduler, so it cannot be used for {self._activity}. "
                "Connect a new client, or leave out 'executor'."
            )

    def _count_workers(self) -> int | None:
        """The number of workers, or None if the scheduler does not answer."""
        try:
            return len(self._client.nthreads(callback_timeout=_ANSWER_SECONDS))
        except Exception:  # a lost connection shows as one of many errors, depending on when it is lost
            return None

    def _give_up(self, scheduler_answers: bool) -> None:
        """Raises. It only warns if the cluster has asked for workers, which a queue of jobs may take hours to grant."""
        if not scheduler_answers:
            raise SolverError(f"the Dask client lost its scheduler while {self._activity}. Connect a new client.")
        problem = f"the Dask cluster has had no workers for {WORKERLESS_SECONDS:g} s while {self._activity}"
        if not getattr(self._client.cluster, "requested", None):
            raise SolverError(f"{problem}. Start some. To wait for them, first call client.wait_for_workers(1).")
        if not self._warned:
            self._warned = True
            warn(f"{problem}. It has asked for some, so the call goes on waiting.")
