"""Drawing realisations of a model in a box that suits it, and solving them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import torch

from torchpore.core.medium import Medium
from torchpore.fields.threshold import threshold
from torchpore.inference.evidence import REPRESENTATIVE
from torchpore.models.base import Model
from torchpore.networks.extract import extract_network
from torchpore.transport.properties import formation_factor, permeability
from torchpore.transport.tensors import conductivity_tensor, permeability_tensor

_COARSEST_TABLE = 5.0
"""A table is never drawn with fewer voxels to a decay length."""
_LENGTHS = (15, 36)
"""The least and the most side of the box in decay lengths: about three grains, and seven."""
_SIDES = (96, 256)
TOLERANCE = 1e-2
"""Of each solve: well below the scatter between realisations."""
FLOW_TOLERANCE = 3e-2
"""Stokes flow's estimate of its own error is cautious: in periodic beds of grains this leaves K off by about 0.3 %."""


class Effort(NamedTuple):
    """How much is spent on realisations.

    Attributes
    ----------
    finest : float
        The most voxels to a decay length.
    work : two floats
        The least and the most pore voxels in a box. Tight rocks, which scatter most, thus get the largest boxes.
    least, most : int
        Realisations.
    """

    finest: float
    work: tuple[float, float]
    least: int
    most: int


USUAL, QUICK = Effort(8.5, (1.35e6, 2.2e6), 3, 8), Effort(6.0, (3e5, 3e5), 1, 3)


class Box(NamedTuple):
    """A periodic grid; ``voxel`` is in metres, or in the input's pixels when it has no spacing."""

    shape: tuple[int, ...]
    voxel: float

    def steps(self, model: Model) -> tuple[float, ...]:
        """The sides of a voxel in a model's pixels."""
        return (self.voxel / (model.spacing or 1.0),) * 3


class Solved(NamedTuple):
    """K in the input's unit, and the conductivity 1/F. The last dimension of each is the axis."""

    permeability: torch.Tensor
    conductivity: torch.Tensor

    @classmethod
    def stack(cls, each: Iterable["Solved"]) -> "Solved":
        """Of several realisations, which are the first dimension."""
        return cls(*map(torch.stack, zip(*each, strict=True)))


def chance(values: torch.Tensor) -> float:
    """The relative standard error of the mean of (realisations, axes); infinite if nothing has flowed yet.

    Few realisations can agree by luck, so their axes are counted as well.
    """
    flows, count = (values / values.mean()).cpu(), len(values)
    variance = flows.var() / 3 if count == 1 else flows.mean(1).var().maximum(flows.var(0).mean() / 3)
    return math.sqrt(variance.nan_to_num(math.inf) / count)


class Sampling(NamedTuple):
    """Realisations are drawn from ``seeds``: at ``least`` so many, then until K's `chance` is under ``enough``."""

    seeds: Sequence[int]
    least: int
    enough: float

    def run(self, solve_one: Callable[[int], Solved], seeds: Iterable[int] | None = None) -> Solved:
        """Their `Solved.stack`. ``seeds`` may be its own in a progress bar."""
        each = []
        for seed in self.seeds if seeds is None else seeds:
            each.append(solve_one(seed))
            if len(each) >= self.least and chance(Solved.stack(each).permeability) < self.enough:
                break
        return Solved.stack(each)


def choose_voxel(pixel: float, decay_length: float, effort: Effort, *, table: bool) -> float:
    """The input's own pixel, if that is not needlessly fine."""
    voxel = pixel if pixel >= decay_length / effort.finest else float(f"{decay_length / effort.finest:.3g}")
    return min(voxel, float(f"{decay_length / _COARSEST_TABLE:.3g}")) if table else voxel


def choose_shape(decay_voxels: float, porosity: float, coverage: float, effort: Effort) -> tuple[int, ...]:
    """The cube that the effort allows, if that is neither too few decay lengths wide nor needlessly many.

    The work goes with the sections' `Evidence.coverage`: the error of a small field hides what a larger box would gain.
    """
    work = min(max(effort.work[1] * coverage / REPRESENTATIVE, effort.work[0]), effort.work[1])
    least, most = (lengths * decay_voxels for lengths in _LENGTHS)
    side = min(max((work / (porosity + 0.04)) ** (1 / 3), least), most)
    return (min(max(16 * round(side / 16), _SIDES[0]), _SIDES[1]),) * 3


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
        flows = (
            permeability_tensor(volume, tolerance=FLOW_TOLERANCE).value.diagonal() if flow else conduction * math.nan
        )
    else:
        network = extract_network(volume, method=solver)
        flows = torch.stack([permeability(network, axis).value for axis in range(3)])
        conduction = 1 / torch.stack([formation_factor(network, axis).value for axis in range(3)])
    return Solved(flows.detach().double() * (1 if volume.spacing else box.voxel**2), conduction.detach().double())
