"""Permeability and formation factor along one axis, of voxels or of a network."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import torch

from torchpore.core.arguments import check_axis, check_choice
from torchpore.core.batch import batched
from torchpore.core.errors import InputError
from torchpore.core.medium import MediumLike, as_medium
from torchpore.core.network import Network
from torchpore.core.results import FormationFactor, Permeability
from torchpore.transport.conduction import Conduction
from torchpore.transport.domain import check_boundary
from torchpore.transport.microporous import Property, check_conductivity, check_permeability, chosen_dtype
from torchpore.transport.network_flow import network_formation_factor, network_permeability
from torchpore.transport.refinement import check_flow_refine, check_refine, extrapolate, refined_values
from torchpore.transport.settings import check_settings
from torchpore.transport.stokes import Flow
from torchpore.transport.traced import traced_solve

METHODS = ("stokes", "watershed", "skeleton")
_VOXEL_DEFAULTS = {"boundary": "sealed", "refine": 1}
Result = TypeVar("Result", Permeability, FormationFactor)


@batched
@traced_solve(length_power=2)
def permeability(
    medium: MediumLike | Network,
    axis: int = 0,
    *,
    method: str | None = None,
    boundary: str = "sealed",
    fields: bool = True,
    refine: int = 1,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    dtype: torch.dtype | None = None,
    micro_permeability: Property = None,
    **options: Any,
) -> Permeability:
    """The absolute permeability along an axis.

    Parameters
    ----------
    medium : Medium, array (2-D or 3-D) or Network
        The value is differentiable with respect to a soft medium. A masked sample is sleeved at its own edge.
    axis : int
        The direction of the flow.
    method : {"stokes", "watershed", "skeleton"}, optional
        By default Stokes flow on the voxels; the other two extract a network and solve on that. For a `Network`,
        its solver: ``"cg"`` or ``"sor"``.
    boundary : {"sealed", "periodic", "mirrored"}
        ``"sealed"`` fixes the pressure on the end faces and closes the sides, as a core holder does. ``"periodic"``
        wraps a periodic medium around, and mirrors any other so that it gets no seam.
    fields : bool
        Whether to return the velocity and the pressure. The value alone takes about a third of the iterations.
    refine : int
        Also solve with each voxel split up to this many times along every axis, and extrapolate.
    tolerance : float, optional
        On the value's relative error and, with ``fields`` or gradients, on the relative residual. By default 1e-3
        in float32 and 1e-6 in float64.
    max_iterations : int, optional
        A solve that needs more raises `ConvergenceError`; 2,000 by default.
    dtype : torch.float32 or torch.float64, optional
        By default float32, unless the medium or a tensor given for its microporous phase is float64.
    micro_permeability : float or tensor, optional
        The permeability of the medium's microporous cells, in m² (voxel² without a spacing): one number, or a field
        of the medium's shape. The value is differentiable with respect to it. Without it, those cells are solid.
    **options
        For a network's solver, such as ``conductance`` and ``relaxation``.

    Returns
    -------
    Permeability
        The value and, with ``fields``, the velocity and the pressure. A sealed sample has the value 0.

    References
    ----------
    Harlow and Welch (1965), Numerical calculation of time-dependent viscous incompressible flow of fluid with free
    surface.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> slit = np.zeros((4, 16), bool)
    >>> slit[:, 4:12] = True
    >>> round(tp.permeability(tp.Medium(slit, spacing="1um"), axis=0).millidarcy, -1)
    2790.0
    """
    limits = {"tolerance": tolerance, "max_iterations": max_iterations}
    if isinstance(medium, Network) or _check_method(method, options) != "stokes":
        _refuse_on_network(boundary=boundary, refine=refine, dtype=dtype, micro_permeability=micro_permeability)
        return _on_network(network_permeability, medium, axis, method, limits | options)
    medium = as_medium(medium)
    axis, boundary = check_axis(axis, medium.ndim), check_boundary(medium, boundary)
    refine = check_flow_refine(medium, refine)
    micro, dtype = check_permeability(medium, micro_permeability), chosen_dtype(dtype, micro_permeability)
    settings = check_settings(medium, dtype, tolerance, max_iterations, fields, micro)
    flow = Flow(medium, boundary, [axis], settings)
    result = Permeability(
        flow.value[0, 0].to(settings.dtype),
        f"{medium.unit}²",
        axis,
        flow.percolates,
        flow.iterations,
        boundary,
        velocity=flow.velocity().to(settings.dtype) if fields else None,
        pressure=flow.pressure().to(settings.dtype) if fields else None,
        spacing=medium.spacing,
    )
    if refine == 1:
        return result
    quick = dataclasses.replace(settings, strict=False)
    values = refined_values(
        medium, quick, refine, flow.value, lambda fine, settings: Flow(fine, boundary, [axis], settings).value
    ).flatten()
    return dataclasses.replace(result, refined=values, extrapolated=extrapolate(values))


@batched
@traced_solve(length_power=0)
def formation_factor(
    medium: MediumLike | Network,
    axis: int = 0,
    *,
    method: str | None = None,
    boundary: str = "sealed",
    fields: bool = True,
    refine: int = 1,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    dtype: torch.dtype | None = None,
    micro_formation_factor: Property = None,
    **options: Any,
) -> FormationFactor:
    """The formation factor along an axis: the fluid's conductivity over that of the saturated rock.

    Parameters
    ----------
    medium : Medium, array (2-D or 3-D) or Network
        A soft voxel conducts in proportion to its pore fraction, and the value is differentiable with respect to it.
    axis : int
        The direction of the current.
    fields : bool
        Whether to return the potential. The value alone takes about half the iterations.
    micro_formation_factor : float or tensor, optional
        The formation factor of the medium's microporous cells: one number, or a field of the medium's shape. The
        value is differentiable with respect to it. Without it, those cells are solid.
    method, boundary, refine, tolerance, max_iterations, dtype, **options
        As for `permeability`.

    Returns
    -------
    FormationFactor
        The value, the tortuosity and, with ``fields``, the potential. A sealed sample has an infinite value.

    References
    ----------
    Archie (1942), The electrical resistivity log as an aid in determining some reservoir characteristics.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> slit = np.zeros((4, 16), bool)
    >>> slit[:, 4:12] = True
    >>> tp.formation_factor(slit, axis=0)
    FormationFactor(value=2, tortuosity=1, axis=0, boundary=sealed, iterations=0)
    """
    limits = {"tolerance": tolerance, "max_iterations": max_iterations}
    if isinstance(medium, Network) or _check_method(method, options) != "stokes":
        _refuse_on_network(boundary=boundary, refine=refine, dtype=dtype, micro_formation_factor=micro_formation_factor)
        return _on_network(network_formation_factor, medium, axis, method, limits | options)
    medium = as_medium(medium)
    axis, boundary, refine = check_axis(axis, medium.ndim), check_boundary(medium, boundary), check_refine(refine)
    micro, dtype = check_conductivity(medium, micro_formation_factor), chosen_dtype(dtype, micro_formation_factor)
    settings = check_settings(medium, dtype, tolerance, max_iterations, fields, micro)
    current = Conduction(medium, boundary, [axis], settings)
    conductivity = current.value[0, 0]
    # Adding infinity, where dividing by zero would do, keeps a sealed sample's gradient at 0 and not NaN.
    value = 1 / conductivity if current.percolates else conductivity + torch.inf
    result = FormationFactor(
        value.to(settings.dtype),
        (value * current.domain.porosity if current.percolates else value).to(settings.dtype),
        axis,
        current.percolates,
        current.iterations,
        boundary,
        potential=current.potential().to(settings.dtype) if fields else None,
        spacing=medium.spacing,
    )
    if refine == 1:
        return result
    quick = dataclasses.replace(settings, strict=False)
    values = refined_values(
        medium, quick, refine, current.value, lambda fine, settings: Conduction(fine, boundary, [axis], settings).value
    ).flatten()
    return dataclasses.replace(result, refined=1 / values, extrapolated=1 / extrapolate(values))


def _check_method(method: str | None, options: dict[str, Any]) -> str:
    method = check_choice("stokes" if method is None else method, METHODS, name="method")
    if method == "stokes" and options:
        raise InputError(f"{next(iter(options))}= is not an option of a solve on voxels: check its spelling")
    return method


def _refuse_on_network(**unused: Any) -> None:
    for name, value in unused.items():
        if value is not None and (name not in _VOXEL_DEFAULTS or value != _VOXEL_DEFAULTS[name]):
            raise InputError(f"{name}= is for a solve on voxels, not on a network: leave it out")


def _on_network(
    solve: Callable[..., Result], medium: MediumLike | Network, axis: int, method: str | None, options: dict[str, Any]
) -> Result:
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(medium, Network):
        return solve(medium, axis=axis, **options, **({} if method is None else {"method": method}))
    from torchpore.networks.extract import extract_network  # slow to import, and rarely needed here

    assert method is not None
    return dataclasses.replace(solve(extract_network(medium, method=method), axis=axis, **options), method=method)
