"""A user's examples of each class, as a label image."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import ImageColor

from torchpore.core.arguments import check_choice
from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium, hard_pore
from torchpore.core.segmentation import MICRO, OPEN, SOLID
from torchpore.imaging.blocks import mask_by_slabs, sample, smooth, tiles
from torchpore.imaging.light import full_scale

PAINTS = np.array([(0, 0, 0), (0, 0, 255), (255, 0, 0), (255, 255, 0)], np.uint8)
"""The colours of the labels in a picture: unmarked, open pore, microporous and solid."""
_NAMES = {"open": OPEN, "pore": OPEN, "micro": MICRO, "microporous": MICRO, "solid": SOLID}
_MEANING = "0 for unmarked, 1 (or pure blue) for open pore, 2 (red) for microporous and 3 (yellow) for solid"


def label_image(medium: Medium) -> np.ndarray:
    """A medium's classes as labels, with 0 outside the sample."""
    labels = np.where(hard_pore(medium), np.uint8(OPEN), np.uint8(SOLID))
    if medium.micro is not None:
        labels[to_numpy(medium.micro)] = MICRO
    return labels * to_numpy(medium.valid)


def to_marks(labels: Any, values: np.ndarray, valid: np.ndarray | None, *, colour: bool) -> np.ndarray:
    """Checked labels on the picture's grid, from numbers, from strokes of the `PAINTS` or from picked colours."""
    shape = values.shape[:-1] if colour else values.shape
    if isinstance(labels, Mapping):
        return _picked(labels, values if colour else values[..., None], valid)
    if isinstance(labels, str):
        raise InputError("labels is an array here: tp.read takes the path of a label image")
    marks = to_numpy(labels).squeeze()
    if marks.shape[:-1] == shape and marks.shape[-1] in (3, 4):
        marks = from_paint(marks)
    if marks.shape != shape:
        raise InputError(f"the labels are shaped {marks.shape}, but the image is {shape}: mark a copy of the image")
    if marks.dtype.kind not in "iuf" or not np.isin(marks, range(4)).all():
        raise InputError(f"labels hold {_MEANING}, but these hold {np.unique(marks)[:8].tolist()}")
    return marks.astype(np.uint8, copy=False) if valid is None else marks.astype(np.uint8) * valid


def from_paint(picture: np.ndarray) -> np.ndarray:
    """Labels from a colour picture. Any colour but the `PAINTS`, as of a photograph under the strokes, is unmarked."""
    if picture[..., :3].max() <= SOLID and not np.ptp(picture[..., :3], axis=-1).any():
        return picture[..., 0]
    scale = np.float32(255 / full_scale(picture))

    def painted(rows: slice) -> np.ndarray:
        part = picture[rows] * scale
        marks = sum(label * (np.abs(part[..., :3] - PAINTS[label]).max(-1) < 16) for label in (OPEN, MICRO, SOLID))
        return np.asarray(marks * (part[..., 3] > 127) if part.shape[-1] == 4 else marks)

    return mask_by_slabs(painted, picture.shape[:-1], dtype=np.uint8)


def require_classes(classes: np.ndarray) -> None:
    """Refuse marks from which nothing can be learnt."""
    if OPEN not in classes or len(classes) < 2:
        raise InputError(f"labels must mark open pore and at least one other class within the sample: {_MEANING}")


def _picked(colours: Mapping[str, Any], values: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    """Marks on the pixels that are most like each picked colour or grey level."""
    shape, channels = values.shape[:-1], min(3, values.shape[-1])

    def blurred(box: tuple[slice, ...]) -> np.ndarray:
        inside = None if valid is None else valid[box]
        return np.stack([smooth(values[box][..., channel], inside, 1) for channel in range(channels)], -1)

    pixels, marks = sample(blurred, shape, valid), np.zeros(shape, np.uint8)
    for name, picks in colours.items():
        label = _NAMES[check_choice(name, tuple(_NAMES), name="class")]
        for pick in _colours(picks, channels, full_scale(values)):
            distances = np.abs(pixels - pick).max(-1)
            if distances.min() > 0.1 * np.ptp(pixels):
                raise InputError(f"the picture has no colour like {pick.tolist()}, which was picked for {name}")
            near = np.quantile(distances, min(0.02, 200 / len(distances)))
            for box in tiles(shape):
                marks[box][
                    np.abs(blurred(box) - pick).max(-1) <= min(near, distances.min() + 0.03 * np.ptp(pixels))
                ] = label
    return marks if valid is None else marks * valid


def _colours(picks: Any, channels: int, scale: int) -> np.ndarray:
    try:
        each = [
            np.array(ImageColor.getrgb(pick)[:channels]) * scale / 255 if isinstance(pick, str) else pick
            for pick in ([picks] if np.isscalar(picks) else picks)
        ]
        return np.array(each, np.float32).reshape(-1, channels)
    except (TypeError, ValueError):
        example = "'#3c96d7' or (60, 150, 215)" if channels == 3 else "120"
        raise InputError(f"a picked colour is written as {example}, not {picks!r}") from None
