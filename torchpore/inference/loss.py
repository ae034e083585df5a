"""Fitting any model to a loss of the user's own."""

import copy
import math
import statistics
from collections.abc import Callable, Iterable, Sequence

import torch

from torchpore.core.arguments import check_count
from torchpore.core.errors import ConvergenceError, InputError, warn
from torchpore.core.medium import Medium
from torchpore.core.seeds import Seed, spawn_seeds
from torchpore.core.tracing import trace_of
from torchpore.core.units import Spacing
from torchpore.fields.threshold import threshold
from torchpore.inference.board import Board
from torchpore.io.atomic import PathLike
from torchpore.models.base import WALL, Model
from torchpore.statistics.correlation import autocorrelation
from torchpore.transport.tensors import conductivity_tensor

Loss = Callable[[Medium], torch.Tensor]

_PATIENCE = 20
"""Samples without any gradient, after which a fit that has not yet moved gives up."""
_CHECKS = 6
"""Samples on which the first and the last model are compared."""
_WIDEST_SCATTER = 0.5
"""Of ln K or ln F between samples. Beyond it, a hundred steps no longer find their mean to a tenth."""
_SURVIVING = 0.75
"""Half of the grid's error remains at half the voxel size, so a change of which less survives is mostly that error."""


def fit_loss(
    model: Model,
    loss: Loss,
    *,
    shape: Sequence[int] = (48, 48, 48),
    spacing: Spacing = None,
    softness: float = WALL,
    max_iterations: int = 150,
    learning_rate: float = 0.05,
    seed: Seed = None,
    log_dir: PathLike | None = None,
) -> Model:
    """Lower ``loss(medium)`` over fresh differentiable samples of a model by Adam, in place.

    ``learning_rate`` falls to zero along a cosine. A 2-D ``shape`` fits sections, and is much faster.
    """
    if not (softness > 0 and 0 < learning_rate < math.inf):
        raise InputError(f"softness and learning_rate must be positive, not {softness} and {learning_rate}")
    parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
    if not parameters:
        raise InputError("this model has no parameter that requires a gradient: call model.requires_grad_()")
    seeds = spawn_seeds(seed, check_count(max_iterations, "max_iterations", most=10**6) + _CHECKS)

    def draw(model: Model, seed: int) -> Medium:
        return model.sample(shape, spacing=spacing, seed=seed, softness=softness, differentiable=True)

    start, descent = copy.deepcopy(model), _Descent(parameters)
    history: list[float] = []
    with Board("loss", max_iterations, log_dir) as board:
        for index in board:
            medium = draw(model, seeds[index])
            rate = learning_rate * (1 + math.cos(math.pi * index / max_iterations)) / 2
            value, solved = loss(medium), _solved(medium)
            board.losses({"loss": descent.step(value, solved, rate)})
            history += [part.detach().abs().max().log().item() for part in solved[:1]]
            if board.active and (index % 25 == 0 or index == max_iterations - 1):
                curve = autocorrelation(medium.detach())
                board.curves("autocorrelation", curve.lags, {"sample": curve.values}, curve.unit)
                board.slices(medium)
            if index + 1 >= _PATIENCE and not descent.moved:
                break
    if not descent.finite:
        raise ConvergenceError(
            "the loss or its gradient was not finite on any sample: check the function. If the samples are sealed, "
            "start from a higher porosity, or use a larger shape or smaller voxels"
        )
    if not descent.moved:
        warn("the loss's gradient was zero on every sample, so the model is unchanged: they may all be sealed")
        return model
    with torch.no_grad():
        before, after = _means(*([float(loss(draw(m, seed))) for seed in seeds[-_CHECKS:]] for m in (start, model)))
    first = (_pulls(loss(sample := draw(start, seed)), _solved(sample)) for seed in seeds[-_CHECKS:])
    if after >= before and not _centred(first, descent.pulls[-max_iterations // 3 :]):
        warn(
            f"the fit ended no nearer than it began: on fresh samples the mean loss went from {before:.3g} to "
            f"{after:.3g}. The model may be at its best already; if not, use a larger shape or more iterations"
        )
    elif (trace := trace_of(medium)) and any(length_power == 0 for length_power, _ in trace.solved):
        _check_grid(start, model, medium, seeds[-_CHECKS:])
    _check_scatter(history[len(history) // 2 :])
    return model


def _solved(medium: Medium) -> list[torch.Tensor]:
    """Each K, F or tensor that has been solved on a sample."""
    return [value for _, value in trace.solved] if (trace := trace_of(medium)) else []


def _pulls(value: torch.Tensor, solved: list[torch.Tensor]) -> torch.Tensor | None:
    """The slopes of a loss in the logarithms of the ``solved`` values, if there are any and all are finite."""
    if not (solved and value.isfinite() and all(part.isfinite().all() and part.any() for part in solved)):
        return None
    slopes = torch.autograd.grad(value.sum(), solved, retain_graph=True, materialize_grads=True)
    pulls = torch.cat([(slope.double() * _size(part)).flatten() for slope, part in zip(slopes, solved, strict=True)])
    return pulls if pulls.isfinite().all() else None


def _size(part: torch.Tensor) -> torch.Tensor:
    return part.detach().abs().max()


def _centred(first: Iterable[torch.Tensor | None], last: list[torch.Tensor]) -> bool:
    """Whether K or F began clearly to one side of its target, and ended less than half as far.

    The mean loss can rise all the same, since larger features scatter more between small samples.
    """
    if len(last) < 2 or len(known := [pulls for pulls in first if pulls is not None]) < 2:
        return False
    if len({len(pulls) for pulls in (*known, *last)}) > 1:
        return False
    spread, mean = torch.std_mean(torch.stack(known), 0)
    error, left = spread.norm().item() / len(known) ** 0.5, torch.stack(last).mean(0).norm().item()
    return mean.norm().item() > 2 * max(error, left)


def _check_scatter(logs: list[float]) -> None:
    """Warn if the fit's last samples were too small to stand for the rock."""
    logs = list(filter(math.isfinite, logs))
    if len(logs) >= 10 and (scatter := statistics.stdev(logs)) > _WIDEST_SCATTER:
        warn(
            f"K or F scatters by a factor of {math.exp(scatter):.1f} between samples, so the fit found its mean only "
            "roughly: use a larger shape=, several grains or pores wide"
        )


@torch.no_grad()
def _check_grid(start: Model, model: Model, like: Medium, seeds: list[int]) -> None:
    """Warn if the change in F came from the grid, whose error grows as features shrink."""

    def conductivity(model: Model, parts: int, seed: int) -> float:
        shape = tuple(parts * side for side in like.shape)
        field = model(shape, tuple(step / (model.spacing or 1.0) / parts for step in like.steps), seed)
        sample = threshold(field, porosity=model.porosity, spacing=like.spacing, periodic=True)
        return conductivity_tensor(sample, tolerance=1e-2).value.trace().item()

    def factor(parts: int) -> float:
        before, after = (sum(conductivity(each, parts, seed) for seed in seeds) for each in (start, model))
        return before / after if before and after else math.nan

    coarse = factor(1)
    if abs(math.log(coarse)) > 0.1 and math.log(fine := factor(2)) / math.log(coarse) < _SURVIVING:
        warn(
            f"the fit changed F by a factor of {coarse:.2f}, but only by {fine:.2f} at half the voxel size, so most of "
            "that is the grid's error: use smaller voxels, or a model that can change more, such as a GrainModel"
        )


class _Descent:
    """Adam, which retreats from a sample that has no finite loss or gradient, such as a sealed one.

    ``finite`` and ``moved`` say whether any sample has had a finite gradient, and one that is not zero. ``pulls`` holds
    each sample's `_pulls`.
    """

    def __init__(self, parameters: list[torch.nn.Parameter]) -> None:
        self._parameters, self._safe = parameters, [parameter.detach().clone() for parameter in parameters]
        self._optimiser = torch.optim.Adam(parameters, betas=(0.8, 0.95))
        self._scale, self._usual, self.finite, self.moved = 0.0, 0.0, False, False
        self.pulls: list[torch.Tensor] = []

    def step(self, value: torch.Tensor, solved: list[torch.Tensor], rate: float) -> float:
        """Take one step on a value of the loss, which may rest on ``solved`` values, and return it as a number."""
        if not isinstance(value, torch.Tensor) or value.numel() != 1 or not value.requires_grad:
            raise InputError(
                "loss must return one number computed from the medium by torch, with no .item() or NumPy. "
                "K, F and the descriptors have gradients; fields, clusters and intrusion curves have none"
            )
        number = value.item()
        # A loss in SI units, such as a permeability's square, would underflow and stall Adam.
        self._scale = self._scale or (abs(number) if math.isfinite(number) else 0.0)
        value = self._without_scatter(value.sum().double(), solved) / (self._scale or 1.0)
        gradients = torch.autograd.grad(value, self._parameters, materialize_grads=True)
        if not (math.isfinite(number) and all(gradient.isfinite().all() for gradient in gradients)):
            for parameter, safe in zip(self._parameters, self._safe, strict=True):
                parameter.detach().lerp_(safe, 0.5)
            return number
        self.finite, self.moved = True, self.moved or any(gradient.any() for gradient in gradients)
        for parameter, safe, gradient in zip(self._parameters, self._safe, gradients, strict=True):
            safe.copy_(parameter.detach())
            parameter.grad = gradient
        # Adam moves every parameter at one rate. This holds back those that matter far less than most.
        sizes = torch.cat([gradient.flatten() for gradient in gradients]).abs()
        self._usual += 0.2 * ((sizes.median().item() if len(sizes) > 2 else 0.0) - self._usual)
        self._optimiser.param_groups[0].update(lr=rate, eps=self._usual + 1e-12)
        self._optimiser.step()
        self._optimiser.zero_grad()
        return number

    def _without_scatter(self, value: torch.Tensor, solved: list[torch.Tensor]) -> torch.Tensor:
        """The loss, changed so that the slope of each ln K or ln F is weighed by the last sample's misfit.

        Weighed by its own, it would also lower the scatter between small samples, and miss the mean by doing so.
        """
        if (own := _pulls(value, solved)) is None:
            return value
        self.pulls.append(own)
        if len(self.pulls) < 2 or len(last := self.pulls[-2]) != len(own):
            return value
        return value + ((last - own) * torch.cat([(part / _size(part)).flatten() for part in solved])).sum()


def _means(*samples: list[float]) -> list[float]:
    """The mean of each list of losses. One that is not finite, as on a sealed sample, counts as the worst that is."""
    worst = max((loss for losses in samples for loss in losses if math.isfinite(loss)), default=math.inf)
    return [statistics.fmean(loss if math.isfinite(loss) else worst for loss in losses) for losses in samples]
