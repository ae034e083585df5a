"""Long vectors: allocating, combining and multiplying them. A second axis holds several side by side.

On the CPU an iteration uses these and no large torch op, after which torch's threads would spin on the cores that the
compiled loops need: that costs a quarter of a solve's time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numba import njit
from numpy import ndarray, uint64

from torchpore.core.threads import in_threads
from torchpore.linalg.lanes import LANES, double, get, lane, put, unpack

NUMPY_DTYPES: dict[torch.dtype, Any] = {
    torch.float32: np.float32,
    torch.float64: np.float64,
    torch.int32: np.int32,
    torch.int64: np.int64,
}
COMPILED_DEVICES = ("cpu",)
NODE_CELLS = 4
"""A node with its neighbours is about as much work as this many cells of a plain grid."""

_LEAN = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
kernel: Callable[[Callable[..., Any]], Callable[..., Any]] = njit(fastmath={"contract"}, **_LEAN)  # type: ignore[call-overload]
"""Compiles a loop, which may allocate nothing: that halves the time to compile.

It keeps the order of sums, since another would undo differences that are taken on purpose.
"""


def compiled(tensor: torch.Tensor) -> bool:
    """Whether compiled CPU loops can work on this tensor. Anything else goes through torch ops."""
    return type(tensor) is torch.Tensor and tensor.device.type in COMPILED_DEVICES and not tensor.requires_grad


def plain(value: Any) -> Any:
    """A CPU tensor as a compiled loop takes it: node numbers are unsigned, to spare the check for negative indices."""
    if not isinstance(value, torch.Tensor):
        return value
    return value.numpy().view(np.uint32) if value.dtype is torch.int32 else value.numpy()


def run(loop: Callable[..., Any], start: int, stop: int, *arguments: Any) -> list[Any]:
    """Share a compiled loop over a range of nodes among threads, and return each one's result."""
    return in_threads(loop, start, stop, *map(plain, arguments), cells=NODE_CELLS * (stop - start))


def zeros(shape: int | tuple[int, ...], like: torch.Tensor, dtype: torch.dtype | None = None) -> torch.Tensor:
    """Zeros on the device of ``like``, by default of its dtype. NumPy asks for huge pages, far cheaper to touch."""
    if compiled(like):
        return torch.from_numpy(np.zeros(shape, NUMPY_DTYPES[dtype or like.dtype]))
    return like.new_zeros(shape, dtype=dtype)


def dot(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """The inner products along the first axis, summed in float64."""
    if not _looped(a, b):
        return (a * b).sum(0, dtype=torch.float64)
    return gram(a, b).diagonal() if a.ndim > 1 else torch.tensor(sum(run(_dot, 0, len(a), a, b)), dtype=torch.float64)


def gram(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """The inner product of each vector in ``a`` with each in ``b``, as a float64 matrix."""
    if a.ndim == 1:
        return dot(a, b).view(1, 1)
    if not _looped(a, b):
        return a.double().T @ b.double()
    return torch.tensor(run(_gram, 0, len(a), a, b, np.zeros((1, LANES))), dtype=torch.float64).sum(0)


def totals(a: torch.Tensor) -> torch.Tensor:
    """The sum of each of the four lanes, in float64."""
    if not _looped(a):
        return a.sum(0, dtype=torch.float64)
    return torch.tensor(run(_totals, 0, len(a), a, np.zeros((1, LANES))), dtype=torch.float64).sum(0)


def add_scaled(a: torch.Tensor, factors: torch.Tensor | float, b: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
    """Set ``out = a + factors·b``, with one factor for all or one for each vector."""
    if _looped(a, b, out):
        run(_add_scaled, 0, len(a), a, np.full((1, *a.shape[1:]), plain(factors), NUMPY_DTYPES[a.dtype]), b, out)
        return out
    if isinstance(factors, torch.Tensor):
        return torch.addcmul(a, factors.to(a.dtype), b, out=out)
    return torch.add(a, b, alpha=factors, out=out)


def scaled(a: torch.Tensor, factor: float, out: torch.Tensor) -> torch.Tensor:
    """Set a 1-D ``out = factor·a``. Either may be one lane of a wider vector."""
    if not compiled(a):
        return torch.mul(a, factor, out=out)
    run(_scaled, 0, len(a), a, NUMPY_DTYPES[a.dtype](factor), out)
    return out


def blend(out: torch.Tensor, own: float, *terms: tuple[float, torch.Tensor]) -> torch.Tensor:
    """Set a 1-D ``out`` to ``own`` times itself plus two multiples of other vectors, in one pass on the CPU."""
    (first, a), (second, b) = terms
    if not _looped(out, a, b):
        return out.mul_(own).add_(a, alpha=first).add_(b, alpha=second)
    run(_blend, 0, len(out), np.array([own, first, second], NUMPY_DTYPES[out.dtype]), a, b, out)
    return out


def _looped(*vectors: torch.Tensor) -> bool:
    return all(compiled(x) and x.is_contiguous() and x.shape[1:] in ((), (LANES,)) for x in vectors)


@njit(fastmath=True, **_LEAN)  # type: ignore[call-overload]
def _dot(start: int, stop: int, a: ndarray, b: ndarray) -> float:
    total = 0.0
    for i in range(uint64(start), uint64(stop)):
        total += np.float64(a[i]) * np.float64(b[i])
    return total


@kernel
def _gram(start: int, stop: int, a: ndarray, b: ndarray, zero: ndarray) -> tuple[Any, ...]:
    s0 = s1 = s2 = s3 = get(zero, 0)
    for i in range(uint64(start), uint64(stop)):
        u, v = double(get(a, i)), double(get(b, i))
        s0, s1, s2, s3 = s0 + lane(u, 0) * v, s1 + lane(u, 1) * v, s2 + lane(u, 2) * v, s3 + lane(u, 3) * v
    return unpack(s0), unpack(s1), unpack(s2), unpack(s3)


@kernel
def _totals(start: int, stop: int, a: ndarray, zero: ndarray) -> tuple[float, ...]:
    total = get(zero, 0)
    for i in range(uint64(start), uint64(stop)):
        total += double(get(a, i))
    return unpack(total)


@kernel
def _add_scaled(start: int, stop: int, a: ndarray, factors: ndarray, b: ndarray, out: ndarray) -> None:
    factor = get(factors, 0)
    for i in range(uint64(start), uint64(stop)):
        put(out, i, get(a, i) + factor * get(b, i))


@kernel
def _scaled(start: int, stop: int, a: ndarray, factor: float, out: ndarray) -> None:
    for i in range(uint64(start), uint64(stop)):
        out[i] = factor * a[i]


@kernel
def _blend(start: int, stop: int, factors: ndarray, a: ndarray, b: ndarray, out: ndarray) -> None:
    own, first, second = factors[0], factors[1], factors[2]
    for i in range(uint64(start), uint64(stop)):
        out[i] = own * out[i] + first * a[i] + second * b[i]
