"""The periodic flow that carries a tracer."""

import numpy as np
import torch

from torchpore.core.medium import Medium, hard_pore
from torchpore.morphology.clusters import label
from torchpore.transport.domain import Domain, check_boundary
from torchpore.transport.settings import check_settings
from torchpore.transport.stokes import Flow

_FLOW_TOLERANCE = 1e-5
_WORDS = 75


class TracerFlow:
    """Stokes flow through the clusters that span a periodic cell, scaled to a mean pore velocity of 1 along the axis.

    A scan is joined to its mirror image along the axis, which continues both pores and flow, and keeps its sides
    closed. As in `Domain`, a section has a first axis one voxel thick, and lengths count the voxel's shortest side.

    Attributes
    ----------
    velocity : (nodes, 6) array
        Through the lower and the upper face on each axis, in the direction of that axis.
    cluster : (nodes,) int array
    drift : (clusters, 3) array
        The mean velocity in each cluster.
    """

    def __init__(self, medium: Medium, axis: int, boundary: str) -> None:
        self.boundary = check_boundary(medium, boundary)
        if medium.soft:
            medium = Medium(medium.pore > 0.5, medium.spacing, medium.valid if medium.masked else None, medium.periodic)
        stokes = Flow(medium, self.boundary, [axis], check_settings(medium, None, _FLOW_TOLERANCE, None, fields=True))
        self.percolates, self.device = stokes.percolates, medium.device
        if not self.percolates:
            return
        pore, lower = hard_pore(medium), stokes.face_velocity(0).cpu().numpy()
        sample, upper = stokes.domain.volume, None if self.boundary == "periodic" else stokes.face_velocity(1)[axis]
        del stokes
        if upper is not None:
            pore, lower = _unfold(pore, lower, upper.cpu().numpy(), axis)
            sample *= 2
        cell = Medium(torch.from_numpy(pore).to(self.device), medium.spacing, periodic=True)
        self.domain = domain = Domain(cell, "periodic", [axis], torch.float64, words=_WORDS)
        self.graph, self.axis, self.steps = domain.graph, domain.drives[0], np.array(domain.steps)
        self.open_porosity = self.graph.blank / sample

        self.neighbours = self.graph.neighbours.cpu().numpy()
        cells = tuple(self.graph.coordinate(along).cpu().numpy() for along in range(3))
        self.velocity = np.zeros((self.graph.size, 6))
        for along, faces in zip(domain.axes, lower, strict=True):
            self.velocity[:-1, 2 * along] = faces.reshape(domain.shape)[cells]
            self.velocity[:, 2 * along + 1] = self.velocity[self.neighbours[:, 2 * along + 1], 2 * along]
        self.velocity /= self.velocity[:-1, 2 * self.axis].mean()
        self.cluster = np.zeros(self.graph.size, np.int64)
        labels = label(pore, periodic=True)[0].reshape(domain.shape)[cells]
        self.cluster[:-1] = np.unique(labels, return_inverse=True)[1]
        self.shares = np.bincount(self.cluster[:-1]) / self.graph.blank
        sums = [np.bincount(self.cluster, self.velocity[:, 2 * along]) for along in range(3)]
        self.drift = np.stack(sums, 1) / (self.shares[:, None] * self.graph.blank)


def _unfold(pore: np.ndarray, lower: np.ndarray, upper: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The sample and its flow followed by their image along ``axis``, with a layer of solid to close the sides."""
    occupied = np.flatnonzero(pore.any(tuple(other for other in range(pore.ndim) if other != axis)))
    kept = (slice(None),) * axis + (slice(occupied[0], occupied[-1] + 1),)  # a masked plug may stop short of the box
    walls = [(0, int(other != axis)) for other in range(pore.ndim)]

    def join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.pad(np.concatenate([first[kept], np.flip(second[kept], axis)], axis), walls)

    velocity = [join(part, upper if along == axis else -part) for along, part in enumerate(lower)]
    return join(pore, pore), np.stack(velocity)
