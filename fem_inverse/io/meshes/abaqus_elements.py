"""The element types of Abaqus and CalculiX, and how they number their faces."""

import re

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...geometry.checks import unsupported
from .abaqus_deck import Keyword
from .blocks import CELL_TYPES, SIDES, CellBlock

# For each dimension, the names of the elements for stress, heat, sound and the rest. The digits count the nodes.
_TYPES_WITH_NODE_COUNT = {
    3: r"(?:(?:DC?C|C|AC|EMC|QE?C?|F)3D|SC|CSS)(\d+)",
    2: r"(?:CPS|CPEG?|CG?AX|DCC?(?:AX|2D)|AC(?:AX|2D)|EMC2D|(?:SF)?M3D|R3D|DS|STRI|S)([3-9])",
    1: r"(?:T[23]D|DCC?1D|DCCAX|AC1D|R2D|RAX|RB[23]D)([23])",
}
_BEAM = r"(?:(?:B|PIPE)[23]|D?SAX|MG?AX)([123])"  # the digit is the order; cubic beams have two nodes
_SHELL = r"S|DS|M3D|R3D"
# Masses, springs, dashpots, gaps, couplings and the pipes of a network fill no space.
BODILESS = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|D?GAP|JOINT|ITS|D$"
FACES = SIDES | {
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}


def read_elements(keyword: Keyword) -> tuple[Array, CellBlock]:
    """Return the labels of the elements under *ELEMENT, and their cells as rows of node labels."""
    type_name = keyword.option("TYPE").upper()
    dimension, node_count = _dimension_and_node_count(type_name)
    width = 1 + node_count
    values, counts = keyword.numbers()
    # A beam may list one node more, which orients its section, and CalculiX ignores spare nodes on any line.
    if dimension == 1 or (counts.min() == counts.max() > node_count):
        rows = keyword.table(width)
        is_complete = bool(np.all(counts > node_count))
    else:  # an element may take several lines, but ends at the end of one
        element_ends = np.count_nonzero(np.cumsum(counts) % width == 0)
        is_complete = len(values) % width == 0 and element_ends == len(values) // width
        rows = values.reshape(-1, width) if is_complete else values
    if not is_complete:
        raise InputError(
            f"an element of the type {type_name} does not have {node_count} nodes; the file may be cut off"
        )
    labels = rows[:, 0].astype(int)
    nodes = rows[:, 1:].astype(int)
    if not nodes.all():
        raise InputError(f"elements of the type {type_name} that leave out some of their nodes are not supported")
    kind = CELL_TYPES[dimension, node_count]
    if kind == "line3":  # a deck lists the middle node between the ends, and meshio after them
        nodes = nodes[:, [0, 2, 1]]
    return labels, CellBlock(kind, nodes)


def _dimension_and_node_count(type_name: str) -> tuple[int, int]:
    """Read the dimension and the number of nodes from the name of an element type, or refuse the type."""
    for dimension, pattern in _TYPES_WITH_NODE_COUNT.items():
        match = re.match(pattern, type_name)
        if not match:
            continue
        node_count = int(match[1])
        if (dimension, node_count) in CELL_TYPES:
            return dimension, node_count
        if dimension == 3 and node_count in (5, 6, 15):
            shapes = "pyramids" if node_count == 5 else "wedges"
            raise unsupported(f"{shapes} of the type {type_name}")
    beam = re.match(_BEAM, type_name)
    if beam:
        node_count = 3 if beam[1] == "2" else 2
        return 1, node_count
    raise unsupported(f"some of the type {type_name}")


def face_corners(label: str, type_name: str, block: CellBlock) -> list[int] | None:
    """Return the corners of the face with this label in elements of this type, or None for the whole element."""
    if block.dimension < 3 and label in ("SPOS", "SNEG", "SP", "SN"):
        return None
    match = re.fullmatch(r"(S|E|END)([1-6])", label)
    side = int(match[2]) - 1 if match else -1
    if match and match[1] == "S" and block.dimension == 2 and is_shell(type_name):
        # CalculiX counts the two faces of a shell before its edges.
        if side < 2:
            return None
        side -= 2
    if not 0 <= side < len(FACES[block.shape]) or (block.dimension == 1 and not label.startswith("END")):
        raise InputError(f"the face {label} of elements of the type {type_name} is not supported")
    return FACES[block.shape][side]


def is_shell(type_name: str) -> bool:
    return bool(re.match(_SHELL, type_name))
