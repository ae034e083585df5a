"""Cutting a volume into blocks, and joining their permeabilities or conductivities by Darcy's law."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from torchpore.core.medium import Medium

Solve = Callable[[Medium, int], float]


class Blocks:
    """The fewest nearly equal blocks with no side above ``edge`` voxels, listed with the last axis running fastest."""

    def __init__(self, shape: Sequence[int], edge: int | Sequence[int]) -> None:
        self.counts = tuple((-(-np.array(shape) // edge)).tolist())
        self._cuts = [np.arange(count + 1) * size // count for size, count in zip(shape, self.counts, strict=True)]
        self.boxes = list(
            itertools.product(*(itertools.starmap(slice, itertools.pairwise(x.tolist())) for x in self._cuts))
        )
        self.largest = tuple(int(np.diff(cuts).max()) for cuts in self._cuts)

    def join(self, values: Mapping[int, Sequence[float]], steps: Sequence[float]) -> dict[int, float]:
        """The whole's value along some axes, from each block's. Along any other, a block has the mean of those."""
        mean = np.mean(list(values.values()), axis=0)
        grid = np.reshape([values.get(axis, mean) for axis in range(len(steps))], (-1, *self.counts))
        widths = [np.diff(cuts) * step for cuts, step in zip(self._cuts, steps, strict=True)]
        return {axis: joined_conductivity(grid, widths, axis) for axis in values}


def by_halves(medium: Medium, solve: Solve, axes: Sequence[int]) -> dict[int, float]:
    """What a block would give if it were itself cut in two along every axis, and joined."""
    halves = Blocks(medium.shape, [math.ceil(size / 2) for size in medium.shape])
    parts = [
        Medium(medium.pore[box], medium.spacing, micro=None if medium.micro is None else medium.micro[box])
        for box in halves.boxes
    ]
    return halves.join({axis: [solve(part, axis) for part in parts] for axis in axes}, medium.steps)


def joined_conductivity(values: np.ndarray, widths: Sequence[np.ndarray], axis: int) -> float:
    """The permeability or conductivity of a box of blocks, with fixed pressures on its ends and closed sides.

    ``values`` (ndim, *blocks) holds each block's own along each axis, and ``widths`` the blocks' lengths along each
    axis. Neighbours are joined through their two halves in series.
    """
    sides = np.meshgrid(*widths, indexing="ij")
    volumes, index = np.prod(sides, axis=0), np.arange(sides[0].size).reshape(sides[0].shape)
    links = sparse.csr_array((index.size, index.size))
    halves = [np.moveaxis(2 * own * volumes / sides[along] ** 2, along, 0) for along, own in enumerate(values)]
    for along, half in enumerate(halves):
        cells, both = np.moveaxis(index, along, 0), (half[:-1] > 0) & (half[1:] > 0)
        series = 1 / (1 / half[:-1][both] + 1 / half[1:][both])
        links += sparse.csr_array((series, (cells[:-1][both], cells[1:][both])), shape=links.shape)
    inlet, outlet = np.zeros((2, index.size))
    inlet[index.take(0, axis)], outlet[index.take(-1, axis)] = halves[axis][0], halves[axis][-1]
    cluster = connected_components(links, directed=False)[1]
    flowing = np.isin(cluster, cluster[inlet > 0]) & np.isin(cluster, cluster[outlet > 0])
    if not flowing.any():
        return 0.0
    links += links.T
    matrix = (sparse.diags_array(links.sum(1) + inlet + outlet) - links).tocsc()[flowing][:, flowing]
    flow = outlet[flowing] @ spsolve(matrix, inlet[flowing])
    return float(flow * widths[axis].sum() ** 2 / volumes.sum())
