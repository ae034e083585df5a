"""A network as elements for an invasion: its pores and then its throats, and the box in which they are counted."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.core.network import Network
from torchpore.networks.shapes import along, shape_factors
from torchpore.scal.conduits import Conduits
from torchpore.scal.ducts import Ducts
from torchpore.scal.invasion import NEVER, Graph

_LEAST_SHARE = 1e-3
"""Of a conduit's resistance, for one that ends on a face of the box."""


class Elements(NamedTuple):
    """``volume`` and ``clay`` count only what lies in the box. ``ends`` are the two pores of each throat."""

    ducts: Ducts
    graph: Graph
    ends: np.ndarray
    volume: np.ndarray
    clay: float
    conduits: Conduits

    @property
    def pores(self) -> int:
        """How many of the elements are pores."""
        return len(self.volume) - len(self.ends)


def elements_of(network: Network, axis: int, box: tuple[float, float], rng: np.random.Generator) -> Elements:
    """The inlets and outlets of the axis are reservoirs. What only marks another face is left out."""
    net = {name: to_numpy(value) for name, value in vars(network).items() if isinstance(value, torch.Tensor)}
    inlet, outlet = net["inlets"][:, axis], net["outlets"][:, axis]
    marker = to_numpy(network.boundary & (network.pore_volume == 0) & (network.coordination <= 1)) & ~inlet & ~outlet
    ends = net["throats"]
    kept = ~(marker[ends].any(1) | inlet[ends].all(1) | outlet[ends].all(1)) & (ends[:, 0] != ends[:, 1])
    kept &= (net["throat_radius"] > 0) & np.isfinite(net["hydraulic_resistance"].sum(1))
    ends, pores = ends[kept], len(inlet)

    widest = np.full(pores, net["throat_radius"].max())
    widest[ends] = 0
    np.maximum.at(widest, ends, net["throat_radius"][kept, None])
    radius = np.where(net["pore_radius"] > 0, net["pore_radius"], widest)  # a mere junction is as wide as its throats
    pore_shape, throat_shape = shape_factors(network)
    shape = np.concatenate([pore_shape, throat_shape[kept]])
    if not (shape > 0).all():
        raise InputError("a shape factor is area over perimeter squared, and must be positive")
    ducts = Ducts.of(np.concatenate([radius, net["throat_radius"][kept]]), shape, rng.random(len(shape)))

    inside, share, before, beyond = _in_box(net["positions"][:, axis], inlet, outlet, ends, box)
    pore_volume, throat_volume = _volumes(net, kept)
    volume = np.concatenate([pore_volume * inside, throat_volume * share])
    if not volume.sum() > 0:
        raise InputError(f"the box from {box[0]:g} to {box[1]:g} of the length holds no pore volume: widen it")
    clay = net["pore_clay_volume"] @ inside + net["throat_clay_volume"][kept] @ share

    crossing = ~(before[ends].all(1) | beyond[ends].all(1))
    scale = np.maximum(share[crossing, None], _LEAST_SHARE)
    hydraulic, electrical = (net[f"{x}_resistance"][kept][crossing] * scale for x in ("hydraulic", "electrical"))
    parts = along(np.arange(pores), pores + np.arange(len(ends)), ends)[crossing]
    conduits = Conduits.between(before, beyond, parts, hydraulic, electrical, network.device)
    return Elements(ducts, _graph(ends, inlet, outlet), ends, volume, float(clay), conduits)


def _graph(ends: np.ndarray, inlet: np.ndarray, outlet: np.ndarray) -> Graph:
    size = len(inlet) + len(ends)
    links = sparse.coo_array((np.ones(ends.size), (ends.ravel(), np.arange(len(inlet), size).repeat(2))), (size, size))
    links = (links + links.T).tocsr()
    distance = dijkstra(sparse.csr_matrix(links), indices=np.flatnonzero(outlet), min_only=True)
    first, neighbours = links.indptr.astype(np.int64), links.indices.astype(np.int64)
    return Graph(first, neighbours, np.pad(inlet, (0, len(ends))), np.minimum(distance, NEVER).astype(np.int64))


def _in_box(
    position: np.ndarray, inlet: np.ndarray, outlet: np.ndarray, ends: np.ndarray, box: tuple[float, float]
) -> tuple[np.ndarray, ...]:
    """The pores in the box, each throat's share in it, and the pores before it and beyond it."""
    start, stop = position[inlet].mean(), position[outlet].mean()
    if start == stop:
        raise InputError("the inlets and the outlets lie in one plane, so no box fits between: check the positions")
    place = np.select([inlet, outlet], [0, 1], ((position - start) / (stop - start)).clip(0, 1))
    before, beyond = inlet | (place < box[0]), outlet | (place > box[1])
    inside, span = ~before & ~beyond, np.ptp(place[ends], axis=1)
    within = np.ptp(place[ends].clip(*box), axis=1)
    return inside, np.divide(within, span, out=inside[ends].any(1) * 1.0, where=span > 0), before, beyond


def _volumes(net: dict[str, np.ndarray], kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where throats hold nothing, as after a watershed, each takes its length times its area out of its pores.

    A pore keeps at least its inscribed ball.
    """
    pore_volume, ends = net["pore_volume"], net["throats"][kept]
    if net["throat_volume"].any():
        return pore_volume, net["throat_volume"][kept]
    gives = pore_volume[ends] > 0
    claim = (net["throat_area"] * net["lengths"][:, 1])[kept, None] * gives / np.maximum(gives.sum(1), 1)[:, None]
    claimed = np.bincount(ends.ravel(), claim.ravel(), len(pore_volume))
    taken = np.clip(pore_volume - 4 / 3 * np.pi * net["pore_radius"] ** 3, 0, claimed)
    return pore_volume - taken, (claim * (taken / np.where(claimed, claimed, 1))[ends]).sum(1)
