"""Which format a mesh file has."""

import re
from contextlib import suppress
from pathlib import Path

import meshio
from meshio._helpers import reader_map

from ...errors import InputError

# Each has a module of this name, with a function `read(path, notices)`.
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
    kind = _by_ending(path)
    if kind == "tecplot" and path.suffix.lower() == ".dat":  # which is far more often a plain table
        with suppress(OSError):
            return path.is_file() and format_of(path) == "nastran"
        return False
    return kind is not None or path.suffix.lower() in FOREIGN.split()


def format_of(path: Path) -> str:
    """A key of `VERIFIED`, or meshio's name for another format."""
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
    ending, known = path.suffix.lower(), meshio.extension_to_filetypes
    kinds = [kind for kind, endings in VERIFIED.items() if ending in endings.split()]
    others = known.get("".join(path.suffixes[-2:]).lower()) or known.get(ending, [])
    return next(iter(kinds + [kind for kind in others if kind in reader_map]), None)
