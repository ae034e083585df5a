"""The compiled loops behind `Laplacian` and `Multigrid`.

Counters are unsigned to spare Numba its check for negative indices, and the loops select where they could branch,
because whether a neighbour exists cannot be predicted.
"""

import numpy as np
from numba import njit
from numpy import ndarray, uint64

Arrays = tuple[ndarray, ...]

kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@kernel
def relax(start: int, stop: int, edges: Arrays, inverse: ndarray, b: ndarray, x: ndarray, out: ndarray) -> None:
    neighbours, weights, rows, columns, extra = edges
    slots, w = neighbours.reshape(-1), weights.reshape(-1)
    if len(weights) == 1:  # a grid's own graph, which has no extra edges
        w0, w1, w2 = w[0], w[2], w[4]
        for i in range(uint64(start), uint64(stop)):
            at = uint64(6) * i
            total = b[i] + w0 * (x[slots[at]] + x[slots[at + uint64(1)]])
            total += w1 * (x[slots[at + uint64(2)]] + x[slots[at + uint64(3)]])
            out[i] = inverse[i] * (total + w2 * (x[slots[at + uint64(4)]] + x[slots[at + uint64(5)]]))
        return
    edge = np.searchsorted(rows, start)
    pending = uint64(rows[edge])
    for i in range(uint64(start), uint64(stop)):
        total = b[i]
        for slot in range(6):
            at = uint64(6) * i + uint64(slot)
            total += w[at] * x[slots[at]]
        while pending == i:
            total += extra[edge] * x[columns[edge]]
            edge += 1
            pending = uint64(rows[edge])
        out[i] = inverse[i] * total


@kernel
def multiply(start: int, stop: int, edges: Arrays, leak: ndarray, inverse: ndarray, x: ndarray, out: ndarray) -> None:
    neighbours, weights, rows, columns, extra = edges
    slots, w, stride = neighbours.reshape(-1), weights.reshape(-1), uint64(6 * (len(weights) > 1))
    edge = np.searchsorted(rows, start)
    pending = uint64(rows[edge])
    for i in range(uint64(start), uint64(stop)):
        own = x[i]
        total = leak[i] * own
        for slot in range(6):
            j = slots[uint64(6) * i + uint64(slot)]
            total += w[stride * i + uint64(slot)] * np.float32(inverse[j] > 0) * (own - x[j])
        while pending == i:
            total += extra[edge] * np.float32(inverse[columns[edge]] > 0) * (own - x[columns[edge]])
            edge += 1
            pending = uint64(rows[edge])
        out[i] = total * np.float32(inverse[i] > 0)


@kernel
def restrict(stop: int, parent: ndarray, diagonal: ndarray, relaxed: ndarray, x: ndarray, coarse: ndarray) -> None:
    for i in range(uint64(stop)):
        coarse[parent[i]] += diagonal[i] * (relaxed[i] - x[i])


@kernel
def prolong(start: int, stop: int, parent: ndarray, diagonal: ndarray, coarse: ndarray, x: ndarray) -> None:
    for i in range(uint64(start), uint64(stop)):
        x[i] += coarse[parent[i]] * np.float32(diagonal[i] > 0)


@kernel
def diagonal(
    start: int, stop: int, neighbours: ndarray, weights: ndarray, leak: ndarray, active: ndarray, out: ndarray
) -> None:
    slots, w, stride = neighbours.reshape(-1), weights.reshape(-1), uint64(6 * (len(weights) > 1))
    for i in range(uint64(start), uint64(stop)):
        total = leak[i]
        for slot in range(6):
            total += w[stride * i + uint64(slot)] * np.float32(active[slots[uint64(6) * i + uint64(slot)]])
        out[i] = total * np.float32(active[i])


@kernel
def galerkin(fine: Arrays, parent: ndarray, coarse: Arrays) -> None:
    neighbours, weights, leak, active = fine
    coarse_neighbours, coarse_weights, coarse_leak, coarse_active = coarse
    slots, w, stride = neighbours.reshape(-1), weights.reshape(-1), uint64(6 * (len(weights) > 1))
    coarse_slots, coarse_w = coarse_neighbours.reshape(-1), coarse_weights.reshape(-1)
    for i in range(uint64(len(leak))):
        own, counts = parent[i], active[i]
        coarse_active[own] |= counts
        coarse_leak[own] += leak[i] * np.float32(counts)
        for slot in range(6):
            j, at = slots[uint64(6) * i + uint64(slot)], uint64(6) * uint64(own) + uint64(slot)
            feeds = counts & active[j] & (coarse_slots[at] == parent[j])
            coarse_w[at] += w[stride * i + uint64(slot)] * np.float32(feeds)
