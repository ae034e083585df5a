"""The nodes and links of a thinned pore space."""

from typing import NamedTuple

import numba
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

_SMOOTHING_PASSES = 4


class Graph(NamedTuple):
    """A skeleton of ``p`` voxels as ``n`` nodes and ``m`` links. Link voxels are listed link by link, end to end."""

    points: np.ndarray  # (p, d) voxel indices
    node: np.ndarray  # (p,) the node that a voxel is part of, or -1
    centres: np.ndarray  # (n, d) in voxels
    ends: np.ndarray  # (m, 2) nodes; both are the same for a loop
    path: np.ndarray  # (q,) rows of `points`
    link: np.ndarray  # (q,) the link of each


def trace(mask: np.ndarray, pinned: np.ndarray) -> Graph:
    """Links are runs of voxels with two neighbours; each clump of other voxels, or of ``pinned`` ones, is a node."""
    flat = np.flatnonzero(mask)
    points = np.stack(np.unravel_index(flat, mask.shape), axis=1)
    neighbours = np.full((len(flat), 2 * mask.ndim), -1)
    for axis in range(mask.ndim):
        ahead = flat + int(np.prod(mask.shape[axis + 1 :]))
        found = np.searchsorted(flat, ahead).clip(max=len(flat) - 1)
        joined = np.flatnonzero((flat[found] == ahead) & (points[:, axis] + 1 < mask.shape[axis]))
        neighbours[joined, 2 * axis], neighbours[found[joined], 2 * axis + 1] = found[joined], joined
    is_node = ((neighbours >= 0).sum(1) != 2) | pinned[mask]
    whole = _components(neighbours, np.ones_like(is_node))
    first = np.unique(whole, return_index=True)[1]
    is_node[first[np.bincount(whole, is_node) == 0]] = True  # a bare ring needs a node too
    node = np.full(len(flat), -1)
    node[is_node] = np.unique(_components(neighbours, is_node)[is_node], return_inverse=True)[1]
    sums = np.stack([np.bincount(node[is_node], column) for column in points[is_node].T], axis=1)
    return Graph(points, node, sums / np.bincount(node[is_node])[:, None], *_walk(neighbours, node))


def centre_lines(graph: Graph, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each link voxel, the tangent (q, d) of its smoothed link, and its share (q,) of that link's length.

    A staircase of face neighbours is up to √3 times longer than the line that it follows.
    """
    first, last = np.diff(graph.link, prepend=-1) > 0, np.diff(graph.link, append=len(graph.ends)) > 0
    line = graph.points[graph.path] * steps

    def beside() -> tuple[np.ndarray, np.ndarray]:
        before, after = np.roll(line, 1, axis=0), np.roll(line, -1, axis=0)
        before[first], after[last] = (graph.centres[graph.ends[:, end]] * steps for end in (0, 1))
        return before, after

    for _ in range(_SMOOTHING_PASSES):
        line = (sum(beside()) + 2 * line) / 4
    before, after = beside()
    back, forth = np.linalg.norm(line - before, axis=1), np.linalg.norm(after - line, axis=1)
    return after - before, (back * (1 + first) + forth * (1 + last)) / 2


def junctions(ends: np.ndarray, open_nodes: np.ndarray) -> np.ndarray:
    """(n,) bool: the nodes where three or more links of the backbone meet."""
    while True:
        degree = np.bincount(ends.ravel(), minlength=len(open_nodes))
        dead = ((degree == 1) & ~open_nodes)[ends].any(1)
        if not dead.any():
            return degree >= 3
        ends = ends[~dead]


def nearest_point(pore: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each voxel, 1 + the row of the point that is fewest steps away through the pore space; 0 on solid."""
    labels = np.pad(pore, 1).astype(np.int32)
    np.negative(labels, out=labels)
    seeds = np.ravel_multi_index(tuple(points.T + 1), labels.shape)
    labels.reshape(-1)[seeds] = np.arange(1, len(points) + 1)
    _spread(labels.reshape(-1), seeds, np.array(labels.strides) // 4, int(np.count_nonzero(pore)))
    return labels[(slice(1, -1),) * pore.ndim]


def _components(neighbours: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    rows, columns = np.nonzero((neighbours >= 0) & chosen[:, None] & chosen[neighbours])
    joins = coo_array((np.ones(len(rows), bool), (rows, neighbours[rows, columns])), shape=(len(chosen),) * 2)
    return connected_components(joins, directed=False)[1]


@numba.njit(cache=True, nogil=True)
def _walk(neighbours: np.ndarray, node: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = len(node)
    ends, path, link = np.empty((size, 2), np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    seen = np.zeros(size, np.bool_)
    links = count = 0
    for start in range(size):
        for point in neighbours[start]:
            if node[start] < 0 or point < 0 or node[point] >= 0 or seen[point]:
                continue
            previous = start
            while node[point] < 0:
                seen[point], path[count], link[count] = True, point, links
                count += 1
                for onward in neighbours[point]:
                    if onward >= 0 and onward != previous:
                        previous, point = point, onward
                        break
            ends[links, 0], ends[links, 1] = node[start], node[point]
            links += 1
    return ends[:links], path[:count], link[:count]


@numba.njit(cache=True, nogil=True)
def _spread(labels: np.ndarray, seeds: np.ndarray, strides: np.ndarray, unlabelled: int) -> None:
    queue = np.empty(len(seeds) + unlabelled, np.int64)
    for slot in range(len(seeds)):
        queue[slot] = seeds[slot]
    head, tail = 0, len(seeds)
    while head < tail:
        voxel = queue[head]
        head += 1
        for stride in strides:
            for other in (voxel - stride, voxel + stride):
                if labels[other] < 0:
                    labels[other], queue[tail] = labels[voxel], other
                    tail += 1
