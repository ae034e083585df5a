"""Lengths, directions and density of a trace map."""

import math

import numpy as np
import torch
from scipy.special import ndtr

from torchpore.core.errors import InputError
from torchpore.core.record import Record
from torchpore.core.units import format_length
from torchpore.geometry.traces import Traces
from torchpore.geometry.windows import depth_inside

_SHORTEST_TAIL = 20


class TraceStatistics(Record):
    """What `trace_statistics` measures. Lengths are in ``unit`` and directions in degrees clockwise from north.

    Attributes
    ----------
    count, censored : int
        All traces, and those that end on the edge of the window and may go on beyond it.
    area, density, intensity : float
        The window's area, the traces per area (P20) and their length per area (P21).
    mean_length, median_length, geometric_mean_length, length_variance : float
    log_normal_distance : float
        The Kolmogorov–Smirnov distance of the lengths from the likeliest log-normal law.
    power_law_exponent, power_law_minimum, power_law_distance : float or None
        The likeliest density exponent of the tail, where that tail starts, and its distance. None for few traces.
    mean_direction, alignment : float
        From the doubled angles. The alignment is 1 for parallel traces and 0 for no one preferred direction.
    lengths, directions : (n,) tensor
    """

    count: int
    censored: int
    area: float
    density: float
    intensity: float
    mean_length: float
    median_length: float
    geometric_mean_length: float
    length_variance: float
    log_normal_distance: float
    power_law_exponent: float | None
    power_law_minimum: float | None
    power_law_distance: float | None
    mean_direction: float
    alignment: float
    lengths: torch.Tensor
    directions: torch.Tensor
    unit: str

    def _summary(self) -> dict[str, str]:
        lengths = {
            "mean length": self.mean_length,
            "median length": self.median_length,
            "length deviation": math.sqrt(self.length_variance),
            "longest": float(self.lengths.max()),
        }
        return {
            "count": f"{self.count} ({self.censored} reach the edge)",
            "density": f"{self.density:.4g} per {self.unit}²",
            "intensity": f"{self.intensity:.4g} per {self.unit}",
            **{name: format_length(length, self.unit) for name, length in lengths.items()},
            "mean direction": f"{self.mean_direction:.1f}° (alignment {self.alignment:.2f})",
        }


def trace_statistics(traces: Traces) -> TraceStatistics:
    """Count, density, lengths and directions of a map, as observed. ``tp.plot`` draws the result's rose diagram.

    Returns
    -------
    TraceStatistics
        The figures, and each trace's length and direction.

    Examples
    --------
    >>> import torchpore as tp
    >>> traces = tp.Traces([[(1, 1), (4, 5)], [(5, 1), (8, 5)]], window=[(0, 0), (10, 10)])
    >>> result = tp.trace_statistics(traces)
    >>> result.intensity, round(result.mean_direction, 1)
    (0.1, 36.9)
    """
    if not isinstance(traces, Traces):
        raise InputError(f"expected traces, not {type(traces).__name__}: use tp.read_traces, or a network's section()")
    if not len(traces) or traces.area <= 0:
        raise InputError("the map has no traces or no area: give traces, and a window= if they all lie on one line")
    lengths, directions, window = traces.lengths.numpy(), traces.directions, traces.window.numpy()
    tips = traces.vertices[torch.cat([traces.offsets[:-1], traces.offsets[1:] - 1])].numpy()
    at_edge = depth_inside(tips, window) < 1e-3 * math.sqrt(traces.area)
    resultant = np.exp(2j * np.radians(directions.numpy())).mean()
    logs = np.log(lengths)
    exponent, minimum, distance = _power_law_tail(np.sort(lengths))
    return TraceStatistics(
        count=len(traces),
        censored=int(at_edge.reshape(2, -1).any(0).sum()),
        area=traces.area,
        density=len(traces) / traces.area,
        intensity=float(lengths.sum()) / traces.area,
        mean_length=float(lengths.mean()),
        median_length=float(np.median(lengths)),
        geometric_mean_length=math.exp(logs.mean()),
        length_variance=float(lengths.var(ddof=min(1, len(lengths) - 1))),
        log_normal_distance=_distance(ndtr(np.sort(logs - logs.mean()) / logs.std())) if logs.std() > 1e-9 else 0.0,
        power_law_exponent=exponent,
        power_law_minimum=minimum,
        power_law_distance=distance,
        mean_direction=float(np.angle(resultant, deg=True) / 2 + 180) % 180,
        alignment=float(abs(resultant)),
        lengths=torch.from_numpy(lengths),
        directions=directions,
        unit=traces.unit,
    )


def _distance(shares: np.ndarray) -> float:
    """The Kolmogorov–Smirnov distance of sorted values, given the share of a law that lies below each."""
    return float(np.abs(shares - (np.arange(len(shares)) + 0.5) / len(shares)).max() + 0.5 / len(shares))


def _power_law_tail(lengths: np.ndarray) -> tuple[float, float, float] | tuple[None, None, None]:
    """Hill's exponent on the tail of the sorted lengths that is nearest to a power law."""
    fits = []
    if len(lengths) >= _SHORTEST_TAIL:
        for start in np.unique(np.linspace(0, len(lengths) - max(_SHORTEST_TAIL, len(lengths) // 10), 100, dtype=int)):
            excess = np.log(lengths[start:] / lengths[start])
            if (mean := float(excess.mean())) > 1e-9:
                fits.append((1 + 1 / mean, float(lengths[start]), _distance(-np.expm1(-excess / mean))))
    return min(fits, key=lambda fit: fit[2]) if fits else (None, None, None)
