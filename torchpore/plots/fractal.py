"""Scaling curves and point clouds."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from torchpore.core.arrays import to_numpy
from torchpore.geometry.points import PointCloud
from torchpore.plots.dispatch import draws
from torchpore.plots.style import BLUE, COLOURS, check_labels, display_unit, new_figure, plain
from torchpore.statistics.scaling import FractalMeasure


@draws(FractalMeasure, "curve", default=True, many=True)
def scaling_curves(results: list[FractalMeasure], *, labels: Sequence[str] | None = None) -> Figure:
    """Each curve with its fitted line; points that the fit left out are hollow. Each quantity has its own panel."""
    check_labels(labels, len(results))
    kinds = list(dict.fromkeys((result.quantity, result.unit) for result in results))
    columns = len(kinds) if len(kinds) <= 3 else (len(kinds) + 1) // 2
    size = (5.2, 3.6) if len(kinds) == 1 else (3.8, 3.1)
    figure, grid = new_figure(-(-len(kinds) // columns), columns, size=size, squeeze=False)
    for spare in grid.ravel()[len(kinds) :]:
        spare.remove()
    for axes, (quantity, unit) in zip(grid.ravel(), kinds, strict=False):
        members = [index for index, result in enumerate(results) if (result.quantity, result.unit) == (quantity, unit)]
        factor, symbol = display_unit(max(float(results[index].sizes.max()) for index in members), unit)
        for order, index in enumerate(members):
            result, colour = results[index], COLOURS[order % len(COLOURS)]
            sizes, values = to_numpy(result.sizes), to_numpy(result.values)
            used = (sizes >= result.fit_range[0]) & (sizes <= result.fit_range[1])
            name = plain(labels[index]) if labels else result.measure
            label = f"{name}: {result.value:.2f} ± {result.standard_error:.2f}"
            axes.plot(sizes[used] * factor, to_numpy(result.fitted)[used], color=colour, linewidth=1.2, label=label)
            axes.plot(sizes[used] * factor, values[used], "o", color=colour)
            axes.plot(sizes[~used] * factor, values[~used], "o", color=colour, markerfacecolor="white")
        positive = any(bool(results[index].values.any()) for index in members)
        axes.set(xscale="log", yscale="log" if positive else "linear", xlabel=f"scale ({symbol})", ylabel=quantity)
        for axis in (axes.xaxis, axes.yaxis)[: 1 + positive]:
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
            low, high = axis.get_view_interval()
            if high < 300 * low:
                axis.set_major_locator(
                    LogLocator(subs=(1, 2, 5)) if high > 8 * low else MaxNLocator(5, steps=(1, 2, 5, 10))
                )
        if len(members) > 1:
            axes.legend()
        else:
            axes.set_title(label)
    return figure


@draws(PointCloud, "points", default=True)
def point_cloud(cloud: PointCloud) -> Figure:
    """The points in their box; a 3-D cloud is seen along each axis."""
    views = [(0, 1)] if cloud.points.shape[1] == 2 else [(0, 1), (0, 2), (1, 2)]
    box = to_numpy(cloud.box)
    factor, symbol = display_unit(float(np.ptp(box, axis=0).max()), cloud.unit)
    points, margin = to_numpy(cloud.points) * factor, 0.01 * np.ptp(box, axis=0).max() * np.array([-1, 1])
    figure, grid = new_figure(1, len(views), size=(4.6, 4.2) if len(views) == 1 else (3.4, 3.3), squeeze=False)
    for axes, (a, b) in zip(grid[0], views, strict=True):
        axes.plot(points[:, a], points[:, b], ".", color=BLUE, markersize=np.clip(80 / len(points) ** 0.5, 0.5, 5))
        axes.set(xlim=(box[:, a] + margin) * factor, ylim=(box[:, b] + margin) * factor, aspect="equal")
        axes.set(xlabel=f"{'xyz'[a]} ({symbol})", ylabel=f"{'xyz'[b]} ({symbol})")
        axes.grid(False)
    return figure
