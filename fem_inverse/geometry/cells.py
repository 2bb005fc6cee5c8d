"""The map from the reference cell, for any cells and reference points at once."""

from functools import cache
from typing import Any

import numpy as np
import skfem
from skfem.quadrature import get_quadrature

from ..arrays import Array

Mesh = Any  # a scikit-fem mesh, which carries no type information
Quadrature = int | tuple[Array, Array]  # the order of a Gauss rule, or reference points (d, n) and their weights

# By the name of the reference cell: the straight mesh, the curved mesh and the quadratic element.
FAMILIES = {
    "RefLine": (skfem.MeshLine1, skfem.MeshLine1, skfem.ElementLineP2),
    "RefTri": (skfem.MeshTri1, skfem.MeshTri2, skfem.ElementTriP2),
    "RefQuad": (skfem.MeshQuad1, skfem.MeshQuad2, skfem.ElementQuad2),
    "RefTet": (skfem.MeshTet1, skfem.MeshTet2, skfem.ElementTetP2),
    "RefHex": (skfem.MeshHex1, skfem.MeshHex2, skfem.ElementHex2),
}


def element(mesh: Mesh, order: int) -> Any:
    straight, _, quadratic = FAMILIES[mesh.refdom.__name__]
    return quadratic() if order == 2 else straight.elem()


def is_curved(mesh: Mesh) -> bool:
    return len(mesh.elem.doflocs) > mesh.refdom.nnodes


def is_simplex(mesh: Mesh) -> bool:
    return bool(mesh.refdom.nnodes == mesh.dim() + 1)


def straightened(mesh: Mesh) -> Mesh:
    """The same cells in the same order, with straight sides."""
    if not is_curved(mesh):
        return mesh
    straight = FAMILIES[mesh.refdom.__name__][0]
    return straight(np.ascontiguousarray(mesh.doflocs[:, : mesh.t.max() + 1]), mesh.t, sort_t=False)


def with_midpoints(straight: Mesh) -> Mesh:
    """The second-order mesh of the same cells, for the caller to bend by setting its `doflocs`."""
    mesh = FAMILIES[straight.refdom.__name__][1](straight.doflocs, straight.t)
    doflocs = np.empty((mesh.dim(), mesh.dofs.N))
    weights = shape_functions(straight.elem(), mesh.elem.doflocs.T)
    doflocs[:, mesh.dofs.element_dofs] = weights @ straight.doflocs[:, straight.t]
    mesh.doflocs = doflocs
    return mesh


def halved(mesh: Mesh) -> Mesh:
    """A straight mesh with every edge halved.

    A tetrahedron's inner octahedron is cut along its shortest diagonal. scikit-fem measures these without z,
    and so makes needles.
    """
    if not isinstance(mesh, skfem.MeshTet1):
        return mesh.refined()
    points = np.hstack([mesh.p, mesh.p[:, mesh.edges].mean(axis=1)])
    t, e = mesh.t, mesh.t2e + mesh.p.shape[1]  # the edges are 01, 12, 02, 03, 13, 23
    cells = [[t[0], e[0], e[2], e[3]], [t[1], e[0], e[1], e[4]], [t[2], e[1], e[2], e[5]], [t[3], e[3], e[4], e[5]]]
    cuts = np.array([[0, 5, 1, 2, 3, 4], [1, 3, 0, 2, 5, 4], [2, 4, 0, 1, 5, 3]])  # a diagonal, then the ring around it
    lengths = np.linalg.norm(points[:, e[cuts[:, 0]]] - points[:, e[cuts[:, 1]]], axis=0)
    inner = np.take_along_axis(e, cuts[(lengths / lengths.min(axis=0)).round(6).argmin(axis=0)].T, axis=0)
    cells += [[inner[0], inner[1], inner[2 + i], inner[2 + (i + 1) % 4]] for i in range(4)]
    return skfem.MeshTet1(np.ascontiguousarray(points), np.hstack(cells))


def parent_cells(mesh: Mesh, times: int) -> Array:
    """For each cell of the mesh when it is `halved` so many times, the cell that it came from."""
    return (np.repeat if mesh.dim() == 1 else np.tile)(np.arange(mesh.nelements), 2 ** (mesh.dim() * times))


def shape_functions(elem: Any, reference: Array) -> Array:
    """Values of the shape functions at reference points (d, n), one point to a row."""
    powers, coefficients = _polynomials(elem.__class__)
    return _monomials(reference, powers).T @ coefficients


