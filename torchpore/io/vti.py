"""VTK image data (``.vti``), whose x, y, z are axes 0, 1, 2."""

import base64
import json
import math
import zlib
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from torchpore.core.errors import InputError
from torchpore.io.arrays import choose_array, masks_beside
from torchpore.io.image import STAMP, Image, Request, parse_stamp, require_room, unitless_spacing
from torchpore.io.vtk import write_vti


def read_vti(path: Path, request: Request) -> Image:
    """One scalar array of cells or points: as text, inline or appended, plain or compressed with zlib."""
    require_room(path, [path.stat().st_size], 4)
    xml, found, appended = path.read_bytes().partition(b"<AppendedData")
    root = ElementTree.fromstring(xml + b"</VTKFile>" * bool(found))
    grid = root.find("ImageData")
    if grid is None or len(grid.findall("Piece")) != 1 or "ZLib" not in root.get("compressor", "ZLib"):
        raise InputError(f"{path} is not VTK image data in one piece, plain or compressed with zlib")
    sizes = np.diff(np.array(grid.attrib["WholeExtent"].split(), int).reshape(3, 2)).ravel().tolist()
    shapes = {"CellData": [max(size, 1) for size in sizes], "PointData": [size + 1 for size in sizes]}
    arrays = {
        array.attrib["Name"]: (array, tuple(shape[: 3 if sizes[2] else 2]))
        for kind, shape in shapes.items()
        for array in grid.iterfind(f"Piece/{kind}/DataArray")
        if array.get("NumberOfComponents", "1") == "1"
    }

    def values(array: ElementTree.Element, shape: tuple[int, ...]) -> np.ndarray:
        return _decode(path, root, array, appended, shape).reshape(shape, order="F")

    note = grid.find(f"FieldData/DataArray[@Name='{STAMP}']")
    stamp = {} if note is None else parse_stamp(values(note, (int(note.attrib["NumberOfTuples"]),)).tobytes().decode())
    grids = {name: shape for name, (_, shape) in arrays.items()}
    name = choose_array(path, grids, request.key)
    if name != "pore":
        stamp.pop("pore", None)
    steps = [float(step) for step in grid.get("Spacing", "1 1 1").split()][: len(arrays[name][1])]
    spacing, assumption = unitless_spacing(path, steps)
    masks = masks_beside(name, grids, lambda mask: values(*arrays[mask])) if stamp else {}
    return Image(values(*arrays[name]), spacing=spacing, assumption=assumption, stamp=stamp, **masks)


def write_image(path: Path, image: Image) -> None:
    """The arrays as cells, and the stamp as field data."""
    note = {STAMP: np.frombuffer(json.dumps(image.stamp).encode(), np.uint8)}
    write_vti(path, image.fields, shape=image.shape[-3:], spacing=image.spacing, field_data=note)


def _decode(
    path: Path, root: ElementTree.Element, array: ElementTree.Element, appended: bytes, shape: tuple[int, ...]
) -> np.ndarray:
    order: Literal["<", ">"] = ">" if root.get("byte_order") == "BigEndian" else "<"
    dtype, word = (
        np.dtype(name.lower()).newbyteorder(order) for name in (array.attrib["type"], root.get("header_type", "UInt32"))
    )
    require_room(path, shape, 3 * dtype.itemsize)
    if array.get("format") == "ascii":
        return np.array((array.text or "").split(), float).astype(dtype)
    tag, _, data = appended.partition(b"_")
    inline = array.get("format") == "binary"
    data = (array.text or "").strip().encode() if inline else data[int(array.attrib["offset"]) :]
    coded = inline or b"base64" in tag

    def span(size: int) -> int:
        return 4 * -(-size // 3) if coded else size

    def take(start: int, size: int) -> bytes:
        part = data[start : start + span(size)]
        return (base64.b64decode(part) if coded else part)[:size]

    size = math.prod(shape) * dtype.itemsize
    if "compressor" not in root.attrib:
        if coded and data[span(word.itemsize) - 1 : span(word.itemsize)] == b"=":  # the length is encoded apart
            return np.frombuffer(take(span(word.itemsize), size), dtype)
        return np.frombuffer(take(0, word.itemsize + size), dtype, offset=word.itemsize)
    length = (3 + int(np.frombuffer(take(0, 3 * word.itemsize), word)[0])) * word.itemsize
    ends = np.frombuffer(take(0, length), word)[3:].cumsum().tolist()
    packed, plain = take(span(length), ends[-1]), bytearray()
    for start, end in zip([0, *ends], ends, strict=False):
        plain += zlib.decompressobj().decompress(packed[start:end], max(size - len(plain), 1))
    return np.frombuffer(plain, dtype)
