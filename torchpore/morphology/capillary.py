"""Capillary pressure: its units, Washburn's equation, and a measured curve."""

import math
import re
from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import as_tensor, check_positive
from torchpore.core.errors import InputError
from torchpore.core.record import Record

PASCALS = {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "psi": 6894.757293168, "bar": 1e5, "mbar": 1e2, "atm": 101325.0}
MERCURY_TENSION, MERCURY_ANGLE = 0.48, 140.0
_SLOPE_WINDOW = 0.1  # in ln(pressure), to either side


def pascals_per(unit: str) -> float | None:
    """The size of a unit of pressure such as ``"psia"``, or None when the text is no such unit."""
    plain = re.sub(r"(psi|bar|pa)[ag]$", r"\1", unit.strip().lower())
    return next((size for name, size in PASCALS.items() if name.lower() == plain), None)


def parse_pressure(pressure: float | str, *, name: str = "pressure") -> float:
    """A positive pressure in Pa, from a number of Pa or from text such as ``"6.83 psi"``."""
    if isinstance(pressure, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([a-z]+)\s*", pressure, re.I)
        size = match and pascals_per(match[2])
        if not (match and size):
            raise InputError(f"{name} {pressure!r} is not a pressure: write a number and one of {', '.join(PASCALS)}")
        pressure = float(match[1]) * size
    return check_positive(pressure, name)


def washburn(tension: float, contact_angle: float) -> float:
    """2γ|cos θ| in N/m: the entry pressure of a tube times its radius."""
    if not 0 < tension < 3:
        raise InputError(f"tension must be in N/m (0.48 for mercury, which is 480 dyn/cm), not {tension!r}")
    if not 0 <= contact_angle <= 180 or contact_angle == 90:
        raise InputError(f"contact_angle must be in degrees, from 0 to 180 but not 90, and is {contact_angle!r}")
    return 2 * tension * abs(math.cos(math.radians(contact_angle)))


class CapillaryCurve(Record):
    """A measured drainage curve.

    Parameters
    ----------
    pressure : (k,) array
        Capillary pressures in Pa, rising.
    saturation : (k,) array
        The part of the pore volume that the invading fluid holds, from 0 to 1.
    tension, contact_angle : float
        Those of the measurement, in N/m and degrees; by default mercury's.
    name : str
        For a plot's legend.

    Examples
    --------
    >>> import torchpore as tp
    >>> tp.CapillaryCurve([1e4, 4e4, 9e4, 1e6], [0.0, 0.05, 0.6, 0.9])
    CapillaryCurve(points=4, critical_pressure=60 kPa, final_saturation=0.9)
    """

    pressure: torch.Tensor
    saturation: torch.Tensor
    tension: float
    contact_angle: float
    name: str

    def __init__(
        self,
        pressure: Any,
        saturation: Any,
        *,
        tension: float = MERCURY_TENSION,
        contact_angle: float = MERCURY_ANGLE,
        name: str = "laboratory",
    ) -> None:
        washburn(tension, contact_angle)
        pressure, saturation = as_tensor(pressure).double(), as_tensor(saturation).double()
        if pressure.ndim != 1 or pressure.shape != saturation.shape or len(pressure) < 2:
            raise InputError("a capillary curve needs two or more pressures, and one saturation for each")
        if not (pressure[0] > 0 and (pressure.diff() > 0).all() and pressure[-1].isfinite()):
            raise InputError("the pressures of a capillary curve must be positive and rising")
        if not ((saturation >= 0) & (saturation <= 1)).all():
            raise InputError("saturations must be fractions from 0 to 1: divide percentages by 100")
        vars(self).update(
            pressure=pressure, saturation=saturation, tension=tension, contact_angle=contact_angle, name=name
        )

    @property
    def radius(self) -> torch.Tensor:
        """(k,) the throat radius at each pressure, in metres."""
        return washburn(self.tension, self.contact_angle) / self.pressure

    @property
    def critical_pressure(self) -> float:
        """The pressure in Pa at which saturation rises fastest with log pressure: Katz and Thompson's threshold."""
        log, saturation = self.pressure.log().cpu().numpy(), self.saturation.cpu().numpy()
        middle = (log[1:] + log[:-1]) / 2
        rise = np.interp(middle + _SLOPE_WINDOW, log, saturation) - np.interp(middle - _SLOPE_WINDOW, log, saturation)
        return math.exp(middle[rise.argmax()])

    @property
    def critical_radius(self) -> float:
        """The throat radius at `critical_pressure`, in metres."""
        return washburn(self.tension, self.contact_angle) / self.critical_pressure

    def _summary(self) -> dict[str, str]:
        return {
            "points": str(len(self.pressure)),
            "critical_pressure": f"{self.critical_pressure / 1e3:.4g} kPa",
            "final_saturation": f"{float(self.saturation[-1]):.4g}",
        }
