"""The fit of the user's formula for a, which starts from the free curve."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..experiment.record import Record
from ..model.quantity import Quantity
from ..model.settings import Settings
from ..model.unknown import Unknown
from .bases import in_natural_units
from .blocks import FormulaCoefficient, Scalar, is_inside
from .evidence import maximise_evidence
from .layout import Layout
from .method import Fitted, finished, fit_accurately
from .options import SMOOTHNESS
from .state import Progress

SMALL = 0.1  # Below this share of the free curve the logarithm of a formula goes on straight, so it can change sign.


def fit_formula(
    free: Fitted, formula: Quantity, unknowns: Mapping[str, Unknown], settings: Settings, record: Record
) -> Fitted:
    """Fit the formula with the outliers and the shape of the noise that the free curve has found.

    Those belong to the instruments. Estimated anew, they would excuse what a wrong formula leaves, and move its
    optimum.
    """
    state = free.state
    evaluation = state.evaluation
    numbers = {name: unknown for name, unknown in unknowns.items() if not unknown.of}
    values = _nearest_values(free, formula, numbers)
    scalars = [Scalar(name, unknown, abs(values[name]) or 1.0) for name, unknown in numbers.items()]
    others = evaluation.map.layout.others
    kept = {block: evaluation.p[entries] for block, entries in others.items() if not isinstance(block, Scalar)}
    layout = Layout([*scalars, *kept, FormulaCoefficient(evaluation.physical.u, formula)])
    p = np.concatenate([np.sign(list(values.values())), *kept.values()])
    try:
        start = replace(evaluation.map, layout=layout).evaluate(p)
    except (ConvergenceError, InputError) as error:
        raise InputError(
            f"formula: {error}, even with its parameters fitted to the free curve; check its form and the first guesses"
        ) from None
    progress = Progress(record, settings.max_iterations)
    progress.note(start)
    state = replace(state, stage=replace(state.stage, estimates_noise_shape=False), radius=1.0)
    return finished(fit_accurately(maximise_evidence(state, in_natural_units(start.linearise())), progress))


def _nearest_values(free: Fitted, formula: Quantity, unknowns: Mapping[str, Unknown]) -> dict[str, float]:
    """Return the values for which the formula lies nearest the free curve, which takes no forward solution."""
    physical = free.state.evaluation.physical
    deviations = free.state.posterior.deviations[: len(physical.u)]
    values = {name: physical.unknowns.get(name, unknown.guess) for name, unknown in unknowns.items()}
    names = [name for name in unknowns if name in formula.variables]
    units = np.array([abs(values[name]) or 1.0 for name in names])
    far = np.exp(SMOOTHNESS.plunge)  # This stands for the distance of a formula that is not finite.

    def distances(scaled: Array) -> Array:
        trial = dict(zip(names, scaled * units, strict=True))
        ratio = formula({**values, **trial, "u": physical.u}) / np.exp(physical.log_a)
        log_ratio = np.log(np.maximum(ratio, SMALL)) + np.minimum(ratio / SMALL - 1, 0)
        finite = np.nan_to_num(log_ratio, nan=far, posinf=far, neginf=-far)
        return (finite / (deviations + np.median(deviations)))[is_inside(physical.u)]

    bounds = np.transpose([unknowns[name].bounds for name in names]) / units
    first = [values[name] for name in names] / units
    nearest = least_squares(distances, first, bounds=bounds, x_scale="jac", xtol=None).x
    return values | dict(zip(names, (nearest * units).tolist(), strict=True))
