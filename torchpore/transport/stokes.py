"""Stokes flow in the open pores and Darcy–Brinkman flow in the microporous phase, by preconditioned MINRES."""

from collections.abc import Sequence

import torch

from torchpore.core.medium import Medium
from torchpore.linalg.implicit import stationary
from torchpore.linalg.krylov import minres
from torchpore.linalg.solve import solve
from torchpore.linalg.vectors import dot, zeros
from torchpore.transport.domain import Domain
from torchpore.transport.microporous import check_resolved, wall_share
from torchpore.transport.settings import Settings
from torchpore.transport.stokes_system import StokesSystem

_FLOOR = 1e-4
_TIGHT = 1e-3  # voxel²
_FAINTEST = 1e-14  # voxel²


class Flow:
    """The solutions for a unit viscosity and a unit fall in pressure per length along each of ``axes``.

    Attributes
    ----------
    value : float64 tensor (axes, axes)
        The permeability, in the square of the medium's unit.
    solutions : tensor (axes, 4, nodes)
        Velocities and pressure as `StokesSystem` holds them, in the domain's units. Along a single axis they are
        kept only if the settings are strict.
    deviations : tensor (axes, nodes)
        Each pressure less the uniform slope that drives it.
    """

    def __init__(self, medium: Medium, boundary: str, axes: Sequence[int], settings: Settings) -> None:
        area = min(medium.steps) ** 2
        words, dtype = 26 + 12 * (settings.strict or len(axes) > 1) + 4 * len(axes), settings.precision(area)
        micro = None if settings.micro is None else settings.micro / area
        self.domain = domain = Domain(
            medium, boundary, axes, dtype, micro=micro, floor=_FLOOR, ghosts=True, words=words
        )
        self.percolates, self.iterations = not domain.empty, 0
        self.solutions = zeros((len(axes), 4, domain.graph.size), domain.like)
        drag = None if domain.fraction is None else self._drag(domain.fraction)
        value = domain.like.new_zeros((len(axes), len(axes)), dtype=torch.float64)
        if self.percolates:
            with torch.no_grad():
                self._solve(StokesSystem(domain, None if drag is None else drag.detach()), settings, value)
            check_resolved(domain.micro, value, _FAINTEST, f"micro_permeability is below {_FAINTEST:g} voxel²")
        self.deviations = self.solutions[:, 3]
        if drag is not None and drag.requires_grad:
            speeds = self.solutions[:, domain.axes[0] : 3] / domain.volume**0.5
            for index in () if domain.open is None else (0, -1):
                speeds[:, axes[0], domain.layer(domain.drives[0], index)] *= 0.5**0.5
            value = stationary(value, -drag.flatten(), speeds.flatten(1))
        self.value = value * domain.unit_length**2

    def face_velocity(self, side: int) -> torch.Tensor:
        """The first solution's velocity on each voxel's lower (``side=0``) or upper (1) faces: (ndim, *shape)."""
        return self.domain.to_grid(self._faces(side).mul_(self.domain.unit_length**2))

    def velocity(self) -> torch.Tensor:
        """The first solution's velocity at voxel centres: (ndim, *shape)."""
        centres = self._faces(1).add_(self.solutions[0, self.domain.axes[0] : 3])
        return self.domain.to_grid(centres.mul_(self.domain.unit_length**2 / 2))

    def pressure(self) -> torch.Tensor:
        """The first solution's pressure, which falls to 0 at the outlet; 0 off the flowing clusters."""
        domain = self.domain
        nodes = domain.ramp(domain.drives[0]).add_(domain.centred(self.deviations[0]))
        return domain.to_grid(nodes.mul_(domain.unit_length))

    def mean_flux(self) -> torch.Tensor:
        """The velocity of the first solution, averaged over the sample: (ndim,)."""
        domain = self.domain
        mean = self.solutions[0, domain.axes[0] : 3].sum(1, dtype=torch.float64) * domain.unit_length**2 / domain.volume
        mean[domain.axes.index(domain.drives[0])] = self.value.detach()[0, 0]
        return mean

    def _faces(self, side: int) -> torch.Tensor:
        domain, lower = self.domain, self.solutions[0, self.domain.axes[0] : 3]
        faces, neighbours = zeros(lower.shape, lower), domain.graph.neighbours
        if side == 0:
            return faces.copy_(lower)
        for out, row, axis in zip(faces, lower, domain.axes, strict=True):
            torch.index_select(row, 0, neighbours[:, 2 * axis + 1], out=out)
        return faces

    def _solve(self, system: StokesSystem, settings: Settings, value: torch.Tensor) -> None:
        domain = self.domain
        flows, resistances = system.start()
        residual = zeros(flows.shape[1:], flows)

        def flux(a: int, b: int) -> torch.Tensor:
            """``fᵦ·xₐ + xᵦ·rₐ``, given the residual rₐ. Its error is of second order."""
            return system.work(flows[a])[domain.drives[b]] + dot(flows[b].view(-1), residual.view(-1))

        for a, axis in enumerate(domain.drives):
            if not domain.crosses(axis):
                continue
            system.resistance = resistances[a]
            system.residual(flows[a], residual, axis)
            start = float(flux(a, a))
            # Open pores spend little of a tight rock's power, so their velocities need a smaller residual.
            share = 1 if domain.micro is None else min(max(abs(start) / domain.volume / _TIGHT, 1e-12), 1) ** 0.5
            if len(flows) == 1 and not settings.strict and settings.tolerance > 500 * torch.finfo(flows.dtype).eps:
                flows = flows.new_empty((1, 0, flows.shape[2]))  # the method's own account of the value is enough
            found = solve(
                minres, system, residual.view(-1), settings.stop(share), "flow", x=flows[a].view(-1), value=start
            )
            self.iterations += found.iterations
            if not flows.numel():
                value[a, a] = (start + float(found.gain)) / domain.volume
                continue
            system.residual(flows[a], residual, axis)
            for b in range(a + 1):
                if domain.crosses(domain.drives[b]):
                    value[a, b] = value[b, a] = flux(a, b) / domain.volume
        self.solutions = flows.mT

    def _drag(self, fraction: torch.Tensor) -> torch.Tensor:
        """What partly solid and microporous voxels add to the drag on each lower face: (ndim, nodes).

        A voxel resists the flow within it, without bound as it closes, and it is a partial wall to the flow beside it.
        A microporous rest adds its permeability to the voxel's, and what seeps through that feels no such wall.
        """
        domain = self.domain
        neighbours = domain.graph.neighbours
        micro, solid = domain.micro, (1 - fraction).square()
        whole = fraction.square() if micro is None else fraction.square() + micro * solid
        within, exposed, beside = solid / whole, fraction.square() / whole, {}
        by_step = {step: solid if micro is None else solid * wall_share(micro / step**2) for step in set(domain.steps)}
        for axis in domain.axes:
            wall = by_step[domain.steps[axis]]
            walls = wall.index_select(0, neighbours[:, 2 * axis]) + wall.index_select(0, neighbours[:, 2 * axis + 1])
            # Beyond a mirror plane lies the voxel itself. At the outlet, the repeated slice already stands for it.
            for index in (0,) if axis == domain.open else (0, -1) if domain.boundary == "mirrored" else ():
                nodes = domain.layer(axis, index)
                walls = walls.index_add(0, nodes, wall[nodes])
            beside[axis] = exposed * walls / domain.steps[axis] ** 2
        rows = []
        for axis in domain.axes:
            own, lower = within + sum(beside[other] for other in domain.axes if other != axis), neighbours[:, 2 * axis]
            rows.append((own + torch.where(lower == domain.graph.blank, own, own.index_select(0, lower))) / 2)
        return torch.stack(rows)
