"""Arithmetic expressions. They are parsed into a tree of NumPy calls, so no text is ever run as code."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from .. import limits
from ..errors import InputError, quoted, unknown

Node = Callable[[Mapping[str, Any]], Any]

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


class Expression:
    """A parsed expression; `variables` are the names that it needs."""

    def __init__(self, text: str) -> None:
        limits.require_at_most(len(text), limits.EXPRESSION_LENGTH, "characters in an expression")
        self.text = text
        self.variables: set[str] = set()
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
            self._root = _as_node(self._build(tree.body, 0))

    def __call__(self, **values: Any) -> Any:
        return self._root(values)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Expression, (self.text,)

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{quoted(self.text)} is not an arithmetic expression: {cause}")

    def _build(self, node: ast.expr, depth: int) -> Node | float:
        limits.require_at_most(depth, limits.EXPRESSION_DEPTH, "levels of nesting in an expression")
        if isinstance(node, ast.Name):
            if node.id == "pi":
                return np.pi
            name = node.id
            self.variables.add(name)
            return lambda values: values[name]
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and not isinstance(node.value, bool):
            return self._finite(float(node.value) if abs(node.value) < 1e308 else np.inf)
        function, operands = self._operation(node)
        parts = [self._build(operand, depth + 1) for operand in operands]
        if not any(map(callable, parts)):
            return self._finite(float(function(*parts)))
        nodes = [_as_node(part) for part in parts]
        return lambda values: function(*[child(values) for child in nodes])

    def _finite(self, value: float) -> float:
        if not np.isfinite(value):
            raise InputError(f"a constant part of {quoted(self.text)} is not a finite number")
        return value

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        match node:
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)], [operand]
            case ast.BoolOp(op, operands):
                return _ARITHMETIC[type(op)], operands
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                tests = [_COMPARISONS[type(op)] for op in ops]

                def chain(*v: Any) -> Any:
                    return 1.0 * reduce(np.logical_and, [test(v[i], v[i + 1]) for i, test in enumerate(tests)])

                return chain, [left, *others]
            case ast.Call(ast.Name(name), arguments, []):
                if name not in FUNCTIONS:
                    raise self._refusal(str(unknown("function", name, FUNCTIONS)))
                function, least, most = FUNCTIONS[name]
                if not least <= len(arguments) <= most:
                    raise self._refusal(f"{name} takes {least}{' or more' if most > least else ''} argument(s)")
                return function, arguments
            case ast.Tuple():
                raise self._refusal("a comma stands outside a function; write decimals with a point")
        raise self._refusal("only numbers, names, + - * / ^, comparisons, and, or, not and functions are allowed")


def _as_node(part: Node | float) -> Node:
    return part if callable(part) else lambda values: part
