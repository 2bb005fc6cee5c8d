"""Keep the discretisation error of a fit small beside its statistical error."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, rms
from ..record import log
from .gauss_newton import GaussNewton

NEGLIGIBLE = 0.35  # of a standard deviation: it widens the band by 6 %
PRECISION = 3e-4  # of a: a shift below this is not worth a finer mesh, however clean the data


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The estimated error of the predictions, the shift that it causes in the answer, and whether that is small."""

    error: Array
    shift: Array
    sufficient: bool


def converge_accurately(fit: GaussNewton) -> tuple[bool, Accuracy]:
    """Converge; then shorten the steps or refine the mesh and converge again, while that matters and can be done."""
    for rounds_left in range(5, -1, -1):
        converged, improved, sufficient = fit.converge(), False, True
        errors, variance, start = [], np.zeros(1), 0
        for predictor in fit.predictors:
            rows, start = slice(start, start + len(predictor.offset)), start + len(predictor.offset)
            may_improve = rounds_left > 0 and fit.iterations_left > 0
            in_time, in_space = predictor.time_error, predictor.space_error_bound()
            if in_space is None or _effect(fit, rows, in_space)[1] > NEGLIGIBLE:
                in_space = predictor.space_error(fit.point.trial)
            (time_shift, time_size), (space_shift, space_size) = (
                _effect(fit, rows, in_time),
                _effect(fit, rows, in_space),
            )
            if may_improve and time_size > NEGLIGIBLE and predictor.shorten_steps(0.5 * NEGLIGIBLE / time_size):
                log.info("shortening the time steps")
                improved = True
            if may_improve and space_size > NEGLIGIBLE and predictor.refine():
                log.info("refining the mesh")
                improved = True
            sufficient &= max(time_size, space_size) < 2 * NEGLIGIBLE
            errors.append(np.hypot(in_time, in_space))
            variance = variance + time_shift**2 + space_shift**2
        if improved:
            fit.restart(fit.family, fit.point.p, fit.anchors)
        elif converged or fit.iterations_left <= 0:
            break
    return converged, Accuracy(np.concatenate(errors), np.sqrt(variance), sufficient)


def _effect(fit: GaussNewton, rows: slice, error: Array) -> tuple[Array, float]:
    """The shift of the answer, and its size in standard deviations."""
    everywhere = np.zeros(len(fit.noise.sigma))
    everywhere[rows] = error
    shift = fit.linear.shift(everywhere)
    size, table = np.abs(shift) / np.hypot(fit.linear.deviation(), PRECISION), len(fit.family.u)
    return shift, max(rms(size[:table]), size[table:].max(initial=0))
