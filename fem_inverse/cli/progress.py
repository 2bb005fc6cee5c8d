"""Show the library's log while a command works."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from .terminal import printable, warn

log = logging.getLogger("fem_inverse")


class _Shown(logging.Handler):
    """Warnings are printed. The rest replace one another in the `line`, if there is one."""

    line: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            warn(record.getMessage())
        elif self.line is not None:
            self.line.update(self.line.task_ids[0], description=printable(record.getMessage(), sys.stderr))


@contextmanager
def progress(stage: str, is_quiet: bool) -> Iterator[None]:
    """On a terminal, one line with the time so far and the stage, which is gone afterwards. Elsewhere, nothing."""
    shown, level = _Shown(), log.level
    with ExitStack() as stack:
        if not is_quiet and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
            from rich.table import Column

            rest = Column(ratio=1, no_wrap=True)  # of the line: a narrow one cuts the stage short, and not the time
            line = Progress(
                SpinnerColumn("line"),
                TimeElapsedColumn(),
                TextColumn("{task.description}", markup=False, table_column=rest),
                console=Console(stderr=True),
                expand=True,
                transient=True,
                redirect_stdout=False,
                refresh_per_second=4,
            )
            line.add_task(stage, total=None)
            stack.callback(line.stop)  # first, since Ctrl-C may come while it starts, with the cursor hidden
            line.start()
            shown.line = line
        stack.callback(log.setLevel, level)
        stack.callback(log.removeHandler, shown)
        log.setLevel(logging.INFO)
        log.addHandler(shown)
        yield
