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
from .sensors import CALIBRATION, PIVOT, Sensor
from .tabulated import UNNAMED, Tabulated


class Share(NamedTuple):
    """The contribution of one sensor to a quantity.

    `weight` is the interpolation weight of the sensor's rows at each place, or None if there is no other sensor.
    `noise_key` is the key under which the unknowns may hold the noise of those rows, as a curve of t or as a field.
    A drift counts over the `period` of the run.
    """

    sensor: Sensor
    weight: Tabulated | None
    noise_key: str
    is_table: bool
    period: tuple[float, float]

    def curve_key(self, kind: str) -> str:
        """Return the key of the error in a log, as a curve of t, that the sensor's "lag" or its "place" causes."""
        return f"{kind} in {self.noise_key}"

    @property
    def curve_keys(self) -> tuple[str, ...]:
        """The keys of all the errors that may be curves of t."""
        return self.noise_key, self.curve_key("lag"), self.curve_key("place")


@dataclass(frozen=True)
class Quantity:
    """A function of some named `variables`; `name` says where the user gave it.

    In a model it is a measurement too, taken by the sensors of its `shares`. If the values that it is called with
    include errors of those sensors, the result is corrected for them.
    """

    function: Callable[..., Any]
    variables: frozenset[str]
    name: str
    shares: tuple[Share, ...] = ()
    is_plain_number: bool = False  # True if it was given as a number, as a default is, and not as an expression.

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Evaluate the quantity. The result need not be finite, and broadcasts against the variables."""
        arguments = {name: values[name] for name in self.variables}
        with np.errstate(all="ignore"):
            return self.corrected(self.function(**arguments), values)

    def corrected(self, reading: Any, values: Mapping[str, Any]) -> Any:
        """Solve  reading = true + gain * (true - pivot) + offset + errors(t)  for the true value.

        The errors of the sensors are among the `values`.
        """
        if values.keys().isdisjoint(self._error_keys):
            return reading
        gain = 0.0
        for share in self.shares:
            weight: Any = 1.0
            if share.weight is not None:
                weight = share.weight(**{name: values[name] for name in share.weight.variables})
            offset, own_gain, drift, pivot = (values.get(share.sensor.key(kind), 0.0) for kind in (*CALIBRATION, PIVOT))
            error = offset - own_gain * pivot
            if "t" in self.variables:
                error += sum(values[key](values["t"]) for key in share.curve_keys if key in values)
                start, end = share.period
                error += drift * (values["t"] - start) / (end - start)
            reading = reading - weight * error
            gain = gain + weight * own_gain
        return reading / (1 + gain)

    @cached_property
    def names(self) -> frozenset[str]:
        """The names of all that the quantity depends on: its variables, and the keys of its sensors' errors."""
        return self.variables | self._error_keys

    @cached_property
    def _error_keys(self) -> frozenset[str]:
        keys: set[str] = set()
        for share in self.shares:
            keys.update(share.curve_keys)
            keys.update(share.sensor.key(kind) for kind in (*CALIBRATION, PIVOT))
        return frozenset(keys)

    def finite(self, values: Mapping[str, Any], shape: int | tuple[int, ...]) -> Array:
        """Evaluate the quantity in this shape. If a value is not finite, raise an error that says where."""
        result = np.broadcast_to(np.asarray(self(values), dtype=float), shape)
        if np.isfinite(result).all():
            return result
        first = np.argmin(np.isfinite(result))
        place = [f"{name} = {np.broadcast_to(values[name], shape).flat[first]:.6g}" for name in sorted(self.variables)]
        where = f" at {', '.join(place)}" if place else ""
        raise InputError(f"{self.name} is not a finite number{where}")

    @property
    def is_from_data(self) -> bool:
        """True if the quantity is only the first guess of an unknown field."""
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
    """Convert the user's input to a `Quantity`, and refuse it if it uses a variable that is not `allowed`.

    A callable names its variables by its parameters, such as `lambda x, t: ...`.
    """
    allowed = list(allowed)
    is_plain_number = False
    with located(name):
        if isinstance(value, Quantity):
            function = value.function
            variables = set(value.variables)
            is_plain_number = value.is_plain_number
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            function = Expression(repr(finite_number(value, "it")).removesuffix(".0"))
            variables = set()
            is_plain_number = True
        elif isinstance(value, str | Tabulated):
            function = Expression(value) if isinstance(value, str) else value
            variables = function.variables
        elif callable(value):
            function, variables = _bind_parameters(value, allowed)
        else:
            raise InputError(f"expected a number, an expression or a table, not {quoted(value)}")
        forbidden = variables - set(allowed)
        if forbidden:
            raise unknown("variable", min(forbidden), allowed)
    return Quantity(function, frozenset(variables), name, is_plain_number=is_plain_number)


