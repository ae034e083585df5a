"""Raw volumes: bare, or described by a MetaImage (MHD, MHA) or NRRD header."""

import bz2
import io
import json
import math
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from torchpore.core.arguments import check_shape
from torchpore.core.errors import InputError
from torchpore.core.units import metres_per
from torchpore.io.image import STAMP, Image, Request, in_metres, parse_stamp, require_room, unitless_spacing
from torchpore.io.text import existing_file

MET_TYPES = {
    "MET_UCHAR": "u1", "MET_CHAR": "i1", "MET_USHORT": "u2", "MET_SHORT": "i2", "MET_UINT": "u4", "MET_INT": "i4",
    "MET_ULONG_LONG": "u8", "MET_LONG_LONG": "i8", "MET_ULONG": "u4", "MET_LONG": "i4",
    "MET_FLOAT": "f4", "MET_DOUBLE": "f8",
}  # fmt: skip
HEADERS = (".mhd", ".nhdr")
_HEADER_BYTES = 2**20


def raw_size(shape: Sequence[int], dtype: Any) -> tuple[tuple[int, ...], np.dtype, int]:
    """The checked shape and type (bytes by default), and the size of their data."""
    shape = check_shape(shape)
    try:
        kind = np.dtype(
            "uint8" if dtype is None else str(dtype).removeprefix("torch.") if "torch" in str(dtype) else dtype
        )
    except TypeError:
        kind = np.dtype(object)
    if kind.kind not in "biuf":
        raise InputError(f"unknown dtype {dtype!r}: use uint8, uint16, float32 and the like, or '>u2' for big-endian")
    return shape, kind, math.prod(shape) * kind.itemsize


def read_raw(path: Path, shape: Sequence[int] | None, dtype: Any, offset: int = 0) -> np.ndarray:
    """Values in C order (the last axis runs fastest), mapped from the file."""
    size = path.stat().st_size - offset
    if shape is None:
        edges = {
            name: round((size / width) ** (1 / 3)) for name, width in (("uint8", 1), ("uint16", 2), ("float32", 4))
        }
        cubes = [f"{n}³ {name}" for name, n in edges.items() if n**3 * np.dtype(name).itemsize == size]
        hint = f" (its {size:,} bytes would fit {' or '.join(cubes)})" if cubes else ""
        raise InputError(
            f"{path} has no header that torchpore knows: if it is raw, give shape= and dtype= (--shape, --dtype){hint}"
        )
    shape, kind, expected = raw_size(shape, dtype)
    if size != expected:
        raise InputError(
            f"{path} holds {size} bytes, but {'×'.join(map(str, shape))} values of {kind.name} need {expected}: "
            "check the shape and the dtype, and that the file is whole"
        )
    return np.memmap(path, np.uint8 if kind.kind == "b" else kind, "r", offset, shape)


def read_mhd(path: Path, _: Request) -> Image:
    """A MetaImage. Its x, y, z are axes 2, 1, 0."""
    fields, end = _header(path)
    if missing := [name for name in ("DimSize", "ElementType", "ElementDataFile") if not fields.get(name.lower())]:
        raise InputError(f"the header of {path} lacks {' and '.join(missing)}")
    shape = [int(size) for size in fields["dimsize"].split()][::-1]
    big = "true" in (fields.get(name, "").lower() for name in ("binarydatabyteordermsb", "elementbyteordermsb"))
    if fields["elementtype"].upper() not in MET_TYPES or fields.get("elementnumberofchannels", "1") != "1":
        raise InputError(f"{path} holds {fields['elementtype']} or several channels: save one number a voxel")
    dtype = "<>"[big] + MET_TYPES[fields["elementtype"].upper()]
    name = fields["elementdatafile"]
    packed = fields.get("compresseddata", "").lower() == "true" or name.endswith(".gz")
    data, offset = (path, end) if name.upper() == "LOCAL" else (_beside(path, name), 0)
    values = _values(data, shape, dtype, offset, int(fields.get("headersize", 0)), "gzip" if packed else "raw")
    steps = _numbers(fields.get("elementspacing") or fields.get("elementsize") or "1")[::-1]
    return _described(path, values, steps, fields.get("unit", ""), fields)


