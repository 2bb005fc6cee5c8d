"""What Ctrl-C and a request to terminate do to a command."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress


class Terminated(BaseException):
    """SIGTERM, as from `kill` or a batch system."""


def unwinding() -> AbstractContextManager[None]:
    """SIGTERM raises an exception, so that workers are stopped and half-written files are removed."""

    def stop(*_: object) -> None:
        raise Terminated

    return _handling(signal.SIGTERM, stop)


@contextmanager
def finishing() -> Iterator[list[int]]:
    """The work is done and is being saved, so it takes a second Ctrl-C to give it up. The list holds the first."""
    received: list[int] = []

    def note(number: int, _: object) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)
        with suppress(OSError):  # `print` may be what was interrupted, and cannot be entered twice
            os.write(2, b"saving first; press Ctrl-C again to give the new result up\n")

    with _handling(signal.SIGINT, note):
        yield received


@contextmanager
def _handling(number: int, handler: Callable[[int, object], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(number) in (signal.SIG_IGN, None):
        yield
        return
    earlier = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, earlier)
