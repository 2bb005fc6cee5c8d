"""The equation, discrete in space:  M dE(u)/dt + K A(u) = load(t, u),  with E' = capacity and A' = a.

E(u) and A(u) are interpolated at the nodes, so M and K never change.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..geometry.cells import cell_rule
from ..model.checked import Model
from ..model.quantity import Quantity
from .linear import NewtonMatrix
from .primitive import Constant, GrowingPrimitive, Primitive
from .space import Space


@dataclass(frozen=True)
class Load:
    """integrate @ quantity(points, t): a source or a flux that does not depend on u."""

    quantity: Quantity
    places: dict[str, Array]
    integrate: sparse.csr_array


@dataclass(frozen=True)
class Reaction:
    """mass @ function(nodes, t, u): a source or a flux that does."""

    function: Callable[[Mapping[str, Any]], Any]
    places: dict[str, Array]
    dofs: Array
    mass: sparse.csr_array  # with the columns of `dofs` only


class Equation:
    def __init__(self, model: Model, space: Space) -> None:
        self.model, self.space, self.unknowns = model, space, dict(model.unknowns)
        self.loads: list[Load] = []
        self.reactions: list[Reaction] = []
        self.dirichlet: list[tuple[Quantity, dict[str, Array], Array]] = []
        self._matrices = [space.stiffness, space.mass]
        if "u" in model.source.variables:
            self._add_reaction(model.source, space.mass)
        elif not model.source.is_zero:
            points, integrate = self._volume_rule(4) if model.source.variables & set("xyz") else self._uniform_rule()
            self.loads.append(Load(model.source, model.domain.variables(points), integrate))
        is_free = np.ones(space.size, dtype=bool)
        for condition in model.conditions:
            points, integrate, mass = space.boundary_rule(condition.facets)
            if condition.dirichlet is not None:
                dofs = np.unique(mass.indices)
                self.dirichlet.append((condition.dirichlet, model.domain.variables(space.points[dofs]), dofs))
                is_free[dofs] = False
            elif "u" in condition.flux.variables or not condition.gamma.is_zero:
                # flux - gamma u stays one term: taken apart, its halves would not cancel when u is shifted.
                self._add_reaction(condition.inflow, mass)
            elif not condition.flux.is_zero:
                self.loads.append(Load(condition.flux, model.domain.variables(points), integrate))
        self.fixed = np.flatnonzero(~is_free)
        self.matrix = NewtonMatrix(self._matrices, np.flatnonzero(is_free), space)

    def with_unknowns(self, unknowns: Mapping[str, float]) -> "Equation":
        if unknowns == self.unknowns:
            return self
        other = copy.copy(self)
        other.unknowns = dict(unknowns)
        if self.model.initial.variables & set(unknowns):
            vars(other).pop("initial", None)
        return other

    @cached_property
    def initial(self) -> Array:
        """The initial value, projected with its mass and its bounds kept, so that a step stays where it is."""
        space, initial = self.space, self.model.initial
        u = initial.finite(self.model.at(space.points) | self.unknowns, space.size).copy()
        if not initial.variables & set("xyz"):
            return u
        points, integrate = self._volume_rule({1: 200, 2: 8, 3: 6}[space.mesh.dim()])
        values = initial.finite(self.model.at(points) | self.unknowns, len(points))
        low, high = min(values.min(), u.min()), max(values.max(), u.max())
        moments = integrate @ (values - low)
        defect = moments - space.mass @ (u - low)
        change = sparse.linalg.cg(space.mass, defect, rtol=1e-8, M=sparse.diags_array(1 / space.mass.diagonal()))[0]
        u = np.clip(u + change, low, high)
        lost, room = moments.sum() - np.sum(space.mass @ (u - low)), (u - low) * (high - u)
        available = np.sum(space.mass @ room)
        return u + lost / available * room if abs(lost) * (high - low) < available else u

    def storage(self) -> Primitive:
        capacity, unknowns = self.model.capacity, self.unknowns
        if "u" in capacity.variables:
            return GrowingPrimitive(lambda u: capacity(unknowns | {"u": u}), "capacity", may_vanish=False)
        return Constant(float(capacity(unknowns)))

    def impose(self, u: Array, t: float) -> Array:
        """Set the Dirichlet values in place."""
        for quantity, places, dofs in self.dirichlet:
            u[dofs] = quantity.finite({**places, **self.unknowns, "t": t}, len(dofs))
        return u

    def load(self, t: float) -> Array:
        total = np.zeros(self.space.size)
        for load in self.loads:
            values = {**load.places, **self.unknowns, "t": t}
            total += load.integrate @ load.quantity.finite(values, load.integrate.shape[1])
        return total

    def reaction(self, t: float, u: Array) -> Array | float:
        return sum(term.mass @ self._evaluate(term, t, u[term.dofs]) for term in self.reactions)

    def scales(self, t: float, u: Array, a: Array, inertia: Array) -> list[Array]:
        """The column scales of the Newton matrix  K a + M inertia - d(reaction)/du."""
        scales = [a, inertia]
        step = 1e-5 * np.ptp(u) + 1e-9 * np.abs(u).max() or 1e-8 if self.reactions else 0.0
        for term in self.reactions:
            slope, at = np.zeros(len(u)), u[term.dofs]
            slope[term.dofs] = (self._evaluate(term, t, at - step) - self._evaluate(term, t, at + step)) / (2 * step)
            scales.append(np.where(np.isfinite(slope), slope, 0))
        return scales

    def apply(self, scales: list[Array], v: Array) -> Array:
        """The Newton matrix times v, on all the unknowns."""
        return sum(
            matrix @ (scale * v.T).T for matrix, scale in zip(self._matrices, scales, strict=True) if scale.any()
        ) + np.zeros(v.shape)

    def _evaluate(self, term: Reaction, t: float, u: Array) -> Array:
        return term.function({**term.places, **self.unknowns, "t": t, "u": u}) + np.zeros(len(u))

    def _add_reaction(self, function: Callable[[Mapping[str, Any]], Any], mass: sparse.csr_array) -> None:
        dofs = np.unique(mass.indices)
        self.reactions.append(
            Reaction(function, self.model.domain.variables(self.space.points[dofs]), dofs, mass[:, dofs])
        )
        self._matrices.append(mass)

    def _volume_rule(self, order: int) -> tuple[Array, sparse.csr_array]:
        mesh = self.space.mesh
        cells, reference, points, weights = cell_rule(mesh, order)
        return points, sparse.csr_array(self.space.interpolation(cells, reference).T * weights)

    def _uniform_rule(self) -> tuple[Array, sparse.csr_array]:
        return self.space.points[:1], sparse.csr_array(self.space.mass.sum(axis=1)[:, None])
