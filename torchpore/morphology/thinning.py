"""Topology-preserving thinning of a face-connected set: simple voxels go, those nearest the wall first.

A neighbourhood is 27 bits, bit ``9i + 3j + k`` for the offset ``(i − 1, j − 1, k − 1)``. A section is a volume one
voxel thick, where the same test gives the topology of 4-connected pixels.
"""

import itertools

import numba
import numpy as np

_OFFSETS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
_FACE_BITS = np.array([4, 22, 10, 16, 12, 14])
_LEVELS_PER_STEP = 4
_SET, _KEPT, _QUEUED, _REACHED = 1, 2, 4, 8


def _bits(chosen: np.ndarray) -> int:
    return sum(1 << int(bit) for bit in np.flatnonzero(chosen))


_ORDER = np.abs(_OFFSETS).sum(1)
_N6, _N18, _N26 = _bits(_ORDER == 1), _bits((_ORDER == 1) | (_ORDER == 2)), _bits(_ORDER > 0)
_J_LOW, _J_HIGH, _K_LOW, _K_HIGH = (_bits(_OFFSETS[:, axis] != end) for axis in (1, 2) for end in (1, -1))


def thin(
    mask: np.ndarray, distance: np.ndarray, kept: np.ndarray, *, dead_ends: bool, periodic: bool = False
) -> np.ndarray:
    """``mask`` thinned until no voxel can go without changing its components, tunnels or cavities.

    ``distance`` is that to the wall, in units of the smallest voxel side. ``kept`` voxels stay whatever happens, and so
    with ``dead_ends`` do the branches that reach well outside the largest ball at their root.

    References
    ----------
    Bertrand and Malandain, "A new characterization of three-dimensional simple points" (1994).
    Pudney, "Distance-ordered homotopic thinning" (1998).
    """
    shape = (1,) * (3 - mask.ndim) + mask.shape
    state = np.pad((mask * np.uint8(_SET) + (mask & kept) * np.uint8(_KEPT)).reshape(shape), 1)
    flat = state.reshape(-1)
    # For each padded axis, its length and its period (0 for none).
    grid = np.array([state.shape, [size if periodic and size > 2 else 0 for size in shape]])
    voxels, radius = np.flatnonzero(flat), distance[mask]
    levels = np.minimum(np.rint(radius * _LEVELS_PER_STEP), 2**16 - 1).astype(np.uint16)
    ends = np.cumsum(np.bincount(levels))
    _peel(flat, grid, voxels[np.argsort(levels, kind="stable")], np.unique(ends), dead_ends)
    while dead_ends:
        left = flat[voxels] & _SET > 0
        voxels, radius = voxels[left], radius[left]
        if not _prune(flat, grid, voxels, radius.astype(np.float32)):
            break
        _peel(flat, grid, voxels[flat[voxels] & _SET > 0], np.array([np.count_nonzero(flat[voxels] & _SET)]), True)
    return (state[1:-1, 1:-1, 1:-1] & _SET).view(bool).reshape(mask.shape)


