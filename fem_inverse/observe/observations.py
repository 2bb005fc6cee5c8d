"""The observation operator H: what each row of the data senses of u, before its instrument lags or distorts that."""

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
from .interpolation import NodalValues, interpolate
from .places import SensorPlaces, spot_weights


class Reading(NamedTuple):
    """Predicted `values`, and their `change` for a variation of the solution, with a column for each direction."""

    values: Array
    change: Callable[[Variation], Array]


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """One way to read a solution, for some `rows` of the data, which are in the order of their `times`."""

    rows: Array
    times: Array

    @classmethod
    @abstractmethod
    def of(cls, system: System, rows: Array, places: SensorPlaces) -> Iterator[Self]:
        """Yield the observations of this kind among some rows, which are in the order of their times."""

    @abstractmethod
    def read(self, selection: Array, chunk: StepChunk, in_time: DenseOutput) -> Reading:
        """Read a selection of the `rows`, given by their positions there, each at its time of the dense output."""

    def watched(self, period: Period) -> Array:
        """Return the nodes whose values must be accurate between steps too."""
        return np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class PointValue(Observation):
    """The value of u at a point."""

    space: Space
    # These two have an entry for every row of the data.
    location: Location
    is_sought: Array

    @classmethod
    def of(cls, system: System, rows: Array, places: SensorPlaces) -> Iterator[Self]:
        model = system.model
        is_sharp = np.array([_reads_sharp_points(instrument) for instrument in model.instruments], dtype=bool)
        if not is_sharp.all():
            rows = rows[is_sharp[model.data.group[rows]]]
        if len(rows):
            yield cls(rows, places.times[rows], system.space, places.location, model.is_sought[model.data.material])

    def read(self, selection: Array, chunk: StepChunk, in_time: DenseOutput) -> Reading:
        """Interpolate w = A(u), and invert it."""
        history = chunk.levels
        rows = self.rows[selection]
        dofs, shapes = self.space.shape_at(self.location[rows])
        nodal = NodalValues(history.u, history.values[:, CONDUCTION])
        u, du_dw = interpolate(chunk.system.parameters.coefficient, nodal, in_time, dofs, shapes, self.is_sought[rows])

        def change(variation: Variation) -> Array:
            # From A(u) = w follows  du = (dw - dA) / a,  where  dw = a du + dA  at the nodes.
            columns = (history.u.shape[1] * in_time.levels[:, :, None] + dofs[:, None]).reshape(len(selection), -1)
            weights = (in_time.weights[:, :, None] * shapes[:, None]).reshape(columns.shape)
            a = history.slopes[:, CONDUCTION][in_time.levels[:, :, None], dofs[:, None]].reshape(columns.shape)
            du = CsrMatrix.from_rows(columns, weights * np.where(du_dw[:, None], du_dw[:, None] * a, 1)).times(
                variation.u
            )
            variation.add_conduction(du, CsrMatrix.from_rows(columns, du_dw[:, None] * weights), u, du_dw)
            return du

        return Reading(u, change)

    def watched(self, period: Period) -> Array:
        between = self.rows[(self.times > period.start) & (self.times < period.end)]
        return np.unique(self.space.cell_dofs[np.unique(self.location.cells[between])])


