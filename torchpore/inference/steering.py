"""Moving a fitted model until it has the permeability and the formation factor measured on the plug."""

import copy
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
from torchpore.inference.choice import Candidate
from torchpore.inference.realisations import TOLERANCE, Box, draw, draw_field, solve
from torchpore.inference.training import run_steps
from torchpore.io.atomic import PathLike
from torchpore.linalg.gauss_newton import Problem, damped_step, differences
from torchpore.models.base import Model
from torchpore.models.gaussian import GaussianModel
from torchpore.transport.properties import formation_factor, permeability

_NAMES = ("permeability", "formation factor")
_GAP = "log gap in "
_WEIGHT = 300.0
"""One over the error allowed in ln K or ln F: far stricter than any descriptor."""
_STRIDE, _NEAR = 0.7, 0.1
"""In ln K or ln F: the most that is asked of one linear step, and the gap that one closes reliably."""
_FURTHEST = 2.0
"""The longest move of any parameter in one step, in half-widths of its differences."""
_GRADIENT_SIDE, _SOFTNESS = 96, 0.05
_ROUNDS = 8


class Adjustable(Problem, Protocol):
    """A family's residuals on the sections, and its model at a point whose first entry is a log length."""

    steerable: np.ndarray
    """Which parameters have a gradient that a small sample can measure."""

    def model(self, point: np.ndarray, porosity: float) -> Model:
        """The model at a point."""


