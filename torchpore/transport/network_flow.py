"""Permeability and formation factor of a pore network."""

import math
from typing import Any

import torch

from torchpore.core.arguments import as_tensor, check_axis
from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.network import Network
from torchpore.core.results import FormationFactor, Permeability
from torchpore.transport.kirchhoff import Circuit, Method

_BYTES_PER_ELEMENT = 300


def network_permeability(network: Network, *, axis: int = 0, conductance: Any = None, **solver: Any) -> Permeability:
    """The permeability between the inlets and the outlets of an axis; ``tp.permeability`` of a network.

    Parameters
    ----------
    network : Network
    axis : int
    conductance : (..., throats) array, optional
        In place of the network's own. Leading axes are a batch, and lead every tensor of the result; ``percolates``
        then says whether all members do. Zero closes a throat.
    **solver
        The fields of `Method`.

    Returns
    -------
    Permeability
        ``value``, ``pressure`` and ``flow`` can all be differentiated. A pore that reaches neither face has pressure 0.
    """
    conductance = network.hydraulic_conductance if conductance is None else conductance
    value, potential, flow, how = _solve(network, axis, conductance, Method(**solver))
    length, unit = network.length(how["axis"]), "m²" if network.unit == "m" else "voxel²"
    return Permeability(value, unit, pressure=length * potential, flow=length * flow, **how)


def network_formation_factor(
    network: Network, *, axis: int = 0, conductance: Any = None, **solver: Any
) -> FormationFactor:
    """``tp.formation_factor`` of a network. The options are those of `network_permeability`.

    The result holds the potential in each pore and the current through each throat.
    """
    conductance = network.electrical_conductance if conductance is None else conductance
    value, potential, current, how = _solve(network, axis, conductance, Method(**solver))
    conducts = value > 0
    factor = 1 / torch.where(conducts, value, 1)  # a sealed member must not put NaN into the gradients
    factor, tortuosity = (torch.where(conducts, x, math.inf) for x in (factor, factor * network.porosity))
    return FormationFactor(factor, tortuosity, potential=potential, current=current, **how)


def throat_sensitivity(network: Network, *, axis: int = 0, **options: Any) -> torch.Tensor:
    """dK/d(radius) for every throat, from one solve and its adjoint.

    Each throat widens at its own shape and length, as in `Network.with_throat_radius`, and the pores stay as they are.
    ``options`` go to the solver.

    Returns
    -------
    tensor (throats,)
        In the network's unit of length.

    Examples
    --------
    >>> import torchpore as tp
    >>> tube = tp.Network([[0, 2, 2], [8, 2, 2]], [[0, 1]], size=(8, 4, 4), unit="voxel", pore_radius=0,
    ...                   throat_radius=1, inlets=[[1, 0, 0], [0, 0, 0]], outlets=[[0, 0, 0], [1, 0, 0]])
    >>> tp.throat_sensitivity(tube) / tp.permeability(tube).value  # K grows as r⁴
    tensor([4.], dtype=torch.float64)
    """
    if "conductance" in options:
        raise InputError("throat_sensitivity takes its conductances from the network: leave conductance= out")
    with torch.enable_grad():
        radius = network.throat_radius.detach().requires_grad_()
        value = network_permeability(network.with_throat_radius(radius), axis=axis, **options).value
        return torch.autograd.grad(value, radius)[0]


def solvable_axes(network: Network) -> list[int]:
    """Every axis of an extracted network, where no inlet means sealed; otherwise those that have boundary pores.

    Axes across a round plug are left out, unless no other is left.
    """
    marked = (network.inlets | network.outlets).any(0).nonzero().flatten().tolist()
    axes = marked if marked and network.regions is None else list(range(network.ndim))
    return [axis for axis in axes if (network.sample_lengths or network.size)[axis] is not None] or axes


def _solve(
    network: Network, axis: int, conductance: Any, method: Method
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, dict[str, Any]]:
    """The sample's conductivity, the potentials and fluxes under a drop of 1, and the fields that say how."""
    axis, conductance = check_axis(axis, network.ndim), as_tensor(conductance).to(network.device)
    length = network.length(axis)
    inlets, outlets, throats = network.inlets[:, axis], network.outlets[:, axis], len(network.throats)
    if conductance.shape[-1:] != (throats,):
        raise InputError(f"conductance must be shaped (..., {throats}), one a throat, not {tuple(conductance.shape)}")
    if (bad := ~(conductance.isfinite() & (conductance >= 0))).any():
        raise InputError(
            f"throat {int(bad.nonzero()[0, -1])} has a conductance of {conductance[bad][0].item()}: each must be "
            "finite and not negative, so a throat needs some length"
        )
    if (inlets & outlets).any():
        raise InputError(f"a pore is both inlet and outlet of axis {axis}: join it by throats to a pore on each face")
    if axis not in (axes := solvable_axes(network)):
        raise InputError(f"this network marks no inlets or outlets on axis {axis}, only on {axes}: solve along those")
    batch = conductance.shape[:-1]
    require_memory(_BYTES_PER_ELEMENT * batch.numel() * (throats + len(inlets)), "this solve", "use a smaller batch")

    dtype = conductance.dtype if conductance.is_floating_point() else torch.float64
    conductance = conductance.double().reshape(batch.numel(), throats)
    circuit = Circuit(network.throats, inlets, outlets, conductance, method)
    potential, drop = circuit.potentials()
    flux = conductance * drop
    # The dissipation equals the total flux, and its error is of second order in that of the potentials.
    value = (flux * drop).sum(1) * length**2 / (math.prod(network.size) * network.sample_fraction)
    value, potential, flux = (x.to(dtype).reshape(batch + x.shape[1:]) for x in (value, potential, flux))
    percolates = bool(circuit.percolates.all())
    how = {"axis": axis, "percolates": percolates, "iterations": circuit.iterations, "method": "network"}
    return value, potential, flux, how
