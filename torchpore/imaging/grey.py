"""Telling pore from solid by grey level."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal
from skimage.filters import threshold_otsu

from torchpore.imaging.blocks import sample, slabs, smooth

MAX_LEVELS = 8
"""An image with no more distinct values than this is taken as already segmented."""

_BINS = 128
_BLURS = (0.0, 0.7, 1.0, 1.5, 2.0)
_CLEAR_VALLEY = 0.25
NO_VALLEY = 0.8


@dataclass(frozen=True)
class Cut:
    """A threshold, the blur under which it holds, and its valley's height over the lower peak's (1: no valley)."""

    level: float
    blur: float
    valley: float


def to_grey(colour: np.ndarray) -> np.ndarray:
    """Luminance, in the same type; equal channels keep their value."""
    grey = np.empty(colour.shape[:-1], colour.dtype)
    for rows in slabs(colour.shape):
        red, green, blue = (colour[rows, ..., channel].astype(np.float32) for channel in range(3))
        mixed = green + 0.299 * (red - green) + 0.114 * (blue - green)
        grey[rows] = mixed if colour.dtype.kind == "f" else np.rint(mixed)
    return grey


def levels(grey: np.ndarray, valid: np.ndarray | None) -> dict[float, float] | None:
    """Each value's share of the sample, in rising order; None if there are more than `MAX_LEVELS`."""
    counts: dict[float, int] = {}
    for rows in slabs(grey.shape):
        rest = grey[rows].ravel() if valid is None else grey[rows][valid[rows]]
        known = sum(counts.values())
        for value in counts:
            counts[value] += int(np.count_nonzero(rest == value))
        if sum(counts.values()) - known == rest.size:
            continue
        rest = rest[~np.isin(rest, list(counts))] if counts else rest
        while rest.size:
            if len(counts) == MAX_LEVELS:
                return None
            same = rest == rest[0]
            counts[rest[0].item()] = int(np.count_nonzero(same))
            rest = rest[~same]
    return {value: counts[value] / sum(counts.values()) for value in sorted(counts)}


def automatic_cut(grey: np.ndarray, valid: np.ndarray | None, *, dark: bool, blur: float | None) -> Cut:
    """The level halfway between the pore's peak in the histogram and the next one.

    Halfway is where a blurred wall lies, whatever the porosity. The least blur that opens a clear valley between
    the peaks is used. Without two peaks the level is Otsu's, after a blur if neighbouring cells differ much.
    """
    cuts = []
    for sigma in _BLURS if blur is None else (blur,):
        values = sample(
            lambda box, sigma=sigma: smooth(grey[box], None if valid is None else valid[box], sigma),  # type: ignore[misc]
            grey.shape,
            valid,
        )
        cuts.append(_cut(values, sigma, dark))
        if cuts[-1].valley < _CLEAR_VALLEY:
            break
    deepest = min(cut.valley for cut in cuts)
    if deepest > NO_VALLEY and blur is None:
        steps = sample(lambda box: np.diff(grey[box].astype(np.float32), prepend=np.nan), grey.shape, valid)
        noisy = np.nanmedian(np.abs(steps)) > 0.2 * sample(grey.__getitem__, grey.shape, valid).std(dtype=float)
        return cuts[-2 if noisy else 0]
    return next(cut for cut in cuts if cut.valley <= (deepest + 0.1 if deepest > _CLEAR_VALLEY else deepest))


def _cut(values: np.ndarray, blur: float, dark: bool) -> Cut:
    whole = values.dtype.kind != "f"
    values = values.astype(np.float64)
    low, high = np.percentile(values, [0.05, 99.95])
    if low == high:
        low, high = values.min(), values.max() + (values.min() == values.max())
    # Bins of a whole number of the image's own steps, or the histogram would be a comb.
    step = np.median(np.diff(np.unique(values[:: 1 + len(values) // 100_000]), append=high + 1)) if whole else 0
    width = np.ceil((high - low) / _BINS / step) * step if step > 0 else (high - low) / _BINS
    counts = np.bincount(((values[(values >= low) & (values <= high)] - low + step / 2) / width).astype(int))
    centres = low - step / 2 + width * (np.arange(len(counts)) + 0.5)
    density = ndimage.gaussian_filter1d(np.pad(counts.astype(float), 8), len(counts) / 64)
    # The square root of a count has a noise of one half, whatever the count.
    peaks, found = signal.find_peaks(np.sqrt(density), prominence=max(1.0, 0.02 * np.sqrt(density.max())))
    shares = [
        density[left : right + 1].sum() / counts.sum()
        for left, right in zip(found["left_bases"], found["right_bases"], strict=True)
    ]
    peaks = peaks[np.array(shares) > 0.002]
    if len(peaks) < 2:
        return Cut(float(threshold_otsu(hist=(counts, centres))) if np.count_nonzero(counts) > 1 else low, blur, 1.0)
    first, second = peaks[:2] if dark else peaks[-2:]
    valley = density[first:second].min() / density[[first, second]].min()
    return Cut(float(centres[np.clip([first - 8, second - 8], 0, len(counts) - 1)].mean()), blur, float(valley))
