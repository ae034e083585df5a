"""Cutting a field into pore and solid at an exact porosity."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, overload

import numpy as np
import torch

from torchpore.core.arguments import as_tensor, check_porosity
from torchpore.core.arrays import has_values
from torchpore.core.batch import Batch
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.core.units import Spacing

_FACES = {2: 4 / math.pi, 3: 1.5}
"""Voxel faces to a unit of wall, by the number of axes."""


@overload
def threshold(
    field: Any,
    *,
    porosity: float | torch.Tensor,
    softness: float = 0.0,
    spacing: Spacing = None,
    periodic: bool = False,
    batch: Literal[False] = False,
) -> Medium: ...
@overload
def threshold(
    field: Any,
    *,
    porosity: Any,
    softness: float = 0.0,
    spacing: Spacing = None,
    periodic: bool = False,
    batch: Literal[True],
) -> Batch: ...
def threshold(
    field: Any,
    *,
    porosity: float | torch.Tensor,
    softness: float = 0.0,
    spacing: Spacing = None,
    periodic: bool = False,
    batch: bool = False,
) -> Medium | Batch:
    """Make the highest values of a field pore.

    Parameters
    ----------
    field : 2-D or 3-D array or tensor
        NaN cells lie outside the sample.
    porosity : float or 0-d tensor
        Met to the nearest voxel. Cells that tie at the level are shared out evenly over the grid.
    softness : float
        0 gives a hard medium. More gives the fractions ``sigmoid((field - level) / (softness * field.std()))``,
        whose mean is ``porosity``; gradients pass through them, the level and the porosity.
    spacing : length or sequence of lengths, optional
    periodic : bool
        Both are recorded in the medium.
    batch : bool
        Whether the first axis counts fields (B, *shape). Each is cut at its own level, and ``porosity`` may be (B,).
        Without it, an array with three axes is one volume.

    Returns
    -------
    Medium or Batch
        Hard, or soft if ``softness`` is above 0.

    Examples
    --------
    >>> import torch, torchpore as tp
    >>> tp.threshold(torch.arange(100.0).reshape(10, 10), porosity=0.13)
    Medium(shape=10×10, porosity=0.13, spacing=none (voxel units))
    """
    values = as_tensor(field)
    if values.ndim - bool(batch) not in (2, 3) or values.numel() == 0:
        wanted = "one 2-D or 3-D field, or with batch=True a stack of them"
        raise InputError(f"threshold takes {wanted}, not an array shaped {tuple(values.shape)}")
    if (count := as_tensor(porosity).numel()) not in (1, len(values) if batch else 1):
        raise InputError(f"porosity has {count} values: give one, or with batch=True one for each field")
    if batch:
        shares = as_tensor(porosity).flatten().expand(len(values))
        cut_one = functools.partial(threshold, softness=softness, spacing=spacing, periodic=periodic)
        return Batch(cut_one(each, porosity=share) for each, share in zip(values, shares, strict=True))
    porosity, opening = _split(porosity)
    if not 0 <= softness < math.inf:
        raise InputError(f"softness must be 0 (hard) or a positive number such as 0.1, not {softness}")
    if values.dtype not in (torch.float32, torch.float64):
        values = values.to(torch.float32 if values.element_size() <= 2 else torch.float64)
    valid = ~values.isnan() if has_values(values) and values.detach().sum().isnan() else None
    flat = values.reshape(-1) if valid is None else values[valid]
    if flat.numel() == 0:
        raise InputError("the field is NaN everywhere")
    count = round(porosity * flat.numel())
    cut = _soft(flat, porosity, opening, softness) if softness else _highest(flat.detach(), count)
    pore = cut.view(values.shape) if valid is None else cut.new_zeros(values.shape).masked_scatter(valid, cut)
    return Medium(pore, spacing=spacing, valid=valid, periodic=periodic)


def graded_walls(
    field: torch.Tensor, pore: torch.Tensor, porosity: float | torch.Tensor, thickness: float
) -> torch.Tensor:
    """The hard cut ``pore`` of a periodic field, with fractions in a layer about ``thickness`` voxels thick.

    Only the voxels nearest the level are graded, so nothing leaks through the solid. As the layer thins, the mean
    gradient of any result tends to that of its mean over hard samples.
    """
    flat, cut = field.reshape(-1), pore.reshape(-1)
    faces = sum(int((pore != pore.roll(1, axis)).count_nonzero()) for axis in range(pore.ndim))
    count = int(cut.count_nonzero())
    half = min(round(thickness * faces / _FACES[pore.ndim] / 2), count, len(cut) - count)
    high, low = (highest_value(flat.detach(), rank) for rank in (count - half + 1, count + half))
    if half == 0 or high == low:  # too small or too flat to have a slope
        return pore + 0 * field
    layer = ((flat >= low) & (flat <= high)).nonzero()[:, 0]
    values = flat[layer]
    # The field's mean and spread within the layer move no wall, so they are taken out of the gradient.
    spread, mean = torch.std_mean(values, correction=0)
    moved = (values - mean) * (spread.detach() / spread) / (high - low)
    change = moved - moved.detach() + _split(porosity)[1] * len(flat) / len(layer)
    fractions = (values.argsort().argsort().to(flat.dtype) + 0.5) / len(layer) + change
    return cut.to(flat.dtype).index_put((layer,), fractions).view(field.shape)


def threshold_slabs(slabs: Sequence[torch.Tensor], porosity: float) -> Iterator[torch.Tensor]:
    """The hard `threshold` of a float32 field in slabs, of which only one need be in memory at a time."""

    def bins(slab: torch.Tensor) -> torch.Tensor:
        """The leading bits of each value, which sort as the values do."""
        bits = (slab + 0.0).view(torch.int32) >> 11  # adding zero turns −0 into 0
        return torch.where(bits < 0, -1 - bits, bits + 2**20)

    counts = torch.zeros(2**21, dtype=torch.int64)
    for slab in slabs:
        counts += bins(slab).flatten().bincount(minlength=2**21)
    wanted, above = round(check_porosity(porosity) * int(counts.sum())), counts.sum() - counts.cumsum(0)
    level = int((above >= max(wanted, 1)).sum())
    doubtful = [slab[bins(slab) == level] for slab in slabs]
    chosen = _highest(torch.cat(doubtful), wanted - int(above[level])).split([len(values) for values in doubtful])
    for slab, choice in zip(slabs, chosen, strict=True):
        place = bins(slab)
        yield (place > level).masked_scatter_(place == level, choice)


def _split(porosity: float | torch.Tensor) -> tuple[float, torch.Tensor | float]:
    """The porosity as a number, and a zero that has its gradient."""
    if not isinstance(porosity, torch.Tensor):
        return check_porosity(porosity), 0.0
    return check_porosity(porosity.item()), (porosity - porosity.detach()).sum()


def highest_value(flat: torch.Tensor, count: int) -> torch.Tensor:
    """The ``count``-th highest value."""
    rank = flat.numel() - max(count, 1)
    if flat.device.type == "cpu" and has_values(flat):  # NumPy's vectorised selection is several times faster
        return torch.tensor(np.partition(flat.numpy(), rank)[rank])
    return flat.sort().values.select(0, rank)


def _highest(flat: torch.Tensor, count: int) -> torch.Tensor:
    level = highest_value(flat, count)
    pore = flat >= level
    if has_values(flat) and (excess := int(pore.count_nonzero()) - count):
        ties = (flat == level).nonzero()[:, 0]
        pore[ties[(2 * torch.arange(excess, device=flat.device) + 1) * len(ties) // (2 * excess)]] = False
    return pore


def _soft(flat: torch.Tensor, porosity: float, opening: torch.Tensor | float, softness: float) -> torch.Tensor:
    spread = flat.std(correction=0)
    if has_values(flat) and not 0 < float(spread.detach()) < math.inf:
        raise InputError("a soft threshold needs a finite field that is not constant: use softness=0")
    hard_level = highest_value(flat.detach(), round(porosity * flat.numel()))
    scaled = (flat - hard_level) / (softness * spread)
    with torch.no_grad():
        shift = _shift(scaled, porosity)
    # One more Newton step moves nothing, and carries the derivative of the level with respect to the field.
    pore = torch.sigmoid(scaled - shift)
    slope = (pore * (1 - pore)).mean().detach().clamp_min(1e-20)
    mean = pore.mean()
    return torch.sigmoid(scaled - shift - (mean - mean.detach() - opening) / slope)


def _shift(scaled: torch.Tensor, porosity: float) -> torch.Tensor:
    """The root of ``mean(sigmoid(scaled - shift)) = porosity``, by Newton's method inside a shrinking bracket."""
    low, high = (bound - math.log(porosity / (1 - porosity)) for bound in scaled.aminmax())
    shift = torch.zeros_like(low).clamp(low, high)
    for _ in range(60 if has_values(scaled) else 1):
        pore = (scaled - shift).sigmoid_()
        mean = pore.mean()
        excess = mean - porosity
        if has_values(scaled) and excess.abs() <= 2 * torch.finfo(scaled.dtype).eps * porosity:
            break
        low, high = torch.where(excess > 0, shift, low), torch.where(excess > 0, high, shift)
        newton = shift + excess / (mean - pore.square_().mean())
        shift = torch.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
    return shift
