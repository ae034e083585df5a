"""Descriptors along lines: the lineal path, chord lengths and the cluster function."""

import itertools
from collections.abc import Iterator

import torch

from torchpore.core.arguments import check_axis, check_choice
from torchpore.core.batch import batched
from torchpore.core.correlation import Correlation
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium, MediumLike, as_medium, cubic_step, hard_pore
from torchpore.core.record import Record
from torchpore.core.tracing import traced_descriptor
from torchpore.core.units import Length, parse_length
from torchpore.morphology.clusters import label
from torchpore.statistics.windows import SLAB, fraction, total, wrap

_DEFAULT_LAGS = 64


class ChordLengths(Record):
    """The distribution of the lengths that lines run in one phase.

    Attributes
    ----------
    lengths : (n,) tensor
        One voxel, two voxels and so on, in ``unit``.
    values : (n,) tensor
        The share of all chords that has each length. It sums to less than 1 where longer chords exist.
    mean : 0-d tensor
        The mean over chords of every length, from the phase's volume and its walls.
    unit : str
    """

    lengths: torch.Tensor
    values: torch.Tensor
    mean: torch.Tensor
    unit: str


@batched
@traced_descriptor
def lineal_path(
    medium: MediumLike, *, axis: int | None = None, max_lag: Length | None = None, phase: str = "pore"
) -> Correlation:
    """The probability that a segment lies wholly in one phase, against its length.

    For a soft medium it is the mean over all the levels at which it could be cut, and gradients pass through it.

    Parameters
    ----------
    medium : Medium or array, 2-D or 3-D
    axis : int, optional
        The direction of the segments; by default the mean over the axes, which needs equal voxel sides.
    max_lag : length, optional
        By default 64 voxels, or half the medium.
    phase : {"pore", "solid"}

    Returns
    -------
    Correlation
        The probability at each length.

    References
    ----------
    Lu and Torquato, "Lineal-path function for random heterogeneous materials".

    Examples
    --------
    >>> import torchpore as tp
    >>> stripes = tp.Medium([[1, 1, 0, 0], [1, 1, 0, 0]], periodic=True)
    >>> tp.lineal_path(stripes, axis=1).values.tolist()
    [0.5, 0.25, 0.0]
    """
    medium = as_medium(medium)
    axes, lags = _lags(medium, axis, max_lag, "lineal_path")
    inside = _phase(medium, phase)
    curves = [torch.stack([fraction(*pair) for pair in _segments(medium, inside, along, len(lags))]) for along in axes]
    return Correlation(lags, torch.stack(curves).nanmean(0), unit=medium.unit)


@batched
@traced_descriptor
def chord_lengths(
    medium: MediumLike, *, axis: int | None = None, max_lag: Length | None = None, phase: str = "pore"
) -> ChordLengths:
    """The distribution of chord lengths, corrected for the long chords that the sample's edge cuts off.

    The arguments are those of `lineal_path`, and gradients pass through a soft medium in the same way.

    Returns
    -------
    ChordLengths
        The distribution and its ``mean``.

    References
    ----------
    Torquato and Lu, "Chord-length distribution function for two-phase random media".

    Examples
    --------
    >>> import torchpore as tp
    >>> stripes = tp.Medium([[1, 1, 0, 0, 0, 0], [1, 1, 0, 0, 0, 0]], periodic=True)
    >>> chords = tp.chord_lengths(stripes, axis=1)
    >>> chords.values.tolist(), float(chords.mean)
    ([0.0, 1.0, 0.0], 2.0)
    """
    medium = as_medium(medium)
    axes, lags = _lags(medium, axis, max_lag, "chord_lengths")
    inside, counts = _phase(medium, phase), []
    for along in axes:
        # A chord is an inner segment less its two extensions by one voxel, plus the extension by both.
        row: list[torch.Tensor] = []
        shorter: list[torch.Tensor] = []
        for segment, window in _segments(medium, inside, along, len(lags) + 1, whole=True):
            size = medium.shape[along] if medium.periodic else segment.shape[along]
            window = None if window is None else window.narrow(along, 0, size)
            parts = [(segment, 0), *itertools.product(shorter[:1], (0, 1)), *itertools.product(shorter[1:], (1,))]
            both, *means = (fraction(part.narrow(along, start, size), window) for part, start in parts)
            if len(shorter) == 2:
                row.append(means[2] - means[0] - means[1] + both)
            else:
                row.append((means[0] + means[1]) / 2 - both if shorter else both)
            shorter = [segment, *shorter[:1]]
        counts.append(torch.stack(row))
    total = torch.stack(counts).nanmean(0)
    return ChordLengths(lags[1:], total[2:] / total[1], lags[1] * total[0] / total[1], medium.unit)


