"""The descriptors that a model is fitted to, counted fast on hard sections, with their sampling error.

Simulated sections are packed 64 to an array, one in each bit, so that every pattern is counted on all at once.
Lengths are in pixels of a grid on which the pores' correlation length is about `PIXELS_PER_LENGTH`.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numba
import numpy as np

from torchpore.morphology.erosion import erode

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
}
"""Each curve's variable and points. A negative radius erodes the pores and a positive one dilates them."""
KEYS = [(name, point) for name, (_, points) in CURVES.items() for point in points]
_INDEX = {key: index for index, key in enumerate(KEYS)}
_RESOLUTION = 0.02
"""No descriptor is trusted to less than this share of its size: segmentation and pixels move it that much."""


class _Pattern(NamedTuple):
    """One term of a descriptor: ``weight`` times the share of the cells in ``window`` that are ``found``."""

    index: int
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
        # Few tiles cannot tell how descriptors vary together, so their correlations are shrunk.
        shrink = max(0.15, len(KEYS) / (len(KEYS) + 2 * tiles))
        return (1 - shrink) * covariance + np.diag(shrink * covariance.diagonal() + (_RESOLUTION * self._sizes()) ** 2)

    def _sizes(self) -> np.ndarray:
        values, names = np.abs(np.nan_to_num(self.values)), np.array([name for name, _ in KEYS])
        largest = np.array([values[names == name].max() for name in names])
        by_curve = {
            "Euler number": 0.75 * largest,
            "variogram": values / 4,
            "area": np.minimum(values, 1 - values) + 0.01,
        }
        return np.select([names == name for name in by_curve], list(by_curve.values()), values + 0.05 * largest) + 1e-4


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
            (term.index, term.weight, *(_tile_sums(part, pore.shape, tiles) for part in (term.found & window, window)))
            for term in _patterns(pore, np.uint8(1), valid)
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


def simulated_signature(pore: np.ndarray) -> np.ndarray:
    """The same descriptors, of up to 64 whole sections of one size, shaped (sections, rows, columns)."""
    values = np.zeros(len(KEYS))
    for term in _patterns(_pack(pore), np.uint64(2 ** len(pore) - 1), None):
        values[term.index] += term.weight * int(np.bitwise_count(term.found).sum(dtype=np.uint32)) / term.found.size
    return values / len(pore)


@numba.njit(cache=True, nogil=True)
def _pack(pore: np.ndarray) -> np.ndarray:
    flat = pore.reshape(len(pore), -1)
    bits = np.zeros(flat.shape[1], np.uint64)
    for section in range(len(pore)):
        for i in range(len(bits)):
            bits[i] |= np.uint64(flat[section, i]) << np.uint64(section)
    return bits.reshape(pore.shape[1:])


def _tile_sums(cells: np.ndarray, shape: tuple[int, ...], tiles: Sequence[int]) -> np.ndarray:
    """Sums over a section's tiles, of a map that is centred on the section and may be smaller."""
    for axis, (size, count) in enumerate(zip(shape, tiles, strict=True)):
        edges = (np.arange(1, count) * size // count - (size - cells.shape[axis]) // 2).clip(0)
        cells = np.stack([part.sum(axis, dtype=np.int32) for part in np.split(cells, edges, axis)], axis)
    return cells.ravel()


def _patterns(pore: np.ndarray, ones: np.integer, valid: np.ndarray | None) -> Iterator[_Pattern]:
    yield _Pattern(0, 1, pore, valid)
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
    for radius in _RADII:
        flip = ones if radius > 0 else ones ^ ones
        a, b, c, d = _corners(erode(pore ^ flip, abs(radius), (1, 1), operator.and_) ^ flip)
        window = None if valid is None else _whole(erode(valid, abs(radius), (1, 1), operator.and_))
        if radius:
            yield _Pattern(_INDEX["area", radius], 1, a, window)
        for other in (b, c):
            yield _Pattern(_INDEX["perimeter", radius], math.pi / 4, a ^ other, window)
        # Convex less concave corners: the mean of the Euler numbers with and without diagonal contacts.
        odd, most = a ^ b ^ c ^ d, (a & b) | (c & d)
        yield _Pattern(_INDEX["Euler number", radius], 0.25, odd & ~most, window)
        yield _Pattern(_INDEX["Euler number", radius], -0.25, odd & most, window)


def _apart(image: np.ndarray, lag: float, axis: int) -> tuple[np.ndarray, np.ndarray]:
    cells = int(lag)
    return (image[:, cells:], image[:, :-cells]) if axis else (image[cells:], image[:-cells])


def _corners(image: np.ndarray) -> tuple[np.ndarray, ...]:
    return image[1:, 1:], image[:-1, 1:], image[1:, :-1], image[:-1, :-1]


def _whole(valid: np.ndarray) -> np.ndarray:
    a, b, c, d = _corners(valid)
    return a & b & c & d