@cache
def _polynomials(kind: Any) -> tuple[Array, Array]:
    """The powers of a Lagrange element's monomials, and their coefficients in each shape function.

    scikit-fem's own take several times as long, since they come with their gradients.
    """
    nodes = kind().doflocs
    powers = np.rint(nodes / nodes[nodes > 0].min()).astype(int)  # its nodes are laid out as the powers are
    return powers, np.linalg.inv(_monomials(nodes.T, powers).T).round()


def _monomials(x: Array, powers: Array) -> Array:
    values = np.ones((len(powers), x.shape[1]))
    for row, power in zip(values, powers.tolist(), strict=True):
        for axis, count in enumerate(power):
            for _ in range(count):
                row *= x[axis]
    return values


def map_points(mesh: Mesh, cells: Array, reference: Array) -> tuple[Array, Array]:
    """The images (n, d) and Jacobians (n, d, d) of reference points (d, n), each in its own cell."""
    elem, nodes = mesh.elem(), mesh.dofs.element_dofs if is_curved(mesh) else mesh.t
    origin = mesh.doflocs[:, nodes[0, cells]]
    x, jacobian = origin.copy(), np.zeros((mesh.dim(), *reference.shape))
    for i in range(1, len(nodes)):
        value, gradient = elem.lbasis(reference, i)
        node = mesh.doflocs[:, nodes[i, cells]] - origin
        x += node * value
        jacobian += node[:, None] * gradient[None]
    return x.T, jacobian.transpose(2, 0, 1)


def cell_rule(mesh: Mesh, rule: Quadrature, chosen: Array | None = None) -> tuple[Array, Array, Array, Array]:
    """Quadrature over the mesh, or the `chosen` cells: each point's cell, reference place, place and weight."""
    points, weights = get_quadrature(mesh.refdom, rule) if isinstance(rule, int) else rule
    chosen = np.arange(mesh.nelements) if chosen is None else chosen
    cells, reference = np.repeat(chosen, len(weights)), np.tile(points, len(chosen))
    x, jacobian = map_points(mesh, cells, reference)
    return cells, reference, x, np.abs(np.linalg.det(jacobian)) * np.tile(weights, len(chosen))


def facet_corners(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """The cell of each boundary facet, and the facet's corners in the reference cell (d, facets, corners)."""
    cells = mesh.f2t[0, facets]
    sides = np.argmax(mesh.t2f[:, cells] == facets, axis=0)
    return cells, mesh.refdom.p[:, np.array(mesh.refdom.facets)[sides]]


def facet_midpoints(mesh: Mesh, facets: Array) -> Array:
    cells, corners = facet_corners(mesh, facets)
    return map_points(mesh, cells, corners.mean(axis=2))[0]


def facet_rule(mesh: Mesh, facets: Array, rule: Quadrature) -> tuple[Array, Array, Array, Array, Array]:
    """Quadrature over boundary facets: each point's cell, reference place, place, weight and outward normal.

    scikit-fem's FacetBasis inverts the cell map to a fixed 1e-12, which fails on small cells far from the origin.
    """
    d = mesh.dim()
    if isinstance(rule, int):
        rule = get_quadrature(mesh.refdom.brefdom, rule) if d > 1 else (np.zeros((0, 1)), np.ones(1))
    points, weights = rule
    cells, corners = facet_corners(mesh, facets)
    sides = corners[:, :, [1, -1][: d - 1]] - corners[:, :, :1]
    reference = (corners[:, :, :1] + sides @ points).reshape(d, -1)
    cells = np.repeat(cells, len(weights))
    x, jacobian = map_points(mesh, cells, reference)
    tangents = jacobian @ np.repeat(sides.transpose(1, 0, 2), len(weights), axis=0)
    if d == 3:
        normals = np.cross(tangents[:, :, 0], tangents[:, :, 1])
    else:
        normals = tangents[:, ::-1, 0] * [1, -1] if d == 2 else np.ones((len(x), 1))
    measure = np.linalg.norm(normals, axis=1)
    outward = np.einsum("nij,jn->ni", jacobian, reference - mesh.refdom.p.mean(axis=1, keepdims=True))
    normals *= (np.sign(np.sum(normals * outward, axis=1)) / measure)[:, None]
    return cells, reference, x, measure * np.tile(weights, len(facets)), normals
