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

# A scheduler gets this many seconds to answer. A working one needs milliseconds, and the user is waiting.
CONNECT_TIMEOUT = 5
# While no job ends, the workers are checked once in this many seconds.
POLL_INTERVAL = 1.0
# `pkgutil.resolve_name` turns this into the version of fem-inverse on the computer where it runs.
VERSION_ATTRIBUTE = "fem_inverse:__version__"


def run_on_dask(jobs: Mapping[str, Job], address: str) -> Outcomes:
    """Run the jobs on the cluster, and yield their outcomes as they finish.

    If a worker dies, Dask gives its jobs to another.
    """
    if not jobs:
        return
    with located(f"--scheduler {address}"), _connected(address) as client:
        from distributed import as_completed

        monitor = _WorkerMonitor(client)
        monitor.check()
        # As a task, a payload is sent once and can be made again; scattered data would die with their worker.
        distinct_payloads = {job.payload for job in jobs.values()}
        payload_futures = {payload: client.submit(bytes, payload) for payload in distinct_payloads}
        keys = {}
        for key, job in jobs.items():
            without_payload = Job(job.function, b"", job.arguments)
            future = client.submit(_attempt_job, without_payload, payload_futures[job.payload], pure=False)
            keys[future] = key
        completed = as_completed(keys, loop=client.loop)
        while not completed.is_empty():
            deadline = time.monotonic() + POLL_INTERVAL
            while not completed.has_ready() and time.monotonic() < deadline:
                time.sleep(POLL_INTERVAL / 100)
            outcomes = [(keys[future], _outcome(future)) for future in completed.next_batch(block=False)]
            monitor.check()  # This comes first, since a worker that has just joined may have done one of these jobs.
            yield from outcomes


def _attempt_job(job: Job, payload: bytes) -> Any:
    return attempt(job.function, payload, job.arguments)


def _outcome(future: Any) -> Any:
    """Return the value of a finished future, or a `Failure` if Dask could not compute it."""
    try:
        return future.result()
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


class _WorkerMonitor:
    """Verify the software of each worker. One may join at any time, and a cluster that scales may start with none."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.is_waiting = False
        self.verified: set[str] = set()

    def check(self) -> None:
        """Refuse a lost connection or a new worker with other versions, and warn once if there are no workers."""
        present = None
        with suppress(OSError):
            present = set(self.client.nthreads()) if self.client.status == "running" else None
        if present is None:
            raise InputError("the connection to the scheduler was lost; the same command resumes the study")
        if not present and not self.is_waiting:
            log.warning("waiting: the scheduler has no workers; start one with `dask worker ADDRESS`, or press Ctrl-C")
        self.is_waiting = not present
        new_workers = list(present - self.verified)
        if new_workers:
            self._verify(new_workers)

    def _verify(self, workers: list[str]) -> None:
        for worker, versions in self.client.get_versions()["workers"].items():
            _require_same_dask(f"the worker {worker}", versions)
        answers = self.client.run(pkgutil.resolve_name, VERSION_ATTRIBUTE, workers=workers, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, str | ImportError):  # Any other error means that the worker has just died.
                _require_same(f"the worker {worker}", "fem-inverse", answer, __version__)
                self.verified.add(worker)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Yield a Dask client, once the scheduler has answered and has shown the same versions as this computer."""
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
            _require_same_dask("the scheduler", _scheduler_versions(address))
            with Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False) as client:
                try:
                    version = client.run_on_scheduler(pkgutil.resolve_name, VERSION_ATTRIBUTE)
                except ImportError as error:
                    version = error
                # The scheduler needs fem-inverse too, because it unpickles the jobs.
                _require_same("the scheduler", "fem-inverse", version, __version__)
                yield client
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _scheduler_versions(address: str) -> dict[str, Any]:
    """Ask the scheduler for the versions of its packages, and refuse an address at which there is none.

    This uses a plain remote call, because a `Client` would wait several times as long for a wrong address.
    """
    from distributed import Security, rpc
    from distributed.comm import get_address_host_port, parse_address

    async def ask() -> dict[str, Any]:
        async with rpc(address, timeout=CONNECT_TIMEOUT, connection_args=security) as scheduler:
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
        return asyncio.run(asyncio.wait_for(ask(), CONNECT_TIMEOUT))
    except InputError:
        raise
    except Exception as error:  # Another service on that port can answer anything.
        cause = ""
        if not isinstance(error, TimeoutError):
            last_clause = str(error.__cause__ or error).split(": ")[-1]
            cause = f" ({last_clause[:100]})"
        raise InputError(
            f"no Dask scheduler answers there{cause}; give the address that `dask scheduler` prints"
        ) from None


def _require_same_dask(who: str, versions: dict[str, Any]) -> None:
    """Refuse another version of Dask than ours, since its protocol changes from release to release."""
    from distributed.versions import get_versions

    ours = get_versions()["packages"]
    for package in ("distributed", "dask"):
        _require_same(who, package, versions["packages"].get(package), ours[package])


def _require_same(who: str, package: str, theirs: object, ours: str) -> None:
    """Refuse another version of a package than ours. If `theirs` is no text, the package is missing there."""
    if theirs != ours:
        has = f"{package} {theirs}" if isinstance(theirs, str) else f"no {package}"
        raise InputError(f"{who} has {has}, and this computer has {package} {ours}; install the same version on all")
