"""Connects to the Dask cluster that --scheduler names."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from epiforge._cli.progress import say
from epiforge.errors import Problem, SpecError, listed

if TYPE_CHECKING:
    from concurrent.futures import Executor

CONNECT_SECONDS = 10.0


@contextmanager
def executor_for(address: str | None) -> Iterator[Executor | None]:
    """What to pass as `executor=`: None without an address. Leaving the block cancels any work that is left."""
    if address is None:
        yield None
        return
    import asyncio

    from epiforge.runtime.parallel.executors import WORKERLESS_SECONDS

    try:
        from distributed import Client
    except ImportError:
        hint = "Install it with: pip install distributed"
        raise SpecError(Problem("--scheduler needs Dask distributed", hint=hint)) from None
    hint = "Give the address that 'dask scheduler' prints when it starts, in the form tcp://HOST:PORT."
    if not address.strip():
        raise SpecError(Problem("--scheduler needs an address", hint=hint))
    try:
        # A Client that fails to connect prints a traceback when it is collected, so the address is tried first.
        asyncio.run(_try_connection(address))
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise SpecError(Problem(f"no Dask scheduler answers at '{address}'", hint=hint)) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise SpecError(Problem(f"cannot use '{address}' as a scheduler's address: {error}", hint=hint)) from None
    try:
        _check_versions(client.get_versions(packages=["epiforge"]))
        if not client.nthreads():
            say(f"waiting up to {WORKERLESS_SECONDS:g} s for workers to join the scheduler at {address}")
        yield client.get_executor(pure=False)
    finally:
        client.close()


def _check_versions(found: dict[str, Any]) -> None:
    """Raises unless the whole cluster has this release of epiforge. `found` comes from `Client.get_versions`."""
    release = found["client"]["packages"]["epiforge"]
    # The scheduler unpickles tasks too, so it needs epiforge as the workers do.
    places = {"the scheduler": found["scheduler"], **found["workers"]}
    lacking = [place for place, versions in places.items() if versions["packages"].get("epiforge") != release]
    if lacking:
        raise SpecError(Problem(f"epiforge {release} is not installed at {listed(lacking)}", hint="Install it there."))


async def _try_connection(address: str) -> None:
    from distributed.comm import connect
    from distributed.security import Security

    link = await connect(address, timeout=CONNECT_SECONDS, **Security().get_connection_args("client"))
    await link.close()
