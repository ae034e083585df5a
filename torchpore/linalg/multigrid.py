"""Aggregation multigrid: a symmetric positive definite approximation to the inverse of a Laplacian."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import torch
from scipy import sparse
from scipy.sparse.linalg import splu

from torchpore.linalg import kernels
from torchpore.linalg.coarsening import Coarse
from torchpore.linalg.graph import Graph
from torchpore.linalg.laplacian import Laplacian
from torchpore.linalg.sparse import assembled, beside, csr, product, starts
from torchpore.linalg.vectors import NUMPY_DTYPES, add_scaled, compiled, plain, run, zeros

Schedule = Sequence[tuple[int, float]]
W_CYCLE = ((2, 1.8),)
_DAMPING = 0.85
_SHIFT = 1e-13
"""On the coarsest diagonal: it keeps a cluster that hangs by a vanishing edge from making the matrix singular."""


class Multigrid:
    """One cycle on ``A x = b`` from ``x = 0``: a Gauss–Seidel sweep by colours, the coarse grids, the sweep reversed.

    Parameters
    ----------
    graph : Graph
        A grid, whose weights are the matrix's entries off the diagonal, negated.
    diagonal : tensor (size,) or (size, 4)
        The matrix's diagonal less ``shift``, and infinite at the nodes that are no unknowns.
    levels : sequence of Coarse
        From `coarsen`. Each cluster needs a leak somewhere.
    schedule : sequence of pairs
        For each coarse level, its visits (2 makes a W-cycle) and the factor on its correction, which is below 2:
        piecewise constant functions overstate a smooth error's energy. The last pair serves all the lower levels.
    limit : float
        The coarse grids leave out the unknowns whose ``diagonal`` is no less.

    References
    ----------
    Braess (1995), Towards algebraic multigrid for elliptic problems of second order.
    """

    def __init__(
        self,
        graph: Graph,
        diagonal: torch.Tensor,
        levels: Sequence[Coarse],
        schedule: Schedule = W_CYCLE,
        *,
        shift: float = 0,
        limit: float = math.inf,
    ) -> None:
        self._graph, self._diagonal, self._groups = graph, diagonal, levels[0].groups
        self._coarse = _Level(levels, graph.size, schedule)
        self._sweep, self._shift, self._limit = list(itertools.pairwise(graph.colours)), shift, limit

    def precondition(self, b: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        """Set ``x`` to about ``A⁻¹ b``, and return it. ``x`` must hold 0 at the blank."""
        if not compiled(x):
            return self._precondition_with_torch(b, x)
        edges, sweep, groups, number = self._graph.arrays, self._sweep, self._groups, NUMPY_DTYPES[x.dtype]
        diagonal, shift, limit = plain(self._diagonal), number(self._shift), number(self._limit)
        run(kernels.divide, *sweep[0], diagonal, shift, b, x)
        if len(sweep) > 2:
            plain(x)[sweep[0][1] :] = 0
        for colour in sweep[1:]:
            run(kernels.relax, *colour, edges, diagonal, shift, b, x)
        # The last colour has no residual, and the sweep back overwrites it, so the transfers leave it out.
        last, residual = sweep[-1][0], self._coarse.rhs(b)
        run(kernels.restrict_swept, 0, len(residual), groups.arrays, edges, (last, diagonal, limit), x, residual)
        correction = number(self._coarse.boost), self._coarse(residual)
        run(kernels.prolong, 0, last, groups.parent, diagonal, limit, *correction, x)
        for colour in reversed(sweep):
            run(kernels.relax, *colour, edges, diagonal, shift, b, x)
        return x

    def _precondition_with_torch(self, b: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        colours, (later, gather, free, inverse) = self._matrices
        inverse = beside(inverse, x)
        torch.mul(b, inverse, out=x)
        if len(colours) > 2:
            x[colours[0][0].stop :].zero_()
        for nodes, rows in colours[1:]:
            torch.mul(product(rows, x, b[nodes]), inverse[nodes], out=x[nodes])
        correction = self._coarse(product(gather, product(later, x).mul_(beside(free, x))))
        x.addcmul_(correction.index_select(0, self._groups.parent), beside(free, x), value=self._coarse.boost)
        for nodes, rows in reversed(colours):
            torch.mul(product(rows, x, b[nodes]), inverse[nodes], out=x[nodes])
        return x

    @functools.cached_property
    def _matrices(self) -> tuple[list[tuple[slice, torch.Tensor]], tuple[torch.Tensor, ...]]:
        """The rows of each colour; the edges to later nodes, the sums over groups, 1 where those count, 1/diagonal."""
        (first, rows, columns, weights), size = self._graph.edges, self._graph.size
        bounds, colours = itertools.pairwise(first[list(self._graph.colours)].tolist()), []
        for (start, stop), (low, high) in zip(self._sweep, bounds, strict=True):
            matrix = csr(first[start : stop + 1] - low, columns[low:high], weights[low:high], size)
            colours.append((slice(start, stop), matrix))
        up = (columns > rows).nonzero()[:, 0]
        later = csr(starts(rows[up], size), columns[up], weights[up], size)
        free, inverse = (self._diagonal < self._limit).to(weights.dtype), (self._diagonal + self._shift).reciprocal_()
        gather = csr(self._groups.bounds, self._groups.members, weights.new_ones(size), size)
        return colours, (later, gather, free, inverse)


class _Level:
    """The first of some coarse levels: a damped Jacobi step before and after the next, or an exact inverse.

    ``finer`` is the size of the level above, and ``repeated`` whether any above is visited twice, which is positive
    definite only if the boosts below it do not compound.
    """

    def __init__(self, levels: Sequence[Coarse], finer: int, schedule: Schedule, repeated: bool = False) -> None:
        (visits, boost), lower = schedule[0], schedule[1:] or schedule
        (_, self._matrix, diagonal, direct), size = levels[0], len(levels[0].diagonal)
        # A second visit is affordable only where the grid shrinks faster than the visits grow.
        self._twice = visits > 1 and not direct and (len(levels) < 5 or 2.5 * size < finer)
        self.boost = 1 if repeated and not self._twice and not direct else boost
        """What the level above should multiply this one's result by."""
        self._diagonal, self._exact = diagonal / _DAMPING, _exact_solver(self._matrix) if direct else None
        self._next = _Level(levels[1:], size, lower, repeated or self._twice) if levels[1:] else None
        self._groups = levels[1].groups if levels[1:] else None
        self._buffers: tuple[torch.Tensor, ...] = ()

    def rhs(self, like: torch.Tensor) -> torch.Tensor:
        """A vector of this level, with the lanes of ``like``, to put a right-hand side in."""
        return self._work(like)[0]

    def __call__(self, b: torch.Tensor) -> torch.Tensor:
        """About ``A⁻¹ b``, in a vector that the next call overwrites. ``b`` is used up."""
        _, x, work, *more = self._work(b)
        if self._exact is not None:
            return x.copy_(self._exact(b.double()))
        cycle = self._cycle if compiled(b) else self._cycle_with_torch
        cycle(b, x, work)
        if self._twice:
            cycle(add_scaled(b, -1, self._matrix.multiply(x, work), b), more[0], work)
            add_scaled(x, 1, more[0], x)
        return x

    def _work(self, like: torch.Tensor) -> tuple[torch.Tensor, ...]:
        if not self._buffers or self._buffers[0].ndim != like.ndim:
            self._buffers = zeros((3 + self._twice, len(self._diagonal), *like.shape[1:]), like).unbind()
            self._matrices = [] if compiled(like) or self._exact else self._operators(like[0].numel())
        return self._buffers

    def _cycle(self, b: torch.Tensor, out: torch.Tensor, x: torch.Tensor) -> None:
        edges, size, number = self._matrix.graph.arrays, len(b), NUMPY_DTYPES[b.dtype]
        keep, diagonal, arrays = number(1 - _DAMPING), plain(self._diagonal), (plain(b), plain(x))
        run(kernels.divide, 0, size, diagonal, number(0), *arrays)
        if self._next is not None and self._groups is not None:
            groups, residual = self._groups, self._next.rhs(b)
            run(kernels.residual, 0, size, edges, keep, *arrays, out)
            run(kernels.restrict, 0, len(residual), groups.arrays, out, residual)
            correction = number(self._next.boost), self._next(residual)
            run(kernels.prolong, 0, size, groups.parent, diagonal, number(math.inf), *correction, x)
        run(kernels.jacobi, 0, size, edges, diagonal, keep, *arrays, out)

    def _cycle_with_torch(self, b: torch.Tensor, out: torch.Tensor, _: torch.Tensor) -> None:
        smooth, *transfers = self._matrices
        torch.mv(smooth, b.view(-1), out=out.view(-1))
        if self._next is not None:
            torch.mv(transfers[0], b.view(-1), out=(residual := self._next.rhs(b)).view(-1))
            out.view(-1).addmv_(transfers[1], self._next(residual).view(-1), alpha=self._next.boost)

    def _operators(self, lanes: int) -> list[torch.Tensor]:
        """The cycle multiplied out, on flattened vectors: both Jacobi steps, the way down, and its transpose."""
        (_, rows, columns, weights), size, keep = self._matrix.graph.edges, len(self._diagonal), 1 - _DAMPING
        diagonal, nodes = self._diagonal.view(size, -1).expand(size, lanes), torch.arange(size, device=rows.device)
        residuals = torch.cat([weights[:, None] / diagonal[columns], diagonal.isfinite().to(weights.dtype) * keep])
        rows, columns = torch.cat([rows, nodes]), torch.cat([columns, nodes])
        smooth = assembled(rows, columns, (residuals + (rows == columns)[:, None]) / diagonal[rows], (size, size))
        if self._groups is None:
            return [smooth]
        groups, count = self._groups.parent[rows], len(self._groups.places)
        down = assembled(groups, columns, residuals, (count, size))
        return [smooth, down, assembled(columns, groups, residuals, (size, count))]


def _exact_solver(matrix: Laplacian) -> Callable[[torch.Tensor], torch.Tensor]:
    """Sparse factors on the CPU, and elsewhere a dense inverse. An empty row gets a 1; its right-hand side is 0."""
    if compiled(matrix.leak):
        whole = matrix.to_scipy()
        whole = whole + sparse.diags_array((whole.diagonal() == 0) + _SHIFT * whole.diagonal())
        factors = splu(sparse.csc_matrix(whole), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return lambda b: torch.from_numpy(factors.solve(b.numpy().reshape(whole.shape[0], -1)).reshape(b.shape))
    diagonal = (dense := matrix.dense()).diagonal(dim1=-2, dim2=-1)
    diagonal.mul_(1 + _SHIFT).add_(diagonal == 0)
    inverse = torch.linalg.inv(dense)
    return inverse.matmul if inverse.ndim == 2 else lambda b: (inverse @ b.T[..., None])[..., 0].T
