"""Solve a = T(a) for the schemes whose plain iteration repels, by a quasi-Newton method from coarse to fine.

T(a) solves a linear ODE whose coefficients come from the forward solution u(a). So a = T(a) says that a has the start
value and leaves no defect in that ODE:  D(a, u(a)) = 0.  Where u meets the trace, D is zero whatever its first argument
is, so at the solution the Jacobian is D_u u'(a) alone. That part stands for the Jacobian throughout. The rest would let
Newton's method bend a so as to hide a wrong u, and lead it into valleys where the defect is small and a is far off.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, rms
from ..errors import ConvergenceError, InputError
from ..experiment.first_guess import first_guess
from ..experiment.record import Record, distance
from ..model.coefficient import Coefficient
from ..observe.predictor import STEP_SHARE, TOLERANCE
from ..recovery.splines import Lattice
from .iteration import JUDGED_AFTER, SETTLED, Ending, Stop
from .scheme import Pace
from .trace_ode import TraceOde
from .trace_probe import Local, Probed

# The pieces of the cubic splines for log a, after a constant; each holds the coarser ones.
LEVELS = (0, 2, 4, 8, 16, 32)
WORTHWHILE = 0.9  # of the residual: a level is spent when its best step would leave more
PATIENCE = 4  # or when so many steps in a row have not brought it down to that, since they may circle for ever
NEGLIGIBLE = 2e-3  # in log a: or when a trial has failed, and the next would be shorter than this
MOST_RISE = 2.0  # of the residual in a step: it has to rise to leave a valley, but jumps often mislead; by trial
LONGEST = 0.7  # in log a: a factor of two, beyond which u is far from linear in it
DAMPING, DAMPING_FACTOR, TRIALS = 1e-2, 4.0, 5  # Levenberg and Marquardt's: at first, its change, and failures in a row
STIFFNESS = 0.02  # the weight of (log a)'' in the length of a step: it spares waves longer than the range; by trial
DIFFERENCE = 1e-6  # in log a, for the derivative of the defect by u
# A defect above both of these is no solution: so many times its noise, and this share of h', as a sudden flux leaves.
UNSOLVED_NOISE, UNSOLVED_SHARE = 3.0, 0.05


class Point(NamedTuple):
    """An iterate, the time steps that it was solved on, its forward solution, and its residual."""

    a: Coefficient
    pace: Pace
    probed: Probed
    residual: Array

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.residual))


class Equation:
    """a = T(a), as a residual whose norm joins the root mean square of the defect and the miss of the start value."""

    def __init__(self, scheme: TraceOde) -> None:
        self.scheme, self.basis = scheme, _splines(scheme.u, LEVELS[-1])

    def at(self, a: Coefficient, pace: Pace | None = None) -> Point:
        pace = pace or _new_pace(self.scheme)
        probed = self.scheme.probe(a, pace, self.scheme.t, self.basis)
        return Point(a, pace, probed, self.residual(a, probed.local, a))

    def residual(self, held: Coefficient, local: Local, a: Coefficient) -> Array:
        """Of a, whose forward solution is `local`, with `held` as the first argument of the defect."""
        defect, (u, value) = self.scheme.defect(held, local), self.scheme.start
        return np.r_[defect / np.sqrt(len(defect)), np.log(a(u) / value)]

    def jacobian(self, point: Point) -> Array:
        """By the coefficients of the finest spline."""
        a, (_, local, changes) = point.a, point.probed
        shifted = [
            self.residual(a, local.moved(changes, i, DIFFERENCE), _times_exp(a, DIFFERENCE * spline))
            for i, spline in enumerate(self.basis.T)
        ]
        return (np.column_stack(shifted) - point.residual[:, None]) / DIFFERENCE

    def is_met(self, point: Point) -> bool:
        """To go below the noise of the trace would only put that noise into a."""
        return point.size <= self.scheme.defect_noise


def solve(scheme: TraceOde, record: Record) -> Ending:
    """From the first guess. If that fails, the record's last iterate becomes the one that fitted best."""
    equation, most = Equation(scheme), int(scheme.settings.max_iterations)
    start = first_guess([scheme.experiment], scheme.settings, scheme.u, {})
    # Steps add splines, so they could never remove a corner of the first guess.
    log_a = equation.basis @ np.linalg.lstsq(equation.basis, np.log(start.a))[0]
    point = equation.at(scheme.tabulate(scheme.u, np.exp(log_a)))
    best = record.add(point.a, [point.probed.run])
    contraction = plain_contraction(scheme, point.a)
    for number, following in enumerate(_iterates(equation, point)):
        if number == most:
            stop, particulars = Stop.EXHAUSTED, f" = {most}"
            break
        point = following
        best = min(best, record.add(point.a, [point.probed.run]), key=lambda iterate: iterate.misfit)
    else:
        if point.size <= max(UNSOLVED_NOISE * scheme.defect_noise, UNSOLVED_SHARE):
            return Ending(Stop.SETTLED, "", contraction)
        stop = Stop.BROKE_DOWN
        particulars = f": the equation is still off by {100 * point.size:.0f} %, and no step helps"
    if best is not record.last:
        record.last = best
        particulars += "; the iterate that fitted best is kept"
    return Ending(stop, particulars, contraction)


