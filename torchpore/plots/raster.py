"""What each pixel of a 3-D view sees: rays marched through voxels, and balls drawn into a depth buffer."""

import math

import numba
import numpy as np

from torchpore.plots.camera import Camera


def first_hit(
    field: np.ndarray, rays: np.ndarray, ahead: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """How far along each ray a uint8 field first reaches half its range; infinite where it never does.

    Rays are ``rays + t * ahead`` for t from ``start`` to ``stop``, with voxel centres at whole coordinates.
    """
    padded = np.pad(field, ((0, 1),) * 3, mode="edge")
    return _march(padded, np.ascontiguousarray(rays), ahead, start, stop, 0.7 / float(np.abs(ahead).max()))


def draw_balls(camera: Camera, centres: np.ndarray, radii: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """A lit RGBA picture of (n, 3) balls with (n,) radii and (n, 3) colours."""
    screen, pixels = camera.project(centres), np.maximum(radii * camera.scale, 0.8)
    depth = np.full((camera.height, camera.width), np.inf)
    owner = np.zeros(depth.shape, np.int64)
    _splat(np.ascontiguousarray(screen), pixels, depth, owner)
    rows, columns = np.nonzero(np.isfinite(depth))
    ball = owner[rows, columns]
    normals = (np.stack([columns, rows, depth[rows, columns]], 1) - screen[ball]) / pixels[ball, None]
    # Paler with distance, which sorts a tangle into near and far.
    haze = 0.4 * (depth[rows, columns] / (np.abs(camera.ahead) @ camera.size * camera.scale) + 0.5).clip(0, 1) ** 1.5
    picture = camera.light(depth, normals, colours[ball])
    picture[rows, columns, :3] += haze[:, None] * (1 - picture[rows, columns, :3])
    return picture


def balls_along(camera: Camera, first: np.ndarray, second: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, ...]:
    """Centres of balls close enough to look like tubes between pairs of points, and the tube that each is on."""
    gaps = np.maximum(0.3 * radii, 0.7 / camera.scale)
    counts = np.ceil(np.linalg.norm(second - first, axis=1) / gaps).astype(int) + 1
    tube = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(tube)) - (np.cumsum(counts) - counts)[tube]) / np.maximum(counts - 1, 1)[tube]
    return first[tube] + along[:, None] * (second - first)[tube], tube


@numba.njit(cache=True)
def _march(
    field: np.ndarray, rays: np.ndarray, ahead: np.ndarray, start: np.ndarray, stop: np.ndarray, step: float
) -> np.ndarray:
    hits = np.empty_like(start)
    for ray in range(len(rays)):
        hits[ray], t, before = np.inf, start[ray], 0.0
        while t < stop[ray]:
            x = min(max(rays[ray, 0] + t * ahead[0], 0.0), field.shape[0] - 2.0)
            y = min(max(rays[ray, 1] + t * ahead[1], 0.0), field.shape[1] - 2.0)
            z = min(max(rays[ray, 2] + t * ahead[2], 0.0), field.shape[2] - 2.0)
            i, j, k = int(x), int(y), int(z)
            x, y, z, value = x - i, y - j, z - k, 0.0
            for a in range(2):
                for b in range(2):
                    along = (1 - z) * field[i + a, j + b, k] + z * field[i + a, j + b, k + 1]
                    value += (x if a else 1 - x) * (y if b else 1 - y) * along
            if value > 127.5:
                hits[ray] = max(start[ray], t - step * (value - 127.5) / (value - before))
                break
            t, before = t + step, value
    return hits


@numba.njit(cache=True)
def _splat(centres: np.ndarray, radii: np.ndarray, depth: np.ndarray, owner: np.ndarray) -> None:
    for ball in range(len(radii)):
        x, y, z, radius = centres[ball, 0], centres[ball, 1], centres[ball, 2], radii[ball]
        for row in range(max(int(y - radius), 0), min(int(y + radius) + 1, depth.shape[0])):
            for column in range(max(int(x - radius), 0), min(int(x + radius) + 1, depth.shape[1])):
                inside = radius * radius - (column - x) ** 2 - (row - y) ** 2
                if inside > 0 and z - math.sqrt(inside) < depth[row, column]:
                    depth[row, column], owner[row, column] = z - math.sqrt(inside), ball
