"""The second core. A task gives the same result on whichever thread it runs, so the answer is the same with one."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Generic, TypeVar
from weakref import WeakSet

from threadpoolctl import threadpool_limits

T = TypeVar("T")
LEAST_WORK = 2e7  # multiplications: some milliseconds. On less, a thread was found to lose more than it gains


@dataclass
class _Scope:
    has_threads: bool
    threads: WeakSet[threading.Thread] = field(default_factory=WeakSet)
    is_over: bool = False


_scope: ContextVar[_Scope | None] = ContextVar("scope", default=None)


_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class OutOfTime(Exception):
    """Ends a computation whose time limit has passed."""


class _Dropped(Exception):
    """Ends a task whose result is no longer wanted."""


def available_cores() -> int:
    """Those that this process may use, which in a batch job are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def cores(most: int = 2) -> Iterator[None]:
    """Within this, tasks may run on a second core, unless an outer scope forbids it. None outlives it.

    The libraries keep to one thread: the dense matrices are small, and the last digits would depend on the machine.
    """
    outer = _scope.get()
    scope = _Scope(min(most, available_cores()) > 1 and (outer is None or outer.has_threads))
    token = _scope.set(scope)
    with threadpool_limits(1):
        try:
            yield
        finally:
            scope.is_over = True
            _scope.reset(token)
            for thread in list(scope.threads):
                thread.join()


@contextmanager
def time_limit(seconds: float | None) -> Iterator[Callable[[], object]]:
    """Within this, a forward solution raises OutOfTime after so many seconds. Calling its value lifts that."""
    token = _deadline.set(None if seconds is None else time.monotonic() + seconds)
    try:
        yield lambda: _deadline.set(None)
    finally:
        _deadline.reset(token)


class Task(Generic[T]):
    """A function that starts at once on another thread; or, on one core or if it is not `worth` that, when asked for.

    Threads take turns at Python, so only long stretches of compiled code gain.
    """

    def __init__(self, function: Callable[[], T], worth: bool = True) -> None:
        self._function, self._outcome, self._turn = function, Future[T](), threading.Lock()
        if worth and (scope := _scope.get()) is not None and scope.has_threads:
            thread = threading.Thread(target=copy_context().run, args=(self._run,))
            thread.start()
            scope.threads.add(thread)

    def result(self) -> T:
        self._run()
        return self._outcome.result()

    def _run(self) -> None:
        if self._turn.acquire(blocking=False):
            try:
                self._outcome.set_result(self._function())
            except BaseException as error:
                self._outcome.set_exception(error)
            del self._function  # and all that it holds


def in_halves(function: Callable[[int, int], T], count: int, work: float) -> tuple[T, ...]:
    """The results of `function(first, stop)` for parts that make up `count`. `work` counts the multiplications."""
    if work < LEAST_WORK:
        return (function(0, count),)
    first = Task(lambda: function(0, count // 2))
    second = function(count // 2, count)
    return first.result(), second


def stop_if_dropped() -> None:
    """End a task that is no longer wanted, or is out of time. Long computations call this now and then."""
    if (scope := _scope.get()) is not None and scope.is_over:
        raise _Dropped
    if (deadline := _deadline.get()) is not None and time.monotonic() > deadline:
        raise OutOfTime
