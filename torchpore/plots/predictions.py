"""Pictures of a prediction: its evidence beside its reconstruction."""

import math
from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchpore.core.arrays import to_numpy
from torchpore.core.correlation import Correlation
from torchpore.core.medium import Medium
from torchpore.core.units import MILLIDARCY
from torchpore.plots.correlation import correlation_curves
from torchpore.plots.dispatch import draws
from torchpore.plots.sections import panel_size, phase_image, show_image
from torchpore.plots.style import BLUE, INK, ORANGE, PowerFormatter, display_unit, new_figure, plain, scale_bar
from torchpore.statistics.porosity import porosity


@runtime_checkable
class Predicted(Protocol):
    """What these pictures read of a `tp.Prediction`, which lives in a higher layer."""

    permeability: Any
    formation_factor: Any
    model: Any
    volume: Medium
    voxel: float
    sections: Sequence[Medium]
    measured_correlation: Correlation
    reconstructed_correlation: Correlation
    matches: Sequence[Any]


@runtime_checkable
class Matched(Protocol):
    """What they read of one of its ``matches``."""

    name: str
    variable: str
    lengths: Any
    measured: Any
    error: Any
    fitted: Any


@draws(Predicted, "comparison", default=True)
def comparison(prediction: Predicted) -> Figure:
    """Up to three sections above slices of the reconstruction, all cut to one window and drawn at one scale."""
    volume, count = prediction.volume, len(prediction.sections)
    chosen = sorted({round(place) for place in np.linspace(0, count - 1, min(count, 3))})
    real = [(f"section {index + 1}", prediction.sections[index]) for index in chosen]
    made = []
    for place in range(len(real) or 3):
        normal = real[place][1].normal if real else None
        normal = place if normal is None else normal
        cut = volume.section(normal, volume.shape[normal] * (place + 1) // 4)
        # Without a spacing, lengths count the input's pixels.
        made.append(
            (f"model, across axis {normal}", Medium(cut.pore, cut.spacing or prediction.voxel, micro=cut.micro))
        )
    window = np.min([np.multiply(medium.shape, medium.steps) for _, medium in real + made], 0)
    rows = 2 if len(real) > 1 else 1
    columns = len(real + made) // rows
    figure, grid = new_figure(rows, columns, size=panel_size(window[0], window[1], 10.2 / max(columns, 2.2)))
    for axes, (title, medium) in zip(grid.flat, real + made, strict=True):
        middle = _middle(medium, window)
        show_image(axes, phase_image(middle), middle)
        axes.set(xlim=(0, window[1]), ylim=(window[0], 0))
        axes.set_title(f"{title}: {100 * float(porosity(middle).detach()):.0f} % pore")
        scale_bar(axes, volume.unit)
    return figure


@draws(Predicted, "correlation")
def correlation(prediction: Predicted) -> Figure:
    """R_Z of the input and of the first realisation, over the lags that both reach."""
    curves = [prediction.measured_correlation, prediction.reconstructed_correlation]
    reach = min(float(curve.lags.max()) for curve in curves)
    lags, values = to_numpy(curves[0].lags), to_numpy(curves[0].values)
    faded = lags[(values < 0.1) & (lags > 0)]
    labels = ["sections" if prediction.sections else "table", "reconstruction"]
    figure = correlation_curves(curves, labels=labels, max_lag=min(reach, 5 * faded[0]) if len(faded) else reach)
    figure.axes[0].set_ylabel("autocorrelation")
    return figure


@draws(Predicted, "descriptors", when=lambda prediction: bool(prediction.matches))
def descriptors(prediction: Predicted) -> Figure:
    """Each descriptor of the sections, with two standard errors, and of the fitted model."""
    return matched(prediction.matches, unit=prediction.volume.unit)


@draws(Matched, "match", default=True, many=True)
def matched(matches: Sequence[Matched], *, unit: str | None = None) -> Figure:
    """Descriptors as measured and as fitted. ``unit`` is that of their lengths: ``"m"`` or ``"voxel"``."""
    columns = 2 if len(matches) == 4 else min(len(matches), 3)
    figure, grid = new_figure(math.ceil(len(matches) / columns), columns, size=(3.5, 2.8), squeeze=False)
    figure.set_layout_engine("tight", pad=0.4, h_pad=1.2, rect=None)  # this one measures the many panels only once
    for axes in grid.flat[len(matches) :]:
        axes.set_axis_off()
    for axes, match in zip(grid.flat, matches, strict=False):
        lengths = to_numpy(match.lengths)
        factor, symbol = display_unit(np.abs(lengths).max(), unit) if unit else (1.0, "m, or voxels without a spacing")
        bars = 2 * to_numpy(match.error)
        axes.errorbar(lengths * factor, to_numpy(match.measured), bars, fmt="o", ms=3, lw=1, label="sections")
        axes.plot(lengths * factor, to_numpy(match.fitted), color=ORANGE, label="model")
        axes.set(xlabel=f"{plain(match.variable)} ({symbol})", title=plain(match.name))
        axes.yaxis.set_major_formatter(PowerFormatter())
    grid.flat[0].legend()
    return figure


@draws(Predicted, "realisations")
def realisations(prediction: Predicted) -> Figure:
    """K and F of each realisation, and along each axis unless isotropic, against the imaged rock's 90 % interval."""
    figure, pair = new_figure(1, 2, size=(5.1, 2.9))
    k, by_axis = prediction.permeability, not prediction.model.isotropic
    scale, unit = (1 / MILLIDARCY, "mD") if k.unit == "m²" else (1.0, k.unit)
    _estimate(pair[0], k, scale, f"permeability ({unit})", by_axis)
    _estimate(pair[1], prediction.formation_factor, 1.0, "formation factor", by_axis)
    figure.legend(*pair[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _estimate(axes: Any, estimate: Any, scale: float, label: str, by_axis: bool) -> None:
    each, along = (to_numpy(x).astype(float) * scale for x in (estimate.realisations, estimate.per_axis[: 3 * by_axis]))
    value, low, high = (float(number) * scale for number in (estimate.value, *estimate.interval))
    numbers = np.array([*each, *along, value, low, high])
    top = 1.12 * numbers[np.isfinite(numbers)].max(initial=0) or 1.0
    gap = max(1.0, len(each) / 5)
    places = len(each) + gap * (1.4 + np.arange(len(along)))
    axes.plot(np.arange(len(each)) + 1, each, "o", label="realisation, mean over axes", clip_on=False)
    if by_axis:
        axes.plot(places, along, "s", label="axis, mean over realisations", clip_on=False)
    if math.isfinite(value):
        axes.axhline(value, color=INK, linewidth=1, label="prediction")
    if math.isfinite(low):
        axes.axhspan(low, min(high, top), color=BLUE, alpha=0.12, linewidth=0, label="90 % interval")
    for place in np.concatenate([np.flatnonzero(np.isinf(each)) + 1, places[np.isinf(along)]]):
        axes.text(place, top, "∞", ha="center", va="top", fontsize=13)
    ticks = [tick for tick in MaxNLocator(6, integer=True).tick_values(1, len(each) + 1) if 1 <= tick <= len(each)]
    names = [f"{tick:g}" for tick in ticks] + [f"axis {axis}" for axis in range(len(along))]
    axes.set_xticks([*ticks, *places], names)
    axes.set(xlim=(1 - gap / 2, places.max(initial=len(each)) + gap / 2), ylim=(0, top), ylabel=label)


def _middle(section: Medium, window: np.ndarray) -> Medium:
    sizes = np.minimum(np.ceil(window / section.steps - 1e-6).astype(int), section.shape)
    first = (np.array(section.shape) - sizes) // 2
    crop = tuple(slice(start, start + size) for start, size in zip(first, sizes, strict=True))
    if section.masked and not section.valid[crop].any():
        return section
    micro = None if section.micro is None else section.micro[crop]
    return Medium(section.pore[crop], section.spacing, section.valid[crop] if section.masked else None, micro=micro)
