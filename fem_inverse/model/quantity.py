"""One form for all the ways to give a function: a number, an expression, a table or a callable."""

import inspect
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..errors import InputError, located, quoted, unknown
from .expression import Expression
from .tabulated import Tabulated


@dataclass(frozen=True)
class Quantity:
    """A function of some named `variables`; `name` says where the user gave it."""

    function: Callable[..., Any]
    variables: frozenset[str]
    name: str

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The value, which need not be finite and broadcasts against the variables."""
        with np.errstate(all="ignore"):
            return self.function(**{name: values[name] for name in self.variables})

    def finite(self, values: Mapping[str, Any], shape: int | tuple[int, ...]) -> Array:
        """The values in the given shape; refused, with the place, where one is not finite."""
        result = np.broadcast_to(np.asarray(self(values), dtype=float), shape)
        if not np.isfinite(result).all():
            first = np.argmin(np.isfinite(result))
            at = ", ".join(f"{k} = {np.broadcast_to(values[k], shape).flat[first]:.6g}" for k in sorted(self.variables))
            raise InputError(f"{self.name} is not a finite number{' at ' if at else ''}{at}")
        return result

    @property
    def is_zero(self) -> bool:
        return not self.variables and bool(np.all(self({}) == 0))


QuantityLike = float | str | Callable[..., Any] | Quantity


def as_quantity(value: QuantityLike, allowed: Iterable[str], name: str) -> Quantity:
    """A callable names its variables by its parameters, such as `lambda x, t: ...`."""
    allowed = list(allowed)
    with located(name):
        if isinstance(value, Quantity):
            function, variables = value.function, set(value.variables)
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            function, variables = Expression(repr(finite_number(value, "it")).removesuffix(".0")), set()
        elif isinstance(value, str | Tabulated):
            function = Expression(value) if isinstance(value, str) else value
            variables = function.variables
        elif callable(value):
            function, variables = _bind(value, allowed)
        else:
            raise InputError(f"expected a number, an expression or a table, not {quoted(value)}")
        for variable in sorted(variables - set(allowed)):
            raise unknown("variable", variable, allowed)
    return Quantity(function, frozenset(variables), name)


def text_of(quantity: Quantity) -> str:
    if isinstance(quantity.function, Tabulated):
        spans = ", ".join(f"{k} = {low:g} to {high:g}" for k, (low, high) in quantity.function.spans.items())
        return "a table over {}, with values from {:g} to {:g}".format(spans, *quantity.function.range)
    return quantity.function.text if isinstance(quantity.function, Expression) else "a Python function"


def finite_number(value: Any, name: str, positive: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not -1e308 < cast(float, value) < 1e308:
        raise InputError(f"{name} must be a finite number, not {quoted(value)}")
    if positive and not float(value) > 0:
        raise InputError(f"{name} must be positive, not {value}")
    return float(value)


@dataclass(frozen=True)
class OfU:
    """Calls a function of u alone, whatever it calls its parameter."""

    function: Callable[[Array], Any]

    def __call__(self, u: Array) -> Any:
        return self.function(u)


def _bind(function: Callable[..., Any], allowed: list[str]) -> tuple[Callable[..., Any], set[str]]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # a built-in that has no signature
        return OfU(function), {"u"}
    required = {p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    if "u" in allowed and "x" not in allowed and len(required) <= 1 and not required & set(allowed) - {"u"}:
        return (OfU(function), {"u"}) if parameters else (function, set())
    return function, required | {p.name for p in parameters if p.name in allowed}
