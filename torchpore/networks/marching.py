"""One region of a watershed as a small graph of voxels, and fronts that march through it from a throat."""

import numba
import numpy as np

_BUCKETS_PER_VOXEL = 8
_BUCKETS = 16  # a front never spans two voxels of distance, so the queue is a ring


@numba.njit(cache=True, nogil=True)
def gather_region(
    regions: np.ndarray, distance: np.ndarray, peak: np.ndarray, size: int, first_axis: int, slots: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The voxels of the region around ``peak``, which comes first.

    ``slots`` is zeroed scratch, shaped like ``regions``. Axes before ``first_axis`` are one voxel thick and ignored.

    Returns
    -------
    cells : (size, 3) int32
        Their indices.
    neighbours : (size, 6) int32
        Across each face (three low, then three high): the neighbour's row, or ``size`` where there is solid,
        ``-1 - face`` at a face of the box, and ``-6 - label`` at another region.
    depth : (size,) float32
        Their distances to the solid.
    """
    cells, neighbours = np.empty((size, 3), np.int32), np.empty((size, 6), np.int32)
    depth = np.empty(size, np.float32)
    cells[0, 0], cells[0, 1], cells[0, 2] = peak[0], peak[1], peak[2]
    label, count = regions[peak[0], peak[1], peak[2]], 1
    slots[peak[0], peak[1], peak[2]] = 1
    for row in range(size):
        depth[row] = distance[cells[row, 0], cells[row, 1], cells[row, 2]]
        for face in range(6):
            axis, step = face % 3, 1 if face > 2 else -1
            i = cells[row, 0] + step * (axis == 0)
            j = cells[row, 1] + step * (axis == 1)
            k = cells[row, 2] + step * (axis == 2)
            if not 0 <= cells[row, axis] + step < regions.shape[axis]:
                neighbours[row, face] = -1 - face if axis >= first_axis else size
            elif regions[i, j, k] != label:
                neighbours[row, face] = -6 - regions[i, j, k] if regions[i, j, k] else size
            else:
                if slots[i, j, k] == 0:
                    cells[count, 0], cells[count, 1], cells[count, 2] = i, j, k
                    count += 1
                    slots[i, j, k] = count
                neighbours[row, face] = slots[i, j, k] - 1
    return cells, neighbours, depth


@numba.njit(cache=True, nogil=True, fastmath=True)
def march(
    neighbours: np.ndarray,
    seeds: np.ndarray,
    starts: np.ndarray,
    times: np.ndarray,
    queue: np.ndarray,
    reached: np.ndarray,
    distances: np.ndarray,
) -> tuple[int, float]:
    """Distances within a region from the ``seeds``, by fast marching, until the front has passed voxel 0.

    ``neighbours`` holds no negative entry, ``starts`` are the seeds' own distances (at most 1/2), ``times`` is zeroed
    scratch of ``size + 1`` floats that is zeroed again, and ``queue`` is ``(6 size, 2)`` scratch.
    Fills ``reached`` with voxels and ``distances`` with theirs; returns how many, and the distance of voxel 0.
    """
    size, links = len(neighbours), neighbours.view(np.uint32)  # unsigned indices need no check for a sign
    heads = np.full(_BUCKETS, -1, np.int32)
    for entry in range(len(seeds)):  # a negative time is provisional
        bucket = int(starts[entry] * _BUCKETS_PER_VOXEL)
        times[seeds[entry]] = -starts[entry]
        queue[entry, 0], queue[entry, 1], heads[bucket] = seeds[entry], heads[bucket], entry
    queued, taken, count, front, end = len(seeds), 0, 0, 0, 1e9
    while taken < queued and front < (end + 1.5) * _BUCKETS_PER_VOXEL:
        entry = heads[front % _BUCKETS]
        if entry < 0:
            front += 1
            continue
        voxel, heads[front % _BUCKETS] = np.uint32(queue[entry, 0]), queue[entry, 1]
        taken += 1
        if times[voxel] > 0:
            continue
        times[voxel] = -times[voxel]
        reached[count], distances[count] = voxel, times[voxel]
        count += 1
        if voxel == 0:
            end = times[0]
        for face in range(6):
            other = links[voxel, face]
            known = -times[other]
            if other == size or (known != 0 and known <= 0.5):
                continue
            time = _arrival(
                _earlier(times[links[other, 0]], times[links[other, 3]]),
                _earlier(times[links[other, 1]], times[links[other, 4]]),
                _earlier(times[links[other, 2]], times[links[other, 5]]),
            )
            if known == 0 or time < known:
                times[other] = -time
                bucket = max(int(time * _BUCKETS_PER_VOXEL), front)
                if known == 0 or bucket < int(known * _BUCKETS_PER_VOXEL):
                    queue[queued, 0], queue[queued, 1] = other, heads[bucket % _BUCKETS]
                    heads[bucket % _BUCKETS] = queued
                    queued += 1
    for entry in range(queued):
        times[queue[entry, 0]] = 0
    return count, end


@numba.njit(cache=True, fastmath=True)
def _earlier(low: float, high: float) -> float:
    return min(low if low > 0 else 1e9, high if high > 0 else 1e9)


@numba.njit(cache=True, fastmath=True)
def _arrival(a: float, b: float, c: float) -> float:
    """The upwind solution of |grad t| = 1, from the earliest settled neighbour along each axis."""
    first, last = min(a, b, c), max(a, b, c)
    second = max(min(a, b), min(max(a, b), c)) - first
    if second >= 1:
        return first + 1
    time, third = (second + np.sqrt(2 - second**2)) / 2, last - first
    if time > third:
        time = (second + third + np.sqrt(max((second + third) ** 2 - 3 * (second**2 + third**2 - 1), 0.0))) / 3
    return first + time
