"""Read MED files with h5py. meshio's reader fails on several cell types, on accents and on unnamed families."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, quoted
from ...geometry.checks import unsupported
from ..files import decode
from .blocks import CellBlock, as_meshio, step_fields

# meshio's name for each type of cell. Each lists its corners and edges as meshio does, up to a mirror image.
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
    """Read a file as a meshio mesh, with its groups and its fields on the nodes."""
    with h5py.File(path, "r") as file:
        name, header = _only_member(file.get("ENS_MAA", {}), "meshes")
        if header.attrs.get("TYP", 0) or header.attrs.get("REP", 0):
            raise InputError("MED grids and curvilinear coordinates are not supported; save an unstructured mesh")
        mesh = header
        if "NOE" not in header:
            _, mesh = _only_member(header, "time steps of the mesh")
        points = _table(mesh["NOE/COO"])
        families = mesh["FAS"] if "FAS" in mesh else file.get("FAS", {}).get(name, {})
        blocks = [_block(key, cells, families.get("ELEME", {})) for key, cells in mesh.get("MAI", {}).items()]
        _mend_reversed_groups(blocks)
        node_sets = _groups(mesh["NOE"], families.get("NOEUD", {}))
        tags = _cell_tags(file, mesh.get("MAI", {}), has_families="ELEME" in families)
        return as_meshio(points, blocks, point_sets=node_sets, point_data=_fields(file, len(points)), cell_data=tags)


def _only_member(group: Any, what: str) -> tuple[str, Any]:
    """Return the name and the content of the one member of an HDF5 group, or refuse the file."""
    if len(group) != 1:
        raise InputError(f"the MED file holds {len(group)} {what} ({', '.join(map(quoted, group))}); export one")
    return next(iter(group.items()))


def _table(dataset: Any) -> Array:
    """Read a table, which MED stores column by column."""
    return dataset[()].reshape(int(dataset.attrs["NBR"]), -1, order="F")


def _block(key: str, cells: Any, families: Any) -> CellBlock:
    if key not in TYPES:
        raise unsupported(f"some of the type {OTHER_TYPES.get(key, 'that MED calls')} {key}")
    if "NOD" not in cells:
        raise InputError("cells that list their faces are not supported; export the mesh with nodal connectivity")
    return CellBlock(TYPES[key], _table(cells["NOD"]) - 1, _groups(cells, families))


def _groups(entities: Any, families: Any) -> dict[str, Array]:
    """Return the members of each group among nodes or cells. Each has one family, which lists its groups."""
    if "FAM" not in entities:
        return {}
    families_of_group: dict[str, list[int]] = {}
    for family in families.values():
        if "GRO" not in family:
            continue
        for letters in family["GRO/NOM"][()]:
            name = decode(letters.tobytes().partition(b"\0")[0]).strip()
            families_of_group.setdefault(name, []).append(family.attrs["NUM"])
    family_of_entity = entities["FAM"][()] if families_of_group else []
    groups = {name: np.flatnonzero(np.isin(family_of_entity, numbers)) for name, numbers in families_of_group.items()}
    return {name: rows for name, rows in groups.items() if len(rows)}


def _mend_reversed_groups(blocks: list[CellBlock]) -> None:
    """Put the members that Gmsh saved apart as reversed back into their groups.

    Gmsh calls a group without a name G_1D_5, and puts the reversed members of any group 5 into G_1D_-5.
    """
    dimension = max((block.dimension for block in blocks), default=0)
    orphans = _merge_reversed([block for block in blocks if block.dimension == dimension - 1])
    if orphans:
        raise InputError(
            f"Gmsh saved the reversed members of a group apart, as {orphans[0]}, and the file does not say to which "
            "name they belong; list the group's members without minus signs, or save the mesh as .msh"
        )
    cell_blocks = [block for block in blocks if block.dimension == dimension]
    orphans = _merge_reversed(cell_blocks)
    if orphans:  # the mesh still serves, but any of its regions may lack some cells
        for block in cell_blocks:
            block.groups.clear()


def _merge_reversed(blocks: list[CellBlock]) -> list[str]:
    """Merge each group such as G_1D_-5 into G_1D_5. Return the ones that may belong to a named group instead."""
    names = {name for block in blocks for name in block.groups}
    has_named_groups = any(not re.fullmatch(r"G_\dD_-?\d+", name) for name in names)
    reversed_names = sorted(name for name in names if re.fullmatch(r"G_\dD_-\d+", name))
    orphans = []
    for name in reversed_names:
        unsigned_name = name.replace("-", "")
        if has_named_groups and unsigned_name not in names:
            orphans.append(name)
        for block in blocks:
            block.add(unsigned_name, block.groups.pop(name, np.zeros(0, dtype=int)))
    return orphans


def _cell_tags(file: Any, blocks: Any, has_families: bool) -> dict[str, list[Array]]:
    """Return the numbers on the cells that may stand for groups in a converted mesh.

    These are the numbers of families that the file does not define, and the scalar fields on the cells.
    """
    tags = {}
    if not has_families and all("FAM" in block for block in blocks.values()):
        family_numbers = [block["FAM"][()] for block in blocks.values()]
        if any(numbers.any() for numbers in family_numbers):
            tags["cell_tags"] = family_numbers
    cell_counts = [block["NOD"].attrs["NBR"] for block in blocks.values()]
    for name, field in file.get("CHA", {}).items():
        first_step: Any = next(iter(field.values()), {})
        datasets = [first_step.get(f"MAI.{key}/{NO_PROFILE}/CO", ()) for key in blocks]
        if [len(dataset) for dataset in datasets] == cell_counts:
            tags[name] = [dataset[()] for dataset in datasets]
    return tags


def _fields(file: Any, node_count: int) -> dict[str, Array]:
    """Return the fields on the nodes, at all their times, as point data."""
    fields: dict[str, Array] = {}
    for name, field in file.get("CHA", {}).items():
        steps = [step for _, step in sorted(field.items()) if "NOE" in step]
        values = [_step_values(step["NOE"], file, node_count, int(field.attrs["NCO"])) for step in steps]
        fields |= step_fields(name, [step.attrs["PDT"] for step in steps], values)
    return fields


def _step_values(parts: Any, file: Any, node_count: int, components: int) -> Array:
    """Assemble one time step of a field. Each of its parts covers the nodes of a profile."""
    values = np.full((node_count, components), np.nan)
    for profile, part in parts.items():
        rows = slice(None) if profile == NO_PROFILE else file["PROFILS"][profile]["PFL"][()] - 1
        values[rows] = part["CO"][()].reshape(-1, components, order="F")
    return values[:, 0] if components == 1 else values
