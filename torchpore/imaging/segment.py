"""From a photograph, a grey scan or a labelled image to a medium."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import check_choice
from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError, warn
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium
from torchpore.core.segmentation import Segmentation
from torchpore.core.units import Length, Spacing, parse_length
from torchpore.imaging.annotations import find_annotations
from torchpore.imaging.blocks import SLAB_SIZE, mask_by_slabs, sample
from torchpore.imaging.dye import segment_dye
from torchpore.imaging.epoxy import segment_blueness, segment_paint
from torchpore.imaging.grey import segment_grey, to_grey
from torchpore.imaging.outline import disc, inside_flat_field, inside_round_outline
from torchpore.imaging.request import Phases, Pore, Rule, share
from torchpore.imaging.stored import levels, unnamed
from torchpore.imaging.taught import segment_taught

_DRAWN = "a scale bar, a caption or a strip covers {:.1%} of the picture, and is left out: pass mask=False to keep it"
_ROUND = "the sample has a round outline, and what lies outside it is left out: pass mask=False to keep it"


def segment(
    array: Any,
    *,
    pore: Pore = None,
    threshold: float | None = None,
    spacing: Spacing = None,
    normal: int | None = None,
    mask: Any = None,
    smoothing: float | None = None,
    despeckle: int | None = None,
    micro_threshold: float | None = None,
    labels: Any = None,
    recipe: Segmentation | None = None,
    scale_bar: Length | None = None,
) -> Medium:
    """Find the open pore, the microporous cells and the solid in a photograph, a grey image or an image of labels.

    Parameters
    ----------
    array : array or tensor, 2-D or 3-D
        A last axis of 3 or 4 beside longer ones holds RGB or RGBA. NaN and transparent cells lie outside the sample.
    pore : {"blue", "black", "white"}, number or list of numbers
        Blue epoxy, the dark or the bright side of the threshold, or the values that pores hold.
        Only a bool array may go without: True is pore.
    threshold : float, optional
        Grey values up to it are black. For blue it is a blueness from 0 to 1. By default the rule is automatic.
    spacing, normal
        As for `Medium`.
    mask : bool array, "circle" or False, optional
        Where there is sample. By default scale bars, captions, a flat field around the sample and the outside of a
        plug are found and left out; False turns that off. ``"circle"`` is the largest that fits each slice.
    smoothing : float, optional
        The width in pixels of a Gaussian blur before the cut. By default 0.7 for blue, as much as noise demands
        for an automatic threshold, and none otherwise.
    despeckle : int, optional
        Pores and solid islands of up to this many cells are removed. By default only from photographs and noisy scans.
    micro_threshold : float or False, optional
        Cells between ``threshold`` and this are microporous. By default they are found from the image, unless
        ``threshold`` is given. False leaves two classes.
    labels : array or dict, optional
        Examples that teach a classifier: an image in which 0 is unmarked, 1 open pore, 2 microporous and 3 solid,
        or picked colours, as in ``{"open": ["#3c96d7"], "solid": [(235, 232, 228)]}``. Marked cells keep their class.
    recipe : Segmentation, optional
        Another medium's ``segmentation``, to segment this picture alike.
    scale_bar : length, optional
        What the picture's scale bar stands for, such as ``"1mm"``. The bar is measured, and gives the spacing.

    Returns
    -------
    Medium
        With ``micro`` and ``segmentation``, unless the image was segmented already.

    Raises
    ------
    NoEpoxyError
        If ``pore="blue"`` finds no dye. A tint too faint to be clear epoxy gives no open pore, and a warning.

    Examples
    --------
    >>> import torchpore as tp
    >>> tp.segment([[0, 255], [255, 255]], pore="black", spacing="2um")
    Medium(shape=2×2, porosity=0.25, spacing=2 µm)
    """
    device = array.device if isinstance(array, torch.Tensor) else "cpu"
    values = to_numpy(array)
    pore = True if pore is None and values.dtype == bool else pore
    rule = Rule.parse(pore, threshold, smoothing, despeckle, micro_threshold, labels, recipe)
    colour, known = looks_like_colour(values.shape, values.dtype), None
    if scale_bar is not None:
        spacing, known = measure_bar(values, scale_bar, spacing, colour=colour)
    found = find_pores(values, rule, colour=colour, mask=mask, known=known, drawings=scale_bar is None)
    medium = to_medium(found, spacing, normal)
    return medium if device == "cpu" else medium.to(device)


def to_medium(found: Phases, spacing: Spacing, normal: int | None, *, periodic: bool = False) -> Medium:
    """The medium, after a warning for each doubt."""
    for doubt in found.doubts:
        warn(doubt)
    return Medium(found.pore, spacing, found.valid, periodic, normal, found.micro, found.segmentation)


def measure_bar(
    picture: np.ndarray, length: Length, spacing: Spacing, *, colour: bool
) -> tuple[float, np.ndarray | None]:
    """The size of a pixel from a scale bar of that length, and where nothing is drawn on the picture."""
    metres = parse_length(length, name="scale_bar")
    if spacing is not None:
        raise InputError("spacing= and scale_bar= both give the size of a pixel: leave one of them out")
    if picture.ndim != 2 + colour or picture.dtype.kind not in "biuf":
        raise InputError("scale_bar= is measured in a single picture: for a volume, give spacing=")
    drawn = find_annotations(picture)
    return metres / drawn.bar_length(), drawn.valid()


def looks_like_colour(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Whether the last axis of a bare array holds colour channels."""
    return dtype.kind != "b" and len(shape) > 2 and shape[-1] in (3, 4) and (len(shape) == 4 or min(shape[:2]) > 4)


