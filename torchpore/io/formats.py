"""The table of image formats, and recognising which one a file or a folder holds."""

import re
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.io import archives, arrays, raw, tiff, vti
from torchpore.io.image import Image, Request, Stack
from torchpore.io.pictures import read_picture, write_png
from torchpore.io.text import existing_file

_NOTES = (".txt", ".md", ".log", ".pdf", ".json", ".xml", ".csv", ".nfo", ".ini", ".html", "")
_DEEPEST_ARCHIVE = 3


@dataclass(frozen=True)
class Format:
    """A kind of image file, for `register_format`.

    Attributes
    ----------
    suffixes : tuple of str
        In lower case, with the dot.
    signature : bytes or None
        A regular expression that the start of such a file matches. With None, the suffix alone decides.
    read, write : callable
        ``read(path, request)`` returns a `Image`, and the optional ``write(path, image)`` stores one.
    kind : {"volume", "picture", "raw", "archive"}
        The pages of a picture may be separate sections.
    named : bool
        Whether a file holds several arrays by name. If not, the writer gets the phases as the values of one.
    streams : bool
        Whether the writer can take an array that is mapped from a file and larger than memory.
    """

    suffixes: tuple[str, ...]
    signature: bytes | None
    read: Callable[[Path, Request], Image]
    write: Callable[[Path, Image], object] | None = None
    kind: Literal["volume", "picture", "raw", "archive"] = "volume"
    named: bool = False
    streams: bool = False


def register_format(format: Format) -> None:
    """Let `read`, `write` and the commands use a format, ahead of those that they know."""
    FORMATS.insert(0, format)


def suffixes(*kinds: str) -> tuple[str, ...]:
    """The suffixes of the formats of these kinds."""
    return tuple(suffix for each in FORMATS if each.kind in kinds for suffix in each.suffixes)


def natural_key(path: Path) -> list[Any]:
    """Sorts ``s2`` before ``s10``."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.name.lower()))]


def open_image(path: Path, request: Request) -> Image:
    """The image in a file, a folder or an archive."""
    if path.is_dir():
        members = _members(path)
        return open_slices(members, request) if len(members) > 1 else open_image(members[0], request)
    with existing_file(path).open("rb") as file:
        head, suffix = file.read(1024), path.suffix.lower()
    if not head:
        raise InputError(f"{path} is empty")
    own = [each for each in FORMATS if suffix in each.suffixes]
    signed = [each for each in FORMATS if each.signature]
    found = next((each for each in own + signed if re.match(each.signature or b"", head, re.DOTALL)), None)
    if found is None and own:
        raise InputError(f"{path} is not a {suffix[1:].upper()} file, despite its name: it starts with {head[:16]!r}")
    if found is None and suffix in (".csv", ".tsv", ".txt") and request.shape is None:
        raise InputError(f"{path} is text, not an image: a table of lag and correlation is read by tp.read_correlation")
    if found and request.key is not None and not found.named and found.kind != "raw":
        raise InputError(f"{path} holds one image, and nothing named {request.key!r}: leave out key=")
    return (found.read if found else _read_bare)(path, request)


def open_slices(paths: list[Path], request: Request) -> Image:
    """Pictures of one size as the slices of a volume along axis 0."""
    request = replace(request, shape=request.shape and request.shape[-2:], key=None)
    first = open_image(paths[0], request)
    if len(first.shape) != 2:
        raise InputError(f"{paths[0]} is a volume, not a slice: name one file")
    template = _layer(first)

    def layer(index: int) -> np.ndarray:
        with ExitStack() as opened:
            image = open_image(paths[index], replace(request, files=opened))
            values = _layer(image, first)
        if (values.shape, values.dtype, image.inverted) != (template.shape, template.dtype, first.inverted):
            raise InputError(
                f"the slices differ: {paths[0].name} is {template.shape} {template.dtype} and {paths[index].name} is "
                f"{values.shape} {values.dtype}{' inverted' * (image.inverted != first.inverted)}. "
                "Keep only the slices in the folder, all saved alike"
            )
        return values

    stamp = {name: value for name, value in first.stamp.items() if name in ("pore", "micro", "outside")}
    pixel = first.stamp.get("spacing", first.spacing)
    return replace(
        first,
        values=Stack(layer, (len(paths), *template.shape), template.dtype),
        colour=template.ndim == 3,
        palette=None,
        valid=None,
        spacing=pixel and (pixel[0], *pixel),
        assumption="the slices do not say how far apart they are, and it was taken as one pixel" if pixel else "",
        stamp=stamp,
    )


def _layer(image: Image, first: Image | None = None) -> np.ndarray:
    """A slice with its own palette and transparency applied, since the next slice's may differ."""
    values = np.array(image.values[:, :])
    if image.palette is not None:
        values = image.palette[values]
    if (first or image).valid is None:
        return values
    colour = values if values.ndim == 3 else np.repeat(values[..., None], 3, -1)
    return np.dstack([colour, np.ones(image.shape, bool) if image.valid is None else image.valid])


