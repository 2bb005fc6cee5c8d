"""Run jobs on a Dask cluster, after making sure that it is there and runs the same software."""

import asyncio
import logging
import pkgutil
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from .. import __version__
from ..errors import InputError, located
from ..experiment.record import log
from .workers import Failure, Job, Outcomes, attempt

ANSWER = 5  # seconds that a scheduler gets to answer: a working one needs milliseconds, and the user is waiting
LOOK = 1.0  # seconds between two looks at the workers, while no job ends
VERSION = "fem_inverse:__version__"


def run_on_dask(jobs: Mapping[str, Job], address: str) -> Outcomes:
    """Outcomes as they finish. Dask gives the jobs of a worker that dies to another."""
    if not jobs:
        return
    with located(f"--scheduler {address}"), _connected(address) as client:
        from distributed import as_completed

        roll = _Roll(client)
        roll.call()
        # As a task, a payload is sent once and can be made again; scattered data would die with their worker.
        payloads = {payload: client.submit(bytes, payload) for payload in {job.payload for job in jobs.values()}}
        futures = {
            client.submit(_attempt_job, Job(job.function, b"", job.arguments), payloads[job.payload], pure=False): key
            for key, job in jobs.items()
        }
        ending = as_completed(futures, loop=client.loop)
        while not ending.is_empty():
            deadline = time.monotonic() + LOOK
            while not ending.has_ready() and time.monotonic() < deadline:
                time.sleep(LOOK / 100)
            outcomes = [(futures[future], _outcome(future)) for future in ending.next_batch(block=False)]
            roll.call()  # first, since a worker that has just joined may have done one of these jobs
            yield from outcomes


def _attempt_job(job: Job, payload: bytes) -> Any:
    return attempt(job.function, payload, job.arguments)


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


class _Roll:
    """The workers that were found fit. Others may join at any time, and a cluster that scales may start with none."""

    def __init__(self, client: Any) -> None:
        self.client, self.is_waiting = client, False
        self.known: set[str] = set()

    def call(self) -> None:
        present = None
        with suppress(OSError):
            present = set(self.client.nthreads()) if self.client.status == "running" else None
        if present is None:
            raise InputError("the connection to the scheduler was lost; the same command resumes the study")
        if not present and not self.is_waiting:
            log.warning("waiting: the scheduler has no workers; start one with `dask worker ADDRESS`, or press Ctrl-C")
        self.is_waiting = not present
        if new := list(present - self.known):
            for worker, versions in self.client.get_versions()["workers"].items():
                _require_same_dask(f"the worker {worker}", versions)
            for worker, found in self.client.run(pkgutil.resolve_name, VERSION, workers=new, on_error="return").items():
                if isinstance(found, str | ImportError):  # or else it has just died
                    _require_same(f"the worker {worker}", "fem-inverse", found, __version__)
                    self.known.add(worker)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError('it needs the extra `dask` (in the project\'s folder: pip install ".[dask]")') from None
    # Dask logs a traceback for each fault that is reported here in a line, and a table of versions that do not matter.
    levels = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            _require_same_dask("the scheduler", _greet(address))
            with Client(address, timeout=ANSWER, set_as_default=False) as client:
                try:
                    found = client.run_on_scheduler(pkgutil.resolve_name, VERSION)
                except ImportError as error:
                    found = error
                _require_same("the scheduler", "fem-inverse", found, __version__)  # it unpickles the jobs
                yield client
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _greet(address: str) -> dict[str, Any]:
    """The scheduler's versions. A `Client` would wait several times as long for a wrong address."""
    from distributed import Security, rpc
    from distributed.comm import get_address_host_port, parse_address

    async def ask() -> dict[str, Any]:
        async with rpc(address, timeout=ANSWER, connection_args=security) as scheduler:
            if (await scheduler.identity())["type"] == "Worker":
                raise InputError("it is a worker's address; give the one that `dask scheduler` prints")
            return await scheduler.versions()

    try:
        port = get_address_host_port(address)[1]
    except (ValueError, NotImplementedError):
        port = 0
    if not 0 < port < 2**16:
        raise InputError("it is not a scheduler's address, which looks like tcp://HOST:8786")
    security = Security().get_connection_args("client")
    if parse_address(address)[0] == "tls" and security["ssl_context"] is None:
        raise InputError("tls:// needs certificates under distributed.comm.tls in Dask's configuration; or use tcp://")
    try:
        return asyncio.run(asyncio.wait_for(ask(), ANSWER))
    except InputError:
        raise
    except Exception as error:  # another service on that port can answer anything
        cause = "" if isinstance(error, TimeoutError) else f" ({str(error.__cause__ or error).split(': ')[-1][:100]})"
        raise InputError(
            f"no Dask scheduler answers there{cause}; give the address that `dask scheduler` prints"
        ) from None


def _require_same_dask(who: str, versions: dict[str, Any]) -> None:
    """Dask's protocol changes from release to release."""
    from distributed.versions import get_versions

    ours = get_versions()["packages"]
    for package in ("distributed", "dask"):
        _require_same(who, package, versions["packages"].get(package), ours[package])


def _require_same(who: str, package: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        has = f"{package} {theirs}" if isinstance(theirs, str) else f"no {package}"
        raise InputError(f"{who} has {has}, and this computer has {package} {ours}; install the same version on all")
