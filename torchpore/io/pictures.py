"""PNG, JPEG, BMP and the other formats of single pictures."""

from pathlib import Path

import numpy as np
import PIL.Image

from torchpore.core.errors import InputError
from torchpore.imaging.blocks import slabs
from torchpore.io.image import STAMP, Image, in_metres, parse_stamp, require_room

SUFFIXES = (".png", ".jpg", ".jpeg", ".jfif", ".bmp", ".gif", ".webp", ".jp2", ".pbm", ".pgm", ".ppm")
FINEST_PRINT_DPI = 1200
"""Resolutions up to this are set for screens and printers, and say nothing about the rock."""

_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "PPM", "WEBP", "JPEG2000")
_ORIENTATION = 0x0112


def picture_format(head: bytes) -> str | None:
    """Pillow's name for the format of a file that starts so."""
    for load, names in ((PIL.Image.preinit, _FORMATS[:5]), (PIL.Image.init, _FORMATS[5:])):
        if load is PIL.Image.init and not (head.startswith(b"RIFF") or b"jP  " in head[:8]):
            break
        load()
        for name in names:
            if name in PIL.Image.OPEN and (accept := PIL.Image.OPEN[name][1]) and accept(head) is True:
                return name
    return None


def read_picture(path: Path, kind: str) -> Image:
    """A picture, turned as its EXIF tag says."""
    with path.open("rb") as file:
        # Pillow's own size guard is a global setting and stops short of a slide scan: free memory is our limit.
        picture = PIL.Image.OPEN[kind][0](file, str(path))
        bands = len(picture.getbands())
        require_room(path, picture.size[::-1], 4 + bands if bands > 1 else 2 if picture.mode in "1LP" else 8)
        if kind != "JPEG" and getattr(picture, "n_frames", 1) > 1:
            raise InputError(f"{path} is an animation: save its frames as a TIFF stack or as a folder of slices")
        picture.load()
        orientation = picture.getexif().get(_ORIENTATION, 1)
    values = _upright(_pixels(picture), orientation)
    valid, palette, clear = None, None, picture.info.get("transparency")
    if picture.mode in ("LA", "PA"):
        values, valid = values[..., 0], values[..., 1] > 127
    elif isinstance(clear, bytes):
        valid = (np.frombuffer(clear.ljust(256, b"\xff"), np.uint8) > 127)[values]
    elif clear is not None:
        valid = (values != clear).any(-1) if values.ndim == 3 else values != clear
    if picture.mode in ("P", "PA"):
        palette = np.array([*(picture.getpalette() or []), *[0] * 768][:768], np.uint8).reshape(256, 3)
    dpi = [float(value) for value in picture.info.get("dpi", (0, 0))][:: 1 if orientation in (5, 6, 7, 8) else -1]
    spacing = in_metres([1 / value for value in dpi], 0.0254) if min(dpi) > 1.001 * FINEST_PRINT_DPI else None
    stamp = parse_stamp(picture.info.get(STAMP))
    return Image(values, values.ndim == 3, palette, valid=valid, spacing=spacing, stamp=stamp)


def _pixels(picture: PIL.Image.Image) -> np.ndarray:
    """The pixels, copied in strips, because Pillow would make two more copies of the whole."""
    width, height = picture.size
    mode = {"1": "L", "CMYK": "RGB", "YCbCr": "RGB"}.get(picture.mode)
    values = None
    for rows in slabs((height, width)):
        strip = picture.crop((0, rows.start, width, rows.stop))
        part = np.asarray(strip.convert(mode) if mode else strip)
        values = np.empty((height, *part.shape[1:]), part.dtype) if values is None else values
        values[rows] = part // 255 if picture.mode == "1" else part
    assert values is not None
    return values


def _upright(values: np.ndarray, orientation: int) -> np.ndarray:
    values = values.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else values
    return values[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
