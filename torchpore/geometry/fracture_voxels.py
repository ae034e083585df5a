"""Fractures and traces as voxels that stay connected through their faces."""

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from torchpore.core.arguments import check_shape
from torchpore.core.errors import InputError, warn
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium
from torchpore.core.units import Spacing, format_length, parse_length, parse_spacing
from torchpore.geometry.fractures import FractureNetwork
from torchpore.geometry.traces import Traces
from torchpore.geometry.windows import as_coordinates, outline_mask


def voxelise_fractures(
    network: FractureNetwork, shape: Sequence[int] | None = None, *, spacing: Spacing = None, aperture: Any = None
) -> Medium:
    """Open fractures in solid rock. ``aperture`` is one length, one for each fracture, or None for the thinnest."""
    box = network.box.numpy()
    sizes, steps = _grid(box[1] - box[0], shape, spacing)
    normals = network.normals.numpy() * steps
    widths = _widths(aperture, len(network), np.abs(normals).sum(1), np.arange(len(network)), network.unit)
    pore = np.zeros(sizes, dtype=bool)
    _draw(pore, (network.vertices.numpy() - box[0]) / steps, normals, widths)
    if aperture is None and (filled := np.count_nonzero(pore) / pore.size) > 0.5:
        warn(f"the grid is too coarse for these fractures, which fill {filled:.0%} of it: use smaller voxels")
    return Medium(pore, spacing=steps.tolist() if network.unit == "m" else None)


def voxelise_traces(
    traces: Traces, shape: Sequence[int] | None = None, *, spacing: Spacing = None, aperture: Any = None
) -> Medium:
    """A map as an image whose axes 0 and 1 are x and y. What lies outside the window is masked."""
    window, segments = traces.window.numpy(), traces.segments.numpy()
    sizes, steps = _grid(np.ptp(window, axis=0), shape, spacing)
    along = segments[:, 1] - segments[:, 0]
    real = along.any(1)
    normals = along[real, ::-1] * (-1, 1) / np.linalg.norm(along[real], axis=1, keepdims=True) * steps
    owner = np.repeat(np.arange(len(traces)), np.diff(traces.offsets.numpy()) - 1)[real]
    widths = _widths(aperture, len(traces), np.abs(normals).sum(1), owner, traces.unit)
    walls = np.zeros((len(normals), 4, 3))
    walls[..., :2], walls[:, 2:, 2] = ((segments[real] - window.min(0)) / steps)[:, [0, 1, 1, 0]], 1
    pore = np.zeros((*sizes, 1), dtype=bool)
    _draw(pore, walls, np.pad(normals, ((0, 0), (0, 1))), widths)
    valid = pore[..., 0] | outline_mask(window, sizes, steps)
    return Medium(pore[..., 0], spacing=steps.tolist() if traces.unit == "m" else None, valid=valid)


def _grid(sides: np.ndarray, shape: Sequence[int] | None, spacing: Spacing) -> tuple[tuple[int, ...], np.ndarray]:
    """A given spacing is kept, and the grid stops short of the far faces by less than a voxel."""
    lengths = parse_spacing(spacing, len(sides))
    if (shape is None) == (lengths is None):
        raise InputError("give either shape= or spacing=: the box fixes the other")
    if not sides.all():
        raise InputError("the traces lie on one line, so their window has no area: give Traces a window=")
    sizes = check_shape([int(n + 1e-6) or 1 for n in sides / lengths] if shape is None else shape, ndims=(len(sides),))
    grid = f"a grid of {' × '.join(map(str, sizes))} voxels"
    if min(sizes) < 2:
        raise InputError(f"{grid} is too coarse for the box: use smaller voxels")
    require_memory(math.prod(sizes) * (1 if len(sides) == 3 else 5), grid, "use larger voxels")
    return sizes, sides / sizes if lengths is None else np.array(lengths)


def _widths(aperture: Any, count: int, thinnest: np.ndarray, owner: np.ndarray, unit: str) -> np.ndarray:
    """Each sheet's thickness: its aperture, or the least with which voxels meet in faces at its orientation."""
    if aperture is None:
        return thinnest
    if np.ndim(aperture) == 0:
        apertures = np.full(count, parse_length(aperture, name="aperture"))
    elif (apertures := as_coordinates(aperture, "aperture")).shape != (count,) or (apertures <= 0).any():
        raise InputError(f"aperture must be one length, or {count} positive ones: one for each fracture")
    ratio = thinnest / apertures[owner]
    if widened := len(np.unique(owner[ratio > 1 + 1e-6])):
        warn(
            f"{widened} of {count} fractures are too thin for the grid and were widened "
            f"up to {ratio.max():.3g} times to stay connected, which overstates flow by the cube of that: use voxels "
            f"below {format_length(apertures.min() / math.sqrt(3), unit)}"
        )
    return np.maximum(apertures[owner], thinnest)


@numba.njit(cache=True)
def _draw(pore: np.ndarray, polygons: np.ndarray, normals: np.ndarray, widths: np.ndarray) -> None:
    """Open a run of voxels in each column that a polygon touches, along the axis nearest to its normal.

    Those columns meet in faces. The runs of two neighbours overlap by a voxel because a width is at least the sum
    of the normal's components, which are given per voxel. So each fracture is one face-connected cluster.
    """
    voxels, strides = pore.reshape(-1), (pore.shape[1] * pore.shape[2], pore.shape[2], 1)
    for index in range(len(polygons)):
        corners, normal = polygons[index], normals[index]
        w = 0 if abs(normal[0]) >= abs(normal[1]) else 1
        w = w if abs(normal[w]) >= abs(normal[2]) else 2
        u, v, half = (w + 1) % 3, (w + 2) % 3, widths[index] / abs(normal[w]) / 2
        for i in range(max(0, math.floor(corners[:, u].min())), min(pore.shape[u], math.ceil(corners[:, u].max()))):
            low, high = _span(corners, u, v, i)
            for j in range(max(0, math.floor(low)), min(pore.shape[v], math.ceil(high))):
                rise = normal[u] * (i + 0.5 - corners[0, u]) + normal[v] * (j + 0.5 - corners[0, v])
                # The small shift settles ties the same way in every column.
                middle = corners[0, w] - rise / normal[w] - 0.5 - 1e-7
                for k in range(max(0, math.ceil(middle - half)), min(pore.shape[w], math.ceil(middle + half))):
                    voxels[i * strides[u] + j * strides[v] + k * strides[w]] = True


@numba.njit(cache=True)
def _span(corners: np.ndarray, u: int, v: int, row: int) -> tuple[float, float]:
    """The range of coordinate v that a convex polygon covers while its coordinate u is in [row, row + 1]."""
    low, high = 1e15, -1e15
    for corner in range(len(corners)):
        a, b = corners[corner - 1], corners[corner]
        if a[u] != b[u] and min(a[u], b[u]) <= row + 1 and max(a[u], b[u]) >= row:
            for edge in (row, row + 1):
                value = a[v] + (b[v] - a[v]) * min(max((edge - a[u]) / (b[u] - a[u]), 0.0), 1.0)
                low, high = min(low, value), max(high, value)
    return low, high
