"""A network of flat polygonal fractures, and its plane sections."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import check_axis
from torchpore.core.errors import InputError
from torchpore.core.record import Record
from torchpore.core.units import format_length, parse_position
from torchpore.geometry.traces import Traces
from torchpore.geometry.windows import as_box, as_coordinates, clip_segments, convex_outline

_CHUNK = 2**15


class FractureNetwork(Record):
    """Flat convex polygons in a box. Axes 0, 1 and 2 are x (east), y (north) and z (up).

    Polygons may reach beyond the box; sections, voxels and `intensity` see only what is inside.
    ``len(network)`` counts them, and ``a + b`` joins two sets of fractures in one box.

    Parameters
    ----------
    vertices : (n, k, 3) array
        The corners of each polygon, in order around it. One with fewer than k repeats its last.
    box : 3 sides, or lower and upper corner
    unit : str
        The unit of the coordinates.
    crs : str, optional
        The projected reference system in which x and y lie.

    Examples
    --------
    >>> import torchpore as tp
    >>> wall = tp.FractureNetwork([[(1, 2, 0), (4, 6, 0), (4, 6, 5), (1, 2, 5)]], box=(10, 10, 5))
    >>> wall.dips.tolist(), wall.section(axis=2, position=1).lengths.tolist()
    ([90.0], [5.0])
    """

    vertices: torch.Tensor
    box: torch.Tensor
    unit: str
    crs: str | None

    def __init__(self, vertices: Any, box: Any, unit: str = "m", crs: str | None = None) -> None:
        corners = as_coordinates(vertices, "vertices")
        if corners.ndim != 3 or corners.shape[1] < 3 or corners.shape[2] != 3:
            raise InputError(f"vertices must be shaped (fractures, corners ≥ 3, 3), not {corners.shape}")
        for start in range(0, len(corners), _CHUNK):
            if (faulty := np.flatnonzero(~_flat_and_convex(corners[start : start + _CHUNK]))).size:
                raise InputError(f"fracture {start + faulty[0]} is not a flat convex polygon with its corners in order")
        vars(self).update(
            vertices=torch.from_numpy(corners), box=torch.from_numpy(as_box(box, (3,))), unit=unit, crs=crs
        )

    def __len__(self) -> int:
        return len(self.vertices)

    def __add__(self, other: "FractureNetwork") -> "FractureNetwork":
        if not isinstance(other, FractureNetwork):
            return NotImplemented
        if not torch.equal(self.box, other.box) or (self.unit, self.crs) != (other.unit, other.crs):
            raise InputError("only networks with the same box, unit and reference system can be joined")
        corners = torch.arange(max(self.vertices.shape[1], other.vertices.shape[1]))
        parts = [part[:, corners.clamp(max=part.shape[1] - 1)] for part in (self.vertices, other.vertices)]
        return FractureNetwork(torch.cat(parts), self.box, self.unit, self.crs)

    @property
    def centres(self) -> torch.Tensor:
        """(n, 3): the centre of mass of each polygon."""
        corners = self.vertices.numpy()
        weights = np.linalg.norm(_fan(corners), axis=2, keepdims=True)
        middles = (corners[:, :1] + corners[:, 1:-1] + corners[:, 2:]) / 3
        return torch.from_numpy((weights * middles).sum(1) / weights.sum(1))

    @property
    def diameters(self) -> torch.Tensor:
        """(n,): twice the distance from each centre to its farthest corner."""
        return 2 * (self.vertices - self.centres[:, None]).norm(dim=2).amax(1)

    @property
    def areas(self) -> torch.Tensor:
        """(n,): the whole area of each polygon."""
        return torch.from_numpy(_fan(self.vertices.numpy()).sum(1)).norm(dim=1)

    @property
    def normals(self) -> torch.Tensor:
        """(n, 3): upward unit normals."""
        vectors = torch.from_numpy(_fan(self.vertices.numpy()).sum(1))
        return torch.where(vectors[:, 2:] < 0, -vectors, vectors) / vectors.norm(dim=1, keepdim=True)

    @property
    def dips(self) -> torch.Tensor:
        """(n,): degrees from the horizontal."""
        return self.normals[:, 2].clamp(max=1).acos().rad2deg()

    @property
    def dip_directions(self) -> torch.Tensor:
        """(n,): degrees clockwise from north."""
        east, north, _ = self.normals.T
        return (torch.atan2(east, north).rad2deg() + 360) % 360

    @property
    def intensity(self) -> float:
        """P32: the fracture area inside the box, per unit of its volume."""
        area = sum(float(np.linalg.norm(_fan(part).sum(1), axis=1).sum()) for part in self._clipped())
        return area / float(self.box.diff(dim=0).prod())

    def section(
        self, axis: int | Sequence[float] = 2, position: float | str | None = None, *, window: Any = None
    ) -> Traces:
        """The traces on a plane.

        Parameters
        ----------
        axis : int or (3,) vector
            The plane's normal. For an axis, the map's x and y are the other two axes, in order.
            For a vector, they are the plane's strike and its line up the dip.
        position : length, optional
            The plane's coordinate along its normal; by default it passes through the middle of the box.
        window : (w, 2) array, optional
            A convex outline in the plane, such as another map's ``window``, in place of the box's own.
        """
        frame, box = _plane_frame(axis), self.box.numpy()
        level = float(box.mean(0) @ frame[2]) if position is None else parse_position(position)
        outline = _box_outline(box, frame, level)
        if window is not None:
            outline = Traces([], window=window).window.numpy()
        ends = chords(self.vertices.numpy() @ frame.T - (0, 0, level))[1]
        segments = clip_segments(ends, outline)
        crs = self.crs if np.array_equal(frame, np.eye(3)) else None
        offsets = 2 * np.arange(len(segments) + 1)
        return Traces(segments.reshape(-1, 2), offsets, window=outline, unit=self.unit, crs=crs)

    def _clipped(self) -> list[np.ndarray]:
        """The polygons cut back to the box, in batches. One that lies outside shrinks to a point."""
        box, batches = self.box.numpy(), []
        for start in range(0, len(self), _CHUNK):
            polygons = self.vertices.numpy()[start : start + _CHUNK]
            for axis in range(3):
                polygons = _clip(polygons, polygons[..., axis] - box[0, axis])
                polygons = _clip(polygons, box[1, axis] - polygons[..., axis])
            batches.append(polygons)
        return batches

    def _summary(self) -> dict[str, str]:
        sides = self.box.diff(dim=0)[0].tolist()
        return {
            "count": str(len(self)),
            "box": " × ".join(format_length(side, self.unit) for side in sides),
            "intensity": f"{self.intensity:.4g} per {self.unit}",
        }


def chords(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of (n, k, 3) convex polygons cross the plane z = 0, and the (x, y) ends of each crossing."""
    above = polygons[..., 2] > 0
    hit = np.asarray(above.any(1) & ~above.all(1))
    polygons, above = polygons[hit], above[hit]
    following, rows, ends = np.roll(polygons, -1, 1), np.arange(len(polygons)), []
    for leaving in (above & ~np.roll(above, -1, 1), ~above & np.roll(above, -1, 1)):
        start, stop = polygons[rows, leaving.argmax(1)], following[rows, leaving.argmax(1)]
        ends.append(start[:, :2] + (stop - start)[:, :2] * start[:, 2:] / (start - stop)[:, 2:])
    ends_array = np.stack(ends, 1)
    real = np.linalg.norm(ends[1] - ends[0], axis=1) > 1e-12 * np.abs(ends_array).max((1, 2), initial=0)
    hit[hit] = real
    return hit, ends_array[real]


