"""Coarse graphs whose nodes are connected pieces of 2×2×2 blocks, so that the two sides of a wall never merge."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numba import njit

from torchpore.linalg.graph import BITS, Graph

if TYPE_CHECKING:
    from torchpore.linalg.laplacian import Coefficients

DIRECT_SIZE = 3000
"""The largest graph with edges that is left to a direct solver."""
_WEAK = 0.25
"""An edge this much weaker than the strongest on both its sides is kept between aggregates."""


@dataclasses.dataclass(frozen=True)
class Coarsening:
    """The step from a graph to the next coarser one. Every operator on the fine graph can share it.

    Attributes
    ----------
    graph : Graph
        The coarse graph.
    parent : uint32 array (fine size,)
        The coarse node of each fine node.
    spilled, targets : int64 arrays
        The fine edges that feed the coarse graph's extra edges, and which each feeds. Fine edges are numbered by
        ``6 * node + slot``, and the extra ones after those.
    """

    graph: Graph
    parent: np.ndarray
    spilled: np.ndarray
    targets: np.ndarray


def coarsen(
    graph: Graph, shape: Sequence[int], steps: Sequence[float], matrix: "Coefficients | None" = None
) -> list[Coarsening]:
    """Ever coarser graphs, down to one that is small or has no strong edges. Short sides of a voxel merge first.

    Given a ``matrix``, two good conductors with a poor one between them do not merge either.
    """
    levels: list[Coarsening] = []
    shifts, small = [0, 0, 0], min(DIRECT_SIZE, max(200, graph.size // 50))
    while graph.size > small:
        axes = [axis for axis in range(3) if shape[axis] > 1 << shifts[axis]]
        if not axes and matrix is None:
            break
        sides = [steps[axis] * 2 ** shifts[axis] for axis in axes]
        for axis, side in zip(axes, sides, strict=True):
            shifts[axis] += side < 1.5 * min(sides)
        level = _coarser(graph, shifts, matrix)
        if not axes and level.graph.size == graph.size:
            break
        levels.append(level)
        graph, matrix = level.graph, matrix and matrix.coarsened(level)
    return levels


def _coarser(fine: Graph, shifts: list[int], matrix: "Coefficients | None") -> Coarsening:
    parity = sum(1 << shift << BITS * (2 - axis) for axis, shift in enumerate(shifts))
    block = ~sum(((1 << shift) - 1) << BITS * (2 - axis) for axis, shift in enumerate(shifts))
    parent = np.arange(fine.size, dtype=np.uint32)
    if matrix is None:
        _unite_blocks(fine.neighbours, fine.extra, fine.places, block, parent)
    else:
        weights = matrix.weights, matrix.extra, matrix.leak.copy()
        _unite_strong(fine.neighbours, fine.extra, fine.places, block, parent, *weights, _WEAK)
    places = _number(parent, fine.places)
    size = len(places)

    neighbours = np.full((size, 6), size - 1, np.uint32)
    spilled = np.empty(fine.neighbours.size + fine.extra.shape[1], np.int64)  # only the pages written are ever used
    spilled = spilled[: _join(fine.neighbours, parent, neighbours, spilled)]
    between = np.flatnonzero(parent[fine.extra[0]] != parent[fine.extra[1]])
    rows = parent[np.concatenate([spilled // 6, fine.extra[0, between]])]
    columns = parent[np.concatenate([fine.neighbours.ravel()[spilled], fine.extra[1, between]])]

    colours = (np.bitwise_count(places & parity) & 1).astype(np.uint8)
    by_row = np.argsort(rows)
    _recolour(neighbours, rows[by_row], columns[by_row], colours)
    # The rare colours go first: a cycle does the least work on the last one.
    colours = colours.max() - colours
    colours[-1] = colours.max() + 1
    order = np.argsort(colours, kind="stable")
    rank = np.empty(size, np.uint32)
    rank[order] = np.arange(size, dtype=np.uint32)
    keys, targets = np.unique(rank[rows].astype(np.int64) * size + rank[columns], return_inverse=True)
    bounds = np.unique([0, *np.bincount(colours[:-1]).cumsum()])
    graph = Graph(rank[neighbours[order]], tuple(bounds.tolist()), places[order], np.stack(np.divmod(keys, size)))
    return Coarsening(graph, rank[parent], np.concatenate([spilled, fine.neighbours.size + between]), targets)


@njit(cache=True, inline="always")
def _unite(parent: np.ndarray, a: np.uint32, b: np.uint32) -> None:
    while parent[a] != a:
        a = parent[a]
    while parent[b] != b:
        b = parent[b]
    parent[max(a, b)] = min(a, b)


@njit(cache=True, nogil=True)
def _unite_blocks(
    neighbours: np.ndarray, extra: np.ndarray, places: np.ndarray, block: int, parent: np.ndarray
) -> None:
    """Make ``parent`` a forest whose trees are the connected pieces of the blocks."""
    blank, mates = len(parent) - 1, np.empty(7, np.uint32)
    for node in range(np.uint64(blank)):
        found = np.uint32(0)
        for slot in range(6):
            other = neighbours[node, slot]
            mates[found] = other
            found += np.uint32((other < node) & ((places[other] ^ places[node]) & block == 0))
        for mate in range(found):
            _unite(parent, np.uint32(node), mates[mate])
    for edge in range(extra.shape[1]):
        if (places[extra[0, edge]] ^ places[extra[1, edge]]) & block == 0:
            _unite(parent, np.uint32(extra[0, edge]), np.uint32(extra[1, edge]))


@njit(cache=True, inline="always")
def _unite_if_strong(parent: np.ndarray, strongest: np.ndarray, a: np.uint32, b: np.uint32, bound: float) -> None:
    while parent[a] != a:
        a = parent[a]
    while parent[b] != b:
        b = parent[b]
    if min(strongest[a], strongest[b]) <= bound:
        parent[max(a, b)] = min(a, b)
        strongest[min(a, b)] = max(strongest[a], strongest[b])


@njit(cache=True, nogil=True)
def _unite_strong(
    neighbours: np.ndarray,
    extra: np.ndarray,
    places: np.ndarray,
    block: int,
    parent: np.ndarray,
    weights: np.ndarray,
    extra_weights: np.ndarray,
    strongest: np.ndarray,
    weak: float,
) -> None:
    """As `_unite_blocks`, along edges that matter to one of the trees they join. ``strongest`` starts as the leaks."""
    for edge in range(extra.shape[1]):
        strongest[extra[0, edge]] = max(strongest[extra[0, edge]], extra_weights[edge])
    for node in range(np.uint64(len(parent) - 1)):
        for slot in range(6):
            strongest[node] = max(strongest[node], weights[node, slot])
        for slot in range(6):
            other = neighbours[node, slot]
            if other < node and (places[other] ^ places[node]) & block == 0:
                _unite_if_strong(parent, strongest, np.uint32(node), other, weights[node, slot] / weak)
    for edge in range(extra.shape[1]):
        a, b = np.uint32(extra[0, edge]), np.uint32(extra[1, edge])
        if (places[a] ^ places[b]) & block == 0:
            _unite_if_strong(parent, strongest, a, b, extra_weights[edge] / weak)


@njit(cache=True, nogil=True)
def _number(parent: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Replace the forest by its trees' numbers, in the order that they first appear, and return their places."""
    coarse, count = np.empty(len(parent), np.int64), 0
    for node in range(np.uint64(len(parent))):
        is_root = parent[node] == node
        coarse[count] = places[node]
        parent[node] = count if is_root else parent[parent[node]]
        count += is_root
    return coarse[:count]


