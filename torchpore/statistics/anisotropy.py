"""Whether a rock's correlation reaches further along some axes than along others."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import stdtrit

from torchpore.core.medium import Medium
from torchpore.statistics.pairs import axis_counts, axis_sums, centred
from torchpore.statistics.porosity import porosity

_RISK = 0.002
"""The chance, for each pair of axes, of calling an isotropic rock anisotropic."""
_TILES = 16


def rock_axes(medium: Medium) -> tuple[int, ...]:
    """The axes of the rock that a medium's axes lie along; none for a section whose normal is unknown."""
    return () if medium.ndim == 2 and medium.normal is None else tuple(a for a in range(3) if a != medium.normal)


def axis_stretch(media: Sequence[Medium]) -> tuple[float, ...] | None:
    """The relative correlation length along each axis of the rock, or None unless two differ significantly.

    Lengths are compared within each group of like sections, where R_Z falls to one half, and a jackknife over
    tiles gives the error of each ratio. The factors multiply to 1; an axis that no section holds gets 1.
    """
    groups: dict[tuple[tuple[int, ...], tuple[float, ...]], list[Medium]] = {}
    for medium in media:
        if rock_axes(medium):
            groups.setdefault((rock_axes(medium), medium.steps), []).append(medium)
    rows, ratios, significant = [], [], False
    for (axes, _), group in groups.items():
        logs = _log_lengths(group)
        if not np.isfinite(logs).all():
            continue
        for first, second in itertools.combinations(range(len(axes)), 2):
            ratio, *partial = logs[first] - logs[second]
            error = max(math.sqrt((len(partial) - 1) * np.var(partial)), 0.005)
            significant |= abs(ratio) > stdtrit(len(partial) - 1, 1 - _RISK / 2) * error
            rows.append((np.eye(3)[axes[first]] - np.eye(3)[axes[second]]) / error)
            ratios.append(ratio / error)
    return tuple(np.exp(np.linalg.lstsq(rows, ratios, rcond=1e-9)[0]).tolist()) if significant else None


def _log_lengths(group: Sequence[Medium]) -> np.ndarray:
    """Shaped (axes, 1 + tiles): from all tiles, and then from all but one in turn."""
    mean = float(np.mean([float(porosity(medium).detach()) for medium in group]))
    tiles = [tile for medium in group for tile in _tiles(medium, math.ceil((_TILES / len(group)) ** (1 / medium.ndim)))]
    if len(tiles) < 4:
        return np.full((1, 1), np.nan)
    logs = []
    for axis, step in enumerate(group[0].steps):
        reach = min(tile.shape[axis] for tile in tiles) // 2
        sums = np.stack([axis_sums(centred(tile, mean), axis, reach, False).cpu().numpy() for tile in tiles])
        counts = np.stack([axis_counts(tile, axis, reach).cpu().numpy() for tile in tiles])
        left_out = np.eye(len(tiles) + 1, len(tiles), -1)
        curves = (1 - left_out) @ sums / np.maximum((1 - left_out) @ counts, 1)
        logs.append([math.log(step * _half_lag(curve)) for curve in curves])
    return np.array(logs)


def _tiles(medium: Medium, parts: int) -> Iterator[Medium]:
    edges = [np.linspace(0, size, max(1, min(parts, size // 8)) + 1).astype(int).tolist() for size in medium.shape]
    for cuts in itertools.product(*(itertools.starmap(slice, itertools.pairwise(edge)) for edge in edges)):
        if not medium.masked or medium.valid[cuts].any():
            yield Medium(medium.pore[cuts].detach(), valid=medium.valid[cuts] if medium.masked else None)


def _half_lag(curve: np.ndarray) -> float:
    """Where a covariance first falls to half its variance; its last lag if it never does."""
    below = np.flatnonzero(curve < curve[0] / 2)
    if curve[0] <= 0 or len(curve) < 2:
        return math.nan
    if not len(below):
        return len(curve) - 1
    return below[0] - (curve[0] / 2 - curve[below[0]]) / (curve[below[0] - 1] - curve[below[0]])