def _fan(polygons: np.ndarray) -> np.ndarray:
    """(n, k - 2, 3): the area vectors of the triangles that share each polygon's first corner."""
    spokes = polygons[:, 1:] - polygons[:, :1]
    return np.cross(spokes[:, :-1], spokes[:, 1:]) / 2


def _flat_and_convex(polygons: np.ndarray) -> np.ndarray:
    fan = _fan(polygons)
    vector = fan.sum(1)
    area = np.linalg.norm(vector, axis=1)
    normal = vector / np.where(area > 0, area, 1)[:, None]
    edges = np.roll(polygons, -1, 1) - polygons
    flat = np.abs(np.einsum("nkc,nc->nk", edges, normal)).max(1) <= 1e-3 * np.sqrt(area)
    turns = np.einsum("nkc,nc->nk", np.concatenate([np.cross(edges, np.roll(edges, -1, 1)), fan], 1), normal)
    return (area > 0) & flat & (turns.min(1) >= -1e-6 * area)


def _clip(polygons: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Convex polygons cut back to where ``depth``, given at their corners, is not negative; one corner more."""
    count, corners = depth.shape
    result = polygons[:, [*range(corners), -1]]
    cut = (depth < 0).any(1)
    polygons, depth = polygons[cut], depth[cut]
    next_depth = np.roll(depth, -1, 1)
    crosses = (depth < 0) != (next_depth < 0)
    share = depth / np.where(crosses, depth - next_depth, np.inf)
    crossings = polygons + share[..., None] * (np.roll(polygons, -1, 1) - polygons)
    candidates = np.stack([polygons, crossings], 2).reshape(-1, 2 * corners, 3)
    kept = np.stack([depth >= 0, crosses], 2).reshape(-1, 2 * corners)
    slots = np.minimum(np.arange(corners + 1), np.maximum(kept.sum(1, keepdims=True) - 1, 0))
    order = np.take_along_axis(np.argsort(~kept, axis=1, kind="stable"), slots, 1)
    result[cut] = np.take_along_axis(candidates, order[..., None], 1)
    return result.reshape(count, corners + 1, 3)


def _plane_frame(axis: int | Sequence[float]) -> np.ndarray:
    """Rows: the map's x and y, then the normal."""
    if np.ndim(axis) == 0:
        index = check_axis(axis, 3)  # type: ignore[arg-type]
        return np.eye(3)[[*(other for other in range(3) if other != index), index]]
    normal = as_coordinates(axis, "axis")
    if normal.shape != (3,) or not normal.any():
        raise InputError(f"axis must be 0, 1, 2 or a normal vector of three numbers, not {axis!r}")
    normal /= np.linalg.norm(normal)
    strike = np.cross((0, 0, 1), normal) if normal[:2].any() else np.array([1.0, 0, 0])
    strike /= np.linalg.norm(strike)
    return np.stack([strike, np.cross(normal, strike), normal])


def _box_outline(box: np.ndarray, frame: np.ndarray, level: float) -> np.ndarray:
    """The polygon in which a plane meets the box, in the plane's own x and y."""
    corners = np.array(list(itertools.product(*box.T))) @ frame.T
    low, high = corners[:, 2].min(), corners[:, 2].max()
    if not low <= level <= high:
        raise InputError(f"position {level:g} misses the box, which runs from {low:g} to {high:g} along that normal")
    edges = [(i, j) for i, j in itertools.combinations(range(8), 2) if (i ^ j).bit_count() == 1]
    points = [
        a[:2] + (b - a)[:2] * (level - a[2]) / (b[2] - a[2])
        for a, b in corners[edges]
        if a[2] != b[2] and (a[2] - level) * (b[2] - level) <= 0
    ]
    return convex_outline(np.array(points))
