"""Successive over-relaxation, the classical solver for pore networks."""

import numpy as np
import torch
from numba import njit
from scipy import sparse

from torchpore.core.errors import InputError
from torchpore.linalg.solve import Solution, not_converged

_SWEEPS_PER_CALL = 200  # so that Ctrl-C is heard


def sor(
    matrix: sparse.sparray | sparse.spmatrix,
    rhs: torch.Tensor,
    *,
    relaxation: float = 1.8,
    start: torch.Tensor | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 100_000,
) -> Solution:
    """Solve a symmetric positive definite system by sweeps in the order of its rows, on the CPU in float64.

    Parameters
    ----------
    matrix : SciPy sparse matrix (n, n)
    rhs, start : tensor (..., n)
        Leading axes are independent right-hand sides; the iterations reported are the most that any took.
    relaxation : float
        Between 0 and 2; 1 is Gauss–Seidel.
    tolerance : float
        On the residual over the right-hand side, both weighted by the inverse of the diagonal.
    """
    if not 0 < relaxation < 2:
        raise InputError(f"relaxation must lie strictly between 0 and 2, not {relaxation!r}")
    rows = sparse.csr_array(matrix, dtype=np.float64)
    arrays = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data, 1 / rows.diagonal()
    x = torch.zeros(rhs.shape, dtype=torch.float64)
    if start is not None:
        x.copy_(start.detach())
    most = 0
    for b, unknown in zip(
        *(t.detach().cpu().double().reshape(rhs.shape[:-1].numel(), -1).contiguous().numpy() for t in (rhs, x)),
        strict=True,
    ):
        sweeps, error = 0, np.inf
        while not error <= tolerance:
            if sweeps >= max_iterations or np.isnan(error):
                raise not_converged("over-relaxation", sweeps, error, tolerance)
            allowed = min(_SWEEPS_PER_CALL, max_iterations - sweeps)
            done, error = _sweeps(*arrays, b, unknown, float(relaxation), float(tolerance), allowed)
            sweeps += done
        most = max(most, sweeps)
    return Solution(x.to(rhs), most)


@njit(cache=True, nogil=True)
def _sweeps(
    first: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    inverse: np.ndarray,
    b: np.ndarray,
    x: np.ndarray,
    relaxation: float,
    tolerance: float,
    allowed: int,
) -> tuple[int, float]:
    scale, error = 0.0, 0.0
    for i in range(len(b)):
        scale += b[i] ** 2 * inverse[i]
    if scale == 0:
        x[:] = 0
        return 0, 0.0
    for sweep in range(allowed):
        norm = 0.0
        for i in range(len(b)):
            residual = b[i]
            for k in range(first[i], first[i + 1]):
                residual -= values[k] * x[columns[k]]
            x[i] += relaxation * residual * inverse[i]
            norm += residual**2 * inverse[i]
        error = np.sqrt(norm / scale)
        if error <= tolerance:
            return sweep + 1, error
    return allowed, error
