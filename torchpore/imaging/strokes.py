"""Brush strokes, kept as lines so that they can be undone and drawn at any size."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from torchpore.core.segmentation import MICRO, OPEN, SOLID
from torchpore.imaging.blocks import Box

CLASSES = {"open": OPEN, "microporous": MICRO, "solid": SOLID, "unmarked": 0}
MASKS = {"outside": 1, "inside": 0}


class Stroke(NamedTuple):
    """A round brush drawn through (column, row) points, which count from the corner of the uncropped picture.

    ``paint`` is one of the `CLASSES` or the `MASKS`.
    """

    paint: str
    radius: float
    points: tuple[tuple[float, float], ...]


def painted(
    strokes: Sequence[Stroke], paints: Mapping[str, int], shape: Sequence[int], box: Box, step: int = 1
) -> np.ndarray | None:
    """The values that these paints leave on every ``step``-th row and column of a box; None if they leave none."""
    if not (chosen := [stroke for stroke in strokes if stroke.paint in paints]):
        return None
    rows, columns = (range(size)[part][::step] for size, part in zip(shape, box, strict=True))
    draw = ImageDraw.Draw(canvas := Image.new("L", (len(columns), len(rows))))
    for paint, radius, points in chosen:
        line = [((x - columns.start - 0.5) / step, (y - rows.start - 0.5) / step) for x, y in points]
        line, reach = [(round(x), round(y)) for x, y in line], max(round(radius / step - 0.5), 0)
        draw.line(line * (2 if len(line) == 1 else 1), paints[paint], 2 * reach + 1)
        for x, y in line:
            draw.ellipse((x - reach, y - reach, x + reach, y + reach), paints[paint])
    return values if (values := np.asarray(canvas)).any() else None
