"""Netgen's .vol files, cut down to the sections that meshio knows."""

import io
import re
from typing import Any

import meshio
import numpy as np

from ...errors import InputError
from ..files import decode

KNOWN = re.compile(r"dimension|points|materials|bcnames|(point|volume|surface)elements(gi|uv)?|edgesegments(gi2?)?")


def read(raw: bytes) -> Any:
    text = decode(raw)
    pieces = re.split(r"(?m)^([a-z][a-z_0-9]*)[ \t]*\n", text.partition("\nendmesh")[0] + "\n")
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    if "mesh3d" not in sections or "\nendmesh" not in text:
        raise InputError("it does not run from mesh3d to endmesh: it is cut off, or is no Netgen mesh")
    if "edgesegmentsgi3" in sections:  # two nodes come first, and last the number of the edge, counted from 0
        count, *rows = (row.split() for row in re.findall(r"(?m)^[ \t]*\d.*", sections["edgesegmentsgi3"]))
        sections["edgesegments"] = f"{count[0]}\n" + "".join(f"{int(r[-1]) + 1} 0 {r[0]} {r[1]}\n" for r in rows)
    kept = "".join(f"{name}\n{body}\n" for name, body in sections.items() if KNOWN.fullmatch(name))
    heading = "surf1 surf2 p1 p2\n" if re.search(r"(?m)^\s*surf1\s+surf2\s+p1\s+p2\s*$", text) else ""
    mesh = meshio.netgen._netgen.read_buffer(io.StringIO(f"mesh3d\n{heading}{kept}endmesh\n"))
    tags = mesh.cell_data["netgen:index"]
    top = max(block.dim for block in mesh.cells)
    for section, dimension in (("bcnames", top - 1), ("materials", top)):
        for number, name in re.findall(r"(?m)^[ \t]*(\d+)[ \t]+(\S.*?)\s*$", sections.get(section, "")):
            earlier = mesh.cell_sets.get(name, [np.zeros(0, dtype=int)] * len(tags))
            mesh.cell_sets[name] = [
                np.r_[rows, np.flatnonzero(np.equal(own, int(number)) & (block.dim == dimension))]
                for rows, own, block in zip(earlier, tags, mesh.cells, strict=True)
            ]
    return mesh
