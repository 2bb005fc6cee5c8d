"""Run independent jobs on local processes or on a Dask cluster. Jobs carry their input, so no disk is shared."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import FemInverseError, InputError


@dataclass(frozen=True)
class Job:
    """function(payload, *arguments). The payload is a pickled problem, which many jobs may share."""

    function: Callable[..., Any]
    payload: bytes
    arguments: tuple


@dataclass(frozen=True)
class Failure:
    message: str


Outcomes = Iterator[tuple[str, Any]]
Runner = Callable[[Mapping[str, Job]], Outcomes]


def attempt(function: Callable[..., Any], payload: bytes, arguments: tuple) -> Any:
    """One job's outcome. Whatever goes wrong is that job's failure alone."""
    try:
        with threadpool_limits(1):
            return function(payload, *arguments)
    except Exception as error:
        return Failure(str(error) if isinstance(error, FemInverseError) else f"{type(error).__name__}: {error}")


def run_locally(jobs: Mapping[str, Job], workers: int | None = None) -> Outcomes:
    """Outcomes as they finish. If a process dies, the jobs that were under way are each tried again alone."""
    waiting, workers = list(jobs)[::-1], workers or os.cpu_count() or 1
    while waiting:
        lost: list[str] = []
        yield from _run_pool(jobs, waiting, min(workers, len(waiting)), lost)
        for key in lost:
            again: list[str] = []
            yield from _run_pool(jobs, [key], 1, again)
            if again:
                yield key, Failure("its process died, perhaps for lack of memory")


def _run_pool(jobs: Mapping[str, Job], waiting: list[str], workers: int, lost: list[str]) -> Outcomes:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    running: dict[Future, str] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                job = jobs[waiting[-1]]
                future = pool.submit(attempt, job.function, job.payload, job.arguments)
                running[future] = waiting.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                outcome = future.result()
                yield running.pop(future), outcome
    except BrokenProcessPool:
        lost += running.values()
    finally:
        if running:  # after Ctrl-C, do not wait for them
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
        pool.shutdown(cancel_futures=True)


def run_on_dask(jobs: Mapping[str, Job], address: str) -> Outcomes:
    """Outcomes as they finish. Dask gives the jobs of a worker that dies to another."""
    if not jobs:
        return
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            '--scheduler needs the extra `dask` (in the project\'s folder: pip install ".[dask]")'
        ) from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({str(error)[:100]}); start one with `dask scheduler`"
        ) from None
    with client:
        # As a task, a payload is sent once and can be made again; scattered data would die with their worker.
        payloads = {payload: client.submit(bytes, payload) for payload in {job.payload for job in jobs.values()}}
        futures = {
            client.submit(_attempt_job, Job(job.function, b"", job.arguments), payloads[job.payload], pure=False): key
            for key, job in jobs.items()
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Failure(f"{type(error).__name__}: {error}")
            yield futures[future], outcome


def _attempt_job(job: Job, payload: bytes) -> Any:
    return attempt(job.function, payload, job.arguments)
