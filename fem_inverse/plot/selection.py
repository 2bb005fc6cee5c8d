"""Take from a result what its pictures show. Of very many rows, that is a sample and the outliers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, robust_rms, spread_out
from ..fit.growth import Growth
from ..forward.fields import Fields
from ..inverse.result import Fit, Result
from .content import Answer, Body, Paths, Rows, Table

MOST_ROWS = 40_000  # of a problem's large data sets together: as many dots fill a panel
GROSS = 6.0  # deviations, which Gaussian noise exceeds once in 500 million rows
MOST_GROSS = 100  # of a data set, the largest: so few beside the sample that they do not pass for its spread
CHUNK = 100_000  # rows that are searched at once, so that no column is copied whole


def answer_of(result: Result) -> Answer:
    return Answer(
        label="formula" if result.formula else result.method,
        converged=result.converged,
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
    )


def body_of(fields: Fields) -> Body:
    values = {name: fields.values[name] for name in ("u", "a(u)")}
    return Body(fields.points, fields.cell_type, fields.cells, values, fields.cell_values)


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
