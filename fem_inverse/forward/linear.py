"""The Newton matrix, a sum of fixed matrices with scaled columns, and the solver that suits its size."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..arrays import Array, Function
from .multigrid import SingularMatrix, multigrid, sparse_lu
from .space import Space

DIRECT = {2: 250_000, 3: 40_000}  # non-zeros, beyond which the fill of a factorisation costs more than multigrid
LU_COST, MULTIGRID_COST = 15.0, 4.0  # of a set-up, in Newton iterations, as measured on the pipe and on a cube
SINGLE_PRECISION = 1e5  # the condition number up to which its seven digits leave Newton's method two
LEAST_CONDUCTION = 1e-6  # of the inertia: what stands in for a where that vanishes, since multigrid divides by it


class NewtonMatrix:
    """The sum of matrices[i] @ diag(scales[i]), on the unknowns that are `free`.

    Each comes with a flag that says whether it stores. The first is the stiffness of the sought material.

    `cost` is the price of a factorisation in Newton iterations, which tells the caller how long to keep one.
    """

    def __init__(self, matrices: list[tuple[sparse.csr_array, bool]], free: Array, space: Space) -> None:
        self._space, d = space, space.points.shape[1]
        # Neighbours get near numbers: in 1-d that makes a band, and elsewhere it is kind to the cache.
        self.free = free = free[np.argsort(space.points[free, np.ptp(space.points, axis=0).argmax()], kind="stable")]
        blocks = [matrix[free][:, free].sorted_indices() for matrix, _ in matrices]
        self._diagonals = [(matrix.diagonal() / space.stiffness.diagonal(), stores) for matrix, stores in matrices]
        pattern: sparse.csr_array = sum(
            sparse.csr_array((np.ones(b.nnz), b.indices, b.indptr), b.shape) for b in blocks
        )
        self._columns, self._starts = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
        self._rows = np.repeat(np.arange(len(free), dtype=np.int32), np.diff(self._starts))
        self._terms = []
        for block in blocks:
            places: slice | Array = slice(None)
            if block.nnz != pattern.nnz:
                entries, n = block.tocoo(), np.int64(len(free))
                places = np.searchsorted(self._rows * n + self._columns, entries.row * n + entries.col)
            self._terms.append((places, block.data, free[block.indices]))
        self._band = int(np.abs(self._rows - self._columns).max(initial=1)) if d == 1 else 0
        self._iterative = d > 1 and pattern.nnz > DIRECT[d] and (d == 3 or space.order == 2)
        self.cost = 0.0 if d == 1 else MULTIGRID_COST if self._iterative else LU_COST

    def factor(self, scales: list[Array], exact: bool = False) -> Function:
        """A function that solves with the matrix: roughly if that is much cheaper, unless `exact`."""
        if not len(self.free):
            return np.asarray
        if self._iterative and not exact:
            return self._multigrid(scales)
        data = np.zeros(len(self._rows))
        for (places, values, columns), scale in zip(self._terms, scales, strict=True):
            data[places] += values * scale[columns]
        if self._band:
            return self._banded(data)
        if exact:  # for blocks of right-hand sides
            return sparse_lu(self._matrix(data).tocsc()).solve
        # Newton's method needs few digits, so single precision serves unless the matrix is ill-conditioned.
        inertia = self._diagonal(scales, stored=True)
        largest = np.max(self._diagonal(scales, stored=False) + inertia)
        precision = np.float32 if largest < SINGLE_PRECISION * inertia.min() else np.float64
        unit = data.max()
        transposed = sparse_lu(self._matrix((data / unit).astype(precision)).T)

        def solve(rhs: Array) -> Array:
            size = np.abs(rhs).max() or 1.0
            # For a single right-hand side, SuperLU's transposed solve is the faster one.
            return np.multiply(transposed.solve((rhs / size).astype(precision), "T"), size / unit, dtype=float)

        return solve

    def _diagonal(self, scales: list[Array], stored: bool) -> Array:
        """Of the terms that store, or of the others, over that of the stiffness."""
        pairs = zip(self._diagonals, scales, strict=True)
        return np.sum([diagonal * scale for (diagonal, stores), scale in pairs if stores == stored], axis=0)

    def _matrix(self, data: Array) -> sparse.csr_array:
        return sparse.csr_array((data, self._columns, self._starts), shape=(len(self.free),) * 2)

    def _banded(self, data: Array) -> Function:
        b = self._band
        bands = np.zeros((len(self.free), 3 * b + 1))
        bands.put(self._in_bands, data)
        lu, pivots, info = lapack.dgbtrf(bands.T, b, b, overwrite_ab=True)
        if info:
            raise SingularMatrix
        return lambda rhs: lapack.dgbtrs(lu, b, b, rhs, pivots)[0]

    @cached_property
    def _in_bands(self) -> Array:
        """The place of each entry in LAPACK's storage of a band, counted column by column."""
        return (2 * self._band + self._rows + 3 * self._band * self._columns).astype(np.intp)

    @cached_property
    def _from_linear(self) -> sparse.csr_array | None:
        if self._space.order == 1:
            return None
        prolongation, vertices = self._space.from_linear()
        return prolongation[self.free][:, self.free[np.isin(self.free, vertices)]]

    def _multigrid(self, scales: list[Array]) -> Function:
        """For the change of w = A(u) the matrix is symmetric, once the other terms are scaled from both sides."""
        a = np.maximum(scales[0], LEAST_CONDUCTION * self._diagonal(scales, stored=True))
        data = np.zeros(len(self._rows))
        for (places, values, columns), scale in zip(self._terms, [a, *scales[1:]], strict=True):
            root = np.sqrt(np.maximum(scale, 0) / a)
            data[places] += values * root[columns] * root[self.free][self._rows[places]]
        solve, divisor = multigrid(self._matrix(data), self._from_linear, self._space.points.shape[1]), a[self.free]
        return lambda rhs: solve(rhs) / divisor
