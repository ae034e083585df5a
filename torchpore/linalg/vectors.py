"""Long vectors: allocating them, and their inner products."""

from typing import Any

import numpy as np
import torch
from numba import njit

from torchpore.core.threads import in_threads

NUMPY_DTYPES: dict[torch.dtype, Any] = {torch.float32: np.float32, torch.float64: np.float64}
COMPILED_DEVICES = ("cpu",)


def compiled(tensor: torch.Tensor) -> bool:
    """Whether compiled CPU loops can work on this tensor. Anything else goes through torch ops."""
    return type(tensor) is torch.Tensor and tensor.device.type in COMPILED_DEVICES and not tensor.requires_grad


def zeros(shape: int | tuple[int, ...], like: torch.Tensor) -> torch.Tensor:
    """Zeros of the dtype and device of ``like``. NumPy asks for huge pages, which are far cheaper to touch first."""
    if compiled(like):
        return torch.from_numpy(np.zeros(shape, NUMPY_DTYPES[like.dtype]))
    return like.new_zeros(shape)


def dot(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """The inner products along the last axis, summed in float64."""
    if a.ndim == 1 and compiled(a) and compiled(b):
        return torch.tensor(sum(in_threads(_dot, 0, len(a), a.numpy(), b.numpy())), dtype=torch.float64)
    return (a * b).sum(-1, dtype=torch.float64)


@njit(cache=True, nogil=True, fastmath=True)
def _dot(start: int, stop: int, a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += np.float64(a[i]) * np.float64(b[i])
    return total
