"""From what a sensor senses to what it reads: its response, then its gain and its offset."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..forward.parameters import Column, Directions, slope
from ..model.checked import Model
from ..model.quantity import Quantity
from .readings import ERROR, VALUE, Readings

KINDS = ("x", "y", "z", "lag", "offset", "gain")  # of a sensor's errors


class Read(NamedTuple):
    """For each row: its value, the error that the time steps have left in that, and its derivatives."""

    values: Array
    errors: Array
    jacobian: Array


class SensorColumn(NamedTuple):
    """The direction in which the sensor of this `number` errs in one `kind`."""

    kind: str
    number: int
    column: Column


def sensor_columns(model: Model, directions: Directions | None) -> Iterator[SensorColumn]:
    columns = {} if directions is None else directions.unknowns
    for (number, sensor), kind in product(enumerate(model.data_sensors), KINDS):
        if sensor.key(kind) in columns:
            yield SensorColumn(kind, number, columns[sensor.key(kind)])


def row_errors(model: Model, unknowns: Mapping[str, Any], kind: str) -> Array:
    """The error of this kind that each row's sensor has."""
    errors = np.array([unknowns.get(sensor.key(kind), 0.0) for sensor in model.data_sensors])
    return errors[model.data.sensor] if errors.any() else np.broadcast_to(0.0, len(model.data))


def calibrated(model: Model, readings: Readings, unknowns: Mapping[str, Any], directions: Directions | None) -> Read:
    table, jacobian = readings.table, readings.jacobian
    for group, instrument in enumerate(model.instruments):
        if instrument.response is not None:
            _respond(instrument.response, readings, model.data.group == group, unknowns, directions)
    values, gain = table[:, VALUE], row_errors(model, unknowns, "gain")
    if gain.any():
        values = values.copy()
        table *= 1 + gain[:, None]
    for kind, number, column in sensor_columns(model, directions):
        rows = model.data.sensor == number
        change = 1.0 if kind == "offset" else values[rows] if kind == "gain" else readings.slope(kind)[rows]
        jacobian[rows, column.number] += column.unit * change
    return Read(table[:, VALUE] + row_errors(model, unknowns, "offset"), table[:, ERROR].copy(), jacobian)


def _respond(
    response: Quantity, readings: Readings, rows: Array, unknowns: Mapping[str, Any], directions: Directions | None
) -> None:
    u = readings.table[rows, VALUE]
    values = {**unknowns, "u": u}
    readings.table[rows] *= slope(response, values, "u", np.abs(u) + (np.ptp(u) or 1.0))[..., None]
    readings.table[rows, VALUE] = response.finite(values, len(u))
    if directions is not None:
        readings.jacobian[rows] += directions.through_curves(directions.curves_in(response), response, values, u)
        for name in response.variables & set(directions.unknowns):
            number, unit = directions.unknowns[name]
            readings.jacobian[rows, number] += unit * slope(response, values, name, unit)
