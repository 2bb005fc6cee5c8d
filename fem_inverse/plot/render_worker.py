"""Have pictures drawn by a child process, while this one solves and writes.

There are two reasons for a child. matplotlib and pyvista take longer to import than to draw, so the child starts first
and warms up. And where there is no renderer, VTK kills its process. This module imports nothing heavy, so that the
child can start before the solver loads.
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

RENDER_TIMEOUT = 600.0  # seconds, after which a job is taken to hang
POLL_INTERVAL = 0.2  # seconds of waiting at a time, since on Windows Ctrl-C does not end a wait
MAX_ERROR_LENGTH = 200  # characters of pyvista's error that fit in a note
NO_RENDERER = (
    "nothing here can render; on Debian or Ubuntu, install libegl1 libegl-mesa0 libgl1-mesa-dri, or libosmesa6"
)
# The folder of the package comes last on the path, for a clone that is not installed.
CHILD_SCRIPT = "import sys; sys.path.append(sys.argv[1]); from fem_inverse.plot.child import serve; serve()"


class RenderOutcome(NamedTuple):
    """The PNG that a job drew, or the `error` that tells the user why it drew none."""

    png: bytes = b""
    error: str = ""


class RenderError(Exception):
    """A job drew nothing. The message says why."""


class JobFailed(RenderError):
    """The function that draws raised an exception in the child, which is still alive."""


class JobTimedOut(RenderError):
    """The child did not reply in time, and was killed."""


class ChildDied(RenderError):
    """The child ended before it replied, or could not be started."""


class RenderWorker:
    """Runs drawing jobs in a child process, in the order in which they are submitted.

    The child starts with the first job, and again if a job has killed it. Leaving the `with` block ends it.
    """

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1)  # its one thread talks to the child
        self._child: subprocess.Popen[bytes] | None = None
        self._child_lock = threading.Lock()
        self._is_closed = False
        self._renderer_error = ""  # once pyvista has killed the child or hung, this says so, and it is not tried again

    def __enter__(self) -> "RenderWorker":
        return self

    def __exit__(self, *_: object) -> None:
        with self._child_lock:
            self._is_closed = True
            if self._child:
                self._child.kill()
        self._executor.shutdown(cancel_futures=True)
        self._stop_child()

    def warm_up(self, charts: bool, scenes: bool) -> None:
        """Load the libraries, the fonts and the renderer. The renderer comes first, since it may kill the child."""
        if scenes:
            self.submit_scene("warm_up")
        if charts:
            self.submit_chart("warm_up")

    def submit_chart(self, function: str, *arguments: Any) -> Future[RenderOutcome]:
        """Queue a call of a function in the module `charts`."""
        return self._executor.submit(self._draw_with_matplotlib, "charts", function, arguments)

    def submit_scene(self, function: str, *arguments: Any, timed: bool = True) -> Future[RenderOutcome]:
        """Queue a call of a function in the module `scene`. Unless it is `timed`, it may take any time."""
        timeout = RENDER_TIMEOUT if timed else threading.TIMEOUT_MAX
        return self._executor.submit(self._draw_with_pyvista, function, arguments, timeout)

    def submit_fields(self, *arguments: Any) -> Future[RenderOutcome]:
        """Queue the picture of a 2-d or 3-d body: that of `scene`, or that of `sections` if pyvista cannot draw."""

        def draw() -> RenderOutcome:
            outcome = self._draw_with_pyvista("picture", arguments, RENDER_TIMEOUT)
            if outcome.error:
                return self._draw_with_matplotlib("sections", "picture", arguments)
            return outcome

        return self._executor.submit(draw)

    def _draw_with_matplotlib(self, module: str, function: str, arguments: tuple[Any, ...]) -> RenderOutcome:
        try:
            return RenderOutcome(self._call_in_child(module, function, arguments, RENDER_TIMEOUT))
        except RenderError as error:
            return RenderOutcome(error=str(error))

    def _draw_with_pyvista(self, function: str, arguments: tuple[Any, ...], timeout: float) -> RenderOutcome:
        """Call a function of `scene`, unless an earlier call has killed the child or hung."""
        if not self._renderer_error:
            try:
                return RenderOutcome(self._call_in_child("scene", function, arguments, timeout))
            except JobFailed as error:
                return RenderOutcome(error=f"pyvista failed ({str(error)[:MAX_ERROR_LENGTH]})")
            except JobTimedOut as error:
                self._renderer_error = str(error)
            except ChildDied:
                self._renderer_error = NO_RENDERER
        return RenderOutcome(error=self._renderer_error)

    def _call_in_child(self, module: str, function: str, arguments: tuple[Any, ...], timeout: float) -> bytes:
        """Send the child one job, and return the PNG with which it replies. Raise a `RenderError` if there is none."""
        job = pickle.dumps((module, function, arguments))
        timed_out = threading.Event()

        def kill_on_timeout() -> None:
            timed_out.set()
            child = self._child
            if child:
                child.kill()

        timer = threading.Timer(timeout, kill_on_timeout)
        timer.start()
        try:
            requests, replies = self._pipes()
            pickle.dump(job, requests)
            requests.flush()
            reply = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._stop_child()
            if timed_out.is_set():
                raise JobTimedOut("rendering took too long") from None
            raise ChildDied("the process that draws has ended") from None
        finally:
            timer.cancel()
        if isinstance(reply, str):
            raise JobFailed(reply)
        return reply

    def _pipes(self) -> tuple[Any, Any]:
        """Return the pipes to the child and from it. Start a child first if none is alive."""
        if self._child is None or self._child.poll() is not None:
            self._stop_child()
            with self._child_lock:
                if self._is_closed:
                    raise BrokenPipeError
                self._child = _start_child()
            for line in self._child.stdout or ():
                if line.endswith(READY):
                    break
        return self._child.stdin, self._child.stdout

    def _stop_child(self) -> None:
        with self._child_lock:
            child = self._child
            self._child = None
        if child:
            with suppress(OSError), child:  # leaving this block closes the pipes, and drops whatever was not sent
                child.kill()
            child.wait()


def wait_for(job: Future[RenderOutcome]) -> RenderOutcome:
    """Wait for the outcome of a job, in a way that Ctrl-C can end on every system."""
    while not job.done():
        wait([job], POLL_INTERVAL)
    return job.result()


def _start_child() -> subprocess.Popen[bytes]:
    """Start a Python process that runs `child.serve`, with pipes for its stdin and stdout."""
    return subprocess.Popen(
        # -P keeps the working folder, which holds the user's files, off the child's import path.
        [sys.executable, "-P", "-c", CHILD_SCRIPT, str(Path(__file__).parents[2])],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # its idle threads would spin on the solver's cores
        # Ctrl-C at the terminal must not reach the child: the parent decides whether to finish the picture.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
