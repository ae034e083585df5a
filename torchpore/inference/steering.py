"""Moving a fitted model until it has the permeability and the formation factor measured on the plug."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import torch

from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.core.seeds import spawn_seeds
from torchpore.fields.threshold import threshold
from torchpore.inference.board import Board
from torchpore.inference.options import Plug
from torchpore.inference.realisations import TOLERANCE, Box, draw, draw_field, solve
from torchpore.io.atomic import PathLike
from torchpore.linalg.gauss_newton import Problem, damped_step, differences
from torchpore.models.base import Model
from torchpore.transport.properties import formation_factor, permeability

_WEIGHT = 300.0
"""One over the error allowed in ln K or ln F: far stricter than any descriptor."""
_STRIDE, _NEAR = 0.7, 0.1
"""In ln K or ln F: the most that is asked of one linear step, and the gap that one closes reliably."""
_FURTHEST = 2.0
"""The longest move of any parameter in one step, in half-widths of its differences."""
_GRADIENT_SIDE, _SOFTNESS = 96, 0.05
_ROUNDS = 8
_WORK = 7e6
"""Pore voxels solved to measure a gap that is nearly closed."""


class Adjustable(Problem, Protocol):
    """A family's residuals on the sections, and its model at a point whose first entry is a log length."""

    steerable: np.ndarray
    """Which parameters have a gradient that a small sample can measure."""

    def model(self, point: np.ndarray, porosity: float) -> Model:
        """The model at a point."""


def honour_plug(
    model: Model, problem: Adjustable, point: np.ndarray, box: Box, plug: Plug, *, seed: int, log_dir: PathLike | None
) -> tuple[Model, bool]:
    """The model that has the measured K and F and that the sections object to least, and whether it got there.

    Gauss–Newton steps take their slopes from implicit gradients on soft samples, and their values from hard ones,
    because softness opens throats.
    """
    if plug.formation_factor and plug.formation_factor < 1 / model.porosity:
        raise InputError(
            f"no rock of porosity {model.porosity:.3f} has a formation factor below {1 / model.porosity:.3g} unless "
            "its solid or its micropores conduct: check the value, and correct it for clay"
        )
    measured = {"permeability": plug.permeability, "conductivity": plug.formation_factor and 1 / plug.formation_factor}
    steering = _Steering(problem, point, model, box, {name: math.log(x) for name, x in measured.items() if x}, seed)
    with Board("plug", _ROUNDS, log_dir) as board:
        for index in board:
            gaps = steering.step(first=index == 0)
            board.losses({f"log gap in {name}": gap for name, gap in gaps.items()})
            name, widest = max(gaps.items(), key=lambda item: abs(item[1]))
            if abs(widest) < _NEAR:
                return steering.build(steering.point), True
    warnings.warn(
        f"the {model.family} model could not be brought to the plug's {name}: it was still off by a factor of "
        f"{math.exp(abs(widest)):.2g}. Check the measurement's unit and the pixel size.",
        TorchporeWarning,
        stacklevel=6,
    )
    return steering.build(steering.point), False


