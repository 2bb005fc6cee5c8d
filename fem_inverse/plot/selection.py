"""Take from a result what its pictures show. Where there are very many rows, that is a sample and the outliers."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, label_rows, rms, robust_rms, sample_indices
from ..fit.covariance import VarianceFunction
from ..forward.fields import Fields
from ..inverse.result import Fit, Result
from ..model.units import value_in
from .content import CoefficientTable, PlottedFields, PlottedResult, PlottedRows, Polylines, UnitLabels

MAX_ROWS = 40_000  # shared among the large data sets of a problem; so many dots fill a panel
OUTLIER_THRESHOLD = 6.0  # in standard deviations, which Gaussian noise exceeds once in 500 million rows
# Only so many outliers of a data set are kept, the largest. Beside the sample they are too few to pass for its spread.
MAX_OUTLIERS = 100
CHUNK_SIZE = 100_000  # so many rows are searched at once, so that no column is copied whole
MAX_SENSOR_PLACES = 24  # a data set with more places is a scan or a camera's frame, and is not split into sensors


class SensorRows(NamedTuple):
    """The rows of one sensor. `key` identifies its picture, and `summary` is like an entry of `Result.data_sets`."""

    key: str
    name: str
    rows: PlottedRows
    summary: dict[str, Any]


def result_to_draw(result: Result) -> PlottedResult:
    """Return the entries of a result that coefficient.png shows."""
    return PlottedResult(
        label="formula" if result.formula else result.method,
        verdict=result.verdict,
        coefficient=CoefficientTable(result.coefficient.u, result.coefficient.a),
        lower=result.lower,
        upper=result.upper,
        outer=None if result.outer_width == result.band_width else np.array([result.outer_lower, result.outer_upper]),
        iterates=[CoefficientTable(iterate.u, iterate.a) for iterate in result.iterates],
        comparisons={name: CoefficientTable(curve.u, curve.a) for name, curve in result.comparisons.items()},
        constant=result.constant,
        undetermined=result.undetermined,
        range=result.range,
        solution_range=result.solution_range,
        noise=result.noise,
        data_sets=result.data_sets,
        units=result.units,
    )


def sensors_of(result: Result, rows: PlottedRows) -> list[SensorRows]:
    """Group the rows by sensor. A data set counts as one sensor, unless it holds the logs of a few places."""
    # The paper's methods give no summaries of the data sets.
    default_summary = {"reads": "u", "noise": result.noise, "growth": None, "correlation": None}
    sensors: list[SensorRows] = []
    for number in np.unique(rows.data_set):
        set_rows = rows[rows.data_set == number]
        summary = result.data_sets[number] if result.data_sets else default_summary
        set_name = str(summary.get("name", f"data set {number + 1}"))
        if len(result.inputs) > 1:
            set_name = f"problem {set_rows.problem[0]}, {set_name}"
        for name, sensor_rows in _split_by_place(set_name, set_rows, result.units):
            if len(sensor_rows.t) == len(set_rows.t) and "misfit" in summary:
                misfit = summary["misfit"]
            else:
                misfit = rms(sensor_rows.residual[~sensor_rows.is_outlier])
            sensors.append(SensorRows(f"sensor {len(sensors)}", name, sensor_rows, summary | {"misfit": misfit}))
    return sensors


def _split_by_place(name: str, rows: PlottedRows, units: UnitLabels) -> Iterator[tuple[str, PlottedRows]]:
    """Yield the name and the rows of each log in a data set; or the whole set, unless it is logs of a few places."""
    place_of_row = label_rows(np.nan_to_num(np.column_stack(list(rows.coordinates.values()))))
    place_count = place_of_row.max() + 1
    if place_count > min(MAX_SENSOR_PLACES, len(np.unique(rows.t))):
        yield name, rows
        return
    for place in range(place_count):
        log = rows[place_of_row == place]
        point = {axis: x[0] for axis, x in log.coordinates.items() if np.isfinite(x[0])}
        position = ", ".join(f"{axis} = {value_in(x, units.get('length'))}" for axis, x in point.items())
        log_name = f"{name}, at {position}" if position else name
        yield log_name, log


def fields_to_draw(fields: Fields, units: UnitLabels) -> PlottedFields:
    values = {name: fields.values[name] for name in ("u", "a(u)")}
    return PlottedFields(fields.points, fields.cell_type, fields.cells, values, fields.cell_values, units)


def polylines_of(curve: dict[str, Any] | None) -> Polylines:
    """Return the points of the observation curves, given the entry `curve` of a report."""
    if not curve:
        return []
    return [entry["points"] for entry in (curve, *curve.get("others", []))]


@np.errstate(all="ignore")  # an unfinished iterate may predict anything
def rows_to_draw(fit: Fit, data_sets: Sequence[dict[str, Any]] = ()) -> PlottedRows:
    """Select a sample of the rows, and the outliers.

    Each data set is sampled separately, so that a thermometer's log is not lost beside a camera's frame.
    """
    rows_by_set: list[Array] = []
    deviations = [np.empty(0)]
    outliers = [np.empty(0, int)]
    for number, (set_rows, sample_size) in enumerate(_rows_and_sample_sizes(fit)):
        summary = data_sets[number] if data_sets else None
        sample = set_rows[sample_indices(len(set_rows), sample_size)]
        set_outliers = _largest_outliers(fit, set_rows, sample, summary)
        kept_rows = np.union1d(sample, set_outliers)
        rows_by_set.append(kept_rows)
        outliers.append(set_outliers)
        deviations.append(_noise_deviation(fit.predicted[kept_rows], summary))
    rows = np.concatenate([np.empty(0, int), *rows_by_set])
    selected = fit[rows]
    return PlottedRows(
        coordinates=selected.coordinates,
        t=selected.t,
        predicted=selected.predicted,
        measured=selected.measured,
        problem=selected.problem,
        data_set=np.repeat(np.arange(len(rows_by_set)), [len(kept_rows) for kept_rows in rows_by_set]),
        deviation=np.concatenate(deviations),
        is_outlier=np.isin(rows, np.concatenate(outliers)),
    )


def _rows_and_sample_sizes(fit: Fit) -> Iterator[tuple[Array, int]]:
    """Yield the indices of the rows of each data set, problem by problem, and how many of them may be drawn."""
    for problem in range(1, fit.problem.max(initial=0) + 1):
        in_problem = fit.problem == problem
        set_numbers = range(1, fit.data_set.max(where=in_problem, initial=0) + 1)
        sizes = np.array([np.count_nonzero(in_problem & (fit.data_set == number)) for number in set_numbers])
        large_set_count = int(np.sum(sizes * len(sizes) > MAX_ROWS))
        sample_size = MAX_ROWS // max(large_set_count, 1)
        for number in np.flatnonzero(sizes) + 1:
            yield np.flatnonzero(in_problem & (fit.data_set == number)), sample_size


def _largest_outliers(fit: Fit, rows: Array, sample: Array, summary: dict[str, Any] | None) -> Array:
    """Return those `rows` whose standardised residuals lie far beyond the robust spread of the `sample`."""

    def scaled_residuals(indices: Array) -> Array:
        predicted = fit.predicted[indices]
        return np.abs(fit.measured[indices] - predicted) / _noise_deviation(predicted, summary)

    sample_residuals = scaled_residuals(sample)
    sample_residuals = sample_residuals[np.isfinite(sample_residuals)]
    limit = OUTLIER_THRESHOLD * robust_rms(sample_residuals) if len(sample_residuals) else np.inf
    outliers = rows[:0]
    for start in range(0, len(rows), CHUNK_SIZE):
        chunk = rows[start : start + CHUNK_SIZE]
        outliers = np.r_[outliers, chunk[scaled_residuals(chunk) > limit]]
        if len(outliers) > MAX_OUTLIERS:
            largest = np.argpartition(scaled_residuals(outliers), -MAX_OUTLIERS)[-MAX_OUTLIERS:]
            outliers = outliers[largest]
    return outliers


def _noise_deviation(predicted: Array, summary: dict[str, Any] | None) -> Array:
    """Return the standard deviation of a data set's noise at each predicted reading, or 1 if it is not known."""
    if summary and summary["growth"]:
        return VarianceFunction(**summary["growth"]).deviation(predicted)
    noise = summary["noise"] if summary and summary["noise"] else 1.0
    return np.full(len(predicted), noise)
