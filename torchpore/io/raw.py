"""Raw volumes: bare, or described by a MetaImage (MHD, MHA) or NRRD header."""

import bz2
import math
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from torchpore.core.arguments import check_shape
from torchpore.core.errors import InputError
from torchpore.core.units import metres_per
from torchpore.io.image import STAMP, Image, in_metres, parse_stamp, require_room, unitless_spacing
from torchpore.io.text import existing_file

MET_TYPES = {
    "MET_UCHAR": "u1", "MET_CHAR": "i1", "MET_USHORT": "u2", "MET_SHORT": "i2", "MET_UINT": "u4", "MET_INT": "i4",
    "MET_ULONG_LONG": "u8", "MET_LONG_LONG": "i8", "MET_ULONG": "u4", "MET_LONG": "i4",
    "MET_FLOAT": "f4", "MET_DOUBLE": "f8",
}  # fmt: skip
_NRRD_TYPES = {"char": "int8", "short": "int16", "int": "int32", "longlong": "int64"}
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


def read_mhd(path: Path) -> Image:
    """A MetaImage. Its x, y, z are axes 2, 1, 0."""
    fields, end = _header(path, r"\s*=\s*", last="elementdatafile")
    _require(path, fields, "DimSize", "ElementType", "ElementDataFile")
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


def read_nrrd(path: Path) -> Image:
    """An NRRD file or detached header. Its first, fastest axis is our last."""
    fields, end = _header(path, r":=?\s*", last="")
    _require(path, fields, "sizes", "type", "encoding")
    shape = [int(size) for size in fields["sizes"].split()][::-1]
    kind = re.sub(
        r"_t$|\s|(?<=short|.long) int$", "", fields["type"].lower().replace("unsigned", "u").replace("signed", "")
    )
    plain = kind.removeprefix("u")
    kind = {"float": "float32"}.get(kind, kind.removesuffix(plain) + _NRRD_TYPES.get(plain, plain))
    dtype = raw_size(shape, kind)[1].newbyteorder(">" if fields.get("endian") == "big" else "<")
    data, offset = (_beside(path, fields["datafile"]), 0) if "datafile" in fields else (path, end)
    values = _values(data, shape, dtype, offset, int(fields.get("byteskip", 0)), fields["encoding"].lower())
    directions = [
        math.hypot(*_numbers(vector)) for vector in re.findall(r"\((.*?)\)", fields.get("spacedirections", ""))
    ]
    steps = (directions or _numbers(fields.get("spacings", "1")))[::-1]
    unit = (fields.get("spaceunits") or fields.get("units") or '""').split()[0].strip('"')
    return _described(path, values, steps, unit, fields)


def _header(path: Path, separator: str, *, last: str) -> tuple[dict[str, str], int]:
    """Fields by their names in lower case without spaces, and where the data start."""
    fields: dict[str, str] = {}
    end = 0
    with path.open("rb") as file:
        for line in file.read(_HEADER_BYTES).splitlines(keepends=True):
            end += len(line)
            key, *value = re.split(separator, line.decode("utf-8-sig", "replace").strip(), maxsplit=1)
            key = key.lower().replace(" ", "")
            fields[key] = "".join(value)
            if key == last and (not last or fields[key].upper() == "LOCAL"):
                break
    return fields, end


def _require(path: Path, fields: dict[str, str], *names: str) -> None:
    if missing := [name for name in names if not fields.get(name.lower())]:
        raise InputError(f"the header of {path} lacks {' and '.join(missing)}")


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
