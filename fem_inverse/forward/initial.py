"""The initial value on the nodes, with the heat that it stands for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..model.checked import Model
from ..model.quantity import Quantity
from .quadrature import Integrator
from .space import Part, Space

# Of the Gauss rule for the initial value, by dimension. It is used once, and must place the jump of a Python function.
INITIAL_ORDER = {1: 200, 2: 8, 3: 6}
PROJECTION_ACCURACY = 1e-13  # so that a difference by an unknown keeps most of its digits
MASS_ROUNDS = 8  # each moves a node at most to its bound; one round is the rule, more serve a layer thinner than a cell
MIXING_ROUNDS = 3  # for a capacity that depends on u, which is taken half-way between a material's value and the mean


class Initial(NamedTuple):
    """u at the nodes, and the least and the greatest value in each material, a row for each."""

    u: Array
    ranges: Array


def initial_variables(model: Model) -> set[str]:
    quantities = [material.initial for material in model.materials]
    quantities += [material.capacity for material in model.materials if len(model.materials) > 1]
    fields = [material.initial.shares[0].scatter for material in model.materials]
    return {name for quantity in quantities for name in quantity.names} - set(fields)


def field_nodes(model: Model, space: Space) -> dict[str, Array]:
    """By the key of its error, the nodes at which each initial value holds."""
    nodes: dict[str, Array] = {}
    for material, part in zip(model.materials, space.parts, strict=True):
        key = material.initial.shares[0].scatter
        nodes[key] = np.union1d(nodes.get(key, np.zeros(0, dtype=int)), np.arange(space.size)[part.nodes])
    return nodes


def with_fields(initial: Initial, model: Model, space: Space, unknowns: Mapping[str, Any]) -> Initial:
    """Less the error of a measured initial value, if the unknowns hold one. That is smooth, and needs no projection."""
    if all(material.initial.shares[0].scatter not in unknowns for material in model.materials):
        return initial
    u = initial.u.copy()
    for key, nodes in field_nodes(model, space).items():
        if key in unknowns:
            u[nodes] -= unknowns[key](space.points[nodes])
    return Initial(u, np.array([[u[part.nodes].min(), u[part.nodes].max()] for part in space.parts]))


def projected_initial(model: Model, space: Space, unknowns: Mapping[str, float]) -> Initial:
    """Each material's own, but for the nodes that several of them share."""
    pairs = list(zip(model.materials, space.parts, strict=True))
    values = np.full((len(pairs), space.size), np.nan)
    for row, (material, part) in zip(values, pairs, strict=True):
        row[part.nodes] = _projected(material.initial, part, model, space, unknowns)
    u = np.nanmin(values, axis=0)
    if len(shared := np.flatnonzero(u < np.nanmax(values, axis=0))):
        u[shared] = _mixed(values[:, shared], shared, model, space, unknowns)
    return Initial(u, np.column_stack([np.nanmin(values, axis=1), np.nanmax(values, axis=1)]))


def _mixed(values: Array, nodes: Array, model: Model, space: Space, unknowns: Mapping[str, float]) -> Array:
    """The u at which these nodes hold the heat of all their `values`: a row for each material, NaN where it is not.

    The heat goes by the sums of the mass matrix. Some of those are not positive, so its diagonal gives a first mean.
    """
    low, high, is_there = np.nanmin(values, axis=0), np.nanmax(values, axis=0), ~np.isnan(values)
    diagonals = np.array([part.mass.diagonal()[nodes] for part in space.parts])
    sums = np.array([part.mass.sum(axis=0)[nodes] for part in space.parts])
    u, excess, capacities = low, np.nan_to_num(values - low), np.zeros(values.shape)
    for _ in range(MIXING_ROUNDS):
        for row, halfway, own, material in zip(capacities, 0.5 * (values + u), is_there, model.materials, strict=True):
            row[own] = material.capacity.finite({**unknowns, "u": halfway[own]}, own.sum())
        u, weights = low + np.average(excess, axis=0, weights=capacities * diagonals), capacities * sums
        u = _with_mass(u, weights.sum(axis=0), np.sum(weights * excess), low, high)
    return u


def _projected(initial: Quantity, part: Part, model: Model, space: Space, unknowns: Mapping[str, float]) -> Array:
    """At the nodes of a part, projected with its mass and its bounds kept, so that a step stays where it is."""
    points = space.points[part.nodes]
    u = initial.finite(model.at(points) | dict(unknowns), len(points))
    if not initial.variables & set("xyz"):
        return u
    integrator = Integrator(model.domain, space, INITIAL_ORDER[model.domain.dimension], cells=part.cells)
    rule, mass = integrator.rule([initial], [unknowns]), part.mass[part.nodes][:, part.nodes]
    initial.finite({**rule.places, **unknowns}, rule.integrate.shape[1])
    values = rule.sample(initial, unknowns)
    low, high = min(values.min(), u.min()), max(values.max(), u.max())
    moments = (rule.integrate @ (values - low))[part.nodes]
    defect, jacobi = moments - mass @ (u - low), sparse.diags_array(1 / mass.diagonal())
    u = np.clip(u + sparse.linalg.cg(mass, defect, rtol=PROJECTION_ACCURACY, M=jacobi)[0], low, high)
    return _with_mass(u, mass.sum(axis=0), moments.sum(), low, high)


def _with_mass(u: Array, weights: Array, mass: float, low: Array | float, high: Array | float) -> Array:
    """Make up the mass above `low`, at the nodes that are furthest from both bounds."""
    for _ in range(MASS_ROUNDS):
        lost, room = mass - weights @ (u - low), (u - low) * (high - u) * (weights > 0)
        available = weights @ room
        if not available > 0:
            break
        u = u + np.clip(lost / available, -1 / (high - low), 1 / (high - low)) * room
    return u
