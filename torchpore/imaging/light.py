"""The lamp of a photograph in transmitted light: its colour, and how it fades across the frame."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from torchpore.imaging.blocks import Box, sample, smooth

_PATCHES = 8
_CLEAR_GRAINS = 0.2
"""The share of nearly white pixels from which a picture is taken to show the lamp all over."""


@dataclass(frozen=True)
class Light:
    """The colour of a clear grain, and the 3×3 polynomial in the frame's coordinates that gives its fading."""

    white: np.ndarray
    fading: np.ndarray | None = None
    clear_grains: bool = False

    def transmitted(self, colour: np.ndarray, valid: np.ndarray | None, box: Box, blur: float) -> np.ndarray:
        """The share of each channel that passes through the slice, within a box; channels come last."""
        inside = None if valid is None else valid[box]
        part = colour[box]
        planes = np.empty((3, *part.shape[:-1]), np.float32)
        for channel, plane in enumerate(planes):
            plane[...] = smooth(part[..., channel], inside, blur) / np.float32(self.white[channel])
        if inside is not None:
            planes[:, ~inside] = 0
        if self.fading is not None:
            y, x = (_across(size)[span] for size, span in zip(colour.shape[:2], (*box, slice(None)), strict=False))
            planes /= np.exp(polynomial.polygrid2d(y, x, self.fading).astype(np.float32).clip(-1.2, 0.1))
        return np.moveaxis(planes.clip(0, out=planes), 0, -1)

    def settings(self, colour: np.ndarray) -> dict[str, Any]:
        """What a recipe keeps of the lamp, for `recalled_light`."""
        white = [float(f"{value:.5g}") for value in self.white]
        return {"white": white, "full_scale": full_scale(colour), "clear_grains": self.clear_grains}


def full_scale(colour: np.ndarray) -> int:
    """The value of full brightness."""
    top = np.nanmax(colour[:: 1 + len(colour) // 256])
    return 1 if top < 2 and colour.dtype.kind == "f" else 65535 if top > 300 or colour.dtype == np.uint16 else 255


def recalled_light(colour: np.ndarray, valid: np.ndarray | None, blur: float, kept: dict[str, Any]) -> Light:
    """The picture's own lamp if the recipe's rock has clear grains to show it, and otherwise the recipe's."""
    if kept["clear_grains"]:
        return replace(find_light(colour, valid, blur), clear_grains=True)
    return Light(np.array(kept["white"]) * full_scale(colour) / kept["full_scale"])


def find_light(colour: np.ndarray, valid: np.ndarray | None, blur: float) -> Light:
    """Nothing passes more light than a clear grain, so the top of each channel is the lamp's, whatever the cast."""

    def balanced(fading: np.ndarray | None) -> Light:
        light = Light(np.ones(3), fading)
        pixels = sample(lambda box: light.transmitted(colour, valid, box, blur), colour.shape[:-1], valid)
        pixels = pixels[:: 1 + len(pixels) // 100_000]
        white = np.percentile(pixels, 99, axis=0).clip(1e-3 * pixels.max() + 1e-12)
        return replace(light, white=white, clear_grains=bool((pixels > 0.75 * white).all(1).mean() > _CLEAR_GRAINS))

    if colour.ndim == 3 and (fading := _fading(colour, valid)) is not None and (light := balanced(fading)).clear_grains:
        return light
    return balanced(None)


def _fading(colour: np.ndarray, valid: np.ndarray | None) -> np.ndarray | None:
    """The logarithm of a quadratic surface through the brightest grains of each patch, if one explains them."""
    stride = 1 + max(colour.shape) // 512
    brightness = colour[::stride, ::stride, :3].astype(np.float32).sum(-1)
    if valid is not None:
        brightness[~valid[::stride, ::stride]] = np.nan
    down, across = (np.array_split(np.arange(size), _PATCHES) for size in brightness.shape)
    patches = [
        (
            _across(len(brightness))[rows].mean(),
            _across(brightness.shape[1])[columns].mean(),
            np.nanpercentile(patch, 95),
        )
        for rows in down
        for columns in across
        if np.count_nonzero((patch := brightness[np.ix_(rows, columns)]) > 0) > max(64, patch.size / 2)
    ]
    if len(patches) < _PATCHES**2 / 2:
        return None
    y, x, top = np.array(patches).T
    quadratic = np.add.outer(np.arange(3), np.arange(3)).ravel() <= 2
    terms, lit = polynomial.polyvander2d(y, x, (2, 2)) * quadratic, np.ones(len(top), bool)
    for _ in range(5):  # a patch with no clear grain lies below the surface, and is left out
        fading = np.linalg.lstsq(terms[lit], np.log(top[lit]), rcond=None)[0]
        misfit = np.log(top) - terms @ fading
        lit = misfit > -0.1
    if (np.abs(misfit) < 0.1).mean() < 0.7:
        return None
    fading[0] -= (terms @ fading).max()
    return fading.reshape(3, 3)


def _across(size: int) -> np.ndarray:
    return (2 * np.arange(size) + 1) / size - 1
