"""The Joshi–Quiblier–Adler generator: white noise through a filter of finite size."""

import math
from collections.abc import Sequence

import torch
from scipy.fft import next_fast_len

from torchpore.core.arrays import has_values
from torchpore.core.limits import require_memory
from torchpore.fields.circulant import TOLERANCE, square_root, wrapped
from torchpore.fields.covariance import Covariance

_WIDEST = {2: 513, 3: 65}


def default_support(covariance: Covariance, steps: Sequence[float]) -> list[int]:
    """Coefficients along each axis: enough to span the correlation, within what can be solved in seconds."""
    reach = map(max, covariance.reach(len(steps), TOLERANCE), (2 * lag for lag in covariance.reach(len(steps), 0.05)))
    return [int(min(lag / step + 2, _WIDEST[len(steps)])) | 1 for lag, step in zip(reach, steps, strict=True)]


def solve_filter(covariance: Covariance, steps: Sequence[float], support: Sequence[int]) -> tuple[torch.Tensor, float]:
    """Coefficients a with Σ a(r) a(r + u) = C(u) in least squares, and the largest error left in the correlation.

    The quadratic equations have many solutions. L-BFGS finds the one nearest the symmetric square root of the
    covariance; gradients are those of that root.
    """
    device = covariance.log_length.device
    sizes = [2 * next_fast_len(width + 1, real=True) for width in support]
    require_memory(150 * math.prod(sizes), f"a filter of {tuple(support)} coefficients", "lower support", device=device)
    variance = covariance.variance
    target = covariance.on_grid([wrapped(size, device) for size in sizes], steps) / variance
    start = torch.fft.irfftn(square_root(torch.fft.rfftn(target).real), sizes)
    for axis, (width, size) in enumerate(zip(support, sizes, strict=True)):
        start = start.index_select(axis, (torch.arange(width, device=device) - width // 2) % size)
    start = start / start.norm()
    if not has_values(start):
        return start * variance.sqrt(), 0.0
    goal, solved = target.detach().float(), start.detach().float().clone().requires_grad_()
    lags = torch.stack(torch.meshgrid(*(wrapped(size, device).float() for size in sizes), indexing="ij"))
    # Distant lags are far more numerous than near ones, and would otherwise decide the solution.
    weights = (1 + lags.square().sum(0)) ** (0.5 - len(sizes) / 2)

    def errors() -> torch.Tensor:
        spectrum = torch.view_as_real(torch.fft.rfftn(solved / solved.norm(), sizes))
        return torch.fft.irfftn(spectrum.square().sum(-1), sizes) - goal

    def closure() -> torch.Tensor:
        solved.grad = None
        loss = (weights * errors().square()).sum()
        loss.backward()
        return loss

    optimiser = torch.optim.LBFGS([solved], max_iter=10, history_size=10, line_search_fn="strong_wolfe")
    previous, misfit = math.inf, float(errors().detach().abs().max())
    while 2 * TOLERANCE < misfit < 0.9 * previous:
        optimiser.step(closure)
        previous, misfit = misfit, float(errors().detach().abs().max())
    correction = (solved / solved.norm() - start).detach()
    return (start + correction) * variance.sqrt(), misfit


def apply_filter(
    coefficients: torch.Tensor, shape: Sequence[int], generator: torch.Generator, periodic: bool
) -> torch.Tensor:
    """One realisation: the filter run over white noise, which wraps round only if ``periodic``."""
    padded = [next_fast_len(size + width - 1, real=True) for size, width in zip(shape, coefficients.shape, strict=True)]
    sizes = list(shape) if periodic else padded
    size = 6 * coefficients.element_size() * math.prod(sizes)
    require_memory(size, f"filtering {tuple(sizes)} voxels", "use a smaller shape", device=coefficients.device)
    noise = torch.randn(sizes, generator=generator).to(coefficients)
    field = torch.fft.irfftn(torch.fft.rfftn(noise) * torch.fft.rfftn(coefficients, sizes), sizes)
    for axis, length in enumerate(shape):
        field = field.narrow(axis, 0, length)
    return field.clone(memory_format=torch.contiguous_format)
