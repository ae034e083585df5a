"""From the imaged rock to the plug, by solving it again: less its skin, with its microporous phase, on a finer grid."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from torchpore.core.medium import Medium
from torchpore.core.results import TransportTensor
from torchpore.fields.threshold import threshold
from torchpore.inference.families.base import Pair
from torchpore.inference.fit import Fitted
from torchpore.inference.realisations import TOLERANCE, Box, Sampling, Solved, chance, draw, draw_field, solve
from torchpore.models.micro_phase import highest_outside
from torchpore.prediction.budget import Imaged
from torchpore.prediction.plug import PlugRock, Steps
from torchpore.transport.tensors import conductivity_tensor, permeability_tensor

_STEPS = ("imaged rock", "skin", "microporous phase", "grid")
_GRID = Pair(1.33, 0.3)
"""On ever finer grids K falls by 1 + 1.33 r^(−4/3) and F by 1 + 0.3 / r, for throats of r voxels."""
_SIDES = (48, 112)
"""Of the box in which all three phases are solved: where the estimate will not rest on that, and where it will."""
_NEGLIGIBLE = 0.01
"""A microporous phase that is this much less permeable than the open rock adds less than the solver's tolerance."""
_LOOSER, _LEAST_SOLVES = 2, 2
"""A plug's interval is at least twice as wide as the image's, so it bears twice the chance and fewer solves."""
_SKIN_ERROR = 0.15
"""The relative error of the skin's thickness, and so of the logarithm of what it takes away."""
_PLACEMENT = 0.3
"""The error, of what the microporous phase carries, that comes from where it is placed."""


class _Conductances(NamedTuple):
    """K and 1/F, which both add up."""

    flow: float
    current: float


def solve_plug(rock: PlugRock, imaged: Imaged) -> PlugRock:
    """The rock with its steps and their errors."""
    image = _means(imaged.solved)
    narrowed, by_chance = _narrowed(rock, imaged)
    added = _through_micropores(rock, imaged, narrowed)
    radius = math.sqrt(8 * narrowed.flow / narrowed.current) / imaged.fitted.box.voxel if narrowed.flow else math.inf
    grid = np.array([1 / (1 + _GRID.permeability * radius ** (-4 / 3)), 1 + _GRID.formation_factor / radius])
    flows, currents = np.array([image, narrowed, np.add(narrowed, added), narrowed * grid + added]).T.tolist()
    shares = narrowed * grid / np.maximum([flows[-1], currents[-1]], 1e-300)

    # The limit of split voxels keeps their corners, which a real wall lacks, so the correction may be too strong.
    errors = imaged.errors | {"realisations": by_chance, "grid": Pair(*np.abs(np.log(grid)) / 2)}
    skin = (math.log(before / after) if after else 0.0 for before, after in zip(image, narrowed, strict=True))
    errors["skin"] = Pair(*(_SKIN_ERROR * abs(step) for step in skin))
    weighted = {source: shares * pair for source, pair in errors.items()}
    own = rock.micro.permeability_error, rock.micro.formation_factor_error
    weighted["microporous phase"] = (1 - shares) * np.hypot(own, _PLACEMENT)
    of_flow, of_current = (dict(zip(weighted, each, strict=True)) for each in np.array([*weighted.values()]).T.tolist())
    return dataclasses.replace(
        rock,
        resolved=rock.resolved if flows[-1] and currents[-1] else 0.0,
        open_share=float(shares[0]),
        permeability=Steps(dict(zip(_STEPS, flows, strict=True)), of_flow),
        formation_factor=Steps(
            {k: 1 / x if x else math.inf for k, x in zip(_STEPS, currents, strict=True)}, of_current
        ),
    )


def _means(solved: Solved, count: int | None = None) -> _Conductances:
    return _Conductances(*(float(values[:count].mean()) for values in solved))


def _narrowed(rock: PlugRock, imaged: Imaged) -> tuple[_Conductances, Pair]:
    """At the flowing porosity, and the error by chance. The seeds are the same, so some of it cancels in the ratio."""
    model, box, whole = imaged.fitted.model, imaged.fitted.box, _means(imaged.solved)
    if rock.flowing_porosity > 0.995 * model.porosity or not whole.flow:
        return whole, imaged.errors["realisations"]
    seeds, least, enough = imaged.sampling
    sampling = Sampling(seeds if rock.resolved else seeds[:1], min(least, _LEAST_SOLVES), _LOOSER * enough)
    solved = sampling.run(lambda seed: solve(draw(model, box, seed, rock.flowing_porosity), box, imaged.solver))
    triples = zip(whole, _means(solved), _means(imaged.solved, len(solved.permeability)), strict=True)
    narrowed = _Conductances(*(mean * after / before if before else 0.0 for mean, after, before in triples))
    return narrowed, Pair(*(min(chance(values), 1.0) for values in solved))


def _through_micropores(rock: PlugRock, imaged: Imaged, narrowed: _Conductances) -> _Conductances:
    """What the microporous phase adds to the open pores: the difference between two solves of one small box."""
    shape, voxel = imaged.fitted.box
    box = Box(tuple(min(side, _SIDES[rock.resolved > 0]) for side in shape), voxel)
    volume = three_phases(rock, imaged.fitted, box, imaged.sampling.seeds[0])

    def mean(solver: Callable[..., TransportTensor], **micro: float) -> float:
        return float(solver(volume, tolerance=TOLERANCE / 3, **micro).value.diagonal().mean())

    current = mean(conductivity_tensor, micro_formation_factor=rock.micro.formation_factor) - mean(conductivity_tensor)
    if rock.micro.permeability < _NEGLIGIBLE * narrowed.flow:
        return _Conductances(0.0, max(current, 0.0))
    flow = mean(permeability_tensor, micro_permeability=rock.micro.permeability) - mean(permeability_tensor)
    return _Conductances(max(flow, 0.0), max(current, 0.0))


@torch.no_grad()
def three_phases(rock: PlugRock, fitted: Fitted, box: Box, seed: int) -> Medium:
    """A realisation of the plug. What the model's own microporous phase cannot hold lines the walls."""
    model = fitted.model
    field = draw_field(model, box, seed)
    pore = threshold(field, porosity=rock.flowing_porosity).pore
    seen = model._place_micro(field, pore, box.steps(model), seed)
    seen = torch.zeros_like(pore) if seen is None else seen
    lining = highest_outside(field, pore | seen, rock.micro.fraction - float(seen.float().mean()))
    return Medium(pore, box.voxel, periodic=True, micro=seen | lining)