def write_mhd(path: Path, image: Image) -> None:
    """The data and their header. Lengths are in millimetres, as ITK reads them."""
    header, data = (path if path.suffix.lower() == suffix else path.with_suffix(suffix) for suffix in (".mhd", ".raw"))
    values = image.values
    values = values.astype(np.float32 if values.dtype == np.float16 else values.dtype.newbyteorder("<"), copy=False)
    steps = [step * 1e3 for step in image.spacing] if image.spacing else [1] * values.ndim
    fields = {
        "ObjectType": "Image",
        "NDims": values.ndim,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "DimSize": " ".join(map(str, values.shape[::-1])),
        "ElementSpacing": " ".join(f"{step:.12g}" for step in steps[::-1]),
        "ElementType": next(name for name, code in MET_TYPES.items() if code == values.dtype.str[1:]),
        STAMP: json.dumps(image.stamp),
        "ElementDataFile": data.name,
    }
    header.write_text("".join(f"{name} = {value}\n" for name, value in fields.items()), encoding="utf-8")
    values.tofile(data)


def read_nrrd(path: Path, _: Request) -> Image:
    """An NRRD file or detached header. Its first, fastest axis is our last."""
    with path.open("rb") as file:  # pynrrd drops what is not ASCII, which would turn µm into m
        header = nrrd.read_header(re.sub("[µμ]", "u", line.decode("utf-8", "replace")) for line in file)
        fields, end = {name.replace(" ", ""): value for name, value in header.items()}, file.tell()
    one = {"type": fields["type"], "endian": fields.get("endian", "little"), "encoding": "raw", "dimension": 1}
    dtype = nrrd.read_data(one | {"sizes": np.array([1])}, io.BytesIO(bytes(8))).dtype
    data, offset = (_beside(path, fields["datafile"]), 0) if "datafile" in fields else (path, end)
    values = _values(data, fields["sizes"].tolist()[::-1], dtype, offset, fields.get("byteskip", 0), fields["encoding"])
    steps = [math.hypot(*row) for row in fields.get("spacedirections", ())] or list(fields.get("spacings", ()))
    return _described(path, values, steps[::-1], (fields.get("spaceunits") or fields.get("units") or [""])[0], fields)


def _header(path: Path) -> tuple[dict[str, str], int]:
    """Fields by their names in lower case without spaces, and where the data start."""
    fields, end = {}, 0
    with path.open("rb") as file:
        for line in file.read(_HEADER_BYTES).splitlines(keepends=True):
            end += len(line)
            key, _, value = line.decode("utf-8-sig", "replace").partition("=")
            fields[key.strip().lower().replace(" ", "")] = value.strip()
            if fields.get("elementdatafile", "").upper() == "LOCAL":
                break
    return fields, end


def _beside(header: Path, name: str) -> Path:
    """The data file; a header that has moved, or came from Windows, may name a folder that is not here."""
    if name.upper().startswith("LIST") or "%" in name:
        raise InputError(f"{header} spreads its data over many files: join them into one, or read their folder")
    name = name.replace("\\", "/")
    return existing_file(header.parent / (name if (header.parent / name).is_file() else Path(name).name))


def _numbers(text: str) -> list[float]:
    return [float(part) for part in re.split(r"[\s,]+", text.strip())]


def _values(path: Path, shape: list[int], dtype: Any, offset: int, skip: int, encoding: str) -> np.ndarray:
    _, kind, expected = raw_size(shape, dtype)
    if encoding == "raw":
        return read_raw(path, shape, kind, max(path.stat().st_size - expected, offset) if skip < 0 else offset + skip)
    if encoding not in ("gzip", "gz", "bzip2", "bz2"):
        raise InputError(f"{path} has the encoding {encoding!r}: save it as raw or gzip")
    require_room(path, shape, 2 * kind.itemsize)
    decoder = zlib.decompressobj(zlib.MAX_WBITS | 32) if encoding.startswith("g") else bz2.BZ2Decompressor()
    with path.open("rb") as file:
        file.seek(offset)
        data = decoder.decompress(file.read(), expected + 1)
    if len(data) != expected:
        found = "more" if len(data) > expected else len(data)
        raise InputError(f"the header of {path} announces {expected} bytes, but the data hold {found}")
    return np.frombuffer(data, kind).reshape(shape)


def _described(path: Path, values: np.ndarray, steps: list[float], unit: str, fields: dict[str, str]) -> Image:
    stamp = parse_stamp(fields.get(STAMP))
    if len(steps) != values.ndim:
        return Image(values, stamp=stamp)
    metres = metres_per(unit)
    spacing, assumption = (in_metres(steps, metres), "") if metres else unitless_spacing(path, steps)
    return Image(values, spacing=spacing, assumption=assumption, stamp=stamp)
