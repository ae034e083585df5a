"""From a horizontal trace map to a 3-D fracture network whose cuts look like it."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # which loads its slow stats package only on first use
import torch
from scipy import optimize

from torchpore.core.arguments import check_choice
from torchpore.core.errors import InputError, warn
from torchpore.core.record import Record
from torchpore.core.seeds import Seed
from torchpore.core.units import Length, format_length, parse_length
from torchpore.geometry.fracture_generation import SIDES, fracture_network, unit_area, unit_polygons
from torchpore.geometry.fractures import FractureNetwork, chords
from torchpore.geometry.orientations import MappedStrikes, dip_range
from torchpore.geometry.points import PointCloud, check_process
from torchpore.geometry.sizes import LogNormal, PowerLaw, Sizes
from torchpore.geometry.trace_chains import continuations
from torchpore.geometry.traces import Traces
from torchpore.geometry.windows import span_inside
from torchpore.statistics.box_counting import box_dimension
from torchpore.statistics.trace_statistics import trace_statistics

_FEWEST_TRACES = 10
_SAMPLES = 2**15


class FractureFit(Record):
    """A fracture model fitted to a map, and one network drawn from it.

    Attributes
    ----------
    network : FractureNetwork
        It fills the map's bounding rectangle, from z = −depth to 0. It is not made to pass through the mapped traces.
    traces : Traces
        The map.
    sizes : LogNormal or PowerLaw
        The diameters of the fractures in the rock, which are smaller than those of the fractures that a plane cuts.
    density, intensity : float
        Fracture centres per volume (P30) and fracture area per volume (P32).
    orientations
        The map's strikes with the assumed dips; `fracture_network` takes it.
    method, dimension
        The process of the centres.
    expected_lengths : (101,) tensor
        The percentiles of trace length that the model gives in the map's window.
    length_distance : float
        The Kolmogorov–Smirnov distance of the map's lengths from those.
    """

    network: FractureNetwork
    traces: Traces
    sizes: Sizes
    density: float
    intensity: float
    orientations: MappedStrikes
    method: str
    dimension: float | None
    expected_lengths: torch.Tensor
    length_distance: float
    unit: str

    def sample(self, box: Any = None, *, seed: Seed = None) -> FractureNetwork:
        """Another network from the model, by default in the same box."""
        box = self.network.box if box is None else box
        law = {name: getattr(self, name) for name in ("sizes", "intensity", "orientations", "method", "dimension")}
        network = fracture_network(box, **law, seed=seed)
        vars(network).update(unit=self.traces.unit, crs=self.traces.crs)
        return network

    def _summary(self) -> dict[str, str]:
        sizes = self.sizes
        if isinstance(sizes, LogNormal):
            law = f"log-normal, {format_length(sizes.mean, self.unit)} ± {format_length(sizes.deviation, self.unit)}"
        else:
            limits = f"{format_length(sizes.minimum, self.unit)} to {format_length(sizes.maximum, self.unit)}"
            law = f"power law, exponent {sizes.exponent:.3g}, {limits}"
        return {
            "diameters": law,
            "fractures per volume": f"{self.density:.4g} per {self.unit}³",
            "area per volume": f"{self.intensity:.4g} per {self.unit}",
            "centres": self.method + (f", dimension {self.dimension:.3g}" if self.dimension else ""),
            "length distance": f"{self.length_distance:.3f}",
            "network": f"{len(self.network):,} fractures",
        }


def fit_fractures(
    traces: Traces,
    *,
    sizes: str = "log-normal",
    dip: float | tuple[float, float] | None = None,
    depth: Length | None = None,
    min_length: Length = 0,
    method: str = "poisson",
    dimension: float | None = None,
    seed: Seed = None,
) -> FractureFit:
    """Fit a 3-D network whose horizontal cuts have the map's count, lengths and strikes.

    The fit allows for a plane meeting fractures in proportion to their diameter and the sine of their dip,
    for chords being shorter than diameters, and for the window cutting traces short.

    Parameters
    ----------
    traces : Traces
    sizes : {"log-normal", "power-law"}
        The law of the diameters. A power law ends at twice the window's diagonal.
    dip : degrees or (low, high), optional
        A map does not show dips. By default they are those of isotropic poles; give 90 for vertical joints.
    depth : length, optional
        The height of the network; by default the map's shorter side.
    min_length : length
        The length below which traces were not mapped reliably. Shorter ones are left out of the fit.
    method, dimension
        The process of the centres, as in `point_process`: ``"poisson"`` or ``"box"``. The latter's dimension is by
        default the box dimension of the traces' centres plus one, and its cuts match the count only on average.
    seed : int or torch.Generator, optional
        For the network. The fitted parameters do not depend on it.

    Returns
    -------
    FractureFit
        The fitted parameters, and a network drawn with them.

    Examples
    --------
    >>> import torchpore as tp
    >>> truth = tp.fracture_network((300, 300, 10), intensity=0.2, sizes=tp.LogNormal(10, 4), seed=0)
    >>> fit = tp.fit_fractures(truth.section(axis=2), depth=10, seed=0)
    >>> round(fit.sizes.mean), round(fit.intensity, 1)
    (10, 0.2)
    """
    check_choice(sizes, ("log-normal", "power-law"), name="sizes")
    check_choice(method, ("poisson", "box"), name="method")
    observed, shortest = trace_statistics(traces), parse_length(min_length, name="min_length", allow_zero=True)
    order = observed.lengths.argsort()
    order = order[observed.lengths[order] >= shortest]
    if len(order) < _FEWEST_TRACES:
        raise InputError(f"a fit needs at least {_FEWEST_TRACES} traces no shorter than min_length, not {len(order)}")
    if (continuations(traces) >= 0).mean() > 0.5:
        warn(
            "most traces continue each other tip to tip, so the fit sees pieces and not whole fractures: "
            "read the map with join=True (--join)"
        )
    lengths, window = observed.lengths[order].numpy(), traces.window.numpy()
    orientations = MappedStrikes(observed.directions[order], dip_range(dip))
    if orientations.mean_sine < 0.01:
        raise InputError("flat fractures leave no traces on a horizontal map: give a steeper dip")
    height = np.ptp(window, axis=0).min() if depth is None else parse_length(depth, name="depth")
    if method == "box" and dimension is None:
        cloud = PointCloud(traces.centres, [window.min(0), window.max(0)], traces.unit)
        dimension = min(3.0, box_dimension(cloud).value + 1)
    check_process(method, dimension, 3)

    cut = _Cut(window, orientations.strikes.numpy(), shortest)
    law = _match_moments(cut, lengths, sizes, 2 * float(np.hypot(*np.ptp(window, axis=0))))
    seen, weights = cut.traces(law)
    density = len(lengths) / (orientations.mean_sine * law.mean * float(weights.sum()))
    intensity = density * unit_area(SIDES) * law.moment(2)
    ranked = np.argsort(seen)
    seen, shares = seen[ranked], np.cumsum(weights[ranked]) / weights.sum()
    distance = float(scipy.stats.ks_1samp(lengths, lambda x: np.interp(x, seen, shares), method="asymp").statistic)
    if distance > max(0.1, 1.63 / math.sqrt(len(lengths))):
        other = "power-law" if sizes == "log-normal" else "log-normal"
        warn(
            f"{sizes} diameters describe these trace lengths poorly (Kolmogorov–Smirnov distance {distance:.2f}): "
            f"try sizes {other!r}, or a minimum length if short traces were missed"
        )
    box = [(*window.min(0), -height), (*window.max(0), 0)]
    fit = FractureFit(
        network=FractureNetwork(np.empty((0, 3, 3)), box),
        traces=traces,
        sizes=law,
        density=density,
        intensity=intensity,
        orientations=orientations,
        method=method,
        dimension=dimension,
        expected_lengths=torch.from_numpy(np.interp(np.linspace(0, 1, 101), shares, seen)),
        length_distance=distance,
        unit=traces.unit,
    )
    return dataclasses.replace(fit, network=fit.sample(seed=seed))


class _Cut:
    """The traces that a boundless network leaves in a window, as a weighted quasi-random sample."""

    def __init__(self, window: np.ndarray, strikes: np.ndarray, shortest: float) -> None:
        size, height, turn, strike, offset, slide = scipy.stats.qmc.Sobol(6, seed=0).random(_SAMPLES).T
        polygons = unit_polygons(np.tile([0.0, 1.0, 0.0], (_SAMPLES, 1)), turn, SIDES)
        polygons[..., 2] += height[:, None] - 0.5
        hit, ends = chords(polygons)
        angles = np.radians(strikes[(strike[hit] * len(strikes)).astype(int)])
        along = np.stack([np.sin(angles), np.cos(angles)], 1)
        across, window = along[:, ::-1] * (-1, 1), window - window.mean(0)
        reach = across @ window.T
        self.width = np.ptp(reach, axis=1)
        enter, leave = span_inside(across * (reach.min(1) + offset[hit] * self.width)[:, None], along, window)
        self.room = np.maximum(leave - enter, 0)
        self.chord = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        self.size, self.slide, self.shortest = size[hit], slide[hit], shortest

    def traces(self, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        """Visible lengths, and weights whose sum times the traces per area is the expected count."""
        length = sizes.quantile(self.size, bias=1) * self.chord
        travel = length + self.room
        seen = np.minimum(np.minimum(length, self.room), travel * np.minimum(self.slide, 1 - self.slide))
        # A ramp and not a step at the shortest length keeps the moments smooth for the optimiser.
        kept = np.clip(0.5 + 25 * (seen / self.shortest - 1), 0, 1) if self.shortest else 1
        return seen, self.width * travel * kept / _SAMPLES


def _match_moments(cut: _Cut, lengths: np.ndarray, family: str, largest: float) -> Sizes:
    """The law whose visible traces have the map's mean length and, as nearly as it can, its deviation."""
    mean, deviation = lengths.mean(), lengths.std()
    law: Callable[[np.ndarray], Sizes]
    if family == "log-normal":
        # The first parameter is the logarithm of the mean of the fractures that are cut: the map fixes that best.
        law = lambda x: LogNormal(size := mean * math.exp(x[0] - x[1]), size * math.sqrt(math.expm1(x[1])))  # noqa: E731
        start, bounds = (0.2, 0.3), ((-7, 0), (7.0, 4))
    else:
        law = lambda x: PowerLaw(x[1], mean * math.exp(x[0]), largest)  # noqa: E731
        start, bounds = (-0.5, 4.0), ((-7, 1), (math.log(0.9 * largest / mean), 20))

    def misfit(x: np.ndarray) -> list[float]:
        seen, weights = cut.traces(law(x))
        weights = weights / max(weights.sum(), 1e-300)
        first = weights @ seen
        return [30 * (first / mean - 1), (math.sqrt(weights @ (seen - first) ** 2) - deviation) / mean]

    return law(optimize.least_squares(misfit, start, bounds=bounds, diff_step=1e-4, xtol=1e-6).x)
