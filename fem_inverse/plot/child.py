"""The process that draws for a `Painter`. It writes no file, so if it outlives a kill it cannot disturb the next run.

A job is the name of a function in this package, with its arguments; the reply is its PNG, or the text of its error.
"""

import gc
import os
import pickle
import threading
import warnings
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from typing import Any, BinaryIO

READY = b"ready to draw\n"  # what comes before it was printed while Python started


def serve() -> None:
    gc.disable()  # the process is short-lived, and the collector slows its imports
    orders, replies = _private(0, "rb"), _private(1, "wb")
    jobs: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(orders, jobs), daemon=True).start()
    replies.write(READY)
    while True:
        replies.flush()
        pickle.dump(perform(jobs.get()), replies)


def perform(job: bytes) -> bytes | str:
    try:
        with warnings.catch_warnings(action="ignore"):  # of empty axes, and of glyphs that the font lacks
            module, function, arguments = pickle.loads(job)
            return getattr(import_module(f".{module}", __package__), function)(*arguments) or b""
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _private(descriptor: int, mode: str) -> Any:
    """A standard stream, taken away from the libraries, which may print to it or probe it."""
    stream = os.fdopen(os.dup(descriptor), mode)
    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    return stream


def _listen(orders: BinaryIO, jobs: SimpleQueue[bytes]) -> None:
    """The pipe closes when the parent ends, in whatever way, and this process ends with it."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(orders))
    os._exit(0)
