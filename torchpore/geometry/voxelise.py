"""Turning geometry into voxels."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchpore.core.arguments import check_shape
from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium
from torchpore.core.units import Spacing, parse_spacing
from torchpore.geometry.fracture_voxels import voxelise_fractures, voxelise_traces
from torchpore.geometry.packing import Packing


@functools.singledispatch
def voxelise(geometry: Any, shape: Sequence[int] | None = None, *, spacing: Spacing = None, **options: Any) -> Medium:
    """The pore space of a packing or a fracture network, on a grid that fills its box.

    Parameters
    ----------
    geometry : Packing, FractureNetwork or Traces
    shape : three ints, optional
    spacing : length or sequence of lengths, optional
        Give one of the two. A periodic box must hold whole voxels, so its spacing is adjusted by up to half a voxel
        over the box.
    **options
        For fractures and traces, ``aperture``: one length, one for each, or by default the thinnest that stays open.

    Returns
    -------
    Medium
        The pore space between the spheres, or inside the fractures.

    Examples
    --------
    >>> import torchpore as tp
    >>> tp.voxelise(tp.pack_spheres("200um", count=100, seed=0), (40, 40, 40)).periodic
    True
    """
    raise InputError(f"cannot voxelise a {type(geometry).__name__}: give a Packing, a FractureNetwork or Traces")


voxelise.register(voxelise_fractures)
voxelise.register(voxelise_traces)


@voxelise.register
def _voxelise_packing(packing: Packing, shape: Sequence[int] | None = None, *, spacing: Spacing = None) -> Medium:
    """A voxel is solid when its centre lies in a sphere."""
    box, lengths = np.array(packing.box), parse_spacing(spacing, 3)
    if (shape is None) == (lengths is None):
        raise InputError("give either shape= or spacing=: the packing's box fixes the other")
    sizes = check_shape(np.maximum(np.rint(box / lengths), 1).astype(int) if shape is None else shape, ndims=(3,))
    steps = box / sizes if lengths is None or packing.periodic else np.array(lengths)
    require_memory(math.prod(sizes), f"a grid of {' × '.join(map(str, sizes))} voxels", "use larger voxels")
    pore = np.ones(sizes, dtype=bool)
    centres, radii = packing.centres.cpu().numpy(), packing.diameters.cpu().numpy()[:, None] / 2
    centres = centres % box if packing.periodic else centres
    for image in itertools.product((-1, 0, 1) if packing.periodic else (0,), repeat=3):
        moved = centres + box * image
        low = np.maximum(np.ceil((moved - radii) / steps - 0.5), 0).astype(int)
        high = np.minimum(np.floor((moved + radii) / steps + 0.5), sizes).astype(int)
        for i in np.flatnonzero((high > low).all(1)):
            x, y, z = (((np.arange(low[i, k], high[i, k]) + 0.5) * steps[k] - moved[i, k]) ** 2 for k in range(3))
            pore[tuple(map(slice, low[i], high[i]))] &= z > (radii[i] ** 2 - x[:, None] - y)[..., None]
    return Medium(pore, spacing=steps.tolist() if packing.unit == "m" else None, periodic=packing.periodic)
