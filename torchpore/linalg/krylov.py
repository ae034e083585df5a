"""Preconditioned conjugate gradients and MINRES.

Operators are functions from a tensor to a tensor, and may return the same buffer on every call. The ``*_steps``
generators never end: their caller reads each step's figures and decides when to stop.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch

from torchpore.core.errors import ConvergenceError
from torchpore.linalg.vectors import dot, zeros

Operator = Callable[[torch.Tensor], torch.Tensor]


class Solution(NamedTuple):
    """The solution of a linear system, and the iterations that it took."""

    x: torch.Tensor
    iterations: int


class Step(NamedTuple):
    """Where an iteration on ``A x = b`` stands.

    ``gain`` is how much the stationary form ``2 b·x − x·A x`` has risen since the start. Its error is of second order
    in that of ``x``. ``residual`` is the squared norm of ``b − A x``, measured with the preconditioner.
    """

    gain: torch.Tensor
    residual: torch.Tensor


def conjugate_gradient(
    apply: Operator,
    rhs: torch.Tensor,
    *,
    precondition: Operator | None = None,
    start: torch.Tensor | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 10_000,
) -> Solution:
    """Solve a symmetric positive definite system, or a batch of them, without recording gradients.

    Parameters
    ----------
    apply, precondition : callable
        The matrix and an approximation to its inverse, each from (..., n) to (..., n).
    rhs, start : tensor (..., n)
        Leading axes are independent systems.
    tolerance : float
        On each residual over its right-hand side, both in the preconditioner's norm.
    """
    precondition = precondition or (lambda residual: residual)
    with torch.no_grad():
        rhs = rhs.detach().contiguous()
        x = torch.zeros_like(rhs) if start is None else start.detach().expand_as(rhs).contiguous().clone()
        target = tolerance**2 * dot(rhs, precondition(rhs))
        x *= (target > 0).unsqueeze(-1)
        for iteration, step in enumerate(cg_steps(apply, precondition, x, rhs - apply(x))):
            if bool((step.residual <= target).all()):
                break
            if iteration >= max_iterations or not bool(step.residual.isfinite().all()):
                reached = tolerance * float((step.residual / target)[target > 0].max().sqrt())
                raise not_converged("conjugate gradients", iteration, reached, tolerance)
    return Solution(x, iteration)


def not_converged(job: str, iterations: int, error: float, tolerance: float) -> ConvergenceError:
    """The error for an iteration that ran out."""
    return ConvergenceError(
        f"{job} did not converge in {iterations} iterations (relative error about {error:.2g}, tolerance "
        f"{tolerance:.2g}): raise max_iterations or tolerance"
    )


def cg_steps(apply: Operator, precondition: Operator, x: torch.Tensor, residual: torch.Tensor) -> Iterator[Step]:
    """Conjugate gradients from ``x`` (..., n) and its ``residual``, both updated in place. The start comes first."""

    def ratio(above: torch.Tensor, below: torch.Tensor) -> torch.Tensor:
        return torch.where(below > 0, above / below, 0)  # a system that is solved stays still

    smoothed = precondition(residual)
    direction = zeros(x.shape, x).copy_(smoothed)
    norm = dot(residual, smoothed)
    gain = torch.zeros_like(norm)
    while True:
        yield Step(gain, norm)
        image = apply(direction)
        length = ratio(norm, dot(direction, image))
        gain = gain + length * norm
        x.addcmul_(length.to(x.dtype).unsqueeze(-1), direction)
        residual.addcmul_(-length.to(x.dtype).unsqueeze(-1), image)
        smoothed = precondition(residual)
        before, norm = norm, dot(residual, smoothed)
        torch.addcmul(smoothed, ratio(norm, before).to(x.dtype).unsqueeze(-1), direction, out=direction)


def minres_steps(
    add_product: Callable[[torch.Tensor, float, float, torch.Tensor], object],
    precondition: Callable[[torch.Tensor, torch.Tensor], object],
    x: torch.Tensor,
    residual: torch.Tensor,
) -> Iterator[Step]:
    """MINRES on a symmetric indefinite system, from ``x`` (n,), which is updated in place. The start comes first.

    ``add_product(z, a, b, out)`` sets ``out = a·A z + b·out``. ``precondition(v, out)`` is positive definite.
    ``residual`` is used up. Vectors are kept unnormalised, with their scales in the scalars, to save passes.

    References
    ----------
    Paige and Saunders (1975), Solution of sparse indefinite systems of linear equations.
    """
    v, (v_old, z, z_next, w, w_old) = residual, (zeros(len(x), x) for _ in range(5))
    precondition(v, z)
    beta = remainder = math.sqrt(max(float(dot(v, z)), 0))
    beta_old, cos, cos_old, sin, sin_old, scale, scale_old = math.inf, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0
    gain = along = curvature = curvature_old = cross = along_old = pivot_inverse = 0.0
    while True:
        yield Step(*torch.tensor([gain, remainder**2], dtype=torch.float64))
        if beta == 0:
            continue
        add_product(z, 1 / beta, -beta / beta_old, v_old)
        alpha = float(dot(v_old, z)) / beta
        v, v_old = v_old.add_(v, alpha=-alpha / beta), v
        precondition(v, z_next)
        beta_next = math.sqrt(max(float(dot(v, z_next)), 0))

        # One more column of the Lanczos matrix's QR factors. The direction is (z/β − near·w − far·w_old)/pivot.
        above = beta if scale else 0.0
        lead = cos * alpha - cos_old * sin * above
        near, far, pivot = sin * alpha + cos_old * cos * above, sin_old * above, math.hypot(lead, beta_next)
        cos_old, sin_old, cos, sin = cos, sin, lead / pivot, beta_next / pivot
        own, length, remainder = cos_old * remainder, cos * remainder, -sin * remainder
        torch.add(z, w_old, alpha=-far * scale_old * beta, out=w_old).add_(w, alpha=-near * scale * beta)
        w, w_old, scale, scale_old = w_old, w, 1 / (beta * pivot), scale
        x.add_(w, alpha=length * scale)

        # The same recurrence gives w·r and w·A w for the last two directions, and so the gain, with no pass over x.
        coupling = above * pivot_inverse
        new_cross = (coupling - near * curvature - far * cross) / pivot
        bend = near**2 * curvature + 2 * near * far * cross + far**2 * curvature_old
        curvature, curvature_old, cross = (alpha - 2 * near * coupling + bend) / pivot**2, curvature, new_cross
        along, along_old = (own - near * along - far * along_old) / pivot, along
        gain += length * (2 * along - length * curvature)
        along, along_old = along - length * curvature, along_old - length * cross
        z, z_next, beta, beta_old, pivot_inverse = z_next, z, beta_next, beta, 1 / pivot
