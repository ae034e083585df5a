"""BiCGStab, for systems that are not symmetric."""

import math

import torch

from torchpore.core.progress import progress_bar
from torchpore.linalg.krylov import Operator, Solution, not_converged


def bicgstab(
    apply: Operator, precondition: Operator, source: torch.Tensor, *, tolerance: float, max_iterations: int, job: str
) -> Solution:
    """BiCGStab, with Sleijpen and van der Vorst's bound on its second step, without which convection stalls it."""
    x, residual, direction, shadow = torch.zeros_like(source), source.clone(), source.clone(), source
    # A source that is all rounding error, as along a straight duct at rest, needs no solve.
    scale, rho = max(float(source.norm()), 1e-9), float(source @ source)
    with progress_bar(label=job) as bar:
        for iteration in range(max_iterations + 1):
            error = float(residual.norm()) / scale
            if error <= tolerance:
                return Solution(x, iteration)
            if iteration == max_iterations or not math.isfinite(error):
                break
            image = apply(step := precondition(direction))
            alpha = rho / float(shadow @ image)
            x.add_(step, alpha=alpha)
            size = float(residual.sub_(image, alpha=alpha).norm())
            if size <= tolerance * scale:
                return Solution(x, iteration + 1)
            second = apply(step := precondition(residual))
            ratio = size / float(second.norm())
            cosine = float(second @ residual) * ratio / size**2
            omega = math.copysign(max(abs(cosine), 0.7), cosine) * ratio
            x.add_(step, alpha=omega)
            before, rho = rho, float(shadow @ residual.sub_(second, alpha=omega))
            direction.sub_(image, alpha=omega).mul_(rho / before * alpha / omega).add_(residual)
            bar.update()
    raise not_converged(job, iteration, error, tolerance)
