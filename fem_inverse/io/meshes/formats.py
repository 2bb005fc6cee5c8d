"""Tell the format of a mesh file from its ending and its first bytes."""

import re
from contextlib import suppress
from pathlib import Path

import meshio
from meshio._helpers import reader_map

from ...errors import InputError

# The endings of each verified format. Each has a module of its name, with a function `read(path, notices)`.
VERIFIED = {
    "gmsh": ".msh .msh2 .msh4",
    "abaqus": ".inp",
    "vtk": ".vtu .vtk .pvtu .vtp .vts .vtr .vti",
    "med": ".med .rmed",
    "exodus": ".e .exo .ex2 .exii .g .gen",
    "nastran": ".bdf .nas .fem",
}
# Files of meshers and solvers that nothing here reads, listed so that none is taken for a table or a problem file.
FOREIGN = ".mphtxt .mphbin .mph .unv .cdb .neu .frd .odb .cae .op2 .vtm .pvd .geo"
SAVE_AS = "save the mesh as .msh (Gmsh), .inp, .vtu, .vtk, .med, .exo or .bdf"
HEAD_BYTES = 100_000  # enough to get past the comments and commands at the top of a file


def is_mesh_file(path: Path) -> bool:
    """Return whether a file is meant as a mesh, even if its format cannot be read."""
    kind = _by_ending(path)
    if kind == "tecplot" and path.suffix.lower() == ".dat":  # a .dat file is far more often a plain table
        with suppress(OSError):
            return path.is_file() and format_of(path) == "nastran"
        return False
    return kind is not None or path.suffix.lower() in FOREIGN.split()


def format_of(path: Path) -> str:
    """Return the format of a file: a key of `VERIFIED`, or meshio's name for another format."""
    kind = _by_ending(path)
    if kind is None:
        raise InputError(f"the ending names no mesh format that can be read; {SAVE_AS}")
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if kind == "gmsh" and head.lstrip().startswith(b"("):
        return "ansys"
    if kind == "tecplot" and re.search(rb"(?im)^(BEGIN +BULK|GRID\*?[ \t,]+\d+[ \t,].*\d\.)", head):
        return "nastran"
    return kind


def _by_ending(path: Path) -> str | None:
    """Return the first readable format that has the file's ending. The verified formats come first."""
    ending = path.suffix.lower()
    for kind, endings in VERIFIED.items():
        if ending in endings.split():
            return kind
    double_ending = "".join(path.suffixes[-2:]).lower()  # as in .vol.gz
    meshio_kinds = meshio.extension_to_filetypes.get(double_ending) or meshio.extension_to_filetypes.get(ending, [])
    return next((kind for kind in meshio_kinds if kind in reader_map), None)
