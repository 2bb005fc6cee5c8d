"""One writer at a time. The system lets go of the lock of a process that dies, so a kill never blocks a folder."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

PATIENCE = 3.0  # seconds: enough for a run that is only saving, and no wait to speak of behind one that still solves
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)  # as some network file systems answer


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, and leave no trace of it. Raises BlockingIOError if another run holds it."""
    try:
        lock = _acquired(FileLock(path, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
        path.unlink(missing_ok=True)
        marker = path.with_suffix(".pid")  # names its process, so that the next run on that host can tell if it died
        lock = _acquired(SoftFileLock(marker), f". If there is none, delete {marker}")
    try:
        yield
    finally:
        if os.name == "posix":  # on Windows, filelock removes it
            with suppress(OSError):
                path.unlink()  # while it is still held; filelock starts again if it wins a file that is gone
        lock.release()


def _acquired(lock: BaseFileLock, remedy: str = "") -> BaseFileLock:
    try:
        lock.acquire(timeout=PATIENCE)
    except Timeout:
        message = f"another run is writing there; wait for it to end, or name another folder{remedy}"
        raise BlockingIOError(errno.EAGAIN, message, str(Path(lock.lock_file).parent)) from None
    return lock
