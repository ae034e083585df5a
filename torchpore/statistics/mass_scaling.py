"""The mass within a ball against its radius, and the mass dimension."""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from torchpore.core.batch import batched
from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium
from torchpore.geometry.points import PointCloud
from torchpore.geometry.traces import Traces
from torchpore.geometry.windows import as_coordinates, depth_inside
from torchpore.statistics.patterns import Pattern, PatternLike, as_pattern, corners, extent, pore_mass
from torchpore.statistics.scaling import FitRange, FractalMeasure, Scales, fit_line, parse_sizes

_CENTRES = 512
_CANDIDATES = 16 * _CENTRES


@batched
def mass_dimension(
    data: PatternLike, *, centre: Any = None, sizes: Scales = None, fit_range: FitRange = None
) -> FractalMeasure:
    """The exponent D in M(r) ∝ r^D, where M is the pore volume, the points or the trace length within r of a centre.

    Parameters
    ----------
    data : Medium, array, PointCloud, Traces or FractureNetwork
        As for `box_dimension`.
    centre : (d,) coordinates, optional
        In the data's unit; a medium's first corner is at 0. By default M is the mean over up to 512 places on
        the set, all far enough from the edge for the largest ball to lie inside.
    sizes : sequence of lengths, optional
        The radii.
    fit_range : (length, length), optional
        By default all radii; for points, those whose balls hold enough of them.

    Returns
    -------
    FractalMeasure
        D in ``value``, its ``standard_error``, and the curve.

    References
    ----------
    Paredes, Chacón and Elorza (1996), Análisis y simulación fractal de medios graníticos, Geogaceta 20, 1405–1408.

    Examples
    --------
    >>> import torchpore as tp
    >>> cloud = tp.point_process(700, (1, 1, 1), method="radial-unitary", dimension=1.8, seed=0)
    >>> round(tp.mass_dimension(cloud, centre=cloud.centre).value, 1)
    1.8
    """
    data = as_pattern(data, trim=centre is None)
    radii, masses, usable = ball_masses(data, centre, sizes)
    return fit_line(
        "mass dimension", "mass within the radius", radii, masses.mean(1), data.unit, fit_range, usable=usable
    )


def ball_masses(data: Pattern, centre: Any, sizes: Scales) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (k,) radii, the (k, centres) masses within them, and the radii to fit unless the user chooses."""
    sides = extent(data)
    if centre is None:
        centres = _places(data)
        depths = _depths(data, centres)
        reach = min(sides[sides > 0].min() / 4, np.quantile(depths, 0.8))
    else:
        centres = as_coordinates(centre, "centre")[None]
        if centres.shape != (1, len(sides)) or (reach := (depths := _depths(data, centres))[0]) <= 0:
            low, high = corners(data).tolist()
            raise InputError(f"centre must be a point inside the data, between {low} and {high}, not {centre!r}")
    if sizes is not None:
        radii = parse_sizes(sizes, max(data.steps) if isinstance(data, Medium) else 0, max(0, depths.max()), data.unit)
    elif isinstance(data, Medium):
        radii = reach * 2 ** -np.arange(0, math.log2(max(1, reach / (2 * max(data.steps)))) + 1e-9, 0.5)[::-1]
    else:
        radii = reach * 2 ** -np.arange(0, 12 if centre is None and isinstance(data, PointCloud) else 5.5, 0.5)[::-1]
    if reach <= 0 and sizes is None:
        raise InputError("the set lies along the edge of its box, so no ball about it fits inside: give a larger box")
    centres = centres[depths >= radii[-1] * (1 - 1e-6)]
    centres = centres[_spread(_CENTRES, len(centres))]
    usable = np.ones(len(radii), bool)
    if isinstance(data, Medium):
        radii, masses = _voxel_masses(data, centres, radii)
    elif isinstance(data, Traces):
        masses = _trace_masses(data, centres, radii)
    else:
        tree = KDTree(data.points.numpy())
        masses = np.stack([tree.query_ball_point(centres, radius, return_length=True) for radius in radii])
        masses = masses - float(centre is None)  # a point does not count itself
        if sizes is None:
            radii, masses = radii[masses.any(1)], masses[masses.any(1)]
            usable = (masses.sum(1) >= 10) & (masses.mean(1) >= 1)
    return radii, masses, usable


def _spread(count: int, total: int) -> np.ndarray:
    """Up to ``count`` indices below ``total``, evenly spread and in step with no period of the data."""
    if total <= count:
        return np.arange(total)
    index = np.arange(count)
    return ((index + index * (math.sqrt(5) - 1) / 2 % 1) * total / count).astype(np.int64)


def _places(data: Pattern) -> np.ndarray:
    """Places on the set, as densely as its mass lies."""
    if isinstance(data, PointCloud):
        return data.points.numpy()[_spread(_CANDIDATES, len(data))]
    shares = (_spread(_CANDIDATES, 2**40) + 0.5) / 2**40
    if isinstance(data, Traces):
        start, step = data.segments[:, 0].numpy(), data.segments.diff(dim=1)[:, 0].numpy()
        index, along = _locate(np.linalg.norm(step, axis=1), shares)
        return start[index] + along[:, None] * step[index]
    rows = pore_mass(data).reshape(-1, data.shape[-1])
    row, along = _locate(rows.sum(1), shares)
    running = rows[row].cumsum(1, dtype=np.float32)
    flat = row * data.shape[-1] + (running > along[:, None] * running[:, -1:]).argmax(1)
    return (np.stack(np.unravel_index(flat, data.shape), 1) + 0.5) * data.steps


def _locate(weights: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The item in which each share of the total weight falls, and how far through it."""
    ends = np.cumsum(weights)
    index = np.searchsorted(ends, shares * ends[-1], side="right")
    return index, 1 - (ends[index] - shares * ends[-1]) / weights[index]


