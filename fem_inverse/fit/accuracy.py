"""Keep the discretisation error of a fit small beside its statistical error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..experiment.record import log
from ..forward.bdf import LEVELS
from ..observe.predictor import BALANCE, TOLERANCE, Predictor
from .fidelity import FINEST, Fidelity
from .layout import forward_of
from .linearisation import Linearisation
from .point import Point
from .state import FitState

NEGLIGIBLE = 0.35  # of a standard deviation: it widens the band by 6 %
PRECISION = 3e-4  # of a: a shift below this is not worth a finer mesh, however clean the data
BEYOND_NUMERICS = 3.0  # times the estimate of the discretisation error, which is good to about a factor of two
# Of the whitened error of the time steps, the sum of squares that no smooth a takes up. From about this on, it pays
# for a prior that lets a run wild where the data say little, whose wide band would then excuse the error.
MISLEADING = 50.0
OUTDATED = 0.05  # of the range of u: once the predictions have moved this far, their time steps are chosen anew


class Error(NamedTuple):
    """An error of the predictions, the part of it that no change of p makes up for, the shift that it causes in the
    answer, and the size of that in standard deviations."""

    rows: Array
    left: Array
    shift: Array
    size: float


class Review(NamedTuple):
    """The errors of one experiment, and the finer mesh that the one in space was estimated on."""

    time: Error
    space: Error
    finer: Predictor | None


@dataclass(frozen=True, eq=False)
class Accuracy:
    reviews: Sequence[Review]

    @classmethod
    def of(cls, state: FitState) -> "Accuracy":
        point, reviews, start = state.point, [], 0
        for fidelity, run, offset in zip(point.fidelities, point.runs, point.offsets, strict=True):
            assert fidelity.checked is not None
            bound, finer = fidelity.space_error_bound(offset), None
            space = None if bound is None else _effect(state, start, bound)
            if space is None or space.size > NEGLIGIBLE:
                finer = fidelity.finer()
                error = fidelity.space_error(run, finer, offset)
                space = _effect(state, start, error)
            reviews.append(Review(_effect(state, start, fidelity.checked.predicted_error), space, finer))
            start += len(offset)
        return cls(reviews)

    @property
    def error(self) -> Array:
        """Of each row's prediction."""
        return np.concatenate([np.hypot(review.time.rows, review.space.rows) for review in self.reviews])

    @property
    def left(self) -> Array:
        """The part of that which shows in the residual."""
        return np.concatenate([np.hypot(review.time.left, review.space.left) for review in self.reviews])

    @property
    def shift(self) -> Array:
        """Of the answer, in the order of the readout."""
        return np.sqrt(sum(review.time.shift**2 + review.space.shift**2 for review in self.reviews))

    @property
    def is_sufficient(self) -> bool:
        return all(max(review.time.size, review.space.size) < 2 * NEGLIGIBLE for review in self.reviews)

    def improved(self, point: Point) -> Point | None:
        """The point with shorter steps or a finer mesh, where that matters and can be done."""
        return _with_fidelities(point, [_improved(point, i, review) for i, review in enumerate(self.reviews)])


def with_steps_unseen(state: FitState, smooth: Array) -> Point | None:
    """The point with shorter steps, if dense data would show their error beside the prior of this `smooth` factor."""
    point, better, start = state.point, [], 0
    linear = Linearisation.of(state.linear.local, smooth)
    for fidelity in point.fidelities:
        assert fidelity.checked is not None
        error = _among_all(state, start, fidelity.checked.predicted_error)
        excess, start = (
            np.sum(linear.unexplained(error[:, None]) ** 2) / MISLEADING,
            start + len(fidelity.experiment.data),
        )
        if excess > 1 and not fidelity.experiment.bins.are_rows and fidelity.tolerance > FINEST:
            fidelity = fidelity.replanned(forward_of(point.setting)[0], _tighter(fidelity, np.sqrt(excess)))
        better.append(fidelity)
    return _with_fidelities(point, better)


def _with_fidelities(point: Point, better: Sequence[Fidelity]) -> Point | None:
    fresh = [new is not old for new, old in zip(better, point.fidelities, strict=True)]
    return Point.at(point.layout, better, point.p, fresh).with_derivatives_of(point) if any(fresh) else None


def _tighter(fidelity: Fidelity, excess: float) -> float:
    """The tolerance that leaves half of the error allowed, where the present one leaves `excess` times that."""
    log.info("shortening the time steps")
    return max(fidelity.tolerance * (0.5 / excess) ** (LEVELS / 2), FINEST)


def _among_all(state: FitState, start: int, error: Array) -> Array:
    """What an error in the predictions of one experiment does to the whole residual."""
    everywhere = np.zeros(len(state.point.residual))
    everywhere[start : start + len(error)] = error
    return state.point.residual - state.point.residual_less(everywhere)


def _improved(point: Point, number: int, review: Review) -> Fidelity:
    fidelity, run = point.fidelities[number], point.runs[number]
    checked = fidelity.checked
    assert checked is not None
    # A row that lies on a front stays unresolved on any mesh, so refinement ends once it has ceased to help.
    finer = review.finer if NEGLIGIBLE < review.space.size < fidelity.coarser_error else None
    tolerance = fidelity.tolerance
    excess = max(review.time.size / NEGLIGIBLE, abs(run.imbalance) / (BALANCE * max(TOLERANCE.values())))
    if excess > 1 and tolerance > FINEST:
        tolerance = _tighter(fidelity, excess)
    if finer is not None:
        log.info("refining the mesh")
        fidelity = replace(fidelity, coarser_error=review.space.size)
    if tolerance == fidelity.tolerance and finer is None and run.is_near(checked, OUTDATED):
        return fidelity
    return fidelity.replanned(forward_of(point.setting)[0], tolerance, finer)


def _effect(state: FitState, start: int, error: Array) -> Error:
    everywhere = _among_all(state, start, error)
    shift = state.linear.shift(everywhere)
    size, table = np.abs(shift) / np.hypot(state.linear.deviation, PRECISION), len(state.point.setting.u)
    layout, others = state.point.layout, size[table:]
    sizes = [rms(size[:table]), *others[list(layout.scalars)], *(rms(others[own]) for own in layout.curves.values())]
    own, absorbed = slice(start, start + len(error)), state.linear.local.jacobian @ state.linear.response(everywhere)
    return Error(everywhere[own], (everywhere - absorbed)[own], shift, max(sizes))
