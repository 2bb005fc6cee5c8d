"""MED files, through h5py. meshio's own reader fails on several cell types, on accents and on unnamed families."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, quoted
from ...geometry.checks import unsupported
from ..files import decode
from .blocks import Block, as_mesh, in_steps

# Each lists its corners and edges as meshio does, up to a mirror image.
TYPES = {
    "PO1": "vertex",
    "SE2": "line",
    "SE3": "line3",
    "TR3": "triangle",
    "TR6": "triangle6",
    "QU4": "quad",
    "QU8": "quad8",
    "QU9": "quad9",
    "TE4": "tetra",
    "T10": "tetra10",
    "HE8": "hexahedron",
    "H20": "hexahedron20",
    "H27": "hexahedron27",
}
OTHER_TYPES = {"PY5": "pyramid", "P13": "pyramid", "PE6": "wedge", "P15": "wedge", "P18": "wedge", "POG": "polygon"}
NO_PROFILE = "MED_NO_PROFILE_INTERNAL"


def read(path: Path, notices: list[Notice]) -> Any:
    with h5py.File(path, "r") as file:
        name, head = _only(file.get("ENS_MAA", {}), "meshes")
        if head.attrs.get("TYP", 0) or head.attrs.get("REP", 0):
            raise InputError("MED grids and curvilinear coordinates are not supported; save an unstructured mesh")
        mesh = head if "NOE" in head else _only(head, "time steps of the mesh")[1]
        points = _rows(mesh["NOE/COO"])
        families = mesh["FAS"] if "FAS" in mesh else file.get("FAS", {}).get(name, {})
        blocks = [_block(key, cells, families.get("ELEME", {})) for key, cells in mesh.get("MAI", {}).items()]
        _mend_reversed_groups(blocks)
        node_sets = _groups(mesh["NOE"], families.get("NOEUD", {}))
        tags = _cell_tags(file, mesh.get("MAI", {}), has_families="ELEME" in families)
        return as_mesh(points, blocks, point_sets=node_sets, point_data=_fields(file, len(points)), cell_data=tags)


def _only(group: Any, what: str) -> tuple[str, Any]:
    if len(group) != 1:
        raise InputError(f"the MED file holds {len(group)} {what} ({', '.join(map(quoted, group))}); export one")
    return next(iter(group.items()))


def _rows(dataset: Any) -> Array:
    """MED stores a table column by column."""
    return dataset[()].reshape(int(dataset.attrs["NBR"]), -1, order="F")


def _block(key: str, cells: Any, families: Any) -> Block:
    if key not in TYPES:
        raise unsupported(f"some of the type {OTHER_TYPES.get(key, 'that MED calls')} {key}")
    if "NOD" not in cells:
        raise InputError("cells that list their faces are not supported; export the mesh with nodal connectivity")
    return Block(TYPES[key], _rows(cells["NOD"]) - 1, _groups(cells, families))


def _groups(entities: Any, families: Any) -> dict[str, Array]:
    """Each node or cell has one family, which lists the groups that it is in."""
    numbers: dict[str, list[int]] = {}
    for family in families.values() if "FAM" in entities else ():
        for letters in family["GRO/NOM"][()] if "GRO" in family else ():
            numbers.setdefault(decode(letters.tobytes().partition(b"\0")[0]).strip(), []).append(family.attrs["NUM"])
    own = entities["FAM"][()] if numbers else []
    groups = {name: np.flatnonzero(np.isin(own, listed)) for name, listed in numbers.items()}
    return {name: rows for name, rows in groups.items() if len(rows)}


def _mend_reversed_groups(blocks: list[Block]) -> None:
    """Gmsh calls a group without a name G_1D_5, and puts the reversed members of any group 5 into G_1D_-5."""
    top = max((block.dimension for block in blocks), default=0)
    if lost := _merge_reversed([block for block in blocks if block.dimension == top - 1]):
        raise InputError(
            f"Gmsh saved the reversed members of a group apart, as {lost[0]}, and the file does not say to which name "
            "they belong; list the group's members without minus signs, or save the mesh as .msh"
        )
    cells = [block for block in blocks if block.dimension == top]
    if _merge_reversed(cells):  # the mesh still serves, but any of its regions may lack some cells
        for block in cells:
            block.groups.clear()


def _merge_reversed(blocks: list[Block]) -> list[str]:
    """Returns the groups of reversed members that cannot be merged."""
    names, lost = {name for block in blocks for name in block.groups}, []
    named = [name for name in names if not re.fullmatch(r"G_\dD_-?\d+", name)]
    for name in sorted(name for name in names if re.fullmatch(r"G_\dD_-\d+", name)):
        plain = name.replace("-", "")
        lost += [name] if named and plain not in names else []
        for block in blocks:
            block.add(plain, block.groups.pop(name, np.zeros(0, dtype=int)))
    return lost


def _cell_tags(file: Any, cells: Any, has_families: bool) -> dict[str, list[Array]]:
    """The numbers on the cells that may stand for groups in a converted mesh: bare families, and scalar fields."""
    tags = {}
    if not has_families and all("FAM" in own for own in cells.values()):
        numbers = [own["FAM"][()] for own in cells.values()]
        tags = {"cell_tags": numbers} if any(own.any() for own in numbers) else {}
    for name, field in file.get("CHA", {}).items():
        step: Any = next(iter(field.values()), {})
        found = [step.get(f"MAI.{key}/{NO_PROFILE}/CO", ()) for key in cells]
        if [len(own) for own in found] == [own["NOD"].attrs["NBR"] for own in cells.values()]:
            tags[name] = [own[()] for own in found]
    return tags


def _fields(file: Any, nodes: int) -> dict[str, Array]:
    fields: dict[str, Array] = {}
    for name, field in file.get("CHA", {}).items():
        steps = [step for _, step in sorted(field.items()) if "NOE" in step]
        values = [_values(step["NOE"], file, nodes, int(field.attrs["NCO"])) for step in steps]
        fields |= in_steps(name, [step.attrs["PDT"] for step in steps], values)
    return fields


def _values(parts: Any, file: Any, nodes: int, components: int) -> Array:
    """One time of a field. Each of its parts covers the nodes of a profile."""
    values = np.full((nodes, components), np.nan)
    for profile, part in parts.items():
        rows = slice(None) if profile == NO_PROFILE else file["PROFILS"][profile]["PFL"][()] - 1
        values[rows] = part["CO"][()].reshape(-1, components, order="F")
    return values[:, 0] if components == 1 else values
