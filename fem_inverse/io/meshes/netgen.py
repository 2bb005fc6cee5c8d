"""Read Netgen's .vol files, by cutting them down to the sections that meshio knows."""

import io
import re
from typing import Any

import meshio
import numpy as np

from ...errors import InputError
from ..files import decode

MESHIO_SECTIONS = re.compile(
    r"dimension|points|materials|bcnames|(point|volume|surface)elements(gi|uv)?|edgesegments(gi2?)?"
)


def read(raw: bytes) -> Any:
    """Return the content of a Netgen file as a meshio mesh, with the names of its boundaries and materials."""
    text = decode(raw)
    body, _, _ = text.partition("\nendmesh")
    pieces = re.split(r"(?m)^([a-z][a-z_0-9]*)[ \t]*\n", body + "\n")
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    if "mesh3d" not in sections or "\nendmesh" not in text:
        raise InputError("it does not run from mesh3d to endmesh: it is cut off, or is no Netgen mesh")
    if "edgesegmentsgi3" in sections:
        sections["edgesegments"] = _plain_edge_segments(sections["edgesegmentsgi3"])
    kept = "".join(f"{name}\n{content}\n" for name, content in sections.items() if MESHIO_SECTIONS.fullmatch(name))
    heading = "surf1 surf2 p1 p2\n" if re.search(r"(?m)^\s*surf1\s+surf2\s+p1\s+p2\s*$", text) else ""
    mesh = meshio.netgen._netgen.read_buffer(io.StringIO(f"mesh3d\n{heading}{kept}endmesh\n"))
    _add_names(mesh, sections)
    return mesh


def _plain_edge_segments(section: str) -> str:
    """Rewrite the section "edgesegmentsgi3" in the form of "edgesegments".

    Each of its rows begins with two nodes, and ends with the number of the edge, counted from 0.
    """
    count, *rows = (line.split() for line in re.findall(r"(?m)^[ \t]*\d.*", section))
    lines = [f"{int(row[-1]) + 1} 0 {row[0]} {row[1]}\n" for row in rows]
    return f"{count[0]}\n" + "".join(lines)


def _add_names(mesh: Any, sections: dict[str, str]) -> None:
    """Add a cell set to the mesh for each named boundary and material."""
    block_tags = mesh.cell_data["netgen:index"]
    mesh_dimension = max(block.dim for block in mesh.cells)
    for section, dimension in (("bcnames", mesh_dimension - 1), ("materials", mesh_dimension)):
        for number, name in re.findall(r"(?m)^[ \t]*(\d+)[ \t]+(\S.*?)\s*$", sections.get(section, "")):
            earlier_members = mesh.cell_sets.get(name, [np.zeros(0, dtype=int)] * len(block_tags))
            members = []
            for earlier, tags, block in zip(earlier_members, block_tags, mesh.cells, strict=True):
                is_member = np.equal(tags, int(number)) & (block.dim == dimension)
                members.append(np.r_[earlier, np.flatnonzero(is_member)])
            mesh.cell_sets[name] = members
