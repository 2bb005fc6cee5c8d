"""The account of a fit beside a(u): its other unknowns, its sensors, its flaws, its noise and its budget."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..diagnostics.band import WIDEST, Z95, Band
from ..diagnostics.budget import BudgetEntry, unit_of
from ..diagnostics.findings import Finding
from ..diagnostics.goodness import GoodnessOfFit
from ..fit.blocks import Scalar
from ..fit.curves import UnknownCurve, between_rows
from ..fit.forward_map import Evaluation
from ..fit.nuisance import SensorError
from ..model.problem import common_labels
from .posterior import JointPosterior
from .result import FittedCurve


def account_of(
    evaluation: Evaluation,
    band: Band,
    judgements: Sequence[GoodnessOfFit],
    budget: Sequence[BudgetEntry],
    findings: Sequence[Finding],
) -> dict[str, Any]:
    """Return it as fields of a result, by their names."""
    layout = evaluation.map.layout
    experiments = evaluation.map.measurements.experiments
    labels = common_labels([experiment.problem for experiment in experiments]) | {"share": "share"}
    values = evaluation.physical.unknowns
    unknowns = {
        block.name: {"value": values[block.name], "error": float(band.p[entries.start] * block.unit)}
        for block, entries in layout.of_kind(Scalar).items()
    }
    corrections = [
        {
            "sensor": block.whose,
            "key": block.kind,
            "value": values[block.name],
            "error": float(band.p[entries.start] * block.unit),
            "uncertainty": block.uncertainty,
            "unit": labels.get(unit_of(experiments, block.sensors[0], block.kind), ""),
        }
        for block, entries in layout.of_kind(SensorError).items()
    ]
    flaws = [
        {
            "kind": flaw.kind,
            "where": flaw.placed(flaw.where),
            "value": size,
            "error": error,
            "unit": labels.get(flaw.unit, ""),
            "probability": probability,
        }
        for flaw, size, error, probability, _ in findings
    ]
    return {
        "flaws": flaws,
        "unknowns": unknowns,
        "unknown_curves": _curves(evaluation, band),
        "corrections": corrections,
        "data_sets": [_data_set(judgement) for judgement in judgements],
        "budget": [entry._asdict() | {"unit": labels.get(entry.unit, "")} for entry in budget],
    }


def posterior_of(evaluation: Evaluation, band: Band, u: Array) -> JointPosterior:
    """Return the joint posterior of log a at these values of u, and of the unknown numbers."""
    physical = evaluation.physical
    root = np.linalg.qr(band.root.T).R.T
    scalars = evaluation.map.layout.of_kind(Scalar)
    of_a = between_rows(physical.u, physical.slopes @ root)(u)
    deviations = [band.p[entries] * block.unit for block, entries in scalars.items()]
    return JointPosterior.of(
        u,
        np.log(np.interp(u, physical.u, np.exp(physical.log_a))),
        {block.name: physical.unknowns[block.name] for block in scalars},
        np.vstack([of_a, *(root[entries] for entries in scalars.values())]),
        np.concatenate([np.interp(u, physical.u, band.log_a), *deviations]),
    )


def _curves(evaluation: Evaluation, band: Band) -> dict[str, FittedCurve]:
    curves = {}
    for block, entries in evaluation.map.layout.of_kind(UnknownCurve).items():
        spline = block.basis @ evaluation.p[entries]
        half_width = np.minimum(Z95 * band.curves[block.name], WIDEST)
        value, lower, upper = (block.values(spline + side * half_width) for side in (0, -1, 1))
        curves[block.name] = FittedCurve(str(block.unknown.of), block.grid, value, lower, upper)
    return curves


def _data_set(judgement: GoodnessOfFit) -> dict[str, Any]:
    deviation, function, correlation = judgement.noise
    return {
        "name": judgement.data.name,
        "reads": judgement.data.instrument.reads,
        "misfit": judgement.misfit,
        "noise": deviation,
        "growth": None if function is None else function._asdict(),
        "correlation": None if correlation is None else {"time": correlation.time, "share": correlation.share},
    }
