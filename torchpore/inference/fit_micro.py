"""Fitting the microporous phase: it is placed in the model's sections as it lies in the real ones."""

import numpy as np
import torch
from scipy import ndimage, optimize

from torchpore.core.medium import Medium, hard_pore, sample_voxels
from torchpore.core.seeds import spawn_seeds, torch_generator
from torchpore.fields.threshold import threshold
from torchpore.inference.evidence import Evidence
from torchpore.models.base import Model
from torchpore.models.grain_field import smooth_noise
from torchpore.models.micro_phase import PATCHES, MicroPhase, grain_numbers, nearness

_SIDE, _WIDEST = 512, 1024
"""The side of the simulated section, and the most that is used of a real one, in steps."""
_RINGS = np.array([1.5, 2.5, 4.5, 8.5, 16.5])
"""Distances from the open pore, in steps, that divide the rest of a section into rings."""
_LAGS = (1, 2, 4, 8, 16, 32)
_STARTS = ((1.0, 0.2, 0.3, 0.3, 0.2, 0.1), (0.2, 1.0, 0.2, 0.2, 0.2, 0.1), (0.2, 0.2, 0.5, 0.6, 0.5, 0.3))
"""Mostly lining, mostly whole grains, and mostly patches."""


class _Rings:
    """The cells of a section outside its open pore, by their distance from it."""

    def __init__(self, pore: np.ndarray, valid: np.ndarray) -> None:
        self.rest = valid & ~pore
        distance = ndimage.distance_transform_edt(~pore) if pore.any() else np.full(pore.shape, np.inf)
        ring = np.searchsorted(_RINGS, distance)
        self._rings = np.packbits(self.rest & (ring == np.arange(len(_RINGS) + 1)[:, None, None]), 2)
        self._pairs = _pairs(self.rest, np.bitwise_and)
        self.totals = self._counted(self.rest, self._pairs)

    def counts(self, micro: np.ndarray) -> np.ndarray:
        """Out of `totals`: the phase in each ring, its edges in each ring, and the pairs that it splits at each lag.

        Lining shows in the first, the size of patches in the last, and whole grains in edges that keep to the necks.
        """
        split = zip(_pairs(micro, np.bitwise_xor), self._pairs, strict=True)
        return self._counted(micro, [differ & inside for differ, inside in split])

    def _counted(self, cells: np.ndarray, pairs: list[np.ndarray]) -> np.ndarray:
        ringed = self._rings & np.packbits(cells, 1), self._rings[:, :-1] & pairs[0]
        by_lag = np.reshape([np.bitwise_count(each).sum(dtype=int) for each in pairs], (2, -1)).sum(0)
        return np.concatenate([*(np.bitwise_count(each).sum((1, 2), dtype=int) for each in ringed), by_lag])


def _pairs(cells: np.ndarray, join: np.ufunc) -> list[np.ndarray]:
    """The cells joined with those at each lag, down and then across, packed eight to a byte."""
    packed = np.packbits(cells, 1), np.packbits(cells.T.copy(), 1)
    return [join(rows[lag:], rows[:-lag]) for rows in packed for lag in _LAGS]


def fit_micro(model: Model, evidence: Evidence, *, seed: int) -> MicroPhase | None:
    """The phase that lies in the model as it does in the sections; None if they have none."""
    marked = [section for section in evidence.sections if section.micro is not None]
    step, length = evidence.step, evidence.decay_length
    cells = sum(int(section.micro.count_nonzero()) for section in marked if section.micro is not None)
    if not cells:
        return None
    fraction, pixel = cells / sum(map(sample_voxels, marked)), model.spacing or 1.0
    counts, totals = np.sum([_measure(section, step) for section in marked], axis=0)
    wanted = counts / np.maximum(totals, 1)
    share = counts[: len(_RINGS) + 1].sum() / max(totals[: len(_RINGS) + 1].sum(), 1)
    if not 0.002 < share < 0.998:  # too little of it, or of the solid, to show where it lies
        return MicroPhase(fraction, length=length / pixel)

    parts, rings = _simulate(model, step / pixel, step / length, seed)
    # Each share is held to a tenth of itself, but a rare one no closer than the cells that it rests on allow.
    errors = 0.1 * np.minimum(wanted, 1 - wanted) + 0.01 * min(share, 1 - share)
    errors += 4 / np.sqrt(np.minimum(totals, rings.totals) + 1e-9) * np.sqrt(share * (1 - share))
    some = np.flatnonzero(rings.rest)[::5]

    def residuals(weights: np.ndarray) -> np.ndarray:
        score = np.tensordot(weights.astype(np.float32), parts, 1)
        micro = rings.rest & (score > np.quantile(score.ravel()[some], 1 - share))
        found = rings.counts(micro) / np.maximum(rings.totals, 1)
        return np.r_[(found - wanted) / errors, 10 * (np.linalg.norm(weights) - 1)]

    def slopes(weights: np.ndarray) -> np.ndarray:
        """Over a wide step, since counts of cells change by jumps."""
        here = residuals(weights)
        return np.stack([(residuals(weights + move) - here) / 0.04 for move in 0.04 * np.eye(len(weights))], 1)

    bounds = [-np.inf] + [0] * (1 + len(PATCHES)), np.inf
    fits = [optimize.least_squares(residuals, start, slopes, bounds, ftol=0.02, max_nfev=10) for start in _STARTS]
    lining, grains, *patches = min(fits, key=lambda fit: fit.cost).x.tolist()
    return MicroPhase(fraction, length=length / pixel, lining=lining, grains=grains, patches=patches)


def _measure(section: Medium, step: float) -> np.ndarray:
    """A section's counts and their totals, on a square grid of ``step`` about its middle."""
    rows, columns = (
        (size / 2 + (np.arange(count) - count / 2 + 0.5) * step / side).astype(int)
        for size, side in zip(section.shape, section.steps, strict=True)
        for count in [min(max(1, int(size * side / step + 1e-6)), _WIDEST)]
    )
    assert section.micro is not None
    pore, valid, micro = (
        grid[rows][:, columns]
        for grid in (hard_pore(section), section.valid.cpu().numpy(), section.micro.cpu().numpy())
    )
    rings = _Rings(pore, valid)
    return np.stack([rings.counts(micro & rings.rest), rings.totals])


def _simulate(model: Model, step: float, in_lengths: float, seed: int) -> tuple[np.ndarray, _Rings]:
    """The parts of the score on one section of the model, and that section's rings."""
    field_seed, noise_seed = spawn_seeds(seed, 2)
    shape, steps, generator = (_SIDE, _SIDE), (in_lengths, in_lengths), torch_generator(noise_seed)
    with torch.no_grad():
        field = model(shape, (step, step), field_seed).cpu()
    pore = threshold(field, porosity=model.porosity).pore
    patches = [smooth_noise({size: 1.0}, shape, steps, generator) for size in PATCHES]
    parts = torch.stack([nearness(field, pore), grain_numbers(field, steps, generator), *patches])
    return parts.numpy(), _Rings(pore.numpy(), np.ones(shape, bool))
