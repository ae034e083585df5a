"""One fit of a known grain model, which is then steered."""

import math

import numpy as np
import pytest

import torchpore as tp
from torchpore.inference.evidence import Evidence
from torchpore.inference.families.grain import GrainProblem
from torchpore.inference.fit import fit_source
from torchpore.inference.options import Plug
from torchpore.inference.realisations import Solved, draw, solve
from torchpore.inference.steering import honour_plug

TRUTH = tp.GrainModel(porosity=0.18, spacing="10um", diameter="240um", size_spread=0.15)


def measured(name, model, box):
    """K or F of realisations that no fit has seen."""
    flow = name == "permeability"
    solved = Solved.stack(solve(draw(model, box, seed), box, flow=flow) for seed in range(100, 106))
    return float(solved.permeability.mean() if flow else 1 / solved.conductivity.mean())


@pytest.fixture(scope="module")
def fitted():
    sections = [TRUTH.sample((300, 300), seed=seed) for seed in range(6)]
    return fit_source(sections, "grain", Plug(), None, seed=0, device="cpu", log_dir=None, box_shape=(96, 96, 96))


def test_the_fit_recovers_a_known_model(fitted):
    assert fitted.model.diameter == pytest.approx(TRUTH.diameter, rel=0.1)
    assert fitted.model.traits["size_spread"] == pytest.approx(0.15, abs=0.07)  # it starts at 0.25
    assert fitted.evidence.misfit(fitted.evidence.simulate(fitted.model, 1)) < 1.5
    found, true = (measured("formation_factor", model, fitted.box) for model in (fitted.model, TRUTH))
    assert abs(math.log(found / true)) < fitted.family.formation_factor_error


@pytest.mark.parametrize(("name", "factor"), [("permeability", 0.5), ("formation_factor", 1.35)])
def test_it_is_steered_to_a_measurement(fitted, name, factor):
    wanted, steering = factor * measured(name, fitted.model, fitted.box), fitted.family.steering(fitted.model)
    model, honoured = honour_plug(fitted.model, *steering, fitted.box, Plug.of(**{name: wanted}), seed=0, log_dir=None)
    assert (honoured, model.porosity) == (True, fitted.model.porosity)
    assert abs(math.log(measured(name, model, fitted.box) / wanted)) < 0.1


@pytest.mark.usefixtures("cuda")
def test_cuda_gives_the_fit_the_same_residuals():
    evidence, found = Evidence([TRUTH.sample((300, 300), seed=0)]), []
    for device in ("cpu", "cuda"):
        problem = GrainProblem(evidence, tp.GrainModel, 0, device=device)
        points = np.array([problem.start, np.r_[problem.start[:-1], 1.0]])
        found.append(problem.residuals(points, quick=True))
    assert problem.fields(problem.start, quick=True)[0].device.type == "cuda"
    assert found[1] == pytest.approx(found[0], abs=0.02)
    assert np.abs(found[0][1] - found[0][0])[: -len(problem.start)].max() > 0.2
