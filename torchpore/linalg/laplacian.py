"""Weighted graph Laplacians with a leak to ground."""

import dataclasses
import functools

import torch
from scipy import sparse

from torchpore.linalg import kernels
from torchpore.linalg.graph import Graph
from torchpore.linalg.sparse import beside, csr, product
from torchpore.linalg.vectors import compiled, run, zeros


@dataclasses.dataclass(frozen=True)
class Laplacian:
    """The matrix ``(A x)ᵢ = leakᵢ·xᵢ + Σⱼ weightᵢⱼ·(xᵢ − xⱼ)``. With a ``leak`` of (size, 4), each lane has its own."""

    graph: Graph
    leak: torch.Tensor

    def diagonal(self) -> torch.Tensor:
        """The diagonal, or infinity where a row is empty."""
        if compiled(self.leak):
            diagonal = zeros(self.leak.shape, self.leak)
            run(kernels.row_sums, 0, self.graph.size, self.graph.arrays, self.leak, diagonal)
            return diagonal
        _, rows, _, weights = self.graph.edges
        diagonal = self.leak.index_add(0, rows, beside(weights, self.leak).expand(-1, *self.leak.shape[1:]))
        return diagonal.masked_fill_(diagonal <= 0, torch.inf)

    def multiply(self, x: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """Set ``out = A x``. It is summed over differences, so that a smooth ``x`` loses nothing to rounding."""
        if compiled(x):
            run(kernels.multiply, 0, self.graph.size, self.graph.arrays, self.leak, x, out)
            return out
        differences, sums = self._factors
        return product(sums, product(differences, x), out=out).addcmul_(beside(self.leak, x), x)

    def dense(self) -> torch.Tensor:
        """The whole matrix in float64: (size, size), after a leading axis if each lane has its own."""
        _, rows, columns, weights = self.graph.edges
        links = weights.new_zeros((self.graph.size,) * 2, dtype=torch.float64)
        links[rows, columns.long()] = weights.double()
        return torch.diag_embed(self.leak.movedim(0, -1) + links.sum(1)) - links

    def to_scipy(self) -> sparse.csc_array:
        """The whole matrix in float64, on flattened vectors if each lane has its own."""
        _, rows, columns, weights = (part.numpy() for part in self.graph.edges)
        links = sparse.csr_array((weights.astype(float), (rows, columns)), (self.graph.size,) * 2)
        links = sparse.kron(links, sparse.eye_array(self.leak[0].numel()), "csc")
        links.eliminate_zeros()
        return sparse.csc_array(sparse.diags_array(links.sum(1) + self.leak.numpy().ravel()) - links)

    @functools.cached_property
    def _factors(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Two sparse matrices: from the nodes to each edge's difference, and from those to the weighted sums."""
        first, rows, columns, weights = self.graph.edges
        count = torch.arange(len(rows) + 1, dtype=first.dtype, device=first.device)
        ends = torch.stack([rows.minimum(columns), rows.maximum(columns)], 1).flatten()
        signs = torch.stack([columns - rows, rows - columns], 1).sign().flatten().to(weights.dtype)
        return csr(2 * count, ends, signs, self.graph.size), csr(first, count[:-1], weights, len(rows))
