"""The assembly of a result, from the record of a method and how it ended."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version

import numpy as np

from .. import __version__
from ..arrays import Array, rms, runs
from ..diagnostics import schemes
from ..diagnostics.band import Band, band_factor
from ..diagnostics.budget import budget_of
from ..diagnostics.causes import likely_causes
from ..diagnostics.findings import findings_of, flaw_notices
from ..diagnostics.goodness import GoodnessOfFit, overall_deviation
from ..diagnostics.initial import first_reading_conflicts
from ..diagnostics.rows import misfit_of, row_residuals
from ..diagnostics.verdict import ranked
from ..diagnostics.warnings import fit_warnings
from ..errors import Notice
from ..experiment.all_rows import AllRows, RowNoise, compare_all_rows
from ..experiment.experiment import Experiment
from ..experiment.record import Record
from ..fit.forward_map import Evaluation
from ..flaws.selection import Selection
from ..forward.fields import mesh_fields
from ..model.coefficient import Coefficient
from ..model.problem import common_labels
from ..model.settings import Settings
from ..model.steps import CLEAR_SIGMAS
from ..model.summary import describe
from ..observe.calibration import discrepancy
from ..paper.iteration import IterationOutcome, Stop
from ..paper.scheme import Scheme, SchemeDetails
from ..prepare.screening import GROSS
from .account import account_of, posterior_of
from .result import Fit, Result

LIBRARIES = ("numpy", "scipy", "scikit-fem", "meshio")
_version = cache(version)  # Each call reads a file.


def of_record(record: Record, warnings: Iterable[Notice], converged: bool, all_rows: Sequence[AllRows] = ()) -> Result:
    """Make a result of the last iterate as it is. `all_rows` is its comparison with the files, if that is at hand."""
    last = record.last
    assert last is not None
    experiments = record.experiments
    all_rows = all_rows or _all_rows(record)
    pairs = zip(experiments, all_rows, strict=True)
    rows = [each for pair in pairs for each in row_residuals(*pair, np.ones(len(pair[0].data), dtype=bool))]
    return Result(
        method=record.method,
        converged=converged,
        iterations=max(len(record.history) - 1, 0),
        coefficient=last.coefficient,
        misfit=misfit_of(rows),
        noise=_white_noise(experiments[0], last.residual, all_rows[0]),
        warnings=ranked([*warnings, *(notice for experiment in experiments for notice in experiment.notices)]),
        history=list(record.history),
        iterates=list(record.coefficients),
        solution_range=last.reached,
        units=common_labels([experiment.problem for experiment in experiments]),
        checksums={name: digest for each in experiments for name, digest in each.problem.checksums.items()},
        inputs=[describe(experiment.problem) for experiment in experiments],
        versions={"fem-inverse": __version__} | {name: _version(name) for name in LIBRARIES},
        fit=_table(experiments, all_rows),
        fields=[mesh_fields(run, last.coefficient) for run in last.runs],
    )


def of_scheme(scheme: Scheme, record: Record, ending: IterationOutcome) -> Result:
    """Make the result of one of the paper's schemes. Its outliers are the spikes that it does not explain either."""
    assert record.last is not None
    experiment = scheme.experiment
    (all_rows,) = _all_rows(record)
    last = replace(record.last, residual=record.last.residual + all_rows.correction)
    is_outlier = experiment.spikes & (np.abs(last.residual) > CLEAR_SIGMAS * rms(last.residual[~experiment.spikes]))
    rows = row_residuals(experiment, all_rows, ~is_outlier)
    stated = experiment.bins.whole.data.noise
    noise = (
        rms(stated) if np.isfinite(stated).all() else float(np.hypot(scheme.noise, np.sqrt(all_rows.scatter.mean())))
    )
    deviation, notices, gaps = scheme.assess(last, ending.contraction)
    is_settled = ending.stop is Stop.SETTLED
    warnings = [*schemes.scheme_warnings(scheme, record.method, ending, last, rows, noise), *notices]
    warnings += map(schemes.gap_warning, gaps)
    if deviation is not None:
        warnings += schemes.band_warnings(last.coefficient, deviation)
    if is_settled:
        warnings += schemes.known_warnings(scheme, last.coefficient, deviation)
    result = replace(
        of_record(record, warnings, is_settled, [all_rows]),
        misfit=misfit_of(rows),
        noise=noise,
        contraction=ending.contraction,
        undetermined=[list(gap) for gap in gaps],
    )
    return with_details(result if deviation is None else _with_band(result, deviation), scheme.details(), record)


def with_details(result: Result, details: SchemeDetails, record: Record) -> Result:
    """Add what a scheme has to show: its observation curves, and the fields that it recovered."""
    assert record.last is not None
    first, *others = result.fields
    if details.recovered is not None:
        first = replace(first, values=first.values | details.recovered(record.last.runs[0].space))
    return replace(result, curve=details.curve, fields=[first, *others])


