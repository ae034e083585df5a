"""The exact Euclidean distance transform, in linear time and with no memory beyond its result."""

import math
from collections.abc import Sequence

import numba
import numpy as np

from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.threads import in_threads

_TILE = 16  # neighbouring lines copied together: one cache line of float32
_CHUNK, _NEAR = 64, 48  # voxels compared together, and how far to either side before the envelope is cheaper


def distance_transform(
    mask: np.ndarray,
    *,
    spacing: Sequence[float] | None = None,
    periodic: bool | Sequence[bool] = False,
    walled: bool | Sequence[bool] = False,
    squared: bool = False,
) -> np.ndarray:
    """The distance from the centre of each true voxel to the centre of the nearest false one.

    Parameters
    ----------
    mask : bool array, 2-D or 3-D
    spacing : sequence of floats, optional
        The size of a voxel along each axis; 1 by default.
    periodic : bool, or one for each axis
        Whether opposite faces continue each other.
    walled : bool, or one for each axis
        Whether a layer of false voxels lies outside the faces that are not periodic. By default nothing does.
    squared : bool
        Return squared distances. Without a spacing they are exact integers up to a distance of 4,096.

    Returns
    -------
    float32 array shaped like ``mask``
        Zero on false voxels, and infinite if there is none.

    References
    ----------
    Felzenszwalb and Huttenlocher, "Distance transforms of sampled functions" (2012).

    Examples
    --------
    >>> distance_transform(np.array([[False, True, True, True]]), periodic=True).tolist()
    [[0.0, 1.0, 2.0, 1.0]]
    """
    mask = np.asarray(mask, dtype=bool)
    steps = (1.0,) * mask.ndim if spacing is None else tuple(map(float, spacing))
    if len(steps) != mask.ndim or not all(0 < step < math.inf for step in steps):
        raise InputError(f"spacing must be {mask.ndim} positive lengths, one for each axis, not {spacing!r}")
    require_memory(4 * mask.size, "the distance transform", "crop or coarsen the volume")
    result = np.empty(mask.shape, np.float32)
    unit = min(steps)
    wraps, walls = np.broadcast_to(periodic, mask.ndim), np.broadcast_to(walled, mask.ndim)
    given, out = np.require(mask, requirements=["C", "W"]).reshape(len(mask), -1), result.reshape(len(mask), -1)
    in_threads(_count, 0, mask[0].size, given, out, steps[0] / unit, wraps[0], walls[0], cells=mask.size)
    for axis in range(1, mask.ndim):
        lines = result.reshape(math.prod(mask.shape[:axis]), mask.shape[axis], -1)
        in_threads(_sweep, 0, len(lines), lines, (steps[axis] / unit) ** 2, wraps[axis], walls[axis], cells=mask.size)
    if not squared:
        np.sqrt(result, out=result)
    if unit != 1:
        result *= np.float32(unit**2 if squared else unit)
    return result


@numba.njit(cache=True, nogil=True)
def _count(start: int, stop: int, mask: np.ndarray, out: np.ndarray, step: float, periodic: bool, walled: bool) -> None:
    """Squared distances along the first axis of (n, columns) arrays, where counting down and up is enough."""
    n, zero, one = len(mask), np.float32(0), np.float32(1)
    run = np.empty(stop - start, np.float32)
    for upward in (False, True):
        run[:] = 0.0 if walled and not periodic else np.inf
        for turn in range(-n if periodic else 0, n):
            i = n - 1 - turn % n if upward else turn % n
            given, row = mask[i, start:stop], out[i, start:stop]
            for j in range(len(run)):
                run[j] = run[j] + one if given[j] else zero
            if turn >= 0:
                for j in range(len(run)):
                    length = min(row[j], run[j]) * np.float32(step)
                    row[j] = length * length if upward else run[j]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _sweep(start: int, stop: int, lines: np.ndarray, weight: float, periodic: bool, walled: bool) -> None:
    """Transform ``lines[start:stop]`` of an (outer, n, inner) array along its middle axis, in place."""
    _, n, inner = lines.shape
    size, margin = n * inner, _NEAR * inner
    padded = np.full(size + 2 * margin, np.float32(0.0 if walled else np.inf))
    for outer in range(start, stop):
        plane = lines[outer].reshape(size)
        for i in range(np.uint64(size)):
            padded[np.uint64(margin) + i] = plane[i]
        for i in range(margin if periodic else 0):
            padded[margin + size + i], padded[margin - 1 - i] = padded[margin + i], padded[margin + size - 1 - i]
        if not _search(plane, padded, inner, weight):
            _sweep_envelopes(padded[margin : margin + size].reshape(n, inner), lines[outer], weight, periodic, walled)


