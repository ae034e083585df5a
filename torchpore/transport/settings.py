"""The options of a solve on voxels."""

import dataclasses
import math

import torch

from torchpore.core.arguments import check_count
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.linalg.solve import Stop

_DEFAULT_TOLERANCE = {torch.float32: 1e-3, torch.float64: 1e-6}
_LEAST_TOLERANCE = {torch.float32: 1e-6, torch.float64: 1e-13}
_DEFAULT_ITERATIONS = 2000
_FLOAT32_CONTRAST = 1e-4


@dataclasses.dataclass(frozen=True)
class Settings:
    """Checked options. ``tolerance`` bounds the value's relative error and, if ``strict``, the residual as well.

    ``micro`` is the microporous phase's permeability or conductivity, as one number or a field.
    """

    dtype: torch.dtype
    tolerance: float
    max_iterations: int
    strict: bool
    micro: torch.Tensor | None = None

    def precision(self, scale: float = 1) -> torch.dtype:
        """The dtype to solve in. ``scale`` is about what an open voxel lets through, in the units of `micro`."""
        faint = self.micro is not None and bool(((self.micro > 0) & (self.micro < _FLOAT32_CONTRAST * scale)).any())
        return torch.float64 if faint else self.dtype

    def stop(self, share: float = 1) -> Stop:
        """When to end the iteration. If ``strict``, the residual must fall below ``share`` of the tolerance."""
        return Stop(self.tolerance, share * self.tolerance if self.strict else math.inf, self.max_iterations)


def check_settings(
    medium: Medium,
    dtype: torch.dtype | None,
    tolerance: float | None,
    max_iterations: int | None,
    fields: bool,
    micro: torch.Tensor | None = None,
) -> Settings:
    """Settings from a public function's arguments. Gradients are built from the fields, so they are strict too."""
    if dtype is None:
        dtype = torch.float64 if medium.pore.dtype == torch.float64 else torch.float32
    if dtype not in _DEFAULT_TOLERANCE:
        raise InputError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}")
    tolerance = _DEFAULT_TOLERANCE[dtype] if tolerance is None else tolerance
    if not _LEAST_TOLERANCE[dtype] <= tolerance < 1:
        advice = ": for less, pass dtype=torch.float64" if dtype == torch.float32 and 0 < tolerance < 1 else ""
        raise InputError(f"tolerance must lie from {_LEAST_TOLERANCE[dtype]:g} to below 1, not {tolerance!r}{advice}")
    max_iterations = check_count(_DEFAULT_ITERATIONS if max_iterations is None else max_iterations, "max_iterations")
    return Settings(dtype, tolerance, max_iterations, fields or needs_gradient(medium, micro), micro)


def needs_gradient(medium: Medium, micro: torch.Tensor | None = None) -> bool:
    """Whether autograd is following this medium, or its microporous phase's property."""
    return (medium.pore.requires_grad or (micro is not None and micro.requires_grad)) and torch.is_grad_enabled()
