"""Blue-dyed epoxy by a threshold that the user gives, and in pictures that are painted in a few colours."""

import math
from collections.abc import Callable

import numpy as np

from torchpore.core.errors import InputError
from torchpore.core.segmentation import NoEpoxyError, Segmentation
from torchpore.imaging.blocks import Box, mask_by_slabs, mean_chord, remove_specks, sample, smooth, speck_size
from torchpore.imaging.dye import BLUR
from torchpore.imaging.request import Phases, Rule, threshold_range

_FAINTEST = 0.05
"""The least blueness that is taken for dye and not for a cast or noise."""


def blueness(colour: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The share of the blue-green light that is missing from red, with ``white`` as neutral: 0 grey, 1 pure cyan.

    A ratio does not change with exposure or vignetting. It fades in the darkest third, where colour is noise.
    Green above blue is ignored, so green minerals score low; violet stains hold red, and score low too.
    """
    red, green, blue = (colour[..., channel] / np.float32(white[channel]) for channel in range(3))
    cyan = np.minimum(blue, (green + blue) / 2)
    return (cyan - red) / np.maximum(np.maximum(cyan, red), np.float32(1 / 3))


def blueness_score(colour: np.ndarray, valid: np.ndarray | None, blur: float) -> Callable[[Box], np.ndarray]:
    """The blurred `blueness` within a box, with the picture's clear grains as white."""
    pixels = sample(lambda box: colour[box], colour.shape[:-1], valid)
    white = _white(pixels[:: 1 + len(pixels) // 100_000, :3].astype(np.float32))
    return lambda box: smooth(blueness(colour[box], white), None if valid is None else valid[box], blur)


def segment_blueness(colour: np.ndarray, valid: np.ndarray | None, rule: Rule) -> Phases:
    """Open pore where the `blueness` passes the threshold, and microporous where it passes only the micro threshold."""
    level, lower = rule.threshold, rule.micro_threshold
    if level is None or not 0 < (level / 2 if lower is None else lower) < level < 1:
        given = "give threshold= too" if level is None else f"not {level:g}"
        raise InputError(
            f"with pore='blue', threshold is a blueness between 0 and 1 such as 0.2, above any micro_threshold: {given}"
        )
    shape, blur = colour.shape[:-1], BLUR if rule.smoothing is None else rule.smoothing
    score = blueness_score(colour, valid, blur)

    def above(least: float) -> np.ndarray:
        return mask_by_slabs(lambda rows: score((rows,)) > least, shape, halo=math.ceil(3 * blur))

    pore = above(level)
    specks = speck_size(mean_chord(pore.__getitem__, shape)) if rule.despeckle is None else rule.despeckle
    pore = remove_specks(pore, specks)
    settings = {"pore": "blue", "threshold": level, "micro_threshold": lower, "smoothing": blur, "despeckle": specks}
    segmentation = Segmentation("blueness", settings, threshold_range(pore, valid, score, level, above=True))
    return Phases(pore, None if lower is None else above(lower), segmentation)


def segment_paint(colour: np.ndarray, rule: Rule) -> Phases:
    """The blue of a painted picture, which is exact."""
    white = np.full(3, float(np.nanmax(colour[..., :3])) or 1.0)
    pore = mask_by_slabs(lambda rows: blueness(colour[rows], white) > (rule.threshold or 0.15), colour.shape[:-1])
    if not pore.any():
        raise NoEpoxyError("the picture has nothing blue in it: use pore='black' or 'white'")
    return Phases(remove_specks(pore, rule.despeckle or 0))


def _white(pixels: np.ndarray) -> np.ndarray:
    """The colour of the clear grains: those brightest in their weakest channel, short of labels and highlights."""

    def brightest(among: np.ndarray) -> np.ndarray:
        weakest = among.min(1)
        low, high = np.percentile(weakest, [80, 97])
        return np.median(among[(weakest >= low) & (weakest <= high)], axis=0).clip(1e-3 * pixels.max() + 1e-12)

    white = brightest(pixels)
    scores = blueness(pixels, white)
    redder = scores < -2 * _FAINTEST
    # Among dark grains the epoxy itself is brightest: it is blue, and nothing is bluer.
    if blueness(white, np.full(3, white.max())) > 2 * _FAINTEST and redder.mean() > 0.3 > 30 * (scores > 0.15).mean():
        return brightest(pixels[redder])
    return white
