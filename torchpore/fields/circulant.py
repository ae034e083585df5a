"""Gaussian fields by the fast Fourier transform."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from scipy.fft import next_fast_len

from torchpore.core.arrays import has_values
from torchpore.core.limits import require_memory
from torchpore.fields.covariance import Covariance
from torchpore.fields.pieces import join

TOLERANCE = 2e-3
"""A correlation below this is treated as none."""
_PIECE = 2**17


@dataclass(frozen=True)
class Embedding:
    """A covariance on a periodic grid, as the amplitude of each Fourier mode.

    ``amplitudes`` holds the first axis up to the Nyquist wavenumber; where the covariance is ``even`` in each
    axis, it holds every axis so. ``misfit`` is the largest error in correlation that negative modes caused.
    """

    sizes: tuple[int, ...]
    amplitudes: torch.Tensor
    even: bool
    misfit: float


def embed(
    covariance: Covariance, shape: Sequence[int], steps: Sequence[float], *, periodic: bool, centred: bool = False
) -> Embedding:
    """The covariance on the grid itself if ``periodic``, or on one padded until no lag in the grid wraps round.

    Negative modes are set to zero, and the power that this adds is taken from their neighbours. ``centred`` also
    hands the power of the field's mean to the longest waves: a threshold at an exact porosity ignores the mean,
    and the medium in a small box would come out too fine.
    """
    if periodic:
        return _embed(covariance, tuple(shape), steps, shape, centred)
    reach = [lag / step for lag, step in zip(covariance.reach(len(shape), TOLERANCE), steps, strict=True)]
    for growth in (1, 1.5, 2.25, 3.5):
        wanted = [
            max(size + min(lag, size), min(2 * lag, 2 * size * growth)) for size, lag in zip(shape, reach, strict=True)
        ]
        sizes = tuple(2 * next_fast_len(math.ceil(size / 2), real=True) for size in wanted)
        embedding = _embed(covariance, sizes, steps, shape, centred)
        contained = all(size >= 2 * lag for size, lag in zip(sizes, reach, strict=True))
        if embedding.misfit <= 2 * TOLERANCE or contained or math.prod(sizes) > 2**24:
            break
    return embedding


def synthesise(
    embedding: Embedding, shape: Sequence[int], generator: torch.Generator, *, fixed: bool, dtype: torch.dtype
) -> torch.Tensor:
    """One realisation, cropped to ``shape``. With ``fixed`` amplitudes only the phases are random.

    Noise is drawn, scaled and transformed a few planes at a time, so the work stays in cache.
    """
    sizes, device = embedding.sizes, embedding.amplitudes.device
    faces, rows = list(range(1, len(sizes))), max(1, _PIECE // math.prod(sizes[1:]))
    places = [wrapped(size, device).abs() for size in sizes]
    width = max(1, (_PIECE if device.type == "cpu" else 2**25) // sizes[0] // math.prod(shape[2:]))

    def slab(index: int, amplitudes: torch.Tensor) -> torch.Tensor:
        amplitudes = amplitudes.to(dtype)
        for axis in reversed(faces) if embedding.even else ():
            amplitudes = amplitudes.index_select(axis, places[axis])
        noise = _noise(amplitudes.shape, index * rows, sizes[0], generator, dtype)
        values = torch.fft.ifftn((noise.sgn_() if fixed else noise).to(device) * amplitudes, dim=faces, norm="ortho")
        for axis in faces:
            values = values.narrow(axis, 0, shape[axis])
        return values

    half = join(itertools.starmap(slab, enumerate(embedding.amplitudes.split(rows))), 0, sizes[0] // 2 + 1)
    columns = (torch.fft.irfft(part.contiguous(), n=sizes[0], dim=0, norm="ortho") for part in half.split(width, 1))
    return join((column.narrow(0, 0, shape[0]) for column in columns), 1, shape[1])


def _noise(shape: Sequence[int], first: int, size: int, generator: torch.Generator, dtype: torch.dtype) -> torch.Tensor:
    """Planes of the transform of white noise, from wavenumber ``first`` on an axis of ``size`` cells."""
    # Drawn in single precision on the CPU, so that a seed means one field in every precision and on every device.
    noise = torch.randn(shape, generator=generator, dtype=torch.complex64).to(dtype.to_complex())
    axes = list(range(len(shape) - 1))
    for wavenumber in {0, size // 2} if size % 2 == 0 else {0}:  # these planes hold their own mirror images
        if first <= wavenumber < first + len(noise):
            plane = noise.select(0, wavenumber - first)
            plane.copy_((plane + plane.flip(axes).roll([1] * len(axes), axes).conj()) * math.sqrt(0.5))
    return noise


def wrapped(size: int, device: torch.device) -> torch.Tensor:
    """The signed lag or wavenumber of each cell of a periodic axis."""
    index = torch.arange(size, device=device)
    return torch.where(2 * index > size, index - size, index)


def square_root(power: torch.Tensor) -> torch.Tensor:
    """The root of a spectrum, with modes that are negative or lost in rounding set to zero and without a gradient."""
    alive = power > 1e-13 * power.detach().max()
    return torch.where(alive, power, 1).sqrt() * alive if power.requires_grad else (power * alive).sqrt_()


def _embed(
    covariance: Covariance, sizes: tuple[int, ...], steps: Sequence[float], shape: Sequence[int], centred: bool
) -> Embedding:
    device, even = covariance.log_length.device, covariance.angles is None
    require_memory(
        math.prod(sizes) * (20 if even else 56),
        f"a Fourier field on {'×'.join(map(str, sizes))} voxels",
        "use a smaller shape, or method='turning-bands', which works block by block",
        device=device,
    )
    indices = [torch.arange(size // 2 + 1, device=device) if even else wrapped(size, device) for size in sizes]
    values = covariance.on_grid(indices, steps)
    axes = list(reversed(range(len(sizes))))
    power = _transform(values, sizes) if even else torch.fft.rfftn(values, dim=axes).real
    if not has_values(power):
        return Embedding(sizes, square_root(power), even, 0.0)
    # Each stored mode stands for at most 2^d, so this bounds the share of the variance that is negative.
    negative = -float(power.detach().clamp_max(0).sum()) * 2 ** len(sizes) / math.prod(sizes)
    offset = float(power.detach().flatten()[0]) / math.prod(sizes) if centred else 0.0
    variance, misfit = float(covariance.variance.detach()), 0.0
    if max(negative, offset) > 0.1 * TOLERANCE * variance:
        power = _without_negatives(power, sizes, steps, even, centred)
        kept = power.detach()
        met = _transform(kept, sizes) / math.prod(sizes) if even else torch.fft.irfftn(kept, sizes[::-1], axes)
        errors = met - values.detach()
        for axis, (index, size) in enumerate(zip(indices, shape, strict=True)):
            errors = errors.index_select(axis, (index.abs() < size).nonzero()[:, 0])
        misfit = float(errors.abs().max()) / variance
    return Embedding(sizes, square_root(power), even, misfit)


def _transform(values: torch.Tensor, sizes: Sequence[int]) -> torch.Tensor:
    """The Fourier transform of a function that is even in each axis, from and to the half of each axis."""
    for size in reversed(sizes):  # each pass takes the last axis and leaves it first
        half = size // 2 + 1
        if size <= 1024:
            index = torch.arange(half, dtype=torch.float64, device=values.device)
            copies = 1 + (2 * index % size != 0)
            cosines = torch.cos(2 * math.pi / size * (index.outer(index) % size)) * copies
            values = (cosines @ values.reshape(-1, half).T).view(half, *values.shape[:-1])
        else:
            values = torch.fft.hfft(values, n=size).narrow(-1, 0, half).movedim(-1, 0)
    return values


def _without_negatives(
    power: torch.Tensor, sizes: Sequence[int], steps: Sequence[float], even: bool, centred: bool
) -> torch.Tensor:
    """A non-negative spectrum with the same variance, and as nearly as possible the same in each band of wavenumber.

    Power at long wavelengths, where a small box makes modes negative, is then not traded for power at short ones.
    """
    squares, copies = power.new_zeros(()), power.new_ones(())
    for axis, (size, step) in enumerate(zip(sizes, steps, strict=True)):
        index = wrapped(size, power.device).narrow(0, 0, power.shape[axis])
        halved = even or axis == 0
        squares = squares.unsqueeze(-1) + (index.double() / (size * step)).square()
        copies = copies.unsqueeze(-1) * (1 + halved * (2 * index % size != 0))
    longest = max(size * step for size, step in zip(sizes, steps, strict=True))
    band = (squares * (2 * longest**2)).log1p().mul(1.5).long().flatten()
    signed, kept = (
        power.new_zeros(int(band.max()) + 1).scatter_add(0, band, (x * copies).flatten())
        for x in (power, power.clamp_min(0))
    )
    cumulative = signed.cumsum(0).clamp_min(0).cummax(0).values.minimum(signed.sum())
    if centred:
        cumulative = cumulative * (kept * (torch.arange(len(kept), device=kept.device) > 0)).cumsum(0).gt(0)
    factors = cumulative.diff(prepend=cumulative.new_zeros(1)) / kept.clamp_min(1e-30 * signed.sum().detach())
    return power.clamp_min(0) * factors.take(band).view(power.shape)
