"""The Stokes equations on a staggered grid, as a symmetric matrix with its preconditioner.

A vector has four rows over the nodes: the velocity on each voxel's lower face along axes 0, 1 and 2, and the pressure
less the uniform slope that drives the flow.
"""

import itertools

import numpy as np
import torch

from torchpore.core.errors import InputError
from torchpore.core.threads import in_threads
from torchpore.linalg.krylov import cg
from torchpore.linalg.laplacian import Coefficients
from torchpore.linalg.solve import Stop, solve
from torchpore.linalg.vectors import compiled, dot, zeros
from torchpore.transport import stencils
from torchpore.transport.domain import Domain
from torchpore.transport.viscous import Brinkman, FreeFaces, Viscous

_VISCOUS_SHARE = 0.5
"""The weight of the identity in the pressure's preconditioner. It changes the iterations and not the answer."""


class StokesSystem:
    """The matrix ``[[A, G], [Gᵀ, 0]]`` on a domain, where ``drag`` (ndim, nodes) adds to A's diagonal."""

    def __init__(self, domain: Domain, drag: torch.Tensor | None) -> None:
        self.domain, graph = domain, domain.graph
        self._slopes = np.sqrt(domain.weights[0, ::2]).tolist()
        self._active = np.zeros((4, graph.size), bool)
        self._active[3, :-1] = True
        if domain.open is not None:
            self._inlet, self._outlet = domain.layer(domain.open, 0), domain.layer(domain.open, -1)
            self._last = graph.neighbours[self._outlet, 2 * domain.open].astype(np.int64)  # just inside the outlet
            self._active[3, self._outlet] = False
            inner = np.concatenate([graph.neighbours[self._inlet, 2 * domain.open + 1], self._last])
            self._ends, self._inner = domain.tensor(np.concatenate([self._inlet, self._outlet])), domain.tensor(inner)

        # A is kept as second differences plus an excess that is exactly 0 away from walls. A rounded diagonal would
        # act there as a drag, which in float32 slows a channel 1,000 voxels wide by a percent.
        inside = float(domain.weights.sum(dtype=float))
        self._excess, self._mobility = zeros((2, 3, graph.size), domain.like)
        self._viscous: dict[int, Viscous | Brinkman] = {}
        free = None if drag is None or domain.micro is None else FreeFaces(domain, drag)
        for row, axis in enumerate(domain.axes):
            coefficients = self._momentum(axis, None if drag is None else drag[row].cpu().numpy())
            parts = domain, coefficients, self._mobility[axis]
            self._viscous[axis] = viscous = Viscous(*parts) if free is None else Brinkman(*parts, free)
            excess = torch.sub(viscous.diagonal, inside, out=self._excess[axis])
            torch.hardshrink(excess, 2 * inside * torch.finfo(excess.dtype).eps, out=excess)
            self._active[axis] = coefficients.active
        self._tables = domain.tensor(graph.neighbours), domain.tensor(self._active)
        self._darcy, self._resistance = domain.multigrid(self._continuity()), 1.0

    def force(self, axis: int) -> torch.Tensor:
        """The right-hand side's one row that is not zero, for a unit pressure gradient along an axis."""
        force = torch.sign(self._viscous[axis].diagonal, out=zeros(self.domain.graph.size, self.domain.like))
        if self.domain.open is not None:
            force[self._ends] = 0.5
        return force

    def multiply(self, x: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """Set ``out = M x``."""
        domain, axis, x, rows = self.domain, self.domain.open, x.view(4, -1), out.view(4, -1)
        if compiled(x):
            slopes = np.array(self._slopes, domain.dtype)
            matrix = domain.graph.neighbours, slopes, self._excess.numpy(), self._active
            in_threads(stencils.stokes, 0, domain.graph.size, matrix, x.numpy(), rows.numpy())
        else:
            self._multiply_with_torch(x, rows)
        if axis is not None:
            # A face at an end of the sample has half a cell, so only what acts along the axis counts in full.
            ends, inner, slope, count = self._ends, self._inner, self._slopes[axis], len(self._inlet)
            rise = torch.cat([x[3, ends[:count]], -x[3, inner[count:]]])
            along = slope**2 * (x[axis, ends] - x[axis, inner]) + slope * rise
            rows[axis, ends] = (rows[axis, ends] + along) / 2
        return out

    def precondition(self, v: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """Multigrid on each velocity. Pressure meets viscosity over short distances and Darcy's law over long ones."""
        v, rows = v.view(4, -1), out.view(4, -1)
        for axis, cycle in self._viscous.items():
            cycle(v[axis], rows[axis])
        self._darcy.precondition(v[3], rows[3]).mul_(self._resistance).add_(v[3], alpha=_VISCOUS_SHARE)
        return out

    def start(self, axis: int, force: torch.Tensor, x: torch.Tensor, work: torch.Tensor) -> None:
        """Fill the zeros ``x`` with the Darcy flow along an axis, which is close to the answer.

        The mobilities flatter narrow throats, a pinhole between large pores by tens of times. The viscous power of the
        Darcy flow tells by how much. That factor slows the flow, and weighs the pressure's preconditioner: without it
        the residual would hide an imbalance between such throats, and the iteration would stop early.
        """
        x[axis] = self._mobility[axis]
        self.multiply(x, work)
        power = float(dot(x[axis], force))
        x[axis] = 0
        solve(cg, self._darcy, work[3], Stop(residual=3e-4**0.5), "the Darcy flow", x=x[3], value=-power)
        self.multiply(x, work).neg_()
        if self.domain.open is not None:
            work[axis, self._ends] *= 2
        work[axis] += 1
        torch.mul(self._mobility, work[:3], out=x[:3])
        supplied, spent = float(dot(x[axis], force)), float(dot(x.view(-1), self.multiply(x, work).view(-1)))
        self._resistance = spent / supplied if spent > supplied > 0 else 1.0
        x[:3] /= self._resistance

    def _momentum(self, axis: int, drag: np.ndarray | None) -> Coefficients:
        """The viscous operator on one component of the velocity."""
        domain, graph, weights = self.domain, self.domain.graph, self.domain.weights[0]
        active, leak = graph.neighbours[:, 2 * axis] != graph.blank, np.empty(graph.size, domain.dtype)
        if domain.open == axis:
            active[self._inlet] = True
        elif domain.open is not None:
            active[self._outlet] = False
        in_threads(stencils.wall_drag, 0, graph.size, graph.neighbours, weights, axis, active, leak)
        if domain.open == axis:  # the flow continues unchanged beyond the ends
            leak[self._inlet] -= weights[2 * axis]
            leak[self._outlet] -= weights[2 * axis]
        elif domain.open is not None:  # and crosses them at right angles
            leak[self._last] += weights[2 * domain.open]
        if domain.boundary == "mirrored":  # a mirror plane has no friction
            for side, index in itertools.product(set(domain.axes) - {axis, domain.open}, (0, -1)):
                leak[domain.layer(side, index)] -= 2 * weights[2 * side]
            np.maximum(leak, 0, out=leak)
        if drag is not None:
            leak += drag
        if active.any() and leak.max(where=active, initial=0) < 1e-6:
            raise InputError(
                f"this medium has no solid to resist the flow, so with boundary={domain.boundary!r} its permeability "
                "is infinite: check which phase is pore, or use boundary='sealed' for an empty duct"
            )
        return Coefficients(graph, domain.weights, leak, active)

    def _continuity(self) -> Coefficients:
        """Darcy's operator ``Gᵀ k G`` with the faces' mobilities k."""
        domain, graph, mobility = self.domain, self.domain.graph, self._mobility.cpu().numpy()
        weights, leak = np.empty((graph.size, 6), domain.dtype), np.zeros(graph.size, domain.dtype)
        in_threads(stencils.darcy_weights, 0, graph.size, graph.neighbours, mobility, domain.weights[0], weights)
        if domain.open is None:
            anchors = domain.anchors()
            leak[anchors] = weights[anchors].sum(axis=1)
        else:
            leak[self._inlet] += 2 * weights[self._inlet, 2 * domain.open]
            leak[self._last] += 2 * weights[self._outlet, 2 * domain.open]
        return Coefficients(graph, weights, leak, self._active[3])

    def _multiply_with_torch(self, x: torch.Tensor, out: torch.Tensor) -> None:
        neighbours, active = self._tables
        forces, inflow = self._excess * x[:3], torch.zeros_like(x[3])
        for axis in self.domain.axes:
            slope = self._slopes[axis]
            below, above = (x.index_select(1, neighbours[:, 2 * axis + side]) for side in (0, 1))
            forces.add_(2 * x[:3] - below[:3] - above[:3], alpha=slope**2)
            forces[axis].add_(x[3] - below[3], alpha=slope)
            inflow.add_(x[axis] - above[axis], alpha=slope)
        torch.mul(forces, active[:3], out=out[:3])
        torch.mul(inflow, active[3], out=out[3])