@numba.njit(cache=True, nogil=True)
def _look(state: np.ndarray, grid: np.ndarray, voxel: int, around: np.ndarray) -> int:
    """The neighbourhood's bits; ``around`` receives its 27 flat indices."""
    row, plane = grid[0, 2], grid[0, 1] * grid[0, 2]
    if grid[1, 0] + grid[1, 1] + grid[1, 2] == 0:
        for bit in range(27):
            around[bit] = voxel + _OFFSETS[bit, 0] * plane + _OFFSETS[bit, 1] * row + _OFFSETS[bit, 2]
    else:
        place = (voxel // plane, voxel % plane // row, voxel % row)
        for bit in range(27):
            index = 0
            for axis in range(3):
                at, period = place[axis] + _OFFSETS[bit, axis], grid[1, axis]
                index = index * grid[0, axis] + (at + period if at == 0 else at - period if at > period else at)
            around[bit] = index
    bits = np.int64(0)
    for bit in range(27):
        bits |= np.int64(state[around[bit]] & _SET) << bit
    return int(bits & _N26)


@numba.njit(cache=True, nogil=True)
def _removable(bits: int, keep_ends: bool) -> bool:
    """Whether the centre touches one face-connected part of the set and one 26-connected part of the rest."""
    faces, rest = bits & _N6, ~bits & _N26
    if faces == 0 or rest == 0 or (keep_ends and faces & (faces - 1) == 0):
        return False
    part, before = faces & -faces, 0
    while part != before:
        before = part
        part |= (part & _K_LOW) << 1 | (part & _K_HIGH) >> 1 | (part & _J_LOW) << 3 | (part & _J_HIGH) >> 3
        part = (part | before << 9 | before >> 9) & bits & _N18
    if faces & ~part:
        return False
    part, before = rest & -rest, 0
    while part != before:
        before = part
        part |= (part & _K_LOW) << 1 | (part & _K_HIGH) >> 1
        part |= (part & _J_LOW) << 3 | (part & _J_HIGH) >> 3
        part = (part | part << 9 | part >> 9) & rest
    return part == rest


@numba.njit(cache=True, nogil=True)
def _peel(state: np.ndarray, grid: np.ndarray, voxels: np.ndarray, ends: np.ndarray, keep_ends: bool) -> None:
    """Thin level by level; ``voxels[:ends[n]]`` may go at level n.

    A level is peeled from one side at a time, so that a duct of even width loses its sides and not its length.
    """
    around = np.empty(27, np.int64)
    queue, chosen = np.empty(len(voxels), np.int64), np.empty(len(voxels), np.int64)
    start = 0
    for end in ends:
        waiting = 0
        for voxel in voxels[start:end]:
            if not state[voxel] & _KEPT:
                state[voxel] |= _QUEUED | _REACHED
                queue[waiting] = voxel
                waiting += 1
        start, side, idle = end, 0, 0
        while waiting:
            count = still = 0
            for slot in range(waiting):
                voxel = queue[slot]
                bits = _look(state, grid, voxel, around)
                if not _removable(bits, keep_ends):
                    state[voxel] ^= _QUEUED
                elif idle >= 6 or not bits >> _FACE_BITS[side] & 1:  # last, those that touch the wall by an edge only
                    chosen[count] = voxel
                    count += 1
                else:
                    queue[still] = voxel
                    still += 1
            waiting, side, idle = still, (side + 1) % 6, 0 if count else idle + 1
            for voxel in chosen[:count]:
                state[voxel] ^= _QUEUED
                if _removable(_look(state, grid, voxel, around), keep_ends):
                    state[voxel] = 0
                    for other in around:
                        if state[other] == _SET | _REACHED:
                            state[other] |= _QUEUED
                            queue[waiting] = other
                            waiting += 1


@numba.njit(cache=True, nogil=True)
def _prune(state: np.ndarray, grid: np.ndarray, voxels: np.ndarray, radius: np.ndarray) -> bool:
    """Cut each dead end whose tip lies within twice the radius, plus a voxel, of its root. True if any was cut."""
    around, path = np.empty(27, np.int64), np.empty(len(voxels), np.int64)
    cut = 0  # all are cut at the end, or the last prong of a fork would stay as a hook
    for tip in voxels:
        voxel, previous, length = tip, -1, 0
        i = j = k = 0
        while True:
            _look(state, grid, voxel, around)
            onward = way = 0
            for bit in _FACE_BITS:
                if state[around[bit]] & _SET and around[bit] != previous:
                    onward, way = onward + 1, bit
            if onward != 1 or state[voxel] & _KEPT:
                rooted = length > 0 and (onward > 0 or state[voxel] & _KEPT)
                if rooted and i * i + j * j + k * k <= (2 * radius[np.searchsorted(voxels, voxel)] + 1) ** 2:
                    cut += length
                break
            path[cut + length] = previous = voxel
            voxel, length = around[way], length + 1
            i, j, k = i + _OFFSETS[way, 0], j + _OFFSETS[way, 1], k + _OFFSETS[way, 2]
    for voxel in path[:cut]:
        state[voxel] = 0
    return cut > 0
