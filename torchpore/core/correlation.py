"""A correlation curve, measured on a medium or taken from a table."""

from typing import Any

import torch

from torchpore.core.arguments import as_tensor, check_choice, check_porosity
from torchpore.core.errors import InputError
from torchpore.core.record import Record
from torchpore.core.units import parse_length


class Correlation(Record):
    """A function of lag, such as the autocorrelation R_Z of the pore phase.

    Parameters
    ----------
    lags : (n,) array
        Increasing distances in ``unit``, or texts such as ``"13um"``.
    values : (n,) array or tensor
        The curve at those lags. Gradients pass through it.
    porosity : float, optional
        The porosity of the medium; a fit needs it.
    unit : {"m", "voxel"}
        The unit of the lags.
    """

    lags: torch.Tensor
    values: torch.Tensor
    porosity: float | None
    unit: str

    def __init__(self, lags: Any, values: Any, porosity: float | None = None, unit: str = "m") -> None:
        if isinstance(lags, list | tuple):
            lags = [parse_length(lag, name="lag", allow_zero=True) if isinstance(lag, str) else lag for lag in lags]
        lags, values = (x if x.is_floating_point() else x.double() for x in (as_tensor(lags), as_tensor(values)))
        if lags.ndim != 1 or lags.shape != values.shape:
            shapes = f"{tuple(lags.shape)} and {tuple(values.shape)}"
            raise InputError(f"lags and values must be two lists of one length, not shaped {shapes}")
        vars(self).update(
            lags=lags,
            values=values,
            porosity=None if porosity is None else check_porosity(porosity),
            unit=check_choice(unit, ("m", "voxel"), name="unit"),
        )
