"""Read XML and legacy VTK files. meshio reads the plain ones, which is quick; VTK's readers take all others."""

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
from .blocks import CELL_TYPES, DIMENSIONS, NO_FINAL_NEWLINE
from .eof_guard import GuardedBytes

# meshio's names for VTK's cell types. Polygons and Lagrange cells serve if they have as many nodes as an ordinary cell.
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
LONGEST_LINE = 256  # the most characters in a line of text in a legacy file
NODE_COUNTS = {kind: size for (_, size), kind in CELL_TYPES.items()}
CORNER_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels list their corners row by row
IGNORED_TYPES = (0, 2)  # the empty cell, and a cloud of points
GHOST_CELLS = 1 | 32  # the bits that mark a cell as a copy from another piece, or as hidden
BEYOND_MESHIO = (b"<AppendedData", b"vtkGhostType")  # meshio mixes up raw arrays, and keeps ghost cells
HEADING_BYTES = 300  # enough for the version of a legacy file, and its title of at most 256 letters
# VTK is stopped after a fixed time, plus the time to read the files at a low rate. A sound read is 100 times quicker.
TIMEOUT_SECONDS = 5
MIN_BYTES_PER_SECOND = 200_000
GMSH_GROUPS_NOTICE = Notice(
    "assumed-input",
    "in this format Gmsh keeps only the number of each cell's first group, so groups that overlap lose cells; "
    "check the sizes, or save the mesh as .msh",
)


def read(path: Path, notices: list[Notice]) -> Any:
    """Read a file as a meshio mesh. Text in another encoding is read from a copy in UTF-8."""
    raw = path.read_bytes()
    is_text = b"<AppendedData" not in raw and not re.match(rb"(?i)#.*\n.*\n\s*BINARY", raw)
    text = decode(raw).lstrip().encode() if is_text else raw
    with tempfile.TemporaryDirectory() as folder:
        if text != raw and path.suffix.lower() != ".pvtu":  # a .pvtu file must stay beside its pieces
            path = Path(folder) / path.name
            # The copy is in UTF-8, so it loses the XML declaration, which may name the former encoding.
            path.write_bytes(re.sub(rb"\A<\?xml.*?\?>\s*", b"", text))
        mesh = _read_legacy(path, text, is_text, notices) if text.startswith(b"#") else _read_xml(path, text)
        if mesh is None:
            mesh = _through_vtk(path, Path(folder) / "arrays.npz")
    if b"Created by Gmsh" in text[:HEADING_BYTES] and "CellEntityIds" in mesh.cell_data:
        _mend_gmsh_tags(mesh, notices)
    return mesh


def _read_xml(path: Path, text: bytes) -> Any:
    """Read an XML file with meshio, or return None if meshio cannot read all of it."""
    if b"</VTKFile>" not in text:
        raise InputError("it does not end with </VTKFile>: it is cut off, or is no VTK file")
    if re.search(rb"TimeValues\s*=\s*.\s*[^\s\"']+\s+[^\s\"']", text):
        raise InputError("several time steps in one VTK file are not supported; save the one that you mean")
    counts = re.findall(rb"NumberOfCells\s*=\s*.\s*(\d+)", text)
    if len(counts) == 1 and not any(word in text for word in BEYOND_MESHIO):
        with contextlib.suppress(Exception):
            return _if_complete(meshio.vtu.read(path), int(counts[0]))
    return None


def _read_legacy(path: Path, text: bytes, is_text: bool, notices: list[Notice]) -> Any:
    """Read a legacy file with meshio, or return None if meshio cannot read all of it.

    The format has no closing mark, so a last line without its line end gets a notice.
    """
    has_final_newline = text.rstrip(b" \t").endswith(b"\n")
    ends_in_text = is_text or re.search(rb"\n[A-Z][ -~]*\Z", text[-LONGEST_LINE:])
    if ends_in_text and not has_final_newline:
        notices.append(NO_FINAL_NEWLINE)
    count = re.search(rb"CELL_TYPES +(\d+)", text)
    if count and not any(word in text for word in BEYOND_MESHIO):
        with contextlib.suppress(Exception), GuardedBytes(path) as file:
            return _if_complete(meshio.vtk._main.read_buffer(file), int(count[1]))
    return None


def _if_complete(mesh: Any, cell_count: int) -> Any:
    """Return the mesh if it has so many cells of supported types, and otherwise None."""
    supported = sum(len(block) for block in mesh.cells if block.type in DIMENSIONS)
    return mesh if supported == cell_count else None


