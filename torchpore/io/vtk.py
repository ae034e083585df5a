"""VTK XML files for ParaView: grids (``.vti``), and points, lines and polygons (``.vtp``).

Array axes 0, 1, 2 are x, y, z. Voxels are cells, and the grid's corner is the origin, so the centre of voxel
``(i, j, k)`` lies at ``((i + ½)·s₀, (j + ½)·s₁, (k + ½)·s₂)``. A section lies in the plane z = 0.
Give `write_vtp` positions in that frame, and they overlay the volume.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.io.atomic import PathLike, atomic_path

Arrays = Mapping[str, Any]
_BLOCK = 2**20


def write_vti(
    path: PathLike,
    arrays: Arrays,
    *,
    shape: Sequence[int],
    spacing: Sequence[float] | None = None,
    field_data: Arrays | None = None,
) -> Path:
    """Write values on a 2-D or 3-D grid.

    Each array is shaped ``shape``, or ``(components, *shape)`` for a vector. ``field_data`` holds numbers that
    belong to no cell.
    """
    cells = {}
    for name, values in arrays.items():
        array = to_numpy(values)
        if array.ndim > len(shape) and len(array) == 2:  # ParaView draws only vectors of three
            array = np.concatenate([array, np.zeros_like(array[:1])])
        # x runs fastest, after the components.
        cells[name] = array.ravel(order="F").reshape(-1, *array.shape[: -len(shape)])
    extent = " ".join(f"0 {size}" for size in (*shape, 0)[:3])
    steps = [float(step) for step in spacing or (1.0,) * len(shape)]
    sizes = " ".join(map(repr, [*steps, steps[-1]][:3]))
    body = [
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{sizes}">',
        *_group("FieldData", field_data or {}),
        f'<Piece Extent="{extent}">',
        *_group("CellData", cells),
        "</Piece></ImageData>",
    ]
    return _write(path, "ImageData", body, overwrite=False)


def write_vtp(
    path: PathLike,
    points: Any,
    *,
    lines: Any = (),
    polygons: Any = (),
    point_data: Arrays | None = None,
    cell_data: Arrays | None = None,
    overwrite: bool = False,
) -> Path:
    """Write ``(n, 2)`` or ``(n, 3)`` points, and the lines and polygons that join them.

    ``lines`` and ``polygons`` hold point indices: an ``(m, k)`` array or a list of sequences of any lengths.
    ``point_data`` has one value or row for each point, ``cell_data`` one for each line and then each polygon.
    With neither lines nor polygons, each point becomes a vertex, so that it is drawn.
    """
    points = to_numpy(points).astype(float)
    vertices = () if len(lines) or len(polygons) or cell_data else np.arange(len(points))[:, None]
    kinds = {"Verts": vertices, "Lines": lines, "Polys": polygons}
    for data, count in ((point_data, len(points)), (cell_data, len(lines) + len(polygons))):
        for name, values in (data or {}).items():
            if len(values) != count:
                raise InputError(f"{name} has {len(values)} values, but {count} are needed")
    counts = " ".join(f'NumberOf{kind}="{len(cells)}"' for kind, cells in kinds.items())
    body = [
        f'<PolyData><Piece NumberOfPoints="{len(points)}" {counts}>',
        *_group("PointData", point_data or {}),
        *_group("CellData", cell_data or {}),
        *_group("Points", {"points": np.pad(points, ((0, 0), (0, 3 - points.shape[1])))}),
        *(line for kind, cells in kinds.items() if len(cells) for line in _group(kind, _connectivity(cells))),
        "</Piece></PolyData>",
    ]
    return _write(path, "PolyData", body, overwrite)


def _connectivity(cells: Any) -> dict[str, np.ndarray]:
    if hasattr(cells, "ndim") and cells.ndim == 2:
        indices, sizes = to_numpy(cells).ravel(), np.full(len(cells), cells.shape[1])
    else:
        indices, sizes = np.concatenate([to_numpy(cell) for cell in cells]), np.array([len(cell) for cell in cells])
    return {"connectivity": indices.astype(np.int64), "offsets": sizes.cumsum(dtype=np.int64)}


def _group(tag: str, arrays: Arrays) -> list[str]:
    if not arrays:
        return []
    active = f" Scalars={quoteattr(next(iter(arrays)))}" if tag in ("CellData", "PointData") else ""
    return [f"<{tag}{active}>", *(_data_array(name, to_numpy(values)) for name, values in arrays.items()), f"</{tag}>"]


def _data_array(name: str, array: np.ndarray) -> str:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    dtype = {"bool": "uint8", "float16": "float32"}.get(array.dtype.name, array.dtype.name)
    array = np.ascontiguousarray(array, np.dtype(dtype).newbyteorder("<"))
    data = array.reshape(-1).view(np.uint8)
    blocks = [zlib.compress(data[start : start + _BLOCK].data, 1) for start in range(0, len(data), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(data) % _BLOCK, *map(len, blocks)], "<u8")
    kind = dtype.capitalize().replace("Uint", "UInt")
    return (
        f'<DataArray type="{kind}" Name={quoteattr(name)} NumberOfComponents="{int(np.prod(array.shape[1:]))}" '
        f'NumberOfTuples="{len(array)}" format="binary">'
        f"{base64.b64encode(header.tobytes()).decode()}{base64.b64encode(b''.join(blocks)).decode()}</DataArray>"
    )


def _write(path: PathLike, kind: str, body: list[str], overwrite: bool) -> Path:
    head = (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">'
    )
    with atomic_path(path, overwrite=overwrite) as scratch, scratch.open("w", encoding="utf-8") as file:
        for line in (head, *body, "</VTKFile>"):
            print(line, file=file)
    return Path(path)
