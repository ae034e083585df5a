"""The distance from each point of a grid to the surfaces of its two nearest grains."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import torch
from numba.extending import overload, register_jitable

from torchpore.geometry.grains import Grains

REACH = 0.35
"""Distances are followed this many diameters out from a grain, and are capped there."""

# A cube cut by an octahedron (14 faces), scaled to the volume of the unit ball.
_CUBE, _OCTAHEDRON = np.float32(1.1376), np.float32(0.6029)
_LANES = 16


def larger(first: Any, second: Any) -> Any:
    """The larger of two tensors or, in compiled code, of two numbers; one formula then serves both."""
    return torch.maximum(first, second)


def _length(square: Any) -> Any:
    return (square + 1e-12).sqrt()


@overload(larger, inline="always")
def _larger_number(first: Any, second: Any) -> Callable[..., Any]:
    def compiled(first: Any, second: Any) -> Any:
        return max(first, second)

    return compiled


@overload(_length, inline="always")
def _length_number(square: Any) -> Callable[..., Any]:
    def compiled(square: Any) -> Any:
        return np.sqrt(square)

    return compiled


@register_jitable(inline="always")
def _size(x: Any, y: Any, z: Any, angularity: Any) -> Any:
    """The radius of the grain whose surface passes through a point: a ball's, blended with a polyhedron's."""
    x, y, z = abs(x), abs(y), abs(z)
    ball = _length(x * x + y * y + z * z)
    return ball + angularity * (larger(larger(larger(x, y), z) * _CUBE, (x + y + z) * _OCTAHEDRON) - ball)


def grain_distances(grains: Grains, shape: tuple[int, ...], origins: np.ndarray, steps: np.ndarray) -> torch.Tensor:
    """The nearest and the second nearest distance, negative inside a grain, shaped (2, grids, *shape).

    ``shape`` has three axes; ``origins`` and ``steps`` are (grids, 3). Gradients reach the grains.
    """
    centres, frames, radii, angularity = (part.detach().numpy() for part in grains[:4])
    extents = np.linalg.norm(np.linalg.inv(frames), axis=2) * np.maximum(radii + REACH, 1e-9)[:, None]
    extents *= 1 + 0.15 * angularity  # corners stand out
    wanted = torch.is_grad_enabled() and any(part.requires_grad for part in grains[:4])
    distances = np.full((2, len(origins), *shape), REACH, np.float32)
    owners = np.zeros(distances.shape if wanted else (2, 0, 0, 0, 0), np.int32)
    _splat(distances, owners, centres, frames, radii, extents, np.float32(angularity), grains.box, origins, steps)
    values = torch.from_numpy(distances)
    if not wanted:
        return values
    # The search is discrete. Its two winners are measured again in torch, for the gradient alone.
    cells = np.moveaxis(np.indices(shape, np.float32), 0, -1)
    points = torch.from_numpy(origins[:, None, None, None] + cells * steps[:, None, None, None]).float()
    owner, box = torch.from_numpy(owners).long(), torch.from_numpy(grains.box).float()
    offset = points - grains.centres.float()[owner]
    offset = offset - box * (offset.detach() / box).round()
    local = (grains.frames.float()[owner] * offset.unsqueeze(-2)).sum(-1)
    x, y, z = local.unbind(-1)
    again = _size(x, y, z, grains.angularity.float()) - grains.radii.float()[owner]
    return values + (again - again.detach()) * (values < REACH)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _splat(
    distances: np.ndarray,
    owners: np.ndarray,
    centres: np.ndarray,
    frames: np.ndarray,
    radii: np.ndarray,
    extents: np.ndarray,
    angularity: np.float32,
    box: np.ndarray,
    origins: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Offer each grain, and each of its periodic images, to the voxels within its extents."""
    shape, place = distances.shape[2:], np.empty(3)
    first, count, low, high = np.empty(3, np.int64), np.empty(3, np.int64), np.empty(3, np.int64), np.empty(3, np.int64)
    for grid in range(len(origins)):
        step = steps[grid]
        for grain in range(len(centres)):
            extent, frame, radius = extents[grain], frames[grain], np.float32(radii[grain])
            for k in range(3):
                ahead = centres[grain, k] - origins[grid, k]
                first[k] = np.ceil((-extent[k] - ahead) / box[k])
                count[k] = np.floor(((shape[k] - 1) * step[k] + extent[k] - ahead) / box[k]) + 1 - first[k]
            for image in range(count[0] * count[1] * count[2]):
                rest = image
                for k in range(3):
                    place[k] = centres[grain, k] - origins[grid, k] + (first[k] + rest % count[k]) * box[k]
                    rest //= count[k]
                    low[k] = max(0, np.ceil((place[k] - extent[k]) / step[k]))
                    high[k] = min(shape[k], np.floor((place[k] + extent[k]) / step[k]) + 1)
                # Rows of whole vector registers run several times faster than rows of their exact length.
                length = min(shape[2], (high[2] - low[2] + _LANES - 1) // _LANES * _LANES)
                start = min(low[2], shape[2] - length)
                dx, dy = np.float32(frame[0, 2] * step[2]), np.float32(frame[1, 2] * step[2])
                dz, w = np.float32(frame[2, 2] * step[2]), start * step[2] - place[2]
                for i in range(low[0], high[0]):
                    for j in range(low[1], high[1]):
                        u, v = i * step[0] - place[0], j * step[1] - place[1]
                        x = np.float32(frame[0, 0] * u + frame[0, 1] * v + frame[0, 2] * w)
                        y = np.float32(frame[1, 0] * u + frame[1, 1] * v + frame[1, 2] * w)
                        z = np.float32(frame[2, 0] * u + frame[2, 1] * v + frame[2, 2] * w)
                        near, second = distances[0, grid, i, j, start:], distances[1, grid, i, j, start:]
                        for n in range(length if owners.size else 0):
                            t = np.float32(np.int32(n))
                            distance = _size(x + dx * t, y + dy * t, z + dz * t, angularity) - radius
                            if distance < second[n]:
                                closest = distance < near[n]
                                owners[1, grid, i, j, start + n] = owners[0, grid, i, j, start + n]
                                owners[0 if closest else 1, grid, i, j, start + n] = grain
                        for n in range(length):
                            t = np.float32(np.int32(n))
                            distance, nearest = _size(x + dx * t, y + dy * t, z + dz * t, angularity) - radius, near[n]
                            near[n], second[n] = min(nearest, distance), min(second[n], max(nearest, distance))
