"""The child process of a `RenderWorker`. It writes no file, so if it outlives a kill it cannot disturb the next run.

A job names a module of this package and a function in it, and holds the arguments. The reply is the PNG that the
function returns, as bytes, or the text of its error, as a string. Both are pickled, and pass through stdin and stdout.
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

READY = b"ready to draw\n"  # the replies begin after this line; anything before it was printed while Python started


def serve() -> None:
    """Run the jobs that arrive on stdin, one after another, until the parent closes that pipe."""
    gc.disable()  # the process is short-lived, and the collector slows its imports
    requests = _detach_stream(0, "rb")
    replies = _detach_stream(1, "wb")
    jobs: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_receive_jobs, args=(requests, jobs), daemon=True).start()
    replies.write(READY)
    while True:
        replies.flush()
        pickle.dump(run_job(jobs.get()), replies)


def run_job(job: bytes) -> bytes | str:
    """Return the PNG that a pickled job draws, which is empty if it draws none, or the text of its error."""
    try:
        with warnings.catch_warnings(action="ignore"):  # matplotlib warns of empty axes and of missing glyphs
            module_name, function_name, arguments = pickle.loads(job)
            function = getattr(import_module(f".{module_name}", __package__), function_name)
            return function(*arguments) or b""
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _detach_stream(descriptor: int, mode: str) -> Any:
    """Return a private copy of a standard stream. Libraries, which may print to it or probe it, get the null device."""
    stream = os.fdopen(os.dup(descriptor), mode)
    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    return stream


def _receive_jobs(requests: BinaryIO, jobs: SimpleQueue[bytes]) -> None:
    """Queue each job, and end this process when the pipe closes. It closes however the parent ends."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(requests))
    os._exit(0)
