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
from torchpore.linalg.aggregates import Aggregates, aggregate
from torchpore.linalg.coarsening import Blocks
from torchpore.linalg.graph import grid_graph
from torchpore.linalg.vectors import NUMPY_DTYPES, compiled, zeros
from torchpore.transport.crossing import crossing
from torchpore.transport.settings import needs_gradient

BOUNDARIES = ("sealed", "periodic", "mirrored")
_SPARSE_COST = 6
"""The memory of a solve in torch ops over that in compiled loops."""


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
        self.weights = np.array([(slot // 2 >= lift) / self.steps[slot // 2] ** 2 for slot in range(6)], self.dtype)
        self.volume = sample_voxels(medium)

        self._box = sample_box(medium, axes[0])
        self._pore, self._micro = self._boxed(medium.pore), micro
        self.shape = tuple(self._pore.shape)
        mask = self._pore.detach() > floor if medium.soft else self._pore
        self.porosity = (medium.pore.sum(dtype=dtype) if medium.soft else int(mask.count_nonzero())) / self.volume
        if micro is not None and medium.micro is not None:
            mask = mask | self._boxed((micro > 0) & medium.micro)
        mask, self._crosses, anchors = crossing(mask, self.drives, periodic=self.periodic)
        if ghosts and self.open is not None:
            mask = torch.cat([mask, mask.narrow(self.open, -1, 1)], self.open)

        # Floats that are all 0 or 1 need not be solved as soft, unless gradients are wanted.
        self.graded = micro is not None or (medium.soft and (needs_gradient(medium) or bool(medium.pore.frac().any())))
        words += 30 * self.graded
        count, job = int(mask.count_nonzero()), f"a solve on {'×'.join(map(str, medium.shape))} voxels"
        size = 4 * mask.numel() + count * (60 + words * dtype.itemsize) * (1 if compiled(mask) else _SPARSE_COST)
        require_memory(size, job, "crop the volume, or coarsen it with tp.resample", device=medium.device)
        self.graph, nodes = grid_graph(mask, self.tensor(self.weights), periodic=self.periodic)
        self.empty, self.full = count == 0, count == mask.numel()
        self.blocks = Blocks(mask.shape, self.steps)
        self.anchors = nodes[tuple(self.tensor(anchors))].long()
        """One node of each periodic cluster, where its potential can be pinned."""
        self._faces = {(axis, index): nodes.select(axis, index).clone() for axis in self.axes for index in (0, -1)}

    @functools.cached_property
    def aggregates(self) -> Aggregates:
        """The connected pieces of the smallest blocks, which the operators share."""
        return aggregate(self.graph, self.blocks.doubled().shifts)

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
        values = grid.flatten().index_select(0, self._cells(self.shape, (0, 0, 0)))
        return torch.cat([values.to(self.like.dtype), self.like.new_full((1,), blank)])

    def _cells(self, shape: Sequence[int], corner: Sequence[int]) -> torch.Tensor:
        """Each node's flat index in a grid that holds the domain at a corner; beyond an outlet, the last slice's."""
        cells = self.graph.coordinate(0).clamp_(max=self.shape[0] - 1).add_(corner[0])
        for axis in (1, 2):
            index = self.graph.coordinate(axis).clamp_(max=self.shape[axis] - 1).add_(corner[axis])
            cells.mul_(shape[axis]).add_(index)
        return cells

    def crosses(self, axis: int) -> bool:
        """Whether anything can flow along one of the driven axes."""
        return self._crosses[self.drives.index(axis)]

    def centred(self, deviation: torch.Tensor) -> torch.Tensor:
        """A periodic solution is known but for a constant: take the one that leaves it no mean."""
        if not self.periodic or self.empty:
            return deviation
        return torch.cat([deviation[:-1] - deviation[:-1].mean(), deviation[-1:]])

    def tensor(self, array: np.ndarray) -> torch.Tensor:
        """An array on the medium's device."""
        return torch.from_numpy(array).to(self.like.device)

    def layer(self, axis: int, index: int) -> torch.Tensor:
        """The nodes in the first (0) or the last (-1) slice."""
        nodes = self._faces[axis, index]
        return nodes[nodes != self.graph.blank].long()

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
                fall = deviation[first].mean() - deviation[last].mean()
                falls[row] = fall / ((self.shape[axis] - 1) * self.steps[axis])
        return falls

    def ramp(self, axis: int) -> torch.Tensor:
        """At each node, the distance to the far end of the sample along an axis; 0 at the blank."""
        distance = zeros(self.graph.size, self.like)
        distance[:-1].copy_(self.graph.coordinate(axis)).neg_().add_(self.shape[axis] - 0.5).mul_(self.steps[axis])
        return distance

    def to_grid(self, values: torch.Tensor) -> torch.Tensor:
        """Values on the nodes (..., size) as a field (..., *shape) on the medium's grid, with 0 off the nodes."""
        batch = tuple(values.shape[:-1])
        size = math.prod(batch + self.medium.shape) * values.itemsize
        require_memory(size, "the field", "pass fields=False", device=values.device)
        lifted = (1,) * self.axes[0] + tuple(self.medium.shape)
        corner = (0,) * self.axes[0] + tuple(side.start or 0 for side in self._box)
        cells, voxels = self._cells(lifted, corner), math.prod(lifted)
        if self.open is not None and self.blocks.shape[self.open] > self.shape[self.open]:
            cells[self.layer(self.open, -1)] = voxels  # a spare place, for what lies beyond the outlet
        field = zeros(math.prod(batch) * voxels + 1, values)
        for index, row in enumerate(values.reshape(-1, self.graph.size)):
            field[index * voxels : (index + 1) * voxels + 1].index_copy_(0, cells, row[:-1])[-1] = 0
        return field[:-1].view(batch + self.medium.shape)
