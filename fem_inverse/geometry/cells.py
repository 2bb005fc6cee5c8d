"""The isoparametric map from the reference cell, with quadrature and uniform refinement.

A cell with the nodes x_i and the Lagrange shape functions phi_i is the image of x(xi) = sum_i x_i phi_i(xi). The
functions here evaluate this map for any cells and reference points at once.
"""

from functools import cache
from typing import Any

import numpy as np
import skfem
from skfem.quadrature import get_quadrature

from ..arrays import Array

Mesh = Any  # a scikit-fem mesh, which carries no type information
Quadrature = int | tuple[Array, Array]  # the order of a Gauss rule, or reference points (d, n) and their weights

# For the name of each reference cell: the straight mesh, the curved mesh and the quadratic element.
FAMILIES = {
    "RefLine": (skfem.MeshLine1, skfem.MeshLine1, skfem.ElementLineP2),
    "RefTri": (skfem.MeshTri1, skfem.MeshTri2, skfem.ElementTriP2),
    "RefQuad": (skfem.MeshQuad1, skfem.MeshQuad2, skfem.ElementQuad2),
    "RefTet": (skfem.MeshTet1, skfem.MeshTet2, skfem.ElementTetP2),
    "RefHex": (skfem.MeshHex1, skfem.MeshHex2, skfem.ElementHex2),
}


def element(mesh: Mesh, order: int) -> Any:
    """Return the Lagrange element of the first or the second order for the cells of a mesh."""
    straight_type, _, quadratic_type = FAMILIES[mesh.refdom.__name__]
    return quadratic_type() if order == 2 else straight_type.elem()


def is_curved(mesh: Mesh) -> bool:
    return len(mesh.elem.doflocs) > mesh.refdom.nnodes


def is_simplex(mesh: Mesh) -> bool:
    return bool(mesh.refdom.nnodes == mesh.dim() + 1)


def straightened(mesh: Mesh) -> Mesh:
    """Return a mesh of the same cells in the same order, with straight sides."""
    if not is_curved(mesh):
        return mesh
    straight_type, _, _ = FAMILIES[mesh.refdom.__name__]
    vertices = np.ascontiguousarray(mesh.doflocs[:, : mesh.t.max() + 1])
    return straight_type(vertices, mesh.t, sort_t=False)


def as_second_order(straight: Mesh) -> Mesh:
    """Return the second-order mesh of the same straight cells. The caller curves it by setting its `doflocs`."""
    _, curved_type, _ = FAMILIES[straight.refdom.__name__]
    mesh = curved_type(straight.doflocs, straight.t)
    doflocs = np.empty((mesh.dim(), mesh.dofs.N))
    weights = shape_functions(straight.elem(), mesh.elem.doflocs.T)
    doflocs[:, mesh.dofs.element_dofs] = weights @ straight.doflocs[:, straight.t]
    mesh.doflocs = doflocs
    return mesh


def halved(mesh: Mesh) -> Mesh:
    """Refine a straight mesh uniformly, by halving every edge (red refinement).

    A tetrahedron gives one child at each corner and an inner octahedron, which is cut along its shortest diagonal.
    scikit-fem measures the diagonals without z, and so makes needles.
    """
    if not isinstance(mesh, skfem.MeshTet1):
        return mesh.refined()
    points = np.hstack([mesh.p, mesh.p[:, mesh.edges].mean(axis=1)])
    corner = mesh.t
    midpoint = mesh.t2e + mesh.p.shape[1]  # the edges are 01, 12, 02, 03, 13, 23
    children = [
        [corner[0], midpoint[0], midpoint[2], midpoint[3]],
        [corner[1], midpoint[0], midpoint[1], midpoint[4]],
        [corner[2], midpoint[1], midpoint[2], midpoint[5]],
        [corner[3], midpoint[3], midpoint[4], midpoint[5]],
    ]
    # Each row is one way to cut the octahedron: the two ends of a diagonal, then the ring of four around it.
    cuts = np.array([[0, 5, 1, 2, 3, 4], [1, 3, 0, 2, 5, 4], [2, 4, 0, 1, 5, 3]])
    lengths = np.linalg.norm(points[:, midpoint[cuts[:, 0]]] - points[:, midpoint[cuts[:, 1]]], axis=0)
    shortest = (lengths / lengths.min(axis=0)).round(6).argmin(axis=0)
    start, end, *ring = np.take_along_axis(midpoint, cuts[shortest].T, axis=0)
    children += [[start, end, ring[i], ring[(i + 1) % 4]] for i in range(4)]
    return skfem.MeshTet1(np.ascontiguousarray(points), np.hstack(children))


def parent_cells(mesh: Mesh, times: int) -> Array:
    """Return the cell of `mesh` from which each cell comes when the mesh is `halved` so many times."""
    parents = np.arange(mesh.nelements)
    children_per_cell = 2 ** (mesh.dim() * times)
    if mesh.dim() == 1:
        return np.repeat(parents, children_per_cell)
    return np.tile(parents, children_per_cell)


