"""One form for all the ways to give a function: a number, an expression, a table or a callable."""

import inspect
import numbers
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast
from uuid import uuid4

import numpy as np

from ..arrays import Array
from ..errors import InputError, located, quoted, unknown
from .expression import Expression, curve_value
from .sensors import CALIBRATION, Sensor
from .tabulated import UNNAMED, Tabulated


class Share(NamedTuple):
    """A sensor's part in a quantity: the `weight` of its rows at each place, or None if the quantity is all its own.

    Under the key `scatter`, the unknowns may hold what noise has done to those rows: a curve of t, or a field.
    """

    sensor: Sensor
    weight: Tabulated | None
    scatter: str
    is_table: bool


@dataclass(frozen=True)
class Quantity:
    """A function of some named `variables`; `name` says where the user gave it.

    In a model it is a measurement too, and is corrected for those errors of its `shares` that the values hold.
    """

    function: Callable[..., Any]
    variables: frozenset[str]
    name: str
    shares: tuple[Share, ...] = ()
    is_plain_number: bool = False  # whether it was given as a number, as a default is, and not as an expression

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The value, which need not be finite and broadcasts against the variables."""
        with np.errstate(all="ignore"):
            return self.corrected(self.function(**{name: values[name] for name in self.variables}), values)

    def corrected(self, read: Any, values: Mapping[str, Any]) -> Any:
        """The true value, from  read = true * (1 + gain) + offset."""
        if values.keys().isdisjoint(self._errors):
            return read
        gain = 0.0
        for sensor, weight, scatter, _ in self.shares:
            share = 1.0 if weight is None else weight(**{name: values[name] for name in weight.variables})
            noise = values[scatter](values["t"]) if scatter in values and "t" in self.variables else 0.0
            read = read - share * (values.get(sensor.key("offset"), 0.0) + noise)
            gain = gain + share * values.get(sensor.key("gain"), 0.0)
        return read / (1 + gain)

    @cached_property
    def names(self) -> frozenset[str]:
        """All that it depends on: its variables, and the keys of its errors."""
        return self.variables | self._errors

    @cached_property
    def _errors(self) -> frozenset[str]:
        return frozenset(key for share in self.shares for key in (share.scatter, *map(share.sensor.key, CALIBRATION)))

    def finite(self, values: Mapping[str, Any], shape: int | tuple[int, ...]) -> Array:
        """The values in the given shape; refused, with the place, where one is not finite."""
        result = np.broadcast_to(np.asarray(self(values), dtype=float), shape)
        if not np.isfinite(result).all():
            first = np.argmin(np.isfinite(result))
            at = ", ".join(f"{k} = {np.broadcast_to(values[k], shape).flat[first]:.6g}" for k in sorted(self.variables))
            raise InputError(f"{self.name} is not a finite number{' at ' if at else ''}{at}")
        return result

    @property
    def is_from_data(self) -> bool:
        """Whether it is only where the fit of an unknown field starts."""
        return getattr(self.function, "is_unknown", False)

    @property
    def is_zero(self) -> bool:
        return not self.variables and bool(np.all(self({}) == 0))

    @property
    def constant_value(self) -> float | None:
        """The value, if it depends on no variable and no unknown; otherwise None. "1", "1.0", "2/2" and 1 agree."""
        if self.variables:
            return None
        values = np.unique(self({}))
        return float(values[0]) if len(values) == 1 else None

    def scaling_unknown(self, unknowns: Container[str]) -> tuple[str, float] | None:
        """Return the name and the factor c > 0, if the quantity is c times one of the `unknowns` and nothing else.

        That holds for "h", "2*h" and "h/0.01", where h is a number or a curve. The result is None for "h + 1", "h^2",
        "-h" and "h*x", and for a Python function, which has no tree to inspect.
        """
        if not isinstance(self.function, Expression):
            return None
        multiple = self.function.root.as_multiple()
        if multiple is None:
            return None
        name, factor = multiple
        return multiple if name in unknowns and 0 < factor < np.inf else None


QuantityLike = float | str | Callable[..., Any] | Quantity


def as_quantity(value: QuantityLike, allowed: Iterable[str], name: str) -> Quantity:
    """A callable names its variables by its parameters, such as `lambda x, t: ...`."""
    allowed = list(allowed)
    is_plain_number = value.is_plain_number if isinstance(value, Quantity) else isinstance(value, numbers.Real)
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
    return Quantity(function, frozenset(variables), name, is_plain_number=is_plain_number)


def text_of(quantity: Quantity) -> str:
    if isinstance(quantity.function, Tabulated):
        spans = ", ".join(f"{k} = {low:g} to {high:g}" for k, (low, high) in quantity.function.spans.items())
        return "a table over {}, with values from {:g} to {:g}".format(spans, *quantity.function.range)
    return getattr(quantity.function, "text", "a Python function")


def is_python(quantity: Quantity) -> bool:
    """Whether it calls a function of the user's, and not an expression or a table."""
    return not isinstance(quantity.function, Tabulated) and not hasattr(quantity.function, "text")


def as_measured(quantity: Quantity) -> Quantity:
    """With its sensors: those of a table, or else one that stands for whoever stated it."""
    if not isinstance(table := quantity.function, Tabulated):
        return replace(quantity, shares=(Share(Sensor(quantity.name), None, uuid4().hex, False),))
    sensors = [replace(sensor, name=sensor.name.replace(UNNAMED, quantity.name)) for sensor in table.sensors]
    pairs = zip(sensors, table.weights() if len(sensors) > 1 else [None], strict=True)
    return replace(quantity, shares=tuple(Share(sensor, weight, uuid4().hex, True) for sensor, weight in pairs))


def with_curves(quantity: Quantity, curves: Mapping[str, str], allowed: str) -> Quantity:
    """With each unknown that is among the `curves` taken at its variable, which must be an `allowed` one."""
    used = {name: of for name, of in curves.items() if name in quantity.variables}
    for name, of in used.items():
        if of not in allowed:
            raise InputError(f"{quantity.name} cannot depend on {of}, and {name} is a curve of {of}")
    if not used:
        return quantity
    function = quantity.function
    function = Expression(function.text, used) if isinstance(function, Expression) else _AtCurves(quantity, used)
    return replace(quantity, function=function, variables=quantity.variables | set(used.values()))


@dataclass(frozen=True)
class _AtCurves:
    """Calls a Python function with the values of the unknown curves."""

    quantity: Quantity
    curves: Mapping[str, str]

    def __call__(self, **values: Any) -> Any:
        return self.quantity(values | {name: curve_value(name, of, values) for name, of in self.curves.items()})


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
