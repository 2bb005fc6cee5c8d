"""H: what each row of the data reads from the solution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, Function
from ..forward.primitive import Primitive
from ..forward.space import Space
from ..forward.stepping import Step
from ..forward.tangent import Variation
from ..model.checked import Model
from ..model.period import Period

FOOT = 0.05  # of a's mean around a point: where a is smaller, inverting A would magnify its wiggles twentyfold


class Reading(NamedTuple):
    """Predicted `values`, and their `change`, with a column for each direction.

    `change` takes the variation at each level of the step, and the change of A at given u.
    """

    values: Array
    change: Callable[[Sequence[Variation], Function], Array]


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """Some `rows` of the data, in the order of their `times`."""

    rows: Array
    times: Array

    @classmethod
    @abstractmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        """The observations of this kind that a problem has."""

    @abstractmethod
    def read(self, part: slice, step: Step, in_time: Sequence[Array]) -> Reading:
        """A part of its rows. `in_time` has their weights on the step's first levels, an array for each."""

    def watched(self, period: Period) -> Array:
        """The nodes whose values must be accurate between steps too."""
        return np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class PointValue(Observation):
    """u at a place."""

    dofs: Array
    weights: Array
    is_sought: Array

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        rows = np.argsort(model.data.times, kind="stable")
        dofs, weights = space.shape_at(model.location)
        yield cls(rows, model.data.times[rows], dofs[rows], weights[rows], model.is_sought[model.data.material[rows]])

    def read(self, part: slice, step: Step, in_time: Sequence[Array]) -> Reading:
        dofs, shares = self.dofs[part], [self.weights[part] * w[:, None] for w in in_time]
        nodal = np.hstack([level.u[dofs] for level in step.levels[: len(shares)]])
        u, through_w, a = interpolate(
            step.newton.system.parameters.coefficient, nodal, np.hstack(shares), self.is_sought[part]
        )

        def change(levels: Sequence[Variation], of_table: Function) -> Array:
            def mean(rows: Array | slice, fields: Sequence[Array]) -> Array:
                return sum((w[rows, None] @ f[dofs[rows]])[:, 0] for w, f in zip(shares, fields, strict=False))  # type: ignore[return-value]

            # From A(u) = w:  du = (dw - dA) / a.
            du = (mean(slice(None), [level.w for level in levels]) - of_table(u)) / np.where(through_w, a, 1)[:, None]
            if not through_w.all():
                du[~through_w] = mean(~through_w, [level.u for level in levels])
            return du

        return Reading(u, change)

    def watched(self, period: Period) -> Array:
        return np.unique(self.dofs[(self.times > period.start) & (self.times < period.end)])


def interpolate(conduction: Primitive, nodal: Array, weights: Array, is_sought: Array) -> tuple[Array, Array, Array]:
    """u from rows of nodal values and weights; whether A(u) was used for it; and a there.

    w = A(u) is smooth where a jumps and u has a kink, so w is interpolated and then inverted.
    At the foot of a front, and in a material whose coefficient is known, u is interpolated as it is.
    """
    w, a = conduction(nodal)
    u = conduction.inverse(np.sum(weights * w, axis=1))
    slope = conduction(u)[1]
    through_w = (slope > FOOT * np.sum(np.abs(weights) * a, axis=1)) | ((weights.min(axis=1) >= 0) & (slope > 0))
    through_w &= is_sought
    return np.where(through_w, u, np.sum(weights * nodal, axis=1)), through_w, slope


OBSERVATIONS: list[type[Observation]] = [PointValue]
