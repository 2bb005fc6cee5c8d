"""Take from a result what its pictures show. Of very many rows, that is a sample and the outliers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, label_rows, rms, robust_rms, spread_out
from ..fit.growth import Growth
from ..forward.fields import Fields
from ..inverse.result import Fit, Result
from ..model.units import value_in
from .content import Answer, Body, Labels, Paths, Rows, Table

MOST_ROWS = 40_000  # of a problem's large data sets together: as many dots fill a panel
GROSS = 6.0  # deviations, which Gaussian noise exceeds once in 500 million rows
MOST_GROSS = 100  # of a data set, the largest: so few beside the sample that they do not pass for its spread
CHUNK = 100_000  # rows that are searched at once, so that no column is copied whole
MOST_PLACES = 24  # of one data set: more are a scan or a camera, and no sensors


class SensorRows(NamedTuple):
    """`about` is like an entry of `Result.data_sets`. Its picture goes by the `key`."""

    key: str
    name: str
    rows: Rows
    about: dict[str, Any]


def answer_of(result: Result) -> Answer:
    return Answer(
        label="formula" if result.formula else result.method,
        verdict=result.verdict,
        coefficient=Table(result.coefficient.u, result.coefficient.a),
        lower=result.lower,
        upper=result.upper,
        iterates=[Table(each.u, each.a) for each in result.iterates],
        comparisons={name: Table(each.u, each.a) for name, each in result.comparisons.items()},
        constant=result.constant,
        undetermined=result.undetermined,
        range=result.range,
        solution_range=result.solution_range,
        noise=result.noise,
        data_sets=result.data_sets,
        units=result.units,
    )


def sensors_of(result: Result, rows: Rows) -> list[SensorRows]:
    """Each data set; but a log of a few places, place by place."""
    plain = {"reads": "u", "noise": result.noise, "growth": None, "correlation": None}  # for the paper's methods
    sensors: list[SensorRows] = []
    for number in np.unique(rows.data_set):
        own, about = rows[rows.data_set == number], result.data_sets[number] if result.data_sets else plain
        name = str(about.get("name", f"data set {number + 1}"))
        name = f"problem {own.problem[0]}, {name}" if len(result.inputs) > 1 else name
        places = label_rows(np.nan_to_num(np.column_stack(list(own.coordinates.values()))))
        is_logs = places.max() < min(MOST_PLACES, len(np.unique(own.t)))
        for part in [own[places == place] for place in range(places.max() + 1)] if is_logs else [own]:
            at = [
                f"{k} = {value_in(x[0], result.units.get('length'))}"
                for k, x in part.coordinates.items()
                if np.isfinite(x[0])
            ]
            is_whole = len(part.t) == len(own.t) and "misfit" in about
            misfit = about["misfit"] if is_whole else rms((part.measured - part.predicted)[~part.gross])
            title = f"{name}, at {', '.join(at)}" if is_logs and at else name
            sensors.append(SensorRows(f"sensor {len(sensors)}", title, part, about | {"misfit": misfit}))
    return sensors


def body_of(fields: Fields, units: Labels) -> Body:
    values = {name: fields.values[name] for name in ("u", "a(u)")}
    return Body(fields.points, fields.cell_type, fields.cells, values, fields.cell_values, units)


def paths_of(curve: dict[str, Any] | None) -> Paths:
    """From the entry `curve` of a report."""
    return [own["points"] for own in (curve, *curve.get("others", []))] if curve else []


@np.errstate(all="ignore")  # an unfinished iterate may predict anything
def rows_to_draw(fit: Fit, data_sets: Sequence[dict[str, Any]] = ()) -> Rows:
    """Each data set is sampled on its own, so that a thermometer's log is not lost beside a camera's frame."""
    chosen: list[Array] = []
    deviations, outliers = [np.empty(0)], [np.empty(0, int)]
    for problem in range(1, fit.problem.max(initial=0) + 1):
        in_problem = fit.problem == problem
        numbers = range(1, fit.data_set.max(where=in_problem, initial=0) + 1)
        sizes = np.array([np.count_nonzero(in_problem & (fit.data_set == number)) for number in numbers])
        share = MOST_ROWS // max(int(np.sum(sizes * len(sizes) > MOST_ROWS)), 1)
        for number in np.flatnonzero(sizes) + 1:
            about = data_sets[len(chosen)] if data_sets else None
            rows = np.flatnonzero(in_problem & (fit.data_set == number))
            sample = rows[spread_out(len(rows), share)]
            outliers.append(_outliers(fit, rows, sample, about))
            chosen.append(np.union1d(sample, outliers[-1]))
            deviations.append(_deviation(fit.predicted[chosen[-1]], about))
    rows = np.concatenate([np.empty(0, int), *chosen])
    some, data_set = fit[rows], np.repeat(np.arange(len(chosen)), [len(own) for own in chosen])
    deviation, gross = np.concatenate(deviations), np.isin(rows, np.concatenate(outliers))
    return Rows(some.coordinates, some.t, some.predicted, some.measured, some.problem, data_set, deviation, gross)


def _outliers(fit: Fit, rows: Array, sample: Array, about: dict[str, Any] | None) -> Array:
    """Those of the `rows` whose residuals lie far beyond the spread of the `sample`."""

    def size(own: Array) -> Array:
        return np.abs(fit.measured[own] - fit.predicted[own]) / _deviation(fit.predicted[own], about)

    usual = size(sample)
    usual, worst = usual[np.isfinite(usual)], rows[:0]
    limit = GROSS * robust_rms(usual) if len(usual) else np.inf
    for start in range(0, len(rows), CHUNK):
        chunk = rows[start : start + CHUNK]
        worst = np.r_[worst, chunk[size(chunk) > limit]]
        if len(worst) > MOST_GROSS:
            worst = worst[np.argpartition(size(worst), -MOST_GROSS)[-MOST_GROSS:]]
    return worst


def _deviation(predicted: Array, about: dict[str, Any] | None) -> Array:
    if about and about["growth"]:
        return Growth(**about["growth"])(predicted)
    return np.full(len(predicted), about["noise"] if about and about["noise"] else 1.0)
