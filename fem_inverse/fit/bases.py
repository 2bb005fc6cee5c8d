"""The adaptation of the blocks to the solution: the units of the unknowns, and the knots of the curves."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..experiment.record import reached_by
from ..forward.antiderivative import OVERSHOOT
from .blocks import FLAT, Block, Scalar
from .curves import FreeCoefficient, UnknownCurve, grid_over
from .forward_map import Evaluation, Linearisation
from .noise import NoiseModel
from .options import ACCURACY, KNOTS

Replacements = dict[Block, tuple[Block, Array]]


def reparameterised(linearisation: Linearisation, replacements: Replacements) -> Linearisation:
    """Return the linearisation with some blocks replaced, each by another one with its values."""
    if not replacements:
        return linearisation
    evaluation = linearisation.evaluation
    layout, p = linearisation.layout.replaced(evaluation.p, replacements)
    return replace(evaluation.map, layout=layout).evaluate(p).linearise(linearisation)


def in_natural_units(linearisation: Linearisation) -> Linearisation:
    """Count each unknown number in the change that moves u by its range, or a by a factor of e, to within tenfold.

    The units scale the steps and the difference quotients, so a first guess must not set them. An effect that is near
    rounding tells little, so a unit changes by a bounded factor, four times at most.
    """
    for _ in range(4):
        evaluation = linearisation.evaluation
        sets = evaluation.map.measurements.sets
        span = max(data.experiment.span for data in sets)
        spans = np.concatenate([np.full(len(data.values), span * data.unit) for data in sets])
        replacements: Replacements = {}
        columns = []
        for block, entries in linearisation.layout.of_kind(Scalar).items():
            on_data = np.abs(linearisation.jacobian[:, entries.start] / spans).max()
            effect = max(on_data, np.abs(evaluation.physical.slopes[:, entries]).max())
            if not 1 / FLAT < effect**2 < FLAT:
                effect = np.clip(effect, FLAT**-2, FLAT**2)
                replacements[block] = replace(block, unit=block.unit / effect), evaluation.p[entries] * effect
                columns.append(entries.start)
        try:
            rescaled = reparameterised(linearisation, replacements)
        except (ConvergenceError, InputError):  # The unknown has so little effect that even a shift is too much.
            break
        if not rescaled.jacobian[:, columns].any():
            break
        linearisation = rescaled
    return linearisation


def curves_for_constants(evaluation: Evaluation) -> Replacements:
    """Put each unknown curve in place of the constant that has stood for it, and has found its unit."""
    replacements: Replacements = {}
    for block in evaluation.map.layout.of_kind(Scalar):
        if block.unknown.of:
            ends = list(_argument_range(evaluation, block.name, block.unknown.of))
            if block.unknown.of == "u":
                ends += evaluation.map.measurements.first_range
            grid = grid_over(min(ends), max(ends), None)
            replacements[block] = UnknownCurve.starting(block.name, block.unknown, grid, block.unit)
    return replacements


def knots_at_steps(evaluation: Evaluation) -> Replacements:
    """Move half the knots of each history that has a step, as a switched heater does, to where it changes."""
    replacements: Replacements = {}
    for block, entries in evaluation.map.layout.of_kind(UnknownCurve).items():
        values = evaluation.p[entries]
        if block.unknown.of == "t" and np.abs(np.diff(values)).max() >= KNOTS.step * max(np.ptp(values), KNOTS.step):
            t = block.grid
            # The squares keep the ripple beside a step from drawing knots.
            changes = np.diff(block.basis @ values) ** 2
            monitor = np.cumsum(np.r_[0, np.diff(t) / np.ptp(t) + changes / changes.sum()])
            focused = replace(block, grid=np.interp(np.linspace(0, monitor[-1], len(t)), monitor, t))
            replacements[block] = focused, focused.entries_like(block, values)
    return replacements


def knots_over_the_solution(evaluation: Evaluation, noise: NoiseModel) -> Replacements:
    """Move the knots of the curves of u, if the solution has outgrown them or has turned out to span decades."""
    coefficient = evaluation.map.layout.coefficient
    if not isinstance(coefficient, FreeCoefficient):
        return {}
    floor = _floor(evaluation, noise, coefficient.floor)
    if floor == coefficient.floor and overhangs(evaluation).max() <= OVERSHOOT:
        return {}
    return regridded(evaluation, evaluation.p, floor)


def overhangs(evaluation: Evaluation) -> Array:
    """Return how far the solution reaches beyond each end of each table of u, as shares of that table."""
    tables = [(evaluation.physical.u, reached_by(evaluation.runs))]
    for block in evaluation.map.layout.of_kind(UnknownCurve):
        if block.unknown.of == "u":
            tables.append((block.grid, _argument_range(evaluation, block.name, "u")))
    return np.array([np.array([u[0] - low, high - u[-1]]) / np.ptp(u) for u, (low, high) in tables])


def regridded(evaluation: Evaluation, p: Array, floor: float | None) -> Replacements:
    """Return the curves of u for this p, with their knots moved to the range that the solution takes."""
    replacements: Replacements = {}
    moved: FreeCoefficient | UnknownCurve
    for block, entries in evaluation.map.layout.entries.items():
        if isinstance(block, FreeCoefficient):
            low, high = _padded(*reached_by(evaluation.runs))
            moved = FreeCoefficient.over(low, high, evaluation.map.measurements.measured_u, block.level, floor)
        elif isinstance(block, UnknownCurve) and block.unknown.of == "u":
            low, high = _padded(*_argument_range(evaluation, block.name, "u"))
            moved = replace(block, grid=grid_over(low, high, floor))
        else:
            continue
        replacements[block] = moved, moved.entries_like(block, p[entries])
    return replacements


def _floor(evaluation: Evaluation, noise: NoiseModel, present: float | None) -> float | None:
    """Return the least u that the data resolve, if that is decades below the greatest.

    The `present` floor stays unless the new one is far lower.
    """
    measurements = evaluation.map.measurements
    single = np.concatenate([part.level * part.scales for part in noise.parts])[measurements.labels]
    u = evaluation.predicted
    is_resolved = measurements.by_bin("reads_u") & measurements.is_sought & (u > ACCURACY.safety * single)
    if not is_resolved.any():
        return present
    order = np.flatnonzero(is_resolved)[np.argsort(u[is_resolved])]
    smaller, quieter = KNOTS.decades
    lowest = order[int(len(order) / smaller)]
    if present is not None:
        return float(u[lowest]) if quieter * u[lowest] < present else present
    spans_decades = smaller * u[lowest] < u[order[-1]] and quieter * single[lowest] < single[order[-1]]
    return float(u[lowest]) if spans_decades else None


def _argument_range(evaluation: Evaluation, name: str, variable: str) -> tuple[float, float]:
    """Return the range that the variable of an unknown curve takes, where the curve is used."""
    ends: list[tuple[float, float]] = []
    for run in evaluation.runs:
        for quantity in (quantity for quantity in run.model.quantities if name in quantity.variables):
            pairs = zip(run.model.materials, run.material_ranges, strict=True)
            inside = [reached for material, reached in pairs if any(quantity is q for q in material.quantities)]
            ends += [run.model.period] if variable == "t" else inside or [run.range]
    return (float(np.min(ends)), float(np.max(ends))) if np.ptp(ends) else reached_by(evaluation.runs)


def _padded(low: float, high: float) -> tuple[float, float]:
    return low - KNOTS.padding * (high - low), high + KNOTS.padding * (high - low)
