"""The face-neighbour graph of a set of voxels, numbered by colour for Gauss–Seidel sweeps."""

import dataclasses
import math

import numpy as np
from numba import njit

from torchpore.core.errors import InputError

BITS = 21
"""Bits for each of the three coordinates that `Graph.places` packs into one integer."""
_LOW = 2**BITS - 1


@dataclasses.dataclass(frozen=True)
class Graph:
    """Nodes with six neighbour slots each: below and above along axis 0, then along axes 1 and 2.

    The last node is a blank that stands for every missing neighbour; vectors hold 0 there.

    Attributes
    ----------
    neighbours : uint32 array (size, 6)
    colours : tuple of int
        The bounds of runs of nodes within which no two are neighbours.
    places : int64 array (size,)
        The packed coordinates of each node's voxel or, on a coarse graph, of one of its voxels.
    extra : int64 array (2, edges)
        The rows, ascending, and the columns of directed edges that found no slot. Only coarse graphs have any.
    """

    neighbours: np.ndarray
    colours: tuple[int, ...]
    places: np.ndarray
    extra: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((2, 0), np.int64))

    @property
    def size(self) -> int:
        """The length of a vector on this graph, the blank included."""
        return len(self.neighbours)

    @property
    def blank(self) -> int:
        """The node that stands for a missing neighbour."""
        return len(self.neighbours) - 1

    def coordinate(self, axis: int, nodes: np.ndarray | slice = slice(-1)) -> np.ndarray:
        """The voxel index along ``axis`` of some nodes, by default of all but the blank."""
        return (self.places[nodes] >> BITS * (2 - axis)) & _LOW


def grid_graph(mask: np.ndarray, *, periodic: bool = False) -> tuple[Graph, np.ndarray]:
    """The graph of a 3-D mask, and a grid that holds each voxel's node (the blank outside the mask)."""
    count = int(np.count_nonzero(mask))
    if count >= 2**31 - 1 or max(mask.shape) > _LOW:
        raise InputError(f"{count:,} pore voxels in {math.prod(mask.shape):,} are more than a solver can number: crop")
    # Red and black alternate, but for the last slice of an odd period, which takes two more colours.
    tints = [np.arange(size, dtype=np.uint8) & 1 for size in mask.shape]
    for tint in tints:
        if periodic and len(tint) % 2 and len(tint) > 1:
            tint[-1] = 2
    nodes, places = np.full(mask.shape, count, np.uint32), np.zeros(count + 1, np.int64)
    bounds = _number(np.require(mask, bool, ["C", "W"]), tints[0], tints[1], tints[2], nodes, places)
    neighbours = np.empty((count + 1, 6), np.uint32)
    _link(nodes, places, periodic, neighbours)
    return Graph(neighbours, tuple(np.unique(bounds).tolist()), places), nodes


def subgraph(graph: Graph, kept: np.ndarray) -> Graph:
    """The part of a grid's graph between some of its nodes, which ascend and end with the blank."""
    rank = np.full(graph.size, len(kept) - 1, np.uint32)
    rank[kept] = np.arange(len(kept), dtype=np.uint32)
    colours = np.unique(np.searchsorted(kept, graph.colours))
    return Graph(rank[graph.neighbours[kept]], tuple(colours.tolist()), graph.places[kept])


@njit(cache=True, nogil=True)
def _number(
    mask: np.ndarray, tint0: np.ndarray, tint1: np.ndarray, tint2: np.ndarray, nodes: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Number the voxels, the seam's colours first and red and black last, and return each colour's bounds."""
    bounds, filled = np.zeros(5, np.int64), np.empty(mask.shape[2] + 1, np.uint32)
    for i in range(mask.shape[0]):
        for j in range(mask.shape[1]):
            row, every, odd = mask[i, j], 0, 0
            for k in range(len(row)):
                every += row[k]
                odd += row[k] & (tint2[k] == 1)
            seam, tint = row[-1] & (tint2[-1] == 2), tint0[i] ^ tint1[j] ^ 2
            bounds[1 + tint] += every - odd - seam
            bounds[1 + (tint ^ 1)] += odd
            bounds[1 + (tint ^ 2)] += seam
    for colour in range(4):
        bounds[colour + 1] += bounds[colour]
    free = bounds.copy()
    for i in range(mask.shape[0]):
        for j in range(mask.shape[1]):
            row, found, tint = mask[i, j], np.uint32(0), tint0[i] ^ tint1[j] ^ 2
            for k in range(len(row)):
                filled[found] = k
                found += np.uint32(row[k])
            for place in range(found):
                at = filled[place]
                shade = np.uint8(tint ^ tint2[at])
                node = np.uint32(free[shade])
                free[shade] += 1
                nodes[i, j, at], places[node] = node, (i << 2 * BITS) | (j << BITS) | at
    return bounds


@njit(cache=True, nogil=True)
def _link(nodes: np.ndarray, places: np.ndarray, periodic: bool, neighbours: np.ndarray) -> None:
    blank, flat = len(places) - 1, nodes.reshape(-1)
    strides = (nodes.shape[1] * nodes.shape[2], nodes.shape[2], 1)
    for node in range(blank):
        at = (places[node] >> 2 * BITS, (places[node] >> BITS) & _LOW, places[node] & _LOW)
        cell = at[0] * strides[0] + at[1] * strides[1] + at[2]
        for axis in range(3):
            step, last = strides[axis], nodes.shape[axis] - 1
            below = above = np.uint32(blank)
            if at[axis] > 0:
                below = flat[np.uint64(cell - step)]
            elif periodic and last:
                below = flat[cell + last * step]
            if at[axis] < last:
                above = flat[np.uint64(cell + step)]
            elif periodic and last:
                above = flat[cell - last * step]
            neighbours[node, 2 * axis], neighbours[node, 2 * axis + 1] = below, above
    for slot in range(6):
        neighbours[blank, slot] = blank
