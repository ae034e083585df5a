"""Box and information dimensions, from grids of boxes that tile the sample."""

import itertools
from collections.abc import Iterator

import numpy as np

from torchpore.core.batch import batched
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium, hard_pore
from torchpore.geometry.points import PointCloud, halvings
from torchpore.geometry.traces import Traces
from torchpore.statistics.patterns import Pattern, PatternLike, as_pattern, corners, extent, pore_mass
from torchpore.statistics.scaling import FitRange, FractalMeasure, Scales, fit_line, parse_sizes

_POINTS_PER_BOX = 4
"""With fewer points than this to an occupied box, the count measures the sample's size and not its shape."""
_FINEST = 2.0**-20
_BLOCK = 2**18


@batched
def box_dimension(data: PatternLike, *, sizes: Scales = None, fit_range: FitRange = None) -> FractalMeasure:
    """The exponent D in N(ε) ∝ ε^−D, where N counts the boxes of side ε that hold any of the set.

    Parameters
    ----------
    data : Medium, array, PointCloud, Traces or FractureNetwork
        The pore phase of an image or a volume, an (n, 2) or (n, 3) array of points, traces, or a network's centres.
    sizes : sequence of lengths, optional
        Box sides, in the data's unit. Each is stretched to the nearest that tiles the sample.
        By default they double from a voxel, or halve from the box of the points or traces.
    fit_range : (length, length), optional
        By default all given ``sizes``. Default sizes are fitted up to a quarter of an image, down to four points
        in a box, and down to the median segment of traces.

    Returns
    -------
    FractalMeasure
        ``value``, ``standard_error``, ``fit_range``, and the curve in ``sizes`` and ``values``.

    See Also
    --------
    information_dimension : the same boxes, weighted by the pore volume, points or trace length in each.

    Examples
    --------
    >>> import numpy as np
    >>> import torchpore as tp
    >>> ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])
    >>> carpet = np.kron(np.kron(ring, ring), np.kron(ring, ring))
    >>> round(tp.box_dimension(carpet, sizes=[1, 3, 9, 27]).value, 3)
    1.893
    """
    data = as_pattern(data)
    if isinstance(data, Medium) and data.soft:
        data = as_pattern(Medium(hard_pore(data), data.spacing, data.valid.cpu()))
    rows, usable = _curves(data, sizes)
    return fit_line(
        "box dimension", "occupied boxes", rows[:, 0], rows[:, 1], data.unit, fit_range, usable=usable, sign=-1
    )


@batched
def information_dimension(data: PatternLike, *, sizes: Scales = None, fit_range: FitRange = None) -> FractalMeasure:
    """Box counting with each box weighted by its share p of the trace length, the points or the pore volume.

    The information I = −Σ p ln p grows as −D ln ε. The curve holds exp(I), the number of equally filled boxes
    that would carry the same information. Arguments are those of `box_dimension`; a soft medium keeps its fractions.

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
    >>> round(tp.information_dimension(tp.Traces([[(0, 0), (8, 8)]])).value, 2)
    1.0
    """
    data = as_pattern(data)
    rows, usable = _curves(data, sizes)
    quantity = "weighted boxes, exp(I)"
    return fit_line(
        "information dimension", quantity, rows[:, 0], rows[:, 2], data.unit, fit_range, usable=usable, sign=-1
    )


