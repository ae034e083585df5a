"""The compiled loops of the solvers on voxels. They follow the conventions of `torchpore.linalg.kernels`."""

import numpy as np
from numpy import ndarray, uint64

from torchpore.linalg.kernels import Arrays
from torchpore.linalg.lanes import get, if_above, lane, put, row
from torchpore.linalg.vectors import kernel


@kernel
def slope_source(start: int, stop: int, edges: Arrays, axis: int, step: float, source: ndarray) -> float:
    """Fill in the current that a unit field along an axis brings to each node, and sum the weights along it."""
    (_, slots, weights, stride), blank, total = edges, len(source) - 1, 0.0
    low, high = uint64(2 * axis), uint64(2 * axis + 1)
    for i in range(uint64(start), uint64(stop)):
        at = uint64(6) * i
        below = weights[stride * at + low] * np.float32(slots[at + low] != blank)
        above = weights[stride * at + high] * np.float32(slots[at + high] != blank)
        source[i] = step * (below - above)
        total += above
    return total


@kernel
def solid_sides(start: int, stop: int, neighbours: ndarray, sides: ndarray) -> None:
    """One bit for each of a node's six neighbours that is missing."""
    for i in range(uint64(start), uint64(stop)):
        bits = 0
        for slot in range(6):
            bits |= int(neighbours[i, slot] == len(sides) - 1) << slot
        sides[i] = bits


@kernel
def wall_drag(
    start: int, stop: int, neighbours: ndarray, sides: ndarray, own: ndarray, lower: ndarray, out: ndarray
) -> None:
    """The sum, for each lower face, of the tables' entries for the two voxels that share it."""
    for i in range(uint64(start), uint64(stop)):
        a, b, c = (
            lower[sides[neighbours[i, 0]], 0],
            lower[sides[neighbours[i, 2]], 1],
            lower[sides[neighbours[i, 4]], 2],
        )
        put(out, i, get(own, sides[i]) + row(a, b, c, 0))


@kernel
def free_leak(start: int, stop: int, edges: Arrays, excess: ndarray, limit: float, other: float, out: ndarray) -> None:
    """What each face whose excess is below the limit loses to all else; ``other`` for the rest."""
    _, slots, weights, _ = edges
    for i in range(uint64(start), uint64(stop)):
        total = get(excess, i)
        for k in range(uint64(6)):
            total = if_above(limit, get(excess, slots[uint64(6) * i + k]), total, total + weights[k])
        put(out, i, if_above(limit, get(excess, i), total, other))


@kernel
def darcy_weights(start: int, stop: int, neighbours: ndarray, mobility: ndarray, base: ndarray, out: ndarray) -> None:
    """The weights of Darcy's operator, from the mobility of each node's lower faces."""
    for i in range(uint64(start), uint64(stop)):
        for axis in range(3):
            out[i, 2 * axis] = base[2 * axis] * mobility[i, axis]
            out[i, 2 * axis + 1] = base[2 * axis] * mobility[neighbours[i, 2 * axis + 1], axis]


@kernel
def darcy_flow(
    start: int, stop: int, neighbours: ndarray, constants: ndarray, mobility: ndarray, p: ndarray, out: ndarray
) -> None:
    """The velocities that a pressure and a force drive, with that pressure. ``constants`` is as in `stokes`."""
    slopes, force = get(constants, 0), get(constants, 1)
    for i in range(uint64(start), uint64(stop)):
        rise = p[i] - row(p[neighbours[i, 0]], p[neighbours[i, 2]], p[neighbours[i, 4]], p[i])
        put(out, i, get(mobility, i) * (force - slopes * rise))
        out[i, 3] = p[i]


@kernel
def stokes(
    start: int, stop: int, slots: ndarray, constants: ndarray, excess: ndarray, x: ndarray, out: ndarray
) -> None:
    """``out = force + scale·M x + keep·out``. The rows of ``constants`` are 1/step, the force, scale and keep."""
    slopes, force, scale, keep = get(constants, 0), get(constants, 1), get(constants, 2), get(constants, 3)
    zero = get(x, len(x) - 1)
    c0, c1, c2 = constants[0, 0], constants[0, 1], constants[0, 2]
    w0, w1, w2 = (row(c0, c0, c0, 0) * c0, row(c1, c1, c1, 0) * c1, row(c2, c2, c2, 0) * c2)
    last = row(c0 - c0, 0, 0, 1)
    for i in range(uint64(start), uint64(stop)):
        own, at, drag = get(x, i), uint64(6) * i, if_above(last, 0, zero, get(excess, i))
        d0, d1 = own - get(x, slots[at]), own - get(x, slots[at + uint64(1)])
        d2, d3 = own - get(x, slots[at + uint64(2)]), own - get(x, slots[at + uint64(3)])
        d4, d5 = own - get(x, slots[at + uint64(4)]), own - get(x, slots[at + uint64(5)])
        inflow = c0 * lane(d1, 0) + c1 * lane(d3, 1) + c2 * lane(d5, 2)
        total = w0 * (d0 + d1) + w1 * (d2 + d3) + w2 * (d4 + d5) + drag * own
        total += (slopes + last) * row(lane(d0, 3), lane(d2, 3), lane(d4, 3), inflow)
        put(out, i, if_above(np.inf, drag, force + scale * total + keep * get(out, i), zero))
