"""The clusters that carry a flow, found on the mask's own device."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from torchpore.linalg.sparse import components
from torchpore.linalg.vectors import compiled
from torchpore.morphology.clusters import crosses_between_faces, wrap
from torchpore.morphology.runs import find_runs


class Crossing(NamedTuple):
    """The clusters that touch both end faces of a driven axis or, in a periodic cell, wind around one.

    Attributes
    ----------
    mask : bool tensor
    axes : tuple of bool
        Whether any does so along each driven axis.
    anchors : int array (3, clusters)
        One voxel of each periodic cluster, where its potential can be pinned.
    """

    mask: torch.Tensor
    axes: tuple[bool, ...]
    anchors: np.ndarray


def crossing(mask: torch.Tensor, drives: Sequence[int], *, periodic: bool) -> Crossing:
    """The `Crossing` of a 3-D mask."""
    clusters = find_runs(mask.numpy()) if compiled(mask) else _Labels(mask)
    anchors = np.zeros((3, 0), np.int64)
    if periodic:
        merged, winds = wrap(clusters)
        crosses = winds[:, drives]
        faces = [(merged * crosses.any(1))[clusters.face(axis, 0)] for axis in drives]  # each meets one of these
        cells = [np.indices((*mask.shape[:axis], 1, *mask.shape[axis + 1 :])).reshape(3, -1) for axis in drives]
        found, first = np.unique(np.concatenate(faces), return_index=True)
        anchors = np.concatenate(cells, 1)[:, first[found > 0]]
    else:
        crosses = crosses_between_faces(clusters, drives[0])[:, None]
    kept = torch.as_tensor(clusters.paint(crosses.sum(1) > 0))
    return Crossing(kept, tuple(bool(column.any()) for column in crosses.T), anchors)


class _Labels:
    """What `Runs` offers, in torch ops. Only the faces' labels go to the host."""

    def __init__(self, mask: torch.Tensor) -> None:
        self.shape = tuple(mask.shape)
        numbers = mask.flatten().cumsum(0, dtype=torch.int32).view(self.shape).mul_(mask)
        pairs = []
        for axis, size in enumerate(self.shape):
            both = (mask.narrow(axis, 0, size - 1) & mask.narrow(axis, 1, size - 1)).nonzero(as_tuple=True)
            pairs.append(torch.stack([numbers.narrow(axis, side, size - 1)[both] for side in (0, 1)]))
        below, above = torch.cat(pairs, 1)
        roots, labels = components(below, above, int(numbers.max()) + 1).unique(return_inverse=True)
        self._labels, self.clusters = labels.int()[numbers], len(roots) - 1

    def face(self, axis: int, side: int) -> np.ndarray:
        return self._labels.select(axis, side).cpu().numpy().ravel()

    def paint(self, values: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(values).to(self._labels.device)[self._labels]
