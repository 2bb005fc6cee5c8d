"""Gmsh files. meshio reads the nodes and elements; the groups and fields, which it misreads, are added here."""

import re
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice
from ...geometry.checks import unsupported
from ..files import decode
from .blocks import Labels, in_steps
from .gmsh_sections import Form, NodeData, node_data, node_tags, physical_names, physical_tags, split
from .unverified import notice

SAVE_AGAIN = "save it from Gmsh in the format 4.1 or 2.2"
VERSIONS = {2.0: "2.2", 2.1: "2.2", 2.2: "2.2", 4.0: "4.0", 4.1: "4.1"}


def read(path: Path, notices: list[Notice]) -> Any:
    raw = path.read_bytes()
    if not re.search(rb"\$MeshFormat\s+\S+ +1 ", raw):
        raw = decode(raw).encode()
    if raw.lstrip().startswith(b"$NOD"):
        raise InputError(f"Gmsh's format 1 is not supported; {SAVE_AGAIN}")
    sections = split(raw)
    _check_sections(sections)
    form = _form(sections)
    if form.version == "4.0":
        notices.append(notice("Gmsh 4.0"))
    mesh = _through_meshio(sections, form)
    _add_groups(mesh, sections, form)
    if sections["NodeData"]:
        parts = [node_data(body, form) for body in sections["NodeData"]]
        mesh.point_data = _fields(parts, node_tags(sections["Nodes"][0], form)) | mesh.point_data
    return mesh


def _check_sections(sections: dict[str, list[bytes]]) -> None:
    if sections["ParametricNodes"]:
        raise _parametric()
    if sections["PartitionedEntities"]:
        raise InputError("a partitioned mesh is not supported in the format 4; save it whole, or in the format 2.2")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if not sections[name]:
            raise InputError(f"the Gmsh file has no section ${name}: it is cut off, or was saved without its mesh")
        if len(set(sections[name])) > 1:
            raise InputError(f"the Gmsh file holds several meshes, in {len(sections[name])} sections ${name}; keep one")


def _parametric() -> InputError:
    return InputError("parametric nodes are not supported; save the mesh with Mesh.SaveParametric = 0")


def _form(sections: dict[str, list[bytes]]) -> Form:
    line, _, rest = sections["MeshFormat"][0].partition(b"\n")
    version, binary, size = line.decode().split()
    if float(version) not in VERSIONS:
        raise InputError(f"Gmsh's format {version} is not supported; {SAVE_AGAIN}")
    if binary == "1" and not rest.startswith(np.int32(1).tobytes()):
        raise InputError("a binary Gmsh file with the other byte order is not supported; save it as text")
    # Gmsh writes 4 for the format 4.0, and some other programs for 4.1, whose nodes open with four counts.
    if version == "4" and binary == "0" and len(sections["Nodes"][0].partition(b"\n")[0].split()) == 4:
        version = "4.1"
    return Form(VERSIONS[float(version)], binary == "1", int(size))


def _through_meshio(sections: dict[str, list[bytes]], form: Form) -> Any:
    """meshio sees the nodes, the elements and scikit-fem's groups, and so cannot fail on another section."""
    heading = f"{form.version} {form.binary:d} {form.size}\n".encode() + sections["MeshFormat"][0].partition(b"\n")[2]
    kept = [("MeshFormat", heading), ("Nodes", sections["Nodes"][0]), ("Elements", sections["Elements"][0])]
    kept += [("ElementData", body) for body in sections["ElementData"] if re.match(rb'\d+\s+"skfem:[bs]:', body)]
    with tempfile.TemporaryFile() as file:
        for name, body in kept:
            if name == "ElementData" and not form.binary:
                body = re.sub(rb"np\.\w+\((\S+)\)", rb"\1", body)
            file.writelines([f"${name}\n".encode(), body, f"$End{name}\n".encode()])
        file.seek(0)
        try:
            return meshio.gmsh.main.read_buffer(file)
        except KeyError as error:  # the type of an element, by Gmsh's number or meshio's name
            raise unsupported(f"some of the type {error.args[0]}") from None
        except meshio.ReadError as error:
            if "parametric" in str(error):
                raise _parametric() from None
            if form.binary and form.version == "2.2":
                raise InputError("in the binary format 2.2, nodes must be numbered 1, 2, 3, ...; use 4.1") from None
            raise


def _add_groups(mesh: Any, sections: dict[str, list[bytes]], form: Form) -> None:
    """The groups of cells and of facets as cell sets, under their names or else their numbers."""
    top = max((block.dim for block in mesh.cells), default=0)
    names = physical_names(b"".join(sections["PhysicalNames"]))
    entities = physical_tags(sections["Entities"][0], form) if sections["Entities"] and form.version != "2.2" else {}
    own_tags = mesh.cell_data.pop("gmsh:physical", None)
    mesh.cell_sets = {}
    for index, block in enumerate(mesh.cells):
        if block.dim < top - 1 or not len(block):
            continue
        if own_tags is not None:
            members = {tag: np.flatnonzero(abs(own_tags[index]) == tag) for tag in np.unique(abs(own_tags[index]))}
        elif entities:
            entity = mesh.cell_data["gmsh:geometrical"][index][0]
            members = dict.fromkeys(entities.get((block.dim, entity), []), np.arange(len(block)))
        else:
            members = {}
        for tag in sorted(members.keys() - {0}):
            rows = mesh.cell_sets.setdefault(names.get((block.dim, tag), str(tag)), [None] * len(mesh.cells))
            rows[index] = members[tag] if rows[index] is None else np.union1d(rows[index], members[tag])
    mesh.field_data = {name: np.array([tag, d]) for (d, tag), name in names.items() if d == top - 1}


def _fields(parts: list[NodeData], tags: Array) -> dict[str, Array]:
    """A field may leave nodes out, and one time of it may come in several parts, one for each partition."""
    place = Labels(tags)
    steps: dict[str, list[tuple[NodeData, Array]]] = defaultdict(list)
    for part in parts:
        held = np.isin(part.tags, tags)  # Gmsh also saves the values of nodes that it leaves out
        rows, earlier = place(part.tags[held]), steps[part.name]
        if not earlier or not _continues(*earlier[-1], part, rows):
            earlier.append((part, np.full((len(tags), part.values.shape[1]), np.nan)))
        earlier[-1][1][rows] = part.values[held]
    fields: dict[str, Array] = {}
    for name, found in steps.items():
        values = [array[:, 0] if array.shape[1] == 1 else array for _, array in found]
        fields |= in_steps(name, [part.time for part, _ in found], values)
    return fields


def _continues(first: NodeData, values: Array, part: NodeData, rows: Array) -> bool:
    same = (first.step, first.time, values.shape[1]) == (part.step, part.time, part.values.shape[1])
    return same and bool(np.isnan(values[rows]).any())
