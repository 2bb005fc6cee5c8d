"""Read Gmsh files. meshio reads the nodes and elements; the groups and fields, which it misreads, are added here."""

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
from .blocks import NodeIndex, step_fields
from .gmsh_sections import MshFormat, NodeData, node_data, node_tags, physical_names, physical_tags, split_sections
from .unverified import unverified_notice

SAVE_AGAIN = "save it from Gmsh in the format 4.1 or 2.2"
VERSIONS = {2.0: "2.2", 2.1: "2.2", 2.2: "2.2", 4.0: "4.0", 4.1: "4.1"}


def read(path: Path, notices: list[Notice]) -> Any:
    """Read a file as a meshio mesh, with its physical groups and its fields on the nodes."""
    raw = path.read_bytes()
    is_binary = re.search(rb"\$MeshFormat\s+\S+ +1 ", raw)
    if not is_binary:
        raw = decode(raw).encode()
    if raw.lstrip().startswith(b"$NOD"):
        raise InputError(f"Gmsh's format 1 is not supported; {SAVE_AGAIN}")
    sections = split_sections(raw)
    _check_sections(sections)
    msh_format = _read_format(sections)
    if msh_format.version == "4.0":
        notices.append(unverified_notice("Gmsh 4.0"))
    mesh = _through_meshio(sections, msh_format)
    _add_groups(mesh, sections, msh_format)
    if sections["NodeData"]:
        parts = [node_data(body, msh_format) for body in sections["NodeData"]]
        mesh.point_data = _fields(parts, node_tags(sections["Nodes"][0], msh_format)) | mesh.point_data
    return mesh


def _check_sections(sections: dict[str, list[bytes]]) -> None:
    """Refuse a file that does not hold exactly one whole mesh of a supported kind."""
    if sections["ParametricNodes"]:
        raise _parametric_error()
    if sections["PartitionedEntities"]:
        raise InputError("a partitioned mesh is not supported in the format 4; save it whole, or in the format 2.2")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if not sections[name]:
            raise InputError(f"the Gmsh file has no section ${name}: it is cut off, or was saved without its mesh")
        if len(set(sections[name])) > 1:
            raise InputError(f"the Gmsh file holds several meshes, in {len(sections[name])} sections ${name}; keep one")


def _parametric_error() -> InputError:
    return InputError("parametric nodes are not supported; save the mesh with Mesh.SaveParametric = 0")


def _read_format(sections: dict[str, list[bytes]]) -> MshFormat:
    """Parse the section $MeshFormat, and refuse a version or a byte order that is not supported."""
    line, _, rest = sections["MeshFormat"][0].partition(b"\n")
    version, binary, size = line.decode().split()
    if float(version) not in VERSIONS:
        raise InputError(f"Gmsh's format {version} is not supported; {SAVE_AGAIN}")
    if binary == "1" and not rest.startswith(np.int32(1).tobytes()):
        raise InputError("a binary Gmsh file with the other byte order is not supported; save it as text")
    # Gmsh writes 4 for the format 4.0, and some other programs for 4.1, whose nodes open with four counts.
    if version == "4" and binary == "0":
        counts, _, _ = sections["Nodes"][0].partition(b"\n")
        if len(counts.split()) == 4:
            version = "4.1"
    return MshFormat(VERSIONS[float(version)], binary == "1", int(size))


