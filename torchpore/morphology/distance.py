"""The exact Euclidean distance transform, in linear time and with no memory beyond its result."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import torch

from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory

_TILE = 16  # neighbouring lines copied together: one cache line of float32
_THREADED_FROM = 2**18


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
    result = np.where(np.ascontiguousarray(mask), np.float32(np.inf), np.float32(0))
    unit = min(steps)
    wraps, walls = np.broadcast_to(periodic, mask.ndim), np.broadcast_to(walled, mask.ndim)
    for axis in range(mask.ndim):
        _transform_axis(result, axis, (steps[axis] / unit) ** 2, bool(wraps[axis]), bool(walls[axis]))
    if not squared:
        np.sqrt(result, out=result)
    if unit != 1:
        result *= np.float32(unit**2 if squared else unit)
    return result


def in_threads(work: Callable[[int, int], object], count: int, *, size: int) -> None:
    """Call ``work(start, stop)`` on parts of ``range(count)``, in as many threads as torch uses if ``size`` is big."""
    threads = min(torch.get_num_threads(), count) if size >= _THREADED_FROM else 1
    if threads <= 1:
        work(0, count)
        return
    bounds = [count * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, bounds[:-1], bounds[1:]))


def _transform_axis(values: np.ndarray, axis: int, weight: float, periodic: bool, walled: bool) -> None:
    if values.size == 0:
        return
    lines = values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)
    tiles = lines.shape[0] * -(-lines.shape[2] // _TILE)
    in_threads(lambda start, stop: _sweep(lines, weight, periodic, walled, start, stop), tiles, size=values.size)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _sweep(lines: np.ndarray, weight: float, periodic: bool, walled: bool, start: int, stop: int) -> None:
    """Transform tiles ``start:stop`` of an (outer, n, inner) array along its middle axis, in place."""
    _, n, inner = lines.shape
    across = -(-inner // _TILE)
    tile = np.full((_TILE, n + 2), np.float32(0.0 if walled else np.inf))
    turned = np.empty(n + 1, np.float32)
    hull = np.empty((3, n + 3))
    for index in range(start, stop):
        outer, first = index // across, index % across * _TILE
        width = min(_TILE, inner - first)
        for i in range(n):
            for j in range(width):
                tile[j, i + 1] = lines[outer, i, first + j]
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
                lines[outer, i, first + j] = tile[j, i + 1]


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
