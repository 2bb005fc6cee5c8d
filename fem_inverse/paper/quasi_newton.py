"""Solve a = T(a) for the schemes whose plain iteration repels, by a quasi-Newton method from coarse to fine.

T(a) solves a linear ODE whose coefficients come from the forward solution u(a). So a = T(a) says that a has the start
value and leaves no defect in that ODE:  D(a, u(a)) = 0.  Where u meets the trace, D is zero whatever its first argument
is, so at the solution the Jacobian is D_u u'(a) alone. That part stands for the Jacobian throughout. The rest would let
Newton's method bend a so as to hide a wrong u, and lead it into valleys where the defect is small and a is far off.

The steps are made in log a, with Levenberg-Marquardt damping, in nested spaces of splines.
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
from .iteration import MIN_RATIOS, ROUGH_TOLERANCE, IterationOutcome, Stop
from .scheme import ForwardSchedule
from .trace_ode import TraceOde
from .trace_probe import ProbedSolution, SensorState

# The levels, from coarse to fine.
SPLINE_PIECES = (0, 2, 4, 8, 16, 32)  # 0 stands for a constant. Each space of cubic splines holds the coarser ones.
SUFFICIENT_DECREASE = 0.9  # A level is spent when its best step would leave more than this share of the residual.
MAX_STALLED_STEPS = 4  # It is also spent after so many steps without that decrease, since they may circle for ever.

# The steps. Their lengths are in log a.
MIN_STEP = 2e-3  # After a failed trial, no shorter one is made.
MAX_STEP = 0.7  # This is a factor of two in a, beyond which u is far from linear in it.
# A step may raise the residual by this factor. It has to rise to leave a valley, but jumps often mislead; by trial.
MAX_RESIDUAL_GROWTH = 2.0
INITIAL_DAMPING = 1e-2
DAMPING_FACTOR = 4.0
MAX_FAILED_TRIALS = 5
# (log a)'' has this weight in the norm of a step, which spares waves longer than the range; found by trial.
CURVATURE_WEIGHT = 0.02
DIFFERENCE_STEP = 1e-6  # This step gives the derivative of the defect by u.

# A defect is no solution if it is above both this multiple of its noise, and this share of h', as a sudden flux leaves.
MAX_DEFECT_SIGMAS = 3.0
MAX_RELATIVE_DEFECT = 0.05


class DefectEvaluation(NamedTuple):
    """An iterate, the time steps that it was solved on, its forward solution, and its residual."""

    a: Coefficient
    pace: ForwardSchedule
    solution: ProbedSolution
    residual: Array

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.residual))


class FixedPointEquation:
    """a = T(a), as a residual whose norm joins the root mean square of the defect and the miss of the start value."""

    def __init__(self, scheme: TraceOde) -> None:
        self.scheme = scheme
        self.basis = _spline_basis(scheme.u, SPLINE_PIECES[-1])

    def evaluate(self, a: Coefficient, pace: ForwardSchedule | None = None) -> DefectEvaluation:
        """Solve the forward problem for a, on the time steps of the `pace` or on new ones, and form the residual."""
        pace = pace or _new_pace(self.scheme)
        solution = self.scheme.probe(a, pace, self.scheme.t, self.basis)
        return DefectEvaluation(a, pace, solution, self.residual(a, solution.state, a))

    def residual(self, frozen: Coefficient, state: SensorState, a: Coefficient) -> Array:
        """Return the residual of a, whose forward solution has this state, with `frozen` as the first argument of D."""
        defect = self.scheme.defect(frozen, state)
        start_u, start_a = self.scheme.start
        return np.r_[defect / np.sqrt(len(defect)), np.log(a(start_u) / start_a)]

    def jacobian(self, point: DefectEvaluation) -> Array:
        """Differentiate the residual by the coefficients of the finest spline, with the first argument of D frozen."""
        _, state, sensitivities = point.solution
        residuals = []
        for i, spline in enumerate(self.basis.T):
            perturbed_state = state.perturbed(sensitivities, i, DIFFERENCE_STEP)
            perturbed_a = _times_exp(point.a, DIFFERENCE_STEP * spline)
            residuals.append(self.residual(point.a, perturbed_state, perturbed_a))
        return (np.column_stack(residuals) - point.residual[:, None]) / DIFFERENCE_STEP

    def is_solved(self, point: DefectEvaluation) -> bool:
        """Apply the discrepancy principle: to go below the noise of the trace would only put that noise into a."""
        return point.norm <= self.scheme.defect_noise


def solve(scheme: TraceOde, record: Record) -> IterationOutcome:
    """Solve a = T(a) from the first guess. If that fails, the iterate that fitted best becomes the record's last."""
    equation = FixedPointEquation(scheme)
    max_iterations = int(scheme.settings.max_iterations)
    start = first_guess([scheme.experiment], scheme.settings, scheme.u, {})
    # The first guess is projected onto the splines. Steps add splines, so they could never remove a corner of it.
    log_a = equation.basis @ np.linalg.lstsq(equation.basis, np.log(start.a))[0]
    point = equation.evaluate(scheme.tabulate(scheme.u, np.exp(log_a)))
    best = record.add(point.a, [point.solution.run])
    contraction = plain_contraction(scheme, point.a)
    for number, next_point in enumerate(_iterates(equation, point)):
        if number == max_iterations:
            stop = Stop.EXHAUSTED
            particulars = f" = {max_iterations}"
            break
        point = next_point
        current = record.add(point.a, [point.solution.run])
        if current.misfit < best.misfit:
            best = current
    else:
        if point.norm <= max(MAX_DEFECT_SIGMAS * scheme.defect_noise, MAX_RELATIVE_DEFECT):
            return IterationOutcome(Stop.SETTLED, "", contraction)
        stop = Stop.BROKE_DOWN
        particulars = f": the equation is still off by {100 * point.norm:.0f} %, and no step helps"
    if best is not record.last:
        record.last = best
        particulars += "; the iterate that fitted best is kept"
    return IterationOutcome(stop, particulars, contraction)


