"""Executors that cannot do the work. The Dask clusters are started here, on the loopback interface."""

import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from epiforge import EpiforgeWarning, SolverError, SpecError
from epiforge.runtime.parallel import executors
from epiforge.runtime.parallel.workers import on_executor
from epiforge.runtime.support import progress


def work_on(executor):
    return on_executor(abs, [-1, -2], executor, "working")


def once_waiting(action):
    """Acts as soon as the call has handed over its tasks."""
    pending = [action]
    return progress.listening(lambda *_: pending and pending.pop()())


@pytest.fixture
def client(monkeypatch):
    """Of a cluster without workers."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "WORKERLESS_SECONDS", 0.2)
    monkeypatch.setattr(executors, "_POLL_SECONDS", 0.05)
    options = {"host": "127.0.0.1", "scheduler_port": 0, "protocol": "tcp", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as local, distributed.Client(local, timeout=2) as connected:
        yield connected


@pytest.mark.parametrize("given", [4, "threads", ThreadPoolExecutor, map])
def test_something_that_is_no_executor(given):
    with pytest.raises(SpecError, match="'executor'"):
        work_on(given)


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor, Executor])
def test_an_executor_that_is_shut_down(kind):
    executor = kind()
    executor.shutdown()
    with pytest.raises(SolverError, match="closed, shut down or broken"):
        work_on(executor)


def test_a_pool_that_is_shut_down_midway():
    release = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(release.wait, 60)
        with once_waiting(lambda: pool.shutdown(False, cancel_futures=True)), pytest.raises(SolverError, match="shut"):
            work_on(pool)
        release.set()


def test_an_error_of_the_work_is_not_blamed_on_the_executor():
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError):
        on_executor(abs, ["text"], pool, "working")


def test_a_closed_client(client):
    executor = client.get_executor()
    client.close()
    for given in client, executor:
        with pytest.raises(SolverError, match="client is closed"):
            work_on(given)


def test_a_client_that_is_closed_midway(client):
    with once_waiting(client.close), pytest.raises(SolverError, match=r"closed|shut down"):
        work_on(client)


def test_a_cluster_that_is_gone(client):
    client.cluster.close()
    with pytest.raises(SolverError, match=r"scheduler|closed"):
        work_on(client)


def test_a_cluster_that_goes_midway(client):
    with once_waiting(client.cluster.close), pytest.raises(SolverError, match="scheduler"):
        work_on(client)


def test_a_cluster_without_workers(client):
    with pytest.raises(SolverError, match="has had no workers"):
        work_on(client)


def test_workers_that_were_asked_for_are_awaited(client, monkeypatch):
    monkeypatch.setattr(type(client.cluster), "requested", {"a job in a queue"})
    with pytest.raises(EpiforgeWarning, match="goes on waiting"):
        work_on(client)
