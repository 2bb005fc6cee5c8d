"""Read mesh files through meshio, turning each of its ways to fail into one clear error."""

import contextlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from meshio._helpers import reader_map

from .. import limits
from ..arrays import Array
from ..errors import InputError, located, unknown
from ..geometry.convert import as_domain
from ..geometry.domain import Domain
from .files import check_file


def read_mesh(path: str | Path) -> Domain:
    """The mesh in a file of any format that meshio reads, with its boundary names."""
    with located(path):
        return as_domain(read_raw(Path(path)))


def is_mesh_file(path: Path) -> bool:
    # Tecplot's .dat and Nastran's or PERMAS's endings are far more often plain tables.
    return path.suffix.lower() != ".dat" and bool(_formats(path))


def read_field(path: Path, name: str | None) -> tuple[Array, Array]:
    """The nodes of a mesh file, in space, and a scalar field on them."""
    mesh = read_raw(path)
    fields = {key: values for key, values in mesh.point_data.items() if not key.startswith("gmsh:")}
    name = name or (next(iter(fields)) if len(fields) == 1 else "u")
    if name not in fields:
        raise unknown("point field", name, fields)
    values = np.asarray(fields[name], dtype=float).reshape(len(mesh.points), -1)
    if values.shape[1] != 1:
        raise InputError(f"the field {name!r} has {values.shape[1]} components, but u is a scalar")
    if path.suffix.lower() == ".msh":
        _check_node_data(path.read_bytes(), name)
    return np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1]))), values[:, 0]


def _formats(path: Path) -> list[str]:
    known = meshio.extension_to_filetypes
    formats = known.get("".join(path.suffixes[-2:]).lower()) or known.get(path.suffix.lower(), [])
    return [name for name in formats if name in reader_map]


def read_raw(path: Path) -> Any:
    """meshio.read would print while it guesses and call sys.exit when it fails, so its readers are called directly."""
    check_file(path, limits.MESH_FILE_BYTES)
    formats = _formats(path)
    if not formats:
        raise InputError(
            "the ending names no mesh format; use .msh, .vtu, .vtk, .inp, .med, .mesh, .xdmf or another of meshio's"
        )
    if "gmsh" in formats:
        with path.open("rb") as file:
            formats = ["gmsh"] if b"$" in file.read(64) else ["ansys"]
            file.seek(max(path.stat().st_size - 256, 0))
            if formats == ["gmsh"] and not re.search(
                rb"\$End(?!Nodes|Entities|Physical|MeshFormat)\w{8,}\s*\Z", file.read()
            ):
                raise InputError("the Gmsh file is cut off before its end; save or copy it again")
    try:
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()) as said,
            warnings.catch_warnings(action="ignore"),
        ):
            mesh = reader_map[formats[0]](str(path))
    except (Exception, SystemExit) as error:
        if "Incompatible cell data" in str(error) and formats == ["gmsh"]:
            raise InputError(
                "some elements are in physical groups and others are not, as Gmsh's Mesh.SaveAll writes them. "
                "Give the domain a physical group too, and save with Mesh.SaveAll = 0"
            ) from None
        cause = f"{type(error).__name__}: {error}"[:150].rstrip(": ")
        raise InputError(
            f"cannot be read as a mesh in the {formats[0]} format ({cause}); it may be cut off or damaged"
        ) from None
    if re.search(r"cannot handle|skipping.*cell|unsupported", said.getvalue(), re.IGNORECASE):
        raise InputError(f"meshio would leave cells out ({' '.join(said.getvalue().split())[:150]})")
    return mesh


def _check_node_data(raw: bytes, name: str) -> None:
    """meshio ignores the node tags of a Gmsh field and keeps its last time only; refuse where that would matter."""
    sections = [
        s for s in re.findall(rb"\$NodeData\s(.*?)\$EndNodeData", raw, re.DOTALL) if f'"{name}"'.encode() in s[:200]
    ]
    remedy = "export the one field that you mean as .vtu or as a table"
    if len(sections) > 1:
        raise InputError(
            f"the NodeData {name!r} has {len(sections)} time steps, of which only the last could be read; {remedy}"
        )
    version, binary = raw.split(b"$MeshFormat", 1)[1].split(None, 2)[:2]
    if binary != b"0" or not sections:  # meshio itself insists on tags in order in a binary file
        return
    lines = raw.split(b"$Nodes", 1)[1].split(b"$EndNodes", 1)[0].strip().splitlines()[1:]
    tags = [words[0] for words in map(bytes.split, lines) if len(words) == 1 or version.startswith(b"2")]
    if [line.split()[0] for line in sections[0].strip().splitlines()[-len(tags) :]] != tags:
        raise InputError(f"the NodeData {name!r} lists its nodes in another order than the mesh does; {remedy}")
