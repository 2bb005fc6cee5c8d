"""Fit the user's formula for a, starting from the free curve."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.optimize import least_squares

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..experiment.record import Record
from ..model.quantity import Quantity
from ..model.settings import Settings
from ..model.unknown import Unknown
from .blocks import Formula, Scalar, is_inside
from .data_set import FALSE_ALARM
from .layout import Layout
from .method import Fitted, finished, restarted
from .point import Point

SMALL = 0.1  # of the free curve: below this the logarithm of a formula goes on straight, so that a sign can be crossed
FAR = 1e3  # stands for the distance of a formula that is not finite
ROUNDING = 1e-14
UNSEEN = 0.002  # of the variance of the noise: a formula that misses by less, 4 % of the noise, is as good as right


def fit_formula(
    free: Fitted, formula: Quantity, unknowns: Mapping[str, Unknown], settings: Settings, record: Record
) -> Fitted:
    point = free.state.point
    numbers = {name: unknown for name, unknown in unknowns.items() if not unknown.of}
    values = _nearest(free, formula, numbers)
    scalars = [Scalar(name, unknown, abs(values[name]) or 1.0) for name, unknown in numbers.items()]
    others = zip(point.layout.blocks[:-1], point.layout.slices, strict=False)
    kept = {block: point.p[own] for block, own in others if not isinstance(block, Scalar)}
    layout = Layout([*scalars, *kept, Formula(formula)], point.setting.u)
    p = np.concatenate([np.sign(list(values.values())), *kept.values()])
    try:
        start = Point.at(layout, point.fidelities, p)
    except ConvergenceError as error:
        raise InputError(
            f"formula: {error}, even with its parameters fitted to the free curve; check its form and the first guesses"
        ) from None
    state = restarted(replace(free.state, iterations_left=int(settings.max_iterations)), start, settings, record)
    return finished(state, record, settings, free.band.silent)


def fits_worse(formula: Fitted, free: Fitted) -> bool:
    """Whether the free curve gains more than its further degrees of freedom explain."""
    weights = free.state.noise.weights
    gain = np.sum(weights(formula.state.point.residual) ** 2) - np.sum(weights(free.state.point.residual) ** 2)
    # A smoothed curve with a trace of k lowers the squares by up to 2 k.
    freedom = 2 * max(formula.band.freedom - free.band.freedom, 1)
    return bool(gain > special.chdtri(freedom, FALSE_ALARM) + UNSEEN * weights.count)


def _nearest(free: Fitted, formula: Quantity, unknowns: Mapping[str, Unknown]) -> dict[str, float]:
    """The values for which the formula lies nearest the free curve, which takes no forward solve."""
    setting, width = free.state.point.setting, free.band.curve
    values = {name: setting.unknowns.get(name, unknown.guess) for name, unknown in unknowns.items()}
    names = [name for name in unknowns if name in formula.variables]
    units = np.array([abs(values[name]) or 1.0 for name in names])
    inside = is_inside(setting.u)

    def gap(q: Array) -> Array:
        ratio = formula({**values, **dict(zip(names, q * units, strict=True)), "u": setting.u}) / np.exp(setting.log_a)
        log_ratio = np.log(np.maximum(ratio, SMALL)) + np.minimum(ratio / SMALL - 1, 0)
        return (np.nan_to_num(log_ratio, nan=FAR, posinf=FAR, neginf=-FAR) / (width + np.median(width)))[inside]

    bounds = np.transpose([unknowns[name].bounds for name in names]) / units
    found = least_squares(gap, [values[name] for name in names] / units, bounds=bounds, x_scale="jac", xtol=ROUNDING).x
    return values | dict(zip(names, (found * units).tolist(), strict=True))
