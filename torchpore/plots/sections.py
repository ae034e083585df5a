"""Flat pictures of media: sections, and orthogonal and oblique slices."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.plots.dispatch import draws
from torchpore.plots.style import (
    MICRO,
    OUTSIDE,
    PORE,
    SOLID,
    check_labels,
    display_unit,
    new_figure,
    plain,
    rgb,
    scale_bar,
)

_MOST_PIXELS = 1400


def is_section(medium: Medium) -> bool:
    """Whether a medium is 2-D."""
    return medium.ndim == 2


def is_volume(medium: Medium) -> bool:
    """Whether a medium is 3-D."""
    return medium.ndim == 3


@draws(Medium, "section", default=True, when=is_section, many=True)
def sections(media: list[Medium], *, labels: Sequence[str] | None = None, columns: int | None = None) -> Figure:
    """One section, or several at one scale. Pore is blue, microporous pale blue, solid sand and the outside grey."""
    check_labels(labels, len(media), "sections")
    if len({medium.unit for medium in media}) > 1:
        raise InputError("sections share one scale only if all of them have a spacing, or none")
    columns = max(1, min(columns or max(3, math.ceil(math.sqrt(len(media)))), len(media)))
    height, width = np.max([np.multiply(medium.shape, medium.steps) for medium in media], 0)
    size = panel_size(height, width, min(5.4, 10.5 / columns))
    figure, grid = new_figure(math.ceil(len(media) / columns), columns, size=size, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    for index, (axes, medium) in enumerate(zip(grid.flat, media, strict=False)):
        show_image(axes, phase_image(medium, pixels=min(_MOST_PIXELS, 3000 // columns)), medium)
        axes.set(xlim=(0, width), ylim=(height, 0), title=plain(labels[index]) if labels else "")
        if index == 0 or len(media) <= 4:
            scale_bar(axes, medium.unit, thickness=0.014 * max(1, 3.5 / size[1]))
    _name_classes(figure, media)
    return figure


@draws(Medium, "slices", when=is_volume)
def slices(volume: Medium, *, index: Sequence[int] | None = None) -> Figure:
    """Three orthogonal slices through the voxel ``index``; by default the middle one."""
    figure, row = new_figure(1, 3, size=(3.5, 3.6))
    for normal, (axes, at) in enumerate(zip(row, slice_indices(volume.shape, index), strict=True)):
        section = volume.section(normal, at)
        show_slice(axes, phase_image(section), volume.shape, volume.steps, volume.unit, normal, at)
    _name_classes(figure, [volume])
    return figure


@draws(Medium, "oblique", when=is_volume)
def oblique(volume: Medium, *, normal: Sequence[float] = (1, 1, 1), point: Sequence[float] | None = None) -> Figure:
    """The plane with a given ``normal`` in space through the voxel ``point``; by default through the centre."""
    direction = np.asarray(normal, dtype=float)
    if direction.shape != (3,) or not 0 < np.linalg.norm(direction) < np.inf:
        raise InputError(f"normal must be three numbers, not all zero, and not {normal!r}")
    direction = direction / np.linalg.norm(direction)
    shape, steps = np.array(volume.shape), np.array(volume.steps)
    centre = (shape - 1) / 2 if point is None else np.asarray(point, dtype=float)
    if centre.shape != (3,) or not np.all((centre >= 0) & (centre <= shape - 1)):
        raise InputError(f"point must be a voxel of the {'×'.join(map(str, shape))} volume, not {point!r}")
    down = np.eye(3)[np.abs(direction).argmin()]
    down = (down - (down @ direction) * direction) / math.sqrt(1 - (down @ direction) ** 2)
    plane = np.stack([down, np.cross(direction, down)])
    corners = (np.array(list(itertools.product((0, 1), repeat=3))) * shape - 0.5 - centre) * steps @ plane.T
    step = np.ptp(corners, axis=0).max() / 900
    lines = [np.arange(low + step / 2, high, step) for low, high in zip(corners.min(0), corners.max(0), strict=True)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), -1) @ plane / steps + centre
    inside = ((points >= -0.5) & (points <= shape - 0.5)).all(-1)

    def sample(values: Any) -> np.ndarray:
        values = to_numpy(values)
        values = values.view(np.uint8) if values.dtype == bool else values
        return ndimage.map_coordinates(values, points[inside].T, np.float32, order=1, mode="nearest")

    image = np.ones((*inside.shape, 3))
    pore = sample(volume.pore)
    valid = sample(volume.valid) > 0.5 if volume.masked else None
    micro = None if volume.micro is None else sample(volume.micro) + pore > 0.5
    image[inside] = _colour(pore if volume.soft else pore > 0.5, micro, valid)
    image = image[inside.any(1)][:, inside.any(0)]
    figure, axes = new_figure(size=panel_size(image.shape[0], image.shape[1], 5.4))
    axes.imshow(image, extent=(0, image.shape[1] * step, image.shape[0] * step, 0))
    axes.set_title(f"plane with normal ({', '.join(f'{part:.3g}' for part in normal)})")
    scale_bar(axes, volume.unit)
    _name_classes(figure, [volume])
    return figure


def phase_image(section: Medium, *, pixels: int = _MOST_PIXELS) -> np.ndarray:
    """A section in the house colours, thinned to at most ``pixels`` a side."""
    thinned = thinning(section.shape, pixels)
    micro = None if section.micro is None else to_numpy(section.micro[thinned])
    return _colour(to_numpy(section.pore[thinned]), micro, to_numpy(section.valid[thinned]))


def show_image(axes: Axes, image: np.ndarray, section: Medium) -> None:
    """Draw an image of a section with row 0 on top, in coordinates that are lengths."""
    height, width = np.multiply(section.shape, section.steps)
    axes.imshow(image, extent=(0, width, height, 0))


def show_slice(
    axes: Axes,
    image: np.ndarray,
    shape: Sequence[int],
    steps: Sequence[float],
    unit: str,
    normal: int | None,
    index: int = 0,
    **imshow: Any,
) -> Any:
    """Draw a slice of a grid (or, with no ``normal``, a whole 2-D grid) between axes that name its directions."""
    sides = np.multiply(shape, steps)
    factor, symbol = display_unit(sides.max(), unit)
    down, across = (axis for axis in range(len(shape)) if axis != normal)
    axes.set(xlabel=f"axis {across} ({symbol})", ylabel=f"axis {down} ({symbol})")
    if normal is not None:
        axes.set_title(f"slice {index} of axis {normal}")
    axes.grid(False)
    return axes.imshow(image, extent=(0, sides[across] * factor, sides[down] * factor, 0), **imshow)


def slice_indices(shape: Sequence[int], index: Sequence[int] | None) -> list[int]:
    """The voxel through which three slices pass; by default the middle one."""
    if index is None:
        return [size // 2 for size in shape]
    if np.shape(index) != (3,) or not all(-size <= at < size for at, size in zip(index, shape, strict=True)):
        raise InputError(f"index must be a voxel of the {'×'.join(map(str, shape))} volume, not {index!r}")
    return [int(at) % size for at, size in zip(index, shape, strict=True)]


def panel_size(height: float, width: float, inches: float) -> tuple[float, float]:
    """A panel ``inches`` wide that suits an image's proportions and leaves room for a title."""
    return inches, float(np.clip(inches * height / width, 0.25 * inches, 1.3 * inches)) + 0.25


def thinning(shape: Sequence[int], pixels: int = _MOST_PIXELS) -> tuple[slice, ...]:
    """The strides that leave at most ``pixels`` a side."""
    return tuple(slice(None, None, math.ceil(size / pixels)) for size in shape)


def class_legend(figure: Figure, colours: dict[str, str]) -> None:
    """Name the colours in a row under the panels."""
    handles = [Patch(facecolor=colour, label=name) for name, colour in colours.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _name_classes(figure: Figure, media: list[Medium]) -> None:
    if any(medium.micro is not None for medium in media):
        class_legend(figure, {"open pore": PORE, "microporous": MICRO, "solid": SOLID})


def _colour(pore: np.ndarray, micro: np.ndarray | None, valid: np.ndarray | None) -> np.ndarray:
    rest = rgb(SOLID) if micro is None else np.where(micro[..., None], rgb(MICRO), rgb(SOLID))
    image = rest + pore.clip(0, 1)[..., None] * (rgb(PORE) - rest)
    if valid is not None:
        image[~valid] = rgb(OUTSIDE)
    return image.astype(np.float32)
