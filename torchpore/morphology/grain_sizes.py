"""Grain size and sorting, by splitting the solid at its necks."""

import dataclasses
import math
import warnings
from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage

from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium, MediumLike, as_medium, hard_pore
from torchpore.core.record import Record
from torchpore.core.sample import in_grid, trimmed
from torchpore.core.units import format_length
from torchpore.morphology.distance import distance_transform
from torchpore.morphology.watershed import watershed_regions

_NECK = 0.85
"""Two parts are one grain if the neck between them is this share of the thinner part's width, or more."""
_CLASSES_PER_OCTAVE = 16
_ROUNDS = 40
_SORTING = {
    0.35: "very well",
    0.5: "well",
    0.71: "moderately well",
    1: "moderately",
    2: "poorly",
    math.inf: "very poorly",
}


class GrainSizes(Record):
    """The distribution of grain diameters by volume, as sieves would weigh it.

    Attributes
    ----------
    diameter, fraction : (n,) tensors
        The middle of each size class, in ``unit``, and its share of the grains' volume.
    apparent : (n,) tensor or None
        For sections, each class's share of the grains' area before the correction.
    count : int
        The whole grains that were measured.
    correction : str
        How sizes in the picture became sizes in the rock.
    unit : str
        ``"m"`` or ``"voxel"``.
    grains : int tensor or None
        Of a single medium: each cell's grain, numbered from 1; 0 is no grain, and −1 a grain cut by the edge.
    """

    diameter: torch.Tensor
    fraction: torch.Tensor
    apparent: torch.Tensor | None
    count: int
    correction: str
    unit: str
    grains: torch.Tensor | None = dataclasses.field(default=None, repr=False)

    def quantile(self, share: float) -> float:
        """The diameter below which lies a share, from 0 to 1, of the grains' volume.

        Returns
        -------
        float
        """
        if not 0 <= share <= 1:
            raise InputError(f"a quantile's share lies from 0 to 1, not {share!r}")
        octaves = np.log2(self.diameter.numpy(force=True)) + 0.5 / _CLASSES_PER_OCTAVE
        return float(2 ** np.interp(share, self.fraction.numpy(force=True).cumsum(), octaves))

    @property
    def median(self) -> float:
        """The diameter below which lies half of the grains' volume."""
        return self.quantile(0.5)

    @property
    def sorting(self) -> float:
        """Folk and Ward's inclusive graphic standard deviation, in φ: doublings of the diameter."""
        spans = [math.log2(self.quantile(1 - share) / self.quantile(share)) for share in (0.16, 0.05)]
        return spans[0] / 4 + spans[1] / 6.6

    @property
    def sorting_class(self) -> str:
        """The sorting in words, such as ``"well sorted"``."""
        return next(f"{words} sorted" for limit, words in _SORTING.items() if self.sorting < limit)

    def _summary(self) -> dict[str, str]:
        return {
            "median": f"{format_length(self.median, self.unit)} by volume",
            "sorting": f"{self.sorting:.2f} φ ({self.sorting_class})",
            "count": str(self.count),
            "correction": self.correction,
        }


def grain_sizes(medium: MediumLike | Sequence[MediumLike], *, micro_grains: bool = False) -> GrainSizes:
    """Split touching grains at their necks, and give the distribution of their diameters by volume.

    A grain's diameter is that of the sphere of its volume. A section cuts most grains off centre, so its sizes are
    unfolded into those of the spheres that would show them (Wicksell's problem). Grains cut by the frame or the mask
    are left out, and the others are weighted by how likely one of their size was to be cut.

    Parameters
    ----------
    medium : Medium, array, or a list of them
        A section or a volume, or several of one rock. A soft medium is cut at one half.
    micro_grains : bool
        Whether microporous cells are grains, as ooids and peloids are. By default they are matrix between grains.

    Returns
    -------
    GrainSizes
        With ``median`` in metres, or in voxels without a spacing, and ``sorting`` in φ.

    Examples
    --------
    >>> import torchpore as tp
    >>> sand = tp.voxelise(tp.pack_spheres("200um", count=100, seed=0), (64, 64, 64))
    >>> round(tp.grain_sizes(sand).median * 1e6, -1)
    200.0
    """
    media = [as_medium(each) for each in (medium if isinstance(medium, Sequence) else [medium])]
    if len({(each.ndim, each.unit) for each in media}) != 1:
        raise InputError("give one medium, or a list of sections or of volumes that all have a spacing or all lack one")
    parts = [_measure(each, micro_grains) for each in media]
    diameters = np.concatenate([part.diameters for part in parts])
    if not diameters.size:
        raise InputError(
            "no grain lies whole within the sample: it needs grains with pore between them, and a wider field"
        )
    classes = np.rint(_CLASSES_PER_OCTAVE * np.log2(diameters)).astype(int)
    shares = np.bincount(classes - classes.min() + 1, np.concatenate([part.weights for part in parts]))
    shares = np.pad(shares / shares.sum(), (0, 4))
    middles = 2 ** ((classes.min() - 1 + np.arange(len(shares))) / _CLASSES_PER_OCTAVE)
    flat = media[0].ndim == 2
    result = GrainSizes(
        torch.from_numpy(middles),
        torch.from_numpy(_unfold(shares) if flat else shares),
        torch.from_numpy(shares) if flat else None,
        len(diameters),
        "sections unfolded as spheres" if flat else "none, in a volume",
        media[0].unit,
        torch.from_numpy(parts[0].grains) if len(parts) == 1 else None,
    )
    _warn(result, parts, max(max(each.steps) for each in media))
    return result


