"""The area of the pore wall in a unit of bulk volume."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.spatial import SphericalVoronoi

from torchpore.core.arguments import check_choice
from torchpore.core.batch import batched
from torchpore.core.medium import Medium, MediumLike, as_medium
from torchpore.core.tracing import traced_descriptor
from torchpore.statistics.pairs import piece_rows
from torchpore.statistics.windows import total


@batched
@traced_descriptor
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
    terms = []
    for offset, weight in directions:
        changes, pairs = wall_crossings(medium, offset, lambda near, far: (near - far).abs())
        terms.append(changes / pairs.clamp_min(1) * (weight / math.hypot(*np.multiply(offset, medium.steps))))
    return torch.stack(terms).sum().to(medium.pore.dtype if medium.soft else torch.float64)


@functools.lru_cache(maxsize=32)
def _crofton_weights(steps: tuple[float, ...]) -> list[tuple[tuple[int, ...], float]]:
    """Each direction to a neighbour, with its share of all directions times the constant of Crofton's formula."""
    offsets = [offset for offset in itertools.product((-1, 0, 1), repeat=len(steps)) if offset > (0,) * len(steps)]
    vectors = np.multiply(offsets, steps)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    cells = SphericalVoronoi(np.concatenate([vectors, -vectors])).calculate_areas()[: len(offsets)]
    return list(zip(offsets, (cells / cells.sum() * (2 if len(steps) == 3 else math.pi / 2)).tolist(), strict=True))


def wall_crossings(medium: Medium, offset: Sequence[int], unlike: Callable) -> tuple[torch.Tensor, torch.Tensor]:
    """Of the pairs of cells ``offset`` apart: how many lie on two sides of a wall, and how many there are.

    ``unlike`` says how far a pair of soft cells does. The offset along axis 0 is not negative.
    """
    size, rows = len(medium.pore), piece_rows(medium.pore, math.prod(medium.shape[1:]))
    changes, pairs = torch.zeros(2, dtype=torch.float64, device=medium.device).unbind()
    last = size if medium.periodic else size - offset[0]

    def ends(array: torch.Tensor, start: int) -> tuple[torch.Tensor, torch.Tensor]:
        near, ahead = array.narrow(0, start, min(rows, last - start)), start + offset[0]
        if ahead + len(near) > size:
            far = array.index_select(0, torch.arange(ahead, ahead + len(near), device=array.device) % size)
        else:
            far = array.narrow(0, ahead, len(near))
        for axis, step in enumerate(offset):
            if axis and step and medium.periodic:
                far = far.roll(-step, axis)
            elif axis and step:
                length = array.shape[axis] - abs(step)
                near, far = near.narrow(axis, max(-step, 0), length), far.narrow(axis, max(step, 0), length)
        return near, far

    for start in range(0, last, rows):
        change = (unlike if medium.soft else torch.bitwise_xor)(*ends(medium.pore, start))
        inside = torch.logical_and(*ends(medium.valid, start)) if medium.masked else None
        changes = changes + total(change, inside)
        pairs = pairs + (change.numel() if inside is None else inside.count_nonzero())
    return changes, pairs
