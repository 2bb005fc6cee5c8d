"""Run independent jobs on local processes. A job carries its input, so that workers need no shared disk."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from ..cores import available_cores, cores
from ..errors import FemInverseError


@dataclass(frozen=True)
class Job:
    """A job is the call `function(payload, *arguments)`. The payload is a pickled problem, which jobs may share."""

    function: Callable[..., Any]
    payload: bytes
    arguments: tuple


@dataclass(frozen=True)
class Failure:
    """A job that raised an error, or whose process died, has this outcome in place of a value."""

    message: str


# A runner takes jobs by their keys. As each finishes, it yields the key with the job's value or its `Failure`.
Outcomes = Iterator[tuple[str, Any]]
Runner = Callable[[Mapping[str, Job]], Outcomes]


def attempt(function: Callable[..., Any], payload: bytes, arguments: tuple) -> Any:
    """Run one job on one core. Return an error as a `Failure`, so that it does not stop the other jobs."""
    try:
        with cores(1):
            return function(payload, *arguments)
    except FemInverseError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def run_locally(jobs: Mapping[str, Job], workers: int | None = None) -> Outcomes:
    """Run the jobs on a pool of processes, and yield their outcomes as they finish.

    A process that dies breaks the whole pool. Each job that was under way is then tried again alone, and fails only if
    its process dies again.
    """
    waiting = list(jobs)[::-1]  # This is a stack, with the first job on top.
    workers = workers or available_cores()
    while waiting:
        lost: list[str] = []
        yield from _run_pool(jobs, waiting, min(workers, len(waiting)), lost)
        for key in lost:
            lost_again: list[str] = []
            yield from _run_pool(jobs, [key], 1, lost_again)
            if lost_again:
                yield key, Failure("its process died, perhaps for lack of memory")


def _run_pool(jobs: Mapping[str, Job], waiting: list[str], workers: int, lost: list[str]) -> Outcomes:
    """Run jobs from the stack `waiting` until it is empty, or until the pool breaks.

    If it breaks, the keys of the jobs that were under way are added to `lost`.
    """
    unrelated_children = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    running: dict[Future, str] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                job = jobs[waiting[-1]]
                with _sigint_blocked():
                    future = pool.submit(attempt, job.function, job.payload, job.arguments)
                running[future] = waiting.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                outcome = future.result()
                yield running.pop(future), outcome
    except BrokenProcessPool:
        lost += running.values()
    finally:
        if running or waiting:  # After Ctrl-C or an error, do not wait for the unfinished jobs.
            for process in set(multiprocessing.active_children()) - unrelated_children:
                process.terminate()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Block Ctrl-C. A worker that is started meanwhile inherits the block, and is not interrupted while it loads."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            original_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, original_mask)
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield


def _start_worker() -> None:
    """Leave Ctrl-C to the parent process, and watch that process, since it cannot end its workers if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
