"""The descriptors that a model is fitted to, counted fast on hard sections, with their sampling error.

Simulated sections are packed 32 to an array, one in each bit, so that every pattern is counted on all at once.
Lengths are in pixels of a grid on which the pores' correlation length is about `PIXELS_PER_LENGTH`.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from torchpore.core.threads import in_threads
from torchpore.morphology.erosion import erode
from torchpore.statistics.bits import WORD, count_bits

PIXELS_PER_LENGTH = 5.5
_RADII = (-8, -5.5, -3.5, -2, -1, 0, 1, 2, 3.5, 5.5, 8, 11)
CURVES = {
    "porosity": ("radius", (0,)),
    "variogram": ("lag", (2, 4, 7, 11, 16, 24, 36)),
    "lineal path": ("lag", (7, 15, 31)),
    "wall correlation": ("lag", (3, 6, 12, 24)),
    "area": ("radius", tuple(radius for radius in _RADII if radius)),
    "perimeter": ("radius", _RADII),
    "Euler number": ("radius", _RADII),
    "lost by opening": ("radius", (1, 2, 3.5, 5.5)),
    "gained by closing": ("radius", (1, 2, 3.5, 5.5, 8)),
    "isolated pores": ("radius", (1, 2)),
}
"""Each curve's variable and points. A negative radius erodes the pores and a positive one dilates them."""
KEYS = [(name, point) for name, (_, points) in CURVES.items() for point in points]
_INDEX = {key: index for index, key in enumerate(KEYS)}
_WALK = 8
_CACHED = 4
"""Packed arrays that the CPU works on at once: more leave its cache, and with fewer its threads queue for the GIL."""
_FEATURE = 40
"""The area, and about the perimeter, of a small feature in pixels."""
_SHRINK = 0.5
"""The least share of each variance that is taken as independent. With full correlations a fit would chase fine
differences between descriptors, which no model gets right, and let their common level drift."""
_RESOLUTION = 0.01
"""No descriptor is trusted to less than this share of its size: segmentation and pixels move it that much."""


class _Pattern(NamedTuple):
    """One term of a descriptor: ``weight`` times the share of the cells in ``window`` that are ``found``."""

    descriptor: int
    weight: float
    found: np.ndarray
    window: np.ndarray | None


class Signature(NamedTuple):
    """Descriptors in the order of `KEYS`; NaN where the sections are too small to hold one.

    ``influence`` is (tiles, descriptors): what each tile adds to their error. Its Gram matrix is their covariance.
    """

    values: np.ndarray
    influence: np.ndarray
    area: int

    def influence_at_porosity(self) -> np.ndarray:
        """The influence less the part that goes with the tiles' porosity, which a simulation shares."""
        porosity = self.influence[:, 0]
        return self.influence - np.outer(porosity, porosity @ self.influence / max(porosity @ porosity, 1e-30))

    def covariance(self, simulated_area: float) -> np.ndarray:
        """The covariance of the difference from a simulation at the same porosity."""
        rest, tiles = self.influence_at_porosity(), len(self.influence)
        covariance = rest.T @ rest * (1 + self.area / simulated_area)
        # Few tiles cannot tell how descriptors vary together.
        shrink = max(_SHRINK, len(KEYS) / (len(KEYS) + 2 * tiles))
        # What the sections happen not to hold at all is still uncertain by one small feature.
        unseen = np.array([1 if name == "Euler number" else _FEATURE for name, _ in KEYS]) / self.area
        floor = (_RESOLUTION * self._sizes()) ** 2 + unseen**2
        return (1 - shrink) * covariance + np.diag(shrink * covariance.diagonal() + floor)

    def _sizes(self) -> np.ndarray:
        values, names = np.abs(np.nan_to_num(self.values)), np.array([name for name, _ in KEYS])
        largest = np.array([values[names == name].max() for name in names])
        by_curve = {
            "Euler number": 0.75 * largest,
            "variogram": values / 4,
            "area": np.minimum(values, 1 - values) + 0.01,
        }
        return np.select([names == name for name in by_curve], list(by_curve.values()), values + 0.02 * largest) + 2e-5


