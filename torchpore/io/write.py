"""Writing media and fields for other programs."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from torchpore.core.arguments import check_choice
from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.core.units import Spacing, parse_spacing
from torchpore.io.atomic import PathLike, atomic_path, check_writable
from torchpore.io.image import STAMP
from torchpore.io.raw import MET_TYPES
from torchpore.io.vtk import write_vti

SUFFIXES = (".tif", ".tiff", ".vti", ".npz", ".mhd", ".raw", ".png", ".npy")
PORE, OUTSIDE = 255, 128
Stamp = dict[str, Any]


def write(
    medium: Any,
    path: PathLike,
    *,
    spacing: Spacing = None,
    fields: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a medium or a field in the format that the suffix names. `read` gives the medium back as it was.

    Parameters
    ----------
    medium : Medium, array or tensor
        A bare array of bools, or of the integers 0 and 1, is a medium. Any other is a field, such as a potential.
    path : path
        ``.tif``, ``.vti``, ``.npz``, ``.mhd`` or ``.raw`` (both are written), ``.png`` for a section,
        or ``.npy``, which keeps no spacing. In TIFF, PNG and raw, pore is 255, solid 0 and the outside 128.
        Axes 0, 1, 2 are x, y, z in VTI, and slices, rows, columns (z, y, x) in TIFF and MHD.
    spacing : length or sequence of lengths, optional
        For a bare array, or in place of the medium's.
    fields : dict of arrays, optional
        More values on the same grid, for VTI and npz. A vector is shaped ``(components, *shape)``.
    overwrite : bool
        Whether an existing file may be replaced.

    Examples
    --------
    >>> import tempfile, torchpore as tp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tp.read(tp.write(tp.Medium([[True, False], [False, False]], spacing="2um"), f"{folder}/section.png"))
    Medium(shape=2×2, porosity=0.25, spacing=2 µm)
    """
    target = Path(path)
    suffix = check_choice(target.suffix.lower(), SUFFIXES, name="file type")
    check_writable(target, overwrite=overwrite)
    arrays, shape, stamp = _contents(medium, spacing)
    for name, field in (fields or {}).items():
        values = to_numpy(field)
        if name in (*arrays, "valid", "file", STAMP) or shape not in (values.shape, values.shape[1:]):
            raise InputError(f"field {name!r}, shaped {values.shape}, needs a name of its own and the grid {shape}")
        arrays[name] = values
    if suffix == ".vti":
        note = {STAMP: np.frombuffer(json.dumps(stamp).encode(), np.uint8)}
        return write_vti(target, arrays, shape=shape, spacing=stamp["spacing"], field_data=note, overwrite=overwrite)
    if suffix == ".npz":
        extra = {STAMP: np.array(json.dumps(stamp))} | (
            {"spacing": np.array(stamp["spacing"])} if stamp["spacing"] else {}
        )
        with atomic_path(target, overwrite=overwrite) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **(arrays | extra))  # type: ignore[arg-type]
        return target
    if fields or next(iter(arrays.values())).shape != shape:
        raise InputError(f"a {suffix} file holds one value a voxel: write vectors and further fields to .vti or .npz")
    if suffix in (".mhd", ".raw"):
        write_mhd(target, *_one_array(arrays, stamp), overwrite)
        return target
    with atomic_path(target, overwrite=overwrite) as scratch:
        if suffix == ".npy":
            _write_npy(scratch, arrays)
        else:
            (_write_png if suffix == ".png" else write_tiff)(scratch, *_one_array(arrays, stamp))
    return target


