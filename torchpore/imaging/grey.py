"""Telling open pore, microporous and solid apart by grey level."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # its signal package is slow to import, and this way only a grey picture waits for it
from scipy import ndimage
from skimage.filters import threshold_otsu

from torchpore.core.errors import InputError
from torchpore.core.segmentation import Segmentation
from torchpore.imaging.blocks import Box, mask_by_slabs, remove_specks, sample, slabs, smooth, without_fringes
from torchpore.imaging.request import Phases, Rule, threshold_range
from torchpore.imaging.stored import among, dark_side, levels, listed, pore_level

_BINS = 128
_BLURS = (0.0, 0.7, 1.0, 1.5, 2.0)
_CLEAR_VALLEY = 0.25
NO_VALLEY = 0.8


@dataclass(frozen=True)
class Cut:
    """A threshold, the blur under which it holds, and its valley's height over the lower peak's (1: no valley).

    ``contrast`` is the distance between the two peaks, and ``middle`` the far edge of a microporous class.
    """

    level: float
    blur: float
    valley: float
    contrast: float | None = None
    middle: float | None = None
    doubt: str = ""


def to_grey(colour: np.ndarray) -> np.ndarray:
    """Luminance, in the same type; equal channels keep their value."""
    grey = np.empty(colour.shape[:-1], colour.dtype)
    for rows in slabs(colour.shape):
        red, green, blue = (colour[rows, ..., channel].astype(np.float32) for channel in range(3))
        mixed = green + 0.299 * (red - green) + 0.114 * (blue - green)
        grey[rows] = mixed if colour.dtype.kind == "f" else np.rint(mixed)
    return grey


def segment_grey(grey: np.ndarray, valid: np.ndarray | None, rule: Rule) -> Phases:
    """The classes of an image of grey levels or of labels."""
    specks = rule.despeckle or 0
    if isinstance(rule.pore, tuple):
        if rule.threshold is not None or rule.micro_threshold is not None:
            raise InputError("a list in pore= names labels, which need no threshold: leave one of them out")
        return Phases(remove_specks(among(grey, rule.pore), specks))
    if rule.threshold is None and (shares := levels(grey, valid)) is not None:
        value, doubts, micro = pore_level(shares, rule.pore), [], None
        if (limit := rule.micro_threshold) is not None:
            micro = (grey > value) & (grey <= limit) if value <= limit else (grey < value) & (grey > limit)
        elif len(shares) > 2 and isinstance(rule.pore, str):
            doubts = [f"the image holds {listed(shares)}, and only {value:g} is taken as pore: see threshold="]
        return Phases(remove_specks(grey == value, specks), micro, doubts=doubts)
    if isinstance(rule.pore, str):
        return _by_threshold(grey, valid, rule, dark=rule.pore == "black")
    if (dark := dark_side(grey, rule.pore or 0, rule.threshold, valid)) is None:
        return Phases(remove_specks(grey == rule.pore, specks))
    return _by_threshold(grey, valid, rule, dark=dark)


def _by_threshold(grey: np.ndarray, valid: np.ndarray | None, rule: Rule, *, dark: bool) -> Phases:
    level, middle, blur, specks = rule.threshold, rule.micro_threshold, rule.smoothing or 0, rule.despeckle
    doubts, contrast = [], None
    if level is None:
        cut = automatic_cut(grey, valid, dark=dark, blur=rule.smoothing)
        level, blur, contrast = cut.level, cut.blur, cut.contrast
        middle = cut.middle if middle is None and rule.seek_micro else middle
        specks = 4 if specks is None and blur else specks
        if cut.doubt:
            doubts.append(f"{cut.doubt}: look at the segmentation, and set threshold= and micro_threshold=")
        if cut.valley > NO_VALLEY:
            doubts.append(
                f"the grey levels show no two clear phases, so the automatic threshold ({level:.5g}) is uncertain: "
                "look at the segmentation, and set threshold="
            )
    if middle is not None and (middle <= level if dark else middle >= level):
        raise InputError(f"micro_threshold ({middle:g}) must lie on the solid's side of the threshold ({level:.5g})")

    def score(box: Box) -> np.ndarray:
        return smooth(grey[box], None if valid is None else valid[box], blur)

    def within(limit: float) -> np.ndarray:
        return mask_by_slabs(
            lambda rows: (score((rows,)) <= np.float64(limit)) == dark, grey.shape, halo=math.ceil(3 * blur)
        )

    pore = within(level)
    if rule.threshold is not None and (pore.all() or not pore.any()):
        doubts.append(
            f"threshold {level:g} leaves one phase only: the values run from {np.nanmin(grey):g} to {np.nanmax(grey):g}"
        )
    pore = remove_specks(pore, specks or 0)
    micro = None if middle is None else np.greater(within(middle), pore)
    exact = rule.threshold is not None if rule.recipe is None else rule.recipe.settings["exact"]
    micro = micro if exact or micro is None else without_fringes(micro)
    settings = {"pore": rule.pore, "threshold": level, "micro_threshold": middle, "contrast": contrast}
    settings |= {"smoothing": blur, "despeckle": specks or 0, "exact": exact}
    spread = threshold_range(pore, valid, score, level, above=not dark)
    return Phases(pore, micro, Segmentation("grey", settings, spread), doubts)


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
    peaks, found = scipy.signal.find_peaks(np.sqrt(density), prominence=max(1.0, 0.02 * np.sqrt(density.max())))
    shares = [
        density[left : right + 1].sum() / counts.sum()
        for left, right in zip(found["left_bases"], found["right_bases"], strict=True)
    ]
    peaks = peaks[np.array(shares) > 0.002]
    if len(peaks) < 2:
        return Cut(float(threshold_otsu(hist=(counts, centres))) if np.count_nonzero(counts) > 1 else low, blur, 1.0)
    peaks = peaks if dark else peaks[::-1]
    first, second = np.sort(peaks[:2])
    valley = density[first:second].min() / density[[first, second]].min()
    tops = centres[np.clip(peaks - 8, 0, len(counts) - 1)]
    along, doubt = (values - tops[0]) / (tops[1] - tops[0]), ""
    if (end := _tail(along)) is not None and (along < 0.5).mean() > 0.45:
        tops = np.r_[tops[0] + end * (tops[1] - tops[0]), tops]  # half the rock is no pore, and small ones make no peak
    elif end is not None:
        doubt = "some cells lie far beyond the peak that is taken as pore, which may be a microporous phase"
    if (middle := _middle(values, tops)) is not None and len(tops) > 3:
        doubt = f"the grey levels show {len(tops)} phases, of which the first two are taken as open and microporous"
    return Cut(float(tops[:2].mean()), blur, float(valley), float(np.ptp(tops[:2])), middle, doubt)


def _tail(along: np.ndarray) -> float | None:
    """Where a long tail ends, if the peak at 0 has one away from the peak at 1. A tail of noise falls faster."""
    tail = along < -0.4
    if tail.mean() < 0.005 or (along < -0.6).sum() < (along < -0.3).sum() / 3:
        return None
    return float(np.percentile(along[tail], 10))


def _middle(values: np.ndarray, tops: np.ndarray) -> float | None:
    """Halfway from the second peak to the third, if the second can be a mix of pore and of the third's mineral.

    It must lie well between them, and the third must be a main part of the rock, not a dense accessory.
    """
    if len(tops) < 3:
        return None
    along, second = (values - tops[0]) / (tops[2] - tops[0]), (tops[1] - tops[0]) / (tops[2] - tops[0])
    solid = (along > (1 + second) / 2).mean()
    mixed = (along > second / 2).mean() - solid
    return float(tops[1:3].mean()) if second < 0.8 and solid > max(0.1, mixed / 3) else None
