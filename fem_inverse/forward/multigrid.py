"""Sparse solvers: a direct one, and multigrid from quadratic to linear elements and on by aggregation."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array, Function

COARSEST = {2: 400_000, 3: 2_500}  # unknowns that are still solved directly
REDUCTION = 0.1  # of the error, before the last cycle; Newton's method removes the rest
MOST_CYCLES = 30  # two or three are the rule
SUPERNODE = 4  # columns: SuperLU's default is made for denser matrices than these
BOTTOM = 800  # unknowns on the last level of aggregation


class SingularMatrix(ArithmeticError):
    pass


def sparse_lu(matrix: sparse.csc_array) -> Any:
    """A scaling of a nearly symmetric positive matrix needs no pivoting, which would spoil the ordering."""
    try:
        return splu(
            matrix,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=SUPERNODE,
            panel_size=SUPERNODE,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise SingularMatrix from None


def multigrid(matrix: sparse.csr_array, prolongation: sparse.csr_array | None, dimension: int) -> Function:
    """A rough solver for a symmetric positive matrix: conjugate gradients around a V-cycle."""
    cycle = (
        _linear_cycle(matrix, dimension) if prolongation is None else _quadratic_cycle(matrix, prolongation, dimension)
    )

    def solve(rhs: Array) -> Array:
        unit = np.abs(rhs).max()
        if not unit:
            return np.zeros(len(rhs))
        x, r = np.zeros(len(rhs)), rhs / unit
        direction = z = cycle(r)
        first = energy = r @ z
        for _ in range(MOST_CYCLES):
            image = matrix @ direction
            length = energy / (direction @ image)
            x, r = x + length * direction, r - length * image
            z, previous = cycle(r), energy
            if not (energy := r @ z) > REDUCTION**2 * first:
                break
            direction = z + energy / previous * direction
        return unit * (x + z)

    return solve


def _quadratic_cycle(matrix: sparse.csr_array, prolongation: sparse.csr_array, dimension: int) -> Function:
    from pyamg.amg_core import gauss_seidel

    restriction, n = sparse.csr_array(prolongation.T), matrix.shape[0]
    coarse = _linear_cycle(restriction @ (matrix @ prolongation), dimension)

    def cycle(b: Array) -> Array:
        x = np.zeros(n)
        gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, b, 0, n, 1)
        x += prolongation @ coarse(restriction @ (b - matrix @ x))
        gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, b, n - 1, -1, -1)
        return x

    return cycle


def _linear_cycle(matrix: sparse.csr_array, dimension: int) -> Function:
    if matrix.shape[0] <= COARSEST[dimension]:
        factors = sparse_lu(matrix.T)
        return lambda b: factors.solve(b, "T")
    import pyamg

    unit = matrix.data.max()
    # A matrix and not an array, which pyamg 5.2 would convert with a warning.
    scaled = sparse.csr_matrix((matrix.data / unit, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)))
    # Local weighting, unlike the default estimate of the spectral radius, draws no random numbers.
    hierarchy = pyamg.smoothed_aggregation_solver(
        scaled,
        smooth=("jacobi", {"weighting": "local"}),
        improve_candidates=None,
        max_coarse=BOTTOM,
        coarse_solver="splu",
    )
    return lambda b: hierarchy.solve(b, maxiter=1) / unit