def find_pores(
    values: np.ndarray,
    rule: Rule,
    *,
    colour: bool,
    mask: Any = None,
    known: np.ndarray | None = None,
    drawings: bool = True,
) -> Phases:
    """The classes, and where there is sample. Cells outside ``known`` hold no data; ``drawings`` are sought."""
    shape = values.shape[:-1] if colour else values.shape
    if len(shape) not in (2, 3) or 0 in shape or values.dtype.kind not in "biuf":
        raise InputError(f"an image is a 2-D or 3-D array of numbers, not {values.dtype} shaped {values.shape}")
    need = math.prod(shape) * (4 + colour * values.itemsize) + 60 * min(math.prod(shape), SLAB_SIZE)
    require_memory(need, f"segmenting {'×'.join(map(str, shape))} cells", "take a part with crop=")
    valid = _both(_both(known, _given_mask(mask, shape)), _has_data(values, colour))
    if valid is not None and not valid.any():
        raise InputError("the image has no sample: every cell is masked, transparent or NaN")
    if len(shape) == 3 and 1 in shape:
        thin = shape.index(1)
        flat = None if valid is None else valid.squeeze(thin)
        mask = mask if mask is None else False
        found = find_pores(values.squeeze(thin), rule, colour=colour, mask=mask, known=flat, drawings=drawings)
        masks = {name: cells for name in ("pore", "micro", "valid") if (cells := getattr(found, name)) is not None}
        return dataclasses.replace(found, **{name: cells.reshape(shape) for name, cells in masks.items()})
    if values.dtype in (bool, np.float16):
        values = values.view(np.uint8) if values.dtype == bool else values.astype(np.float32)
    all_marked = getattr(rule.labels, "shape", None) == shape and bool(rule.labels.all())
    search = mask is None and not all_marked
    taught = rule.labels is not None or (rule.recipe is not None and rule.recipe.method == "taught")
    grey = to_grey(values) if colour else values
    if rule.pore is None and not taught:
        raise InputError(unnamed(levels(grey, valid), colour))
    if rule.pore == "blue" and not colour:
        raise InputError("pore='blue' needs a colour image, and this one is grey: use pore='black' or 'white'")
    doubts = []
    if search and drawings and len(shape) == 2 and (taught or isinstance(rule.pore, str)):
        drawn = find_annotations(values).valid()
        if drawn is not None and (rest := _both(valid, drawn)) is not None and 0 < share(rest, valid) < 1:
            doubts.append(_DRAWN.format(1 - share(rest, valid)))
            valid = rest
    if rule.pore == "blue" and not taught and levels(grey, valid) is not None:
        return dataclasses.replace(segment_paint(values, rule), valid=valid, doubts=doubts)
    if search:
        valid = _lit_field(grey, valid) if rule.pore == "blue" else _unpadded(grey, rule, valid)
    classify: Callable[[np.ndarray, np.ndarray | None, Rule], Phases]
    if taught:
        classify = functools.partial(segment_taught, colour=colour)
    elif rule.pore == "blue":
        classify = segment_dye if rule.threshold is None and rule.micro_threshold is None else segment_blueness
    else:
        classify, values = segment_grey, grey
    del grey
    found = classify(values, valid, rule)
    for _ in range(2 * search):  # a holder may hide the plug's own outline
        if (plug := _plug(found.pore, valid)) is None:
            break
        found = classify(values, valid := _both(valid, plug), rule)
        doubts += [] if _ROUND in doubts else [_ROUND]
    return dataclasses.replace(found, valid=valid, doubts=doubts + found.doubts)


