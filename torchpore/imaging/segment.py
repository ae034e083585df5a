"""From a photograph, a grey scan or a labelled image to a medium."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import check_choice
from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium
from torchpore.core.units import Spacing
from torchpore.imaging.blocks import SLAB_SIZE, mask_by_slabs, remove_specks, sample, smooth, tiles
from torchpore.imaging.epoxy import blueness, find_epoxy, speck_size
from torchpore.imaging.grey import NO_VALLEY, automatic_cut, levels, to_grey
from torchpore.imaging.outline import disc, inside_flat_field, inside_round_outline

Pore = str | float | bool | None
_NAMES = ("blue", "black", "white")


@dataclass(frozen=True)
class Rule:
    """How pore is told from solid; see `segment`."""

    pore: str | float | None
    threshold: float | None = None
    smoothing: float | None = None
    despeckle: int | None = None

    @classmethod
    def parse(cls, pore: Pore, threshold: float | str | None, smoothing: float | None, despeckle: int | None) -> "Rule":
        """The rule from arguments that may have arrived as text."""
        if isinstance(pore, str):
            text = pore.strip().lower()
            try:
                pore = float({"true": "1", "false": "0"}.get(text, text))
            except ValueError:
                pore = check_choice(text, _NAMES, name="pore colour")
        try:
            level = None if threshold in (None, "auto", "otsu") else float(threshold)
            rule = cls(pore if pore is None or isinstance(pore, str) else float(pore), level, smoothing, despeckle)
        except (TypeError, ValueError):
            raise InputError(
                f"pore is a colour or a number and threshold a number, not {pore!r} and {threshold!r}"
            ) from None
        if not (math.isfinite(level or 0) and 0 <= (smoothing or 0) <= 100 and (despeckle or 0) >= 0):
            raise InputError("threshold must be finite, smoothing from 0 to 100 pixels, and despeckle 0 or more")
        return rule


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
) -> Medium:
    """Separate pore from solid in a photograph, a grey image or an image of labels.

    Parameters
    ----------
    array : array or tensor, 2-D or 3-D
        A last axis of 3 or 4 beside longer ones holds RGB or RGBA. NaN and transparent cells lie outside the sample.
    pore : {"blue", "black", "white"} or number
        Blue epoxy, the dark or the bright side of the threshold, or the value that pores hold.
        Only a bool array may go without: True is pore.
    threshold : float, optional
        Grey values up to it are black. For blue it is a blueness from 0 to 1. By default it is found from the image.
    spacing, normal
        As for `Medium`.
    mask : bool array, "circle" or False, optional
        Where there is sample. By default a flat field around the sample, or the outside of a round plug, is found
        and left out; False turns that off. ``"circle"`` is the largest that fits each slice.
    smoothing : float, optional
        The width in pixels of a Gaussian blur before the cut. By default 0.7 for blue, as much as noise demands
        for an automatic threshold, and none otherwise.
    despeckle : int, optional
        Pores and solid islands of up to this many cells are removed. By default only from photographs and noisy scans.

    Examples
    --------
    >>> import torchpore as tp
    >>> tp.segment([[0, 255], [255, 255]], pore="black", spacing="2um")
    Medium(shape=2×2, porosity=0.25, spacing=2 µm)
    """
    device = array.device if isinstance(array, torch.Tensor) else "cpu"
    values = to_numpy(array)
    rule = Rule.parse(True if pore is None and values.dtype == bool else pore, threshold, smoothing, despeckle)
    phases, valid = find_pores(values, rule, colour=looks_like_colour(values.shape, values.dtype), mask=mask)
    medium = Medium(phases, spacing, valid, normal=normal)
    return medium if device == "cpu" else medium.to(device)


def looks_like_colour(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Whether the last axis of a bare array holds colour channels."""
    return dtype.kind != "b" and len(shape) > 2 and shape[-1] in (3, 4) and (len(shape) == 4 or min(shape[:2]) > 4)


