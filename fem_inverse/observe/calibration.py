"""From what a sensor senses, s, to what it reads:  response(s) * (1 + gain) + offset + drift(t).

The chain rule carries the derivatives and the error of the time steps along.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..forward.parameters import Column, Directions, central_difference
from ..model.checked import Model
from ..model.quantity import Quantity
from ..model.sensors import CALIBRATION, PIVOT
from .readings import Readings
from .sampling import ReadingColumn

ERROR_KINDS = ("x", "y", "z", "lag", *CALIBRATION)  # A sensor may err in these ways.


class CalibratedReadings(NamedTuple):
    """For each row of the data: its value, the error that the time steps have left in that, and its derivatives."""

    values: Array
    errors: Array
    jacobian: Array


class SensorColumn(NamedTuple):
    """The direction in which the sensor of this `number` errs in one `kind`."""

    kind: str
    number: int
    column: Column


def sensor_columns(model: Model, directions: Directions | None) -> Iterator[SensorColumn]:
    """Yield those of the directions that change an error of a sensor of the data."""
    columns = {} if directions is None else directions.unknowns
    for (number, sensor), kind in product(enumerate(model.data_sensors), ERROR_KINDS):
        if sensor.key(kind) in columns:
            yield SensorColumn(kind, number, columns[sensor.key(kind)])


def row_errors(model: Model, unknowns: Mapping[str, Any], kind: str) -> Array:
    """Return the error of this kind that each row's sensor has."""
    errors = np.array([unknowns.get(sensor.key(kind), 0.0) for sensor in model.data_sensors])
    return errors[model.data.sensor] if errors.any() else np.broadcast_to(0.0, len(model.data))


def calibrated(
    model: Model, readings: Readings, unknowns: Mapping[str, Any], directions: Directions | None
) -> CalibratedReadings:
    """Apply the responses, the errors of calibration and any discrepancy to the readings, which are overwritten."""
    table = readings.table
    jacobian = readings.jacobian
    for group, instrument in enumerate(model.instruments):
        if instrument.response is not None:
            _apply_response(instrument.response, readings, model.data.group == group, unknowns, directions)
    gain = row_errors(model, unknowns, "gain")
    pivot = row_errors(model, unknowns, PIVOT)
    above_pivot = table[:, ReadingColumn.VALUE] - pivot
    if gain.any():
        table *= 1 + gain[:, None]
    for kind, number, column in sensor_columns(model, directions):
        rows = model.data.sensor == number
        if kind == "offset":
            jacobian[rows, column.number] += column.unit
        elif kind == "gain":
            jacobian[rows, column.number] += column.unit * above_pivot[rows]
        elif kind == "drift":
            jacobian[rows, column.number] += column.unit * model.period.elapsed(model.data.times[rows])
        else:
            jacobian[rows, column.number] += column.unit * readings.derivative(kind)[rows]
    if directions is not None:
        _add_experiment_columns(model, readings, directions)
    values = table[:, ReadingColumn.VALUE] - gain * pivot + row_errors(model, unknowns, "offset")
    values += row_errors(model, unknowns, "drift") * model.period.elapsed(model.data.times)
    values += discrepancy(model, unknowns)
    return CalibratedReadings(values, table[:, ReadingColumn.ERROR].copy(), jacobian)


def discrepancy(model: Model, unknowns: Mapping[str, Any]) -> Array:
    """Return the smooth error of no known kind in each row. A sensor's is a function of its times and points."""
    errors = np.zeros(len(model.data))
    for function, rows in _discrepancies(model, unknowns):
        errors[rows] = function(model.data.events(rows))
    return errors


def _add_experiment_columns(model: Model, readings: Readings, directions: Directions) -> None:
    """Add the derivatives by the clock and by the discrepancies."""
    if column := directions.unknowns.get(model.key("clock")):
        readings.jacobian[:, column.number] += column.unit * readings.derivative("clock")
    for columns, rows in _discrepancies(model, directions.functions):
        readings.jacobian[rows, columns.numbers] += columns.at(model.data.events(rows))


def _discrepancies(model: Model, by_key: Mapping[str, Any]) -> Iterator[tuple[Any, Array]]:
    """Yield what a mapping holds for the discrepancy of each sensor, with the rows of that sensor."""
    for number, sensor in enumerate(model.data_sensors):
        if (key := model.key("discrepancy", sensor.origin)) in by_key:
            yield by_key[key], np.flatnonzero(model.data.sensor == number)


def _apply_response(
    response: Quantity, readings: Readings, rows: Array, unknowns: Mapping[str, Any], directions: Directions | None
) -> None:
    """Pass some rows through a response in place, and add its derivatives by the unknowns that it holds."""
    u = readings.table[rows, ReadingColumn.VALUE]
    values = {**unknowns, "u": u}
    readings.table[rows] *= central_difference(response, values, "u", np.abs(u) + (np.ptp(u) or 1.0))[..., None]
    readings.table[rows, ReadingColumn.VALUE] = response.finite(values, len(u))
    if directions is not None:
        readings.jacobian[rows] += directions.through_curves(directions.curves_in(response), response, values, u)
        for name in response.variables & set(directions.unknowns):
            number, unit = directions.unknowns[name]
            readings.jacobian[rows, number] += unit * central_difference(response, values, name, unit)
