"""H: what each row of the data senses of the solution, before its instrument lags or distorts that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import Array, label_rows
from ..compiled import Index
from ..forward.levels import PAST
from ..forward.primitive import Primitive
from ..forward.products import Rows
from ..forward.stepping import Moments, Stretch
from ..forward.system import System
from ..forward.tangent import Variation
from ..model.checked import Instrument, Model
from ..model.period import Period
from .places import Places, spot_weights

FOOT = 0.05  # of a's mean around a point: where a is smaller, inverting A would magnify its wiggles twentyfold


class Reading(NamedTuple):
    """Predicted `values`, and their `change` for a variation of the solution, with a column for each direction."""

    values: Array
    change: Callable[[Variation], Array]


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
    def read(self, part: Array, stretch: Stretch, when: Moments) -> Reading:
        """Some of its rows, by their numbers here, each at one of the moments."""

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

    def read(self, part: Array, stretch: Stretch, when: Moments) -> Reading:
        levels, flat = stretch.levels, (len(part), -1)
        nodes = (levels.u.shape[1] * when.levels[:, :, None] + self.dofs[part, None]).reshape(flat)
        shares = (when.weights[:, :, None] * self.weights[part, None]).reshape(flat)
        conduction = stretch.system.parameters.coefficient
        u, through_w, a, nodal_a = interpolate(conduction, levels.u.take(nodes), shares, self.is_sought[part])

        def change(variation: Variation) -> Array:
            # From A(u) = w:  du = (dw - dA) / a,  where  dw = a du + dA  at the nodes.
            gain = through_w / np.where(through_w, a, 1)
            du = Rows.even(nodes, shares * np.where(through_w[:, None], gain[:, None] * nodal_a, 1)).times(variation.u)
            variation.add_conduction(du, Rows.even(nodes, gain[:, None] * shares), u, gain)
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

    def read(self, part: Array, stretch: Stretch, when: Moments) -> Reading:
        # Each mean is taken once at each level, however many rows lie in the steps around that.
        count, n = self.weights.shape
        pairs, index = np.unique(count * when.levels + self.which[part, None], return_inverse=True)
        own = Rows.of(self.weights[pairs % count])
        own = own._replace(
            columns=own.columns + np.repeat(n * (pairs // count), np.diff(own.starts).astype(int)).astype(Index)
        )
        in_time = Rows.even(index.reshape(len(part), -1), when.weights)
        values = in_time.times(own.times(stretch.levels.u.reshape(-1, 1)))[:, 0]
        return Reading(values, lambda variation: in_time.times(own.times(variation.u)))


@dataclass(frozen=True, eq=False)
class Flux(Observation):
    """The mean inflow per area, from the weak form, which is exact for the discrete balance.

    Where u is prescribed, what flows in is the residual; elsewhere it is minus the terms of that boundary. Each of the
    `parts` has a weight for each node, and the numbers of the terms that are summed. It is read at the
    ends of the steps only.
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

    def read(self, part: Array, stretch: Stretch, when: Moments) -> Reading:
        residuals, steps = (
            partial(stretch.system.residuals, stretch.levels.values, stretch.levels.weights),
            when.rows - PAST,
        )
        flux = np.sum([residuals(numbers) @ weights for weights, numbers in self.parts], axis=0)

        def change(variation: Variation) -> Array:
            return np.sum([variation.of_terms(numbers, weights) for weights, numbers in self.parts], axis=0)[steps]

        return Reading(flux[steps], change)


def _sets(model: Model, rows: Array) -> Iterator[tuple[Instrument, Array]]:
    for group in np.unique(model.data.group[rows]):
        yield model.instruments[group], rows[model.data.group[rows] == group]


class Interpolated(NamedTuple):
    """u at some points; whether A(u) was used for it; and a there, and at the nodes around each."""

    u: Array
    through_w: Array
    a: Array
    nodal_a: Array


def interpolate(conduction: Primitive, nodal: Array, weights: Array, is_sought: Array) -> Interpolated:
    """From rows of nodal values and weights.

    w = A(u) is smooth where a jumps and u has a kink, so w is interpolated and then inverted.
    At the foot of a front, and in a material whose coefficient is known, u is interpolated as it is.
    """
    w, a = conduction(nodal)
    u = conduction.inverse(_dots(weights, w))
    slope, sizes = conduction(u)[1], np.abs(weights)
    through_w = is_sought & (slope > FOOT * _dots(sizes, a))
    faint = np.flatnonzero(is_sought & ~through_w)
    through_w[faint] = (weights[faint].min(axis=1) >= 0) & (slope[faint] > 0)
    return Interpolated(np.where(through_w, u, _dots(weights, nodal)), through_w, slope, a)


def _dots(x: Array, y: Array) -> Array:
    return np.einsum("ij,ij->i", x, y)


OBSERVATIONS: list[type[Observation]] = [PointValue, Average, Flux]
