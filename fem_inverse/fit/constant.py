"""The best constant a, and whether it explains the data as well as the curve does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..errors import ConvergenceError, InputError
from .accuracy import BEYOND_NUMERICS, PRECISION
from .anchors import Anchors
from .band import Band
from .curves import Level
from .fidelity import Plan
from .layout import Layout
from .linearisation import Linearisation, Local
from .move import Moves
from .point import Point
from .prior import beside_a
from .state import FIRST_REACH, FitState

ODDS = 2.0  # in log evidence: what the best of many curves gains over a true constant in about one case of thirty
LINEAR = 0.05  # in log a: up to this, a linearised fit is right to about a thousandth
ITERATIONS = 8
SETTLED = 0.01  # in log a: a constant that does not explain the data needs no more digits


class Constant(NamedTuple):
    value: float
    error: float
    sufficient: bool


def constant_of(state: FitState, band: Band, shift: Array) -> Constant:
    """From the linearised fit of a free curve. `shift` is what the discretisation may do to that."""
    linear, local, known = band.linear, band.linear.local, band.known
    flat = Linearisation.of(local, beside_a(linear))
    changes = local.readout(flat.step)[: len(known)]
    is_unseen = rms(changes[known]) < BEYOND_NUMERICS * (rms(shift[: len(known)][known]) + PRECISION)
    sufficient = is_unseen or linear.posterior.evidence - flat.posterior.evidence < ODDS
    if not sufficient and np.abs(changes[known]).max() > LINEAR:
        flat = _refitted(state, flat, float(np.median(local.setting.log_a[known])))
    log_a = (flat.local.setting.log_a + flat.local.setting.slopes @ flat.step)[0]
    if not sufficient:  # what a constant cannot explain counts as noise, by Birge's ratio; stated uncertainties stay
        ratio = max(np.linalg.norm(local.weights(flat.left)) / np.linalg.norm(local.weights(linear.left)), 1)
        noisier = flat.local.weights.over(np.full(len(flat.left), ratio))
        flat = Linearisation.of(replace(flat.local, weights=noisier), flat.posterior.factor)
    error = np.hypot(flat.deviation[0], np.median(shift[: len(known)][known]))
    return Constant(float(np.exp(log_a)), float(np.exp(log_a) * error), bool(sufficient))


def _refitted(state: FitState, flat: Linearisation, log_a: float) -> Linearisation:
    """A few steps on the cheap model, with the weights and the other priors as they are."""
    point, others = state.point, state.point.setting.others
    layout = Layout([*point.layout.blocks[:-1], Level(float(np.exp(flat.local.prior.mean[-1])))], point.layout.u)
    cheap = [
        replace(f, values=(own := Plan(f.slopes.predictor, f.slopes.timeline)), slopes=own) for f in point.fidelities
    ]
    p, factor = np.r_[point.p[:others], log_a], flat.posterior.factor[: others + 1]
    weights, none = flat.local.weights, Anchors(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))
    for _ in range(ITERATIONS):
        try:
            at = Point.at(layout, cheap, p)
            flat = Linearisation.of(
                Local(p, at.setting, at.residual, at.jacobian, weights, none, layout.prior(p)), factor
            )
        except (ConvergenceError, InputError):  # a constant may lead u to where the problem means nothing
            break
        if abs(flat.step[-1]) < SETTLED:
            break
        p = p + Moves(flat).within(FIRST_REACH, layout.bounds).step
    return flat
