"""What every reader of pictures and volumes returns, and the checks that they share."""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory

STAMP = "torchpore"
"""The name under which our own files say what their values mean."""


@dataclass(frozen=True)
class Image:
    """A file's cells as stored, before segmentation.

    Attributes
    ----------
    values : array-like
        Anything with a shape, a dtype and slicing, so that a crop can be read alone.
    colour : bool
        Whether the last axis holds RGB or RGBA.
    palette : (n, 3) array, optional
        The colour that a viewer shows for each stored value.
    inverted : bool
        Whether a viewer shows low values as white.
    valid : bool array, optional
        The cells that are not transparent.
    spacing : tuple of float, optional
        In metres. ``assumption`` says what had to be assumed for it.
    stamp : dict
        ``pore`` (a value, or ``"soft"``), ``micro``, ``outside``, ``spacing``, ``periodic`` and ``normal``, if known.
    micro : bool array, optional
        The microporous cells.
    fields : dict of arrays
        For a writer of named arrays: ``values`` and all others on the grid.
    """

    values: Any
    colour: bool = False
    palette: np.ndarray | None = None
    inverted: bool = False
    valid: np.ndarray | None = None
    spacing: tuple[float, ...] | None = None
    assumption: str = ""
    stamp: dict[str, Any] = field(default_factory=dict)
    micro: np.ndarray | None = None
    fields: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid, without the colour axis."""
        return tuple(self.values.shape[:-1] if self.colour else self.values.shape)


@dataclass(frozen=True)
class Request:
    """What the user said about a file. Whatever a reader enters in ``files`` stays open while the image is used."""

    files: ExitStack
    shape: tuple[int, ...] | None = None
    dtype: Any = None
    key: str | None = None
    depth: int = 0  # of archives within archives


@dataclass(frozen=True)
class Stack:
    """Slices along axis 0 that are decoded only when they are asked for."""

    layer: Callable[[int], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        result = np.empty(cropped_shape(self.shape, box), self.dtype)
        for position, index in enumerate(range(self.shape[0])[box[0]]):
            result[position] = self.layer(index)[box[1:]]
        return result


def cropped_shape(shape: Sequence[int], box: Sequence[slice]) -> tuple[int, ...]:
    """The shape that slicing gives."""
    return (*(len(range(size)[part]) for size, part in zip(shape, box, strict=False)), *shape[len(box) :])


def require_room(name: object, shape: Sequence[int], itemsize: float) -> None:
    """Refuse an array that a header announces before any of it is read."""
    if any(size < 1 for size in shape):
        raise InputError(f"{name} holds an empty array, shaped {tuple(shape)}")
    job = f"reading {name} ({'×'.join(map(str, shape))} values)"
    size = min(math.prod(map(int, shape)), 10**30) * itemsize
    require_memory(size, job, "take a part with crop=, or check that the file is whole")


def parse_stamp(text: object) -> dict[str, Any]:
    """The stamp of a file that we wrote; empty if there is none."""
    try:
        stamp = json.loads(text) if isinstance(text, str) else {}
    except ValueError:
        return {}
    return stamp if isinstance(stamp, dict) else {}


def unitless_spacing(name: object, steps: Sequence[float]) -> tuple[tuple[float, ...] | None, str]:
    """Metres from a header that names no unit, and what was assumed. Steps of 1 are a writer's default."""
    if all(step == 1 for step in steps) or not all(0 < step < math.inf for step in steps):
        return None, ""
    unit, metres = ("m", 1.0) if min(steps) < 1e-4 else ("mm", 1e-3) if min(steps) < 1 else ("µm", 1e-6)
    assumption = f"{name} gives its voxel size ({min(steps):g}) without a unit, and it was taken as {unit}"
    return in_metres(steps, metres), assumption


def in_metres(steps: Sequence[float], metres: float) -> tuple[float, ...]:
    """Steps in a unit of that size, without the rounding error of the product."""
    return tuple(float(f"{step * metres:.9g}") for step in steps)
