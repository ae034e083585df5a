"""Choosing among model families by how well each reproduces the sections."""

from typing import NamedTuple

import numpy as np

from torchpore.core.caught import caught_warnings
from torchpore.core.seeds import spawn_seeds
from torchpore.inference.evidence import Evidence
from torchpore.inference.families.gaussian import fit_gaussian
from torchpore.inference.families.grain import GrainProblem, fit_grains
from torchpore.io.atomic import PathLike
from torchpore.models.base import Model
from torchpore.models.grain import FoamModel, GrainModel

FAMILIES = ("auto", "grain", "gaussian", "foam")
GOOD_MISFIT = 1.5
"""Up to this root mean square of standard errors, a model reproduces the sections."""
_CLEARLY = 0.8
"""Bubbles are rare in rock, so they must lower the misfit by this factor to be believed."""


class Candidate(NamedTuple):
    """A fitted model, its misfit on fresh random numbers, and for grains the problem that it solves."""

    model: Model
    misfit: float
    problem: GrainProblem | None = None
    point: np.ndarray | None = None


def fit_family(
    evidence: Evidence, family: str, porosity: float, *, seed: int, log_dir: PathLike | None = None
) -> Candidate:
    """Fit one family. It is matched at the sections' own porosity and then grown or shrunk to ``porosity``."""
    fit_seed, check_seed = spawn_seeds(seed, 2)
    problem = point = None
    if family == "gaussian":
        model: Model = fit_gaussian(evidence.media, porosity=porosity, seed=fit_seed, device="cpu", log_dir=log_dir)
    else:
        problem = GrainProblem(evidence, FoamModel if family == "foam" else GrainModel, fit_seed)
        point = fit_grains(problem, seed=fit_seed, log_dir=log_dir)
        model = problem.model(point, porosity)
    return Candidate(model, evidence.misfit(evidence.simulate(model, check_seed)), problem, point)


def choose_family(
    evidence: Evidence, porosity: float, *, seed: int, log_dir: PathLike | None = None
) -> tuple[Candidate, list[Candidate]]:
    """The family with the least misfit, and all that were tried. Foam is tried only when no other fits well."""
    with caught_warnings(show=False):  # a Gaussian field's own complaint about the sections shows in its misfit
        tried = [fit_family(evidence, family, porosity, seed=seed, log_dir=log_dir) for family in FAMILIES[1:3]]
    best = min(tried, key=lambda candidate: candidate.misfit)
    if best.misfit > GOOD_MISFIT:
        tried.append(fit_family(evidence, "foam", porosity, seed=seed, log_dir=log_dir))
        best = tried[-1] if tried[-1].misfit < _CLEARLY * best.misfit else best
    return best, tried