@dataclass(frozen=True, eq=False)
class Average(Observation):
    """A weighted mean of u: under a Gaussian spot, or evenly over some cells or facets.

    Each row of the data takes one row of the `weights`, whose number is among the `weight_rows`.
    """

    weights: sparse.csr_array
    weight_rows: Array

    @classmethod
    def of(cls, system: System, rows: Array, places: SensorPlaces) -> Iterator[Self]:
        model = system.model
        for instrument, set_rows in _integrating_sets(model, rows):
            times = places.times[set_rows]
            if instrument.blur:
                points = places.points[set_rows]
                _, first, spots = np.unique(label_rows(points), return_index=True, return_inverse=True)
                yield cls(set_rows, times, spot_weights(model, system.space, points[first], instrument), spots)
            elif instrument.measures == "mean":
                sizes = system.space.integrals(instrument.cells, instrument.facets)
                yield cls(set_rows, times, sparse.csr_array(sizes[None] / sizes.sum()), np.zeros_like(set_rows))

    def read(self, selection: Array, chunk: StepChunk, in_time: DenseOutput) -> Reading:
        """Take each mean once at each level, however many rows lie in the steps around that; then interpolate in t."""
        mean_count, node_count = self.weights.shape
        keys = mean_count * in_time.levels + self.weight_rows[selection, None]
        distinct_keys, positions = np.unique(keys, return_inverse=True)
        levels, weight_rows = np.divmod(distinct_keys, mean_count)
        # Each mean reads the columns of its own level, in a vector that holds u at all the levels.
        averaging = CsrMatrix.of(self.weights[weight_rows])
        offsets = np.repeat(node_count * levels, np.diff(averaging.starts).astype(int)).astype(Index)
        averaging = averaging._replace(columns=averaging.columns + offsets)
        interpolation = CsrMatrix.from_rows(positions.reshape(len(selection), -1), in_time.weights)
        values = interpolation.times(averaging.times(chunk.levels.u.reshape(-1, 1)))[:, 0]
        return Reading(values, lambda variation: interpolation.times(averaging.times(variation.u)))


@dataclass(frozen=True, eq=False)
class Flux(Observation):
    """The mean inflow per area, from the weak form, which is exact for the discrete balance.

    Where u is prescribed, what flows in is the residual; elsewhere it is minus the terms of that boundary. Each of the
    `parts` has a weight for each node, and the numbers of the terms that are summed. It is read at the
    ends of the steps only.
    """

    parts: Sequence[tuple[Array, Sequence[int]]]

    @classmethod
    def of(cls, system: System, rows: Array, places: SensorPlaces) -> Iterator[Self]:
        """Yield one observation for each data set of fluxes, with a part for each boundary that it overlaps."""
        model = system.model
        space = system.space
        for instrument, set_rows in _integrating_sets(model, rows):
            if instrument.measures != "flux" or instrument.facets is None:
                continue
            dirichlet_facets = [condition.facets for condition in system.dirichlet]
            # Each boundary has a sign, its facets, and the numbers of the terms that tell its flow.
            boundaries = [(1, np.concatenate([rows[:0], *dirichlet_facets]), list(range(len(system.terms))))]
            boundaries += [(-1, term.facets, [i]) for i, term in enumerate(system.terms) if term.facets is not None]
            area = space.integrals(facets=instrument.facets).sum()
            parts = []
            for sign, facets, numbers in boundaries:
                overlap = np.intersect1d(facets, instrument.facets)
                if len(overlap):
                    parts.append((sign * space.facet_shares(overlap, facets) / area, numbers))
            yield cls(set_rows, places.times[set_rows], parts)

    def read(self, selection: Array, chunk: StepChunk, in_time: DenseOutput) -> Reading:
        residuals = partial(chunk.system.residuals, chunk.levels.values, chunk.levels.weights)
        steps = in_time.rows - PAST
        flux = np.sum([residuals(numbers) @ weights for weights, numbers in self.parts], axis=0)

        def change(variation: Variation) -> Array:
            return np.sum([variation.of_terms(numbers, weights) for weights, numbers in self.parts], axis=0)[steps]

        return Reading(flux[steps], change)


def _reads_sharp_points(instrument: Instrument) -> bool:
    return instrument.measures == "point" and not instrument.blur


def _integrating_sets(model: Model, rows: Array) -> Iterator[tuple[Instrument, Array]]:
    """Yield each instrument that does not read at sharp points, with its rows among these, if it has any."""
    for group, instrument in enumerate(model.instruments):
        if not _reads_sharp_points(instrument):
            set_rows = rows[model.data.group[rows] == group]
            if len(set_rows):
                yield instrument, set_rows


OBSERVATIONS: list[type[Observation]] = [PointValue, Average, Flux]
