"""The factor on a pooled update of a, from the whole field.

The paper takes it from the flux condition and one noisy normal derivative at the end of the curve.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..forward.antiderivative import Antiderivative
from ..model.coefficient import Coefficient


class Scale(NamedTuple):
    """The factor, and its relative error for each unit of noise in g."""

    factor: float
    gain: float


def by_flux(a: Coefficient, g: Array, u: Array, conduction: Antiderivative) -> Scale:
    """The one with which A(g) follows w = A_k(u_k(T)) at the samples; u is u_k(T) there, and `conduction` is A_k.

    The flux conditions fix w up to an error that the iteration removes. The residual is made orthogonal to w, which is
    free of noise, so that the noise of g does not bias the factor.
    """
    inside = (u > a.u[0]) & (u < a.u[-1])
    if len(np.unique(u[inside])) <= 1:
        return Scale(1.0, 0.0)
    w, slope = conduction(u[inside])
    centred = (w - np.average(w, weights=slope**-2.0)) / slope**2
    return Scale(float(centred @ w / (centred @ Antiderivative(a.u, a.a)(g[inside])[0])), float((centred @ w) ** -0.5))


def by_known(a: Coefficient, level: float, known: float) -> float:
    """The one with which a is `known` at this level. If that is just beyond its range, log a goes on as it came."""
    nearest = np.clip(level, *a.range)
    at_end, within = np.interp([nearest, 2 * nearest - level], a.u, a.a)
    return float(known * within / at_end**2)
