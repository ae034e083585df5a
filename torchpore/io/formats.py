"""Recognising what a file or a folder holds, and handing it to the right reader."""

import dataclasses
import re
import tempfile
import warnings
import zipfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.io import archives, arrays, pictures, raw, tiff
from torchpore.io.image import Image, Stack
from torchpore.io.text import existing_file
from torchpore.io.vti import read_vti

SLICE_SUFFIXES = (*pictures.SUFFIXES, ".tif", ".tiff")
_HEADERS = (".mhd", ".nhdr")
_RAW = (".raw", ".bin", ".dat", ".vol", ".img")
_NOTES = (".txt", ".md", ".log", ".pdf", ".json", ".xml", ".csv", ".nfo", ".ini", ".html", "")
_DEEPEST_ARCHIVE = 3


def natural_key(path: Path) -> list[Any]:
    """Sorts ``s2`` before ``s10``."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.name.lower()))]


def open_image(
    path: Path, files: ExitStack, *, shape: Any = None, dtype: Any = None, key: str | None = None, depth: int = 0
) -> Image:
    """The image in a file, a folder or an archive. It can be sliced for as long as ``files`` is open."""
    if path.is_dir():
        members = _members(path)
        if len(members) > 1:
            return open_slices(members, files, shape=shape, dtype=dtype)
        path = members[0]
    path, suffix = existing_file(path), path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise InputError(f"{path} is empty")
    if suffix in _RAW:  # its first bytes are data, whatever they look like
        header = next((other for other in map(path.with_suffix, _HEADERS) if other.is_file()), None)
        return open_image(header, files) if header and shape is None else Image(raw.read_raw(path, shape, dtype))
    opener = next((opener for magic, opener in archives.COMPRESSED.items() if head.startswith(magic)), None)
    if opener or head[257:262] == b"ustar" or (head.startswith(b"PK") and not _is_npz(path)):
        if depth == _DEEPEST_ARCHIVE:
            raise InputError(f"{path.name} lies within {depth} other archives: unpack it first")
        folder = Path(files.enter_context(tempfile.TemporaryDirectory(prefix="torchpore-", ignore_cleanup_errors=True)))
        if opener:
            bare = shape is not None and Path(path.stem).suffix.lower() in _RAW
            inner = archives.decompress(path, opener, folder, raw.raw_size(shape, dtype)[2] if bare else None)
        else:
            inner, key = archives.extract(path, folder, key)
        return open_image(inner, files, shape=shape, dtype=dtype, key=key, depth=depth + 1)
    return _open_file(path, head, files, shape, dtype, key)


def open_slices(paths: list[Path], files: ExitStack, *, shape: Any = None, dtype: Any = None) -> Image:
    """Pictures of one size as the slices of a volume along axis 0."""
    first = open_image(paths[0], files, shape=shape and shape[-2:], dtype=dtype)
    if len(first.shape) != 2:
        raise InputError(f"{paths[0]} is a volume, not a slice: name one file")
    template = _layer(first)

    def layer(index: int) -> np.ndarray:
        with ExitStack() as opened:
            image = open_image(paths[index], opened, shape=shape and shape[-2:], dtype=dtype)
            values = _layer(image, first)
        if (values.shape, values.dtype, image.inverted) != (template.shape, template.dtype, first.inverted):
            raise InputError(
                f"the slices differ: {paths[0].name} is {template.shape} {template.dtype} and {paths[index].name} is "
                f"{values.shape} {values.dtype}{' inverted' * (image.inverted != first.inverted)}. "
                "Keep only the slices in the folder, all saved alike"
            )
        return values

    stamp = {name: value for name, value in first.stamp.items() if name in ("pore", "outside")}
    pixel = first.stamp.get("spacing", first.spacing)
    return dataclasses.replace(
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


def _open_file(path: Path, head: bytes, files: ExitStack, shape: Any, dtype: Any, key: str | None) -> Image:
    suffix = path.suffix.lower()
    if head.startswith(b"PK"):
        return arrays.read_npz(path, key)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return arrays.read_hdf5(path, key, files)
    if head.startswith(b"MATLAB") or suffix == ".mat":
        return arrays.read_mat(path, key)
    if b"<VTKFile" in head:
        return read_vti(path, key)
    if key is not None:
        raise InputError(f"{path} holds one image, and nothing named {key!r}: leave out key=")
    if head.startswith(b"\x93NUMPY"):
        return arrays.read_npy(path)
    if head.startswith(tiff.MAGIC):
        return tiff.read_tiff(path, files)
    if head.startswith(b"NRRD"):
        return raw.read_nrrd(path)
    if suffix in (".mhd", ".mha"):
        return raw.read_mhd(path)
    if kind := pictures.picture_format(head):
        return pictures.read_picture(path, kind)
    if suffix in (*SLICE_SUFFIXES, ".npy", ".npz", ".zip", ".gz", ".h5", ".hdf5", ".nrrd", ".vti"):
        raise InputError(f"{path} is not a {suffix[1:].upper()} file, despite its name: it starts with {head[:16]!r}")
    if suffix in (".csv", ".tsv", ".txt") and shape is None:
        raise InputError(f"{path} is text, not an image: a table of lag and correlation is read by tp.read_correlation")
    return Image(raw.read_raw(path, shape, dtype))


def _is_npz(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "torchpore.json" in names:
        raise InputError(f"{path} was made by tp.save: open it with tp.load")
    return bool(names) and all(name.endswith(".npy") for name in names)


def _members(folder: Path) -> list[Path]:
    """A folder's one volume, or its slices in natural order."""
    found = sorted(
        (path for path in folder.iterdir() if path.is_file() and not archives.is_clutter(path.name)), key=natural_key
    )
    data = [path for path in found if path.suffix.lower() in _HEADERS]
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
