"""The switching functions of an expression, whose zeros are the places where it may change abruptly.

A jump lies where the two sides of a comparison cross. A corner lies where two arguments of min or max cross, or where
the argument of abs vanishes. A narrow peak, such as exp(-((t - 3)/1e-6)^2), lies where an inner sum vanishes. The
switching functions are read from the expression's tree, and their zeros are found by multisection.

A switching function is also a level set function of the region in which a comparison holds. `cell_mean` uses it to
estimate the volume fraction of that region in a cell.
"""

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from .expression import ComparisonChain, Node

SECTIONS = 128  # Each round of multisection cuts the bracket of a zero into so many parts.
MULTISECTION_ROUNDS = 7  # So many rounds leave 2e-15 of the bracket.
_CUT_FRACTIONS = np.arange(SECTIONS) / SECTIONS
_LOGICAL = ("Compare", "And", "Or", "Not")


def switches(root: Node, only_jumps: bool = False) -> Iterator[Node]:
    """Yield the switching functions of an expression, the innermost first."""
    for node in root.walk():
        if node.kind == "Compare":
            for left, right in pairwise(node.operands):
                yield from _level_sets(left, right)
        elif only_jumps:
            continue
        elif node.kind in ("min", "max"):
            yield from (_difference(*pair) for pair in pairwise(node.operands))
        elif node.kind in ("sin", "cos"):  # The sine of the double angle vanishes at their zeros and their extrema.
            yield Node("sin", lambda angle: np.sin(2 * angle), node.operands, node.variables)
        elif node.kind in ("Name", "Add", "Sub", "log", "log10"):
            yield node


def switch_zeros(root: Node, variable: str, grid: Array, values: Mapping[str, Any]) -> Array:
    """Return the zeros in `variable` of the switching functions that need no other variable than those in `values`.

    The zeros are bracketed by the changes of sign along a rising `grid`.
    """
    zeros = np.zeros(0)
    for switch in switches(root):
        if variable in switch.variables and switch.variables <= {variable, *values}:
            # At the zero of an inner switch, an outer one may dip across zero and back between two points of the grid.
            samples = np.union1d(grid, zeros) if len(zeros) else grid
            zeros = np.union1d(zeros, _multisection(switch, variable, samples, values))
    return zeros


def _multisection(switch: Node, variable: str, samples: Array, values: Mapping[str, Any]) -> Array:
    """Narrow each change of sign between two samples by multisection, and return the upper ends of the brackets."""
    signs = np.sign(switch({**values, variable: samples}))
    crossings = np.flatnonzero((signs[:-1] != signs[1:]) & np.isfinite(signs[:-1] * signs[1:]))
    low = samples[crossings]
    high = samples[crossings + 1]
    if not len(crossings):
        return high
    brackets = np.arange(len(crossings))
    for _ in range(MULTISECTION_ROUNDS):
        cuts = np.column_stack([low[:, None] + (high - low)[:, None] * _CUT_FRACTIONS, high])
        has_crossed = np.sign(switch({**values, variable: cuts[:, 1:]})) != signs[crossings, None]
        section = has_crossed.argmax(axis=1)
        low = cuts[brackets, section]
        high = cuts[brackets, section + 1]
    return high


def cell_mean(node: Node, centres: Mapping[str, Any], corners: Mapping[str, Any]) -> Any:
    """Evaluate an expression at the centres of small cells, with each comparison replaced by its volume fraction.

    That is the fraction of the cell in which the comparison holds, so an integral follows a moving edge smoothly.
    x, y and z in `corners` have a further first axis, which runs over the corners of a cell.
    """
    if not node.variables & set("xyz") or not node.operands:
        return node(centres)
    if isinstance(node.function, ComparisonChain):
        links = zip(node.function.tests, pairwise(node.operands), strict=True)
        return _intersection([_volume_fraction(test, left, right, centres, corners) for test, (left, right) in links])
    values = [cell_mean(operand, centres, corners) for operand in node.operands]
    if node.kind not in (*_LOGICAL, "where"):
        return node.function(*values)
    fractions = [
        value if operand.kind in _LOGICAL else 1.0 * (value != 0)
        for operand, value in zip(node.operands, values, strict=True)
    ]
    if node.kind == "where":
        blend = fractions[0] * values[1] + (1 - fractions[0]) * values[2]
        return np.where(np.isfinite(blend), blend, node(centres))
    if node.kind == "Not":
        return 1 - fractions[0]
    if node.kind == "And":
        return _intersection(fractions)
    return 1 - _intersection([1 - fraction for fraction in fractions])  # This is "Or", by De Morgan's law.


def _volume_fraction(test: Any, left: Node, right: Node, centres: Mapping[str, Any], corners: Mapping[str, Any]) -> Any:
    """Return the fraction of each cell in which the comparison `test(left, right)` holds."""
    at_centres = 1.0 * test(left(centres), right(centres))
    if test in (np.equal, np.not_equal) or not (left.variables | right.variables) & set("xyz"):
        return at_centres
    positive_fractions = []
    for level_set in _level_sets(left, right):
        # The corners give the slope of the level set function. If it is curved, the centre gives its level better.
        at_corners = level_set(corners)
        positive_fractions.append(_positive_fraction(at_corners - at_corners.mean(axis=0) + level_set(centres)))
    left_is_less = _intersection(positive_fractions)
    if right.kind == "abs" and left.kind != "abs":  # The level set functions are then positive where right < left.
        left_is_less = 1 - left_is_less
    asks_for_less = test(0, 1)
    fraction = left_is_less if asks_for_less else 1 - left_is_less
    return np.where(np.isfinite(fraction), fraction, at_centres)


def _positive_fraction(corner_values: Array) -> Array:
    """Return the fraction of a cell in which a function with these values at the corners is positive.

    It is exact for a linear function on an interval or a triangle.
    """
    if len(corner_values) != 3:
        return np.maximum(corner_values, 0).sum(axis=0) / np.abs(corner_values).sum(axis=0)
    a, b, c = np.sort(corner_values, axis=0)
    if_cut = np.where(b > 0, 1 - a**2 / ((b - a) * (c - a)), c**2 / ((c - a) * (c - b)))
    if_uncut = np.maximum(a + c, 0) / np.abs(a + c)
    return np.where(a * c < 0, if_cut, if_uncut)


def _intersection(fractions: list[Any]) -> Any:
    """Return the fraction of a cell in which several conditions all hold, if no two of them fail at the same place.

    This is exact for the two edges of a strip, however narrow it is.
    """
    return np.maximum(reduce(np.add, fractions) - (len(fractions) - 1), 0)


def _level_sets(left: Node, right: Node) -> list[Node]:
    """Return the level set function right - left, which is positive where left < right.

    If one side is abs(s), return one function for each edge of the strip in which abs(s) is less than the other side.
    Both are positive inside that strip.
    """
    for side, bound in ((left, right), (right, left)):
        if side.kind == "abs":
            argument = side.operands[0]
            upper_edge = _difference(bound, argument)
            lower_edge = Node("Add", np.add, (bound, argument), left.variables | right.variables)
            return [upper_edge, lower_edge]
    return [_difference(right, left)]


def _difference(left: Node, right: Node) -> Node:
    return Node("Sub", np.subtract, (left, right), left.variables | right.variables)
