"""The Gaussian family, which is fitted to a correlation through the exact map from R_Y to R_Z."""

import copy
import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import check_porosity
from torchpore.core.correlation import Correlation
from torchpore.core.errors import TorchporeWarning
from torchpore.core.medium import Medium, sample_voxels
from torchpore.core.seeds import Seed
from torchpore.fields.indicator import gaussian_correlation, indicator_correlation, lowest_correlation
from torchpore.fields.spectral import SpectrumFit
from torchpore.fields.targets import as_autocorrelation
from torchpore.inference.board import Board
from torchpore.inference.evidence import Evidence
from torchpore.inference.families.base import WORST, Family, Pair, register_family
from torchpore.inference.steering import Adjustable
from torchpore.io.atomic import PathLike
from torchpore.models.base import Model
from torchpore.models.gaussian import GaussianModel
from torchpore.statistics.anisotropy import axis_stretch, rock_axes
from torchpore.statistics.correlation import pooled_autocorrelation
from torchpore.statistics.fit_target import lag_weights, signal_curve

_STEPS = 20


@register_family
class GaussianFamily(Family):
    """Unless it has won against the other families, it only stands in for a granular rock."""

    model, label, margin = GaussianModel, "a Gaussian field", 1.0

    def fit(self, evidence: Evidence, porosity: float, *, seed: int, log_dir: PathLike | None) -> Model:
        return fit_gaussian(evidence.media, porosity=porosity, seed=seed, log_dir=log_dir)

    def steering(self, model: Any) -> tuple[Adjustable, np.ndarray]:
        return _Spectrum(model), np.zeros(4)

    def errors(self, misfit: float | None, factor: float, *, won: bool) -> Pair:
        return super().errors(misfit, factor, won=won) if won else WORST

    def caution(self, model: Model, *, won: bool) -> str | None:
        if won:
            return super().caution(model, won=won)
        return (
            "a Gaussian field misses a granular rock's K by a factor of several: it is too low against flow solved on "
            "CT scans, and too high against the laboratory values of the Berea thesis. Images do better, with the "
            "default model."
        )


def fit_gaussian(
    target: Correlation | Sequence[Medium],
    *,
    porosity: float | None = None,
    seed: Seed = None,
    log_dir: PathLike | None = None,
) -> GaussianModel:
    """The Gaussian model, on the CPU, whose autocorrelation is nearest the target's.

    Media are pooled, and followed only as far as their correlation stands above its sampling noise. The model is
    anisotropic if volumes, or sections that know their ``normal``, differ significantly by axis. The fit draws nothing:
    ``seed`` is for the slices that are logged.
    """
    stretch = None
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
    with Board("gaussian", _STEPS, log_dir) as board:
        for _ in board:
            if not fit.step():
                break
            board.losses({"loss": fit.loss})
            if board.active:
                curves = {"target": values, "model": torch.cat([values[:1], fit.transform(fit.gaussian)])}
                board.curves("autocorrelation", lags, curves, "m" if spacing else "voxel")
                board.slices(model.sample((256, 256), seed=seed))
    errors = (fit.transform(fit.gaussian) - values[1:]).abs() * (weights / lags.diff()) / (weights / lags.diff()).max()
    if errors.max() > 0.05:
        warnings.warn(
            f"the Gaussian model misses the autocorrelation by up to {float(errors.max()):.2f}: the pattern is too "
            "regular for a random field, or the sample is too small",
            TorchporeWarning,
            stacklevel=2,
        )
    return model


class _Spectrum:
    """A Gaussian model whose lengths are scaled and whose spectrum is bent, held to its own autocorrelation."""

    low, high = np.array([-1.5, -6, -6, -6]), np.array([1.5, 6, 6, 6])
    steerable = np.ones(4, bool)

    def __init__(self, model: GaussianModel) -> None:
        self._start, self._target = model, model.autocorrelation().values.detach()
        waves, widths = torch.tensor(model.covariance.terms, dtype=torch.float64).T
        scales = -(waves.square() + 4 / widths.square()).log() / 2
        scales = scales - scales @ model.covariance.logits.detach().cpu().softmax(0)
        self._bends = torch.stack([scales.clamp(-2, 2), scales.clamp(-2, 2).square(), 2 * (waves > 0)])

    def model(self, point: np.ndarray, porosity: float) -> GaussianModel:
        model = copy.deepcopy(self._start)
        with torch.no_grad():
            model.covariance.log_length.add_(point[0])
            model.covariance.logits.add_((torch.from_numpy(point[1:]) @ self._bends).to(self._target.device))
        return model

    def residuals(self, points: np.ndarray, *, quick: bool = False) -> np.ndarray:
        values = torch.stack([self.model(point, self._start.porosity).autocorrelation().values for point in points])
        return np.c_[(values.detach() - self._target).cpu().numpy() / 0.01, points]

    def bracket(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return point - self.high / 12, point + self.high / 12


def _unstretched(medium: Medium, stretch: Sequence[float] | None) -> Medium:
    """The medium on the grid on which it would be isotropic."""
    if stretch is None:
        return medium
    factors = [stretch[axis] for axis in rock_axes(medium)] or [1.0, 1.0]
    steps = [step / factor for step, factor in zip(medium.steps, factors, strict=True)]
    return Medium(medium.pore, steps, medium.valid if medium.masked else None, medium.periodic)
