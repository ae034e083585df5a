"""The grain family, which is fitted by simulated moments: its sections are made to match the real."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from torchpore.core.medium import Medium
from torchpore.core.seeds import numpy_generator, spawn_seeds, torch_generator
from torchpore.geometry.grain_distance import grain_distances
from torchpore.geometry.grains import GrainBed
from torchpore.inference.board import Board
from torchpore.inference.evidence import SIDE, SIMULATED, Evidence
from torchpore.inference.families.base import Family, register_family
from torchpore.inference.steering import Adjustable
from torchpore.io.atomic import PathLike
from torchpore.linalg.gauss_newton import GaussNewton
from torchpore.models.base import Model
from torchpore.models.grain import TRAITS, GrainModel
from torchpore.models.grain_field import FINE, PATCH, ROUGHNESS, grain_field, smooth_noise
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
_BED = 11.0
"""The side of the simulated bed in diameters: about 1,600 grains."""
_DESCENTS, _AVERAGES = 3, 7
_FEW = ("size_spread", "elongation", "jitter", "vacancies", "roughness_4", "roughness_5")
"""Traits that act through few grains or patches, so that their gradient in one sample is mostly chance."""
_SHAPING = ("size_spread", "angularity", "elongation", "jitter", "vacancies")


@register_family
class GrainFamily(Family):
    """Its errors are against the solve on four CT scans: see docs/accuracy.md."""

    model: type[GrainModel] = GrainModel
    label, margin = "packed grains", 1.0
    permeability_error, formation_factor_error = 0.16, 0.15
    porosities: tuple[float, float] | None = (0.07, 0.25)

    def fit(self, evidence: Evidence, porosity: float, *, seed: int, log_dir: PathLike | None) -> Model:
        self.problem = GrainProblem(evidence, self.model, seed)
        self.point = fit_grains(self.problem, seed=seed, log_dir=log_dir)
        return self.problem.model(self.point, porosity)

    def steering(self, model: Model) -> tuple[Adjustable, np.ndarray]:
        return self.problem, self.point


class GrainProblem:
    """The least-squares problem. A point is the log diameter, in steps of the evidence, and then the free traits."""

    def __init__(
        self, evidence: Evidence, family: type[GrainModel], seed: int, held: Mapping[str, float] | None = None
    ) -> None:
        self.evidence, self.family, self.held = evidence, family, dict(held or {})
        self.names = [name for name in _SEARCH if name not in self.held]
        priors, self._widths, self.powers = np.array([_SIZE, *(_SEARCH[name] for name in self.names)]).T
        self.steerable = np.array([True] + [name not in _FEW for name in self.names])
        self._priors = priors**self.powers
        self.low = np.array([math.log(_SIZES[0])] + [0.0] * len(self.names))
        self.high = np.array([math.log(_SIZES[1])] + [TRAITS[name].highest for name in self.names]) ** self.powers

        self._steps = np.c_[np.ones(SIMULATED), evidence.plane_steps()]
        self.redraw(seed)
        self.start = np.array([math.log(32)] + [TRAITS[name].default for name in self.names]) ** self.powers
        self.start[0] = self._first_size()

    def redraw(self, seed: int) -> None:
        """Draw the random numbers of the simulation."""
        bed_seed, noise_seed = spawn_seeds(seed, 2)
        rng, generator = numpy_generator(bed_seed), torch_generator(noise_seed)
        self._bed = GrainBed([_BED] * 3, rng)
        self._middles = _BED * rng.random((SIMULATED, 3))
        self._noise = {
            length: torch.stack([smooth_noise({length: 1}, (SIDE, SIDE), step[1:], generator) for step in self._steps])
            for length in (*ROUGHNESS.values(), PATCH)
        }
        self._shaped: tuple[tuple[float, ...], torch.Tensor] = ((), torch.empty(0))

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

    def fields(self, point: np.ndarray, count: int = SIMULATED) -> np.ndarray:
        """Simulated sections of the field."""
        values, size = self.traits(point), math.exp(point[0])
        traits = {name: torch.tensor(value, dtype=torch.float64) for name, value in values.items()}
        key = (count, size, *(values[name] for name in _SHAPING))
        if key != self._shaped[0]:
            steps = self._steps[:count] / size
            origins = self._middles[:count] - steps * (0, SIDE / 2, SIDE / 2)
            self._shaped = key, grain_distances(self._bed.grains(traits), (1, SIDE, SIDE), origins, steps)
        fine, coarse = torch.zeros(2, count, SIDE, SIDE)
        for name, length in ROUGHNESS.items():
            (fine if name in FINE else coarse).add_(self._noise[length][:count], alpha=values[name])
        field = grain_field(traits, torch.tensor(size), self._shaped[1], fine, coarse, self._noise[PATCH][:count])
        return (field if self.family.sign > 0 else field.neg_()).numpy()

    def descriptors(self, point: np.ndarray, *, quick: bool = False) -> np.ndarray:
        """Those of the simulated sections; of half of them if ``quick``."""
        return self.evidence.describe(self.fields(point, SIMULATED // 2 if quick else SIMULATED))

    def residuals(self, point: np.ndarray, *, quick: bool = False) -> np.ndarray:
        """The descriptors' residuals, and a weak pull toward a plain sandstone where the sections leave a choice."""
        return np.r_[self.evidence.residuals(self.descriptors(point, quick=quick)), (point - self.start) / self._priors]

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
            found = max(self.descriptors(point, quick=True)[index], 1e-9)
            point[0] = np.clip(point[0] + 1.3 * math.log(found / wanted), self.low[0], self.high[0])
        return float(point[0])


def fit_grains(problem: GrainProblem, *, seed: int, log_dir: PathLike | None = None) -> np.ndarray:
    """The mean point that the sections and the priors allow."""
    evidence, solver = problem.evidence, GaussNewton(problem, problem.start)
    seeds = spawn_seeds(seed, _DESCENTS + _AVERAGES)
    with Board(problem.family.family, len(seeds), log_dir) as board:
        for index in board:
            if index < _DESCENTS:
                solver.descend()
            else:
                problem.redraw(seeds[index])
                solver.average(numpy_generator(seeds[index]))
            board.losses({"loss": solver.cost})
            if board.active:
                descriptors = problem.descriptors(solver.point)
                traits = {f"traits/{name}": value for name, value in problem.traits(solver.point).items()}
                board.losses({"misfit": evidence.misfit(descriptors), **traits})
                for match in evidence.matches(descriptors):
                    curves = {"sections": match.measured, "model": match.fitted}
                    board.curves(match.name, match.lengths, curves, evidence.unit)
                board.slices(Medium(evidence.cut(problem.fields(solver.point))[0]))
    return solver.point
