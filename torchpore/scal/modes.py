"""The modes of diffusion between walls that absorb, by Lanczos's method on the pore voxels.

The signal is ``1ᵀ exp(−t A) 1``. Lanczos's matrix gives Gauss's rule for it, which lies below it at every time, and
with one more row Radau's, which lies above. The steps end when the two agree.
"""

import functools
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import ndimage
from scipy.linalg import eigh_tridiagonal

from torchpore.core.errors import ConvergenceError
from torchpore.core.progress import progress_bar
from torchpore.core.threads import in_threads

_TOLERANCE = 1e-4
"""Of the decay at any time, which starts from 1."""
_MOST_STEPS = 6000
_RULES = 16
_BLUR = 1.0
"""In voxels, of the pore space whose gradient gives the wall's normal."""


class Modes(NamedTuple):
    """The signal is ``share @ exp(−rate t)``."""

    rate: np.ndarray
    share: np.ndarray

    def decay(self, time: np.ndarray) -> np.ndarray:
        """The signal at these times."""
        return np.exp(-np.outer(time, self.rate)) @ self.share


class Cells(NamedTuple):
    """Pore voxels: the six neighbours of each (itself where it has none), the rates of exchange, and its own loss."""

    neighbours: np.ndarray
    exchange: np.ndarray
    loss: np.ndarray


def cells_of(
    pore: np.ndarray, valid: np.ndarray, steps: np.ndarray, periodic: bool, relaxivity: float, diffusivity: float
) -> tuple[Cells, float]:
    """The cells, and their wall area over their volume. The edges of the sample are no walls."""
    mode = "wrap" if periodic else "constant"
    blur = functools.partial(ndimage.gaussian_filter, sigma=_BLUR, output=np.float32, mode=mode, truncate=2.5)
    blurred = blur(pore)
    np.divide(blurred, blur(valid), out=blurred, where=valid)
    number = np.cumsum(pore, dtype=np.uint32).reshape(pore.shape)
    neighbours, loss = np.empty((number.flat[-1], 6), np.uint32), np.zeros(number.flat[-1])
    arrays = pore, valid, blurred, number, steps, periodic, relaxivity, diffusivity, neighbours, loss
    wall = sum(in_threads(_link, 0, len(pore), *arrays, cells=pore.size))
    return Cells(neighbours, diffusivity / steps**2, loss), wall / len(loss)


def modes_of(cells: Cells, bulk_rate: float) -> tuple[Modes, float]:
    """The modes that an even magnetisation excites, and the rate of the slowest.

    They are the mean of several rules, whose nodes fall in different places and so leave no gaps in the spectrum.
    """
    size = len(cells.loss)
    now, before, scale, check = np.ones(size), np.zeros(size), size**-0.5, 8
    diagonal: list[float] = []
    beside, carried = [0.0], 0.0
    for step in progress_bar(iter(range(1, _MOST_STEPS + 1)), label="relaxation"):
        # Vectors keep their lengths, and `scale` is what would make the latest a unit one.
        diagonal.append(scale * sum(in_threads(_apply, 0, size, *cells, now, before, scale, carried)))
        beside.append(sum(in_threads(_subtract, 0, size, now, before, scale * diagonal[-1])) ** 0.5)
        exact = beside[-1] <= 1e-13 * max(diagonal)
        if exact or step == check:
            rules = [_rule(diagonal, beside[1:-1], bulk_rate)]
            if exact or _gap(rules[0], diagonal, beside, bulk_rate) < _TOLERANCE:
                break
            check += max(4, step // 8)
        now, before, carried, scale = before, now, scale * beside[-1], 1 / beside[-1]
    else:
        raise ConvergenceError(
            f"the relaxation did not converge in {_MOST_STEPS} steps, as water crosses a voxel far faster than it "
            "relaxes: check the spacing and the relaxivity, or resample to coarser voxels"
        )
    for size in [] if exact else np.unique(np.linspace(0.8 * step, step - 1, _RULES - 1).astype(int)):
        rules.append(_rule(diagonal[:size], beside[1:size], bulk_rate))
    rate, share = np.concatenate(rules, axis=1)
    return Modes(rate, share / len(rules)), float(rules[0].rate[0])


def _rule(diagonal: list[float], beside: list[float], bulk_rate: float) -> Modes:
    nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside))
    return Modes(np.maximum(nodes, 0) + bulk_rate, vectors[0] ** 2)


