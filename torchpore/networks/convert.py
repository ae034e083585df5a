"""Networks as the objects of other libraries."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np
import torch

from torchpore.core.errors import TorchporeError
from torchpore.core.network import Network


def pore_columns(network: Network) -> dict[str, np.ndarray]:
    """What an export says of each pore."""
    faces = {
        f"{name}_{axis}": flags[:, axis]
        for axis in range(network.ndim)
        for name, flags in (("inlet", network.inlets), ("outlet", network.outlets))
    }
    sizes = {"radius": network.pore_radius, "volume": network.pore_volume, "coordination": network.coordination}
    return _copies(sizes | {"boundary": network.boundary} | faces)


def throat_columns(network: Network) -> dict[str, np.ndarray]:
    """What an export says of each throat."""
    names = ("radius", "length", "area", "volume")
    conductances = {name: getattr(network, name) for name in ("hydraulic_conductance", "electrical_conductance")}
    return _copies({name: getattr(network, f"throat_{name}") for name in names} | conductances)


def to_networkx(network: Network) -> Any:
    """A ``networkx.MultiGraph``: node ``i`` is pore ``i``, and an edge's key is its throat's index.

    Nodes have ``position``, ``radius``, ``volume``, ``coordination``, ``boundary``, ``inlet_0``, ``outlet_0``, ...;
    edges have ``radius``, ``length``, ``area``, ``volume``, ``hydraulic_conductance`` and ``electrical_conductance``.

    Returns
    -------
    networkx.MultiGraph
        With copies of the pores' and the throats' properties.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> tp.to_networkx(tp.extract_network(np.pad(np.ones((9, 3), bool), ((0, 0), (1, 1))))).number_of_edges()
    2
    """
    graph = _library("networkx").MultiGraph(size=network.size, unit=network.unit)
    pores = _rows(_copies({"position": network.positions}) | pore_columns(network))
    graph.add_nodes_from(enumerate(pores))
    ends, throats = network.throats.tolist(), _rows(throat_columns(network))
    graph.add_edges_from((*ends[index], index, row) for index, row in enumerate(throats))
    return graph


def to_openpnm(network: Network) -> Any:
    """An ``openpnm.network.Network`` with the same pores and throats, in the same order.

    It has the properties of `to_networkx` as ``pore.*`` and ``throat.*``, diameters, and the labels ``pore.xmin`` to
    ``pore.zmax``. ``throat.hydraulic_size_factors`` and ``throat.diffusive_size_factors`` are the conductances for a
    unit viscosity and diffusivity, where OpenPNM's generic conductance models look for them.

    Returns
    -------
    openpnm.network.Network
        With copies of those properties.

    Examples
    --------
    >>> import torchpore as tp
    >>> tp.to_openpnm(tp.read_network("Berea_node1.dat")).Nt  # doctest: +SKIP
    12545
    """
    pores, throats = pore_columns(network), throat_columns(network)
    for axis, letter in enumerate("xyz"[: network.ndim]):
        pores |= {f"{letter}min": pores[f"inlet_{axis}"], f"{letter}max": pores[f"outlet_{axis}"]}
    throats["hydraulic_size_factors"] = throats["hydraulic_conductance"]
    throats["diffusive_size_factors"] = throats["electrical_conductance"]
    converted = _library("openpnm").network.Network()
    converted["pore.coords"] = np.pad(network.positions.detach().cpu().numpy(), ((0, 0), (0, 3 - network.ndim)))
    converted["throat.conns"] = np.sort(network.throats.cpu().numpy(), axis=1)
    for element, columns in (("pore", pores), ("throat", throats)):
        for name, values in (columns | {"diameter": 2 * columns["radius"]}).items():
            converted[f"{element}.{name}"] = values.copy()
    return converted


def _copies(tensors: dict[str, torch.Tensor]) -> dict[str, np.ndarray]:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}


def _rows(columns: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*(c.tolist() for c in columns.values()), strict=True)]


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise TorchporeError(f"this conversion needs {name}: pip install 'torchpore[{name}]'") from error
