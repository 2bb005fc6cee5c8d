"""The mushy-zone regularisation: a peak of latent heat, widened for the sake of derivatives.

A front that is thinner than a cell freezes one node after another, which leaves a small ripple on u. The ripple's
derivative is not small: it would make the data seem far more telling than they are. With the peak spread over a few
nodes, the derivatives are smooth, and the model that gives the residual stays as it is.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..forward.antiderivative import GrowingAntiderivative
from ..model.checked import Model
from ..model.quantity import Quantity
from .options import ACCURACY


def with_mushy_zone(model: Model, low: float, high: float) -> Model | None:
    """Average the capacities over nearby values of u; or return None if none has a narrow peak in this range."""
    spread = [_spread(material.capacity, model, low, high) for material in model.materials]
    if not any(spread):
        return None
    pairs = zip(spread, model.materials, strict=True)
    return model.with_capacities(capacity or material.capacity for capacity, material in pairs)


def _spread(capacity: Quantity, model: Model, low: float, high: float) -> Quantity | None:
    """Return the moving average of a capacity, if that halves it somewhere."""
    if "u" not in capacity.variables or capacity.variables & set(model.curves):
        return None
    width = ACCURACY.mushy_zone * (high - low)

    @lru_cache
    def enthalpy_table(**unknowns: float) -> GrowingAntiderivative:
        return GrowingAntiderivative(capacity, unknowns, may_vanish=False)

    def average(u: Array, **unknowns: float) -> Array:
        enthalpy = enthalpy_table(**unknowns)
        enthalpy.cover(np.array([min(low, u.min()) - width, max(high, u.max()) + width]), 0.0)
        return (enthalpy(u + width)[0] - enthalpy(u - width)[0]) / (2 * width)

    guesses = {name: guess for name, guess in model.guesses.items() if name in capacity.variables}
    average(np.array([low, high]), **guesses)
    table = enthalpy_table(**guesses)
    is_inside = (table.grid >= low) & (table.grid <= high)
    peaks = table.values[is_inside]
    if np.all(peaks < 2 * average(table.grid[is_inside], **guesses)):
        return None
    return replace(capacity, function=average)
