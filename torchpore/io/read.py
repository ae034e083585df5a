"""Reading a section or a volume from any file that people have."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchpore.core.errors import TorchporeWarning
from torchpore.core.medium import Medium
from torchpore.core.units import Spacing, parse_spacing
from torchpore.imaging.rule import Phases, Pore, Rule
from torchpore.imaging.segment import find_pores, to_medium
from torchpore.io.opening import Crop, Source, as_shown, cropped, opened, parse_crop


def read(
    path: Source,
    *,
    pore: Pore = None,
    spacing: Spacing = None,
    threshold: float | None = None,
    shape: Sequence[int] | None = None,
    dtype: Any = None,
    normal: int | None = None,
    crop: Crop = None,
    mask: Any = None,
    key: str | None = None,
    smoothing: float | None = None,
    despeckle: int | None = None,
    micro_threshold: float | None = None,
    recipe: Any = None,
) -> Medium:
    """Read a section or a volume, and segment it if it is not segmented yet.

    Parameters
    ----------
    path : path or list of paths
        A picture, a TIFF stack, an npy, npz, HDF5, MAT, MHD, NRRD, VTI or raw file, a folder or a list of slices,
        or an archive of any of these.
    pore : {"blue", "black", "white"} or number
        Blue epoxy, what a viewer shows as dark or bright, or the value that the file stores for pores.
        Bool arrays, where True is pore, and files from `write` need none.
    spacing : length or sequence of lengths, optional
        The size of a voxel; by default what the file says, if it does.
    threshold, smoothing, despeckle
        As for `segment`.
    shape, dtype
        The layout of a raw file, whose last axis runs fastest. The default type is ``uint8``.
    normal : int, optional
        The axis of the rock that a section cuts.
    crop : slices, (start, stop) pairs or text such as ``"0:400,50:-20"``, optional
        The part to read, along axes 0, 1, 2. A picture's axis 0 runs down its rows.
    mask : bool array, path, "circle" or False, optional
        Where there is sample, before or after the crop; in a picture, what is white. See `segment`.
    key : str, optional
        The array or the member to read, in a file that holds several.

    Examples
    --------
    >>> import numpy as np, tempfile, torchpore as tp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.arange(120, dtype="uint8").clip(23, 24).tofile(f"{folder}/rock.raw")
    ...     tp.read(f"{folder}/rock.raw", shape=(4, 5, 6), pore=23, spacing="5um")
    Medium(shape=4×5×6, porosity=0.2, spacing=5 µm)
    """
    rule = Rule.parse(pore, threshold, smoothing, despeckle, micro_threshold, None, recipe)
    with opened(path, shape, dtype, key) as whole:
        box = parse_crop(crop, whole.shape)
        image, stamp = cropped(path, whole, box), whole.stamp
        if spacing is None:
            spacing = stamp.get("spacing", image.spacing)
            if image.assumption and "spacing" not in stamp:
                warnings.warn(f"{image.assumption}: give spacing= to be sure", TorchporeWarning, stacklevel=2)
        elif 1 not in image.shape:
            parse_spacing(spacing, len(image.shape))
        mask, known = _mask(mask, whole.shape, box), image.valid
        if "outside" in stamp:
            known = image.values != stamp["outside"]
        if rule.pore is None and stamp.get("pore") == "soft" and mask is None:
            found = Phases(np.array(image.values), valid=known)
        else:
            if rule.pore is None and "pore" in stamp:
                soft = stamp["pore"] == "soft"
                rule = dataclasses.replace(rule, pore=1.0 if soft else stamp["pore"], threshold=0.5 if soft else None)
            if isinstance(rule.pore, str) or (rule.pore is None and image.palette is None):
                image = as_shown(image)
            if image.inverted and rule.pore in ("black", "white"):
                rule = dataclasses.replace(rule, pore="white" if rule.pore == "black" else "black")
            mask = False if mask is None and "pore" in stamp else mask
            found = find_pores(np.asarray(image.values), rule, colour=image.colour, mask=mask, known=known)
        if pore is None and "pore" in stamp:
            found.micro = image.micro
        periodic = stamp.get("periodic", False) and image.shape == whole.shape
        return to_medium(found, spacing, stamp.get("normal") if normal is None else normal, periodic=periodic)


def _mask(mask: Any, shape: tuple[int, ...], box: tuple[slice, ...]) -> Any:
    """The user's mask, read if it is a file and cropped if it covers the whole image."""
    if isinstance(mask, str) and mask.lower() in ("circle", "none", "false"):
        return "circle" if mask.lower() == "circle" else False
    if isinstance(mask, str | os.PathLike):
        mask = read(mask, pore="white", mask=False).pore
    if mask is None or mask is False:
        return mask
    mask = mask if hasattr(mask, "shape") else np.asarray(mask)
    return mask[box[-mask.ndim :]] if tuple(mask.shape) in (shape, shape[-2:]) else mask