def _lit_field(grey: np.ndarray, valid: np.ndarray | None) -> np.ndarray | None:
    """The sample without a photograph's padding and the dark surround of a microscope's round field."""
    lit = np.percentile(sample(grey.__getitem__, grey.shape, valid), 90) / 5
    valid = _both(valid, inside_flat_field(grey))
    return _both(valid, inside_round_outline(grey > lit, valid, textured=False))


def _unpadded(grey: np.ndarray, rule: Rule, valid: np.ndarray | None) -> np.ndarray | None:
    """The sample without a flat field around it, unless that field is a label that was named as pore."""
    inside = inside_flat_field(grey)
    named = inside is not None and grey.flat[0] in np.ravel(rule.pore).tolist() and levels(grey, valid)  # type: ignore[arg-type]
    return valid if named else _both(valid, inside)


def _plug(pore: np.ndarray, valid: np.ndarray | None) -> np.ndarray | None:
    """The inside of a round sample whose surroundings look like one of its phases."""
    inside = inside_round_outline(pore, valid, negative=True)
    return inside_round_outline(pore) if inside is None and valid is None else inside


def _given_mask(mask: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    if mask is None or mask is False:
        return None
    if isinstance(mask, str):
        check_choice(mask, ("circle",), name="mask")
        mask = disc(shape[-2:], (np.array(shape[-2:]) - 1) / 2, min(shape[-2:]) / 2)
    mask = to_numpy(mask)
    if mask.shape not in (shape, shape[-2:], tuple(size for size in shape if size > 1)):
        raise InputError(f"the mask is shaped {mask.shape}, but the image is {shape}")
    mask = mask.astype(bool, copy=False)
    return mask.reshape(shape) if mask.size == math.prod(shape) else np.broadcast_to(mask, shape)


def _has_data(values: np.ndarray, colour: bool) -> np.ndarray | None:
    shape = values.shape[:-1] if colour else values.shape
    valid = None
    if values.dtype.kind == "f":
        valid = mask_by_slabs(lambda rows: np.isfinite(values[rows].sum(-1) if colour else values[rows]), shape)
    if colour and values.shape[-1] == 4:
        valid = _both(valid, values[..., 3] > np.nanmax(values[..., 3]) / 2)
    return valid


def _both(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    masks = [mask for mask in (first, second) if mask is not None and not mask.all()]
    return masks[0] & masks[1] if len(masks) == 2 else np.ascontiguousarray(masks[0]) if masks else None
