"""Independent jobs, which carry their input so that no disk is shared, and running them on local processes."""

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
        with cores(1):
            return function(payload, *arguments)
    except Exception as error:
        return Failure(str(error) if isinstance(error, FemInverseError) else f"{type(error).__name__}: {error}")


def run_locally(jobs: Mapping[str, Job], workers: int | None = None) -> Outcomes:
    """Outcomes as they finish. If a process dies, the jobs that were under way are each tried again alone."""
    waiting, workers = list(jobs)[::-1], workers or available_cores()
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
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    running: dict[Future, str] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                job = jobs[waiting[-1]]
                with _ctrl_c_held():
                    future = pool.submit(attempt, job.function, job.payload, job.arguments)
                running[future] = waiting.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                outcome = future.result()
                yield running.pop(future), outcome
    except BrokenProcessPool:
        lost += running.values()
    finally:
        if running or waiting:  # after Ctrl-C or an error, do not wait for them
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A worker that is started meanwhile inherits this, and so is not interrupted while it loads."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, signal.pthread_sigmask(signal.SIG_BLOCK, []))
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield


def _start_worker() -> None:
    """Ctrl-C is for the parent to handle. A parent that is killed handles nothing, so the worker watches it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
