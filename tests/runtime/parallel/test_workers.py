"""Work on other processes: a process pool, and a Dask cluster that these tests start on the loopback interface."""

import multiprocessing
import os
import socket
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

from epiforge import EpiforgeError, SolverError
from epiforge._cli import cluster
from epiforge.runtime.parallel.workers import _Call, in_threads, on_executor
from epiforge.runtime.support import progress
from support import model

BETAS = {"beta": np.linspace(0.1, 0.6, 300)}
JOBS = {
    "stochastic": lambda **on: model("sir").stochastic(300, seed=1, parameters=BETAS, **on).to_frame(),
    "extinction": lambda **on: model("sir").stochastic(70, seed=2, outputs="peak(I)", **on).extinction(),
    "ensemble": lambda **on: model("sir").ensemble(BETAS, **on).to_frame(),
    "summaries": lambda **on: model("sir").ensemble(BETAS, outputs=["peak(I)", "final(N)"], **on).to_frame(),
    "sensitivity of R0": lambda **on: model("sir").sensitivity(samples=200, seed=3, **on).to_frame(),
    "sensitivity of a run": lambda **on: model("sir").sensitivity("peak(I)", samples=200, seed=4, **on).to_frame(),
    "strategies": lambda **on: model("seir").strategies(**on).to_frame(),
    "scenarios": lambda **on: pd.concat(
        best.to_frame() for best in model("seir").optimize_each([{"beta": 0.4}, {"beta": 0.6, "I": 20}], **on)
    ),
}


def assert_local(job, executor):
    spread, local = (pd.DataFrame(JOBS[job](executor=place)) for place in (executor, None))
    pd.testing.assert_frame_equal(spread, local, check_exact=True)


@pytest.fixture(scope="module")
def homes(tmp_path_factory):
    return {name: tmp_path_factory.mktemp(name) for name in ("first", "second")}


@pytest.fixture(scope="module")
def pool(homes):
    """Its tests come after the cluster's, and save time by starting from what one worker has compiled."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(homes["first"]))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
            executor.submit(int).result()
            patch.undo()
            yield executor


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "protocol": "tcp", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as local, distributed.Client(local) as connected:
        yield connected


@pytest.fixture(scope="module")
def workers(client, homes):
    """Two processes by name, each with an empty home and working folder of its own."""
    started = {}
    try:
        for name, home in homes.items():
            own = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "EPIFORGE_GENERATED", "TMPDIR"), str(home))
            command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address, "--name", name]
            command += ["--host", "127.0.0.1", "--nthreads", "2", "--no-nanny", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            started[name] = subprocess.Popen(command, cwd=home, env=os.environ | own, stderr=subprocess.DEVNULL)
        client.wait_for_workers(2, timeout=120)
        client.run(exec, LISTEN)
        yield started
    finally:
        for process in started.values():
            process.kill()
            process.wait()


LISTEN = """
from epiforge.runtime.support import progress
progress.heard = []
progress._listeners.append(lambda activity, *_, heard=progress.heard: heard.append(activity))
"""
PROGRESS = "__import__('sys').modules['epiforge.runtime.support.progress']"
COMPILED = f"{PROGRESS}.heard.count('compiling the stochastic simulator')"


@pytest.mark.parametrize("job", JOBS)
def test_a_cluster_gives_the_local_results(client, workers, job):
    assert_local(job, client)


def test_each_worker_compiles_once_and_derives_nothing(client, workers):
    for address in client.nthreads():
        for seed in 1, 2:
            model("sir").stochastic(4, seed=seed, executor=client.get_executor(workers=[address]))
    assert list(client.run(eval, COMPILED).values()) == [1, 1]
    assert not any(client.run(eval, "'sympy' in __import__('sys').modules").values())


def test_the_command_line_reaches_a_cluster(cli, client, workers):
    command = ("simulate", "sir", "--stochastic", "--runs", 50, "--seed", 5, "--json")
    finished = _finished(client)
    assert cli(*command, "--scheduler", client.scheduler.address).json == cli(*command).json
    assert _finished(client) > finished


def test_a_worker_without_epiforge_is_named(client, workers):
    found = client.get_versions(packages=["epiforge"])
    address = min(client.nthreads())
    found["workers"][address]["packages"]["epiforge"] = None
    with pytest.raises(EpiforgeError, match=f"is not installed at {address}\n"):
        cluster._check_versions(found)


def _finished(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_results_survive_a_worker_that_is_stopped_midway(client, workers):
    given = {"seed": 6, "initial": {"S": 100_000}, "times": [50, 160]}
    stopped_at = []

    def stop_one(activity, done, total):
        if 0 < done < total and not stopped_at:
            stopped_at.append(done)
            workers["second"].kill()

    with progress.listening(stop_one):
        spread = model("sir").stochastic(256, executor=client, **given)
    assert stopped_at and len(client.nthreads()) == 1
    np.testing.assert_array_equal(spread["R"], model("sir").stochastic(256, **given)["R"])


@pytest.mark.parametrize("job", JOBS)
def test_a_process_pool_gives_the_local_results(pool, job):
    assert_local(job, pool)


def test_a_pool_that_breaks_is_a_solver_error():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as broken,
        pytest.raises(SolverError, match="lost its workers"),
    ):
        on_executor(os._exit, [1], broken, "simulating")


def test_a_failing_task_cancels_those_that_are_running():
    cancelled = threading.Event()
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda k: cancelled.wait(60) if k else 1 / k, [1, 0], 2, "working", cancelled.set)
    assert cancelled.is_set()


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("too_long", [0, 3, 99])
def test_each_task_is_done_once_whoever_takes_it(threads, too_long):
    done = []

    def work(k):
        done.append(k)
        return k * k

    found = in_threads(work, range(20), threads, "working", pytest.fail, lambda k: None if k == too_long else work(k))
    assert found == [k * k for k in range(20)] and sorted(done) == list(range(20))


def test_a_worker_with_another_version_refuses():
    call = _Call(abs, -1)
    assert call() == 1
    call.runtime = "another digest"
    with pytest.raises(EpiforgeError, match="same one on every machine"):
        call()


def test_a_silent_address_is_a_clear_error(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        silent, odd = (cli("simulate", "sir", "--stochastic", "--scheduler", x) for x in (address, f"nope://{address}"))
    assert silent.status == 2 and f"no Dask scheduler answers at '{address}'" in silent.err
    assert odd.status == 2 and "cannot use" in odd.err


def test_without_dask_the_error_gives_the_install_line(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = cli("simulate", "sir", "--stochastic", "--scheduler", "unused")
    assert ran.status == 2 and "pip install distributed" in ran.err
