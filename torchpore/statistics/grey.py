"""The distribution and the correlation of a grey-level image, as the source of random fields."""

import math
from typing import Any

import torch

from torchpore.core.arguments import as_tensor
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.core.units import Spacing
from torchpore.fields.covariance import Covariance, MappedCovariance
from torchpore.fields.marginal import Marginal
from torchpore.fields.spectral import SpectralCovariance, SpectrumFit
from torchpore.statistics.correlation import autocorrelation
from torchpore.statistics.fit_target import lag_weights, signal_curve


def grey_statistics(image: Any, *, spacing: Spacing = None, valid: Any = None) -> tuple[Covariance, Marginal]:
    """The isotropic correlation and the distribution of an image's grey levels, ready for `random_field`.

    The correlation is the nearest to the measured one that a field with this distribution can have in three
    dimensions, so a 2-D image can be the source of a volume.

    Parameters
    ----------
    image : 2-D or 3-D array
        NaN cells lie outside the sample.
    spacing : length or sequence of lengths, optional
    valid : bool array, optional
        Where there is sample.

    Returns
    -------
    Covariance, Marginal
        The correlation, and the distribution of values.

    Examples
    --------
    >>> import torchpore as tp
    >>> image = tp.gaussian_field(tp.GaussianCovariance(3), (96, 96), seed=0).detach().sigmoid()
    >>> covariance, marginal = tp.grey_statistics(image)
    >>> tp.random_field(covariance, (40, 40, 40), marginal=marginal, seed=1).shape
    torch.Size([40, 40, 40])
    """
    grey = as_tensor(image).detach().to("cpu", torch.float32)
    if grey.ndim not in (2, 3) or (grey.ndim == 3 and grey.shape[-1] in (3, 4)):
        raise InputError(f"the image must be grey, 2-D or 3-D, not shaped {tuple(grey.shape)}: pick one colour channel")
    if valid is not None and as_tensor(valid).shape != grey.shape:
        raise InputError(f"valid has shape {tuple(as_tensor(valid).shape)} but the image has {tuple(grey.shape)}")
    inside = grey.isfinite() if valid is None else grey.isfinite() & as_tensor(valid).to("cpu", torch.bool)
    marginal = Marginal(levels := grey[inside])
    low, high = levels.aminmax()
    medium = Medium((grey - low) / (high - low), spacing, inside)
    curve, pixel = autocorrelation(medium), min(medium.steps)
    size = len(levels) * math.prod(medium.steps)
    lags, values = signal_curve(curve.lags, curve.values.double(), [(size, medium.ndim)])
    gaussian = SpectralCovariance(max(float(lags[-1]) / pixel / 2, 2), pixel).requires_grad_(False)
    gaussian.metric = spacing is not None
    target = values[1:].clamp(0.9 * marginal.lowest_correlation, 1)
    weights = lag_weights(lags, values)
    fit = SpectrumFit(gaussian, lags[1:] / pixel, target, weights, marginal.correlation, marginal.gaussian_correlation)
    while fit.step():
        pass
    return MappedCovariance(gaussian, marginal.correlation), marginal
