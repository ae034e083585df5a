"""Weighted graph Laplacians with a leak to ground: assembled on the CPU, applied on any device."""

import dataclasses

import numpy as np
import torch
from scipy import sparse

from torchpore.core.threads import in_threads
from torchpore.linalg import kernels
from torchpore.linalg.coarsening import Coarsening
from torchpore.linalg.graph import Graph
from torchpore.linalg.vectors import compiled


@dataclasses.dataclass(frozen=True)
class Coefficients:
    """The matrix ``(A x)ᵢ = leakᵢ·xᵢ + Σⱼ weightᵢⱼ·(xᵢ − xⱼ)`` on a graph.

    Only active nodes are unknowns; the rest hold 0, and edges to them do not count.

    Attributes
    ----------
    weights : array (size, 6) or (1, 6)
        The weight in each slot, symmetric between the ends of an edge. One row serves every node.
    leak : array (size,)
    active : bool array (size,)
    extra : array (edges,)
        The weights of the graph's extra edges.
    """

    graph: Graph
    weights: np.ndarray
    leak: np.ndarray
    active: np.ndarray
    extra: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))

    def diagonal(self) -> np.ndarray:
        """The matrix's diagonal, with 0 at inactive nodes."""
        diagonal = np.empty_like(self.leak)
        arrays = self.graph.neighbours, self.weights, self.leak, self.active, diagonal
        in_threads(kernels.diagonal, 0, self.graph.size, *arrays)
        rows, columns = self.graph.extra
        np.add.at(diagonal, rows, (self.extra * (self.active[rows] & self.active[columns])).astype(diagonal.dtype))
        return diagonal

    def coarsened(self, step: Coarsening) -> "Coefficients":
        """The Galerkin operator ``Pᵀ A P``, where P copies each coarse value to its active fine nodes."""
        fine, coarse, dtype = self.graph, step.graph, self.leak.dtype
        weights, leak = np.zeros((coarse.size, 6), dtype), np.zeros(coarse.size, dtype)
        active = np.zeros(coarse.size, bool)
        arrays = fine.neighbours, self.weights, self.leak, self.active
        kernels.galerkin(arrays, step.parent, (coarse.neighbours, weights, leak, active))
        in_slot = step.spilled < fine.neighbours.size
        (rows, slots), edges = np.divmod(step.spilled[in_slot], 6), step.spilled[~in_slot] - fine.neighbours.size
        ends = np.concatenate([[rows, fine.neighbours[rows, slots]], fine.extra[:, edges]], axis=1)
        spilled = np.concatenate([np.broadcast_to(self.weights, (fine.size, 6))[rows, slots], self.extra[edges]])
        extra = np.bincount(step.targets, spilled * self.active[ends].all(axis=0), coarse.extra.shape[1])
        return Coefficients(coarse, weights, leak, active, extra)

    def to_sparse(self) -> sparse.csc_array:
        """The whole matrix in float64, with empty rows and columns at inactive nodes."""
        graph = self.graph
        rows = np.concatenate([np.arange(graph.size).repeat(6), graph.extra[0]])
        columns = np.concatenate([graph.neighbours.ravel(), graph.extra[1]])
        weights = np.concatenate([np.broadcast_to(self.weights, (graph.size, 6)).ravel(), self.extra], dtype=float)
        kept = self.active[rows] & self.active[columns]
        links = sparse.csc_array((weights[kept], (rows[kept], columns[kept])), shape=(graph.size, graph.size))
        return sparse.csc_array(sparse.diags_array(links.sum(axis=1) + self.leak * self.active) - links)


class Laplacian:
    """`Coefficients` on a device. Each operation has a compiled loop for the CPU and torch ops for anything else."""

    def __init__(self, coefficients: Coefficients, device: torch.device | str = "cpu") -> None:
        graph, diagonal = coefficients.graph, coefficients.diagonal()
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        # The compiled loops find the end of the extra edges by one more, which belongs to no row.
        rows, columns = np.append(graph.extra[0], graph.size), np.append(graph.extra[1], graph.blank)
        extra = np.append(coefficients.extra, 0).astype(diagonal.dtype)
        self.size, self.colours = graph.size, graph.colours
        self._edges = graph.neighbours, coefficients.weights, rows, columns, extra
        self._leak, self._inverse = coefficients.leak, inverse
        self._tensors = [on_device(array, device) for array in (*self._edges, self._leak)]
        self.diagonal, self.inverse = on_device(diagonal, device), on_device(inverse, device)
        """The matrix's diagonal and its reciprocal, with 0 at inactive nodes."""

    def multiply(self, x: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """Set ``out = A x``. It is summed over differences, so that a smooth ``x`` loses nothing to rounding."""
        if compiled(x):
            in_threads(kernels.multiply, 0, self.size, self._edges, self._leak, self._inverse, x.numpy(), out.numpy())
            return out
        neighbours, weights, rows, columns, extra, leak = self._tensors
        active = self.inverse > 0
        torch.mul(leak, x, out=out)
        for slot, other in enumerate(neighbours.unbind(1)):
            out.addcmul_(weights[:, slot] * active.index_select(0, other), x - x.index_select(0, other))
        rows, columns, extra = rows[:-1], columns[:-1], extra[:-1]
        return out.index_add_(0, rows, extra * active[columns] * (x[rows] - x[columns])).mul_(active)

    def relax(self, start: int, stop: int, b: torch.Tensor, x: torch.Tensor, out: torch.Tensor) -> None:
        """For a range of nodes, put into ``out`` the value that balances each one against its neighbours in ``x``."""
        if compiled(x):
            in_threads(kernels.relax, start, stop, self._edges, self._inverse, b.numpy(), x.numpy(), out.numpy())
            return
        neighbours, weights, rows, columns, extra, _ = self._tensors
        pull = x.index_select(0, neighbours[start:stop].flatten()).view(-1, 6)
        total = pull.mul_(weights.expand(self.size, 6)[start:stop]).sum(1).add_(b[start:stop])
        edges = slice(*np.searchsorted(self._edges[2], [start, stop]).tolist())
        total.index_add_(0, rows[edges] - start, extra[edges] * x[columns[edges]])
        torch.mul(total, self.inverse[start:stop], out=out[start:stop])


def on_device(array: np.ndarray, device: torch.device | str) -> torch.Tensor:
    """An array as a tensor on a device, sharing its memory on the CPU. Node numbers become int32."""
    return torch.from_numpy(array.view(np.int32) if array.dtype == np.uint32 else array).to(device)
