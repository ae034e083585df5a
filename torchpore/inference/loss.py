"""Fitting any model to a loss of the user's own."""

import math
from collections.abc import Callable, Sequence

import torch

from torchpore.core.arguments import check_count
from torchpore.core.errors import ConvergenceError, InputError
from torchpore.core.medium import Medium
from torchpore.core.seeds import Seed, spawn_seeds
from torchpore.core.units import Spacing
from torchpore.fields.threshold import threshold
from torchpore.inference.board import Board
from torchpore.io.atomic import PathLike
from torchpore.models.base import Model
from torchpore.statistics.correlation import autocorrelation

Loss = Callable[[Medium], torch.Tensor]


def fit_loss(
    model: Model,
    loss: Loss,
    *,
    shape: Sequence[int] = (48, 48, 48),
    spacing: Spacing = None,
    softness: float = 0.2,
    max_iterations: int = 150,
    learning_rate: float = 0.05,
    seed: Seed = None,
    log_dir: PathLike | None = None,
) -> Model:
    """Lower ``loss(medium)`` over fresh samples of a model by Adam, in place.

    The medium holds the hard threshold's zeros and ones as floats, with the soft threshold's gradient. The loss
    therefore measures what `Model.sample` will give, and softness does not bias the fit.
    ``softness`` is in standard deviations of the field, and ``learning_rate`` falls to zero along a cosine.
    A 2-D ``shape`` fits sections, and is much faster.
    """
    if not (softness > 0 and 0 < learning_rate < math.inf):
        raise InputError(f"softness and learning_rate must be positive, not {softness} and {learning_rate}")
    parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
    if not parameters:
        raise InputError("this model has no parameter that requires a gradient: call model.requires_grad_()")
    seeds = spawn_seeds(seed, check_count(max_iterations, "max_iterations", most=10**6))
    optimiser = torch.optim.Adam(parameters, lr=learning_rate, betas=(0.8, 0.95), eps=1e-12)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, max_iterations)
    scale = 0.0
    with Board("loss", max_iterations, log_dir) as board:
        for index in board:
            soft = model.sample(shape, spacing=spacing, seed=seeds[index], softness=softness)
            hard = threshold(soft.pore, porosity=model.porosity, spacing=soft.spacing, periodic=True)
            value = loss(Medium(hard.pore + (soft.pore - soft.pore.detach()), soft.spacing, periodic=True))
            if not isinstance(value, torch.Tensor) or value.numel() != 1 or not value.requires_grad:
                raise InputError(
                    "loss must return one number computed from medium.pore by torch, with no .item() or NumPy"
                )
            # A loss in SI units, such as a permeability's square, would underflow and stall Adam.
            scale = scale or abs(float(value.detach())) or 1.0
            gradients = torch.autograd.grad(value.sum() / scale, parameters, allow_unused=True, materialize_grads=True)
            if not (value.isfinite() and all(gradient.isfinite().all() for gradient in gradients)):
                raise ConvergenceError(f"the loss or its gradient is not finite at step {index}: check the function")
            for parameter, gradient in zip(parameters, gradients, strict=True):
                parameter.grad = gradient
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
            board.losses({"loss": float(value.detach())})
            if board.active and (index % 25 == 0 or index == max_iterations - 1):
                curve = autocorrelation(hard)
                board.curves("autocorrelation", curve.lags, {"sample": curve.values}, curve.unit)
                board.slices(hard)
    return model
