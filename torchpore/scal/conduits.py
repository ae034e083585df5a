"""The circuit that is solved at every saturation, made smaller once for all of them."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from torchpore.core.arrays import to_numpy
from torchpore.transport.kirchhoff import total_flux

_BATCH = 2**17
"""Chains in one solve."""


class Conduits(NamedTuple):
    """What can carry a flux between the box's two faces. Conduits in series are one chain.

    Attributes
    ----------
    elements : (m, 3) int array
        The first pore, the throat and the second pore.
    hydraulic, electrical : (m, 3) arrays
        Their resistances when they are full of one fluid.
    chain : (m,) int array
    ends : (chains, 2) int tensor
        Their nodes, of which 0 is the inlet and 1 the outlet.
    """

    elements: np.ndarray
    hydraulic: np.ndarray
    electrical: np.ndarray
    chain: np.ndarray
    ends: torch.Tensor

    @classmethod
    def between(
        cls,
        before: np.ndarray,
        beyond: np.ndarray,
        elements: np.ndarray,
        hydraulic: np.ndarray,
        electrical: np.ndarray,
        device: torch.device,
    ) -> "Conduits":
        """From the pores that lie before the box and beyond it, without dead ends."""
        nodes = np.select([before, beyond], [0, 1], np.arange(len(before)) + 2)[elements[:, ::2]]
        kept = np.arange(len(nodes))
        while True:
            degree = np.bincount(nodes[kept].ravel(), minlength=2)
            degree[:2] = 3
            if (live := (degree[nodes[kept]] > 1).all(1)).all():
                break
            kept = kept[live]
        nodes, owner = nodes[kept].ravel(), np.arange(len(kept)).repeat(2)
        inner = degree[nodes] == 2
        joints = sparse.csr_array((np.ones(inner.sum()), (owner[inner], nodes[inner])), (len(kept), len(degree)))
        count, chain = connected_components(joints @ joints.T)
        ends, outer = np.zeros((count, 2), np.int64), chain[owner[~inner]]  # a closed ring stays at the inlet
        ends[np.unique(outer)] = nodes[~inner][np.argsort(outer)].reshape(-1, 2)
        ends = np.searchsorted(np.union1d(ends, [0, 1]), ends)
        return cls(elements[kept], hydraulic[kept], electrical[kept], chain, torch.from_numpy(ends).to(device))

    def conductance(self, resistance: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Of each chain, when each element keeps this share of its own."""
        parts = share[self.elements]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return 1 / np.bincount(self.chain.repeat(3), np.where(parts > 0, resistance / parts, np.inf).ravel())

    def flux(self, conductances: list[np.ndarray]) -> np.ndarray:
        """Across the box, for each set of conductances."""
        batches = torch.from_numpy(np.stack(conductances)).split(max(_BATCH // len(self.ends), 1))
        node = torch.arange(int(self.ends.max()) + 1, device=self.ends.device)
        fluxes = [total_flux(self.ends, node == 0, node == 1, batch.to(node.device)) for batch in batches]
        return to_numpy(torch.cat(fluxes))
