"""The dispersion coefficient of a core, from the tracer in its effluent."""

import math
from typing import Any

import numpy as np
import torch
from scipy import optimize, special

from torchpore.core.arguments import as_tensor, check_choice
from torchpore.core.errors import ConvergenceError, InputError, warn
from torchpore.core.record import Record
from torchpore.core.units import Length, format_length, parse_length

_LEAST_POINTS = 6


class Breakthrough(Record):
    """The concentration that leaves a core.

    Parameters
    ----------
    time : (n,) array
        Since the tracer entered the core, less the time that it spends in the tubing.
    concentration : (n,) array
        In any unit, or any signal that is linear in it.
    unit : {"s", "pore volumes"}
        That of ``time``.
    relative : bool
        Whether the concentration is C/C₀, so that a step runs between 0 and 1. Otherwise its two levels are fitted.
    """

    time: torch.Tensor
    concentration: torch.Tensor
    unit: str
    relative: bool

    def __init__(self, time: Any, concentration: Any, unit: str = "s", relative: bool = False) -> None:
        time, concentration = (as_tensor(values).detach().cpu().double() for values in (time, concentration))
        if time.ndim != 1 or time.shape != concentration.shape:
            shapes = f"{tuple(time.shape)} and {tuple(concentration.shape)}"
            raise InputError(f"time and concentration must be two lists of one length, not shaped {shapes}")
        if not (time.isfinite().all() and concentration.isfinite().all()):
            raise InputError("time and concentration must be finite: leave out the rows that have no reading")
        order = time.argsort(stable=True)
        unit = check_choice(unit, ("s", "pore volumes"), name="unit")
        vars(self).update(time=time[order], concentration=concentration[order], unit=unit, relative=bool(relative))


class BreakthroughFit(Record):
    """The convection–dispersion equation fitted to a breakthrough curve.

    Attributes
    ----------
    dispersivity : float
        D∥ over the pore velocity, in metres.
    relative_error : float
        Its standard error, as a fraction.
    arrival : float
        The mean time in the core, in the curve's unit. In pore volumes it should be near 1.
    velocity, coefficient : float or None
        The mean pore velocity (m/s) and D∥ (m²/s).
    longitudinal, peclet : float or None
        D∥/D and the Péclet number, to set beside `tp.dispersion`.
    fitted : (n,) tensor
        The model at the times of ``curve``.
    """

    dispersivity: float
    relative_error: float
    arrival: float
    velocity: float | None
    coefficient: float | None
    longitudinal: float | None
    peclet: float | None
    curve: Breakthrough
    fitted: torch.Tensor

    def _summary(self) -> dict[str, str]:
        optional = {
            "coefficient": (self.coefficient, " m²/s"),
            "velocity": (self.velocity, " m/s"),
            "longitudinal": (self.longitudinal, " D"),
            "peclet": (self.peclet, ""),
        }
        return {
            "dispersivity": f"{format_length(self.dispersivity)} ± {100 * self.relative_error:.2g} %",
            "arrival": f"{self.arrival:.4g} {self.curve.unit}",
            **{name: f"{value:.4g}{unit}" for name, (value, unit) in optional.items() if value is not None},
        }


def fit_breakthrough(
    curve: Breakthrough,
    *,
    core_length: Length,
    velocity: float | None = None,
    diffusivity: float | None = None,
    length: Length | None = None,
    injection: str = "step",
) -> BreakthroughFit:
    """D∥ from a core's breakthrough curve, by least squares on the effluent of a semi-infinite column.

    Parameters
    ----------
    curve : Breakthrough
        From `tp.read_breakthrough`. A step may rise or fall.
    core_length : length
    velocity : float, optional
        The mean pore velocity in m/s, for a curve in pore volumes. A curve in seconds gives its own.
    diffusivity : float, optional
        The tracer's molecular diffusivity in m²/s, for D∥/D.
    length : length, optional
        The length in the Péclet number: the one that `tp.dispersion` was given.
    injection : {"step", "pulse"}
        A pulse must be short beside the width of the curve.

    Returns
    -------
    BreakthroughFit
        The dispersivity with its error, D∥ where the velocity is known, and the fitted curve.

    References
    ----------
    Ogata and Banks (1961), A solution of the differential equation of longitudinal dispersion in porous media.

    Examples
    --------
    >>> import torchpore as tp
    >>> curve = tp.Breakthrough([0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.4], [0.01, 0.07, 0.25, 0.53, 0.77, 0.91, 0.99],
    ...                         unit="pore volumes", relative=True)
    >>> round(tp.fit_breakthrough(curve, core_length="10cm").dispersivity, 4)
    0.001
    """
    core = parse_length(core_length, name="core_length")
    pulse = check_choice(injection, ("step", "pulse"), name="injection") == "pulse"
    if not isinstance(curve, Breakthrough):
        raise InputError(f"curve must be a Breakthrough, not {type(curve).__name__}: use tp.read_breakthrough")
    if velocity is not None and not (0 < velocity < math.inf and curve.unit != "s"):
        raise InputError("velocity= is a positive speed in m/s, for a curve in pore volumes; seconds give their own")
    if diffusivity is not None and not 0 < diffusivity < 1e-3:
        raise InputError(f"diffusivity is in m²/s, about 2e-9 for a salt in water, and not {diffusivity!r}")
    if diffusivity is not None and velocity is None and curve.unit != "s":
        raise InputError("a curve in pore volumes has no speed, and D∥/D needs one: give velocity= in m/s")
    if length is not None and diffusivity is None:
        raise InputError("a Péclet number needs the tracer's diffusivity: give diffusivity= in m²/s")
    arrival, column, error, fitted = _fit(curve, pulse)
    speed = core / arrival if curve.unit == "s" else velocity
    coefficient = None if speed is None else speed * core / column
    return BreakthroughFit(
        dispersivity=core / column,
        relative_error=error,
        arrival=arrival,
        velocity=speed,
        coefficient=coefficient,
        longitudinal=coefficient / diffusivity if coefficient and diffusivity else None,
        peclet=speed * parse_length(length) / diffusivity if speed and length and diffusivity else None,
        curve=curve,
        fitted=torch.from_numpy(fitted),
    )


