"""One interface to the generators of Gaussian fields."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch

from torchpore.core.arguments import check_choice, check_count
from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.seeds import Seed, torch_generator
from torchpore.core.units import Spacing
from torchpore.fields.circulant import embed, synthesise
from torchpore.fields.covariance_models import CovarianceLike
from torchpore.fields.grid import field_device, prepare, warn_of_misfit
from torchpore.fields.linear_filter import apply_filter, default_support, solve_filter
from torchpore.fields.turning_bands import LINES, TurningBands

METHODS = ("fft", "turning-bands", "jqa")


def gaussian_field(
    covariance: CovarianceLike,
    shape: Sequence[int],
    *,
    spacing: Spacing = None,
    seed: Seed = None,
    method: str = "fft",
    periodic: bool | None = None,
    batch: int | None = None,
    amplitudes: str = "gaussian",
    lines: int | None = None,
    support: int | None = None,
    dtype: torch.dtype = torch.float32,
    device: torch.device | str | None = None,
) -> torch.Tensor:
    """Draw a stationary Gaussian field of mean zero. Gradients reach the covariance's parameters.

    Parameters
    ----------
    covariance : Covariance, Correlation or function of distance
    shape : two or three ints
        A 2-D field is a plane of the 3-D one, along axes 0 and 1.
    spacing : length or sequence of lengths, optional
        Without it the covariance's lengths count voxels.
    seed : int or torch.Generator, optional
    method : {"fft", "turning-bands", "jqa"}
        Fourier synthesis; sums over lines (`TurningBands` also gives blocks and scattered points); or
        the Joshi–Quiblier–Adler linear filter.
    periodic : bool, optional
        By default only ``"fft"`` is periodic. With False it pads the grid. Turning bands are never periodic.
    batch : int, optional
        Draw this many independent fields, along a new first axis.
    amplitudes : {"gaussian", "fixed"}
        For ``"fft"``. With ``"fixed"`` only the phases are random, and every periodic field has the covariance exactly.
    lines : int, optional
        For ``"turning-bands"``; 512 by default.
    support : int, optional
        For ``"jqa"``: the filter's width in voxels. By default the range of the correlation.
    dtype, device : optional
        The device is by default the covariance's.

    Returns
    -------
    tensor shaped ``shape`` or ``(batch, *shape)``

    Warns
    -----
    TorchporeWarning
        When the generator misses the correlation by more than 0.02 at some lag.

    Examples
    --------
    >>> import torchpore as tp
    >>> field = tp.gaussian_field(tp.GaussianCovariance(3), (32, 32, 32), seed=0, amplitudes="fixed")
    >>> round(field.square().mean().item(), 3)
    1.0
    """
    model, shape, steps = prepare(covariance, shape, spacing, dtype)
    check_choice(method, METHODS, name="method")
    fixed = check_choice(amplitudes, ("gaussian", "fixed"), name="amplitudes") == "fixed"
    asked = {"amplitudes": fixed, "lines": lines is not None, "support": support is not None}
    for name, owner in zip(asked, METHODS, strict=True):
        if asked[name] and method != owner:
            raise InputError(f"{name}= belongs to method={owner!r}, not to {method!r}")
    periodic = method == "fft" if periodic is None else periodic
    count = 1 if batch is None else check_count(batch, "batch", most=10**6)
    device, generator = field_device(model, device), torch_generator(seed)
    size = 2 * dtype.itemsize * count * math.prod(shape)
    advice = "use a smaller shape or batch, or read tp.TurningBands block by block"
    require_memory(size, f"{count} × {'×'.join(map(str, shape))} voxels of field", advice, device=device)

    if method == "fft":
        embedding = embed(model, shape, steps, periodic=periodic)
        other = "periodic=False" if periodic else "method='turning-bands'"
        advice = f"the box is too small for it (enlarge shape, or use {other}), or it is not a valid covariance"
        warn_of_misfit(embedding.misfit, advice)
        embedding = replace(embedding, amplitudes=embedding.amplitudes.to(device, dtype))
        fields = [synthesise(embedding, shape, generator, fixed=fixed, dtype=dtype) for _ in range(count)]
    elif method == "jqa":
        widths = default_support(model, steps) if support is None else [check_count(support, "support")] * len(shape)
        if periodic:
            widths = [min(width, size) for width, size in zip(widths, shape, strict=True)]
        coefficients, misfit = solve_filter(model, steps, widths)
        warn_of_misfit(misfit, f"a filter of {tuple(widths)} coefficients is too short; raise support, or use 'fft'")
        fields = [apply_filter(coefficients.to(device, dtype), shape, generator, periodic) for _ in range(count)]
    elif periodic:
        raise InputError("turning bands cannot make a periodic field: use method='fft'")
    else:
        bands = partial(TurningBands, model, shape, spacing=spacing, seed=generator, dtype=dtype, device=device)
        fields = [bands(lines=LINES if lines is None else lines).block((0,) * len(shape), shape) for _ in range(count)]
    return fields[0] if batch is None else torch.stack(fields)
