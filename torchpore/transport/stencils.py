"""The compiled loops of the solvers on voxels. They follow the conventions of `torchpore.linalg.kernels`."""

import numpy as np
from numba import njit
from numpy import ndarray, uint64

from torchpore.linalg.kernels import Arrays, kernel


@kernel
def slope_source(neighbours: ndarray, weights: ndarray, axis: int, step: float, source: ndarray) -> float:
    """Fill in the current that a unit field along an axis brings to each node, and return the power that it spends."""
    blank, power, stride = len(source) - 1, 0.0, uint64(len(weights) > 1)
    low, high = uint64(2 * axis), uint64(2 * axis + 1)
    for i in range(uint64(len(source))):
        below = weights[stride * i, low] * np.float32(neighbours[i, low] != blank)
        above = weights[stride * i, high] * np.float32(neighbours[i, high] != blank)
        source[i] = step * (below - above)
        power += above
    return power * step**2


@kernel
def wall_drag(
    start: int, stop: int, neighbours: ndarray, weights: ndarray, axis: int, active: ndarray, leak: ndarray
) -> None:
    """The drag of walls on each node's lower face along an axis.

    A neighbouring face that is closed holds still one step away. Beside the face, each of that neighbour's two
    voxels that is solid adds half as much again: two of them make a flat wall half a step away, and one a corner.
    """
    blank = len(leak) - 1
    for i in range(uint64(start), uint64(stop)):
        lower = uint64(neighbours[i, 2 * axis])
        lower = uint64(i) if lower == blank else lower
        total = weights[0] - weights[0]
        for slot in range(6):
            j = neighbours[i, slot]
            solids = np.float32(j == blank) + np.float32(neighbours[lower, slot] == blank)
            total += weights[slot] * (np.float32(not active[j]) + np.float32(0.5 * (slot // 2 != axis)) * solids)
        leak[i] = total


@kernel
def darcy_weights(start: int, stop: int, neighbours: ndarray, mobility: ndarray, base: ndarray, out: ndarray) -> None:
    """The weights of Darcy's operator, from the mobility (3, nodes) of each node's lower faces."""
    for i in range(uint64(start), uint64(stop)):
        for axis in range(3):
            out[i, 2 * axis] = base[2 * axis] * mobility[axis, i]
            out[i, 2 * axis + 1] = base[2 * axis] * mobility[axis, neighbours[i, 2 * axis + 1]]


@njit(cache=True, nogil=True, fastmath={"contract"})  # reordered sums would undo the differences
def stokes(start: int, stop: int, matrix: Arrays, x: ndarray, out: ndarray) -> None:
    """Set ``out = M x`` for x = (u₀, u₁, u₂, p). ``slopes`` holds 1/step along each axis."""
    neighbours, slopes, excess, active = matrix
    slots, (c0, c1, c2) = neighbours.reshape(-1), slopes
    w0, w1, w2, u0, u1, u2, p = c0 * c0, c1 * c1, c2 * c2, x[0], x[1], x[2], x[3]
    e0, e1, e2, y0, y1, y2, y3 = excess[0], excess[1], excess[2], out[0], out[1], out[2], out[3]
    on0, on1, on2, on3 = active[0], active[1], active[2], active[3]
    for i in range(uint64(start), uint64(stop)):
        at = uint64(6) * i
        j0, j1, j2 = slots[at], slots[at + uint64(1)], slots[at + uint64(2)]
        j3, j4, j5 = slots[at + uint64(3)], slots[at + uint64(4)], slots[at + uint64(5)]
        t0, t1, t2 = u0[i] + u0[i], u1[i] + u1[i], u2[i] + u2[i]
        f0 = w0 * (t0 - u0[j0] - u0[j1]) + w1 * (t0 - u0[j2] - u0[j3]) + w2 * (t0 - u0[j4] - u0[j5])
        f1 = w0 * (t1 - u1[j0] - u1[j1]) + w1 * (t1 - u1[j2] - u1[j3]) + w2 * (t1 - u1[j4] - u1[j5])
        f2 = w0 * (t2 - u2[j0] - u2[j1]) + w1 * (t2 - u2[j2] - u2[j3]) + w2 * (t2 - u2[j4] - u2[j5])
        f0 += e0[i] * u0[i] + c0 * (p[i] - p[j0])
        f1 += e1[i] * u1[i] + c1 * (p[i] - p[j2])
        f2 += e2[i] * u2[i] + c2 * (p[i] - p[j4])
        inflow = c0 * (u0[i] - u0[j1]) + c1 * (u1[i] - u1[j3]) + c2 * (u2[i] - u2[j5])
        y0[i] = np.float32(on0[i]) * f0
        y1[i] = np.float32(on1[i]) * f1
        y2[i] = np.float32(on2[i]) * f2
        y3[i] = np.float32(on3[i]) * inflow