class _Spectrum:
    """A Gaussian model whose lengths are scaled and whose spectrum is bent, held to its own autocorrelation."""

    low, high = np.array([-1.5, -6, -6, -6]), np.array([1.5, 6, 6, 6])
    steerable = np.ones(4, bool)

    def __init__(self, model: GaussianModel) -> None:
        self._start, self._target = model, model.autocorrelation().values.detach()
        waves, widths = torch.tensor(model.covariance.terms, dtype=torch.float64).T
        scales = -(waves.square() + 4 / widths.square()).log() / 2
        scales = scales - scales @ model.covariance.logits.detach().cpu().softmax(0)
        self._bends = torch.stack([scales.clamp(-2, 2), scales.clamp(-2, 2).square(), 2 * (waves > 0)])

    def model(self, point: np.ndarray, porosity: float) -> GaussianModel:
        model = copy.deepcopy(self._start)
        with torch.no_grad():
            model.covariance.log_length.add_(point[0])
            model.covariance.logits.add_((torch.from_numpy(point[1:]) @ self._bends).to(self._target.device))
        return model

    def residuals(self, point: np.ndarray, *, quick: bool = False) -> np.ndarray:
        values = self.model(point, self._start.porosity).autocorrelation().values.detach()
        return np.r_[(values - self._target).cpu().numpy() / 0.01, point]

    def bracket(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return point - self.high / 12, point + self.high / 12


def check_plug(permeability: float | None, formation_factor: float | None) -> dict[int, float]:
    """The logarithms of K and 1/F that were given, under the rows 0 and 1 that `solve` gives them."""
    targets = {}
    if permeability is not None:
        if isinstance(permeability, str) or not 0 < permeability < math.inf:
            raise InputError(f"permeability must be a positive number of m² (mD × tp.MILLIDARCY), not {permeability!r}")
        targets[0] = math.log(permeability)
    if formation_factor is not None:
        if not 1 < formation_factor < math.inf:
            raise InputError(f"formation_factor must be a number above 1, not {formation_factor!r}")
        targets[1] = -math.log(formation_factor)
    return targets


def honour_plug(
    model: Model, chosen: Candidate | None, box: Box, targets: dict[int, float], *, seed: int, log_dir: PathLike | None
) -> tuple[Model, bool]:
    """The model that has the measured K and F and that the sections object to least, and whether it got there.

    Gauss–Newton steps take their slopes from implicit gradients on soft samples, and their values from hard ones,
    because softness opens throats.
    """
    if targets.get(1, -math.inf) > math.log(model.porosity):
        raise InputError(
            f"no rock of porosity {model.porosity:.3f} has a formation factor below {1 / model.porosity:.3g} unless "
            "its solid or its micropores conduct: check the value, and correct it for clay"
        )
    if chosen is not None and chosen.problem is not None and chosen.point is not None:
        steering = _Steering(chosen.problem, chosen.point, model, box, targets, seed)
    else:
        steering = _Steering(_Spectrum(model), np.zeros(4), model, box, targets, seed)  # type: ignore[arg-type]
    history = run_steps(steering.step, max_iterations=_ROUNDS, log_dir=log_dir, label="plug")
    if not steering.finished:
        name, gap = max(history[-1].items(), key=lambda item: abs(item[1]))
        warnings.warn(
            f"the {model.family} model could not be brought to the plug's {name.removeprefix(_GAP)}: it was still off "
            f"by a factor of {math.exp(abs(gap)):.2g}. Check the measurement's unit and the pixel size.",
            TorchporeWarning,
            stacklevel=4,
        )
    return steering.build(steering.point), steering.finished


class _Steering:
    """Measures the gap to the targets and moves ``point`` to close it, one `step` at a time."""

    def __init__(
        self, problem: Adjustable, point: np.ndarray, start: Model, box: Box, targets: dict[int, float], seed: int
    ) -> None:
        self.problem, self.point, self.finished = problem, point, False
        self._start, self._box, self._rows, self._wanted = start, box, list(targets), np.array(list(targets.values()))
        self._seeds = spawn_seeds(seed, 3 + box.realisations(start.porosity))
        self._slopes = _slopes(problem, point, self.build, box, self._rows, self._seeds[:3])
        self._near = False
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def build(self, point: np.ndarray) -> Model:
        return self.problem.model(point, self._start.porosity).to(next(self._start.parameters()).device)

    def step(self, index: int, board: Board) -> dict[str, float] | None:
        if self.finished:
            return None
        values = self._measure(self._seeds[3:5])
        # Once near, every step uses all the realisations, or it would swing between the two means.
        self._near = self._near or bool(np.abs(self._wanted - _log_mean(values)).max() < _NEAR)
        if self._near:
            values = np.r_[values, self._measure(self._seeds[5:])]
        gap = self._wanted - _log_mean(values)
        self.finished = bool(np.abs(gap).max() < _NEAR)
        if self._last is not None:
            self._learn(self.point - self._last[0], self._last[1] - gap)
        self._last = self.point, gap
        # After the first step K is closed by scale alone, whose effect is known exactly; only F needs the traits.
        steered = [place for place, row in enumerate(self._rows) if row or index == 0]
        move = self._least_harm(gap[steered], self._slopes[steered]) if steered else np.zeros_like(self.point)
        if self._rows[0] == 0 and index > 0:
            move[0] += (gap[0] - self._slopes[0] @ move) / 2
        self.point = np.clip(self.point + move, self.problem.low, self.problem.high)
        return {_GAP + _NAMES[row]: value for row, value in zip(self._rows, gap.tolist(), strict=True)}

    def _least_harm(self, gap: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The move that closes the gap, or a stride of it, with the least change in the descriptors."""
        jacobian, widths = differences(self.problem, self.point, quick=True)
        widths = np.where(self.problem.steerable, widths, 1e-9 * widths)
        # Only the gap is asked for. Were the sections' residuals too, they would pull each step back.
        residuals = np.r_[np.zeros(len(jacobian)), -_WEIGHT * gap * _STRIDE / np.abs(gap).max(initial=_STRIDE)]
        move = (
            damped_step(self.problem, self.point, residuals, np.r_[jacobian, _WEIGHT * slopes], widths, 10) - self.point
        )
        return move * _FURTHEST / np.abs(move / widths).max(initial=_FURTHEST)

    def _measure(self, seeds: list[int]) -> np.ndarray:
        model, box = self.build(self.point), self._box
        values = [solve(draw(model, box, seed), box, flow=0 in self._rows)[self._rows].mean(1) for seed in seeds]
        return torch.stack(values).cpu().numpy()

    def _learn(self, move: np.ndarray, change: np.ndarray) -> None:
        """Scale the traits' slopes to what the last move achieved, where it was large enough to tell."""
        expected, found = self._slopes[:, 1:] @ move[1:], change - self._slopes[:, 0] * move[0]
        for row in np.flatnonzero(np.abs(expected) > _NEAR):
            self._slopes[row, 1:] *= np.clip(found[row] / expected[row], 0.4, 2)


def _log_mean(values: np.ndarray) -> np.ndarray:
    if not values.mean(0).all():
        raise InputError("the model is sealed at this porosity, so no small change gives it the plug's measurements")
    return np.log(values.mean(0))


def _slopes(
    problem: Adjustable,
    point: np.ndarray,
    build: Callable[[np.ndarray], Model],
    box: Box,
    rows: list[int],
    seeds: list[int],
) -> np.ndarray:
    """The derivatives of ln K and ln 1/F with respect to the point, from one small soft sample for each axis."""
    below, above = problem.bracket(point)
    model = build(np.maximum(point, (below + above) / 2))  # at zero an amplitude has no slope
    parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
    small = Box(tuple(min(side, _GRADIENT_SIDE) for side in box.shape), box.voxel)
    totals, gradients = np.zeros(len(rows)), np.zeros((len(rows), len(_flat(parameters))))
    for axis, seed in enumerate(seeds):
        soft = threshold(draw_field(model, small, seed), porosity=model.porosity, softness=_SOFTNESS, periodic=True)
        for place, row in enumerate(rows):
            solver = formation_factor if row else permeability
            result = solver(soft, axis, boundary="periodic", fields=False, tolerance=TOLERANCE)
            if result.percolates:
                value = 1 / result.value if row else result.value
                parts = torch.autograd.grad(value, parameters, retain_graph=True, materialize_grads=True)
                totals[place] += value.item()
                gradients[place] += _flat(parts)

    def moved(ends: np.ndarray, index: int) -> np.ndarray:
        at = np.where(np.arange(len(point)) == index, ends, point)
        return _flat([parameter for parameter in build(at).parameters() if parameter.requires_grad])

    chain = np.stack([moved(above, index) - moved(below, index) for index in range(len(point))], 1) / (above - below)
    slopes = gradients @ chain / np.maximum(totals, 1e-30)[:, None]
    slopes[:, 0] = [0 if row else 2 for row in rows]  # exact for a change of scale, where the gradient is approximate
    return slopes


def _flat(tensors: Sequence[torch.Tensor]) -> np.ndarray:
    return torch.cat([tensor.detach().reshape(-1) for tensor in tensors]).cpu().numpy()
