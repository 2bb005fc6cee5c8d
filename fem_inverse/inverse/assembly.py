"""From the record of a method, and how it ended, to a result."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from importlib.metadata import version

import numpy as np

from .. import __version__
from ..arrays import Array, rms, runs
from ..errors import Notice
from ..experiment.record import Iterate, Record, misfit_of
from ..fit.all_rows import RowNoise, with_means_corrected
from ..fit.band import LOOSE_SCALE, Z95
from ..fit.budget import Unstated
from ..fit.method import Fitted
from ..fit.residuals import deviation_of
from ..forward.fields import mesh_fields
from ..model.coefficient import Coefficient
from ..model.problem import common_labels
from ..model.settings import Settings
from ..model.summary import describe
from ..paper.iteration import Ending, Stop
from ..paper.scheme import Scheme, SchemeDetails
from ..prepare.neighbours import SPIKE_SHARE
from . import warnings as warn
from .account import account_of
from .blame import likely_cause
from .result import Fit, Result
from .verdict import ranked

LIBRARIES = ("numpy", "scipy", "scikit-fem", "meshio")
_version = cache(version)  # each reads a file


def of_record(record: Record, warnings: Iterable[Notice], converged: bool) -> Result:
    """The last iterate as it is."""
    last, experiments = _in_full(record), record.experiments
    return Result(
        method=record.method,
        converged=converged,
        iterations=max(len(record.history) - 1, 0),
        coefficient=last.coefficient,
        misfit=misfit_of(record.rows()),
        noise=experiments[0].white_noise(last.residual[: len(experiments[0].data)]),
        warnings=ranked([*warnings, *(notice for e in experiments for notice in e.notices)]),
        history=list(record.history),
        iterates=list(record.coefficients),
        solution_range=last.reached,
        units=common_labels([e.problem for e in experiments]),
        checksums={name: digest for e in experiments for name, digest in e.problem.checksums.items()},
        inputs=[describe(e.problem) for e in experiments],
        versions={"fem-inverse": __version__} | {name: _version(name) for name in LIBRARIES},
        fit=_rows(record),
        fields=[mesh_fields(run, last.coefficient) for run in last.runs],
    )


def _in_full(record: Record) -> Iterate:
    """The last iterate, once it has predicted all the rows of dense data. Only a fit can judge more than a spike."""
    assert record.last is not None
    record.revise(
        [
            with_means_corrected(e, run, [RowNoise()] * len(e.data.sets), SPIKE_SHARE * e.span * e.units)
            for e, run in zip(record.experiments, record.last.runs, strict=True)
        ]
    )
    return record.last


def of_scheme(scheme: Scheme, record: Record, ending: Ending) -> Result:
    last, bins = _in_full(record), record.experiments[0].bins
    stated, rows = bins.whole.data.noise, record.rows(~warn.outliers_of(scheme, last))
    noise = rms(stated) if np.isfinite(stated).all() else np.hypot(scheme.noise, np.sqrt(np.mean(bins.means.scatter)))
    deviation, doubts, gaps = scheme.assess(last, ending.contraction)
    warnings = [
        *warn.of_scheme(scheme, record.method, ending, last, rows, noise),
        *doubts,
        *map(warn.of_gap, gaps),
    ]
    if deviation is not None:
        warnings += warn.of_band(last.coefficient, deviation)
    result = of_record(record, warnings, ending.stop is Stop.SETTLED)
    if deviation is not None:
        result = _with_band(result, deviation)
    return with_details(
        replace(
            result,
            misfit=misfit_of(rows),
            noise=float(noise),
            contraction=ending.contraction,
            undetermined=[list(gap) for gap in gaps],
        ),
        scheme.details(),
        record,
    )


def with_details(result: Result, details: SchemeDetails, record: Record) -> Result:
    assert record.last is not None
    first, *others = result.fields
    if details.recovered is not None:
        first = replace(first, values=first.values | details.recovered(record.last.runs[0].space))
    return replace(result, curve=details.curve, fields=[first, *others])


def of_fit(fitted: Fitted, record: Record, settings: Settings) -> Result:
    """The table covers what the solution reaches, less the ends about which the data say nothing."""
    assert record.last is not None
    point, band, noise = fitted.state.point, fitted.band, fitted.state.noise
    grid, (low, high) = point.setting.u, np.clip(record.last.reached, *point.setting.u[[0, -1]])
    gaps = [[float(max(grid[i], low)), float(min(grid[j - 1], high))] for i, j in runs(band.silent)]
    if band.scale <= LOOSE_SCALE and not band.silent.all():
        low, high = max(low, grid[~band.silent][0]), min(high, grid[~band.silent][-1])
    u = _spaced_like(grid, low, high) if high > low else grid
    a = np.interp(u, grid, np.exp(point.setting.log_a))
    unstated = Unstated.of(point)
    is_poor = any(judgement.is_poor for judgement in fitted.judgements)
    rows = record.rows(noise.kept)
    warnings = warn.of_fit(fitted, record.last, rows, settings, likely_cause(fitted, unstated) if is_poor else None)
    result = replace(
        of_record(record, warnings, fitted.converged),
        coefficient=Coefficient(u, a, settings.function("below"), settings.function("above")),
        noise=deviation_of(fitted.judgements),
        misfit=misfit_of(rows),
        undetermined=[gap for gap in gaps if gap[1] > gap[0]],
        **account_of(fitted, unstated),
    )
    return _with_band(result, np.interp(u, grid, band.curve))


def _with_band(result: Result, deviation: Array) -> Result:
    """From the standard deviation of log a."""
    factor = np.exp(np.minimum(Z95 * deviation, warn.WIDEST_FACTOR))
    return replace(result, lower=result.coefficient.a / factor, upper=result.coefficient.a * factor)


def _spaced_like(grid: Array, low: float, high: float) -> Array:
    """As many values from low to high as the grid has, denser where it is."""
    rows = np.arange(len(grid))
    between = np.linspace(float(np.interp(low, grid, rows)), float(np.interp(high, grid, rows)), len(grid))[1:-1]
    return np.r_[low, np.interp(between, rows, grid), high]


def _rows(record: Record) -> Fit:
    assert record.last is not None
    models = [e.bins.whole for e in record.experiments]
    axes = sorted({axis for model in models for axis in model.domain.axes})
    return Fit(
        {axis: np.concatenate([model.row_places(axis) for model in models]) for axis in axes},
        np.concatenate([model.data.times for model in models]),
        np.concatenate([e.bins.of_rows(run) for e, run in zip(record.experiments, record.last.runs, strict=True)]),
        np.concatenate([model.data.values for model in models]),
        np.repeat(np.arange(1, len(models) + 1), [len(model.data) for model in models]),
        np.concatenate([model.data.group + 1 for model in models]),
    )