def _mend_gmsh_tags(mesh: Any, notices: list[Notice]) -> None:
    """Turn the entity numbers that Gmsh writes into physical tags.

    A minus sign marks a reversed member. But if Gmsh saved all entities, -1 means "no group". A saved point with the
    number -1 shows that it did.
    """
    entity_ids = mesh.cell_data.pop("CellEntityIds")
    dimension = max(block.dim for block in mesh.cells)
    saved_all = any(block.dim == 0 and -1 in ids for block, ids in zip(mesh.cells, entity_ids, strict=True))
    block_tags = [np.where(saved_all & (ids == -1), 0, ids) for ids in entity_ids]
    mesh.cell_data["gmsh:physical"] = block_tags
    if any(block.dim == dimension - 1 and tags.any() for block, tags in zip(mesh.cells, block_tags, strict=True)):
        notices.append(GMSH_GROUPS_NOTICE)


def _through_vtk(path: Path, out: Path) -> Any:
    """Read a file with VTK. Ghost cells are dropped, and the fields are NaN at ghost points."""
    arrays = _run_vtk(path, out)
    point_data = _with_prefix(arrays, "point:")
    cell_data = _with_prefix(arrays, "cell:")
    point_ghosts = point_data.pop("vtkGhostType", np.zeros(0))
    if point_ghosts.any():
        point_data = {name: np.where(point_ghosts == 0, values.T, np.nan).T for name, values in point_data.items()}
    blocks: list[tuple[str, Array]] = []
    block_rows: list[Array] = []
    if "types" in arrays:
        blocks, block_rows = _cell_blocks(arrays, cell_data.pop("vtkGhostType", 0))
    data_by_block = {name: [values[rows] for rows in block_rows] for name, values in cell_data.items()}
    return meshio.Mesh(arrays["points"], blocks, point_data, data_by_block)


def _run_vtk(path: Path, out: Path) -> dict[str, Array]:
    """Run vtk_process.py on a file under a time limit, and return the arrays that it saves in `out`."""
    pieces = re.findall(r'Source="(.*?)"', decode(path.read_bytes())) if path.suffix.lower() == ".pvtu" else []
    files = [path, *(path.parent / piece for piece in pieces)]
    for file in files:
        if not file.is_file():
            raise InputError(f"its piece {file.name} is missing")
    seconds = TIMEOUT_SECONDS + sum(file.stat().st_size for file in files) / MIN_BYTES_PER_SECOND
    command = [sys.executable, "-P", Path(__file__).with_name("vtk_process.py"), path.resolve(), out, str(seconds)]
    run = subprocess.run(list(map(str, command)), stdin=subprocess.DEVNULL, capture_output=True, check=False)
    import_error = re.search(rb"(?:Import|ModuleNotFound)Error: (.*)", run.stderr)
    if import_error:
        raise ImportError(import_error[1].decode(errors="replace"), name="vtk")
    if run.returncode:
        raise InputError("VTK's reader breaks down on it; it may be cut off or damaged")
    with np.load(out) as archive:
        arrays = dict(archive)
    if "complaint" in arrays:
        raise InputError(f"VTK cannot read it ({str(arrays['complaint'])[:150]}); it may be cut off or damaged")
    return arrays


def _with_prefix(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    """Return the arrays whose names have this prefix, under their names without it."""
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _cell_blocks(arrays: dict[str, Array], ghosts: Array | int) -> tuple[list[tuple[str, Array]], list[Array]]:
    """Return meshio's blocks, one for each type and number of nodes, and the rows of VTK's cells in each."""
    types = arrays["types"]
    offsets = arrays["offsets"]
    node_counts = np.diff(offsets)
    is_wanted = ~np.isin(types, IGNORED_TYPES) & (ghosts & GHOST_CELLS == 0)
    blocks = []
    block_rows = []
    for vtk_type in np.unique(types[is_wanted]).tolist():
        is_of_type = is_wanted & (types == vtk_type)
        for count in np.unique(node_counts[is_of_type]).tolist():
            rows = np.flatnonzero(is_of_type & (node_counts == count))
            kinds = [kind for kind in TYPES.get(vtk_type, []) if NODE_COUNTS[kind] == count]
            if not kinds:
                raise unsupported(f"{len(rows)} of the type {OTHER_TYPES.get(vtk_type, vtk_type)} with {count} nodes")
            order = np.array(CORNER_ORDERS.get(vtk_type, range(count)))
            blocks.append((kinds[0], arrays["nodes"][offsets[rows, None] + order]))
            block_rows.append(rows)
    return blocks, block_rows
