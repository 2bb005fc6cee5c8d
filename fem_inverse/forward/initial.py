"""The initial value at the nodes, by an L2 projection that keeps its bounds and its heat.

Each material solves  M u = (u_0, v)  for itself. The result is clipped to the range of u_0, and the mass that this
loses is put back. A node that several materials share takes the value at which it holds the heat of them all.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..model.checked import Model
from ..model.quantity import Quantity
from .quadrature import Integrator
from .space import Space, Subdomain

# The order of the Gauss rule, by dimension. It is used only once, and must place the jump of a Python function.
INITIAL_ORDER = {1: 200, 2: 8, 3: 6}
PROJECTION_ACCURACY = 1e-13  # It is this tight so that a difference by an unknown keeps most of its digits.
# Lost mass is put back in this many rounds, each of which moves a node at most to its bound. One is the rule, and more
# serve a layer that is thinner than a cell.
MASS_ROUNDS = 8
# A capacity that depends on u is taken half-way between a material's value and the mean, in this many iterations.
MIXING_ROUNDS = 3


class InitialState(NamedTuple):
    """The initial u at the nodes, and its least and greatest value in each material, with a row for each."""

    u: Array
    ranges: Array


def initial_variables(model: Model) -> set[str]:
    """Return the names that the projected initial value depends on. The errors of measured fields are left out."""
    quantities = [material.initial for material in model.materials]
    if len(model.materials) > 1:
        quantities += [material.capacity for material in model.materials]
    fields = {material.initial.shares[0].noise_key for material in model.materials}
    return {name for quantity in quantities for name in quantity.names} - fields


def field_nodes(model: Model, space: Space) -> dict[str, Array]:
    """Return the nodes at which each initial value holds, by the key of its error."""
    nodes: dict[str, Array] = {}
    for material, part in zip(model.materials, space.parts, strict=True):
        key = material.initial.shares[0].noise_key
        nodes[key] = np.union1d(nodes.get(key, np.zeros(0, dtype=int)), np.arange(space.size)[part.nodes])
    return nodes


def without_field_errors(
    initial: InitialState, model: Model, space: Space, unknowns: Mapping[str, Any]
) -> InitialState:
    """Subtract the error of a measured initial value, if the unknowns hold one. It is smooth, and is not projected."""
    if all(material.initial.shares[0].noise_key not in unknowns for material in model.materials):
        return initial
    u = initial.u.copy()
    for key, nodes in field_nodes(model, space).items():
        if key in unknowns:
            u[nodes] -= unknowns[key](space.points[nodes])
    return InitialState(u, np.array([[u[part.nodes].min(), u[part.nodes].max()] for part in space.parts]))


def projected_initial(model: Model, space: Space, unknowns: Mapping[str, float]) -> InitialState:
    """Project the initial value of each material, and mix them at the nodes that several materials share."""
    values = np.full((len(space.parts), space.size), np.nan)
    for row, material, part in zip(values, model.materials, space.parts, strict=True):
        row[part.nodes] = _projected(material.initial, part, model, space, unknowns)
    u = np.nanmin(values, axis=0)
    conflicts = np.flatnonzero(u < np.nanmax(values, axis=0))
    if len(conflicts):
        u[conflicts] = _mixed(values[:, conflicts], conflicts, model, space, unknowns)
    return InitialState(u, np.column_stack([np.nanmin(values, axis=1), np.nanmax(values, axis=1)]))


def _mixed(values: Array, nodes: Array, model: Model, space: Space, unknowns: Mapping[str, float]) -> Array:
    """Return the u at which these nodes hold the heat of all their `values`.

    Those have a row for each material, with NaN at the nodes outside it. The heat goes by the column sums of the mass
    matrix. Some of those are not positive, so its diagonal gives a first mean.
    """
    low = np.nanmin(values, axis=0)
    high = np.nanmax(values, axis=0)
    excess = np.nan_to_num(values - low)
    diagonals = np.array([part.mass.diagonal()[nodes] for part in space.parts])
    sums = np.array([part.mass.sum(axis=0)[nodes] for part in space.parts])
    capacities = np.zeros(values.shape)
    u = low
    for _ in range(MIXING_ROUNDS):
        halfway = 0.5 * (values + u)
        for i, material in enumerate(model.materials):
            inside = ~np.isnan(values[i])
            capacities[i, inside] = material.capacity.finite({**unknowns, "u": halfway[i, inside]}, inside.sum())
        u = low + np.average(excess, axis=0, weights=capacities * diagonals)
        weights = capacities * sums
        u = _with_mass(u, weights.sum(axis=0), np.sum(weights * excess), low, high)
    return u


def _projected(initial: Quantity, part: Subdomain, model: Model, space: Space, unknowns: Mapping[str, float]) -> Array:
    """Project a value onto the nodes of a part, keeping its mass and its bounds, so that a step stays where it is."""
    points = space.points[part.nodes]
    u = initial.finite(model.at(points) | dict(unknowns), len(points))
    if not initial.variables & set("xyz"):
        return u
    integrator = Integrator(model.domain, space, INITIAL_ORDER[model.domain.dimension], cells=part.cells)
    rule = integrator.rule([initial], [unknowns])
    initial.finite({**rule.places, **unknowns}, rule.integrate.shape[1])  # This refuses a value that is not finite.
    values = rule.sample(initial, unknowns)
    low = min(values.min(), u.min())
    high = max(values.max(), u.max())
    mass = part.mass[part.nodes][:, part.nodes]
    load = (rule.integrate @ (values - low))[part.nodes]
    jacobi = sparse.diags_array(1 / mass.diagonal())
    correction, _ = sparse.linalg.cg(mass, load - mass @ (u - low), rtol=PROJECTION_ACCURACY, M=jacobi)
    return _with_mass(np.clip(u + correction, low, high), mass.sum(axis=0), load.sum(), low, high)


def _with_mass(u: Array, weights: Array, mass: float, low: Array | float, high: Array | float) -> Array:
    """Return u with  weights @ (u - low)  made up to the `mass`, at the nodes that are furthest from both bounds."""
    for _ in range(MASS_ROUNDS):
        lost = mass - weights @ (u - low)
        slack = (u - low) * (high - u) * (weights > 0)
        available = weights @ slack
        if not available > 0:
            break
        u = u + np.clip(lost / available, -1 / (high - low), 1 / (high - low)) * slack
    return u
