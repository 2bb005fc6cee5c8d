"""The account of a fit beside a(u): its other unknowns, its sensors, its noise, its budget and the best constant."""

from typing import Any

import numpy as np

from ..fit.band import Z95
from ..fit.budget import Unstated, budget_of, unit_of
from ..fit.method import Fitted
from ..fit.nuisance import SensorError
from ..model.problem import common_labels
from .result import FittedCurve
from .warnings import WIDEST_FACTOR


def account_of(fitted: Fitted, unstated: Unstated) -> dict[str, Any]:
    """As fields of a `Result`."""
    point, band = fitted.state.point, fitted.band
    labels = common_labels([fidelity.experiment.problem for fidelity in point.fidelities]) | {"share": "share"}
    unknowns = {
        scalar.name: {"value": point.setting.unknowns[scalar.name], "error": float(band.others[i] * scalar.unit)}
        for i, scalar in point.layout.scalars.items()
    }
    corrections = [
        {
            "sensor": block.sensor.name,
            "key": block.kind,
            "value": float(point.p[own.start] * block.unit),
            "error": float(band.others[own.start] * block.unit),
            "uncertainty": block.stated,
            "unit": labels.get(unit_of(point, block.sensor, block.kind), ""),
        }
        for block, own in point.layout.of_kind(SensorError).items()
    ]
    return {
        "unknowns": unknowns,
        "unknown_curves": _curves(fitted),
        "corrections": corrections,
        "data_sets": _data_sets(fitted),
        "budget": [entry._asdict() | {"unit": labels.get(entry.unit, "")} for entry in budget_of(fitted, unstated)],
    }


def _curves(fitted: Fitted) -> dict[str, FittedCurve]:
    point, curves = fitted.state.point, {}
    for block, own in point.layout.curves.items():
        spline, reach = (
            block.basis @ point.p[own],
            np.minimum(Z95 * fitted.band.other_curves[block.name], WIDEST_FACTOR),
        )
        value, lower, upper = (block.values(spline + side * reach) for side in (0, -1, 1))
        curves[block.name] = FittedCurve(str(block.unknown.of), block.grid, value, lower, upper)
    return curves


def _data_sets(fitted: Fitted) -> list[dict[str, Any]]:
    return [
        {
            "name": own.data.name,
            "reads": own.data.instrument.reads,
            "misfit": own.misfit,
            "noise": own.deviation,
            "growth": None if own.growth is None else own.growth._asdict(),
            "correlation": None if own.wander is None else own.wander._asdict(),
        }
        for own in fitted.judgements
    ]
