"""Aggregation multigrid for a graph with no grid under it, whose weights may span many decades."""

import numpy as np
import torch
from numba import njit
from scipy import sparse

from torchpore.linalg.sparse import csr

_DIRECT_SIZE = 300
_DAMPING = 0.8
_BOOST = 1.25  # piecewise constant functions overstate a smooth error's energy


class AlgebraicMultigrid:
    """A V-cycle that approximates the inverse of a graph Laplacian plus a diagonal. It is symmetric positive definite.

    Each node merges along its strongest edge, so weak edges stay between aggregates. The levels are built on the CPU
    and applied with torch ops on ``device``.

    Parameters
    ----------
    weights : SciPy CSR matrix (n, n)
        Symmetric and positive, with an empty diagonal.
    leak : (n,) array
        What the diagonal holds beyond each row's weights. Each cluster needs some.
    """

    def __init__(self, weights: sparse.csr_array, leak: np.ndarray, device: torch.device) -> None:
        size, diagonal = len(leak), leak + weights.sum(1)
        matrix = (sparse.diags_array(diagonal) - weights).tocsr()
        self.matrix = _torch_csr(matrix, device)
        self._inverse = torch.from_numpy(1 / diagonal).to(device)
        self._coarse = self._direct = None
        if weights.nnz and size <= _DIRECT_SIZE:
            scale = np.outer(diagonal**-0.5, diagonal**-0.5)
            # The shift keeps a cluster that hangs by a vanishing edge from making the matrix singular.
            dense = torch.from_numpy(matrix.toarray() * scale + 1e-13 * np.eye(size))
            self._direct = (torch.cholesky_inverse(torch.linalg.cholesky(dense)) * torch.from_numpy(scale)).to(device)
        elif weights.nnz:
            parent = _aggregate(weights.indptr.astype(np.int64), weights.indices.astype(np.int64), weights.data)
            count, edges = int(parent.max()) + 1, weights.tocoo()
            rows, columns = parent[edges.row], parent[edges.col]
            between = rows != columns
            coarse = sparse.csr_array((edges.data[between], (rows[between], columns[between])), shape=(count, count))
            merged = np.flatnonzero(parent >= 0)
            merge = sparse.csr_array((np.ones(len(merged)), (parent[merged], merged)), shape=(count, size))
            self._restrict, self._prolong = _torch_csr(merge, device), _torch_csr(merge.T.tocsr(), device)
            self._coarse = AlgebraicMultigrid(coarse, merge @ leak, device)
            self._inverse *= _DAMPING

    def __call__(self, b: torch.Tensor) -> torch.Tensor:
        """About ``A⁻¹ b``, for a float64 vector."""
        if self._direct is not None:
            return self._direct @ b
        x = self._inverse * b
        if self._coarse is None:
            return x
        correction = self._coarse(self._restrict @ torch.addmv(b, self.matrix, x, alpha=-1))
        x = torch.addmv(x, self._prolong, correction, alpha=_BOOST)
        return x.addcmul_(self._inverse, torch.addmv(b, self.matrix, x, alpha=-1))


def _torch_csr(matrix: sparse.csr_array, device: torch.device) -> torch.Tensor:
    index = torch.int32 if matrix.nnz < 2**31 else torch.int64
    first, columns = (torch.from_numpy(part).to(device, index) for part in (matrix.indptr, matrix.indices))
    return csr(first, columns, torch.from_numpy(matrix.data).to(device), matrix.shape[1])


@njit(cache=True, nogil=True)
def _aggregate(first: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Pair each node with a free neighbour across a strong edge, or else add it to its strongest neighbour's pair.

    A node with no edges gets -1: smoothing alone solves it.
    """
    parent, count = np.full(len(first) - 1, -1, np.int64), 0
    for node in range(len(parent)):
        if parent[node] >= 0 or first[node] == first[node + 1]:
            continue
        strongest, free = first[node], -1
        for edge in range(first[node], first[node + 1]):
            if weights[edge] > weights[strongest]:
                strongest = edge
            if parent[columns[edge]] < 0 and (free < 0 or weights[edge] > weights[free]):
                free = edge
        if free >= 0 and weights[free] >= 0.5 * weights[strongest]:
            parent[node] = parent[columns[free]] = count
            count += 1
        else:
            parent[node] = parent[columns[strongest]]
    return parent
