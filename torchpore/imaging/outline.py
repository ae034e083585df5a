"""Finding where a picture shows the sample, and where it shows what surrounds it."""

import itertools

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from torchpore.imaging.blocks import mask_by_slabs


def inside_flat_field(grey: np.ndarray) -> np.ndarray | None:
    """The sample within a field of one value that the sample itself lacks, as CT software pads a scan; or None."""
    corners = np.array([grey[corner] for corner in itertools.product((0, -1), repeat=grey.ndim)])
    field = np.sort(corners)[len(corners) // 2]
    if (corners == field).mean() < 0.75:
        return None

    def inside(block: np.ndarray) -> np.ndarray:
        flat = block == field
        return ~(np.logical_and.accumulate(flat, -1) | np.logical_and.accumulate(flat[..., ::-1], -1)[..., ::-1])

    rows = grey[(slice(None, None, max(1, len(grey) // (400 if grey.ndim == 2 else 8))),)]
    values = rows[inside(rows)]
    if not 0 < values.size < 0.995 * rows.size:
        return None
    low, high = np.percentile(values.astype(np.float32), [2, 98])
    margin = 0.05 * (high - low)
    if not high > low or low - margin <= field <= high + margin:
        return None
    return mask_by_slabs(lambda part: inside(grey[part]), grey.shape)


def inside_round_outline(
    matter: np.ndarray, valid: np.ndarray | None = None, *, textured: bool = True
) -> np.ndarray | None:
    """The disc or cylinder that ``matter`` fills with a texture, if it has a round outline and nothing lies beyond.

    The circle may be cut by the frame. A lone disc or tube gives None, unless ``textured`` is False.
    """
    if matter.ndim == 2:
        stride = 1 + max(matter.shape) // 1024
        views = {None: (matter[::stride, ::stride], None if valid is None else valid[::stride, ::stride])}
    else:
        stride, views = 1, {}
        for axis, size in enumerate(matter.shape):
            cut = (slice(None),) * axis + (size // 2,)
            views[axis] = (matter[cut], None if valid is None else valid[cut])  # type: ignore[index]
    for normal, (view, known) in views.items():
        circle = _circle(view if known is None else view & known, known, textured)
        if circle is None:
            continue
        plane = [size for axis, size in enumerate(matter.shape) if axis != normal]
        inside = disc(plane, circle[:2] * stride, circle[2] * stride)
        if normal is None:
            return inside
        ends = (
            matter.take(index, normal)[~inside] for index in (matter.shape[normal] // 8, -matter.shape[normal] // 8)
        )
        if all(end.mean() < 0.05 for end in ends):
            return np.broadcast_to(np.expand_dims(inside, normal), matter.shape)
    return None


def disc(shape: tuple[int, ...] | list[int], centre: np.ndarray, radius: float) -> np.ndarray:
    """The pixels of a 2-D grid whose centres lie within a circle."""
    down, across = ((np.arange(size) - middle) ** 2 for size, middle in zip(shape, centre, strict=True))
    return across <= (radius**2 - down)[:, None]


def _circle(matter: np.ndarray, valid: np.ndarray | None, textured: bool) -> np.ndarray | None:
    """Centre and radius of the circle through the convex hull's corners, leaving out those on the frame."""
    if min(matter.shape) < 32 or any(matter[corner].mean() > 0.2 for corner in _corners(matter.shape)):
        return None
    solid = ndimage.binary_opening(matter, np.ones((2, 2)))
    rim = np.argwhere(solid & ~ndimage.binary_erosion(solid))
    try:
        hull = rim[ConvexHull(rim).vertices]
    except (QhullError, ValueError):
        return None
    hull = hull[((hull > 0) & (hull < np.array(matter.shape) - 1)).all(1)]
    if len(hull) < 12:
        return None
    *centre, offset = np.linalg.lstsq(np.c_[2.0 * hull, np.ones(len(hull))], (hull**2).sum(1), rcond=None)[0]
    radius = float(np.sqrt(offset + np.dot(centre, centre)))
    misfit = np.hypot(*(hull - centre).T) - radius
    inside = disc(matter.shape, np.array(centre), radius)
    beyond = ~inside if valid is None else ~inside & valid
    angles = np.sort(np.arctan2(*(hull - centre).T))
    round_ = misfit.std() < 0.5 + 0.01 * radius and np.diff(angles, append=angles[0] + 2 * np.pi).max() < np.pi / 2
    if not round_ or beyond.mean() < 0.05 or matter[beyond].mean() > 0.05:
        return None
    core = disc(matter.shape, np.array(centre), 0.95 * radius)
    pieces = ndimage.label(core & ~matter)[1] + ndimage.label(core & matter)[1]
    return np.array([*centre, radius]) if pieces >= 20 or not textured else None


def _corners(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    edge = max(2, min(shape) // 40)
    return list(itertools.product((slice(edge), slice(-edge, None)), repeat=2))
