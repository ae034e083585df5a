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
from torchpore.io.atomic import PathLike
from torchpore.linalg.gauss_newton import Problem, damped_step, differences
from torchpore.models.base import Model
from torchpore.models.gaussian import GaussianModel
from torchpore.transport.properties import formation_factor, permeability
from torchpore.workflows.board import Board
from torchpore.workflows.families import Candidate
from torchpore.workflows.realisations import TOLERANCE, Box, draw, draw_field, solve
from torchpore.workflows.training import run_steps

_NAMES = ("permeability", "formation factor")
_WEIGHT = 300.0
"""One over the error allowed in ln K or ln F: far stricter than any descriptor."""
_STRIDE, _NEAR = 0.7, 0.15
"""In ln K or ln F: the most that is asked of one linear step, and the gap that one closes reliably."""
_GRADIENT_SIDE, _SOFTNESS = 96, 0.05
_ROUNDS = 8


class Adjustable(Problem, Protocol):
    """A family's residuals on the sections, and its model at a point whose first entry is a log length."""

    def model(self, point: np.ndarray, porosity: float) -> Model:
        """The model at a point."""


class _Spectrum:
    """A Gaussian model whose lengths are scaled and whose spectrum is bent, held to its own autocorrelation."""

    low, high = np.array([-1.5, -6, -6, -6]), np.array([1.5, 6, 6, 6])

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

    Each Gauss–Newton step takes its slopes from implicit gradients on soft samples, and its values from hard ones,
    because softness opens throats.
    """
    if targets.get(1, -math.inf) > math.log(model.porosity):
        raise InputError(
            f"no rock of porosity {model.porosity:.3f} has a formation factor below {1 / model.porosity:.3g} unless "
            "its solid or its micropores conduct: check the value, and correct it for clay"
        )
    problem: Adjustable
    if chosen is not None and chosen.problem is not None and chosen.point is not None:
        problem, point = chosen.problem, chosen.point
    else:
        problem, point = _Spectrum(model), np.zeros(4)  # type: ignore[arg-type]
    rows, wanted, device = list(targets), np.array(list(targets.values())), next(model.parameters()).device
    seeds, full = spawn_seeds(seed, 8), box.realisations(model.porosity)
    gap, finished = np.zeros(len(rows)), False
    slopes: np.ndarray | None = None

    def build(at: np.ndarray) -> Model:
        return problem.model(at, model.porosity).to(device)

    def measure(some: list[int]) -> np.ndarray:
        values = [solve(draw(build(point), box, each), box, flow=0 in rows)[rows].mean(1) for each in some]
        return torch.stack(values).cpu().numpy()

    def step(index: int, board: Board) -> dict[str, float] | None:
        nonlocal point, gap, finished, slopes
        if finished:
            return None
        values = measure(seeds[:2])
        if finished := bool(np.abs(wanted - _log_mean(values)).max() < _NEAR):
            values = np.r_[values, measure(seeds[2:full])]
        gap = wanted - _log_mean(values)
        if slopes is None or not finished:
            fresh = _slopes(problem, point, build, box, rows, spawn_seeds(seeds[-1] // (index + 1), 3))
            slopes = fresh if slopes is None else (slopes + fresh) / 2
        jacobian, widths = differences(problem, point, quick=True)
        asked = gap * min(1, _STRIDE / np.abs(gap).max(initial=1e-9))
        # The last step only closes the gap, so that it stays as small as the gap is.
        residuals = np.r_[problem.residuals(point) * (0 if finished else 0.5), -_WEIGHT * asked]
        point = damped_step(problem, point, residuals, np.r_[jacobian, _WEIGHT * slopes], widths, 10.0)
        return {f"log gap in {_NAMES[row]}": value for row, value in zip(rows, gap.tolist(), strict=True)}

    run_steps(step, max_iterations=_ROUNDS, log_dir=log_dir, label="plug")
    if not finished:
        worst = int(np.abs(gap).argmax())
        warnings.warn(
            f"the {model.family} model could not be brought to the plug's {_NAMES[rows[worst]]}: it was still off by a "
            f"factor of {math.exp(abs(gap[worst])):.2g}. Check the measurement's unit and the pixel size.",
            TorchporeWarning,
            stacklevel=4,
        )
    return build(point), finished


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