def shape_functions(elem: Any, reference: Array) -> Array:
    """Evaluate the shape functions of an element at reference points (d, n), one point to a row."""
    powers, coefficients = _monomial_expansion(elem.__class__)
    return _monomials(reference, powers).T @ coefficients


@cache
def _monomial_expansion(element_type: Any) -> tuple[Array, Array]:
    """Return the powers of a Lagrange element's monomials, and their coefficients in each shape function.

    The coefficients are the inverse of the Vandermonde matrix at the nodes. scikit-fem's shape functions take several
    times as long to evaluate, since they come with their gradients.
    """
    nodes = element_type().doflocs
    powers = np.rint(nodes / nodes[nodes > 0].min()).astype(int)  # the nodes form the same lattice as the powers
    vandermonde = _monomials(nodes.T, powers).T
    return powers, np.linalg.inv(vandermonde).round()


def _monomials(x: Array, powers: Array) -> Array:
    """Evaluate monomials at the points (d, n), one monomial to a row."""
    values = np.ones((len(powers), x.shape[1]))
    for row, power in zip(values, powers.tolist(), strict=True):
        for axis, exponent in enumerate(power):
            for _ in range(exponent):
                row *= x[axis]
    return values


def map_points(mesh: Mesh, cells: Array, reference: Array) -> tuple[Array, Array]:
    """Return the images (n, d) and Jacobians (n, d, d) of reference points (d, n), each in its entry of `cells`."""
    elem = mesh.elem()
    nodes = mesh.dofs.element_dofs if is_curved(mesh) else mesh.t
    origin = mesh.doflocs[:, nodes[0, cells]]
    x = origin.copy()
    jacobian = np.zeros((mesh.dim(), *reference.shape))
    for i in range(1, len(nodes)):
        value, gradient = elem.lbasis(reference, i)
        offset = mesh.doflocs[:, nodes[i, cells]] - origin
        x += offset * value
        jacobian += offset[:, None] * gradient[None]
    return x.T, jacobian.transpose(2, 0, 1)


def cell_rule(mesh: Mesh, rule: Quadrature, chosen: Array | None = None) -> tuple[Array, Array, Array, Array]:
    """Return a quadrature rule over the mesh, or over the `chosen` cells.

    For each point it gives the cell, the reference coordinates, the coordinates and the weight.
    """
    points, weights = get_quadrature(mesh.refdom, rule) if isinstance(rule, int) else rule
    if chosen is None:
        chosen = np.arange(mesh.nelements)
    cells = np.repeat(chosen, len(weights))
    reference = np.tile(points, len(chosen))
    x, jacobian = map_points(mesh, cells, reference)
    return cells, reference, x, np.abs(np.linalg.det(jacobian)) * np.tile(weights, len(chosen))


def facet_corners(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """Return the cell of each boundary facet, and the facet's corners in the reference cell (d, facets, corners)."""
    cells = mesh.f2t[0, facets]
    sides = np.argmax(mesh.t2f[:, cells] == facets, axis=0)
    return cells, mesh.refdom.p[:, np.array(mesh.refdom.facets)[sides]]


def facet_midpoints(mesh: Mesh, facets: Array) -> Array:
    cells, corners = facet_corners(mesh, facets)
    midpoints, _ = map_points(mesh, cells, corners.mean(axis=2))
    return midpoints


def facet_rule(mesh: Mesh, facets: Array, rule: Quadrature) -> tuple[Array, Array, Array, Array, Array]:
    """Return a quadrature rule over boundary facets.

    For each point it gives the cell, the reference coordinates, the coordinates, the weight and the outward normal.
    scikit-fem's FacetBasis inverts the cell map to a fixed 1e-12, which fails on small cells far from the origin.
    """
    d = mesh.dim()
    if not isinstance(rule, int):
        points, weights = rule
    elif d > 1:
        points, weights = get_quadrature(mesh.refdom.brefdom, rule)
    else:  # the facet of an interval is a point
        points = np.zeros((0, 1))
        weights = np.ones(1)
    cells, corners = facet_corners(mesh, facets)
    adjacent_corners = [1, -1][: d - 1]  # the edges from the first corner to these span the facet
    edges = corners[:, :, adjacent_corners] - corners[:, :, :1]
    reference = (corners[:, :, :1] + edges @ points).reshape(d, -1)
    cells = np.repeat(cells, len(weights))
    x, jacobian = map_points(mesh, cells, reference)

    tangents = jacobian @ np.repeat(edges.transpose(1, 0, 2), len(weights), axis=0)
    if d == 3:
        normals = np.cross(tangents[:, :, 0], tangents[:, :, 1])
    elif d == 2:
        normals = tangents[:, ::-1, 0] * [1, -1]
    else:
        normals = np.ones((len(x), 1))
    surface_element = np.linalg.norm(normals, axis=1)
    from_centre = np.einsum("nij,jn->ni", jacobian, reference - mesh.refdom.p.mean(axis=1, keepdims=True))
    orientation = np.sign(np.sum(normals * from_centre, axis=1))
    normals *= (orientation / surface_element)[:, None]
    return cells, reference, x, surface_element * np.tile(weights, len(facets)), normals