@njit(cache=True, nogil=True)
def _join(fine: np.ndarray, parent: np.ndarray, coarse: np.ndarray, spilled: np.ndarray) -> int:
    """Give each coarse slot the first neighbour found in its direction; list the fine edges that find it taken."""
    blank, count = np.uint32(len(coarse) - 1), 0
    for node in range(np.uint64(len(fine))):
        own = parent[node]
        for slot in range(6):
            other, held = parent[fine[node, slot]], coarse[own, slot]
            other = blank if other == own else other
            held = other if held == blank else held
            coarse[own, slot] = held
            if min(other ^ held, other ^ blank):
                spilled[count] = 6 * np.int64(node) + slot
                count += 1
    return count


@njit(cache=True, nogil=True)
def _recolour(neighbours: np.ndarray, rows: np.ndarray, columns: np.ndarray, colours: np.ndarray) -> None:
    """Move each node that shares its colour with an earlier neighbour to the first free colour from 2 up."""
    edge = 0
    for node in range(len(colours) - 1):
        taken = 0
        for slot in range(6):
            other = neighbours[node, slot]
            taken |= np.int64(other < node) << colours[other]
        while edge < len(rows) and rows[edge] == node:
            taken |= np.int64(columns[edge] < node) << colours[columns[edge]]
            edge += 1
        while taken >> colours[node] & 1 and colours[node] < 62:
            colours[node] = max(2, colours[node] + 1)