def _read_bare(path: Path, request: Request) -> Image:
    header = next((other for other in map(path.with_suffix, raw.HEADERS) if other.is_file()), None)
    if header and request.shape is None:
        return open_image(header, request)
    return Image(raw.read_raw(path, request.shape, request.dtype))


def _read_archive(path: Path, request: Request) -> Image:
    if request.depth == _DEEPEST_ARCHIVE:
        raise InputError(f"{path.name} lies within {request.depth} other archives: unpack it first")
    scratch = tempfile.TemporaryDirectory(prefix="torchpore-", ignore_cleanup_errors=True)
    folder, key = Path(request.files.enter_context(scratch)), request.key
    if opener := archives.decompressor(path):
        bare = request.shape is not None and Path(path.stem).suffix.lower() in suffixes("raw")
        size = raw.raw_size(request.shape or (), request.dtype)[2] if bare else None
        inner = archives.decompress(path, opener, folder, size)
    else:
        inner, key = archives.extract(path, folder, key)
    return open_image(inner, replace(request, key=key, depth=request.depth + 1))


def _read_zip(path: Path, request: Request) -> Image:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "torchpore.json" in names:
        raise InputError(f"{path} was made by tp.save: open it with tp.load")
    return (arrays.read_npz if names and all(name.endswith(".npy") for name in names) else _read_archive)(path, request)


def _members(folder: Path) -> list[Path]:
    """A folder's one volume, or its slices in natural order."""
    found = sorted(
        (path for path in folder.iterdir() if path.is_file() and not archives.is_clutter(path.name)), key=natural_key
    )
    data = [path for path in found if path.suffix.lower() in raw.HEADERS]
    data = data or [path for path in found if path.suffix.lower() not in _NOTES] or found[: len(found) == 1]
    if not data:
        raise InputError(f"{folder} holds no images")
    # Slices share a name but for a number; a preview or a mask beside them does not.
    patterns = [re.sub(r"\d+", "0", path.name.lower()) for path in data]
    pattern, count = Counter(patterns).most_common(1)[0]
    if count <= len(data) / 2:
        if len({path.suffix.lower() for path in data}) > 1:
            names = ", ".join(path.name for path in data[:10])
            raise InputError(f"{folder} holds different files ({names}): name one, in an archive with key= (--key)")
        return data
    if others := [path.name for path, own in zip(data, patterns, strict=True) if own != pattern]:
        warnings.warn(
            f"left out, as not named like the slices: {', '.join(others[:5])}", TorchporeWarning, stacklevel=2
        )
    data = [path for path, own in zip(data, patterns, strict=True) if own == pattern]
    steps = np.diff([int((re.findall(r"\d+", path.stem) or [0])[-1]) for path in data])
    if len(set(steps)) > 1 and steps.min() > 0:
        gap = int(steps.argmax())
        message = f"slices seem to be missing between {data[gap].name} and {data[gap + 1].name}"
        warnings.warn(message, TorchporeWarning, stacklevel=2)
    return data


FORMATS = [
    Format((".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", tiff.read_tiff, tiff.write_tiff, "picture", streams=True),
    Format((".vti",), rb".*<VTKFile", vti.read_vti, vti.write_image, named=True),
    Format((".npz",), rb"PK", _read_zip, arrays.write_npz, named=True),
    Format((".npy",), rb"\x93NUMPY", arrays.read_npy, arrays.write_npy, named=True, streams=True),
    Format((".h5", ".hdf5", ".mat"), rb"(.{512})?\x89HDF", arrays.read_hdf5, named=True),
    Format((), rb"MATLAB", arrays.read_mat, named=True),
    Format((".mat",), None, arrays.read_mat, named=True),
    Format((".mhd",), None, raw.read_mhd, raw.write_mhd, streams=True),
    Format((".mha",), None, raw.read_mhd),
    Format((".nrrd", ".nhdr"), rb"NRRD", raw.read_nrrd),
    Format((".raw",), None, _read_bare, raw.write_mhd, "raw", streams=True),
    Format((".bin", ".dat", ".vol", ".img"), None, _read_bare, kind="raw"),
    Format((".zip",), rb"PK", _read_zip, kind="archive", named=True),
    Format((".gz", ".tgz", ".bz2", ".xz", ".tar"), archives.SIGNATURE, _read_archive, kind="archive", named=True),
    Format((".png",), rb"\x89PNG", partial(read_picture, "PNG"), write_png, "picture"),
    Format((".jpg", ".jpeg", ".jfif"), rb"\xff\xd8\xff", partial(read_picture, "JPEG"), kind="picture"),
    Format((".jp2",), rb"\0\0\0\x0cjP  ", partial(read_picture, "JPEG2000"), kind="picture"),
    Format((".bmp",), rb"BM", partial(read_picture, "BMP"), kind="picture"),
    Format((".gif",), rb"GIF8[79]a", partial(read_picture, "GIF"), kind="picture"),
    Format((".webp",), rb"RIFF.{4}WEBP", partial(read_picture, "WEBP"), kind="picture"),
    Format((".pbm", ".pgm", ".ppm"), rb"P[1-6f]\s", partial(read_picture, "PPM"), kind="picture"),
]
