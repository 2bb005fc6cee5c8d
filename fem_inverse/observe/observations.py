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
from ..forward.history import PAST
from ..forward.products import CsrMatrix
from ..forward.space import Space
from ..forward.stepping import DenseOutput, StepChunk
from ..forward.system import System
from ..forward.tangent import Variation
from ..forward.terms import CONDUCTION
from ..geometry.locate import Location
from ..model.checked import Instrument, Model
from ..model.period import Period
from .interpolation import Nodes, interpolate
from .places import Places, spot_weights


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
    def read(self, part: Array, stretch: StepChunk, when: DenseOutput) -> Reading:
        """Some of its rows, by their numbers here, each at one of the moments."""

    def watched(self, period: Period) -> Array:
        """The nodes whose values must be accurate between steps too."""
        return np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class PointValue(Observation):
    """u at a place."""

    space: Space
    location: Location  # of all the rows of the data
    is_sought: Array  # for those too

    @classmethod
    def of(cls, system: System, rows: Array, places: Places) -> Iterator[Self]:
        model = system.model
        is_sharp = np.array([own.measures == "point" and not own.blur for own in model.instruments], dtype=bool)
        rows = rows if is_sharp.all() else rows[is_sharp[model.data.group[rows]]]
        if len(rows):
            yield cls(rows, model.data.times[rows], system.space, places.location, model.is_sought[model.data.material])

    def read(self, part: Array, stretch: StepChunk, when: DenseOutput) -> Reading:
        levels, rows = stretch.levels, self.rows[part]
        dofs, shapes = self.space.shape_at(self.location[rows])
        nodes = Nodes(levels.u, levels.values[:, CONDUCTION], levels.slopes[:, CONDUCTION])
        u, gain = interpolate(stretch.system.parameters.coefficient, nodes, when, dofs, shapes, self.is_sought[rows])

        def change(variation: Variation) -> Array:
            # From A(u) = w:  du = (dw - dA) / a,  where  dw = a du + dA  at the nodes.
            places = (levels.u.shape[1] * when.levels[:, :, None] + dofs[:, None]).reshape(len(part), -1)
            shares = (when.weights[:, :, None] * shapes[:, None]).reshape(places.shape)
            a = nodes.a[when.levels[:, :, None], dofs[:, None]].reshape(places.shape)
            du = CsrMatrix.even(places, shares * np.where(gain[:, None], gain[:, None] * a, 1)).times(variation.u)
            variation.add_conduction(du, CsrMatrix.even(places, gain[:, None] * shares), u, gain)
            return du

        return Reading(u, change)

    def watched(self, period: Period) -> Array:
        between = self.rows[(self.times > period.start) & (self.times < period.end)]
        return np.unique(self.space.cell_dofs[np.unique(self.location.cells[between])])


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

    def read(self, part: Array, stretch: StepChunk, when: DenseOutput) -> Reading:
        # Each mean is taken once at each level, however many rows lie in the steps around that.
        count, n = self.weights.shape
        pairs, index = np.unique(count * when.levels + self.which[part, None], return_inverse=True)
        own = CsrMatrix.of(self.weights[pairs % count])
        own = own._replace(
            columns=own.columns + np.repeat(n * (pairs // count), np.diff(own.starts).astype(int)).astype(Index)
        )
        in_time = CsrMatrix.even(index.reshape(len(part), -1), when.weights)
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

    def read(self, part: Array, stretch: StepChunk, when: DenseOutput) -> Reading:
        residuals, steps = (
            partial(stretch.system.residuals, stretch.levels.values, stretch.levels.weights),
            when.rows - PAST,
        )
        flux = np.sum([residuals(numbers) @ weights for weights, numbers in self.parts], axis=0)

        def change(variation: Variation) -> Array:
            return np.sum([variation.of_terms(numbers, weights) for weights, numbers in self.parts], axis=0)[steps]

        return Reading(flux[steps], change)


def _sets(model: Model, rows: Array) -> Iterator[tuple[Instrument, Array]]:
    """Those that are not read at sharp points."""
    for group, instrument in enumerate(model.instruments):
        if (instrument.measures != "point" or instrument.blur) and len(own := rows[model.data.group[rows] == group]):
            yield instrument, own


OBSERVATIONS: list[type[Observation]] = [PointValue, Average, Flux]