def find_pores(
    values: np.ndarray, rule: Rule, *, colour: bool, mask: Any = None, known: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The pore mask and where there is sample (None: everywhere). Cells outside ``known`` hold no data."""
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
        pore, valid = find_pores(
            values.squeeze(thin), rule, colour=colour, mask=mask if mask is None else False, known=flat
        )
        return pore.reshape(shape), None if valid is None else valid.reshape(shape)
    if values.dtype in (bool, np.float16):
        values = values.view(np.uint8) if values.dtype == bool else values.astype(np.float32)
    if rule.pore == "blue":
        return _blue(values, rule, valid, colour=colour, search=mask is None)
    return _grey(to_grey(values) if colour else values, rule, valid, colour=colour, search=mask is None)


def _blue(
    values: np.ndarray, rule: Rule, valid: np.ndarray | None, *, colour: bool, search: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    if not colour:
        raise InputError("pore='blue' needs a colour image, and this one is grey: use pore='black' or 'white'")
    grey = to_grey(values)
    if levels(grey, valid) is not None:  # painted, so exact
        white = np.full(3, float(np.nanmax(values[..., :3])) or 1.0)
        pore = mask_by_slabs(lambda rows: blueness(values[rows], white) > (rule.threshold or 0.15), grey.shape)
        if not pore.any():
            raise InputError("the picture has nothing blue in it: use pore='black' or 'white'")
        return remove_specks(pore, rule.despeckle or 0), valid
    if search:
        lit = np.percentile(sample(grey.__getitem__, grey.shape, valid), 90) / 5
        valid = _both(valid, inside_flat_field(grey))
        valid = _both(valid, inside_round_outline(grey > lit, valid, textured=False))
    del grey
    pore = find_epoxy(values, valid, rule.threshold, rule.smoothing)
    pore = remove_specks(pore, speck_size(pore) if rule.despeckle is None else rule.despeckle)
    return pore, _both(valid, _plug(pore, valid)) if search else valid


def _grey(
    grey: np.ndarray, rule: Rule, valid: np.ndarray | None, *, colour: bool, search: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    if rule.pore is None:
        raise InputError(_unnamed(levels(grey, valid), colour))
    if (
        search
        and (inside := inside_flat_field(grey)) is not None
        and (grey.flat[0] != rule.pore or not levels(grey, valid))
    ):
        valid = _both(valid, inside)
    pore, doubt = _classify(grey, rule, valid)
    if search and (plug := _plug(pore, valid)) is not None:
        valid = _both(valid, plug)
        pore, doubt = _classify(grey, rule, valid)
    if doubt:
        warnings.warn(doubt, TorchporeWarning, stacklevel=4)
    return pore, valid


def _classify(grey: np.ndarray, rule: Rule, valid: np.ndarray | None) -> tuple[np.ndarray, str]:
    """The pore mask, and any reason to doubt it."""
    level, blur, specks, doubt = rule.threshold, rule.smoothing, rule.despeckle, ""
    shares = levels(grey, valid) if level is None else None
    if shares is not None:
        value = _pore_level(shares, rule.pore)
        if len(shares) > 2 and isinstance(rule.pore, str):
            doubt = f"the image holds {_listed(shares)}, and only {value:g} is taken as pore: see threshold="
        return remove_specks(grey == value, specks or 0), doubt
    dark = rule.pore == "black" if isinstance(rule.pore, str) else _side(grey, rule, valid)
    if dark is None:
        return remove_specks(grey == rule.pore, specks or 0), doubt
    if level is None:
        cut = automatic_cut(grey, valid, dark=dark, blur=blur)
        level, blur = cut.level, cut.blur
        specks = 4 if specks is None and blur else specks
        if cut.valley > NO_VALLEY:
            doubt = (
                f"the grey levels show no two clear phases, so the automatic threshold ({level:.5g}) is uncertain: "
                "look at the segmentation, and set threshold="
            )

    def black(rows: slice) -> np.ndarray:
        return (smooth(grey[rows], None if valid is None else valid[rows], blur or 0) <= np.float64(level)) == dark

    pore = mask_by_slabs(black, grey.shape, halo=math.ceil(3 * (blur or 0)))
    if rule.threshold is not None and (pore.all() or not pore.any()):
        doubt = (
            f"threshold {level:g} leaves one phase only: the values run from {np.nanmin(grey):g} to {np.nanmax(grey):g}"
        )
    return remove_specks(pore, specks or 0), doubt


def _pore_level(shares: dict[float, float], pore: str | float | None) -> float:
    """The value that pores hold in a segmented image; NaN if it is all solid."""
    if len(shares) == 1:
        (value,) = shares
        is_black = value <= 0 or 1 < value < 128
        return value if pore in (value, "black" if is_black else "white") else math.nan
    if isinstance(pore, str):
        return min(shares) if pore == "black" else max(shares)
    for value in shares:
        if math.isclose(value, pore or 0, rel_tol=1e-7):
            return value
    raise InputError(f"no cell holds pore={pore:g}: the image holds {_listed(shares)}")


def _side(grey: np.ndarray, rule: Rule, valid: np.ndarray | None) -> bool | None:
    """Whether a stored value names the dark side of an image of many values; None if it is one label among many."""
    value = float(rule.pore or 0)
    if rule.threshold is not None:
        return value <= rule.threshold
    values = sample(grey.__getitem__, grey.shape, valid).astype(float)
    low, high = values.min(), values.max()
    # Labels cover patches, while noise and blurred walls change from cell to cell.
    pairs = [(grey[box][..., 1:], grey[box][..., :-1]) for box in tiles(grey.shape)]
    flat = np.concatenate([(this == last)[(this > low) & (this < high)] for this, last in pairs])
    if flat.size and flat.mean() > 0.6 and (values == value).any():
        return None
    ends = [np.abs(values - end) <= 0.2 * (high - low) for end in (low, high)]
    at_an_end = min(abs(value - low), abs(value - high)) <= 0.2 * (high - low)
    if at_an_end and (ends[0] | ends[1]).mean() > 0.8 and min(end.mean() for end in ends) > 0.005:
        return value < (low + high) / 2  # a mask that was compressed or rescaled
    raise InputError(
        f"pore={value:g} names one value, but the image has many grey levels, from {low:g} to {high:g}: "
        "use pore='black' or 'white', with threshold= if you know it"
    )


def _plug(pore: np.ndarray, valid: np.ndarray | None) -> np.ndarray | None:
    """The inside of a round sample whose surroundings look like one of its phases."""
    inside = inside_round_outline(~pore, valid)
    if inside is None and valid is None:
        inside = inside_round_outline(pore)
    if inside is not None:
        message = "the sample has a round outline, and what lies outside it is left out: pass mask=False to keep it"
        warnings.warn(message, TorchporeWarning, stacklevel=5)
    return inside


def _unnamed(shares: dict[float, float] | None, colour: bool) -> str:
    if shares is not None:
        return f"the image holds {_listed(shares)}: say which is pore with pore= (--pore), or give 'black' or 'white'"
    choices = "'blue' for dyed epoxy, or 'black' or 'white'" if colour else "'black' or 'white'"
    return f"say what the pores look like: give pore= (--pore) {choices}"


def _listed(shares: dict[float, float]) -> str:
    return " and ".join(f"{value:g} (fraction {share:.4g})" for value, share in shares.items())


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
