"""Lacunarity: how unevenly a set fills boxes or balls of each size."""

import numpy as np

from torchpore.core.arguments import check_choice
from torchpore.core.batch import batched
from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium
from torchpore.geometry.traces import Traces
from torchpore.geometry.windows import outline_mask
from torchpore.statistics.box_counting import binned
from torchpore.statistics.mass_scaling import ball_masses
from torchpore.statistics.patterns import Pattern, PatternLike, as_pattern, extent, pore_mass
from torchpore.statistics.scaling import FitRange, FractalMeasure, Scales, fit_line, parse_sizes

_CELLS = {2: 1024, 3: 128}
"""Points and traces are binned on a grid with this many cells along its longest side."""
_BLOCK = 2**17


@batched
def lacunarity(
    data: PatternLike, *, method: str = "gliding-box", sizes: Scales = None, fit_range: FitRange = None
) -> FractalMeasure:
    """The scatter of the mass M in a window, against the window's size.

    Parameters
    ----------
    data : Medium, array, PointCloud, Traces or FractureNetwork
        As for `box_dimension`.
    method : {"gliding-box", "ball"}
        ``"gliding-box"`` gives ⟨M²⟩/⟨M⟩² over every position of a box that lies wholly in the sample.
        ``"ball"`` gives (⟨M²⟩ − ⟨M⟩²)/⟨M⟩ over the balls of `mass_dimension`, as Paredes et al. define it;
        it has the unit of the mass: voxels, points or length.
    sizes : sequence of lengths, optional
        Box sides, rounded to whole cells, or radii.
    fit_range : (length, length), optional

    Returns
    -------
    FractalMeasure
        The lacunarity is the curve, ``values``. ``value`` is its slope on logarithmic axes.

    References
    ----------
    Paredes, Chacón and Elorza (1996), Análisis y simulación fractal de medios graníticos, Geogaceta 20, 1405–1408.

    Examples
    --------
    >>> import numpy as np
    >>> import torchpore as tp
    >>> checkerboard = np.indices((16, 16)).sum(0) % 2
    >>> tp.lacunarity(checkerboard).values.tolist()
    [2.0, 1.0, 1.0, 1.0]
    """
    data = as_pattern(data)
    if check_choice(method, ("gliding-box", "ball"), name="method") == "ball":
        radii, masses, usable = ball_masses(data, None, sizes)
        mean = masses.mean(1)
        values = np.where(masses.std(1) > 1e-9 * mean, masses.var(1) / np.where(mean > 0, mean, 1), 0)
        return fit_line(
            "ball lacunarity exponent", "variance / mean", radii, values, data.unit, fit_range, usable=usable
        )
    mass, valid, steps = _grid(data)
    real = steps > 0
    finest, widest = steps.max(), extent(data)[real].min()
    if sizes is None:
        scales = finest * 2.0 ** np.arange(max(3, int(np.log2(widest / finest) + 1e-9)))
        scales = scales[scales <= widest * (1 + 1e-9)]
    else:
        scales = parse_sizes(sizes, finest, widest, data.unit)
    boxes = np.clip(np.rint(scales[:, None] / np.where(real, steps, np.inf)), 1, mass.shape).astype(int)
    require_memory(mass.size * (8.0 if valid is None else 16.0), "the gliding box", "crop the sample")
    tables = _summed(mass), None if valid is None else _summed(valid)
    values = np.array([_glide(*tables, box) for box in boxes])
    if sizes is not None and np.isnan(values).any():
        raise InputError(f"no box of size {scales[np.isnan(values)][0]:g} holds pore and lies wholly in the sample")
    scales, kept = np.exp(np.log((boxes * steps)[:, real]).mean(1)), ~np.isnan(values)
    return fit_line("lacunarity exponent", "lacunarity ⟨M²⟩/⟨M⟩²", scales[kept], values[kept], data.unit, fit_range)


def _grid(data: Pattern) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """The mass in each cell, where there is sample, and the sides of a cell."""
    if isinstance(data, Medium):
        return pore_mass(data), data.valid.cpu().numpy() if data.masked else None, np.array(data.steps)
    sides = extent(data)
    divisions = np.maximum(1, np.rint(_CELLS[len(sides)] * sides / sides.max())).astype(np.int64)
    mass = np.zeros(divisions)
    np.put(mass, *binned(data, divisions))
    outlined = isinstance(data, Traces) and sides.all()
    valid = outline_mask(data.window.numpy(), mass.shape, sides / divisions) if outlined else None  # type: ignore[union-attr]
    return mass, valid, sides / divisions


def _summed(array: np.ndarray) -> np.ndarray:
    """The summed-area table, with a border of zeros before every axis."""
    table = np.zeros(np.add(array.shape, 1))
    inner = (slice(1, None),) * (array.ndim - 1)
    for index, layer in enumerate(array):
        for axis in range(layer.ndim):
            layer = layer.cumsum(axis)
        np.add(table[index][inner], layer, out=table[index + 1][inner])
    return table


def _glide(mass: np.ndarray, valid: np.ndarray | None, box: np.ndarray) -> float:
    places = first = second = 0.0
    rows, last = max(1, _BLOCK // mass[0].size), len(mass) - box[0]
    for start in range(0, last, rows):
        held = _box_sums(mass, box, start, min(start + rows, last))
        if valid is not None:
            held = held[_box_sums(valid, box, start, min(start + rows, last)) == box.prod()]
        places, first, second = places + held.size, first + held.sum(), second + held @ held
    return places * second / first**2 if first > 0 else np.nan


def _box_sums(table: np.ndarray, box: np.ndarray, start: int, stop: int) -> np.ndarray:
    sums = table[start + box[0] : stop + box[0]] - table[start:stop]
    for axis, side in enumerate(box[1:], 1):
        before = (slice(None),) * axis
        sums = sums[(*before, slice(side, None))] - sums[(*before, slice(None, -side))]
    return sums.ravel()
