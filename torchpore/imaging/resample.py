"""Moving a medium to a grid with another voxel size."""

import math

import numpy as np
import torch
from scipy import ndimage, sparse, special

from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium, MediumLike, as_medium, micro_fraction, sample_voxels
from torchpore.core.units import Spacing, parse_spacing
from torchpore.imaging.blocks import SLAB_SIZE

_WALL_BLUR = 0.6
"""In old voxels: enough to round off the steps of a slanted wall, too little to close a throat one voxel wide."""


def resample(medium: MediumLike, spacing: Spacing = None, *, factor: float | None = None) -> Medium:
    """The same rock on a finer or a coarser grid, with the same porosity.

    Each new voxel gets the share of pore around it: the mean over the voxels that it covers where the grid gets
    coarser, a smooth interpolation where it gets finer. A hard medium is then cut at the level that keeps its
    porosity; if only one axis gets finer, as between serial sections, its walls move gradually from slice to slice.
    A soft medium stays soft, and gradients pass through it. A microporous phase keeps its share too.

    Parameters
    ----------
    medium : Medium or array
    spacing : length or sequence of lengths, optional
        The new voxel size. With neither this nor ``factor``, voxels become cubes of the shortest side.
        The new grid is centred on the old, and holds the nearest whole number of voxels. A periodic medium
        is stretched by up to half a voxel to stay periodic.
    factor : float, optional
        New voxels to an old one along each axis, in place of ``spacing``; it needs no voxel size.

    Returns
    -------
    Medium

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> tp.resample(tp.Medium(np.tri(8, dtype=bool), spacing="4um"), "1um")
    Medium(shape=32×32, porosity=0.5625, spacing=1 µm)
    """
    medium = as_medium(medium)
    steps = _new_steps(medium, spacing, factor)
    ratios = [new / old for new, old in zip(steps, medium.steps, strict=True)]
    shape = [round(size / ratio) for size, ratio in zip(medium.shape, ratios, strict=True)]
    if min(shape) < 2 <= min(medium.shape) or min(shape) < 1:
        raise InputError(f"the new voxels are too large: the medium would be {'×'.join(map(str, shape))}")
    if all(math.isclose(ratio, 1) for ratio in ratios):
        return medium
    need = ((24 if medium.soft else 11) + 9 * (medium.micro is not None)) * math.prod(shape)
    require_memory(need, f"resampling to {'×'.join(map(str, shape))}", "choose larger voxels, or crop the medium")
    matrices = [_weights(old, new, ratio, medium) for old, new, ratio in zip(medium.shape, shape, ratios, strict=True)]
    source, finer = medium.pore, [axis for axis, ratio in enumerate(ratios) if ratio < 1 - 1e-9]
    if len(finer) == 1 and not medium.soft:
        (axis,) = finer
        source = _depths(medium, axis)
        matrices[axis] = _weights(medium.shape[axis], shape[axis], ratios[axis], medium, linear=True)
    cover = _apply(medium.valid, matrices) if medium.masked else None
    share, valid = _apply(source, matrices), None
    if cover is not None:
        share, valid = share / cover.clamp(min=1e-6), cover >= 0.5
    if not medium.soft:
        share = _fullest(share, valid, int(medium.pore.count_nonzero()) / sample_voxels(medium))
    micro = _micro(medium, share, valid, matrices)
    spacing = steps if medium.spacing else None
    return Medium(share, spacing, valid, medium.periodic, medium.normal, micro, medium.segmentation)


def _micro(
    medium: Medium, pore: torch.Tensor, valid: torch.Tensor | None, matrices: list[sparse.csr_array]
) -> torch.Tensor | None:
    """The new voxels, open pore apart, that are richest in the microporous phase; as many as keep its share."""
    if medium.micro is None:
        return None
    fraction = micro_fraction(medium)
    if medium.soft:
        return _fullest(_apply(medium.micro, matrices), valid, fraction)
    share = _apply(medium.micro, matrices) / _apply(medium.valid & ~medium.pore, matrices).clamp_(min=1e-6)
    return _fullest(share.masked_fill_(pore, -1), valid, fraction)


def _new_steps(medium: Medium, spacing: Spacing, factor: float | None) -> tuple[float, ...]:
    if factor is not None:
        if spacing is not None or not 0 < factor < math.inf:
            raise InputError("give either spacing= or a positive factor=")
        return tuple(step / factor for step in medium.steps)
    if medium.spacing is None:
        raise InputError("this medium has no spacing, so a new one has no meaning: use factor=")
    return parse_spacing(spacing, medium.ndim) or (min(medium.steps),) * medium.ndim


