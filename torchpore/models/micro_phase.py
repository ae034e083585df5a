"""Where a model's microporous phase lies: on the pores' walls, in patches, or in whole grains."""

import math
from collections.abc import Sequence

import torch

from torchpore.core.errors import InputError
from torchpore.core.seeds import torch_generator
from torchpore.fields.threshold import threshold
from torchpore.models.grain_field import smooth_noise

PATCHES = (0.4, 1.0, 2.5, 6.0)
"""The correlation length of each band of patches, in units of the phase's ``length``."""
_SMOOTHING = 0.6
"""In the same units: enough that roughness does not split a grain."""


class MicroPhase(torch.nn.Module):
    """The microporous phase of a `Model`: the cells outside the open pore with the highest score.

    The score is a weighted sum of standardised parts, so only the weights' ratios matter. Lining with patches is
    clay that fills some pores and spares others.

    Parameters
    ----------
    fraction : float
        Its part of the bulk volume.
    length : float
        The size of the pores, in the model's pixels.
    lining : float
        The weight of nearness to the open pore. A negative one puts the phase deep in the solid.
    grains : float
        The weight of a number drawn for each whole grain.
    patches : four floats
        The weights of random patches 0.4, 1, 2.5 and 6 times ``length`` across.

    Examples
    --------
    >>> import torchpore as tp
    >>> model = tp.GrainModel(porosity=0.15, diameter=16)
    >>> model.micro = tp.MicroPhase(0.1, length=4, lining=1)
    >>> model.sample((40, 40, 50), seed=0)
    Medium(shape=40×40×50, porosity=0.15, microporous=0.1, spacing=none (voxel units), periodic=True)
    """

    fraction: torch.Tensor
    length: torch.Tensor
    weights: torch.Tensor

    def __init__(
        self,
        fraction: float,
        *,
        length: float = 6.0,
        lining: float = 1.0,
        grains: float = 0.0,
        patches: Sequence[float] = (0.0,) * len(PATCHES),
    ) -> None:
        super().__init__()
        weights = [lining, grains, *patches]
        if not (0 <= fraction < 1 and 0 < length < math.inf):
            raise InputError(f"fraction must lie from 0 to below 1 and length above 0, not {fraction} and {length}")
        if len(patches) != len(PATCHES) or not 0 < math.hypot(*weights) < math.inf:
            raise InputError(f"give {len(PATCHES)} weights of patches, all finite, and one weight that is not zero")
        for name, value in (("fraction", fraction), ("length", length), ("weights", weights)):
            self.register_buffer(name, torch.tensor(value, dtype=torch.float64))

    @property
    def shares(self) -> dict[str, float]:
        """How much of the score's variance is ``"lining"``, ``"grains"`` and ``"patches"``."""
        lining, grains, *patches = (self.weights.square() / self.weights.square().sum()).tolist()
        inward = lining * bool(self.weights[0] < 0)  # the depth of the solid is a property of its grains
        return {"lining": lining - inward, "grains": grains + inward, "patches": sum(patches)}

    def forward(self, field: torch.Tensor, pore: torch.Tensor, steps: Sequence[float], seed: int) -> torch.Tensor:
        """The phase beside ``pore``, the highest values of a periodic field whose cells measure ``steps`` pixels."""
        lining, grains, *patches = self.weights.tolist()
        generator, steps = torch_generator(seed), [step / self.length.item() for step in steps]
        score = nearness(field, pore).mul_(lining or 1e-3)  # a little breaks the ties within a grain
        if any(patches):
            score += smooth_noise(dict(zip(PATCHES, patches, strict=True)), field.shape, steps, generator, field.device)
        if grains:
            score.add_(grain_numbers(field, steps, generator), alpha=grains)
        return highest_outside(score, pore, self.fraction.item())

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={x:.2g}" for name, x in {"fraction": self.fraction.item(), **self.shares}.items())


def nearness(field: torch.Tensor, pore: torch.Tensor) -> torch.Tensor:
    """The field, standardised over the cells outside the pore."""
    spread, mean = torch.std_mean(field[~pore].float(), correction=0)
    return (field.float() - mean).div_(spread.clamp_min(1e-20))


def grain_numbers(field: torch.Tensor, steps: Sequence[float], generator: torch.Generator) -> torch.Tensor:
    """One normal number for each grain: the basin of a minimum of the field, once that is smoothed."""
    modes = torch.fft.rfftn(field.float())
    for axis, (size, step) in enumerate(zip(field.shape, steps, strict=True)):
        waves = torch.fft.fftfreq(size, step, device=field.device)[: modes.shape[axis]]
        modes *= (
            (-2 * (math.pi * _SMOOTHING * waves) ** 2).clamp_min(-25).exp().view(-1, *[1] * (field.ndim - axis - 1))
        )
    height = torch.fft.irfftn(modes, field.shape)
    # The lowest cell of each 3×3×3 block, axis by axis; then each cell follows that chain to its end.
    below = torch.arange(field.numel(), device=field.device).view(field.shape)
    for axis in range(field.ndim):
        for other, cell in [(height.roll(shift, axis), below.roll(shift, axis)) for shift in (-1, 1)]:
            below, height = torch.where(other < height, cell, below), torch.minimum(other, height)
    below = below.flatten()
    while not torch.equal(further := below[below], below):
        below = further
    return torch.randn(field.numel(), generator=generator).to(field.device)[below].view(field.shape)


def highest_outside(score: torch.Tensor, pore: torch.Tensor, fraction: float) -> torch.Tensor:
    """The cells outside the pore with the highest score, ``fraction`` of all cells or as many as there are."""
    room = 1 - int(pore.count_nonzero()) / pore.numel()
    if not 0 < fraction < room:
        return ~pore if fraction > 0 else torch.zeros_like(pore)
    return threshold(score.masked_fill(pore, torch.finfo(score.dtype).min / 2), porosity=fraction).pore
