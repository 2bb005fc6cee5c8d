"""The range condition: whether the data tell of a over all the values that u takes."""

import numpy as np

from ..arrays import Array, runs
from ..errors import Notice
from ..experiment.record import reached_by
from ..fit.curves import FreeCoefficient
from ..fit.evidence import DIFFUSE_LENGTH
from ..fit.forward_map import Evaluation
from ..fit.state import FitState
from ..forward.stepping import StepChunk
from ..model.settings import Settings
from ..observe.predictor import STEP_SHARE
from .band import Band
from .verdict import NOTICEABLE

# A fit may leave this share of the range open at one end without a warning, or more for this share of the run.
OPEN = 0.1


def open_range(state: FitState, band: Band, settings: Settings) -> list[Notice]:
    """Warn of an end of the range that is neither measured nor identifiable from its effect on the data.

    That is only a note if u passes through it briefly, and a there hardly bears on the rest of the curve.
    """
    evaluation = state.evaluation
    measurements = evaluation.map.measurements
    u = evaluation.physical.u
    low, high = reached_by(evaluation.runs)
    measured = np.concatenate([experiment.model.measured_u for experiment in measurements.experiments])
    seen = np.where(measurements.by_bin("reads_u"), evaluation.predicted, measured)
    seen = seen[state.noise.kept[measurements.labels] & measurements.is_sought & np.isfinite(seen)]
    informed = np.r_[seen, u[runs(~band.unidentifiable).ravel().clip(max=len(u) - 1)]]
    if not len(informed):
        message = "u is not measured in the sought material, and the other data say too little of a; measure inside it"
        return [Notice("range-condition", message)]
    covered = informed.min(), informed.max()
    is_open = np.array([covered[0] - low, high - covered[1]]) > OPEN * (high - low)
    sides = open_sides(is_open, settings)
    if not sides:
        return []
    limits = np.where(is_open, covered, [-np.inf, np.inf])
    if _share_of_run_outside(evaluation, *limits) < OPEN and not _bears_on_the_rest(band, *limits):
        return [range_condition(sides, covered, (low, high), "a is open, but only briefly in use", "note")]
    return [range_condition(sides, covered, (low, high), "a is open")]


def open_sides(is_open: Array, settings: Settings) -> list[str]:
    """Return the keys of the ends that are open, and for which the user has given no a."""
    return [name for name in np.compress(is_open, ["below", "above"]) if getattr(settings, name) is None]


def range_condition(
    sides: list[str], covered: tuple[float, float], reached: tuple[float, float], effect: str, weight: str = ""
) -> Notice:
    """Word the warning."""
    keys = " and ".join(f"`{side}`" for side in sides)
    message = (
        f"the solution takes values from {span_text(reached)}, but the data tell of a only from {span_text(covered)}. "
        f"Outside that, {effect}. Measure where u is most extreme, or give {keys} if a is known there"
    )
    return Notice("range-condition", message, weight)


def span_text(ends: tuple[float, float]) -> str:
    """Write a range of u."""
    return f"{ends[0]:.4g} to {ends[1]:.4g}"


def _share_of_run_outside(evaluation: Evaluation, low: float, high: float) -> float:
    """Return the greatest share of a run during which u is outside these limits somewhere in the sought material."""
    shares = []
    for discretisation in evaluation.map.discretisations:
        predictor = (discretisation.cheap or discretisation.solver).predictor
        times: list[Array] = []
        outside: list[Array] = []

        def watch(chunk: StepChunk, times: list[Array] = times, outside: list[Array] = outside) -> None:
            u = chunk.levels.u[chunk.rows][:, chunk.system.space.sought.nodes]
            times.append(chunk.t.copy())
            outside.append(np.any((u < low) | (u > high), axis=1))

        predictor.run(evaluation.physical.parameters, STEP_SHARE * discretisation.tolerance, watch=watch)
        duration = np.trapezoid(1.0 * np.concatenate(outside), np.concatenate(times))
        shares.append(duration / predictor.model.period.length)
    return max(shares)


def _bears_on_the_rest(band: Band, low: float, high: float) -> bool:
    """Tell whether any a outside these limits would move the curve within them noticeably, and beyond its band."""
    posterior = band.posterior
    block = posterior.layout.coefficient
    assert isinstance(block, FreeCoefficient)
    is_inside = (block.grid >= low) & (block.grid <= high)
    is_outer_spline = block.basis[is_inside].sum(axis=0) == 0
    changes = posterior.layout.padded(block, is_outer_spline[:, None] * block.shape(DIFFUSE_LENGTH))
    shifts = np.linalg.norm(posterior.shift(posterior.jacobian @ changes)[: len(is_inside)], axis=1)
    return bool(np.median(shifts[is_inside] / np.maximum(band.log_a[is_inside], NOTICEABLE)) > 1)
