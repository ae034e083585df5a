"""The area of the pore surface against the scale at which it is measured."""

import math

import numpy as np

from torchpore.core.batch import batched
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium, MediumLike, cubic_step, sample_voxels
from torchpore.statistics.patterns import as_pattern
from torchpore.statistics.scaling import FitRange, FractalMeasure, Scales, fit_line, parse_sizes
from torchpore.statistics.surface import wall_crossings


@batched
def surface_dimension(medium: MediumLike, *, sizes: Scales = None, fit_range: FitRange = None) -> FractalMeasure:
    """The dimension D of the pore surface, from its area A(ℓ) ∝ ℓ^(2−D) when seen with a step ℓ.

    A(ℓ) counts the unlike neighbours on a lattice of step ℓ, each worth ℓ², averaged over every placing of the
    lattice; two thirds of that is the true area of a smooth isotropic surface. A section gives the perimeter
    (with π/4) and a dimension one lower. Masks and periodic faces are honoured; voxels must have equal sides.

    Parameters
    ----------
    medium : Medium or array, 2-D or 3-D
    sizes : sequence of lengths, optional
        The steps ℓ, in the medium's unit, rounded to whole voxels. By default 1, 2, 3 and 4 voxels: a rock's
        surface can be rough only below the size of its pores, and beyond that size D tends to 3.
    fit_range : (length, length), optional

    Returns
    -------
    FractalMeasure
        D in ``value``, its ``standard_error``, and the curve.

    References
    ----------
    Fractal generation of surface area of porous media, equations 19 and 20, whose δ is ℓ².

    Examples
    --------
    >>> import numpy as np
    >>> import torchpore as tp
    >>> ball = np.linalg.norm(np.indices((64, 64, 64)) - 31.5, axis=0) < 24
    >>> round(tp.surface_dimension(tp.Medium(ball, periodic=True)).value, 2)
    2.0
    """
    data = as_pattern(medium)
    if not isinstance(data, Medium):
        raise InputError("points and traces have no surface: use tp.box_dimension, or tp.voxelise them first")
    step, longest = cubic_step(data, "surface_dimension"), min(data.shape) - 1
    scales = step * np.arange(1, 5)[:longest] if sizes is None else parse_sizes(sizes, step, longest * step, data.unit)
    lags = np.unique(np.rint(scales / step).astype(int))
    voxels = sample_voxels(data)
    unlike = np.array([sum(_unlike_share(data, axis, int(lag)) for axis in range(data.ndim)) for lag in lags])
    if not unlike.any():
        raise InputError("the medium is all pore, so it has no surface")
    areas = (2 / 3 if data.ndim == 3 else math.pi / 4) * voxels * step ** (data.ndim - 1) * unlike / lags
    quantity = f"surface area ({data.unit}²)" if data.ndim == 3 else f"perimeter ({data.unit})"
    return fit_line(
        "surface dimension", quantity, lags * step, areas, data.unit, fit_range, sign=-1, offset=data.ndim - 1
    )


def _unlike_share(medium: Medium, axis: int, lag: int) -> float:
    """The share of the pairs ``lag`` apart along an axis that have one pore and one solid voxel."""
    offset = [lag * (along == axis) for along in range(medium.ndim)]
    unlike, pairs = wall_crossings(medium, offset, lambda a, b: (a + b - 2 * a * b).detach().double())
    if not pairs:
        raise InputError(f"no two voxels of the sample lie {lag} apart along axis {axis}: use smaller sizes")
    return float(unlike / pairs)
