"""For each voxel, the largest of a field of balls that covers it: the kernel of opening and of intrusion.

Radii are squared and in units of the smallest voxel side. A ball holds the voxels strictly nearer than its radius.
"""

from collections.abc import Sequence

import numba
import numpy as np

from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium, hard_pore
from torchpore.core.threads import in_threads
from torchpore.morphology.distance import distance_transform

Arrays = tuple[np.ndarray, ...]

_SLAB = 16
_LARGEST_TABLE = 2**21
_INSIDE = 1 - 3e-7  # a voxel at exactly the radius stays outside, in spite of float32 rounding


def relative_steps(medium: Medium) -> np.ndarray:
    """The voxel's sides over the smallest of them."""
    return np.array(medium.steps) / min(medium.steps)


def pore_for_balls(medium: Medium, job: str) -> np.ndarray:
    """The hard pore space, once it is known that there is some and that ``job`` fits in memory."""
    pore = hard_pore(medium)
    if not (voxels := int(np.count_nonzero(pore))):
        raise InputError(f"{job} needs some pore space and this medium has none: check which phase is pore")
    require_memory(12 * pore.size + 16 * voxels, job, "crop or coarsen the volume")
    return pore


def inscribed_balls(medium: Medium, pore: np.ndarray) -> np.ndarray:
    """The squared radius of the largest ball centred on each pore voxel.

    Only solid stops a ball: what lies beyond a face or a mask is unknown. Without any solid, the box does.
    """
    free = pore | ~medium.valid.cpu().numpy() if medium.masked else pore
    empty = bool(free.all())
    squared = distance_transform(
        free, spacing=list(relative_steps(medium)), periodic=medium.periodic and not empty, walled=empty, squared=True
    )
    if medium.masked:
        squared *= pore
    return squared


def medial_centres(squared: np.ndarray, steps: np.ndarray, periodic: bool) -> np.ndarray:
    """A mask of the balls that are the largest over some voxel. Together they cover all that any ball does."""
    covered, centres = squared.copy(), _candidates(squared, steps, periodic)
    cover(covered, steps, periodic)
    field, weights, wraps = _as_volume(covered, steps, periodic)
    places = np.ascontiguousarray(np.argwhere(centres.reshape(field.shape)))
    centres[centres.copy()] = _showing(field, places, squared[centres], weights, wraps)
    return centres


def _candidates(squared: np.ndarray, steps: np.ndarray, periodic: bool | Sequence[bool]) -> np.ndarray:
    """A mask of the balls that their neighbours' balls do not make redundant."""
    field, weights, wraps = _as_volume(squared, steps, periodic)
    needed = _covering_radii(np.array(field.shape), weights, min(int(field.max()) + 2, _LARGEST_TABLE))
    centres = np.zeros(field.shape, bool)
    in_threads(_mark, 0, len(field), field, needed, wraps, centres, cells=field.size)
    return centres.reshape(squared.shape)


