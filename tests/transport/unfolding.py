"""A medium and its flow unfolded into a periodic cell, to check mirror planes against."""

import torch

from torchpore.core.arguments import check_axis
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium
from torchpore.transport.domain import check_boundary
from torchpore.transport.settings import check_settings
from torchpore.transport.stokes import Flow


def mirror(medium: Medium) -> Medium:
    """A periodic cell twice as long along every axis, made by reflecting the medium."""
    pore = medium.pore
    for axis in range(medium.ndim):
        pore = torch.cat([pore, pore.flip(axis)], axis)
    return Medium(pore, medium.spacing, periodic=True, normal=medium.normal)


def periodic_flow(
    medium: Medium,
    axis: int,
    *,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    dtype: torch.dtype | None = None,
) -> tuple[Medium, torch.Tensor]:
    """A periodic cell and its velocities (ndim, *cell.shape) on each voxel's lower faces.

    The viscosity and the fall in pressure per length along ``axis`` are 1. A medium that is not periodic is solved
    between mirror planes, and then unfolded into the cell `mirror` gives.
    """
    axis, boundary = check_axis(axis, medium.ndim), check_boundary(medium, "periodic")
    settings = check_settings(medium, dtype, tolerance, max_iterations, fields=True)
    if not medium.periodic:
        size = 1.5 * medium.ndim * 2**medium.ndim * medium.pore.numel() * settings.dtype.itemsize
        require_memory(size, "the flow in the mirrored cell", "crop the volume", device=medium.device)
    with torch.no_grad():
        flow = Flow(medium, boundary, [axis], settings)
    lower = flow.face_velocity(0)
    if medium.periodic:
        return medium, lower
    upper, components = flow.face_velocity(1), []
    for component, velocity in enumerate(lower):
        for across in [component, *(set(range(medium.ndim)) - {component})]:
            image = upper[component] if across == component else velocity
            even = (across == component) == (across == axis)
            velocity = torch.cat([velocity, image.flip(across) * (1 if even else -1)], across)
        components.append(velocity)
    return mirror(medium), torch.stack(components)