@batched
def cluster_function(medium: MediumLike, *, axis: int | None = None, max_lag: Length | None = None) -> Correlation:
    """The probability that two points lie in the same face-connected pore cluster, against their distance.

    It has no gradient: a soft medium is cut at one half. The arguments are those of `lineal_path`.

    Returns
    -------
    Correlation
        The probability at each distance.

    References
    ----------
    Torquato, Beasley and Chiew, "Two-point cluster function for continuum percolation".

    Examples
    --------
    >>> import torchpore as tp
    >>> tp.cluster_function(tp.Medium([[1, 0, 1, 0], [1, 0, 1, 0]]), axis=1).values.tolist()
    [0.5, 0.0, 0.0]
    """
    medium = as_medium(medium)
    axes, lags = _lags(medium, axis, max_lag, "cluster_function")
    labels = torch.from_numpy(label(hard_pore(medium), periodic=medium.periodic)[0]).to(medium.device)
    curves = []
    for along in axes:
        across = 1 if along == 0 else 0
        thickness = max(1, SLAB // 4 * medium.shape[across] // labels.numel())
        slabs = zip(labels.split(thickness, across), medium.valid.split(thickness, across), strict=True)
        joined, pairs = torch.stack([_joined_pairs(medium, *slab, along, len(lags)) for slab in slabs]).sum(0)
        curves.append(joined / pairs)
    return Correlation(lags, torch.stack(curves).nanmean(0), unit=medium.unit)


def _joined_pairs(medium: Medium, labels: torch.Tensor, valid: torch.Tensor, axis: int, count: int) -> torch.Tensor:
    """In one slab, the pairs that share a cluster and all the pairs, at each lag: (2, count)."""
    size, others, ahead = labels.shape[axis], labels.masked_fill(labels == 0, -1), valid
    if medium.periodic:
        others, ahead = wrap(others, axis, count), wrap(valid, axis, count) if medium.masked else valid
    rows = []
    for lag in range(count):
        length = size if medium.periodic else size - lag
        same = labels.narrow(axis, 0, length) == others.narrow(axis, lag, length)
        pairs = total(valid.narrow(axis, 0, length), ahead.narrow(axis, lag, length)) if medium.masked else same.numel()
        rows.append((float(total(same, None)), float(pairs)))
    return torch.tensor(rows, dtype=torch.float64, device=medium.device).T


def _lags(medium: Medium, axis: int | None, max_lag: Length | None, function: str) -> tuple[list[int], torch.Tensor]:
    axes = list(range(medium.ndim)) if axis is None else [check_axis(axis, medium.ndim)]
    step = cubic_step(medium, f"{function} without axis=") if axis is None else medium.steps[axes[0]]
    size = min(medium.shape[along] for along in axes)
    usual = min(_DEFAULT_LAGS, size // 2)
    wanted = usual if max_lag is None else int(parse_length(max_lag, name="max_lag") / step + 1e-6)
    if size < 3 or wanted < 1:
        raise InputError(f"{function} needs at least 3 voxels along its axes and a max_lag of one voxel or more")
    return axes, step * torch.arange(min(wanted, size - 2) + 1, dtype=torch.float64, device=medium.device)


def _phase(medium: Medium, phase: str) -> torch.Tensor:
    if check_choice(phase, ("pore", "solid"), name="phase") == "pore":
        return medium.pore
    return 1 - medium.pore if medium.soft else ~medium.pore


def _segments(
    medium: Medium, inside: torch.Tensor, axis: int, count: int, *, whole: bool = False
) -> Iterator[tuple[torch.Tensor, torch.Tensor | None]]:
    """For segments of 1 to ``count`` voxels: how far each lies in the phase, and whether it lies in the sample.

    A periodic medium gives one segment for each voxel, or with ``whole`` also those that start in its continuation.
    """
    layers = [inside, medium.valid] if medium.masked else [inside]
    layers = [wrap(layer, axis, count) for layer in layers] if medium.periodic else layers
    for length in range(count):
        if length:
            size = layers[0].shape[axis] - 1
            layers = [torch.minimum(layer.narrow(axis, 0, size), layer.narrow(axis, 1, size)) for layer in layers]
        kept = layers if whole or not medium.periodic else [part.narrow(axis, 0, medium.shape[axis]) for part in layers]
        yield kept[0], kept[1] if medium.masked else None
