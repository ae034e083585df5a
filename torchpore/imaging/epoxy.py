"""Finding blue-dyed epoxy in a photograph of a thin section in plane-polarised light."""

import math
import warnings

import numpy as np

from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.imaging.blocks import Box, mask_by_slabs, sample, smooth, tiles

_BLUR = 0.7
_FAINTEST = 0.05
"""The least blueness that is taken for dye and not for a cast or noise."""
_NO_EPOXY = (
    "use a photograph of a blue-dyed section in plane-polarised light, or pore='black' or 'white' for grey levels"
)


def blueness(colour: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The share of the blue-green light that is missing from red, with ``white`` as neutral: 0 grey, 1 pure cyan.

    A ratio does not change with exposure or vignetting. It fades in the darkest third, where colour is noise.
    Green above blue is ignored, so green minerals score low; violet stains hold red, and score low too.
    """
    red, green, blue = (colour[..., channel] / np.float32(white[channel]) for channel in range(3))
    cyan = np.minimum(blue, (green + blue) / 2)
    return (cyan - red) / np.maximum(np.maximum(cyan, red), np.float32(1 / 3))


def find_epoxy(colour: np.ndarray, valid: np.ndarray | None, threshold: float | None, blur: float | None) -> np.ndarray:
    """Where the `blueness` passes ``threshold``: by default that of a pixel which a wall cuts in half."""
    shape, sigma = colour.shape[:-1], _BLUR if blur is None else blur
    pixels = sample(lambda box: colour[box], shape, valid)
    pixels = pixels[:: (stride := 1 + len(pixels) // 100_000), :3].astype(np.float32)
    white = _white(pixels)

    def score(box: Box) -> np.ndarray:
        return smooth(blueness(colour[box], white), None if valid is None else valid[box], sigma)

    if threshold is None:
        scores = sample(score, shape, valid)[::stride]
        threshold = _wall_level(scores, pixels / white)
        _check_epoxy(scores, pixels / white, threshold)
    elif not 0 < threshold < 1:
        raise InputError(f"with pore='blue', threshold is a blueness between 0 and 1 such as 0.2, not {threshold:g}")
    return mask_by_slabs(lambda rows: score((rows,)) > threshold, shape, halo=math.ceil(3 * sigma))


def speck_size(pore: np.ndarray) -> int:
    """The area below which a patch is taken for dust: that of a square an eighth of the mean pore chord wide."""
    blocks = [pore[box] for box in tiles(pore.shape)]
    walls = sum(np.count_nonzero(block[..., 1:] != block[..., :-1]) for block in blocks)
    chord = 2 * sum(map(np.count_nonzero, blocks)) / max(walls, 1)
    return int(np.clip((chord / 8) ** 2, 4, 256))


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


def _wall_level(scores: np.ndarray, pixels: np.ndarray) -> float:
    """The blueness of an even mix of the typical epoxy and the typical grain, and clear of the grains' own scatter."""
    neutral = scores[(scores > -3 * _FAINTEST) & (scores <= 0)]
    level = floor = float(np.clip(-3.5 * np.median(neutral), _FAINTEST, 3 * _FAINTEST)) if len(neutral) else _FAINTEST
    for _ in range(30):
        dye, grain = pixels[scores > level], pixels[scores <= level]
        if not (len(dye) and len(grain)):
            break
        mix = (np.median(dye, axis=0) + np.median(grain, axis=0)) / 2
        previous, level = level, max(floor, float(blueness(mix, np.ones(3))))
        if level < previous + 1e-3:
            break
    return level


def _check_epoxy(scores: np.ndarray, pixels: np.ndarray, level: float) -> None:
    """Refuse a picture with no blue, and warn when its blue does not stand apart as a dye does."""
    found = scores > level
    if found.mean() < 1e-3:
        raise InputError(f"the picture shows no blue epoxy: {_NO_EPOXY}")
    # The porosity should hardly depend on the level: only walls lie between the grains' colour and the dye's.
    loose, strict = ((scores > factor * level).mean() for factor in (0.75, 1.5))
    solid = pixels[~found].max(1)
    doubts = {
        f"its blue shades into the grains (the porosity could be {strict:.2f} to {loose:.2f})": strict < 0.5 * loose,
        "many grains are black, as between crossed polarisers": (solid < 0.2).mean() > 0.25,
        f"{found.mean():.0%} of it is blue": found.mean() > 0.6,
    }
    if reasons := [reason for reason, holds in doubts.items() if holds]:
        warnings.warn(
            f"the picture shows no clear blue epoxy: {' and '.join(reasons)}. Look at the segmentation; "
            f"set threshold=, or {_NO_EPOXY}",
            TorchporeWarning,
            stacklevel=4,
        )
