"""The two-point function and the autocorrelation of the pore phase."""

import math
from collections.abc import Sequence
from typing import Any, Literal, overload

import torch

from torchpore.core.arguments import check_axis
from torchpore.core.arrays import has_values
from torchpore.core.batch import Batch, batched
from torchpore.core.correlation import Correlation
from torchpore.core.errors import InputError, warn
from torchpore.core.medium import Medium, MediumLike, as_medium, sample_voxels
from torchpore.core.record import Record
from torchpore.core.units import Length, format_length, parse_length
from torchpore.statistics.pairs import Signal, axis_counts, axis_sums, centred, pair_counts, pair_sums
from torchpore.statistics.porosity import porosity

_Lags = torch.Tensor | tuple[torch.Tensor, ...]
_DEFAULT_REACH = {2: 1024, 3: 128}


class CorrelationMap(Record):
    """A function of the lag vector.

    Attributes
    ----------
    lags : tuple of (2 reach + 1,) tensors
        The lags along each axis, in ``unit``.
    values : tensor
        Lag zero is at the centre. NaN where the sample holds no pair of cells.
    unit : {"m", "voxel"}
    """

    lags: tuple[torch.Tensor, ...]
    values: torch.Tensor
    unit: str


@overload
def two_point(
    medium: MediumLike, *, axis: int | None = None, max_lag: Length | None = None, full: Literal[False] = False
) -> Correlation: ...
@overload
def two_point(medium: MediumLike, *, max_lag: Length | None = None, full: Literal[True]) -> CorrelationMap: ...
@overload
def two_point(medium: Batch, **options: Any) -> Batch: ...
@batched
def two_point(
    medium: MediumLike, *, axis: int | None = None, max_lag: Length | None = None, full: bool = False
) -> Correlation | CorrelationMap:
    """The probability S₂ that two points a lag apart are both pore.

    It starts at the porosity and tends to its square. Arguments and results are those of `autocorrelation`.

    Returns
    -------
    Correlation or CorrelationMap
        S₂ at each lag; a map with ``full``.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> stripes = tp.Medium(np.tile([True, True, False, False], (4, 1)), periodic=True)
    >>> tp.two_point(stripes, axis=1).values
    tensor([0.5000, 0.2500, 0.0000])
    """
    medium = as_medium(medium)
    fraction = porosity(medium)
    lags, values = _estimate(medium, Signal(medium.pore), axis, max_lag, full)
    if not medium.soft:  # a probability, without the rounding error of the FFT at either end
        values = torch.where((fraction == 1) & ~values.isnan(), 1, values.clamp(0, 1))
    return _result(medium, lags, values, fraction)


