"""Finding where a picture shows the sample, and where it shows what surrounds it."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage
from scipy.spatial import ConvexHull, QhullError

from torchpore.imaging.blocks import mask_by_slabs

_ANGLES = (np.arange(720) + 0.5) * np.pi / 360
_NORMALS = np.array([np.sin(_ANGLES), np.cos(_ANGLES)])
_PROBES = 11
_SHARP = 0.35
"""The least share of matter just inside an outline that was cut."""


@dataclass(frozen=True)
class _Outline:
    """A convex outline in one slice: how far it reaches along each of `_NORMALS`, and the phase that it wraps."""

    reach: np.ndarray
    phase: bool
    textured: bool


def inside_flat_field(grey: np.ndarray) -> np.ndarray | None:
    """The sample within a field of one value that the sample itself lacks, as CT software pads a scan."""
    corners = np.array([grey[corner] for corner in itertools.product((0, -1), repeat=grey.ndim)])
    field = np.sort(corners)[len(corners) // 2]
    if (corners == field).mean() < 0.75:
        return None

    def inside(block: np.ndarray) -> np.ndarray:
        flat = block == field
        return ~(np.logical_and.accumulate(flat, -1) | np.logical_and.accumulate(flat[..., ::-1], -1)[..., ::-1])

    rows = grey[(slice(None, None, max(1, len(grey) // (400 if grey.ndim == 2 else 8))),)]
    values = rows[inside(rows)]
    if not 1 < values.size < 0.995 * rows.size:
        return None
    low, high = np.percentile(values.astype(np.float32), [2, 98])
    margin = 0.05 * (high - low)
    # Air may be as dark as the field, but it is noisy, and never holds that one value for long.
    noisy = (values[1:] == values[:-1]).mean() < 0.5
    flat = ndimage.minimum_filter1d(values == field, 5).mean() > 0.005
    common = (values == field).mean() > 0.25  # as white is in a mask that was saved as JPEG
    slight = values.size > 0.97 * rows.size  # corners can share a value by chance
    if not high > low or (low - margin <= field <= high + margin and (flat or common or slight or not noisy)):
        return None
    return mask_by_slabs(lambda part: inside(grey[part]), grey.shape)


def inside_round_outline(
    matter: np.ndarray, valid: np.ndarray | None = None, *, textured: bool = True, negative: bool = False
) -> np.ndarray | None:
    """The disc or plug that ``matter`` fills with a texture, if it has a round or oval outline and nothing lies beyond.

    The plug may be tilted, chipped, shorter than the stack, cut by the frame, or stand in a holder. A lone disc or
    tube gives None, unless ``textured`` is False; then no holder is sought either. With ``negative``, the matter
    is where the mask is False, which spares a large picture a copy.
    """
    if matter.ndim == 2:
        outline = _outline(matter, valid, nested=textured, negative=negative)
        return _fill(outline.reach, matter.shape) if outline and (outline.textured or not textured) else None
    matter = ~matter if negative else matter
    for axis in range(3):
        stack = np.moveaxis(matter, axis, 0)
        known = None if valid is None else np.moveaxis(valid, axis, 0)
        inside = _plug(stack, known, textured)
        inside = _shadow(stack, known) if inside is None else inside
        if inside is not None:
            return np.moveaxis(inside, 0, axis)
    return None


def disc(shape: tuple[int, ...] | list[int], centre: np.ndarray, radius: float) -> np.ndarray:
    """The pixels of a 2-D grid whose centres lie within a circle."""
    down, across = ((np.arange(size) - middle) ** 2 for size, middle in zip(shape, centre, strict=True))
    return across <= (radius**2 - down)[:, None]


def _plug(stack: np.ndarray, valid: np.ndarray | None, textured: bool) -> np.ndarray | None:
    """The plug along axis 0, from the outlines of a few slices."""
    probes = np.unique(np.linspace(0, len(stack) - 1, _PROBES).round().astype(int))
    found = {}
    for tried, index in enumerate(probes, 1):
        if outline := _outline(stack[index], None if valid is None else valid[index], nested=textured):
            found[index] = outline
        if tried - len(found) > len(probes) / 2:
            return None
    # A slice with few pores may show the holder alone, so the textured slices say how wide the plug is.
    widths = [outline.reach.mean() for outline in found.values() if outline.textured or not textured]
    if not widths:
        return None
    width = np.percentile(widths, 50, method="lower")
    found = {index: outline for index, outline in found.items() if abs(outline.reach.mean() / width - 1) < 0.06}
    if len(found) < 2:
        return None
    places, reaches = list(found), [outline.reach for outline in found.values()]
    reach, slope = interpolate.make_interp_spline(places, reaches, k=1), np.polyfit(places, reaches, 1)[0]
    phase = next(iter(found.values())).phase
    inside, shares = np.empty(stack.shape, bool), np.empty(len(stack))
    for index, layer in enumerate(stack):
        nearest = np.clip(index, places[0], places[-1])
        inside[index] = _fill(reach(nearest) + slope * (index - nearest), layer.shape)
        shares[index] = np.count_nonzero(inside[index] & (layer == phase)) / (np.count_nonzero(inside[index]) or 1)
    usual = np.median(shares[places])
    for ends, share in ((inside, shares), (inside[::-1], shares[::-1])):
        if share[0] < 0.1 * usual and usual > _SHARP:  # the plug ends within the stack
            ends[: np.argmax(share > 0.9 * usual)] = False
    return inside


def _shadow(stack: np.ndarray, valid: np.ndarray | None) -> np.ndarray | None:
    """The cylinder along axis 0 that holds a phase too sparse to show its outline in any one slice."""
    shadow, middle = np.asarray(stack[:: 1 + len(stack) // 64].any(0)), len(stack) // 2
    outline = _outline(shadow, None if valid is None else valid[middle], nested=False)
    if outline is None:
        return None
    inside = _fill(outline.reach, shadow.shape)
    sparse = (
        stack[middle][inside].mean() < 0.5 < shadow[inside].mean() and ndimage.label(stack[middle] & inside)[1] >= 10
    )
    return np.broadcast_to(inside, stack.shape) if sparse else None


def _outline(matter: np.ndarray, valid: np.ndarray | None, *, nested: bool, negative: bool = False) -> _Outline | None:
    """The innermost of the outlines that wrap matter and its complement in turn: a holder, its bore, the plug."""
    stride = 1 + max(matter.shape) // 1024
    matter = matter[::stride, ::stride] != negative
    region = np.ones(matter.shape, bool) if valid is None else valid[::stride, ::stride]
    if min(matter.shape) < 32 or sum((matter[box] & region[box]).mean() > 0.2 for box in _corners(matter.shape)) > 1:
        return None
    reaches: list[np.ndarray] = []
    phase, sharp = True, False
    while len(reaches) < (5 if nested else 1) and (
        found := _wrap((matter == phase) & region, region, held=bool(reaches))
    ):
        reach, sharp = found
        region, phase = region & _fill(reach, matter.shape), not phase
        reaches.append(reach)
    if not reaches:
        return None
    core = _fill(reaches[-1] - 0.05 * reaches[-1].mean(), matter.shape) & region
    pieces = ndimage.label(core & ~matter)[1] + ndimage.label(core & matter)[1]
    return _Outline(stride * np.min(reaches, axis=0), not phase, pieces >= (10 if sharp else 20))


def _wrap(matter: np.ndarray, region: np.ndarray, *, held: bool) -> tuple[np.ndarray, bool] | None:
    """The reach of a round outline around the matter in a region, and whether the matter is cut off sharply there.

    The surer it is that this is no chance, the less round it need be; ``held`` says that a holder was found around it.
    """
    corners = _hull(matter if held else ndimage.binary_opening(matter, np.ones((2, 2))))
    if corners is None:
        return None
    heights = corners @ _NORMALS
    inside = _fill(heights.max(0) + 1e-6, matter.shape) & region
    beyond = region & ~inside
    thickness = beyond.sum() / np.hypot(*(corners - np.roll(corners, 1, 0)).T).sum()
    if thickness < 0.75 or beyond.mean() < 0.015 or inside.mean() < 0.04:
        return None
    depth, share = ndimage.distance_transform_edt(~beyond), matter[inside].mean()
    sharp = bool(matter[inside & (depth <= 2)].mean() > max(0.55 if held else _SHARP, 0.5 * share))
    # Where the frame or the field of view cuts the plug, the hull says nothing of its shape.
    free = ndimage.binary_erosion(region, np.ones((3, 3)))
    seen = free[tuple(corners.T)]
    apart = sharp and seen.all() and matter[beyond & ndimage.binary_dilation(inside, iterations=2)].mean() < 0.1
    if matter[beyond].mean() > (0.35 if apart else 0.05) or (not sharp and beyond.mean() < 0.05):
        return None
    # By chance alone, a sparse phase keeps about as far from a region's edge as it does from itself.
    if not (sharp or region.all()) and thickness < np.percentile(ndimage.distance_transform_edt(~matter)[inside], 90):
        return None
    alone = not any(inside[box].any() for box in _corners(matter.shape))
    if held:
        slack = 0.08 if sharp else 0.025
    else:
        slack = 0.035 if sharp and share > 0.45 and beyond.mean() > (0.05 if alone else 0.15) else 0.01
    along = np.linspace(corners, np.roll(corners, 1, 0), 32, endpoint=False)
    lengths = np.broadcast_to(np.hypot(*(along[1] - along[0]).T), along.shape[:2])
    shown = free[tuple(along.round().astype(int).T)].T
    oval = _oval(along[shown], lengths[shown], slack) if alone or slack > 0.01 else None
    if oval is None and alone and not sharp:
        oval = _oval(corners[seen], np.ones(seen.sum()), 0.01, circle=True)
    if oval is None:
        return None
    if share < _SHARP and not sharp:  # the hull of a sparse phase falls short of the outline
        return oval + 0.5, sharp
    return heights.max(0) - np.where(seen[heights.argmax(0)], _skin(matter[inside], depth[inside]), -0.01), sharp


def _hull(matter: np.ndarray) -> np.ndarray | None:
    """The corners, in order, of the convex hull of the matter without its dust and any scraps of a sleeve."""
    labels, _ = ndimage.label(matter, np.ones((3, 3)))
    areas = np.bincount(labels.ravel())[1:]
    if not areas.size or areas.max() < 4:
        return None
    least = max(4, areas.max() * (0.1 if areas.max() > areas.sum() / 2 else 0.005))
    solid = np.r_[False, areas >= least][labels]
    rows = np.flatnonzero(solid.any(1))
    ends = np.c_[np.tile(rows, 2), np.r_[solid[rows].argmax(1), solid.shape[1] - 1 - solid[rows, ::-1].argmax(1)]]
    try:
        return ends[ConvexHull(ends).vertices]
    except QhullError:
        return None


def _oval(points: np.ndarray, weights: np.ndarray, slack: float, *, circle: bool = False) -> np.ndarray | None:
    """The reach of the ellipse through points that surround it, if they miss it by ``slack`` of its radius at most."""
    if len(points) < 12:
        return None
    middle = points.mean(0)
    y, x = (points - middle).T
    terms = np.c_[2 * y, 2 * x, np.ones(len(y)), x**2 - y**2, -2 * x * y][:, : 3 if circle else 5]
    fit = np.linalg.lstsq(terms * np.sqrt(weights)[:, None], (x**2 + y**2) * np.sqrt(weights), rcond=None)[0]
    stretch, shear = (0, 0) if circle else fit[3:]
    if np.hypot(stretch, shear) > 0.6:  # more than twice as long as wide
        return None
    form = np.array([[1 + stretch, shear], [shear, 1 - stretch]])
    centre = np.linalg.solve(form, fit[:2])
    radius, offsets = np.sqrt(fit[2] + centre @ fit[:2]), points - middle - centre
    misfit = np.sqrt(np.average((np.sqrt((offsets @ form * offsets).sum(1)) - radius) ** 2, weights=weights))
    angles = np.sort(np.arctan2(*offsets.T))
    widest = np.diff(angles, append=angles[0] + 2 * np.pi).max()
    if not misfit < max(0.5 + 0.01 * radius, slack * radius) or widest > (np.pi if slack > 0.01 else np.pi / 2):
        return None
    return (middle + centre) @ _NORMALS + radius * np.sqrt((np.linalg.solve(form, _NORMALS) * _NORMALS).sum(0))


def _skin(matter: np.ndarray, depth: np.ndarray) -> float:
    """How deep under its hull a rough plug is still short of matter. Air in those hollows would conduct."""
    layers = np.ceil(depth).astype(int) - 1
    shares = np.bincount(layers, matter) / np.bincount(layers).clip(1)
    deepest = max(2, len(shares) // 8)
    inner = matter[layers >= min(deepest, layers.max())].mean()
    if shares[0] > 0.7 * inner:
        return 0.1 + 0.004 * len(shares) + float(shares[0] < shares[:2].max() - 0.05)
    return float(np.argmin(np.r_[shares[:deepest] < inner - 0.08, False])) + 1


def _fill(reach: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The pixels of a 2-D grid within a convex outline."""
    limits = (reach - np.arange(shape[0])[:, None] * _NORMALS[0]) / _NORMALS[1]
    left, right = limits[:, _NORMALS[1] < 0].max(1), limits[:, _NORMALS[1] > 0].min(1)
    columns = np.arange(shape[1])
    return (columns >= left[:, None]) & (columns <= right[:, None])


def _corners(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    edge = max(2, min(shape) // 40)
    return list(itertools.product((slice(edge), slice(-edge, None)), repeat=2))
