"""The factor that sets the size of a pooled update of a, from the whole field.

The paper takes it from the flux condition and one noisy normal derivative at the end of the curve.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..forward.antiderivative import Antiderivative
from ..model.coefficient import Coefficient


class ScaleEstimate(NamedTuple):
    """The factor, and its relative error for each unit of noise in g."""

    factor: float
    noise_gain: float


def by_flux(a: Coefficient, g: Array, u: Array, conduction: Antiderivative) -> ScaleEstimate:
    """Estimate the factor on a with which its Kirchhoff transform A(g) follows w = A_k(u_k(T)) at the samples.

    u is u_k(T) there, and `conduction` is A_k. The flux conditions fix w up to an error that the iteration removes.
    w is free of noise and serves as an instrumental variable: the residual is made orthogonal to it, so that the noise
    of g does not bias the factor.
    """
    inside = (u > a.u[0]) & (u < a.u[-1])
    if len(np.unique(u[inside])) <= 1:
        return ScaleEstimate(1.0, 0.0)
    w, slope = conduction(u[inside])
    transformed, _ = Antiderivative(a.u, a.a)(g[inside])
    instrument = (w - np.average(w, weights=slope**-2.0)) / slope**2
    information = instrument @ w
    return ScaleEstimate(float(information / (instrument @ transformed)), float(information**-0.5))


def by_known(a: Coefficient, level: float, known: float) -> float:
    """Return the factor with which a is `known` at this level. Just beyond its range, log a is extrapolated."""
    nearest = np.clip(level, *a.range)
    at_nearest, at_reflection = np.interp([nearest, 2 * nearest - level], a.u, a.a)
    return float(known * at_reflection / at_nearest**2)
