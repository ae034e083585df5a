"""Aggregation multigrid: a symmetric positive definite approximation to the inverse of a Laplacian."""

import itertools
from collections.abc import Sequence

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import splu

from torchpore.core.threads import in_threads
from torchpore.linalg import kernels
from torchpore.linalg.coarsening import DIRECT_SIZE, Coarsening
from torchpore.linalg.laplacian import Coefficients, Laplacian, on_device
from torchpore.linalg.vectors import compiled, zeros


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
    repeated : bool
        Whether a finer grid visits this one twice, which is positive definite only if the boosts here do not compound.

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
        boost: float = 1.8,
        device: torch.device | str = "cpu",
        repeated: bool = False,
    ) -> None:
        self.matrix = matrix = Laplacian(coefficients, device)
        self._sweep = list(itertools.pairwise(matrix.colours))
        self._scratch = zeros(matrix.size, matrix.diagonal)
        self._coarse: Multigrid | None = None
        self._direct: _Direct | None = None
        if steps:
            # A second visit is affordable only where the grid shrinks faster than the visits grow.
            self._twice = visits > 1 and len(steps) > 1 and (len(steps) < 5 or 2.5 * steps[0].graph.size < matrix.size)
            self._boost = 1 if repeated and not self._twice and len(steps) > 1 else boost
            coarse, repeated = coefficients.coarsened(steps[0]), repeated or self._twice
            self._coarse = Multigrid(coarse, steps[1:], visits=visits, boost=boost, device=device, repeated=repeated)
            self._parent, self._parent_tensor = steps[0].parent, on_device(steps[0].parent, device)
            self._buffers = zeros((4, steps[0].graph.size), matrix.diagonal).unbind()
        elif matrix.size <= DIRECT_SIZE:
            self._direct = _Direct(coefficients)

    def multiply(self, x: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """Set ``out = A x``."""
        return self.matrix.multiply(x, out)

    def precondition(self, b: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        """Set ``x`` to about ``A⁻¹ b``, and return it. ``x`` must hold 0 at the blank."""
        matrix, sweep = self.matrix, self._sweep
        if self._direct is not None:
            return self._direct(b, x)
        if self._coarse is None:  # no strong edges are left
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
        self._coarse.precondition(residual, correction)
        if self._twice:
            torch.sub(residual, self._coarse.multiply(correction, remainder), out=remainder)
            correction += self._coarse.precondition(remainder, second)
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


class _Direct:
    """The exact inverse on the coarsest graph: sparse factors on the CPU, and a dense matrix for torch ops."""

    def __init__(self, coefficients: Coefficients) -> None:
        matrix = coefficients.to_sparse()
        self._active = matrix.diagonal() > 0
        matrix = matrix + sparse.diags_array(~self._active + 1e-13 * matrix.diagonal())
        self._factors = splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        self._dense: torch.Tensor | None = None

    def __call__(self, b: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        if compiled(x):
            x.numpy()[:] = self._factors.solve(b.numpy().astype(float) * self._active)
            return x
        if self._dense is None:
            self._dense = torch.from_numpy(self._factors.solve(np.diag(self._active * 1.0))).to(x)
        return torch.mv(self._dense, b, out=x)
