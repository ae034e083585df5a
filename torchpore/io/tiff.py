"""TIFF pictures and stacks, with the voxel size that ImageJ, OME or a scanner wrote."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from torchpore.core.errors import InputError
from torchpore.core.units import metres_per
from torchpore.io.image import STAMP, Image, Request, Stack, in_metres, parse_stamp, require_room
from torchpore.io.pictures import FINEST_PRINT_DPI

_USUAL_DPI = (1, 2.54, 25.4, 72, 75, 96, 100, 120, 144, 150, 180, 200, 220, 240, 254, 300, 350, 400, 600, 1200)


def read_tiff(path: Path, request: Request) -> Image:
    """The first image or stack in the file, as stored."""
    tiff = request.files.enter_context(tifffile.TiffFile(path))
    page, series = tiff.pages.first, tiff.series[0]
    require_room(path, page.shape, 0 if page.is_memmappable else 2 * series.dtype.itemsize)
    shape, axes = tuple(series.shape), series.axes
    pages: Any = series.pages
    if len(series) == 1 < len(tiff.series) and all(other.shape == shape for other in tiff.series):
        pages, shape, axes = [other.pages[0] for other in tiff.series], (len(tiff.series), *shape), "Z" + axes
    if pages is series.pages and series.dataoffset is not None:
        end = series.dataoffset + math.prod(shape) * series.dtype.itemsize
        if end > path.stat().st_size:
            sizes = f"{end:,} bytes, but the file has {path.stat().st_size:,}"
            raise InputError(
                f"{path} is cut short or its header is wrong: {'×'.join(map(str, shape))} values need {sizes}"
            )
        values: Any = np.memmap(path, tiff.byteorder + series.dtype.char, "r", series.dataoffset, shape)
    elif len(pages) > 1 and shape == (len(pages), *page.shape) and axes[1:] in ("YX", "YXS"):
        values = Stack(lambda index: pages[index].asarray(), shape, series.dtype)
    else:
        require_room(path, shape, series.dtype.itemsize)
        values = series.asarray()
    announced = (tiff.imagej_metadata or {}).get("images") or math.prod(
        (tiff.shaped_metadata or [{}])[0].get("shape", [0])
    ) // page.size
    if announced > math.prod(shape) // page.size and page.samplesperpixel == 1:
        raise InputError(
            f"{path} is cut short: it announces {announced:,} slices and holds {math.prod(shape) // page.size:,}"
        )
    values, colour, valid = _channels(values, axes, page, tiff)
    grid = values.shape[:-1] if colour else values.shape
    spacing, assumption = _spacing(tiff, len(grid))
    palette = None
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
    inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    stamp = parse_stamp((tiff.imagej_metadata or {}).get(STAMP))
    return Image(values, colour, palette, inverted, valid, spacing, assumption, stamp)


def write_tiff(path: Path, image: Image) -> None:
    """An ImageJ TIFF, whose only wide type is float32."""
    values, resolution = image.values, None
    metadata = {"axes": "ZYX"[-values.ndim :], STAMP: json.dumps(image.stamp)}
    if microns := [step * 1e6 for step in image.spacing or ()]:
        metadata |= {"unit": "um"} | ({"spacing": microns[0]} if values.ndim == 3 else {})
        resolution = (1 / microns[-1], 1 / microns[-2])
    values = values if values.dtype in (np.uint8, np.uint16, np.int16) else values.astype(np.float32, copy=False)
    tifffile.imwrite(path, values, imagej=True, resolution=resolution, metadata=metadata)


def _channels(values: Any, axes: str, page: Any, tiff: tifffile.TiffFile) -> tuple[Any, bool, np.ndarray | None]:
    """The values with any colour last, whether they have colour, and where they are opaque."""
    if "S" not in axes:
        if "C" in axes and values.ndim == 4 and values.shape[axes.index("C")] == 3:
            return np.moveaxis(values, axes.index("C"), -1), True, None
        return values, False, None
    axis = axes.index("S")
    if page.photometric == tifffile.PHOTOMETRIC.SEPARATED:
        raise InputError("this TIFF is in CMYK: save it as RGB")
    if values.shape[axis] == 2:
        grey, alpha = np.moveaxis(values[(slice(None),) * len(axes)], axis, 0)
        return grey, False, alpha > alpha.max() / 2
    # Unless told otherwise, tifffile stores a volume of three or four slices as the planes of one colour picture.
    if (axis == 0 and tiff.is_shaped and len(axes) == 3) or values.shape[axis] > 4:
        return values, False, None
    return (values if axis == len(axes) - 1 else np.moveaxis(values, axis, -1)), True, None


def _spacing(tiff: tifffile.TiffFile, ndim: int) -> tuple[tuple[float, ...] | None, str]:
    steps = _ome_steps(tiff.ome_metadata or "") or _tag_steps(tiff)
    if not steps or not all(0 < step < math.inf for step in steps):
        return None, ""
    if len(steps) < ndim:
        return (steps[0], *steps), "the file gives no distance between its slices, and it was taken as one pixel"
    return steps[-ndim:], ""


def _ome_steps(xml: str) -> tuple[float, ...]:
    steps: tuple[float, ...] = ()
    for axis in "ZYX":
        size, unit = (re.search(f'PhysicalSize{axis}{part}="([^"]+)"', xml) for part in ("", "Unit"))
        if size and (metres := metres_per(unit[1].replace("&#181;", "u") if unit else "um")):
            steps += in_metres([float(size[1])], metres)
    return steps if len(steps) > 1 else ()


def _tag_steps(tiff: tifffile.TiffFile) -> tuple[float, ...]:
    tags, imagej = tiff.pages.first.tags, tiff.imagej_metadata or {}
    ratios = [tags.valueof(name, (0, 1)) for name in ("YResolution", "XResolution")]
    if not all(count and length for count, length in ratios):
        return ()
    pixel = [length / count for count, length in ratios]
    metres = metres_per(str(imagej.get("unit", "")).replace("\\u00B5", "u").replace("\\u00b5", "u"))
    if metres is None:
        metres = {2: 0.0254, 3: 0.01, 4: 1e-3, 5: 1e-6}.get(tags.valueof("ResolutionUnit", 2))
        dpi = 0.0254 / (pixel[1] * metres) if metres else 0
        usual = any(math.isclose(dpi, value, rel_tol=2e-3) for value in _USUAL_DPI)
        if metres is None or usual or (metres == 0.0254 and dpi <= FINEST_PRINT_DPI):
            return ()
    return in_metres([float(imagej["spacing"]), *pixel] if "spacing" in imagej else pixel, metres)
