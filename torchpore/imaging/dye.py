"""Open pore, microporous and solid, from how light passes through a slice of grains and dyed epoxy.

The dye absorbs red, in proportion to the epoxy along the ray (Beer and Lambert). Clay, rims and opaques dim all
colours alike. So each pixel gives two numbers, both 1 in clear epoxy: its depth of dye, and its clarity.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from torchpore.core.segmentation import NoEpoxyError, Segmentation
from torchpore.imaging.blocks import Box, by_slabs, mask_by_slabs, mean_chord, remove_specks, sample, speck_size
from torchpore.imaging.light import Light, find_light, recalled_light
from torchpore.imaging.request import Phases, Rule, open_range, share

BLUR = 0.7
_SLOPING = 0.4
"""The depth of dye at a sloping wall: between 1/2, its place at mid-slice, and the 1/3 to which the lens blurs it."""
_WALL, _STRICT, _LOOSE = (1, 0.5), (1.6, 0.7), (0.75, 0.35)
"""The least depth, over that at a wall, and the least clarity of open pore; then the limits of the doubt."""
_CLEAR = (1.5, 0.75)
"""What a patch must reach somewhere to be an open pore, and not dyed clay."""
_DYED = 0.5
"""The least depth of a microporous pixel, over that at a wall. Clay's brown hides dye, so a dim pixel needs less."""
_FLARE = 0.1
"""Stray light, as a share of white: colours much darker than this are noise."""
_TRACE, _PALE, _VIVID = 0.05, 0.17, 0.25
"""Tints, as cyan less red over white: the least that is no noise, a bluish mineral's, and the least of a sure dye."""
_DIMMEST = 0.6
"""Clear epoxy passes at least this share of its own colour."""
_ADVICE = (
    "use a photograph of a blue-dyed section in plane-polarised light, labels= for another dye, "
    "or pore='black' or 'white' for grey levels"
)
_IS_OPEN, _IS_CLEAR, _IS_DYED, _IS_PLAINLY_DYED, _IS_PORE, _IS_MICRO = 1, 2, 4, 8, 16, 32
"""The bits of the one byte that a pixel takes while it is classified. The last must stay the highest."""


