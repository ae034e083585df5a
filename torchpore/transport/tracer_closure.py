"""The dispersion tensor from the convection–diffusion closure problem."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import torch

from torchpore.linalg.coarsening import coarsen
from torchpore.linalg.krylov import bicgstab
from torchpore.linalg.laplacian import Laplacian
from torchpore.linalg.multigrid import Multigrid
from torchpore.linalg.solve import Stop, solve
from torchpore.transport.tracer_flow import TracerFlow


class Closure:
    """``u·∇χ − ∇²χ = ū`` for ``χ = x + b``, with ``b`` periodic and no flux through walls; the diffusivity is 1.

    Convection is by central differences plus a fourth-difference damping, which together are the third-order upwind
    scheme in open pores. Neither acts as a diffusivity. First-order upwinding, which does, only preconditions.

    References
    ----------
    Brenner (1980), Dispersion resulting from flow through spatially periodic porous media.
    """

    def __init__(self, flow: TracerFlow, speed: float) -> None:
        self._flow, self._speed, domain, graph = flow, speed, flow.domain, flow.graph
        outflow = flow.velocity * (speed * np.tile([-0.5, 0.5], 3) / np.repeat(flow.steps, 2))
        open_faces = flow.neighbours != graph.blank
        self._weights = (domain.weights - outflow) * open_faces
        leak = domain.like.new_zeros(graph.size).index_fill_(0, domain.anchors, 1 + speed)
        self._central, upwind = (
            Laplacian(dataclasses.replace(graph, weights=domain.tensor(weights)), leak)
            for weights in (self._weights, np.hypot(domain.weights, outflow) - outflow)
        )
        levels = coarsen(upwind, domain.blocks, groups=domain.aggregates)
        # Enlarging the coarse correction suits diffusion, and is unstable for convection.
        self._cycle = Multigrid(upwind.graph, upwind.diagonal(), levels, [(2, 1 + 0.5 / (1 + speed / 3))])
        self._lines = []
        for axis in domain.axes:
            sides = slice(2 * axis, 2 * axis + 2)
            damping = np.abs(np.diff(outflow[:, sides])[:, 0]) / 12 * open_faces[:, sides].all(1)
            below, above = graph.neighbours[:, sides].T.contiguous()
            self._lines.append((below, above, domain.tensor(damping)))

    def solve(self, axes: Sequence[int], stop: Stop) -> tuple[torch.Tensor, int]:
        """The tensor's entries between some axes, as the mean dissipation of χ, and the iterations taken."""
        flow, domain = self._flow, self._flow.domain
        fields, iterations = [], 0
        for axis in axes:
            slope = flow.steps[axis] * (self._weights[:, 2 * axis + 1] - self._weights[:, 2 * axis])
            source = self._speed * flow.drift[flow.cluster, axis] + slope
            source[-1] = 0
            # A source that is all rounding error, as along a straight duct at rest, needs no solve.
            scale = max(float(np.square(source).sum()), 1e-18)
            field, count, _ = solve(bicgstab, self, domain.tensor(source), stop, "the closure problem", value=scale)
            fields.append(field)
            iterations += count
        b = torch.stack(fields)
        tensor = b.new_zeros((len(axes), len(axes)))
        for axis, (below, above, damping) in zip(domain.axes, self._lines, strict=True):
            rise = b.index_select(1, above) - b
            bend = rise + b.index_select(1, below) - b
            unit = b.new_tensor([[along == axis] for along in axes])
            gradient = (rise / flow.steps[axis] + unit) * (above != flow.graph.blank)
            tensor += gradient @ gradient.T + (bend * damping) @ bend.T
        return tensor / flow.graph.blank, iterations

    def multiply(self, x: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """The third-order scheme."""
        self._central.multiply(x, out)
        for below, above, damping in self._lines:
            bend = x.index_select(0, below).add_(x.index_select(0, above)).sub_(x, alpha=2).mul_(damping)
            out.add_(bend.index_select(0, below)).add_(bend.index_select(0, above)).sub_(bend, alpha=2)
        return out

    def precondition(self, residual: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """A cycle on the first-order scheme."""
        return self._cycle.precondition(residual, out)
