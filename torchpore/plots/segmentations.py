"""Pictures by which to judge a segmentation: its classes over the photograph, and the histogram that was cut."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.imaging.blocks import Box, sample, smooth
from torchpore.imaging.dye import recalled_dye
from torchpore.imaging.epoxy import blueness_score
from torchpore.imaging.grey import to_grey
from torchpore.plots.dispatch import draws
from torchpore.plots.sections import (
    class_legend,
    is_section,
    is_volume,
    panel_size,
    show_image,
    show_slice,
    slice_indices,
    thinning,
)
from torchpore.plots.style import GREY, INK, OUTSIDE, new_figure, rgb, scale_bar

_OPEN, _OUTLINE, _MICRO = "#ffb000", "#b3200a", "#e600ff"


@draws(Medium, "segmentation", when=is_section)
def segmentation(section: Medium, *, photograph: Any) -> Figure:
    """The (rows, columns[, channels]) photograph, and beside it the same with the classes tinted."""
    picture = _as_rgb(_matching(photograph, section)[thinning(section.shape)])
    height, width = np.multiply(section.shape, section.steps)
    figure, pair = new_figure(1, 2, size=panel_size(height, width, 4.8))
    titles = (
        "photograph",
        "taken as pore: orange" if section.micro is None else "open pore: orange; microporous: magenta",
    )
    for axes, image, title in zip(pair, (picture, overlay(picture, section)), titles, strict=True):
        show_image(axes, image, section)
        axes.set_title(title)
        scale_bar(axes, section.unit)
    return figure


@draws(Medium, "segmentation", when=is_volume)
def segmented_slices(volume: Medium, *, photograph: Any, index: Sequence[int] | None = None) -> Figure:
    """Three orthogonal slices of the scan through the voxel ``index``, and under them the same with the classes."""
    scan = _matching(photograph, volume)
    figure, grid = new_figure(2, 3, size=(3.5, 3.5))
    for normal, at in enumerate(slice_indices(volume.shape, index)):
        section = volume.section(normal, at)
        picture = _as_rgb(scan[(slice(None),) * normal + (at,)][thinning(section.shape)])
        for axes, image in zip(grid[:, normal], (picture, overlay(picture, section)), strict=True):
            show_slice(axes, image, volume.shape, volume.steps, volume.unit, normal, at)
    class_legend(figure, {"open pore": _OPEN} | ({} if volume.micro is None else {"microporous": _MICRO}))
    return figure


@draws(Medium, "histogram", when=lambda medium: medium.segmentation is not None)
def histogram(medium: Medium, *, photograph: Any) -> Figure:
    """The histogram of what the segmentation cut, stacked by class, with its thresholds."""
    valid = to_numpy(medium.valid) if medium.masked else None
    score, label, levels = _score(_matching(photograph, medium), valid, medium)
    values = sample(score, medium.shape, valid).astype(float)
    pore = sample(lambda box: to_numpy(medium.pore[box]) > 0.5, medium.shape, valid)
    classes = {"open pore": (pore, _OPEN)}
    micro = np.zeros_like(pore)
    if (cells := medium.micro) is not None:
        micro = sample(lambda box: to_numpy(cells[box]), medium.shape, valid) & ~pore
        classes["microporous"] = (micro, _MICRO)
    classes["solid"] = (~pore & ~micro, GREY)
    low, high = np.percentile(values, [0.05, 99.95])
    # Whole numbers get bins of a whole width, or the histogram would be a comb.
    width = np.ceil((high - low + 1) / 128) if (values % 1 == 0).all() else (high - low) / 128 or 1
    edges = np.arange(low - width / 2, high + width, width)
    figure, axes = new_figure()
    below = np.zeros(len(edges) - 1)
    for name, (members, colour) in classes.items():
        above = below + np.histogram(values[members], edges)[0] / len(values)
        axes.stairs(above, edges, baseline=below, fill=True, color=colour, label=f"{name} {members.mean():.3f}")
        below = above
    for (name, level), dashes in zip(levels.items(), ("--", ":"), strict=False):
        if level is not None:
            axes.axvline(level, color=INK, linestyle=dashes, linewidth=1.2, label=f"{name} {level:.5g}")
    axes.set_yscale("function", functions=(lambda share: np.sign(share) * np.abs(share) ** 0.5, lambda y: y * abs(y)))
    axes.set(xlabel=label, ylabel="share of the sample (square-root scale)", ylim=(0, None))
    axes.legend()
    return figure


def overlay(picture: np.ndarray, section: Medium) -> np.ndarray:
    """A thinned RGB picture with its classes tinted. Solid keeps its colour, so that missed epoxy stands out."""
    thinned, marked = thinning(section.shape), picture.copy()
    if section.micro is not None:
        micro = to_numpy(section.micro[thinned])
        marked[micro] = 0.3 * picture[micro] + 0.7 * rgb(_MICRO)
    pore = to_numpy(section.pore[thinned] > 0.5)
    marked[pore] = 0.1 * picture[pore] + 0.9 * rgb(_OPEN)
    if section.micro is None:  # beside the magenta, and around small pores, an outline would hide what it marks
        marked[pore & ~ndimage.binary_erosion(pore, border_value=1)] = rgb(_OUTLINE)
    marked[~to_numpy(section.valid[thinned])] = rgb(OUTSIDE)
    return marked


def _matching(photograph: Any, medium: Medium) -> np.ndarray:
    photograph = to_numpy(photograph)
    if photograph.ndim > medium.ndim + 1 or photograph.shape[: medium.ndim] != medium.shape:
        kind = "section" if medium.ndim == 2 else "volume"
        raise InputError(f"the photograph is shaped {photograph.shape} but its {kind} {medium.shape}: crop both alike")
    return photograph


def _score(
    picture: np.ndarray, valid: np.ndarray | None, medium: Medium
) -> tuple[Callable[[Box], np.ndarray], str, dict[str, float | None]]:
    """What the segmentation's rule measured within a box, its name, and the levels at which it was cut."""
    made, colour = medium.segmentation, picture.ndim > medium.ndim and picture.shape[-1] >= 3
    assert made is not None
    kept = made.settings
    blur = kept.get("smoothing") or 0
    levels = {"threshold": kept.get("threshold"), "micro threshold": kept.get("micro_threshold")}
    if colour and kept.get("epoxy"):
        dye = recalled_dye(picture, valid, made, blur)
        return (
            lambda box: dye.unmix(dye.light.transmitted(picture, valid, box, blur))[0],
            "depth of dye (1 in clear epoxy)",
            {"wall": dye.wall} if made.method == "epoxy" else {},
        )
    if colour and made.method == "blueness":
        return blueness_score(picture, valid, blur), "blueness", levels

    def grey(box: Box) -> np.ndarray:
        values = to_grey(picture[box]) if colour else picture[box].reshape(medium.pore[box].shape)
        return smooth(values, None if valid is None else valid[box], blur)

    return grey, "grey level", levels


def _as_rgb(photograph: np.ndarray) -> np.ndarray:
    """Three channels in [0, 1]. Anything but 8 bits is stretched, since scanners fill little of their range."""
    channels = np.atleast_3d(photograph)
    image = (channels[..., :3] if channels.shape[-1] >= 3 else channels[..., :1].repeat(3, -1)).astype(np.float32)
    if photograph.dtype == np.uint8 and photograph.max() > 1:
        return image / 255
    finite = np.isfinite(image)
    low, high = np.percentile(image[finite], (0.2, 99.8)) if finite.any() else (0, 1)
    return np.where(finite, (image - low) / ((high - low) or 1), 0).clip(0, 1)
