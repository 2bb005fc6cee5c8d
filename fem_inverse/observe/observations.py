"""H: what each row of the data senses of the solution, before its instrument lags or distorts that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import Array, label_rows
from ..forward.primitive import Primitive
from ..forward.stepping import Step
from ..forward.system import System
from ..forward.tangent import Tangent, TimeError
from ..model.checked import Instrument, Model
from ..model.period import Period
from .places import Places, spot_weights

FOOT = 0.05  # of a's mean around a point: where a is smaller, inverting A would magnify its wiggles twentyfold


class Reading(NamedTuple):
    """Predicted `values`, and their `change` for a variation of the solution, with a column for each direction."""

    values: Array
    change: Callable[[Tangent | TimeError], Array]


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """Some `rows` of the data, in the order of their `times`."""

    rows: Array
    times: Array

    @classmethod
    @abstractmethod
    def of(cls, system: System, rows: Array, places: Places) -> Iterator[Self]:
        """The observations of this kind among some rows, which are in the order of their times."""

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
    def of(cls, system: System, rows: Array, places: Places) -> Iterator[Self]:
        model = system.model
        rows = rows[((model.by_row("measures") == "point") & (model.by_row("blur") == 0))[rows]]
        if len(rows):
            dofs, weights = system.space.shape_at(places.location[rows])
            yield cls(rows, model.data.times[rows], dofs, weights, model.is_sought[model.data.material[rows]])

    def read(self, part: slice, step: Step, in_time: Sequence[Array]) -> Reading:
        dofs, shares = self.dofs[part], [self.weights[part] * w[:, None] for w in in_time]
        nodal = np.hstack([level.u[dofs] for level in step.levels[: len(shares)]])
        u, through_w, a = interpolate(
            step.newton.system.parameters.coefficient, nodal, np.hstack(shares), self.is_sought[part]
        )

        def change(variation: Tangent | TimeError) -> Array:
            def mean(rows: Array | slice, fields: Sequence[Array]) -> Array:
                return sum((w[rows, None] @ f[dofs[rows]])[:, 0] for w, f in zip(shares, fields, strict=False))  # type: ignore[return-value]

            # From A(u) = w:  du = (dw - dA) / a.
            dw = mean(slice(None), [level.w for level in variation.levels])
            du = (dw - variation.conduction(u)) / np.where(through_w, a, 1)[:, None]
            if not through_w.all():
                du[~through_w] = mean(~through_w, [level.u for level in variation.levels])
            return du

        return Reading(u, change)

    def watched(self, period: Period) -> Array:
        return np.unique(self.dofs[(self.times > period.start) & (self.times < period.end)])


@dataclass(frozen=True, eq=False)
class Average(Observation):
    """A weighted mean of u: under a Gaussian spot, or evenly over some cells or facets.

    Each row of the data takes one row of the `weights`, the one that `which` names.
    """

    weights: sparse.csr_array
    which: Array

    @classmethod
    def of(cls, system: System, rows: Array, places: Places) -> Iterator[Self]:
        model, space = system.model, system.space
        for instrument, own in _sets(model, rows):
            if instrument.blur:
                _, first, which = np.unique(label_rows(places.points[own]), return_index=True, return_inverse=True)
                weights = spot_weights(model, space, places.points[own[first]], instrument)
                yield cls(own, model.data.times[own], weights, which)
            elif instrument.measures == "mean":
                sizes = space.integrals(instrument.cells, instrument.facets)
                yield cls(own, model.data.times[own], sparse.csr_array(sizes[None] / sizes.sum()), 0 * own)

    def read(self, part: slice, step: Step, in_time: Sequence[Array]) -> Reading:
        distinct, which = np.unique(self.which[part], return_inverse=True)
        weights = self.weights if len(distinct) == self.weights.shape[0] else self.weights[distinct]

        def mean(fields: Sequence[Array]) -> Array:
            return sum(w[:, None] * (weights @ f)[which] for w, f in zip(in_time, fields, strict=False))  # type: ignore[return-value]

        values = mean([level.u[:, None] for level in step.levels])[:, 0]
        return Reading(values, lambda variation: mean([level.u for level in variation.levels]))


@dataclass(frozen=True, eq=False)
class Flux(Observation):
    """The mean inflow per area, from the weak form, which is exact for the discrete balance.

    Where u is prescribed, what flows in is the residual; elsewhere it is minus the terms of that boundary. Each of the
    `parts` has a weight for each node, and the numbers of the terms that are summed. It is read at the
    newest level only.
    """

    parts: Sequence[tuple[Array, Sequence[int]]]

    @classmethod
    def of(cls, system: System, rows: Array, places: Places) -> Iterator[Self]:
        model, space = system.model, system.space
        for instrument, own in _sets(model, rows):
            if instrument.measures != "flux" or instrument.facets is None:
                continue
            held = np.concatenate([rows[:0], *(c.facets for c in model.conditions if c.dirichlet is not None)])
            parts = [(1, held, list(range(len(system.terms))))]
            parts += [(-1, term.facets, [i]) for i, term in enumerate(system.terms) if term.facets is not None]
            area = space.integrals(facets=instrument.facets).sum()
            weighed = [
                (sign * space.share_of(common, facets) / area, numbers)
                for sign, facets, numbers in parts
                if len(common := np.intersect1d(facets, instrument.facets))
            ]
            yield cls(own, model.data.times[own], weighed)

    def read(self, part: slice, step: Step, in_time: Sequence[Array]) -> Reading:
        system, ones = step.newton.system, np.ones(len(self.rows[part]))
        flux = sum(weights @ system.residual(step.levels, step.weights, numbers) for weights, numbers in self.parts)

        def change(variation: Tangent | TimeError) -> Array:
            return np.outer(ones, sum(weights @ variation.of_terms(numbers) for weights, numbers in self.parts))

        return Reading(flux * ones, change)


def _sets(model: Model, rows: Array) -> Iterator[tuple[Instrument, Array]]:
    for group in np.unique(model.data.group[rows]):
        yield model.instruments[group], rows[model.data.group[rows] == group]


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


OBSERVATIONS: list[type[Observation]] = [PointValue, Average, Flux]
