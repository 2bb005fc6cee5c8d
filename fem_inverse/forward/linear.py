"""The Newton matrix, a sum of fixed matrices with scaled columns, and the solver that suits its size."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..arrays import Array, Function

NARROW_BAND = 4
DIRECT_IN_3D = 60_000  # non-zeros, beyond which the fill of a factorisation costs more than multigrid


class SingularMatrix(ArithmeticError):
    pass


class NewtonMatrix:
    """The sum of matrices[i] @ diag(scales[i]), on the unknowns that are not fixed. The stiffness comes first.

    `cost` is the price of a factorisation in Newton iterations, which tells the caller how long to keep one.
    """

    def __init__(self, matrices: list[sparse.csr_array], free: Array, dimension: int) -> None:
        blocks = [matrix[free][:, free] for matrix in matrices]
        pattern = sparse.csr_array(sum(abs(block) for block in blocks))
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True) if len(free) else free
        self.free, n = free[order], len(free)
        rank = np.argsort(order).astype(np.int64)
        entries = [block.tocoo() for block in (pattern, *blocks)]
        keys = [rank[entry.col] * n + rank[entry.row] for entry in entries]
        sorted_keys = np.sort(keys[0])
        self._columns, self._rows = (part.astype(np.int32) for part in np.divmod(sorted_keys, max(n, 1)))
        self._starts = np.searchsorted(self._columns, np.arange(n + 1)).astype(np.int32)
        self._terms = []
        for key, entry in zip(keys[1:], entries[1:], strict=True):
            kept = np.flatnonzero(entry.data)
            kept = kept[np.argsort(key[kept])]
            places = slice(None) if len(kept) == len(sorted_keys) else np.searchsorted(sorted_keys, key[kept])
            self._terms.append((places, entry.data[kept], free[entry.col[kept]]))
        self._band = int(np.abs(self._rows - self._columns).max(initial=1))
        self._iterative = dimension == 3 and len(sorted_keys) > DIRECT_IN_3D
        self.cost = 0.0 if self._band <= NARROW_BAND else 3.0 if self._iterative else 12.0

    def factor(self, scales: list[Array], exact: bool = False) -> Function:
        """A function that solves with the matrix: roughly if that is much cheaper, unless `exact`."""
        if self._iterative and not exact:
            return self._multigrid(scales)
        data = np.zeros(len(self._rows))
        for (places, values, columns), scale in zip(self._terms, scales, strict=True):
            data[places] += values * scale[columns]
        return self._banded(data) if self._band <= NARROW_BAND else self._sparse_lu(data)

    def _matrix(self, data: Array) -> sparse.csc_array:
        return sparse.csc_array((data, self._rows, self._starts), shape=(len(self.free),) * 2)

    def _banded(self, data: Array) -> Function:
        b = self._band
        bands = np.zeros((3 * b + 1, len(self.free)), order="F")
        bands[2 * b + self._rows - self._columns, self._columns] = data
        lu, pivots, info = lapack.dgbtrf(bands, b, b, overwrite_ab=True)
        if info:
            raise SingularMatrix
        return lambda rhs: lapack.dgbtrs(lu, b, b, rhs, pivots)[0]

    def _sparse_lu(self, data: Array) -> Function:
        # A column scaling of a nearly symmetric positive matrix: no pivoting is needed, and none spoils the ordering.
        try:
            return splu(self._matrix(data), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
        except RuntimeError:
            raise SingularMatrix from None

    def _multigrid(self, scales: list[Array]) -> Function:
        """Conjugate gradients with smoothed aggregation, on the symmetric form that the matrix has in w = A(u)."""
        import pyamg

        a = np.maximum(scales[0], 1e-8 * scales[0].max() or 1.0)
        data = np.zeros(len(self._rows))
        for (places, values, columns), scale in zip(self._terms, [a, *scales[1:]], strict=True):
            root = np.sqrt(np.maximum(scale, 0) / a)
            data[places] += values * root[columns] * root[self.free[self._rows[places]]]
        unit = data.max()
        # Local weighting, unlike the default estimate of the spectral radius, draws no random numbers.
        hierarchy = pyamg.smoothed_aggregation_solver(
            self._matrix(data / unit).T,
            smooth=("jacobi", {"weighting": "local"}),
            improve_candidates=None,
            max_coarse=200,
        )
        divisor = unit * a[self.free]

        def solve(rhs: Array) -> Array:
            if rhs.ndim == 2:
                return np.column_stack([solve(column) for column in rhs.T])
            size = np.abs(rhs).max()
            return hierarchy.solve(rhs / size, tol=0.02, maxiter=30, accel="cg") * (size / divisor) if size else rhs

        return solve
