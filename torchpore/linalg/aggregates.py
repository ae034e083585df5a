"""Aggregates: the connected pieces of 2×2×2 blocks, so that the two sides of a wall never merge."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import torch
from numpy import ndarray, uint64

from torchpore.linalg.graph import BITS, Graph
from torchpore.linalg.kernels import Arrays, span
from torchpore.linalg.sparse import components, starts
from torchpore.linalg.vectors import compiled, kernel, plain, run

_WEAK = 0.25
"""An edge this much weaker than the strongest on both its sides is kept between aggregates."""


@dataclasses.dataclass(frozen=True)
class Aggregates:
    """Groups of a graph's nodes. The blank is alone in the last.

    Attributes
    ----------
    parent : int32 tensor (nodes,)
        The group of each node.
    bounds, members : int32 tensors (groups + 1,) and (nodes,)
        The nodes of each group, ascending.
    places : int64 tensor (groups,)
    """

    parent: torch.Tensor
    bounds: torch.Tensor
    members: torch.Tensor
    places: torch.Tensor

    @functools.cached_property
    def arrays(self) -> Arrays:
        """``parent``, ``bounds`` and ``members`` as compiled loops take them."""
        return plain(self.parent), plain(self.bounds), plain(self.members)


def aggregate(graph: Graph, shifts: Sequence[int], leak: torch.Tensor | None = None) -> Aggregates:
    """The connected pieces of blocks that are ``2**shifts`` voxels wide.

    Given a ``leak``, the weights count too, so that two good conductors with a poor one between them stay apart:
    nodes join along edges that are strong for both, and then each piece may join one stronger piece.
    """
    block = ~sum(((1 << shift) - 1) << BITS * (2 - axis) for axis, shift in enumerate(shifts))
    if not compiled(graph.weights):
        return _aggregate_with_torch(graph, block, leak)
    size, places = graph.size, plain(graph.places)
    root, members = np.arange(size, dtype=np.uint32), np.empty(size + 6, np.uint32)
    strongest = plain(graph.weights.new_empty(0) if leak is None else leak.clone())
    if leak is not None:
        run(_strongest, 0, size, graph.arrays, strongest)
    _unite(graph.arrays, places, block, strongest, members, root)
    if leak is not None:
        _attach(graph.arrays, places, block, strongest, np.full(size, -1, np.int32), root)
    count = _rank(root, members)
    bounds, coarse = np.zeros(count + 2, np.uint32), np.empty(count, np.int64)
    _collect(root, places, members, bounds, coarse)
    parent, first, listed = (torch.from_numpy(part.view(np.int32)) for part in (root, bounds[:-1], members[:size]))
    return Aggregates(parent, first, listed, torch.from_numpy(coarse))


def _aggregate_with_torch(graph: Graph, block: int, leak: torch.Tensor | None) -> Aggregates:
    _, rows, columns, weights = graph.edges
    blocks = graph.places & block
    inside = (blocks[rows] == blocks[columns]).nonzero()[:, 0]
    a, b = rows[inside], columns[inside].long()
    if leak is None:
        root = components(a, b, graph.size)
    else:
        strongest, reach = leak.scatter_reduce(0, rows, weights, "amax"), weights[inside] / _WEAK
        root = components(a, b.where(reach >= strongest[a].maximum(strongest[b]), a), graph.size)
        strongest, a, b = strongest.scatter_reduce(0, root, strongest, "amax"), root[a], root[b]
        own = strongest[a]
        host = torch.full_like(root, -1).scatter_reduce_(
            0, a, b.where((strongest[b] > own) & (reach >= own), -1), "amax"
        )
        host = host.where(host >= 0, root)
        while not torch.equal(root, further := host[root]):
            root = further
    roots, parent = root.unique(return_inverse=True)
    groups, members = parent.sort(stable=True)
    return Aggregates(parent.int(), starts(groups, len(roots)), members.int(), graph.places[roots])


@kernel
def _strongest(start: int, stop: int, edges: Arrays, strongest: ndarray) -> None:
    (first, columns, weights, stride), blank = edges, len(strongest) - 1
    for i in range(uint64(start), uint64(stop)):
        (at, count), most = span(first, i), strongest[i]
        for k in range(count):
            most = max(most, weights[stride * at + k] * weights.dtype.type(columns[at + k] != blank))
        strongest[i] = most


@kernel
def _unite(edges: Arrays, places: ndarray, block: int, strongest: ndarray, mates: ndarray, root: ndarray) -> None:
    """Point each node at the lowest one of its piece. If ``strongest`` is empty, every edge is strong."""
    first, columns, weights, stride = edges
    for i in range(uint64(len(root) - 1)):
        (at, count), found = span(first, i), uint64(0)
        for k in range(count):
            mates[found] = j = columns[at + k]
            joins = (j < i) & ((places[j] ^ places[i]) & block == 0)
            if len(strongest):
                joins &= weights[stride * at + k] >= _WEAK * max(strongest[i], strongest[j])
            found += uint64(joins)
        own = np.uint32(i)
        for mate in range(found):
            other = mates[mate]
            while root[other] != other:
                other = root[other]
            root[max(own, other)] = own = min(own, other)
    for i in range(uint64(len(root))):
        root[i] = root[root[i]]


@kernel
def _attach(edges: Arrays, places: ndarray, block: int, strongest: ndarray, host: ndarray, root: ndarray) -> None:
    """Join each piece to the last stronger one that it has a strong edge to."""
    (first, columns, weights, stride), blank = edges, len(root) - 1
    for i in range(uint64(blank)):
        strongest[root[i]] = max(strongest[root[i]], strongest[i])
    for i in range(uint64(blank)):
        (at, count), own, best = span(first, i), strongest[root[i]], host[root[i]]
        for k in range(count):
            j = columns[at + k]
            joins = (j != blank) & ((places[j] ^ places[i]) & block == 0) & (strongest[root[j]] > own)
            best = max(best, np.int32(root[j]) | -np.int32(not (joins & (weights[stride * at + k] >= _WEAK * own))))
        host[root[i]] = best
    for i in range(uint64(blank)):
        while host[root[i]] >= 0:
            root[i] = host[root[i]]


@kernel
def _rank(root: ndarray, ranks: ndarray) -> int:
    """Replace the roots by their ranks, and return how many there are."""
    count = 0
    for i in range(uint64(len(root))):
        ranks[i] = count
        count += root[i] == i
    for i in range(uint64(len(root))):
        root[i] = ranks[root[i]]
    return count


@kernel
def _collect(parent: ndarray, places: ndarray, members: ndarray, bounds: ndarray, coarse: ndarray) -> None:
    """List each group's members, and give it the place of its last."""
    one, two = uint64(1), uint64(2)
    for i in range(uint64(len(parent))):
        bounds[parent[i] + two] += 1
        coarse[parent[i]] = places[i]
    for group in range(two, uint64(len(bounds))):
        bounds[group] += bounds[group - one]
    for i in range(uint64(len(parent))):
        members[bounds[parent[i] + one]] = i
        bounds[parent[i] + one] += 1
