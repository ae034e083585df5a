"""Means over the places where a pattern fits inside the sample."""

import torch


def wrap(values: torch.Tensor, axis: int, count: int) -> torch.Tensor:
    """A periodic array continued by ``count`` voxels along an axis."""
    size = values.shape[axis]
    return values.index_select(axis, torch.arange(size + count, device=values.device) % size)


def fraction(values: torch.Tensor, window: torch.Tensor | None) -> torch.Tensor:
    """The mean of bools or fractions where ``window`` is true, or everywhere; NaN if it is nowhere."""
    values = values if window is None else values * window
    total = values.sum() if values.is_floating_point() else values.count_nonzero().double()
    return total / (values.numel() if window is None else window.count_nonzero())