class _Steering:
    """Moves ``point`` toward the ``targets``, which are logarithms of fields of `Solved`, one `step` at a time."""

    def __init__(
        self, problem: Adjustable, point: np.ndarray, start: Model, box: Box, targets: dict[str, float], seed: int
    ) -> None:
        self.problem, self.point = problem, point
        self._start, self._box, self._names, self._wanted = start, box, list(targets), np.array(list(targets.values()))
        self._is_flow = np.array(self._names) == "permeability"
        self._seeds = spawn_seeds(seed, 3 + _realisations(box, start.porosity))
        self._slopes = _slopes(problem, point, self.build, box, self._is_flow, self._seeds[:3])
        self._near = False
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def build(self, point: np.ndarray) -> Model:
        return self.problem.model(point, self._start.porosity).to(next(self._start.parameters()).device)

    def step(self, *, first: bool) -> dict[str, float]:
        """Measure the gap to each target, move to close it, and return it."""
        values = self._measure(self._seeds[3:5])
        # Once near, every step uses all the realisations, or it would swing between the two means.
        self._near = self._near or bool(np.abs(self._wanted - _log_mean(values)).max() < _NEAR)
        if self._near:
            values = np.r_[values, self._measure(self._seeds[5:])]
        gap = self._wanted - _log_mean(values)
        if self._last is not None:
            self._learn(self.point - self._last[0], self._last[1] - gap)
        self._last = self.point, gap
        # After the first step K is closed by scale alone, whose effect is known exactly; only F needs the traits.
        scaled = self._is_flow & (not first)
        move = np.zeros_like(self.point) if scaled.all() else self._least_harm(gap[~scaled], self._slopes[~scaled])
        move[0] += (gap - self._slopes @ move)[scaled].sum() / 2
        self.point = np.clip(self.point + move, self.problem.low, self.problem.high)
        return dict(zip(self._names, gap.tolist(), strict=True))

    def _least_harm(self, gap: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The move that closes the gap, or a stride of it, with the least change in the descriptors."""
        jacobian, widths = differences(self.problem, self.point)
        widths = np.where(self.problem.steerable, widths, 1e-9 * widths)
        # Only the gap is asked for. Were the sections' residuals too, they would pull each step back.
        residuals = np.r_[np.zeros(len(jacobian)), -_WEIGHT * gap * _STRIDE / np.abs(gap).max(initial=_STRIDE)]
        move = (
            damped_step(self.problem, self.point, residuals, np.r_[jacobian, _WEIGHT * slopes], widths, 10) - self.point
        )
        return move * _FURTHEST / np.abs(move / widths).max(initial=_FURTHEST)

    def _measure(self, seeds: list[int]) -> np.ndarray:
        model, box = self.build(self.point), self._box
        solved = [solve(draw(model, box, seed), box, flow=self._is_flow.any()) for seed in seeds]
        return np.array([[float(getattr(each, name).mean()) for name in self._names] for each in solved])

    def _learn(self, move: np.ndarray, change: np.ndarray) -> None:
        """Scale the traits' slopes to what the last move achieved, where it was large enough to tell."""
        expected, found = self._slopes[:, 1:] @ move[1:], change - self._slopes[:, 0] * move[0]
        for row in np.flatnonzero(np.abs(expected) > _NEAR):
            self._slopes[row, 1:] *= np.clip(found[row] / expected[row], 0.4, 2)


def _realisations(box: Box, porosity: float) -> int:
    return max(3, min(8, round(_WORK / (math.prod(box.shape) * (porosity + 0.04)))))


def _log_mean(values: np.ndarray) -> np.ndarray:
    if not values.mean(0).all():
        raise InputError("the model is sealed at this porosity, so no small change gives it the plug's measurements")
    return np.log(values.mean(0))


def _slopes(
    problem: Adjustable,
    point: np.ndarray,
    build: Callable[[np.ndarray], Model],
    box: Box,
    is_flow: np.ndarray,
    seeds: list[int],
) -> np.ndarray:
    """The derivatives of ln K and ln 1/F with respect to the point, from one small soft sample for each axis."""
    below, above = problem.bracket(point)
    model = build(np.maximum(point, (below + above) / 2))  # at zero an amplitude has no slope
    parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
    small = Box(tuple(min(side, _GRADIENT_SIDE) for side in box.shape), box.voxel)
    totals, gradients = np.zeros(len(is_flow)), np.zeros((len(is_flow), len(_flat(parameters))))
    for axis, seed in enumerate(seeds):
        soft = threshold(draw_field(model, small, seed), porosity=model.porosity, softness=_SOFTNESS, periodic=True)
        for place, flow in enumerate(is_flow):
            solver = permeability if flow else formation_factor
            result = solver(soft, axis, boundary="periodic", fields=False, tolerance=TOLERANCE)
            if result.percolates:
                value = result.value if flow else 1 / result.value
                parts = torch.autograd.grad(value, parameters, retain_graph=True, materialize_grads=True)
                totals[place] += value.item()
                gradients[place] += _flat(parts)

    def moved(ends: np.ndarray, index: int) -> np.ndarray:
        at = np.where(np.arange(len(point)) == index, ends, point)
        return _flat([parameter for parameter in build(at).parameters() if parameter.requires_grad])

    chain = np.stack([moved(above, index) - moved(below, index) for index in range(len(point))], 1) / (above - below)
    slopes = gradients @ chain / np.maximum(totals, 1e-30)[:, None]
    slopes[:, 0] = 2 * is_flow  # exact for a change of scale, where the gradient is approximate
    return slopes


def _flat(tensors: Sequence[torch.Tensor]) -> np.ndarray:
    return torch.cat([tensor.detach().reshape(-1) for tensor in tensors]).cpu().numpy()
