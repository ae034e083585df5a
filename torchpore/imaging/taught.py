"""Segmentation that is taught by examples, from the colour and the texture around each pixel."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, special

from torchpore.core.errors import InputError
from torchpore.core.segmentation import MICRO, OPEN, NoEpoxyError, Segmentation
from torchpore.imaging.blocks import Box, mask_by_slabs, mean_chord, remove_specks, sample, slabs, speck_size
from torchpore.imaging.classifier import Weights, scores, train
from torchpore.imaging.dye import BLUR, recalled_dye, segment_dye
from torchpore.imaging.light import find_light, recalled_light
from torchpore.imaging.marks import require_classes, to_marks
from torchpore.imaging.request import Phases, Rule, open_range

_HALO, _SLAB = 16, 2**20
_MOST_MARKS = 1500
"""Of each class."""


@dataclasses.dataclass(frozen=True)
class _View:
    """What the classifier sees of a picture: its channels, and the automatic rule's opinion if it has one."""

    channels: Callable[[Box], np.ndarray]
    classes: np.ndarray
    opinion: Callable[[Box], np.ndarray] | None = None

    def __call__(self, box: Box) -> np.ndarray:
        """The features within a box, followed by the prior logit of each class."""
        channels = self.channels(box)

        def blurred(values: np.ndarray, sigma: float) -> np.ndarray:  # within slices, so one recipe suits 2-D and 3-D
            return ndimage.gaussian_filter(values, sigma, truncate=3, axes=(-2, -1))

        planes = [blurred(plane, sigma) for plane in np.moveaxis(channels, -1, 0) for sigma in (0.5, 1.5)]
        grey = channels.mean(-1)
        planes += [np.sqrt(blurred(np.abs(grey - blurred(grey, 1)), sigma)) for sigma in (1.5, 4)]
        prior = np.zeros((*grey.shape, 3), np.float32) if self.opinion is None else self.opinion(box)
        return np.concatenate([np.stack(planes, -1), prior[..., self.classes - 1]], -1)

    def split(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return seen[..., : -len(self.classes)], seen[..., -len(self.classes) :]

    def logits(self, weights: Weights, box: Box) -> np.ndarray:
        features, prior = self.split(self(box))
        return prior + scores(weights, features.reshape(-1, features.shape[-1])).reshape(prior.shape)


def segment_taught(values: np.ndarray, valid: np.ndarray | None, rule: Rule, *, colour: bool) -> Phases:
    """The classes by a classifier that ``rule.labels`` teach, or that ``rule.recipe`` holds.

    In blue epoxy the classifier corrects the automatic rule, which knows where walls lie better than strokes do.
    """
    shape, recipe = values.shape[:-1] if colour else values.shape, rule.recipe
    if recipe is not None and recipe.settings["colour"] != colour:
        kinds = ("grey", "colour") if colour else ("colour", "grey")
        raise InputError(f"the recipe was taught on a {kinds[0]} image, and this one is {kinds[1]}")
    marks = None if rule.labels is None else to_marks(rule.labels, values, valid, colour=colour)
    automatic = _automatic(values, valid, rule, marks) if colour and rule.pore == "blue" else None
    channels, settings = _channels(values, valid, recipe, colour=colour)
    opinion = None if automatic is None else _opinion(values, valid, automatic)
    if recipe is not None and recipe.weights is not None:
        view, weights = _View(channels, np.array(recipe.settings["classes"]), opinion), recipe.weights
    else:
        assert marks is not None
        require_classes(classes := np.array([label for label in (1, 2, 3) if (marks == label).any()]))
        view = _View(channels, classes, opinion)
        weights = _taught(view, marks, valid)
    found = mask_by_slabs(
        lambda rows: view.classes[view.logits(weights, (rows,)).argmax(-1)],
        shape,
        halo=_HALO * (len(shape) == 2),
        dtype=np.uint8,
        size=_SLAB,
    )
    pore = found == OPEN
    specks = speck_size(mean_chord(pore.__getitem__, shape)) if rule.despeckle is None else rule.despeckle
    pore = remove_specks(pore, specks)
    micro = None if automatic is None else automatic.micro
    if MICRO in view.classes:
        micro = remove_specks(found == MICRO, specks)
    if marks is not None:
        pore = np.where(marks, marks == OPEN, pore)
        micro = None if micro is None else np.where(marks, marks == MICRO, micro)

    def bounds(box: Box) -> tuple[np.ndarray, np.ndarray]:
        chance = special.softmax(view.logits(weights, box), -1)[..., 0]
        chance = chance if marks is None else np.where(marks[box], marks[box] == OPEN, chance)
        return chance > 0.9, chance > 0.1

    kept = automatic.segmentation.settings if automatic and automatic.segmentation else settings | {"epoxy": None}
    settings = {name: value for name, value in kept.items() if name != "micro_epoxy"}
    settings |= {"pore": rule.pore, "colour": colour, "classes": view.classes.tolist()}
    settings |= {"smoothing": kept.get("smoothing"), "despeckle": specks}
    segmentation = Segmentation("taught", settings, open_range(pore, valid, bounds), weights)
    return Phases(pore, micro if rule.seek_micro else None, segmentation)


def _automatic(colour: np.ndarray, valid: np.ndarray | None, rule: Rule, marks: np.ndarray | None) -> Phases | None:
    """The automatic rule's classes, unless it finds no epoxy or misses most of what is marked as open."""
    if rule.recipe is not None and rule.recipe.settings["epoxy"] is None:
        return None
    try:
        found = segment_dye(colour, valid, rule)
    except NoEpoxyError:
        return None
    return found if marks is None or 2 * found.pore[marks == OPEN].sum() > (marks == OPEN).sum() else None


def _channels(
    values: np.ndarray, valid: np.ndarray | None, recipe: Segmentation | None, *, colour: bool
) -> tuple[Callable[[Box], np.ndarray], dict[str, Any]]:
    """Grey levels as stored, or colours over the lamp's; and the settings that recall the lamp."""
    if not colour:
        return lambda box: np.nan_to_num(values[box][..., None].astype(np.float32), posinf=0, neginf=0), {}
    light = find_light(values, valid, BLUR) if recipe is None else recalled_light(values, valid, BLUR, recipe.settings)
    return lambda box: light.transmitted(values, valid, box, 0), light.settings(values)


def _opinion(colour: np.ndarray, valid: np.ndarray | None, automatic: Phases) -> Callable[[Box], np.ndarray]:
    """The automatic classes as logits, which are small near a wall."""
    assert automatic.segmentation is not None
    blur = automatic.segmentation.settings["smoothing"]
    dye = recalled_dye(colour, valid, automatic.segmentation, blur)

    def logits(box: Box) -> np.ndarray:
        depth, clarity = dye.unmix(dye.light.transmitted(colour, valid, box, blur))
        margin = 30 * np.minimum(depth - dye.wall, clarity - 0.5)
        is_open = np.where(automatic.pore[box], margin.clip(0.1, 4), margin.clip(-4, -0.1))
        micro = np.zeros(depth.shape, bool) if automatic.micro is None else automatic.micro[box]
        return np.stack([is_open, np.where(micro, 0, -1.5), np.where(micro, -0.5, 0)], -1, dtype=np.float32)

    return logits


def _taught(view: _View, marks: np.ndarray, valid: np.ndarray | None) -> Weights:
    rng, halo = np.random.default_rng(0), _HALO * (marks.ndim == 2)
    kept = np.r_[0, _MOST_MARKS / np.maximum(1, [np.count_nonzero(marks == label) for label in (1, 2, 3)])]
    seen, labels = [], []
    for rows in slabs(marks.shape, size=_SLAB):
        if (chosen := rng.random(marks[rows].shape) < kept[marks[rows]]).any():
            start = max(rows.start - halo, 0)
            seen.append(view((slice(start, rows.stop + halo),))[rows.start - start : rows.stop - start][chosen])
            labels.append(marks[rows][chosen])
    picture = sample(view, marks.shape, valid)
    classes = np.searchsorted(view.classes, np.concatenate(labels))
    return train(view.split(np.concatenate(seen)), classes, view.split(picture[:: 1 + len(picture) // 20_000]))
