"""The grain model's field: what lies between the grains, and the texture on their surfaces."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numba
import numpy as np
import torch
from numba.extending import register_jitable

from torchpore.geometry.grain_distance import larger

ROUGHNESS = {"roughness_1": 1.2, "roughness_2": 2.5, "roughness_3": 5.0, "roughness_4": 10.0, "roughness_5": 20.0}
"""The correlation length of each band of roughness, in texture lengths."""
FINE, COARSE = tuple(ROUGHNESS)[:2], tuple(ROUGHNESS)[2:]
PATCH = 12.0
"""The correlation length of the patches in which the fine roughness gathers."""


def smooth_noise(
    bands: Mapping[float, torch.Tensor | float],
    shape: Sequence[int],
    steps: Sequence[float],
    generator: torch.Generator,
    device: torch.device | None = None,
    zoom: torch.Tensor | float = 0.0,
    batch: tuple[int, ...] = (),
) -> torch.Tensor:
    """A periodic Gaussian field whose covariance is the sum of ``amplitude² exp(−r² / 2 length²)`` over its bands.

    ``zoom`` is zero, and carries the gradient of the logarithm of the steps. ``batch`` is the shape of leading axes.
    """
    waves = [torch.fft.fftfreq(size, step, device=device) for size, step in zip(shape, steps, strict=True)]
    waves[-1] = waves[-1].narrow(0, 0, shape[-1] // 2 + 1)
    lengths = torch.tensor(list(bands), device=device).unsqueeze(1) * (1 - zoom)
    amplitudes = torch.stack([torch.as_tensor(x, dtype=torch.float32, device=device) for x in bands.values()])
    # Clamped, because denormal numbers would slow every later step.
    *leading, last = ((-2 * (math.pi * lengths * wave) ** 2).clamp_min(-25).exp() for wave in waves)
    power = amplitudes.square().unsqueeze(1) * (math.sqrt(2 * math.pi) * lengths) ** len(shape) / math.prod(steps)
    for bell in leading:
        power = (power.unsqueeze(2) * bell.unsqueeze(1)).flatten(1)
    # In place from here on: first touching a large array costs more than its arithmetic.
    root = (power.T @ last).add_(1e-20).sqrt_().view(*shape[:-1], -1, 1)
    modes = torch.randn(*batch, *root.shape[:-1], 2, generator=generator).to(device).mul_(root)
    # The inverse transform halves the first plane's power.
    modes.narrow(-2, 1, modes.shape[-2] - 1).mul_(math.sqrt(0.5))
    spectrum = torch.view_as_complex(modes)
    # These planes hold each mode beside its opposite. cuFFT needs the two to be conjugates; the CPU makes them so.
    for plane in (spectrum.select(-1, index) for index in ((0,) if shape[-1] % 2 else (0, -1))):
        axes = tuple(range(len(batch), plane.ndim))
        plane.copy_((plane + plane.flip(axes).roll((1,) * len(axes), axes).conj()) / 2)
    return torch.fft.irfftn(spectrum, tuple(shape), norm="ortho")


def gathered(fine: torch.Tensor, patches: torch.Tensor, patchiness: torch.Tensor | float) -> torch.Tensor:
    """The same fine roughness in all, gathered into clay or micropores by a log-normal gain of mean square 1."""
    gain = (patches * patchiness).sub_(patchiness**2).exp_()
    return fine * gain if gain.requires_grad else gain.mul_(fine)


def grain_field(
    traits: Mapping[str, torch.Tensor],
    size: torch.Tensor,
    distances: torch.Tensor,
    fine: torch.Tensor,
    coarse: torch.Tensor,
) -> torch.Tensor:
    """The field in texture lengths, high between the grains, for grains whose diameter is ``size`` of them."""
    grids = (distances.select(0, 0), distances.select(0, 1), fine, coarse)
    numbers = (size, traits["compaction"], traits["rounding"] + 1e-6)
    if fine.device.type != "cpu" or any(part.requires_grad for part in (*grids, *numbers)):
        return _field(*grids, *(number.float() for number in numbers))
    field = torch.empty_like(fine)
    arguments: list[Any] = [*(grid.reshape(-1).numpy() for grid in grids), *map(np.float32, numbers)]
    _fill(field.view(-1).numpy(), *arguments)
    return field


@register_jitable(inline="always")
def _field(near: Any, second: Any, fine: Any, coarse: Any, size: Any, compaction: Any, rounding: Any) -> Any:
    """``compaction`` flattens grains against each other; ``rounding`` fills the cusps at their contacts."""
    gap = (second - near) * size
    cusp = larger(rounding, gap) - gap
    fillet = cusp * cusp / rounding * (compaction + np.float32(0.5)) * np.float32(0.5)
    return near * size - compaction * gap - fillet + fine + coarse


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _fill(
    field: np.ndarray,
    near: np.ndarray,
    second: np.ndarray,
    fine: np.ndarray,
    coarse: np.ndarray,
    size: np.float32,
    compaction: np.float32,
    rounding: np.float32,
) -> None:
    for i in range(len(field)):
        field[i] = _field(near[i], second[i], fine[i], coarse[i], size, compaction, rounding)