def _contents(data: Any, spacing: Spacing) -> tuple[dict[str, np.ndarray], tuple[int, ...], Stamp]:
    if not isinstance(data, Medium):
        values = to_numpy(data)
        if values.dtype.kind not in "biuf" or values.ndim not in (2, 3, 4) or not values.size:
            raise InputError(
                f"tp.write takes a medium or a 2-D or 3-D field, not this {type(data).__name__}: try tp.save"
            )
        if values.dtype.kind == "f" or values.ndim == 4 or values.min() < 0 or values.max() > 1:
            shape = values.shape[-3:]
            return {"values": values}, shape, {"spacing": parse_spacing(spacing, len(shape))}
        data, spacing = Medium(values, spacing), None
    stamp = {
        "pore": "soft" if data.soft else 1,
        "spacing": data.spacing if spacing is None else parse_spacing(spacing, data.ndim),
        "periodic": data.periodic,
        "normal": data.normal,
    }
    return {"pore": to_numpy(data.pore)} | ({"valid": to_numpy(data.valid)} if data.masked else {}), data.shape, stamp


def _one_array(arrays: dict[str, np.ndarray], stamp: Stamp) -> tuple[np.ndarray, Stamp]:
    """A medium and its mask as the values of one image."""
    values, valid = next(iter(arrays.values())), arrays.get("valid")
    if values.dtype != bool:
        return values if valid is None else np.where(valid, values, np.nan), stamp
    values = values * np.uint8(PORE)
    if valid is not None:
        values[~valid] = OUTSIDE
    return values, stamp | {"pore": PORE} | ({} if valid is None else {"outside": OUTSIDE})


def _write_npy(path: Path, arrays: dict[str, np.ndarray]) -> None:
    if "valid" in arrays:
        raise InputError("an .npy file cannot hold a masked medium: write .npz")
    with path.open("wb") as file:
        np.save(file, next(iter(arrays.values())))


def write_tiff(path: Path, values: np.ndarray, stamp: Stamp) -> None:
    """An ImageJ TIFF, whose only wide type is float32."""
    import tifffile

    metadata, resolution = {"axes": "ZYX"[-values.ndim :], STAMP: json.dumps(stamp)}, None
    if stamp["spacing"]:
        microns = [step * 1e6 for step in stamp["spacing"]]
        metadata |= {"unit": "um"} | ({"spacing": microns[0]} if values.ndim == 3 else {})
        resolution = (1 / microns[-1], 1 / microns[-2])
    values = values if values.dtype in (np.uint8, np.uint16, np.int16) else values.astype(np.float32, copy=False)
    tifffile.imwrite(path, values, imagej=True, resolution=resolution, metadata=metadata)


def _write_png(path: Path, values: np.ndarray, stamp: Stamp) -> None:
    from PIL import Image, PngImagePlugin

    if values.ndim != 2 or values.dtype not in (np.uint8, np.uint16):
        raise InputError("a PNG file holds one hard section: write volumes, soft media and fields to .tif")
    notes = PngImagePlugin.PngInfo()
    notes.add_text(STAMP, json.dumps(stamp))
    dpi = [0.0254 / step for step in (stamp["spacing"] or ())[::-1] if 1e-9 <= step <= 1]
    Image.fromarray(values).save(path, "PNG", pnginfo=notes, **({"dpi": dpi} if len(dpi) == 2 else {}))


def write_mhd(path: Path, values: np.ndarray, stamp: Stamp, overwrite: bool) -> None:
    """The data, then the header that makes them count. Lengths are in millimetres, as ITK reads them."""
    header, data = (path if path.suffix.lower() == suffix else path.with_suffix(suffix) for suffix in (".mhd", ".raw"))
    values = values.astype(np.float32 if values.dtype == np.float16 else values.dtype.newbyteorder("<"), copy=False)
    steps = [step * 1e3 for step in stamp["spacing"]] if stamp["spacing"] else [1] * values.ndim
    fields = {
        "ObjectType": "Image",
        "NDims": values.ndim,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "DimSize": " ".join(map(str, values.shape[::-1])),
        "ElementSpacing": " ".join(f"{step:.12g}" for step in steps[::-1]),
        "ElementType": next(name for name, code in MET_TYPES.items() if code == values.dtype.str[1:]),
        STAMP: json.dumps(stamp),
        "ElementDataFile": data.name,
    }
    with atomic_path(header, overwrite=overwrite) as text, atomic_path(data, overwrite=overwrite) as binary:
        text.write_text("".join(f"{name} = {value}\n" for name, value in fields.items()), encoding="utf-8")
        values.tofile(binary)