@dataclass(frozen=True)
class Dye:
    """The lamp, the share of each channel that passes clear epoxy (None if there is none), and the depth at a wall."""

    light: Light
    epoxy: np.ndarray | None
    wall: float = _SLOPING
    pale: bool = False

    def unmix(self, through: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The depth of dye and the clarity of pixels, from the light that they transmit."""
        assert self.epoxy is not None
        absorbed = -np.log(self.epoxy + _FLARE)
        contrast = (absorbed[0] - absorbed[1:]).clip(0)  # each of green and blue counts as far as the dye spares it
        weights = (np.r_[-contrast.sum(), contrast] / (contrast @ contrast)).astype(np.float32)
        depth = sum(weights[channel] * np.log(through[..., channel] + np.float32(_FLARE)) for channel in range(3))
        return np.asarray(depth), (through[..., 1] + through[..., 2]) / np.float32(self.epoxy[1:].sum())

    def passes(self, pixel: tuple[np.ndarray, np.ndarray], least: tuple[float, float]) -> np.ndarray:
        """Whether unmixed pixels reach a depth, in units of the wall's, and a clarity."""
        return (pixel[0] > least[0] * self.wall) & (pixel[1] > least[1])


def find_dye(colour: np.ndarray, valid: np.ndarray | None, blur: float) -> Dye:
    """The lamp and the epoxy of one photograph."""
    light = find_light(colour, valid, blur)
    pixels, cores, slopes = _pixels(colour, valid, light, blur)
    epoxy = _bluest(pixels, cores)
    # With no clear grain in view the epoxy is the brightest thing, and has passed for the lamp.
    red, cyan = light.white[0], _cyan(light.white)
    seen = pixels * light.white
    warm_grains = (seen[:, 0] > 1.15 * _cyan(seen)).mean() > 0.3
    if warm_grains and cyan > 1.15 * red and _cyan(epoxy) > 0.9 and _tint(epoxy) < 2 * _VIVID:
        light = replace(light, white=np.full(3, light.white.max()), clear_grains=False)
        pixels, cores, slopes = _pixels(colour, valid, light, blur)
        epoxy = _bluest(pixels, cores)
    tints = _tint(pixels)
    if (tints > _TRACE).mean() < 1e-3:
        raise NoEpoxyError(f"the picture shows no blue epoxy: {_ADVICE}")
    # A pale blue is surely dye only if it stands apart; a mineral's tint, or noise, shades into the grains.
    tint = _tint(epoxy)
    like, between = ((np.abs(tints - part * tint) < 0.15 * tint).sum() for part in (1, 0.5))
    sure = tint > _VIVID or (tint > 2 * _TRACE and like > 0.7 * between)
    merely_less_red = tint < 1.5 * _VIVID and (epoxy * light.white).argmax() == 0
    if merely_less_red or not (sure or np.percentile(cores, 99.9) > _PALE):
        return Dye(light, None)
    dye = Dye(light, epoxy * max(1, _DIMMEST / epoxy.max()), pale=not sure)
    return replace(dye, wall=_wall_depth(dye, pixels, slopes))


def _wall_depth(dye: Dye, pixels: np.ndarray, slopes: np.ndarray) -> float:
    """The depth of dye at which a pore ends.

    Walls that only the lens blurs are all equally wide, and lie at an even mix of epoxy and grain. Walls that slope
    through the slice differ in width, and lie deeper. The slope of a dark grain shows in the clarity instead.
    """
    assert dye.epoxy is not None
    depth, clarity = dye.unmix(pixels)
    grains = [np.ones(3), *([np.median(pixels[depth < 0.2], axis=0)] if (depth < 0.2).any() else [])]
    blurred = max(0.2, float(dye.unmix((np.array(grains) + dye.epoxy) / 2)[0].min()))
    at_walls = slopes[(np.abs(depth - blurred) < 0.05) & (clarity > 1)]
    if not dye.light.clear_grains or len(at_walls) < 100:
        return round(blurred, 3)
    gentle, steep = np.percentile(at_walls, [25, 75])
    return round(float(np.interp(gentle / max(steep, 1e-9), [0.65, 0.8], [_SLOPING, blurred])), 3)


def recalled_dye(colour: np.ndarray, valid: np.ndarray | None, recipe: Segmentation, blur: float) -> Dye:
    """A recipe's epoxy, in this picture's light."""
    kept = recipe.settings
    epoxy = None if kept["epoxy"] is None else np.array(kept["epoxy"])
    return Dye(recalled_light(colour, valid, blur, kept), epoxy, kept["open_depth"], kept["pale"])


def segment_dye(colour: np.ndarray, valid: np.ndarray | None, rule: Rule) -> Phases:
    """The three classes of a photograph, with no threshold given."""
    shape, blur = colour.shape[:-1], BLUR if rule.smoothing is None else rule.smoothing
    dye = find_dye(colour, valid, blur) if rule.recipe is None else recalled_dye(colour, valid, rule.recipe, blur)
    settings = {
        "pore": "blue",
        "pale": dye.pale,
        **dye.light.settings(colour),
        "epoxy": None if dye.epoxy is None else dye.epoxy.round(4).tolist(),
        "open_depth": dye.wall,
        "open_clarity": _WALL[1],
        "smoothing": blur,
        "despeckle": rule.despeckle,
    }

    def through(box: Box) -> np.ndarray:
        return dye.light.transmitted(colour, valid, box, blur)

    if dye.epoxy is None:
        most = float((sample(lambda box: _tint(through(box)), shape, valid) > _VIVID / 2).mean())
        doubt = (
            "the picture shows no clear blue epoxy, only a faint tint that shades into the grains, "
            f"so nothing is taken as open pore: {_ADVICE}"
        )
        return Phases(np.zeros(shape, bool), None, Segmentation("epoxy", settings, (0.0, most)), [doubt])

    trace = max(_TRACE, float(_tint(dye.epoxy)) / 10)  # bright epoxy throws a glow on the dark grains beside it

    def marks(rows: slice) -> np.ndarray:
        light = through((rows,))
        pixel = dye.unmix(light)
        tint = (light[..., 1:].max(-1) - light[..., 0]) * (pixel[0] > _DYED * dye.wall * pixel[1].clip(max=1))
        bits = [dye.passes(pixel, _WALL), dye.passes(pixel, _CLEAR), tint > trace, tint > 2 * trace]
        return np.asarray(sum(bit * np.uint8(2**place) for place, bit in enumerate(bits)))

    marked = mask_by_slabs(marks, shape, halo=math.ceil(3 * blur), dtype=np.uint8, size=2**21)
    chord = mean_chord(lambda box: marked[box] & _IS_OPEN > 0, shape)
    specks = speck_size(chord) if rule.despeckle is None else rule.despeckle
    _mark_open_pores(marked, chord, specks)
    if rule.seek_micro:
        _mark_microporous(marked, chord)
    pore = mask_by_slabs(lambda rows: marked[rows] & _IS_PORE > 0, shape, size=2**21)
    micro = np.floor_divide(marked, _IS_MICRO, out=marked).view(bool) if rule.seek_micro else None
    settings["despeckle"] = specks
    if micro is not None:
        held = sample(lambda box: np.where(micro[box], np.minimum(*dye.unmix(through(box))), np.nan), shape, valid)
        settings["micro_epoxy"] = None if np.isnan(held).all() else round(float(np.nanmean(held.clip(0, 1))), 3)

    def bounds(box: Box) -> tuple[np.ndarray, np.ndarray]:
        pixel = dye.unmix(through(box))
        return dye.passes(pixel, _STRICT), dye.passes(pixel, _LOOSE)

    spread = open_range(pore, valid, bounds)
    return Phases(
        pore, micro, Segmentation("epoxy", settings, spread), _doubts(share(pore, valid), spread, pale=dye.pale)
    )


def _mark_open_pores(marked: np.ndarray, chord: float, specks: int) -> None:
    """Mark what passes for pore, and is joined to clear epoxy within two chords."""
    reach = int(np.clip(2 * chord, 8, 64))

    def joined(rows: slice) -> np.ndarray:
        clear, wide = marked[rows] & _IS_CLEAR > 0, marked[rows] & _IS_OPEN > 0
        return remove_specks(ndimage.binary_dilation(clear, np.ones((3,) * clear.ndim), reach, wide), specks)

    for rows, pore in by_slabs(joined, marked.shape, halo=reach + specks):
        marked[rows] |= pore * np.uint8(_IS_PORE)


def _mark_microporous(marked: np.ndarray, chord: float) -> None:
    """Mark dyed patches that are not open, and plainly dyed specks. An open pore's thin fringe is only its wall."""
    half = int(np.clip(chord / 10, 1, 8))

    def patches(rows: slice) -> np.ndarray:
        rest = marked[rows] & _IS_PORE == 0
        votes = np.where(marked[rows] & _IS_DYED, np.float32(1), np.float32(-1)) * rest
        dyed = (ndimage.uniform_filter(votes, 2 * half + 1) > 1e-4) & rest
        wide = ndimage.maximum_filter(ndimage.minimum_filter(dyed, 2 * half + 1), 2 * half + 3) & dyed
        return wide | ((marked[rows] & _IS_PLAINLY_DYED > 0) & ndimage.minimum_filter(rest, 4 * half + 1))

    for rows, micro in by_slabs(patches, marked.shape, halo=3 * half + 1):
        marked[rows] |= micro * np.uint8(_IS_MICRO)


def _doubts(porosity: float, spread: tuple[float, float], *, pale: bool) -> list[str]:
    if porosity == 0:
        return ["the picture shows no clear blue epoxy, so nothing is taken as open pore"]
    if pale:
        return ["the blue is so pale that it could be a mineral's tint and not epoxy: look at the segmentation"]
    if porosity > 0.6:
        return [f"{porosity:.0%} of the picture is blue, which is more than a rock holds: look at the segmentation"]
    if spread[1] - spread[0] > max(porosity, 0.05) * 1.5:
        return [
            f"the blue shades into the grains, so the open porosity could be {spread[0]:.2f} to {spread[1]:.2f}: "
            "look at the segmentation, and teach it with labels= if it is wrong"
        ]
    return []


def _pixels(colour: np.ndarray, valid: np.ndarray | None, light: Light, blur: float) -> tuple[np.ndarray, ...]:
    """A sample of the transmitted light, the least tint around each of its pixels, and the slope of its red."""

    def measured(box: Box) -> np.ndarray:
        through = light.transmitted(colour, valid, box, blur)
        slope = ndimage.generic_gradient_magnitude(through[..., 0], ndimage.sobel)
        return np.concatenate([through, np.stack([ndimage.minimum_filter(_tint(through), 3), slope], -1)], -1)

    pixels = sample(measured, colour.shape[:-1], valid)
    pixels = pixels[:: 1 + len(pixels) // 400_000]
    return pixels[:, :3], pixels[:, 3], pixels[:, 4]


def _bluest(pixels: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """The colour in the middle of the bluest patches."""
    top = np.percentile(cores, 99.9)
    return np.median(pixels[cores >= top - abs(top) / 4], axis=0).astype(float)


def _cyan(light: np.ndarray) -> np.ndarray:
    """Green above blue is ignored, so that green minerals do not pass for dye."""
    return np.minimum(light[..., 2], (light[..., 1] + light[..., 2]) / 2)


def _tint(light: np.ndarray) -> np.ndarray:
    return _cyan(light) - light[..., 0]