def _effluent(volumes: np.ndarray, column: float, pulse: bool) -> np.ndarray:
    """The response after some pore volumes, for a column Péclet number v·L/D∥."""
    volumes = volumes.clip(1e-12)
    root = np.sqrt(column / (4 * volumes))
    front = np.exp(-(((1 - volumes) * root) ** 2))
    if pulse:
        return front / volumes**1.5
    return (special.erfc((1 - volumes) * root) + front * special.erfcx((1 + volumes) * root)) / 2


def _fit(curve: Breakthrough, pulse: bool) -> tuple[float, float, float, np.ndarray]:
    """The arrival, the column's Péclet number with its relative error, and the fitted curve."""
    time, values = curve.time.numpy(), curve.concentration.numpy()
    if len(np.unique(time[time > 0])) < _LEAST_POINTS or not np.ptp(values):
        raise InputError(f"a breakthrough curve needs {_LEAST_POINTS} or more times after 0, and a change among them")
    falls, known = np.corrcoef(time, values)[0, 1] < 0, curve.relative and not pulse

    def model(logs: np.ndarray) -> np.ndarray:
        shape = _effluent(time / math.exp(logs[0]), math.exp(logs[1]), pulse)
        if known:
            return 1 - shape if falls else shape
        basis = np.stack([np.ones_like(shape), shape], 1)
        return basis @ np.linalg.lstsq(basis, values)[0]

    def misfit(logs: np.ndarray) -> np.ndarray:
        return (model(logs) - values) / np.ptp(values)

    arrivals = np.log(np.quantile(time[time > 0], np.linspace(0, 1, 41)))
    start = min(((at, column) for at in arrivals for column in range(9)), key=lambda x: np.square(misfit(x)).sum())  # type: ignore[arg-type]
    found = optimize.least_squares(misfit, start, bounds=([arrivals[0] - 5, -5], [arrivals[-1] + 5, 16]))
    arrival, column = np.exp(found.x).tolist()
    scatter = math.sqrt(2 * found.cost / (len(time) - (2 if known else 4)))
    shape = _effluent(time / arrival, column, pulse)
    if np.count_nonzero((shape > 0.02 * shape.max()) & (shape < 0.98 * shape.max())) < 2 or scatter > 0.2:
        raise InputError(
            f"this curve shows no {'pulse' if pulse else 'step'} with readings on its flank: check its columns and "
            "injection=, or sample more often"
        )
    if not found.success:
        raise ConvergenceError(f"the fit to the breakthrough curve failed ({found.message}): check its columns")
    doubts = {
        f"the fit misses the curve by {scatter:.0%} of its range: a tail means that D∥ is no constant": scatter > 0.03,
        "the readings stop before the front has passed, so D∥ is uncertain": time[-1] < arrival * (1 + column**-0.5),
        f"the tracer arrives after {arrival:.3g} pore volumes, not 1: check the pore and dead volumes": (
            curve.unit != "s" and abs(arrival - 1) > 0.2
        ),
    }
    for doubt in filter(doubts.get, doubts):
        warn(doubt)
    return arrival, column, scatter * math.sqrt(np.linalg.pinv(found.jac.T @ found.jac)[1, 1]), model(found.x)