def _depths(medium: Medium, axis: int) -> torch.Tensor:
    """The signed distance to the nearest wall within each slice across ``axis``, scaled to [0, 1].

    Blending two slices would switch from one to the other halfway. Blending their distances moves the walls
    gradually (Raya and Udupa, "Shape-based interpolation of multidimensional objects").
    """
    steps = medium.steps[:axis] + medium.steps[axis + 1 :]
    deepest = 4 * max(medium.steps)
    margins = [math.ceil(deepest / step) * medium.periodic for step in steps]
    pore = np.moveaxis(medium.pore.cpu().numpy(), axis, 0)
    inner = tuple(slice(margin, margin + size) for margin, size in zip(margins, pore.shape[1:], strict=True))
    depths = pore.astype(np.float32)
    for index, layer in enumerate(pore):
        if layer.any() and not layer.all():
            wide = np.pad(layer, [(margin, margin) for margin in margins], "wrap")
            inside, outside = (ndimage.distance_transform_edt(phase, steps)[inner] for phase in (wide, ~wide))
            signed = np.where(layer, inside - min(steps) / 2, min(steps) / 2 - outside)
            depths[index] = (0.5 + signed / (2 * deepest)).clip(0, 1)
    return torch.from_numpy(depths).movedim(0, axis).to(medium.device) * medium.valid


def _weights(old: int, new: int, ratio: float, medium: Medium, *, linear: bool = False) -> sparse.csr_array:
    """The ``(new, old)`` matrix along one axis: each row is a window's integral over the old voxels."""
    ratio = old / new if medium.periodic else ratio
    centres = old / 2 + (np.arange(new) - (new - 1) / 2) * ratio
    blur, ratio = (0, 1) if linear else (_WALL_BLUR * math.sqrt(max(1 - ratio**2, 0)), ratio)
    reach = math.ceil(max(ratio / 2, 4 * blur))
    cells = np.floor(centres).astype(int)[:, None] + np.arange(-reach, reach + 2)
    offsets = cells - centres[:, None]
    weights = np.diff(special.ndtr(offsets / blur) if blur > 1e-3 else np.clip(offsets / ratio, -0.5, 0.5))
    columns = cells[:, :-1] % old if medium.periodic else cells[:, :-1].clip(0, old - 1)
    rows = np.broadcast_to(np.arange(new)[:, None], columns.shape)
    weights /= weights.sum(1, keepdims=True)
    matrix = sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), (new, old))
    matrix.eliminate_zeros()
    return matrix


def _apply(values: torch.Tensor, matrices: list[sparse.csr_array]) -> torch.Tensor:
    """The matrices applied along their axes, a slab at a time."""
    dtype = values.dtype if values.dtype == torch.float64 else torch.float32
    shape = [matrix.shape[0] for matrix in matrices]
    result = torch.empty(shape, dtype=dtype, device=values.device)
    layer = max(values[0].numel() * max(len(values) / shape[0], 1), math.prod(shape[1:]))
    for start in range(0, shape[0], layers := max(1, int(SLAB_SIZE / layer))):
        first = matrices[0][start : start + layers]
        used = np.unique(first.indices)
        block = values[torch.from_numpy(used).to(values.device)].to(dtype)
        for matrix in (first[:, used], *matrices[1:]):  # each product moves the first axis to the end
            block = _product(matrix, block.reshape(len(block), -1)).T.reshape(*block.shape[1:], -1)
        result[start : start + layers] = block
    return result


def _product(matrix: sparse.csr_array, block: torch.Tensor) -> torch.Tensor:
    """A sparse product, as the weighted sums of rows that torch differentiates on every device."""
    indices, starts, weights = (
        torch.from_numpy(part).to(block.device) for part in (matrix.indices, matrix.indptr[:-1], matrix.data)
    )
    return torch.nn.functional.embedding_bag(
        indices.long(), block.contiguous(), starts.long(), mode="sum", per_sample_weights=weights.to(block.dtype)
    )


def _fullest(share: torch.Tensor, valid: torch.Tensor | None, porosity: float) -> torch.Tensor:
    """The voxels with the most pore. Ties go to those with the most pore around them, and then are spread evenly."""
    values = share.cpu().numpy()
    if valid is not None:
        values[~valid.cpu().numpy()] = -1
    count = round(porosity * (values.size if valid is None else int(valid.count_nonzero())))
    level = np.partition(values, values.size - max(count, 1), axis=None)[values.size - max(count, 1)]
    pore = values > level + 1e-6
    tied = np.flatnonzero(~pore & (values >= level - 1e-6))
    if wanted := count - np.count_nonzero(pore):
        around = ndimage.uniform_filter(values, 3, mode="nearest").ravel()[tied] if wanted < len(tied) else 0 * tied
        pore.flat[tied[np.lexsort((tied * (math.sqrt(5) - 1) / 2 % 1, -around.round(5)))[:wanted]]] = True
    return torch.from_numpy(pore).to(share.device)
