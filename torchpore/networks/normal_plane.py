"""Area and perimeter of the pore space in the plane normal to a centre line."""

from typing import NamedTuple

import numba
import numpy as np

from torchpore.core.threads import in_threads

_WINDOW = 6  # inscribed radii: farther out in the plane, the pore space is another channel's


class Sections(NamedTuple):
    """One value for each point, in units of the smallest voxel side. In 2-D the area is a width."""

    area: np.ndarray
    perimeter: np.ndarray  # by Crofton's formula on four directions, so free of the staircase
    inner_pixels: np.ndarray  # the pixels of the section that share a side with the wall
    outer_pixels: np.ndarray  # the solid pixels that share a side with the section


def normal_sections(
    pore: np.ndarray, points: np.ndarray, tangents: np.ndarray, radius: np.ndarray, steps: np.ndarray
) -> Sections:
    """The part of each normal plane that is joined to its point. The box's faces count as walls.

    ``points`` (q, d) are voxel indices, ``tangents`` (q, d) directions in space, ``radius`` (q,) the distances to the
    wall and ``steps`` the voxel's sides over the smallest.
    """
    tangents = np.where(np.abs(tangents).sum(1, keepdims=True) > 1e-9, tangents, np.eye(pore.ndim)[0])
    flat = pore.ndim == 2
    if flat:
        pore, steps = pore[..., None], np.append(steps, 1.0)
        points, tangents = np.pad(points, ((0, 0), (0, 1))), np.pad(tangents, ((0, 0), (0, 1)))
    across = np.cross(tangents, np.eye(3)[2 if flat else np.abs(tangents).argmin(1)])
    axes = np.stack([across, np.cross(tangents, across)], axis=1)
    axes /= np.linalg.norm(axes, axis=2, keepdims=True) * steps
    sides = 1 / np.linalg.norm(axes, axis=2)  # the plane's pixels are as long as voxels, or they would resolve steps
    axes *= sides[..., None]
    windows = np.minimum(_WINDOW * (radius + 1), np.linalg.norm(pore.shape * steps) + 2).astype(np.int64)
    volume, places, result = np.ascontiguousarray(pore), np.ascontiguousarray(points, float), np.zeros((6, len(points)))
    in_threads(_measure, 0, len(points), volume, (places, axes, windows), result, cells=pore.size)
    pixels, along_u, along_v, diagonal, inner, outer = result
    u, v = sides.T
    angle, side = np.arctan2(v, u), np.sqrt(u * v)
    crossings = angle * v * along_u + (np.pi / 2 - angle) * u * along_v + np.pi / 4 * u * v / np.hypot(u, v) * diagonal
    return Sections(pixels * u * v, crossings / 2, inner * side, outer * side)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _is_pore(pore: np.ndarray, x: float, y: float, z: float) -> bool:
    """Trilinear interpolation, cut at one half: an oblique plane then meets a smooth wall."""
    nx, ny, nz = pore.shape
    if min(x, y, z) < -0.5 or x > nx - 0.5 or y > ny - 0.5 or z > nz - 0.5:
        return False
    i, j, k = int(x + 1) - 1, int(y + 1) - 1, int(z + 1) - 1
    total = 0.0
    for a in range(2):
        for b in range(2):
            for c in range(2):
                weight = (1 - abs(x - i - a)) * (1 - abs(y - j - b)) * (1 - abs(z - k - c))
                total += (
                    weight * pore[min(max(i + a, 0), nx - 1), min(max(j + b, 0), ny - 1), min(max(k + c, 0), nz - 1)]
                )
    return total > 0.5


@numba.njit(cache=True, nogil=True)
def _measure(start: int, stop: int, pore: np.ndarray, planes: tuple[np.ndarray, ...], result: np.ndarray) -> None:
    """Flood each plane. Rows of ``result``: pixels, steps into the wall along u, v and diagonals, boundary pixels."""
    points, axes, windows = planes
    middle = 1
    for point in range(start, stop):
        middle = max(middle, windows[point] + 2)
    side = 2 * middle + 1
    # Stamps that grow from point to point spare clearing the plane: solid, counted solid, pore, queued pore.
    plane, queue = np.zeros((side, side), np.int64), np.empty((side * side, 2), np.int64)
    for point in range(start, stop):
        solid = 4 * point + 1
        plane[middle, middle], queue[0, 0], queue[0, 1] = solid + 3, 0, 0
        head, tail = 0, 1
        while head < tail:
            u, v = queue[head, 0], queue[head, 1]
            head += 1
            for a in range(u - 1, u + 2):
                for b in range(v - 1, v + 2):
                    if plane[middle + a, middle + b] < solid:
                        x = points[point, 0] + a * axes[point, 0, 0] + b * axes[point, 1, 0]
                        y = points[point, 1] + a * axes[point, 0, 1] + b * axes[point, 1, 1]
                        z = points[point, 2] + a * axes[point, 0, 2] + b * axes[point, 1, 2]
                        plane[middle + a, middle + b] = solid + 2 * _is_pore(pore, x, y, z)
            sides = corners = 0
            for du, dv in ((1, 0), (0, 1), (-1, 0), (0, -1)):
                a, b = middle + u + du, middle + v + dv
                walled = plane[a, b] < solid + 2
                sides += walled
                result[1 + abs(dv), point] += walled
                corners += plane[a - dv, b + du] < solid + 2 or (
                    walled and plane[middle + u - dv, middle + v + du] < solid + 2
                )
                if plane[a, b] == solid:
                    plane[a, b] = solid + 1
                    result[5, point] += 1
                if plane[a, b] == solid + 2 and (u + du) ** 2 + (v + dv) ** 2 <= windows[point] ** 2:
                    plane[a, b], queue[tail, 0], queue[tail, 1] = solid + 3, u + du, v + dv
                    tail += 1
            result[3, point] += corners
            result[4, point] += sides > 0
        result[0, point] = tail
