"""The Krylov methods for `solve`. Each improves ``x`` in place, and uses up its ``residual``."""

import math
from typing import Protocol

import torch

from torchpore.linalg.solve import Steps, System
from torchpore.linalg.vectors import add_scaled, blend, dot, zeros


class Accumulating(System, Protocol):
    """A `System` whose product needs no vector of its own."""

    def accumulate(self, x: torch.Tensor, scale: float, out: torch.Tensor, keep: float, /) -> torch.Tensor:
        """Set ``out`` to ``scale·A x + keep·out``, and return it."""


def cg(system: System, x: torch.Tensor, residual: torch.Tensor) -> Steps:
    """Conjugate gradients, for a symmetric positive definite system or a batch of them along the second axis."""

    def ratio(above: torch.Tensor, below: torch.Tensor) -> torch.Tensor:
        return torch.where(below > 0, above / below, 0)  # a system that is solved stays still

    direction, work = zeros((2, *x.shape), x)
    norm = dot(residual, system.precondition(residual, direction))
    gain = torch.zeros_like(norm)
    yield gain, norm
    while True:
        length = ratio(norm, dot(direction, system.multiply(direction, work)))
        gain = gain + length * norm
        add_scaled(x, length, direction, x)
        add_scaled(residual, -length, work, residual)
        before, norm = norm, dot(residual, system.precondition(residual, work))
        yield gain, norm
        add_scaled(work, ratio(norm, before), direction, direction)


def bicgstab(system: System, x: torch.Tensor, residual: torch.Tensor) -> Steps:
    """BiCGStab, for a system that is not symmetric. It has no stationary value, so ``value`` scales the residual.

    Its second step has Sleijpen and van der Vorst's bound, without which convection stalls it.
    """
    direction, shadow, (step, image, second) = residual.clone(), residual.clone(), zeros((3, len(x)), x)
    rho = float(residual @ residual)
    while True:
        yield 0, residual @ residual
        alpha = rho / float(shadow @ system.multiply(system.precondition(direction, step), image))
        x.add_(step, alpha=alpha)
        if not (size := float(residual.sub_(image, alpha=alpha).norm())):
            continue
        ratio = size / float(system.multiply(system.precondition(residual, step), second).norm())
        cosine = float(second @ residual) * ratio / size**2
        omega = math.copysign(max(abs(cosine), 0.7), cosine) * ratio
        x.add_(step, alpha=omega)
        before, rho = rho, float(shadow @ residual.sub_(second, alpha=omega))
        direction.sub_(image, alpha=omega).mul_(rho / before * alpha / omega).add_(residual)


def minres(system: Accumulating, x: torch.Tensor, residual: torch.Tensor) -> Steps:
    """MINRES, for a symmetric indefinite system with a positive definite preconditioner.

    Vectors are kept unnormalised, with their scales in the scalars, to save passes. An empty ``x`` asks for the
    stationary value alone, which takes three vectors and not six.

    References
    ----------
    Paige and Saunders (1975), Solution of sparse indefinite systems of linear equations.
    """
    v, (v_old, z), (w, w_old) = residual, zeros((2, len(residual)), x), zeros((2, len(x)), x)
    beta = remainder = math.sqrt(max(float(dot(v, system.precondition(v, z))), 0))
    beta_old, cos, cos_old, sin, sin_old, scale, scale_old = math.inf, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0
    gain = along = curvature = curvature_old = cross = along_old = pivot_inverse = 0.0
    while True:
        yield gain, remainder**2
        if beta == 0:
            continue
        alpha = float(dot(system.accumulate(z, 1 / beta, v_old, -beta / beta_old), z)) / beta
        v, v_old = add_scaled(v_old, -alpha / beta, v, v_old), v

        # One more column of the Lanczos matrix's QR factors. The direction is (z/β − near·w − far·w_old)/pivot.
        above = beta if scale else 0.0
        lead = cos * alpha - cos_old * sin * above
        near, far = sin * alpha + cos_old * cos * above, sin_old * above
        if len(x):
            w, w_old = blend(w_old, -far * scale_old * beta, (1, z), (-near * scale * beta, w)), w
        square = float(dot(v, system.precondition(v, z)))
        beta_next = math.sqrt(max(square, 0)) if square > -1e-6 else math.nan  # an indefinite preconditioner must fail
        pivot = math.hypot(lead, beta_next)
        cos_old, sin_old, cos, sin = cos, sin, lead / pivot, beta_next / pivot
        own, length, remainder = cos_old * remainder, cos * remainder, -sin * remainder
        add_scaled(x, length / (beta * pivot), w, x)
        scale, scale_old = 1 / (beta * pivot), scale

        # The same recurrence gives w·r and w·A w for the last two directions, and so the gain, with no pass over x.
        coupling = above * pivot_inverse
        new_cross = (coupling - near * curvature - far * cross) / pivot
        bend = near**2 * curvature + 2 * near * far * cross + far**2 * curvature_old
        curvature, curvature_old, cross = (alpha - 2 * near * coupling + bend) / pivot**2, curvature, new_cross
        along, along_old = (own - near * along - far * along_old) / pivot, along
        gain += length * (2 * along - length * curvature)
        along, along_old = along - length * curvature, along_old - length * cross
        beta, beta_old, pivot_inverse = beta_next, beta, 1 / pivot
