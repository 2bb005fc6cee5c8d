"""Have pictures drawn by a child process, while this one solves and writes.

matplotlib and pyvista take longer to import than to draw, so the child starts first and rehearses; and without a
renderer, VTK kills its process. This module imports nothing heavy, so that the child can start before the solver loads.
"""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .child import READY

RENDERING = 600.0  # seconds, after which a picture is taken to hang
GLANCE = 0.2  # seconds of waiting at a time, since on Windows Ctrl-C does not end a wait
LONGEST_ERROR = 200  # characters, to fit in a note
NO_RENDERER = (
    "nothing here can render; on Debian or Ubuntu, install libegl1 libegl-mesa0 libgl1-mesa-dri, or libosmesa6"
)
TOO_LONG, ENDED = "rendering took too long", "the process that draws has ended"
# The folder of the package comes last on the path, for a clone that is not installed.
START = "import sys; sys.path.append(sys.argv[1]); from fem_inverse.plot.child import serve; serve()"


class Drawn(NamedTuple):
    png: bytes = b""
    obstacle: str = ""


class Painter:
    """Draws in the order of asking. The child starts with the first job, and again if a job has killed it."""

    def __init__(self) -> None:
        self._errands = ThreadPoolExecutor(1)
        self._child: subprocess.Popen[bytes] | None = None
        self._starting, self._closed = threading.Lock(), False
        self._no_scenes = ""  # why, once that is known

    def __enter__(self) -> "Painter":
        return self

    def __exit__(self, *_: object) -> None:
        with self._starting:
            self._closed = True
            if self._child:
                self._child.kill()
        self._errands.shutdown(cancel_futures=True)
        self._dismiss()

    def rehearse(self, charts: bool, scenes: bool) -> None:
        """Load the libraries, the fonts and the renderer. That comes first, since it may cost the child its life."""
        if scenes:
            self.scene("rehearse")
        if charts:
            self.chart("rehearse")

    def chart(self, function: str, *arguments: Any) -> Future[Drawn]:
        """Call a function of `charts`."""
        return self._errands.submit(self._draw, "charts", function, arguments, RENDERING)

    def body(self, *arguments: Any) -> Future[Drawn]:
        """The picture of `scene`; or, if pyvista cannot make it, that of `sections`."""

        def draw() -> Drawn:
            rendered = self._render("picture", arguments, RENDERING)
            return self._draw("sections", "picture", arguments, RENDERING) if rendered.obstacle else rendered

        return self._errands.submit(draw)

    def scene(self, function: str, *arguments: Any, timed: bool = True) -> Future[Drawn]:
        """Call a function of `scene`."""
        return self._errands.submit(self._render, function, arguments, RENDERING if timed else threading.TIMEOUT_MAX)

    def _render(self, function: str, arguments: tuple[Any, ...], seconds: float) -> Drawn:
        if not self._no_scenes:
            png, obstacle = self._draw("scene", function, arguments, seconds)
            if obstacle not in (ENDED, TOO_LONG):
                return Drawn(png, obstacle and f"pyvista failed ({obstacle[:LONGEST_ERROR]})")
            self._no_scenes = NO_RENDERER if obstacle == ENDED else obstacle
        return Drawn(obstacle=self._no_scenes)

    def _draw(self, module: str, function: str, arguments: tuple[Any, ...], seconds: float) -> Drawn:
        reply = self._ask(pickle.dumps((module, function, arguments)), seconds)
        return Drawn(reply) if isinstance(reply, bytes) else Drawn(obstacle=reply)

    def _ask(self, job: bytes, seconds: float) -> bytes | str:
        late = threading.Event()

        def give_up() -> None:
            late.set()
            if child := self._child:
                child.kill()

        timer = threading.Timer(seconds, give_up)
        timer.start()
        try:
            orders, replies = self._pipes()
            pickle.dump(job, orders)
            orders.flush()
            return pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._dismiss()
            return TOO_LONG if late.is_set() else ENDED
        finally:
            timer.cancel()

    def _pipes(self) -> tuple[Any, Any]:
        """To a child that is alive, and from it."""
        if self._child is None or self._child.poll() is not None:
            self._dismiss()
            with self._starting:
                if self._closed:
                    raise BrokenPipeError
                self._child = _start()
            for line in self._child.stdout or ():
                if line.endswith(READY):
                    break
        return self._child.stdin, self._child.stdout

    def _dismiss(self) -> None:
        with self._starting:
            child, self._child = self._child, None
        if child:
            with suppress(OSError), child:  # closes the pipes, with whatever was not sent
                child.kill()
            child.wait()


def outcome(job: Future[Drawn]) -> Drawn:
    while not job.done():
        wait([job], GLANCE)
    return job.result()


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        # -P keeps the working folder, which holds the user's files, off the child's import path.
        [sys.executable, "-P", "-c", START, str(Path(__file__).parents[2])],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # its idle threads would spin on the solver's cores
        # Away from Ctrl-C at the terminal: the parent decides whether to finish the picture.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
