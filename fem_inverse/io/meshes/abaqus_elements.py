"""The element types of Abaqus and CalculiX, and how they number their faces."""

import re

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...geometry.checks import unsupported
from .abaqus_deck import Keyword
from .blocks import KINDS, SIDES, Block

# By dimension, how the names begin whose next digits count the nodes: for stress, heat, sound and the rest.
_COUNTED = {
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


def read_elements(keyword: Keyword) -> tuple[Array, Block]:
    """The labels of the elements, and their cells as rows of node labels."""
    name = keyword.option("TYPE").upper()
    dimension, size = _dimension_and_size(name)
    values, counts = keyword.numbers()
    # A beam may list one node more, which orients its section, and CalculiX ignores spare nodes on any line.
    if dimension == 1 or (counts.min() == counts.max() > size):
        rows, whole = keyword.table(1 + size), bool(np.all(counts > size))
    else:  # an element may take several lines, but ends with one
        ends = np.cumsum(counts)
        whole = len(values) % (1 + size) == 0 and np.count_nonzero(ends % (1 + size) == 0) == len(values) // (1 + size)
        rows = values.reshape(-1, 1 + size) if whole else values
    if not whole:
        raise InputError(f"an element of the type {name} does not have {size} nodes; the file may be cut off")
    labels, nodes = rows[:, 0].astype(int), rows[:, 1:].astype(int)
    if not nodes.all():
        raise InputError(f"elements of the type {name} that leave out some of their nodes are not supported")
    kind = KINDS[dimension, size]
    return labels, Block(kind, nodes[:, [0, 2, 1]] if kind == "line3" else nodes)  # from end, middle, end


def _dimension_and_size(name: str) -> tuple[int, int]:
    for dimension, pattern in _COUNTED.items():
        if found := re.match(pattern, name):
            size = int(found[1])
            if (dimension, size) in KINDS:
                return dimension, size
            if dimension == 3 and size in (5, 6, 15):
                raise unsupported(f"{'pyramids' if size == 5 else 'wedges'} of the type {name}")
    if found := re.match(_BEAM, name):
        return 1, 3 if found[1] == "2" else 2
    raise unsupported(f"some of the type {name}")


def face_of(label: str, name: str, block: Block) -> list[int] | None:
    """The corners of the face with this label in elements of the type `name`, or None for the whole element."""
    if block.dimension < 3 and label in ("SPOS", "SNEG", "SP", "SN"):
        return None
    found = re.fullmatch(r"(S|E|END)([1-6])", label)
    side = int(found[2]) - 1 if found else -1
    if found and found[1] == "S" and block.dimension == 2 and is_shell(name):  # CalculiX counts the two faces first
        if side < 2:
            return None
        side -= 2
    if not 0 <= side < len(FACES[block.shape]) or (block.dimension == 1 and not label.startswith("END")):
        raise InputError(f"the face {label} of elements of the type {name} is not supported")
    return FACES[block.shape][side]


def is_shell(name: str) -> bool:
    return bool(re.match(_SHELL, name))
