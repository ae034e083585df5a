"""Face-connected clusters of a mask, found on its runs of consecutive voxels along the last axis."""

from typing import NamedTuple

import numpy as np
from numba import njit


class Runs(NamedTuple):
    """A mask as runs. Row ``r`` of the flattened leading axes owns runs ``first[r]`` to ``first[r + 1]``."""

    shape: tuple[int, ...]
    first: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    cluster: np.ndarray
    clusters: int

    def paint(self, values: np.ndarray) -> np.ndarray:
        """A grid that holds ``values[c]`` in cluster ``c``, counted from 1, and 0 outside the mask."""
        grid = np.zeros(self.shape, values.dtype)
        bounds = np.stack([self.first[:-1], self.first[1:]])
        _paint(bounds, self.start, self.stop, values[self.cluster], grid.reshape(-1, self.shape[-1]))
        return grid

    def sizes(self) -> np.ndarray:
        """The voxels in each cluster, at its label."""
        return np.bincount(self.cluster, self.stop - self.start, self.clusters + 1).astype(np.int64)

    def face(self, axis: int, side: int) -> np.ndarray:
        """The flattened labels on the first (``side=0``) or the last (``side=-1``) slice along ``axis``."""
        rows = np.arange(len(self.first) - 1).reshape(self.shape[:-1])
        if axis < rows.ndim:
            chosen = rows.take(side, axis).ravel()
            grid = np.zeros((len(chosen), self.shape[-1]), np.int32)
            _paint(self.first[np.stack([chosen, chosen + 1])], self.start, self.stop, self.cluster, grid)
            return grid.ravel()
        labels = np.zeros(rows.size, np.int32)
        filled = np.flatnonzero(np.diff(self.first))
        run = self.first[filled] if side == 0 else self.first[filled + 1] - 1
        touches = self.start[run] == 0 if side == 0 else self.stop[run] == self.shape[-1]
        labels[filled] = self.cluster[run] * touches
        return labels


def find_runs(mask: np.ndarray) -> Runs:
    """The runs of a 2-D or 3-D mask, each with its cluster's label."""
    rows = np.require(mask, bool, ["C", "W"]).reshape(-1, mask.shape[-1])
    first, start, stop = _encode(rows)
    cluster, clusters = _connect(first, start, stop, mask.shape[-2])
    return Runs(mask.shape, first, start, stop, cluster, clusters)


@njit(cache=True, inline="always")
def root(parent: np.ndarray, node: int) -> int:
    """The root of a node in a union-find forest, halving the path on the way."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@njit(cache=True, nogil=True)
def _encode(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count, width = rows.shape
    first = np.zeros(count + 1, np.int64)
    for r in range(count):
        row = rows[r]
        runs = int(row[0])
        for k in range(width - 1):
            runs += row[k + 1] > row[k]
        first[r + 1] = first[r] + runs
    start, stop = np.empty(first[count], np.int32), np.empty(first[count], np.int32)
    changes = np.empty(width + 2, np.int32)
    for r in range(count):
        found, before = 0, False
        for k in range(width):
            changes[found] = k
            found += rows[r, k] != before
            before = rows[r, k]
        changes[found] = width
        for run in range(first[r + 1] - first[r]):
            start[first[r] + run], stop[first[r] + run] = changes[2 * run], changes[2 * run + 1]
    return first, start, stop


@njit(cache=True, nogil=True)
def _connect(first: np.ndarray, start: np.ndarray, stop: np.ndarray, rows_per_slice: int) -> tuple[np.ndarray, int]:
    parent = np.empty(len(start), np.int32)
    for run in range(len(start)):
        parent[run] = run
    for r in range(len(first) - 1):
        for other in (r - 1 if r % rows_per_slice else -1, r - rows_per_slice):
            if other < 0:
                continue
            a, b = first[r], first[other]
            while a < first[r + 1] and b < first[other + 1]:
                if start[a] < stop[b] and start[b] < stop[a]:
                    x, y = root(parent, a), root(parent, b)
                    parent[max(x, y)] = min(x, y)
                if stop[a] < stop[b]:
                    a += 1
                else:
                    b += 1
    # A parent always comes before its child, so one pass turns the forest into labels.
    clusters = 0
    for run in range(len(start)):
        if parent[run] == run:
            clusters += 1
            parent[run] = clusters
        else:
            parent[run] = parent[parent[run]]
    return parent, clusters


@njit(cache=True, nogil=True)
def _paint(bounds: np.ndarray, start: np.ndarray, stop: np.ndarray, values: np.ndarray, rows: np.ndarray) -> None:
    """``bounds`` is (2, rows): each row's first run, and the one after its last."""
    for r in range(len(rows)):
        for run in range(bounds[0, r], bounds[1, r]):
            for k in range(start[run], stop[run]):
                rows[r, k] = values[run]
