"""The one way to run a Krylov method: what it is given, when it stops, and what it returns."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch

from torchpore.core.errors import ConvergenceError
from torchpore.core.progress import progress_bar
from torchpore.linalg.vectors import zeros


class System(Protocol):
    """A matrix with its preconditioner. Both fill ``out`` and return it."""

    def multiply(self, x: torch.Tensor, out: torch.Tensor, /) -> torch.Tensor:
        """``A x``."""

    def precondition(self, residual: torch.Tensor, out: torch.Tensor, /) -> torch.Tensor:
        """About ``A⁻¹ residual``."""


class Pair(NamedTuple):
    """A `System` made of two functions."""

    multiply: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
    precondition: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


Steps = Iterator[tuple[torch.Tensor | float, torch.Tensor | float]]
"""Endless pairs, the start first: the rise of the stationary value ``2 b·x − x·A x``, and the squared residual."""


class Stop(NamedTuple):
    """Bounds on the relative error of the stationary value, on the residual over its root, and on the iterations."""

    value: float = math.inf
    residual: float = math.inf
    max_iterations: int = 2000


class Solution(NamedTuple):
    """The solution of a linear system, the iterations that it took, and how far they raised the stationary value."""

    x: torch.Tensor
    iterations: int
    gain: float | np.ndarray = 0


def solve(
    method: Callable[[Any, torch.Tensor, torch.Tensor], Steps],
    system: System | Pair,
    residual: torch.Tensor,
    stop: Stop,
    job: str,
    *,
    x: torch.Tensor | None = None,
    value: float | np.ndarray = 0,
) -> Solution:
    """Improve ``x`` (n,) or (n, batch), by default zeros, in place, or raise `ConvergenceError`.

    Its ``residual`` is used up. ``value`` is the stationary value at the start, with any constant that belongs to it.
    """
    x, history = zeros(residual.shape, residual) if x is None else x, []
    rounding = np.maximum(torch.finfo(x.dtype).eps * np.abs(value), 1e-300)
    with torch.no_grad(), progress_bar(label=job, total=100) as bar:
        for iteration, step in enumerate(method(system, x, residual)):
            history.append([torch.as_tensor(part, dtype=torch.float64).cpu().numpy() for part in step])
            gains, squares = np.array(history[-1 - max(1, len(history) // 3) :]).swapaxes(0, 1)
            scale = np.maximum(abs(value + gains[-1]), rounding)
            with np.errstate(all="ignore"):
                square = abs(squares[-1]) / scale
                margin = _margin(gains, squares) if iteration > 1 else 1e4
                errors = (float(square.max()) ** 0.5, stop.residual), (float((margin * square).max()), stop.value)
            error, tolerance = max((pair for pair in errors if pair[1] < math.inf), key=lambda pair: pair[0] / pair[1])
            if error <= tolerance:
                break
            if iteration >= stop.max_iterations or not np.isfinite(squares[-1]).all():
                raise not_converged(f"the solve for {job}", iteration, min(error, 1), tolerance)
            bar.update(max(int(100 * math.log(min(error, 1), tolerance)) - bar.n, 0))
    return Solution(x, iteration, gains[-1])


def not_converged(job: str, iterations: int, error: float, tolerance: float) -> ConvergenceError:
    """The error for an iteration that ran out."""
    return ConvergenceError(
        f"{job} did not converge in {iterations} iterations (relative error about {error:.2g}, tolerance "
        f"{tolerance:.2g}): raise max_iterations or tolerance"
    )


def _margin(gains: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The value's error over the squared residual, with room to spare, from the last third of the steps.

    It is one over an eigenvalue of the preconditioned matrix. That is near 1 when all goes well; when it is not, the
    value's change against the residual's fall reveals it, though late, hence the larger factor.
    """
    fall = squares.max(0) - abs(squares[-1])
    return np.where(fall > 0, np.maximum(3, 8 * np.ptp(gains, axis=0) / fall), 1e4)
