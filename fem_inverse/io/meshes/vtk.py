"""VTU and legacy VTK files. meshio reads the plain ones, which is quick; VTK's own readers take all others."""

import contextlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice
from ...geometry.checks import unsupported
from ..files import decode
from .blocks import DIMENSIONS, KINDS, OPEN_END
from .ending import EndingBytes

# meshio's types for those of VTK. Polygons and Lagrange cells serve where they have the size of an ordinary cell.
TYPES = {
    1: ["vertex"],
    3: ["line"],
    4: ["line"],  # a polyline
    5: ["triangle"],
    7: ["triangle", "quad"],  # a polygon
    8: ["quad"],  # a pixel
    9: ["quad"],
    10: ["tetra"],
    11: ["hexahedron"],  # a voxel
    12: ["hexahedron"],
    21: ["line3"],
    22: ["triangle6"],
    23: ["quad8"],
    24: ["tetra10"],
    25: ["hexahedron20"],
    28: ["quad9"],
    29: ["hexahedron27"],
    68: ["line", "line3"],  # from here on, Lagrange cells
    69: ["triangle", "triangle6"],
    70: ["quad", "quad9"],
    71: ["tetra", "tetra10"],
    72: ["hexahedron", "hexahedron27"],
}
OTHER_TYPES = {6: "triangle strip", 13: "wedge", 14: "pyramid", 26: "wedge", 27: "pyramid", 32: "wedge"}
OTHER_TYPES |= {4: "polyline", 7: "polygon", 42: "polyhedron"} | dict.fromkeys(range(68, 75), "Lagrange cell")
LONGEST_LINE = 256  # of text in a legacy file
SIZES = {kind: size for (_, size), kind in KINDS.items()}
ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels list their corners row by row
EMPTY = (0, 2)  # the empty cell, and a cloud of points
GHOST_CELLS = 1 | 32  # the bits that mark a cell as a copy from another piece, or as hidden
BEYOND_MESHIO = (b"<AppendedData", b"vtkGhostType")  # it mixes up raw arrays, and keeps ghost cells
HEADING_BYTES = 300  # the version of a legacy file, and its title of at most 256 letters
SECONDS, BYTES_A_SECOND = 5, 200_000  # VTK is stopped after this time; a sound read is a hundred times quicker
GMSH_GROUPS = Notice(
    "assumed-input",
    "in this format Gmsh keeps only the number of each cell's first group, so groups that overlap lose cells; "
    "check the sizes, or save the mesh as .msh",
)


def read(path: Path, notices: list[Notice]) -> Any:
    raw = path.read_bytes()
    is_text = b"<AppendedData" not in raw and not re.match(rb"(?i)#.*\n.*\n\s*BINARY", raw)
    text = decode(raw).lstrip().encode() if is_text else raw
    with tempfile.TemporaryDirectory() as folder:
        if text != raw and path.suffix.lower() != ".pvtu":  # whose pieces lie beside it
            path = Path(folder) / path.name
            path.write_bytes(re.sub(rb"\A<\?xml.*?\?>\s*", b"", text))  # which may declare the former encoding
        mesh = _read_legacy(path, text, is_text, notices) if text.startswith(b"#") else _read_xml(path, text)
        if mesh is None:
            mesh = _through_vtk(path, Path(folder) / "arrays.npz")
    if b"Created by Gmsh" in text[:HEADING_BYTES] and "CellEntityIds" in mesh.cell_data:
        _mend_gmsh_tags(mesh, notices)
    return mesh


def _read_xml(path: Path, text: bytes) -> Any:
    """The mesh if meshio reads all of it, or else None."""
    if b"</VTKFile>" not in text:
        raise InputError("it does not end with </VTKFile>: it is cut off, or is no VTK file")
    if re.search(rb"TimeValues\s*=\s*.\s*[^\s\"']+\s+[^\s\"']", text):
        raise InputError("several time steps in one VTK file are not supported; save the one that you mean")
    counts = re.findall(rb"NumberOfCells\s*=\s*.\s*(\d+)", text)
    if len(counts) == 1 and not any(word in text for word in BEYOND_MESHIO):
        with contextlib.suppress(Exception):
            return _if_whole(meshio.vtu.read(path), int(counts[0]))
    return None


