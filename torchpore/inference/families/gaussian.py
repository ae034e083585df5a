"""Fitting the Gaussian model to a correlation through the exact map from R_Y to R_Z."""

import math
import warnings
from collections.abc import Sequence
from functools import partial

import torch

from torchpore.core.arguments import check_device, check_porosity
from torchpore.core.correlation import Correlation
from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.core.medium import Medium, sample_voxels
from torchpore.core.seeds import Seed, seed_value
from torchpore.fields.indicator import gaussian_correlation, indicator_correlation, lowest_correlation
from torchpore.fields.spectral import SpectrumFit
from torchpore.fields.targets import as_autocorrelation
from torchpore.inference.board import Board
from torchpore.inference.training import run_steps
from torchpore.io.atomic import PathLike
from torchpore.models.gaussian import GaussianModel
from torchpore.statistics.anisotropy import axis_stretch, rock_axes
from torchpore.statistics.correlation import pooled_autocorrelation
from torchpore.statistics.fit_target import lag_weights, signal_curve


def fit_gaussian(
    target: Correlation | Sequence[Medium],
    *,
    porosity: float | None = None,
    seed: Seed = None,
    device: torch.device | str | None = None,
    log_dir: PathLike | None = None,
    max_iterations: int = 20,
) -> GaussianModel:
    """The Gaussian model whose autocorrelation is nearest the target's.

    Parameters
    ----------
    target : Correlation, or sections and volumes
        Media are pooled, and followed only as far as their correlation stands above its sampling noise. The
        model is anisotropic if volumes, or sections that know their ``normal``, differ significantly by axis.
    porosity : float, optional
        In place of the target's own.
    seed : int or torch.Generator, optional
        For the slices that are logged; the fit itself draws nothing.
    device : optional
        Where the model is put; by default with the target.
    log_dir : path, optional
    max_iterations : int
    """
    if not isinstance(target, Correlation) and len({medium.unit for medium in target}) != 1:
        raise InputError("give one section or more, and either all with a spacing or all without")
    source = target.values if isinstance(target, Correlation) else target[0].pore
    place = source.device if device is None else check_device(device)
    seed, stretch = seed_value(seed), None
    if isinstance(target, Correlation):
        table, porosity = as_autocorrelation(target, porosity)
        lags, values = table.lags.cpu(), table.values.detach().cpu()
        pixel = float(lags.diff().median()) if table.unit == "m" else 1.0
        extent = 1.5 * float(lags[-1])
    else:
        stretch = axis_stretch(target)
        media = [_unstretched(medium, stretch) for medium in target]
        table = pooled_autocorrelation(media)
        porosity = check_porosity(table.porosity if porosity is None else porosity)  # type: ignore[arg-type]
        sizes = [(sample_voxels(medium) * math.prod(medium.steps), medium.ndim) for medium in media]
        lags, values = signal_curve(table.lags.cpu(), table.values.detach().cpu(), sizes)
        pixel, extent = min(min(medium.steps) for medium in target), float(lags[-1]) / 2
    spacing = pixel if (table if isinstance(target, Correlation) else target[0]).unit == "m" else None
    extent = max(float(f"{extent / pixel:.6g}"), 2.0)
    model = GaussianModel(porosity=porosity, spacing=spacing, extent=extent, stretch=stretch)
    weights = lag_weights(lags, values)
    fit = SpectrumFit(
        model.covariance,
        lags[1:] / pixel,
        values[1:].clamp_min(0.9 * lowest_correlation(porosity)),
        weights,
        partial(indicator_correlation, porosity=porosity),
        partial(gaussian_correlation, porosity=porosity),
    )

    def step(index: int, board: Board) -> dict[str, float] | None:
        if not fit.step():
            return None
        if board.active:
            unit, fitted = "m" if spacing else "voxel", torch.cat([values[:1], fit.transform(fit.gaussian)])
            curves = {"target": Correlation(lags, values, unit=unit), "model": Correlation(lags, fitted, unit=unit)}
            board.curves("autocorrelation", curves, index)
            board.slices("sample", model.sample((256, 256), seed=seed), index)
        return {"loss": fit.loss}

    run_steps(step, max_iterations=max_iterations, log_dir=log_dir, label="gaussian")
    errors = (fit.transform(fit.gaussian) - values[1:]).abs() * (weights / lags.diff()) / (weights / lags.diff()).max()
    if errors.max() > 0.05:
        warnings.warn(
            f"the Gaussian model misses the autocorrelation by up to {float(errors.max()):.2f}: the pattern is too "
            "regular for a random field, or the sample is too small",
            TorchporeWarning,
            stacklevel=2,
        )
    return model.to(place)


def _unstretched(medium: Medium, stretch: Sequence[float] | None) -> Medium:
    """The medium on the grid on which it would be isotropic."""
    if stretch is None:
        return medium
    factors = [stretch[axis] for axis in rock_axes(medium)] or [1.0, 1.0]
    steps = [step / factor for step, factor in zip(medium.steps, factors, strict=True)]
    return Medium(medium.pore, steps, medium.valid if medium.masked else None, medium.periodic)