def plain_contraction(scheme: TraceOde, a: Coefficient) -> float | None:
    """Return the median ratio of the changes in a few plain steps from a. The first refuses a problem that has no T."""
    iterates = [a]
    pace = _new_pace(scheme)
    with suppress(ConvergenceError):
        iterates.append(scheme.step(a, pace)[1])
        with suppress(InputError):  # Later, a may have moved so far that the gradient at the sensor vanishes.
            for _ in range(MIN_RATIOS):
                iterates.append(scheme.step(iterates[-1], pace)[1])
    changes = [distance(new, old) + TINY for old, new in pairwise(iterates)]
    ratios = [new / old for old, new in pairwise(changes)]
    return float(np.median(ratios)) if ratios else None


def _iterates(equation: FixedPointEquation, point: DefectEvaluation) -> Iterator[DefectEvaluation]:
    """Step on each level until it is spent. End when the equation is solved, or else where the residual was least."""
    best = point
    for pieces in SPLINE_PIECES:
        directions = np.linalg.lstsq(equation.basis, _orthonormalised(_spline_basis(point.a.u, pieces)))[0]
        damping = INITIAL_DAMPING
        reference_norm = point.norm
        stalled_steps = 0
        while stalled_steps < MAX_STALLED_STEPS and not equation.is_solved(point):
            step = _damped_step(equation, point, directions, damping)
            if step is None:
                break
            point, damping = step
            if point.norm < SUFFICIENT_DECREASE * reference_norm:
                reference_norm = point.norm
                stalled_steps = 0
            else:
                stalled_steps += 1
            if point.norm < best.norm:
                best = point
            yield point
    if best is not point:
        yield best


def _damped_step(
    equation: FixedPointEquation, point: DefectEvaluation, directions: Array, damping: float
) -> tuple[DefectEvaluation, float] | None:
    """Take a Levenberg-Marquardt step along the directions. Return its end and the next damping, or None if it fails.

    A step is judged by the residual that its Jacobian belongs to, in which the first argument of the defect is frozen.
    One that makes the whole residual jump is taken only if no other will do.
    """
    left, singular_values, right = np.linalg.svd(equation.jacobian(point) @ directions, full_matrices=False)
    components = point.residual @ left
    modes = equation.basis @ directions @ right.T
    if np.linalg.norm(point.residual - left @ components) > SUFFICIENT_DECREASE * point.norm:
        return None
    failures = 0
    last_resort = None
    while failures < MAX_FAILED_TRIALS:
        change = -modes @ (singular_values * components / (singular_values**2 + damping**2))
        if failures and rms(change) < MIN_STEP:
            break
        if np.abs(change).max() <= MAX_STEP:
            pace = point.pace if rms(change) < ROUGH_TOLERANCE else None  # A short step keeps the time steps.
            with suppress(ConvergenceError, InputError):  # u may go where the problem means nothing.
                trial = equation.evaluate(_times_exp(point.a, change), pace)
                if np.linalg.norm(equation.residual(point.a, trial.solution.state, trial.a)) < point.norm:
                    if trial.norm < MAX_RESIDUAL_GROWTH * point.norm:
                        return trial, damping / DAMPING_FACTOR
                    last_resort = last_resort or (trial, damping / DAMPING_FACTOR)
            failures += 1
        damping *= DAMPING_FACTOR
    return last_resort


def _new_pace(scheme: TraceOde) -> ForwardSchedule:
    return ForwardSchedule(False, STEP_SHARE * TOLERANCE[scheme.model.domain.dimension])


def _times_exp(a: Coefficient, change: Array) -> Coefficient:
    return replace(a, a=a.a * np.exp(change))


def _spline_basis(u: Array, pieces: int) -> Array:
    """Return the cubic B-splines at u, one to a column. With no pieces, return the constant."""
    if not pieces:
        return np.ones((len(u), 1))
    return Lattice([np.linspace(u[0], u[-1], pieces + 1)]).design(u[:, None]).toarray()


def _orthonormalised(splines: Array) -> Array:
    """Orthonormalise the columns in the norm of H^2 on a range of length 1, so that damping prefers smooth steps."""
    curvatures = CURVATURE_WEIGHT * np.diff(splines, 2, axis=0) * (len(splines) - 1) ** 2
    orthonormal, _ = np.linalg.qr(np.vstack([splines, curvatures]))
    return np.sqrt(len(splines)) * orthonormal[: len(splines)]
