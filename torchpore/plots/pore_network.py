"""Pore networks as balls and sticks, and the sizes of their elements."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.core.network import Network
from torchpore.plots.camera import AZIMUTH, ELEVATION, PANEL, Camera
from torchpore.plots.dispatch import draws
from torchpore.plots.raster import balls_along, draw_balls
from torchpore.plots.sections import panel_size
from torchpore.plots.style import GREY, display_unit, new_figure, plain, scale_bar


@draws(Network, "network", default=True)
def network_view(
    network: Network,
    *,
    values: Any = None,
    label: str = "value",
    azimuth: float = AZIMUTH,
    elevation: float = ELEVATION,
) -> Figure:
    """Pores at their true size, coloured by radius or by one of ``values`` each; throats at half their radius."""
    positions, pore_radius = to_numpy(network.positions), to_numpy(network.pore_radius)
    ends, throat_radius = positions[to_numpy(network.throats)], to_numpy(network.throat_radius)
    if values is None:
        factor, symbol = display_unit(pore_radius.max(initial=0), network.unit)
        values, label = pore_radius * factor, f"pore radius ({symbol})"
    values = np.ma.masked_invalid(to_numpy(values).astype(float))
    if values.shape != pore_radius.shape:
        raise InputError(f"values must hold one number for each of {len(positions)} pores, not {values.shape}")
    limits = (values.min(), values.max()) if values.count() else (0, 1)
    scale = ScalarMappable(Normalize(*limits), colormaps["viridis"].with_extremes(bad=GREY))
    colours = scale.to_rgba(values)[:, :3]
    if network.ndim == 2:
        figure, axes = new_figure(size=panel_size(network.size[0], 1.15 * network.size[1], 6.2))
        widths = np.maximum(throat_radius / network.size[1] * 5 * 72, 0.5)
        axes.add_collection(LineCollection(list(ends[..., ::-1]), linewidths=widths, colors="#a9b0ba", zorder=1))
        discs: dict[str, Any] = {"offsets": positions[:, ::-1], "offset_transform": axes.transData, "units": "xy"}
        axes.add_collection(
            EllipseCollection(2 * pore_radius, 2 * pore_radius, 0, facecolor=colours, zorder=2, **discs)
        )
        axes.set(xlim=(0, network.size[1]), ylim=(network.size[0], 0), aspect="equal")
        scale_bar(axes, network.unit)
    else:
        figure, axes = new_figure(size=(PANEL[0] + 0.8, PANEL[1]))
        camera = Camera(network.size, azimuth, elevation, margin=pore_radius.max(initial=0) / 2)
        centres, tube = balls_along(camera, ends[:, 0], ends[:, 1], throat_radius / 2)
        picture = draw_balls(
            camera,
            np.concatenate([positions, centres]),
            np.concatenate([pore_radius, throat_radius[tube] / 2]),
            np.concatenate([0.12 + 0.88 * colours, np.broadcast_to([0.74, 0.76, 0.8], centres.shape)]),
        )
        camera.show(axes, picture, network.unit)
    figure.colorbar(scale, ax=axes, label=plain(label), shrink=0.6)
    return figure


@draws(Network, "sizes")
def network_sizes(network: Network) -> Figure:
    """Histograms of the radii of pores and throats, and of the coordination number; boundary pores are left out."""
    inner = to_numpy(~network.boundary)
    radii = {"pores": to_numpy(network.pore_radius)[inner], "throats": to_numpy(network.throat_radius)}
    largest = max(values.max(initial=0) for values in radii.values()) or 1.0
    factor, symbol = display_unit(largest, network.unit)
    figure, (left, right) = new_figure(1, 2, size=(4.6, 3.4))
    for name, values in radii.items():
        left.hist(values * factor, np.linspace(0, largest * factor, 26), alpha=0.65, label=name)
    left.set(xlabel=f"radius ({symbol})", ylabel="count")
    left.legend()
    counts = np.bincount(to_numpy(network.coordination)[inner], minlength=1)
    right.bar(np.arange(len(counts)), counts)
    right.set(xlabel="throats at a pore", ylabel="pores")
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
