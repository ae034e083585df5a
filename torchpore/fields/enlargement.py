"""How a periodic random field changes when all its lengths grow."""

import torch

_SHELLS_PER_OCTAVE = 3


def enlargement_rate(field: torch.Tensor, steps: tuple[float, ...]) -> torch.Tensor:
    """A change of the field, per unit of log scale, that changes its spectrum as an enlargement would.

    A zoom cannot serve: in a periodic box it is undone at the seam, and every statistic's derivative is zero on
    average. An enlargement takes S(k) to S(k)·(1 + ε (d + dln S / dln k)), and this filter does the same.
    """
    waves = [torch.fft.fftfreq(size, step, device=field.device) for size, step in zip(field.shape, steps, strict=True)]
    waves[-1] = waves[-1][: field.shape[-1] // 2 + 1]
    wave = torch.stack(torch.meshgrid(*waves, indexing="ij")).norm(dim=0)
    modes = torch.fft.rfftn(field - field.mean())
    shell = (_SHELLS_PER_OCTAVE * wave.clamp_min(wave[wave > 0].min()).log2()).round()
    levels, shell, counts = shell.unique(return_inverse=True, return_counts=True)
    if len(levels) < 2:
        return torch.zeros_like(field)
    power = field.new_zeros(len(levels)).index_add_(0, shell.ravel(), modes.abs().square().ravel()) / counts
    (slope,) = torch.gradient(power.clamp_min(1e-30).log2(), spacing=(levels.to(power) / _SHELLS_PER_OCTAVE,))
    return torch.fft.irfftn(modes * (field.ndim + slope[shell]) / 2, field.shape)
