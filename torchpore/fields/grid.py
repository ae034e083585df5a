"""The checks that every generator makes of its covariance and its grid."""

from collections.abc import Sequence

import torch

from torchpore.core.arguments import check_device, check_shape
from torchpore.core.arrays import has_values
from torchpore.core.errors import InputError, warn
from torchpore.core.units import Spacing, parse_spacing
from torchpore.fields.covariance import Covariance
from torchpore.fields.covariance_models import CovarianceLike, as_covariance


def prepare(
    covariance: CovarianceLike, shape: Sequence[int], spacing: Spacing, dtype: torch.dtype
) -> tuple[Covariance, tuple[int, ...], tuple[float, ...]]:
    """The covariance as a model, the shape, and the size of a voxel along each axis."""
    shape = check_shape(shape)
    steps = parse_spacing(spacing, len(shape)) or (1.0,) * len(shape)
    model = as_covariance(covariance, min(steps))
    if model.metric and spacing is None:
        raise InputError("this covariance has its lengths in metres, so the field needs spacing=, such as '5um'")
    if not model.metric and has_values(length := model.length.detach()):
        voxels = float(length.max()) / min(steps)
        if (spacing is None and voxels < 1e-2) or (spacing is not None and voxels > 1e3 * max(shape)):
            raise InputError(
                f"the covariance's length is {voxels:.3g} voxels: lengths count metres when the field has a spacing "
                "and voxels when it has none, so give both with a unit, or neither"
            )
    if len(model.log_length) == 2 and len(shape) == 3:
        raise InputError("this covariance has two lengths and the field has three axes: give one length, or three")
    if dtype not in (torch.float32, torch.float64):
        raise InputError(f"dtype must be torch.float32 or torch.float64, not {dtype}")
    return model, shape, steps


def field_device(covariance: Covariance, device: torch.device | str | None) -> torch.device:
    """The device asked for, or else the covariance's."""
    return covariance.log_length.device if device is None else check_device(device)


def warn_of_misfit(misfit: float, advice: str) -> None:
    """Say so when a generator cannot follow the correlation."""
    if misfit > 0.02:
        warn(f"the field misses its correlation by up to {misfit:.2f}: {advice}")
