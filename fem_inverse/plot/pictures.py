"""Add the pictures and the HTML report to a folder that already holds the numbers."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from ..forward.fields import Fields
from ..inverse.result import Result
from ..io.folder import staged
from ..io.results import field_name
from .report import report_page

DPI = 110
NO_PYVISTA = 'pyvista is not installed; install the extra `plot` (in the project\'s folder: pip install ".[plot]")'
NO_RENDERER = (
    "nothing here can render; on Debian or Ubuntu, install libegl1 libegl-mesa0 libgl1-mesa-dri, or libosmesa6"
)


def add_pictures(result: Result, folder: Path, plots: bool = True) -> list[str]:
    """Returns what could not be drawn, with the remedy."""
    with staged(folder) as stage:
        notes = []
        if plots:
            from .charts import coefficient_figure

            coefficient_figure(result).savefig(stage / "coefficient.png", dpi=DPI)
            notes = draw_fields(result.fields, (result.curve or {}).get("points"), folder, stage)
        pictures = {path.stem: path.read_bytes() for path in sorted(stage.glob("*.png"), key=lambda path: path.stem)}
        (stage / "report.html").write_text(report_page(result, pictures, notes), encoding="utf-8", errors="replace")
    return notes


def draw_fields(fields: list[Fields], curve: list[list[float]] | None, folder: Path, stage: Path) -> list[str]:
    for number, own in enumerate(fields):
        picture = stage / field_name(number, ".png")
        if own.cell_type.startswith("line"):
            from .charts import profile_figure

            profile_figure(own, None if number else curve).savefig(picture, dpi=DPI)
        elif obstacle := _render(folder, number, picture):
            picture.unlink(missing_ok=True)
            return [f"{picture.name} was not drawn: {obstacle}. {field_name(number, '.vtu')} opens in ParaView"]
    return []


def show_window(folder: Path) -> str:
    """Returns why no window opened, or an empty text."""
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display to open a window on"
    return _render(folder, 0, None)


def _render(folder: Path, number: int, picture: Path | None) -> str:
    if find_spec("pyvista") is None:
        return NO_PYVISTA
    # -P keeps the working folder, which holds the user's files, off the child's import path.
    command = [
        sys.executable,
        "-P",
        "-m",
        "fem_inverse.plot.scene",
        str(folder),
        str(number),
        *([str(picture)] if picture else []),
    ]
    try:
        child = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=600 if picture else None
        )
    except subprocess.TimeoutExpired:
        return "rendering took too long"
    if child.returncode == 0 and (picture is None or picture.exists()):
        return ""
    return (
        f"pyvista failed ({child.stderr.strip().splitlines()[-1][:200]})"
        if "Traceback" in child.stderr
        else NO_RENDERER
    )
