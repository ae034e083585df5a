"""The full permeability and conductivity tensors."""

import dataclasses
from typing import Any

import torch

from torchpore.core.batch import batched
from torchpore.core.errors import InputError, warn
from torchpore.core.medium import Medium, MediumLike, as_medium
from torchpore.core.results import ConductivityTensor, PermeabilityTensor
from torchpore.transport.conduction import Conduction
from torchpore.transport.domain import check_boundary
from torchpore.transport.microporous import Property, check_conductivity, check_permeability, chosen_dtype
from torchpore.transport.refinement import check_flow_refine, check_refine, extrapolate, refined_values
from torchpore.transport.settings import Settings, check_settings, needs_gradient
from torchpore.transport.stokes import Flow
from torchpore.transport.traced import traced_solve

Solver = type[Flow] | type[Conduction]
_LEAST_DETERMINANT = 0.25  # below it, the solves' mean gradients point too nearly the same way


@batched
@traced_solve(length_power=2)
def permeability_tensor(
    medium: MediumLike,
    *,
    refine: int = 1,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    dtype: torch.dtype | None = None,
    micro_permeability: Property = None,
) -> PermeabilityTensor:
    """The permeability tensor and its principal axes, from one Stokes flow along each axis.

    Parameters
    ----------
    medium : Medium or array, 2-D or 3-D
        A periodic medium is solved as a cell of an infinite rock; if it is soft, the tensor is differentiable. Any
        other is solved between mirror planes, so that it gets no seam, and the tensor relates the mean flow to the
        mean pressure gradient within the sample itself.
    refine, tolerance, max_iterations, dtype, micro_permeability
        As for `permeability`.

    Returns
    -------
    PermeabilityTensor
        The symmetric tensor (ndim, ndim), with its principal values and axes.

    References
    ----------
    Durlofsky (1991), Numerical calculation of equivalent grid block permeability tensors for heterogeneous porous
    media.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> i, j = np.indices((16, 16))
    >>> tensor = tp.permeability_tensor(tp.Medium((i - j) % 16 < 8, periodic=True))
    >>> tensor.principal_axes[0]
    tensor([0.7071, 0.7071])
    """
    medium = as_medium(medium)
    check_flow_refine(medium, refine)
    micro, dtype = check_permeability(medium, micro_permeability), chosen_dtype(dtype, micro_permeability)
    fields = _fields(Flow, medium, micro, refine, tolerance, max_iterations, dtype)
    return PermeabilityTensor(**fields, unit=f"{medium.unit}²")


@batched
@traced_solve(length_power=0)
def conductivity_tensor(
    medium: MediumLike,
    *,
    refine: int = 1,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    dtype: torch.dtype | None = None,
    micro_formation_factor: Property = None,
) -> ConductivityTensor:
    """The tensor of the saturated rock's conductivity over the fluid's, and its principal axes.

    Parameters
    ----------
    medium, refine, tolerance, max_iterations, dtype
        As for `permeability_tensor`.
    micro_formation_factor
        As for `formation_factor`.

    Returns
    -------
    ConductivityTensor
        The symmetric tensor (ndim, ndim), with its principal axes and the formation factor along each.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> layers = np.indices((8, 8))[1] < 2
    >>> tp.conductivity_tensor(tp.Medium(layers, periodic=True)).formation_factors
    tensor([4., inf])
    """
    medium = as_medium(medium)
    micro, dtype = check_conductivity(medium, micro_formation_factor), chosen_dtype(dtype, micro_formation_factor)
    return ConductivityTensor(**_fields(Conduction, medium, micro, refine, tolerance, max_iterations, dtype))


def _fields(
    solver: Solver,
    medium: Medium,
    micro: torch.Tensor | None,
    refine: int,
    tolerance: float | None,
    max_iterations: int | None,
    dtype: torch.dtype | None,
) -> dict[str, Any]:
    if medium.masked:
        raise InputError("a tensor needs a sample that fills its box, and this one is masked: crop to a box inside it")
    boundary, refine = check_boundary(medium, "periodic"), check_refine(refine)
    if boundary == "mirrored" and needs_gradient(medium, micro):
        raise InputError(
            "a tensor is differentiable only for a periodic medium: mark it periodic=True, detach it, or take "
            "gradients through permeability or formation_factor along each axis"
        )
    # Between mirrors the tensor is read from the fields, which must then converge as well.
    settings = check_settings(medium, dtype, tolerance, max_iterations, boundary == "mirrored", micro)
    solve = _periodic if medium.periodic else _mirrored
    value, percolates, iterations = solve(solver, medium, settings)
    value = value.to(settings.dtype)
    fields = {"value": value, "percolates": percolates, "iterations": iterations, "boundary": boundary}
    if refine == 1:
        return fields
    settings = dataclasses.replace(settings, strict=not medium.periodic)
    values = refined_values(medium, settings, refine, value, lambda *fine: solve(solver, *fine)[0])
    return fields | {"refined": values, "extrapolated": extrapolate(values)}


def _periodic(solver: Solver, medium: Medium, settings: Settings) -> tuple[torch.Tensor, tuple[bool, ...], int]:
    solved = solver(medium, "periodic", range(medium.ndim), settings)
    return solved.value, tuple(map(solved.domain.crosses, solved.domain.axes)), solved.iterations


def _mirrored(solver: Solver, medium: Medium, settings: Settings) -> tuple[torch.Tensor, tuple[bool, ...], int]:
    """Mirror planes turn a slanted flow into a sideways gradient; measuring both recovers the slant."""

    def means(axis: int) -> tuple[torch.Tensor, torch.Tensor, bool, int]:
        solved = solver(medium, "mirrored", [axis], settings)
        gradient = solved.domain.mean_gradient(solved.deviations[0])
        return solved.mean_flux(), gradient, solved.percolates, solved.iterations

    fluxes, gradients, percolates, iterations = zip(*map(means, range(medium.ndim)), strict=True)
    open_ = torch.tensor(percolates, device=medium.device)
    both = open_ & open_[:, None]
    flux = torch.stack(fluxes) * both
    gradient = torch.where(both, torch.stack(gradients), torch.eye(medium.ndim).to(flux))
    if torch.linalg.det(gradient) > _LEAST_DETERMINANT:
        value = torch.linalg.solve(gradient, flux)
        value = (value + value.T) / 2
        if torch.linalg.eigvalsh(value)[0] >= -settings.tolerance * value.trace():
            return value, percolates, sum(iterations)
    warn(
        "this sample has too few flow paths to show the direction of its principal axes, so only the tensor's diagonal "
        "is given: use a larger volume, or periodic=True if it is a periodic cell"
    )
    return torch.diag(flux.diagonal()), percolates, sum(iterations)
