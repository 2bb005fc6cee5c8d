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
# Each name maps to its function, and to the least and the greatest number of its arguments.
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
    """A node of an expression tree, which applies its `function` to the values of its `operands`.

    A leaf has no operands, and applies its `function` to the mapping of all the variables. `kind` is the name of a
    function, or that of the operator in Python's grammar, such as "Add" or "Compare".
    """

    kind: str
    function: Callable[..., Any]
    operands: tuple["Node", ...] = ()
    variables: frozenset[str] = frozenset()
    name: str = ""  # A leaf that reads a variable or an unknown curve keeps its name here.

    def __call__(self, values: Mapping[str, Any]) -> Any:
        if not self.operands:
            return self.function(values)
        return self.function(*[operand(values) for operand in self.operands])

    def walk(self) -> Iterator["Node"]:
        """Yield all the nodes in post-order, so that the innermost come first."""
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
class ComparisonChain:
    """A chain such as a < b <= c, which is 1 where it holds and 0 elsewhere."""

    tests: tuple[Callable[..., Any], ...]

    def __call__(self, *values: Any) -> Any:
        outcomes = [test(values[i], values[i + 1]) for i, test in enumerate(self.tests)]
        return 1.0 * reduce(np.logical_and, outcomes)


def curve_value(name: str, variable: str, values: Mapping[str, Any]) -> Any:
    """Evaluate an unknown curve at its variable. The first guess of a curve is a plain number."""
    curve = values[name]
    return curve(values[variable]) if callable(curve) else curve


class Expression:
    """A parsed expression; `variables` are the names that it needs.

    `curves` maps those names that are unknown curves to their variables.
    """

    def __init__(self, text: str, curves: Mapping[str, str] | None = None) -> None:
        """Parse the text by Python's grammar, and refuse all that is not arithmetic."""
        limits.require_at_most(len(text), limits.EXPRESSION_LENGTH, "characters in an expression")
        self.text = text
        self._curves = curves or {}
        source = " ".join(text.translate(_TYPOGRAPHY).split())
        if stray := re.search(r"[^\w +\-*/().,<>=!]", source, re.ASCII):
            raise self._refusal(f"the character {quoted(stray[0])} is not allowed")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval")
        except SyntaxError as error:
            position = max((error.offset or 1) - 1, 0)
            raise self._refusal(f"{error.msg} near {quoted(source[position:], 15)}") from None
        except (RecursionError, MemoryError):
            raise self._refusal("it is nested too deeply") from None
        with np.errstate(all="ignore"):
            self.root = self._build(tree.body, 0)
        self.variables = set(self.root.variables)

    def __call__(self, **values: Any) -> Any:
        return self.root(values)

    def __reduce__(self) -> tuple[type, tuple[str, Mapping[str, str]]]:
        """Pickle the text, since the tree holds lambdas."""
        return Expression, (self.text, self._curves)

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{quoted(self.text)} is not an arithmetic expression: {cause}")

    def _build(self, node: ast.expr, depth: int) -> Node:
        """Translate a Python syntax tree into a tree of `Node`s, with constant folding."""
        limits.require_at_most(depth, limits.EXPRESSION_DEPTH, "levels of nesting in an expression")
        if isinstance(node, ast.Name):
            return self._named_leaf(node.id)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and not isinstance(node.value, bool):
            return self._constant(float(node.value) if abs(node.value) < 1e308 else np.inf)
        kind, function, arguments = self._operation(node)
        operands = tuple(self._build(argument, depth + 1) for argument in arguments)
        variables = frozenset[str]().union(*(operand.variables for operand in operands))
        operation = Node(kind, function, operands, variables)
        return operation if variables else self._constant(float(operation({})))

    def _named_leaf(self, name: str) -> Node:
        if name == "pi":
            return self._constant(np.pi)
        if variable := self._curves.get(name):
            return Node("Curve", partial(curve_value, name, variable), variables=frozenset([name, variable]), name=name)
        return Node("Name", itemgetter(name), variables=frozenset([name]), name=name)

    def _constant(self, value: float) -> Node:
        if not np.isfinite(value):
            raise InputError(f"a constant part of {quoted(self.text)} is not a finite number")
        return Node("Constant", lambda _: value)

    def _operation(self, node: ast.expr) -> tuple[str, Callable[..., Any], list[ast.expr]]:
        """Return the kind, the function and the operands of an operator or a call. Refuse any other syntax."""
        match node:
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return type(op).__name__, _ARITHMETIC[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return type(op).__name__, _ARITHMETIC[type(op)], [operand]
            case ast.BoolOp(op, operands):
                return type(op).__name__, _ARITHMETIC[type(op)], operands
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                return "Compare", ComparisonChain(tuple(_COMPARISONS[type(op)] for op in ops)), [left, *others]
            case ast.Call(ast.Name(name), arguments, []):
                return name, self._called_function(name, arguments), arguments
            case ast.Tuple():
                raise self._refusal("a comma stands outside a function; write decimals with a point")
        raise self._refusal("only numbers, names, + - * / ^, comparisons, and, or, not and functions are allowed")

    def _called_function(self, name: str, arguments: list[ast.expr]) -> Callable[..., Any]:
        """Look up a function by its name, and check the number of its arguments."""
        if name not in FUNCTIONS:
            argument_names = [getattr(argument, "id", "") for argument in arguments]
            hint = f". An unknown curve is written as plain {name}" if argument_names in (["u"], ["t"]) else ""
            raise self._refusal(f"{unknown('function', name, FUNCTIONS)}{hint}")
        function, least, most = FUNCTIONS[name]
        if not least <= len(arguments) <= most:
            count = f"{least} or more" if most > least else str(least)
            raise self._refusal(f"{name} takes {count} argument(s)")
        return function
