"""Minkowski functionals of the pore space, eroded and dilated."""

import itertools
import math
from collections.abc import Sequence

import torch

from torchpore.core.batch import batched
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium, MediumLike, as_medium, cubic_step
from torchpore.core.record import Record
from torchpore.core.tracing import traced_descriptor
from torchpore.core.units import Length, parse_position
from torchpore.morphology.erosion import erode, reach
from torchpore.statistics.windows import SLAB, total, wrap


class MinkowskiFunctionals(Record):
    """Densities, per unit volume of sample (per unit area in 2-D), with one entry for each radius.

    Attributes
    ----------
    radius : (n,) tensor
        In ``unit``. Negative ones erode the pore space and positive ones dilate it.
    volume : (n,) tensor
        The porosity.
    surface : (n,) tensor
        The area of the walls in 3-D, their length in 2-D.
    curvature : (n,) tensor or None
        The integral of mean curvature, in 3-D.
    euler : (n,) tensor
        The Euler number, with pores connected through faces.
    unit : str
    """

    radius: torch.Tensor
    volume: torch.Tensor
    surface: torch.Tensor
    curvature: torch.Tensor | None
    euler: torch.Tensor
    unit: str


@batched
@traced_descriptor
def minkowski_functionals(medium: MediumLike, *, radii: Sequence[Length] | None = None) -> MinkowskiFunctionals:
    """Volume, surface, mean curvature and Euler number of the pore space after erosion or dilation by balls.

    Surface and curvature come from lines and planes along the axes, which is unbiased for isotropic walls.
    Only cells whose ball lies wholly in the sample count. For a soft medium each value is the mean over all the
    levels at which it could be cut, and gradients pass through it.

    Parameters
    ----------
    medium : Medium or array, 2-D or 3-D, with equal voxel sides
    radii : sequence of lengths, optional
        In the medium's unit; negative ones erode. By default −3 to 3 voxels.

    Returns
    -------
    MinkowskiFunctionals
        Each functional at each radius, for a unit of the sample's volume.

    References
    ----------
    Arns, Knackstedt and Mecke, "Characterisation of irregular spatial structures by parallel sets and integral
    geometric measures".

    Examples
    --------
    >>> import torch, torchpore as tp
    >>> ring = torch.zeros(10, 10, dtype=bool)
    >>> ring[2:7, 2:7], ring[4, 4] = True, False
    >>> (100 * tp.minkowski_functionals(tp.Medium(ring, periodic=True), radii=[0, 1]).euler).round().tolist()
    [0.0, 1.0]
    """
    medium = as_medium(medium)
    step = cubic_step(medium, "minkowski_functionals")
    radii = [step * index for index in range(-3, 4)] if radii is None else radii
    lengths = [parse_position(radius, name="radius") for radius in radii]
    if not lengths:
        raise InputError("radii is empty: give at least one, such as 0")
    rows = torch.stack([_cell_fractions(medium, length / step) for length in lengths])
    volume, edges, squares = rows[:, 0], rows[:, 1], rows[:, 2]
    crossings, plane_euler = 2 * (volume - edges) / step, (volume - 2 * edges + squares) / step**2
    radius = torch.tensor(lengths, dtype=torch.float64, device=medium.device)
    if medium.ndim == 2:
        return MinkowskiFunctionals(radius, volume, math.pi / 2 * crossings, None, plane_euler, medium.unit)
    euler = (volume - 3 * edges + 3 * squares - rows[:, 3]) / step**3
    return MinkowskiFunctionals(radius, volume, 2 * crossings, 2 * math.pi * plane_euler, euler, medium.unit)


def _cell_fractions(medium: Medium, radius: float) -> torch.Tensor:
    """The fractions of voxels, pairs, squares and cubes that are wholly pore, after dilation by ``radius`` voxels."""
    ndim, ones = medium.ndim, (1.0,) * medium.ndim
    margin = reach(abs(radius), ones)[0]
    if min(medium.shape) < (margin + 1 if medium.periodic else 2 * margin + 2):
        raise InputError(f"a radius of {abs(radius):g} voxels leaves nothing of a medium shaped {medium.shape}")

    halo = 2 * margin + 1
    layers = torch.arange(medium.shape[0] - halo * (not medium.periodic), device=medium.device)

    def prepared(values: torch.Tensor, rows: torch.Tensor, grow: bool) -> torch.Tensor:
        values = values.index_select(0, torch.cat([rows, rows[-1] + 1 + torch.arange(halo).to(rows)]) % len(values))
        for axis in range(1, ndim * medium.periodic):
            values = wrap(values, axis, halo)
        return erode(values, abs(radius), ones, torch.maximum if grow else torch.minimum)

    def cell(values: torch.Tensor, spans: Sequence[bool]) -> torch.Tensor:
        for axis, spanned in enumerate(spans):
            near, far = (values.narrow(axis, start, values.shape[axis] - 1) for start in (0, 1))
            values = torch.minimum(near, far) if spanned else near
        return values

    kinds, sums, cells = list(itertools.product((False, True), repeat=ndim)), [], []
    for rows in layers.split(max(4 * halo, SLAB // math.prod(medium.shape[1:]))):
        pore = prepared(medium.pore, rows, radius > 0)
        window = cell(prepared(medium.valid, rows, False), kinds[-1]) if medium.masked else None
        sums.append(torch.stack([total(cell(pore, spans), window) for spans in kinds]))
        cells.append(cell(pore, kinds[0]).numel() if window is None else int(window.count_nonzero()))
    shares = torch.stack(sums).sum(0) / sum(cells)
    return torch.stack([shares[[sum(spans) == order for spans in kinds]].mean() for order in range(ndim + 1)])