@numba.njit(cache=True, nogil=True)
def _search(out: np.ndarray, padded: np.ndarray, stride: int, weight: float) -> bool:
    """Try ever farther neighbours, many voxels at once. False if some wall is too far for that."""
    for first in range(0, len(out), _CHUNK):
        count, centre = np.uint64(min(_CHUNK, len(out) - first)), first + _NEAR * stride
        for reach in range(1, _NEAR + 2):
            if reach > _NEAR:
                return False
            cost, farther = np.float32(weight * reach**2), np.float32(weight * (reach + 1) ** 2)
            here, back, ahead = np.uint64(first), np.uint64(centre - reach * stride), np.uint64(centre + reach * stride)
            unsettled = False
            for i in range(count):
                best = min(out[here + i], min(padded[back + i], padded[ahead + i]) + cost)
                out[here + i] = best
                unsettled |= best > farther
            if not unsettled:
                break
    return True


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _sweep_envelopes(given: np.ndarray, out: np.ndarray, weight: float, periodic: bool, walled: bool) -> None:
    """Transform each column of an (n, inner) array, in a time that does not depend on the distances."""
    n, inner = given.shape
    tile, turned = np.empty((_TILE, n + 2), np.float32), np.empty(n + 1, np.float32)
    hull = np.empty((3, n + 3))
    for first in range(0, inner, _TILE):
        width = min(_TILE, inner - first)
        for i in range(n):
            for j in range(width):
                tile[j, i + 1] = given[i, first + j]
        for j in range(width):
            line = tile[j]
            if not periodic:
                line[0] = line[n + 1] = 0.0 if walled else np.inf
                _envelope(line, weight, hull)
                continue
            # No parabola reaches past the lowest one, so a ring may be cut open there.
            cut = 1
            for i in range(2, n + 1):
                if line[i] < line[cut]:
                    cut = i
            for i in range(n + 1):
                turned[i] = line[cut + i if cut + i <= n else cut + i - n]
            _envelope(turned, weight, hull)
            for i in range(n):
                line[cut + i if cut + i <= n else cut + i - n] = turned[i]
        for i in range(n):
            for j in range(width):
                out[i, first + j] = tile[j, i + 1]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _envelope(line: np.ndarray, weight: float, hull: np.ndarray) -> None:
    """Replace f(i) by the least f(j) + weight·(i − j)². Zeros cut the line into runs that are solved apart."""
    n, first = len(line), 0
    while first < n:
        if line[first] == 0:
            first += 1
            continue
        last = first
        while last < n and line[last] != 0:
            last += 1
        top = -1  # hull rows: a parabola's place, its height, and where it starts to be the lowest
        for i in range(max(first - 1, 0), min(last + 1, n)):
            height = np.float64(line[i])
            if height == np.inf:
                continue
            begin = -np.inf
            while top >= 0:
                place = hull[0, top]
                begin = 0.5 * ((height - hull[1, top]) / (weight * (i - place)) + i + place)
                if begin > hull[2, top]:
                    break
                top -= 1
            top += 1
            hull[0, top], hull[1, top], hull[2, top] = i, height, begin
        if top >= 0:
            for i in range(last - 1, first - 1, -1):
                while hull[2, top] > i:
                    top -= 1
                line[i] = hull[1, top] + weight * (i - hull[0, top]) ** 2
        first = last
