import os
import re
import select
import subprocess
import sys
import time
from contextlib import suppress

import pytest

PATIENCE = 60  # seconds
# Only a session's own terminal turns Ctrl-C into a signal, and a test runner may have been told to ignore that.
START = """
import fcntl, signal, sys, termios
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
signal.signal(signal.SIGINT, signal.default_int_handler)
from fem_inverse.cli.main import main
sys.exit(main())
"""


class Terminal:
    """The command on a pseudo-terminal. `raw` is all that it has written, with the echo of what was typed."""

    def __init__(self, words, folder, columns):
        import termios

        self.keyboard, screen = os.openpty()
        termios.tcsetwinsize(screen, (24, columns))
        self.raw, self.seen = b"", 0
        self.process = subprocess.Popen(
            [sys.executable, "-c", START, *map(str, words)],
            cwd=folder,
            stdin=screen,
            stdout=screen,
            stderr=screen,
            env=os.environ | {"TERM": "xterm", "COLUMNS": str(columns), "PYTHONUTF8": "1"},
            start_new_session=True,
        )
        os.close(screen)

    @property
    def text(self):
        return re.sub(r"\x1b\[[\d;?]*[A-Za-z]", "", self.raw.decode(errors="replace")).replace("\r\n", "\n")

    @property
    def screen(self):
        """The lines that stay, after those that were erased."""
        lines, row = [""], 0
        for part in re.split(r"(\n|\x1b\[[\d;?]*[A-Za-z])", self.raw.decode(errors="replace").replace("\r", "")):
            row += (part == "\n") - (part == "\x1b[1A")
            lines += [""] * (row == len(lines))
            if part == "\x1b[2K":
                lines[row] = ""
            elif not part.startswith(("\n", "\x1b")):
                lines[row] += part
        return [line for line in lines if line]

    def wait_for(self, pattern):
        deadline = time.monotonic() + PATIENCE
        while not (match := re.compile(pattern).search(self.text, self.seen)):
            assert self._read(deadline), f"no {pattern!r} in:\n{self.text}"
        self.seen = match.end()
        return match

    def answer(self, question, keys):
        self.wait_for(rf"{question}(.|\n)*> $")
        self.type(keys)

    def interrupt(self):
        """Python misses a signal that comes between writing a prompt and starting to read, as no hand could send it."""
        time.sleep(0.3)
        self.type("\x03")

    def type(self, keys):
        os.write(self.keyboard, keys if isinstance(keys, bytes) else keys.encode())

    def finish(self):
        deadline = time.monotonic() + PATIENCE
        while self._read(deadline):
            pass
        return self.process.wait(1)

    def _read(self, deadline):
        chunk = b""
        if select.select([self.keyboard], [], [], max(deadline - time.monotonic(), 0))[0]:
            with suppress(OSError):  # which is how Linux says that the other side has closed
                chunk = os.read(self.keyboard, 65536)
        self.raw += chunk
        return bool(chunk)


@pytest.fixture
def terminal(tmp_path, monkeypatch):
    """Starts the command on a terminal, in a scratch folder."""
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    monkeypatch.chdir(tmp_path)
    started = []

    def start(*words, columns=100):
        started.append(Terminal(words, tmp_path, columns))
        return started[-1]

    yield start
    for session in started:
        session.process.kill()
        session.process.wait()
        os.close(session.keyboard)