def _through_meshio(sections: dict[str, list[bytes]], msh_format: MshFormat) -> Any:
    """Let meshio read only the nodes, the elements and scikit-fem's groups, so that no other section can fail it."""
    format_line = f"{msh_format.version} {msh_format.is_binary:d} {msh_format.size_t_bytes}\n".encode()
    _, _, byte_order_mark = sections["MeshFormat"][0].partition(b"\n")
    heading = format_line + byte_order_mark
    kept = [("MeshFormat", heading), ("Nodes", sections["Nodes"][0]), ("Elements", sections["Elements"][0])]
    kept += [("ElementData", body) for body in sections["ElementData"] if re.match(rb'\d+\s+"skfem:[bs]:', body)]
    with tempfile.TemporaryFile() as file:
        for name, body in kept:
            if name == "ElementData" and not msh_format.is_binary:
                body = re.sub(rb"np\.\w+\((\S+)\)", rb"\1", body)  # meshio writes np.int64(1) under numpy 2
            file.writelines([f"${name}\n".encode(), body, f"$End{name}\n".encode()])
        file.seek(0)
        try:
            return meshio.gmsh.main.read_buffer(file)
        except KeyError as error:  # the key is the type of an element, as Gmsh's number or meshio's name
            raise unsupported(f"some of the type {error.args[0]}") from None
        except meshio.ReadError as error:
            if "parametric" in str(error):
                raise _parametric_error() from None
            if msh_format.is_binary and msh_format.version == "2.2":
                raise InputError("in the binary format 2.2, nodes must be numbered 1, 2, 3, ...; use 4.1") from None
            raise


def _add_groups(mesh: Any, sections: dict[str, list[bytes]], msh_format: MshFormat) -> None:
    """Add the physical groups of cells and of facets as cell sets, under their names or else their numbers."""
    dimension = max((block.dim for block in mesh.cells), default=0)
    names = physical_names(b"".join(sections["PhysicalNames"]))
    entity_tags = {}
    if sections["Entities"] and msh_format.version != "2.2":
        entity_tags = physical_tags(sections["Entities"][0], msh_format)
    cell_tags = mesh.cell_data.pop("gmsh:physical", None)
    mesh.cell_sets = {}
    for index, block in enumerate(mesh.cells):
        if block.dim < dimension - 1 or not len(block):
            continue
        if cell_tags is not None:
            tags = abs(cell_tags[index])
            members = {tag: np.flatnonzero(tags == tag) for tag in np.unique(tags)}
        elif entity_tags:
            entity = mesh.cell_data["gmsh:geometrical"][index][0]
            members = dict.fromkeys(entity_tags.get((block.dim, entity), []), np.arange(len(block)))
        else:
            members = {}
        for tag in sorted(members.keys() - {0}):
            name = names.get((block.dim, tag), str(tag))
            rows = mesh.cell_sets.setdefault(name, [None] * len(mesh.cells))
            rows[index] = members[tag] if rows[index] is None else np.union1d(rows[index], members[tag])
    mesh.field_data = {name: np.array([tag, d]) for (d, tag), name in names.items() if d == dimension - 1}


def _fields(parts: list[NodeData], tags: Array) -> dict[str, Array]:
    """Assemble the sections $NodeData into point data on the nodes with these tags.

    A field may leave nodes out, and one time step of it may come in several parts, one for each partition.
    """
    node_index = NodeIndex(tags)
    steps_by_name: dict[str, list[tuple[NodeData, Array]]] = defaultdict(list)  # each step's first part, and its values
    for part in parts:
        is_in_mesh = np.isin(part.tags, tags)  # Gmsh also saves the values of nodes that it leaves out
        rows = node_index(part.tags[is_in_mesh])
        steps = steps_by_name[part.name]
        if not steps or not _continues(*steps[-1], part, rows):
            steps.append((part, np.full((len(tags), part.values.shape[1]), np.nan)))
        _, values = steps[-1]
        values[rows] = part.values[is_in_mesh]
    fields: dict[str, Array] = {}
    for name, steps in steps_by_name.items():
        times = [part.time for part, _ in steps]
        arrays = [values[:, 0] if values.shape[1] == 1 else values for _, values in steps]
        fields |= step_fields(name, times, arrays)
    return fields


def _continues(first: NodeData, values: Array, part: NodeData, rows: Array) -> bool:
    """Return whether `part` is of the time step that `first` began, and fills some of the gaps in its `values`."""
    is_same_step = (first.step, first.time, values.shape[1]) == (part.step, part.time, part.values.shape[1])
    return is_same_step and bool(np.isnan(values[rows]).any())
