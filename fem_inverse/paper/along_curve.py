"""The ODE of `final_time` along one observation curve, in 2-d and 3-d."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from ..arrays import Array, running_integral
from ..curve.observation import ObservationCurve
from ..geometry.domain import Domain
from ..recovery.patches import PatchRecovery, Recovered
from .radial import laplacian

MOST_SPREADING = 30  # of the logarithm of the area of a level set: far beyond any geometry, it only prevents overflow
# The bend is a second derivative: where level sets are nearly parallel it wants wider patches than g does, and near a
# corner narrower ones. These multiples of the samples are tried beside the usual patches.
OTHER_SIZES = (1 / 3, 3, 9)
PER_RADIUS, FEWEST_PATCHES = 2, 9  # patches change slowly, so only so many are fitted along a curve


class CurveOde:
    """dq/ds + bend * q = (x' . n) f  for the flux q = a |grad g|, with the derivatives of one recovery `g`.

    With area = exp(the integral of bend), which is that of the level set in a thin tube around the curve,

        q = (start + the integral of area (x' . n) f) / area.
    """

    def __init__(self, curve: ObservationCurve, g: Recovered, domain: Domain) -> None:
        steepness = np.linalg.norm(g.gradient, axis=1)
        n, self._s = g.gradient / steepness[:, None], np.abs(curve.s - curve.s[0])
        self._along = np.sum(curve.tangent * n, axis=1)
        self._weights = np.abs(self._along) / steepness  # d tau / |grad g|^2, which turn a fit of q into one of a
        turning = np.einsum("pi,pij,pj->p", curve.tangent, g.hessian, n)
        bend = (self._along * laplacian(g, curve.points, domain) - turning) / steepness
        self._area = np.exp(np.clip(_integral(bend, self._s), -MOST_SPREADING, MOST_SPREADING))

    def solve(self, f: Array, w: Array) -> tuple[Array, Array]:
        """q, and the flux of the forward solution, whose A is `w`.

        The start is the one for which the first best follows the second, on all levels of g alike. So it is mostly
        fixed where g is flat, where any other start would spoil a.
        """
        particular, free = _integral(self._area * self._along * f, self._s) / self._area, 1 / self._area
        modelled = np.gradient(w, self._s[1], edge_order=2) / self._along
        weights = self._weights
        q = particular + free * np.sum(weights * free * (modelled - particular)) / np.sum(weights * free**2)
        return q, modelled


def _integral(values: Array, s: Array) -> Array:
    """From the start to each of the evenly spaced s, by the trapezoidal rule with its correction at the ends."""
    change = np.gradient(values, edge_order=2)
    return running_integral(values, s) - s[1] / 12 * (change - change[0])


def candidates(curves: Sequence[ObservationCurve], field: PatchRecovery, domain: Domain) -> list[list[CurveOde]]:
    """For each curve, the ODE with the derivatives from patches of several sizes; and with straight level sets.

    Across a thin body, no patch shows their curvature through the noise.
    """
    odes = [
        [
            CurveOde(curve, g, domain)
            for g in (curve.recovered, replace(curve.recovered, hessian=0 * curve.recovered.hessian))
        ]
        for curve in curves
    ]
    for factor in OTHER_SIZES:
        if field.smallest <= (size := int(factor * field.patch_size)) <= field.sizes[-1]:
            chosen = [_patch_centres(curve, factor ** (1 / domain.dimension)) for curve in curves]
            g = field(np.vstack([curve.points[some] for curve, some in zip(curves, chosen, strict=True)]), size)
            for own, curve, some, part in zip(odes, curves, chosen, g.split([len(c) for c in chosen]), strict=True):
                own.append(CurveOde(curve, _between(part, some), domain))
    return odes


def _patch_centres(curve: ObservationCurve, wider: float) -> Array:
    """The numbers of the points of a curve at which patches that are so many times wider are fitted."""
    count = max(int(PER_RADIUS * curve.length / (wider * curve.recovered.width.min())), FEWEST_PATCHES)
    return np.linspace(0, len(curve.s) - 1, min(count, len(curve.s))).round().astype(int)


def _between(g: Recovered, numbers: Array) -> Recovered:
    """From the points with these numbers to all."""
    weights = _spline_weights(tuple(numbers.tolist()))
    return Recovered(*(np.tensordot(weights, part, 1) for part in vars(g).values()))


@lru_cache
def _spline_weights(numbers: tuple[int, ...]) -> Array:
    return make_interp_spline(numbers, np.eye(len(numbers)))(np.arange(numbers[-1] + 1))