def _read_legacy(path: Path, text: bytes, is_text: bool, notices: list[Notice]) -> Any:
    """The same for a legacy file, which has no closing mark."""
    if not text.rstrip(b" \t").endswith(b"\n") and (is_text or re.search(rb"\n[A-Z][ -~]*\Z", text[-LONGEST_LINE:])):
        notices.append(OPEN_END)
    count = re.search(rb"CELL_TYPES +(\d+)", text)
    if count and not any(word in text for word in BEYOND_MESHIO):
        with contextlib.suppress(Exception), EndingBytes(path) as file:
            return _if_whole(meshio.vtk._main.read_buffer(file), int(count[1]))
    return None


def _if_whole(mesh: Any, cells: int) -> Any:
    return mesh if sum(len(block) for block in mesh.cells if block.type in DIMENSIONS) == cells else None


def _mend_gmsh_tags(mesh: Any, notices: list[Notice]) -> None:
    """A minus sign marks a reversed member. But -1 is "no group" where all was saved, as the saved points show."""
    tags, top = mesh.cell_data.pop("CellEntityIds"), max(block.dim for block in mesh.cells)
    saved_all = any(block.dim == 0 and -1 in own for block, own in zip(mesh.cells, tags, strict=True))
    tags = mesh.cell_data["gmsh:physical"] = [np.where(saved_all & (own == -1), 0, own) for own in tags]
    if any(block.dim == top - 1 and own.any() for block, own in zip(mesh.cells, tags, strict=True)):
        notices.append(GMSH_GROUPS)


def _through_vtk(path: Path, out: Path) -> Any:
    pieces = re.findall(r'Source="(.*?)"', decode(path.read_bytes())) if path.suffix.lower() == ".pvtu" else []
    files = [path, *(path.parent / piece for piece in pieces)]
    if absent := [file.name for file in files if not file.is_file()]:
        raise InputError(f"its piece {absent[0]} is missing")
    seconds = SECONDS + sum(file.stat().st_size for file in files) / BYTES_A_SECOND
    command = [sys.executable, "-P", Path(__file__).with_name("vtk_process.py"), path.resolve(), out, str(seconds)]
    run = subprocess.run(list(map(str, command)), stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if missing := re.search(rb"(?:Import|ModuleNotFound)Error: (.*)", run.stderr):
        raise ImportError(missing[1].decode(errors="replace"), name="vtk")
    if run.returncode:
        raise InputError("VTK's reader breaks down on it; it may be cut off or damaged")
    with np.load(out) as file:
        arrays = dict(file)
    if "complaint" in arrays:
        raise InputError(f"VTK cannot read it ({str(arrays['complaint'])[:150]}); it may be cut off or damaged")
    point_data, cell_data = (
        {name.removeprefix(owner): values for name, values in arrays.items() if name.startswith(owner)}
        for owner in ("point:", "cell:")
    )
    if (copies := point_data.pop("vtkGhostType", np.zeros(0))).any():
        point_data = {name: np.where(copies == 0, values.T, np.nan).T for name, values in point_data.items()}
    cells, chosen = _cells(arrays, cell_data.pop("vtkGhostType", 0)) if "types" in arrays else ([], [])
    by_block = {name: [values[rows] for rows in chosen] for name, values in cell_data.items()}
    return meshio.Mesh(arrays["points"], cells, point_data, by_block)


def _cells(arrays: dict[str, Array], ghosts: Array | int) -> tuple[list[tuple[str, Array]], list[Array]]:
    """meshio's blocks, one for each type and size, and the rows of VTK's cells that went into each."""
    types, offsets, sizes = arrays["types"], arrays["offsets"], np.diff(arrays["offsets"])
    wanted = ~np.isin(types, EMPTY) & (ghosts & GHOST_CELLS == 0)
    cells, chosen = [], []
    for number in np.unique(types[wanted]).tolist():
        for size in np.unique(sizes[wanted & (types == number)]).tolist():
            rows = np.flatnonzero(wanted & (types == number) & (sizes == size))
            kind = next((kind for kind in TYPES.get(number, []) if SIZES[kind] == size), None)
            if kind is None:
                raise unsupported(f"{len(rows)} of the type {OTHER_TYPES.get(number, number)} with {size} nodes")
            cells.append((kind, arrays["nodes"][offsets[rows, None] + np.array(ORDERS.get(number, range(size)))]))
            chosen.append(rows)
    return cells, chosen
