"""Add the pictures and the HTML report to a folder that already holds the numbers."""

import base64
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

from ..forward.fields import Fields
from ..inverse.result import Result
from ..io.output.result_folder import curve_name, field_name
from .report import report_page

DPI = 110
RENDERING = 600  # seconds, after which a renderer is taken to hang
PICTURE = "picture:"  # begins the line in which the child process sends its PNG
NO_PYVISTA = 'pyvista is not installed; install the extra `plot` (in the project\'s folder: pip install ".[plot]")'
NO_RENDERER = (
    "nothing here can render; on Debian or Ubuntu, install libegl1 libegl-mesa0 libgl1-mesa-dri, or libosmesa6"
)


def add_pictures(result: Result, stage: Path, plots: bool = True) -> list[str]:
    """Returns what could not be drawn, with the remedy."""
    notes = []
    if plots:
        from .charts import coefficient_figure, curve_figure

        notes = save_figure(partial(coefficient_figure, result), stage / "coefficient.png")
        for name, curve in result.unknown_curves.items():
            notes += save_figure(partial(curve_figure, name, curve), stage / curve_name(name, ".png"))
        notes += draw_fields(result.fields, curve_points(result.curve), stage)
    pictures = {path.stem: path.read_bytes() for path in sorted(stage.glob("*.png"), key=lambda path: path.stem)}
    (stage / "report.html").write_text(report_page(result, pictures, notes), encoding="utf-8", errors="replace")
    return notes


def save_figure(figure: Callable[[], Any], picture: Path, dpi: int = DPI) -> list[str]:
    """A figure that cannot be drawn costs only its picture, and not the numbers that wait to be saved with it."""
    content = BytesIO()
    try:
        with warnings.catch_warnings(action="ignore"):  # of empty axes, and of glyphs that the font lacks
            figure().savefig(content, format="png", dpi=dpi)
    except Exception as error:
        return [f"{picture.name} was not drawn ({type(error).__name__}: {error})"]
    picture.write_bytes(content.getvalue())
    return []


def curve_points(curve: dict[str, Any] | None) -> list[list[list[float]]]:
    """Of each observation curve in the entry `curve` of a report, the best first."""
    return [own["points"] for own in (curve, *curve.get("others", []))] if curve else []


def draw_fields(fields: list[Fields], curves: list[list[list[float]]], stage: Path) -> list[str]:
    notes = []
    for number, own in enumerate(fields):
        picture = stage / field_name(number, ".png")
        if own.cell_type.startswith("line"):
            from .charts import profile_figure

            notes += save_figure(partial(profile_figure, own, [] if number else curves), picture)
        elif obstacle := _render(stage, number, picture):
            return [*notes, f"{picture.name} was not drawn: {obstacle}. {field_name(number, '.vtu')} opens in ParaView"]
    return notes


def show_window(folder: Path) -> str:
    """Returns why no window opened, or an empty text."""
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display to open a window on"
    return _render(folder, 0, None)


def _render(folder: Path, number: int, picture: Path | None) -> str:
    """The child writes nothing, so if it outlives a kill it cannot disturb the next run."""
    if find_spec("pyvista") is None:
        return NO_PYVISTA
    arguments = [str(folder), str(number), "picture" if picture else "window", str(os.getpid())]
    try:
        child = subprocess.run(
            # -P keeps the working folder, which holds the user's files, off the child's import path.
            [sys.executable, "-P", "-m", "fem_inverse.plot.scene", *arguments],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=RENDERING if picture else None,
            # Away from Ctrl-C at the terminal: the parent decides whether to finish the picture.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except subprocess.TimeoutExpired:
        return "rendering took too long"
    sent = child.stdout.partition(PICTURE)[2].split()
    if child.returncode == 0 and (picture is None or sent):
        if picture:
            picture.write_bytes(base64.b64decode(sent[0]))
        return ""
    return (
        f"pyvista failed ({child.stderr.strip().splitlines()[-1][:200]})"
        if "Traceback" in child.stderr
        else NO_RENDERER
    )
