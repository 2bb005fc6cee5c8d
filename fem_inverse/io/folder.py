"""Put results into a folder so that a failure at any moment harms nothing that was there."""

import json
import os
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import InputError

OURS = re.compile(
    r"report\.(json|html)|(coefficient|predicted|curves)\.csv|(coefficient|fields(-\d+)?)\.(png|vtu)|series(\.pvd|-\d+\.vtu)"
)


def check_writable(folder: Path) -> None:
    """So that a long run does not end with nowhere to go."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"{folder}: cannot write there, since {existing} is {'read-only' if existing.is_dir() else 'not a folder'}"
        )


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden folder to write in, whose files move into `folder` only if all goes well."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        yield Path(name)
        with _uninterrupted():
            # The report comes last: its presence means that the rest is there.
            for path in sorted(Path(name).iterdir(), key=lambda path: path.name == "report.json"):
                path.replace(folder / path.name)


@contextmanager
def replacing(folder: Path, report: dict[str, Any]) -> Iterator[Path]:
    """Like `staged`, for a whole result with its report, and without leaving parts of an earlier one beside it.

    What the new result does not supersede is moved to `previous-N`: a converged result when this one is not,
    a result of the other kind or of another version, and a user's own file that has the name of one of ours.
    """
    with staged(folder) as stage:
        yield stage
        (stage / "report.json").write_text(json.dumps(report, indent=1, allow_nan=False) + "\n", encoding="utf-8")
        earlier = _earlier_report(folder)
        old = [
            path
            for path in folder.iterdir()
            if OURS.fullmatch(path.name)
            and (earlier or (stage / path.name).exists() or path.suffix in (".png", ".html"))
        ]
        supersedes = earlier.get("kind") == report["kind"] and report["converged"] >= bool(earlier.get("converged"))
        if old and not (supersedes and _maker(earlier) == _maker(report)):
            archive = next(path for n in count(1) if not (path := folder / f"previous-{n}").exists())
            archive.mkdir()
            for path in old:
                path.replace(archive / path.name)
        else:
            for path in old:
                if not (stage / path.name).exists():
                    path.unlink()


def _maker(report: dict[str, Any]) -> Any:
    versions = report.get("versions")
    return versions.get("fem-inverse") if isinstance(versions, dict) else None


def _earlier_report(folder: Path) -> dict[str, Any]:
    try:
        report = json.loads((folder / "report.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return report if isinstance(report, dict) and "format" in report else {}


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
