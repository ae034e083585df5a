"""The microporous phase in a solve: checking its properties, and the wall that it makes for the flow beside it."""

from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import as_tensor
from torchpore.core.errors import InputError, warn
from torchpore.core.medium import Medium

Property = float | torch.Tensor | np.ndarray | None
"""A property of the microporous phase: one number, or a field of the medium's shape."""

_GRAVEL = 1e-6  # m², a million darcies


def check_permeability(medium: Medium, permeability: Property) -> torch.Tensor | None:
    """The phase's permeability in the square of the medium's unit, where 0 is solid."""
    values = _values(medium, permeability, "micro_permeability", outside=0)
    if values is None:
        return None
    low, high = map(float, values.detach().aminmax())
    if not 0 <= low <= high < np.inf:
        raise InputError(f"micro_permeability must be finite and not negative, and is {high if low >= 0 else low:g}")
    if medium.spacing and high > max(_GRAVEL, 1e4 * min(medium.spacing) ** 2):
        warn(f"micro_permeability is in m², and {high:g} m² is as good as open pore: 1 mD is 9.869e-16 m²")
    return values


def check_conductivity(medium: Medium, formation_factor: Property) -> torch.Tensor | None:
    """The phase's conductivity over the fluid's, where 0 is solid."""
    values = _values(medium, formation_factor, "micro_formation_factor", outside=np.inf)
    if values is not None and not (low := float(values.detach().min())) > 0:
        raise InputError(f"micro_formation_factor must be positive, and is {low:g}")
    return None if values is None else 1 / values


def chosen_dtype(dtype: torch.dtype | None, given: Property) -> torch.dtype | None:
    """A property given as a float64 tensor asks for float64, as a float64 medium does."""
    return torch.float64 if dtype is None and getattr(given, "dtype", None) is torch.float64 else dtype


def check_resolved(micro: torch.Tensor | None, value: torch.Tensor, faintest: float, cause: str) -> None:
    """Refuse a tensor ``value`` that rests on cells so much fainter than open pores that rounding hides them."""
    if micro is None or not ((micro > 0) & (micro < 0.99 * faintest)).any():
        return
    if ((value.diagonal() != 0) & (value.diagonal() < 100 * faintest)).any():
        raise InputError(f"{cause} in cells that every path must cross, which is beyond float64: check its unit")


def wall_share(permeability: torch.Tensor) -> torch.Tensor:
    """How much of a solid voxel's wall drag a microporous one exerts, given its permeability in squared steps.

    Flow half a step from the phase meets a friction of 1/(½ + √k), since it slips by the depth of the Brinkman layer.
    The grid alone gives 1/(½ + √(¼ + k)). The difference is 1 for a solid, and vanishes once the layer is resolved.
    """
    depth = permeability.clamp(min=torch.finfo(permeability.dtype).tiny).sqrt()
    return 1 / (0.5 + depth) - 1 / (0.5 + (0.25 + permeability).sqrt())


def _values(medium: Medium, given: Any, name: str, *, outside: float) -> torch.Tensor | None:
    """One number or a field, in float64 on the medium's device. What a field holds outside the phase is not read."""
    if given is None:
        return None
    try:
        values = as_tensor(given).to(medium.device, torch.float64)
    except InputError:
        raise InputError(f"{name} must be a number or an array of numbers, not {given!r}") from None
    if values.shape not in ((), medium.shape):
        raise InputError(f"{name} must be one number or a field shaped {medium.shape}, not {tuple(values.shape)}")
    if medium.micro is None:
        warn(f"{name} has no effect, since this medium has no microporous phase: mark it with Medium(micro=...)")
        return None
    return values.where(medium.micro, outside) if values.ndim else values
