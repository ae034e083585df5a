"""Taylor dispersion of a passive tracer in Stokes flow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # which loads its slow stats package only on first use
import torch

from torchpore.core.arguments import check_axis, check_choice, check_count, check_tolerance
from torchpore.core.batch import batched
from torchpore.core.errors import InputError, warn
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium, MediumLike, as_medium
from torchpore.core.progress import progress_bar
from torchpore.core.seeds import Seed, torch_generator
from torchpore.core.units import Length, parse_length
from torchpore.linalg.solve import Stop
from torchpore.statistics.correlation import correlation_length
from torchpore.transport.dispersion_results import Dispersion, DispersionCurve
from torchpore.transport.refinement import check_refine, split
from torchpore.transport.tracer_closure import Closure
from torchpore.transport.tracer_flow import TracerFlow
from torchpore.transport.tracer_walk import walk

_DEFAULTS = {"closure": (1e-4, 2000), "walk": (0.1, 1_000_000)}
_CHECKED_VOXEL_PECLET = 300
_CONVECTIVE = 10  # times the value at rest, above which the power law is fitted


@batched
def dispersion(
    medium: MediumLike,
    *,
    peclet: float,
    length: Length | None = None,
    axis: int = 0,
    method: str = "closure",
    boundary: str = "periodic",
    refine: int = 1,
    walkers: int = 4096,
    seed: Seed = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
) -> Dispersion:
    """How fast a tracer spreads in the flow along an axis, after it has sampled the whole pore space.

    Parameters
    ----------
    medium : Medium or array, 2-D or 3-D
        A soft medium is cut at one half, and no gradient passes. Microporous cells are solid.
    peclet : float
        The mean pore velocity times ``length``, over the molecular diffusivity. 0 gives diffusion alone.
    length : length, optional
        In metres or with a unit; in voxels for a medium with no spacing. By default the correlation length.
    axis : int
    method : {"closure", "walk"}
        Solve the closure problem, or follow random walkers, which is slower and shares none of its convection scheme.
    boundary : {"periodic", "mirrored", "sealed"}
        A medium that is not periodic is mirrored, so that it gets no seam; in a small sample that raises D∥, by
        up to several times. ``"sealed"`` also mirrors it along the flow but has no slip at the sides, and suits a
        masked plug.
    refine : int
        Split each voxel this many times along every axis first. The change estimates the grid's error.
    walkers, seed
        For the walk, whose relative standard error is about 2/√walkers.
    tolerance : float, optional
        On the closure problem's relative residual (1e-4), or on the drift of a walk's result over a fourfold
        time (0.1), of which the later value is returned.
    max_iterations : int, optional
        Iterations (2,000) or events for each walker (a million) after which `ConvergenceError` is raised.

    Returns
    -------
    Dispersion
        The longitudinal coefficient over the molecular diffusivity and, for a periodic medium, the whole tensor.

    References
    ----------
    Yao et al., Characterization, reconstruction and transport properties of Vosges sandstones, sections 5 and 6.2.

    Examples
    --------
    Between plates, Taylor and Aris give 1 + 2·Pe²/105 = 2.9:

    >>> import numpy as np, torchpore as tp
    >>> slit = tp.Medium(np.pad(np.ones((4, 32), bool), ((0, 0), (1, 1))), spacing="1um")
    >>> round(float(tp.dispersion(slit, peclet=10, length="16um").longitudinal), 1)
    2.9
    """
    stop = _stop(check_choice(method, _DEFAULTS, name="method"), tolerance, max_iterations)
    if np.ndim(peclet):
        raise InputError("peclet must be one number: for several, use tp.dispersion_curve")
    if not isinstance(walkers, int | np.integer) or walkers < 16:
        raise InputError(f"walkers must be an integer of 16 or more, not {walkers!r}")
    medium = as_medium(medium)
    axis, (peclet,) = check_axis(axis, medium.ndim), _check_peclet([peclet])
    if method == "walk":
        require_memory(2000 * walkers, f"a walk of {walkers:,} walkers", "use fewer", device=medium.device)
    flow, per_voxel, about = _prepare(medium, axis, boundary, refine, length, peclet)
    longitudinal = torch.zeros((), dtype=torch.float64, device=medium.device)
    transverse = tensor = error = None
    iterations = 0
    if flow.percolates:
        axes = list(flow.domain.axes) if flow.boundary == "periodic" else [flow.axis]
        speed = peclet * per_voxel
        if method == "closure":
            entries, iterations = Closure(flow, speed).solve(axes, stop)
        else:
            entries, errors, iterations = walk(flow, speed, walkers, torch_generator(seed), stop)
            entries, error = entries[axes][:, axes], float(errors[flow.axis, flow.axis])
        longitudinal = entries.diagonal()[axes.index(flow.axis)]
        if len(axes) > 1:
            heading = entries.new_tensor((flow.shares @ flow.drift)[axes])
            along = heading @ entries @ heading / (heading @ heading)
            tensor, transverse = entries, (entries.trace() - along) / (len(axes) - 1)
    return Dispersion(
        longitudinal=longitudinal,
        transverse=transverse,
        tensor=tensor,
        standard_error=error,
        peclet=peclet,
        open_porosity=flow.open_porosity if flow.percolates else 0.0,
        method=method,
        iterations=iterations,
        **about,
    )


@batched
def dispersion_curve(
    medium: MediumLike,
    *,
    peclet: Sequence[float] = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100),
    length: Length | None = None,
    axis: int = 0,
    boundary: str = "periodic",
    refine: int = 1,
    tolerance: float | None = None,
    max_iterations: int | None = None,
) -> DispersionCurve:
    """D∥/D at several Péclet numbers, from one flow field and the closure problem, and its power law.

    The arguments are those of `dispersion`.

    Returns
    -------
    DispersionCurve
        D∥/D at each Péclet number, its value at rest, and the power law through the convective ones.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> slit = np.pad(np.ones((4, 16), bool), ((0, 0), (1, 1)))
    >>> round(tp.dispersion_curve(slit, peclet=[30, 100, 300], length=8).exponent, 2)
    2.0
    """
    stop = _stop("closure", tolerance, max_iterations)
    medium = as_medium(medium)
    axis, numbers = check_axis(axis, medium.ndim), np.unique(_check_peclet(peclet))
    flow, per_voxel, about = _prepare(medium, axis, boundary, refine, length, numbers.max())

    def solve(number: float) -> float:
        return float(Closure(flow, number * per_voxel).solve([flow.axis], stop)[0])

    at_rest, values = 0.0, np.zeros(len(numbers))
    if flow.percolates:
        at_rest, values = solve(0), np.array([solve(n) for n in progress_bar(numbers, label="Péclet numbers")])
    fitted = values > _CONVECTIVE * at_rest
    exponent = error = prefactor = math.nan
    if fitted.sum() > 1:
        line = scipy.stats.linregress(np.log(numbers[fitted]), np.log(values[fitted] - at_rest))
        exponent, prefactor = float(line.slope), math.exp(line.intercept)
        error = float(line.stderr) if fitted.sum() > 2 else math.nan
    return DispersionCurve(
        peclet=torch.tensor(numbers, device=medium.device),
        longitudinal=torch.tensor(values, device=medium.device),
        at_rest=at_rest,
        exponent=exponent,
        exponent_error=error,
        prefactor=prefactor,
        **about,
    )


def _stop(method: str, tolerance: float | None, max_iterations: int | None) -> Stop:
    tolerance = _DEFAULTS[method][0] if tolerance is None else tolerance
    max_iterations = _DEFAULTS[method][1] if max_iterations is None else max_iterations
    return Stop(residual=check_tolerance(tolerance), max_iterations=check_count(max_iterations, "max_iterations"))


def _check_peclet(numbers: Sequence[float]) -> list[float]:
    try:
        checked = [float(number) for number in numbers]
    except (TypeError, ValueError):
        checked = []
    if not checked or not all(0 <= number < math.inf for number in checked):
        raise InputError(f"Péclet numbers must be finite and not negative, not {numbers!r}")
    return checked


def _prepare(
    medium: Medium, axis: int, boundary: str, refine: int, length: Length | None, peclet: float
) -> tuple[TracerFlow, float, dict[str, Any]]:
    """The flow, the voxel's size over the length in the Péclet number, and what every result says of them."""
    if medium.spacing is None and length is not None and (isinstance(length, str) or 0 < length < 0.01):
        raise InputError(f"length={length!r} is not in voxels, and the medium has no spacing: give it one")
    length = None if length is None else parse_length(length)
    flow = TracerFlow(split(medium, refine) if check_refine(refine) > 1 else medium, axis, boundary)
    if length is None:
        length = float(correlation_length(medium).detach()) if flow.percolates else min(medium.steps)
    elif length > 1e4 * max(np.multiply(medium.shape, medium.steps)):
        raise InputError(
            f"length={length:g} is in metres and far exceeds the sample: give a unit, as in '{length:g}um'"
        )
    per_voxel = min(medium.steps) / refine / length
    if flow.percolates and peclet > 0 and flow.shares @ (flow.drift[:, flow.axis] - 1) ** 2 > 0.05**2:
        warn(
            f"{len(flow.shares)} separate pore clusters carry the flow at different speeds, so the tracer in them "
            "drifts apart without limit; the result is the mean dispersion within them: use a larger sample"
        )
    if flow.percolates and peclet * per_voxel > _CHECKED_VOXEL_PECLET:
        warn(
            f"the mean Péclet number of a voxel is {peclet * per_voxel:.3g}, and the grid's error is known only up to "
            f"{_CHECKED_VOXEL_PECLET}: compare with refine="
        )
    about = {"length": length, "unit": medium.unit, "axis": axis}
    return flow, per_voxel, about | {"percolates": flow.percolates, "boundary": flow.boundary}
