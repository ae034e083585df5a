"""What a segmentation is asked for, and what every rule gives back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchpore.core.arguments import check_choice
from torchpore.core.errors import InputError
from torchpore.core.segmentation import Segmentation
from torchpore.imaging.blocks import Box, sample

Pore = str | float | bool | Sequence[float] | None
_NAMES = ("blue", "black", "white")


@dataclass(frozen=True)
class Rule:
    """How the classes are told apart; see `segment`."""

    pore: str | float | tuple[float, ...] | None
    threshold: float | None = None
    smoothing: float | None = None
    despeckle: int | None = None
    micro_threshold: float | None = None
    seek_micro: bool = True
    labels: Any = None
    recipe: Segmentation | None = None

    @classmethod
    def parse(
        cls,
        pore: Pore,
        threshold: float | str | None,
        smoothing: float | None,
        despeckle: int | None,
        micro_threshold: float | str | None = None,
        labels: Any = None,
        recipe: Segmentation | None = None,
    ) -> "Rule":
        """The rule from arguments that may have arrived as text."""
        seek = micro_threshold is not False and str(micro_threshold).lower() != "false"
        level = _level(threshold, "threshold")
        micro = _level(micro_threshold, "micro_threshold") if seek else None
        if not (0 <= (smoothing or 0) <= 100 and (despeckle or 0) >= 0):
            raise InputError("smoothing must be from 0 to 100 pixels, and despeckle 0 or more")
        given = {"threshold": micro if level is None else level, "labels": labels, "recipe": recipe}
        if len(ways := [name for name, value in given.items() if value is not None]) > 1:
            raise InputError(f"{ways[0]}= and {ways[1]}= are two ways to segment: give one of them")
        rule = cls(_pore(pore), level, smoothing, despeckle, micro, seek, labels, recipe)
        return rule if recipe is None else rule._following(recipe)

    def _following(self, recipe: Segmentation) -> "Rule":
        if not isinstance(recipe, Segmentation):
            raise InputError(f"recipe= takes a medium's .segmentation, not a {type(recipe).__name__}")
        kept = recipe.settings
        if recipe.method != "taught" and self.pore not in (None, kept["pore"]):
            raise InputError(f"the recipe was made for pore={kept['pore']!r}, not {self.pore!r}: leave pore= out")
        return Rule(
            kept.get("pore"),
            kept.get("threshold"),
            kept["smoothing"] if self.smoothing is None else self.smoothing,
            kept["despeckle"] if self.despeckle is None else self.despeckle,
            kept.get("micro_threshold") if self.seek_micro else None,
            self.seek_micro,
            recipe=recipe,
        )


@dataclass
class Phases:
    """The open pore, the microporous cells, how they were found, and any reasons to doubt them."""

    pore: np.ndarray
    micro: np.ndarray | None = None
    segmentation: Segmentation | None = None
    doubts: list[str] = field(default_factory=list)
    valid: np.ndarray | None = None


def share(mask: np.ndarray, valid: np.ndarray | None) -> float:
    """The part of the sample that a mask covers."""
    if valid is None:
        return float(np.count_nonzero(mask) / mask.size)
    return float(np.sum(mask, where=valid) / np.count_nonzero(valid))


def open_range(
    pore: np.ndarray, valid: np.ndarray | None, bounds: Callable[[Box], tuple[np.ndarray, np.ndarray]]
) -> tuple[float, float]:
    """The open porosity under a strict and a loose reading, whose masks ``bounds`` gives within a box."""

    def readings(box: Box) -> np.ndarray:
        strict, loose = bounds(box)
        return np.stack([strict & pore[box], pore[box], loose | pore[box]], -1)

    least, found, most = sample(readings, pore.shape, valid).mean(0)
    porosity = share(pore, valid)
    return float(porosity * (least / found if found else 1)), float(min(1, porosity + (most - found)))


def threshold_range(
    pore: np.ndarray, valid: np.ndarray | None, score: Callable[[Box], np.ndarray], level: float, *, above: bool
) -> tuple[float, float]:
    """The open porosity when a threshold on ``score`` moves by a tenth of the contrast between its two sides."""
    values = sample(score, pore.shape, valid)
    values = values[:: 1 + len(values) // 200_000].astype(float)
    low, high = values[values <= level], values[values > level]
    step = (np.median(high) - np.median(low)) / 10 if len(low) and len(high) else 0.0

    def bounds(box: Box) -> tuple[np.ndarray, np.ndarray]:
        beyond = (score(box) - np.float64(level)) * (1 if above else -1)
        return beyond >= step, beyond > -step

    return open_range(pore, valid, bounds)


def _pore(pore: Pore) -> str | float | tuple[float, ...] | None:
    if pore is None:
        return None
    parts: Any = pore
    if isinstance(pore, str):
        text = pore.strip().lower()
        parts = {"true": "1", "false": "0"}.get(text, text).strip("[]()").replace(",", " ").split()
    try:
        first, *others = dict.fromkeys(float(part) for part in np.ravel(parts))
    except (TypeError, ValueError):
        if isinstance(pore, str):
            return check_choice(text, _NAMES, name="pore colour")
        raise InputError(f"pore is a colour, a number or a list of numbers, not {pore!r}") from None
    return (first, *others) if others else first


def _level(value: Any, name: str) -> float | None:
    try:
        level = None if value in (None, "auto", "otsu") else float(value)
    except (TypeError, ValueError):
        level = math.nan
    if not math.isfinite(level or 0):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return level
