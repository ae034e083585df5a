"""Erosion by a ball, for any array that can be sliced and has an "and"."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Array = TypeVar("Array", bound=Any)


def reach(radius: float, steps: Sequence[float]) -> list[int]:
    """How many voxels a ball extends from its centre along each axis."""
    return [int(radius / step + 1e-6) for step in steps]


def erode(values: Array, radius: float, steps: Sequence[float], both: Callable[[Array, Array], Array]) -> Array:
    """Combine each voxel with all those within ``radius`` of it.

    ``both`` is a minimum for fractions, or a bitwise "and" for many images packed into the bits of one array.
    Only voxels whose whole ball lies on the grid are kept, so each axis loses `reach` voxels at both ends.
    ``steps`` are those of the last axes; any before them are a batch.
    """
    margins = reach(radius, steps)

    def shifted(array: Array, axis: int, offset: int) -> Array:
        part = slice(margins[axis] + offset, array.shape[axis - len(steps)] - margins[axis] + offset)
        return array[(..., part) + (slice(None),) * (len(steps) - 1 - axis)]

    # A ball is a bundle of lines along the last axis, and each line grows from the next shorter one.
    last = len(steps) - 1
    lines: dict[int, list[tuple[int, ...]]] = {}
    for offset in itertools.product(*(range(-margin, margin + 1) for margin in margins[:-1])):
        rest = radius**2 * (1 + 1e-9) - sum((index * step) ** 2 for index, step in zip(offset, steps, strict=False))
        if rest >= 0:
            lines.setdefault(min(margins[last], *reach(math.sqrt(rest), steps[last:])), []).append(offset)
    line, result = shifted(values, last, 0), None
    for length in range(max(lines) + 1):
        if length:
            line = both(line, both(shifted(values, last, length), shifted(values, last, -length)))
        for offset in lines.get(length, ()):
            part = line
            for axis, index in enumerate(offset):
                part = shifted(part, axis, index)
            result = part if result is None else both(result, part)
    return result  # type: ignore[return-value]
