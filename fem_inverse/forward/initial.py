"""The initial value on the nodes, with the heat that it stands for."""

from collections.abc import Mapping
from typing import NamedTuple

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
    return {name for quantity in quantities for name in quantity.variables}


def projected_initial(model: Model, space: Space, unknowns: Mapping[str, float]) -> Initial:
    """Each material's own. A node that several of them share takes the value at which it holds the heat of all."""
    pairs = list(zip(model.materials, space.parts, strict=True))
    values = np.zeros((len(pairs), space.size))
    for row, (material, part) in zip(values, pairs, strict=True):
        row[part.nodes] = _projected(material.initial, part, model, space, unknowns)
    volumes = np.array([part.mass.diagonal() for part in space.parts])
    low, high = np.where(volumes > 0, values, np.inf), np.where(volumes > 0, values, -np.inf)
    u, ranges = low.min(axis=0), np.column_stack([low.min(axis=1), high.max(axis=1)])
    if (mixed := u < high.max(axis=0)).any():
        values, volumes = values[:, mixed], volumes[:, mixed]
        for _ in range(MIXING_ROUNDS):
            weights = volumes.copy()
            for row, own, material in zip(weights, values, model.materials, strict=True):
                halfway = 0.5 * (own + u[mixed])[row > 0]
                row[row > 0] *= material.capacity.finite({**unknowns, "u": halfway}, len(halfway))
            u[mixed] = np.average(values, axis=0, weights=weights)
    return Initial(u, ranges)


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


def _with_mass(u: Array, weights: Array, mass: float, low: float, high: float) -> Array:
    """Give back what clipping took, at the nodes that are furthest from both bounds."""
    for _ in range(MASS_ROUNDS):
        lost, room = mass - weights @ (u - low), (u - low) * (high - u) * (weights > 0)
        available = weights @ room
        if not available > 0:
            break
        u = u + np.clip(lost / available, -1 / (high - low), 1 / (high - low)) * room
    return u
