"""The second core. A task gives the same result on whichever thread it runs, so the answer is the same with one."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Generic, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
_is_alone = ContextVar("is_alone", default=False)
_is_dropped: ContextVar[threading.Event | None] = ContextVar("is_dropped", default=None)


class Dropped(Exception):
    """Ends a task whose result is no longer wanted."""


def available_cores() -> int:
    """Those that this process may use, which in a container or a batch job are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_core() -> Iterator[None]:
    """Keep to this thread, as one of several workers must."""
    token = _is_alone.set(True)
    try:
        with threadpool_limits(1):
            yield
    finally:
        _is_alone.reset(token)


class Task(Generic[T]):
    """A function that starts at once on another thread; or, with one core or if it is not `worth` that, when asked for.

    Threads take turns at Python, so only long stretches of compiled code gain.
    """

    def __init__(self, function: Callable[[], T], worth: bool = True) -> None:
        self._function, self._outcome, self._dropped = function, Future[T](), threading.Event()
        self._is_started = worth and not _is_alone.get() and available_cores() > 1
        if self._is_started:
            threading.Thread(target=copy_context().run, args=(self._aside,), daemon=True).start()

    def result(self) -> T:
        if not self._is_started:
            self._is_started = True
            self._run()
        return self._outcome.result()

    def drop(self) -> None:
        self._dropped.set()

    def _aside(self) -> None:
        _is_alone.set(True)
        _is_dropped.set(self._dropped)
        self._run()

    def _run(self) -> None:
        try:
            self._outcome.set_result(self._function())
        except BaseException as error:
            self._outcome.set_exception(error)


def stop_if_dropped() -> None:
    if (dropped := _is_dropped.get()) is not None and dropped.is_set():
        raise Dropped
