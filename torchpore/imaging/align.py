"""Bringing serial sections back into register."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy import fft, linalg

from torchpore.core.errors import InputError, warn
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium, MediumLike, as_medium, sample_voxels
from torchpore.core.record import Record
from torchpore.core.units import Length, parse_length

_NEAR = 3
"""How many pixels from a pair's match the match of one of its halves is sought."""
_SIGNIFICANT = 4.5
"""Standard deviations of chance correlation; the best of the shifts between unrelated sections reaches 3 or 4."""


class Alignment(Record):
    """Serial sections after realignment.

    Attributes
    ----------
    medium : Medium
        The part that every section covers, with the sections along axis 0.
    shifts : (n, 2) int tensor
        How far each section was moved down and to the right, in pixels; the first stays.
    origin : (int, int)
        Where ``medium`` starts within the first section.
    before, after : (n - 1,) tensors
        The correlation of each section with the next.
    drift : float
        An estimate of the error in pixels that the pairs add up to, from how far the halves of each pair disagree.
    """

    medium: Medium
    shifts: torch.Tensor
    origin: tuple[int, int]
    before: torch.Tensor = dataclasses.field(repr=False)
    after: torch.Tensor = dataclasses.field(repr=False)
    drift: float


def align_sections(
    sections: MediumLike | Sequence[MediumLike],
    *,
    distance: Length | None = None,
    max_shift: int | None = None,
    fixed_frame: bool = False,
) -> Alignment:
    """Shift each section to its greatest covariance with the one before, and crop to the part that all cover.

    Each pair's shift is rounded to whole pixels before the shifts are summed. Slanting pore walls pull every match
    a little to one side, and unrounded that pull would add up to a shear. Rotation is not corrected.

    Parameters
    ----------
    sections : Medium, array or list of sections
        A stack along axis 0, or sections in order, which may differ in size.
    distance : length, optional
        Between successive sections; by default the stack's own spacing.
    max_shift : int, optional
        The largest shift between neighbours, in pixels; by default a quarter of the frame.
    fixed_frame : bool
        Say so if each section was placed against one reference, so that its error does not carry over to the next.
        The slow part of the shifts is then put down to the rock and left in it, which bounds the drift.

    Returns
    -------
    Alignment

    References
    ----------
    Yao, Thovert, Adler and others, "Characterization, reconstruction and transport properties of Vosges
    sandstones", equation 3.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> rock = np.random.default_rng(0).random((40, 40)) < 0.3
    >>> tp.align_sections([rock[:32, :32], rock[2:34, 5:37]]).shifts.tolist()
    [[0, 0], [2, 5]]
    """
    layers, spacing = _layers(sections, distance)
    frame = [max(layer.shape[axis] for layer in layers) for axis in (0, 1)]
    if max_shift is not None and not (isinstance(max_shift, int) and 0 < max_shift <= min(frame) // 2):
        raise InputError(f"max_shift must be a whole number of pixels from 1 to {min(frame) // 2}, not {max_shift!r}")
    reach = [max_shift or max(size // 4, 1) for size in frame]
    sizes = [fft.next_fast_len(size + extra, real=True) for size, extra in zip(frame, reach, strict=True)]
    need = 50 * math.prod(sizes) + 2 * sum(layer.pore.nbytes for layer in layers)
    require_memory(need, "aligning these sections", "crop or resample them", device=layers[0].device)
    matches = [_match(first, second, sizes, reach) for first, second in itertools.pairwise(layers)]
    _warn(matches, reach)
    steps, variances = np.array([match.step for match in matches]), np.array([match.variance for match in matches])
    shifts = np.vstack([[0, 0], steps.cumsum(0)])
    drift = math.sqrt(variances.sum(0).max())
    if fixed_frame:
        shifts, drift = _without_drift(steps, variances.mean(0))
    medium, origin = _common_part(layers, shifts, spacing)
    before, after = (torch.tensor([getattr(match, name) for match in matches]) for name in ("before", "after"))
    return Alignment(medium, torch.from_numpy(shifts), origin, before, after, drift)


@dataclasses.dataclass(frozen=True)
class _Match:
    step: np.ndarray
    variance: np.ndarray
    before: float
    after: float
    found: bool


def _layers(
    sections: MediumLike | Sequence[MediumLike], distance: Length | None
) -> tuple[list[Medium], tuple[float, ...] | None]:
    gap = None if distance is None else parse_length(distance, name="distance")
    if isinstance(sections, Sequence):
        layers = [as_medium(section) for section in sections]
    else:
        stack = as_medium(sections)
        if stack.ndim == 3 and stack.masked and not (shown := stack.valid.flatten(1).any(1)).all():
            raise InputError(
                f"section {int(shown.byte().argmin())} (counted from 0) has no sample: crop it off the stack"
            )
        layers = [stack.section(0, index) for index in range(stack.shape[0])] if stack.ndim == 3 else [stack]
        gap = gap or (stack.spacing[0] if stack.spacing else None)
    if len(layers) < 2 or any(layer.ndim != 2 or min(layer.shape) < 4 for layer in layers):
        raise InputError("give a 3-D stack, or a list of two or more 2-D sections, of 4 pixels a side at least")
    if len({layer.spacing for layer in layers}) > 1:
        raise InputError("the sections have different pixel sizes: bring them to one with tp.resample")
    if (pixel := layers[0].spacing) is None and gap is not None:
        raise InputError("distance= needs the pixel size too: give the sections a spacing")
    if pixel is not None and gap is None:
        raise InputError("say how far apart the sections are, as in distance='7.3um'")
    return layers, (gap, *pixel) if pixel and gap else None


def _match(first: Medium, second: Medium, sizes: list[int], reach: list[int]) -> _Match:
    """The shift that lays ``second`` on ``first``, and its variance from matching the two halves apart."""

    def spectra(layer: Medium, rows: slice = slice(None)) -> torch.Tensor:
        valid = layer.valid.float()
        signal = (layer.pore.detach().float() - layer.pore.detach().sum() / valid.sum()) * valid
        signal = signal / (signal.square().sum() / valid.sum()).sqrt().clamp(min=1e-9)
        pair = torch.zeros(2, *layer.shape, device=layer.device)
        pair[0, rows], pair[1, rows] = signal[rows], valid[rows]
        return torch.fft.rfft2(pair, sizes)

    def sums(fixed: torch.Tensor) -> np.ndarray:
        """Products and counts of the pixels that overlap at each shift."""
        full = torch.fft.irfft2(fixed * moving, sizes)
        return full.roll(reach, (1, 2))[:, : 2 * reach[0] + 1, : 2 * reach[1] + 1].cpu().numpy()

    moving, middle = spectra(second).conj(), first.shape[0] // 2
    halves = [sums(spectra(first, rows)) for rows in (slice(middle), slice(middle, None))]
    products, counts = halves[0] + halves[1]
    covariance = np.where(counts > 0.25 * counts.max(), products / counts.clip(1), -1)
    # Among equal maxima, as along the stripes of a layered rock, the least shift wins.
    peak = _peak(covariance - 1e-6 * np.hypot(*np.ogrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1]))
    still, best = float(covariance[tuple(reach)]), float(covariance[tuple(peak)])
    if best <= min(0.5, _SIGNIFICANT * _chance(moving[0], sizes, float(counts.max()), second)):
        return _Match(np.zeros(2, int), np.zeros(2), still, still, False)
    near = tuple(slice(max(index - _NEAR, 0), index + _NEAR + 1) for index in peak)
    upper, lower = (_peak((half[0] / half[1].clip(1))[near]) for half in halves)
    return _Match(peak - reach, (upper - lower) ** 2 / 4, still, best, True)


def _chance(spectrum: torch.Tensor, sizes: list[int], overlap: float, layer: Medium) -> float:
    """The standard deviation of the correlation between this section and an unrelated one like it (Bartlett)."""
    # Half of the spectrum is all that is needed: a measured correlation's own noise doubles the sum of its squares.
    squares = float(spectrum.abs().double().pow(4).sum()) / math.prod(sizes) / sample_voxels(layer) ** 2
    return math.sqrt(squares / overlap)


def _peak(values: np.ndarray) -> np.ndarray:
    return np.array(np.unravel_index(values.argmax(), values.shape))


def _warn(matches: list[_Match], reach: list[int]) -> None:
    lost = [index + 1 for index, match in enumerate(matches) if not match.found]
    limited = [index + 1 for index, match in enumerate(matches) if (np.abs(match.step) == reach).any()]
    for indices, doubt in (
        (lost, "match the one before no better than by chance, and were not moved from it"),
        (limited, "moved as far as the search goes: raise max_shift"),
    ):
        if indices:
            listed = ", ".join(map(str, indices[:10])) + ", …" * (len(indices) > 10)
            warn(f"sections {listed} (counted from 0) {doubt}")


def _without_drift(steps: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, float]:
    """Least squares between the measured steps and the knowledge that shifts scatter independently about zero."""
    shifts, errors = np.zeros((len(steps) + 1, 2)), [0.0]
    for axis, variance in enumerate(variances):
        scatter = max(float(np.mean(steps[:, axis] ** 2) - variance) / 2, 1e-6)
        bands = np.array([np.full(len(shifts), -1.0), np.full(len(shifts), 2 + variance / scatter + 1e-9)])
        bands[1, [0, -1]] -= 1
        shifts[:, axis] = linalg.solveh_banded(bands, -np.diff(steps[:, axis], prepend=0, append=0))
        errors.append(min((variance * scatter / 4) ** 0.25, math.sqrt(variance * len(steps))))
    return np.rint(shifts - shifts[0]).astype(int), max(errors)


def _common_part(
    layers: list[Medium], shifts: np.ndarray, spacing: tuple[float, ...] | None
) -> tuple[Medium, tuple[int, int]]:
    low, high = shifts.max(0), (shifts + [layer.shape for layer in layers]).min(0)
    if (high - low < 2).any():
        raise InputError("once aligned, the sections have no part in common: lower max_shift, or align fewer at a time")
    boxes = [tuple(map(slice, (low - shift).tolist(), (high - shift).tolist())) for shift in shifts]
    pore = torch.stack([layer.pore[box] for layer, box in zip(layers, boxes, strict=True)])
    masked = any(layer.masked for layer in layers)
    valid = torch.stack([layer.valid[box] for layer, box in zip(layers, boxes, strict=True)]) if masked else None
    micro = None
    if any(layer.micro is not None for layer in layers):
        phases = [torch.zeros_like(layer.valid) if layer.micro is None else layer.micro for layer in layers]
        micro = torch.stack([phase[box] for phase, box in zip(phases, boxes, strict=True)])
    return Medium(pore, spacing, valid, micro=micro, segmentation=layers[0].segmentation), (int(low[0]), int(low[1]))
