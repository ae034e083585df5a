"""Working on a large image a piece at a time, so that only the image and its result are held whole."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import ndimage

SLAB_SIZE = 2**23
Box = tuple[slice, ...]


def slabs(shape: Sequence[int], *, least: int = 1, size: float = math.inf) -> Iterator[slice]:
    """Ranges along axis 0 of at least ``least`` layers, with about `SLAB_SIZE` cells each, or ``size`` if less."""
    layers = max(least, int(min(size, SLAB_SIZE)) // math.prod(shape[1:]))
    return (slice(start, min(start + layers, shape[0])) for start in range(0, shape[0], layers))


def by_slabs(
    function: Callable[[slice], np.ndarray], shape: Sequence[int], *, halo: int = 0, size: float = math.inf
) -> Iterator[tuple[slice, np.ndarray]]:
    """Each range of layers, with what a local ``function`` gives there if it looks no further than ``halo``."""
    for rows in slabs(shape, least=max(1, 2 * halo), size=size):
        start = max(rows.start - halo, 0)
        yield rows, function(slice(start, rows.stop + halo))[rows.start - start : rows.stop - start]


def mask_by_slabs(
    function: Callable[[slice], np.ndarray],
    shape: Sequence[int],
    *,
    halo: int = 0,
    dtype: type = bool,
    size: float = math.inf,
) -> np.ndarray:
    """The whole mask that `by_slabs` gives in parts."""
    result: np.ndarray = np.empty(shape, dtype)
    for rows, part in by_slabs(function, shape, halo=halo, size=size):
        result[rows] = part
    return result


def tiles(shape: Sequence[int]) -> list[Box]:
    """Boxes spread evenly over a grid, which hold two million cells at most; a small grid is one box."""
    count, edge = (6, 224) if len(shape) == 2 else (3, 40)
    spans = [
        [slice(None)]
        if size <= count * edge
        else [slice(start := int((i + 0.5) * size / count - edge / 2), start + edge) for i in range(count)]
        for size in shape
    ]
    return list(itertools.product(*spans))


def sample(function: Callable[[Box], np.ndarray], shape: Sequence[int], valid: np.ndarray | None) -> np.ndarray:
    """The values of ``function`` at the valid cells of the `tiles`, or at all valid cells if the tiles miss them."""
    boxes = tiles(shape)
    if valid is not None and not any(valid[box].any() for box in boxes):
        boxes = ndimage.find_objects(valid.view(np.uint8))
    parts = [(function(box), None if valid is None else valid[box]) for box in boxes]
    return np.concatenate(
        [part.reshape(-1, *part.shape[len(shape) :]) if ok is None else part[ok] for part, ok in parts]
    )


def smooth(values: np.ndarray, valid: np.ndarray | None, sigma: float) -> np.ndarray:
    """A Gaussian blur into which cells outside the sample do not leak."""
    if sigma == 0:
        return values
    if valid is None or valid.all():
        return ndimage.gaussian_filter(values, sigma, output=np.float32, truncate=3)
    weight = ndimage.gaussian_filter(valid.astype(np.float32), sigma, truncate=3)
    return ndimage.gaussian_filter(np.where(valid, values, 0), sigma, output=np.float32, truncate=3) / weight.clip(1e-6)


def mean_chord(pore: Callable[[Box], np.ndarray], shape: Sequence[int]) -> float:
    """The mean length in cells of the pores along the last axis, over the `tiles`."""
    blocks = [pore(box) for box in tiles(shape)]
    walls = sum(np.count_nonzero(block[..., 1:] != block[..., :-1]) for block in blocks)
    return float(2 * sum(map(np.count_nonzero, blocks)) / max(walls, 1))


def speck_size(chord: float) -> int:
    """The area below which a patch is taken for dust: that of a square an eighth of the mean pore chord wide."""
    return int(np.clip((chord / 8) ** 2, 4, 256))


def remove_specks(pore: np.ndarray, size: int) -> np.ndarray:
    """The mask without pores and solid islands of ``size`` cells or fewer; cells that touch at a corner are joined."""

    def clean(rows: slice) -> np.ndarray:
        block = pore[rows].copy()
        for phase in (True, False):
            labels, _ = ndimage.label(block == phase, np.ones((3,) * pore.ndim))
            small = np.bincount(labels.ravel()) <= size
            small[0] = False
            block[small[labels]] = not phase
        return block

    return mask_by_slabs(clean, pore.shape, halo=size) if size > 0 else pore


def without_fringes(micro: np.ndarray) -> np.ndarray:
    """The mask without its parts under three cells thick: a blurred wall passes through every grey on its way."""

    def thick(rows: slice) -> np.ndarray:
        return ndimage.maximum_filter(ndimage.minimum_filter(micro[rows], 3), 5) & micro[rows]

    return mask_by_slabs(thick, micro.shape, halo=3)
