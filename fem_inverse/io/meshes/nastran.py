"""Nastran bulk data, whose coordinate systems and wide element cards meshio's own reader gets wrong in silence."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, some
from ...geometry.checks import unsupported
from ..files import decode
from .blocks import KINDS, UPRIGHT_EDGES_FIRST, Block, Labels, as_mesh, axisymmetric
from .coordinates import from_cylindrical, from_spherical, triad
from .nastran_cards import Card, read_cards

# The dimension of an element, and how many nodes it may have. They follow its number and that of its property.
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
OTHER_CELLS = re.compile(r"C(PENTA|PYRA|HEX|TET|TRI|QUAD|BEND|BEAM)")
# meshio's order of a hexahedron's nodes from that of its card. Only Gmsh writes 27, in an order of its own.
ORDERS = {
    20: UPRIGHT_EDGES_FIRST,
    27: [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26],
}
TITLE_BYTES = 80  # enough for the words with which Gmsh begins, in any encoding
GMSH_NUMBERS = Notice(
    "assumed-input",
    "Gmsh leaves the names of groups out of this format, and by default numbers the boundaries by their curves or "
    "surfaces; check the sizes, or save the mesh as .msh",
)


def read(path: Path, notices: list[Notice]) -> Any:
    cards: dict[str, list[Card]] = defaultdict(list)
    for card in read_cards(path, notices):
        cards[card.name.rstrip("_")].append(card)  # meshio marks the second order with an underscore
    _check_cards(cards, notices)
    points, place = _points(cards), Labels(np.array([card.integer(0) for card in cards["GRID"]]))
    if moved := place.moved(points):
        raise InputError(f"the GRID numbers {some(moved)} each stand at two places; give every node its own number")
    blocks = [block for name in ELEMENTS for block in _blocks(name, cards[name], place)]
    top = max((block.dimension for block in blocks), default=0)
    if any(block.dimension == top - 1 for block in blocks) and _is_from_gmsh(path):
        notices.append(GMSH_NUMBERS)
    return as_mesh(points, blocks)


def _is_from_gmsh(path: Path) -> bool:
    with path.open("rb") as file:
        return decode(file.read(TITLE_BYTES)).split()[:4] == ["$", "Created", "by", "Gmsh"]


def _check_cards(cards: dict[str, list[Card]], notices: list[Notice]) -> None:
    for name, found in cards.items():
        if name not in ELEMENTS and OTHER_CELLS.match(name):
            raise unsupported(f"{len(found)} of the type {name}")
        is_used = name in ELEMENTS or name.startswith(("GRID", "CORD"))
        if is_used and any(field.startswith(("=", "*")) for card in found for field in card.fields):
            raise InputError(f"{name} cards that repeat others with = or * are not supported; write their fields out")
        if name.startswith(AXISYMMETRIC):
            notices.append(axisymmetric(name))
        if name.startswith("CHBDY"):
            message = f"{len(found)} {name} cards are not read, and name no boundary; choose those faces with `where`"
            notices.append(Notice("ignored-cells", message))
    if "GRID" not in cards:
        raise InputError("the deck has no GRID cards; it may be cut off")


def _blocks(name: str, cards: list[Card], place: Labels) -> list[Block]:
    """The elements of one type, grouped by the numbers of their properties."""
    if not cards:
        return []
    dimension, sizes = ELEMENTS[name]
    first, width = 1 if name == "CONROD" else 2, sizes[-1]
    words = np.array([(card.fields[first:] + [""] * width)[:width] for card in cards])
    nodes = np.where(words == "", "0", words).astype(int)
    properties = np.array([card.integer(1) if first == 2 else 0 for card in cards])
    if name == "CTRIAX6":  # its nodes go round the triangle
        nodes = nodes[:, [0, 2, 4, 1, 3, 5]]
    blocks, left = [], len(cards)
    for size in sizes:
        rows = nodes[:, :size].all(axis=1) & ~nodes[:, size:].any(axis=1)
        if rows.any():
            order = ORDERS.get(size, range(size))
            groups = {str(tag): np.flatnonzero(properties[rows] == tag) for tag in np.unique(properties[rows]) if tag}
            blocks.append(Block(KINDS[dimension, size], place(nodes[rows][:, order]), groups))
            left -= rows.sum()
    if left:
        raise InputError(f"{left} {name} cards leave out some of their nodes, which is not supported, or are cut off")
    return blocks


def _points(cards: dict[str, list[Card]]) -> Array:
    default = cards["GRDSET"][0].integer(1) if cards["GRDSET"] else 0
    points = np.array([card.reals(2, 3) for card in cards["GRID"]])
    systems = np.array([card.integer(1, default) for card in cards["GRID"]])
    defined = {card.integer(0): card for kind in "RCS" for card in cards[f"CORD2{kind}"]}
    for system in np.unique(systems):
        points[systems == system] = _in_basic(points[systems == system], system, defined)
    return points


def _in_basic(local: Array, system: int, defined: dict[int, Card]) -> Array:
    """Points of a coordinate system, in the basic one. A CORD2 card gives the origin, then z, then the side of x."""
    if system == 0:
        return local
    if system not in defined:
        raise InputError(
            f"nodes are given in the coordinate system {system}, which no CORD2R, CORD2C or CORD2S card defines; "
            "CORD1 cards are not supported"
        )
    card, others = defined[system], {key: card for key, card in defined.items() if key != system}
    origin, up, side = _in_basic(np.reshape(card.reals(2, 9), (3, 3)), card.integer(1), others)
    if card.name != "CORD2R":
        local = from_cylindrical(local) if card.name == "CORD2C" else from_spherical(local)
    return origin + local @ triad(up - origin, side - origin)[[1, 2, 0]]
