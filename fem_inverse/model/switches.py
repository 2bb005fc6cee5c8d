"""Where an expression changes abruptly, read from its tree.

A jump lies where the sides of a comparison cross, a corner where those of min or max do or the argument of abs
vanishes, and a narrow peak such as exp(-((t - 3)/1e-6)^2) where an inner sum does. All are zeros of a *switch*.
"""

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from .expression import Comparison, Node

SECTIONS = 128  # into which the bracket of a zero is cut at once
ROUNDS = 7  # of that, which leave 2e-15 of it
_CUTS = np.arange(SECTIONS) / SECTIONS
_LOGICAL = ("Compare", "And", "Or", "Not")


def switches(root: Node, only_jumps: bool = False) -> Iterator[Node]:
    """The innermost come first."""
    for node in root.walk():
        if node.kind == "Compare":
            for left, right in pairwise(node.operands):
                yield from _margins(left, right)
        elif only_jumps:
            continue
        elif node.kind in ("min", "max"):
            yield from (_difference(*pair) for pair in pairwise(node.operands))
        elif node.kind in ("sin", "cos"):  # their zeros and their crests
            yield Node("sin", lambda angle: np.sin(2 * angle), node.operands, node.variables)
        elif node.kind in ("Name", "Add", "Sub", "log", "log10"):
            yield node


def zeros(root: Node, variable: str, grid: Array, values: Mapping[str, Any]) -> Array:
    """The zeros, along a rising grid, of the switches that depend on nothing but `variable` and the given values."""
    found = np.zeros(0)
    for switch in switches(root):
        if variable in switch.variables and switch.variables <= {variable, *values}:
            # An inner zero is where an outer switch may dip across zero and back between two points of the grid.
            at = np.union1d(grid, found) if len(found) else grid
            sign = np.sign(switch({**values, variable: at}))
            crossed = np.flatnonzero((sign[:-1] != sign[1:]) & np.isfinite(sign[:-1] * sign[1:]))
            low, high, rows = at[crossed], at[crossed + 1], np.arange(len(crossed))
            for _ in range(ROUNDS if len(crossed) else 0):
                cuts = np.column_stack([low[:, None] + (high - low)[:, None] * _CUTS, high])
                first = (np.sign(switch({**values, variable: cuts[:, 1:]})) != sign[crossed, None]).argmax(axis=1)
                low, high = cuts[rows, first], cuts[rows, first + 1]
            found = np.union1d(found, high)
    return found


def cell_mean(node: Node, centres: Mapping[str, Any], corners: Mapping[str, Any]) -> Any:
    """The value at the centres of small cells, where a comparison counts by the share of the cell in which it holds.

    So an integral follows a moving edge smoothly. x, y and z in `corners` have a further first axis, over the corners.
    """
    if not node.variables & set("xyz") or not node.operands:
        return node(centres)
    if isinstance(node.function, Comparison):
        links = zip(node.function.tests, pairwise(node.operands), strict=True)
        return _all([_share(test, left, right, centres, corners) for test, (left, right) in links])
    values = [cell_mean(operand, centres, corners) for operand in node.operands]
    if node.kind not in (*_LOGICAL, "where"):
        return node.function(*values)
    truths = [v if n.kind in _LOGICAL else 1.0 * (v != 0) for n, v in zip(node.operands, values, strict=True)]
    if node.kind == "where":
        blend = truths[0] * values[1] + (1 - truths[0]) * values[2]
        return np.where(np.isfinite(blend), blend, node(centres))
    if node.kind == "Not":
        return 1 - truths[0]
    return _all(truths) if node.kind == "And" else 1 - _all([1 - truth for truth in truths])


def _share(test: Any, left: Node, right: Node, centres: Mapping[str, Any], corners: Mapping[str, Any]) -> Any:
    sharp = 1.0 * test(left(centres), right(centres))
    if test in (np.equal, np.not_equal) or not (left.variables | right.variables) & set("xyz"):
        return sharp
    # The corners tell the slope of a margin; the centre tells its level better, where it is curved.
    margins = [(at := margin(corners)) - at.mean(axis=0) + margin(centres) for margin in _margins(left, right)]
    positive = [_positive_share(margin) for margin in margins]
    first_is_less = _all(positive) if right.kind != "abs" or left.kind == "abs" else 1 - _all(positive)
    share = first_is_less if test(0, 1) else 1 - first_is_less
    return np.where(np.isfinite(share), share, sharp)


def _positive_share(corners: Array) -> Array:
    """Of a cell with these values at its corners: exact for a linear function on an interval or a triangle."""
    if len(corners) != 3:
        return np.maximum(corners, 0).sum(axis=0) / np.abs(corners).sum(axis=0)
    a, b, c = np.sort(corners, axis=0)
    cut = np.where(b > 0, 1 - a**2 / ((b - a) * (c - a)), c**2 / ((c - a) * (c - b)))
    return np.where(a * c < 0, cut, np.maximum(a + c, 0) / np.abs(a + c))


def _all(shares: list[Any]) -> Any:
    """The share on which all hold. This is exact for the two edges of a strip, however narrow it is."""
    return np.maximum(reduce(np.add, shares) - (len(shares) - 1), 0)


def _margins(left: Node, right: Node) -> list[Node]:
    """What is positive where left < right. Beside abs(s), the two edges of the strip in which it is the lesser."""
    for inner, bound in ((left, right), (right, left)):
        if inner.kind == "abs":
            centred = inner.operands[0]
            return [
                _difference(bound, centred),
                Node("Add", np.add, (bound, centred), left.variables | right.variables),
            ]
    return [_difference(right, left)]


def _difference(left: Node, right: Node) -> Node:
    return Node("Sub", np.subtract, (left, right), left.variables | right.variables)
