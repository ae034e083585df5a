"""Reading a section or a volume from any file that people have."""

import dataclasses
import operator
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from torchpore.core.arguments import check_shape
from torchpore.core.errors import InputError, TorchporeError, TorchporeWarning
from torchpore.core.medium import Medium
from torchpore.core.units import Spacing, parse_spacing
from torchpore.imaging.segment import Pore, Rule, find_pores
from torchpore.io.atomic import PathLike
from torchpore.io.formats import open_image, open_slices
from torchpore.io.image import Image, cropped_shape, require_room

Source = PathLike | Sequence[PathLike]
Crop = str | slice | Sequence[str | slice | Sequence[int | None] | None] | None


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
    rule = Rule.parse(pore, threshold, smoothing, despeckle)
    with _opened(path, shape, dtype, key) as whole:
        box = parse_crop(crop, whole.shape)
        image, stamp = _cropped(path, whole, box), whole.stamp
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
            phases, valid = np.array(image.values), known
        else:
            if rule.pore is None and "pore" in stamp:
                soft = stamp["pore"] == "soft"
                rule = dataclasses.replace(rule, pore=1.0 if soft else stamp["pore"], threshold=0.5 if soft else None)
            if isinstance(rule.pore, str) or (rule.pore is None and image.palette is None):
                image = _as_shown(image)
            if image.inverted and rule.pore in ("black", "white"):
                rule = dataclasses.replace(rule, pore="white" if rule.pore == "black" else "black")
            mask = False if mask is None and "pore" in stamp else mask
            phases, valid = find_pores(np.asarray(image.values), rule, colour=image.colour, mask=mask, known=known)
        periodic = stamp.get("periodic", False) and image.shape == whole.shape
        return Medium(phases, spacing, valid, periodic, stamp.get("normal") if normal is None else normal)


def read_image(
    path: Source, *, shape: Sequence[int] | None = None, dtype: Any = None, crop: Crop = None, key: str | None = None
) -> np.ndarray:
    """Read a picture or a volume without segmenting it, on the grid that `read` gives for the same arguments.

    Returns
    -------
    ndarray
        The stored grey values, or colours along a last axis of 3. A palette is applied.

    Examples
    --------
    >>> import numpy as np, tempfile, torchpore as tp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tp.read_image(tp.write(np.arange(6.0).reshape(2, 3), f"{folder}/field.tif"), crop=":,1:")
    array([[1., 2.],
           [4., 5.]], dtype=float32)
    """
    with _opened(path, shape, dtype, key) as whole:
        box = parse_crop(crop, whole.shape)
        require_room(path, cropped_shape(whole.values.shape, box), whole.values.dtype.itemsize)
        image = _as_shown(_cropped(path, whole, box))
        values = image.values[..., :3] if image.colour else image.values
        if len(image.shape) == 3 and 1 in image.shape:
            values = values.squeeze(image.shape.index(1))
        return np.require(values, values.dtype.newbyteorder("="), ["C", "W", "E"])


def parse_crop(crop: Crop, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """One slice for each axis."""
    parts: Any = () if crop is None else crop.replace(",", " ").split() if isinstance(crop, str) else crop
    box = []
    try:
        for part in [parts] if isinstance(parts, slice) else parts:
            if isinstance(part, str):
                part = [int(end) if end else None for end in part.split(":")]
            elif isinstance(part, slice):
                part = (part.start, part.stop) if part.step in (None, 1) else ()
            start, stop = (
                None if end is None else operator.index(end) for end in ((None, None) if part is None else part)
            )
            box.append(slice(start, stop))
    except (TypeError, ValueError):
        raise InputError(f"crop takes a start and a stop for each axis, as in '0:400,50:-20', not {crop!r}") from None
    outside = any(
        abs(end or 0) > size for part, size in zip(box, shape, strict=False) for end in (part.start, part.stop)
    )
    if len(box) > len(shape) or outside or 0 in cropped_shape(shape, box):
        raise InputError(
            f"crop {crop!r} is empty or does not lie within the image, which is {'×'.join(map(str, shape))}"
        )
    return (*box, *[slice(None)] * (len(shape) - len(box)))


@contextmanager
def _opened(path: Source, shape: Sequence[int] | None, dtype: Any, key: str | None) -> Iterator[Image]:
    """The image, with whatever a decoder raises turned into an error that names the file."""
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if not (isinstance(paths, list | tuple) and paths and all(isinstance(each, str | os.PathLike) for each in paths)):
        raise InputError(f"expected a path or a list of paths, not {type(path).__name__}: for an array, use tp.segment")
    shape = None if shape is None else check_shape(shape)
    with ExitStack() as files:
        with _decoding(path):
            first, *others = (Path(each).expanduser() for each in paths)
            if others:
                image = open_slices([first, *others], files, shape=shape, dtype=dtype)
            else:
                image = open_image(first, files, shape=shape, dtype=dtype, key=key)
            if len(image.shape) > 3 and sum(size > 1 for size in image.shape) in (2, 3):
                require_room(path, image.values.shape, image.values.dtype.itemsize)
                image = dataclasses.replace(image, values=np.squeeze(image.values[:]), spacing=None)
        if len(image.shape) not in (2, 3) or 0 in image.shape or image.values.dtype.kind not in "biuf":
            raise InputError(f"{path} holds {image.values.dtype} shaped {image.shape}, not a 2-D or 3-D image")
        if shape is not None and [size for size in shape if size > 1] != [size for size in image.shape if size > 1]:
            raise InputError(f"{path} is shaped {image.shape}, not {tuple(shape)}: shape= is only for raw files")
        yield image


@contextmanager
def _decoding(path: Source) -> Iterator[None]:
    try:
        yield
    except TorchporeError as error:  # name the archive, not the scratch folder that it was unpacked to
        error.args = (re.sub(r"\S*torchpore-\w{8}\b", lambda _: str(path), str(error)),)
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
    except Exception as error:  # each decoder has its own errors for a damaged file
        raise InputError(
            f"{path} is damaged or incomplete ({type(error).__name__}: {error}): copy or export it again"
        ) from error


def _cropped(path: Source, image: Image, box: tuple[slice, ...]) -> Image:
    if not isinstance(image.values, np.ndarray):
        require_room(path, cropped_shape(image.values.shape, box), image.values.dtype.itemsize)
    with _decoding(path):
        return dataclasses.replace(
            image, values=image.values[box], valid=None if image.valid is None else image.valid[box]
        )


def _as_shown(image: Image) -> Image:
    """The image with its palette applied: grey if the palette is."""
    if image.palette is None:
        return image
    colour = bool(np.ptp(image.palette, axis=1).any())
    require_room("the colours", image.shape, 3 if colour else 1)
    indices = image.values.view(np.uint8) if image.values.dtype == bool else image.values
    return dataclasses.replace(
        image, values=(image.palette if colour else image.palette[:, 0])[indices], colour=colour, palette=None
    )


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