def _gap(gauss: Modes, diagonal: list[float], beside: list[float], bulk_rate: float) -> float:
    """The greatest distance to Radau's rule, which has a node at zero."""
    pivot = np.inf
    for own, link in zip(diagonal, beside, strict=False):
        pivot = max(own - link**2 / pivot, 1e-16 * own)
    radau = _rule([*diagonal, beside[-1] ** 2 / pivot], beside[1:], bulk_rate)
    time = np.geomspace(1 / gauss.rate[-1], 10 / max(gauss.rate[0], 1e-16 * gauss.rate[-1]), 60)
    return float(abs(radau.decay(time) - gauss.decay(time)).max())


@njit(cache=True, nogil=True)
def _link(
    first: int,
    last: int,
    pore: np.ndarray,
    valid: np.ndarray,
    blurred: np.ndarray,
    number: np.ndarray,
    steps: np.ndarray,
    periodic: bool,
    relaxivity: float,
    diffusivity: float,
    neighbours: np.ndarray,
    loss: np.ndarray,
) -> float:
    """A voxel's face counts with the cosine between it and the true wall, so a staircase has the area of its slope."""
    shape, is_pore, inside, level, rank = pore.shape, pore.ravel(), valid.ravel(), blurred.ravel(), number.ravel()
    moves, further, normal, wall = np.zeros(6, np.int64), np.zeros(6, np.int64), np.zeros(3), 0.0
    for cell in range(first * pore[0].size, last * pore[0].size):
        if not is_pore[cell]:
            continue
        _around(cell, shape, periodic, inside, moves)
        for slot in range(6):
            other, axis = cell + moves[slot], slot // 2
            neighbours[rank[cell] - 1, slot] = rank[other if is_pore[other] else cell] - 1
            if is_pore[other]:
                continue
            _around(other, shape, periodic, inside, further)
            for across in range(3):
                low, high = moves[2 * across], moves[2 * across + 1]
                rise = (
                    level[cell + high]
                    - level[cell + low]
                    + level[other + further[2 * across + 1]]
                    - level[other + further[2 * across]]
                )
                normal[across] = rise / steps[across]
            length = (normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2) ** 0.5
            cosine = abs(normal[axis]) / length if length > 0 else 1.0
            sink, wall = relaxivity * cosine, wall + cosine / steps[axis]
            loss[rank[cell] - 1] += sink / steps[axis] / (1 + sink * steps[axis] / (2 * diffusivity))
    return wall


@njit(cache=True, nogil=True)
def _around(cell: int, shape: tuple[int, ...], periodic: bool, inside: np.ndarray, moves: np.ndarray) -> None:
    """The steps to the six neighbours; 0 where the sample ends."""
    stride = 1
    for axis in (2, 1, 0):
        at, end = cell // stride % shape[axis], shape[axis] - 1
        moves[2 * axis] = stride * (-1 if at else end * periodic)
        moves[2 * axis + 1] = stride * (1 if at < end else -end * periodic)
        stride *= shape[axis]
    for slot in range(6):
        moves[slot] *= inside[cell + moves[slot]]


@njit(cache=True, nogil=True, fastmath=True)
def _apply(
    first: int,
    last: int,
    neighbours: np.ndarray,
    exchange: np.ndarray,
    loss: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    scale: float,
    carried: float,
) -> float:
    """Set ``out = scale A x − carried out``, and give ``x · out``."""
    total, (e0, e1, e2) = 0.0, exchange
    for cell in range(np.uint64(first), np.uint64(last)):
        own, near = x[cell], neighbours[cell]
        flow = e0 * (2 * own - x[near[0]] - x[near[1]]) + e1 * (2 * own - x[near[2]] - x[near[3]])
        flow += e2 * (2 * own - x[near[4]] - x[near[5]])
        out[cell] = value = scale * (flow + loss[cell] * own) - carried * out[cell]
        total += own * value
    return total


@njit(cache=True, nogil=True, fastmath=True)
def _subtract(first: int, last: int, x: np.ndarray, out: np.ndarray, factor: float) -> float:
    """Take ``factor x`` from ``out``, and give its squared length."""
    total = 0.0
    for cell in range(np.uint64(first), np.uint64(last)):
        out[cell] = value = out[cell] - factor * x[cell]
        total += value * value
    return total
