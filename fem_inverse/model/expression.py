"""Arithmetic expressions. They are parsed into a tree of NumPy calls, so no text is ever run as code."""

import ast
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import special

from .. import limits
from ..errors import InputError, quoted, unknown

_UNARY = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "cosh", "arctan", "abs")
# name: the function, and the least and most arguments
FUNCTIONS: dict[str, tuple[Callable[..., Any], int, int]] = {name: (getattr(np, name), 1, 1) for name in _UNARY} | {
    "erf": (special.erf, 1, 1),
    "erfc": (special.erfc, 1, 1),
    "arctan2": (np.arctan2, 2, 2),
    "min": (lambda *values: reduce(np.minimum, values), 2, 100),
    "max": (lambda *values: reduce(np.maximum, values), 2, 100),
    "where": (np.where, 3, 3),
}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda value: 1.0 * np.logical_not(value),
    ast.And: lambda *values: 1.0 * reduce(np.logical_and, values),
    ast.Or: lambda *values: 1.0 * reduce(np.logical_or, values),
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_TYPOGRAPHY = str.maketrans({"^": "**", "\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*"})


@dataclass(frozen=True, eq=False)
class Node:
    """`function` of the `operands`; without operands, `function` of the values of the variables.

    `kind` is the name of a function, or that of the operator in Python's grammar, such as "Add" or "Compare".
    """

    kind: str
    function: Callable[..., Any]
    operands: tuple["Node", ...] = ()
    variables: frozenset[str] = frozenset()
    name: str = ""  # of the variable or the unknown curve, in a leaf that reads one

    def __call__(self, values: Mapping[str, Any]) -> Any:
        if not self.operands:
            return self.function(values)
        return self.function(*[operand(values) for operand in self.operands])

    def walk(self) -> Iterator["Node"]:
        """All the nodes, the innermost first."""
        for operand in self.operands:
            yield from operand.walk()
        yield self

    def as_multiple(self) -> tuple[str, float] | None:
        """Return a name and a factor, if the tree is a constant multiple of that one name; otherwise return None."""
        if self.kind in ("Name", "Curve"):
            return self.name, 1.0
        varying = [operand for operand in self.operands if operand.variables]
        if len(varying) != 1:
            return None
        is_numerator = self.kind == "Div" and varying[0] is self.operands[0]
        if not is_numerator and self.kind not in ("Mult", "UAdd", "USub"):
            return None
        multiple = varying[0].as_multiple()
        if multiple is None:
            return None
        name, factor = multiple
        # The operation is linear in its varying operand, so applying it to that operand's factor gives the new factor.
        arguments = [factor if operand.variables else operand({}) for operand in self.operands]
        with np.errstate(all="ignore"):
            return name, float(self.function(*arguments))


@dataclass(frozen=True)
class Comparison:
    """A chain such as a < b <= c, which is 1 where it holds and 0 elsewhere."""

    tests: tuple[Callable[..., Any], ...]

    def __call__(self, *values: Any) -> Any:
        return 1.0 * reduce(np.logical_and, [test(values[i], values[i + 1]) for i, test in enumerate(self.tests)])


def curve_value(name: str, of: str, values: Mapping[str, Any]) -> Any:
    """An unknown curve at its variable. Its first guess is a plain number."""
    return values[name](values[of]) if callable(values[name]) else values[name]


class Expression:
    """A parsed expression; `variables` are the names that it needs. `curves` gives the variable of some of them."""

    def __init__(self, text: str, curves: Mapping[str, str] | None = None) -> None:
        limits.require_at_most(len(text), limits.EXPRESSION_LENGTH, "characters in an expression")
        self.text, self._curves = text, curves or {}
        source = " ".join(text.translate(_TYPOGRAPHY).split())
        if stray := re.search(r"[^\w +\-*/().,<>=!]", source, re.ASCII):
            raise self._refusal(f"the character {quoted(stray[0])} is not allowed")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval")
        except SyntaxError as error:
            raise self._refusal(f"{error.msg} near {quoted(source[max((error.offset or 1) - 1, 0) :], 15)}") from None
        except (RecursionError, MemoryError):
            raise self._refusal("it is nested too deeply") from None
        with np.errstate(all="ignore"):
            self.root = self._build(tree.body, 0)
        self.variables = set(self.root.variables)

    def __call__(self, **values: Any) -> Any:
        return self.root(values)

    def __reduce__(self) -> tuple[type, tuple[str, Mapping[str, str]]]:
        return Expression, (self.text, self._curves)

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{quoted(self.text)} is not an arithmetic expression: {cause}")

    def _build(self, node: ast.expr, depth: int) -> Node:
        limits.require_at_most(depth, limits.EXPRESSION_DEPTH, "levels of nesting in an expression")
        if isinstance(node, ast.Name):
            if node.id == "pi":
                return self._constant(np.pi)
            if of := self._curves.get(node.id):
                return Node(
                    "Curve", partial(curve_value, node.id, of), variables=frozenset([node.id, of]), name=node.id
                )
            return Node("Name", itemgetter(node.id), variables=frozenset([node.id]), name=node.id)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and not isinstance(node.value, bool):
            return self._constant(float(node.value) if abs(node.value) < 1e308 else np.inf)
        kind, function, operands = self._operation(node)
        parts = tuple(self._build(operand, depth + 1) for operand in operands)
        built = Node(kind, function, parts, frozenset().union(*(part.variables for part in parts)))
        return built if built.variables else self._constant(float(built({})))

    def _constant(self, value: float) -> Node:
        if not np.isfinite(value):
            raise InputError(f"a constant part of {quoted(self.text)} is not a finite number")
        return Node("Constant", lambda _: value)

    def _operation(self, node: ast.expr) -> tuple[str, Callable[..., Any], list[ast.expr]]:
        match node:
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return type(op).__name__, _ARITHMETIC[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return type(op).__name__, _ARITHMETIC[type(op)], [operand]
            case ast.BoolOp(op, operands):
                return type(op).__name__, _ARITHMETIC[type(op)], operands
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                return "Compare", Comparison(tuple(_COMPARISONS[type(op)] for op in ops)), [left, *others]
            case ast.Call(ast.Name(name), arguments, []):
                if name not in FUNCTIONS:
                    is_curve = [getattr(argument, "id", "") for argument in arguments] in (["u"], ["t"])
                    hint = f". An unknown curve is written as plain {name}" if is_curve else ""
                    raise self._refusal(f"{unknown('function', name, FUNCTIONS)}{hint}")
                function, least, most = FUNCTIONS[name]
                if not least <= len(arguments) <= most:
                    raise self._refusal(f"{name} takes {least}{' or more' if most > least else ''} argument(s)")
                return name, function, arguments
            case ast.Tuple():
                raise self._refusal("a comma stands outside a function; write decimals with a point")
        raise self._refusal("only numbers, names, + - * / ^, comparisons, and, or, not and functions are allowed")
