"""Ever coarser versions of a Laplacian on a grid, each the Galerkin product over aggregates of the one before."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray, uint64

from torchpore.core.threads import in_threads
from torchpore.linalg.aggregates import Aggregates, aggregate
from torchpore.linalg.graph import Graph
from torchpore.linalg.kernels import Arrays, restrict, span
from torchpore.linalg.laplacian import Laplacian
from torchpore.linalg.sparse import merged
from torchpore.linalg.vectors import NODE_CELLS, compiled, kernel, plain, run, zeros

_DIRECT_SIZE = 3000
"""The largest matrix that is left to a direct solver."""
_LEAKY = 0.2
"""Once every node's leak is this share of its diagonal, smoothing alone is enough."""


class Blocks(NamedTuple):
    """Blocks that are ``2**shifts`` voxels wide, on a grid of some shape whose voxels have sides of ``steps``."""

    shape: Sequence[int]
    steps: Sequence[float]
    shifts: tuple[int, ...] = (0, 0, 0)

    def doubled(self) -> "Blocks":
        """The next larger blocks, or these if one fills the grid. Short sides merge first."""
        sides = {a: self.steps[a] * 2**shift for a, shift in enumerate(self.shifts) if self.shape[a] > 1 << shift}
        grown = [axis for axis, side in sides.items() if side < 1.5 * min(sides.values())]
        return self._replace(shifts=tuple(shift + (axis in grown) for axis, shift in enumerate(self.shifts)))


class Coarse(NamedTuple):
    """The groups of the finer level's nodes, the matrix between them, and its diagonal."""

    groups: Aggregates
    matrix: Laplacian
    diagonal: torch.Tensor
    direct: bool
    """Whether the matrix is small enough to invert."""


def coarsen(
    matrix: Laplacian, blocks: Blocks, *, follow: bool = False, groups: Aggregates | None = None
) -> list[Coarse]:
    """One level or more, down to one that is small, leaky, or without strong edges.

    With ``follow``, the aggregates follow the weights. ``groups`` may give the first level's.
    """
    levels: list[Coarse] = []
    small = min(_DIRECT_SIZE, max(200, matrix.graph.size // 100)) // matrix.leak[0].numel()
    while True:
        whole, blocks = blocks.doubled() == blocks, blocks.doubled()
        groups = groups or aggregate(matrix.graph, blocks.shifts, matrix.leak if follow else None)
        if levels and whole and len(groups.places) == matrix.graph.size:
            return levels
        matrix = galerkin(matrix, groups)
        diagonal = matrix.diagonal()
        leaky = bool((matrix.leak / diagonal)[:-1].min() > _LEAKY)
        levels.append(Coarse(groups, matrix, diagonal, matrix.graph.size <= small and not leaky))
        if leaky or levels[-1].direct:
            return levels
        groups = None


def galerkin(matrix: Laplacian, groups: Aggregates) -> Laplacian:
    """``Pᵀ A P``, where P copies each group's value to its nodes."""
    graph, parent, size = matrix.graph, groups.parent, len(groups.places)
    leak = zeros((size, *matrix.leak.shape[1:]), matrix.leak)
    if compiled(leak):
        run(restrict, 0, size, groups.arrays, matrix.leak, leak)
        shares = in_threads(_rows, 0, size - 1, graph, groups, cells=NODE_CELLS * graph.size)
        counts, columns, weights = (torch.from_numpy(np.concatenate(parts)) for parts in zip(*shares, strict=True))
        first = torch.from_numpy(np.pad(counts.numpy(), 1).cumsum(dtype=np.int32))
    else:
        leak.index_add_(0, parent, matrix.leak)
        _, rows, columns, weights = graph.edges
        first, _, columns, weights = merged(parent[rows], parent[columns], weights, size)
    return Laplacian(Graph(columns.int(), weights, groups.places, first=first), leak)


def _rows(start: int, stop: int, graph: Graph, groups: Aggregates) -> tuple[ndarray, ...]:
    """Some rows of the coarse graph: their lengths, their columns and their weights."""
    first, (_, bounds, members) = plain(graph.first), groups.arrays
    nodes = members[bounds[start] : bounds[stop]]
    room = 6 * (stop - start) + (6 * len(nodes) if first is None else int((first[nodes + 1] - first[nodes]).sum()))
    counts, where = np.empty(stop - start, np.int32), np.zeros(len(groups.places), np.uint32)
    (others, columns), (parts, weights) = np.zeros((2, room), np.uint32), plain(zeros((2, room), graph.weights))
    end = _contract(start, graph.arrays, groups.arrays, (where, others, parts), (counts, columns, weights))
    return counts, columns[:end].view(np.int32), weights[:end]


@kernel
def _contract(start: int, edges: Arrays, groups: Arrays, scratch: Arrays, rows: Arrays) -> uint64:
    """Fill in rows, and count their entries. Short ones are padded to six, so that loops over them are predicted."""
    (first, columns, weights, stride), (parent, bounds, members) = edges, groups
    (where, others, parts), (counts, targets, sums) = scratch, rows
    blank, end = uint64(len(where) - 1), uint64(0)
    for row in range(uint64(len(counts))):
        group, begin, found = uint64(start) + row, end, uint64(0)
        for member in range(uint64(bounds[group]), uint64(bounds[group + uint64(1)])):
            at, count = span(first, uint64(members[member]))
            for k in range(count):
                others[found] = other = parent[columns[at + k]]
                parts[found] = weights[stride * at + k]
                found += uint64((other != group) & (other != blank))
        for k in range(uint64(6)):
            targets[begin + k] = blank
        for edge in range(found):
            other = others[edge]
            new = uint64(where[other] <= begin)
            end += new
            where[other] = after = uint64(where[other]) + new * (end - uint64(where[other]))
            targets[after - uint64(1)] = other
            sums[after - uint64(1)] += parts[edge]
        end = max(end, begin + uint64(6))
        counts[row] = end - begin
    return end