def cover(squared: np.ndarray, steps: np.ndarray, periodic: bool | Sequence[bool]) -> None:
    """Replace each ball's squared radius by that of the largest ball over its centre, in place.

    Balls are cut into discs and discs into rows, largest ball first, and a disc or a row is dropped when a wider one
    was already drawn about the same point. So the cost grows with the radius and not with its cube.
    """
    field, weights, wraps = _as_volume(squared, steps, periodic)
    centres = np.flatnonzero(_candidates(squared, steps, periodic) & (squared > 1))
    # Equal balls in raster order would each be wider than the last at the rows ahead, so ties are scattered.
    scatter = centres.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    keys = field.reshape(-1)[centres].view(np.uint32).astype(np.uint64) << np.uint64(32) | scatter
    centres = centres[np.argsort(keys)[::-1]]
    values = field.reshape(-1)[centres]
    places = np.stack(np.unravel_index(centres, field.shape), axis=1).astype(np.int32)
    spans = np.stack([places[:, 0], np.sqrt(values * (_INSIDE / weights[0]), dtype=float).astype(np.int32)])

    def slabs(first: int, last: int) -> None:
        for start in range(first * _SLAB, last * _SLAB, _SLAB):
            near = _reaching(spans, start + _SLAB // 2, _SLAB // 2, len(field) * wraps[0])
            some = places.take(near, axis=0), values.take(near), spans.take(near, axis=1)
            _draw(field, some, weights, wraps, start, min(start + _SLAB, len(field)))

    in_threads(slabs, 0, -(-len(field) // _SLAB), cells=field.size)


def to_radii(field: np.ndarray, pore: np.ndarray, medium: Medium) -> tuple[np.ndarray, np.ndarray]:
    """Turn squared radii into lengths in place; return the distinct ones, ascending, and their voxel counts."""
    if medium.masked:
        field *= pore
    squared, count = np.unique(field[field > 0], return_counts=True)
    np.sqrt(field, out=field)
    field *= np.float32(min(medium.steps))
    return np.sqrt(squared.astype(np.float64)) * min(medium.steps), count


def _as_volume(squared: np.ndarray, steps: np.ndarray, periodic: bool | Sequence[bool]) -> Arrays:
    """The field, the squared steps and the periodic flags; a section gets a middle axis one voxel long."""
    weights, wraps = np.square(steps, dtype=np.float64), np.broadcast_to(periodic, squared.ndim).copy()
    if squared.ndim == 3:
        return squared, weights, wraps
    return squared.reshape(len(squared), 1, -1), np.insert(weights, 1, 1.0), np.insert(wraps, 1, False)


@numba.njit(cache=True, nogil=True)
def _covering_radii(shape: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """``[s, 4i + 2j + k]``: a ball at offset (±i, ±j, ±k) with a larger squared radius holds the ball of ``s``."""
    needed = np.zeros((count, 8), np.float32)
    for i in range(min(shape[0], int(np.sqrt(count / weights[0])) + 1)):
        for j in range(min(shape[1], int(np.sqrt(count / weights[1])) + 1)):
            for k in range(shape[2]):
                first = int(weights[0] * i * i + weights[1] * j * j + weights[2] * k * k) + 1
                if first >= count:
                    break
                for way in range(8):
                    far = weights[0] * (i + way // 4) ** 2 + weights[1] * (j + way // 2 % 2) ** 2
                    needed[first, way] = max(needed[first, way], (far + weights[2] * (k + way % 2) ** 2) / _INSIDE)
    for size in range(1, count):
        for way in range(8):
            needed[size, way] = max(needed[size, way], needed[size - 1, way], size)
    return needed


@numba.njit(cache=True, nogil=True)
def _beside(at: int, size: int, wraps: bool) -> tuple[int, int, int]:
    """The indices before, at and after ``at``; past a face that does not wrap, ``at`` itself."""
    return (at - 1 if at > 0 else size - 1 if wraps else at), at, (at + 1 if at + 1 < size else 0 if wraps else at)


@numba.njit(cache=True, nogil=True)
def _mark(start: int, stop: int, field: np.ndarray, needed: np.ndarray, wraps: np.ndarray, centres: np.ndarray) -> None:
    for i in range(start, stop):
        xs = _beside(i, field.shape[0], wraps[0])
        for j in range(field.shape[1]):
            ys = _beside(j, field.shape[1], wraps[1])
            for k in range(field.shape[2]):
                own = field[i, j, k]
                if own == 0:
                    continue
                zs = _beside(k, field.shape[2], wraps[2])
                size, held = int(np.ceil(own)), False
                if size < len(needed):
                    for a in range(3):
                        for b in range(3):
                            for c in range(3):
                                way = 4 * (a != 1) + 2 * (b != 1) + (c != 1)
                                held |= field[xs[a], ys[b], zs[c]] > needed[size, way]
                # Six face neighbours that are no smaller hold all of the ball but its centre.
                lowest = min(field[xs[0], j, k], field[xs[2], j, k], field[i, ys[0], k], field[i, ys[2], k])
                centres[i, j, k] = not held and min(lowest, field[i, j, zs[0]], field[i, j, zs[2]]) < own


@numba.njit(cache=True, nogil=True)
def _reaching(spans: np.ndarray, layer: int, margin: int, period: int) -> np.ndarray:
    """The balls that come within ``margin`` of a layer; ``spans`` holds their own layers and how many they reach."""
    found, count = np.empty(spans.shape[1] + 1, np.int64), 0
    for ball in range(spans.shape[1]):
        apart = abs(spans[0, ball] - layer)
        found[np.uint64(count)] = ball
        count += min(apart, abs(period - apart)) <= spans[1, ball] + margin
    return found[:count]


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
def _draw(field: np.ndarray, balls: Arrays, weights: np.ndarray, wraps: np.ndarray, start: int, stop: int) -> None:
    """Draw balls, sorted from the largest down, on layers ``start:stop``."""
    (places, values, spans), (nx, ny, nz) = balls, field.shape
    for x in range(start, stop):
        layer, discs, rows = field[x], np.zeros((ny, nz)), np.zeros((ny, nz))
        for ball in _reaching(spans, x, 0, nx * wraps[0]):
            apart, value = abs(places[ball, 0] - x), values[ball]
            if wraps[0]:
                apart = min(apart, nx - apart)
            disc = value * _INSIDE - weights[0] * apart * apart
            j, k = np.int64(places[ball, 1]), np.int64(places[ball, 2])
            if disc <= 0 or disc <= discs[j, k]:
                continue
            discs[j, k] = disc
            reach = min(int(np.sqrt(disc / weights[1])), ny - 1)
            for dy in range(-reach, reach + 1):
                y = j + dy
                if not 0 <= y < ny:
                    if not wraps[1]:
                        continue
                    y += ny if y < 0 else -ny
                row = disc - weights[1] * dy * dy
                if row <= rows[y, k]:
                    continue
                rows[y, k] = row
                half = min(int(np.sqrt(row / weights[2])), nz - 1)
                for z in range(np.uint64(max(k - half, 0)), np.uint64(min(k + half + 1, nz))):
                    layer[y, z] = max(layer[y, z], value)
                if wraps[2]:
                    for z in range(np.uint64(max(k + half + 1 - nz, 0))):
                        layer[y, z] = max(layer[y, z], value)
                    for z in range(np.uint64(k - half + nz), np.uint64(nz)):
                        layer[y, z] = max(layer[y, z], value)


@numba.njit(cache=True, nogil=True)
def _showing(
    covered: np.ndarray, places: np.ndarray, values: np.ndarray, weights: np.ndarray, wraps: np.ndarray
) -> np.ndarray:
    """For each ball, whether it holds a voxel that no larger ball covers."""
    shows, low, high = np.zeros(len(values), np.bool_), np.empty(3, np.int64), np.empty(3, np.int64)
    nx, ny, nz = covered.shape
    for ball, value in enumerate(values):
        i, j, k = places[ball, 0], places[ball, 1], places[ball, 2]
        for axis in range(3):
            reach, at = int(np.sqrt(value / weights[axis])), places[ball, axis]
            low[axis] = -reach if wraps[axis] else max(-reach, -at)
            high[axis] = reach + 1 if wraps[axis] else min(reach + 1, covered.shape[axis] - at)
        for a in range(low[0], high[0]):
            for b in range(low[1], high[1]):
                row, left = covered[(i + a) % nx, (j + b) % ny], value * _INSIDE - weights[0] * a**2 - weights[1] * b**2
                for c in range(low[2], high[2] if left > 0 and not shows[ball] else low[2]):
                    shows[ball] |= weights[2] * c * c < left and row[(k + c) % nz] == value
    return shows
