"""Drawing realisations of a model in a box that suits it, and solving them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch

from torchpore.core.arguments import check_shape
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.core.units import Length, parse_length
from torchpore.fields.threshold import threshold
from torchpore.models.base import Model
from torchpore.networks.extract import extract_network
from torchpore.transport.properties import formation_factor, permeability
from torchpore.transport.tensors import conductivity_tensor, permeability_tensor

_FINEST, _COARSEST_TABLE = 8.5, 5.0
"""Voxels to a correlation length: more add little but time, and a table is never drawn with fewer."""
_LENGTHS = 36
"""The side of the box in correlation lengths: about seven grains."""
_SIDES = (96, 256)
_WORK = 1.4e7
"""Pore voxels solved in all, which sets the number of realisations."""
TOLERANCE = 1e-2
"""Of each solve: a tenth of the scatter between realisations."""


class Box(NamedTuple):
    """A periodic grid; ``voxel`` is in metres, or in the input's pixels when it has no spacing."""

    shape: tuple[int, ...]
    voxel: float

    def realisations(self, porosity: float) -> int:
        """As many as a fixed amount of work allows. Tight rocks, which scatter most, get the most."""
        return max(3, min(8, round(_WORK / (math.prod(self.shape) * (porosity + 0.04)))))


def choose_box(
    model: Model,
    pixel: float,
    length: float,
    *,
    table: bool,
    shape: Sequence[int] | None = None,
    spacing: Length | None = None,
) -> Box:
    """The input's own resolution unless that is needlessly fine, and a box of many correlation ``length``s."""
    if isinstance(spacing, str) and model.spacing is None:
        raise InputError("the input has no spacing, so a working resolution with a unit has no meaning")
    voxel = pixel if pixel >= length / _FINEST else float(f"{length / _FINEST:.3g}")
    if table:
        voxel = min(voxel, float(f"{length / _COARSEST_TABLE:.3g}"))
    voxel = voxel if spacing is None else parse_length(spacing, name="spacing")
    side = min(max(16 * round(_LENGTHS * length / voxel / 16), _SIDES[0]), _SIDES[1])
    return Box((side,) * 3 if shape is None else check_shape(shape, ndims=(3,)), voxel)


def draw_field(model: Model, box: Box, seed: int) -> torch.Tensor:
    """The model's field in the box."""
    return model(box.shape, (box.voxel / (model.spacing or 1.0),) * 3, seed)


def draw(model: Model, box: Box, seed: int, porosity: float | None = None) -> Medium:
    """One hard realisation. Without a spacing, its voxels are ``box.voxel`` of the input's pixels."""
    with torch.no_grad():
        field = draw_field(model, box, seed)
    return threshold(field, porosity=porosity or model.porosity, spacing=model.spacing and box.voxel, periodic=True)


def solve(volume: Medium, box: Box, method: str = "stokes", *, flow: bool = True) -> torch.Tensor:
    """K in the input's unit and 1/F, along each axis: (2, 3). Without ``flow``, K is NaN.

    Voxels are solved with periodic boundaries: sealed sides would lower K by a fifth in a box of this size.
    """
    if method == "stokes":
        conduction = conductivity_tensor(volume, tolerance=TOLERANCE).value.diagonal()
        flows = permeability_tensor(volume, tolerance=TOLERANCE).value.diagonal() if flow else conduction * math.nan
    else:
        network = extract_network(volume, method=method)
        flows = torch.stack([permeability(network, axis).value for axis in range(3)])
        conduction = 1 / torch.stack([formation_factor(network, axis).value for axis in range(3)])
    return torch.stack([flows.double() * (1 if volume.spacing else box.voxel**2), conduction.double()]).detach()
