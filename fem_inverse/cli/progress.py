"""Show the library's log while a command works."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from .terminal import printable, warn

log = logging.getLogger("fem_inverse")


class _TerminalHandler(logging.Handler):
    """Prints warnings. Other records replace one another in the `progress_line`, if there is one."""

    progress_line: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        line = self.progress_line
        if record.levelno >= logging.WARNING:
            warn(record.getMessage())
        elif line is not None:
            line.update(line.task_ids[0], description=printable(record.getMessage(), sys.stderr))


@contextmanager
def progress(stage: str, is_quiet: bool) -> Iterator[None]:
    """Show the time so far and the current stage in one line, which is erased afterwards.

    If stderr is not a terminal, or with `is_quiet`, only warnings are shown.
    """
    handler = _TerminalHandler()
    previous_level = log.level
    with ExitStack() as stack:
        if not is_quiet and sys.stderr.isatty():
            line = _progress_line(stage)
            # This is registered before the start, since Ctrl-C may come during it, when the cursor is already hidden.
            stack.callback(line.stop)
            line.start()
            handler.progress_line = line
        stack.callback(log.setLevel, previous_level)
        stack.callback(log.removeHandler, handler)
        log.setLevel(logging.INFO)
        log.addHandler(handler)
        yield


def _progress_line(stage: str) -> Any:
    """Return a display of rich, not yet started, with a spinner, the elapsed time and the stage."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
    from rich.table import Column

    # The stage takes the rest of the line, so that a narrow terminal cuts the stage short and not the time.
    stage_column = Column(ratio=1, no_wrap=True)
    line = Progress(
        SpinnerColumn("line"),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False, table_column=stage_column),
        console=Console(stderr=True),
        expand=True,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    line.add_task(stage, total=None)
    return line
