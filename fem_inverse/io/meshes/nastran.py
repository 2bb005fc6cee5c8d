"""Read Nastran bulk data. meshio's reader silently misreads its coordinate systems and its wide element cards."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, first_few
from ...geometry.checks import unsupported
from ..files import decode
from .blocks import CELL_TYPES, UPRIGHT_EDGES_FIRST, CellBlock, NodeIndex, as_meshio, axisymmetry_notice
from .coordinates import from_cylindrical, from_spherical, orthonormal_axes
from .nastran_cards import Card, read_cards

# For each element: its dimension, and the numbers of nodes that it may have. On its card, the nodes follow the
# element's number and the number of its property.
ELEMENTS = {
    name: shape
    for names, shape in {
        "CBAR CBEAM CROD CTUBE CONROD": (1, (2,)),
        "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3": (2, (3,)),
        "CTRIA6 CTRIAX CTRIAX6 CTRAX6 CPLSTN6 CPLSTS6": (2, (3, 6)),
        "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4": (2, (4,)),
        "CQUAD8 CQUADX8 CPLSTN8 CPLSTS8": (2, (4, 8)),
        "CQUAD CQUAD9 CQUADX": (2, (4, 8, 9)),
        "CTETRA": (3, (4, 10)),
        "CHEXA": (3, (8, 20, 27)),
    }.items()
    for name in names.split()
}
AXISYMMETRIC = ("CTRAX", "CTRIAX", "CQUADX")
UNSUPPORTED_CELLS = re.compile(r"C(PENTA|PYRA|HEX|TET|TRI|QUAD|BEND|BEAM)")
# These permutations take a hexahedron's nodes from the card's order to meshio's. Only Gmsh writes 27, in its own order.
HEX_ORDERS = {
    20: UPRIGHT_EDGES_FIRST,
    27: [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26],
}
TITLE_BYTES = 80  # enough for the words with which Gmsh begins, in any encoding
GMSH_NUMBERS_NOTICE = Notice(
    "assumed-input",
    "Gmsh leaves the names of groups out of this format, and by default numbers the boundaries by their curves or "
    "surfaces; check the sizes, or save the mesh as .msh",
)


def read(path: Path, notices: list[Notice]) -> Any:
    """Read a deck as a meshio mesh, whose groups are the numbers of the properties."""
    cards: dict[str, list[Card]] = defaultdict(list)
    for card in read_cards(path, notices):
        cards[card.name.rstrip("_")].append(card)  # meshio marks the second order with an underscore
    _check_cards(cards, notices)
    points = _points(cards)
    node_index = NodeIndex(np.array([card.integer(0) for card in cards["GRID"]]))
    ambiguous = node_index.ambiguous_labels(points)
    if ambiguous:
        raise InputError(
            f"the GRID numbers {first_few(ambiguous)} each stand at two places; give every node its own number"
        )
    blocks = [block for name in ELEMENTS for block in _blocks(name, cards[name], node_index)]
    dimension = max((block.dimension for block in blocks), default=0)
    if any(block.dimension == dimension - 1 for block in blocks) and _is_from_gmsh(path):
        notices.append(GMSH_NUMBERS_NOTICE)
    return as_meshio(points, blocks)


def _is_from_gmsh(path: Path) -> bool:
    with path.open("rb") as file:
        return decode(file.read(TITLE_BYTES)).split()[:4] == ["$", "Created", "by", "Gmsh"]


def _check_cards(cards: dict[str, list[Card]], notices: list[Notice]) -> None:
    """Refuse cards that are not supported, and warn of cards whose meaning is lost."""
    for name, named_cards in cards.items():
        if name not in ELEMENTS and UNSUPPORTED_CELLS.match(name):
            raise unsupported(f"{len(named_cards)} of the type {name}")
        is_used = name in ELEMENTS or name.startswith(("GRID", "CORD"))
        if is_used and any(field.startswith(("=", "*")) for card in named_cards for field in card.fields):
            raise InputError(f"{name} cards that repeat others with = or * are not supported; write their fields out")
        if name.startswith(AXISYMMETRIC):
            notices.append(axisymmetry_notice(name))
        if name.startswith("CHBDY"):
            message = (
                f"{len(named_cards)} {name} cards are not read, and name no boundary; choose those faces with `where`"
            )
            notices.append(Notice("ignored-cells", message))
    if "GRID" not in cards:
        raise InputError("the deck has no GRID cards; it may be cut off")


def _blocks(name: str, cards: list[Card], node_index: NodeIndex) -> list[CellBlock]:
    """Return the elements of one type: a block for each number of nodes, with a group for each property."""
    if not cards:
        return []
    dimension, node_counts = ELEMENTS[name]
    has_property = name != "CONROD"
    first_node = 2 if has_property else 1
    width = node_counts[-1]
    words = np.array([(card.fields[first_node:] + [""] * width)[:width] for card in cards])
    nodes = np.where(words == "", "0", words).astype(int)
    properties = np.array([card.integer(1) if has_property else 0 for card in cards])
    if name == "CTRIAX6":  # its nodes go round the triangle
        nodes = nodes[:, [0, 2, 4, 1, 3, 5]]
    blocks = []
    unread = len(cards)
    for count in node_counts:
        has_count = nodes[:, :count].all(axis=1) & ~nodes[:, count:].any(axis=1)
        if has_count.any():
            order = HEX_ORDERS.get(count, range(count))
            tags = properties[has_count]
            groups = {str(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags) if tag}
            blocks.append(CellBlock(CELL_TYPES[dimension, count], node_index(nodes[has_count][:, order]), groups))
            unread -= has_count.sum()
    if unread:
        raise InputError(f"{unread} {name} cards leave out some of their nodes, which is not supported, or are cut off")
    return blocks


def _points(cards: dict[str, list[Card]]) -> Array:
    """Return the places of the GRID cards in the basic coordinate system."""
    default_system = cards["GRDSET"][0].integer(1) if cards["GRDSET"] else 0
    points = np.array([card.reals(2, 3) for card in cards["GRID"]])
    systems = np.array([card.integer(1, default_system) for card in cards["GRID"]])
    definitions = {card.integer(0): card for kind in "RCS" for card in cards[f"CORD2{kind}"]}
    for system in np.unique(systems):
        points[systems == system] = _to_basic_system(points[systems == system], system, definitions)
    return points


def _to_basic_system(local: Array, system: int, definitions: dict[int, Card]) -> Array:
    """Convert points from a coordinate system to the basic one.

    A CORD2 card gives three points in another system: the origin, one on the z axis, and one on the side of x.
    """
    if system == 0:
        return local
    if system not in definitions:
        raise InputError(
            f"nodes are given in the coordinate system {system}, which no CORD2R, CORD2C or CORD2S card defines; "
            "CORD1 cards are not supported"
        )
    card = definitions[system]
    other_definitions = {number: other for number, other in definitions.items() if number != system}
    defining_points = np.reshape(card.reals(2, 9), (3, 3))
    origin, on_z_axis, in_xz_plane = _to_basic_system(defining_points, card.integer(1), other_definitions)
    if card.name != "CORD2R":
        local = from_cylindrical(local) if card.name == "CORD2C" else from_spherical(local)
    zxy_axes = orthonormal_axes(on_z_axis - origin, in_xz_plane - origin)
    return origin + local @ zxy_axes[[1, 2, 0]]
