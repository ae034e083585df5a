"""Preconditioners for the viscous operator on one component of the velocity."""

import numpy as np
import torch

from torchpore.linalg.coarsening import coarsen
from torchpore.linalg.graph import subgraph
from torchpore.linalg.krylov import cg
from torchpore.linalg.laplacian import Coefficients
from torchpore.linalg.multigrid import Multigrid
from torchpore.linalg.solve import Stop, solve
from torchpore.linalg.vectors import zeros
from torchpore.transport.domain import Domain

_STIFF = 5
"""Where a face's drag is this many times its viscous couplings, Darcy's law alone preconditions it."""


class FreeFaces:
    """The nodes with a face that the drag (ndim, nodes) does not hold nearly still, as a graph of their own."""

    def __init__(self, domain: Domain, drag: torch.Tensor) -> None:
        self.limit = _STIFF * float(domain.weights.sum())
        self.nodes = np.append(np.flatnonzero((drag[:, :-1].amin(0) < self.limit).cpu().numpy()), domain.graph.blank)
        self.graph = subgraph(domain.graph, self.nodes)
        self.hierarchy = coarsen(self.graph, domain.nodes.shape, domain.steps)


class Viscous:
    """A V-cycle on every face. It fills ``mobility`` with the flow under a uniform force and no pressure."""

    def __init__(self, domain: Domain, matrix: Coefficients, mobility: torch.Tensor) -> None:
        self._cycle = Multigrid(matrix, domain.hierarchy, visits=1, boost=1.3, device=domain.like.device)
        self.diagonal = self._cycle.matrix.diagonal
        _fill_mobility(self._cycle, mobility)

    def __call__(self, b: torch.Tensor, x: torch.Tensor) -> None:
        """Set ``x`` to about ``A⁻¹ b``."""
        self._cycle.precondition(b, x)


class Brinkman:
    """As `Viscous`, with a cycle on the free faces alone. To it the others are walls, which coarse grids leave out."""

    def __init__(self, domain: Domain, matrix: Coefficients, mobility: torch.Tensor, free: FreeFaces) -> None:
        held = matrix.active & (matrix.leak >= free.limit)
        leak = matrix.leak[free.nodes] + held[matrix.graph.neighbours[free.nodes]] @ matrix.weights[0]
        part = Coefficients(free.graph, matrix.weights, leak, matrix.active[free.nodes] & ~held[free.nodes])
        self._cycle = Multigrid(part, free.hierarchy, visits=1, boost=1.3, device=domain.like.device)
        self._nodes, self._buffers = domain.tensor(free.nodes), zeros((2, free.graph.size), domain.like)
        self._darcy = domain.tensor(np.divide(1, matrix.leak, out=np.zeros_like(matrix.leak), where=held))
        self.diagonal = domain.tensor(matrix.diagonal())
        mobility.copy_(self._darcy).index_add_(0, self._nodes, _fill_mobility(self._cycle, self._buffers[1]))

    def __call__(self, b: torch.Tensor, x: torch.Tensor) -> None:
        """Set ``x`` to about ``A⁻¹ b``."""
        rhs, solution = self._buffers
        self._cycle.precondition(torch.index_select(b, 0, self._nodes, out=rhs), solution)
        torch.mul(b, self._darcy, out=x).index_add_(0, self._nodes, solution)


def _fill_mobility(cycle: Multigrid, x: torch.Tensor) -> torch.Tensor:
    solve(cg, cycle, cycle.matrix.diagonal.sign(), Stop(residual=0.1**0.5), "the mobilities", x=x)
    return torch.maximum(x, cycle.matrix.inverse, out=x)
