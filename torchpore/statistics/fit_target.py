"""Deciding how much of a measured correlation is signal."""

import math
from collections.abc import Sequence

import numpy as np
import torch


def signal_curve(
    lags: torch.Tensor, values: torch.Tensor, sizes: Sequence[tuple[float, int]]
) -> tuple[torch.Tensor, torch.Tensor]:
    """The curve up to where it sinks into its sampling noise, and faded to zero beyond.

    ``sizes`` holds the area or volume of each sample, in the unit of the lags, and its dimension. The noise is
    Bartlett's: at a long lag the variance of the estimate is 2 ∫R² over the size of the sample.
    """
    r, curve = lags.numpy(), values.numpy()
    core = curve * np.logical_and.accumulate(curve > 0)
    cells = sum(
        size / (r[1] ** ndim + np.trapezoid(core**2 * 2 * (ndim - 1) * math.pi * r ** (ndim - 1), r))
        for size, ndim in sizes
    )
    loud = np.abs(curve) > min(math.sqrt(2 / cells), 0.2)
    reach = next((lag for lag in r[1:] if not loud[(r >= lag) & (r <= 2 * lag)].any()), r[-1])
    keep = lags <= 3 * reach
    fade = torch.cos(math.pi / 2 * (lags / reach - 1).clamp(0, 1)).square()
    return lags[keep], (values * fade)[keep]


def lag_weights(lags: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    """The weight of each lag after zero: even over the first few correlation lengths, where a curve is best known."""
    core = values * (values > 0).cumprod(0)
    length = max(float(torch.trapezoid(core, lags)), float(lags[1]))
    return lags.diff() / length / (1 + (lags[1:] / (10 * length)) ** 8)
