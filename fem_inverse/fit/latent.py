"""A peak of latent heat, widened for the sake of derivatives.

A front that is thinner than a cell freezes one node after another, which leaves a small ripple on u. The ripple's
derivative is not small: it would make the data seem far more telling than they are. With the peak spread over a few
nodes, the derivatives are smooth, and the model that gives the residual stays as it is.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from operator import is_

import numpy as np

from ..arrays import Array
from ..forward.antiderivative import GrowingAntiderivative
from ..model.checked import Model
from ..model.quantity import Quantity

SPREAD = 0.04  # of the range of u, to each side: a few nodes of the default mesh, where u is steep
PEAK = 2.0  # a capacity that spreading lowers by this factor has a peak that the mesh may not resolve


def with_peak_spread(model: Model, low: float, high: float) -> Model | None:
    """The model with its capacities averaged over nearby values of u; None if none has a narrow peak in this range."""
    capacities = [material.capacity for material in model.materials]
    spread = [_spread(capacity, model.guesses, set(model.curves), low, high) for capacity in capacities]
    return None if all(map(is_, spread, capacities)) else model.with_capacities(spread)


def _spread(
    capacity: Quantity, all_guesses: Mapping[str, float], curves: set[str], low: float, high: float
) -> Quantity:
    width = SPREAD * (high - low)
    if "u" not in capacity.variables or capacity.variables & curves:
        return capacity

    @lru_cache
    def table(**unknowns: float) -> GrowingAntiderivative:
        return GrowingAntiderivative(capacity, unknowns, may_vanish=False)

    def spread(u: Array, **unknowns: float) -> Array:
        enthalpy = table(**unknowns)
        enthalpy.cover(np.array([min(low, u.min()) - width, max(high, u.max()) + width]), 0.0)
        return (enthalpy(u + width)[0] - enthalpy(u - width)[0]) / (2 * width)

    guesses = {name: guess for name, guess in all_guesses.items() if name in capacity.variables}
    spread(np.array([low, high]), **guesses)
    u, sharp = table(**guesses).grid, table(**guesses).values
    inside = (u >= low) & (u <= high)
    if np.all(sharp[inside] < PEAK * spread(u[inside], **guesses)):
        return capacity
    return replace(capacity, function=spread)