@dataclasses.dataclass(frozen=True)
class _Measured:
    """One medium's whole grains. ``weights`` is the area or volume that each stands for, ``total`` that of all."""

    diameters: np.ndarray
    weights: np.ndarray
    grains: np.ndarray
    total: float
    packed: float


def _measure(whole: Medium, micro_grains: bool) -> _Measured:
    medium, box = (whole, (slice(None),) * whole.ndim) if whole.periodic else trimmed(whole)
    require_memory(40 * medium.pore.numel(), "splitting the grains", "crop or resample the medium")
    valid, steps = medium.valid.numpy(force=True), np.array(medium.steps) / max(medium.steps)
    solid = valid & ~hard_pore(medium)
    if medium.micro is not None and not micro_grains:
        solid &= ~medium.micro.numpy(force=True)
    packed = np.count_nonzero(solid) / np.count_nonzero(valid)
    if not 0 < packed < 1:
        raise InputError("the medium has one phase only, and so shows no grains")
    depth = distance_transform(solid | ~valid, spacing=steps, periodic=medium.periodic) * solid
    # A periodic medium gets a margin, and each grain is counted where its deepest cell lies within the original.
    margins = np.minimum(np.ceil(3 * depth.max() / steps), medium.shape).astype(int) * medium.periodic
    pads = np.c_[margins, margins]
    labels, peaks = _split(np.pad(depth, pads, "wrap"))
    outside = np.pad(~np.pad(valid, pads, "wrap"), 1, constant_values=True)
    cut = np.zeros(len(peaks) + 1, bool)
    cut[labels[ndimage.binary_dilation(outside)[(slice(1, -1),) * medium.ndim]]] = True
    counted = ~cut[1:] & ((peaks >= margins) & (peaks < margins + medium.shape)).all(1)
    cell = math.prod(medium.steps)
    sizes = cell * np.bincount(labels.ravel())[1:][counted]
    diameters = np.sqrt(4 * sizes / math.pi) if medium.ndim == 2 else np.cbrt(6 * sizes / math.pi)
    room = distance_transform(valid, spacing=medium.steps, periodic=medium.periodic, walled=True)[valid]
    room = np.sort(room[:: 1 + room.size // 10**6])
    uncut = 1 - np.searchsorted(room, diameters / 2 + max(medium.steps)) / room.size
    core = labels[tuple(map(slice, margins, margins + medium.shape))]
    grains = in_grid(np.where(cut[core] & (core > 0), -1, core), box, whole.shape)
    return _Measured(diameters, sizes / uncut.clip(0.05), grains, float(cell * np.count_nonzero(solid)), packed)


def _split(depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's grain, from 1, and each grain's deepest cell: a watershed, undone where there is no neck."""
    labels, peaks = watershed_regions(depth, smoothing=0.7, peak_radius=2)
    heights = depth[tuple(peaks.T)]
    pairs, necks = [], []
    for axis in range(depth.ndim):
        regions, depths = np.moveaxis(labels, axis, 0), np.moveaxis(depth, axis, 0)
        touch = (regions[1:] != regions[:-1]) & (regions[1:] > 0) & (regions[:-1] > 0)
        pairs.append(np.array([regions[1:][touch], regions[:-1][touch]]) - 1)
        necks.append(np.minimum(depths[1:][touch], depths[:-1][touch]))
    ends, widths = np.concatenate(pairs, 1), np.concatenate(necks)
    owner = list(range(len(peaks)))

    def root(region: int) -> int:
        while owner[region] != region:
            region = owner[region]
        return region

    # The widest necks go first, so that a thin part joins one neighbour and bridges no two.
    wide = np.flatnonzero(widths >= _NECK * heights[ends].min(0))
    for index in wide[np.argsort(-widths[wide], kind="stable")]:
        thinner, thicker = sorted(map(root, ends[:, index].tolist()), key=heights.__getitem__)
        if widths[index] >= _NECK * heights[thinner]:
            owner[thinner] = thicker
    kept, numbers = np.unique([root(region) for region in range(len(peaks))], return_inverse=True)
    return np.r_[0, numbers + 1].astype(np.int32)[labels], peaks[kept]


def _unfold(apparent: np.ndarray) -> np.ndarray:
    """The shares by volume of spheres whose sections have these shares by area, by expectation–maximisation.

    Of a sphere's sections, those narrower than x diameters hold 1 − 3s/2 + s³/2 of the area, where s² = 1 − x².
    """
    classes = np.arange(len(apparent))
    ratios = 2 ** ((classes[:, None] - classes + 0.5) / _CLASSES_PER_OCTAVE)
    offset = np.sqrt(1 - ratios.clip(max=1) ** 2)
    kernel = np.diff(1 - 1.5 * offset + 0.5 * offset**3, axis=0, prepend=0)
    kernel = ndimage.gaussian_filter1d(kernel, 0.7, axis=0)  # pixels blur a size by about that many classes
    shares = np.full(len(apparent), 1 / len(apparent))
    for _ in range(_ROUNDS):
        shares *= kernel.T @ (apparent / (kernel @ shares).clip(1e-300))
    return shares / shares.sum()


def _warn(result: GrainSizes, parts: list[_Measured], step: float) -> None:
    seen = sum(part.weights.sum() for part in parts) / sum(part.total for part in parts)
    for doubtful, reason in (
        (min(part.packed for part in parts) > 0.88, "little pore parts the grains, so several may be taken for one"),
        (result.median < 8 * step, "the grains are under 8 voxels wide"),
        (result.count < 30 or seen < 0.5, "few grains lie whole within the sample"),
    ):
        if doubtful:
            warnings.warn(f"the grain sizes are uncertain: {reason}", TorchporeWarning, stacklevel=3)
