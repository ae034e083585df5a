"""The grain family, which is fitted by simulated moments: its sections are made to match the real."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from torchpore.core.medium import Medium
from torchpore.core.seeds import spawn_seeds
from torchpore.inference.board import Board
from torchpore.inference.evidence import SIMULATED, Evidence
from torchpore.inference.families.base import Family, register_family
from torchpore.inference.families.grain_sections import GrainSections
from torchpore.inference.steering import Adjustable
from torchpore.io.atomic import PathLike
from torchpore.linalg.gauss_newton import GaussNewton
from torchpore.models.base import Model
from torchpore.models.grain import TRAITS, GrainModel
from torchpore.statistics.bits import WORD
from torchpore.statistics.signature import KEYS


class _Search(NamedTuple):
    """How a trait is searched: its prior about the default, and the half-width of its differences."""

    prior: float
    width: float
    power: int = 1
    """2 for the amplitude of something random: descriptors are linear in its square, and flat in it at zero."""


_SEARCH = {
    "size_spread": _Search(0.05, 0.12),
    "angularity": _Search(0.7, 0.3),
    "elongation": _Search(0.17, 0.15, 2),
    "jitter": _Search(0.12, 0.05, 2),
    "vacancies": _Search(0.04, 0.03),
    "compaction": _Search(0.3, 0.08),
    "rounding": _Search(2.0, 0.7),
    "patchiness": _Search(1.0, 0.25),
    "roughness_1": _Search(1.0, 0.2, 2),
    "roughness_2": _Search(1.0, 0.3, 2),
    "roughness_3": _Search(1.0, 0.5, 2),
    "roughness_4": _Search(0.9, 0.6, 2),
    "roughness_5": _Search(0.9, 0.6, 2),
}
_SIZE = _Search(1.0, 0.1)
_SIZES = (5.0, 250.0)
"""The range of grain diameters, in steps of the evidence."""
_STEPS, _QUICK_STEPS = (3, 7), (2, 2)
"""How often a fit descends, and how often it then averages."""
_FEW = ("size_spread", "elongation", "jitter", "vacancies", "roughness_4", "roughness_5")
"""Traits that act through few grains or patches, so that their gradient in one sample is mostly chance."""


@register_family
class GrainFamily(Family):
    """Its errors are against the solve on four CT scans: see docs/accuracy.md."""

    model: type[GrainModel] = GrainModel
    label, margin = "packed grains", 1.0
    permeability_error, formation_factor_error = 0.16, 0.15
    porosities: tuple[float, float] | None = (0.07, 0.25)

    def fit(self, evidence: Evidence, porosity: float, *, seed: int, log_dir: PathLike | None) -> Model:
        self.problem = GrainProblem(evidence, self.model, seed, device=self.device)
        self.point = fit_grains(self.problem, seed=seed, quick=self.quick, log_dir=log_dir)
        return self.problem.model(self.point, porosity)

    def _simulate(self, evidence: Evidence, model: Model, seed: int) -> np.ndarray:
        if not self.quick:
            return super()._simulate(evidence, model, seed)
        self.problem.redraw(seed)  # many cuts through a small bed spare the packing of a large one
        return self.problem.descriptors(self.point[None])[0]

    def steering(self, model: Model) -> tuple[Adjustable, np.ndarray]:
        return self.problem, self.point


class GrainProblem:
    """The least-squares problem. A point is the log diameter, in steps of the evidence, and then the free traits."""

    def __init__(
        self,
        evidence: Evidence,
        family: type[GrainModel],
        seed: int,
        held: Mapping[str, float] | None = None,
        device: torch.device | str = "cpu",
    ) -> None:
        self.evidence, self.family, self.held = evidence, family, dict(held or {})
        self.names = [name for name in _SEARCH if name not in self.held]
        priors, self._widths, self.powers = np.array([_SIZE, *(_SEARCH[name] for name in self.names)]).T
        self.steerable = np.array([True] + [name not in _FEW for name in self.names])
        self._priors = priors**self.powers
        self.low = np.array([math.log(_SIZES[0])] + [0.0] * len(self.names))
        self.high = np.array([math.log(_SIZES[1])] + [TRAITS[name].highest for name in self.names]) ** self.powers

        self._device = torch.device(device)
        self.redraw(seed)
        self.start = np.array([math.log(32)] + [TRAITS[name].default for name in self.names]) ** self.powers
        self.start[0] = self._first_size()

    def redraw(self, seed: int) -> None:
        """Draw the random numbers of the simulation."""
        self._sections = GrainSections(self.evidence.plane_steps(), seed, self._device)

    def traits(self, point: np.ndarray) -> dict[str, float]:
        """Every trait at a point."""
        values = zip(self.names, (point ** (1 / self.powers))[1:].tolist(), strict=True)
        return self.held | {name: min(value, TRAITS[name].highest) for name, value in values}

    def model(self, point: np.ndarray, porosity: float) -> GrainModel:
        """The model at a point, with the input's pixel as its own."""
        evidence = self.evidence
        return self.family(
            porosity=porosity,
            spacing=evidence.spacing,
            diameter=math.exp(point[0]) * evidence.step,
            texture=evidence.step,
            stretch=evidence.stretch,
            **self.traits(point),
        )

    def fields(self, point: np.ndarray, *, quick: bool = False) -> list[torch.Tensor]:
        """Stacks of simulated sections of the field: one if ``quick``, and else all."""
        stacks = range(1 if quick else SIMULATED // WORD)
        fields = [self._sections.fields(math.exp(point[0]), self.traits(point), stack) for stack in stacks]
        return fields if self.family.sign > 0 else [field.neg_() for field in fields]

    def descriptors(self, points: np.ndarray, *, quick: bool = False) -> np.ndarray:
        """Those of the simulated sections at each point."""
        return self.evidence.describe(self.fields(point, quick=quick) for point in points)

    def residuals(self, points: np.ndarray, *, quick: bool = False) -> np.ndarray:
        """The descriptors' residuals, and a weak pull toward a plain sandstone where the sections leave a choice."""
        return np.c_[
            self.evidence.residuals(self.descriptors(points, quick=quick)), (points - self.start) / self._priors
        ]

    def bracket(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each parameter, the two values between which its derivative is taken."""
        plain = point ** (1 / self.powers)
        below, above = np.maximum(plain - self._widths, 0), plain + self._widths
        return np.maximum(below**self.powers, self.low), np.minimum(above**self.powers, self.high)

    def _first_size(self) -> float:
        """The log diameter at which a plain bed's variogram rises as fast as the sections'."""
        point, index = self.start.copy(), KEYS.index(("variogram", 4))
        wanted = self.evidence.signature.values[index]
        for _ in range(3 if wanted > 0 else 0):
            found = max(self.descriptors(point[None], quick=True)[0, index], 1e-9)
            point[0] = np.clip(point[0] + 1.3 * math.log(found / wanted), self.low[0], self.high[0])
        return float(point[0])


def fit_grains(problem: GrainProblem, *, seed: int, quick: bool = False, log_dir: PathLike | None = None) -> np.ndarray:
    """The mean point that the sections and the priors allow."""
    evidence, solver = problem.evidence, GaussNewton(problem, problem.start, central=not quick)
    descents, averages = _QUICK_STEPS if quick else _STEPS
    seeds = spawn_seeds(seed, descents + averages)
    with Board(problem.family.family, len(seeds), log_dir) as board:
        for index in board:
            if index < descents:
                solver.descend()
            else:
                problem.redraw(seeds[index])
                solver.average()
            board.losses({"loss": solver.cost})
            if board.active:
                (descriptors,) = problem.descriptors(solver.point[None])
                traits = {f"traits/{name}": value for name, value in problem.traits(solver.point).items()}
                board.losses({"misfit": evidence.misfit(descriptors), **traits})
                for match in evidence.matches(descriptors):
                    curves = {"sections": match.measured, "model": match.fitted}
                    board.curves(match.name, match.lengths, curves, evidence.unit)
                fields = problem.fields(solver.point)
                board.slices(Medium(fields[0][0] > evidence.level(fields)))
    return solver.point