def binned(data: PointCloud | Traces, divisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of each occupied cell of a grid over the data, and the points or the length in it."""
    low, sides = corners(data)[0], extent(data)
    to_cells = divisions / np.where(sides > 0, sides, np.inf)
    if isinstance(data, PointCloud):
        places, masses = (data.points.numpy() - low) * to_cells, np.ones(len(data))
    else:
        segments = data.segments.numpy()
        places, masses = _pieces((segments - low) * to_cells, np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1))
    flat = np.ravel_multi_index(tuple(np.floor(places).astype(np.int64).T), tuple(divisions), mode="clip")
    cells, owner = np.unique(flat, return_inverse=True)
    return cells, np.bincount(owner, masses)


def _curves(data: Pattern, sizes: Scales) -> tuple[np.ndarray, np.ndarray]:
    """Rows of a scale, the plain and the weighted count; and the scales to fit unless the user chooses."""
    longest = extent(data).max()
    if sizes is not None:
        finest = max(data.steps) if isinstance(data, Medium) else longest * _FINEST
        wanted = parse_sizes(sizes, finest, longest, data.unit)
        usable = np.ones(len(wanted), bool)
    elif isinstance(data, Medium):
        wanted = max(data.steps) * 2.0 ** np.arange(max(3, int(np.log2(longest / max(data.steps)) + 1e-9)))
        usable = wanted <= max(min(longest / 4, extent(data).min()), wanted[2]) * (1 + 1e-9)
    elif isinstance(data, Traces):
        shortest = np.clip(float(data.segments.diff(dim=1).norm(dim=2).median()), longest / 2**12, longest / 16)
        wanted = longest / 2.0 ** np.arange(1, int(np.log2(longest / shortest)) + 3)
        usable = (wanted >= shortest * (1 - 1e-9)) & (wanted < longest / 2)
    else:
        return _point_rows(data)
    return np.array([_count(data, size) for size in wanted]), usable


def _point_rows(cloud: PointCloud) -> tuple[np.ndarray, np.ndarray]:
    """Halve the boxes until the points stand alone. The largest join the fit only if scales are lacking."""
    sides, distinct = extent(cloud), len(np.unique(cloud.points.numpy(), axis=0))
    waits = halvings(sides)
    rows = [(float(np.exp(np.log((sides * 2.0**waits)[sides > 0]).mean())), 1.0, 1.0)]
    while rows[-1][1] < 0.8 * distinct and 2.0 ** -len(rows) >= _FINEST:
        rows.append((rows[-1][0] / 2, *_tally(cloud, 2 ** np.maximum(len(rows) - waits, 0))))
    table = np.array(rows)
    usable = table[:, 1] * _POINTS_PER_BOX <= distinct
    # The largest boxes show the sample's outline: all are occupied, or some side has not been halved yet.
    first = min(max(2, waits[sides > 0].max()), max(0, usable.sum() - 3))
    return table, usable & (np.arange(len(table)) >= first)


def _count(data: Pattern, size: float) -> tuple[float, float, float]:
    """The mean side of the boxes nearest to ``size`` that tile the data, and their `_tally`."""
    sides = extent(data)
    divisions = np.maximum(1, np.rint(sides / size)).astype(np.int64)
    divided = sides >= min(size, sides.max())
    scale = np.exp(np.log(sides[divided] / divisions[divided]).mean())
    return float(f"{scale:.12g}"), *_tally(data, divisions)


def _tally(data: Pattern, divisions: np.ndarray) -> tuple[float, float]:
    """The count of occupied boxes, and the exponential of their information."""
    if isinstance(data, Medium):
        batches = _voxel_boxes(data, divisions)
    else:
        masses = binned(data, divisions)[1]
        batches = iter([(masses, np.ones_like(masses))])
    count = total = entropy = 0.0
    for masses, shares in batches:
        count += shares.sum()
        total += masses.sum()
        entropy -= masses @ np.log(masses / shares)
    return count, float(total * np.exp(entropy / total))


def _voxel_boxes(medium: Medium, divisions: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Slab by slab, the mass of each occupied box and the share of that box that is sample."""
    starts = [np.arange(parts + 1) * length // parts for parts, length in zip(divisions, medium.shape, strict=True)]
    mass, valid = pore_mass(medium), medium.valid.cpu().numpy() if medium.masked else None
    # Boxes differ by a voxel where they do not divide the sample. Each mass is scaled to a box of the mean volume.
    inner = np.prod(np.meshgrid(*map(np.diff, starts[1:]), indexing="ij"), axis=0)
    rows = max(1, _BLOCK * int(divisions[0]) // mass.size)
    for first in range(0, divisions[0], rows):
        edges = starts[0][first : first + rows + 1]
        volumes = np.multiply.outer(np.diff(edges), inner)
        masses = _box_sums(mass, edges, starts[1:])
        held = np.flatnonzero(masses)
        volumes = volumes.ravel()[held]
        shares = np.ones(len(held)) if valid is None else _box_sums(valid, edges, starts[1:]).ravel()[held] / volumes
        yield masses.ravel()[held] / volumes, shares


def _box_sums(array: np.ndarray, edges: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    if edges[-1] - edges[0] == len(edges) - 1:
        sums = array[edges[0] : edges[-1]]
    else:
        sums = np.stack([array[start:stop].sum(0) for start, stop in itertools.pairwise(edges)])
    for axis, starts in enumerate(others, 1):
        if len(starts) - 1 < array.shape[axis]:
            sums = np.add.reduceat(sums, starts[:-1], axis=axis)
    return sums


def _pieces(segments: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Segments in cell coordinates, cut at every grid line: the middle and the length of each piece."""
    start, step, index = segments[:, 0], segments[:, 1] - segments[:, 0], np.arange(len(segments))
    first = np.floor(segments.min(1)) + 1
    crossings = np.maximum(np.ceil(segments.max(1)) - first, 0).astype(np.int64)
    require_memory(120.0 * crossings.sum(), "cutting the traces into boxes", "use larger sizes")
    owners, cuts = [index, index], [np.zeros(len(index)), np.ones(len(index))]
    for axis, counts in enumerate(crossings.T):
        owner = np.repeat(index, counts)
        lines = first[owner, axis] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        owners.append(owner)
        cuts.append((lines - start[owner, axis]) / step[owner, axis])
    order = np.lexsort((np.concatenate(cuts), np.concatenate(owners)))
    owner, cut = np.concatenate(owners)[order], np.concatenate(cuts)[order]
    # The step from one segment's end to the next one's start is negative, and so drops out with the empty pieces.
    piece = np.flatnonzero(np.diff(cut) > 1e-9)
    owner, share = owner[piece], np.diff(cut)[piece]
    middles = start[owner] + (cut[piece] + share / 2)[:, None] * step[owner]
    real = lengths[owner] > 0
    return middles[real], (share * lengths[owner])[real]
