"""Solve the ODE of `final_time` along one observation curve in 2-d and 3-d, by an integrating factor.

The ODE is  dq/ds + b q = (x' . n) f,  for the flux q = a |grad g|. Its integrating factor m = exp(the integral of b) is
the area of the level set in a thin tube around the curve. With the flow Q through that tube at the start,

    q = (Q + the integral of m (x' . n) f) / m.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from ..arrays import Array, cumulative_trapezoid
from ..curve.observation import ObservationCurve
from ..geometry.domain import Domain
from ..recovery.patches import PatchRecovery
from ..recovery.recovered import Recovered
from .radial import laplacian

MAX_LOG_AREA = 30  # This bound on log m is far beyond any geometry, and only prevents overflow.
# b is a second derivative. Where level sets are nearly parallel it wants wider patches than g does, and near a corner
# narrower ones. Patches with these multiples of the samples are tried beside the usual ones.
PATCH_SIZE_FACTORS = (1 / 3, 3, 9)
# Those patches change slowly along a curve, so only so many are fitted, and the rest is interpolated.
PATCHES_PER_RADIUS = 2
MIN_PATCHES = 9


class CurveOde:
    """The ODE for the flux q along one curve, with the derivatives of one recovery `g`."""

    def __init__(self, curve: ObservationCurve, g: Recovered, domain: Domain) -> None:
        gradient_norm = np.linalg.norm(g.gradient, axis=1)
        normal = g.gradient / gradient_norm[:, None]
        self._s = np.abs(curve.s - curve.s[0])
        self._normal_speed = np.sum(curve.tangent * normal, axis=1)  # This is x' . n.
        # These weights are d tau / |grad g|^2, and turn a fit of q into a fit of a.
        self._weights = np.abs(self._normal_speed) / gradient_norm
        hessian_term = np.einsum("pi,pij,pj->p", curve.tangent, g.hessian, normal)
        b = (self._normal_speed * laplacian(g, curve.points, domain) - hessian_term) / gradient_norm
        self._area = np.exp(np.clip(_corrected_trapezoid(b, self._s), -MAX_LOG_AREA, MAX_LOG_AREA))

    def solve(self, f: Array, w: Array) -> tuple[Array, Array]:
        """Return q, and the flux of the forward solution, whose Kirchhoff transform along the curve is `w`.

        The constant Q is the one with which q best follows that flux, by least squares on all levels of g alike. So it
        is mostly fixed where g is flat, where any other Q would spoil a.
        """
        particular = _corrected_trapezoid(self._area * self._normal_speed * f, self._s) / self._area
        homogeneous = 1 / self._area
        model_flux = np.gradient(w, self._s[1], edge_order=2) / self._normal_speed
        projection = np.sum(self._weights * homogeneous * (model_flux - particular))
        squared_norm = np.sum(self._weights * homogeneous**2)
        return particular + homogeneous * projection / squared_norm, model_flux


def _corrected_trapezoid(values: Array, s: Array) -> Array:
    """Integrate from the start to each of the evenly spaced s, by the trapezoidal rule with its end correction."""
    differences = np.gradient(values, edge_order=2)
    return cumulative_trapezoid(values, s) - s[1] / 12 * (differences - differences[0])


def candidate_odes(curves: Sequence[ObservationCurve], field: PatchRecovery, domain: Domain) -> list[list[CurveOde]]:
    """Return for each curve its ODE with the derivatives from patches of several sizes, and with straight level sets.

    The latter serves across a thin body, where no patch shows their curvature through the noise.
    """
    odes = []
    for curve in curves:
        without_curvature = replace(curve.recovered, hessian=0 * curve.recovered.hessian)
        odes.append([CurveOde(curve, curve.recovered, domain), CurveOde(curve, without_curvature, domain)])
    for factor in PATCH_SIZE_FACTORS:
        size = int(factor * field.patch_size)
        if not field.smallest <= size <= field.sizes[-1]:
            continue
        centres = [_patch_centres(curve, factor ** (1 / domain.dimension)) for curve in curves]
        points = np.vstack([curve.points[indices] for curve, indices in zip(curves, centres, strict=True)])
        recovered = field(points, size).split([len(indices) for indices in centres])
        for candidates, curve, indices, g in zip(odes, curves, centres, recovered, strict=True):
            candidates.append(CurveOde(curve, _interpolated(g, indices), domain))
    return odes


def _patch_centres(curve: ObservationCurve, radius_factor: float) -> Array:
    """Return the indices of the points of a curve at which to fit patches of so many times the usual radius."""
    radius = radius_factor * curve.recovered.width.min()
    count = max(int(PATCHES_PER_RADIUS * curve.length / radius), MIN_PATCHES)
    return np.linspace(0, len(curve.s) - 1, min(count, len(curve.s))).round().astype(int)


def _interpolated(g: Recovered, indices: Array) -> Recovered:
    """Interpolate by a cubic spline from the points of a curve that have these indices to all its points."""
    weights = _spline_weights(tuple(indices.tolist()))
    return Recovered(*(np.tensordot(weights, array, 1) for array in vars(g).values()))


@lru_cache
def _spline_weights(indices: tuple[int, ...]) -> Array:
    return make_interp_spline(indices, np.eye(len(indices)))(np.arange(indices[-1] + 1))
