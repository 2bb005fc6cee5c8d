"""What Ctrl-C and a request to terminate do to a command."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress


class Terminated(BaseException):
    """The process received SIGTERM, as from `kill` or a batch system."""


def raise_on_sigterm() -> AbstractContextManager[None]:
    """Turn SIGTERM into an exception, so that workers are stopped and half-written files are removed."""

    def stop(*_: object) -> None:
        raise Terminated

    return _signal_handler(signal.SIGTERM, stop)


@contextmanager
def defer_interrupt() -> Iterator[list[int]]:
    """Hold back the first Ctrl-C while finished work is saved, so that it takes a second to give that work up.

    The list that is yielded stays empty unless a Ctrl-C was held back.
    """
    received: list[int] = []

    def hold_back(number: int, _: object) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)
        with suppress(OSError):  # `print` may be what was interrupted, and cannot be entered twice
            os.write(2, b"saving first; press Ctrl-C again to give the new result up\n")

    with _signal_handler(signal.SIGINT, hold_back):
        yield received


@contextmanager
def _signal_handler(number: int, handler: Callable[[int, object], None]) -> Iterator[None]:
    """Install a signal handler for the length of a block. Only the main thread may do so.

    A signal that is ignored, or whose handler was not installed from Python, is left as it is.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(number) in (signal.SIG_IGN, None):
        yield
        return
    previous_handler = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous_handler)
