"""Drawing realisations of a model in a box that suits it, and solving them."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch

from torchpore.core.arguments import check_shape
from torchpore.core.medium import Medium
from torchpore.fields.threshold import threshold
from torchpore.models.base import Model
from torchpore.networks.extract import extract_network
from torchpore.transport.properties import formation_factor, permeability
from torchpore.transport.tensors import conductivity_tensor, permeability_tensor

_FINEST, _COARSEST_TABLE = 8.5, 5.0
"""Voxels to a decay length: more add little but time, and a table is never drawn with fewer."""
_LENGTHS = 36
"""The side of the box in decay lengths: about seven grains."""
_SIDES = (96, 256)
_WORK = 1.4e7
"""Pore voxels solved in all, which sets the number of realisations."""
TOLERANCE = 1e-2
"""Of each solve: a tenth of the scatter between realisations."""


class Box(NamedTuple):
    """A periodic grid; ``voxel`` is in metres, or in the input's pixels when it has no spacing."""

    shape: tuple[int, ...]
    voxel: float

    def steps(self, model: Model) -> tuple[float, ...]:
        """The sides of a voxel in a model's pixels."""
        return (self.voxel / (model.spacing or 1.0),) * 3

    def realisations(self, porosity: float) -> int:
        """As many as a fixed amount of work allows. Tight rocks, which scatter most, get the most."""
        return max(3, min(8, round(_WORK / (math.prod(self.shape) * (porosity + 0.04)))))


class Solved(NamedTuple):
    """K in the input's unit, and the conductivity 1/F. The last dimension of each is the axis."""

    permeability: torch.Tensor
    conductivity: torch.Tensor

    @classmethod
    def stack(cls, each: Iterable["Solved"]) -> "Solved":
        """Of several realisations, which are the first dimension."""
        return cls(*map(torch.stack, zip(*each, strict=True)))


def choose_box(
    pixel: float, decay_length: float, *, table: bool, shape: Sequence[int] | None = None, voxel: float | None = None
) -> Box:
    """Unless they are given: the input's own pixel, if that is not needlessly fine, and many decay lengths a side."""
    if voxel is None:
        voxel = pixel if pixel >= decay_length / _FINEST else float(f"{decay_length / _FINEST:.3g}")
        voxel = min(voxel, float(f"{decay_length / _COARSEST_TABLE:.3g}")) if table else voxel
    side = min(max(16 * round(_LENGTHS * decay_length / voxel / 16), _SIDES[0]), _SIDES[1])
    return Box((side,) * 3 if shape is None else check_shape(shape, ndims=(3,)), voxel)


def draw_field(model: Model, box: Box, seed: int) -> torch.Tensor:
    """The model's field in the box."""
    return model(box.shape, box.steps(model), seed)


def draw(model: Model, box: Box, seed: int, porosity: float | None = None, *, micro: bool = False) -> Medium:
    """One hard realisation. Without a spacing, its voxels are ``box.voxel`` of the input's pixels."""
    with torch.no_grad():
        field = draw_field(model, box, seed)
    pore = threshold(field, porosity=porosity or model.porosity).pore
    fine = model._place_micro(field, pore, box.steps(model), seed) if micro else None
    return Medium(pore, model.spacing and box.voxel, periodic=True, micro=fine)


def solve(volume: Medium, box: Box, solver: str = "stokes", *, flow: bool = True) -> Solved:
    """K and 1/F along each axis, on the voxels or on a network. Without ``flow``, K is NaN.

    Voxels are solved with periodic boundaries: sealed sides would lower K by a fifth in a box of this size.
    """
    if solver == "stokes":
        conduction = conductivity_tensor(volume, tolerance=TOLERANCE).value.diagonal()
        flows = permeability_tensor(volume, tolerance=TOLERANCE).value.diagonal() if flow else conduction * math.nan
    else:
        network = extract_network(volume, method=solver)
        flows = torch.stack([permeability(network, axis).value for axis in range(3)])
        conduction = 1 / torch.stack([formation_factor(network, axis).value for axis in range(3)])
    return Solved(flows.detach().double() * (1 if volume.spacing else box.voxel**2), conduction.detach().double())
