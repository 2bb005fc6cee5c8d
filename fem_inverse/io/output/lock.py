"""Lock a folder for one writer at a time.

The system releases the lock of a process that dies, so a run that is killed never blocks a folder.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

# A run waits this many seconds for the lock. That is enough for one that is only saving to finish, and no wait to speak
# of behind one that still solves.
PATIENCE = 3.0
# Some network file systems have no locks, and answer with one of these errors.
LOCKS_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, and leave no trace of it. Raises BlockingIOError if another run holds it."""
    try:
        lock = _acquired(FileLock(path, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in LOCKS_UNSUPPORTED:
            raise
        path.unlink(missing_ok=True)
        # This file names its process, so that the next run on the same host can tell if that has died.
        marker = path.with_suffix(".pid")
        lock = _acquired(SoftFileLock(marker), f". If there is none, delete {marker}")
    try:
        yield
    finally:
        if os.name == "posix":  # On Windows, filelock removes the file.
            with suppress(OSError):
                # Remove it while it is still held. If filelock wins a file that is gone, it starts again.
                path.unlink()
        lock.release()


def _acquired(lock: BaseFileLock, remedy: str = "") -> BaseFileLock:
    """Acquire the lock and return it. If another run holds it, the message of the error ends with the `remedy`."""
    try:
        lock.acquire(timeout=PATIENCE)
    except Timeout:
        message = f"another run is writing there; wait for it to end, or name another folder{remedy}"
        raise BlockingIOError(errno.EAGAIN, message, str(Path(lock.lock_file).parent)) from None
    return lock
