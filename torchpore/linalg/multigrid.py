"""Aggregation multigrid: a symmetric positive definite approximation to the inverse of a Laplacian."""

import itertools
from collections.abc import Sequence

import numpy as np
import torch

from torchpore.linalg import kernels
from torchpore.linalg.coarsening import DIRECT_SIZE, Coarsening
from torchpore.linalg.laplacian import Coefficients, Laplacian, on_device
from torchpore.linalg.vectors import compiled, in_threads, zeros


class Multigrid:
    """One cycle on ``A x = b`` from ``x = 0``: a Gauss–Seidel sweep by colours, the coarse grid, the sweep reversed.

    Parameters
    ----------
    coefficients : Coefficients
        The matrix. Each of its clusters needs a leak somewhere.
    steps : sequence of Coarsening
        From `coarsen` on the same graph.
    visits : int
        1 for a V-cycle, 2 for a W-cycle.
    boost : float
        The factor on each coarse correction, below 2. Piecewise constant functions overstate a smooth error's energy.

    References
    ----------
    Braess (1995), Towards algebraic multigrid for elliptic problems of second order.
    """

    def __init__(
        self,
        coefficients: Coefficients,
        steps: Sequence[Coarsening],
        *,
        visits: int = 2,
        boost: float = 1.7,
        device: torch.device | str = "cpu",
    ) -> None:
        self.matrix = matrix = Laplacian(coefficients, device)
        self._sweep = list(itertools.pairwise(matrix.colours))
        self._visits, self._boost = visits, boost
        self._scratch = zeros(matrix.size, matrix.diagonal)
        self._coarse = self._direct = None
        if steps:
            self._coarse = Multigrid(
                coefficients.coarsened(steps[0]), steps[1:], visits=visits, boost=boost, device=device
            )
            self._parent, self._parent_tensor = steps[0].parent, on_device(steps[0].parent, device)
            self._buffers = zeros((4, steps[0].graph.size), matrix.diagonal).unbind()
            # A second visit is affordable only where the grid shrinks faster than the visits grow.
            self._twice = visits > 1 and len(steps) > 1 and (len(steps) < 5 or 2.5 * steps[0].graph.size < matrix.size)
        elif matrix.size <= DIRECT_SIZE:
            self._direct = on_device(_inverse(coefficients.dense()).astype(coefficients.leak.dtype), device)

    def __call__(self, b: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        """Set ``x`` to about ``A⁻¹ b``, and return it. ``x`` must hold 0 at the blank."""
        matrix, sweep = self.matrix, self._sweep
        if self._direct is not None:
            return torch.mv(self._direct, b, out=x)
        if self._coarse is None:  # no edges are left
            return torch.mul(b, matrix.inverse, out=x)
        first, last = sweep[0][1], sweep[-1][0]
        torch.mul(b[:first], matrix.inverse[:first], out=x[:first])
        if len(sweep) > 2:
            x[first:].zero_()
        for start, stop in sweep[1:]:
            matrix.relax(start, stop, b, x, x)

        # The last colour has no residual, and the sweep back overwrites it, so the transfers leave it out.
        matrix.relax(0, last, b, x, self._scratch)
        residual, correction, remainder, second = self._buffers
        self._restrict(last, x, residual.zero_())
        self._coarse(residual, correction)
        if self._twice:
            torch.sub(residual, self._coarse.matrix.multiply(correction, remainder), out=remainder)
            correction += self._coarse(remainder, second)
        self._prolong(last, correction.mul_(self._boost), x)

        for start, stop in reversed(sweep):
            matrix.relax(start, stop, b, x, x)
        return x

    def _restrict(self, stop: int, x: torch.Tensor, coarse: torch.Tensor) -> None:
        diagonal, relaxed = self.matrix.diagonal, self._scratch
        if compiled(x):
            kernels.restrict(stop, self._parent, diagonal.numpy(), relaxed.numpy(), x.numpy(), coarse.numpy())
        else:
            coarse.index_add_(0, self._parent_tensor[:stop], relaxed[:stop].sub_(x[:stop]).mul_(diagonal[:stop]))

    def _prolong(self, stop: int, coarse: torch.Tensor, x: torch.Tensor) -> None:
        diagonal = self.matrix.diagonal
        if compiled(x):
            in_threads(kernels.prolong, 0, stop, self._parent, diagonal.numpy(), coarse.numpy(), x.numpy())
        else:
            x[:stop].add_(coarse.index_select(0, self._parent_tensor[:stop]).mul_(diagonal[:stop] > 0))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse on the rows that are not empty. Scaling by the diagonal keeps high contrast harmless."""
    diagonal = matrix.diagonal()
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(matrix)), where=diagonal > 0)
    scales = np.outer(scale, scale)
    return np.linalg.inv(matrix * scales + np.diag((diagonal == 0) + 1e-12)) * scales