def text_of(quantity: Quantity) -> str:
    """Describe a quantity for people. Code that needs its meaning asks `constant_value` or `scaling_unknown`."""
    function = quantity.function
    if isinstance(function, Tabulated):
        spans = ", ".join(f"{name} = {low:g} to {high:g}" for name, (low, high) in function.spans.items())
        least, greatest = function.range
        return f"a table over {spans}, with values from {least:g} to {greatest:g}"
    return getattr(function, "text", "a Python function")


def is_python(quantity: Quantity) -> bool:
    """Tell whether the quantity calls a function of the user's, and not an expression or a table."""
    return not isinstance(quantity.function, Tabulated) and not hasattr(quantity.function, "text")


def with_sensors(quantity: Quantity, period: tuple[float, float]) -> Quantity:
    """Attach its sensors to a quantity: those of its table, or else one that stands for whoever stated it."""
    table = quantity.function
    if not isinstance(table, Tabulated):
        return replace(quantity, shares=(Share(Sensor(quantity.name), None, uuid4().hex, False, period),))
    sensors = [replace(sensor, name=sensor.name.replace(UNNAMED, quantity.name)) for sensor in table.sensors]
    pairs = zip(sensors, table.weights() if len(sensors) > 1 else [None], strict=True)
    shares = tuple(Share(sensor, weight, uuid4().hex, True, period) for sensor, weight in pairs)
    return replace(quantity, shares=shares)


def with_curves(quantity: Quantity, curves: Mapping[str, str], allowed: str) -> Quantity:
    """Make a quantity evaluate each unknown curve that it uses at the variable of that curve.

    `curves` maps the name of each curve to its variable, which must be an `allowed` one.
    """
    used = {name: variable for name, variable in curves.items() if name in quantity.variables}
    for name, variable in used.items():
        if variable not in allowed:
            raise InputError(f"{quantity.name} cannot depend on {variable}, and {name} is a curve of {variable}")
    if not used:
        return quantity
    function = quantity.function
    function = Expression(function.text, used) if isinstance(function, Expression) else _CallWithCurves(quantity, used)
    return replace(quantity, function=function, variables=quantity.variables | set(used.values()))


@dataclass(frozen=True)
class _CallWithCurves:
    """A wrapper that evaluates the unknown curves, and passes their values to a Python function."""

    quantity: Quantity
    curves: Mapping[str, str]

    def __call__(self, **values: Any) -> Any:
        curve_values = {name: curve_value(name, variable, values) for name, variable in self.curves.items()}
        return self.quantity(values | curve_values)


def finite_number(value: Any, name: str, positive: bool = False) -> float:
    """Return the value as a float. Refuse it by `name` unless it is a finite number, and positive if that is asked."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not -1e308 < cast(float, value) < 1e308:
        raise InputError(f"{name} must be a finite number, not {quoted(value)}")
    if positive and not float(value) > 0:
        raise InputError(f"{name} must be positive, not {value}")
    return float(value)


@dataclass(frozen=True)
class FunctionOfU:
    """A wrapper that passes u to a function of one argument, whatever the name of its parameter."""

    function: Callable[[Array], Any]

    def __call__(self, u: Array) -> Any:
        return self.function(u)


def _bind_parameters(function: Callable[..., Any], allowed: list[str]) -> tuple[Callable[..., Any], set[str]]:
    """Return a Python function in a form that takes its variables by keyword, and the names of those variables."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # A built-in function may have no signature.
        return FunctionOfU(function), {"u"}
    required = {p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    expects_u = "u" in allowed and "x" not in allowed
    needs_another_variable = bool(required & (set(allowed) - {"u"}))
    if expects_u and len(required) <= 1 and not needs_another_variable:
        if not parameters:
            return function, set()
        return FunctionOfU(function), {"u"}
    return function, required | {p.name for p in parameters if p.name in allowed}
