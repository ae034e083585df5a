"""The area of the pore wall in a unit of bulk volume."""

import functools
import itertools
import math

import numpy as np
import torch
from scipy.spatial import SphericalVoronoi

from torchpore.core.arguments import check_choice
from torchpore.core.medium import Medium, MediumLike, as_medium
from torchpore.statistics.pairs import piece_rows


def specific_surface(medium: MediumLike, *, method: str = "crofton") -> torch.Tensor:
    """Wall area per bulk volume; for a section, perimeter per area.

    A section of an isotropic rock gives the rock's value when multiplied by 4/π. The faces of the grid and the
    rim of a mask are not walls. A soft medium gives the mean over all its level sets, with gradients.

    Parameters
    ----------
    medium : Medium or array, 2-D or 3-D
    method : {"crofton", "faces"}
        ``"crofton"`` counts how often lines in 13 directions (4 in a section) cross the wall, and converges to
        the area of a smooth surface. ``"faces"`` adds up voxel faces, which is 1.5 times that for a sphere.

    Returns
    -------
    0-d tensor
        In 1/m, or in 1/voxel without a spacing.

    References
    ----------
    Ohser and Mücklich (2000), "Statistical Analysis of Microstructures in Materials Science".

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> disc = np.hypot(*np.mgrid[-50:50, -50:50]) < 30
    >>> round(float(tp.specific_surface(disc)) * 100**2 / (2 * np.pi * 30), 1)
    1.0
    """
    medium = as_medium(medium)
    if check_choice(method, ("crofton", "faces"), name="method") == "faces":
        directions = [(tuple(int(a == axis) for a in range(medium.ndim)), 1.0) for axis in range(medium.ndim)]
    else:
        directions = _crofton_weights(medium.steps)
    terms = [
        _crossings(medium, offset) * (weight / math.hypot(*np.multiply(offset, medium.steps)))
        for offset, weight in directions
    ]
    return torch.stack(terms).sum().to(medium.pore.dtype if medium.soft else torch.float64)


@functools.lru_cache(maxsize=32)
def _crofton_weights(steps: tuple[float, ...]) -> list[tuple[tuple[int, ...], float]]:
    """Each direction to a neighbour, with its share of all directions times the constant of Crofton's formula."""
    offsets = [offset for offset in itertools.product((-1, 0, 1), repeat=len(steps)) if offset > (0,) * len(steps)]
    vectors = np.multiply(offsets, steps)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    cells = SphericalVoronoi(np.concatenate([vectors, -vectors])).calculate_areas()[: len(offsets)]
    return list(zip(offsets, (cells / cells.sum() * (2 if len(steps) == 3 else math.pi / 2)).tolist(), strict=True))


def _crossings(medium: Medium, offset: tuple[int, ...]) -> torch.Tensor:
    """The share of the pairs of cells ``offset`` apart that lie on two sides of a wall."""
    rows, size = piece_rows(medium.pore, medium.pore.numel() // len(medium.pore)), len(medium.pore)
    last = size if medium.periodic else size - offset[0]
    changes, pairs = (torch.zeros((), dtype=torch.float64, device=medium.device) for _ in range(2))
    for start in range(0, last, rows):
        count = min(rows, last - start)
        near, far = _ends(medium.pore, offset, start, count, medium.periodic)
        change = (near - far).abs() if medium.soft else near ^ far
        if medium.masked:
            inside = torch.logical_and(*_ends(medium.valid, offset, start, count, medium.periodic))
            change = change * inside
        pairs = pairs + (inside.count_nonzero() if medium.masked else change.numel())
        changes = changes + (change.sum() if medium.soft else change.count_nonzero())
    return changes / pairs.clamp_min(1)


def _ends(
    array: torch.Tensor, offset: tuple[int, ...], start: int, count: int, periodic: bool
) -> tuple[torch.Tensor, torch.Tensor]:
    """The two ends of every pair that begins in ``count`` slices from ``start``."""
    near = array.narrow(0, start, count)
    if start + offset[0] + count > len(array):
        far = torch.cat([array.narrow(0, start + 1, count - 1), array.narrow(0, 0, 1)])
    else:
        far = array.narrow(0, start + offset[0], count)
    for axis, step in enumerate(offset):
        if axis and step and periodic:
            far = far.roll(-step, axis)
        elif axis and step:
            length = array.shape[axis] - 1
            near, far = near.narrow(axis, int(step < 0), length), far.narrow(axis, int(step > 0), length)
    return near, far
