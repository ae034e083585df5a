"""The voxels that a solve works on, and what lies beyond the sample's faces."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import torch

from torchpore.core.arguments import check_choice
from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium, sample_voxels
from torchpore.core.sample import sample_box
from torchpore.linalg.coarsening import Coarsening, coarsen
from torchpore.linalg.graph import grid_graph
from torchpore.linalg.laplacian import Coefficients, on_device
from torchpore.linalg.multigrid import Multigrid
from torchpore.linalg.vectors import NUMPY_DTYPES, zeros
from torchpore.morphology.clusters import label, spanning, winding_axes
from torchpore.transport.settings import needs_gradient

BOUNDARIES = ("sealed", "periodic", "mirrored")


def check_boundary(medium: Medium, boundary: str) -> str:
    """The boundary that is used. Wrapping a medium that is not periodic would add a seam, so it is mirrored."""
    check_choice(boundary, BOUNDARIES, name="boundary")
    if boundary != "sealed" and medium.masked:
        raise InputError(f"boundary={boundary!r} needs a sample that fills its box: crop to one, or use 'sealed'")
    if boundary == "periodic" and medium.periodic and min(medium.shape) < 2:
        raise InputError(f"a periodic cell needs at least 2 voxels along each axis, not {medium.shape}")
    return "mirrored" if boundary == "periodic" and not medium.periodic else boundary


class Domain:
    """The clusters that carry flow along some axes, as a graph.

    A section is held as a volume one voxel thick, so `axes` and `drives` count from 1 there. Lengths are in units
    of the voxel's shortest side.

    Parameters
    ----------
    axes : sequence of int
        The medium's axes that will be driven: any number if ``boundary`` is periodic, else one.
    micro : tensor, optional
        What a microporous cell lets through, as one number or a field; where that is 0 it is solid.
    floor : float
        A soft voxel with no more pore than this is solid.
    ghosts : bool
        Whether to repeat the last slice beyond an outlet, to hold the velocities on its faces.
    words : int
        The numbers that the solve will keep for each node, for the check on memory.
    """

    def __init__(
        self,
        medium: Medium,
        boundary: str,
        axes: Sequence[int],
        dtype: torch.dtype,
        *,
        micro: torch.Tensor | None = None,
        floor: float = 0,
        ghosts: bool = False,
        words: int = 0,
    ) -> None:
        lift = 3 - medium.ndim
        self.medium, self.boundary, self.periodic = medium, boundary, boundary == "periodic"
        self.axes, self.drives = tuple(range(lift, 3)), tuple(axis + lift for axis in axes)
        self.open = None if self.periodic else self.drives[0]
        self.unit_length = min(medium.steps)
        self.steps = (1.0,) * lift + tuple(step / self.unit_length for step in medium.steps)
        self.dtype, self.like = NUMPY_DTYPES[dtype], torch.empty(0, dtype=dtype, device=medium.device)
        self.weights = np.array([[(slot // 2 >= lift) / self.steps[slot // 2] ** 2 for slot in range(6)]], self.dtype)
        self.volume = sample_voxels(medium)

        self._box = sample_box(medium, axes[0])
        self._pore, self._micro = self._boxed(medium.pore), micro
        self.shape = tuple(self._pore.shape)
        mask = (self._pore.detach() > floor if medium.soft else self._pore).cpu().numpy()
        self.porosity = (medium.pore.sum(dtype=dtype) if medium.soft else np.count_nonzero(mask)) / self.volume
        if micro is not None and medium.micro is not None:
            mask = mask | self._boxed((micro > 0) & medium.micro).cpu().numpy()
        mask = spanning(mask, self.drives[0] if len(axes) == 1 else None, periodic=self.periodic)
        if ghosts and self.open is not None:
            mask = np.concatenate([mask, mask.take([-1], self.open)], self.open)

        # Floats that are all 0 or 1 need not be solved as soft, unless gradients are wanted.
        self.graded = micro is not None or (medium.soft and (needs_gradient(medium) or bool(medium.pore.frac().any())))
        words += 30 * self.graded
        count, job = int(np.count_nonzero(mask)), f"a solve on {'×'.join(map(str, medium.shape))} voxels"
        size = 4 * mask.size + count * (60 + words * dtype.itemsize)
        require_memory(size, job, "crop the volume, or coarsen it with tp.resample", device=medium.device)
        self.graph, self.nodes = grid_graph(mask, periodic=self.periodic)
        self.empty = self.graph.size == 1  # nothing crosses the sample

    @functools.cached_property
    def hierarchy(self) -> list[Coarsening]:
        """The coarse graphs, which the operators with uniform weights share."""
        return coarsen(self.graph, self.nodes.shape, self.steps)

    def multigrid(self, matrix: Coefficients) -> Multigrid:
        """A W-cycle for a conductor. If its weights vary, it gets coarse graphs of its own, which follow them."""
        uniform = len(matrix.weights) == 1
        steps = self.hierarchy if uniform else coarsen(self.graph, self.nodes.shape, self.steps, matrix)
        return Multigrid(matrix, steps, device=self.like.device)

    @functools.cached_property
    def fraction(self) -> torch.Tensor | None:
        """The pore fraction at each node of a graded medium, with its gradient, and 1 at the blank."""
        return self._at_nodes(self._pore, 1) if self.graded else None

    @functools.cached_property
    def micro(self) -> torch.Tensor | None:
        """What the microporous phase lets through at each node, with its gradient, and 0 elsewhere."""
        if self._micro is None or self.medium.micro is None:
            return None
        if self._micro.ndim:
            return self._at_nodes(self._boxed(self._micro), 0)
        return self._at_nodes(self._boxed(self.medium.micro), 0) * self._micro

    def _boxed(self, grid: torch.Tensor) -> torch.Tensor:
        return grid[self._box][(None,) * (3 - grid.ndim)]

    def _at_nodes(self, grid: torch.Tensor, blank: float) -> torch.Tensor:
        """The values of a grid shaped like the domain. The slice beyond an outlet repeats the last."""
        if self.nodes.shape != self.shape and self.open is not None:
            grid = torch.cat([grid, grid.narrow(self.open, -1, 1)], self.open)
        cells = np.ravel_multi_index([self.graph.coordinate(axis) for axis in range(3)], self.nodes.shape)
        values = grid.flatten().index_select(0, self.tensor(cells))
        return torch.cat([values.to(self.like.dtype), self.like.new_full((1,), blank)])

    def crosses(self, axis: int) -> bool:
        """Whether anything can flow along one of the driven axes."""
        return not self.empty and (len(self.drives) == 1 or self._winding[axis])

    @functools.cached_property
    def _winding(self) -> tuple[bool, ...]:
        return winding_axes(self.nodes != self.graph.blank)

    def centred(self, deviation: torch.Tensor) -> torch.Tensor:
        """A periodic solution is known but for a constant: take the one that leaves it no mean."""
        if not self.periodic or self.empty:
            return deviation
        return torch.cat([deviation[:-1] - deviation[:-1].mean(), deviation[-1:]])

    def tensor(self, array: np.ndarray) -> torch.Tensor:
        """An array on the medium's device."""
        return on_device(array, self.like.device)

    def layer(self, axis: int, index: int) -> np.ndarray:
        """The nodes in one slice."""
        nodes = np.moveaxis(self.nodes, axis, 0)[index]
        return nodes[nodes != self.graph.blank].astype(np.int64)

    def anchors(self) -> np.ndarray:
        """One node of each periodic cluster, where its potential can be pinned. Each winds, so it meets a face."""
        labels = label(self.nodes != self.graph.blank, periodic=True)[0]
        labels, nodes = (
            np.concatenate([grid.take(0, axis).ravel() for axis in self.axes]) for grid in (labels, self.nodes)
        )
        found, first = np.unique(labels, return_index=True)
        return nodes[first[found > 0]].astype(np.int64)

    def mean_gradient(self, deviation: torch.Tensor) -> torch.Tensor:
        """The fall per length (ndim,) of a potential driven along the open axis, from its means on the sides."""
        assert self.open is not None
        falls = deviation.new_zeros(len(self.axes), dtype=torch.float64)
        for row, axis in enumerate(self.axes):
            if axis == self.open:
                falls[row] = 1
                continue
            sides = [self.layer(axis, index) for index in (0, -1)]
            first, last = (nodes[self.graph.coordinate(self.open, nodes) < self.shape[self.open]] for nodes in sides)
            if len(first) and len(last) and self.shape[axis] > 1:
                fall = deviation[self.tensor(first)].mean() - deviation[self.tensor(last)].mean()
                falls[row] = fall / ((self.shape[axis] - 1) * self.steps[axis])
        return falls

    def ramp(self, axis: int) -> torch.Tensor:
        """At each node, the distance to the far end of the sample along an axis; 0 at the blank."""
        distance = np.zeros(self.graph.size, self.dtype)
        distance[:-1] = self.graph.coordinate(axis)
        distance[:-1] = (self.shape[axis] - 0.5 - distance[:-1]) * self.steps[axis]
        return self.tensor(distance)

    def to_grid(self, values: torch.Tensor) -> torch.Tensor:
        """Values on the nodes (..., size), with 0 at the blank, as a field (..., *shape) on the medium's grid."""
        batch = tuple(values.shape[:-1])
        size = math.prod(batch + self.medium.shape) * values.itemsize
        require_memory(size, "the field", "pass fields=False", device=values.device)
        nodes = np.ascontiguousarray(self.nodes[tuple(map(slice, self.shape))])
        if self.medium.masked:
            nodes, inside = np.full(self.medium.shape, self.graph.blank, np.uint32), nodes
            nodes[self._box] = inside
        field, index = zeros(batch + self.medium.shape, values), self.tensor(nodes).flatten()
        for row, out in zip(values.reshape(-1, self.graph.size), field.view(-1, nodes.size), strict=True):
            torch.index_select(row, 0, index, out=out)
        return field
