"""What is known of the plug that the sections came from, and the estimates of what a laboratory would measure on it."""

import dataclasses
import math
import statistics

import torch

from torchpore.core.record import Record
from torchpore.core.units import to_millidarcy

NINETY = statistics.NormalDist().inv_cdf(0.95)
"""Half of a 90 % interval, in standard deviations."""


class Steps(Record):
    """One property on its way from the image to the plug, by physics alone.

    Attributes
    ----------
    values : dict
        Its value after each step, in order. K is in m².
    errors : dict
        The standard deviation of its logarithm that is due to each source.
    """

    values: dict[str, float] = dataclasses.field(default_factory=dict)
    errors: dict[str, float] = dataclasses.field(default_factory=dict)

    @property
    def last(self) -> float | None:
        """The value after the last step; None if nothing was solved."""
        return next(reversed(self.values.values()), None)


class MicroProperties(Record):
    """The microporous phase that holds what the open pores leave of a plug's porosity.

    Attributes
    ----------
    fraction : float
        Its part of the bulk volume.
    porosity, permeability, formation_factor : float
        Its own; K is in m².
    permeability_error, formation_factor_error : float
        The standard deviations of their logarithms.
    """

    fraction: float = 0.0
    porosity: float = 0.0
    permeability: float = 0.0
    formation_factor: float = math.inf
    permeability_error: float = 0.0
    formation_factor_error: float = 0.0


class PlugRock(Record):
    """What the sections and physics say of the plug. A `Calibration` turns it into estimates.

    Attributes
    ----------
    total_porosity : float
        The helium porosity: given, or else inferred from the picture.
    total_porosity_error : float
        The standard deviation of its logarithm; 0 if it was given.
    open_porosity, dyed_porosity : float
        What the picture shows: as open pores, and at a guess within its microporous phase.
    flowing_porosity : float
        The open porosity less the skin on its walls.
    pore_size : float
        The mean chord of the open pores, in metres; 0 if there are none.
    resolved : float
        1 where the picture resolves the throats, so that the solve decides; 0 where it does not, and only porosity
        and pore size are left; and a mixture between.
    open_share : float
        The part of the solved K that the open pores carry by themselves.
    micro : MicroProperties
    permeability, formation_factor : Steps
    """

    total_porosity: float
    total_porosity_error: float = 0.0
    open_porosity: float = 0.0
    dyed_porosity: float = 0.0
    flowing_porosity: float = 0.0
    pore_size: float = 0.0
    resolved: float = 0.0
    open_share: float = 0.0
    micro: MicroProperties = MicroProperties()
    permeability: Steps = Steps()
    formation_factor: Steps = Steps()


class PlugEstimate(Record):
    """What a laboratory would measure on the plug.

    Attributes
    ----------
    value : 0-d tensor
        In ``unit``.
    unit : str
        ``"m²"``, or ``""`` for a formation factor.
    interval : (float, float)
        The 90 % interval.
    errors : dict
        The standard deviation of the logarithm that is due to each source.
    steps : dict
        The value after each step from the imaged rock to the plug; the last is ``value``.
    basis : str
        What it rests on, in words.
    measured : bool
        True if it is no prediction, but the measurement that the model was fitted to.
    """

    value: torch.Tensor
    unit: str
    interval: tuple[float, float]
    errors: dict[str, float]
    steps: dict[str, float]
    basis: str
    measured: bool = False

    @property
    def millidarcy(self) -> float:
        """A permeability in mD."""
        return to_millidarcy(float(self.value), self.unit)

    def _summary(self) -> dict[str, str]:
        scale, unit = (to_millidarcy(1.0, self.unit), " mD") if self.unit else (1.0, "")
        value, low, high = (f"{float(f'{scale * float(x):.3g}'):,g}" for x in (self.value, *self.interval))
        rest = {"source": "as measured"} if self.measured else {"interval": f"{low} to {high}{unit} (90 %)"}
        return {"value": value + unit} | rest


def as_measured(value: float | None, unit: str = "") -> PlugEstimate | None:
    """A measurement that stands in place of an estimate, if there is one."""
    if value is None:
        return None
    tensor = torch.tensor(value, dtype=torch.float64)
    return PlugEstimate(tensor, unit, (value, value), {}, {}, "the measurement that was given", measured=True)