def measure_signature(sections: Sequence[tuple[np.ndarray, np.ndarray]]) -> Signature:
    """The pooled descriptors of (pore, valid) masks of any sizes."""
    area = sum(int(valid.sum()) for _, valid in sections)
    side = int(np.clip(math.sqrt(area / 24), 8, 80))
    found, windows, weights, indices = [], [], np.empty(0), np.empty(0, int)
    for pore, valid in sections:
        tiles = [max(1, round(size / side)) for size in pore.shape]
        # Padding lets every pattern fit, whatever the section's size; its windows leave the padding out.
        padding = [(max(0, 40 - size + 1) // 2,) * 2 for size in pore.shape]
        pore, valid = (np.pad(mask, padding).view(np.uint8) for mask in (pore, valid))
        terms = [
            (
                term.descriptor,
                term.weight,
                *(_tile_sums(part, pore.shape, tiles) for part in (term.found & window, window)),
            )
            for term in _patterns(pore, valid)
            if (window := term.window) is not None
        ]
        indices, weights, hits, cells = map(np.array, zip(*terms, strict=True))
        found.append(hits)
        windows.append(cells)
    hits, cells = np.hstack(found), np.hstack(windows)
    hits, cells = hits[:, cells[0] > 0], cells[:, cells[0] > 0]
    totals = cells.sum(1)
    shares = hits.sum(1) / np.maximum(totals, 1)
    influence = (hits - shares[:, None] * cells) / np.maximum(totals, 1)[:, None]
    gather = (indices == np.arange(len(KEYS))[:, None]) * weights
    values = np.where(np.abs(gather) @ (totals < 0.1 * area) > 0, np.nan, gather @ shares)
    count = hits.shape[1]
    return Signature(values, (gather @ influence).T * math.sqrt(count / max(count - 1, 1)), area)


def simulated_signatures(words: torch.Tensor) -> np.ndarray:
    """The same descriptors for each of (n, rows, columns) `pack_sections`, as means over its `WORD` sections."""
    if words.device.type != "cpu":
        return _shares(words)
    images = words.numpy()

    def some(first: int, last: int) -> list[np.ndarray]:
        return [_shares(images[start : min(start + _CACHED, last)]) for start in range(first, last, _CACHED)]

    return np.concatenate(
        [part for share in in_threads(some, 0, len(words), cells=WORD * images.size) for part in share]
    )


def _shares(words: Any) -> np.ndarray:
    terms = [
        (term.descriptor, term.weight / math.prod(term.found.shape[1:]), count_bits(term.found))
        for term in _patterns(words, None)
    ]
    indices, weights, counts = zip(*terms, strict=True)
    totals = np.stack(counts) if isinstance(words, np.ndarray) else torch.stack(counts).cpu().numpy()
    return totals.T @ (np.equal.outer(indices, range(len(KEYS))) * np.array(weights)[:, None]) / WORD


def _tile_sums(cells: np.ndarray, shape: tuple[int, ...], tiles: Sequence[int]) -> np.ndarray:
    """Sums over a section's tiles, of a map that is centred on the section and may be smaller."""
    for axis, (size, count) in enumerate(zip(shape, tiles, strict=True)):
        edges = (np.arange(1, count) * size // count - (size - cells.shape[axis]) // 2).clip(0)
        cells = np.stack([part.sum(axis, dtype=np.int32) for part in np.split(cells, edges, axis)], axis)
    return cells.ravel()


def _patterns(pore: np.ndarray, valid: np.ndarray | None) -> Iterator[_Pattern]:
    yield _Pattern(0, 1, pore, valid)
    yield from _line_patterns(pore, valid)
    yield from _disc_patterns(pore, valid)


def _line_patterns(pore: np.ndarray, valid: np.ndarray | None) -> Iterator[_Pattern]:
    walls, walls_valid = _corners(pore), None if valid is None else _whole(valid)
    wall = (walls[0] ^ walls[1]) | (walls[0] ^ walls[2])
    for axis in (0, 1):
        for name, image, inside, join in (
            ("variogram", pore, valid, operator.xor),
            ("wall correlation", wall, walls_valid, operator.and_),
        ):
            for lag in CURVES[name][1]:
                window = None if inside is None else operator.and_(*_apart(inside, lag, axis))
                yield _Pattern(_INDEX[name, lag], 0.5, join(*_apart(image, lag, axis)), window)
        run, window = pore, valid
        for lag in (1, 2, 4, 8, 16):
            run = operator.and_(*_apart(run, lag, axis))
            window = None if window is None else operator.and_(*_apart(window, lag, axis))
            if ("lineal path", 2 * lag - 1) in _INDEX:
                yield _Pattern(_INDEX["lineal path", 2 * lag - 1], 0.5, run, window)


def _disc_patterns(pore: np.ndarray, valid: np.ndarray | None) -> Iterator[_Pattern]:
    for radius in _RADII:
        grown = _grown(pore, radius)
        inside = None if valid is None else _grown(valid, -abs(radius))
        a, b, c, d = _corners(grown)
        window = None if inside is None else _whole(inside)
        if radius:
            yield _Pattern(_INDEX["area", radius], 1, a, window)
        for other in (b, c):
            yield _Pattern(_INDEX["perimeter", radius], math.pi / 4, a ^ other, window)
        # Convex less concave corners: the mean of the Euler numbers with and without diagonal contacts.
        odd, most = a ^ b ^ c ^ d, (a & b) | (c & d)
        yield _Pattern(_INDEX["Euler number", radius], 0.25, odd & ~most, window)
        yield _Pattern(_INDEX["Euler number", radius], -0.25, odd & most, window)

        name = "gained by closing" if radius > 0 else "lost by opening"
        if (name, abs(radius)) not in _INDEX:
            continue
        back = _grown(grown, -radius)
        inside = None if inside is None else _grown(inside, -abs(radius))
        yield _Pattern(_INDEX[name, abs(radius)], 1, back ^ _middle(pore, back), inside)
        if ("isolated pores", -radius) in _INDEX:
            # Pore that no walk of a few steps joins to a wider part: micropores, as against the tips of pores.
            for _ in range(_WALK):
                back = _grown(back, 1)
                back &= _middle(pore, back)
                inside = None if inside is None else _grown(inside, -1)
            yield _Pattern(_INDEX["isolated pores", -radius], 1, back ^ _middle(pore, back), inside)


def _grown(image: np.ndarray, radius: float) -> np.ndarray:
    """Dilated by a disc, or eroded if the radius is negative."""
    return erode(image, abs(radius), (1, 1), operator.or_ if radius > 0 else operator.and_)


def _middle(image: np.ndarray, like: np.ndarray) -> np.ndarray:
    margin = (image.shape[-1] - like.shape[-1]) // 2
    return image[..., margin : margin + like.shape[-2], margin : margin + like.shape[-1]]


def _apart(image: np.ndarray, lag: float, axis: int) -> tuple[np.ndarray, np.ndarray]:
    cells = int(lag)
    return (image[..., cells:], image[..., :-cells]) if axis else (image[..., cells:, :], image[..., :-cells, :])


def _corners(image: np.ndarray) -> tuple[np.ndarray, ...]:
    return image[..., 1:, 1:], image[..., :-1, 1:], image[..., 1:, :-1], image[..., :-1, :-1]


def _whole(valid: np.ndarray) -> np.ndarray:
    a, b, c, d = _corners(valid)
    return a & b & c & d
