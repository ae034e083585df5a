"""Dividing the pore space into regions, one for each pore: the SNOW marker watershed.

Gostick, "Versatile and efficient pore network extraction method using marker-based watershed segmentation" (2017).
"""

import numba
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

Lists = tuple[np.ndarray, np.ndarray, np.ndarray]

_LEVELS_PER_VOXEL = 64
_UNFLOODED = -1


def watershed_regions(
    distance: np.ndarray, *, smoothing: float = 0.4, peak_radius: int = 4
) -> tuple[np.ndarray, np.ndarray]:
    """Label every pore voxel with the peak of the distance map that it drains to.

    Parameters
    ----------
    distance : 2-D or 3-D float32 array
        Voxels from each pore voxel to the solid; 0 in the solid.
    smoothing : float
        The deviation, in voxels, of the Gaussian blur that removes false peaks.
    peak_radius : int
        A peak is the highest voxel within this many voxels.

    Returns
    -------
    regions : int32 array
        0 in the solid, and 1 to n in the pores. Each region is face-connected.
    peaks : (n, ndim) int array
        The voxel that each region grew from.
    """
    height = np.zeros([side + 2 for side in distance.shape], np.float32)  # the rim spares the kernels all bounds checks
    inner = (slice(1, -1),) * distance.ndim
    ndimage.gaussian_filter(distance, smoothing, output=height[inner], truncate=3.0)
    height[inner] *= distance > 0
    flat, strides = height.ravel(), np.array(height.strides) // height.itemsize
    labels = np.zeros(flat.size, np.int32)
    links = np.empty(flat.size, np.int32)

    peaks = _find_peaks(flat, strides, _ball(peak_radius, strides), _ball(distance.ndim**0.5, strides), labels, links)
    peaks = _trim_nearby(peaks, flat, height.shape)
    peaks = _flood(flat, np.concatenate([strides, -strides]), peaks, labels, links)
    return labels.reshape(height.shape)[inner], np.stack(np.unravel_index(peaks, height.shape), 1) - 1


def _ball(radius: float, strides: np.ndarray) -> np.ndarray:
    """Rows of (flat offset, offset along each axis) within ``radius``, nearest first and without the centre."""
    reach = int(radius)
    offsets = np.indices((2 * reach + 1,) * len(strides)).reshape(len(strides), -1).T - reach
    squares = (offsets**2).sum(1)
    offsets = offsets[np.argsort(squares, kind="stable")[1 : np.count_nonzero(squares <= radius**2 + 1e-6)]]
    return np.ascontiguousarray(np.column_stack([offsets @ strides, offsets]))


def _trim_nearby(peaks: np.ndarray, height: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Drop each peak that is nearer to a higher one than to the solid."""
    if len(peaks) < 2:
        return peaks
    peaks = peaks[np.argsort(-height[peaks], kind="stable")]
    points = np.stack(np.unravel_index(peaks, shape), 1)
    keep = np.ones(len(peaks), bool)
    for index, near in enumerate(KDTree(points).query_ball_point(points, height[peaks])):
        keep[index] = not any(keep[other] for other in near if other < index)
    return np.sort(peaks[keep])


@numba.njit(cache=True, nogil=True)
def _is_highest(height: np.ndarray, voxel: int, strides: np.ndarray, ball: np.ndarray) -> bool:
    for row in range(len(ball)):
        other = voxel + ball[row, 0]
        if 0 <= other < height.size and height[other] > height[voxel]:
            inside, span = True, height.size
            for axis in range(len(strides)):  # a flat offset may have wrapped round a face
                inside &= 0 <= voxel % span // strides[axis] + ball[row, axis + 1] < span // strides[axis]
                span = strides[axis]
            if inside:
                return False
    return True


@numba.njit(cache=True, nogil=True)
def _find_peaks(
    height: np.ndarray, strides: np.ndarray, ball: np.ndarray, touching: np.ndarray, seen: np.ndarray, queue: np.ndarray
) -> np.ndarray:
    """The middle voxel of each summit. A level ridge that leads on to higher ground is a saddle, and no summit."""
    peaks = []
    for voxel in range(height.size):
        level = height[voxel]
        if level == 0 or height[voxel + 1] > level or height[voxel - 1] > level or seen[voxel]:
            continue
        if not _is_highest(height, voxel, strides, ball):
            continue
        queue[0], seen[voxel] = voxel, 1
        done, count, saddle = 0, 1, False
        while done < count:
            for row in range(len(touching)):
                other = queue[done] + touching[row, 0]
                saddle |= height[other] > level
                if height[other] == level and not seen[other]:
                    queue[count], seen[other] = other, 1
                    count += 1
            done += 1
        if not saddle:
            peaks.append(_middle(queue[:count], strides))
    return np.array(peaks, np.int64)


@numba.njit(cache=True, nogil=True)
def _middle(voxels: np.ndarray, strides: np.ndarray) -> np.int64:
    """The voxel nearest to the centroid."""
    squares = np.zeros(len(voxels))
    for axis in range(len(strides)):
        mean = 0.0
        for final in (False, True):
            for index in range(len(voxels)):
                place = (voxels[index] % strides[axis - 1] if axis else voxels[index]) // strides[axis]
                if final:
                    squares[index] += (place - mean) ** 2
                else:
                    mean += place / len(voxels)
    return np.int64(voxels[squares.argmin()])


@numba.njit(cache=True, nogil=True)
def _flood(
    height: np.ndarray, steps: np.ndarray, peaks: np.ndarray, labels: np.ndarray, links: np.ndarray
) -> np.ndarray:
    """Grow ``labels`` downhill from the peaks, through a first-in first-out list for each level.

    A cluster that holds no peak becomes one more region. Returns the peaks of all regions.
    """
    highest = np.float32(0)
    for voxel in range(height.size):
        labels[voxel] = _UNFLOODED if height[voxel] > 0 else 0
        highest = max(highest, height[voxel])
    first = np.full(int(highest * _LEVELS_PER_VOXEL) + 2, -1, np.int64)
    lists = links, first, first.copy()
    found = [peak for peak in peaks]  # noqa: C416
    _grow(height, steps, peaks, 0, labels, lists)
    for voxel in range(height.size):
        if labels[voxel] == _UNFLOODED:
            found.append(_grow(height, steps, np.full(1, voxel), len(found), labels, lists))
    return np.array(found, np.int64)


@numba.njit(cache=True, nogil=True)
def _grow(height: np.ndarray, steps: np.ndarray, seeds: np.ndarray, used: int, labels: np.ndarray, lists: Lists) -> int:
    """Flood from ``seeds`` with the labels after ``used``; return the highest voxel reached."""
    (links, first, last), level, summit = lists, 0, -1
    for index in range(len(seeds)):
        labels[seeds[index]] = used + index + 1
        level = max(level, _push(height, seeds[index], links, first, last))
    while level >= 0:
        voxel = first[level]
        if voxel < 0:
            level -= 1
            continue
        first[level] = links[voxel]
        if summit < 0 or height[voxel] > height[summit]:
            summit = voxel
        for step in steps:
            if labels[voxel + step] == _UNFLOODED:
                labels[voxel + step] = labels[voxel]
                level = max(level, _push(height, voxel + step, links, first, last))
    return summit


@numba.njit(cache=True, inline="always")
def _push(height: np.ndarray, voxel: int, links: np.ndarray, first: np.ndarray, last: np.ndarray) -> int:
    level = int(height[voxel] * _LEVELS_PER_VOXEL)
    if first[level] < 0:
        first[level] = voxel
    else:
        links[last[level]] = voxel
    last[level], links[voxel] = voxel, -1
    return level