def _depths(data: Pattern, places: np.ndarray) -> np.ndarray:
    """Distances from the edge of the region that was observed. Axes on which the data are flat have no edge."""
    if isinstance(data, Traces) and extent(data).all():
        return depth_inside(places, data.window.numpy())
    low, high = corners(data)
    return np.minimum(places - low, high - places)[:, extent(data) > 0].min(1)


def _trace_masses(traces: Traces, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    segments = traces.segments.numpy()
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    segments, lengths = segments[lengths > 0], lengths[lengths > 0]
    east, north = (segments[:, 1] - segments[:, 0]).T / lengths
    masses = np.empty((len(radii), len(centres)))
    for column, centre in enumerate(centres):
        x, y = (centre - segments[:, 0]).T
        along, across = x * east + y * north, x * north - y * east
        near = (np.abs(across) < radii[-1]) & (along > -radii[-1]) & (along < lengths + radii[-1])
        half = np.sqrt(np.maximum(radii[:, None] ** 2 - across[near] ** 2, 0))
        ends = (along[near] + np.stack([half, -half])).clip(0, lengths[near])
        masses[:, column] = (ends[0] - ends[1]).sum(1)
    return masses


def _voxel_masses(medium: Medium, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The radii of the true balls as large as the voxel balls, and the masses in voxels, from sums along rows."""
    steps, shape = np.array(medium.steps), np.array(medium.shape)
    require_memory(shape.prod() * (16.0 if medium.soft else 4.0 + 4 * medium.masked), "the mass dimension", "crop it")
    tables = [_running_sums(pore_mass(medium)), *([_running_sums(medium.valid.cpu().numpy())] if medium.masked else [])]
    strides = np.array(tables[0].strides) // tables[0].itemsize
    voxels = np.floor(centres / steps).astype(np.int64)
    room = np.minimum(voxels, shape - 1 - voxels).min(0)
    masses, volumes = np.empty((len(radii), len(centres))), np.empty(len(radii))
    for index, radius in enumerate(radii * (1 + 1e-9)):
        reach = np.minimum((radius / steps).astype(int), room)
        rows = np.indices(2 * reach[:-1] + 1).reshape(medium.ndim - 1, -1).T - reach[:-1]
        left = radius**2 - np.square(rows * steps[:-1]).sum(1)
        half = np.minimum((np.sqrt(left[left >= 0]) / steps[-1]).astype(int), reach[-1])
        middles = rows[left >= 0] @ strides[:-1]
        low, high, volumes[index] = middles - half, middles + half + 1, (2 * half + 1).sum()
        for column, origin in enumerate(voxels @ strides):
            held = [(table.ravel()[origin + high] - table.ravel()[origin + low]).sum() for table in tables]
            masses[index, column] = held[0] * volumes[index] / max(held[1], 1) if medium.masked else held[0]
    unit_ball = math.pi if medium.ndim == 2 else 4 * math.pi / 3
    return (volumes * steps.prod() / unit_ball) ** (1 / medium.ndim), masses


def _running_sums(array: np.ndarray) -> np.ndarray:
    table = np.zeros((*array.shape[:-1], array.shape[-1] + 1), np.int32 if array.dtype == bool else float)
    for row, values in zip(table, array, strict=True):
        np.cumsum(values, axis=-1, out=row[..., 1:])
    return table