def of_fit(
    selection: Selection,
    band: Band,
    outer: Array,
    judgements: Sequence[GoodnessOfFit],
    settings: Settings,
) -> Result:
    """Make the result of a fit. Its table covers what the solution reaches, less the ends that are unidentifiable."""
    fit = selection.fit
    record = selection.record
    assert record.last is not None
    fitted = fit.fitted
    state = fitted.state
    evaluation = state.evaluation
    grid = evaluation.physical.u
    low, high = np.clip(record.last.reached, grid[0], grid[-1])
    gaps = [[float(max(grid[i], low)), float(min(grid[j - 1], high))] for i, j in runs(band.unidentifiable)]
    if band.has_scale:
        low = max(low, grid[band.identifiable][0])
        high = min(high, grid[band.identifiable][-1])
    u = _spaced_like(grid, low, high) if high > low else grid
    posterior = posterior_of(evaluation, band, u)
    budget = budget_of(fit, band, judgements)
    findings = findings_of(selection, band)
    labels = common_labels([experiment.problem for experiment in record.experiments])
    causes = likely_causes(state, budget, selection.gross, labels) if any(each.is_poor for each in judgements) else []
    warnings = [*fit_warnings(fitted, band, judgements, causes, settings), *flaw_notices(findings, labels)]
    if fitted.converged:
        warnings += first_reading_conflicts(state, band)
    all_rows = _without_discrepancy(evaluation)
    result = replace(
        of_record(record, warnings, fitted.converged, all_rows),
        coefficient=Coefficient(
            u, np.exp(posterior.mean[: len(u)]), settings.function("below"), settings.function("above")
        ),
        noise=overall_deviation(judgements),
        misfit=misfit_of([judgement.rows for judgement in judgements]),
        undetermined=[gap for gap in gaps if gap[1] > gap[0]],
        _posterior=posterior,
        **account_of(evaluation, band, judgements, budget, findings),
    )
    result = _with_band(result, posterior.deviations[: len(u)])
    if selection.average is None:
        return replace(result, outer_lower=result.lower, outer_upper=result.upper)
    lower, upper = (result.coefficient.a * np.exp(np.interp(u, grid, limit)) for limit in outer)
    assert result.lower is not None and result.upper is not None
    # The two bands were interpolated apart, so where they touch they may have crossed.
    return replace(result, outer_lower=np.minimum(lower, result.lower), outer_upper=np.maximum(upper, result.upper))


def _without_discrepancy(evaluation: Evaluation) -> list[AllRows]:
    """Return the predictions for all the rows without any discrepancy, so that the residuals show it to the user."""
    all_rows = []
    for each in evaluation.map.discretisations:
        assert each.all_rows is not None
        fitted = discrepancy(each.experiment.bins.whole, evaluation.physical.unknowns)
        all_rows.append(each.all_rows._replace(predicted=each.all_rows.predicted - fitted))
    return all_rows


def _all_rows(record: Record) -> list[AllRows]:
    """Compare the last iterate with all the rows. Without a fit, only a gross spike can be told from its own error."""
    assert record.last is not None
    return [
        compare_all_rows(each, run, [RowNoise()] * len(each.data.sets), GROSS * each.span * each.units)
        for each, run in zip(record.experiments, record.last.runs, strict=True)
    ]


def _white_noise(experiment: Experiment, residual: Array, all_rows: AllRows) -> float:
    """Return the part of the first experiment's residuals that neighbouring rows do not share."""
    residual = residual[: len(experiment.data)] + all_rows.correction
    unshared = 0.5 * (residual - residual[experiment.neighbours[:, 0]]) ** 2 + all_rows.scatter
    return float(np.sqrt(np.average(unshared, weights=experiment.bins.counts)))


def _with_band(result: Result, deviation: Array) -> Result:
    factor = band_factor(deviation)
    return replace(result, lower=result.coefficient.a / factor, upper=result.coefficient.a * factor)


def _spaced_like(grid: Array, low: float, high: float) -> Array:
    """Return as many values from low to high as the grid has, denser where it is."""
    rows = np.arange(len(grid))
    between = np.linspace(float(np.interp(low, grid, rows)), float(np.interp(high, grid, rows)), len(grid))[1:-1]
    return np.r_[low, np.interp(between, rows, grid), high]


def _table(experiments: Sequence[Experiment], all_rows: Sequence[AllRows]) -> Fit:
    """Put the rows of all the files beside their predictions."""
    models = [experiment.bins.whole for experiment in experiments]
    axes = sorted({axis for model in models for axis in model.domain.axes})
    return Fit(
        {axis: np.concatenate([model.row_places(axis) for model in models]) for axis in axes},
        np.concatenate([model.data.times for model in models]),
        np.concatenate([rows.predicted for rows in all_rows]),
        np.concatenate([model.data.values for model in models]),
        np.repeat(np.arange(1, len(models) + 1), [len(model.data) for model in models]),
        np.concatenate([model.data.group + 1 for model in models]),
    )