@overload
def autocorrelation(
    medium: MediumLike, *, axis: int | None = None, max_lag: Length | None = None, full: Literal[False] = False
) -> Correlation: ...
@overload
def autocorrelation(medium: MediumLike, *, max_lag: Length | None = None, full: Literal[True]) -> CorrelationMap: ...
@overload
def autocorrelation(medium: Batch, **options: Any) -> Batch: ...
@batched
def autocorrelation(
    medium: MediumLike, *, axis: int | None = None, max_lag: Length | None = None, full: bool = False
) -> Correlation | CorrelationMap:
    """The covariance of the pore phase over its variance, R_Z: 1 at lag zero, and 0 between independent points.

    Only pairs of cells inside the sample count, and pairs cross the faces only if the medium is periodic.
    Gradients pass through a soft medium.

    Parameters
    ----------
    medium : Medium or array, 2-D or 3-D
    axis : int, optional
        Measure along this axis. By default the average over directions, at multiples of the smallest voxel side.
    max_lag : length, optional
        In metres or as text with a unit; in voxels if the medium has no spacing. By default half the medium's
        side, and at most 128 voxels in a volume or 1,024 in a section.
    full : bool
        Return a `CorrelationMap` over all lag vectors, and not a curve.

    Returns
    -------
    Correlation or CorrelationMap
        R_Z at each lag; a map with ``full``.

    References
    ----------
    Berryman and Blair (1986), "Use of digital image analysis to estimate fluid permeability of porous materials".

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> stripes = tp.Medium(np.tile([True, True, False, False], (4, 1)), periodic=True)
    >>> tp.autocorrelation(stripes, axis=1).values
    tensor([ 1.,  0., -1.])
    """
    medium = as_medium(medium)
    fraction = porosity(medium)
    lags, values = _estimate(medium, centred(medium, fraction), axis, max_lag, full)
    return _result(medium, lags, _normalised(values, values.numel() // 2 if full else 0, fraction), fraction)


def pooled_autocorrelation(media: Sequence[Medium], *, max_lag: float | None = None) -> Correlation:
    """One radial R_Z from media of any sizes and spacings, about their common porosity; each pair counts once."""
    if len({medium.unit for medium in media}) != 1:
        raise InputError("give one section or more, and either all with a spacing or all without")
    voxel = [math.prod(medium.steps) ** (1 / medium.ndim) for medium in media]
    weights = [(side / min(voxel)) ** medium.ndim for side, medium in zip(voxel, media, strict=True)]
    sizes = [sample_voxels(medium) * weight for medium, weight in zip(media, weights, strict=True)]
    pores = [porosity(medium).double() * size for medium, size in zip(media, sizes, strict=True)]
    fraction = torch.stack(pores).sum() / sum(sizes)
    width = min(min(medium.steps) for medium in media)
    longest = max(map(_default_lag, media)) if max_lag is None else max_lag
    moments = [
        weight * _shell_moments(medium, centred(medium, fraction), longest, width)
        for medium, weight in zip(media, weights, strict=True)
    ]
    total = sum(torch.nn.functional.pad(m, (0, max(x.shape[1] for x in moments) - m.shape[1])) for m in moments)
    lags, values = _measured(*_shell_values(total), width)  # type: ignore[arg-type]
    return _result(media[0], lags, _normalised(values, 0, fraction), fraction)  # type: ignore[return-value]


@batched
def correlation_length(
    medium: MediumLike | Correlation, *, axis: int | None = None, max_lag: Length | None = None
) -> torch.Tensor:
    """The integral of the autocorrelation, from lag zero to where it first reaches zero.

    Parameters
    ----------
    medium : Medium, array or Correlation
        A correlation is an autocorrelation that is already measured.
    axis, max_lag
        As in `autocorrelation`.

    Returns
    -------
    0-d tensor
        In metres, or in voxels without a spacing.

    Examples
    --------
    >>> import torchpore as tp
    >>> float(tp.correlation_length(tp.Correlation([0, 1, 2, 3], [1, 0.5, 0, 0.1], unit="voxel")))
    1.0
    """
    if isinstance(medium, Correlation) and (axis, max_lag) != (None, None):
        raise InputError("axis= and max_lag= apply to a medium, and this correlation is already measured")
    curve = medium if isinstance(medium, Correlation) else autocorrelation(medium, axis=axis, max_lag=max_lag)
    values, count = curve.values, len(curve.values) - 1
    if has_values(values) and (lowest := float(values.detach().min())) > 0.05:
        warn(
            f"the autocorrelation falls only to {lowest:.2f} within {format_length(float(curve.lags[-1]), curve.unit)}"
            ", so the correlation length is too short: raise max_lag or use a larger sample"
        )
    left, right = values.narrow(0, 0, count), values.narrow(0, 1, count)
    triangle = left.square() / (left - right).clamp_min(1e-12)
    areas = torch.where(right > 0, left + right, triangle) * curve.lags.diff().to(values) / 2
    return (areas * ((left <= 0).cumsum(0) == 0)).sum()


def _estimate(
    medium: Medium, signal: Signal, axis: int | None, max_lag: Length | None, full: bool
) -> tuple[_Lags, torch.Tensor]:
    """Lags, and the mean product of the signal at each."""
    if full and axis is not None:
        raise InputError("full=True gives every direction: leave out axis=")
    axis = None if axis is None else check_axis(axis, medium.ndim)
    longest = _default_lag(medium, axis) if max_lag is None else _checked_lag(medium, max_lag, axis)
    reach = _reach(medium, longest)
    if axis is not None:
        counts = axis_counts(medium, axis, reach[axis])
        values = axis_sums(signal, axis, reach[axis], medium.periodic) / counts.clamp_min(1)
        lags, values = _measured(values, counts, medium.steps[axis])
    elif full:
        counts = pair_counts(medium, reach)
        half = (pair_sums(signal, reach, medium.periodic) / counts.clamp_min(1)).masked_fill(counts == 0, torch.nan)
        axes = tuple(_range(-lag, lag, half) * step for lag, step in zip(reach, medium.steps, strict=True))
        return axes, torch.cat([half.narrow(0, 1, reach[0]).flip(*range(medium.ndim)), half])
    else:
        width = min(medium.steps)
        lags, values = _measured(*_shell_values(_shell_moments(medium, signal, longest, width)), width)
    return lags, values.to(torch.promote_types(medium.pore.dtype, torch.float32))


def _default_lag(medium: Medium, axis: int | None = None) -> float:
    halves = [max(size // 2, 1) * step for size, step in zip(medium.shape, medium.steps, strict=True)]
    if axis is not None:
        return min(halves[axis], _DEFAULT_REACH[2] * medium.steps[axis])
    # The second longest side: a thin stack of large slices is measured as far as its slices allow.
    return min(sorted(halves)[-2], _DEFAULT_REACH[medium.ndim] * min(medium.steps))


def _checked_lag(medium: Medium, max_lag: Length, axis: int | None) -> float:
    if isinstance(max_lag, str) and medium.spacing is None:
        raise InputError(f"max_lag {max_lag!r} is a length but the medium has no spacing: give a number of voxels")
    lag, step = parse_length(max_lag, name="max_lag"), min(medium.steps) if axis is None else medium.steps[axis]
    if lag < step * (1 - 1e-6) or (medium.spacing and lag > 100 * step * max(medium.shape)):
        raise InputError(
            f"max_lag is {format_length(lag, medium.unit)} but a voxel measures {format_length(step, medium.unit)}: "
            "give a length between one voxel and the medium's side, such as '200um' where there is a spacing"
        )
    return lag


def _reach(medium: Medium, longest: float) -> list[int]:
    return [
        min(int(longest / step + 1e-6), size // 2 if medium.periodic else size - 1)
        for size, step in zip(medium.shape, medium.steps, strict=True)
    ]


def _shell_moments(medium: Medium, signal: Signal, longest: float, width: float) -> torch.Tensor:
    """For shells ``width`` apart, the (5, shells) sums of n, n·d, n·d², s and s·d.

    n counts pairs, s sums their products, and d is the distance of a lag from the middle of its shell.
    """
    reach = _reach(medium, longest)
    sums, counts = _fold(pair_sums(signal, reach, medium.periodic)), _fold(pair_counts(medium, reach))
    squares = sums.new_zeros((), dtype=torch.float64)
    for lag, step in zip(reach, medium.steps, strict=True):
        squares = squares.unsqueeze(-1) + (_range(0, lag, sums) * (step / width)).square()
    shells = int(max(lag * step for lag, step in zip(reach, medium.steps, strict=True)) / width + 1e-6) + 1
    moments = squares.new_zeros(5, shells + 1)
    for square, product, count in zip(*(x.flatten().split(2**16) for x in (squares, sums, counts)), strict=True):
        radius, product, count = square.sqrt(), product.double(), count.double()
        shell = radius.round()
        offset = radius - shell
        terms = torch.stack([count, count * offset, count * offset * offset, product, product * offset])
        moments = moments.scatter_add(1, shell.long().clamp_max(shells).expand(5, -1), terms)
    return moments.narrow(1, 0, shells)


def _fold(half: torch.Tensor) -> torch.Tensor:
    """Sums over a half space of lags, gathered on the lags that are nowhere negative."""
    for axis in reversed(range(half.ndim)):
        reach = half.shape[axis] // 2
        if axis:  # the sum is a copy, so axis 0, which comes last, is halved in place too
            half = half.narrow(axis, reach, reach + 1) + half.narrow(axis, 0, reach + 1).flip(axis)
        half.select(axis, 0).mul_(0.5)
    return half


def _shell_values(moments: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The value at the middle of each shell, and its count of pairs.

    A plain mean would mix lags 1 and √2, so a straight line is fitted across the shell.
    """
    mean, square, value, cross = (moments.narrow(0, 1, 4) / moments.select(0, 0).clamp_min(1e-9)).unbind()
    spread = square - mean * mean
    slope = (cross - mean * value) / spread.clamp_min(1e-3) * (spread > 1e-3)
    return value - slope * mean, moments.select(0, 0)


def _measured(values: torch.Tensor, counts: torch.Tensor, step: float) -> tuple[torch.Tensor, torch.Tensor]:
    """Lags and values, without the lags at which the sample holds no pair."""
    lags = _range(0, len(values) - 1, values) * step
    return (lags[counts > 0], values[counts > 0]) if has_values(values) else (lags, values)


def _range(first: int, last: int, like: torch.Tensor) -> torch.Tensor:
    return torch.arange(first, last + 1, dtype=torch.float64, device=like.device)


def _normalised(covariance: torch.Tensor, origin: int, fraction: torch.Tensor) -> torch.Tensor:
    variance = covariance.flatten().select(0, origin)
    if has_values(variance) and variance <= 1e-12 * fraction.square():
        kind = {0.0: "all solid", 1.0: "all pore"}.get(float(fraction.detach()), "uniform")
        raise InputError(f"the medium is {kind}, so it has no autocorrelation: check which value is taken as pore")
    return covariance / variance


def _result(medium: Medium, lags: _Lags, values: torch.Tensor, fraction: torch.Tensor) -> Correlation | CorrelationMap:
    if isinstance(lags, tuple):
        return CorrelationMap(lags, values, medium.unit)
    known = float(fraction.detach()) if has_values(fraction) else 0.0
    return Correlation(lags, values, known if 0 < known < 1 else None, medium.unit)
