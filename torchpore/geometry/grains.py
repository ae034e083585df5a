"""A periodic bed of grains with sizes, shapes and orientations. Lengths are in mean grain diameters."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

from torchpore.core.limits import require_memory
from torchpore.geometry.relaxation import relax

_SOLID = 0.64
"""Random close packing: the grains touch before they are grown or shrunk to a porosity."""
_USUAL_SPREAD, _NUDGE = 0.25, 0.1


class Grains(NamedTuple):
    """``frames[i] @ (x - centres[i])`` is a point in the coordinates in which grain i is round or a regular solid."""

    centres: torch.Tensor
    frames: torch.Tensor
    radii: torch.Tensor
    angularity: torch.Tensor
    box: np.ndarray


class GrainBed:
    """The random numbers of a bed. They are fixed, so that `grains` changes little when its traits do."""

    def __init__(self, box: Sequence[float] | np.ndarray, rng: np.random.Generator) -> None:
        self.box = np.array(box, dtype=float)
        count = max(1, round(self.box.prod() * _SOLID * 6 / math.pi))
        require_memory(1500 * count, f"a bed of {count:,} grains", "sample a smaller box or smaller voxels")
        # Sizes and vacancies are stratified: every bed holds the same mixture, which quietens small boxes.
        self._sizes = torch.from_numpy(ndtri((rng.permutation(count) + 0.5) / count).clip(-2.5, 2.5))
        self._ranks = torch.from_numpy(rng.permutation(count) / count)
        self._shifts = torch.from_numpy(rng.normal(size=(count, 3)))
        self._turns = torch.from_numpy(Rotation.from_quat(rng.normal(size=(count, 4))).as_matrix())
        start = rng.random((count, 3)) * self.box
        # Or every small bed would be at one stage of losing a grain, and the mean slope in vacancies would ripple.
        self._ranks = (self._ranks + rng.uniform(-0.5, 0.5) / count).clamp_min(0)
        self._loose = relax(start, self._radii(_USUAL_SPREAD).numpy(), self.box, steps=120)[0]
        self._packed: dict[float, torch.Tensor] = {}

    def grains(self, traits: Mapping[str, torch.Tensor]) -> Grains:
        """The grains at these traits, with gradients."""
        radii, spread = self._radii(traits["size_spread"]), float(traits["size_spread"].detach())
        centres = self._centres(spread)
        if radii.requires_grad:  # the bed settles as its sizes change, at a rate found by differences
            moves = (self._centres(spread + _NUDGE) - self._centres(spread - _NUDGE)).numpy()
            moves -= self.box * (moves / self.box).round()
            centres = centres + (traits["size_spread"] - spread) * torch.from_numpy(moves) / (2 * _NUDGE)
        # A few grains are always part-way gone, which makes the bed continuous in its vacancies.
        gone = ((traits["vacancies"] - self._ranks) / max(0.01, 1 / len(radii))).clamp(0, 1)
        semi_axes = (traits["elongation"] * torch.tensor([1.0, 0.0, -1.0], dtype=torch.float64)).exp()
        return Grains(
            centres + traits["jitter"] * self._shifts,
            self._turns / semi_axes.unsqueeze(1),
            radii - 0.9 * gone,
            traits["angularity"],
            self.box,
        )

    def _centres(self, spread: float) -> torch.Tensor:
        if spread not in self._packed:
            radii = self._radii(spread).numpy()
            self._packed[spread] = torch.from_numpy(relax(self._loose, radii, self.box, steps=40)[0])
        return self._packed[spread]

    def _radii(self, spread: torch.Tensor | float) -> torch.Tensor:
        diameters = (spread * self._sizes).exp()
        return diameters / (2 * diameters.pow(3).mean().pow(1 / 3))
