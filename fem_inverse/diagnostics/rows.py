"""The residuals of the rows of the files, which a user knows by their line numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import Notice, first_few
from ..experiment.all_rows import AllRows
from ..experiment.experiment import Experiment
from .verdict import NOTICEABLE


class RowResiduals(NamedTuple):
    """For each distinct row of one data set: what its file calls it, its residual, its stated noise, and if it is kept.

    `span` is the range of the readings.
    """

    labels: Array
    residual: Array
    stated: Array
    kept: Array
    span: float


def row_residuals(experiment: Experiment, all_rows: AllRows, kept_bins: Array) -> list[RowResiduals]:
    """Return those of each data set of an experiment. A row is left out by itself, or with its bin."""
    bins = experiment.bins
    data = bins.whole.data
    columns = (data.rows, all_rows.predicted - data.values, data.noise, all_rows.kept & kept_bins[bins.labels])
    sets = []
    for rows, means in zip(data.sets, experiment.data.sets, strict=True):
        distinct = ~bins.is_copy[rows] if bins.is_copy[rows].any() else slice(None)
        labels, residual, stated, kept = (column[rows][distinct] for column in columns)
        sets.append(RowResiduals(labels, residual, stated, kept, experiment.span * experiment.units[means.start]))
    return sets


def misfit_of(sets: Sequence[RowResiduals]) -> float:
    """Return the root mean square of the residuals that are kept."""
    squares = sum(np.sum(rows.residual**2, where=rows.kept) for rows in sets)
    return float(np.sqrt(squares / max(sum(rows.kept.sum() for rows in sets), 1)))


def outlier_warnings(sets: Sequence[RowResiduals], subject: str) -> list[Notice]:
    """Name the rows that were left out. If they are off by a trifle of the range, that is only a note."""
    labels = np.concatenate([rows.labels[~rows.kept] for rows in sets])
    if not len(labels):
        return []
    sizes = [np.abs(rows.residual[~rows.kept]).max(initial=0) for rows in sets]
    is_gross = any(size > NOTICEABLE * rows.span for size, rows in zip(sizes, sets, strict=True))
    if len(labels) == 1:
        which = f"row {labels[0]} is {'a gross' if is_gross else 'a small'} outlier"
    else:
        which = f"rows {first_few(labels)} are {'gross' if is_gross else 'small'} outliers"
    message = f"{which}, off by up to {max(sizes):.3g} and left out of the fit"
    return [Notice("outliers", message, "" if is_gross else "note").about(subject)]
