"""The power spectrum of the pore phase."""

import math

import torch

from torchpore.core.arrays import has_values
from torchpore.core.batch import batched
from torchpore.core.medium import MediumLike, as_medium, sample_voxels
from torchpore.core.record import Record
from torchpore.statistics.pairs import centred, power_columns
from torchpore.statistics.porosity import porosity


class Spectrum(Record):
    """A spectral density.

    Attributes
    ----------
    wavenumbers : (n,) tensor, or one for each axis of a full spectrum
        2π over the wavelength, in radians per ``unit``.
    values : tensor
        In ``unit`` to the power of the medium's dimension. A full spectrum is ordered as by ``fftshift``.
    unit : {"m", "voxel"}
    """

    wavenumbers: torch.Tensor | tuple[torch.Tensor, ...]
    values: torch.Tensor
    unit: str


@batched
def power_spectrum(medium: MediumLike, *, full: bool = False) -> Spectrum:
    """The periodogram of the pore phase less its mean: the Fourier transform of its covariance.

    Its integral over all wave vectors, divided by (2π)^d, is the variance φ(1 − φ). Cells outside the sample
    count as the mean, and no taper is applied. Gradients pass through a soft medium.

    Parameters
    ----------
    medium : Medium or array, 2-D or 3-D
    full : bool
        Every wave vector. By default, averages over shells up to the Nyquist wavenumber, each placed at
        the mean wavenumber of its shell.

    Returns
    -------
    Spectrum
        The power at each wavenumber, or with ``full`` at each wave vector.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> spectrum = tp.power_spectrum(np.tile(np.arange(64) % 8 < 4, (64, 1)))
    >>> round(2 * np.pi / float(spectrum.wavenumbers[spectrum.values.argmax()]))
    8
    """
    medium = as_medium(medium)
    signal, shape = centred(medium, porosity(medium)), medium.shape
    scale = math.prod(medium.steps) / sample_voxels(medium)
    axes = [
        2 * math.pi * torch.fft.fftfreq(size, step, dtype=torch.float64, device=medium.device)
        for size, step in zip(shape, medium.steps, strict=True)
    ]
    half = shape[-1] // 2 + 1
    dtype = torch.promote_types(medium.pore.dtype, torch.float32)
    if full:
        power = torch.cat(list(power_columns(signal, shape))).T.reshape(*shape[:-1], half)
        leading = list(range(medium.ndim - 1))
        mirror = power.narrow(-1, 1, shape[-1] - half).flip(*leading, -1).roll([1] * len(leading), leading)
        values = torch.fft.fftshift(torch.cat([power, mirror], -1)) * scale
        return Spectrum(tuple(torch.fft.fftshift(axis) for axis in axes), values, medium.unit)

    width = 2 * math.pi / max(size * step for size, step in zip(shape, medium.steps, strict=True))
    shells = int(math.pi / min(medium.steps) / width + 1e-6)
    across = axes[-1].narrow(0, 0, half).square()
    # A real transform leaves out the mirror image of every column but the first and the Nyquist one.
    copies = 1.0 + (2 * torch.arange(half, device=medium.device) % shape[-1] != 0).double()
    if medium.ndim == 3:
        across, copies = (axes[1].square().unsqueeze(1) + across).flatten(), copies.repeat(shape[1])
    sums, start = across.new_zeros(3, shells + 2), 0
    for power in power_columns(signal, shape):
        radius = (across.narrow(0, start, len(power)).unsqueeze(1) + axes[0].square()).sqrt()
        count = copies.narrow(0, start, len(power)).unsqueeze(1).expand_as(radius)
        shell = (radius / width).round().long().clamp_max(shells + 1).flatten().expand(3, -1)
        sums = sums.scatter_add(1, shell, torch.stack([count, count * radius, count * power]).flatten(1))
        start += len(power)
    sums = sums.narrow(1, 1, shells)
    counts, wavenumbers, values = (sums[:, sums[0] > 0] if has_values(sums) else sums).unbind()
    return Spectrum((wavenumbers / counts).detach(), (values / counts * scale).to(dtype), medium.unit)