def plain_contraction(scheme: TraceOde, a: Coefficient) -> float | None:
    """The median ratio of the changes in a few plain steps from a. The first refuses a problem that has no T."""
    tried, pace = [a], _new_pace(scheme)
    with suppress(ConvergenceError):
        tried.append(scheme.step(a, pace)[1])
        with suppress(InputError):  # a has moved so far that the gradient at the sensor vanishes
            for _ in range(JUDGED_AFTER):
                tried.append(scheme.step(tried[-1], pace)[1])
    changes = [distance(new, old) + TINY for old, new in pairwise(tried)]
    ratios = [new / old for old, new in pairwise(changes)]
    return float(np.median(ratios)) if ratios else None


def _iterates(equation: Equation, point: Point) -> Iterator[Point]:
    """Step on each level until it is spent. End when the equation is met, or else where the residual was least."""
    nearest = point
    for pieces in LEVELS:
        directions = np.linalg.lstsq(equation.basis, _orthonormal(_splines(point.a.u, pieces)))[0]
        damping, mark, idle = DAMPING, point.size, 0
        while idle < PATIENCE and not equation.is_met(point):
            if (found := _step(equation, point, directions, damping)) is None:
                break
            point, damping = found
            mark, idle = (point.size, 0) if point.size < WORTHWHILE * mark else (mark, idle + 1)
            nearest = min(nearest, point, key=lambda other: other.size)
            yield point
    if nearest is not point:
        yield nearest


def _step(equation: Equation, point: Point, directions: Array, damping: float) -> tuple[Point, float] | None:
    """A damped step along the directions, and the damping for the next; or None if there is none worth taking.

    A step is judged by the residual that its Jacobian belongs to, in which the first argument of the defect is held.
    One that makes the whole residual jump is taken only if no other will do.
    """
    left, values, right = np.linalg.svd(equation.jacobian(point) @ directions, full_matrices=False)
    reached, modes = point.residual @ left, equation.basis @ directions @ right.T
    if np.linalg.norm(point.residual - left @ reached) > WORTHWHILE * point.size:
        return None
    failures, last_resort = 0, None
    while failures < TRIALS:
        change = -modes @ (values * reached / (values**2 + damping**2))
        if rms(change) < NEGLIGIBLE and failures:
            break
        if np.abs(change).max() <= LONGEST:
            with suppress(ConvergenceError, InputError):  # u may go where the problem means nothing
                trial = equation.at(_times_exp(point.a, change), point.pace if rms(change) < SETTLED else None)
                if np.linalg.norm(equation.residual(point.a, trial.probed.local, trial.a)) < point.size:
                    if trial.size < MOST_RISE * point.size:
                        return trial, damping / DAMPING_FACTOR
                    last_resort = last_resort or (trial, damping / DAMPING_FACTOR)
            failures += 1
        damping *= DAMPING_FACTOR
    return last_resort


def _new_pace(scheme: TraceOde) -> Pace:
    return Pace(False, STEP_SHARE * TOLERANCE[scheme.model.domain.dimension])


def _times_exp(a: Coefficient, change: Array) -> Coefficient:
    return replace(a, a=a.a * np.exp(change))


def _splines(u: Array, pieces: int) -> Array:
    """A column for each B-spline. With no pieces, the constant."""
    if not pieces:
        return np.ones((len(u), 1))
    return Lattice([np.linspace(u[0], u[-1], pieces + 1)]).design(u[:, None]).toarray()


def _orthonormal(splines: Array) -> Array:
    """Combinations of them, in the norm of H^2 on a range of length 1, so that damping prefers smooth steps."""
    bends = STIFFNESS * np.diff(splines, 2, axis=0) * (len(splines) - 1) ** 2
    return np.sqrt(len(splines)) * np.linalg.qr(np.vstack([splines, bends]))[0][: len(splines)]
