"""Sections of the grain model on fixed random numbers, so that they change smoothly with its traits."""

from collections.abc import Callable, Hashable, Mapping

import numpy as np
import torch

from torchpore.core.seeds import numpy_generator, spawn_seeds, torch_generator
from torchpore.geometry.grain_distance import grain_distances
from torchpore.geometry.grains import GrainBed
from torchpore.inference.evidence import SIDE
from torchpore.models.grain_field import COARSE, FINE, PATCH, ROUGHNESS, gathered, grain_field, smooth_noise
from torchpore.statistics.bits import WORD

_BED = 11.0
"""The side of the simulated bed in diameters: about 1,600 grains."""
_SHAPING = ("size_spread", "angularity", "elongation", "jitter", "vacancies")
_KEPT = 8


class GrainSections:
    """Cuts through one bed, whose pixels have the (sections, 2) ``steps``."""

    def __init__(self, steps: np.ndarray, seed: int, device: torch.device) -> None:
        bed_seed, noise_seed = spawn_seeds(seed, 2)
        rng, generator = numpy_generator(bed_seed), torch_generator(noise_seed)
        self._bed, self._steps = GrainBed([_BED] * 3, rng), np.c_[np.ones(len(steps)), steps]
        self._middles = _BED * rng.random((len(steps), 3))
        self._noise = {x: torch.empty(len(steps), SIDE, SIDE, device=device) for x in (*ROUGHNESS.values(), PATCH)}
        for step in np.unique(steps, axis=0):
            alike = np.flatnonzero((steps == step).all(1)).tolist()
            for length, noise in self._noise.items():
                noise[alike] = smooth_noise({length: 1}, (SIDE, SIDE), step, generator, device, batch=(len(alike),))
        self._device = device
        self._parts: dict[Hashable, torch.Tensor] = {}

    def fields(self, size: float, values: Mapping[str, float], stack: int) -> torch.Tensor:
        """The field on one stack of `WORD` sections, for grains that are ``size`` pixels across."""
        traits = {name: torch.tensor(value, dtype=torch.float64) for name, value in values.items()}
        some = slice(stack * WORD, (stack + 1) * WORD)

        def distances() -> torch.Tensor:
            steps = self._steps[some] / size
            origins = self._middles[some] - steps * (0, SIDE / 2, SIDE / 2)
            return grain_distances(self._bed.grains(traits), (1, SIDE, SIDE), origins, steps, self._device)[:, :, 0]

        def roughness(names: tuple[str, ...]) -> torch.Tensor:
            total = self._noise[ROUGHNESS[names[0]]][some] * values[names[0]]
            for name in names[1:]:
                total.add_(self._noise[ROUGHNESS[name]][some], alpha=values[name])
            return total

        def key(*names: str) -> Hashable:
            return stack, names, *(values[name] for name in names)

        return grain_field(
            traits,
            torch.tensor(size),
            self._kept((size, key(*_SHAPING)), distances),
            self._kept(
                key(*FINE, "patchiness"),
                lambda: gathered(roughness(FINE), self._noise[PATCH][some], values["patchiness"]),
            ),
            self._kept(key(*COARSE), lambda: roughness(COARSE)),
        )

    def _kept(self, key: Hashable, make: Callable[[], torch.Tensor]) -> torch.Tensor:
        """A fit moves one trait at a time, so most parts of a field are those of a recent one."""
        self._parts[key] = self._parts.pop(key) if key in self._parts else make()
        if len(self._parts) > _KEPT:
            del self._parts[next(iter(self._parts))]
        return self._parts[key]
